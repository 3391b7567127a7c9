"""What a user can settle about a wind file, where the file itself is unclear."""

import contextlib
import datetime
import math
import numbers
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyproj

from spp_env.exchange.projection import parse_crs
from spp_env.exchange.units import METRES, SPEEDS, squeezed
from spp_env.feedback.errors import InputError

Moment = str | float | datetime.datetime | np.datetime64
_PAIRS = ({"u", "v"}, {"speed", "direction"})
_ROLES = ("u", "v", "speed", "direction", "x", "y", "lon", "lat", "height", "time")


class Choices(NamedTuple):
    """None leaves a thing to the file."""

    height: float | None = None  # metres
    start: datetime.datetime | float | None = None  # the clock's 0: a date, or the file's seconds
    names: Mapping[str, str] = {}  # the file's title for a role; "" if it has none
    metres: float | None = None  # in the file's unit of length
    speed: float | None = None  # m/s in its unit of speed
    crs: pyproj.CRS | None = None  # of its x and y
    local: bool = False  # its x and y are the map's, whatever else it says
    axes: str | None = None  # "earth" or "grid": what its components lie along
    fill: bool = False  # missing values are still air, wherever they are


def _moment(start: Moment) -> datetime.datetime | float:
    text = str(start).strip().upper()
    with contextlib.suppress(ValueError):
        if not text.isdigit():
            moment = datetime.datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or datetime.UTC)
    with contextlib.suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    raise InputError(
        "--wind-start must be a date and time such as 2030-05-17T09:30+02:00, or seconds for a "
        f"file without dates, not {str(start)[:60]!r}."
    )


def _checked_names(names: Mapping[str, str]) -> dict[str, str]:
    if not isinstance(names, Mapping) or not names.keys() <= {*_ROLES}:
        raise InputError(
            f"--wind-names gives the file's names for some of {', '.join(_ROLES)}, not "
            f"{names!r:.80}."
        )
    if (named := names.keys() & set.union(*_PAIRS)) and named not in _PAIRS:
        raise InputError("--wind-names needs both u and v, or both speed and direction.")
    return {role: str(title) for role, title in names.items()}


def _units(units: str) -> tuple[float | None, float | None]:
    """The sizes of the unit of length and the unit of speed, from a text such as "km,kn"."""
    metres = speed = None
    for unit in str(units).split(","):
        if squeezed(unit) in METRES:
            metres = METRES[squeezed(unit)]
        elif squeezed(unit) in SPEEDS:
            speed = SPEEDS[squeezed(unit)]
        else:
            raise InputError(
                "--wind-units takes a unit of length, one of speed, or both, as in km,kn; "
                f"not {unit[:40]!r}."
            )
    return metres, speed


def parse_choices(
    height: float | None = None,
    start: Moment | None = None,
    names: Mapping[str, str] | None = None,
    units: str | None = None,
    crs: str | None = None,
    axes: str | None = None,
    fill: bool = False,
) -> Choices:
    """Check the arguments that `load_wind` describes."""
    if height is not None and not (isinstance(height, numbers.Real) and math.isfinite(height)):
        raise InputError(f"--wind-height must be a number of metres, not {height!r}.")
    if axes not in (None, "earth", "grid"):
        raise InputError(f"--wind-axes must be earth or grid, not {axes!r}.")
    return Choices(
        None if height is None else float(height),
        None if start is None else _moment(start),
        {} if names is None else _checked_names(names),
        *((None, None) if units is None else _units(units)),
        crs=None if crs in (None, "local") else parse_crs(str(crs), "--wind-crs"),
        local=crs == "local",
        axes=axes,
        fill=bool(fill),
    )
