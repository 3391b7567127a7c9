"""The package's public names. Each is imported on first use, so a baseline loads no planner."""

import importlib
from typing import Any

HOMES = {
    **dict.fromkeys(("add_flight", "cancel_flight", "load_plan", "plan"), "planning.api"),
    "Plan": "datatypes.plan",
    "solve_reach_avoid": "solver.dense",
    "tracking_table": "tables.tracking",
    "value_table": "tables.reach",
}


def find(name: str) -> Any:
    if name not in HOMES:
        raise AttributeError(f"module 'planners' has no attribute '{name}'")
    return getattr(importlib.import_module(f"planners.{HOMES[name]}"), name)
