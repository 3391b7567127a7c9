"""The policy interface, and finding a policy by name."""

import difflib
import importlib
import importlib.metadata
import os
import sys
from collections.abc import Callable, Mapping
from typing import Any, overload

import numpy as np

from spp_env.core.options import WindModel
from spp_env.core.records import AT_STATUS, OBSERVATION_SIZE
from spp_env.errors import InputError
from spp_env.nominal import Nominal
from spp_env.scenario.files import ScenarioLike, load_scenario
from spp_env.scenario.model import Scenario

ENTRY_POINTS = "spp_env.policies"


class Policy:
    """Maps observations to actions for the drones of one scenario. Subclasses write `act`."""

    name = "policy"
    nominal: Nominal | None = None  # the trajectories it tracks, if it plans
    adversary: WindModel | None = None  # its own worst-case wind, if it knows one
    first_launch: float | None = None  # no drone launches earlier, so a rollout may start here

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = load_scenario(scenario)
        self._rows = {agent: row for row, agent in enumerate(self.scenario.agents)}

    def act(self, observations: np.ndarray) -> np.ndarray:
        """(..., N, 62) float32 observations, a row a drone in flight order, to (..., N, 3)."""
        raise NotImplementedError

    def reset(self, seed: int | None = None) -> None:
        """Called by `rollout` before each episode. A policy with memory or chance renews it."""

    def statistics(self) -> dict[str, float]:
        """Figures of its own about the episode since `reset`, for reports."""
        return {}

    @overload
    def __call__(self, observations: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]: ...
    @overload
    def __call__(self, observations: np.ndarray) -> np.ndarray: ...
    def __call__(self, observations: Any) -> Any:
        """Actions for an array of observations, or for a dictionary of any of the agents."""
        shape = (len(self._rows), OBSERVATION_SIZE)
        if not isinstance(observations, Mapping):
            observations = np.asarray(observations, np.float32)
            if observations.shape[-2:] != shape:
                raise InputError(
                    f"{self.name} needs observations of shape (..., {shape[0]}, {shape[1]}) for "
                    f"{self.scenario.name}, not {observations.shape}."
                )
            return self.act(observations)
        try:
            rows = [self._rows[agent] for agent in observations]
        except KeyError as error:
            raise InputError(f"{self.scenario.name} has no agent {error}.") from None
        stacked = np.zeros(shape, np.float32)
        stacked[:, AT_STATUS + 2] = 1  # absent agents are done
        if rows:
            stacked[rows] = list(observations.values())
        return dict(zip(observations, self.act(stacked)[rows], strict=True))


class _Function(Policy):
    """A plain function from observations to actions, or an object that is called like one."""

    def __init__(self, scenario: Scenario, function: Callable[[np.ndarray], Any]) -> None:
        super().__init__(scenario)
        self.function = function
        self.name = getattr(function, "__name__", type(function).__name__)

    def act(self, observations: np.ndarray) -> np.ndarray:
        returned, wanted = self.function(observations), (*observations.shape[:-1], 3)
        try:
            actions = np.asarray(returned, np.float32)
        except (TypeError, ValueError):
            raise InputError(
                f"Policy {self.name} returned {type(returned).__name__}, not an array of numbers."
            ) from None
        if actions.shape != wanted:
            raise InputError(f"Policy {self.name} returned shape {actions.shape}, not {wanted}.")
        return actions

    def reset(self, seed: int | None = None) -> None:
        if hasattr(self.function, "reset"):
            self.function.reset(seed)


PolicyLike = str | Policy | Callable[[np.ndarray], Any]


def policy_names() -> list[str]:
    return sorted({point.name for point in importlib.metadata.entry_points(group=ENTRY_POINTS)})


def _import_factory(name: str) -> Any:
    module, _, attribute = name.partition(":")
    if os.getcwd() not in sys.path:  # a console script does not look in the current folder
        sys.path.append(os.getcwd())
    try:
        found: Any = importlib.import_module(module.removesuffix(".py"))
        for part in attribute.split("."):
            found = getattr(found, part)
    except Exception as error:
        raise InputError(f"Cannot load policy {name}: {type(error).__name__}: {error}") from error
    return found


def find_factory(name: str) -> Callable[..., Any]:
    """The function that builds the named policy from a scenario."""
    points = importlib.metadata.entry_points(group=ENTRY_POINTS)
    head, colon, rest = name.partition(":")
    if head == "shield":
        if not rest:
            raise InputError("Name the policy to shield, as in shield:straight.")
        shield, inner = points[head].load(), find_factory(rest)
        return lambda scenario, **options: shield(
            scenario, _build(rest, inner, scenario), **options
        )
    if colon:
        return _import_factory(name)
    if name in points.names:
        return points[name].load()
    close = difflib.get_close_matches(name, policy_names(), 1)
    raise InputError(
        f"There is no policy '{name}'. "
        + (f"Did you mean {close[0]}?" if close else f"There are: {', '.join(policy_names())}.")
        + " Name your own as module:factory."
    )


def _build(name: str, factory: Callable[..., Any], scenario: Scenario, **options: Any) -> Policy:
    built = factory(scenario, **options)
    if not callable(built):
        raise InputError(
            f"{name} returned {type(built).__name__}. A policy factory takes a scenario and "
            "returns a function from observations to actions."
        )
    policy = make_policy(built, scenario)
    policy.name = name
    return policy


def make_policy(policy: PolicyLike, scenario: ScenarioLike, **options: Any) -> Policy:
    """A policy for this scenario.

    `policy` is an installed name such as "spp", "shield:NAME", "module:factory", a function from
    observation arrays to action arrays, or a `Policy`. `options` go to a named policy's factory.
    """
    scenario = load_scenario(scenario)
    if isinstance(policy, str):
        return _build(policy, find_factory(policy), scenario, **options)
    if options:
        raise InputError(f"Options ({', '.join(options)}) go with a policy's name only.")
    if not callable(policy):
        raise InputError(f"A policy is a name or a function, not {type(policy).__name__}.")
    if not isinstance(policy, Policy):
        return _Function(scenario, policy)
    if policy.scenario is not scenario and policy.scenario.fingerprint() != scenario.fingerprint():
        raise InputError(
            f"Policy {policy.name} was made for another scenario ({policy.scenario.name}). "
            "Make one for this scenario with make_policy."
        )
    return policy
