"""Policies that stand between the sensors and a pilot, or between a pilot and the drone."""

import functools
from collections.abc import Callable
from typing import Self, TypeGuard, cast

import numpy as np

from spp_env.control import beliefs
from spp_env.control.estimator import Estimator
from spp_env.control.policy import Policy
from spp_env.core.observation import controls_of, limits_of
from spp_env.core.options import Options
from spp_env.core.records import AT_NEIGHBOURS
from spp_env.core.sensors import USUAL, Sensors
from spp_env.feedback.errors import InputError
from spp_env.recordings.tracks import THE_TUBE, UNTOLD, Outlook
from spp_env.scenario.model import Scenario

_LET_THE_LOOP = "Give the environment the option shield=..., or use rollout"
_COMPLAINTS = {
    beliefs.OFF_PAD: "was shown a waiting drone that is not on its pad, so the observations have "
    f"sensor_noise or are of another scenario. {_LET_THE_LOOP}: only the pilot then has noise",
    beliefs.TOO_LATE: "first saw a waiting drone after its time to launch. Start the episode "
    "earlier, and call the shield at every step",
    beliefs.SKIPPED: f"has to see every step of each world, from its reset on. {_LET_THE_LOOP}, if "
    "there is action_repeat; and give each environment a policy of its own",
    beliefs.ANOTHER: "was shown two different worlds at one step. Give each environment a policy "
    "of its own",
    beliefs.LAUNCHED_ELSEWHEN: "decides when a drone launches, but one did not obey. Leave out "
    "departures, and send its actions unchanged",
    beliefs.DISOBEYED: "saw a drone that did not fly its last action. Send its actions unchanged, "
    "leave out sensor_noise, and give each environment a policy of its own",
}


class Guard(Policy):
    """A policy with an estimator of its own, and perhaps another policy, `inner`, under it."""

    def __init__(self, scenario: Scenario, inner: Policy | None = None) -> None:
        super().__init__(scenario)
        self.inner, self.estimator = inner, Estimator.of(scenario)

    def _copy(self, worlds: np.ndarray | slice) -> Self:
        """A copy whose own memory is of these worlds. `inner` is shared."""
        other = object.__new__(type(self))  # `copy.copy` would go through any `__setstate__`
        vars(other).update(vars(self), estimator=self.estimator.branch(worlds))
        return other

    def around(self, replace: Callable[[Policy], Policy]) -> Policy:
        inner = self.inner and replace(self.inner)
        if inner is self.inner:
            return self
        other = self._copy(slice(None))
        other.inner = inner
        return other

    def branch(self, worlds: np.ndarray) -> Policy:
        other = self._copy(worlds)
        other.inner = self.inner and self.inner.branch(worlds)
        return other

    def reset(self, seed: int | None = None) -> None:
        self.estimator.forget()
        if self.inner:
            self.inner.reset(seed)

    def note_sent(self, observations: np.ndarray, actions: np.ndarray) -> None:
        self.estimator.update(observations)
        self.estimator.send(actions)
        if self.inner:
            self.inner.note_sent(observations, actions)

    def statistics(self) -> dict[str, float]:
        return self.inner.statistics() if self.inner else {}

    def sensors_needed(self) -> Sensors | None:
        return self.inner.sensors_needed() if self.inner else None

    def for_sensors(self, sensors: Sensors) -> Policy:
        return self.around(lambda inner: inner.for_sensors(sensors))


class Estimated(Guard):
    """A pilot that flies the virtual drone, and so need not know of delay, inertia or errors."""

    inner: Policy

    def __init__(self, scenario: Scenario, inner: Policy) -> None:
        super().__init__(scenario, inner)
        self.name, self._sensors = f"estimated:{inner.name}", inner.sensors_needed() or USUAL
        self.first_launch, self.planning_seconds = inner.first_launch, inner.planning_seconds
        self.information = inner.information

    def sensors_needed(self) -> Sensors:
        return self._sensors

    def for_sensors(self, sensors: Sensors) -> Policy:
        if sensors == self._sensors:
            return self
        other = self._copy(slice(None))
        other.inner, other._sensors = self.inner.for_sensors(sensors), sensors
        return other

    def act(self, observations: np.ndarray) -> np.ndarray:
        self.check_size(observations.shape[-1])
        actions = self.inner.act(self.estimator.for_pilot(observations, self._sensors))
        self.estimator.send(np.asarray(actions))
        return actions

    def note_sent(self, observations: np.ndarray, actions: np.ndarray) -> None:
        self.estimator.update(observations)
        self.estimator.send(actions)


