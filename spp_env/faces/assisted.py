"""Fleets in which policies of the environment's own have a hand in the actions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spp_env.control.guards import Shield
from spp_env.control.loop import Loop
from spp_env.control.policy import PolicyLike
from spp_env.core.options import Options
from spp_env.faces.crews import ShieldOption, WorldsWithCrews, scheduler
from spp_env.faces.fleet import Fleet, FleetStep
from spp_env.faces.option_names import parse_face_options
from spp_env.feedback.checks import as_numbers
from spp_env.feedback.errors import InputError
from spp_env.recordings.nominal import Nominal
from spp_env.recordings.tracks import Outlook
from spp_env.scenario.files import Layouts, ScenarioSource, first_layout


class AssistedFleet(Fleet):
    """A `Fleet` whose control loop has a shield, traffic, or both."""

    crews: WorldsWithCrews

    def __init__(
        self,
        scenario: ScenarioSource,
        count: int,
        traffic: PolicyLike | None,
        shield: ShieldOption,
        **options: Any,
    ) -> None:
        self._wanted = (traffic, shield)
        super().__init__(scenario, count, **options)
        self.fixed |= {"shield": shield} | ({} if traffic is None else {"traffic": traffic})

    def _make_loop(
        self, scenario: Layouts, count: int, options: Options, threads: int | None
    ) -> Loop:
        self.crews = WorldsWithCrews(scenario, count, options, threads, *self._wanted)
        return Loop(self.crews, self.crews.roster, options.estimator)

    @property
    def adversary(self) -> str | None:
        return "policy" if self.crews.opposed else super().adversary

    def _tubes(self, world: int) -> Nominal | None:
        return scheduler(self.crews.roster.crews[world]).nominal or self._nominal

    def _outlook(self, world: int) -> Outlook | None:
        roster = self.crews.roster
        shield, row = scheduler(roster.crews[world]), 0 if roster.alone[world] else world
        return shield.last_step(row) if isinstance(shield, Shield) else None

    def reset(
        self, seeds: Sequence[int | None] | None, which: np.ndarray | None = None
    ) -> FleetStep:
        step = super().reset(seeds, which)
        begun = np.ones(len(self._live), bool) if which is None else which
        self.crews.roster.reset_traffic(begun, self.worlds.worlds["stream"])
        return step._replace(shielded=np.zeros_like(step.costs)) if self.crews.shielded else step

    def step(self, actions: ArrayLike, restart: np.ndarray | None = None) -> FleetStep:
        self.require_reset()
        # A shield would take NaN, but from a learner it is a fault that must not be hidden.
        step = super().step(
            self.worlds.checked(actions) if self._wanted[0] is None else actions, restart
        )
        if restart is not None:
            self.crews.roster.reset_traffic(restart, self.worlds.worlds["stream"])
        return step


def _flight_number(learner: object, drones: int) -> int:
    if not isinstance(learner, int | np.integer) or not -drones <= learner < drones:
        raise InputError(
            f"learner is a flight's number, from {-drones} to {drones - 1}, not {learner!r}."
        )
    return int(learner) % drones


class Learner(AssistedFleet):
    """One drone among traffic. Its actions and steps have no axis of drones."""

    def __init__(
        self,
        scenario: ScenarioSource,
        count: int,
        traffic: PolicyLike,
        learner: int,
        shield: ShieldOption = False,
        **options: Any,
    ) -> None:
        if traffic is None:
            raise InputError("traffic is a policy. For an empty sky, use a scenario of one flight.")
        super().__init__(scenario, count, traffic, shield, **options)
        self._asked, self.learner = learner, _flight_number(learner, self.worlds.shape[1])

    def option(self, name: str) -> Any:
        return self.learner if name == "learner" else super().option(name)

    def change(self, changes: Mapping[str, Any], ending: np.ndarray | None = None) -> None:
        """The learner's spaces suit any fleet, so its number and the fleet's size can change."""
        changes, size = dict(changes), self.worlds.shape[1]
        asked = changes.pop("learner", self._asked)
        drones = len(first_layout(changes["scenario"]).flights) if "scenario" in changes else size
        learner = _flight_number(asked, drones)
        afresh = not self._started or (ending is not None and ending.all())
        if (drones, learner) != (size, self.learner) and not afresh:
            raise InputError(
                "The learner and the number of flights change only when all the worlds are reset. "
                "Pass them in reset(options={...})."
            )
        super().change(changes, ending)
        self._asked, self.learner = asked, learner

    def _change_worlds(self, options: Options, source: Layouts | None, ending: np.ndarray) -> None:
        if source is None or len(first_layout(source).flights) == self.worlds.shape[1]:
            return super()._change_worlds(options, source, ending)
        loop = self._make_loop(source, len(ending), options, self.option("threads"))
        loop.worlds.carry_on_from(self.worlds)
        self.close()
        self.loop, self._live = loop, np.zeros(loop.worlds.shape, bool)

    @property
    def over(self) -> np.ndarray:
        return ~self._live[:, self.learner]

    def _own_part(self, step: FleetStep) -> FleetStep:
        def own(part: Any) -> Any:
            if isinstance(part, tuple):
                return type(part)(*map(own, part))
            return None if part is None else part[:, self.learner].copy()

        return own(step)

    def reset(
        self, seeds: Sequence[int | None] | None, which: np.ndarray | None = None
    ) -> FleetStep:
        return self._own_part(super().reset(seeds, which))

    def step(self, actions: ArrayLike, restart: np.ndarray | None = None) -> FleetStep:
        own = as_numbers("Actions", actions, np.float32)
        if own.shape != (len(self._live), 3):
            raise InputError(f"Actions must have shape ({len(self._live)}, 3), not {own.shape}.")
        self.loop.learner = self.learner
        return self._own_part(super().step(own, restart))


def whole_fleet(
    scenario: ScenarioSource, count: int, shield: ShieldOption = False, **options: Any
) -> Fleet:
    """Worlds in which the caller flies every drone, inside a shield or not."""
    parse_face_options({name: options[name] for name in options.keys() & {"traffic", "learner"}})
    if shield is False:
        return Fleet(scenario, count, **options)
    return AssistedFleet(scenario, count, None, shield, **options)
