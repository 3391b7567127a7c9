"""The smooth part of the tracking law, and what a drone does once it is out of its tube.

Neither guarantees anything: `law` lets a control through only if it is safe. So the constants here
decide comfort, and never safety. Vectors are complex numbers in the drone's frame, ahead + i left.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from planners.tracking.error import ErrorState
from planners.tracking.records import Numbers
from spp_env.compiled.arrays import Floats
from spp_env.compiled.jit import helper
from spp_env.core.dynamics import arc
from spp_env.core.records import AT_FLYING, AT_FORWARD, AT_LEFT, AT_SPEED, AT_TURN

_GAIN = 1.5  # per second, for each rad/s of the drone's: 0.7 rad off asks for a full turn
_MOST_GAIN = 0.6  # per step: a control that is held for a step would overshoot with more
_PULL = 4.0  # times slower than a heading error that an offset is closed, so that it is damped
_THROTTLE = 1.5  # times slower that the speed follows, so that one gust does not jerk it
# A drone that crabs into a crosswind is safe only downwind of its path, since the wind may turn.
# It sits as far there as the wind carries it in one step and while it turns by these radians.
_DOWNWIND = 0.3
_LEAST_PACE = 0.3  # of a speed: a slow or overtaken reference does not make the drone spin round
_HASTE = 0.5  # of an offset or a heading error that a drone out of its tube takes up in one step


class Felt(NamedTuple):
    """What a drone knows of its last step."""

    wind: complex
    speed: float  # NaN before its launch


@helper
def felt_in(seen: Floats, speed_scale: float, turn_rate: float, dt: float) -> Felt:
    """From an observation: the wind is what the ground velocity has beyond the control's."""
    speed = np.float64(seen[AT_SPEED]) * speed_scale
    back_x, back_y, _, _ = arc(1.0, 0.0, speed, seen[AT_TURN] * turn_rate, -dt)
    ground = complex(np.float64(seen[AT_FORWARD]), np.float64(seen[AT_LEFT])) * speed_scale
    wind = ground + complex(back_x, back_y) * (1 / dt)
    return Felt(wind, speed if seen[AT_FLYING] > 0 else math.nan)


@helper
def _toward(numbers: Numbers, air: complex, along: complex) -> float:
    """The turn to an air velocity, given in the frame of the reference, which points `along`."""
    forward = complex(max(air.real, _LEAST_PACE * numbers.max_speed), air.imag)
    return cmath.phase(forward * along)


@helper
def _limited(numbers: Numbers, speed: float, turn: float) -> tuple[float, float]:
    return (
        min(max(speed, numbers.min_speed), numbers.max_speed),
        min(max(turn, -numbers.turn_rate), numbers.turn_rate),
    )


@helper
def pursue(
    numbers: Numbers, error: ErrorState, speed: float, turn: float, felt: Felt
) -> tuple[float, float]:
    """Fly the reference's velocity less the wind, and close gently on it."""
    gain, along = (
        min(_GAIN * numbers.turn_rate, _MOST_GAIN / numbers.dt),
        cmath.rect(1.0, error.heading),
    )
    wind, off = felt.wind * along.conjugate(), complex(error.x, error.y) * along.conjugate()
    off += 1j * wind.imag * (numbers.dt + _DOWNWIND / numbers.turn_rate)
    air = speed - wind + off * (gain / _PULL)
    wanted = (air * along).real
    if not math.isnan(felt.speed):
        wanted = felt.speed + (wanted - felt.speed) * (gain * numbers.dt / _THROTTLE)
    return _limited(numbers, wanted, turn + gain * _toward(numbers, air, along))


@helper
def recover(
    numbers: Numbers, error: ErrorState, speed: float, turn: float, felt: Felt
) -> tuple[float, float]:
    """Get back to the reference with all the speed and turn there is: first across, then along."""
    top, along = numbers.max_speed, cmath.rect(1.0, error.heading)
    wind, off = felt.wind * along.conjugate(), complex(error.x, error.y) * along.conjugate()
    haste, aside = _HASTE / numbers.dt, abs(off.imag)
    # No faster than it can turn out of again, and never so fast that it stops gaining ground.
    closing = min(aside * haste / 2, math.sqrt(top * numbers.turn_rate * aside / 2), top / 2)
    across = min(max(math.copysign(closing, off.imag) - wind.imag, -top), top)
    ahead = min(speed - wind.real + haste * off.real, math.sqrt(top * top - across * across))
    air = complex(max(ahead, 0.0), across)
    return _limited(numbers, (air * along).real, turn + haste * _toward(numbers, air, along))
