"""Kernels that turn a value table into a trajectory.

Following the gradient of a grid solution misses obstacles smaller than a cell. So the beam search
holds a few states at once, its beam. From each it tries a set of controls to the next snapshot, and
keeps the outcomes of least value among those that an exact test finds clear. Where walls stop them
all, it goes back a little and takes that stretch again with a wider beam.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.planning.flight.arcs import (
    CLEAR,
    IN_TRAFFIC,
    Hazards,
    State,
    Vehicle,
    angle_to_anchor,
    fly,
    follow,
)
from planners.planning.flight.corridor import HEADINGS, ValueTable
from planners.planning.flight.nodes import BAND, Lattice
from planners.solver.march import ACROSS_WALL
from spp_env.compiled.arrays import Floats, Ints, Rows
from spp_env.compiled.jit import helper, kernel
from spp_env.core.dynamics import wrap
from spp_env.navigation.field import (
    NOWHERE,
    TARGET,
    Disc,
    Field,
    furthest_seen,
    onward,
    sees_anchor,
    through,
)
from spp_env.navigation.heap import Heap, drop_first, push

# Shares of the full turn. One more aims at the anchor, and each is tried at up to three speeds.
TURNS = np.array([0.0, 1.0, -1.0, 0.45, -0.45])
CONTROLS = 3 * (len(TURNS) + 1)
WIDEST = 192  # states in a beam
_WIDEN = 4  # times: how much wider each retry of a stretch is, and how much further back it starts
_STRETCH = 3.0  # turning radii: a turn that fails went wrong within about this distance
_HASTE = 0.5  # the weight of the distance to go, which decides where the value is flat
# A little against recent turning, or a path would weave after the ripples of interpolation.
_SMOOTHNESS, _MEMORY = 0.15, 0.8
# Near twins add nothing to a beam, so they go last. They are within this share of an arc's length,
# and this share of its full turn, of a state that is in it.
_TWIN_PLACE, _TWIN_HEADING = 0.15, 0.3
_TWIN_COST = 1e3


class Terrain(NamedTuple):
    """The distance field, and the corridor's nodes that the time-varying one is stored at."""

    field: Field
    lattice: Lattice
    to_go: Floats  # (nodes,) cells
    anchors: Ints  # (nodes,)


class Attempt(NamedTuple):
    departure: int  # steps of the clock
    deadline: int
    beam: int


class Workspace(NamedTuple):
    states: Rows[State]  # the beams, one after another; the first is the start
    layers: Ints  # (snapshots + 2,) where each beam begins in `states`
    children: Rows[State]  # (WIDEST * CONTROLS + 1,)
    heap: Heap  # of the children, by their scores
    compared: Ints  # for each child, the end of the states that it has been compared with
    near: Ints  # (movers,)


@helper
def _anchor(terrain: Terrain, state: State) -> int:
    """The best anchor in sight among a state's inherited one and those of its cell's corners."""
    field, lattice, x, y = terrain.field, terrain.lattice, state.x, state.y
    i, j = int((x - lattice.x) / lattice.cell), int((y - lattice.y) / lattice.cell)
    best, least, before, agreed = NOWHERE, math.inf, NOWHERE, True
    for k in range(4):
        n = lattice.nodes[i + (k & 1), j + (k >> 1)]
        agreed = agreed and n >= 0 and terrain.anchors[n] == state.anchor
    if agreed:
        return state.anchor
    for k in range(5):
        n = lattice.nodes[i + (k & 1), j + (k >> 1 & 1)]
        anchor = state.anchor if k == 0 else terrain.anchors[n] if n >= 0 else before
        if anchor != before and anchor != best:
            value, before = through(field, anchor, x, y), anchor
            if value < least and sees_anchor(field, anchor, x, y):
                best, least = anchor, value
    return state.anchor if best == NOWHERE else furthest_seen(field, best, x, y)


