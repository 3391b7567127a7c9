"""The flags that shape the wind of `spp run`, and what is printed of a search for one."""

import math
import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spp_env.feedback.errors import InputError

if TYPE_CHECKING:
    from spp_env.adversary.report import Stress
    from spp_env.scenario.model import Scenario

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
_FAILURES = {
    "separation": "lost separation at",
    "obstacle": "hit an obstacle or left the map at",
    "late": "missed the deadline of",
}
_MOST_NAMED = 4  # flights in one line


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


def wind_options(wind: str, **flags: Any) -> dict[str, Any]:
    """The options of the flags that were given. One that this wind would ignore is refused."""
    options = {name: value for name, value in flags.items() if value is not None}
    for name in options:
        if wind not in (modes := _GOES_WITH.get(name, (wind,))):
            raise InputError(f"--{name.replace('_', '-')} goes with --wind {' or '.join(modes)}.")
    if "wind_from" in options:
        options["wind_from"] = _direction(options["wind_from"])
    return options


def file_choices(**flags: Any) -> dict[str, Any]:
    """The arguments of `load_wind` for the flags that were given."""
    choices = {
        name: value for name, value in flags.items() if value is not None and value is not False
    }
    if "names" in choices:
        pairs = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", choices["names"])]
        if not all(equals for _, equals, _ in pairs):
            raise InputError(f"--wind-names is written as u=NAME,v=NAME, not {choices['names']!r}.")
        choices["names"] = {role.strip(): title.strip() for role, _, title in pairs}
    return choices


def chosen_wind(wind: str, choices: Mapping[str, Any]) -> object:
    """The value for the option `wind`: a mode's name as it is, or the wind of a file."""
    from spp_env.core.options import SEARCHED, WIND_MODES

    if wind not in (*WIND_MODES, SEARCHED):
        from spp_env.exchange.winds.choices import parse_choices
        from spp_env.loading.wind_files import is_wind_file, open_wind

        if is_wind_file(wind) or os.path.isfile(wind):
            return open_wind(wind, parse_choices(**choices))
    if choices:
        raise InputError(f"--wind-{next(iter(choices))} goes with --wind FILE, such as wind.nc.")
    return wind


def file_facts(wind: object, scenario: "Scenario") -> dict[str, str]:
    """What was read of a wind's file. One that misses the scenario is refused before planning."""
    from spp_env.core.winds.field import WindField

    if not isinstance(wind, WindField):
        return {}
    from spp_env.loading.weather import meet

    # A plan's episode starts at its first launch, so a wind need not cover the whole clock.
    meet(wind, scenario, min(flight.arrive_by for flight in scenario.flights))
    return dict(wind.facts)


def search_facts(found: "Stress", scenario: "Scenario") -> list[tuple[str, str]]:
    spent = f"{found.episodes:,} of {found.budget:,} episodes"
    if found.broken:
        facts = [("search", f"broken after {spent}; the recorded wind failed again")]
    else:
        facts = [("search", f"not broken in {spent}; a search is not a proof")]
    if found.method != "branching":
        facts += [("method", f"{found.method}: the policy has memory or chance, or takes no batch")]
    if failure := found.failure:
        names = [scenario.label(flight) for flight in failure.flights[:_MOST_NAMED]]
        if more := len(failure.flights) - len(names):
            names += [f"{more} more"]
        what = f"{' and '.join(names)} {_FAILURES[failure.kind]} {scenario.time_text(failure.time)}"
        unrepeated = ", but not when the wind was flown again: the policy does not repeat itself"
        return [*facts, ("failure", what if found.broken else what + unrepeated)]
    misses = []
    if found.min_separation is not None:
        misses += [
            f"{found.min_separation - scenario.world.separation:.2f} m from losing separation"
        ]
    if found.min_clearance is not None:
        misses += [f"{found.min_clearance:.2f} m from a wall"]
    if found.min_time_in_hand is not None:
        misses += [f"{found.min_time_in_hand:.1f} s before a deadline"]
    return facts + [("nearest misses", ", ".join(misses))] * bool(misses)
