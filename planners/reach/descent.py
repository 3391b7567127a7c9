"""Kernels that turn a value table into a trajectory.

Following the gradient of a grid solution misses obstacles smaller than a cell. So the descent holds
a few states at once. From each it tries a set of controls to the next snapshot, and keeps the
outcomes of least value among those that an exact test finds clear.
"""

import math
from typing import Any

import numpy as np

from planners.geodesic.corners import NOWHERE, TARGET, best_anchor, sees_anchor, through
from planners.geodesic.walls import keeps_clear, sees
from planners.reach.fields import BAND
from spp_env.compiled.jit import helper, kernel, plain_int
from spp_env.core.dynamics import arc, wrap
from spp_env.core.segments import distance_to_segment, segment_gap

_FLOATS = "min_speed max_speed turn_rate dt clearance cell pace corner_x corner_y patience"
SETTINGS = np.dtype(
    [(name, "f8") for name in _FLOATS.split()]
    + [(name, "i8") for name in ("departure", "deadline", "last_step", "stride")]
)
STATE = np.dtype(
    [(name, "f8") for name in "x y heading cos sin speed turn effort to_go".split()]  # noqa: SIM905
    + [("anchor", "i8"), ("parent", "i8")]
)
TURNS = np.array([0.0, 1.0, -1.0, 0.45, -0.45, 0.12, -0.12])  # and one that aims at the anchor
CONTROLS = 3 * (len(TURNS) + 1)
_HASTE = 0.5  # the weight of the distance to go, which decides where the value is flat
# A little against recent turning, or a path would weave after the ripples of interpolation.
_SMOOTHNESS, _MEMORY = 0.15, 0.8


@helper
def _anchor(field: Any, lens: Any, i: int, j: int, child: Any, parent: Any) -> int:
    """The anchor of a point in cell (i, j): usually one that the cell's corners have."""
    index, _, clearance, anchors, parents = lens
    n = index[i, j]
    if n >= 0 and clearance[n] > 1.5:
        same = True
        for k in range(1, 4):
            other = index[i + (k & 1), j + (k >> 1)]
            same = same and other >= 0 and anchors[other] == anchors[n]
        if same:
            return anchors[n]
    if not sees(field[0], parent.x, parent.y, child.x, child.y):
        return NOWHERE
    best, least = plain_int(NOWHERE), math.inf
    for k in range(6):
        if k < 2:
            candidate = parents[parent.anchor] if k == 0 and parent.anchor >= 0 else parent.anchor
        else:
            n = index[i + (k & 1), j + (k >> 2)]
            candidate = anchors[n] if n >= 0 else NOWHERE
        if candidate != NOWHERE:
            value = through(field, candidate, child.x, child.y)
            if value < least and sees_anchor(field, candidate, child.x, child.y):
                best, least = candidate, value
    return best if best != NOWHERE else best_anchor(field, child.x, child.y, best, -math.inf)


