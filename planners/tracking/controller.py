"""Kernels that read a tracking table: the control law, and the two adversaries.

A smooth law proposes each control, and the values replace one that is not safe. If the table has a
proved set, the control must also end in that.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.tracking.error import ErrorState, after_drone, after_reference
from planners.tracking.proof.keep import holds, speeds_into
from planners.tracking.pursuit import Felt, pursue, recover
from planners.tracking.records import Numbers, Table
from planners.tracking.still import ANGLE, NEAR, OFFSET
from spp_env.compiled.arrays import Floats
from spp_env.compiled.jit import helper, kernel, plain_int, routine
from spp_env.core.dynamics import arc, wrap

_SPEEDS = 9  # that the law tries: the game's five, and those between
_GUSTS = 32  # directions that the adversary tries, as in the game
_GUST_COS, _GUST_SIN = (f(np.arange(_GUSTS) * math.tau / _GUSTS) for f in (np.cos, np.sin))
_EDGE = 0.9999  # of a table's half width: rounding must not take a look-up past its last cell
_TIE = 1e-6  # of the cap: the price of a change of control, just above float32's rounding
_FAR_HARM = 1e-3  # of the distance: it decides the worst wind only where the values are level


class Gust(NamedTuple):
    """A wind in m/s, in the drone's frame after its turn, and the urgency that it leads to."""

    x: float
    y: float
    harm: float


@helper
def look_up(values: Floats, numbers: Numbers, x: float, y: float, heading: float) -> float:
    """Trilinear interpolation; the cap outside the table."""
    if heading < 0:
        y, heading = -y, -heading
    if not (max(abs(x), abs(y)) < numbers.half * _EDGE and heading <= numbers.span):
        return numbers.reach
    a, b = (x + numbers.half) / numbers.cell, (y + numbers.half) / numbers.cell
    c = heading / numbers.angle - 0.5 + numbers.ghosts
    i, j, k = np.uint64(a), np.uint64(b), np.uint64(c)
    a, b, c, one, total = a - float(i), b - float(j), c - float(k), np.uint64(1), 0.0
    for i_, share in ((i, 1 - a), (i + one, a)):
        low = values[i_, j, k] + (values[i_, j, k + one] - values[i_, j, k]) * c
        high = values[i_, j + one, k] + (values[i_, j + one, k + one] - values[i_, j + one, k]) * c
        total += share * (low + (high - low) * b)
    return total


@helper
def _value_after(table: Table, led: ErrorState, speed: float, turn: float) -> float:
    """The highest value that any wind can leave, from the error `after_reference`."""
    x, y, heading = after_drone(led, speed, turn, table.numbers[0].dt)
    return look_up(table.before_wind, table.numbers[0], x, y, heading)


@routine
def stays_inside(table: Table, led: ErrorState, speed: float, turn: float) -> bool:
    """Whether every wind leaves the error in the set from which `track` keeps the bound.

    `led` is where the reference will be after the step, in the drone's frame before it.
    """
    numbers, proved = table.numbers[0], table.proved[0]
    x, y, heading = error = after_drone(led, speed, turn, numbers.dt)
    if proved.cells:
        return holds(table.starts, table.sides, proved.cells, proved.gust, error)
    if numbers.reach == 0:  # the table of still air, which holds no values
        return x * x + y * y <= OFFSET**2 and abs(heading) <= ANGLE
    return look_up(table.before_wind, numbers, x, y, heading) <= numbers.level


@helper
def _tie_breaker(numbers: Numbers, speed_change: float, turn_change: float) -> float:
    change = abs(speed_change) / numbers.max_speed + abs(turn_change) / numbers.turn_rate
    return _TIE * numbers.reach * change


@helper
def _least_valued(table: Table, led: ErrorState, speed: float, turn: float) -> tuple[float, float]:
    """The given control if no wind can lift the value past the level; else that of least value."""
    numbers, value = table.numbers[0], _value_after(table, led, speed, turn)
    if value <= numbers.level:
        return speed, turn
    best, least = (speed, turn), value
    for t in range(int(numbers.turns)):
        other_turn = numbers.turn_rate * (2 * t / (numbers.turns - 1) - 1)
        dx, dy, cos, sin = arc(1.0, 0.0, 1.0, other_turn, numbers.dt)
        heading = wrap(led.heading - other_turn * numbers.dt)
        for s in range(_SPEEDS):
            other = numbers.min_speed + (numbers.max_speed - numbers.min_speed) * s / (_SPEEDS - 1)
            x, y = led.x - other * dx, led.y - other * dy
            x, y = x * cos + y * sin, y * cos - x * sin
            score = look_up(table.before_wind, numbers, x, y, heading)
            score += _tie_breaker(numbers, other - speed, other_turn - turn)
            if score < least:
                best, least = (other, other_turn), score
    return best


