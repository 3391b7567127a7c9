"""Dubins drones in bounded wind, as a PettingZoo and Gymnasium environment."""

import importlib
from typing import TYPE_CHECKING, Any

from spp_env.faces.registration import register as _register

if TYPE_CHECKING:
    from spp_env.adversary.report import stress
    from spp_env.control.actions import continuous_actions
    from spp_env.control.policy import Policy
    from spp_env.core.winds.field import WindField
    from spp_env.core.winds.models import batched_wind
    from spp_env.evaluation.api import bench
    from spp_env.evaluation.rollout import rollout
    from spp_env.faces.multi_agent import env, parallel_env
    from spp_env.faces.slices import OBSERVATION_SLICES, observation_slices
    from spp_env.faces.vector import vector_env
    from spp_env.faces.wrappers import per_drone, per_world
    from spp_env.feedback.errors import InputError, PlanningError
    from spp_env.loading.policies import make_policy
    from spp_env.loading.weather import load_wind
    from spp_env.recordings.recording import load_recording
    from spp_env.scenario.files import load_scenario, save_scenario
    from spp_env.scenario.generators import generator
    from spp_env.scenario.model import Scenario

__all__ = [
    "OBSERVATION_SLICES",
    "InputError",
    "PlanningError",
    "Policy",
    "Scenario",
    "WindField",
    "batched_wind",
    "bench",
    "continuous_actions",
    "env",
    "generator",
    "load_recording",
    "load_scenario",
    "load_wind",
    "make_policy",
    "observation_slices",
    "parallel_env",
    "per_drone",
    "per_world",
    "rollout",
    "save_scenario",
    "stress",
    "vector_env",
]

# Each name is imported on first use, so that `spp --help` does not wait for numba.
_HOMES = {
    "OBSERVATION_SLICES": "faces.slices",
    "InputError": "feedback.errors",
    "PlanningError": "feedback.errors",
    "Policy": "control.policy",
    "Scenario": "scenario.model",
    "WindField": "core.winds.field",
    "batched_wind": "core.winds.models",
    "bench": "evaluation.api",
    "continuous_actions": "control.actions",
    "env": "faces.multi_agent",
    "generator": "scenario.generators",
    "load_recording": "recordings.recording",
    "load_scenario": "scenario.files",
    "load_wind": "loading.weather",
    "make_policy": "loading.policies",
    "observation_slices": "faces.slices",
    "parallel_env": "faces.multi_agent",
    "per_drone": "faces.wrappers",
    "per_world": "faces.wrappers",
    "rollout": "evaluation.rollout",
    "save_scenario": "scenario.files",
    "stress": "adversary.report",
    "vector_env": "faces.vector",
}

_register()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spp_env' has no attribute '{name}'")
    return getattr(importlib.import_module(f"spp_env.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
