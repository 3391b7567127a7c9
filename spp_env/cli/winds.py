"""The flags that shape the wind of `spp run`, `stress` and `bench`."""

import math
import os
import re
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from spp_env.cli.common import given
from spp_env.feedback.errors import InputError

WindOption = Annotated[
    str,
    typer.Option(
        help="none, constant, uniform, gust, turbulence, hazard, worst_case or searched; or a "
        "file: NetCDF, CSV, or the .npz of a field or a recording."
    ),
]
ScaleOption = Annotated[float | None, typer.Option(help="Multiplies the scenario's wind bound.")]
FromOption = Annotated[
    str | None,
    typer.Option(
        help="Of constant wind or turbulence: a compass point such as NW, or radians "
        "counter-clockwise from east. W unless given."
    ),
]
MeanOption = Annotated[
    float | None,
    typer.Option(help="Turbulence's mean speed, as a share of the bound: 0.5 unless given."),
]
StrengthOption = Annotated[
    float | None,
    typer.Option(help="Its standard deviation, as a share of the bound: 0.2 unless given."),
]
SizeOption = Annotated[
    float | None, typer.Option(help="Its scale length in metres: 150 unless given.")
]
GustOption = Annotated[
    float | None, typer.Option(help="The gusts' correlation time in seconds: 5 unless given.")
]
HeightOption = Annotated[
    float | None, typer.Option(help="Of a wind file: the height to read, in metres.")
]
StartOption = Annotated[
    str | None,
    typer.Option(
        help="The wind file's time at which the scenario's time is 0, as in "
        "2030-05-17T09:30+02:00, or in seconds if the file has no dates. By default, its first."
    ),
]
NamesOption = Annotated[
    str | None,
    typer.Option(
        help="The file's own names, as in u=UU,v=VV, for any of u, v, speed, direction, x, y, "
        "lon, lat, height and time."
    ),
]
UnitsOption = Annotated[
    str | None, typer.Option(help="Its unit of length, of speed, or both, as in km or ft,kn.")
]
CrsOption = Annotated[
    str | None, typer.Option(help="The system of its x and y, as in EPSG:32633; or local.")
]
AxesOption = Annotated[
    str | None,
    typer.Option(help="earth if its u and v point east and north; grid if along its grid."),
]
FillOption = Annotated[
    bool, typer.Option("--wind-fill", help="Count its missing values as still air.")
]
BudgetOption = Annotated[
    int | None, typer.Option(help="The episodes that a wind search may fly: 3200 unless given.")
]

_POINTS = "e ene ne nne n nnw nw wnw w wsw sw ssw s sse se ese".split()  # noqa: SIM905
_GOES_WITH = {
    "wind_from": ("constant", "turbulence"),
    "wind_mean": ("turbulence",),
    "eddy_strength": ("turbulence",),
    "eddy_size": ("turbulence",),
    "gust_time": ("gust",),
    "search_budget": ("searched",),
}
_OF_FILES = ("height", "start", "names", "units", "crs", "axes", "fill")  # each after --wind-


def _direction(text: str) -> float:
    point = text.strip().lower().replace("-", "")
    for word in ("north", "east", "south", "west"):
        point = point.replace(word, word[0])
    if point in _POINTS:
        return _POINTS.index(point) * math.tau / len(_POINTS)
    try:
        radians = float(text)
    except ValueError:
        radians = math.nan
    if not abs(radians) <= 6.3:  # a turn, rounded up: more was meant as degrees
        raise InputError(
            f"--wind-from is a compass point such as NW, or radians counter-clockwise from east "
            f"(not degrees), not {text!r}."
        )
    return radians


def wind_options(wind: str, flags: Mapping[str, Any]) -> dict[str, Any]:
    """The options of the flags that were given. One that this wind would ignore is refused."""
    options = given(flags, "wind_scale", *_GOES_WITH)
    for name in options:
        if wind not in (modes := _GOES_WITH.get(name, (wind,))):
            raise InputError(f"--{name.replace('_', '-')} goes with --wind {' or '.join(modes)}.")
    if "wind_from" in options:
        options["wind_from"] = _direction(options["wind_from"])
    return options


def file_choices(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `load_wind` for the flags that were given."""
    choices = given({name.removeprefix("wind_"): flags[name] for name in flags}, *_OF_FILES)
    if "names" in choices:
        pairs = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", choices["names"])]
        if not all(equals for _, equals, _ in pairs):
            raise InputError(f"--wind-names is written as u=NAME,v=NAME, not {choices['names']!r}.")
        choices["names"] = {role.strip(): title.strip() for role, _, title in pairs}
    return choices


def chosen_wind(wind: str, choices: Mapping[str, Any]) -> object:
    """The value for the option `wind`: a mode's name as it is, or the wind of a file."""
    from spp_env.core.options import SEARCHED, WIND_MODES
    from spp_env.exchange.winds.choices import parse_choices
    from spp_env.loading.wind_files import is_wind_file, open_wind

    if wind not in (*WIND_MODES, SEARCHED) and (is_wind_file(wind) or os.path.isfile(wind)):
        return open_wind(wind, parse_choices(**choices))
    if choices:
        raise InputError(f"--wind-{next(iter(choices))} goes with --wind FILE, such as wind.nc.")
    return wind
