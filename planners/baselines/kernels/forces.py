"""A potential field (Khatib, 1986) with a look ahead and a swirl."""

import math
from typing import Annotated, Protocol

from planners.baselines.kernels.view import (
    TINY,
    View,
    closest,
    neighbour,
    neighbour_count,
    norm,
    own_velocity,
    ray,
    turn_toward,
    write_action,
)
from spp_env.compiled.arrays import Floats, Rows
from spp_env.compiled.jit import helper, kernel
from spp_env.core.records import RAYS


class ForceTuning(Protocol):
    """Each parameter, with the least and the most that it may be."""

    push: Annotated[float, (0, 8)]  # from a drone, against the route's pull of 1
    influence: Annotated[float, (0.1, 8)]  # the push's range past the separation, in reaches
    wind_influence: Annotated[float, (0, 16)]  # extra range for the wind, in drifts
    horizon: Annotated[float, (0, 12)]  # reaction times of looking ahead
    swirl: Annotated[float, (0, 4)]  # the sideways part of a push
    wall_push: Annotated[float, (0, 4)]  # these four are the same, for walls
    wall_influence: Annotated[float, (0.05, 4)]  # reaches
    wall_wind_influence: Annotated[float, (0, 8)]  # drifts
    wall_horizon: Annotated[float, (0, 3)]  # reaction times
    brake: Annotated[float, (0, 4)]  # how much it slows for a force off its nose
    turn_gain: Annotated[float, (0.2, 5)]  # from the heading error to the turn rate


@helper
def _repulsion(gap: float, influence: float) -> float:
    """Nothing beyond `influence`, 1 at half of it, and steep toward contact."""
    return max(influence / max(gap, 0.02 * influence) - 1, 0.0)


@kernel
def descend(
    observations: Floats, views: Rows[View], tunings: Rows[ForceTuning], out: Floats
) -> None:
    """Steer along the sum of a unit pull along the route and a push from every drone and wall."""
    for m in range(len(views)):
        seen, view, tuning = observations[m], views[m], tunings[m]
        top, reaction = view.max_speed, view.reaction
        force_x, force_y = view.goal_x, view.goal_y
        own_x, own_y = own_velocity(seen, view)
        influence = (tuning.influence * top + tuning.wind_influence * view.wind) * reaction
        for k in range(neighbour_count(seen)):
            x, y, vx, vy = neighbour(seen, view, k)
            _, soon_x, soon_y = closest(x, y, vx - own_x, vy - own_y, tuning.horizon * reaction)
            gap = 0.5 * (norm(x, y) + norm(soon_x, soon_y)) - view.separation
            push = tuning.push * _repulsion(gap, influence) / (norm(x, y) + TINY)
            # The swirl sends drones to the right of one another, out of the field's local minima.
            swirl = tuning.swirl * max(x * view.goal_x + y * view.goal_y, 0.0) / (norm(x, y) + TINY)
            force_x += push * (swirl * y - x)
            force_y -= push * (swirl * x + y)
        influence = (
            tuning.wall_influence * top + tuning.wall_wind_influence * view.wind
        ) * reaction
        for k in range(RAYS):
            x, y, distance = ray(seen, view, k)
            closing = max(own_x * x + own_y * y, 0.0) * tuning.wall_horizon * reaction
            push = tuning.wall_push * _repulsion(distance - closing, influence)
            force_x, force_y = force_x - push * x, force_y - push * y
        speed = top * math.cos(min(tuning.brake * abs(math.atan2(force_y, force_x)), math.pi))
        write_action(view, speed, turn_toward(view, force_x, force_y, tuning.turn_gain), out[m])
