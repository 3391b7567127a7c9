"""Kernels for the distance to a target round polygons.

`field` is (walls, corners, values, goal): the free space's outline, rows as in `FreeSpace.corners`,
each corner's distance to go, and the target's (x, y, radius). An anchor is the corner a point heads
for first, or TARGET, or NOWHERE.
"""

import math
from typing import Any

from planners.geodesic.walls import sees
from spp_env.compiled.jit import helper, kernel, plain_int

TARGET, NOWHERE = -1, -2


@helper
def _grazes(corners: Any, c: int, dx: float, dy: float, length: float) -> bool:
    """Whether a line through corner c leaves both its edges on one side, as a taut string does."""
    come = corners[c, 2] * dy - corners[c, 3] * dx
    go = corners[c, 4] * dy - corners[c, 5] * dx
    return come * go <= 0 or min(abs(come), abs(go)) < 1e-3 + 1e-6 * length


@helper
def through(field: Any, anchor: int, x: float, y: float) -> float:
    """The distance to go from a point by way of an anchor; negative inside the target."""
    _, corners, values, goal = field
    if anchor == TARGET:
        return math.sqrt((x - goal[0]) ** 2 + (y - goal[1]) ** 2) - goal[2]
    return math.sqrt((x - corners[anchor, 0]) ** 2 + (y - corners[anchor, 1]) ** 2) + values[anchor]


@kernel
def sees_anchor(field: Any, anchor: int, x: float, y: float) -> bool:
    walls, corners, _, goal = field
    if anchor == TARGET:
        distance = math.sqrt((x - goal[0]) ** 2 + (y - goal[1]) ** 2)
        if distance <= goal[2]:
            return True
        share = goal[2] / distance
        to_x, to_y = goal[0] + (x - goal[0]) * share, goal[1] + (y - goal[1]) * share
    else:
        to_x, to_y = corners[anchor, 0], corners[anchor, 1]
    return sees(walls, x, y, to_x, to_y)


@kernel
def best_anchor(field: Any, x: float, y: float, hint: int, at_least: float) -> int:
    """A free point's anchor. `hint` is a likely one; the distance is known to be >= `at_least`."""
    corners, values = field[1], field[2]
    anchor, best = plain_int(NOWHERE), math.inf
    for c in range(TARGET - 1, len(corners)):
        candidate = hint if c < TARGET else c
        if candidate == NOWHERE or (candidate >= 0 and values[candidate] >= best):
            continue
        value = through(field, candidate, x, y)
        if not at_least <= value < best:
            continue
        if candidate >= 0:
            dx, dy = x - corners[candidate, 0], y - corners[candidate, 1]
            if not _grazes(corners, candidate, dx, dy, value - values[candidate]):
                continue
        if sees_anchor(field, candidate, x, y):
            anchor, best = candidate, value
            if anchor == TARGET:
                break
    return anchor


@kernel
def settle(field: Any, parents: Any, to_start: Any, start: Any, slack: float, done: Any) -> None:
    """Give the corners their values and parents, nearest the start's shortest path first.

    Corners that come with the value 0 lie on the target. Only those on a path at most `slack`
    longer than the start's shortest are finished; `done` marks them.
    """
    walls, corners, values, _ = field
    for c in range(len(corners)):
        if values[c] > 0 and sees_anchor(field, parents[c], corners[c, 0], corners[c, 1]):
            values[c] = max(through(field, parents[c], corners[c, 0], corners[c, 1]), 0.0)
    limit = math.inf
    if sees_anchor(field, plain_int(TARGET), start[0], start[1]):
        limit = max(through(field, plain_int(TARGET), start[0], start[1]), 0.0) + slack
    while True:
        c, least = plain_int(-1), limit
        for other in range(len(corners)):
            if values[other] + to_start[other] < least and not done[other]:
                c, least = other, values[other] + to_start[other]
        if c < 0:
            return
        done[c] = True
        x, y = corners[c, 0], corners[c, 1]
        if least + slack < limit and sees_anchor(field, c, start[0], start[1]):
            limit = least + slack
        for other in range(len(corners)):
            dx, dy = corners[other, 0] - x, corners[other, 1] - y
            length = math.sqrt(dx * dx + dy * dy)
            value = values[c] + length
            if (
                value < values[other]
                and value + to_start[other] < limit
                and _grazes(corners, c, dx, dy, length)
                and _grazes(corners, other, dx, dy, length)
                and sees(walls, x, y, corners[other, 0], corners[other, 1])
            ):
                values[other], parents[other] = value, c


@kernel
def locate(field: Any, points: Any, anchors: Any, distances: Any) -> None:
    """Replace each hint in `anchors` with that point's anchor, and fill `distances`."""
    for p in range(len(points)):
        x, y = points[p, 0], points[p, 1]
        anchors[p] = best_anchor(field, x, y, anchors[p], distances[p])
        distances[p] = math.inf if anchors[p] == NOWHERE else through(field, anchors[p], x, y)
