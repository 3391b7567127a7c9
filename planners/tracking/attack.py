"""Plays the real game against a table's law, to catch a table that is optimistic."""

import math
from typing import Protocol

from numpy.typing import ArrayLike

from planners.tracking.controller import Gust, guard, worst_gust
from planners.tracking.error import ErrorState, after_drone, after_reference
from planners.tracking.pursuit import Felt, pursue
from planners.tracking.records import Table
from spp_env.compiled.arrays import Rows, as_rows
from spp_env.compiled.jit import kernel


class Choice(Protocol):
    """A control of the reference's."""

    speed: float
    turn: float


class Phase(Protocol):
    """What the three sides do for a while."""

    steps: float
    choice: float  # the number of the reference's control, or -1 for the adversary's pick
    bearing: float  # radians: where the wind blows to, or NaN for the adversary's pick
    whim: float  # in [0, 1): picks the control that the drone wants; NaN for the smooth law


@kernel
def _play(table: Table, choices: Rows[Choice], script: Rows[Phase]) -> float:
    numbers = table.numbers[0]
    dt, error, heading, worst = numbers.dt, ErrorState(0.0, 0.0, 0.0), 0.0, 0.0
    felt = Felt(0j, math.nan)
    for phase in script:
        pick = int(phase.choice)
        for _ in range(int(phase.steps)):
            after, flown, turned, gust = error, 0.0, 0.0, Gust(0.0, 0.0, -1.0)
            for c in range(max(pick, 0), pick + 1 if pick >= 0 else len(choices)):
                choice = choices[c]
                led = after_reference(error, choice.speed, choice.turn, dt)
                speed, turn = pursue(numbers, error, choice.speed, choice.turn, felt)
                if not math.isnan(phase.whim):
                    speed = numbers.min_speed + (numbers.max_speed - numbers.min_speed) * phase.whim
                    turn = numbers.turn_rate * (2 * (phase.whim * 1000 % 1) - 1)
                speed, turn = guard(table, led, speed, turn)
                moved = after_drone(led, speed, turn, dt)
                other = worst_gust(table, moved)
                if other.harm > gust.harm:
                    after, flown, turned, gust = moved, speed, turn * dt, other
            heading += turned
            wind_x, wind_y = gust.x, gust.y
            if not math.isnan(phase.bearing):
                wind_x = numbers.wind * math.cos(phase.bearing - heading)
                wind_y = numbers.wind * math.sin(phase.bearing - heading)
            error = ErrorState(after.x - wind_x * dt, after.y - wind_y * dt, after.heading)
            felt = Felt(complex(wind_x, wind_y), flown)
            worst = max(worst, math.sqrt(error.x**2 + error.y**2))
    return worst


def attack(table: Table, choices: ArrayLike, script: ArrayLike) -> float:
    """The largest sampled error, in metres. The arrays have a row for each `Choice` and `Phase`."""
    return _play(table, as_rows(Choice, choices), as_rows(Phase, script))
