"""`WindField`: a user's wind on a grid in x, y and time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spp_env.compiled.arrays import Floats
from spp_env.compiled.jit import helper, kernel
from spp_env.core.batch import Batch, row_of
from spp_env.core.records import FLYING, STEP
from spp_env.core.winds.rules import FASTEST, slack, span
from spp_env.core.winds.source import WindSource
from spp_env.feedback import limits
from spp_env.feedback.errors import InputError
from spp_env.scenario.model import Scenario

_LABELS = {  # how the dimensions of a labelled array begin, unless its axes are labelled too
    "time": ("t", "valid_time", "step"),
    "y": ("y", "lat", "rlat", "north", "south_north"),
    "x": ("x", "lon", "rlon", "east", "west_east"),
}


class WindGrid(NamedTuple):
    """The axes increase. A steady field has one time."""

    x: Floats
    y: Floats
    time: Floats
    wind: Floats  # (time, y, x, 2) m/s east and north


class _Bracket(NamedTuple):
    """The samples on either side of a value, and its share of the way between them."""

    low: int
    high: int
    share: float


@helper
def _bracket(axis: Floats, value: float) -> _Bracket:
    """Beyond the axis, its ends hold."""
    low, high = 0, len(axis) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        below = axis[middle] <= value
        low, high = middle if below else low, high if below else middle
    if low == high:
        return _Bracket(low, high, 0.0)
    return _Bracket(low, high, min(max((value - axis[low]) / (axis[high] - axis[low]), 0.0), 1.0))


@helper
def _wind_at(grid: WindGrid, x: float, y: float, when: _Bracket) -> tuple[float, float]:
    (west, east, right), (south, north, up) = _bracket(grid.x, x), _bracket(grid.y, y)
    u = v = 0.0
    for frame, frame_share in ((when.low, 1 - when.share), (when.high, when.share)):
        for row, row_share in ((south, 1 - up), (north, up)):
            share, line = frame_share * row_share, grid.wind[frame, row]
            u += share * (line[west, 0] + right * (line[east, 0] - line[west, 0]))
            v += share * (line[west, 1] + right * (line[east, 1] - line[west, 1]))
    return u, v


@kernel
def _blow(first: int, end: int, batch: Batch, grid: WindGrid) -> None:
    areas = batch.maps.areas
    for w in range(first, end):
        world, area = batch.worlds[w], areas[row_of(areas, w)]
        if batch.orders[w] != STEP or world.over:
            continue
        when = _bracket(grid.time, world.step * area.dt)
        for i in range(len(batch.drones[w])):
            drone = batch.drones[w][i]
            if drone.status <= FLYING:  # one that waits may launch in this step
                batch.wind[w, i, 0], batch.wind[w, i, 1] = _wind_at(grid, drone.x, drone.y, when)


@kernel
def _sample(grid: WindGrid, points: Floats, time: float, out: Floats) -> None:
    when = _bracket(grid.time, time)
    for k in range(len(points)):
        out[k, 0], out[k, 1] = _wind_at(grid, points[k, 0], points[k, 1], when)


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    """An array of real numbers, in which masked ones are NaN."""
    if (size := getattr(values, "size", 0)) > limits.WIND_POINTS:  # before a lazy array is read
        raise InputError(
            f"The wind field's {name} has {size:,} values, past the limit of "
            f"{limits.WIND_POINTS:,}. Crop it or make it coarser."
        )
    try:
        array = np.asanyarray(values)
    except (TypeError, ValueError):
        raise InputError(f"The wind field's {name} is not an array of numbers.") from None
    if array.dtype.kind not in "iuf":
        hint = " Give seconds on the scenario's clock." if array.dtype.kind in "Mm" else ""
        raise InputError(f"The wind field's {name} holds {array.dtype}, not numbers.{hint}")
    return np.asarray(np.ma.filled(array.astype(np.float64), np.nan))


def _axis(name: str, values: ArrayLike, least: int) -> np.ndarray:
    axis = _numbers(name, values)
    if axis.ndim != 1 or len(axis) < least:
        raise InputError(
            f"The wind field's {name} must be one row of at least {least} "
            f"value{'s' * (least > 1)}, not of shape {axis.shape}."
        )
    if not np.isfinite(axis).all():
        raise InputError(f"The wind field's {name} holds NaN or infinity.")
    wrong = np.flatnonzero(np.diff(axis) * (axis[-1] - axis[0]) <= 0)
    if len(wrong):
        before, after = axis[wrong[0] : wrong[0] + 2]
        raise InputError(
            f"The wind field's {name} must rise or fall all the way, but {after:.12g} follows "
            f"{before:.12g} at index {wrong[0] + 1}."
        )
    return axis


def _by_labels(speeds: np.ndarray, values: Any, given: dict[str, Any]) -> np.ndarray:
    """The numbers of an xarray array or a pandas table, in the order of the axes that are given."""
    if hasattr(values, "dims"):
        ticks = {dim: values.indexes.get(dim) for dim in values.dims}
    else:
        ticks = {axis.name or at: axis for at, axis in enumerate(getattr(values, "axes", ()))}
    dims, found = list(ticks), dict[str, Any]()
    if len(dims) != len(given):
        return speeds
    for name, axis in given.items():
        own = [dim for dim in dims if (dim,) == getattr(axis, "dims", None)]
        alike = [dim for dim in dims if str(dim).lower().startswith(_LABELS[name])]
        if free := [dim for dim in own + alike if dim not in found.values()]:
            found[name] = free[0]
    rest = (dim for dim in dims if dim not in found.values())
    order = [found[name] if name in found else next(rest) for name in given]
    backward = tuple(
        at
        for at, (name, axis) in enumerate(given.items())
        if name in found and np.array_equal(ticks[found[name]], np.flip(np.asarray(axis)))
    )
    return np.flip(speeds.transpose([dims.index(dim) for dim in order]), backward)


def _component(
    name: str, values: ArrayLike, axes: dict[str, np.ndarray], given: dict[str, Any]
) -> np.ndarray:
    speeds = _by_labels(_numbers(name, values), values, given)
    shape = tuple(map(len, axes.values()))
    if speeds.shape != shape:
        hint = " Transpose it." if sorted(speeds.shape) == sorted(shape) else ""
        hint = " Give its times too." if speeds.shape[1:] == shape and len(shape) == 2 else hint
        raise InputError(
            f"The wind field's {name} has shape {speeds.shape}, but its axes "
            f"({', '.join(axes)}) need {shape}.{hint}"
        )
    missing = ~(np.abs(speeds) <= FASTEST)
    if missing.any():
        index = np.unravel_index(missing.argmax(), shape)
        place = ", ".join(f"{a} = {axes[a][k]:.12g}" for a, k in zip(axes, index, strict=True))
        raise InputError(
            f"The wind field's {name} is {speeds[index]:g} at {place}. Replace NaN, no-data "
            f"marks and other missing values ({missing.sum():,} in all), with 0 inside buildings."
        )
    return speeds


class WindField(WindSource):
    """Wind on a grid, as a value for `wind=`.

    A drone feels the linear interpolation at its position at the start of each step. The
    coordinates of each axis are monotonic, with any spacing. The grid must cover the map and the
    episode's time, with at most 100 million points, none of them NaN, masked or past 150 m/s. The
    dimensions of an xarray array may be in any order, since they are read by their labels.

    Args:
        x: (X,) metres east on the map.
        y: (Y,) metres north.
        u: (T, Y, X) m/s toward the east, or (Y, X) for a steady field.
        v: Likewise, toward the north.
        time: (T,) seconds on the scenario's clock, or None for a steady field.

    Attributes:
        facts: What `load_wind` read, as texts by topic: "variables", "height", "period", "top
            speed" and others. It is empty for a field that was made from arrays.
    """

    name = "field"
    facts: Mapping[str, str] = {}

    def __init__(
        self, x: ArrayLike, y: ArrayLike, u: ArrayLike, v: ArrayLike, time: ArrayLike | None = None
    ) -> None:
        given = ({} if time is None else {"time": time}) | {"y": y, "x": x}
        axes = {name: _axis(name, axis, 1 if name == "time" else 2) for name, axis in given.items()}
        wind = np.stack([_component("u", u, axes, given), _component("v", v, axes, given)], axis=-1)
        if time is None:
            axes, wind = {"time": np.zeros(1), **axes}, wind[None]
        falling = tuple(k for k, axis in enumerate(axes.values()) if axis[0] > axis[-1])
        wind = np.flip(wind, falling)
        rising = {name: np.sort(axis) for name, axis in axes.items()}
        self.grid = WindGrid(**rising, wind=np.ascontiguousarray(wind))

    def at(self, points: ArrayLike, time: float = 0.0) -> np.ndarray:
        """(..., 2) m/s at (..., 2) positions. Beyond the grid, its edge holds."""
        points = np.array(points, np.float64, order="C")
        if points.shape[-1:] != (2,):
            raise InputError(f"Positions must have shape (..., 2), not {points.shape}.")
        out = np.empty(points.shape)
        _sample(self.grid, points.reshape(-1, 2), float(time), out.reshape(-1, 2))
        return out

    def check(self, scenario: Scenario, begin: float, end: float) -> None:
        x_min, y_min, x_max, y_max = scenario.world.bounds
        for name, axis, low, high, what in (
            ("x", self.grid.x, x_min, x_max, "map"),
            ("y", self.grid.y, y_min, y_max, "map"),
            ("time", self.grid.time, begin, end, "episode"),
        ):
            if len(axis) > 1 and (axis[0] > low + slack(axis) or axis[-1] < high - slack(axis)):
                raise InputError(
                    f"The wind field does not cover the {what} of {scenario.name}: its {name} runs "
                    f"from {axis[0]:.12g} to {axis[-1]:.12g}, and the {what}'s from {low:.12g} to "
                    f"{high:.12g}."
                )

    def fill(self, first: int, end: int, batch: Batch) -> None:
        _blow(first, end, batch, self.grid)

    def cropped(self, bounds: tuple[float, ...], begin: float, end: float) -> "WindField":
        """The least part that gives the same wind within these bounds and times."""
        x, y, time, wind = self.grid
        columns, rows, frames = (
            span(x, *bounds[::2]),
            span(y, *bounds[1::2]),
            span(time, begin, end),
        )
        part = wind[frames, rows, columns]
        return WindField(x[columns], y[rows], part[..., 0], part[..., 1], time[frames])
