"""The sequential algorithm: reserve space and time for each flight in turn."""

import contextlib
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from planners.datatypes.refusals import Refusal, Refused
from planners.datatypes.trajectory import Reservation, Trajectory
from planners.planning.airspace import Airspace, Map
from planners.planning.background import Background
from planners.planning.departure import Slot, clear_departure, latest_slot
from planners.planning.flight.traffic_free import TrafficFree
from planners.planning.lateness import earliest_arrival, too_late
from planners.planning.preparation import Preparation, time_window
from planners.planning.traffic import Traffic
from planners.planning.tubes import SPARE, Tubes
from planners.solver.backend import select_backend
from spp_env.compiled import threads
from spp_env.feedback import limits

Progress = Callable[[int, int], None]

_PROMPT = 50  # a hopeless deadline behind more flights than this is refused before they are planned


class Sequencer:
    """The flights decided so far. `decide_next` adds one without moving any other."""

    def __init__(
        self, tubes: Tubes, done: Iterable[Reservation] = (), refused: Iterable[Refusal] = ()
    ) -> None:
        self.scenario, self.tubes = tubes.scenario, tubes
        self.backend, self.map = select_backend(tubes.device), Map(self.scenario)
        self.traffic, self.refused = Traffic(self.scenario), list(refused)
        for reservation in done:
            self.traffic.add(reservation)
        # A GPU is given one table at a time.
        self.background = Background(threads.available() if self.backend.name == "cpu" else 1)
        self.hopeless = False  # whether some flight could not be flown even alone
        self._prepared = Preparation(self.map, tubes, self.backend, self.background)
        self._narrower = Preparation(self.map, tubes.narrowest(), self.backend, self.background)

    @property
    def reservations(self) -> list[Reservation]:
        return self.traffic.reservations

    @property
    def decided(self) -> int:
        return len(self.reservations) + len(self.refused)

    def _choices(self) -> Iterator[Preparation]:
        """A flight that its proved tube does not fit may fit a narrower, numerical one."""
        yield self._prepared
        if self.tubes.can_narrow:
            yield self._narrower

    def _flies_alone(self, index: int) -> bool:
        for prepared in self._choices():
            with contextlib.suppress(Refused):
                if prepared.soonest(index) <= time_window(self.scenario, index)[1]:
                    return True
        return False

    def refuse_up_front(self, progress: Progress | None = None) -> list[Refusal]:
        """Find every remaining flight's path. Returns those that could not be flown even alone."""
        scenario, refused, late = self.scenario, [], []
        remaining = range(self.decided, len(scenario.flights))
        flying = [i for i in remaining if not scenario.flights[i].starts_in_target]
        for index in flying:
            self._prepared.prepare_route(index)
        for done, index in enumerate(flying):
            if progress:
                progress(done, len(flying))
            if self._flies_alone(index):
                continue
            try:
                arrival = self._prepared.soonest(index)
                late.append(index)
                raise too_late(scenario, index, arrival, blocked=False, alone=True)
            except Refused as cause:
                refused.append(cause.record(scenario, index))
        self.hopeless = bool(refused)
        if len(refused) == len(late) == 1 and late[0] - self.decided <= _PROMPT:
            return []  # its turn comes soon, and then its earliest arrival allows for the traffic
        return refused

    def _slot(
        self,
        prepared: Preparation,
        index: int,
        alone: TrafficFree,
        deadline: int,
        thorough: bool = True,
    ) -> Slot | None:
        """The later departure of two: waiting for the no-fly zones, and going round them."""
        ready, best = time_window(self.scenario, index)[0], None
        for tried in filter(None, (alone, prepared.round_zones(index, alone, deadline))):
            first = ready if best is None else best.departure + 1
            slot = latest_slot(self.backend, tried, self.traffic, first, deadline, thorough)
            best, thorough = slot or best, thorough and slot is None
        return best

    def _first_clear(self, airspace: Airspace, trajectory: Trajectory, first: int) -> int | None:
        last = first + limits.EPISODE_STEPS
        return clear_departure(airspace, self.traffic, trajectory, first, last, latest=False)

    def _no_slot(self, index: int) -> Refused:
        """With a later deadline that can be met: wait for its path to clear, then do better."""
        ready, deadline = time_window(self.scenario, index)
        alone = min(self._prepared.of(index), key=lambda alone: alone.trajectory.steps)
        steps = alone.trajectory.steps
        wait = self._first_clear(alone.exact, alone.trajectory, max(ready, deadline - steps))
        earliest = earliest_arrival(
            lambda trial: bool(self._slot(self._prepared, index, alone, trial, thorough=False)),
            missed=max(deadline, ready + steps - 1),
            met=None if wait is None else wait + steps,
            steps=steps,
        )
        return too_late(self.scenario, index, earliest, blocked=ready + steps <= deadline)

    def _stay_home(self, index: int) -> Reservation:
        """A drone that starts in its target lands as it launches: the pad, for an instant."""
        scenario, airspace = self.scenario, self.map.airspace(SPARE)
        pad = Trajectory(np.array([scenario.flights[index].start_state]), np.zeros((1, 2)))
        ready, deadline = time_window(scenario, index)
        step = clear_departure(airspace, self.traffic, pad, ready, deadline)
        if step is None:
            later = self._first_clear(airspace, pad, max(ready, deadline))
            raise too_late(scenario, index, later, blocked=True)
        return Reservation(pad, step, 0.0, scenario.limits(index))

    def reserve(self, index: int) -> Reservation:
        """Plan one flight round the reservations so far, with the first authority that fits."""
        if self.scenario.flights[index].starts_in_target:
            return self._stay_home(index)
        deadline = time_window(self.scenario, index)[1]
        for prepared in self._choices():
            with contextlib.suppress(Refused):
                for alone in prepared.of(index):
                    if slot := self._slot(prepared, index, alone, deadline):
                        authority = alone.vehicle.authority
                        return Reservation(*slot, prepared.tubes.bound(index, authority), authority)
        raise self._no_slot(index)

    def decide_next(self) -> None:
        """Reserve the next flight, or add it to `refused`."""
        index, flights = self.decided, self.scenario.flights
        for soon in range(index, min(index + 1 + self.background.ahead, len(flights))):
            if not flights[soon].starts_in_target:
                self._prepared.prepare(soon)
        try:
            self.traffic.add(self.reserve(index))
        except Refused as cause:
            self.refused.append(cause.record(self.scenario, index))
