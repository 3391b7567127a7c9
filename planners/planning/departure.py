"""A flight among traffic: its latest safe departure, and the trajectory that goes with it."""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.datatypes.trajectory import Trajectory
from planners.planning.airspace import Airspace
from planners.planning.flight.arcs import Hazards
from planners.planning.flight.corridor import TooLarge
from planners.planning.flight.traffic_free import BEAM, DELAY, TrafficFree
from planners.planning.scans import close_pad, first_clear
from planners.planning.traffic import Traffic
from planners.solver.interface import Backend
from spp_env.compiled.arrays import Ints


class _Window(NamedTuple):
    """Departure times that share one table. Times are in cells flown at top speed."""

    length: int
    delay: float  # how much longer than its traffic-free trajectory the flight may take
    beam: int


# Latest first. Most flights leave in the first, so it is the cheapest; the manual has the rest.
_WINDOWS = (_Window(3, DELAY, BEAM), _Window(8, 6.0, BEAM), *[_Window(20, 10.0, 2 * BEAM)] * 2)
# For a flight that queues at its pad, and whose traffic-free trajectory is clear as soon as the pad
# is. No table could send it later, so none is solved. It spends its spare time on keeping away from
# the traffic.
_QUEUED = _Window(0, DELAY, BEAM)
# Before a flight is refused, the search goes further back, which a busy city's streets need for one
# flight in 400. Then it takes the latest times again, with more room.
_FURTHER_BACK = _WINDOWS[-1:] * 11
_LAST_RESORT = _Window(24, 30.0, 8 * BEAM)
_TOLERANCE = 0.4  # cells: a start this far outside the computed set is still worth a beam search
_OVERRUN = 3.0  # cells: a beam search may arrive this long after the table's end, if it is on time
# A beam search that fails within this many cells of the pad costs nothing. After a longer one, the
# next departure tried is this many times further back, since its neighbours would fail alike.
_NEAR_PAD, _BACK_OFF = 3.0, 3
_BATCH = 512  # departures scanned at once, so that work follows the wait and not the day's traffic


class Slot(NamedTuple):
    trajectory: Trajectory
    departure: int


def clear_departure(
    airspace: Airspace,
    traffic: Traffic,
    trajectory: Trajectory,
    first: int,
    last: int,
    latest: bool = True,
) -> int | None:
    """The latest (or earliest) step in [first, last] at which this very trajectory is clear."""
    if last < first:
        return None
    allowed = np.ones(last - first + 1, bool)
    airspace.close_zones(trajectory.flown, first, allowed)
    steps = first + np.flatnonzero(allowed)
    steps = steps[::-1].copy() if latest else steps
    speeds = traffic.top_speed + trajectory.control[:, 0].max()
    closing = speeds * airspace.scenario.world.dt + 1e-9
    for at in range(0, len(steps), _BATCH):
        batch = steps[at : at + _BATCH]
        movers = traffic.movers(
            batch.min(), batch.max() + trajectory.steps, trajectory.flown, airspace
        )
        if (found := first_clear(trajectory.flown, batch, movers, closing)) >= 0:
            return int(batch[found])
    return None


