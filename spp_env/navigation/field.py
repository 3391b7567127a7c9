"""Kernels that read the distance to a target from any point.

An anchor is where a point heads for first: the number of a corner, or TARGET, or NOWHERE.
"""

import math
from typing import NamedTuple

from spp_env.compiled.arrays import Floats, Ints
from spp_env.compiled.jit import helper, routine
from spp_env.navigation.corners import Corners, is_taut
from spp_env.navigation.walls import Walls, keeps_clear

TARGET, NOWHERE = -1, -2


class Disc(NamedTuple):
    x: float
    y: float
    radius: float


class Field(NamedTuple):
    walls: Walls
    margin: float  # metres that a line of sight keeps from the walls
    corners: Corners
    to_go: Floats  # (corners,) metres to the goal's rim
    parents: Ints  # (corners,) the anchor of each
    goal: Disc


@helper
def to_rim(goal: Disc, x: float, y: float) -> float:
    """Negative inside."""
    return math.sqrt((x - goal.x) ** 2 + (y - goal.y) ** 2) - goal.radius


@helper
def sees_rim(walls: Walls, margin: float, goal: Disc, x: float, y: float) -> bool:
    """Whether the nearest point of a disc is in sight."""
    gap = max(to_rim(goal, x, y), 0.0)
    share = gap / (gap + goal.radius + 1e-300)
    return keeps_clear(walls, x, y, x + (goal.x - x) * share, y + (goal.y - y) * share, margin)


@helper
def through(field: Field, anchor: int, x: float, y: float) -> float:
    """The distance to go from a point by way of an anchor; negative inside the target."""
    if anchor == TARGET:
        return to_rim(field.goal, x, y)
    at = field.corners.at
    return math.sqrt((x - at[anchor, 0]) ** 2 + (y - at[anchor, 1]) ** 2) + field.to_go[anchor]


@helper
def place_of(field: Field, anchor: int) -> tuple[float, float]:
    if anchor == TARGET:
        return field.goal.x, field.goal.y
    return field.corners.at[anchor, 0], field.corners.at[anchor, 1]


@routine
def sees_anchor(field: Field, anchor: int, x: float, y: float) -> bool:
    if anchor == TARGET:
        return sees_rim(field.walls, field.margin, field.goal, x, y)
    at_x, at_y = place_of(field, anchor)  # a corner is among walls, so look from there
    return keeps_clear(field.walls, at_x, at_y, x, y, field.margin)


@helper
def furthest_seen(field: Field, anchor: int, x: float, y: float) -> int:
    """Move an anchor on along its path for as long as the next one is in sight."""
    while anchor >= 0 and sees_anchor(field, field.parents[anchor], x, y):
        anchor = field.parents[anchor]
    return anchor


@helper
def onward(field: Field, anchor: int, x: float, y: float) -> int:
    """Move an anchor on past the corners that a point has left behind. It tests no sight."""
    while anchor >= 0:
        at_x, at_y = place_of(field, anchor)
        next_x, next_y = place_of(field, field.parents[anchor])
        if (x - at_x) * (next_x - at_x) + (y - at_y) * (next_y - at_y) < 0:
            break
        anchor = field.parents[anchor]
    return anchor


@routine
def best_anchor(field: Field, x: float, y: float, hint: int, about: float, within: float) -> int:
    """A free point's anchor, if its distance to go is `about` so far, give or take `within`.

    `hint` is a likely anchor; for NOWHERE, the nearest corner is taken as one.
    """
    at, to_go = field.corners.at, field.to_go
    anchor, at_least, best = NOWHERE, about - within, about + within
    if at_least <= to_rim(field.goal, x, y) and sees_anchor(field, TARGET, x, y):
        return TARGET
    if hint < 0:
        closest = math.inf
        for c in range(len(to_go)):
            square = (x - at[c, 0]) ** 2 + (y - at[c, 1]) ** 2
            if square < closest:
                hint, closest = c, square
    if hint >= 0 and sees_anchor(field, hint, x, y):
        anchor = furthest_seen(field, hint, x, y)
        best = through(field, anchor, x, y)
    for c in range(len(to_go)):
        if to_go[c] < best:
            dx, dy = x - at[c, 0], y - at[c, 1]
            length = math.sqrt(dx * dx + dy * dy)
            if (
                at_least <= length + to_go[c] < best
                and is_taut(field.corners, c, dx, dy, length)
                and sees_anchor(field, c, x, y)
            ):
                anchor, best = c, length + to_go[c]
    return anchor
