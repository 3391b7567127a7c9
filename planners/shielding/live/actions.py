"""Kernels that turn observations and actions into SI units, exactly as the environment does."""

import math
from typing import NamedTuple

import numpy as np

from planners.shielding.live.records import Area, Control, PackedFlight, Pose
from spp_env.compiled.arrays import Floats
from spp_env.compiled.jit import helper
from spp_env.core.observation import observed_place, observed_step
from spp_env.core.records import AT_COS, AT_DONE, AT_FLYING, AT_SIN, NEVER


class Action(NamedTuple):
    """Speed and turn from -1 to 1, each of them a float32 value."""

    speed: float
    turn: float


@helper
def rounded(speed: float, turn: float) -> Action:
    return Action(
        np.float64(np.float32(min(max(speed, -1.0), 1.0))),
        np.float64(np.float32(min(max(turn, -1.0), 1.0))),
    )


@helper
def control_for(flight: PackedFlight, action: Action) -> Control:
    """What the environment makes of an action."""
    speed = flight.min_speed + (0.5 + 0.5 * action.speed) * (flight.max_speed - flight.min_speed)
    return Control(min(speed, flight.max_speed), flight.turn_rate * action.turn)


@helper
def action_for(flight: PackedFlight, speed: float, turn: float) -> Action:
    spread = flight.max_speed - flight.min_speed
    share = (speed - flight.min_speed) / spread if spread > 0 else 0.5
    return rounded(2 * share - 1, turn / flight.turn_rate)


@helper
def pose_in(area: Area, flight: PackedFlight, seen: Floats) -> Pose:
    """A drone's pose: from its observation once it flies, and exactly while it is on its pad."""
    if seen[AT_FLYING] <= 0:
        return Pose(flight.x, flight.y, flight.cos, flight.sin)
    cos, sin = np.float64(seen[AT_COS]), np.float64(seen[AT_SIN])
    place, scale = observed_place(area, seen), 1 / math.sqrt(cos * cos + sin * sin)
    return Pose(place.real, place.imag, cos * scale, sin * scale)


@helper
def step_in(area: Area, observations: Floats) -> int:
    """The step of a world's (N, size) observations, or NEVER if all its drones are done."""
    for seen in observations:
        if seen[AT_DONE] <= 0:
            return observed_step(area, seen)
    return NEVER
