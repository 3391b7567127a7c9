"""The wind between the levels of the WRF model, whose heights change with the place and the time.

WRF keeps U and V on the faces of its cells, and the geopotential PH + PHB on their floors.
"""

import functools
from typing import TYPE_CHECKING

import numpy as np

from spp_env.exchange.winds.choices import Choices
from spp_env.exchange.winds.coordinates import Coordinates
from spp_env.exchange.winds.layers import Layer, Pair, Part, Variable
from spp_env.exchange.winds.placing import check_size
from spp_env.feedback.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_GRAVITY = 9.81  # m/s², as the model has it
_SURFACE = 10.0  # metres: the height of U10 and V10
_PAIR = Pair(Variable("U", "u", None), Variable("V", "v", None))
_CELLS = ("Time", "bottom_top", "south_north", "west_east")


def has_levels(data: "xr.Dataset") -> bool:
    return {"U", "V", "PH", "PHB", "HGT"} <= data.keys() and "west_east_stag" in data["U"].dims


def _at_centres(
    variable: "xr.DataArray", frames: np.ndarray, window: tuple[slice, ...]
) -> np.ndarray:
    """(time, level, row, column) in the middles of the cells. A surface has one level."""
    index = dict(zip(_CELLS, (frames, slice(None), *window), strict=True))
    index |= {
        f"{d}_stag": slice(s.start, s.stop + 1) for d, s in zip(_CELLS[2:], window, strict=True)
    }
    part = variable.isel(index, missing_dims="ignore").compute()
    dims = [f"{dim}_stag" if f"{dim}_stag" in part.dims else dim for dim in _CELLS]
    values = part.variable.set_dims(dims).values.astype(float)
    for axis in (axis for axis, dim in enumerate(dims) if dim.endswith("_stag")):
        values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
    return values


def _read(
    data: "xr.Dataset", height: float, frames: np.ndarray, window: tuple[slice, ...]
) -> np.ndarray:
    sizes = (len(frames), data.sizes["bottom_top"], *(part.stop - part.start for part in window))
    check_size("The part that is needed has", *sizes)
    read = lambda name: _at_centres(data[name], frames, window)  # noqa: E731
    heights = (read("PH") + read("PHB")) / _GRAVITY - read("HGT")
    wind = np.stack([read("U"), read("V")], axis=-1)
    if {"U10", "V10"} <= data.keys() and heights.min() > _SURFACE:
        heights = np.insert(heights, 0, _SURFACE, axis=1)
        wind = np.concatenate([np.stack([read("U10"), read("V10")], axis=-1), wind], axis=1)
    lowest, highest = heights[:, 0].max(), heights[:, -1].min()
    if not lowest <= height <= highest:
        raise InputError(
            f"Over this map it has wind from {lowest:.1f} to {highest:.0f} m above the ground, and "
            f"--wind-height asks for {height:g} m."
        )
    above = (heights < height).sum(axis=1, keepdims=True).clip(1)
    low, high = (np.take_along_axis(heights, level, 1)[..., None] for level in (above - 1, above))
    under, over = (np.take_along_axis(wind, level[..., None], 1) for level in (above - 1, above))
    return (under + (height - low) / (high - low) * (over - under))[:, 0]


def _parts(data: "xr.Dataset", choices: Choices) -> list[Part]:
    if choices.height is None:
        raise InputError("Its wind is on the model's levels. Choose with --wind-height M.")
    coordinates = Coordinates(data, data["HGT"], choices)
    time, times = coordinates.times()
    dims, grid = coordinates.layout(time)
    if dims != _CELLS[2:]:
        raise InputError("It has no XLONG and XLAT, which say where the model's cells are.")
    return [Part(grid, times, functools.partial(_read, data, choices.height), "grid")]


def with_levels(data: "xr.Dataset", choices: Choices, found: list[Layer]) -> list[Layer]:
    """The layers that were `found` in a model's output, with U and V at the wanted height."""
    others = [layer for layer in found if layer.pair.titles != _PAIR.titles]
    if len(others) == len(found):  # the user has named other variables
        return found
    if others and choices.height in (None, *(layer.height for layer in others)):
        remark = "; --wind-height reaches the model's levels" * (choices.height is None)
        return [layer._replace(remark=remark) for layer in others]
    remark = " above the ground, linearly between the model's levels"
    return [Layer(_PAIR, choices.height, functools.partial(_parts, data, choices), remark)]
