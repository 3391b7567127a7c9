"""The layers of an xarray dataset, whose values are read only when they are needed."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from spp_env.exchange.table import quoted
from spp_env.exchange.winds import wrf
from spp_env.exchange.winds.choices import Choices
from spp_env.exchange.winds.coordinates import Coordinates, unit
from spp_env.exchange.winds.grids import needs_extra
from spp_env.exchange.winds.layers import Layer, Pair, Part, Variable, no_wind, pairs
from spp_env.exchange.winds.names import WIND_ROLES, name_of, unit_of_direction, unit_of_speed
from spp_env.feedback.errors import InputError
from spp_env.storage.paths import PathLike

if TYPE_CHECKING:
    import xarray as xr

_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".grib", ".grib2", ".grb", ".grb2")
_CLASSIC = (b"CDF\x01", b"CDF\x02")
_SIGNATURES = (*_CLASSIC, b"CDF\x05", b"\x89HDF", b"GRIB")
_STANDARD_NAMES = {  # the role, and the axes that it lies along
    **{"eastward_wind": ("u", "earth"), "x_wind": ("u", "grid")},
    **{"northward_wind": ("v", "earth"), "y_wind": ("v", "grid")},
    **{"grid_eastward_wind": ("u", "grid"), "grid_northward_wind": ("v", "grid")},
    **{"wind_speed": ("speed", "earth"), "wind_from_direction": ("direction", "earth")},
    "wind_to_direction": ("direction", "earth"),
}


def _signature(path: PathLike) -> bytes:
    if os.path.isfile(path):  # reading a pipe would use it up
        with contextlib.suppress(OSError), open(path, "rb") as file:
            return file.read(4)
    return b""


def is_dataset_file(path: PathLike) -> bool:
    """By its suffix or, since WRF's files have none, by its first bytes."""
    return os.fspath(path).lower().endswith(_SUFFIXES) or _signature(path) in _SIGNATURES


def open_dataset(path: PathLike) -> "xr.Dataset":
    signature = _signature(path)
    if not signature:  # and so xarray never takes it for an address to fetch
        raise InputError(f"Cannot read {path}: there is no such file, or it is empty.")
    xarray = needs_extra("xarray", f"Reading {path}")
    # The NetCDF library reads a classic file that was cut short as if the rest were zeros.
    engine = "scipy" if signature in _CLASSIC else "cfgrib" if signature == b"GRIB" else "netcdf4"
    needs_extra({"netcdf4": "netCDF4"}.get(engine, "scipy"), f"Reading {path}")
    try:
        return xarray.open_dataset(
            os.path.abspath(path),
            engine=engine,
            decode_times=False,
            decode_timedelta=False,
            cache=False,
        )
    except Exception as error:  # each library has errors of its own
        problem = {
            b"GRIB": "is GRIB. Open it with xarray and cfgrib, and give the dataset to load_wind",
            b"PK\x03\x04": "is a zip archive. Unpack it",
        }.get(signature, f"is not a NetCDF file, or is cut short or damaged ({str(error)[:100]})")
        raise InputError(f"{path} {problem}.") from error


def _standard(variable: "xr.DataArray") -> tuple[str | None, str | None]:
    return _STANDARD_NAMES.get(str(variable.attrs.get("standard_name")), (None, None))


def _axes(variable: "xr.DataArray") -> str | None:
    attributes = variable.attrs
    if "GRIB_uvRelativeToGrid" in attributes:  # cfgrib calls them eastward in either case
        return "grid" if int(attributes["GRIB_uvRelativeToGrid"]) else "earth"
    words = f"{variable.name} {attributes.get('long_name')}".lower()
    said = "earth" if "eastward" in words or "zonal" in words else None
    return _standard(variable)[1] or ("grid" if "stagger" in attributes else said)


def _variables(data: "xr.Dataset", choices: Choices) -> Iterator[Variable]:
    named = {title: role for role, title in choices.names.items() if role in WIND_ROLES}
    for key, variable in data.data_vars.items():
        title, name = str(key), name_of(str(key))
        role = named.get(title) if named else _standard(variable)[0] or (name and name.role)
        if role in WIND_ROLES and variable.dtype.kind in "iuf":
            dimension, heights = Coordinates(data, variable, choices).levels()
            height = name.height if name else None
            if heights and (dimension or height is None):
                height = None if heights[1:] else heights[0]
            levels = dimension if heights and heights[1:] else variable.squeeze().ndim
            yield Variable(title, role, height, levels)


