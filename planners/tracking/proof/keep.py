"""Kernels that read a proved set in flight."""

import math

from planners.tracking.error import ErrorState
from planners.tracking.proof.check import MOST, NORMAL_X, NORMAL_Y, SNAP
from spp_env.compiled.arrays import Floats, Ints
from spp_env.compiled.jit import helper


@helper
def holds(starts: Ints, sides: Floats, cells: int, gust: float, error: ErrorState) -> bool:
    """Whether an error is in the set wherever a gust takes it."""
    x, y, heading = error
    if not math.isfinite(x + y + heading):
        return False
    # The set is of the drone in the reference's frame, which is the other way round.
    cos, sin, spacing = math.cos(heading), math.sin(heading), 2 * math.tau / cells
    x, y, place = -x * cos - y * sin, x * sin - y * cos, -heading / spacing
    nearest = math.floor(place + 0.5)
    cell = 2 * nearest if abs(place - nearest) * spacing <= SNAP else 2 * math.floor(place) + 1
    first, end = starts[cell % cells], starts[cell % cells + 1]
    for i in range(first, end):
        if x * sides[i, NORMAL_X] + y * sides[i, NORMAL_Y] > sides[i, MOST] - gust:
            return False
    return end > first


@helper
def speeds_into(
    sides: Floats, gap: float, start: complex, chord: complex, least: float, most: float, hint: int
) -> tuple[float, float, int]:
    """The speeds, of those given, for which start + speed * chord is `gap` inside the sides.

    If there are none, the first is the greater. Sides are tried outward from `hint`, and the one
    that left no speed is returned as the next.
    """
    count = len(sides)
    hint = min(hint, count - 1)
    for tried in range(count):
        i = hint + ((tried >> 1) ^ -(tried & 1))  # 0, -1, 1, -2 and so on; negative ones wrap
        i -= count * (i >= count)
        x, y = sides[i, NORMAL_X], sides[i, NORMAL_Y]
        rate = x * chord.real + y * chord.imag
        room = sides[i, MOST] - gap - x * start.real - y * start.imag
        if rate * least > room:
            if rate * most > room:
                return 1.0, 0.0, i + count * (i < 0)
            least = room / rate
        elif rate * most > room:
            most = room / rate
    return (least, most, hint) if count else (1.0, 0.0, 0)