@routine
def nearest_proved(table: Table, led: ErrorState, speed: float, turn: float) -> tuple[float, float]:
    """Of the controls that end in the proved set, on its lattice of headings, the nearest.

    The proof says that there is one. If an assumption was broken and there is none, the given one.
    """
    numbers, proved, best, least = table.numbers[0], table.proved[0], (speed, turn), math.inf
    if not math.isfinite(led.x + led.y + led.heading + speed + turn):
        return best
    spacing, reach = 2 * math.tau / proved.cells, min(numbers.turn_rate * numbers.dt, math.pi)
    back = complex(math.cos(led.heading), -math.sin(led.heading))  # into the reference's frame
    start, first = -complex(led.x, led.y) * back, math.ceil((-reach - led.heading) / spacing)
    # Nearness is that of actions, in which each control's range counts alike.
    speed_a_turn = max(numbers.max_speed - numbers.min_speed, 1e-3) / (2 * numbers.turn_rate)
    last = math.floor((reach - led.heading) / spacing)
    middle = min(max(math.floor((turn * numbers.dt - led.heading) / spacing), first - 1), last)
    for way in (-1, 1):  # outward from the given turn, for as long as one could be nearer
        hint = plain_int(0)
        for k in range(middle + (way > 0), last + 1 if way > 0 else first - 1, way):
            cell, other_turn = 2 * k % proved.cells, (led.heading + k * spacing) / numbers.dt
            turning = ((other_turn - turn) * speed_a_turn) ** 2
            if turning > least:
                break
            dx, dy, _, _ = arc(1.0, 0.0, 1.0, other_turn, numbers.dt)
            sides = table.sides[table.starts[cell] : table.starts[cell + 1]]
            spare = math.sqrt(least - turning)
            low, high = max(numbers.min_speed, speed - spare), min(numbers.max_speed, speed + spare)
            low, high, hint = speeds_into(
                sides, proved.gap, start, complex(dx, dy) * back, low, high, hint
            )
            other = min(max(speed, low), high)
            if low <= high and (other - speed) ** 2 + turning < least:
                best, least = (other, other_turn), (other - speed) ** 2 + turning
    return best


@kernel
def guard(table: Table, led: ErrorState, speed: float, turn: float) -> tuple[float, float]:
    """The control to apply, given a wanted one and the error `after_reference`."""
    speed, turn = _least_valued(table, led, speed, turn)
    if table.proved[0].cells and not stays_inside(table, led, speed, turn):
        return nearest_proved(table, led, speed, turn)
    return speed, turn


@helper
def keep(
    table: Table, error: ErrorState, speed: float, turn: float, felt: Felt
) -> tuple[float, float, bool]:
    """The control that keeps an error in the set, while the reference flies (speed, turn).

    Also whether it does, which it can fail to only after an assumption was broken.
    """
    numbers = table.numbers[0]
    if numbers.reach == 0:
        turn = min(max(turn + error.heading / numbers.dt, -numbers.turn_rate), numbers.turn_rate)
        near = error.x**2 + error.y**2 <= NEAR**2
        return min(max(speed, numbers.min_speed), numbers.max_speed), turn, near
    led = after_reference(error, speed, turn, numbers.dt)
    speed, turn = pursue(numbers, error, speed, turn, felt)
    speed, turn = guard(table, led, speed, turn)
    if table.proved[0].cells:
        return speed, turn, stays_inside(table, led, speed, turn)
    return speed, turn, _value_after(table, led, speed, turn) < _EDGE * numbers.reach


@helper
def track(
    table: Table, error: ErrorState, speed: float, turn: float, felt: Felt
) -> tuple[float, float]:
    """`keep`, or else the control that makes for the reference again."""
    own_speed, own_turn, kept = keep(table, error, speed, turn, felt)
    return (own_speed, own_turn) if kept else recover(table.numbers[0], error, speed, turn, felt)


@kernel
def worst_gust(table: Table, error: ErrorState) -> Gust:
    """The wind that does most harm to the error `after_drone`."""
    urgency, numbers = table.urgency, table.numbers[0]
    best, highest, push = 0, -1.0, numbers.wind * numbers.dt
    for g in range(_GUSTS):
        x, y = error.x - push * _GUST_COS[g], error.y - push * _GUST_SIN[g]
        value = look_up(urgency, numbers, x, y, error.heading) + _FAR_HARM * math.sqrt(
            x * x + y * y
        )
        if value > highest:
            best, highest = g, value
    return Gust(numbers.wind * _GUST_COS[best], numbers.wind * _GUST_SIN[best], highest)
