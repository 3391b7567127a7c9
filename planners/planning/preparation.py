"""Each flight's courses and solos, prepared on background threads and shared by like flights."""

import functools
from collections.abc import Iterator
from concurrent.futures import Future

from planners.datatypes.refusals import Refused
from planners.planning.airspace import Map
from planners.planning.background import Background, result
from planners.planning.flight.corridor import TooLarge
from planners.planning.flight.route import Course, CourseFinder
from planners.planning.flight.traffic_free import Solo
from planners.planning.tubes import Tubes
from planners.solver.interface import Backend
from spp_env.feedback import limits
from spp_env.feedback.errors import InputError
from spp_env.scenario.model import Authority, Flight, Scenario

_KEPT = 48  # solos, for later flights with the same ends
_DETOUR = 1.2  # another authority's way may be this many times shorter than the best one's
_SLOWED = 1.5  # a zone counts if it is in force within this many solos' time of the deadline


def time_window(scenario: Scenario, index: int) -> tuple[int, int]:
    """The first step at which a flight may leave, and the last at which it may arrive."""
    flight, clock = scenario.flights[index], scenario.clock
    return clock.ready_step(flight.ready_at, scenario.flaws.delay), clock.step_until(
        flight.arrive_by
    )


class Solos:
    """How flights would fly alone, in one set of tubes. Methods raise `Refused` with the cause."""

    def __init__(self, map_: Map, tubes: Tubes, backend: Backend, background: Background) -> None:
        self.scenario, self.tubes = tubes.scenario, tubes
        self._map, self._backend, self._background = map_, backend, background
        self._finder = CourseFinder(map_, tubes)
        self._courses: dict[Flight, Future[Course]] = {}
        self._solos: dict[tuple[object, ...], Future[Solo | None]] = {}

    def _timeless(self, index: int) -> Flight:
        """What flights that differ only in their times have in common."""
        blank = {"name": None, "arrive_by": 0.0, "ready_at": None}
        return self.scenario.flights[index].model_copy(update=blank)

    def prepare_course(self, index: int) -> Future[Course]:
        if (key := self._timeless(index)) not in self._courses:
            job = functools.partial(self._finder.best_course, index)
            self._courses[key] = self._background.start(job)
        return self._courses[key]

    def _solo(self, index: int, course: Course) -> Solo:
        try:
            return Solo(self._backend, self._map, self.tubes, index, course)
        except TooLarge:
            problem = f"its value table would pass the limit of {limits.GRID_CELLS:,} cells"
            if self.scenario.planning.cell:
                raise InputError(
                    f"Cannot plan {self.scenario.label(index)}: {problem}. Raise planning.cell."
                ) from None
            raise Refused(f"{problem}. Shorten the flight, or set a larger planning.cell") from None

    def prepare(
        self, index: int, authority: Authority | None = None, shut: tuple[int, ...] = ()
    ) -> Future[Solo | None]:
        """The solo of the flight's best course, or of this authority round the zones in `shut`."""
        key, best = (self._timeless(index), authority, shut), self.prepare_course(index)

        def job() -> Solo | None:
            course = self._finder.course(index, authority, shut) if authority else best.result()
            return course and self._solo(index, course)

        self._solos[key] = future = self._solos.pop(key, None) or self._background.start(job)
        if len(self._solos) > _KEPT + self._background.ahead:
            del self._solos[next(iter(self._solos))]
        return future

    def of(self, index: int) -> Iterator[Solo]:
        """The best solo, and then those of the other authorities that could be on time."""
        best = result(self.prepare(index))
        assert best is not None
        yield best
        ready, deadline = time_window(self.scenario, index)
        for authority in self.tubes.candidates(index):
            can_fly = (deadline - ready) * authority.max_speed * self.scenario.world.dt
            if (
                authority != best.vehicle.authority
                and best.geodesic.length <= _DETOUR * can_fly
                and (solo := result(self.prepare(index, authority)))
            ):
                yield solo

    def round_zones(self, index: int, solo: Solo, deadline: int) -> Solo | None:
        """The solo round the no-fly zones that are in force along this one, if there are any."""
        airspace, flight = solo.airspace, self.scenario.flights[index]
        first = deadline - int(_SLOWED * solo.trajectory.steps)
        during = airspace.zones_during(first, deadline, None)
        shut = tuple(z for z in during if airspace.can_skirt(z, flight))
        if not airspace.zones_met(solo.trajectory.state, shut):
            return None
        return result(self.prepare(index, solo.vehicle.authority, shut))

    def soonest(self, index: int) -> int:
        """The step of arrival alone: by the best course if that is on time, or else by any."""
        ready, deadline = time_window(self.scenario, index)
        steps = result(self.prepare_course(index)).way.steps + self.tubes.inertia.steps
        if (arrival := ready + steps) <= deadline:
            return arrival
        return ready + min(solo.trajectory.steps for solo in self.of(index))
