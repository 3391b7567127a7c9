"""When a drone zone is in force, on the scenario's clock. In doubt, it is in force."""

import datetime
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from spp_env.feedback.errors import InputError

Interval = tuple[float, float]

_HOUR, _DAY = 3600, 86_400
_EAST, _WEST = 14 * _HOUR, 12 * _HOUR  # the furthest that local time is ahead of and behind UTC
_DAYS = ("THU", "FRI", "SAT", "SUN", "MON", "TUE", "WED")  # from 1 January 1970
_KEYS = {"permanent", "startDateTime", "endDateTime", "schedule", "dailyPeriod"}
_TIME = re.compile(r"(\d\d):?([0-5]\d)(?::?([0-5]\d(?:\.\d+)?))?(?:Z|([-+])(\d\d):?(\d\d)?)")


class Calendar(NamedTuple):
    """Ties the scenario's clock to UTC."""

    zero: Interval  # the earliest and latest that the clock's 0 may be, in Unix seconds
    span: Interval  # the times on the clock that matter

    def is_within(self, limit: Any, is_end: bool) -> bool:
        """Whether all of the span is surely after a start, or before an end, given in ISO 8601."""
        try:
            earliest, latest = unix_seconds(datetime.datetime.fromisoformat(limit))
        except (TypeError, ValueError, OverflowError):
            return False
        if is_end:
            return self.zero[1] + self.span[1] <= earliest
        return self.zero[0] + self.span[0] >= latest


class InForce(NamedTuple):
    intervals: list[Interval]  # on the clock, in order and apart
    unclear: bool  # some of the times were not understood, and stand for "always"


def unix_seconds(moment: datetime.datetime) -> Interval:
    """The earliest and latest that a moment may be: without a UTC offset, anywhere on Earth."""
    if moment.tzinfo is not None:
        return moment.timestamp(), moment.timestamp()
    seconds = moment.replace(tzinfo=datetime.UTC).timestamp()
    return seconds - _EAST, seconds + _WEST


def time_zero(option: str | None, midnight: datetime.datetime | None) -> datetime.datetime | None:
    """When the clock reads 0, from --time-zero and the midnight that the flights' dates give."""
    if option is None:
        return midnight
    try:
        given = datetime.datetime.fromisoformat(option.strip())
    except ValueError:
        raise InputError(
            f"--time-zero must be a moment such as 2030-05-17T00:00+02:00, not {option[:60]!r}."
        ) from None
    if midnight is None:
        return given
    if given.tzinfo and midnight.tzinfo:
        agree = given == midnight
    else:
        agree = given.replace(tzinfo=None) == midnight.replace(tzinfo=None)
    if not agree:
        raise InputError(
            f"--time-zero is {given.isoformat()}, and the flights' times count from "
            f"{midnight.isoformat()}. Make them agree, or leave it out."
        )
    return given if given.tzinfo else midnight


def periods_of(properties: Mapping[str, Any]) -> list[Any]:
    """The periods that a zone is limited to: none if it is permanent."""
    periods = []
    for key in ("applicability", "limitedapplicability"):
        stated = properties.get(key) or []
        periods += stated if isinstance(stated, list) else [stated]
    marks = (str(period.get("permanent")).upper() for period in periods if isinstance(period, dict))
    return [] if {"YES", "TRUE"} & set(marks) else periods


def _moment(text: Any, is_end: bool) -> float:
    if not text:
        return math.inf if is_end else -math.inf
    seconds = unix_seconds(datetime.datetime.fromisoformat(text))[is_end]
    return seconds + _DAY * (is_end and not re.search("[Tt :]", text))  # all of a last day


def _time_of_day(text: Any) -> tuple[float, int]:
    """Seconds after the local midnight, and the seconds by which that is ahead of UTC."""
    if not (match := _TIME.fullmatch(text.upper())) or int(match[1]) > 24:
        raise ValueError("not a time with a UTC offset")
    hours, minutes, seconds, sign, zone_hours, zone_minutes = match.groups("0")
    ahead = (int(zone_hours) * _HOUR + int(zone_minutes) * 60) * (-1 if sign == "-" else 1)
    return int(hours) * _HOUR + int(minutes) * 60 + float(seconds), ahead


def _daily(entry: dict[str, Any], first: float, last: float) -> Iterator[Interval]:
    """The Unix times of one line of a schedule, on the days round `first` to `last`."""
    if any(value for key, value in entry.items() if key not in ("day", "startTime", "endTime")):
        raise ValueError("it goes by the sun, or by something unknown")
    days = {day.upper() for day in entry.get("day") or ["ANY"]}
    if not days <= {*_DAYS, "ANY"}:
        raise ValueError("an unknown day")
    if entry.get("startTime") or entry.get("endTime"):
        (start, ahead), (end, end_ahead) = (
            _time_of_day(entry[k]) for k in ("startTime", "endTime")
        )
        end = max(end, _DAY) if end >= _DAY - 60 else end  # 23:59 means the end of the day
        start, end = start - ahead, end - end_ahead
        while end <= start:  # through the night
            end += _DAY
    else:
        start, end = -_EAST, _DAY + _WEST
    for day in range(int(first // _DAY) - 3, int(last // _DAY) + 3):
        if days & {"ANY", _DAYS[day % 7]}:
            yield day * _DAY + start, day * _DAY + end


def in_force(periods: list[Any], calendar: Calendar) -> InForce:
    """The parts of the calendar's span in which any of the periods may apply."""
    (early, late), (begin, finish) = calendar
    first, last = early + begin, late + finish
    found, unclear = [], False
    for period in periods:
        start, end, hours = first, last, [(first, last)]
        try:
            if any(value for key, value in period.items() if key not in _KEYS):
                raise ValueError("an unknown member")
            since = _moment(period.get("startDateTime"), is_end=False)
            until = _moment(period.get("endDateTime"), is_end=True)
            if since >= until:
                raise ValueError("it ends before it starts")
            start, end = since, until
            if schedule := [*(period.get("schedule") or ()), *(period.get("dailyPeriod") or ())]:
                hours = [times for entry in schedule for times in _daily(entry, first, last)]
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            unclear = True
        both = [(max(a, start), min(b, end)) for a, b in hours]
        found += [(max(a - late, begin), min(b - early, finish)) for a, b in both if a < b]
    merged: list[Interval] = []
    for a, b in sorted(times for times in found if times[0] < times[1]):
        if merged and a <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(b, merged[-1][1])
        else:
            merged.append((a, b))
    return InForce(merged, unclear)
