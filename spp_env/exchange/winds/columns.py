"""The columns of a table of winds, as numbers in metres, seconds, m/s and degrees."""

import datetime
import functools
from typing import NamedTuple

import numpy as np

from spp_env.exchange.cells import Cell, Numbers, clock_times, is_clock_time
from spp_env.exchange.table import Table, column_and_unit, quoted
from spp_env.exchange.units import ANGLES, METRES, SECONDS, SPEEDS, squeezed
from spp_env.exchange.winds.choices import Choices
from spp_env.exchange.winds.layers import Variable, no_wind, pairs
from spp_env.exchange.winds.names import (
    WIND_ROLES,
    Name,
    name_of,
    unit_of_direction,
    unit_of_length,
    unit_of_speed,
)
from spp_env.exchange.winds.times import Times
from spp_env.feedback.errors import InputError
from spp_env.storage.paths import PathLike
from spp_env.storage.text import read_text

_UNITS = {*METRES, *SECONDS, *SPEEDS, *ANGLES, "rad"}
_MISSING = {"", "-", "--", "m", "mm", "na", "n/a", "#n/a", "null", "none", "nan", "vrb", "var"}
_CALENDAR = ("year", "month", "day", "hour", "minute")
_BUOYS = dict(zip(("YY", "MM", "DD", "hh", "mm"), _CALENDAR, strict=True))  # NDBC's, by their case
_COMPASS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw".split()  # noqa: SIM905
_SAMPLE = 500  # cells of each column that settle the decimal mark


class _Column(NamedTuple):
    title: str
    name: Name
    unit: str
    texts: list[str]


def _named(title: str, choices: Choices) -> tuple[Name | None, str]:
    """What a header cell names, and its unit. A role that the user has named has no other title."""
    name, unit = (
        (Name(_BUOYS[title]), "") if title in _BUOYS else column_and_unit(title, name_of, _UNITS)
    )
    stem, stated = column_and_unit(title, lambda text: text if text != title else None, _UNITS)
    spellings = {squeezed(title), squeezed(stem or "")} - {""}
    for role, own in choices.names.items():
        if squeezed(own) in spellings:
            return Name(role, name.height if name else None), unit if name else stated
    taken = {*choices.names, *(WIND_ROLES if choices.names.keys() & {*WIND_ROLES} else ())}
    temperature = "t" in spellings and unit not in ("", *SECONDS)
    return (None, "") if temperature or (name and name.role in taken) else (name, unit)


def _find_table(path: PathLike, name: str, choices: Choices) -> Table:
    try:
        text = read_text(path)
    except InputError as error:
        if not isinstance(error.__cause__, UnicodeError):
            raise
        text = read_text(path, "latin-1")  # only numbers and units matter, and ° is the same

    def known(titles: list[str]) -> int:
        roles = {found.role for title in titles if (found := _named(title, choices)[0])}
        return len(roles) + len(roles & {*WIND_ROLES})  # more than a block of the site's details

    table = Table(name, text, known)
    spaced = table if table.titles[1:] else Table(name, text, known, " ")
    if not spaced.titles and "\0" in text:
        raise InputError(f"{name} is not a table in text, NetCDF or .npz. Unpack or convert it.")
    if not spaced.titles:
        raise InputError(f"{name}: {no_wind('columns', table.words)}")
    return spaced


