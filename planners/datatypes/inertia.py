"""The path that a drone with inertia really flies: its reference, through a first-order lag.

docs/method.md derives these bounds. With a response time of 0, each is that of an ideal drone.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from planners.datatypes.trajectory import Trajectory
from spp_env.compiled.arrays import HEADING, SPEED, TURN_RATE, Floats, X, Y
from spp_env.compiled.jit import kernel
from spp_env.core.dynamics import lagging
from spp_env.scenario.model import Authority, Flight, Scenario


@kernel
def _follow(state: Floats, control: Floats, response: float, dt: float, flown: Floats) -> None:
    velocity = 0j
    for k in range(len(state)):
        flown[k, X] = state[k, X] - response * velocity.real
        flown[k, Y] = state[k, Y] - response * velocity.imag
        air = cmath.rect(control[k, SPEED], state[k, HEADING])
        _, velocity = lagging(velocity, air, control[k, TURN_RATE], 0j, response, dt)


class Inertia(NamedTuple):
    response: float  # seconds
    dt: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Inertia":
        return cls(scenario.drone.response_time, scenario.world.dt)

    @property
    def steps(self) -> int:
        """By about this many the drone trails its reference, and lands no more than this later."""
        return math.floor(self.response / self.dt + 1e-9)

    @property
    def fading_bulge(self) -> float:
        """How far exp(-t / response) can be from its chord over a step; over n, n² times that."""
        if not self.response:
            return 0.0
        mean = -math.expm1(-self.dt / self.response) * self.response / self.dt
        return 1 - mean + mean * math.log(mean)

    def bulge(self, authority: Authority, fastest: float = 0.0) -> float:
        """How far a flown path can be from the chord between two samples.

        `fastest` is its speed as it begins, if it does not begin at rest.
        """
        top = authority.max_speed
        fading = self.response * (top + max(top, fastest)) * self.fading_bulge
        return top * authority.turn_rate * self.dt * self.dt / 8 + fading

    def cut(self, authority: Authority) -> float:
        """How much further from a wall a reference must keep, for its flown path to be clear."""
        if not self.response:
            return 0.0
        least, top, turn_rate = authority
        off = (top * turn_rate * self.response + top - least) * self.response / 2
        return off + self.bulge(authority) + top * turn_rate * self.dt * self.dt / 8

    def depth(self, authority: Authority) -> float:
        """How much deeper into a target a reference must go, for its flown path to get there."""
        return self.cut(authority) + authority.max_speed * self.dt if self.response else 0.0

    def landing(self, reference: Trajectory, flight: Flight, goal: float) -> Trajectory:
        """The reference with its flown path, run straight on until that is within `goal` metres."""
        if not self.response:
            return reference
        (x, y, heading), speed = reference.state[-1], reference.control[-1, SPEED]
        run = speed * self.dt * np.arange(1, self.steps + 1)[:, None]
        onward = np.array([x, y, heading]) + run * [math.cos(heading), math.sin(heading), 0]
        state = np.vstack([reference.state, onward])
        control = np.vstack([reference.control[:-1], np.tile([speed, 0], (self.steps + 1, 1))])
        flown = state.copy()
        _follow(state, control, self.response, self.dt, flown)
        end = 1 + int(np.argmax(np.hypot(*(flown[:, :2] - flight.target).T) <= goal))
        return Trajectory(state[:end], control[:end], flown[:end])