def _reader(
    variable: "xr.DataArray", role: str, dims: tuple[str, ...], choices: Choices
) -> Callable[..., np.ndarray]:
    """A function that reads one variable as a `Part` does, given its time and other dimensions."""
    title = str(variable.name)
    for dimension, count in variable.sizes.items():
        if dimension not in dims and count > 1:
            raise InputError(
                f"{title!r} has {count:,} values along {dimension!r}, which is not known as a "
                "place, a time or heights in metres. Select one with xarray and give the dataset "
                "to load_wind, or say what it is, as in --wind-names height=NAME."
            )
    variable = variable.isel({dim: 0 for dim in variable.dims if dim not in dims})
    if role == "direction":
        size = unit_of_direction(title, unit(variable))
    else:
        size = unit_of_speed(title, unit(variable), choices) or 1.0
    toward = variable.attrs.get("standard_name") == "wind_to_direction"

    def read(*index: np.ndarray | slice) -> np.ndarray:
        part = variable.isel(dict(zip(dims, index, strict=True)))
        try:
            values = part.compute().transpose(*dims).values.astype(float) * size
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"{title!r} is cut short or damaged ({error}).") from error
        return np.where(values > 180, values - 180, values + 180) if toward else values

    return read


def _part(data: "xr.Dataset", choices: Choices, pair: list[Variable | None], at: dict) -> Part:
    """Of a pair of variables at one level. None stands for a component of zero."""
    variables = {each: data[each.title] for each in pair if each}
    first = next(iter(variables.values()))
    coordinates = Coordinates(data, first, choices)
    time, times = coordinates.times()
    dims, grid = coordinates.layout(time)
    readers = {
        each: _reader(variable.isel(at), each.role, (time, *dims) if time else dims, choices)
        for each, variable in variables.items()
    }

    def read(frames: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
        values = [
            (readers[each](frames, *window) if time else readers[each](*window)[None])
            if each
            else 0.0
            for each in pair
        ]
        return np.stack(np.broadcast_arrays(*values), axis=-1)

    stated = unit_of_speed(str(first.name), unit(first), choices)
    return Part(grid, times, read, _axes(first), () if stated else ("taken to be in m/s",))


def _parts(data: "xr.Dataset", choices: Choices, pair: Pair, at: dict) -> list[Part]:
    first, second = pair
    if {*data[first.title].squeeze().dims} == {*data[second.title].squeeze().dims}:
        return [_part(data, choices, [first, second], at)]
    if pair.polar:
        raise InputError(f"{first.title!r} and {second.title!r} have different dimensions.")
    return [_part(data, choices, half, at) for half in ([first, None], [None, second])]


def layers(source: Any, choices: Choices) -> list[Layer]:
    if not hasattr(source, "data_vars"):
        raise InputError(
            f"A wind is read from a file or an xarray Dataset, not from a {type(source).__name__}."
        )
    xarray = needs_extra("xarray", "Reading a dataset")
    data = xarray.decode_cf(source, decode_times=False, decode_timedelta=False)  # if still packed
    for title in filter(None, choices.names.values()):
        if title not in data.variables:
            raise InputError(f"It has no {title!r}, only {quoted([*map(str, data.variables)])}.")
    found = []
    for pair in pairs([*_variables(data, choices)]):
        dimension, heights = Coordinates(data, data[pair.first.title], choices).levels()
        levels = [(pair.first.height, dict[str | None, int]())]
        if heights and heights[1:]:
            levels = [(height, {dimension: level}) for level, height in enumerate(heights)]
        found += [
            Layer(pair, height, functools.partial(_parts, data, choices, pair, at))
            for height, at in levels
        ]
    if wrf.has_levels(data):
        found = wrf.with_levels(data, choices, found)
    if not found:
        raise InputError(no_wind("variables", [*map(str, data.data_vars)]))
    return found
