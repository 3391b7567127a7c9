"""The kernel that points each drone along the shortest path from wherever it now is."""

import math
from typing import NamedTuple

from planners.baselines.kernels.view import TINY, View, norm
from spp_env.compiled.arrays import Floats, Ints, Rows
from spp_env.compiled.jit import helper, kernel
from spp_env.core.observation import Frame, observed_place
from spp_env.core.records import AT_COS, AT_SIN
from spp_env.navigation.corners import Corners
from spp_env.navigation.field import NOWHERE, TARGET, Disc, Field, best_anchor, place_of, through
from spp_env.navigation.walls import Walls, step_clear

_LOOK_AHEAD = 0.8  # of the distance flown in a reaction time


class RouteTables(NamedTuple):
    """The distance fields of N flights, end to end."""

    frame: Frame
    maps: Ints  # (N,) which walls each is routed among
    margins: Floats  # (N,) metres; zero for a flight with no route, which aims at its target
    goals: Rows[Disc]  # (N,)
    first: Ints  # (N + 1,) where each one's corners start
    corners: Corners
    to_go: Floats
    parents: Ints


@helper
def _rejoin(field: Field, x: float, y: float) -> tuple[int, float, float]:
    """An anchor, and where it is seen from: here, or the way out of an obstacle's margin."""
    walls, margin = field.walls, field.margin
    # A drone pushed into a gap too narrow for its route's margin finds its way out with less.
    for share in (1.0, 0.4, 0.01):
        out_x, out_y, free = step_clear(walls, x, y, 1.001 * share * margin)
        if free and margin > 0:
            narrower = Field(
                walls, share * margin, field.corners, field.to_go, field.parents, field.goal
            )
            anchor = best_anchor(narrower, out_x, out_y, NOWHERE, 0.0, math.inf)
            if anchor != NOWHERE:
                return anchor, out_x, out_y
    return TARGET, x, y


@helper
def _ahead(field: Field, anchor: int, x: float, y: float, left: float) -> tuple[float, float, bool]:
    """The point `left` metres along the path, or the target; and whether it is on the last leg."""
    direct = anchor == TARGET
    while True:
        to_x, to_y = place_of(field, anchor)
        leg = norm(to_x - x, to_y - y)
        if direct or (anchor < 0 and leg <= left):
            return to_x, to_y, direct
        if leg > left:
            return x + (to_x - x) * left / leg, y + (to_y - y) * left / leg, False
        x, y, left, anchor = to_x, to_y, left - leg, field.parents[anchor]


@helper
def _final_turn(view: View, forward: float, left: float, radius: float) -> tuple[float, float]:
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
    observations: Floats,
    flights: Ints,
    tables: RouteTables,
    number: int,
    walls: Walls,
    views: Rows[View],
) -> None:
    """Fill the goal and distance to go of the rows whose flight is routed among these walls."""
    frame, corners, goals = tables.frame, tables.corners, tables.goals
    for m in range(len(views)):
        seen, view, i = observations[m], views[m], flights[m]
        if tables.maps[i] != number:
            continue
        place, a, b = observed_place(frame, seen), tables.first[i], tables.first[i + 1]
        x, y = place.real, place.imag
        field = Field(
            walls,
            tables.margins[i],
            Corners(corners.at[a:b], corners.outward[a:b], corners.spread[a:b]),
            tables.to_go[a:b],
            tables.parents[a:b],
            Disc(goals[i].x, goals[i].y, goals[i].radius),
        )
        anchor, from_x, from_y = _rejoin(field, x, y)
        view.to_go = max(through(field, anchor, from_x, from_y), 0.0)
        look = _LOOK_AHEAD * view.max_speed * view.reaction
        to_x, to_y, direct = _ahead(field, anchor, from_x, from_y, look)
        cos, sin = seen[AT_COS], seen[AT_SIN]
        forward, left = (to_x - x) * cos + (to_y - y) * sin, (to_y - y) * cos - (to_x - x) * sin
        if direct and view.min_speed > 0:
            forward, left = _final_turn(view, forward, left, goals[i].radius)
        distance = norm(forward, left) + TINY
        view.goal_x, view.goal_y = forward / distance, left / distance
