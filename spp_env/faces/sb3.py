"""A Stable-Baselines3 `VecEnv` over a vector environment. It needs the `train` extra."""

from operator import itemgetter
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import NormalizeObservation

from spp_env.core.extra_infos import ExtraInfos
from spp_env.faces.option_names import OPTIONS, check_name
from spp_env.faces.vector import VectorEnv
from spp_env.faces.wrappers import PerDrone, drones_of, each_part, layers
from spp_env.feedback.errors import InputError

try:
    from stable_baselines3.common.vec_env import VecEnv
except ImportError as error:
    raise ImportError("SB3VecEnv needs the train extra: pip install 'spp-env[train]'.") from error


class SB3VecEnv(VecEnv):
    """A batch as a native Stable-Baselines3 `VecEnv`, with one environment for each drone.

    All the drones of a world are done together. One that finishes early waits with a blank
    observation and no reward: its return is the same, but those steps count as timesteps. Infos
    hold `cost`, `shielded` if there is a shield, the `extra_infos` if they are on, and at the end
    `is_success`, `terminal_observation` and `TimeLimit.truncated`.

    Args:
        env: What `vector_env` or `gymnasium.make_vec` returned. It may be inside Gymnasium's vector
            wrappers, whose spaces are then used. `NormalizeObservation` is refused, since it cannot
            reset one world alone: use `VecNormalize`.
    """

    def __init__(self, env: gymnasium.vector.VectorEnv) -> None:
        if not isinstance(env, gymnasium.vector.VectorEnv):
            raise InputError("SB3VecEnv takes spp_env.vector_env(...) or gymnasium.make_vec(...).")
        if env.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            raise InputError("SB3VecEnv resets the worlds itself; leave autoreset_mode out.")
        if any(isinstance(layer, NormalizeObservation) for layer in layers(env)):
            raise InputError(
                "Gymnasium's NormalizeObservation cannot reset one world alone, as "
                "Stable-Baselines3 needs. Use VecNormalize(SB3VecEnv(env)) in its place."
            )
        self.env = env
        self._slots = slots = PerDrone(env) if drones_of(env) else env
        super().__init__(slots.num_envs, slots.single_observation_space, slots.single_action_space)
        self.metadata |= {key: env.metadata[key] for key in env.metadata.keys() & {"render_fps"}}

    def reset(self) -> Any:
        options = self._options[0]
        if any(other != options for other in self._options):
            raise InputError("The environments are one batch, so give them all the same options.")
        observations, _ = self._slots.reset(seed=self._seeds[0], options=options or None)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, given = self._slots.step(self._actions)
        dones = terminated | truncated
        infos = [{"cost": cost} for cost in given["cost"].tolist()]
        for name in given.keys() & {"shielded", *ExtraInfos._fields}:
            values = given[name].tolist() if given[name].ndim == 1 else given[name].copy()
            for info, value in zip(infos, values, strict=True):
                info[name] = value
        if dones.any():
            ended = each_part(np.copy, observations)
            for slot in np.flatnonzero(dones):
                infos[slot]["terminal_observation"] = each_part(itemgetter(slot), ended)
                infos[slot]["TimeLimit.truncated"] = bool(truncated[slot])
                infos[slot]["is_success"] = bool(given["is_success"][slot])
                if "episode" in given:  # from RecordEpisodeStatistics, under SB3's own keys
                    infos[slot]["episode"] = each_part(itemgetter(slot), given["episode"])
            fresh, _ = self._slots.reset(options={"reset_mask": dones.copy()})
            for key in observations if isinstance(observations, dict) else [...]:
                observations[key][dones] = fresh[key][dones]
        return observations, rewards, dones, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list[Any]:
        """A frame for each world."""
        return list(self.env.render() or ())[:: self.env.num_envs // self.env.unwrapped.num_envs]

    def _owner(self, name: str) -> Any:
        """The outermost layer that has this attribute; or else the environment itself."""
        having = (layer for layer in layers(self.env) if hasattr(layer, name))
        return next(having, self.env.unwrapped)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        owner = self._owner(attr_name)
        if hasattr(owner, attr_name) and attr_name != "scenario":
            return [getattr(owner, attr_name) for _ in self._get_indices(indices)]
        values = owner.get_attr(attr_name)  # each world's
        return [values[slot * len(values) // self.num_envs] for slot in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Change an option, or a wrapper's attribute. Anything else would have no effect."""
        if len({slot % self.num_envs for slot in self._get_indices(indices)}) < self.num_envs:
            raise InputError(f"The environments are one batch, so set {attr_name} for them all.")
        core: Any = self.env.unwrapped
        owner = core if attr_name in OPTIONS else self._owner(attr_name)
        if owner is not core:
            setattr(owner, attr_name, value)
            return
        # The environments of Gymnasium's own batch may have wrappers, with attributes of their own.
        if not (isinstance(core, VectorEnv) or self.has_attr(attr_name)):
            check_name(attr_name)
        core.set_attr(attr_name, [value] * core.num_envs)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        """All the slots are one environment, so the method is called once."""
        if method_name == "set_wrapper_attr":  # as one does for SB3's own batches
            self.set_attr(args[0], args[1], indices)
            return [True for _ in self._get_indices(indices)]
        result = getattr(self._owner(method_name), method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        wrapped = any(isinstance(layer, wrapper_class) for layer in layers(self.env))
        return [wrapped for _ in self._get_indices(indices)]
