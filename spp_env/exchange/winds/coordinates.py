"""Which of a dataset's coordinates give a variable's places, heights and times, by CF's rules."""

import functools
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyproj

from spp_env.exchange.projection import DEGREES, ground_metres, transform
from spp_env.exchange.units import METRES, SECONDS, squeezed
from spp_env.exchange.winds.choices import Choices
from spp_env.exchange.winds.grids import Axes, Grid, Mast, Points, in_units_of
from spp_env.exchange.winds.names import name_of, unit_of_length
from spp_env.exchange.winds.times import Times
from spp_env.feedback.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_STANDARD_NAMES = {
    **{"longitude": "lon", "projection_x_coordinate": "x", "grid_longitude": "x"},
    **{"latitude": "lat", "projection_y_coordinate": "y", "grid_latitude": "y"},
    **{"height": "height", "altitude": "height", "time": "time"},
}
_AXES = {"x": "x", "y": "y", "z": "height", "t": "time", "geox": "x", "geoy": "y"}
_NAMES = {  # of models, beside those that tables use too
    "x": r"x[uhmtc]|rlon|westeast",
    "y": r"y[vhmtc]|rlat|southnorth",
    "height": r"z[uthm]?(3d)?|height(aboveground)?\d*|lev|level|altitude",
    "time": r"time\d+|step",
}
_COLUMNS = re.compile(rf"n?x|i|lon(gitude)?|{_NAMES['x']}")  # a mesh's dimension along its x
_MOST_POINTS = 25_000_000  # of an axis or a mesh, whose coordinates are read whole
_NOWHERE = Mast()
_AGREEING = 10.0  # metres between a projection's place for a point and the dataset's own


def unit(variable: "xr.DataArray") -> str:
    return str(variable.attrs.get("units", variable.attrs.get("unit", ""))).strip()


def _role(variable: "xr.DataArray") -> str | None:
    attributes, title = variable.attrs, str(variable.name)
    if variable.dtype.kind in "Mm" or " since " in unit(variable):
        return "time"
    if role := _STANDARD_NAMES.get(str(attributes.get("standard_name"))):
        return role
    if found := re.fullmatch(r"degrees?(e|n)(ast|orth)?", squeezed(unit(variable))):
        return "lon" if found[1] == "e" else "lat"
    if name := name_of(title):
        return name.role
    axis = str(attributes.get("axis", attributes.get("_CoordinateAxisType"))).lower()
    named = (role for role, names in _NAMES.items() if re.fullmatch(names, squeezed(title)))
    return _AXES.get(axis) or next(named, None)


class Layout(NamedTuple):
    dims: tuple[str, ...]  # the horizontal ones: none, one, or those of the rows and the columns
    grid: Callable[[int], Grid]


class Coordinates:
    """Those of one variable."""

    def __init__(self, data: "xr.Dataset", variable: "xr.DataArray", choices: Choices) -> None:
        self._data, self._variable, self._choices = data, variable, choices
        # A merged dataset shows every variable's lone height on all of them.
        own = str(variable.encoding.get("coordinates", variable.attrs.get("coordinates", "")))
        self._own = [
            data[name]
            for name, each in data.variables.items()
            if {*each.dims} <= {*variable.dims}
            and (each.dims or not own or name in own.split() or _role(data[name]) != "height")
        ]

    def _find(self, role: str) -> "list[xr.DataArray]":
        if role in self._choices.names:
            return [each for each in self._own if each.name == self._choices.names[role]]
        return [each for each in self._own if _role(each) == role]

    def levels(self) -> tuple[str | None, list[float] | None]:
        """The dimension of the heights, if they have one, and their metres."""
        for each in sorted(self._find("height"), key=lambda each: -each.ndim):
            stated = squeezed(unit(each))
            # Levels with no unit could be pressures, or only numbers.
            plain = "height" in self._choices.names or not str(each.name).startswith("lev")
            if (
                each.ndim < 2
                and each.dtype.kind in "iuf"
                and (stated in METRES or (plain and not stated))
            ):
                metres = METRES.get(stated) or self._choices.metres or 1.0
                heights = (np.atleast_1d(each.values).astype(float) * metres).tolist()
                return (str(each.dims[0]) if each.dims else None), heights
        return None, None

    def times(self) -> tuple[str | None, Times]:
        """The dimension of the frames, if they have one, and their times."""

        def rank(each: "xr.DataArray") -> tuple[bool, ...]:
            issued = "reference_time" in str(each.attrs.get("standard_name"))
            dated = each.dtype.kind in "MOS" or " since " in unit(each)
            return each.size == 1, not dated, issued, each.name not in each.dims

        found = [each for each in self._find("time") if sum(n > 1 for n in each.shape) < 2]
        found = [each for each in found if each.name in each.coords or each.name not in ("t", "T")]
        if not found:  # and a t that is no coordinate is the temperature
            return None, Times()
        time = min(found, key=rank)
        dims = [str(dim) for dim in time.dims if time.sizes[dim] == time.size]
        return (dims[0] if dims else None), _seconds(time)

    def _mapping(self) -> tuple[str, dict[str, Any]] | None:
        given = self._variable.encoding | self._variable.attrs
        name = str(given.get("grid_mapping", "")).partition(":")[0].strip()
        names = [name] if name in self._data.variables else ["crs", "spatial_ref"]
        found = (name for name in names if name in self._data.variables)
        return next(((name, dict(self._data[name].attrs)) for name in found), None)

    def _projection(self, metres: float | None) -> pyproj.CRS | None:
        if self._choices.crs or self._choices.local or not (mapping := self._mapping()):
            return self._choices.crs
        name, attributes = mapping
        for key in attributes.keys() & {"false_easting", "false_northing"}:
            attributes[key] = attributes[key] * (metres or 1.0)  # CF has them in the axes' unit
        try:
            if attributes.get("grid_mapping_name") == "lambert_conformal_conic":
                # Given one parallel, pyproj would take it for the origin's latitude too.
                parallels = np.resize(attributes.get("standard_parallel", np.nan), 2).tolist()
                attributes["standard_parallel"] = parallels
                attributes.setdefault("latitude_of_projection_origin", parallels[0])
            return pyproj.CRS(pyproj.CRS.from_cf(attributes)).to_2d()
        except (pyproj.exceptions.CRSError, KeyError, ValueError, TypeError) as error:
            if self._find("lon"):
                return None
            raise InputError(
                f"Its projection {name!r} cannot be read ({str(error)[:100]}). Give it with "
                "--wind-crs."
            ) from None

    def layout(self, time: str | None) -> Layout:
        """By the axes x and y, unless the dataset's longitudes and latitudes know better."""
        x, y, lon, lat = (next(iter(self._find(role)), None) for role in ("x", "y", "lon", "lat"))
        choices = self._choices
        in_degrees = None
        if lon is not None and lat is not None:
            in_degrees = functools.partial(_layout, lon, lat, pyproj.CRS(DEGREES), None, time)
        if x is None or y is None or (in_degrees and "lon" in choices.names):
            return in_degrees() if in_degrees else Layout((), lambda _: _NOWHERE)
        angular = squeezed(unit(x)).startswith("deg") or "longitude" in str(x.attrs)
        metres = None if angular else unit_of_length(str(x.name), unit(x), choices)
        crs = self._projection(metres)
        by_axes = _layout(x, y, crs, metres, time)
        if in_degrees is None or choices.crs or choices.local or "x" in choices.names:
            if angular and not (crs and crs.is_geographic):
                raise InputError(
                    f"Its {x.name!r} is in degrees of no known system. Give --wind-crs."
                )
            return by_axes
        assert lon is not None and lat is not None
        if not {*by_axes.dims} <= {*lon.dims, *lat.dims}:  # they only say where the origin is
            return by_axes
        if crs is not None:
            first = np.array([[each[(0,) * each.ndim].item() for each in (x, y, lon, lat)]], float)
            placed = transform(in_units_of(crs, first[:, :2], metres), crs, DEGREES)
            if ground_metres(placed, first[:, 2:])[0] < _AGREEING:
                return by_axes
        return in_degrees()


