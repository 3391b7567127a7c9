"""The columns of a table of flights."""

import difflib
import itertools
import math
import re
from typing import NamedTuple

from spp_env.exchange.cells import Cell
from spp_env.exchange.report import ImportReport
from spp_env.exchange.table import HEADER_WITHIN, Table, column_and_unit, quoted, refuse_workbook
from spp_env.exchange.units import ANGLES, METRES, SECONDS, SPEEDS, squeezed
from spp_env.feedback import limits
from spp_env.feedback.errors import InputError
from spp_env.storage.paths import PathLike
from spp_env.storage.text import read_text

_ENDS = {
    "start": ("start", "origin", "from", "source", "pickup"),
    "target": ("target", "destination", "dest", "to", "end", "goal", "dropoff"),
}
_AXES = {
    "x": ("x", "east", "easting"),
    "y": ("y", "north", "northing"),
    "lon": ("lon", "lng", "long", "longitude"),
    "lat": ("lat", "latitude"),
}
_OTHERS = {
    "name": ("flight", "flightname", "callsign"),
    "id": ("flightid",),
    "radius": ("targetradius",),
    "arrive_by": ("deadline", "due", "latestarrival"),
    "ready_at": ("ready", "earliestdeparture"),
    "heading": (),
    "bearing": (),
    "min_speed": (),
    "max_speed": ("topspeed",),
    "turn_rate": (),
}
_COLUMNS = {
    spelling: f"{end}_{axis}"
    for (end, ends), (axis, axes) in itertools.product(_ENDS.items(), _AXES.items())
    for one, other in itertools.product(ends, axes)
    for spelling in (one + other, other + one)
} | {alias: key for key, aliases in _OTHERS.items() for alias in (key.replace("_", ""), *aliases)}

# Looser titles, as in lists of trips. They count only where no title above gives the column.
_PLACES = ("station", "point", "location", "site", "pad", "vertiport")
_SECOND_CHOICES = {
    f"{one}{place}{other}": f"{end}_{axis}"
    for (end, ends), (axis, axes) in itertools.product(_ENDS.items(), _AXES.items())
    for one, place, other in itertools.product(ends, _PLACES, axes)
} | dict.fromkeys(("stoptime", "endtime", "endedat", "arrivaltime"), "arrive_by")

# The units a header may state, by the last word of the column's name, and their size in SI.
_UNITS = {
    **dict.fromkeys(("x", "y", "radius"), METRES),
    **dict.fromkeys(("lon", "lat", "bearing"), ANGLES),
    **dict.fromkeys(("by", "at"), SECONDS),
    "heading": {"rad": 1.0, "radians": 1.0},
    "speed": SPEEDS,
    "rate": {"rads": 1.0, "degs": math.pi / 180, "°s": math.pi / 180},
}
_UNITS_SHOWN = 10  # the rest are other spellings
_ANY_UNIT = {unit for units in _UNITS.values() for unit in units}


class Column(NamedTuple):
    position: int
    unit: str  # as the header states it, or ""
    scale: float  # the SI size of that unit


class Sheet(NamedTuple):
    rows: dict[int, dict[str, Cell]]  # by line number: the cells that are not blank, by column
    columns: dict[str, Column]
    unknown: list[str]  # the titles of the other columns
    delimiter: str


def _column(title: str) -> tuple[str | None, str]:
    return column_and_unit(title, lambda name: _COLUMNS.get(squeezed(name)), _ANY_UNIT)


def _columns(titles: list[str]) -> list[tuple[str | None, str]]:
    """`_column` of each title, with second choices for the columns that the file needs."""
    columns = [_column(title) for title in titles]
    taken = {key for key, _ in columns}
    placed = sum(key is not None and key.startswith(tuple(_ENDS)) for key in taken) >= 4
    for at, title in enumerate(titles):
        key = _SECOND_CHOICES.get(squeezed(title[:200]))
        if key and key not in taken and (key == "arrive_by" or not placed):
            columns[at] = key, ""
    return columns


