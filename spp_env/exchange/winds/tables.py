"""The layers of a table that has a row for each point and time: a grid, a CFD slice or a mast."""

import functools

import numpy as np
import pyproj

from spp_env.exchange.projection import DEGREES
from spp_env.exchange.table import quoted
from spp_env.exchange.winds.choices import Choices
from spp_env.exchange.winds.columns import Columns
from spp_env.exchange.winds.grids import Axes, Grid, Mast, Points, in_units_of
from spp_env.exchange.winds.layers import Layer, Pair, Part, pairs, vectors
from spp_env.exchange.winds.placing import check_size
from spp_env.feedback.errors import InputError

_ROWS_A_LEVEL = 4  # with fewer on average, a column of heights is no list of levels
_FLAT = 1.0  # metres: heights that differ by less are one slice, with its rounding
# An irregular mesh whose coordinates were rounded fills little of their lattice, or fills many of
# its points twice over. A grid that does either has a mistake in it.
_LEAST_FILLED, _MOST_DOUBLED = 0.5, 0.2


def _places(table: Columns, choices: Choices) -> tuple[np.ndarray, pyproj.CRS | None]:
    """The position of each row, and their coordinate system."""
    in_degrees = table.has("lon", "lat") and ("lon" in choices.names or not table.has("x", "y"))
    roles, crs = (("lon", "lat"), pyproj.CRS(DEGREES)) if in_degrees else ("xy", choices.crs)
    if table.has(*roles):
        degrees = crs is not None and crs.is_geographic
        x, y = (in_units_of(crs, *table.coordinate(role, degrees)) for role in roles)
        return x + 1j * y, crs
    if lone := [role for role in ("x", "y", "lon", "lat") if table.has(role)]:
        raise InputError(
            f"It has a column for {lone[0]} and none to go with it. Name both, as in "
            "--wind-names x=NAME,y=NAME."
        )
    return np.zeros(len(table.lines), complex), None


def _grid(places: np.ndarray, crs: pyproj.CRS | None, regular: bool) -> tuple[Grid, tuple]:
    """The grid of some distinct points, and their indices in it."""
    if len(places) == 1:
        return Mast(places[0], crs), ()
    (x, columns), (y, rows) = (
        np.unique(a, return_inverse=True) for a in (places.real, places.imag)
    )
    if regular and min(len(x), len(y)) > 1 and len(places) > _LEAST_FILLED * len(x) * len(y):
        return Axes(x, y, crs), (rows, columns)
    return Points(places, crs), (np.arange(len(places)),)


def _part(table: Columns, choices: Choices, pair: Pair, rows: np.ndarray) -> list[Part]:
    (first, stated), (second, _) = map(table.wind, pair)
    values, (places, crs) = np.column_stack([first, second])[rows], _places(table, choices)
    times, polar = table.times, pair.polar
    seconds, frame = np.unique(times.seconds[rows], return_inverse=True)
    distinct, point = np.unique(places[rows], return_inverse=True)
    _, one, slot, counts = np.unique(
        frame * len(distinct) + point, return_index=True, return_inverse=True, return_counts=True
    )
    wind = np.nan_to_num(vectors(values, polar), nan=np.inf)
    others = np.flatnonzero(wind != wind[one][slot])  # rows at odds with an earlier one
    doubled = len(np.unique(slot[others])) / len(one)
    grid, index = _grid(distinct, crs, doubled <= _MOST_DOUBLED)
    remarks = ("taken to be in m/s",) * (not stated)
    merged = values[one]
    if len(others) and (not isinstance(grid, Points) or counts.min() == counts.max()):
        lines = (table.lines[rows[row]] for row in (one[slot[others[0]]], others[0]))
        hint = f" If one of {quoted(table.unknown)} is a time or a height, use --wind-names."
        raise InputError(
            "Lines {} and {} give different winds for the same place and time.".format(*lines)
            + (hint if table.unknown else " Remove one, or add a column of times or heights.")
        )
    if len(others):
        merged = _averaged(wind, slot, counts, merged, polar)
        remarks += ("averaged where points repeat",)
    if 2 * len(one) < len(seconds) * len(distinct):
        raise InputError(
            f"Its {len(distinct):,} points are not the same at each of its {len(seconds):,} times. "
            "Leave out any column that is not meant, as in --wind-names time= or lon=,lat=."
        )
    shape = (len(seconds), *(int(at.max()) + 1 for at in index))
    check_size("It has", *shape)
    dense = np.full((*shape, 2), np.nan)
    dense[frame[one], *(at[point[one]] for at in index)] = merged

    def read(frames: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
        return dense[:, *window][frames]

    axes = "earth" if isinstance(grid, Mast) else "grid"
    return [Part(lambda _: grid, times._replace(seconds=seconds), read, axes, remarks)]


def _averaged(
    wind: np.ndarray, slot: np.ndarray, counts: np.ndarray, firsts: np.ndarray, polar: bool
) -> np.ndarray:
    """The mean vector of each slot's rows. One that is missing spoils it."""
    u, v = (np.bincount(slot, along) / counts for along in (wind.real, wind.imag))
    means = np.column_stack([np.hypot(u, v), np.degrees(np.arctan2(-u, -v))] if polar else [u, v])
    return np.where(counts[:, None] == 1, firsts, np.where(np.isfinite(u)[:, None], means, np.nan))


def _levels(table: Columns, choices: Choices) -> dict[float | None, np.ndarray]:
    """The rows at each height."""
    heights, every = table.heights(), np.arange(len(table.lines))
    if heights is None:
        return {None: every}
    levels, level, counts = np.unique(heights, return_inverse=True, return_counts=True)
    if len(levels) == 1:
        return {float(levels[0]): every}
    places, crs = _places(table, choices)
    distinct, point = np.unique(places, return_inverse=True)
    if len(np.unique(point + 1j * table.times.seconds)) == len(every):  # none is above another
        if np.ptp(levels) < _FLAT:
            return {float(np.median(heights)): every}
        if not isinstance(_grid(distinct, crs, True)[0], Points):  # it follows the ground
            return {None: every}
    if len(distinct) > 1 and len(every) < _ROWS_A_LEVEL * len(levels):
        raise InputError(
            f"Its points have {len(levels):,} heights from {levels[0]:g} to {levels[-1]:g} m. "
            "Export a level slice or, if this is one surface, use --wind-names height=."
        )
    rows = np.split(level.argsort(kind="stable"), counts.cumsum()[:-1])
    return dict(zip(levels.tolist(), rows, strict=True))


def layers(table: Columns, choices: Choices) -> list[Layer]:
    levels, every = _levels(table, choices), np.arange(len(table.lines))
    return [
        Layer(pair, height, functools.partial(_part, table, choices, pair, rows))
        for pair in pairs(table.variables)
        for height, rows in (levels if pair[0].height is None else {pair[0].height: every}).items()
    ]