def _seconds(time: "xr.DataArray") -> Times:
    import xarray as xr

    try:
        if " since " in unit(time):
            alone = xr.Dataset({"time": ("frame", time.values.ravel(), time.attrs)})
            values = xr.decode_cf(alone)["time"].values
        else:
            values = time.values.ravel()
        if values.dtype.kind in "iuf":
            size = SECONDS[squeezed(unit(time)) or "s"]
            return Times(values.astype(float) * size)
        if values.dtype.kind == "m":
            return Times(values / np.timedelta64(1, "s"))
        if values.dtype.kind != "M":  # text, as WRF writes it, or the dates of another calendar
            texts = (each.decode() if isinstance(each, bytes) else str(each) for each in values)
            values = np.array(
                [text.replace("_", "T").removesuffix("Z") for text in texts], "M8[us]"
            )
        return Times((values - np.datetime64(0, "s")) / np.timedelta64(1, "s"), "1970")
    except (KeyError, ValueError, OverflowError):
        if time.size == 1:  # as of a climate's mean, in "months since" a year 0
            return Times()
        raise InputError(
            f"Its {time.name!r} cannot be read as times. Give it units such as 'seconds' or "
            "'hours since 2030-05-17 00:00'."
        ) from None


def _layout(
    x: "xr.DataArray",
    y: "xr.DataArray",
    crs: pyproj.CRS | None,
    metres: float | None,
    time: str | None,
) -> Layout:
    sizes = {**y.sizes, **x.sizes}
    dims = tuple(str(dim) for dim, size in sizes.items() if dim != time and size > 1)
    if len(dims) == 2 and x.dims == y.dims and _COLUMNS.fullmatch(squeezed(dims[0])):
        dims = dims[::-1]
    points = max(each.size // each.sizes.get(time, 1) for each in (x, y))
    if len(dims) > 2 or points > _MOST_POINTS:
        raise InputError(
            f"Its {x.name!r} and {y.name!r} have the sizes {sizes}, past the limit of two "
            f"dimensions and {_MOST_POINTS:,} points. Select the part that you need with xarray."
        )
    last: list[tuple[list[np.ndarray], Grid]] = []

    def grid(frame: int) -> Grid:
        """A model's nest may move, so the grid is the last one only if its points are."""
        if last and time not in sizes:
            return last[0][1]
        values = []
        for each in (x, y):
            each = each.isel({d: frame if d == time else 0 for d in each.dims if d not in dims})
            ordered = each.transpose(*dims, missing_dims="ignore").values.astype(float)
            values.append(in_units_of(crs, ordered, metres))
        if not (last and all(map(np.array_equal, values, last[0][0]))):
            last[:] = [(values, _grid(values[0], values[1], crs, len(dims)))]
        return last[0][1]

    return Layout(dims, grid)


def _grid(x: np.ndarray, y: np.ndarray, crs: pyproj.CRS | None, dims: int) -> Grid:
    if dims == 0:
        return Mast(complex(x, y), crs)
    if dims == 2 and x.ndim == y.ndim == 1:
        for axis in (x, y):
            if not np.isfinite(axis).all() or len(np.unique(axis)) < len(axis):
                raise InputError("One of its axes has missing or repeated values. Remove those.")
        return Axes(x, y, crs)
    return Points(x + 1j * y, crs)
