"""`tracking_table`: the value and the law of one flight's tracking game."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from planners.datatypes.plan import Plan, Tables, flight_number
from planners.tables.queries import as_rows
from planners.tracking.controller import guard, keep, look_up, track
from planners.tracking.error import ErrorState, after_drone, after_reference
from planners.tracking.game import reference_choices
from planners.tracking.pursuit import Felt
from planners.tracking.records import Table
from planners.tracking.table import TrackingTable
from spp_env.compiled.arrays import HEADING, SPEED, TURN_RATE, Floats, X, Y
from spp_env.compiled.jit import helper, kernel
from spp_env.core.dynamics import wrap
from spp_env.feedback.checks import finite
from spp_env.feedback.errors import InputError

_ERROR = ("ahead", "left", "heading")


@helper
def _error(row: Floats) -> ErrorState:
    return ErrorState(row[X], row[Y], wrap(row[HEADING]))


@kernel
def _values(greedy: Table, choices: Floats, errors: Floats, out: Floats) -> None:
    """The table holds the value before the wind's move, so this plays the other two moves."""
    numbers = greedy.numbers[0]
    for n in range(len(errors)):
        error = _error(errors[n])
        out[n] = math.hypot(error.x, error.y)
        for choice in choices:
            led = after_reference(error, choice[SPEED], choice[TURN_RATE], numbers.dt)
            speed, turn = guard(greedy, led, choice[SPEED], choice[TURN_RATE])
            x, y, heading = after_drone(led, speed, turn, numbers.dt)
            out[n] = max(out[n], look_up(greedy.before_wind, numbers, x, y, heading))


@kernel
def _controls(table: Table, greedy: Table, errors: Floats, references: Floats, out: Floats) -> None:
    for n in range(len(errors)):
        error, lead, calm = _error(errors[n]), references[n], Felt(0j, math.nan)
        speed, turn, kept = keep(table, error, lead[SPEED], lead[TURN_RATE], calm)
        if not kept:
            speed, turn = track(greedy, error, lead[SPEED], lead[TURN_RATE], calm)
        out[n, SPEED], out[n, TURN_RATE] = speed, turn


class TrackingValues:
    """One flight's tracking game, in which its drone plays against the wind and the trajectory.

    An error is the nominal pose in the drone's frame: metres ahead of the drone, metres to its
    left, and the nominal heading less the drone's in radians.

    Attributes:
        error_bound: The metres within which `control` keeps an error that starts at zero. With
            delay or sensor errors, the flight's tube is wider by what those can add.
        cap: The table's values are clipped at this many metres.
    """

    def __init__(self, table: TrackingTable) -> None:
        self.error_bound, self.cap = table.error_bound, float(table.numbers["reach"][0])
        self._table, numbers = table, table.numbers.copy()
        numbers["level"] = 0  # no control is then good enough, so `guard` takes the best
        self._greedy = table.numerical.arrays._replace(numbers=numbers)
        self._choices = np.array([*itertools.product(*reference_choices(table.game.reference))])

    def __repr__(self) -> str:
        return f"<TrackingValues: a bound of {self.error_bound:.3g} m>"

    def value(self, errors: ArrayLike) -> np.ndarray:
        """The greatest distance from the nominal position that best play leads to.

        Args:
            errors: (..., 3) tracking errors.

        Returns:
            Values in metres, of shape (...). A value of `cap` or more means at least that much.
        """
        rows, shape = as_rows("Errors", finite(errors, "Errors", *_ERROR))
        _values(self._greedy, self._choices, rows, out := np.empty(len(rows)))
        return out.reshape(shape)[()]

    def control(self, errors: ArrayLike, reference: ArrayLike | None = None) -> np.ndarray:
        """What SPP's tracking law does at these errors, if the last step's wind was zero.

        Outside the set that the law keeps an error in, it is the control of least value; and
        beyond the table, one that makes for the trajectory.

        Args:
            errors: (..., 3) tracking errors.
            reference: (..., 2) the nominal speed and turn rate in this step, as in `Plan.control`.
                By default the trajectory runs straight on at its top speed.

        Returns:
            (..., 2) speed in m/s, and turn rate in rad/s, positive to the left.
        """
        reference = (self._table.game.reference.max_speed, 0) if reference is None else reference
        given = finite(errors, "Errors", *_ERROR), finite(reference, "reference", "speed", "turn")
        rows, shape = as_rows("The errors and the reference", *given)
        out = np.empty((len(rows), 2))
        _controls(self._table.arrays, self._greedy, rows[:, :3].copy(), rows[:, 3:].copy(), out)
        return out.reshape(*shape, 2)


def tracking_table(plan: Plan, flight: int | str) -> TrackingValues:
    """The table that keeps a flight's drone in its tube. It comes from the cache, or is solved.

    Args:
        plan: A plan.
        flight: Its number, its agent (such as "drone_2") or its name.

    Raises:
        InputError: There is no such flight, or it needs no tracking table, as in still air.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"tracking_table takes a plan, not {type(plan).__name__}. Use plan().")
    index = flight_number(plan.scenario, flight)
    table = Tables(plan).of(index)
    if not table.slowness:  # no game was solved
        raise InputError(
            f"There is no tracking game for {plan.scenario.label(index)}, which is planned for "
            "still air or starts in its target. Plan with method 'spp' and a wind bound above 0."
        )
    return TrackingValues(table)
