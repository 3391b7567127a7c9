"""A batch of worlds as one batched TorchRL environment. It needs the `torchrl` extra."""

from __future__ import annotations  # the manual's site is built with stand-ins for torch's types

from typing import Any

import numpy as np

from spp_env.faces.fleet import FleetStep, checked_seed
from spp_env.faces.vector import VectorEnv
from spp_env.feedback.errors import InputError

try:
    import torch
    from tensordict import TensorDict, TensorDictBase
    from torchrl.data import Bounded, Categorical, Composite, MultiCategorical, Unbounded
    from torchrl.envs import EnvBase
except ImportError as error:
    raise ImportError(
        "TorchRLEnv needs the torchrl extra: pip install 'spp-env[torchrl]'."
    ) from error

GROUP = "drone"  # what TorchRL's PettingZoo wrapper calls the agents drone_0, drone_1, ...


def _column(values: np.ndarray) -> torch.Tensor:
    """TorchRL gives a drone's single number an axis of its own."""
    return torch.from_numpy(values if values.ndim > 2 else values[..., None])


def _flags(terminated: np.ndarray, truncated: np.ndarray) -> dict[str, torch.Tensor]:
    flags = {"done": terminated | truncated, "terminated": terminated, "truncated": truncated}
    return {name: _column(flag) for name, flag in flags.items()}


def _spec_of(example: torch.Tensor) -> Any:
    if example.dtype is torch.bool:
        return Categorical(2, example.shape, dtype=torch.bool)
    return Unbounded(example.shape, dtype=example.dtype)


class TorchRLEnv(EnvBase):
    """A batch of W worlds of N drones as a TorchRL environment with the batch size (W,).

    The drones are the group "drone", with the batch size (W, N). It holds `observation`, `action`,
    `reward`, each drone's own `done`, `terminated` and `truncated`, and all the infos under `info`.
    The flags at the root are the world's, which is done when all its drones are. TorchRL resets a
    world then, whatever the batch's `autoreset_mode`. `set_seed(s)` gives world i the seed s + i.

    Args:
        env: What `vector_env` returned, without Gymnasium's wrappers. It is reset, and stays
            available as the attribute `env`.
        return_state: Whether to add each world's global state, as `state` at the root.
        device: Where the tensors go. The worlds themselves are always stepped on the CPU.
    """

    def __init__(
        self, env: VectorEnv, return_state: bool = False, device: torch.device | str = "cpu"
    ) -> None:
        if not (isinstance(env, VectorEnv) and env.drones):
            raise InputError(
                "TorchRLEnv takes the result of spp_env.vector_env(...), without wrappers. Put "
                "TorchRL's transforms round it in their place."
            )
        super().__init__(device=device, batch_size=torch.Size([env.num_envs]))
        self.env, self._return_state = env, return_state
        self._shape = (env.num_envs, *env.drones)
        self._seeds: range | None = None  # for the next reset
        self.group_map = {GROUP: list(env.scenarios[0].agents)}

        first = self._tensors(env.fleet.reset(None))
        info = {name: _spec_of(value) for name, value in first[GROUP, "info"].items()}
        seen = self._group(
            observation=Bounded(-1, 1, first[GROUP, "observation"].shape),
            info=Composite(info, shape=self._shape),
        )
        if return_state:
            seen["state"] = Bounded(-1, 1, first["state"].shape)
        flags = ("done", "terminated", "truncated")
        done = self._group(**{name: _spec_of(first[GROUP, name]) for name in flags})
        done.update({name: _spec_of(first[name]) for name in flags})
        self.observation_spec, self.full_done_spec = seen, done
        self.full_action_spec = self._group(action=self._action_spec())
        self.full_reward_spec = self._group(reward=Unbounded((*self._shape, 1)))

    def _group(self, **specs: Any) -> Composite:
        return Composite({GROUP: Composite(specs, shape=self._shape)}, shape=self.batch_size)

    def _action_spec(self) -> Any:
        actions = self.env.fleet.actions
        if actions.kind == "continuous":
            return Bounded(-1, 1, (*self._shape, 3))
        if actions.kind == "discrete":
            return Categorical(int(actions.counts), self._shape)
        return MultiCategorical(actions.counts.tolist()).expand(*self._shape, 3)

    def _tensors(self, step: FleetStep, **more: torch.Tensor) -> TensorDict:
        infos = {name: _column(value) for name, value in step.infos().items()}
        drones = {
            "observation": torch.from_numpy(step.observations),
            "info": TensorDict(infos, self._shape, self.device),
            **_flags(step.terminated, step.truncated),
            **more,
        }
        over, cut_short = self.env.fleet.over, step.truncated.any(axis=1)
        world = _flags(over & ~cut_short, over & cut_short)
        if self._return_state:
            world["state"] = torch.from_numpy(self.env.state())
        self.env.fleet.show()
        group = TensorDict(drones, self._shape, self.device)
        return TensorDict({GROUP: group, **world}, self.batch_size, self.device)

    def _set_seed(self, seed: int | None) -> None:
        first = checked_seed(seed)
        self._seeds = None if first is None else range(first, first + self.env.num_envs)

    def _reset(self, tensordict: TensorDictBase | None = None, **options: Any) -> TensorDict:
        asked = None if tensordict is None else tensordict.get("_reset", None)
        which = None if asked is None else asked.reshape(-1).cpu().numpy()
        step = self.env.fleet.restart(self._seeds, options, which)
        self._seeds = None
        return self._tensors(step)

    def _step(self, tensordict: TensorDictBase) -> TensorDict:
        # rollout(break_when_all_done=True) leaves this mark in a group, and then trips on it.
        tensordict.pop((GROUP, "_neg_step"), None)
        fleet, chosen = self.env.fleet, tensordict[GROUP, "action"].detach().cpu().numpy()
        step = fleet.step(fleet.actions.continuous(chosen, self._shape))
        return self._tensors(step, reward=_column(step.rewards))

    def render(self, mode: str = "rgb_array") -> np.ndarray | None:
        """The first world, as the batch's `render_mode` says. `mode` is ignored."""
        return self.env.fleet.render()

    def close(self, *, raise_if_closed: bool = True) -> None:
        self.env.close()
        super().close(raise_if_closed=raise_if_closed)
