"""Reading the part of one layer that a site needs, onto a grid of the map."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spp_env.core.winds.rules import span
from spp_env.exchange.projection import DEGREES, centred_crs, ground_metres
from spp_env.exchange.winds.choices import Choices
from spp_env.exchange.winds.grids import Axes, Grid, Mast, Points
from spp_env.exchange.winds.layers import Pair, Part, vectors
from spp_env.exchange.winds.site import Site, moved, xy
from spp_env.exchange.winds.times import period
from spp_env.feedback import limits
from spp_env.feedback.errors import InputError

# A resampled grid divides the source's cell into between 2 and 64 parts, as many as this many
# points allow over all its times. It rounds the source's creases by about one part's change.
_AMPLE_POINTS = 100_000
_MOST_NODES = 4_000_000  # of one time of a resampled grid, which is made coarser to stay within it
_SMALL = 1_000_000  # points: a grid of the map's own that has no more is kept whole
_NOTABLE = math.radians(0.05)


class Placed(NamedTuple):
    """A wind on the map and its clock. The axes rise."""

    time: np.ndarray
    y: np.ndarray
    x: np.ndarray
    wind: np.ndarray  # (time, y, x) complex m/s

    def on(self, *axes: np.ndarray) -> np.ndarray:
        """The wind interpolated onto other times, rows and columns. The edges hold."""
        wind = self.wind
        for dimension, (old, new) in enumerate(zip(self[:3], axes, strict=True)):
            if not np.array_equal(old, new):
                share, below = np.modf(np.interp(new, old, np.arange(len(old))))
                low, high = (
                    wind.take(below.astype(int) + k, dimension, mode="clip") for k in (0, 1)
                )
                wind = low + share.reshape(-1, *[1] * (2 - dimension)) * (high - low)
        return wind


def check_size(what: str, *sizes: int) -> None:
    if math.prod(sizes) > limits.WIND_POINTS:
        raise InputError(
            f"{what} {math.prod(sizes):,} points over all its times, past the limit of "
            f"{limits.WIND_POINTS:,}. Make it coarser, or the map or the episode smaller."
        )


def _window(frames: int, indices: Iterable[np.ndarray]) -> tuple[slice, ...]:
    """The slices that hold these indices of each horizontal dimension."""
    window = tuple(slice(int(at.min()), int(at.max()) + 1) for at in indices)
    check_size("The part that is needed has", frames, *(part.stop - part.start for part in window))
    return window


def _misses(grid: Axes | Points, site: Site) -> InputError:
    crs = DEGREES if grid.crs else None  # nobody knows where a projection's metres are
    ours, theirs = site.from_map(site.corners, crs), moved(grid.outline(), grid.crs, crs)
    names = ("longitude", "latitude") if crs else ("x", "y")
    lies, spans = (
        " and ".join(
            f"{name} {values.min():.7g} to {values.max():.7g}"
            for name, values in zip(names, (points.real, points.imag), strict=True)
        )
        for points in (theirs, ours)
    )
    hint = " If its coordinates are not metres on the map, use --wind-units km or --wind-crs."
    return InputError(
        f"It does not cover the map of {site.scenario.name}: its points lie within {lies}, and the "
        f"map spans {spans}.{'' if crs else hint}"
    )


def _lattice(site: Site, cell: float, frames: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Rows and columns at multiples of a power of two, so that two maps or layers share them."""
    west, south, east, north = site.bounds
    area = (east - west) * (north - south)
    step = np.clip(math.sqrt(area * frames / _AMPLE_POINTS), cell / 32, cell / 2)
    step = 2.0 ** max(math.floor(math.log2(step)), math.ceil(math.log2(area / _MOST_NODES) / 2))
    y, x = (
        np.unique(np.clip(step * np.arange(low // step, high // step + 2), low, high))
        for low, high in ((south, north), (west, east))
    )
    check_size("On this map it would have", frames, len(y), len(x))
    return y, x, step


class Placing:
    """Places one part of a layer, and keeps `facts` about that."""

    def __init__(self, pair: Pair, part: Part, site: Site, choices: Choices) -> None:
        self._pair, self._part, self._site, self._fill = pair, part, site, choices.fill
        self._chosen = choices.axes
        self._axes = choices.axes or ("earth" if pair.polar else part.axes)
        self._frames, self._clock, when = period(part.times, site, choices.start)
        self.facts, self._calmed = {"period": when}, 0
        grid = part.grid(self._frames[0])
        if isinstance(grid, Mast):
            self.placed = self._everywhere(grid)
        elif grid.crs is not None and site.crs is None:
            centre = xy(moved(grid.outline().mean(keepdims=True), grid.crs, DEGREES))
            raise InputError(
                f"It is placed on the Earth, and {site.scenario.name} is not. Give the scenario a "
                f'world.crs: "{centred_crs(centre)}" puts its origin amid this wind.'
            )
        elif isinstance(grid, Axes) and grid.crs in (None, site.crs):
            self.placed = self._cropped(grid)
        else:
            self.placed = self._resampled(grid)
        if self._calmed:
            where = "" if choices.fill else " inside obstacles"
            self.facts["grid"] += f"; still air at {self._calmed:,} missing points{where}"
        # Whether another `world.crs` would give another wind.
        self.on_earth = self._axes == "earth" or (not isinstance(grid, Mast) and bool(grid.crs))

    def _read(
        self, grid: Grid, frames: np.ndarray, window: tuple[slice, ...], used: np.ndarray | bool
    ) -> np.ndarray:
        """(T, *window) complex m/s. The points that are `used` must have wind, or be indoors.

        The others are NaN if they have none.
        """
        values = self._part.read(frames, window)
        wind = vectors(values, self._pair.polar)
        missing = np.isnan(wind) & used
        if missing.any():
            holes = np.argwhere(missing.any(axis=0))
            self._calmed = max(self._calmed, len(holes))
            if not self._fill:
                self._allow(grid, frames, window, holes, missing, values)
        wind[missing] = 0
        return wind

    def _allow(
        self,
        grid: Grid,
        frames: np.ndarray,
        window: tuple[slice, ...],
        holes: np.ndarray,
        missing: np.ndarray,
        values: np.ndarray,
    ) -> None:
        """Refuse holes in the open air, and name the first."""
        places, remedy = [], "Mend or remove that record"
        if not isinstance(grid, Mast):
            points = grid.point(tuple((holes + [part.start for part in window]).T))
            outdoors = ~self._site.indoors(self._site.to_map(points, grid.crs))
            if not outdoors.any():
                return
            holes, point = holes[outdoors], points[outdoors][0]
            x, y = ("longitude", "latitude") if grid.crs and grid.crs.is_geographic else ("x", "y")
            places = [f"{x} = {point.real:.9g}, {y} = {point.imag:.9g}"]
            places += [f"which is in no obstacle ({len(holes):,} such in all)"]
            remedy = "Put 0 inside buildings that the scenario lacks"
        frame, times = int(missing[:, *holes[0]].argmax()), self._part.times
        if len(times.seconds) > 1 or not places:
            places.insert(0, f"time {times.text(times.seconds[frames[frame]])}")
        found = values[frame, *holes[0]]
        given = " and ".join(map("{} is {:g}".format, self._pair.titles, found))
        why = "" if np.isnan(found).all() else f": {given}, a no-data mark or an impossible wind"
        raise InputError(
            f"The wind is missing at {', '.join(places)}{why}. {remedy}, or count all that is "
            "missing as still air with --wind-fill."
        )

    def _turning(self, points: np.ndarray, x_axis: np.ndarray) -> np.ndarray:
        """The unit vectors on the map along which u blows at these points."""
        turning = self._site.east(points) if self._axes == "earth" else x_axis
        angle = float(np.angle(turning.mean()))
        if abs(angle) > _NOTABLE:
            sense = "counter-clockwise" if angle > 0 else "clockwise"
            source = "true north" if self._axes == "earth" else "the file's axes"
            self.facts["vectors"] = f"turned {abs(math.degrees(angle)):.1f}° {sense} from {source}"
        return turning

    def _everywhere(self, grid: Mast) -> Placed:
        site = self._site
        if self._part.axes == "grid" and not self._chosen and site.crs is not None:
            self.facts["doubt"] = (
                "u lies along a grid that one point does not show, and is taken as eastward"
            )
        self._axes = self._chosen or "earth"
        middle, axis = site.corners.mean(keepdims=True), limits.COORDINATE * np.array([-1.0, 1.0])
        self.facts["grid"] = "one point, whose wind blows everywhere"
        if site.crs and grid.crs and grid.crs.is_geographic and abs(grid.place.imag) <= 90:
            ends = xy(np.append(site.from_map(middle, DEGREES), grid.place))
            away = ground_metres(ends[:1], ends[1:])[0] / 1000
            self.facts["grid"] += f"; it is {away:,.1f} km from the middle of the map"
        wind = self._read(grid, self._frames, (), True) * self._turning(middle, np.ones(1))
        return Placed(self._clock, axis, axis, np.tile(wind[:, None, None], (1, 2, 2)))

    def _cropped(self, grid: Axes) -> Placed:
        """A grid that lies along the map's axes keeps its own points and values."""
        site = self._site
        if np.isnan(grid.on(site).stencil(site.corners).weights).any():
            raise _misses(grid, site)
        every = [grid.y.argsort(), grid.x.argsort()]
        needed = [
            order[span(axis[order], *site.bounds[first::2])]
            for order, axis, first in zip(every, (grid.y, grid.x), (1, 0), strict=True)
        ]
        # A small grid is kept whole, so that a drone off the map meets the same wind on any map.
        small = grid.x.size * grid.y.size * len(self._frames) <= _SMALL
        window = _window(len(self._frames), every if small else needed)
        rows, columns = (
            np.isin(np.arange(part.start, part.stop), at)
            for part, at in zip(window, needed, strict=True)
        )
        wind = self._read(grid, self._frames, window, rows[:, None] & columns)
        kept = every if small and not np.isnan(wind).any() else needed
        wind = wind[:, kept[0][:, None] - window[0].start, kept[1] - window[1].start]
        y, x = grid.y[kept[0]], grid.x[kept[1]]
        self.facts["grid"] = grid.describe()
        if self._axes == "earth" and site.crs is not None:
            nodes = (x + 1j * y[:, None]).ravel()
            wind *= self._turning(nodes, np.ones(len(nodes))).reshape(wind.shape[1:])
        return Placed(self._clock, y, x, wind)

    def _resampled(self, first: Axes | Points) -> Placed:
        site, blocks = self._site, []
        locator = first.on(site)
        if not np.isfinite(locator.stencil(site.corners).weights).all():
            raise _misses(first, site)
        y, x, step = _lattice(site, locator.cell, len(self._frames))
        nodes = (x + 1j * y[:, None]).ravel()
        self.facts["grid"] = f"{first.describe()}, interpolated every {step:g} m"
        for grid, frames in itertools.groupby(self._frames, self._part.grid):
            assert not isinstance(grid, Mast)
            index, weights, x_axis = (locator if grid is first else grid.on(site)).stencil(nodes)
            if not np.isfinite(weights).all():
                raise _misses(grid, site)
            window = _window(len(self._frames), index)
            index = tuple(at - part.start for at, part in zip(index, window, strict=True))
            used = np.zeros([part.stop - part.start for part in window], bool)
            used[tuple(at[weights > 1e-9] for at in index)] = True
            wind = np.nan_to_num(self._read(grid, np.array([*frames]), window, used))
            blown = sum(
                share * wind[:, *corner]
                for share, *corner in zip(weights.T, *(at.T for at in index), strict=True)
            )
            blocks.append(blown * self._turning(nodes, x_axis))
        if self._axes is None and first.crs is not None:
            self._doubt(nodes[:1], x_axis[:1])
        return Placed(self._clock, y, x, np.concatenate(blocks).reshape(-1, len(y), len(x)))

    def _doubt(self, point: np.ndarray, x_axis: np.ndarray) -> None:
        if (apart := abs(np.angle(x_axis / self._site.east(point))[0])) > _NOTABLE:
            self.facts["doubt"] = (
                f"u is taken to lie along the file's grid, {math.degrees(apart):.1f}° from east; "
                "if it is eastward, use --wind-axes earth"
            )