@helper
def _turning_back(goal: Any, given: Any, state: Any) -> float:
    """The metres that turning adds on the way to a nearby target too small for the grid to hold.

    This is the closed form of Dubins's shortest path to a point: turn and then fly straight or, for
    a point inside the turning circle, turn away and then back.
    """
    radius, dx, dy = given.min_speed / given.turn_rate, goal[0] - state.x, goal[1] - state.y
    straight = math.sqrt(dx * dx + dy * dy)
    if goal[2] >= radius or not goal[2] < straight < 4 * radius:
        return 0.0
    ahead, aside = dx * state.cos + dy * state.sin, abs(dy * state.cos - dx * state.sin)
    to_centre = math.hypot(ahead, aside - radius)
    if to_centre >= radius - 0.8 * goal[2]:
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
def _score(
    field: Any, lens: Any, table: Any, given: Any, step: int, child: Any, parent: Any
) -> float:
    """The value at a state. Only its excess over the exact static bound is interpolated."""
    index, to_go = lens[0], lens[1]
    values, at, first, end = table
    a, b = (child.x - given.corner_x) / given.cell, (child.y - given.corner_y) / given.cell
    if not (0 <= a < index.shape[0] - 1 and 0 <= b < index.shape[1] - 1):
        return math.inf
    i, j = int(a), int(b)
    child.anchor = _anchor(field, lens, i, j, child, parent)
    if child.anchor == NOWHERE:
        return math.inf
    child.to_go = through(field, child.anchor, child.x, child.y) / given.cell
    # The chord of the last arc may cross the target, so a state past it is not yet too late.
    if (
        child.to_go > max(given.deadline - step, 0) * given.pace
        and parent.to_go > given.stride * given.pace
    ):
        return math.inf
    allowed, snapshot = (
        (given.last_step - step) * given.pace,
        (given.last_step - step) // given.stride,
    )
    place = child.heading * (values.shape[1] / math.tau) + values.shape[1]
    below, excess, weights = int(place), 0.0, 1e-9
    for k in range(4 if snapshot >= 0 else 0):
        n = index[i + (k & 1), j + (k >> 1)]
        if first[snapshot] <= n < end[snapshot] and abs(to_go[n] - child.to_go) < 1.6:
            low = values[at[snapshot] + n, below % values.shape[1]]
            high = values[at[snapshot] + n, (below + 1) % values.shape[1]]
            weight = (a - i if k & 1 else i + 1 - a) * (b - j if k >> 1 else j + 1 - b)
            excess += weight * (
                low + (high - low) * (place - below) - max(to_go[n] - allowed, -BAND)
            )
            weights += weight
    excess *= given.patience / weights
    if child.anchor == TARGET:
        excess = max(excess, (1 + _HASTE) * _turning_back(field[3], given, child) / given.cell)
    return excess + max(child.to_go - allowed, -BAND) + _HASTE * child.to_go


@helper
def _in_zone(
    zones: Any, z: int, x: float, y: float, to_x: float, to_y: float, margin: float
) -> bool:
    rows, edges = zones
    inside = False
    for e in range(rows[z, 2], rows[z, 3]):
        ax, ay, bx, by = edges[e, 0] - x, edges[e, 1] - y, edges[e, 2] - x, edges[e, 3] - y
        if segment_gap(to_x - x, to_y - y, ax, ay, bx, by) <= margin + edges[e, 4]:
            return True
        if (ay > 0) != (by > 0) and (ax * by - ay * bx > 0) == (by > ay):
            inside = not inside
    return inside


@kernel
def _fly(world: Any, given: Any, near: Any, parent: Any, child: Any, step: int, steps: int) -> int:
    """Test an arc exactly. -1: not clear; 0: clear; k > 0: in the target after k clear steps."""
    walls, zones, movers, goal = world
    states, offsets, departures, radii = movers
    x, y, cos, sin = parent.x, parent.y, parent.cos, parent.sin
    for k in range(step, step + steps):
        dx, dy, cos, sin = arc(cos, sin, child.speed, child.turn, given.dt)
        if not keeps_clear(walls, x, y, x + dx, y + dy, given.clearance):
            return -1
        for z in range(len(zones[0])):
            active = zones[0][z, 0] <= k + 1 and k <= zones[0][z, 1]
            if active and _in_zone(zones, z, x, y, x + dx, y + dy, given.clearance):
                return -1
        for m in near:
            now = offsets[m, 0] + k - departures[m]
            if offsets[m, 0] - 1 <= now < offsets[m, 1]:
                # A flight that starts or ends in this step is present at one end of it only.
                begin, end = max(now, offsets[m, 0]), min(now + 1, offsets[m, 1] - 1)
                gap = distance_to_segment(
                    states[begin, 0] - x - dx * (begin - now),
                    states[begin, 1] - y - dy * (begin - now),
                    states[end, 0] - x - dx * (end - now),
                    states[end, 1] - y - dy * (end - now),
                )
                if gap <= radii[m]:
                    return -1
        x, y = x + dx, y + dy
        if (x - goal[0]) ** 2 + (y - goal[1]) ** 2 <= goal[2] ** 2:
            return k + 1 - step if k < given.deadline else -1
    return 0


@helper
def _aim(field: Any, given: Any, state: Any, seconds: float) -> float:
    """The turn rate that points a state at its anchor, passing a corner with a little to spare."""
    corners, x, y = field[1], field[3][0], field[3][1]
    if state.anchor != TARGET:
        spare = 0.08 * given.clearance + 0.05
        x = corners[state.anchor, 0] + spare * corners[state.anchor, 6]
        y = corners[state.anchor, 1] + spare * corners[state.anchor, 7]
    angle = wrap(math.atan2(y - state.y, x - state.x) - state.heading)
    return min(max(angle / seconds, -given.turn_rate), given.turn_rate)


