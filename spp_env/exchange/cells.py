"""What a spreadsheet's cells mean: numbers, times and text. Nothing ambiguous is guessed."""

import datetime
import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from spp_env.feedback.errors import InputError

_DAY = 86_400
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 or 1.234
_TIME = re.compile(
    r"(?:(?P<date>.*?\d.*?)(?:,? |t))??(?P<h>\d{1,3}):(?P<m>[0-5]\d)"
    r"(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|[-+]\d\d(?::?[0-5]\d)?)?"
)
_NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_DATE_ORDERS = (
    ("%Y %m %d", "%d %m %Y", "%d %m %y", *_NAMED_MONTHS),
    ("%Y %m %d", "%m %d %Y", "%m %d %y", *_NAMED_MONTHS),
)
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"\s*([-=+@'\t\r\n\uff1d\uff0b\uff0d\uff20].*|[\d.($][\d\s.,:/%e+()-]*([ap]m)?|true|false"
    r"|(\d+[ /-]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ /-]?\d*(?<=\d)"
    r"|\d+[ /-]?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)",
    re.IGNORECASE | re.DOTALL,
)


class Cell(NamedTuple):
    text: str
    place: str  # the file, line and column

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {self.text[:60]!r} {problem}")


def plain_text(text: str) -> str:
    """One line, with single spaces and no control characters."""
    text = re.sub(r"\x1b\[[\d;]*m", "", text)  # a terminal's colours
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\u200b\ufeff]", " ", text).split())


def protect(name: str) -> str:
    """A cell that a spreadsheet leaves as text: an apostrophe goes before any other."""
    return f"'{name}" if _NOT_TEXT.fullmatch(name) else name


