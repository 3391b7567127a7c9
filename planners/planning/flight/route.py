"""Gives a flight its authority and its path, or says why it cannot be flown even alone."""

import contextlib
import math
from collections import Counter
from typing import NamedTuple

from planners.datatypes.refusals import Refused
from planners.datatypes.trajectory import Trajectory
from planners.planning.airspace import Map
from planners.planning.flight.arcs import Vehicle
from planners.planning.flight.geometric_path import Effort, FoundPath, along, find_path
from planners.planning.tubes import SPARE, Tubes
from spp_env.navigation.geodesic import Geodesic, shortest
from spp_env.scenario.model import Authority, Flight, Scenario

# Every authority gets the first effort. Only if none has a path do they get the others: in a real
# city, one flight in 70 needs the second and one in 300 the third. The last has arcs of about one
# time step, for a turn that only just fits.
_EFFORTS = (Effort(1.0, 3_000), Effort(1.0, 60_000), Effort(2.5, 100_000), Effort(4.0, 100_000))
_BETWEEN = (7 / 8, 1 / 2)  # of the step from one authority to the next. Each costs a tracking game.
_TURNS_ADD = 1.01  # a path is taken to be at least this many times the distance field's length
WIDTH = 10  # cells of the corridor either side of the path
_MOST_CORNERS = 1000  # of a distance field; every node of the corridor looks through them


class Route(NamedTuple):
    """A path that a vehicle can fly, and the distance field that leads along it."""

    vehicle: Vehicle
    path: Trajectory
    geodesic: Geodesic
    cell: float  # metres


_Attempt = tuple[Vehicle, Geodesic, FoundPath]


def _cell_for(scenario: Scenario, flight: Flight, vehicle: Vehicle) -> float:
    """About as large as another flight's disc, within reason for the distance and the turns."""
    radius = vehicle.max_speed / vehicle.turn_rate
    distance = math.dist(flight.start, flight.target)
    usual = min(scenario.world.separation + 2 * vehicle.clearance, max(distance / 20, radius / 3))
    return scenario.planning.cell or max(usual, distance / 400, radius / 8)


def _route_of(shortest: Geodesic, path: Trajectory, vehicle: Vehicle, cell: float) -> Route:
    """If the flown path is not the shortest, the field must not lead down the shortest's streets.

    Otherwise about twice as many beam searches through a city fail.
    """
    taut = along(shortest, path, vehicle.max_speed * vehicle.dt)
    if taut.length <= shortest.length + cell / 2:
        taut = shortest.narrowed(WIDTH * cell, _MOST_CORNERS)
    return Route(vehicle, path, taut, cell)


