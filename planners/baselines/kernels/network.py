"""The PPO policy's inputs and its forward pass. Changing either means training again."""

import math

import numpy as np

from planners.baselines.kernels.view import (
    TINY,
    View,
    closest,
    neighbour,
    neighbour_count,
    norm,
    own_velocity,
    ray,
)
from spp_env.compiled.arrays import Floats, Rows
from spp_env.compiled.jit import helper, kernel
from spp_env.core.records import AT_SPEED, RAYS

# Trial velocities, as shares of top speed: nine headings at full speed, half speed, and rest.
_HEADINGS = np.radians([0, 15, -15, 35, -35, 60, -60, 100, -100, 0, 0])
_SPEEDS = np.array([1.0] * 9 + [0.5, 0.0])
_TRIAL_X, _TRIAL_Y = _SPEEDS * np.cos(_HEADINGS), _SPEEDS * np.sin(_HEADINGS)
_TRIALS, _OWN, _NEAREST, _EACH = len(_HEADINGS), 11, 3, 6
_AT_TRIALS = _OWN + RAYS
_AT_NEAREST = _AT_TRIALS + _TRIALS
FEATURES = _AT_NEAREST + _NEAREST * _EACH
HORIZON = 4.0  # reaction times


@helper
def nearness(gap: float) -> float:
    """2 at contact, 1 at about half a reach, and 0 from six reaches on."""
    return max(1.2 / (max(gap, 0.0) + 0.55) - 0.1833, 0.0)


@helper
def _own(seen: Floats, view: View, out: Floats) -> None:
    top, reach = view.max_speed, view.max_speed * view.reaction
    speed, (ground_x, ground_y) = seen[AT_SPEED] * view.speed_scale, own_velocity(seen, view)
    out[0], out[1] = view.goal_x, 2 * view.goal_y
    out[2] = 8 * reach / (view.to_go + 8 * reach)
    out[3] = min(view.to_go / max(top * view.time_left, TINY), 1.2) * 2 - 1
    out[4], out[5], out[6] = speed / top, 2 * (ground_x - speed) / top, 2 * ground_y / top
    out[7], out[8] = 5 * min(view.wind / top, 0.5) - 1, 2 * view.min_speed / top
    out[9] = min(view.turn_rate * view.reaction, 2.0) - 1
    out[10] = view.separation / reach - 0.8


@kernel
def describe(observations: Floats, views: Rows[View], features: Floats) -> None:
    """Fill (M, FEATURES), in units of the drone's top speed and reaction time."""
    for m in range(len(views)):
        seen, view, out = observations[m], views[m], features[m]
        top, reach = view.max_speed, view.max_speed * view.reaction
        _own(seen, view, out)
        for k in range(RAYS):
            out[_OWN + k] = nearness(ray(seen, view, k).distance / reach)
        for at in range(_AT_TRIALS, FEATURES):
            out[at] = 0
        separation = view.separation / reach
        for k in range(neighbour_count(seen)):
            x, y, vx, vy = neighbour(seen, view, k)
            x, y, vx, vy = x / reach, y / reach, vx / top, vy / top
            # How near, and how soon, each trial velocity would come to any drone.
            for t in range(_TRIALS):
                time, at_x, at_y = closest(x, y, vx - _TRIAL_X[t], vy - _TRIAL_Y[t], HORIZON)
                gap = max(norm(at_x, at_y) - separation, 0.0) + 0.15 * time
                out[_AT_TRIALS + t] = max(out[_AT_TRIALS + t], nearness(gap))
            if k < _NEAREST:
                distance, at = norm(x, y) + TINY, _AT_NEAREST + k * _EACH
                near = nearness(distance - separation)
                weight = math.sqrt(near)
                out[at], out[at + 1], out[at + 2] = (
                    near,
                    weight * x / distance,
                    weight * y / distance,
                )
                out[at + 3], out[at + 4] = weight * vx, weight * vy
                out[at + 5] = weight * (x * vx + y * vy) / distance


@kernel
def layer(inputs: Floats, weights: Floats, bias: Floats, floor: np.float32, out: Floats) -> None:
    """max(inputs @ weights + bias, floor). Unlike BLAS, a row never depends on its batch."""
    for m in range(len(inputs)):
        for j in range(len(bias)):
            out[m, j] = bias[j]
        whole = len(weights) // 4 * 4
        for i in range(0, whole, 4):  # four at a time, since writing `out` is the bottleneck
            a, b, c, d = inputs[m, i], inputs[m, i + 1], inputs[m, i + 2], inputs[m, i + 3]
            for j in range(len(bias)):
                pair = a * weights[i, j] + b * weights[i + 1, j]
                out[m, j] += pair + (c * weights[i + 2, j] + d * weights[i + 3, j])
        for i in range(whole, len(weights)):
            for j in range(len(bias)):
                out[m, j] += inputs[m, i] * weights[i, j]
        for j in range(len(bias)):
            out[m, j] = max(out[m, j], floor)