def estimated(scenario: Scenario, policy: Policy) -> Policy:
    """The policy behind an estimator. A shield's pilot is put there, and SPP is there already."""
    if isinstance(policy, Shield):
        return policy.around(lambda pilot: estimated(scenario, pilot))
    return policy if isinstance(policy, Guard) else Estimated(scenario, policy)


class Shield(Guard):
    """Makes a pilot's actions safe, or raises if it is called in a way that voids its guarantee.

    It must see every step, and observations without `sensor_noise`. So the control loop asks the
    pilot, by `wanted`, apart from `filter`. Subclasses write `make_safe`.
    """

    threads: int | None = None
    moving_tubes = False  # whether there is an `outlook`, in place of a `nominal`
    _filtered: tuple[np.ndarray, np.ndarray] | None = None  # the last actions, and which changed

    def reserve_launches(self, steps: np.ndarray) -> None:
        """The (N,) steps at which the drones launch, unless they have left before."""
        self.estimator.latest = np.array(steps, np.int64)

    @property
    def latest_launch(self) -> float:
        """The first of those, in seconds. An episode must start at least the delay before it."""
        return int(self.estimator.latest.min()) * self.scenario.world.dt

    def make_safe(self, virtual: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Change (W, N, 3) actions in place, given virtual observations, and say which were."""
        raise NotImplementedError

    def outlook(self) -> Outlook:
        """The moving tubes of the first world, after the step that the last `filter` was for."""
        raise NotImplementedError

    def last_step(self, world: int = 0) -> Outlook:
        """What the last `filter` did in one world of its batch. A delay has yet to pass."""
        outlook = Outlook.empty(len(self.scenario.flights))
        if self._filtered is None:
            return outlook
        wanted, changed = (part[world] for part in self._filtered)
        kept_from: np.ndarray | int = THE_TUBE
        if self.moving_tubes:
            outlook = cast(Shield, self.branch(np.array([world])) if world else self).outlook()
            kept_from = outlook.kept_from
        return outlook._replace(
            stepped_in=changed,
            asked=np.where(changed[:, None], controls_of(self._limits, wanted), np.nan),
            kept_from=np.where(changed, kept_from, UNTOLD),
        )

    @functools.cached_property
    def _limits(self) -> np.ndarray:
        return limits_of(self.scenario)

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._filtered = None

    def harmful(self, amiss: int) -> int:
        """Those of the estimator's bits that void this shield's guarantee."""
        return amiss

    def wanted(self, observations: np.ndarray) -> np.ndarray:
        """The pilot's actions. With no pilot they are NaN, which leaves it all to the shield."""
        if self.inner is None:
            return np.full((*observations.shape[:-1], 3), np.nan, np.float32)
        return self.inner.act(observations)

    def filter(
        self, observations: np.ndarray, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Safe (..., N, 3) actions for wanted ones, and (..., N) where they were changed."""
        shape, drones = observations.shape[:-1], len(self.scenario.flights)
        safe = np.array(actions, np.float32, order="C")
        if shape[-1:] != (drones,) or safe.shape != (*shape, 3):
            raise InputError(
                f"{self.name} needs observations of shape (..., {drones}, size) and "
                f"actions of (..., {drones}, 3), not {observations.shape} and {safe.shape}."
            )
        if (size := observations.shape[-1]) < AT_NEIGHBOURS:
            self.check_size(size)
        virtual = self.estimator.update(observations)
        if amiss := self.harmful(self.estimator.amiss):
            self.estimator.forget()  # so that the episode cannot go on as if all were well
            cause = next(words for bit, words in _COMPLAINTS.items() if amiss & bit)
            raise InputError(f"{self.name} {cause}.")
        wanted = safe.reshape(-1, drones, 3).copy()
        changed = self.make_safe(virtual, safe.reshape(-1, drones, 3))
        self._filtered = wanted, changed
        self.estimator.send(safe)
        return safe, changed.reshape(shape)

    def act(self, observations: np.ndarray) -> np.ndarray:
        safe, _ = self.filter(observations, self.wanted(observations))
        if self.inner:
            self.inner.note_sent(observations, safe)
        return safe

    def check_options(self, options: Options) -> None:
        """Refuse options with which the drones could not leave when they are reserved to."""
        if options.departures is not None:
            raise InputError("The shield decides when a drone may launch. Leave out departures.")
        clock, start = self.scenario.clock, options.start_time
        latest = int(self.estimator.latest.min()) - self.scenario.flaws.delay
        if start is not None and clock.step_until(start) > latest:
            raise InputError(
                f"start_time is after the shield's first launch, at {latest * clock.dt:g}."
            )


def has_moving_tubes(policy: Policy | None) -> TypeGuard[Shield]:
    return isinstance(policy, Shield) and policy.moving_tubes
