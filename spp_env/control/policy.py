"""The policy interface."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from spp_env.core.options import Options, WindModel
from spp_env.core.records import AT_DONE, AT_NEIGHBOURS
from spp_env.core.sensors import USUAL, Sensors
from spp_env.feedback.checks import as_numbers
from spp_env.feedback.errors import InputError
from spp_env.recordings.nominal import Nominal
from spp_env.scenario.files import ScenarioLike, load_scenario
from spp_env.scenario.model import Scenario

Guarantee = Literal["proved", "numerical", "void"]


class Policy:
    """Maps observations to actions for the N drones of one scenario. Subclasses write `act`.

    Call it with an array of observations, or with PettingZoo's dictionary of any of the agents.

    Args:
        scenario: A shipped name, the path of a TOML file, or a `Scenario`.

    Attributes:
        name: Shown in reports.
        information: What it relies on, as a label for the benchmark's table: "own sensors" if each
            drone acts on its own observation, "central plan", or "plan and radio" if drones
            communicate.
        nominal: The trajectories that it tracks, if it plans.
        adversary: Its own model of the wind that harms it most, which the wind "worst_case" then
            uses.
        first_launch: No drone launches before this time, so a rollout may start there.
        planning_seconds: What its plan took when it was first made, without compiling.
    """

    name = "policy"
    information: str | None = None
    nominal: Nominal | None = None
    adversary: WindModel | None = None
    first_launch: float | None = None
    planning_seconds: float | None = None

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = load_scenario(scenario)
        self._rows = {agent: row for row, agent in enumerate(self.scenario.agents)}

    def act(self, observations: np.ndarray) -> np.ndarray:
        """Map (..., N, size) float32 observations to (..., N, 3) actions.

        There is one row for each drone, in the order of the scenario's flights.
        """
        raise NotImplementedError

    def reset(self, seed: int | None = None) -> None:
        """Called before each episode. A stateful or random policy clears its state and reseeds."""

    def branch(self, worlds: np.ndarray) -> "Policy":
        """An independent copy, whose world k has the memory of this policy's world `worlds[k]`.

        `stress` uses it to resume in mid-episode. A stateless policy may return itself. If a
        stateful one does not override this, `stress` replays each episode from the start.
        """
        return self

    def note_sent(self, observations: np.ndarray, actions: np.ndarray) -> None:
        """Called by the control loop at every step, with the actions that were really sent.

        They differ from the policy's own under a shield or action repeat, and when a learning agent
        controls one of its drones.
        """

    def guarantee(self) -> Guarantee | None:
        """What it promises for the episode since `reset`, if that kept to its assumptions."""
        return None

    def assumes(self, settings: Options) -> float | None:
        """The strongest wind that its guarantee allows, or None if these options void it."""
        return self.scenario.wind.max_speed

    def around(self, replace: Callable[["Policy"], "Policy"]) -> "Policy":
        """This policy or, if `replace` gives another for one that it wraps, a copy round that."""
        return self

    def statistics(self) -> dict[str, float]:
        """Figures of its own about the episode since `reset`, for reports."""
        return {}

    def sensors_needed(self) -> Sensors | None:
        """Those whose observations it reads. With None, it is given what the environment has."""
        return None

    def for_sensors(self, sensors: Sensors) -> "Policy":
        """The policy that flies in its place on these sensors' observations."""
        return self

    def check_size(self, size: int) -> None:
        """Refuse observations of this many values, if they cannot be the ones that it reads."""
        needed = self.sensors_needed()
        if (size != needed.size) if needed else (size < AT_NEIGHBOURS):
            raise InputError(
                f"{self.name} needs observations of {(needed or USUAL).size} numbers "
                f"({needed or USUAL}), not {size}. Give make_policy and the environment the same "
                "neighbours and rays, and the same commands."
            )

    @overload
    def __call__(self, observations: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]: ...
    @overload
    def __call__(self, observations: np.ndarray) -> np.ndarray: ...
    def __call__(self, observations: Any) -> Any:
        """Actions for an array of observations, or for a dictionary of any of the agents."""
        drones, size = len(self._rows), (self.sensors_needed() or USUAL).size
        if not isinstance(observations, Mapping):
            observations = np.asarray(observations, np.float32)
            if observations.shape[-2:-1] != (drones,):
                raise InputError(
                    f"{self.name} needs observations of shape (..., {drones}, {size}) for "
                    f"{self.scenario.name}, not {observations.shape}."
                )
            self.check_size(observations.shape[-1])
            return self.act(observations)
        try:
            rows = [self._rows[agent] for agent in observations]
        except KeyError as error:
            raise InputError(f"{self.scenario.name} has no agent {error}.") from None
        size = next(map(np.size, observations.values()), size)
        self.check_size(size)
        stacked = np.zeros((drones, size), np.float32)
        stacked[:, AT_DONE] = 1  # absent agents are done
        for row, (agent, observation) in zip(rows, observations.items(), strict=True):
            if np.shape(observation) != (size,):
                raise InputError(f"The observation of {agent} must be {size} numbers.")
            stacked[row] = observation
        return dict(zip(observations, self.act(stacked)[rows], strict=True))


class FunctionPolicy(Policy):
    """A plain function from observations to actions, or an object that is called like one."""

    def __init__(self, scenario: Scenario, function: Callable[[np.ndarray], ArrayLike]) -> None:
        super().__init__(scenario)
        self.function = function
        self.name = getattr(function, "__name__", type(function).__name__)
        self.remake: Callable[[], Policy] | None = None  # if a factory made it

    def act(self, observations: np.ndarray) -> np.ndarray:
        actions = as_numbers(f"What policy {self.name} returns", self.function(observations), "f4")
        wanted = (*observations.shape[:-1], 3)
        if actions.shape != wanted:
            raise InputError(f"Policy {self.name} returned shape {actions.shape}, not {wanted}.")
        return actions

    def reset(self, seed: int | None = None) -> None:
        if hasattr(self.function, "reset"):
            self.function.reset(seed)


def as_new(policy: Policy) -> Policy:
    """The policy, with a new function if a factory made it one that has no way to forget."""
    if (
        isinstance(policy, FunctionPolicy)
        and policy.remake
        and not hasattr(policy.function, "reset")
    ):
        return policy.remake()
    return policy.around(as_new)


PolicyLike = str | Policy | Callable[[np.ndarray], ArrayLike]
