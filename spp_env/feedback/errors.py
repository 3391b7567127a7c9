"""The errors a user can cause. Each message names the cause and, where there is one, the remedy."""

from typing import Any


class InputError(ValueError):
    """A file, option or action that cannot be used. The command line exits with status 2."""


class PlanningError(RuntimeError):
    """No safe plan was found, or a plan failed its check. The command line exits with status 3.

    Attributes:
        earliest_arrival: If a deadline is the cause, the earliest `arrive_by` for which a safe
            flight was found, in seconds.
        refused: For each flight refused, its `flight` (the number in the input), `name`, `reason`
            and `earliest_arrival`.
    """

    earliest_arrival: float | None = None
    refused: tuple[Any, ...] = ()