@helper
def _turning_back(goal: Disc, vehicle: Vehicle, state: State) -> float:
    """The metres that turning adds on the way to a nearby target too small for the grid to hold.

    This is the closed form of Dubins's shortest path to a point: turn and then fly straight or, for
    a point inside the turning circle, turn away and then back.
    """
    radius, dx, dy = vehicle.min_speed / vehicle.turn_rate, goal.x - state.x, goal.y - state.y
    straight = math.sqrt(dx * dx + dy * dy)
    if goal.radius >= radius or not goal.radius < straight < 4 * radius:
        return 0.0
    ahead, aside = dx * state.cos + dy * state.sin, abs(dy * state.cos - dx * state.sin)
    to_centre = math.hypot(ahead, aside - radius)
    if to_centre >= radius - 0.8 * goal.radius:
        run = math.sqrt(max(to_centre**2 - radius**2, 0.0))
        angle = math.atan2(ahead, radius - aside) - math.atan2(run, radius)
        return max(radius * (angle if angle > -1e-6 else angle + math.tau) + run - straight, 0.0)
    to_other = math.hypot(ahead, aside + radius)
    back = math.acos(min(max((5 - (to_other / radius) ** 2) / 4, -1.0), 1.0))
    away = math.atan2(ahead, aside + radius) + math.asin(
        min(radius * math.sin(back) / to_other, 1.0)
    )
    return radius * (away + math.tau - back) - straight


@helper
def excess_at(
    terrain: Terrain, table: ValueTable, snapshot: int, allowed: float, state: State
) -> tuple[float, float]:
    """The value's excess over the distance field's exact bound, in cells, on the lattice.

    Also the weight of the nodes that it comes from, which is about 0 if none of them was solved.
    """
    lattice, values, cell = terrain.lattice, table.values, terrain.lattice.cell
    a, b = (state.x - lattice.x) / cell, (state.y - lattice.y) / cell
    i, j, to_go = int(a), int(b), state.to_go / cell
    place = state.heading * (HEADINGS / math.tau) + HEADINGS
    below, excess, weights = int(place), 0.0, 1e-9
    for k in range(4 if snapshot >= 0 else 0):
        n = lattice.nodes[i + (k & 1), j + (k >> 1)]
        if (
            table.first[snapshot] <= n < table.end[snapshot]
            and abs(terrain.to_go[n] - to_go) < ACROSS_WALL
        ):
            low = values[table.at[snapshot] + n, below % HEADINGS]
            high = values[table.at[snapshot] + n, (below + 1) % HEADINGS]
            weight = (a - i if k & 1 else i + 1 - a) * (b - j if k >> 1 else j + 1 - b)
            bound = max(terrain.to_go[n] - allowed, -BAND)
            excess += weight * (low + (high - low) * (place - below) - bound)
            weights += weight
    return excess / weights, weights


@helper
def on_lattice(lattice: Lattice, x: float, y: float) -> bool:
    a, b = (x - lattice.x) / lattice.cell, (y - lattice.y) / lattice.cell
    return 0 <= a < lattice.nodes.shape[0] - 1 and 0 <= b < lattice.nodes.shape[1] - 1


