"""Each flight's route round the obstacles, and the span of time in which it is open."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from planners.baselines.kernels.guidance import guide
from planners.baselines.timetable import Timetable
from planners.geodesic.distance import Geodesic
from planners.geodesic.space import FreeSpace, index_walls
from spp_env.scenario.model import Scenario

# Clearances to try, in reaches (the distance flown in a reaction time), widest first.
_CLEARANCES = (1.0, 0.6, 0.3, 0.1, 0.01)
_NARROWER = 1.1  # a late flight takes the next clearance only if that shortens its route this much
_SLACK = 24.0  # reaches: paths up to this much longer are known too, for a drone pushed off its own
_MOST_SPANS = 16


class Route(NamedTuple):
    """A way to the target, to be flown between two times. With no path it is the straight line."""

    path: Geodesic | None
    length: float
    earliest: float
    finish: float


class Router:
    """Finds routes. Flights that avoid the same obstacles by the same clearance share a space."""

    def __init__(self, scenario: Scenario, views: np.ndarray, timetable: Timetable) -> None:
        self.scenario, self.timetable = scenario, timetable
        # Powers of 1.25 of the widest, so that a mixed fleet does not need a space a drone.
        reach = views["max_speed"] * views["reaction"]
        self.reach = reach.max() * 1.25 ** np.round(np.log(reach / reach.max()) / np.log(1.25))
        self.lasting = [obstacle for obstacle in scenario.obstacles if not obstacle.active]
        self.closures = [obstacle for obstacle in scenario.obstacles if obstacle.active]
        self.windows = np.reshape([closure.active or () for closure in self.closures], (-1, 2))
        self.cores = np.array([closure.core for closure in self.closures], object)
        self.radii = np.array([closure.radius or 0.0 for closure in self.closures])
        self.spaces: dict[tuple[float, frozenset[int]], FreeSpace] = {}

    def direct(self, index: int) -> Route:
        flight, clock = self.scenario.flights[index], self.scenario.clock
        length = max(math.dist(flight.start, flight.target) - flight.radius, 0.0)
        return Route(None, length, clock.ready_step(flight.ready_at) * clock.dt, flight.arrive_by)

    def route(self, index: int) -> Route:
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

    def _between(self, index: int, earliest: float, finish: float) -> tuple[Route, frozenset[int]]:
        """A route for this span, and the closures that it had to avoid."""
        avoided: frozenset[int] = frozenset()
        while True:
            path = self._widest(index, avoided, (finish - earliest) * self.timetable.pace[index])
            route = Route(path, path.length if path else math.inf, earliest, finish)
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
        for share in _CLEARANCES:
            space = self._space(share * self.reach[index], avoided)
            start = _way_out(space, flight.start)
            if start is not None:
                slack = _SLACK * self.reach[index]
                path = Geodesic(space, start, flight.target, flight.radius, slack)
                if path.length < to_beat:
                    best, to_beat = path, path.length
                if to_beat <= longest:
                    break
            to_beat /= _NARROWER
        return best

    def _space(self, clearance: float, avoided: frozenset[int]) -> FreeSpace:
        if (clearance, avoided) not in self.spaces:
            obstacles = self.lasting + [self.closures[k] for k in sorted(avoided)]
            bounds = self.scenario.world.bounds
            self.spaces[clearance, avoided] = FreeSpace(bounds, obstacles, clearance)
        return self.spaces[clearance, avoided]


def _way_out(space: FreeSpace, start: tuple[float, float]) -> tuple[float, float] | None:
    """The start or, if it is only in an obstacle's margin, the nearest free point."""
    if space.contains(*start):
        return start
    if not len(space.parts):
        return None
    edge = shapely.get_coordinates(shapely.shortest_line(space.region, shapely.Point(start)))[0]
    distance = math.dist(edge, start)
    x, y = edge + (edge - start) * 0.01 * space.clearance / max(distance, 1e-12)
    return (x, y) if distance < space.clearance and space.contains(x, y) else None


class Guide:
    """The routes of a fleet, packed for the guidance kernel."""

    def __init__(self, scenario: Scenario, routes: list[Route]) -> None:
        bounds = scenario.world.bounds
        paths = [route.path for route in routes if route.path]
        numbers = {space: k for k, space in enumerate(dict.fromkeys(p.space for p in paths), 1)}
        self.spaces = [(index_walls(np.zeros((0, 5)), bounds), 0.0)]
        self.spaces += [(space.walls, float(space.clearance)) for space in numbers]
        self.space_of = np.array([numbers[r.path.space] if r.path else 0 for r in routes])
        self.used = np.unique(self.space_of).tolist()
        low, high = np.array(bounds, np.float64).reshape(2, 2)
        self.tables = (
            np.array([*low, *(high - low) / 2]),
            self.space_of,
            np.array([(*flight.target, flight.radius) for flight in scenario.flights], np.float64),
            np.cumsum([0] + [len(r.path.parents) if r.path else 0 for r in routes]),
            np.concatenate([np.zeros((0, 8))] + [path.field[1] for path in paths]),
            np.concatenate([np.zeros(0)] + [path.field[2] for path in paths]),
            np.concatenate([np.zeros(0, np.int64)] + [path.parents for path in paths]),
        )

    def point(self, observations: np.ndarray, flights: np.ndarray, views: np.ndarray) -> None:
        """Fill the goal and the distance to go of (M,) views, of the flights with these numbers."""
        spaces = self.used if len(self.used) < 4 else np.unique(self.space_of[flights]).tolist()
        for space in spaces:
            walls, clearance = self.spaces[space]
            guide(observations, flights, self.tables, space, walls, clearance, views)
