"""What flies in spp-env: the sequential planner, its certificate and solver, and the baselines."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from planners.planning import add_flight, cancel_flight, load_plan, plan
    from planners.plans import Plan
    from planners.reach.dense import solve_reach_avoid

__all__ = ["Plan", "add_flight", "cancel_flight", "load_plan", "plan", "solve_reach_avoid"]

# Each name is imported on first use, so that a baseline does not load the planner.
_HOMES = dict.fromkeys(__all__, "planning") | {"Plan": "plans", "solve_reach_avoid": "reach.dense"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'planners' has no attribute '{name}'")
    return getattr(importlib.import_module(f"planners.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
