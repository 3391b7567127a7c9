"""The fixed shield: any policy flies, and the tracking table steps in to keep it in its tube."""

import numpy as np

from planners.datatypes.plan import Plan
from planners.planning.api import Progress
from planners.policies import Tracker, obtain
from spp_env.control import beliefs
from spp_env.control.guards import Guard, Shield
from spp_env.control.policy import Policy
from spp_env.core.allowance import allowance_of
from spp_env.core.records import AT_DONE, LAUNCH
from spp_env.feedback.errors import InputError
from spp_env.scenario.model import Scenario
from spp_env.storage.paths import PathLike

_OF_ANOTHER = beliefs.SKIPPED | beliefs.ANOTHER | beliefs.DISOBEYED  # as another world would seem


class FixedShield(Shield, Tracker):
    """The launch always follows the plan, which does not count as stepping in."""

    note_sent, assumes = Guard.note_sent, Policy.assumes  # not as for SPP, which is its own pilot

    def __init__(self, scenario: Scenario, plan: Plan, inner: Policy | None) -> None:
        super().__init__(scenario, plan, inner)
        self.name = f"shield:{inner.name}" if inner else "shield"
        self.reserve_launches(plan.nominal.departure_step)
        self._decisions = self._overrides = 0
        self._steps_seen, self._shared = set[int](), False

    def harmful(self, amiss: int) -> int:
        """An ideal drone's tube needs no memory, so one shield may serve several environments.

        Its last call may then have been for another. But some call must have seen the last step.
        """
        if not self._ideal:
            return amiss
        steps, flying = (self.estimator.beliefs[name] for name in ("step", "flying"))
        skipped = amiss & beliefs.SKIPPED and self._steps_seen
        if skipped and not self._steps_seen.issuperset((steps[flying] - 1).tolist()):
            return amiss
        self._steps_seen.update(np.unique(steps).tolist())
        self._shared |= bool(amiss & (beliefs.SKIPPED | beliefs.ANOTHER))
        return amiss & ~_OF_ANOTHER if self._shared else amiss

    def make_safe(self, virtual: np.ndarray, actions: np.ndarray) -> np.ndarray:
        overridden = self.steer(virtual, actions)
        flying = (actions[..., LAUNCH] > 0) & (virtual[..., AT_DONE] == 0)
        self._decisions += int(np.count_nonzero(flying))
        self._overrides += int(np.count_nonzero(overridden))
        return overridden

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._decisions = self._overrides = 0
        self._steps_seen, self._shared = set(), False

    def statistics(self) -> dict[str, float]:
        return super().statistics() | {
            "intervention_rate": self._overrides / max(self._decisions, 1)
        }


def shield(
    scenario: Scenario,
    inner: Policy | None = None,
    error_bound: float | None = None,
    plan: Plan | PathLike | None = None,
    device: str = "auto",
    cache: bool = True,
    progress: Progress | None = None,
) -> FixedShield:
    """Shield `inner`. `error_bound` reserves tubes of that radius, to give it more freedom."""
    planned = scenario
    if error_bound is not None and plan is not None:
        raise InputError("A stored plan has its tubes already. Give a plan or a radius, not both.")
    if error_bound is None and scenario.wind.max_speed == 0 and plan is None:
        # Still air needs no tube at all, which would leave the policy no say.
        roomy = min(scenario.world.separation, *(flight.radius for flight in scenario.flights)) / 2
        roomy += allowance_of(scenario).stray
        error_bound = scenario.planning.error_bound or roomy
    if error_bound is not None:
        planned = scenario.replace(planning={"error_bound": error_bound})
    return FixedShield(scenario, obtain(planned, "spp", plan, device, cache, progress), inner)
