"""Wrappers of `vector_env` with one reward and one flag for each sub-environment.

Gymnasium's vector wrappers and most trainers take that for granted.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space

from spp_env.faces.vector import VectorEnv
from spp_env.feedback.errors import InputError
from spp_env.loading.training import written_on


def layers(env: gymnasium.vector.VectorEnv) -> Iterator[gymnasium.vector.VectorEnv]:
    """The environment's wrappers from the outside in, and then itself."""
    yield env
    if isinstance(env, VectorWrapper):
        yield from layers(env.env)


def drones_of(env: Any) -> tuple[int, ...]:
    """(N,) if the environment's rewards have an axis of drones, and otherwise ()."""
    for layer in layers(env):
        if isinstance(layer, _Regrouped):
            break
        if isinstance(layer, VectorEnv):
            return layer.drones
    return ()


def each_part(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to an array, or to each array of a dictionary."""
    if isinstance(value, dict):
        return {key: each_part(function, part) for key, part in value.items()}
    return function(value)


def _of_one_drone(space: spaces.Space, drones: int) -> spaces.Space:
    if isinstance(space, spaces.Dict):
        return spaces.Dict({key: _of_one_drone(part, drones) for key, part in space.items()})
    if isinstance(space, spaces.Box) and len(space.shape) > 1 and space.shape[0] == drones:
        kind: Any = space.dtype
        return spaces.Box(space.low.min(axis=0), space.high.max(axis=0), dtype=kind)
    if isinstance(space, spaces.MultiDiscrete) and space.shape[0] == drones:
        counts, start = space.nvec[0], space.start[0]
        if counts.ndim:
            return spaces.MultiDiscrete(counts, start=start)
        return spaces.Discrete(counts, start=start)
    raise InputError(
        f"A wrapper's space of shape {space.shape} has no axis of {drones} drones to split. "
        "Put that wrapper around spp_env.per_drone(env), or around spp_env.per_world(env)."
    )


class _Regrouped(VectorWrapper):
    def __init__(self, env: gymnasium.vector.VectorEnv) -> None:
        if not drones_of(env):
            raise InputError("per_drone and per_world take the result of spp_env.vector_env(...).")
        super().__init__(env)
        self._shape = (env.num_envs, *drones_of(env))
        self._succeeded = np.zeros(self._shape, bool)

    def set_attr(self, name: str, value: Any) -> None:
        self.unwrapped.set_attr(name, value)

    def _restart(self, seed: Any, options: dict | None) -> tuple[Any, dict[str, Any]]:
        worlds = (options or {}).get("reset_mask", slice(None))
        result = self.env.reset(seed=seed, options=options)
        self._succeeded[worlds] = False
        return result

    def _advance(self, actions: Any) -> tuple[Any, Any, np.ndarray, np.ndarray, dict[str, Any]]:
        """A step whose flags, and `is_success`, wait for the end of the whole world."""
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        over = (terminated | truncated).all(axis=1, keepdims=True)
        self._succeeded |= infos["is_success"]
        reported = {"is_success": self._succeeded & over}
        if "final_info" in infos:
            reported["final_info"] = infos["final_info"] | reported
        self._succeeded &= ~over
        return observations, rewards, terminated & over, truncated & over, infos | reported


class PerDrone(_Regrouped):
    def __init__(self, env: gymnasium.vector.VectorEnv) -> None:
        super().__init__(env)
        drones, core = self._shape[1], env.unwrapped
        seen = _of_one_drone(env.single_observation_space, drones)
        chosen = _of_one_drone(env.single_action_space, drones)
        if training := written_on(core.single_action_space):
            training.on(seen)
            if env.single_action_space == core.single_action_space:
                training.on(chosen)
        self.single_observation_space, self.single_action_space = seen, chosen
        self.observation_space = batch_space(seen, self.num_envs)
        self.action_space = batch_space(chosen, self.num_envs)

    @property
    def num_envs(self) -> int:  # type: ignore[override]
        return self._shape[0] * self._shape[1]

    def _flat(self, array: np.ndarray) -> np.ndarray:
        if array.shape[:2] == self._shape:
            return array.reshape(-1, *array.shape[2:])
        return np.repeat(array, self._shape[1], axis=0)

    def _infos(self, infos: dict[str, Any]) -> dict[str, Any]:
        flat = each_part(self._flat, infos)
        for slot in np.flatnonzero(flat.get("_final_obs", ())):
            drone = slot % self._shape[1]
            flat["final_obs"][slot] = each_part(lambda a, i=drone: a[i], flat["final_obs"][slot])  # type: ignore[misc]
        return flat

    def reset(self, *, seed: Any = None, options: dict | None = None) -> tuple[Any, dict[str, Any]]:
        """Seeds are the worlds'. A `reset_mask` marks all the drones of a world, or none."""
        if options and "reset_mask" in options:
            mask = np.asarray(options["reset_mask"])
            worlds = mask.ravel()[:: self._shape[1]]
            if mask.shape != (self.num_envs,) or (np.repeat(worlds, self._shape[1]) != mask).any():
                raise InputError(
                    f"reset_mask must be {self.num_envs} booleans, the same for a world's drones."
                )
            options = options | {"reset_mask": worlds}
        observations, infos = self._restart(seed, options)
        return each_part(self._flat, observations), self._infos(infos)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        def by_world(part: Any) -> np.ndarray:
            if np.shape(part)[:1] != (self.num_envs,):
                raise InputError(f"There are {self.num_envs} drones, not {np.shape(part)} actions.")
            return np.reshape(part, (*self._shape, *np.shape(part)[1:]))

        seen, rewards, terminated, truncated, infos = self._advance(each_part(by_world, actions))
        seen = each_part(self._flat, seen)
        return seen, rewards.ravel(), terminated.ravel(), truncated.ravel(), self._infos(infos)

    def render(self) -> Any:
        """Each drone's frame is its world's."""
        frames: Sequence[Any] | None = self.env.render()
        return frames and tuple(frame for frame in frames for _ in range(self._shape[1]))


class PerWorld(_Regrouped):
    def _infos(self, infos: dict[str, Any]) -> dict[str, Any]:
        reducers = {"is_success": np.all, "active": np.any, "cost": np.sum, "shielded": np.sum}
        whole = dict(infos)
        for key, value in infos.items():
            if key in reducers or key.startswith("reward_"):
                whole[key] = reducers.get(key, np.mean)(value, axis=1)  # type: ignore[operator]
        if "final_info" in infos:
            whole["final_info"] = self._infos(infos["final_info"])
        return whole

    def reset(self, *, seed: Any = None, options: dict | None = None) -> tuple[Any, dict[str, Any]]:
        observations, infos = self._restart(seed, options)
        return observations, self._infos(infos)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        seen, rewards, terminated, truncated, infos = self._advance(actions)
        ended = terminated.all(axis=1), truncated.any(axis=1)
        return seen, rewards.mean(axis=1), *ended, self._infos(infos)


def per_drone(env: gymnasium.vector.VectorEnv) -> PerDrone:
    """Wrap a batch so that each drone is a sub-environment, for Gymnasium's vector wrappers.

    There are W * N of them, world by world. A world's drones end together: one that lands early
    waits with no reward and `infos["active"]` false, so its return is exact.

    Args:
        env: What `vector_env` returned: W worlds of N drones.
    """
    return PerDrone(env)


def per_world(env: gymnasium.vector.VectorEnv) -> PerWorld:
    """Wrap a batch so that each fleet is one agent, for Gymnasium's vector wrappers.

    Its observations are (N, 62) and its actions (N, 3). Its reward is the mean of its drones', its
    `cost` is their sum, and `is_success` means that all of them succeeded.

    Args:
        env: What `vector_env` returned: W worlds of N drones.
    """
    return PerWorld(env)