def _find_table(path: PathLike, encoding: str | None) -> Table:
    refuse_workbook(path)
    try:
        text = read_text(path, encoding)
    except InputError as error:
        if encoding is None and isinstance(error.__cause__, UnicodeError):
            raise InputError(f"{error} Or name its code page, as in --encoding cp1252.") from None
        raise
    table = Table(path, text, lambda titles: len({key for key, _ in _columns(titles)} - {None}))
    if not table.titles:
        unknown = [title for title in table.words if _column(title)[0] is None]
        problem = (
            f": these columns are not recognised: {quoted(unknown)}"
            if len(unknown) > 2
            else f" has no header row in its first {HEADER_WITHIN} lines"
        )
        raise InputError(
            f"{path}{problem}. It needs the columns start_lon, start_lat, target_lon, target_lat "
            "(or start_x and so on) and arrive_by."
        )
    return table


def _read_header(titles: list[str], place: str) -> tuple[dict[str, Column], list[str]]:
    """The known columns, and the titles of the rest."""
    columns, unknown = {}, []
    for position, (title, (key, unit)) in enumerate(zip(titles, _columns(titles), strict=True)):
        if key is None:
            unknown += [title] if title else []
            continue
        if key in columns:
            raise InputError(f"{place}: two columns give {key}. Remove or rename {title[:60]!r}.")
        units = _UNITS.get(key.rpartition("_")[2], {unit: 1.0})
        if unit and unit not in units:
            hint = " For degrees clockwise from north, call it bearing." * (key == "heading")
            usual = ", ".join([*units][:_UNITS_SHOWN])
            raise InputError(f"{place}: {title[:60]!r} must be in {usual}.{hint}")
        columns[key] = Column(position, unit, units.get(unit, 1.0))
    # A misspelt optional column must not pass for somebody's remarks.
    degrees = any(key.endswith(("_lon", "_lat")) for key in columns)
    unused = ("_x", "_y") if degrees else ("_lon", "_lat")
    absent = {k.replace("_", ""): k for k in {*_COLUMNS.values()} - {*columns}}
    absent = {spelling: key for spelling, key in absent.items() if not key.endswith(unused)}
    for title in unknown:
        if close := difflib.get_close_matches(squeezed(title[:60]), absent, 1, 0.82):
            raise InputError(
                f"{place}: unknown column {title[:60]!r}. Did you mean {absent[close[0]]}?"
            )
    return columns, unknown


def read_sheet(path: PathLike, encoding: str | None, report: ImportReport) -> Sheet:
    table = _find_table(path, encoding)
    titles = table.titles
    columns, unknown = _read_header(titles, f"{path}, line {table.line}")
    positions = {key: column.position for key, column in columns.items()}
    if unknown:
        report.note(f"columns ignored: {quoted(unknown)}")
    if loose := {key: titles[at] for key, at in positions.items() if not _column(titles[at])[0]}:
        report.note("columns read: " + ", ".join(f"{t[:40]!r} as {k}" for k, t in loose.items()))
    rows: dict[int, dict[str, Cell]] = {}
    for line, row in table.rows("flight"):
        if not rows and not re.search(r"\d", "".join(row)):
            raise InputError(
                f"{path}, line {line}: this row has no numbers. Keep one header row, with any "
                "units in it, as in 'start_x (m)'."
            )
        if len(rows) == limits.FLIGHTS:
            raise InputError(f"{path} has more than the limit of {limits.FLIGHTS:,} flights.")
        rows[line] = {
            key: Cell(row[at], f"{path}, line {line}, {titles[at][:60]}")
            for key, at in positions.items()
            if at < len(row) and row[at]
        }
    if not rows:
        raise InputError(f"{path} has no flights under its header.")
    for note in table.notes:
        report.note(note)
    return Sheet(rows, columns, unknown, table.delimiter)