@helper
def _nearby(
    movers: Any, beam: Any, count: int, step: int, steps: int, reach: float, near: Any
) -> int:
    states, offsets, departures, radii = movers
    found = 0
    for m in range(len(departures)):
        now = offsets[m, 0] + step - departures[m]
        if offsets[m, 0] - steps <= now < offsets[m, 1]:
            now = max(now, offsets[m, 0])
            for b in range(count):
                gap = max(abs(states[now, 0] - beam[b].x), abs(states[now, 1] - beam[b].y))
                if gap <= radii[m] + reach:
                    near[found], found = m, found + 1
                    break
    return found


@kernel
def descend(
    field: Any, lens: Any, table: Any, world: Any, settings: Any, closing: float, scratch: Any
) -> tuple[int, int, int]:
    """Descend from beams[0, 0]. Returns (layers made, the index that arrived or -1, its step).

    `scratch` is (beams, children, scores, near). A state's `parent` is in the layer before.
    `closing` bounds how many metres a step this flight and any other can close by.
    """
    beams, children, scores, near = scratch
    given, width = settings[0], beams.shape[1]
    step, count, spread = given.departure, 1, given.max_speed - given.min_speed
    speeds = 1 + (spread > 0.01 * given.max_speed) + (spread > 0.3 * given.max_speed)
    for layer in range(1, len(beams)):
        steps = (given.last_step - step - 1) % given.stride + 1
        seconds, made, beam = steps * given.dt, 0, beams[layer - 1]
        for b in range(count):
            parent, aim = beam[b], _aim(field, given, beam[b], seconds)
            for option in range(speeds * (len(TURNS) + 1)):
                child, pick = children[made], option // speeds
                child.speed = given.max_speed - spread * (option % speeds) / max(speeds - 1, 1)
                child.turn = TURNS[pick - 1] * given.turn_rate if pick else aim
                dx, dy, child.cos, child.sin = arc(
                    parent.cos, parent.sin, child.speed, child.turn, seconds
                )
                child.x, child.y, child.parent = parent.x + dx, parent.y + dy, b
                child.heading = wrap(parent.heading + child.turn * seconds)
                steering = _SMOOTHNESS * abs(child.turn) * seconds * steps * given.pace
                child.effort = _MEMORY * parent.effort + steering + 1e-5 * option
                value = _score(field, lens, table, given, step + steps, child, parent)
                scores[made] = value + child.effort
                made += scores[made] < math.inf
        others = near[: _nearby(world[2], beam, count, step, steps, closing * steps, near)]
        apart, turned = 0.15 * given.max_speed * seconds, 0.3 * given.turn_rate * seconds
        count, kept = 0, beams[layer]
        while count < width:
            best = 0
            for c in range(1, made):
                if scores[c] < scores[best]:
                    best = c
            if made == 0 or scores[best] == math.inf:
                break
            child, scores[best] = children[best], math.inf
            outcome = _fly(world, given, others, beam[child.parent], child, step, steps)
            if outcome < 0:
                continue
            kept[count] = child
            if outcome > 0:
                return layer, count, step + outcome
            count += 1
            for c in range(made):  # near twins add nothing to the beam
                other = children[c]
                twin = abs(other.x - child.x) + abs(other.y - child.y) < apart
                if twin and abs(wrap(other.heading - child.heading)) < turned:
                    scores[c] += 1e3
        step += steps
        if count == 0 or step >= given.deadline:
            return layer, -1, step
    return len(beams), -1, step


@kernel
def integrate(control: Any, dt: float, state: Any) -> None:
    """Fill state[1:] from state[0] and the controls."""
    for k in range(len(state) - 1):
        heading = state[k, 2]
        dx, dy, _, _ = arc(math.cos(heading), math.sin(heading), control[k, 0], control[k, 1], dt)
        state[k + 1, 0], state[k + 1, 1] = state[k, 0] + dx, state[k, 1] + dy
        state[k + 1, 2] = wrap(heading + control[k, 1] * dt)
