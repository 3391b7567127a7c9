"""The batched environments: many worlds behind Gymnasium's vector interface."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from spp_env.faces.assisted import whole_fleet
from spp_env.faces.curriculum import Curriculum
from spp_env.faces.fleet import METADATA, Fleet, FleetStep, checked_seed
from spp_env.feedback.errors import InputError
from spp_env.scenario.files import ScenarioSource
from spp_env.scenario.model import Scenario

_MOST_DRAWN = 64  # worlds: each holds megabytes of pictures, and takes milliseconds a frame


def _mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        modes = ", ".join(repr(known.value) for known in AutoresetMode)
        raise InputError(f"autoreset_mode is one of {modes}, not {mode!r}.") from None


class VectorEnv(Curriculum, gymnasium.vector.VectorEnv):
    """Arrays start with the axes (num_envs, *drones), where `drones` is (N,) or, for one, ()."""

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self, fleet: Fleet, drones: tuple[int, ...], autoreset_mode: AutoresetMode | str
    ) -> None:
        self._fleet, self._mode = fleet, _mode(autoreset_mode)
        self.metadata = {**fleet.metadata(), "autoreset_mode": self._mode}
        self.num_envs, self.render_mode = fleet.worlds.shape[0], fleet.render_mode
        self.drones = drones
        fleet.fixed |= {"autoreset_mode": autoreset_mode, "num_envs": self.num_envs}
        self.single_observation_space = fleet.observation_space(*drones)
        self.single_action_space = fleet.action_space(*drones)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def fleet(self) -> Fleet:
        """For the package's own adapters. It is not part of the public surface."""
        return self._fleet

    @property
    def single_state_space(self) -> Box:
        return self._fleet.state_space()

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """Each world's layout in its present episode."""
        return tuple(self._fleet.worlds.scenarios)

    @property
    def wind_clipped(self) -> np.ndarray:
        """For each world, the share of this episode's steps whose wind was cut to the bound."""
        return self._fleet.worlds.wind_clipped

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The attribute for each world."""
        return self.scenarios if name == "scenario" else (getattr(self, name),) * self.num_envs

    def set_attr(self, name: str, values: Any) -> None:
        """Change an option of all the worlds. As in Gymnasium, a list is a value for each."""
        if isinstance(values, list | tuple):
            if len(values) != self.num_envs or any(value != values[0] for value in values):
                raise InputError(
                    f"The worlds share one {name}, so give one value. For a mix of layouts, "
                    "give a scenario function."
                )
            values = values[0]
        super().set_attr(name, values)

    def _seeds(self, seed: Any) -> Sequence[int | None] | None:
        if seed is None:
            return None
        if np.ndim(seed) == 0:
            first = checked_seed(seed) or 0
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"There are {len(seed)} seeds for {self.num_envs} worlds.")
        return [checked_seed(one) for one in seed]

    def _infos(self, step: FleetStep) -> dict[str, Any]:
        infos: dict[str, Any] = step.infos()
        everywhere = np.ones(self.num_envs, bool)  # Gymnasium pairs each key with a mask
        return infos | {f"_{key}": everywhere for key in infos}

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """World i gets `seed + i`, or `seed[i]`. `options={"reset_mask": ...}` picks worlds."""
        seeds, which = self._seeds(seed), (options or {}).get("reset_mask")
        if which is not None:
            which = np.asarray(which)
            if which.dtype != bool or which.shape != (self.num_envs,):
                raise InputError(f"reset_mask must be {self.num_envs} booleans, one a world.")
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        step = self._fleet.restart(seeds, options, which)
        self._fleet.show()
        return step.observations, self._infos(step)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        fleet = self._fleet
        actions = fleet.actions.continuous(actions, (self.num_envs, *self.drones))
        step = fleet.step(actions, fleet.over if self._mode is AutoresetMode.NEXT_STEP else None)
        observations, infos = step.observations, self._infos(step)
        if self._mode is AutoresetMode.SAME_STEP and (over := fleet.over).any():
            final = np.full(self.num_envs, None, object)
            for world in np.flatnonzero(over):
                final[world] = observations[world].copy()
            last = {key: over if key[0] == "_" else value for key, value in infos.items()}
            infos |= {"final_obs": final, "_final_obs": over}
            infos |= {"final_info": last, "_final_info": over}
            observations[over] = fleet.reset(None, over).observations[over]
        fleet.show()
        return observations, step.rewards, step.terminated, step.truncated, infos

    def state(self) -> np.ndarray:
        """(num_envs, 1 + 12 N) each world's global state."""
        return self._fleet.state()

    def render(self) -> Any:
        """A frame for each world or, in "human" mode, the first world in a window."""
        first = self._fleet.render()
        if first is None:
            return None
        drawn = min(self.num_envs, _MOST_DRAWN)
        blank = np.broadcast_to(np.uint8(0), first.shape)
        return (
            first,
            *map(self._fleet.render, range(1, drawn)),
            *[blank] * (self.num_envs - drawn),
        )

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_fleet"):  # Gymnasium also closes one whose arguments were refused
            self._fleet.close()


def vector_env(
    scenario: ScenarioSource = "swap8",
    num_envs: int = 1,
    *,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    **options: Any,
) -> VectorEnv:
    """A Gymnasium vector environment: W worlds of N drones, stepped by one compiled call.

    Actions are (W, N, 3), observations (W, N, 62), and rewards, flags and infos (W, N). A drone's
    flag stays set until its whole world has finished and is reset.

    Args:
        scenario: A shipped name, a path, a `Scenario`, or a function from a seed to one.
        num_envs: The number of worlds, W. `reset(seed=s)` gives world i the seed s + i.
        autoreset_mode: "NextStep", "SameStep" or "Disabled", as in Gymnasium.
        **options: Those that docs/environment.md lists, such as `wind` and `shield`.
    """
    fleet = whole_fleet(scenario, num_envs, **options)
    return VectorEnv(fleet, fleet.worlds.shape[1:], autoreset_mode)
