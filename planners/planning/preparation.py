"""Routes and traffic-free trajectories, made on background threads and shared by like flights."""

import functools
from collections.abc import Iterator
from concurrent.futures import Future

from planners.datatypes.refusals import Refused
from planners.planning.airspace import Map
from planners.planning.background import Background, result
from planners.planning.flight.corridor import TooLarge
from planners.planning.flight.route import Route, RouteFinder
from planners.planning.flight.traffic_free import TrafficFree
from planners.planning.tubes import Tubes
from planners.solver.interface import Backend
from spp_env.feedback import limits
from spp_env.feedback.errors import InputError
from spp_env.scenario.model import Authority, Flight, Scenario

_KEPT = 48  # traffic-free flights, for later flights with the same ends
_DETOUR = 1.2  # another authority's path may be this many times shorter than the best one's
_SLOWED = 1.5  # a zone counts if it is in force within this many flight times of the deadline


def time_window(scenario: Scenario, index: int) -> tuple[int, int]:
    """The first step at which a flight may leave, and the last at which it may arrive."""
    flight, clock = scenario.flights[index], scenario.clock
    return clock.ready_step(flight.ready_at, scenario.flaws.delay), clock.step_until(
        flight.arrive_by
    )


class Preparation:
    """How flights would fly alone, in one set of tubes. Methods raise `Refused` with the cause."""

    def __init__(self, map_: Map, tubes: Tubes, backend: Backend, background: Background) -> None:
        self.scenario, self.tubes = tubes.scenario, tubes
        self._map, self._backend, self._background = map_, backend, background
        self._finder = RouteFinder(map_, tubes)
        self._routes: dict[Flight, Future[Route]] = {}
        self._prepared: dict[tuple[object, ...], Future[TrafficFree | None]] = {}

    def _timeless(self, index: int) -> Flight:
        """What flights that differ only in their times have in common."""
        blank = {"name": None, "arrive_by": 0.0, "ready_at": None}
        return self.scenario.flights[index].model_copy(update=blank)

    def prepare_route(self, index: int) -> Future[Route]:
        if (key := self._timeless(index)) not in self._routes:
            job = functools.partial(self._finder.best_route, index)
            self._routes[key] = self._background.start(job)
        return self._routes[key]

    def _traffic_free(self, index: int, route: Route) -> TrafficFree:
        try:
            return TrafficFree(self._backend, self._map, self.tubes, index, route)
        except TooLarge:
            problem = f"its value table would pass the limit of {limits.GRID_CELLS:,} cells"
            if self.scenario.planning.cell:
                raise InputError(
                    f"Cannot plan {self.scenario.label(index)}: {problem}. Raise planning.cell."
                ) from None
            raise Refused(f"{problem}. Shorten the flight, or set a larger planning.cell") from None

    def prepare(
        self, index: int, authority: Authority | None = None, shut: tuple[int, ...] = ()
    ) -> Future[TrafficFree | None]:
        """The flight alone on its best route, or with this authority round the zones in `shut`."""
        key, best = (self._timeless(index), authority, shut), self.prepare_route(index)

        def job() -> TrafficFree | None:
            route = self._finder.route(index, authority, shut) if authority else best.result()
            return route and self._traffic_free(index, route)

        self._prepared[key] = future = self._prepared.pop(key, None) or self._background.start(job)
        if len(self._prepared) > _KEPT + self._background.ahead:
            del self._prepared[next(iter(self._prepared))]
        return future

    def of(self, index: int) -> Iterator[TrafficFree]:
        """The flight alone: with its best authority, then with the others that could be on time."""
        best = result(self.prepare(index))
        assert best is not None
        yield best
        ready, deadline = time_window(self.scenario, index)
        for authority in self.tubes.candidates(index):
            can_fly = (deadline - ready) * authority.max_speed * self.scenario.world.dt
            if (
                authority != best.vehicle.authority
                and best.geodesic.length <= _DETOUR * can_fly
                and (alone := result(self.prepare(index, authority)))
            ):
                yield alone

    def round_zones(self, index: int, alone: TrafficFree, deadline: int) -> TrafficFree | None:
        """The flight alone, round the no-fly zones that are in force along this path, if any."""
        airspace, flight = alone.airspace, self.scenario.flights[index]
        first = deadline - int(_SLOWED * alone.trajectory.steps)
        during = airspace.zones_during(first, deadline, None)
        shut = tuple(z for z in during if airspace.can_skirt(z, flight))
        if not airspace.zones_met(alone.trajectory.state, shut):
            return None
        return result(self.prepare(index, alone.vehicle.authority, shut))

    def soonest(self, index: int) -> int:
        """The step of arrival alone: by the best route if that is on time, or else by any."""
        ready, deadline = time_window(self.scenario, index)
        steps = result(self.prepare_route(index)).path.steps + self.tubes.inertia.steps
        if (arrival := ready + steps) <= deadline:
            return arrival
        return ready + min(alone.trajectory.steps for alone in self.of(index))
