"""Flying a batch of candidate winds over a span of one episode."""

import enum
import math
from typing import NamedTuple

import numpy as np

from spp_env.adversary.margins import LATE
from spp_env.adversary.pushes import Pushes
from spp_env.control.loop import PolicyLoop
from spp_env.control.policy import Policy, as_new
from spp_env.core.batch import Snapshot
from spp_env.core.options import Options
from spp_env.core.worlds import Worlds
from spp_env.scenario.model import Scenario

_SAVES = 24  # at most, in one span
_SAME_PLACE = 1e-3  # separations: far above rounding, even a float32 network's, and far below harm


class Method(enum.Enum):
    """How a policy is flown. Each asks less of it than the one before."""

    BRANCHING = "branching"  # batches, from saved states
    FROM_THE_START = "from the start"  # batches, for a memory that cannot be branched
    ONE_AT_A_TIME = "one at a time"  # as `rollout` does, for a policy that a batch changes

    @property
    def next(self) -> "Method":
        return Method.FROM_THE_START if self is Method.BRANCHING else Method.ONE_AT_A_TIME


class Saved(NamedTuple):
    """Some worlds at one step and, while the search branches, the policy's memory of them."""

    step: int
    worlds: Snapshot
    policy: Policy | None

    def take(self, rows: np.ndarray) -> "Saved":
        policy = None if self.policy is None else self.policy.branch(rows)
        return Saved(self.step, self.worlds.take(rows), policy)


class BranchPoint(NamedTuple):
    """One world of a saved batch, from which others can fly on."""

    saved: Saved
    row: int


class Sighting(NamedTuple):
    """Where a drone was at a step."""

    drone: int
    step: int
    x: float
    y: float

    def is_at(self, x: float, y: float, scenario: Scenario) -> bool:
        return math.hypot(x - self.x, y - self.y) <= _SAME_PLACE * scenario.world.separation


class Trial(NamedTuple):
    shared: np.ndarray  # the pushes of every world
    own: np.ndarray  # (W, K) and those on top of them
    steps: int  # flown by all the worlds together
    margins: np.ndarray  # (W, N, THREATS) MARGIN
    failed: np.ndarray  # (W,) bool
    saves: list[Saved]
    repeated: bool  # whether world 0 came where it was expected

    def pushes(self, world: int) -> np.ndarray:
        own = self.own[world]
        return np.concatenate([self.shared, own[own["begin"] < own["end"]]])


class PolicyError(Exception):
    """The policy raised an error on a batch or a branch, which it may not do in a single flight."""


class Trials:
    """Every world has the one seed, so each is the episode that `rollout` flies in its wind."""

    def __init__(self, policy: Policy, settings: Options, seed: int) -> None:
        self.policy, self.method, self.steps = policy, Method.BRANCHING, 0
        self._first, self._seed, self._repeat = as_new(policy), seed, settings.action_repeat
        self._pushes = Pushes(len(policy.scenario.flights), settings.wind_scale)
        self._options = settings.model_copy(update={"wind": self._pushes})
        self._by_count: dict[int, Worlds] = {}
        one = self._worlds(1)
        one.reset([seed])
        self._outset, area = one.state.take(np.arange(1)), one.maps.area(0)
        self.first_step, self.end_step = int(area["begin_step"]), int(area["end_step"])

    def _worlds(self, count: int) -> Worlds:
        if count not in self._by_count:
            self._by_count[count] = Worlds(self.policy.scenario, count, self._options, threads=1)
        return self._by_count[count]

    def _begin(self, count: int, start: BranchPoint | None) -> tuple[Policy, Snapshot]:
        if start is not None:
            saved = start.saved.take(np.full(count, start.row))
            assert saved.policy is not None
            return saved.policy, saved.worlds
        # Making one can be slow. While branches repeat, there is no memory to be rid of.
        policy = self._first if self.method is Method.BRANCHING else as_new(self.policy)
        policy.reset(self._seed)
        return policy, self._outset

    def _ask(self, loop: PolicyLoop, observations: np.ndarray) -> np.ndarray:
        try:
            return loop.ask(observations)
        except Exception as error:
            if self.method is Method.ONE_AT_A_TIME:
                raise
            raise PolicyError from error

    def fly(
        self,
        start: BranchPoint | None,
        stop: int,
        shared: np.ndarray,
        own: np.ndarray,
        expected: Sighting | None,
        least_stride: int,
    ) -> Trial:
        """Fly a world for each row of `own` pushes, until the step `stop` or the episode's end."""
        worlds, everyone = self._worlds(len(own)), np.arange(len(own))
        policy, outset = self._begin(len(own), start)
        loop = PolicyLoop(worlds, policy, batched=self.method is not Method.ONE_AT_A_TIME)
        observations = loop.restore(outset)
        first = step = start.saved.step if start else self.first_step
        self._pushes.load(shared[(shared["end"] > first) & (shared["begin"] < stop)], own)
        stride = -(-max((stop - first) // _SAVES, least_stride) // self._repeat) * self._repeat
        saves, repeated, over = [], True, worlds.over
        branched = policy if self.method is Method.BRANCHING else None

        def is_over() -> bool:
            nonlocal step, repeated
            step, self.steps = step + 1, self.steps + len(own)
            if expected and step == expected.step:
                drone = worlds.drones[0, expected.drone]
                repeated = expected.is_at(drone["x"], drone["y"], policy.scenario)
            return step >= stop or bool(over.all())

        while step < stop and not over.all():
            if step > first and (step - first) % stride == 0:
                saves.append(Saved(step, worlds.state, branched).take(everyone))
            stepped = loop.step(self._ask(loop, observations), after_each=is_over)
            observations = stepped.outcome.observations
        # Each step is measured as the wind of the next is chosen, so the last is still to do.
        self._pushes.fill(0, len(own), worlds.batch(np.zeros(len(own), np.uint8)))
        margins, drones = self._pushes.margins, worlds.drones
        failed = drones["ever_too_close"] | drones["ever_hit"] | (margins["least"][..., LATE] < 0)
        steps = (step - first) * len(own)
        return Trial(shared, own, steps, margins, failed.any(axis=1), saves, repeated)
