"""What flies in spp-env: planning, checking, tracking and shielding, and the baselines."""

import pkgutil
from typing import TYPE_CHECKING

from planners import _public

if TYPE_CHECKING:
    from planners.datatypes.plan import Plan
    from planners.planning.api import add_flight, cancel_flight, load_plan, plan
    from planners.solver.dense import solve_reach_avoid
    from planners.tables.reach import value_table
    from planners.tables.tracking import tracking_table

__all__ = [
    "Plan",
    "add_flight",
    "cancel_flight",
    "load_plan",
    "plan",
    "solve_reach_avoid",
    "tracking_table",
    "value_table",
]

# A user's folder of this name that has no __init__.py is hidden by this one, so look there too.
__path__ = pkgutil.extend_path(__path__, __name__)
__getattr__ = _public.find


def __dir__() -> list[str]:
    return list(__all__)
