"""Winds from files: a recording, a field as arrays, or weather that is placed on each scenario."""

import contextlib
import functools
import os
from typing import Any, TypeGuard

from spp_env.core.winds.field import WindField
from spp_env.core.winds.source import WindSource
from spp_env.exchange.winds.choices import Choices
from spp_env.exchange.winds.datasets import is_dataset_file
from spp_env.exchange.winds.reading import Reading, about
from spp_env.exchange.winds.site import Site
from spp_env.feedback.errors import InputError
from spp_env.recordings.recording import load_recording
from spp_env.recordings.wind import RecordedWind
from spp_env.scenario.model import Scenario
from spp_env.storage.archives import read_arrays
from spp_env.storage.paths import PathLike

_SUFFIXES = (".npz", ".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods")
_NEEDED = ("x", "y", "u", "v")


class WeatherField(WindField):
    """A table or a dataset, which has no grid until `check` shows it a scenario.

    It reads only what that scenario needs, and more if a later layout needs more.
    """

    def __init__(self, source: Any, name: str, choices: Choices) -> None:
        self.name, self._choices = name, choices
        self._reading = Reading(source, name, choices)
        self._source = os.path.abspath(source) if isinstance(source, str | os.PathLike) else source
        self._site: Site | None = None
        self._on_earth = False

    @functools.cached_property
    def _reading(self) -> Reading:
        return Reading(self._source, self.name, self._choices)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_reading"}

    def check(self, scenario: Scenario, begin: float, end: float) -> None:
        if self._site is not None:
            first = self._site.scenario
            if self._on_earth and scenario.world.crs != first.world.crs:
                raise InputError(
                    f"{self.name} is placed on the map of {first.name}, and {scenario.name} has "
                    "another world.crs. Layouts that share a wind need the same one."
                )
            with contextlib.suppress(InputError):
                return super().check(scenario, begin, end)
        site = Site.of(scenario, begin, end)
        site = site.after(self._site) if self._site else site
        (time, y, x, wind), self.facts, self._on_earth = self._reading.place(site)
        self.grid, self._site = WindField(x, y, wind.real, wind.imag, time).grid, site


def is_wind_file(wind: object) -> TypeGuard[PathLike]:
    if not isinstance(wind, str | os.PathLike):
        return False
    return str(os.fspath(wind)).lower().endswith(_SUFFIXES) or is_dataset_file(wind)


def _from_arrays(path: PathLike) -> WindSource:
    arrays = read_arrays(path, "wind")
    if "kind" in arrays and "format_version" in arrays:
        return RecordedWind(load_recording(path))
    arrays = {title.strip().lower(): array for title, array in arrays.items()}
    with about(os.fspath(path)):
        if missing := [name for name in _NEEDED if name not in arrays]:
            raise InputError(
                f"It has no array {', '.join(missing)}. A wind field has x, y, u, v and, unless it "
                "is steady, time."
            )
        time = arrays.get("time", arrays.get("t"))
        return WindField(**{name: arrays[name] for name in _NEEDED}, time=time)


def open_wind(source: Any, choices: Choices = Choices()) -> WindSource:  # noqa: B008
    """The wind of a path or an xarray dataset, for whichever scenario it is to meet."""
    if not isinstance(source, str | os.PathLike):
        return WeatherField(source, "dataset", choices)
    name = os.fspath(source)
    if not name.lower().endswith(".npz"):
        return WeatherField(source, name, choices)
    if choices != Choices():
        raise InputError(
            f"{name} is on the scenario's map and clock already, so it takes no height, start or "
            "other choices."
        )
    wind = _from_arrays(source)
    wind.name = name
    return wind
