"""The sequential algorithm: reserve space and time for each flight in turn."""

import math
from collections.abc import Iterable

import numpy as np

from planners.path import Path, Reservation
from planners.sequential.airspace import Airspace
from planners.sequential.departure import Slot, clear_departure, latest_slot
from planners.sequential.route import Route
from planners.sequential.router import SPARE, Choice, Router
from planners.sequential.traffic import Traffic
from planners.stopwatch import Stopwatch
from spp_env import limits
from spp_env.errors import PlanningError
from spp_env.scenario.model import Authority, Scenario

_TRIALS = 14  # deadlines tried in search of the earliest arrival
_PROMPT = 50  # a hopeless deadline behind more flights than this is refused before they are planned


class Fleet:
    """The flights planned so far. `reserve_next` adds one without moving any other."""

    def __init__(
        self, scenario: Scenario, method: str, device: str, done: Iterable[Reservation] = ()
    ) -> None:
        self.scenario, self.stopwatch = scenario, Stopwatch()
        self.router, self.traffic = (
            Router(scenario, method, device, self.stopwatch),
            Traffic(scenario),
        )
        self._known: dict[Authority, Authority] = {}
        for reservation in done:
            self._keep(reservation)

    @property
    def reservations(self) -> list[Reservation]:
        return self.traffic.reservations

    def _keep(self, reservation: Reservation) -> None:
        if reservation.path.steps:
            self._known.setdefault(
                self.scenario.limits(len(self.reservations)), reservation.authority
            )
        self.traffic.add(reservation)

    def _window(self, index: int) -> tuple[int, int]:
        flight, clock = self.scenario.flights[index], self.scenario.clock
        return clock.ready_step(flight.ready_at), clock.step_until(flight.arrive_by)

    def _is_home(self, index: int) -> bool:
        flight = self.scenario.flights[index]
        return math.dist(flight.start, flight.target) <= flight.radius

    def _choices(self, index: int) -> Iterable[Choice]:
        return self.router.choices(index, self._known.get(self.scenario.limits(index)))

    def check_remaining(self) -> None:
        """Refuse now what could not be flown even alone, rather than after planning the rest."""
        scenario, done = self.scenario, len(self.reservations)
        for index in range(done, len(scenario.flights)):
            if self._is_home(index):
                continue
            flight, (ready, deadline) = scenario.flights[index], self._window(index)
            speed = next(iter(self._choices(index))).authority.max_speed
            needed = (math.dist(flight.start, flight.target) - flight.radius) / speed
            if index - done > _PROMPT and needed > (deadline - ready) * scenario.world.dt:
                alone = Fleet(scenario, self.router.method, self.router.device)
                alone.reserve(index, ", even with no other traffic,")

    def _routes(self, index: int, choice: Choice, deadline: int) -> list[Route]:
        """The lone route, and the one round any no-fly zones that are in force along it."""
        route = self.router.route(index, choice)
        if route is None:
            return []
        routes, airspace, flight = [route], route.airspace, self.scenario.flights[index]
        during = airspace.zones_during(deadline - 3 * route.alone.steps // 2, deadline, None)
        shut = tuple(z for z in during if airspace.can_skirt(z, flight))
        if airspace.zones_met(route.alone.state, shut):
            routes += filter(None, [self.router.route(index, choice, shut)])
        return routes

    def _slot(self, index: int, choice: Choice, deadline: int, hard: bool = True) -> Slot | None:
        ready, best = self._window(index)[0], None
        for route in self._routes(index, choice, deadline):
            first = ready if best is None else best.departure + 1
            slot = latest_slot(self.router.backend, route, self.traffic, first, deadline, hard)
            best, hard = slot or best, hard and slot is None
        return best

    def _first_clear(self, airspace: Airspace, path: Path, first: int) -> int | None:
        last = first + limits.EPISODE_STEPS
        return clear_departure(airspace, self.traffic, path, first, last, latest=False)

    def _earliest_arrival(self, index: int, choice: Choice, route: Route) -> int | None:
        """A later deadline that can be met: wait for the lone path to clear, then do better."""
        ready, deadline = self._window(index)
        first = max(ready, deadline - route.alone.steps)
        wait = self._first_clear(route.airspace, route.alone, first)
        low = max(deadline, ready + route.alone.steps - 1)
        high = None if wait is None else wait + route.alone.steps
        for attempt in range(_TRIALS):
            if high is not None and high - low <= 1:
                break
            trial = low + (8 << attempt)  # creep up, since the answer is usually near
            trial = trial if high is None else min(trial, (low + high) // 2)
            if self._slot(index, choice, trial, hard=False):
                high = trial
            else:
                low = trial
        return high

    def _too_late(
        self, index: int, earliest: int | None, blocked: bool, remark: str
    ) -> PlanningError:
        flight, dt = self.scenario.flights[index], self.scenario.world.dt
        ready = (
            "its ready_at"
            if flight.ready_at is not None
            else "the clock's start (world.start_time)"
        )
        cause = (
            "earlier flights or no-fly zones are in the way"
            if blocked
            else "the deadline is too near"
        )
        why = (
            f"no safe flight was found between {ready}, {self._window(index)[0] * dt:.10g}, and "
            f"its arrive_by, {flight.arrive_by:.10g}: {cause}"
        )
        if earliest is None:
            return self.router.refusal(index, f"{why}. Let it leave earlier")
        time = float(f"{earliest * dt:.14g}")
        error = self.router.refusal(
            index, f"{why}. The earliest arrival found{remark} is {time:.14g}"
        )
        error.earliest_arrival = time
        return error

    def _stay_home(self, index: int) -> Reservation:
        """A drone that starts in its target lands as it launches: the pad, for an instant."""
        path = Path(np.array([self.scenario.flights[index].start_state]), np.zeros((1, 2)))
        airspace, (ready, deadline) = self.router.airspace(SPARE), self._window(index)
        step = clear_departure(airspace, self.traffic, path, ready, deadline)
        if step is None:
            later = self._first_clear(airspace, path, max(ready, deadline))
            raise self._too_late(index, later, True, "")
        return Reservation(path, step, 0.0, self.scenario.limits(index))

    def reserve(self, index: int, remark: str = "") -> Reservation:
        """Plan one flight round the reservations so far."""
        if self._is_home(index):
            return self._stay_home(index)
        ready, deadline = self._window(index)
        flyable: list[tuple[Choice, Route]] = []
        for choice in self._choices(index):
            if any(choice.authority == tried.authority for tried, _ in flyable):
                continue
            if slot := self._slot(index, choice, deadline):
                return Reservation(*slot, choice.error_bound, choice.authority)
            if route := self.router.route(index, choice):
                flyable.append((choice, route))
                can_fly = (deadline - ready) * route.lens.pace * route.lens.cell
                if route.lens.geodesic.length > 1.2 * can_fly:
                    break  # a tighter turn cannot make up this much
        if not flyable:
            first = next(iter(self._choices(index)))
            radius = first.authority.max_speed / first.authority.turn_rate
            raise self.router.refusal(
                index,
                f"no path was found for its turning radius ({radius:.3g} m) and tracking tube "
                f"({first.error_bound:g} m). Give it more room to turn, or another heading",
            )
        choice, route = min(flyable, key=lambda pair: pair[1].alone.steps)
        earliest = self._earliest_arrival(index, choice, route)
        raise self._too_late(index, earliest, ready + route.alone.steps <= deadline, remark)

    def reserve_next(self) -> None:
        self._keep(self.reserve(len(self.reservations)))
