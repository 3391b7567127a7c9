"""A flight alone on the map: the corridor along its route, and its quickest trajectory."""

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
    beam_search,
)
from planners.planning.flight.corridor import Corridor, ValueTable
from planners.planning.flight.route import WIDTH, Route
from planners.planning.tubes import Tubes
from planners.solver.interface import Backend
from spp_env.compiled.arrays import new_rows
from spp_env.navigation.heap import new_heap

BEAM = 8  # states that a beam search holds, where nothing is in its way
# A flight of more than _LONG cells is solved alone in a narrower corridor, of _NARROW cells either
# side. It needs the whole width only to pass traffic, which most flights in a city never meet.
_LONG, _NARROW = 64, 2
DELAY = 4.0  # cells: how much longer a flight is usually allowed among traffic than alone
_OVERRUN = 2.0  # cells: how much longer than its path the traffic-free table allows
_FEASIBLE = 0.05  # cells above its least value at which the start counts as in the set


class BeamResult(NamedTuple):
    trajectory: Trajectory | None
    steps: int  # how far it got


class TrafficFree:
    """Everything about a flight that does not depend on time or traffic."""

    def __init__(self, backend: Backend, map_: Map, tubes: Tubes, index: int, route: Route) -> None:
        vehicle, path, geodesic, cell = route
        self.vehicle, self.start = vehicle, tuple(path.state[0].tolist())
        # The table steers the reference in `airspace`, and the flown path is judged in `exact`.
        self.airspace = map_.airspace(vehicle.clearance, tubes.inertia.steps)
        self.exact = map_.airspace(tubes.margin(index, vehicle.authority), 0)
        flight, goal = tubes.scenario.flights[index], tubes.goal(index, vehicle.authority)
        self.landing = functools.partial(tubes.inertia.landing, flight=flight, goal=goal)
        points = np.ascontiguousarray(path.state[:, :2])
        self.geodesic, self._backend, self._cell = geodesic, backend, cell
        self.pace = vehicle.max_speed * vehicle.dt / cell  # cells a step
        self._corridor = functools.partial(
            Corridor, geodesic, points, vehicle.authority, vehicle.dt, cell
        )
        corridor = (
            self._corridor(_NARROW * cell) if geodesic.length > _LONG * cell else self.corridor
        )

        # Solve with no traffic, and search from the latest departure that the table allows.
        least = math.floor(max(corridor.to_go[corridor.start_node], 0) / corridor.pace)
        most = max(path.steps, least) + math.ceil(_OVERRUN / corridor.pace)
        table = corridor.solve(backend, -most, 0)
        steps = np.arange(-max(least, 1), -most - 1, -1)
        values = corridor.at_start(table, self.start[2], steps)
        # The start's value, in cells, at which the flight is just feasible.
        self.threshold = max(0.0, float(values.min()) + _FEASIBLE)
        departure = int(steps[np.argmax(values <= self.threshold)])
        found = self.beam_search(corridor, table, departure, departure + most, BEAM).trajectory
        best = found if found is not None and found.steps <= path.steps else path
        self.trajectory = self.landing(best)

    @functools.cached_property
    def corridor(self) -> Corridor:
        """The corridor in which the flight is solved among traffic."""
        return self._corridor(WIDTH * self._cell)

    @functools.cached_property
    def free_table(self) -> ValueTable:
        """The traffic-free table on that corridor. It ends at step 0, with the usual delay."""
        longest = self.trajectory.steps + math.ceil(DELAY / self.pace)
        return self.corridor.solve(self._backend, -longest, 0)

    def beam_search(
        self,
        corridor: Corridor,
        table: ValueTable,
        departure: int,
        deadline: int,
        beam: int,
        hazards: Hazards = NO_HAZARDS,
    ) -> BeamResult:
        """Follow the table from the start at step `departure`, to arrive by step `deadline`."""
        layers, room = (deadline - departure) // table.stride + 5, WIDEST * CONTROLS + 1
        states, geodesic = new_rows(State, layers * WIDEST), corridor.geodesic
        begin(states, self.start, geodesic.anchor, geodesic.length)
        near = np.empty(len(hazards.movers.radii), np.int64)
        begins, compared = np.empty(layers, np.int64), np.empty(room, np.int64)
        work = Workspace(states, begins, new_rows(State, room), new_heap(room), compared, near)
        terrain = Terrain(geodesic.field, corridor.lattice, corridor.to_go, corridor.anchors)
        attempt = Attempt(departure, deadline, min(beam, WIDEST))
        last, flown = beam_search(terrain, self.vehicle, table, hazards, attempt, work)
        return BeamResult(path_to(states, last, self.vehicle) if last >= 0 else None, flown)
