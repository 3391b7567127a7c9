"""A Stable-Baselines3 `VecEnv` over a vector environment. It needs the `train` extra."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode

from spp_env.core.records import OBSERVATION_SIZE
from spp_env.errors import InputError
from spp_env.faces.fleet import unit_box

try:
    from stable_baselines3.common.vec_env import VecEnv
except ImportError as error:
    raise ImportError("SB3VecEnv needs the train extra: pip install 'spp-env[train]'.") from error


class SB3VecEnv(VecEnv):
    """Each drone of `vector_env(...)`, or each learner of `make_vec(...)`, is one SB3 environment.

    All the drones of a world are done together. One that finishes early waits with no reward, so
    its return is the same. Infos hold `cost`, `shielded` if any, and at the end `is_success`.
    """

    def __init__(self, env: gymnasium.vector.VectorEnv) -> None:
        if not isinstance(env, gymnasium.vector.VectorEnv):
            raise InputError("SB3VecEnv takes spp_env.vector_env(...) or gymnasium.make_vec(...).")
        if env.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            raise InputError("SB3VecEnv resets the worlds itself; leave autoreset_mode out.")
        self.env = env
        self._action_shape = env.action_space.shape or ()
        slots = int(np.prod(self._action_shape[:-1]))
        self._drones = slots // env.num_envs
        self._success = np.zeros(slots, bool)
        super().__init__(slots, unit_box(OBSERVATION_SIZE), unit_box(3))

    def reset(self) -> np.ndarray:
        observations, _ = self.env.reset(seed=self._seeds[0])
        self._reset_seeds()
        self._reset_options()
        self._success[:] = False
        return observations.reshape(self.num_envs, -1)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = np.reshape(actions, self._action_shape)

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, given = self.env.step(self._actions)
        observations = observations.reshape(self.num_envs, -1)
        over = (terminated | truncated).reshape(-1, self._drones).all(axis=1)
        dones, truncated = np.repeat(over, self._drones), truncated.ravel()
        self._success |= given["is_success"].ravel()
        infos = [{"cost": cost} for cost in given["cost"].ravel().tolist()]
        if "shielded" in given:
            for info, steps in zip(infos, given["shielded"].ravel().tolist(), strict=True):
                info["shielded"] = steps
        if over.any():
            for slot in np.flatnonzero(dones):
                infos[slot]["terminal_observation"] = observations[slot].copy()
                infos[slot]["TimeLimit.truncated"] = bool(truncated[slot])
                infos[slot]["is_success"] = bool(self._success[slot])
            self._success[dones] = False
            fresh, _ = self.env.reset(options={"reset_mask": over})
            observations[dones] = fresh.reshape(self.num_envs, -1)[dones]
        return observations, rewards.ravel(), dones, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list[Any]:
        return list(self.env.render() or ())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.env.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        """All the slots are one environment, so the method is called once."""
        result = getattr(self.env.unwrapped, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
