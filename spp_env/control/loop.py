"""`Loop`: the one way from actions to the core, for environments, rollouts and the wind search.

    sensors -> estimator -> pilot -> shield -> delay -> drone

The pilot alone has `sensor_noise` and `action_repeat`. Estimators, shields and traffic act at every
`dt`, and the last two on observations without that noise.
"""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spp_env.control.estimator import Estimator
from spp_env.control.guards import Shield, estimated
from spp_env.control.policy import Policy
from spp_env.control.roster import Crew, Group, Roster
from spp_env.core.batch import Outcome, Snapshot
from spp_env.core.options import Options
from spp_env.core.sensors import Sensors
from spp_env.core.worlds import Worlds
from spp_env.scenario.model import Scenario


class Stepped(NamedTuple):
    """What came of one action of the pilots'."""

    outcome: Outcome  # rewards, costs and their terms are summed over the action's steps
    wanted: ArrayLike  # (W, N, 3) every drone's last action, before any shield
    overridden: np.ndarray | None  # (W, N) the steps in which a shield changed it


class Loop:
    """Steps `worlds`. With `estimating`, the observations that it gives are the virtual drones'.

    Attributes:
        learner: With traffic, the one drone that the caller flies.
        seconds: What the crews have taken so far.
    """

    def __init__(
        self, worlds: Worlds, roster: Roster | None = None, estimating: bool = False
    ) -> None:
        self.worlds, self.roster, self.learner, self.seconds = worlds, roster, 0, 0.0
        self._estimator = Estimator(*worlds.maps[:2]) if estimating else None
        self._seen = np.empty(0, np.float32)  # by the sensors, noise included

    def _sensed(self, observations: np.ndarray, new_layouts: bool) -> np.ndarray:
        """Keep the sensors' observations, and return the pilot's, which the caller may change."""
        if self.roster or self._estimator:
            self._seen, observations = observations, observations.copy()
        if self._estimator is None:
            return observations
        if new_layouts:
            self._estimator.move_to(*self.worlds.maps[:2])
        observations[:] = self._estimator.for_pilot(self._seen, self.worlds.sensors)
        return observations

    def reset(self, seeds: Sequence[int | None] | None, which: np.ndarray | None = None) -> Outcome:
        out = self.worlds.reset(seeds, which)
        return out._replace(observations=self._sensed(out.observations, True))

    def restore(self, saved: Snapshot) -> np.ndarray:
        return self._sensed(self.worlds.restore(saved), False)

    def _decide(
        self, groups: Sequence[Group], actions: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """One step's actions as they are wanted and as they are sent, and which were changed."""
        worlds, began = self.worlds, time.perf_counter()
        noiseless = {} if worlds.options.sensor_noise > 0 else {worlds.sensors: self._seen}

        def seen_by(sensors: Sensors | None) -> np.ndarray:
            if (sensors := sensors or worlds.sensors) not in noiseless:
                noiseless[sensors] = worlds.noiseless_observations(sensors)
            return noiseless[sensors]

        wanted = sent = np.asarray(actions)
        overridden = None
        if groups[0].crew.traffic:  # it keeps the sensors that it was made for
            wanted = np.empty((*worlds.shape, 3), np.float32)
            for group in groups:
                if traffic := group.crew.traffic:
                    group.put(wanted, traffic.act(group.shown(seen_by(traffic.sensors_needed()))))
            wanted[:, self.learner] = actions
            wanted = sent = worlds.checked(wanted)
        if groups[0].crew.shield:
            sent, overridden = (
                np.empty((*worlds.shape, 3), np.float32),
                np.zeros(worlds.shape, bool),
            )
            for group in groups:
                if shield := group.crew.shield:
                    safe, changed = shield.filter(group.shown(seen_by(None)), wanted[group.at])
                    group.put(sent, safe)
                    group.put(overridden, changed)
        sent = worlds.checked(sent)
        for group in groups:
            traffic, shield, pilot = group.crew
            if traffic and traffic is not shield:
                traffic.note_sent(group.shown(seen_by(traffic.sensors_needed())), sent[group.at])
            if pilot:
                pilot.note_sent(group.shown(self._seen), sent[group.at])
        self.seconds += time.perf_counter() - began
        return wanted, sent, overridden

    def step(
        self,
        actions: ArrayLike,
        restart: np.ndarray | None = None,
        after_each: Callable[[], bool] | None = None,
    ) -> Stepped:
        """Hold the pilots' actions for `action_repeat` steps, or until `after_each` returns True.

        They are (W, N, 3) or, with traffic, the learner's (W, 3). Worlds that `restart` marks are
        reset instead.
        """
        worlds, repeat = self.worlds, self.worlds.options.action_repeat
        watched = bool(self.roster or self._estimator)
        total, overrides, wanted, sent = None, None, actions, actions
        for last in (step == repeat for step in range(1, repeat + 1)):
            if self.roster:
                wanted, sent, overridden = self._decide(self.roster.groups(), actions)
                if overridden is not None:
                    overrides = overridden.astype(np.float32) + (
                        0 if overrides is None else overrides
                    )
            if self._estimator:
                self._estimator.send(worlds.checked(sent))
            out = worlds.step(sent, restart if last else None, last or watched)
            if watched:
                restarted = last and restart is not None and bool(restart.any())
                out = out._replace(observations=self._sensed(out.observations, restarted))
            if total is not None:
                for name in ("rewards", "costs", "terms"):
                    now, before = getattr(out, name), getattr(total, name)
                    if last and restart is not None:
                        before[restart] = 0
                    now += before
            total = out
            if after_each and after_each():
                break
        assert total is not None
        return Stepped(total, wanted, overrides)


class PolicyLoop(Loop):
    """A loop in which one policy, which may be a shield round its pilot, flies every drone.

    Without `batched`, there is one world and the policy is given (N, size) observations.
    """

    def __init__(self, worlds: Worlds, policy: Policy, batched: bool) -> None:
        super().__init__(worlds, roster := Roster())
        shield = policy if isinstance(policy, Shield) else None
        self._at = slice(None) if batched else 0
        self._ask = shield.wanted if shield else policy.act
        crew = Crew(shield=shield, pilot=shield.inner if shield else policy)
        roster.assign(range(worlds.shape[0]), crew, alone=not batched)
        self._groups = roster.groups()

    def warm_up(self, observations: np.ndarray) -> None:
        """Decide a step and throw it away, so that compiling is not counted in `seconds`."""
        self._decide(self._groups, self.ask(observations))
        self.seconds = 0.0

    def ask(self, observations: np.ndarray) -> np.ndarray:
        """The pilot's (W, N, 3) actions. Only a shield can take NaN."""
        began = time.perf_counter()
        actions = np.asarray(self._ask(observations[self._at]))
        self.seconds += time.perf_counter() - began
        actions = actions[None] if self._at == 0 else actions
        shielded = self._groups[0].crew.shield and actions.shape == (*self.worlds.shape, 3)
        return actions if shielded else self.worlds.checked(actions)


def starting_for(options: Options, scenario: Scenario, first_launch: float | None) -> Options:
    """The options, with the wait on the ground skipped unless they say when to start."""
    if first_launch is None or options.departures is not None or options.start_time is not None:
        return options
    clock = scenario.clock
    start = first_launch - scenario.flaws.delay * clock.dt
    return options.model_copy(
        update={"start_time": min(max(start, clock.start), clock.end - clock.dt)}
    )


def matched(policy: Policy, settings: Options) -> tuple[Policy, Options]:
    """A policy and options that suit each other, for `PolicyLoop`.

    They have the same sensors: those of the options that were given, or else the policy's own.
    """
    needed = policy.sensors_needed()
    if needed is not None:
        unset = set(Sensors._fields) - settings.model_fields_set
        settings = settings.model_copy(update={name: getattr(needed, name) for name in unset})
    if settings.estimator:
        policy = estimated(policy.scenario, policy)
    if isinstance(policy, Shield):
        policy.check_options(settings)
    policy = policy.for_sensors(settings.sensors)
    return policy, starting_for(settings, policy.scenario, policy.first_launch)
