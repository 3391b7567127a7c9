"""The authorities that a flight may be planned with, and the tube of each."""

import copy
import math
import threading
from typing import NamedTuple

from planners.datatypes.inertia import Inertia
from planners.datatypes.plan import FLAW_KEYS, table_for
from planners.datatypes.refusals import Refused
from planners.planning.flight.arcs import Vehicle
from planners.tracking.authority import fits, ladder
from planners.tracking.still import STILL_AIR_BOUND
from spp_env.compiled.stopwatch import Stopwatch
from spp_env.core.allowance import allowance_of
from spp_env.feedback.errors import PlanningError
from spp_env.scenario.model import Authority, Scenario

SPARE = 0.01  # metres kept beyond what the certificate asks, so that rounding cannot fail it


class _Radii(NamedTuple):
    usual: float  # the proved one, if there is one
    numerical: float


class Tubes:
    """Solves a tracking game when a flight first needs it. Threads may share it.

    A tube has the proved radius if there is one. That is the narrower as a rule, but not always.
    """

    def __init__(self, scenario: Scenario, method: str, device: str, stopwatch: Stopwatch) -> None:
        self.scenario, self.method, self.device = scenario, method, device
        self.are_narrowest, self.inertia = False, Inertia.of(scenario)
        self._allowance = allowance_of(scenario)
        # Added to a refusal for want of room.
        self.remedy = f", or lower {FLAW_KEYS}" if any(scenario.flaws) else ""
        self._stopwatch, self._lock = stopwatch, threading.Lock()
        self._radii: dict[tuple[Authority, Authority], _Radii | PlanningError] = {}

    def given(self, index: int) -> Authority | None:
        """The authority the scenario fixes for this flight, if it does."""
        planning = self.scenario.planning
        if self.method == "spp_basic":
            return self.scenario.limits(index)
        if planning.speed and planning.turn_rate:
            return Authority(*planning.speed, planning.turn_rate)
        return None

    def candidates(self, index: int) -> list[Authority]:
        """The scenario's own authority, if it suits the drone; then others, fastest first."""
        scenario, drone, given = self.scenario, self.scenario.limits(index), self.given(index)
        wind, planning = scenario.wind.max_speed, scenario.planning
        if self.method == "spp_basic":
            return [drone]
        if wind >= drone.max_speed:
            raise Refused(
                f"the wind ({wind:g} m/s) is at least as strong as the drone "
                f"({drone.max_speed:g} m/s). Lower wind.max_speed or use a faster drone"
            )
        if (wind := self._allowance.wind) >= drone.max_speed:
            raise Refused(
                f"with its estimator's corrections the wind counts as {wind:.3g} m/s, which is as "
                f"strong as the drone. Lower wind.max_speed, {FLAW_KEYS}"
            )
        asked = ladder(drone, wind, scenario.world.dt, planning)
        usable = [authority for authority in asked if fits(authority, drone, wind)]
        # [planning] speaks for the usual drone. One with limits of its own may need another.
        if drone != Authority(*scenario.drone.speed, scenario.drone.turn_rate):
            free = planning.model_copy(update={"speed": None, "turn_rate": None})
            usable += [a for a in ladder(drone, wind, scenario.world.dt, free) if a not in usable]
        if not usable:
            raise Refused(
                f"a drone with {drone} cannot keep to a plan with {given or asked[0]} in "
                f"{wind:.4g} m/s wind. Lower planning.speed or planning.turn_rate, or leave them "
                f"out{self.remedy}"
            )
        return usable

    def narrowest(self) -> "Tubes":
        """The same games, with the numerical radius wherever that is narrower than the proved."""
        other = copy.copy(self)
        other.are_narrowest = True
        return other

    @property
    def can_narrow(self) -> bool:
        """Whether `narrowest` differs in any game solved so far."""
        solved = [radii for radii in list(self._radii.values()) if isinstance(radii, _Radii)]
        return not self.are_narrowest and any(radii.numerical < radii.usual for radii in solved)

    def _solve(self, index: int, authority: Authority) -> _Radii | PlanningError:
        scenario, drone = self.scenario, self.scenario.limits(index)
        widest = max(
            f.radius for i, f in enumerate(scenario.flights) if scenario.limits(i) == drone
        )
        try:
            with self._stopwatch.paused():
                table = table_for(scenario, self.method, index, authority, self.device, widest)
        except PlanningError as error:
            advised = FLAW_KEYS in str(error)
            return error if advised else PlanningError(f"{error}{self.remedy}")
        whole, stray = scenario.planning.error_bound, self._allowance.stray
        wanted, numerical = whole and whole - stray, table.numerical_bound
        if numerical not in (wanted, STILL_AIR_BOUND):
            # Rounded up, so that another machine's table cannot be a hair wider than the plan.
            numerical = math.ceil(numerical * 100 + 0.2) / 100

        def radius(bound: float) -> float:
            if whole and bound == wanted:
                return whole
            return math.ceil((bound + stray) * 1000 + 1e-6) / 1000 if stray else bound

        usual = max(table.error_bound, wanted or 0) if table.proof else numerical
        return _Radii(radius(usual), radius(numerical))

    def bound(self, index: int, authority: Authority) -> float:
        """The radius of the flight's tube with this authority, which must fit in its target."""
        key = (self.scenario.limits(index), authority)
        if key not in self._radii:
            with self._lock:
                if key not in self._radii:
                    self._radii[key] = self._solve(index, authority)
        radii, wanted = self._radii[key], self.scenario.planning.error_bound
        if isinstance(radii, PlanningError):
            raise Refused(radii)
        bound = min(radii) if self.are_narrowest else radii.usual
        if self.method == "spp" and wanted and bound > wanted:
            raise Refused(
                f"planning.error_bound is {wanted:g} m, but the narrowest tube that tracking can "
                f"hold is {bound:g} m. Raise it or leave it out{self.remedy}"
            )
        depth = self.inertia.depth(authority)
        if (radius := self.scenario.flights[index].radius) <= bound + depth + 2 * SPARE:
            lag = f" and the {depth:.3g} m that inertia needs" if depth else ""
            raise Refused(
                f"its target (radius {radius:g} m) is smaller than its tracking tube "
                f"({bound:g} m){lag}. Use a larger radius or a gentler [planning]{self.remedy}"
            )
        return bound

    def margin(self, index: int, authority: Authority) -> float:
        """The metres that the chords of a flown path must keep clear."""
        return self.bound(index, authority) + self.inertia.bulge(authority) + SPARE

    def goal(self, index: int, authority: Authority) -> float:
        """How near the target's centre a flown path must end."""
        return self.scenario.flights[index].radius - self.bound(index, authority) - SPARE

    def vehicle(self, index: int, authority: Authority) -> Vehicle:
        clearance = self.margin(index, authority) + self.inertia.cut(authority)
        return Vehicle(*map(float, (*authority, self.scenario.world.dt, clearance)))
