"""Finds a path through the streets that a turning radius allows.

The distance field knows nothing of turning, so its shortest path may take too sharp a junction.
This search follows that field along exact arcs and backs out of what does not work: weighted A*
over poses, of which it tries one in each small bin. Arcs and bins grow with the room round them.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.datatypes.trajectory import Trajectory
from planners.planning.flight.arcs import (
    CLEAR,
    NO_HAZARDS,
    Hazards,
    State,
    Vehicle,
    angle_to_anchor,
    begin,
    fly,
    follow,
    path_to,
)
from spp_env.compiled.arrays import Ints, Rows, new_rows
from spp_env.compiled.jit import helper, kernel
from spp_env.navigation.corners import is_taut, waypoints
from spp_env.navigation.field import (
    NOWHERE,
    TARGET,
    Field,
    furthest_seen,
    onward,
    place_of,
    sees_anchor,
    through,
    to_rim,
)
from spp_env.navigation.geodesic import Geodesic, stations
from spp_env.navigation.heap import Heap, drop_first, new_heap, push
from spp_env.navigation.walls import cells_of, nearest, row_of

_GREED = 1.3  # the weight of the distance to go: a path is at most about this much too long
_ARC = 0.4  # radians that an arc turns at most
_SHORTEST_ARC = 4.0  # clearances: arcs are cut to this, or a wide circle could not thread a street
_LEVELS = 5  # times that an arc may double in length, in open air
_TURN_COST = 0.02  # turning radii a radian, so that of equal paths the straighter wins
_SHARES = (0.0, 1.0, -1.0, 0.4, -0.4)  # of the full turn, tried at top speed
_CHILDREN = len(_SHARES) + 4  # and: aimed at the anchor, slow turns each way, onto a small target
_MOST_POSES = 400_000  # about 300 MB of states, and a few seconds


class Effort(NamedTuple):
    fineness: float  # the usual size of arcs and bins, over that used
    patience: int  # poses tried in a row that get no nearer, before giving up


class FoundPath(NamedTuple):
    """A clear trajectory to the goal or, if there is none, how far the search got."""

    trajectory: Trajectory | None
    furthest: tuple[float, float]


class _Search(NamedTuple):
    cells: Ints  # the cell of the walls' grid that each corner is in, ascending
    states: Rows[State]
    heap: Heap
    tried: Ints  # a hash table of bins; its size is a power of two
    nothing: Hazards
    nobody: Ints


@helper
def _first_from(cells: Ints, cell: int) -> int:
    low, high = 0, len(cells)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if cells[middle] < cell else (low, middle)
    return low


@helper
def _anchor(field: Field, cells: Ints, state: State, reach: float) -> int:
    """The best of a state's inherited anchor and the corners near it, or NOWHERE."""
    x, y, at, grid = state.x, state.y, field.corners.at, field.walls.grid
    anchor, best = NOWHERE, math.inf
    if sees_anchor(field, state.anchor, x, y):
        anchor = furthest_seen(field, state.anchor, x, y)
        best = through(field, anchor, x, y)
    inherited = anchor
    for row in range(row_of(grid, y - reach), row_of(grid, y + reach) + 1):
        first, end = cells_of(grid, row, x - reach, x + reach)
        for c in range(_first_from(cells, first), _first_from(cells, end)):
            dx, dy = x - at[c, 0], y - at[c, 1]
            length = math.sqrt(dx * dx + dy * dy)
            if (
                length + field.to_go[c] < best - 1e-3
                and (anchor == NOWHERE or is_taut(field.corners, c, dx, dy, length))
                and sees_anchor(field, c, x, y)
            ):
                anchor, best = c, length + field.to_go[c]
    return anchor if anchor == inherited else furthest_seen(field, anchor, x, y)


@helper
def _is_new(tried: Ints, state: State, size: float, angle: float, mark: bool) -> bool:
    """Whether no pose was tried in a state's bin, which is `size` metres and `angle` radians."""
    key = np.uint64(int(size * 64))
    for part in (state.x / size, state.y / size, state.heading / angle):
        key = (key ^ np.uint64(math.floor(part))) * np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(29)
    slot, key = np.int64(key >> np.uint64(8)), key | np.uint64(1)
    while tried[slot & (len(tried) - 1)] != 0:
        if tried[slot & (len(tried) - 1)] == key:
            return False
        slot += 1
    if mark:
        tried[slot & (len(tried) - 1)] = key
    return True


@helper
def _onto_goal(field: Field, vehicle: Vehicle, parent: State, child: State) -> bool:
    """Make `child` the one arc that ends on the goal's centre, if the vehicle can fly it."""
    dx, dy = field.goal.x - parent.x, field.goal.y - parent.y
    angle = math.atan2(dy * parent.cos - dx * parent.sin, dx * parent.cos + dy * parent.sin)
    length = math.sqrt(dx * dx + dy * dy) * (angle / math.sin(angle) if angle != 0 else 1.0)
    if not length < 100 * vehicle.max_speed * vehicle.dt:
        return False
    steps = math.ceil(length / (vehicle.max_speed * vehicle.dt))
    speed = max(length / (steps * vehicle.dt), vehicle.min_speed)
    follow(parent, child, speed, 2 * angle * speed / length, steps, vehicle.dt)
    return abs(child.turn) <= vehicle.turn_rate and to_rim(field.goal, child.x, child.y) < 0