class RouteFinder:
    """Its answers depend on one flight and the map alone, so threads may work on several."""

    def __init__(self, map_: Map, tubes: Tubes) -> None:
        self.tubes, self._land = tubes, map_.land
        self.scenario = scenario = tubes.scenario
        pads = Counter(flight.start for flight in scenario.flights)
        # How many flights a flight waits for at its pad, on average, if all are due at once.
        self._queue = sum(n * (n - 1) / 2 for n in pads.values()) / len(scenario.flights)

    def _shortest(self, index: int, vehicle: Vehicle, shut: tuple[int, ...]) -> Geodesic:
        """The distance field for a vehicle's tube."""
        flight, land = self.scenario.flights[index], self._land(shut)
        tubes, authority = self.tubes, vehicle.authority
        bound = tubes.bound(index, authority)
        if (room := land.room(flight.start, 2 * vehicle.clearance)) <= vehicle.clearance:
            raise Refused(
                f"its start is closer to an obstacle or the bounds ({room:.3g} m) than its "
                f"tracking tube ({bound:g} m) allows. Move the start{tubes.remedy}"
            )
        # The table covers the corridor, and the detours that a missed turn leads to.
        slack = WIDTH * _cell_for(self.scenario, flight, vehicle)
        slack += 2 * vehicle.max_speed / vehicle.turn_rate
        goal = tubes.goal(index, authority) - tubes.inertia.depth(authority)
        graph = land.graph(vehicle.clearance)
        found = shortest(graph, flight.start, flight.target, goal, slack)
        if found is None:
            raise _TooNarrow(
                f"no way to its target is wide enough for its tracking tube ({2 * bound:g} m "
                f"across). Widen the gap, move the target or use a gentler [planning]{tubes.remedy}"
            )
        return found

    def _path(self, index: int, vehicle: Vehicle, table: Geodesic, effort: Effort) -> FoundPath:
        return find_path(table, self.scenario.flights[index].start_state[2], vehicle, effort)

    def _route(self, index: int, vehicle: Vehicle, table: Geodesic, path: FoundPath) -> Route:
        assert path.trajectory is not None
        cell = _cell_for(self.scenario, self.scenario.flights[index], vehicle)
        return _route_of(table, path.trajectory, vehicle, cell)

    def route(self, index: int, authority: Authority, shut: tuple[int, ...]) -> Route | None:
        """A route with this authority round the zones in `shut`, if one is readily found."""
        try:
            vehicle = self.tubes.vehicle(index, authority)
            table = self._shortest(index, vehicle, shut)
        except Refused:
            return None
        path = self._path(index, vehicle, table, _EFFORTS[1 if shut else 0])
        return None if path.trajectory is None else self._route(index, vehicle, table, path)

    def route_along(self, index: int, authority: Authority, path: Trajectory) -> Route:
        """The route along a path that has been planned already."""
        vehicle = self.tubes.vehicle(index, authority)
        cell = _cell_for(self.scenario, self.scenario.flights[index], vehicle)
        return _route_of(self._shortest(index, vehicle, ()), path, vehicle, cell)

    def best_route(self, index: int) -> Route:
        """The route with which the flight could leave latest, counting the queue at its pad."""
        scenario, flight = self.scenario, self.scenario.flights[index]
        refused: dict[Authority, Refused] = {}
        stuck: list[_Attempt] = []
        best, least, metres, too_wide = None, math.inf, 0.0, math.inf
        for authority in self.tubes.candidates(index):
            if metres / authority.max_speed >= least:
                break  # even with no turns to make it would lose, so its tube is not worked out
            try:
                vehicle = self.tubes.vehicle(index, authority)
                if vehicle.clearance >= too_wide:
                    continue
                table = self._shortest(index, vehicle, ())
            except Refused as cause:
                refused[authority] = cause
                too_wide = vehicle.clearance if isinstance(cause, _TooNarrow) else too_wide
                continue
            waiting = self._queue * (scenario.world.separation + 2 * vehicle.clearance)
            metres = _TURNS_ADD * (table.length + waiting)
            path = self._path(index, vehicle, table, _EFFORTS[0])
            if path.trajectory is None:
                stuck.append((vehicle, table, path))
            elif (
                seconds := path.trajectory.steps * vehicle.dt + waiting / vehicle.max_speed
            ) < least:
                best, least = (vehicle, table, path), seconds
                if authority == self.tubes.given(index):
                    break
        if best is not None:
            return self._route(index, *best)
        if stuck:
            return self._hard_route(index, stuck, refused)
        causes = list(refused.values())
        if isinstance(causes[0], _TooNarrow):
            bare = self._land(()).graph(SPARE)
            if shortest(bare, flight.start, flight.target, flight.radius) is None:
                raise Refused("its target is walled off from its start. Move one, or open a gap")
        raise causes[0]

    def _persist(self, index: int, stuck: list[_Attempt]) -> Route | None:
        """Search again with more effort, the tightest turn first. Updates how far each got."""
        for effort in _EFFORTS[1:]:
            for k, (vehicle, table, _) in reversed(list(enumerate(stuck))):
                stuck[k] = (vehicle, table, path := self._path(index, vehicle, table, effort))
                if path.trajectory is not None:
                    return self._route(index, vehicle, table, path)
        return None

    def _between(self, index: int, gentle: _Attempt, tight: Authority) -> list[_Attempt]:
        """An authority short of `tight`, whose own tube is too wide, if there is one that fits."""
        for share in _BETWEEN:
            pairs = zip(gentle[0].authority, tight, strict=True)
            middle = Authority(*(round(a + share * (b - a), 3) for a, b in pairs))
            with contextlib.suppress(Refused):
                vehicle = self.tubes.vehicle(index, middle)
                return [(vehicle, self._shortest(index, vehicle, ()), gentle[2])]
        return []

    def _hard_route(
        self, index: int, stuck: list[_Attempt], refused: dict[Authority, Refused]
    ) -> Route:
        """For a flight whose tube fits with the `stuck` authorities, but which could not turn."""
        if route := self._persist(index, stuck):
            return route
        tighter = next((a for a in refused if a.turn_rate > stuck[-1][0].turn_rate), None)
        last = self._between(index, stuck[-1], tighter) if tighter else []
        if route := self._persist(index, last):
            return route
        raise self._no_turn(index, (stuck + last)[-1], refused[tighter] if tighter else None)

    def _no_turn(self, index: int, tightest: _Attempt, wider: Refused | None) -> Refused:
        (vehicle, table, path), flight = tightest, self.scenario.flights[index]
        radius, (x, y) = vehicle.min_speed / vehicle.turn_rate, path.furthest
        at_pad = math.dist(path.furthest, flight.start) < 2 * radius
        why = (
            f"no path was found for its turning radius ({radius:.3g} m) and tracking tube "
            f"({self.tubes.bound(index, vehicle.authority):g} m): there is no room to turn "
            + ("at its start" if at_pad else f"near ({x:.0f}, {y:.0f})")
        )
        back = round(math.remainder(flight.start_state[2] + math.pi, math.tau), 3)
        if find_path(table, back, vehicle, _EFFORTS[-1]).trajectory is not None:
            return Refused(f"{why}. There is a path if it sets out with heading = {back:g}")
        if wider:
            return Refused(f"{why}. A tighter turn needs a wider tube, and then {wider}")
        remedy = 'Give it another heading, or "auto"' if at_pad else "Move its start or its target"
        return Refused(f"{why}. {remedy}")


class _TooNarrow(Refused):
    """No path is wide enough for a tube, nor then for a wider one."""