def unprotect(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _NOT_TEXT.fullmatch(cell[1:]) else cell


def _digits(text: str) -> str:
    """A number's text with ASCII signs, and without spaces or apostrophes between thousands."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").removeprefix("'")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)


def _value(text: str, mark: str) -> float | None:
    group = "," if mark == "." else "."
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{mark}]\d*)?", text):
        text = text.replace(group, "")
    if group in text or not _NUMBER.fullmatch(text := text.replace(mark, ".")):
        return None
    return float(text)


class Numbers:
    """Reads the numbers of one file, whose clear cells settle what 1,234 and 1.234 mean."""

    remedy = "Say which mark is the decimal one, with --decimal-mark . or --decimal-mark ,"

    def __init__(self, cells: Sequence[Cell], delimiter: str, mark: str | None = None) -> None:
        self._given = mark
        seen = set()
        for cell in cells:
            marks = [mark for mark in ".," if _value(_digits(cell.text), mark) is not None]
            seen |= set(marks) if len(marks) == 1 else set()
        self._mark = mark or (seen.pop() if len(seen) == 1 else None)
        self._commas_divide = delimiter == "," and not seen

    def read(self, cell: Cell, small: bool = False) -> float:
        """`small` says that the value cannot be in the thousands, as a longitude cannot."""
        text, marks = _digits(cell.text), self._given or ".,"
        if _EITHER_MARK.fullmatch(text):
            own = text[-4]
            if small and not self._given:
                marks = own
            elif self._mark:
                marks = self._mark
            elif own == "." and self._commas_divide:
                marks = own
            else:
                raise cell.error(
                    f"could be {text.replace(own, '')} or {text.replace(own, '.')}. {self.remedy}"
                )
        for mark in marks:
            if (value := _value(text, mark)) is not None:
                return value
        raise cell.error("is not a number.")

    def read_plain(self, texts: Sequence[str]) -> list[float] | None:
        """A long column, quickly; or None if any cell needs `read`."""
        mark = self._mark or ("." if self._commas_divide else "")
        whole = "".join(texts)
        if any(other in whole for other in ".,_" if other != mark):
            return None
        try:
            return [float(text.replace(",", ".")) for text in texts]
        except ValueError:
            return None


def is_clock_time(cell: Cell) -> bool:
    return ":" in cell.text


def _date(text: str, formats: Sequence[str]) -> datetime.date | None:
    for form in formats:
        try:
            return datetime.datetime.strptime(" ".join(re.findall(r"[^\W_]+", text)), form).date()
        except ValueError:
            continue
    return None


def _days(dates: dict[str, Cell]) -> tuple[dict[str, int], datetime.date | None]:
    """The days from the first date to each, and that date if it can be read in only one way."""
    readings, firsts = [], set()
    for formats in _DATE_ORDERS:
        found = {text: date for text in dates if (date := _date(text, formats))}
        if len(found) == len(dates):
            first = min(found.values())
            firsts.add(first)
            readings.append({text: (date - first).days for text, date in found.items()})
    if not readings:
        odd = (c for text, c in dates.items() if not any(_date(text, f) for f in _DATE_ORDERS))
        raise next(odd, [*dates.values()][-1]).error("has no clear date. Write 2030-05-17 09:30.")
    if readings[0] != readings[-1]:
        text = next(text for text in dates if readings[0][text] != readings[-1][text])
        raise dates[text].error("could have the day or the month first. Write 2030-05-17 09:30.")
    clear = len(firsts) == 1 and all(re.search(r"\d{4}", text) for text in dates)
    return readings[0], firsts.pop() if clear else None


def _zone_seconds(zone: str | None) -> int:
    if zone in (None, "z", "utc"):
        return 0
    digits = str(zone).replace(":", "").ljust(5, "0")
    return (-1 if digits[0] == "-" else 1) * (int(digits[1:3]) * 3600 + int(digits[3:]) * 60)


class ClockTimes(NamedTuple):
    seconds: list[float]  # after the midnight that starts the first day
    midnight: datetime.datetime | None  # if the dates tell it; with the UTC offset, if given


def clock_times(cells: Sequence[Cell]) -> ClockTimes:
    matches = []
    for cell in cells:
        if not (match := len(cell.text) < 80 and _TIME.fullmatch(cell.text.lower())):
            raise cell.error(
                "is not a clock time, as others in the file are. Write all times as seconds, or "
                "all as 09:30, 09:30:15 or 2030-05-17 09:30."
            )
        if match["half"] and not 1 <= int(match["h"]) <= 12:
            raise cell.error("is not a time on the 12-hour clock.")
        matches.append(match)
    for part in ("date", "zone"):
        bare = [cell for cell, match in zip(cells, matches, strict=True) if not match[part]]
        if 0 < len(bare) < len(cells):
            raise bare[0].error(f"has no {part}, and other times do. Give all a {part}, or none.")
    dates = {m["date"]: cell for cell, m in zip(cells, matches, strict=True) if m["date"]}
    (days, first), times = _days(dates) if dates else ({}, None), []
    for match in matches:
        hour = int(match["h"])
        hour = hour % 12 + 12 * (match["half"] == "p") if match["half"] else hour
        whole = days.get(match["date"], 0) * _DAY + hour * 3600 + int(match["m"]) * 60
        whole -= _zone_seconds(match["zone"]) - _zone_seconds(matches[0]["zone"])
        times.append(whole + float((match["s"] or "0").replace(",", ".")))
    ordered = sorted(zip(times, cells, strict=True))
    for (before, cell), (after, later) in itertools.pairwise(ordered):
        if not dates and after - before > 0.75 * _DAY:
            raise cell.error(
                f"could be before {later.text!r} or on the next day. Add dates to the times."
            )
    ahead = datetime.timedelta(seconds=_zone_seconds(matches[0]["zone"]))
    zone = datetime.timezone(ahead) if matches[0]["zone"] and abs(ahead).days < 1 else None
    midnight = datetime.datetime.combine(first, datetime.time(), zone) if first else None
    return ClockTimes(times, midnight)
