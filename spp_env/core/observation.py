"""Observations and actions in other terms: for the usual sensors, and in SI units."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from spp_env.compiled.arrays import Floats
from spp_env.compiled.jit import helper
from spp_env.core.obstacles import Box
from spp_env.core.records import AT_CLOCK, AT_X, AT_Y, THROTTLE, TURN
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


class Frame(NamedTuple):
    """The map, clock and speed (m/s) that an observation's numbers are shares of."""

    x_min: float
    y_min: float
    x_max: float
    y_max: float
    first_step: int
    last_step: int
    speed_scale: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Frame":
        (x_min, y_min, x_max, y_max), clock = map(float, scenario.world.bounds), scenario.clock
        speed = float(limits_of(scenario)[1].max() + scenario.wind.max_speed)
        return cls(x_min, y_min, x_max, y_max, clock.first_step, clock.last_step, speed)


class Framed(Box, Protocol):
    """A `Frame`, or a record that has its map and clock."""

    @property
    def first_step(self) -> int: ...
    @property
    def last_step(self) -> int: ...


@helper
def observed_step(frame: Framed, seen: Floats) -> int:
    steps = frame.last_step - frame.first_step
    return frame.first_step + math.floor(np.float64(seen[AT_CLOCK]) * steps + 0.5)


@helper
def observed_place(frame: Framed, seen: Floats) -> complex:
    """Metres east + i north."""
    return complex(
        frame.x_min + (np.float64(seen[AT_X]) + 1) * (frame.x_max - frame.x_min) / 2,
        frame.y_min + (np.float64(seen[AT_Y]) + 1) * (frame.y_max - frame.y_min) / 2,
    )


def limits_of(scenario: Scenario) -> np.ndarray:
    """(3, N) the drones' least speeds, top speeds and turn rates."""
    return np.array([*map(scenario.limits, range(len(scenario.flights)))], np.float64).T


def controls_of(limits: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """(..., N, 2) the speeds and turn rates that (..., N, 3) actions ask of drones so limited."""
    slowest, fastest, turn_rate = limits
    throttle, turn = (actions[..., part].clip(-1, 1) for part in (THROTTLE, TURN))
    return np.stack([slowest + (fastest - slowest) * (throttle + 1) / 2, turn_rate * turn], axis=-1)
