"""`RecordedWind`: each drone meets the wind and sensor errors of a recording, step for step."""

from typing import NamedTuple

import numpy as np

from spp_env.compiled.arrays import Floats, Ints
from spp_env.compiled.jit import kernel
from spp_env.core.batch import Batch
from spp_env.core.winds.source import WindSource
from spp_env.feedback.errors import InputError
from spp_env.recordings.recording import Recording
from spp_env.scenario.model import Scenario


class Winds(NamedTuple):
    """Drone i's winds are `wind[offsets[i] : offsets[i + 1]]`, from the step `first_step[i]`."""

    first_step: Ints  # (N,)
    offsets: Ints  # (N + 1,)
    wind: Floats  # (steps flown, 2) m/s
    errors: Floats  # (steps flown, 4) of the sensors after each; no rows if there were none


@kernel
def _blow(first: int, end: int, batch: Batch, winds: Winds) -> None:
    for w in range(first, end):
        for i in range(len(batch.drones[w])):
            low, high = winds.offsets[i], winds.offsets[i + 1]
            x, y, at = 0.0, 0.0, -1
            if low < high:
                at = min(max(low + batch.worlds[w].step - winds.first_step[i], low), high - 1)
                x, y = winds.wind[at, 0], winds.wind[at, 1]
            batch.wind[w, i, 0], batch.wind[w, i, 1] = x, y
            if at >= 0 and len(winds.errors) and batch.errors.size:
                for part in range(4):
                    batch.errors[w, i, part] = winds.errors[at, part]


class RecordedWind(WindSource):
    """Before a drone's recorded flight its first wind holds, and after it its last."""

    name = "recorded"

    def __init__(self, recording: Recording) -> None:
        tracks = recording.tracks
        winds = [tracks.of(drone, "wind")[:-1] for drone in range(len(tracks.first))]
        offsets = np.cumsum([0, *map(len, winds)])
        erring = range(len(winds) if "sensor_error" in tracks.columns else 0)
        errors = np.vstack([np.zeros((0, 4)), *(tracks.of(i, "sensor_error")[1:] for i in erring)])
        first = recording.first_step + tracks.first
        self._winds = Winds(first, offsets, np.concatenate(winds), errors)
        for name, values in (("wind", self._winds.wind), ("sensor error", errors)):
            if not np.isfinite(values).all():
                raise InputError(f"The recording is damaged: its {name} holds NaN or infinity.")
        self._dt = recording.scenario.world.dt

    def check(self, scenario: Scenario, begin: float, end: float) -> None:
        flights = len(self._winds.first_step)
        if (flights, self._dt) != (len(scenario.flights), scenario.world.dt):
            raise InputError(
                f"The recorded wind is for {flights} flights at steps of {self._dt:g} s, but "
                f"{scenario.name} has {len(scenario.flights)} at {scenario.world.dt:g} s."
            )

    def fill(self, first: int, end: int, batch: Batch) -> None:
        _blow(first, end, batch, self._winds)
