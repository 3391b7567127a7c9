"""A recording as a function of time."""

import math

import numpy as np

from spp_env.recording import HITTING, TOO_CLOSE, Recording
from spp_env.render.moment import Moment, default_speed


class Timeline:
    """Times are on the scenario's clock; between samples, drones move along the chord."""

    def __init__(self, recording: Recording) -> None:
        self.recording, self.dt = recording, recording.scenario.world.dt
        self._last = last = len(recording.time) - 1
        self.start = float(recording.time[0])
        self.end = self.start + last * self.dt
        self._times = self.start + np.arange(last + 1) * self.dt
        self._first_step = round(self.start / self.dt)
        aloft = np.isfinite(recording.state[..., 0])
        self.airborne = aloft.sum(axis=1)  # (T,)
        self._launch = np.where(aloft.any(axis=0), aloft.argmax(axis=0), last + 1)
        final = last - aloft[::-1].argmax(axis=0)
        self._landing = np.where(recording.landed, final, np.inf)
        self.last_place = np.nan_to_num(recording.state[final, np.arange(len(final)), :2])
        clock, flights = recording.scenario.clock, recording.scenario.flights
        self._due = np.array([clock.step_until(f.arrive_by) for f in flights]) - self._first_step
        self.first_launch = float(self._times[self.airborne.astype(bool).argmax()])
        self.default_speed = default_speed(self.end - self.first_launch)

        # Row k is the verdict on the step that ends at sample k.
        self._verdicts = np.pad(recording.violation, ((1, 0), (0, 0)))
        began = self._verdicts[1:] & ~self._verdicts[:-1]
        steps, self.incident_drone = np.nonzero(began)
        self._incident_sample, self._incident_kind = steps + 1, began[steps, self.incident_drone]
        self.incident_time = self._times[steps + 1]
        before, after = (recording.state[k, self.incident_drone, :2] for k in (steps, steps + 1))
        self.incident_place = np.where(np.isnan(after), before, after)
        self.violating = self._verdicts.any(axis=1)  # (T,)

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
        change = recording.state[after] - recording.state[before]
        change[:, 2] = (change[:, 2] + math.pi) % math.tau - math.pi
        state = recording.state[before] + share * change
        landed = self._landing <= at
        state[landed] = np.nan
        nominal = None
        if recording.nominal is not None:
            ends = recording.nominal.at(self._first_step + np.array([before, after]))[..., :2]
            nominal = ends[0] + share * (ends[1] - ends[0])
        control = wind = np.full((len(state), 2), np.nan)
        if before < self._last:
            control, wind = recording.control[before], recording.wind[before]
        since = max(after - math.ceil(memory / self.dt), 0)
        seen = int(np.searchsorted(self._incident_sample, after, side="right"))
        record = np.zeros(len(state), np.uint8)
        for kind in (TOO_CLOSE, HITTING):
            record[self.incident_drone[:seen][self._incident_kind[:seen] & kind > 0]] |= kind
        return Moment(
            time=self.start + at * self.dt,
            state=state,
            nominal=nominal,
            control=control,
            wind=wind,
            waiting=self._launch > at,
            landed=landed,
            late=np.minimum(self._landing, at) > self._due,
            alarm=np.bitwise_or.reduce(self._verdicts[since : after + 1]),
            record=record,
            incidents=self.incident_place[:seen],
            least=float(recording.min_separation[after]),
            past_time=self._times[: before + 1],
            past=recording.state[: before + 1, :, :2],
        )
