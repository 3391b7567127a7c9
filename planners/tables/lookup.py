"""The kernel that reads a flight's reach-avoid table at any time and state."""

import math
from typing import NamedTuple

from planners.checking.conflicts import Movers
from planners.planning.flight.arcs import State
from planners.planning.flight.beam_search import Terrain, excess_at, on_lattice
from planners.planning.flight.corridor import ValueTable
from planners.planning.flight.nodes import BAND
from spp_env.compiled.arrays import HEADING, Floats, Rows, X, Y
from spp_env.compiled.jit import helper, kernel
from spp_env.navigation.field import NOWHERE, Field, sees_anchor, through
from spp_env.navigation.walls import nearest

STEP = 3  # the column of a query that follows its state: the time in steps, with any fraction
_SIGHT = 0.9  # of a point's room from the walls: the most that its line of sight has to keep
_LEAST_WEIGHT = 1e-6  # of the nodes round a state, below which none of them counts as solved


class Solved(NamedTuple):
    terrain: Terrain
    table: ValueTable
    movers: Movers
    first_step: int
    pace: float  # cells a step
    clearance: float  # metres


@helper
def _to_go(terrain: Terrain, x: float, y: float, room: float) -> float:
    """Metres, by the best anchor in sight among those of the nodes nearby; else infinity.

    A point with too little `room` from a wall has one too, so that the value crosses zero smoothly.
    """
    walls, margin, corners, to_go, parents, goal = terrain.field
    field = Field(walls, min(margin, _SIGHT * room), corners, to_go, parents, goal)
    lattice = terrain.lattice
    i, j = int((x - lattice.x) / lattice.cell), int((y - lattice.y) / lattice.cell)
    least, before = math.inf, NOWHERE
    for ring in range(2):  # in a narrow street the cell's own corners may all be in walls
        for a in range(max(i - ring, 0), min(i + ring + 2, lattice.nodes.shape[0])):
            for b in range(max(j - ring, 0), min(j + ring + 2, lattice.nodes.shape[1])):
                n = lattice.nodes[a, b]
                if n >= 0 and terrain.anchors[n] != before:
                    before = terrain.anchors[n]
                    metres = through(field, before, x, y)
                    if metres < least and sees_anchor(field, before, x, y):
                        least = metres
        if least < math.inf:
            break
    return least


@helper
def _stored(solved: Solved, step: float, state: State) -> float:
    """In cells, between the two snapshots round this time; BAND where neither was solved."""
    table, left = solved.table, solved.table.last_step - step
    place, excess, weights = left / table.stride, 0.0, 0.0
    for snapshot in range(int(place), min(int(place) + 2, len(table.first))):
        allowed = snapshot * table.stride * solved.pace
        more, weight = excess_at(solved.terrain, table, snapshot, allowed, state)
        share = (1 - abs(place - snapshot)) * (weight > _LEAST_WEIGHT)
        excess, weights = excess + share * more, weights + share
    bound = max(state.to_go / solved.terrain.lattice.cell - left * solved.pace, -BAND)
    if weights == 0:  # nodes deep in the target are not stored, since nothing is left to solve
        return bound if state.to_go <= 0 else BAND
    return bound + max(excess / weights, 0.0)


@helper
def _depth_in_traffic(movers: Movers, step: float, x: float, y: float) -> float:
    depth, states = -math.inf, movers.states
    for m in range(len(movers.radii)):
        at = movers.offsets[m, 0] + step - movers.departures[m]
        if movers.offsets[m, 0] <= at <= movers.offsets[m, 1] - 1:
            low, high, share = math.floor(at), math.ceil(at), at % 1
            dx = states[low, X] + share * (states[high, X] - states[low, X]) - x
            dy = states[low, Y] + share * (states[high, Y] - states[low, Y]) - y
            depth = max(depth, movers.radii[m] - math.sqrt(dx * dx + dy * dy))
    return depth


@kernel
def read(solved: Solved, queries: Floats, scratch: Rows[State], out: Floats) -> None:
    """Fill the (2, n) `out` with each query's value and its distance to go, in metres.

    A cell is as large as a street or a reserved disc, so walls and discs are measured exactly.
    """
    terrain, state, cell = solved.terrain, scratch[0], solved.terrain.lattice.cell
    for n in range(len(queries)):
        x, y, step = queries[n, X], queries[n, Y], queries[n, STEP]
        state.x, state.y, state.heading = x, y, queries[n, HEADING] % math.tau
        value, state.to_go = BAND * cell, math.inf
        if (
            on_lattice(terrain.lattice, x, y)
            and solved.first_step <= step <= solved.table.last_step
        ):
            room = nearest(terrain.field.walls, x, y, solved.clearance + BAND * cell)[0]
            state.to_go = _to_go(terrain, x, y, room) if room > 0 else math.inf
            if state.to_go < math.inf:
                depth = max(solved.clearance - room, _depth_in_traffic(solved.movers, step, x, y))
                value = min(max(_stored(solved, step, state) * cell, depth), value)
        out[0, n], out[1, n] = value, state.to_go
