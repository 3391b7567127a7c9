"""What went wrong in a recorded episode, by the environment's own verdicts."""

from typing import NamedTuple

import numpy as np

from spp_env.recordings.recording import Recording
from spp_env.recordings.tracks import NEAR_INTRUDER, TOO_CLOSE


class Failure(NamedTuple):
    kind: str  # "separation", "obstacle" or "late"
    time: float  # the end of the step in which it happened, or the deadline
    flights: list[int]


def first_failure(recording: Recording) -> Failure | None:
    """The first violation or, if there is none, the first deadline that was missed.

    Meeting an intruder is not among them, or a search would stop before it had tried the fleet.
    """
    scenario = recording.scenario
    spells = recording.spells.where(recording.spells.kind != NEAR_INTRUDER)
    if len(spells.first):
        kind, step = spells.kind[0], spells.first[0]
        flights = spells.drone[(spells.kind == kind) & (spells.first == step)].tolist()
        name = "separation" if kind == TOO_CLOSE else "obstacle"
        return Failure(name, float(recording.time[step + 1]), flights)
    deadline = np.array(
        [scenario.clock.step_until(flight.arrive_by) for flight in scenario.flights]
    )
    # A drone that never landed could have done so one step after the end at best.
    landing = np.where(recording.landed, recording.tracks.end - 1, len(recording.time))
    late = recording.first_step + landing > deadline
    if not late.any():
        return None
    flights = np.flatnonzero(late & (deadline == deadline[late].min())).tolist()
    return Failure("late", float(scenario.flights[flights[0]].arrive_by), flights)
