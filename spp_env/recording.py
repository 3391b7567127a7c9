"""A recording: everything that happened in one episode. docs/files.md gives the file's layout."""

import dataclasses
import json
from typing import Any

import numpy as np

from spp_env.nominal import Nominal
from spp_env.scenario.files import stored_scenario
from spp_env.scenario.model import Scenario
from spp_env.storage import PathLike, pack_text, read_archive, write_archive

FORMAT_VERSION = 1
TOO_CLOSE, HITTING = 1, 2  # the bits of `violation`


@dataclasses.dataclass(frozen=True, eq=False)
class Recording:
    """N drones over T samples. `control` and `wind` are NaN where a drone did not fly the step."""

    scenario: Scenario
    time: np.ndarray  # (T,)
    state: np.ndarray  # (T, N, 3): x, y, heading; NaN outside the airspace
    control: np.ndarray  # (T - 1, N, 2): speed, turn rate
    wind: np.ndarray  # (T - 1, N, 2)
    violation: np.ndarray  # (T - 1, N) uint8: the environment's verdicts on each step
    min_separation: np.ndarray  # (T,) the least distance so far; inf until two drones are aloft
    landed: np.ndarray  # (N,) bool: whether the drone's last sample is a landing
    nominal: Nominal | None
    summary: dict[str, Any]  # what `spp run --json` prints

    @property
    def steps(self) -> np.ndarray:
        """(T,) the number of each sample on the scenario's clock."""
        return np.rint(self.time / self.scenario.world.dt).astype(np.int64)

    def tracking_error(self) -> np.ndarray | None:
        """(T, N) distance from the nominal position, NaN where either is absent."""
        if self.nominal is None:
            return None
        return np.linalg.norm(self.state[..., :2] - self.nominal.at(self.steps)[..., :2], axis=-1)

    def save(self, path: PathLike) -> None:
        arrays = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        arrays["scenario"] = pack_text(json.dumps(self.scenario.to_dict()))
        arrays["summary"] = pack_text(json.dumps(self.summary))
        arrays |= self.nominal.to_arrays() if self.nominal else {}
        write_archive(path, "recording", FORMAT_VERSION, arrays)


def load_recording(path: PathLike) -> Recording:
    archive = read_archive(path, "recording", FORMAT_VERSION)
    scenario = stored_scenario(archive)
    time = archive.array("time", np.float64, None)
    samples, drones = len(time), len(scenario.flights)
    if not np.isfinite(time).all():
        raise archive.damaged("its times are not numbers")
    try:
        summary = dict(json.loads(archive.text("summary")))
    except (ValueError, TypeError, RecursionError) as error:
        raise archive.damaged("its summary is not a JSON object") from error
    return Recording(
        scenario,
        time,
        archive.array("state", np.float64, samples, drones, 3),
        archive.array("control", np.float64, samples - 1, drones, 2),
        archive.array("wind", np.float64, samples - 1, drones, 2),
        archive.array("violation", np.uint8, samples - 1, drones),
        archive.array("min_separation", np.float64, samples),
        archive.array("landed", np.bool_, drones),
        Nominal.from_archive(archive, drones) if "nominal_state" in archive else None,
        summary,
    )
