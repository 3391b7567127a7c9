"""Which pushes to try. Times are scaled to the scenario, and nothing here knows the policy."""

import math
from typing import NamedTuple

import numpy as np

from spp_env.adversary.misses import Miss
from spp_env.adversary.pushes import COMPASS, NEAREST, PUSH, VEER
from spp_env.scenario.model import Scenario

# A beat is the time in which a drone turns a radian or flies one separation, whichever is longer.
_LOOK_BACK = (2.0, 24.0)  # beats before a miss from which the wind changes: about one encounter
_FAR_BACK = 0.05  # the share of rounds that look back further, to change who meets whom
_FOLLOW = 2.0  # beats flown past a miss, since a change may put it off
_SHORTEST = 0.5  # beats that a push lasts: a shorter one moves a drone too little to matter
_PUSHES = 6  # at most, in one try; few are likelier than many
_INVOLVED = 0.6  # the share of pushes that go to the drones of the miss
_BYSTANDERS = 4  # the rest go to this many drones nearby, which can hem those in
# How often each aim is drawn, from AT_THREAT to VEER. COMPASS has every direction to cover.
_AIMS = np.array([1, 2, 2, 1, 1, 4, 0.3, 2])
_STRAIGHT = 0.5  # the share of pushes that blow along their aim, and not at any angle to it
_VEER = 0.6  # radians: the standard deviation of a turn that refines the wind already there


class Span(NamedTuple):
    """Steps: pushes start from `begin` on, and the trial flies to `stop`."""

    begin: int
    stop: int


class Proposals:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._rng, self._drones = np.random.default_rng(seed), len(scenario.flights)
        _, top, turn_rate = np.array([scenario.limits(i) for i in range(self._drones)]).T
        beats = np.maximum(1 / turn_rate, scenario.world.separation / top)
        self.beat = max(round(float(np.median(beats)) / scenario.world.dt), 1)  # in steps
        # A generator of its own, so that the winds tried are the same whatever the sensors are.
        self._lies = np.random.default_rng([seed, 1])

    def _lie(self, shape: tuple[int, ...]) -> np.ndarray:
        askew = self._lies.random(shape) > _STRAIGHT
        return askew * self._lies.uniform(-math.pi, math.pi, shape)

    def _log_uniform(self, low: float, high: float, shape: tuple[int, ...] = ()) -> np.ndarray:
        return low * (max(high, low) / low) ** self._rng.random(shape)

    def opening(self, count: int, span: Span) -> np.ndarray:
        """(count, N) an aim for each drone's whole flight. The first worlds give all one aim."""
        pushes = np.zeros((count, self._drones), PUSH)
        pushes["drone"], pushes["other"] = np.arange(self._drones), NEAREST
        pushes["begin"], pushes["end"] = span
        pushes["aim"] = self._rng.integers(COMPASS + 1, size=pushes.shape)
        pushes["aim"][:COMPASS] = np.arange(COMPASS)[:count, None]
        anywhere = self._rng.uniform(-math.pi, math.pi, pushes.shape)
        pushes["angle"] = np.where(pushes["aim"] == COMPASS, anywhere, 0)
        pushes["lie"][COMPASS:] = self._lie(pushes[COMPASS:].shape)
        return pushes

    def span(self, miss: Miss, first_step: int) -> Span:
        step, beats = miss.sighting.step, float(self._log_uniform(*_LOOK_BACK))
        if self._rng.random() < _FAR_BACK:  # twice as far costs twice as much, so is half as likely
            beats = _LOOK_BACK[1] / (1 - self._rng.random())
        begin = max(step - math.ceil(beats * self.beat), first_step)
        return Span(begin, step + math.ceil(_FOLLOW * self.beat))

    def around(self, miss: Miss, count: int, begin: int) -> np.ndarray:
        """(count, K) pushes, from the step `begin` on, that may bring a miss nearer."""
        rng, shape, step = self._rng, (count, _PUSHES), miss.sighting.step
        pushes, pair = np.zeros(shape, PUSH), np.array([miss.sighting.drone, miss.other])
        side, involved = rng.integers(2, size=shape), rng.random(shape) < _INVOLVED
        bystander = rng.choice(miss.bystanders(_BYSTANDERS), shape)
        its_target = np.where(rng.integers(2, size=shape), NEAREST, pair[side])
        pushes["drone"] = np.where(involved, pair[side], bystander)
        pushes["other"] = np.where(involved, pair[1 - side], its_target)

        length = self._log_uniform(_SHORTEST * self.beat, 2 * (step - begin), shape)
        first = rng.uniform(begin - length / 2, step)
        used = np.arange(1, _PUSHES + 1) <= self._log_uniform(1, _PUSHES + 1, (count, 1))
        pushes["begin"] = np.maximum(np.floor(first), begin)
        pushes["end"] = np.where(used, np.ceil(first + length), pushes["begin"])

        aim = pushes["aim"] = rng.choice(len(_AIMS), shape, p=_AIMS / _AIMS.sum())
        askew = (aim == COMPASS) | (rng.random(shape) > _STRAIGHT)
        angle = np.where(askew, rng.uniform(-math.pi, math.pi, shape), 0)
        pushes["angle"] = np.where(aim == VEER, rng.normal(0, _VEER, shape), angle)
        pushes["lie"] = self._lie(shape)
        return pushes
