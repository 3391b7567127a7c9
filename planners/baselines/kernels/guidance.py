"""The kernel that points each drone along the shortest path from wherever it now is."""

import math
from typing import Any

import numpy as np

from planners.baselines.kernels.view import TINY, norm
from planners.geodesic.corners import NOWHERE, TARGET, best_anchor, through
from planners.geodesic.walls import nearest
from spp_env.compiled.jit import helper, kernel, plain_int
from spp_env.core.records import AT_POSE

_LOOK_AHEAD = 0.8  # of the distance flown in a reaction time


@helper
def _rejoin(field: Any, x: float, y: float, clearance: float) -> tuple[int, float, float]:
    """An anchor, and where it is seen from: here, or the way out of an obstacle's margin."""
    anchor = plain_int(NOWHERE)
    for attempt in range(2):
        anchor = best_anchor(field, x, y, plain_int(NOWHERE), -math.inf)
        if anchor != NOWHERE or attempt == 1:
            break
        distance, to_x, to_y = nearest(field[0], x, y, 4 * clearance)
        beyond = 1 + 0.01 * clearance / (distance + TINY)
        x, y = x + beyond * to_x, y + beyond * to_y
    return max(anchor, TARGET), x, y


@helper
def _ahead(
    field: Any, parents: Any, anchor: int, x: float, y: float, left: float
) -> tuple[float, float, bool]:
    """The point `left` metres along the path, or the target; and whether it is on the last leg."""
    corners, goal = field[1], field[3]
    direct = anchor == TARGET
    while True:
        to_x, to_y = (goal[0], goal[1]) if anchor < 0 else (corners[anchor, 0], corners[anchor, 1])
        leg = norm(to_x - x, to_y - y)
        if direct or (anchor < 0 and leg <= left):
            return to_x, to_y, direct
        if leg > left:
            return x + (to_x - x) * left / leg, y + (to_y - y) * left / leg, False
        x, y, left, anchor = to_x, to_y, left - leg, parents[anchor]


@helper
def _final_turn(view: Any, forward: float, left: float, radius: float) -> tuple[float, float]:
    """Where to aim so that a drone which cannot slow down does not orbit its target."""
    circle = view.max_speed / view.turn_rate  # the widest, so that any speed will do
    if norm(forward, abs(left) - circle) < circle - 0.5 * radius:
        return 1.0, 0.0  # it is inside the turning circle: fly on and come back
    # Steering in proportion to the bearing turns too little near the end, so ask for twice the
    # rate of the arc through the target.
    arc_rate = 2 * view.max_speed * abs(left) / (forward * forward + left * left + TINY)
    angle = max(abs(math.atan2(left, forward)), min(2 * arc_rate * view.reaction, 0.5 * math.pi))
    return math.cos(angle), math.copysign(math.sin(angle), left)


@kernel
def guide(
    observations: Any,
    flights: Any,
    tables: Any,
    space: int,
    walls: Any,
    clearance: float,
    views: Any,
) -> None:
    """Fill the goal and distance to go of the rows whose flight is routed through this space.

    A clearance of zero stands for no route: those rows aim at their targets.
    """
    frame, spaces, goals, starts, corners, values, parents = tables
    for m in range(len(views)):
        seen, view, i = observations[m], views[m], flights[m]
        if spaces[i] != space:
            continue
        x = frame[0] + (np.float64(seen[AT_POSE]) + 1) * frame[2]
        y = frame[1] + (np.float64(seen[AT_POSE + 1]) + 1) * frame[3]
        first, end = starts[i], starts[i + 1]
        field = (walls, corners[first:end], values[first:end], goals[i])
        anchor, from_x, from_y = plain_int(TARGET), x, y
        if clearance > 0:
            anchor, from_x, from_y = _rejoin(field, x, y, clearance)
        view.to_go = max(through(field, anchor, from_x, from_y), 0.0)
        look = _LOOK_AHEAD * view.max_speed * view.reaction
        to_x, to_y, direct = _ahead(field, parents[first:end], anchor, from_x, from_y, look)
        cos, sin = seen[AT_POSE + 2], seen[AT_POSE + 3]
        forward, left = (to_x - x) * cos + (to_y - y) * sin, (to_y - y) * cos - (to_x - x) * sin
        if direct and view.min_speed > 0:
            forward, left = _final_turn(view, forward, left, goals[i, 2])
        distance = norm(forward, left) + TINY
        view.goal_x, view.goal_y = forward / distance, left / distance
