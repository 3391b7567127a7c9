"""A recording's separation and tracking error over time, drawn into matplotlib's axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator

from spp_env.recordings.recording import Recording
from spp_env.render.moment import least_distance
from spp_env.render.palette import LIMIT_COLOUR, PRINTED, PRINTED_INTRUDER
from spp_env.render.scene import time_label
from spp_env.scenario.model import Scenario

_BLOCK = 128  # samples measured at a time, for the drones aloft in any of them
_MOST_TICKS = 6
# Seconds between ticks that fall on round times of day.
_CLOCK_TICKS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)


def least_separation(recording: Recording) -> np.ndarray:
    """(T,) the distance of the closest pair at each sample; NaN with fewer than two aloft."""
    tracks, least = recording.tracks, np.full(len(recording.time), np.inf)
    for first in range(0, len(least), _BLOCK):
        samples = np.arange(first, min(first + _BLOCK, len(least)))
        drones = np.flatnonzero((tracks.first <= samples[-1]) & (tracks.end > first))
        if len(drones) > 1:
            least[samples] = least_distance(tracks.at(samples[:, None], drones)[..., :2])
    return np.where(np.isfinite(least), least, np.nan)


def intruder_distance(recording: Recording) -> np.ndarray:
    """(T,) the least distance from a drone to an intruder at each sample; NaN without both."""
    tracks, least = recording.tracks, np.full(len(recording.time), np.nan)
    for drone, span in enumerate(tracks.spans):
        off = recording.intruder_state[span, :, :2] - tracks.of(drone)[:, None, :2]
        least[span] = np.fmin.reduce([least[span], *np.hypot(*off.T)])
    return least


def _note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="0.4")
    axes.set_yticks([])


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, borderpad=0.2)


def draw_separation(axes: Axes, recording: Recording) -> None:
    required, least = recording.scenario.world.separation, least_separation(recording)
    axes.set(title="Least separation", ylabel="distance (m)")
    intruded = intruder_distance(recording) if recording.intruder_state.size else least[:0]
    if np.isnan(both := np.append(least, intruded)).all():
        _note(axes, "never two drones in the air")
        return
    axes.plot(recording.time, least, color=PRINTED[0], lw=1)
    axes.axhline(required, color=LIMIT_COLOUR, ls="--", lw=1, label=f"required, {required:g} m")
    # The environment's own figure, which also covers the time between samples.
    when, lowest = recording.min_separation.argmin(), recording.min_separation.min()
    label = f"least, {lowest:.2f} m"
    if np.isfinite(lowest):
        axes.plot(recording.time[when], lowest, "ko", ms=4, label=label, clip_on=False)
    if len(intruded):
        axes.plot(recording.time, intruded, ":", color=PRINTED_INTRUDER, lw=1.2, label="intruder")
    # Linear near the limit and logarithmic far above it, so that both can be read.
    axes.set_yscale("symlog", linthresh=2 * required)
    top = max(2 * np.nanpercentile(both, 98), 3 * required)  # the last two aloft may be far apart
    ticks = required * np.array([0, 1, *np.outer(10.0 ** np.arange(9), (2, 5, 10)).flat])
    ticks = ticks[ticks <= top]
    ticks = ticks if len(ticks) < 10 else np.array([0, *ticks[1::3]])
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_ylim(0, top)
    _legend(axes)


def _tracking_errors(recording: Recording, units: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The largest and the mean at each sample, of errors measured in each drone's own unit."""
    tracks, largest = recording.tracks, np.full(len(recording.time), np.nan)
    total, count = np.zeros((2, len(largest)))
    for drone, span in enumerate(tracks.spans):
        errors = recording.track_error(drone) / units[drone]
        largest[span] = np.fmax(largest[span], errors)
        total[span] += np.nan_to_num(errors)
        count[span] += np.isfinite(errors)
    return largest, total / np.where(count, count, np.nan)


def draw_tracking(axes: Axes, recording: Recording) -> None:
    axes.set(title="Tracking error", ylabel="error (m)")
    tracks, units = recording.tracks, list[Any]()
    if tracks.has_tubes:
        units = [tracks.of(drone, "tube")[:, 2] / 100 for drone in range(len(tracks.first))]
    elif recording.nominal is None:
        _note(axes, "this policy has no plan to track")
        return
    elif 0 < (bounds := recording.nominal.error_bound).min() < bounds.max():
        units = list(bounds / 100)
    if units:
        bound, label = 100.0, "bound"
        axes.set_ylabel("error (% of the drone's own bound)")
    else:
        units, bound, label = [1] * len(bounds), float(bounds.max()), f"bound, {bounds.max():.2f} m"
    largest, mean = _tracking_errors(recording, units)
    axes.plot(recording.time, largest, color=PRINTED[0], lw=0.6, label="largest")
    axes.plot(recording.time, mean, color=PRINTED[5], lw=0.6, label="mean")
    axes.axhline(bound, color=LIMIT_COLOUR, ls="--", lw=1, label=label)
    axes.set_ylim(0, 1.1 * np.fmax.reduce(largest, initial=bound) or 1)
    _legend(axes)


def time_axis(axes: Axes, scenario: Scenario, begin: float, end: float) -> None:
    axes.set(xlim=(begin, end), xlabel="time (s)")
    if scenario.world.times == "clock":
        least = (end - begin) / _MOST_TICKS
        gap = next((gap for gap in _CLOCK_TICKS if gap >= least), 86_400 * np.ceil(least / 86_400))
        axes.xaxis.set_major_locator(MultipleLocator(gap))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda at, _: time_label(scenario, at, 0)))
        axes.set_xlabel("time of day")
