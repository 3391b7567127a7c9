"""Each flight's route round the obstacles, and the span of time in which it is open."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from planners.baselines.kernels.guidance import RouteTables, guide
from planners.baselines.timetable import Timetable
from spp_env.compiled.arrays import dtype_of
from spp_env.core.observation import Frame
from spp_env.navigation.corners import joined, waypoints
from spp_env.navigation.field import Disc
from spp_env.navigation.geodesic import Geodesic, shortest_from_pad
from spp_env.navigation.space import Land
from spp_env.navigation.walls import index_walls
from spp_env.scenario.model import Scenario

# Clearances to try, in reaches (the distance flown in a reaction time), widest first.
_CLEARANCES = (1.0, 0.6, 0.3, 0.1, 0.01)
_NARROWER = 1.1  # a late flight takes the next clearance only if that shortens its route this much
_SLACK = 24.0  # reaches: paths up to this much longer are known too, for a drone pushed off its own
_MOST_SPANS = 16
_MOST_CORNERS = 400  # kept round a route; a drone looks through them at every step


class TimedRoute(NamedTuple):
    """A route to the target, flown between two times. With no path it is the straight line."""

    path: Geodesic | None
    length: float
    earliest: float
    finish: float


class RouteFinder:
    """Finds routes. Flights that avoid the same obstacles share a map."""

    def __init__(self, scenario: Scenario, views: np.ndarray, timetable: Timetable) -> None:
        self.scenario, self.timetable = scenario, timetable
        # Powers of 1.25 of the widest, so that a mixed fleet does not need a graph a drone.
        reach = views["max_speed"] * views["reaction"]
        self.reach = reach.max() * 1.25 ** np.round(np.log(reach / reach.max()) / np.log(1.25))
        self.permanent = [obstacle for obstacle in scenario.obstacles if not obstacle.active]
        self.closures = [obstacle for obstacle in scenario.obstacles if obstacle.active]
        self.windows = np.reshape([closure.active or () for closure in self.closures], (-1, 2))
        self.cores = np.array([closure.core for closure in self.closures], object)
        self.radii = np.array([closure.radius or 0.0 for closure in self.closures])
        self.lands: dict[frozenset[int], Land] = {}

    def is_narrow(self, index: int, route: TimedRoute) -> bool:
        """Whether the route passes nearer to obstacles than the widest clearance."""
        between = (_CLEARANCES[0] + _CLEARANCES[1]) / 2 * self.reach[index]
        return bool(route.path and route.path.field.margin < between)

    def direct(self, index: int) -> TimedRoute:
        flight, clock = self.scenario.flights[index], self.scenario.clock
        length = max(math.dist(flight.start, flight.target) - flight.radius, 0.0)
        return TimedRoute(
            None, length, clock.ready_step(flight.ready_at) * clock.dt, flight.arrive_by
        )

    def route(self, index: int) -> TimedRoute:
        """Round what is closed at the time; failing that, before a closure or after it."""
        best = direct = self.direct(index)
        spans, soonest = [(direct.earliest, direct.finish)], math.inf
        for tried, (earliest, finish) in enumerate(spans):
            route, avoided = self._between(index, earliest, finish)
            arrival = earliest + route.length / self.timetable.pace[index]
            if arrival <= finish:
                return route
            if arrival < soonest:
                best, soonest = route, arrival
            if tried == _MOST_SPANS:
                break
            begins, ends = np.sort(self.windows[sorted(avoided)], axis=0).T
            step = self.scenario.world.dt
            others = [(earliest, at - step) for at in begins[::-1] if earliest < at <= finish]
            others += [(end + step, finish) for end in ends if end < self.scenario.clock.end]
            spans += [span for span in others if span not in spans]
        return best

    def _between(
        self, index: int, earliest: float, finish: float
    ) -> tuple[TimedRoute, frozenset[int]]:
        """A route for this span, and the closures that it had to avoid."""
        avoided: frozenset[int] = frozenset()
        while True:
            path = self._widest(index, avoided, (finish - earliest) * self.timetable.pace[index])
            route = TimedRoute(path, path.length if path else math.inf, earliest, finish)
            if path is None or not self.closures:
                return route, avoided
            allowance = self.timetable.allowance(index, path.length)
            leave = max(earliest, finish - allowance - self.timetable.queue[index])
            land = max(finish, earliest + path.length / self.timetable.pace[index])
            during = np.flatnonzero((self.windows[:, 0] <= land) & (self.windows[:, 1] >= leave))
            reach = self.radii[during] + _SLACK / 4 * self.reach[index]
            near = shapely.dwithin(self.cores[during], shapely.linestrings(path.route()), reach)
            if avoided.issuperset(during[near].tolist()):
                return route, avoided
            avoided = avoided.union(during[near].tolist())

    def _widest(self, index: int, avoided: frozenset[int], longest: float) -> Geodesic | None:
        """The path with the most clearance that is no longer than `longest`, or the best found."""
        flight, best, to_beat = self.scenario.flights[index], None, math.inf
        land, slack = self._land(avoided), _SLACK * self.reach[index]
        ends = flight.start, flight.target, flight.radius
        for share in _CLEARANCES:
            clearance = float(share * self.reach[index])
            if path := shortest_from_pad(land, *ends, clearance, slack):
                if path.length < to_beat:
                    best, to_beat = path, path.length
                if to_beat <= longest:
                    break
            to_beat /= _NARROWER
        return best and best.narrowed(slack / 2, _MOST_CORNERS)

    def _land(self, avoided: frozenset[int]) -> Land:
        if avoided not in self.lands:
            obstacles = self.permanent + [self.closures[k] for k in sorted(avoided)]
            self.lands[avoided] = Land(self.scenario.world.bounds, obstacles)
        return self.lands[avoided]


class Guide:
    """The routes of a fleet, packed for the guidance kernel."""

    def __init__(self, scenario: Scenario, routes: list[TimedRoute]) -> None:
        bounds = scenario.world.bounds
        fields = [route.path.field for route in routes if route.path]
        walls = {id(field.walls): field.walls for field in fields}
        self.maps = [index_walls(np.zeros((0, 5)), bounds), *walls.values()]
        numbers = {key: number for number, key in enumerate(walls, 1)}
        map_of = np.array([numbers[id(r.path.field.walls)] if r.path else 0 for r in routes])
        self.used = np.unique(map_of).tolist()
        self.tables = RouteTables(
            Frame.of(scenario),
            map_of,
            np.array([route.path.field.margin if route.path else 0.0 for route in routes]),
            np.array(
                [(*flight.target, flight.radius) for flight in scenario.flights], dtype_of(Disc)
            ),
            np.cumsum([0] + [len(r.path.field.parents) if r.path else 0 for r in routes]),
            joined([waypoints(np.zeros((0, 2)))] + [field.corners for field in fields]),
            np.concatenate([np.zeros(0)] + [field.to_go for field in fields]),
            np.concatenate([np.zeros(0, np.int64)] + [field.parents for field in fields]),
        )

    def point(self, observations: np.ndarray, flights: np.ndarray, views: np.ndarray) -> None:
        """Fill the goal and the distance to go of (M,) views, of the flights with these numbers."""
        used = self.used if len(self.used) < 4 else np.unique(self.tables.maps[flights]).tolist()
        for number in used:
            guide(observations, flights, self.tables, number, self.maps[number], views)
