"""A control-barrier filter on the velocity of a point ahead of the drone's nose.

Speed moves that point forward and turning moves it left, at `lead` times the turn rate, so both
controls enter each barrier's derivative. A barrier h is the point's distance from a drone or a wall
less what must be kept, and each row asks for dh/dt >= -rate * h in any wind within the bound.
"""

from typing import Annotated, Protocol

from planners.baselines.kernels.halfplanes import HalfPlane, nearest_allowed, put
from planners.baselines.kernels.view import (
    TINY,
    View,
    closest,
    neighbour,
    neighbour_count,
    norm,
    ray,
    rotated,
    turn_toward,
    write_action,
)
from spp_env.compiled.arrays import Floats, Rows
from spp_env.compiled.jit import helper, kernel
from spp_env.core.records import RAYS


class BarrierTuning(Protocol):
    """Each parameter, with the least and the most that it may be."""

    lead: Annotated[float, (0.05, 2)]  # reaches from the nose to the point ahead
    rate: Annotated[float, (0.1, 5)]  # per reaction time: how fast a barrier may shrink
    margin: Annotated[float, (0, 3)]  # kept beyond the separation, in reaches
    gust: Annotated[float, (0, 2)]  # allowed change in the other's wind, in wind bounds
    wall_rate: Annotated[float, (0.1, 5)]  # as `rate`, for walls
    wall_margin: Annotated[float, (0, 1.5)]  # reaches kept from walls
    keep_right: Annotated[float, (0, 4)]  # radians of veer when the route leads into a drone
    horizon: Annotated[float, (0.5, 16)]  # reaction times for which the veer looks ahead
    width: Annotated[float, (0, 8)]  # the veer's range past the separation, in reaches
    turn_gain: Annotated[float, (0.2, 5)]  # from the heading error to the turn rate


@helper
def _away(x: float, y: float, lead: float) -> tuple[float, float, float]:
    """The direction and distance from (x, y) to the point ahead."""
    distance = norm(lead - x, y)
    return ((lead - x) / distance, -y / distance, distance) if distance > TINY else (0.0, -1.0, 0.0)


@kernel
def barrier_planes(seen: Floats, view: View, tuning: BarrierTuning, planes: Rows[HalfPlane]) -> int:
    """Write the four control limits, then the barriers, in (speed, lead * turn rate); the count."""
    reach = view.max_speed * view.reaction
    lead = tuning.lead * reach
    put(planes, 0, 1.0, 0.0, view.min_speed)
    put(planes, 1, -1.0, 0.0, -view.max_speed)
    put(planes, 2, 0.0, 1.0, -lead * view.turn_rate)
    count = put(planes, 3, 0.0, -1.0, -lead * view.turn_rate)
    rate = min(tuning.rate / view.reaction, 1 / view.dt)
    for k in range(neighbour_count(seen)):
        x, y, vx, vy = neighbour(seen, view, k)
        nx, ny, distance = _away(x, y, lead)
        barrier = distance - (view.separation + lead + tuning.margin * reach)
        # The other's velocity is the one last seen. The wind bound counts once for this drone, and
        # `gust` times for a change in the other's wind.
        drift = nx * vx + ny * vy + (1 + tuning.gust) * view.wind
        count = put(planes, count, nx, ny, drift - rate * barrier)
    rate = min(tuning.wall_rate / view.reaction, 1 / view.dt)
    for k in range(RAYS):
        x, y, distance = ray(seen, view, k)
        if distance < view.sensor_range:
            nx, ny, distance = _away(x * distance, y * distance, lead)
            barrier = distance - (lead + tuning.wall_margin * reach)
            count = put(planes, count, nx, ny, view.wind - rate * barrier)
    return count


@helper
def veer(seen: Floats, view: View, reactions: float, reaches: float) -> float:
    """From 0 to 1: how squarely and how soon the route leads into another drone.

    It looks so many `reactions` ahead, and so many `reaches` beyond the separation to either side.
    """
    horizon, most = reactions * view.reaction, 0.0
    width = view.separation + reaches * view.max_speed * view.reaction
    for k in range(neighbour_count(seen)):
        x, y, vx, vy = neighbour(seen, view, k)
        vx, vy = vx - view.max_speed * view.goal_x, vy - view.max_speed * view.goal_y
        time, x, y = closest(x, y, vx, vy, horizon)
        if time > 0:
            most = max(most, (1 - time / horizon) * (1 - norm(x, y) / width))
    return most


@kernel
def filter_route(
    observations: Floats,
    views: Rows[View],
    tunings: Rows[BarrierTuning],
    planes: Rows[HalfPlane],
    out: Floats,
) -> None:
    """The control nearest to following the route that satisfies every barrier."""
    for m in range(len(views)):
        seen, view, tuning = observations[m], views[m], tunings[m]
        top, lead = view.max_speed, tuning.lead * view.max_speed * view.reaction
        # A filter alone stalls face to face, so the control it filters keeps right.
        right = tuning.keep_right * veer(seen, view, tuning.horizon, tuning.width)
        x, y = rotated(view.goal_x, view.goal_y, -right)
        turn = min(max(turn_toward(view, x, y, tuning.turn_gain), -view.turn_rate), view.turn_rate)
        count = barrier_planes(seen, view, tuning, planes)
        beyond_limits = 2 * (top + lead * view.turn_rate)
        speed, sideways = nearest_allowed(
            planes, 4, count, beyond_limits, top * max(x, 0.0), lead * turn
        )
        write_action(view, speed, sideways / lead, out[m])
