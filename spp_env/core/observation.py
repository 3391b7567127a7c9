"""Observations and actions in other terms: for the usual sensors, and in SI units."""

import numpy as np

from spp_env.core.sensors import USUAL, Sensors
from spp_env.scenario.model import Scenario


def as_usual(observations: np.ndarray, sensors: Sensors) -> np.ndarray:
    """What other sensors saw, as 6 neighbours and 16 rays. What they missed is absent, or clear.

    Each usual ray takes the range of the nearest given one that is within half a step of it.
    """
    if sensors == USUAL:
        return observations
    usual = np.zeros((*observations.shape[:-1], USUAL.size), np.float32)
    shared = min(sensors.at_ranges, USUAL.at_ranges)
    usual[..., :shared] = observations[..., :shared]
    usual[..., USUAL.at_ranges :] = 1
    if sensors.rays:
        rays = np.arange(USUAL.rays)
        nearest = np.rint(rays * sensors.rays / USUAL.rays).astype(int)
        near = np.abs(nearest * USUAL.rays / sensors.rays - rays) <= 0.5
        ranges = observations[..., sensors.at_ranges + nearest[near] % sensors.rays]
        usual[..., USUAL.at_ranges + rays[near]] = ranges
    return usual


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
