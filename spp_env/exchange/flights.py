"""Flights from CSV, as spreadsheets save it."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from spp_env.exchange.cells import Cell, ClockTimes, Numbers, clock_times, is_clock_time, unprotect
from spp_env.exchange.report import ImportReport
from spp_env.exchange.settings import Settings
from spp_env.exchange.sheet import Sheet, read_sheet
from spp_env.exchange.table import quoted
from spp_env.feedback.errors import InputError
from spp_env.storage.paths import PathLike

TIMES = ("arrive_by", "ready_at")
_NAMES = ("name", "id")
_SMALL = ("lon", "lat", "heading", "bearing", "speed", "rate")  # never in the thousands
_BLANKS = ("-", "\u2013", "\u2014", "n/a", "na", "#n/a", "null", "none")


class Flights(NamedTuple):
    path: PathLike
    tables: list[dict[str, Any]]  # the keys of each [[flight]] but start and target
    points: np.ndarray  # (N, 2, 2): start and target, each east first
    bearings: list[float | None]  # degrees clockwise from north
    in_degrees: bool
    lines: list[int]
    clock: ClockTimes | None  # if the times count from a midnight


def _coordinate_columns(sheet: Sheet, path: PathLike) -> list[str]:
    """The four coordinate columns; with both kinds present, those in degrees."""
    choices = [
        [f"{end}_{axis}" for end in ("start", "target") for axis in axes]
        for axes in (("lon", "lat"), ("x", "y"))
    ]
    columns = max(choices, key=lambda keys: sum(key in sheet.columns for key in keys))
    if missing := [key for key in (*columns, "arrive_by") if key not in sheet.columns]:
        remedy = "Add it to the header."
        if sheet.unknown:
            remedy = f"Add it, or rename one of those not recognised: {quoted(sheet.unknown)}."
        raise InputError(f"{path} has no column for {', '.join(missing)}. {remedy}")
    return columns


def _degrees(cell: Cell, axis: str, numbers: Numbers) -> float:
    """A longitude or latitude such as -122.4, 122.4° W or 37.8N."""
    hemispheres, most = ("ew", 180) if axis == "lon" else ("ns", 90)
    text, sign = cell.text.lower(), 1
    if text[-1] in "nsew" and re.match(r"\d", text):
        if text[-1] not in hemispheres:
            raise cell.error("is in the wrong column. Are longitude and latitude swapped?")
        text, sign = text[:-1], -1 if text[-1] in "sw" else 1
    value = sign * numbers.read(Cell(text.rstrip(" °"), cell.place), small=True)
    if abs(value) > most:
        swapped = abs(value) <= 180
        hint = "Are longitude and latitude swapped?" if swapped else "Metres go under start_x."
        raise cell.error(f"is beyond {most} degrees. {hint}")
    return value


def _refuse_days(times: list[Cell], numbers: Numbers) -> None:
    """A spreadsheet keeps times as days, and saves them so if the cells lose their format."""
    values = np.array([numbers.read(cell) for cell in times])
    serial = (values > 36_526).all() and (values < 73_051).all() and np.ptp(values) < 7  # 2000-2099
    if (serial or (values >= 0).all() & (values < 1).all()) and (values != values.round(1)).any():
        raise times[0].error(
            "could be seconds, or a spreadsheet's count of days. Format the cells as times, or "
            "write the header as 'arrive_by (s)'."
        )


def _values(
    sheet: Sheet, decimal_mark: str | None
) -> tuple[list[dict[str, float]], ClockTimes | None]:
    """Each row's numbers in SI units or degrees, and the clock times if the file has those."""
    rows = [
        {k: cell for k, cell in row.items() if k not in _NAMES and cell.text.lower() not in _BLANKS}
        for row in sheet.rows.values()
    ]
    numbers = Numbers([c for row in rows for c in row.values()], sheet.delimiter, decimal_mark)
    times = [row[key] for row in rows for key in TIMES if key in row]
    clock, read = {}, None
    if any(map(is_clock_time, times)):
        read = clock_times(times)
        clock = dict(zip(times, read.seconds, strict=True))
    elif times and not sheet.columns["arrive_by"].unit:
        _refuse_days(times, numbers)

    def value(key: str, cell: Cell) -> float:
        if cell in clock:
            return clock[cell]
        if key.endswith(("_lon", "_lat")):
            return _degrees(cell, key[-3:], numbers)
        number = numbers.read(cell, small=key.endswith(_SMALL)) * sheet.columns[key].scale
        if not math.isfinite(number):
            raise cell.error("is too large.")
        if key == "heading" and abs(number) > 6.3:
            raise cell.error(
                "is more than a turn: heading is in radians, counter-clockwise from east. For "
                "degrees clockwise from north, call the column bearing."
            )
        return number

    return [{key: value(key, cell) for key, cell in row.items()} for row in rows], read


def read_flights(path: PathLike, settings: Settings, report: ImportReport) -> Flights:
    """A CSV file's flights in row order. The settings fill in what a row leaves out."""
    sheet = read_sheet(path, settings.encoding, report)
    columns = _coordinate_columns(sheet, path)
    tables, points, bearings = [], [], []
    values, clock = _values(sheet, settings.decimal_mark)
    if clock:
        report.note("clock times became seconds after midnight of the first day")
    for (line, cells), row in zip(sheet.rows.items(), values, strict=True):
        if missing := [key for key in (*columns, "arrive_by") if key not in row]:
            raise InputError(f"{path}, line {line}: {missing[0]} is blank.")
        if "heading" in row and "bearing" in row:
            raise InputError(f"{path}, line {line}: give a heading or a bearing, not both.")
        if row.get("ready_at", -math.inf) > row["arrive_by"]:
            raise cells["ready_at"].error(f"is after arrive_by ({cells['arrive_by'].text!r}).")
        table: dict[str, Any] = {"radius": settings.radius}
        table |= {k: row[k] for k in (*TIMES, "radius", "heading", "turn_rate") if k in row}
        if name := cells.get("name", cells.get("id")):
            table["name"] = unprotect(name.text)
        if "min_speed" in row or "max_speed" in row:
            least, top = settings.speed
            table["speed"] = (row.get("min_speed", least), row.get("max_speed", top))
        tables.append(table)
        points.append([row[key] for key in columns])
        bearings.append(row.get("bearing"))
    ends, in_degrees = np.reshape(points, (-1, 2, 2)), columns[0] == "start_lon"
    return Flights(path, tables, ends, bearings, in_degrees, [*sheet.rows], clock)
