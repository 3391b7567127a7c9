"""The observation vector: its named slices, and a decoder back to SI units.

Every value lies in [-1, 1]. "Forward" and "left" are the drone's own axes. With R the scenario's
sensor range and S the fleet's top speed plus the wind bound:

pose        x and y (-1 and 1 at the bounds), cos and sin of the heading
clock       0 at the scenario's start, 1 at its end
status      ready (on the ground, past `ready_at`), airborne, done
motion      last step's ground velocity forward and left / S, speed / S, turn rate / its limit
target      direction forward and left; d / (d + R) for the distance d to the target's edge
time_left   m / (|m| + 4 R) for the metres m that top speed covers until `arrive_by`
neighbours  the 6 nearest airborne drones within R, nearest first, each as: present, position
            forward and left / R, its ground velocity forward and left / S
ranges      16 rays, counter-clockwise from the nose: distance to an obstacle or the bounds / R
"""

from types import MappingProxyType

import numpy as np

from spp_env.core import records
from spp_env.scenario.model import Scenario

_NAMES = ("pose", "clock", "status", "motion", "target", "time_left", "neighbours", "ranges")
_STARTS = (
    records.AT_POSE,
    records.AT_CLOCK,
    records.AT_STATUS,
    records.AT_MOTION,
    records.AT_TARGET,
    records.AT_TIME_LEFT,
    records.AT_NEIGHBOURS,
    records.AT_RANGES,
    records.OBSERVATION_SIZE,
)
OBSERVATION_SLICES = MappingProxyType(
    {name: slice(_STARTS[k], _STARTS[k + 1]) for k, name in enumerate(_NAMES)}
)


class Decoder:
    """The scales that turn one scenario's poses and actions back into SI units."""

    def __init__(self, scenario: Scenario) -> None:
        self.low, high = np.reshape(scenario.world.bounds, (2, 2))
        self.half_size = (high - self.low) / 2
        self.limits = np.array([scenario.limits(i) for i in range(len(scenario.flights))])

    def controls(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The speeds and turn rates that (..., N, 3) actions ask for."""
        slowest, fastest, turn_rate = self.limits.T
        clipped = np.clip(actions.astype(np.float64), -1, 1)
        return slowest + (clipped[..., 0] + 1) / 2 * (fastest - slowest), clipped[
            ..., 1
        ] * turn_rate
