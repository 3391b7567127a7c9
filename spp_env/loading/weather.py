"""`load_wind`: real weather, on a scenario's map and clock."""

from collections.abc import Mapping
from typing import Any

from spp_env.core.winds.field import WindField
from spp_env.exchange.winds.choices import Moment, parse_choices
from spp_env.exchange.winds.placing import Placed
from spp_env.exchange.winds.reading import about, top_speed
from spp_env.exchange.winds.site import Site
from spp_env.feedback.errors import InputError
from spp_env.loading.wind_files import WeatherField, open_wind
from spp_env.scenario.files import ScenarioSource, first_layout
from spp_env.scenario.model import Scenario


def meet(field: WindField, scenario: Scenario, begin: float) -> None:
    """Check a file's field from `begin` to the scenario's last step, and give it its `facts`."""
    end = scenario.clock.end - scenario.clock.dt
    if isinstance(field, WeatherField):
        field.check(scenario, begin, end)
        return
    with about(field.name):
        field.check(scenario, begin, end)
    x, y, time, wind = field.grid
    placed = Placed(time, y, x, wind.view(complex)[..., 0])
    field.facts = {
        "variables": "u and v",
        "top speed": top_speed(placed, Site.of(scenario, begin, end)),
    }


def load_wind(
    source: Any,
    scenario: ScenarioSource,
    height: float | None = None,
    start: Moment | None = None,
    *,
    names: Mapping[str, str] | None = None,
    units: str | None = None,
    crs: str | None = None,
    axes: str | None = None,
    fill: bool = False,
) -> WindField:
    """Read a wind onto a scenario's map and clock, as a value for `wind=`.

    Only the part that the map and the episode need is read, and the field's `facts` say what that
    was. docs/wind-formats.md describes what is recognised. NetCDF and scattered points need the
    `wind` extra.

    Args:
        source: The path of a NetCDF, CSV or .npz file, or an xarray `Dataset`.
        scenario: A shipped name, the path of a TOML file, a `Scenario` or a generator. For a source
            in longitude and latitude or in a projection, it needs a `world.crs`.
        height: Metres, among or between the source's heights. Needed if it has several.
        start: The ISO date and time of the clock's zero, in UTC unless it has an offset. By
            default that is the source's first time. If the source has no dates, give its time in
            seconds at the scenario's time 0.
        names: The source's own names for any of "u", "v", "speed", "direction", "x", "y", "lon",
            "lat", "height" and "time". An empty name leaves that column or coordinate out.
        units: Its unit of length, of speed, or both, as in "km" or "ft,kn".
        crs: The coordinate system of its x and y, as in "EPSG:32633"; or "local" for the map's.
        axes: "earth" if u and v point east and north, or "grid" if they lie along its grid.
        fill: Count missing values as still air. Otherwise only those inside obstacles are allowed.
    """
    choices = parse_choices(height, start, names, units, crs, axes, fill)
    layout = first_layout(scenario)
    field = open_wind(source, choices)
    if not isinstance(field, WindField):
        raise InputError(f"{field.name} is a recording, not a field. Give its path as wind=.")
    meet(field, layout, layout.clock.start)
    if callable(scenario):  # other layouts may need more of the source
        return field
    fixed = WindField.__new__(WindField)
    fixed.name, fixed.grid, fixed.facts = field.name, field.grid, field.facts
    return fixed
