"""A recording as a function of time."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from spp_env.adversary.verdict import first_failure
from spp_env.recordings.recording import Recording
from spp_env.recordings.tracks import UNTOLD, Outlook
from spp_env.render.moment import INTRUDER_TRAIL, Moment, between, default_speed


class Highlight(NamedTuple):
    time: float
    drone: int | None


def _highlight(recording: Recording) -> Highlight | None:
    """What a search found in its episode: the failure, or else the least separation."""
    if not recording.summary.get("search"):
        return None
    if failure := first_failure(recording):
        # A drone shows as late from the first sample past its deadline.
        clock = recording.scenario.clock
        step = clock.step_until(failure.time) + (failure.kind == "late")
        return Highlight(step * clock.dt, failure.flights[0])
    sample = int(recording.min_separation.argmin())
    if not np.isfinite(recording.min_separation[sample]):
        return None
    places = recording.tracks.at(sample)[:, :2]
    aloft = np.flatnonzero(np.isfinite(places[:, 0]))
    points = np.asarray(shapely.points(places[aloft]))
    pairs, gaps = shapely.STRtree(points).query_nearest(
        points, exclusive=True, return_distance=True
    )
    drone = int(aloft[pairs[0, gaps.argmin()]]) if len(gaps) else None
    return Highlight(float(recording.time[sample]), drone)


def _covering(first: np.ndarray, end: np.ndarray, length: int) -> np.ndarray:
    """(length,) how many of the spans from `first` to before `end` hold each sample."""
    ups, downs = (np.bincount(at, minlength=length + 1) for at in (first, end))
    return np.cumsum(ups - downs)[:length]


class Timeline:
    """Times are on the scenario's clock; between samples, drones move along the chord.

    An episode that is still flying has an `expected_end`.
    """

    def __init__(self, recording: Recording, expected_end: float | None = None) -> None:
        self.recording, self.dt = recording, recording.scenario.world.dt
        self._last = last = len(recording.time) - 1
        self.start = float(recording.time[0])
        self.end = self.start + last * self.dt
        self.growing = expected_end is not None
        self.horizon = self.end if expected_end is None else max(self.end, expected_end)
        self._times = self.start + np.arange(last + 1) * self.dt
        self._first_step, tracks, spells = recording.first_step, recording.tracks, recording.spells
        self.airborne = _covering(tracks.first, tracks.end, last + 1)  # (T,)
        self._launch = np.where(tracks.samples > 0, tracks.first, last + 1)
        self._landing = np.where(recording.landed, tracks.end - 1, np.inf)
        self.last_place = np.nan_to_num(tracks.at(tracks.end - 1)[:, :2])
        clock, flights = recording.scenario.clock, recording.scenario.flights
        self._due = np.array([clock.step_until(f.arrive_by) for f in flights]) - self._first_step
        self.launched = bool(tracks.samples.any())
        self.first_launch = float(self._times[self._launch.min() if self.launched else 0])
        self.default_speed = default_speed(self.horizon - self.first_launch)
        self.highlight = _highlight(recording)

        # A violation shows from the sample that ends the step in which it began.
        self.incident_drone, self.incident_time = spells.drone, self._times[spells.first + 1]
        seen_at = np.minimum(spells.first + 1, tracks.end[spells.drone] - 1)
        self.incident_place = tracks.at(seen_at, spells.drone)[:, :2]
        self.violating = _covering(spells.first + 1, spells.end + 1, last + 1) > 0  # (T,)

    def overrides(self, drone: int | None = None) -> np.ndarray:
        """(T,) the share of the drones aloft, or of this one, whose action a shield changed."""
        tracks, count = self.recording.tracks, np.zeros(len(self.airborne))
        if tracks.has_shield:
            for i in np.flatnonzero(tracks.samples).tolist() if drone is None else [drone]:
                count[tracks.first[i] : tracks.first[i] + tracks.samples[i]] += tracks.overridden(i)
        return count / np.maximum(self.airborne, 1) if drone is None else count

    def position(self, time: float) -> float:
        """The time as a sample number, which may have a fraction, within the recording."""
        return min(max(round((time - self.start) / self.dt, 4), 0.0), float(self._last))

    def stepped(self, time: float, steps: int) -> float:
        """The time of the sample this many after `time`, or before it if negative."""
        at = self.position(time)
        sample = (math.floor(at) if steps > 0 else math.ceil(at)) + steps
        return float(self._times[min(max(sample, 0), self._last)])

    def moment(self, time: float, memory: float = 0.0) -> Moment:
        """Violations of the last `memory` seconds still alarm, so that fast play hides none."""
        recording, at = self.recording, self.position(time)
        before, after = math.floor(at), math.ceil(at)
        share = at - before
        tracks, spells = recording.tracks, recording.spells
        state = between(tracks.at(before), tracks.at(after), share)
        intruders = recording.intruder_state
        trail = intruders[max(before - math.ceil(INTRUDER_TRAIL / self.dt), 0) : before + 1]
        trail = np.vstack([trail, [between(intruders[before], intruders[after], share)]])
        landed = self._landing <= at
        state[landed] = np.nan
        nominal = None
        if recording.nominal is not None:
            ends = recording.nominal.at(self._first_step + np.array([before, after]))
            nominal = between(ends[0], ends[1], share)
        since = max(after - math.ceil(memory / self.dt), 0)
        return Moment(
            time=self.start + at * self.dt,
            state=state,
            nominal=nominal,
            control=tracks.at(before, name="control"),
            wind=tracks.at(before, name="wind"),
            waiting=self._launch > at,
            landed=landed,
            late=np.minimum(self._landing, at) > self._due,
            alarm=spells.verdicts(since - 1, after, len(state)),
            record=spells.verdicts(0, after, len(state)),
            incidents=self.incident_place[: np.searchsorted(spells.first, after)],
            least=float(recording.min_separation[after]),
            past_time=self._times[: before + 1],
            past=lambda samples, drones: tracks.at(samples[:, None], drones)[..., :2],
            flow=recording.flow,
            outlook=self._outlook(before, after, share) if tracks.has_shield else None,
            intruder_past=trail,
            position_error=tracks.at(after, name="sensor_error")[:, :2],
        )

    def _outlook(self, before: int, after: int, share: float) -> Outlook:
        """The tubes as they move to sample `after`, and the shield's part in the step in hand."""
        tracks = self.recording.tracks
        tube, earlier = tracks.at(after, name="tube"), tracks.at(before, name="tube")[:, :2]
        path = tracks.at(after)[:, None, :2] + tracks.at(after, name="way")
        earlier = np.where(np.isnan(earlier), tracks.at(before)[:, :2], earlier)  # at a launch
        tube[:, :2] += (after - before - share) * (earlier - tube[:, :2])
        shielded, asked, cause = (
            tracks.at(before, name=n) for n in ("shielded", "asked", "kept_from")
        )
        return Outlook(tube, path, shielded | (cause != UNTOLD), asked, cause)
