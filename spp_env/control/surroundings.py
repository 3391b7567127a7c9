"""The kernel that shows a pilot its neighbours and ranges as the virtual drone would sense them.

It has only what the real drone sensed, so this is an approximation. No guarantee rests on it.
"""

import cmath
import math

from spp_env.compiled.arrays import Floats
from spp_env.compiled.jit import helper, kernel
from spp_env.control.beliefs import Onboard, is_ideal
from spp_env.core.batch import row_of
from spp_env.core.records import AT_COS, AT_DONE, AT_NEIGHBOURS, AT_SIN, NEIGHBOUR_SIZE


@helper
def _cast(ranges: Floats, shift: complex, spin: complex, out: Floats) -> None:
    """Join the points that neighbouring rays hit into walls, and cast the rays at those again."""
    count = len(ranges)
    turn, ray = cmath.rect(1.0, math.tau / max(count, 1)), 1 + 0j
    for k in range(count):
        out[k] = 1
    for k in range(count):
        near, far, after = ranges[k], ranges[(k + 1) % count], ray * turn
        if min(near, far) < 1:  # a wall that one ray misses is taken to end halfway to that ray
            a = near * ray if near < 1 else far * (ray + after) * 0.5
            b = far * after if far < 1 else near * (ray + after) * 0.5
            a, b = (a - shift) * spin, (b - shift) * spin
            for other in range(count):
                if a.imag * b.imag <= 0 and a.imag != b.imag:
                    along = (b.imag * a.real - a.imag * b.real) / (b.imag - a.imag)
                    out[other] = min(out[other], along) if along >= 0 else out[other]
                a, b = a * turn.conjugate(), b * turn.conjugate()
        ray = after


@kernel
def look_ahead(
    onboard: Onboard, observations: Floats, at_ranges: int, at_commands: int, virtual: Floats
) -> None:
    """Rewrite the neighbours and ranges of the (W, N, size) `virtual` observations."""
    for w in range(len(observations)):
        area = onboard.areas[row_of(onboard.areas, w)]
        # A neighbour's own virtual drone is about this many seconds ahead of it.
        ahead = (area.delay * area.dt + area.response_time) * area.speed_scale / area.sensor_range
        for i in range(0 if is_ideal(area) else len(observations[w])):
            seen, out, belief = observations[w, i], virtual[w, i], onboard.beliefs[w][i]
            if seen[AT_DONE] > 0:
                continue
            # In the real drone's axes, and in sensor ranges.
            shift = (belief.virtual - belief.position) * belief.facing.conjugate()
            shift *= 1 / area.sensor_range
            spin = belief.facing * complex(out[AT_COS], -out[AT_SIN])
            for at in range(AT_NEIGHBOURS, at_ranges, NEIGHBOUR_SIZE):
                if seen[at] > 0:
                    velocity = complex(seen[at + 3], seen[at + 4])
                    place = (complex(seen[at + 1], seen[at + 2]) + ahead * velocity - shift) * spin
                    velocity *= spin
                    out[at + 1], out[at + 2] = place.real, place.imag
                    out[at + 3], out[at + 4] = velocity.real, velocity.imag
            _cast(seen[at_ranges:at_commands], shift, spin, out[at_ranges:at_commands])
