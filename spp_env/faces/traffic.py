"""Worlds in which the caller flies one drone, the learner, and a policy flies the rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spp_env.core.maps import Maps, pack
from spp_env.core.options import Options
from spp_env.core.worlds import ScenarioSource, Worlds
from spp_env.errors import InputError
from spp_env.faces.fleet import Fleet, Step
from spp_env.nominal import Nominal
from spp_env.policy import Policy, PolicyLike, make_policy
from spp_env.scenario.model import Scenario


class _TrafficWorlds(Worlds):
    """Makes the traffic's policy for each layout, and skips the wait for its first launch."""

    def __init__(
        self,
        traffic: PolicyLike,
        source: ScenarioSource,
        count: int,
        options: Options,
        threads: int | None,
    ) -> None:
        if callable(source) and isinstance(traffic, Policy):
            raise InputError(
                "A Policy object knows one layout. With a scenario function, give traffic as a "
                "name, as module:factory, or as a plain function."
            )
        self.traffic = traffic
        self.own_policies = callable(source) and isinstance(traffic, str)
        self.policies: dict[int, Policy] = {}  # by world; a shared one is world 0's
        super().__init__(source, count, options, threads)

    def _pack(self, world: int | None, scenario: Scenario) -> Maps:
        options = self.options
        if world is None and self.own_policies:
            return pack(scenario, options)  # a sample that is never flown needs no plan
        if world is None or self.own_policies:
            policy = self.policies[world or 0] = make_policy(self.traffic, scenario)
            unset = options.departures is None and options.start_time is None
            if unset and policy.first_launch is not None:
                clock = scenario.clock
                start = min(max(policy.first_launch, clock.start), clock.end - clock.dt)
                options = options.model_copy(update={"start_time": start})
        return pack(scenario, options)


class Traffic(Fleet):
    """A `Fleet` whose actions and steps have no axis of drones: they are the learner's alone.

    Action repeat and sensor noise are the learner's too. The traffic acts at every step on exact
    observations, as its guarantee may require.
    """

    worlds: _TrafficWorlds

    def __init__(
        self,
        scenario: ScenarioSource,
        count: int,
        traffic: PolicyLike,
        learner: int,
        **options: Any,
    ) -> None:
        self._traffic = traffic
        super().__init__(scenario, count, **options)
        drones = self.worlds.shape[1]
        if not isinstance(learner, int | np.integer) or not -drones <= learner < drones:
            raise InputError(
                f"learner is a flight's number, from {-drones} to {drones - 1}, not {learner!r}."
            )
        self.learner = int(learner) % drones
        self._seen = np.empty(0, np.float32)  # what the traffic observes

    def _make_worlds(
        self, scenario: ScenarioSource, count: int, options: Options, threads: int | None
    ) -> Worlds:
        self._repeat = repeat = options.action_repeat
        steps = options.max_cycles and options.max_cycles * repeat
        options = options.model_copy(update={"action_repeat": 1, "max_cycles": steps})
        return _TrafficWorlds(self._traffic, scenario, count, options, threads)

    @property
    def over(self) -> np.ndarray:
        return ~self._live[:, self.learner]

    def _seconds_a_step(self) -> float:
        return super()._seconds_a_step() * self._repeat

    def _tubes(self) -> Nominal | None:
        return self._nominal or self.worlds.policies[0].nominal

    def _renew_policies(self, which: np.ndarray) -> None:
        worlds = self.worlds
        if worlds.own_policies or which.all():  # a shared policy cannot forget one world only
            for world in np.flatnonzero(which).tolist() if worlds.own_policies else [0]:
                worlds.policies[world].reset(int(worlds.worlds["stream"][world]) % 2**32)

    def _learners_part(self, step: Step) -> Step:
        noisy = self.worlds.options.sensor_noise > 0
        self._seen = self.worlds.exact_observations() if noisy else step.observations
        return Step(*(array[:, self.learner].copy() for array in step))

    def _traffic_actions(self) -> np.ndarray:
        policies, (count, drones) = self.worlds.policies, self.worlds.shape
        if self.worlds.own_policies or count == 1:
            actions = np.array([policies[w].act(self._seen[w]) for w in range(count)], np.float32)
        else:
            actions = np.array(policies[0].act(self._seen), np.float32)
        if actions.shape != (count, drones, 3):
            raise InputError(f"The traffic's actions have shape {actions.shape}, not (..., N, 3).")
        return actions

    def reset(self, seeds: Sequence[int | None] | None, which: np.ndarray | None = None) -> Step:
        step = super().reset(seeds, which)
        self._renew_policies(np.ones(len(self._live), bool) if which is None else which)
        return self._learners_part(step)

    def step(self, actions: Any, restart: np.ndarray | None = None) -> Step:
        """Apply the learners' (W, 3) actions. Worlds that `restart` marks are reset instead."""
        self.require_reset()
        try:
            own = np.asarray(actions, np.float32)
        except (TypeError, ValueError) as error:
            raise InputError(f"Actions must be an array of numbers: {error}") from None
        if own.shape != (len(self._live), 3):
            raise InputError(f"Actions must have shape ({len(self._live)}, 3), not {own.shape}.")
        total = None
        for repeat in range(1, self._repeat + 1):
            everyone = self._traffic_actions()
            everyone[:, self.learner] = own
            restarting = restart if repeat == self._repeat else None
            step = self._learners_part(super().step(everyone, restarting))
            total = step if total is None else _joined(total, step, restarting)
        if restart is not None and restart.any():
            self._renew_policies(restart)
        assert total is not None
        return total


def _joined(first: Step, then: Step, restarted: np.ndarray | None) -> Step:
    """Two steps as one. A learner that finished in the first keeps that last observation."""
    fresh = then.active if restarted is None else then.active | restarted
    return then._replace(
        observations=np.where(fresh[:, None], then.observations, first.observations),
        rewards=first.rewards + then.rewards,
        costs=first.costs + then.costs,
        terms=first.terms + then.terms,
        active=first.active,
        success=first.success | then.success,
    )
