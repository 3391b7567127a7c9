"""A recording: everything that happened in one episode. docs/files.md gives the file's layout."""

import dataclasses
import functools
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from spp_env.recordings.nominal import Nominal
from spp_env.recordings.tracks import Spells, Tracks
from spp_env.scenario.files import stored_scenario
from spp_env.scenario.model import Pictured, Scenario
from spp_env.storage.archives import Archive, pack_text, read_archive, write_archive
from spp_env.storage.paths import PathLike

if TYPE_CHECKING:
    from spp_env.core.winds.flow import Flow

FORMAT_VERSION = 3  # which added intruders. A recording without them is written as version 2.
# Samples times drones up to which a file also holds version 1's dense arrays (57 MB of them), for
# the programs that read those with NumPy alone.
_DENSE_COPY = 1_000_000
_MOST_SENSORS = 2**16  # far more than an environment allows, and few enough to draw


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Recording(Pictured):
    """Everything that happened in one episode of N drones over T samples.

    `tracks` and `spells` hold it compactly. `state`, `control`, `wind`, `violation` and
    `tracking_error` spread it over every sample and drone. Together they take over 57 * T * N
    bytes, which can be gigabytes, so each is built when it is first asked for.

    Attributes:
        scenario: What was flown.
        time: (T,) seconds on the scenario's clock.
        tracks: Each drone's samples from its launch on, as docs/files.md lays them out.
        spells: The runs of steps in violation, in the order in which they began.
        min_separation: (T,) the least distance so far, in metres; infinite until two are aloft.
        landed: (N,) whether each drone's last sample is a landing.
        nominal: The planned trajectories, if the policy had any.
        summary: What `spp run --json` prints.
        flow: The wind everywhere, if it was a field.
        intruders: What `intruder_state` gives, or None.
        sensors: How many neighbours and rays an observation held; None in an older file.
    """

    scenario: Scenario
    time: np.ndarray
    tracks: Tracks
    spells: Spells
    min_separation: np.ndarray
    landed: np.ndarray
    nominal: Nominal | None
    summary: dict[str, Any]
    flow: "Flow | None" = None
    intruders: np.ndarray | None = None
    sensors: tuple[int, int] | None = None

    def __repr__(self) -> str:
        begin, end = map(self.scenario.time_text, self.time[[0, -1]].tolist())
        return f"<Recording of {self.scenario.name!r}: {len(self.landed)} drones, {begin} to {end}>"

    @property
    def intruder_state(self) -> np.ndarray:
        """(T, K, 3) the intruders' x, y and heading; NaN where there is none. K may be 0."""
        return np.zeros((len(self.time), 0, 3)) if self.intruders is None else self.intruders

    @property
    def steps(self) -> np.ndarray:
        """(T,) the number of each sample on the scenario's clock."""
        return np.rint(self.time / self.scenario.world.dt).astype(np.int64)

    @property
    def first_step(self) -> int:
        return round(self.time[0] / self.scenario.world.dt)

    def _dense(self, name: str) -> np.ndarray:
        if name == "violation":
            return self.spells.dense(len(self.time) - 1, len(self.landed))
        return self.tracks.dense(name, len(self.time) - (name != "state"))

    @functools.cached_property
    def state(self) -> np.ndarray:
        """(T, N, 3) x, y, heading; NaN outside the airspace."""
        return self._dense("state")

    @functools.cached_property
    def control(self) -> np.ndarray:
        """(T - 1, N, 2) speed and turn rate; NaN where a drone did not fly the step."""
        return self._dense("control")

    @functools.cached_property
    def wind(self) -> np.ndarray:
        """(T - 1, N, 2) m/s east and north; NaN where a drone did not fly the step."""
        return self._dense("wind")

    @functools.cached_property
    def violation(self) -> np.ndarray:
        """(T - 1, N) verdicts, as sums of 1 too close, 2 obstacle or bounds, and 4 intruder."""
        return self._dense("violation")

    def track_error(self, drone: int) -> np.ndarray:
        """One drone's distance from its nominal position at each sample of its track, or NaN."""
        flown = self.tracks.of(drone)
        errors = np.full(len(flown), np.nan)
        if self.tracks.has_tubes:
            errors = np.linalg.norm(flown[:, :2] - self.tracks.of(drone, "tube")[:, :2], axis=1)
        elif self.nominal is not None:
            late = self.first_step + self.tracks.first[drone] - self.nominal.departure_step[drone]
            skipped, planned = max(-late, 0), self.nominal.path(drone)[max(late, 0) :]
            count = max(min(len(flown) - skipped, len(planned)), 0)
            off = flown[skipped : skipped + count, :2] - planned[:count, :2]
            errors[skipped : skipped + count] = np.linalg.norm(off, axis=1)
        return errors

    def tracking_error(self) -> np.ndarray | None:
        """(T, N) distance from the nominal position, NaN where either is absent."""
        if self.nominal is None and not self.tracks.has_tubes:
            return None
        errors = np.full((len(self.time), len(self.landed)), np.nan)
        for drone, span in enumerate(self.tracks.spans):
            errors[span, drone] = self.track_error(drone)
        return errors

    def save(self, path: PathLike) -> None:
        """Write the file that `load_recording` and `spp replay` read.

        Args:
            path: An .npz file, which is replaced atomically.
        """
        arrays = {
            "scenario": pack_text(json.dumps(self.scenario.to_dict())),
            "summary": pack_text(json.dumps(self.summary)),
            "time": self.time,
            "min_separation": self.min_separation,
            "landed": self.landed,
            "violation_spells": np.column_stack(self.spells),
            **self.tracks.to_arrays(),
            **(self.nominal.to_arrays() if self.nominal else {}),
            **(self.flow.to_arrays() if self.flow else {}),
            **({"sensors": np.array(self.sensors, np.int64)} if self.sensors else {}),
        }
        if len(self.time) * len(self.landed) <= _DENSE_COPY:
            arrays |= {n: self._dense(n) for n in ("state", "control", "wind", "violation")}
        if intruded := self.intruder_state.size > 0:
            arrays["intruder_state"] = self.intruder_state
        write_archive(path, "recording", FORMAT_VERSION if intruded else 2, arrays)


