"""The environment as a task for BenchMARL's algorithms. It needs the `benchmarl` extra."""

import math
from collections.abc import Callable
from typing import Any

from spp_env.faces.fleet import checked_seed
from spp_env.faces.vector import vector_env
from spp_env.feedback.errors import InputError
from spp_env.scenario.files import ScenarioSource, load_scenario

try:
    from benchmarl.environments.common import TaskClass
    from torchrl.data import Composite
except ImportError as error:
    raise ImportError(
        "FleetTask needs the benchmarl extra: pip install 'spp-env[benchmarl]'."
    ) from error

from spp_env.faces.torchrl import GROUP, TorchRLEnv

_WORLDS_A_SEED = 2**32  # more than any batch has, so that two experiments' seeds share no world


def _only(env: Any, name: str) -> Composite:
    """The spec of one entry of one world's drones."""
    drones = env.full_observation_spec_unbatched[GROUP]
    return Composite({GROUP: Composite({name: drones[name]}, shape=drones.shape)})


class FleetTask(TaskClass):
    """A task to give BenchMARL's `Experiment`, with a `TorchRLEnv` for each batch of worlds.

    Actions are continuous or, for an algorithm that needs them so, "discrete". The attribute `name`
    labels the task in BenchMARL's folders and plots, and may be changed.

    Args:
        scenario: As for `vector_env`. BenchMARL pickles its task, so a function of your own must be
            defined at the top of a module.
        return_state: Whether centralised critics and mixers read the global state, in place of all
            the drones' observations. BenchMARL's graph networks need the observations.
        **options: Those of `vector_env`, but for `actions` and `render_mode`.
    """

    def __init__(
        self, scenario: ScenarioSource = "swap8", return_state: bool = False, **options: Any
    ) -> None:
        for name in options.keys() & {"actions", "num_envs", "render_mode"}:
            raise InputError(f"BenchMARL's experiment decides {name}. Leave that option out.")
        if callable(scenario):
            name = getattr(scenario, "kind", None) or getattr(scenario, "__name__", "layouts")
        else:
            name = load_scenario(scenario).name
        super().__init__(name, {"scenario": scenario, "return_state": return_state, **options})

    @staticmethod
    def env_name() -> str:
        return "spp_env"

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], TorchRLEnv]:
        options = self.config | {"num_envs": num_envs, "render_mode": "rgb_array"}
        return_state, first = options.pop("return_state"), checked_seed(seed)
        if continuous_actions:
            options.pop("action_levels", None)
        else:
            options["actions"] = "discrete"

        def make() -> TorchRLEnv:
            env = TorchRLEnv(vector_env(**options), return_state, device)
            if first is not None:
                env.set_seed(first * _WORLDS_A_SEED)
            return env

        return make

    def supports_continuous_actions(self) -> bool:
        return True

    def supports_discrete_actions(self) -> bool:
        return True

    def has_render(self, env: Any) -> bool:
        return True

    def max_steps(self, env: Any) -> int:
        """Enough for the longest episode."""
        areas = env.env.fleet.worlds.maps.areas
        return math.ceil((areas["end_step"] - areas["begin_step"]).max() / env.env.action_repeat)

    def group_map(self, env: Any) -> dict[str, list[str]]:
        return env.group_map

    def observation_spec(self, env: Any) -> Any:
        return _only(env, "observation")

    def info_spec(self, env: Any) -> Any:
        return _only(env, "info")

    def state_spec(self, env: Any) -> Any:
        specs = env.full_observation_spec_unbatched
        return Composite(state=specs["state"]) if self.config["return_state"] else None

    def action_spec(self, env: Any) -> Any:
        return env.full_action_spec_unbatched

    def action_mask_spec(self, env: Any) -> None:
        return None
