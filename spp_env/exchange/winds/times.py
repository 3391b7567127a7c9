"""From a file's times to a scenario's clock."""

import datetime
from typing import Literal, NamedTuple

import numpy as np

from spp_env.core.winds.rules import slack, span
from spp_env.exchange.winds.site import Site
from spp_env.feedback.errors import InputError
from spp_env.scenario.clock import time_of_day

_EPOCH = datetime.datetime(1970, 1, 1)
_HELD = 6 * 3600  # seconds for which a lone time stands: the longest usual step between analyses


class Times(NamedTuple):
    """A source's frames, in its own order. A steady wind has one."""

    seconds: np.ndarray = np.zeros(1)
    since: Literal["clock", "midnight", "1970"] = "clock"  # what the seconds count from

    def text(self, seconds: float) -> str:
        if self.since == "1970":
            return f"{_EPOCH + datetime.timedelta(seconds=round(seconds)):%Y-%m-%dT%H:%M:%S}Z"
        return time_of_day(seconds) if self.since == "midnight" else f"{seconds:.12g} s"


class Period(NamedTuple):
    frames: np.ndarray  # the indices of those that the episode needs, in order of time
    clock: np.ndarray  # their times on the scenario's clock
    fact: str


def _zero(times: Times, site: Site, start: datetime.datetime | float | None) -> tuple[float, str]:
    """The clock's zero among the file's seconds, and a remark if nothing settled it."""
    first, of_day = float(times.seconds.min()), site.scenario.world.times == "clock"
    if start is not None:
        if isinstance(start, float) == (times.since == "1970"):
            kind = "a date and time" if isinstance(start, float) else "in seconds, or left out"
            raise InputError(
                f"Its first time is {times.text(first)}, so --wind-start must be {kind}."
            )
        return start if isinstance(start, float) else start.timestamp(), ""
    if times.since == "clock" or (times.since == "midnight" and of_day):
        return 0.0, ""
    if of_day and len(times.seconds) > 1:
        raise InputError(
            f"It runs from {times.text(first)} to {times.text(times.seconds.max())}, and the clock "
            f"of {site.scenario.name} counts from a midnight. Say which, in local time, as in "
            f"--wind-start {times.text(first)[:10]}T00:00+02:00."
        )
    return first - min(site.opening, 0.0), "; --wind-start chooses a later start"


def period(times: Times, site: Site, start: datetime.datetime | float | None) -> Period:
    """The frames for the site's span, which must at least cover its episode."""
    if not np.isfinite(times.seconds).all():
        raise InputError("Some of its times are missing. Remove those frames.")
    order, (zero, remark) = times.seconds.argsort(kind="stable"), _zero(times, site, start)
    clock, (begin, end) = times.seconds[order] - zero, site.needed
    steady, held = len(clock) == 1, times.text(clock[0] + zero)
    if steady and start is None:
        return Period(order, clock, "steady" + f", as at {held}" * (times.since != "clock"))
    leeway = _HELD + end - begin if steady else slack(clock)
    held += "" if steady else f" to {times.text(clock[-1] + zero)}"
    flown = " to ".join(times.text(time + zero) for time in site.span)
    if clock[0] > begin + leeway or clock[-1] < end - leeway:
        raise InputError(
            f"It does not cover the episode of {site.scenario.name}: it holds {held}, and the "
            f"episode runs from {flown}. Set the clock's zero with --wind-start."
        )
    part = span(clock, *site.span)
    if len(twice := np.intersect1d(clock[1:][np.diff(clock) == 0], clock[part])):
        raise InputError(f"It has the time {times.text(twice[0] + zero)} twice. Remove one.")
    fact = f"steady, as at {held}" if steady else f"{flown}, of {held}{remark}"
    return Period(order[part], clock[part], fact)