class Columns:
    """A table's known columns. Each is turned into numbers when it is asked for."""

    def __init__(self, path: PathLike, name: str, choices: Choices) -> None:
        self._name, self._choices = name, choices
        table = _find_table(path, name, choices)
        found = {
            at: _Column(title, named[0], named[1], [])
            for at, title in enumerate(table.titles)
            if (named := _named(title, choices))[0]
        }
        self._all, self.lines = [*found.values()], list[int]()
        for role, title in choices.names.items():
            if title and role not in {column.name.role for column in self._all}:
                raise InputError(f"{name} has no column {title!r}, only {quoted(table.titles)}.")
        self.variables = [
            Variable(column.title, *column.name)
            for column in self._all
            if column.name.role in WIND_ROLES
        ]
        if not any(pairs(self.variables)):
            raise InputError(f"{name}: {no_wind('columns', table.titles)}")
        self._take_rows(table, found)
        sample = [
            Cell(text, "")
            for column in self._all
            for text in column.texts[:: len(self.lines) // _SAMPLE + 1]
        ]
        self._numbers = Numbers(sample, table.delimiter)
        self._numbers.remedy = (
            "Save the numbers with a fourth decimal, or no mark between thousands."
        )
        self.unknown = [t for at, t in enumerate(table.titles) if t and at not in found]

    def _take_rows(self, table: Table, found: dict[int, _Column]) -> None:
        takers, width = [(at, column.texts.append) for at, column in found.items()], max(found) + 1
        for line, row in table.rows("row", named=False):
            row += [""] * (width - len(row))
            if not self.lines and not any(row[at].lstrip("+-.")[:1].isdigit() for at in found):
                # Loggers write the units, and more, under the titles.
                self._all = [
                    column._replace(unit=column.unit or squeezed(row[at]))
                    if squeezed(row[at]) in _UNITS or line == table.line + 1
                    else column
                    for at, column in zip(found, self._all, strict=True)
                ]
                continue
            self.lines.append(line)
            for at, take in takers:
                take(row[at])
        if not self.lines:
            raise InputError(f"{self._name} has no rows under its header.")

    def _column(self, role: str) -> _Column | None:
        columns = [column for column in self._all if column.name.role == role]
        columns = [column for column in columns if squeezed(column.title) == role] or columns
        columns = [column for column in columns if squeezed(column.title) != "t"] or columns
        if columns[1:]:
            raise InputError(
                f"{quoted([column.title for column in columns])} all give {role}. Choose, as in "
                f"--wind-names {role}={columns[0].title}."
            )
        return columns[0] if columns else None

    def has(self, *roles: str) -> bool:
        return {*roles} <= {column.name.role for column in self._all}

    def _cell(self, column: _Column, row: int) -> Cell:
        return Cell(column.texts[row], f"line {self.lines[row]}, {column.title[:60]}")

    def _number(self, column: _Column, row: int) -> float:
        text, role = column.texts[row].lower(), column.name.role
        if text in _MISSING:
            return np.nan
        if role == "direction" and text in _COMPASS:
            return _COMPASS.index(text) * 360 / len(_COMPASS)
        return self._numbers.read(self._cell(column, row), role in (*WIND_ROLES, "lon", "lat"))

    def _values(self, column: _Column) -> np.ndarray:
        read = self._numbers.read_plain(column.texts)
        if read is None:
            rows = {text: row for row, text in reversed([*enumerate(column.texts)])}
            known = {text: self._number(column, rows[text]) for text in dict.fromkeys(column.texts)}
            read = [known[text] for text in column.texts]
        values = np.array(read)
        if column.name.role not in WIND_ROLES and not np.isfinite(values).all():
            raise self._cell(column, int(np.isfinite(values).argmin())).error("is not a number.")
        return values

    def _units(self, column: _Column, role: str) -> tuple[list[str], np.ndarray]:
        """The units of a column, which another may give row by row, and which one each row has."""
        stated = self._column(role)
        if stated is None:
            return [column.unit], np.zeros(1, int)
        units, rows = np.unique(stated.texts, return_inverse=True)
        return units.tolist(), rows

    def wind(self, variable: Variable) -> tuple[np.ndarray, bool]:
        """A variable in m/s or degrees, and whether its unit is stated."""
        column = next(column for column in self._all if column.title == variable.title)
        if variable.role == "direction":
            return self._values(column) * unit_of_direction(column.title, column.unit), True
        units, rows = self._units(column, "speed_units")
        sizes = [unit_of_speed(column.title, unit, self._choices) for unit in units]
        return self._values(column) * np.array([size or 1.0 for size in sizes])[rows], all(sizes)

    def coordinate(self, role: str, degrees: bool) -> tuple[np.ndarray, float | None]:
        """The values as they are written, and the metres in their unit if it is known."""
        column = self._column(role)
        assert column is not None
        metres = None if degrees else unit_of_length(column.title, column.unit, self._choices)
        return self._values(column), metres

    def heights(self) -> np.ndarray | None:
        if (column := self._column("height")) is None:
            return None
        units, rows = self._units(column, "height_units")
        sizes = [
            METRES.get(squeezed(unit)) or unit_of_length(column.title, unit, self._choices) or 1.0
            for unit in units
        ]
        return self._values(column) * np.array(sizes)[rows]

    def _moments(self) -> _Column | None:
        """The time of each row, which may be spread over several columns."""
        time, date = self._column("time"), self._column("date")
        if time is None and self.has(*_CALENDAR[:4]):
            parts = [self._values(part) for part in map(self._column, _CALENDAR) if part]
            stamp = "{:.0f}-{:.0f}-{:.0f} {:.0f}:" + ("{:02.0f}" if parts[4:] else "00")
            return _Column("time", Name("time"), "", [*map(stamp.format, *parts)])
        if time and date and is_clock_time(self._cell(time, 0)) and time.texts[0].find(":") < 3:
            return time._replace(texts=[*map("{} {}".format, date.texts, time.texts)])
        return time or (date if date and is_clock_time(self._cell(date, 0)) else None)

    @functools.cached_property
    def times(self) -> Times:
        """The time of each row."""
        if (column := self._moments()) is None:
            return Times(np.zeros(len(self.lines)))
        if not is_clock_time(self._cell(column, 0)):
            if column.unit and column.unit not in SECONDS:
                raise InputError(f"{column.title[:60]!r} must be in {', '.join(SECONDS)}.")
            return Times(self._values(column) * SECONDS.get(column.unit, 1.0))
        _, first, rows = np.unique(column.texts, return_index=True, return_inverse=True)
        seconds, midnight = clock_times([self._cell(column, row) for row in first])
        if midnight is None:
            return Times(np.array(seconds)[rows], "midnight")
        zero = midnight.replace(tzinfo=midnight.tzinfo or datetime.UTC).timestamp()
        return Times(zero + np.array(seconds)[rows], "1970")
