"""The kernel that compares two sampled trajectories in continuous time."""

import math
from typing import Any

from spp_env.compiled.jit import kernel
from spp_env.core.segments import distance_to_segment


@kernel
def first_conflict(state: Any, departure: int, movers: Any, closing: float) -> tuple[int, int]:
    """A mover that a trajectory comes too close to, and the step; (-1, 0) if there is none.

    `movers` is (states, offsets, departures, radii). Too close: the chords of one step, flown
    steadily, come within the mover's radius. `closing` bounds how far two flights close in a step.
    """
    states, offsets, departures, radii = movers
    for m in range(len(departures) - 1, -1, -1):
        step = max(departure, departures[m])
        last = min(departure + len(state), departures[m] + offsets[m, 1] - offsets[m, 0]) - 1
        while step <= last:
            own, other, ahead = step - departure, offsets[m, 0] + step - departures[m], step < last
            gap = distance_to_segment(
                states[other, 0] - state[own, 0],
                states[other, 1] - state[own, 1],
                states[other + ahead, 0] - state[own + ahead, 0],
                states[other + ahead, 1] - state[own + ahead, 1],
            )
            if not gap > radii[m]:
                return m, step
            step += max(math.floor(min((gap - radii[m]) / closing, 1e9)), 1)
    return -1, 0
