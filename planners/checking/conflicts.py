"""The kernel that compares two sampled trajectories in continuous time."""

import math
from typing import NamedTuple

import numpy as np

from spp_env.compiled.arrays import Floats, Ints, X, Y
from spp_env.compiled.jit import kernel
from spp_env.navigation.segments import distance_to_segment

_FIRST, _END = range(2)  # the columns of `Movers.offsets`


class Movers(NamedTuple):
    """Other flights, as discs that a flight's nominal position must stay outside."""

    states: Floats  # (samples, 3), shared by all
    offsets: Ints  # (M, 2) where each one's samples start and end
    departures: Ints  # (M,) steps
    radii: Floats  # (M,) metres


NO_MOVERS = Movers(np.zeros((0, 3)), np.zeros((0, 2), np.int64), np.zeros(0, np.int64), np.zeros(0))


@kernel
def first_conflict(
    state: Floats, departure: int, movers: Movers, closing: float
) -> tuple[int, int]:
    """A mover that a trajectory comes too close to, and the step; (-1, 0) if there is none.

    Too close: the chords of one step, flown steadily, come within the mover's radius. `closing`
    bounds how far two flights close in a step.
    """
    states, offsets, departures, radii = movers
    for m in range(len(departures) - 1, -1, -1):
        step = max(departure, departures[m])
        last = (
            min(departure + len(state), departures[m] + offsets[m, _END] - offsets[m, _FIRST]) - 1
        )
        while step <= last:
            own, other, ahead = (
                step - departure,
                offsets[m, _FIRST] + step - departures[m],
                step < last,
            )
            gap = distance_to_segment(
                states[other, X] - state[own, X],
                states[other, Y] - state[own, Y],
                states[other + ahead, X] - state[own + ahead, X],
                states[other + ahead, Y] - state[own + ahead, Y],
            )
            if not gap > radii[m]:
                return m, step
            step += max(math.floor(min((gap - radii[m]) / closing, 1e9)), 1)
    return -1, 0
