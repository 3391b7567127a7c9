"""What weather services, loggers and CFD programs call the wind and its coordinates."""

import math
import re
from typing import NamedTuple

from spp_env.exchange.units import METRES, SPEEDS, squeezed
from spp_env.exchange.winds.choices import Choices
from spp_env.feedback.errors import InputError


def _component(letter: str, axis: str, index: str, words: str) -> str:
    vectors = " ".join(
        f"{vector}{part}" for vector in ("u", "velocity", "vel", "wind") for part in (axis, index)
    )
    named = " ".join(f"{word}wind wind{word}" for word in (letter, axis, *words.split()))
    return (
        f"{letter} {letter}wnd {letter}grd {letter}a {letter}as {letter}vel {letter}velocity "
        f"velocity{letter} {axis}velocity v{axis} {vectors} {named}"
    )


_SPELLINGS = {
    "u": _component("u", "x", "0", "east eastward grideastward zonal") + " velocityi",
    "v": _component("v", "y", "1", "north northward gridnorthward meridional") + " velocityj",
    "speed": "speed windspeed windspd wspd spd ws wv si ff sfcwind sknt",
    "direction": "direction winddirection winddir wdir dir wd drct windfromdirection "
    "winddirectionfromwhichblowing",
    "x": "x east easting points0 pointsx xcoord xcoordinate coordinatex positionx",
    "y": "y north northing points1 pointsy ycoord ycoordinate coordinatey positiony",
    "height": "z height points2 pointsz zcoord zcoordinate coordinatez positionz heightagl "
    "heightaboveground",
    "lon": "lon lng long longitude lonxcoord xlong",
    "lat": "lat latitude latycoord xlat",
    "time": "time t datetime timestamp validtime valid times",
    "speed_units": "speedunits speedunit windspeedunits",
    "height_units": "heightunits heightunit",
    **{part: part for part in ("date", "year", "month", "day", "hour", "minute")},
}
_ROLES = {spelling: role for role, words in _SPELLINGS.items() for spelling in words.split()}
WIND_ROLES = ("u", "v", "speed", "direction")
# With no unit, one digit is a vector's index, as in ParaView's U:1, and over 200 is a pressure.
_HEIGHT = re.compile(
    r"(\d+(?:\.\d+)?) ?(m|ft)(?=above|agl|[^a-z/]|$)|(?<![\d.])(200|1?\d\d)(?!\d)", re.IGNORECASE
)
_FILLERS = re.compile(r"(?:componentof|(?:height)?aboveground|agl|average|avg|mean|at$)")
_KNOTS = "sknt"  # airport reports have the unit in this name


class Name(NamedTuple):
    role: str
    height: float | None = None  # metres, in a name such as u10 or wind_speed_80m


def name_of(title: str) -> Name | None:
    if role := _ROLES.get(squeezed(title)):
        return Name(role)
    role = _ROLES.get(_FILLERS.sub("", squeezed(_HEIGHT.sub("", title, 1))))
    if role not in WIND_ROLES:
        return None
    found = _HEIGHT.search(title)
    height = float(found[1] or found[3]) * METRES[(found[2] or "m").lower()] if found else None
    return Name(role, height)


def _size(title: str, unit: str, units: dict[str, float], kind: str, usual: str) -> float | None:
    if unit and squeezed(unit) not in units:
        raise InputError(
            f"{title[:60]!r} is in {unit[:40]!r}, which is not a known unit of {kind}. Give one "
            f"with --wind-units {usual}."
        )
    return units.get(squeezed(unit))


def unit_of_speed(title: str, unit: str, choices: Choices) -> float | None:
    """The m/s in a variable's unit; None if nothing states one."""
    unit = "kn" if squeezed(title) == _KNOTS else unit
    return choices.speed or _size(title, unit, SPEEDS, "speed", "m/s")


def unit_of_direction(title: str, unit: str) -> float:
    """The degrees in a variable's unit."""
    if squeezed(unit).startswith("rad"):
        return math.degrees(1)
    if unit and not squeezed(unit).startswith(("deg", "°")):
        raise InputError(f"{title[:60]!r} is in {unit[:40]!r}. A direction must be in degrees.")
    return 1.0


def unit_of_length(title: str, unit: str, choices: Choices) -> float | None:
    """The metres in a horizontal coordinate's unit; None if nothing states one."""
    return choices.metres or _size(title, unit, METRES, "length", "m")
