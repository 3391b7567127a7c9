"""Optimal reciprocal collision avoidance (van den Berg, Guy, Lin and Manocha, 2011)."""

import math
from typing import Annotated, Protocol

from planners.baselines.kernels.halfplanes import HalfPlane, nearest_allowed, put
from planners.baselines.kernels.view import (
    TINY,
    Neighbour,
    Velocity,
    View,
    neighbour,
    neighbour_count,
    norm,
    own_velocity,
    ray,
    rotated,
    turn_toward,
    write_action,
)
from spp_env.compiled.arrays import Floats, Rows
from spp_env.compiled.jit import kernel
from spp_env.core.records import RAYS


class OrcaTuning(Protocol):
    """Each parameter, with the least and the most that it may be."""

    horizon: Annotated[float, (0.3, 16)]  # reaction times for which drones keep apart
    escape: Annotated[float, (0.1, 6)]  # reaction times in which those too near must part
    share: Annotated[float, (0.5, 1)]  # of the avoiding that this drone does
    margin: Annotated[float, (0, 3)]  # kept beyond the separation, in reaches
    wind_margin: Annotated[float, (0, 8)]  # extra margin for the wind, in drifts
    wall_horizon: Annotated[float, (0.2, 6)]  # as `horizon`, for walls
    wall_margin: Annotated[float, (0, 1.5)]  # kept from walls, in reaches
    wall_wind_margin: Annotated[float, (0, 5)]  # extra margin from walls, in drifts
    sector: Annotated[float, (0.1, 1.57)]  # radians either side of the nose to choose within
    keep_right: Annotated[float, (0, 1.5)]  # radians of veer when blocked
    turn_gain: Annotated[float, (0.2, 5)]  # from the heading error to the turn rate


@kernel
def reciprocal_plane(
    own: Velocity, other: Neighbour, radius: float, horizon: float, escape: float, share: float
) -> tuple[float, float, float]:
    """The half-plane of velocities that take `share` of the work of avoiding another drone.

    They keep `radius` apart for `horizon` seconds or, if already nearer, part within `escape`.
    """
    x, y, distance = other.x, other.y, norm(other.x, other.y)
    time = horizon if distance > radius else escape
    # The velocity obstacle is convex, and its tangent with normal n is at (n . p + radius) / time.
    # The nearest tangent's normal points from the cut-off disc's centre to the relative velocity,
    # as far as the cone's sides allow.
    from_x, from_y = own.x - other.vx - x / time, own.y - other.vy - y / time
    length = norm(from_x, from_y)
    nx, ny = (from_x / length, from_y / length) if length > TINY else (0.0, -1.0)
    if distance > radius and nx * x + ny * y > -radius:
        side = math.sqrt(distance * distance - radius * radius)
        side = side if x * from_y - y * from_x > 0 else -side
        nx, ny = (-radius * x - side * y) / distance**2, (side * x - radius * y) / distance**2
    outside = nx * from_x + ny * from_y - radius / time
    return nx, ny, nx * own.x + ny * own.y - share * outside


@kernel
def avoid(
    observations: Floats,
    views: Rows[View],
    tunings: Rows[OrcaTuning],
    planes: Rows[HalfPlane],
    out: Floats,
) -> None:
    """Choose a velocity in a sector round the nose, and steer to it."""
    for m in range(len(views)):
        seen, view, tuning = observations[m], views[m], tunings[m]
        top, reaction = view.max_speed, view.reaction
        cos, sin = math.cos(tuning.sector), math.sin(tuning.sector)
        put(planes, 0, sin, cos, 0.0)
        put(planes, 1, sin, -cos, 0.0)
        count = put(planes, 2, 1.0, 0.0, view.min_speed * cos)

        margin = (tuning.wall_margin * top + tuning.wall_wind_margin * view.wind) * reaction
        for k in range(RAYS):
            x, y, distance = ray(seen, view, k)
            approach = (distance - margin) / (tuning.wall_horizon * reaction)
            if approach < top:
                count = put(planes, count, -x, -y, -approach)

        radius = view.separation + (tuning.margin * top + tuning.wind_margin * view.wind) * reaction
        horizon, escape = tuning.horizon * reaction, tuning.escape * reaction
        own, crowd = own_velocity(seen, view), 0.0
        for k in range(neighbour_count(seen)):
            other = neighbour(seen, view, k)
            x, y, offset = reciprocal_plane(own, other, radius, horizon, escape, tuning.share)
            count = put(planes, count, x, y, offset)
            crowd = max(crowd, offset - top * (x * view.goal_x + y * view.goal_y))

        # Keeping right when blocked breaks the symmetry in which ORCA stalls.
        veer = -tuning.keep_right * min(4 * crowd / top, 1.0)
        want_x, want_y = rotated(view.goal_x, view.goal_y, veer)
        x, y = nearest_allowed(planes, 3, count, top, top * want_x, top * want_y)
        # A drone that has to stop still turns to face its way.
        idle = 0.02 * top
        turn = turn_toward(view, x + idle * want_x, y + idle * want_y, tuning.turn_gain)
        write_action(view, x, turn, out[m])
