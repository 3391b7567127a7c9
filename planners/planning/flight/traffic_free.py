"""A flight alone on the map: the lens along its course, and its quickest trajectory."""

import functools
import math
from typing import NamedTuple

import numpy as np

from planners.datatypes.trajectory import Trajectory
from planners.planning.airspace import Map
from planners.planning.flight.arcs import NO_HAZARDS, Hazards, State, begin, path_to
from planners.planning.flight.beam_search import (
    CONTROLS,
    WIDEST,
    Attempt,
    Terrain,
    Workspace,
    descend,
)
from planners.planning.flight.corridor import Lens, ValueTable
from planners.planning.flight.route import WIDTH, Course
from planners.planning.tubes import Tubes
from planners.solver.interface import Backend
from spp_env.compiled.arrays import new_rows
from spp_env.navigation.heap import new_heap

BEAM = 8  # states that a descent holds, where nothing is in its way
# A flight of more than _LONG cells is solved alone in a narrower lens, of _NARROW cells either
# side. It needs the whole width only to pass traffic, which most flights in a city never meet.
_LONG, _NARROW = 64, 2
DELAY = 4.0  # cells: how much longer than its solo a flight is usually allowed, among traffic
_OVERRUN = 2.0  # cells: how much longer than its way the solo is given
_FEASIBLE = 0.05  # cells above its least value at which the start counts as in the set


class Descent(NamedTuple):
    trajectory: Trajectory | None
    steps: int  # how far it got


class Solo:
    """Everything about a flight that does not depend on time or traffic."""

    def __init__(
        self, backend: Backend, map_: Map, tubes: Tubes, index: int, course: Course
    ) -> None:
        vehicle, way, geodesic, cell = course
        self.vehicle, self.start = vehicle, tuple(way.state[0].tolist())
        # The table steers the reference in `airspace`, and the flown path is judged in `exact`.
        self.airspace = map_.airspace(vehicle.clearance, tubes.inertia.steps)
        self.exact = map_.airspace(tubes.margin(index, vehicle.authority), 0)
        flight, goal = tubes.scenario.flights[index], tubes.goal(index, vehicle.authority)
        self.landing = functools.partial(tubes.inertia.landing, flight=flight, goal=goal)
        points = np.ascontiguousarray(way.state[:, :2])
        self.geodesic, self._backend, self._cell = geodesic, backend, cell
        self.pace = vehicle.max_speed * vehicle.dt / cell  # cells a step
        self._lens = functools.partial(Lens, geodesic, points, vehicle.authority, vehicle.dt, cell)
        lens = self._lens(_NARROW * cell) if geodesic.length > _LONG * cell else self.lens

        # Solve with no traffic, and descend from the latest departure that the table allows.
        least = math.floor(max(lens.to_go[lens.start_node], 0) / lens.pace)
        most = max(way.steps, least) + math.ceil(_OVERRUN / lens.pace)
        table = lens.solve(backend, -most, 0)
        steps = np.arange(-max(least, 1), -most - 1, -1)
        values = lens.at_start(table, self.start[2], steps)
        # The start's value, in cells, at which the flight is just feasible.
        self.threshold = max(0.0, float(values.min()) + _FEASIBLE)
        departure = int(steps[np.argmax(values <= self.threshold)])
        found = self.descend(lens, table, departure, departure + most, BEAM).trajectory
        best = found if found is not None and found.steps <= way.steps else way
        self.trajectory = self.landing(best)

    @functools.cached_property
    def lens(self) -> Lens:
        """The lens in which the flight is solved among traffic."""
        return self._lens(WIDTH * self._cell)

    @functools.cached_property
    def free_table(self) -> ValueTable:
        """The traffic-free table on that lens, which ends at step 0 and allows the usual delay."""
        longest = self.trajectory.steps + math.ceil(DELAY / self.pace)
        return self.lens.solve(self._backend, -longest, 0)

    def descend(
        self,
        lens: Lens,
        table: ValueTable,
        departure: int,
        deadline: int,
        beam: int,
        hazards: Hazards = NO_HAZARDS,
    ) -> Descent:
        """Follow the table from the start at step `departure`, to arrive by step `deadline`."""
        layers, room = (deadline - departure) // table.stride + 5, WIDEST * CONTROLS + 1
        states, geodesic = new_rows(State, layers * WIDEST), lens.geodesic
        begin(states, self.start, geodesic.anchor, geodesic.length)
        near = np.empty(len(hazards.movers.radii), np.int64)
        begins, compared = np.empty(layers, np.int64), np.empty(room, np.int64)
        work = Workspace(states, begins, new_rows(State, room), new_heap(room), compared, near)
        terrain = Terrain(geodesic.field, lens.lattice, lens.to_go, lens.anchors)
        attempt = Attempt(departure, deadline, min(beam, WIDEST))
        last, flown = descend(terrain, self.vehicle, table, hazards, attempt, work)
        return Descent(path_to(states, last, self.vehicle) if last >= 0 else None, flown)