def _flown(archive: Archive, samples: int, drones: int) -> tuple[Tracks, Spells]:
    if archive["format_version"] > 1:
        tracks = Tracks.from_archive(archive, samples, drones)
        return tracks, Spells.from_archive(archive, samples - 1, drones)
    dense = {"state": archive.array("state", np.float64, samples, drones, 3)}
    dense |= {n: archive.array(n, np.float64, samples - 1, drones, 2) for n in ("control", "wind")}
    verdicts = archive.array("violation", np.uint8, samples - 1, drones)
    return Tracks.from_dense(dense), Spells.from_dense(verdicts)


def _flow(archive: Archive) -> "Flow | None":
    if "flow_bound" not in archive:
        return None
    from spp_env.core.winds.flow import Flow  # only now, since it imports the compiler

    return Flow.from_archive(archive)


def _sensors(archive: Archive) -> tuple[int, int] | None:
    if "sensors" not in archive:
        return None
    neighbours, rays = archive.array("sensors", np.int64, 2).tolist()
    if not 0 <= min(neighbours, rays) <= max(neighbours, rays) <= _MOST_SENSORS:
        raise archive.damaged("its counts of neighbours and rays are out of range")
    return neighbours, rays


def load_recording(path: PathLike) -> Recording:
    """Read a recording of any format version.

    Args:
        path: An .npz file from `spp run --record` or `Recording.save`.

    Raises:
        InputError: The file is damaged, of another kind, or from a later release.
    """
    archive = read_archive(path, "recording", FORMAT_VERSION)
    scenario = stored_scenario(archive)
    time = archive.array("time", np.float64, None)
    samples, drones = len(time), len(scenario.flights)
    if not (samples and np.isfinite(time).all()):
        raise archive.damaged("its times are not numbers")
    try:
        summary = dict(json.loads(archive.text("summary")))
    except (ValueError, TypeError, RecursionError) as error:
        raise archive.damaged("its summary is not a JSON object") from error
    intruded = "intruder_state" in archive
    return Recording(
        scenario,
        time,
        *_flown(archive, samples, drones),
        archive.array("min_separation", np.float64, samples),
        archive.array("landed", np.bool_, drones),
        Nominal.from_archive(archive, drones) if "nominal_state" in archive else None,
        summary,
        _flow(archive),
        archive.array("intruder_state", np.float64, samples, None, 3) if intruded else None,
        _sensors(archive),
    )