@helper
def _value(terrain: Terrain, vehicle: Vehicle, table: ValueTable, step: int, state: State) -> float:
    """In cells. Only the value's excess over the distance field's exact bound is interpolated."""
    if not on_lattice(terrain.lattice, state.x, state.y):
        return math.inf
    cell = terrain.lattice.cell
    to_go = state.to_go / cell
    allowed = (table.last_step - step) * vehicle.max_speed * vehicle.dt / cell
    excess, _ = excess_at(terrain, table, (table.last_step - step) // table.stride, allowed, state)
    if state.anchor == TARGET:
        turning = _turning_back(terrain.field.goal, vehicle, state)
        excess = max(excess, (1 + _HASTE) * turning / cell)
    return excess + max(to_go - allowed, -BAND) + _HASTE * to_go


@helper
def _nearby(hazards: Hazards, work: Workspace, first: int, end: int, step: int, steps: int) -> int:
    """List in work.near the movers that may come near work.states[first:end] in these steps."""
    states, offsets, departures, radii = hazards.movers
    found = 0
    for m in range(len(departures)):
        now = offsets[m, 0] + step - departures[m]
        if offsets[m, 0] - steps <= now < offsets[m, 1]:
            now = max(now, offsets[m, 0])
            for s in range(first, end):
                own = work.states[s]
                gap = max(abs(states[now, 0] - own.x), abs(states[now, 1] - own.y))
                if gap <= radii[m] + hazards.closing * steps:
                    work.near[found], found = m, found + 1
                    break
    return found


@helper
def _branch(
    terrain: Terrain,
    vehicle: Vehicle,
    table: ValueTable,
    work: Workspace,
    layer: int,
    step: int,
    left: int,
) -> int:
    """Score the outcomes of a beam at the next snapshot, `left` steps before the deadline."""
    field, made, spread = terrain.field, 0, vehicle.max_speed - vehicle.min_speed
    speeds = 1 + (spread > 0.01 * vehicle.max_speed) + (spread > 0.3 * vehicle.max_speed)
    steps, pace = (table.last_step - step - 1) % table.stride + 1, vehicle.max_speed * vehicle.dt
    seconds, cells = steps * vehicle.dt, steps * pace / terrain.lattice.cell
    for s in range(work.layers[layer], work.layers[layer + 1]):
        parent = work.states[s]
        aim = angle_to_anchor(field, vehicle, parent) / seconds
        aim = min(max(aim, -vehicle.turn_rate), vehicle.turn_rate)
        for option in range(speeds * (len(TURNS) + 1)):
            child, pick = work.children[made], option // speeds
            speed = vehicle.max_speed - spread * (option % speeds) / max(speeds - 1, 1)
            turn = TURNS[pick - 1] * vehicle.turn_rate if pick else aim
            follow(parent, child, speed, turn, steps, vehicle.dt)
            child.parent, child.anchor = s, onward(field, parent.anchor, child.x, child.y)
            child.to_go = through(field, child.anchor, child.x, child.y)
            # The last arc may cross the target, so a state past it is not yet too late.
            if child.to_go > max(left - steps, 0) * pace and parent.to_go > table.stride * pace:
                continue
            steering = _SMOOTHNESS * abs(turn) * seconds * cells
            child.cost = _MEMORY * parent.cost + steering + 1e-5 * option
            score = _value(terrain, vehicle, table, step + steps, child) + child.cost
            if score < math.inf:
                work.compared[made] = work.layers[layer + 1]
                made = push(work.heap, made, score, made)
    return made


@helper
def _twins(state: State, others: Rows[State], apart: float, turned: float) -> int:
    """How many of the others are within these metres and radians of a state."""
    found = 0
    for other in others:
        if abs(other.x - state.x) + abs(other.y - state.y) < apart:
            found += abs(wrap(other.heading - state.heading)) < turned
    return found


@kernel
def beam_search(
    terrain: Terrain,
    vehicle: Vehicle,
    table: ValueTable,
    hazards: Hazards,
    attempt: Attempt,
    work: Workspace,
) -> tuple[int, int]:
    """Search from the first state. Returns the state that arrived or -1, and the steps flown."""
    field, states, layers, heap = terrain.field, work.states, work.layers, work.heap
    stretch = math.ceil(_STRETCH / (vehicle.turn_rate * table.stride * vehicle.dt))  # in beams
    first_steps = (table.last_step - attempt.departure - 1) % table.stride + 1
    layers[0], layers[1] = 0, 1
    layer, width, hard_until, in_traffic = 0, attempt.beam, -1, -len(layers)
    while True:
        step = attempt.departure + (first_steps + (layer - 1) * table.stride if layer else 0)
        steps, count = table.stride if layer else first_steps, layers[layer + 1]
        if layer > hard_until:
            width = attempt.beam
        made = 0
        if step < attempt.deadline and count + width <= len(states):
            made = _branch(terrain, vehicle, table, work, layer, step, attempt.deadline - step)
        near = work.near[: _nearby(hazards, work, layers[layer], count, step, steps)]
        apart = _TWIN_PLACE * vehicle.max_speed * steps * vehicle.dt
        turned = _TWIN_HEADING * vehicle.turn_rate * steps * vehicle.dt
        while made and count < layers[layer + 1] + width:
            score, best, made = heap.keys[0], heap.items[0], drop_first(heap, made)
            twins = _twins(work.children[best], states[work.compared[best] : count], apart, turned)
            if twins:
                work.compared[best] = count
                made = push(heap, made, score + twins * _TWIN_COST, best)
                continue
            states[count] = work.children[best]
            child = states[count]
            outcome = fly(
                field.walls, field.goal, vehicle, hazards, near, states[child.parent], child, step
            )
            if outcome == IN_TRAFFIC:
                in_traffic = layer
            if outcome > CLEAR and step + outcome <= attempt.deadline:
                child.steps = outcome
                return count, step + outcome - attempt.departure
            if outcome != CLEAR:
                continue
            child.anchor = _anchor(terrain, child)
            child.to_go = through(field, child.anchor, child.x, child.y)
            count += 1
        if count > layers[layer + 1]:
            layer += 1
            layers[layer + 1] = count
        elif layer - in_traffic <= stretch or _WIDEN * width > WIDEST:
            return -1, step + steps - attempt.departure
        else:
            hard_until = max(hard_until, layer + stretch // 2 + 1)
            layer, width = max(layer - stretch * width // attempt.beam, 0), _WIDEN * width
