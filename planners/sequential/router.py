"""Gives a flight its authority, tube and lone route, or says why it cannot be flown."""

import functools
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planners.backend import select_backend
from planners.path import bulge
from planners.plans import table_for
from planners.reach.lens import TooLarge
from planners.sequential.airspace import Airspace
from planners.sequential.authority import fits, ladder
from planners.sequential.route import Route, find_route
from planners.stopwatch import Stopwatch
from planners.tracking.table import STILL_AIR_BOUND
from spp_env import limits
from spp_env.errors import InputError, PlanningError
from spp_env.scenario.model import Authority, Flight, Scenario

SPARE = 0.01  # metres kept beyond what the certificate asks, so that rounding cannot fail it
_SAMPLE = 6  # flights of one kind that try out an authority


class Choice(NamedTuple):
    authority: Authority
    error_bound: float
    thorough: bool = False  # whether to climb the whole ladder of attempts for a lone route


class Router:
    def __init__(self, scenario: Scenario, method: str, device: str, stopwatch: Stopwatch) -> None:
        self.scenario, self.method, self.device = scenario, method, device
        self.backend, self._stopwatch = select_backend(device), stopwatch
        self.airspace = functools.cache(functools.partial(Airspace, scenario))
        self._find = functools.lru_cache(maxsize=48)(self._find_route)
        self._bounds: dict[tuple[Authority, Authority], float | PlanningError] = {}
        self._best: dict[Authority, Authority] = {}
        self._kinds: dict[Authority, list[int]] = {}
        for index, flight in enumerate(scenario.flights):
            if math.dist(flight.start, flight.target) > flight.radius:
                self._kinds.setdefault(scenario.limits(index), []).append(index)

    def refusal(self, index: int, why: object) -> PlanningError:
        return PlanningError(f"Cannot plan {self.scenario.label(index)}: {why}.")

    def _given(self, index: int) -> Authority | None:
        """The authority the scenario fixes for this flight, if it does."""
        planning = self.scenario.planning
        if self.method == "spp_basic":
            return self.scenario.limits(index)
        if planning.speed and planning.turn_rate:
            return Authority(*planning.speed, planning.turn_rate)
        return None

    def _candidates(self, index: int) -> list[Authority]:
        scenario, drone, given = self.scenario, self.scenario.limits(index), self._given(index)
        wind, planning = scenario.wind.max_speed, scenario.planning
        if self.method == "spp_basic":
            return [drone]
        if wind >= drone.max_speed:
            raise self.refusal(
                index,
                f"the wind ({wind:g} m/s) is at least as strong as the drone "
                f"({drone.max_speed:g} m/s). Lower wind.max_speed or use a faster drone",
            )
        asked = ladder(drone, wind, scenario.world.dt, planning)
        usable = [authority for authority in asked if fits(authority, drone, wind)]
        # [planning] speaks for the usual drone. One with limits of its own may need another.
        if drone != Authority(*scenario.drone.speed, scenario.drone.turn_rate):
            free = planning.model_copy(update={"speed": None, "turn_rate": None})
            usable += [a for a in ladder(drone, wind, scenario.world.dt, free) if a not in usable]
        if not usable:
            raise self.refusal(
                index,
                f"a drone with {drone} cannot keep to a plan with {given or asked[0]} in {wind:g} "
                "m/s wind. Lower planning.speed or planning.turn_rate, or leave them out",
            )
        return usable

    def _choice(self, index: int, authority: Authority) -> Choice:
        """The authority with its tube, checked against this flight's ends."""
        scenario, flight = self.scenario, self.scenario.flights[index]
        key, wanted = (scenario.limits(index), authority), scenario.planning.error_bound
        if key not in self._bounds:
            widest = max(scenario.flights[i].radius for i in self._kinds[key[0]])
            try:
                with self._stopwatch.paused():
                    how = {"device": self.device, "give_up": widest}
                    table = table_for(scenario, self.method, index, authority, **how)
                exact = table.error_bound in (wanted, STILL_AIR_BOUND)
                # Rounded up, so that another machine's table cannot be a hair wider than the plan.
                self._bounds[key] = (
                    table.error_bound if exact else math.ceil(table.error_bound * 100 + 0.2) / 100
                )
            except PlanningError as error:
                self._bounds[key] = error
        bound = self._bounds[key]
        if isinstance(bound, PlanningError):
            raise self.refusal(index, bound)
        if self.method == "spp" and wanted and bound > wanted:
            raise self.refusal(
                index,
                f"planning.error_bound is {wanted:g} m, but the narrowest tube that tracking can "
                f"hold is {bound:g} m. Raise it or leave it out",
            )
        if flight.radius <= bound + 2 * SPARE:
            raise self.refusal(
                index,
                f"its target (radius {flight.radius:g} m) is smaller than its tracking tube "
                f"({bound:g} m). Use a larger radius or a gentler [planning]",
            )
        choice = Choice(authority, bound)
        airspace = self._airspace_for(choice)
        if not airspace.space().contains(*flight.start) or not airspace.has_room(flight.start):
            raise self.refusal(
                index,
                f"its start is closer to an obstacle or the bounds than its tracking tube "
                f"({bound:g} m) allows. Move the start",
            )
        if not airspace.connects(flight, flight.radius - bound - SPARE):
            raise self.refusal(
                index,
                f"no way to its target is wide enough for its tracking tube ({2 * bound:g} m "
                "across). Widen the gap, move the target or use a gentler [planning]",
            )
        return choice

    def _airspace_for(self, choice: Choice) -> Airspace:
        sag = bulge(choice.authority, self.scenario.world.dt)
        return self.airspace(choice.error_bound + sag + SPARE)

    def _find_route(self, flight: Flight, choice: Choice, shut: tuple[int, ...]) -> Route | None:
        goal, airspace = flight.radius - choice.error_bound - SPARE, self._airspace_for(choice)
        if shut and not airspace.connects(flight, goal, shut):
            return None
        return find_route(
            self.backend, airspace, flight, goal, choice.authority, shut, choice.thorough
        )

    def route(self, index: int, choice: Choice, shut: tuple[int, ...] = ()) -> Route | None:
        """The lone route, shared by flights that differ only in their times."""
        timeless = {"name": None, "arrive_by": 0.0, "ready_at": None}
        try:
            return self._find(
                self.scenario.flights[index].model_copy(update=timeless), choice, shut
            )
        except TooLarge:
            problem = f"its value table would pass the limit of {limits.GRID_CELLS:,} cells"
            if self.scenario.planning.cell:
                raise InputError(
                    f"Cannot plan {self.scenario.label(index)}: {problem}. Raise planning.cell."
                ) from None
            return None

    def _choose(self, drone: Authority, candidates: list[Authority]) -> Authority:
        """The candidate with which a sample of these drones would have to leave latest."""
        flights, scenario = self._kinds[drone], self.scenario
        sample = [
            flights[k] for k in np.unique(np.linspace(0, len(flights) - 1, _SAMPLE).astype(int))
        ]
        pads = Counter(scenario.flights[i].start for i in flights)
        queue = sum(n * (n - 1) / 2 for n in pads.values()) / len(flights)
        best, least, metres = candidates[0], (math.inf, math.inf), 0.0
        for authority in candidates:
            if least[0] == 0 and metres / authority.max_speed >= least[1]:
                break  # even with no turns to make, the slower ones would lose
            lengths, times = [], []
            for index in sample:
                try:
                    choice = self._choice(index, authority)
                except PlanningError:
                    continue
                if route := self.route(index, choice):
                    waiting = queue * (scenario.world.separation + 2 * choice.error_bound)
                    lengths.append(route.lens.geodesic.length + waiting)
                    times.append(
                        route.alone.steps * scenario.world.dt + waiting / authority.max_speed
                    )
            cost = (len(sample) - len(times), sum(times) / len(times) if times else math.inf)
            if cost < least:
                best, least, metres = authority, cost, 1.01 * sum(lengths) / max(len(lengths), 1)
        return best

    def choices(self, index: int, known: Authority | None = None) -> Iterator[Choice]:
        """The ways to fly a flight, best first. `known` is what others of its kind were given."""
        drone, candidates = self.scenario.limits(index), self._candidates(index)
        flight, open_air = self.scenario.flights[index], self.airspace(SPARE)
        if not open_air.connects(flight, flight.radius) and open_air.has_room(flight.start):
            raise self.refusal(
                index, "its target is walled off from its start. Move one, or open a gap"
            )
        if drone not in self._best:
            if known in candidates:
                self._best[drone] = known
            elif len(candidates) == 1 or candidates[0] == self._given(index):
                self._best[drone] = candidates[0]
            else:
                self._best[drone] = self._choose(drone, candidates)
        # Another authority is cheaper to try than a much finer grid, so that comes last.
        refusals, usable = [], []
        for authority in sorted(candidates, key=lambda candidate: candidate != self._best[drone]):
            try:
                usable.append(self._choice(index, authority))
            except PlanningError as error:
                refusals.append(error)
            else:
                if len(candidates) > 1:
                    yield usable[-1]
        if not usable:
            raise refusals[0]
        yield from (choice._replace(thorough=True) for choice in reversed(usable))