class _Search:
    def __init__(
        self, backend: Backend, alone: TrafficFree, traffic: Traffic, deadline: int
    ) -> None:
        self.backend, self.alone, self.traffic, self.deadline = backend, alone, traffic, deadline
        self.airspace = alone.airspace
        self.closing = (traffic.top_speed + alone.vehicle.max_speed) * alone.vehicle.dt

    def open_steps(self, first: int, last: int) -> Ints:
        """The steps, latest first, at which leaving is not ruled out by what is over the pad."""
        vehicle, start = self.alone.vehicle, np.array([self.alone.start])
        allowed = np.ones(last - first + 1, bool)
        movers = self.traffic.movers(first, self.deadline, start, self.alone.exact)
        close_pad(start[0], vehicle.max_speed * vehicle.dt, movers, self.closing, first, allowed)
        self.alone.exact.close_zones(start, first, allowed)
        return first + np.flatnonzero(allowed)[::-1]

    def _as_flown(self, reference: Trajectory, step: int) -> Slot | None:
        """The beam search has tested the reference. With inertia, another path has to be clear."""
        path = self.alone.landing(reference)
        if path is reference:
            return Slot(path, step)
        last = min(step, self.deadline - path.steps)
        clear = clear_departure(self.alone.exact, self.traffic, path, step, last)
        return None if clear is None else Slot(path, clear)

    def _search_window(self, steps: Ints, window: _Window) -> Slot | None:
        """Solve for these departures (latest first), and search from the latest that works."""
        alone, corridor, first = self.alone, self.alone.corridor, int(steps[-1])
        longest = alone.trajectory.steps + math.ceil(window.delay / corridor.pace)
        due = max(self.deadline - self.airspace.lead, int(steps[0]) + 1)  # of the reference
        last = min(due, int(steps[0]) + longest)
        limit = min(due, last + math.ceil(_OVERRUN / corridor.pace))
        movers = self.traffic.movers(first, limit, corridor.points, self.airspace)
        zones = self.airspace.zones_during(first, limit, corridor.points)
        in_force = [self.airspace.zones[z] for z in zones]
        if window is _QUEUED:
            table = corridor.overlay(alone.free_table, last, movers, in_force)
        else:
            table = corridor.solve(self.backend, first, last, movers, in_force)
        steps = steps[
            corridor.at_start(table, alone.start[2], steps) <= alone.threshold + _TOLERANCE
        ]
        hazards = Hazards(movers, self.airspace.zone_arrays(zones), self.closing)
        back, before = 1, math.inf
        for step in steps.tolist():
            if step <= before:
                trajectory, flown = alone.beam_search(
                    corridor, table, step, limit, window.beam, hazards
                )
                if trajectory is not None and (slot := self._as_flown(trajectory, step)):
                    return slot
                if flown * corridor.pace > _NEAR_PAD:
                    before, back = step - back, _BACK_OFF * back
        return None

    def first_slot(self, steps: Ints, windows: Sequence[_Window]) -> Slot | None:
        """Go back through these departures (latest first), a window at a time."""
        with contextlib.suppress(TooLarge):
            for window in windows:
                if not len(steps):
                    break
                taken = np.count_nonzero(steps >= steps[0] - window.length / self.alone.pace)
                if slot := self._search_window(steps[:taken], window):
                    return slot
                steps = steps[taken:]
        return None


def latest_slot(
    backend: Backend,
    alone: TrafficFree,
    traffic: Traffic,
    ready: int,
    deadline: int,
    thorough: bool = True,
) -> Slot | None:
    """The latest departure found in [ready, deadline]. `thorough`: try longer before giving up."""
    latest = deadline - alone.trajectory.steps
    if latest < ready:
        return None
    # The traffic-free trajectory, sent early enough to be clear, is the answer for an undisturbed
    # flight. For any other it is the fallback, and it bounds how far back the time-varying tables
    # need to look.
    fallback = clear_departure(alone.exact, traffic, alone.trajectory, ready, latest)
    if fallback == latest:
        return Slot(alone.trajectory, latest)
    search = _Search(backend, alone, traffic, deadline)
    steps = search.open_steps(ready if fallback is None else fallback, latest)
    last_chance = fallback is None and thorough
    windows = _WINDOWS + _FURTHER_BACK if last_chance else _WINDOWS
    slot = search.first_slot(steps, [_QUEUED] if steps.tolist() == [fallback] else windows)
    if slot is None and last_chance:
        slot = search.first_slot(steps, [_LAST_RESORT])
    if slot is None:
        return None if fallback is None else Slot(alone.trajectory, fallback)
    # A trajectory with time to spare may also suit a later departure.
    latest = deadline - slot.trajectory.steps
    later = clear_departure(alone.exact, traffic, slot.trajectory, slot.departure + 1, latest)
    return slot if later is None else Slot(slot.trajectory, later)
