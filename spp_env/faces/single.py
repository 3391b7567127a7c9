"""The Gymnasium environments: one learner among traffic, registered as spp_env/SingleDrone-v0."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode

from spp_env.control.policy import PolicyLike
from spp_env.faces.assisted import Learner
from spp_env.faces.curriculum import OneWorld
from spp_env.faces.fleet import METADATA, FleetStep, checked_seed
from spp_env.faces.vector import VectorEnv
from spp_env.feedback.errors import InputError
from spp_env.scenario.files import ScenarioSource


class SingleDroneEnv(OneWorld, gymnasium.Env):
    """Fly the flight numbered `learner` while the policy `traffic` flies the others.

    The policy is made for the whole scenario, so SPP reserves a tube for the learner and assumes
    that it keeps to it. The episode ends when the learner's does.
    """

    metadata = METADATA
    learner: int

    def __init__(
        self,
        scenario: ScenarioSource = "swap8",
        traffic: PolicyLike = "spp",
        learner: int = -1,
        **options: Any,
    ) -> None:
        self._fleet = Learner(scenario, 1, traffic, learner, **options)
        self.metadata, self.render_mode = self._fleet.metadata(), self._fleet.render_mode
        self.observation_space = self._fleet.observation_space()
        self.action_space = self._fleet.action_space()

    @property
    def state_space(self) -> Box:
        return self._fleet.state_space()

    def reset(
        self, *, seed: int | None = None, options: dict | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        seed = checked_seed(seed)
        super().reset(seed=seed)
        step = self._fleet.restart([seed], options)
        self._fleet.show()
        return step.observations[0], _info(step)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if self._fleet.over[0]:
            raise InputError("No episode is under way. Call reset() first.")
        kind = self._fleet.actions
        if np.asarray(action, object).shape != kind.shape:
            raise InputError(f"An action is {kind}, not {action!r:.80}.")
        step = self._fleet.step([kind.continuous(action)])
        self._fleet.show()
        reward, terminated, truncated = (array.item() for array in step[1:4])
        return step.observations[0], reward, terminated, truncated, _info(step)

    def state(self) -> np.ndarray:
        return self._fleet.state()[0]

    def render(self) -> Any:
        return self._fleet.render()

    def close(self) -> None:
        self._fleet.close()


def _info(step: FleetStep) -> dict[str, Any]:
    return {
        key: value[0] if value.ndim > 1 else value.item() for key, value in step.infos().items()
    }


class SingleDroneVectorEnv(VectorEnv):
    """`num_envs` of `SingleDroneEnv` in one batch: what `gymnasium.make_vec` gives."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "swap8",
        traffic: PolicyLike = "spp",
        learner: int = -1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        if max_episode_steps is not None:  # Gymnasium's name for it
            options["max_cycles"] = max_episode_steps
        fleet = Learner(scenario, num_envs, traffic, learner, **options)
        super().__init__(fleet, (), autoreset_mode)
