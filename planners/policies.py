"""The policies that fly a plan: `spp` and `spp_basic`."""

import collections
import dataclasses
import warnings

import numpy as np

from planners.checking.certificate import certify
from planners.datatypes.plan import Plan, Tables
from planners.planning import api
from planners.tracking.control import oppose, steer
from planners.tracking.following import PlanFollower
from spp_env.compiled.ahead import compiling_ahead
from spp_env.control.guards import Shield
from spp_env.control.policy import Guarantee, Policy
from spp_env.core.options import Options, WindView
from spp_env.feedback.errors import InputError
from spp_env.scenario.model import Scenario
from spp_env.storage.paths import PathLike


class Tracker(PlanFollower):
    """Launches each drone on schedule and keeps it in its tube, from its own observations alone."""

    def __init__(self, scenario: Scenario, plan: Plan, inner: Policy | None = None) -> None:
        super().__init__(scenario, plan.nominal, plan.control, inner)
        self.plan, self.name, self.planning_seconds = plan, plan.method, plan.seconds
        tables, kinds = Tables(plan), collections.defaultdict(list)
        for index in range(len(plan.authority)):
            kinds[tables.of(index)].append(index)
        self._groups = [(np.array(flights), table.arrays) for table, flights in kinds.items()]
        self._proved = bool(plan.proved.all())
        self._warns = plan.method == "spp" and not isinstance(self, Shield)  # a shield raises
        if plan.method == "spp" and (scenario.wind.max_speed > 0 or not self._ideal):
            self.adversary = self.worst_wind

    def steer(self, seen: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Make (W, N, 3) float32 actions safe in place, for ideal drones; returns which changed."""
        overridden = np.zeros(seen.shape[:2], bool)
        for flights, table in self._groups:
            lost = steer(seen, self._frame, self._paths, flights, table, actions, overridden)
            if lost >= 0 and self._warns:
                self._warns = False
                warnings.warn(
                    f"{self.name}: {self.scenario.label(lost)} is out of its tube, so an "
                    "assumption was broken and the guarantee is void. The wind is past its bound, "
                    "or the drone is not flying each action as it is given.",
                    stacklevel=2,
                )
        return overridden

    def actions_for(self, seen: np.ndarray) -> np.ndarray:
        self.steer(seen, actions := np.full((*seen.shape[:2], 3), np.nan, np.float32))
        return actions

    def note_sent(self, observations: np.ndarray, actions: np.ndarray) -> None:
        self._warns = False  # the control loop is flying it, and reports for itself
        super().note_sent(observations, actions)

    def guarantee(self) -> Guarantee:
        return "proved" if self._proved else "numerical"

    def assumes(self, settings: Options) -> float | None:
        clock, departures = self.scenario.clock, self.plan.nominal.departure_step
        if settings.departures is not None:
            on_time = [*map(clock.step_from, settings.departures)] == departures.tolist()
        else:
            start = clock.start if settings.start_time is None else settings.start_time
            on_time = clock.step_until(start) + self.scenario.flaws.delay <= departures.min()
        if settings.action_repeat > 1 or settings.sensor_noise > 0 or not on_time:
            return None
        if self.plan.method == "spp_basic":
            return 0.0 if self._ideal else None
        return self.scenario.wind.max_speed

    def worst_wind(self, view: WindView) -> np.ndarray:
        """The tracking game's adversary, as a wind model.

        It also chooses any sensor errors, so that a drone seems nearer its path than it is.
        """
        wind, step = np.zeros((len(view.state), 2)), round(view.time / self.scenario.world.dt)
        nominal, state, flaws = self.plan.nominal, view.state, self.scenario.flaws
        if not self._ideal:
            centre = nominal.at(step)
            off = np.nan_to_num(state - centre)[:, :2]
            # The game is played on the reference, so put the drone as far from that.
            led = dataclasses.replace(nominal, state=nominal.tracked).at(step)
            state = state + np.nan_to_num(led - centre)
        for flights, table in self._groups:
            oppose(step, state, view.control, view.airborne, self._paths, flights, table, wind)
        if not flaws.position_error + flaws.velocity_error:
            return wind * view.max_speed
        inward = -off / (np.hypot(*off.T)[:, None] + 1e-300)
        errors = (inward * flaws.position_error, inward * flaws.velocity_error)
        return np.hstack([wind * view.max_speed, *errors])


@compiling_ahead("planners.rehearsals:flying")
def obtain(
    scenario: Scenario,
    method: str,
    plan: Plan | PathLike | None,
    device: str,
    cache: bool,
    progress: api.Progress | None,
) -> Plan:
    """The given plan, checked against the scenario and certified; or else a new or cached one."""
    if plan is None:
        return api.plan(scenario, method=method, device=device, cache=cache, progress=progress)
    source = "This" if isinstance(plan, Plan) else str(plan)
    given = certify(plan) if isinstance(plan, Plan) else api.load_plan(plan)
    if given.method != method:
        raise InputError(f"{source} is a plan for {given.method}. Fly it with that policy.")
    # A wider tube is the plan's own business: it flies in the same world.
    as_planned = scenario.replace(planning={"error_bound": given.scenario.planning.error_bound})
    return api.for_scenario(given, as_planned, source)


def spp(
    scenario: Scenario,
    plan: Plan | PathLike | None = None,
    device: str = "auto",
    cache: bool = True,
    progress: api.Progress | None = None,
) -> Tracker:
    """Sequential path planning with robust trajectory tracking."""
    return Tracker(scenario, obtain(scenario, "spp", plan, device, cache, progress))


def spp_basic(
    scenario: Scenario,
    plan: Plan | PathLike | None = None,
    device: str = "auto",
    cache: bool = True,
    progress: api.Progress | None = None,
) -> Tracker:
    """Sequential path planning that assumes still air: full authority and next to no tube."""
    return Tracker(scenario, obtain(scenario, "spp_basic", plan, device, cache, progress))
