"""The policies `live_shield:NAME` and `spp_live`."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from planners.datatypes.plan import Plan
from planners.planning.api import Progress
from planners.policies import obtain
from planners.shielding.live.audit import audit_opening, audit_step
from planners.shielding.live.decide import filter_actions
from planners.shielding.live.follower import Follower
from planners.shielding.live.opening import planned_opening, quick_opening
from planners.shielding.live.packing import lay_out, own_tubes
from planners.shielding.live.records import WORLD_STATUS, Book, Memory, PackedLayout
from planners.shielding.live.samples import outlook_of
from planners.solver.backend import select_backend
from spp_env.compiled import threads as pool
from spp_env.compiled.stopwatch import Stopwatch
from spp_env.control.guards import Shield
from spp_env.control.policy import Guarantee, Policy
from spp_env.core.records import NEVER
from spp_env.feedback.errors import InputError
from spp_env.recordings.tracks import Outlook
from spp_env.scenario.model import Scenario
from spp_env.storage.paths import PathLike

_DRONES_A_THREAD = 128  # with fewer, waking a thread costs more than it saves


def _mapped(value: Any, change: Callable[[np.ndarray], np.ndarray]) -> Any:
    """Nested named tuples, with each of their arrays changed."""
    if hasattr(value, "_make"):
        return value._make(_mapped(part, change) for part in value)
    return change(value) if isinstance(value, np.ndarray) else value


class LiveShield(Shield):
    """Keeps a book of reservations for each world of the batch that it is called with.

    It needs no word of resets: a world whose drones are all on their pads has begun an episode.
    A launch that is held back, or made unasked, counts as a change.
    """

    information = "plan and radio"
    moving_tubes = True

    def __init__(
        self,
        scenario: Scenario,
        layout: PackedLayout,
        opening: Book,
        inner: Policy | None,
        audit: bool,
    ) -> None:
        super().__init__(scenario, inner)
        self.layout, self.opening, self.audit = layout, opening, audit
        self.name = f"live_shield:{inner.name}" if inner else "live_shield"
        self.reserve_launches(opening.reservations["begin"][:-1])
        if inner and inner.first_launch is not None:
            self.first_launch = min(inner.first_launch, self.latest_launch)
        self.memory = self._blank(0)
        self._changed: np.ndarray = np.zeros((0, 0), bool)
        if audit:
            audit_opening(scenario, layout, opening)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays from an object store are read-only. Kernels are compiled for tables alone being so.
        vars(self).update(state)
        for name in ("layout", "opening", "memory"):
            setattr(self, name, _mapped(state[name], np.copy))
        for array in self.layout.tables:
            np.asarray(array).flags.writeable = False

    def _blank(self, worlds: int) -> Memory:
        books = _mapped(self.opening, lambda part: np.zeros((worlds, *part.shape), part.dtype))
        drafts = np.zeros((worlds, len(self.scenario.flights)), np.int64)
        return Memory._make((*books, drafts, np.zeros(worlds, WORLD_STATUS)))

    def book(self, world: int) -> Book:
        """The reservations of one world of the last batch."""
        memory = self.memory
        return Book(memory.reservations[world], memory.pieces[world], memory.recipes[world])

    def _filter_slice(self, first: int, end: int, *arrays: np.ndarray) -> None:
        known = (self.layout, self.opening, self.memory, self.estimator.beliefs)
        if not filter_actions(first, end, *known, *arrays):
            raise InputError(
                f"{self.name} has to see every step of each world from its reset on, and all its "
                "drones in one call. With action_repeat, give the environment shield='live' or use "
                "rollout; and give each environment a policy of its own."
            )

    def make_safe(self, virtual: np.ndarray, actions: np.ndarray) -> np.ndarray:
        if len(virtual) != len(self.memory.worlds):
            self.memory = self._blank(len(virtual))
        changed = np.zeros(virtual.shape[:2], bool)
        threads = changed.size // _DRONES_A_THREAD
        threads = min(threads, self.threads or pool.available()) if threads > 1 else 1
        pool.split(self._filter_slice, 0, len(virtual), threads, virtual, actions, changed)
        for w in range(len(virtual) if self.audit else 0):
            step = int(self.memory.worlds["step"][w])
            audit_step(self.scenario, self.layout, self.book(w), step, virtual[w], actions[w])
        self._changed = changed
        return changed

    def outlook(self) -> Outlook:
        """With a delay, that step is yet to be flown."""
        drones = len(self.scenario.flights)
        if not len(self.memory.worlds):
            return outlook_of(self.layout, self.opening, -NEVER, np.zeros(drones, bool))
        step = int(self.memory.worlds["step"][0]) + 1
        return outlook_of(self.layout, self.book(0), step, self._changed[0])

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self.memory = self._blank(0)

    def _copy(self, worlds: np.ndarray | slice) -> Self:
        other = super()._copy(worlds)
        if len(self.memory.worlds):
            other.memory = _mapped(self.memory, lambda part: part[worlds].copy())
            other._changed = self._changed[worlds]
        return other

    def guarantee(self) -> Guarantee:
        return "numerical" if self.memory.worlds["numerical"].any() else "proved"

    def statistics(self) -> dict[str, float]:
        decisions, changes = (
            self.memory.worlds[key].sum() for key in ("decisions", "interventions")
        )
        return super().statistics() | {"intervention_rate": float(changes / max(decisions, 1))}


def live_shield(
    scenario: Scenario,
    inner: Policy | None = None,
    plan: Plan | PathLike | None = None,
    device: str = "auto",
    cache: bool = True,
    progress: Progress | None = None,
    audit: bool = False,
) -> LiveShield:
    """Shield `inner`. Episodes open with `plan`, or with quick reservations, or with SPP's plan.

    With `audit`, every reservation is also put through the certificate, which is slow.
    """
    select_backend(device)  # refuses a bad one, even if every table is in the cache
    stopwatch, opening = Stopwatch(), None
    given = None if plan is None else obtain(scenario, "spp", plan, device, cache, progress)
    tubes = own_tubes(scenario, device)
    if given is None:
        with stopwatch.running():
            opening = quick_opening(layout := lay_out(scenario, tubes, None))
    if opening is None:
        given = given or obtain(scenario, "spp", None, device, cache, progress)
        with stopwatch.running():
            opening = planned_opening(layout := lay_out(scenario, tubes, given))
    shield = LiveShield(scenario, layout, opening, inner, audit)
    shield.planning_seconds = stopwatch.seconds + (given.seconds if given else 0.0)
    return shield


def spp_live(
    scenario: Scenario,
    plan: Plan | PathLike | None = None,
    device: str = "auto",
    cache: bool = True,
    progress: Progress | None = None,
    audit: bool = False,
) -> LiveShield:
    """SPP's paths and departures, flown as fast as the live shield allows."""
    plan = obtain(scenario, "spp", plan, device, cache, progress)
    shield = live_shield(scenario, None, plan, device, audit=audit)
    shield.inner = Follower(scenario, shield.layout)
    shield.name, shield.first_launch = "spp_live", shield.latest_launch
    return shield