@kernel
def _search(field: Field, vehicle: Vehicle, effort: Effort, work: _Search) -> tuple[int, bool]:
    """The state that arrived and True; or the one that got nearest, and False."""
    states, heap, dt, speed = work.states, work.heap, vehicle.dt, vehicle.max_speed
    radius, tightest = speed / vehicle.turn_rate, vehicle.min_speed / vehicle.turn_rate
    metres = min(_ARC * radius, max(_SHORTEST_ARC * vehicle.clearance, _ARC * radius / 3))
    least_steps = max(round(metres / effort.fineness / (speed * dt)), 1)
    metres = least_steps * speed * dt
    bin_size = 0.5 * min(metres, _ARC * radius / effort.fineness)
    bin_angle = min(bin_size / radius, 0.5 * _ARC / effort.fineness)
    size, made = push(heap, 0, 0.0, 0), 1
    nearest_yet, stalled = 0, 0
    while size and stalled < effort.patience and made + _CHILDREN <= len(states):
        s, size = heap.items[0], drop_first(heap, size)
        state = states[s]
        # The arcs from here may be as long as there is room, but are short near both ends.
        room = min(
            min(state.cost, state.to_go) / 4, 2.0 * max(state.steps, least_steps) * speed * dt
        )
        room = nearest(field.walls, state.x, state.y, room + vehicle.clearance)[0]
        level = 0
        while level < _LEVELS and (2 << level) * metres <= room - vehicle.clearance + 1e-6:
            level += 1
        if not _is_new(work.tried, state, bin_size * (1 << level), bin_angle, False):
            continue
        if s:
            parent = states[state.parent]
            outcome = fly(
                field.walls, field.goal, vehicle, work.nothing, work.nobody, parent, state, 0
            )
            if outcome > CLEAR:
                state.steps = outcome
                return s, True
            if outcome < CLEAR:
                continue
            anchor = _anchor(field, work.cells, state, radius + (1 << level) * metres)
            if anchor != NOWHERE:
                state.anchor, state.to_go = anchor, through(field, anchor, state.x, state.y)
            else:  # off the table: the way back is all that is known
                state.to_go = parent.to_go + state.speed * state.steps * dt
        _is_new(work.tried, state, bin_size * (1 << level), bin_angle, True)
        stalled += 1
        if state.to_go < states[nearest_yet].to_go:
            nearest_yet, stalled = s, 0
        steps = least_steps << level
        most = min(vehicle.turn_rate, _ARC / (steps * dt)) if level else vehicle.turn_rate
        off_table = state.to_go - through(field, state.anchor, state.x, state.y)
        for option in range(_CHILDREN):
            child = states[made]
            if option < len(_SHARES):
                follow(state, child, speed, _SHARES[option] * most, steps, dt)
            elif option == len(_SHARES):
                turn = angle_to_anchor(field, vehicle, state) / (steps * dt)
                if abs(turn) >= most:
                    continue
                follow(state, child, speed, turn, steps, dt)
            elif option < _CHILDREN - 1:
                if level or tightest > 0.9 * radius:
                    continue
                follow(state, child, vehicle.min_speed, most * (1 - 2 * (option & 1)), steps, dt)
            elif not (field.goal.radius < 2 * metres and _onto_goal(field, vehicle, state, child)):
                continue
            seconds = child.steps * dt
            child.parent, child.anchor = s, onward(field, state.anchor, child.x, child.y)
            child.cost = state.cost + (speed + _TURN_COST * radius * abs(child.turn)) * seconds
            child.to_go = through(field, child.anchor, child.x, child.y) + off_table
            x, y = place_of(field, child.anchor)
            turning = 0.0
            if (x - child.x) ** 2 + (y - child.y) ** 2 > radius**2 and child.to_go > 0:
                angle = abs(angle_to_anchor(field, vehicle, child))
                turning = radius * (angle - math.sin(angle))
            size = push(heap, size, child.cost + _GREED * (child.to_go + turning), made)
            made += 1
    return nearest_yet, False


def find_path(geodesic: Geodesic, heading: float, vehicle: Vehicle, effort: Effort) -> FoundPath:
    """Search from the geodesic's start. Its corners must be in the order `shortest` gave them."""
    field, grid = geodesic.field, geodesic.field.walls.grid
    cells = grid.places(field.corners.at[field.corners.spread < 1]) @ (1, grid.columns)
    arcs = geodesic.length / (vehicle.max_speed * vehicle.dt)
    poses = min(8 * effort.patience + 8 * math.ceil(arcs), _MOST_POSES)
    states = new_rows(State, poses * _CHILDREN)
    begin(states, (*geodesic.start, heading), geodesic.anchor, geodesic.length)
    tried = np.zeros(1 << (2 * len(states)).bit_length(), np.uint64)
    work = _Search(cells, states, new_heap(len(states)), tried, NO_HAZARDS, np.zeros(0, np.int64))
    last, arrived = _search(field, vehicle, effort, work)
    place = (float(states[last]["x"]), float(states[last]["y"]))
    return FoundPath(path_to(states, last, vehicle) if arrived else None, place)


@kernel
def _pull_taut(field: Field) -> None:
    """Give each of a chain of points the furthest one on that it sees, with all those between."""
    at, anchor = field.corners.at, TARGET
    for c in range(len(at) - 1, -1, -1):
        x, y = at[c, 0], at[c, 1]
        if c + 1 < len(at) and not sees_anchor(field, anchor, x, y):
            anchor = c + 1
        field.parents[c], field.to_go[c] = anchor, max(through(field, anchor, x, y), 0.0)


def along(geodesic: Geodesic, path: Trajectory, spacing: float) -> Geodesic:
    """The distance field of a path: its points, `spacing` apart, pulled taut between walls."""
    points = stations(path.state[:, :2], spacing)
    field = geodesic.field._replace(
        corners=waypoints(points),
        to_go=np.empty(len(points)),
        parents=np.empty(len(points), np.int64),
    )
    _pull_taut(field)
    taut = Geodesic(field, geodesic.start, int(field.parents[0]), float(field.to_go[0]))
    return taut.only(np.arange(0, len(points), 16))
