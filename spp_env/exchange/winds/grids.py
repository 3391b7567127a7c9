"""The ways in which a source's points can lie, and how each is interpolated at points of a map."""

import dataclasses
import importlib
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pyproj

from spp_env.core.winds.rules import slack
from spp_env.exchange.winds.site import Site, xy
from spp_env.feedback.errors import InputError

_MOST_SCATTERED = 2_000_000  # points on the map, all of which are joined into triangles
_RIM = 2000  # points beyond the map that join the triangles, so that those reach past its edge
_SEAM = 8  # cells: a triangle whose corners are further apart in a mesh lies across its seam


def needs_extra(module: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}. Install spp-env with its wind extra."
        ) from error


class Stencil(NamedTuple):
    """The wind at each of N points of the map is a weighted sum of K points of the source."""

    indices: tuple[np.ndarray, ...]  # (N, K) along each of the source's horizontal dimensions
    weights: np.ndarray  # (N, K); NaN where the source does not reach
    x_axis: np.ndarray  # (N,) the unit vector on the map along the source's x


class Locator(NamedTuple):
    cell: float  # metres between the source's points, near the map
    stencil: Callable[[np.ndarray], Stencil]


def _bilinear(
    rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The four rows, columns and weights round each fractional row and column."""
    row, column = (
        np.clip(np.nan_to_num(at), 0, size - 2).astype(int)[:, None] + corner
        for at, size, corner in ((rows, shape[0], [0, 0, 1, 1]), (columns, shape[1], [0, 1, 0, 1]))
    )
    return row, column, (1 - abs(rows[:, None] - row)) * (1 - abs(columns[:, None] - column))


def _fraction(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The fractional index of each value in a rising axis; NaN beyond it."""
    within = (axis[0] - slack(axis) <= values) & (values <= axis[-1] + slack(axis))
    return np.where(within, np.interp(values, axis, np.arange(len(axis))), np.nan)


@dataclasses.dataclass(frozen=True, eq=False)
class Axes:
    """Rows and columns along the axes of a coordinate system, in any order."""

    x: np.ndarray
    y: np.ndarray
    crs: pyproj.CRS | None  # None: the map's own metres

    def describe(self) -> str:
        return f"a grid of {len(self.x):,} by {len(self.y):,} points"

    def outline(self) -> np.ndarray:
        return np.array(
            [complex(x, y) for x in self._columns()[1][[0, -1]] for y in self.y[[0, -1]]]
        )

    def point(self, index: tuple[np.ndarray, ...]) -> np.ndarray:
        return self.x[index[1]] + 1j * self.y[index[0]]

    def _columns(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns from west to east, and their x. Round the globe, the first comes again."""
        if self.crs is None or not self.crs.is_geographic:
            return self.x.argsort(), np.sort(self.x)
        x, order = np.unique(self.x % 360, return_index=True)
        gaps = np.diff(x, append=x[0] + 360)
        first = (gaps.argmax() + 1) % len(x)
        taken = first + np.arange(len(x) + (gaps.max() < 1.5 * np.median(gaps) and len(x) > 2))
        x = x[taken % len(x)] + 360 * (taken // len(x))
        return order[taken % len(order)], x - 360 * (x[0] >= 180)

    def on(self, site: Site) -> Locator:
        (columns, x), rows, y = self._columns(), self.y.argsort(), np.sort(self.y)

        def stencil(points: np.ndarray) -> Stencil:
            there = site.from_map(points, self.crs)
            if self.crs is not None and self.crs.is_geographic:
                there -= 360 * np.round((there.real - (x[0] + x[-1]) / 2) / 360)
            at = _fraction(y, there.imag), _fraction(x, there.real)
            row, column, weights = _bilinear(*at, (len(y), len(x)))
            return Stencil((rows[row], columns[column]), weights, site.x_axis(points, self.crs))

        middle = site.from_map(site.corners.mean(keepdims=True), self.crs)
        steps = np.array([0, np.diff(x).min(), 1j * np.diff(y).min()]) / 100  # short of a pole
        near = site.to_map(middle + steps, self.crs)
        return Locator(100 * float(abs(near[1:] - near[0]).min()), stencil)


@dataclasses.dataclass(frozen=True, eq=False)
class Points:
    """Points that each have their own position: scattered in one dimension, or a mesh in two."""

    places: np.ndarray
    crs: pyproj.CRS | None

    def describe(self) -> str:
        if self.places.ndim == 1:
            return f"{len(self.places):,} scattered points"
        return "a mesh of {1:,} by {0:,} points".format(*self.places.shape)

    def outline(self) -> np.ndarray:
        return self.places[np.isfinite(self.places)]

    def point(self, index: tuple[np.ndarray, ...]) -> np.ndarray:
        return self.places[index]

    def on(self, site: Site) -> Locator:
        spatial = needs_extra("scipy.spatial", "A wind that is not on a regular grid")
        middle = site.corners.mean()  # taken off, since Qhull loses digits far from the origin
        places = site.to_map(self.places, self.crs) - middle
        near, nearest = _near(places.ravel(), site.corners[-1] - middle)
        pairs = xy(places.ravel()[near])
        try:
            triangles = spatial.Delaunay(pairs)
        except (spatial.QhullError, ValueError):
            raise InputError(
                "Its points enclose no area. A wind needs points all over the map, or a single "
                "mast."
            ) from None
        tree = spatial.KDTree(pairs)
        gaps = tree.query(xy(places.ravel()[nearest]), 2)[0][:, 1]
        # The points of a CFD mesh are the centres of its cells, and stop short of its edge.
        reach = np.ptp(pairs, axis=0).prod() ** 0.5 * min(2 / len(pairs) ** 0.5, 0.05)

        def stencil(points: np.ndarray) -> Stencil:
            wanted = xy(points - middle)
            found = triangles.find_simplex(wanted)
            frames, corners = triangles.transform[found], triangles.simplices[found]
            shares = np.einsum("nij,nj->ni", frames[:, :2], wanted - frames[:, 2])
            weights, beyond = np.column_stack([shares, 1 - shares.sum(axis=1)]), found < 0
            distance, closest = tree.query(wanted[beyond])
            corners[beyond] = closest[:, None]
            reached = distance <= (reach if places.ndim == 1 else 0)
            weights[beyond] = np.where(reached, 1 / 3, np.nan)[:, None]
            index = np.unravel_index(near[corners], places.shape)
            if places.ndim == 1:
                return Stencil(index, weights, site.x_axis(points, self.crs))
            return self._in_mesh(places, index, weights, site.x_axis(points, self.crs))

        return Locator(float(np.percentile(gaps[gaps > 0], 25)) if gaps.any() else reach, stencil)

    def _in_mesh(
        self,
        places: np.ndarray,
        index: tuple[np.ndarray, ...],
        shares: np.ndarray,
        x_axis: np.ndarray,
    ) -> Stencil:
        """From a triangle of the mesh to its cell, whose four corners do not favour a diagonal."""
        at = [(along * shares).sum(axis=1) for along in index]
        row, column, weights = _bilinear(at[0], at[1], places.shape)
        seam = np.maximum(*(np.ptp(along, axis=1) for along in index)) > _SEAM
        for cell, triangle in ((row, index[0]), (column, index[1]), (weights, shares)):
            cell[seam] = triangle[seam][:, [0, 1, 2, 2]]
        weights[seam, 3] = 0
        if self.crs is not None and self.crs.is_geographic:  # only the mesh shows the model's axes
            # Over several cells, since a longitude in float32 is good to only a metre.
            before, after = (np.clip(column + by, 0, places.shape[1] - 1) for by in (-2, 2))
            x_axis = (weights * (places[row, after] - places[row, before])).sum(axis=1)
            x_axis = np.exp(1j * np.angle(x_axis))
        return Stencil((row, column), weights, x_axis)


def _near(places: np.ndarray, half: complex) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the points in and round a box about the origin, and a sample of the inmost."""
    away = np.maximum(abs(places.real) - half.real, abs(places.imag) - half.imag).clip(0)
    order = away.argsort(kind="stable")[: np.isfinite(away).sum()]
    inside = int((away == 0).sum())
    if inside > _MOST_SCATTERED:
        raise InputError(
            f"It has {inside:,} irregular points on the map, past the limit of "
            f"{_MOST_SCATTERED:,}. Thin them, or put them on a regular grid."
        )
    # A dense rim may be thin, so it takes in a thinned sample of what lies further out.
    rest = order[inside + _RIM :][: 100 * _RIM : 100]
    near = np.sort(np.concatenate([order[: inside + _RIM], rest]))
    return near, order[: max(inside, 4) : inside // 10_000 + 1]


@dataclasses.dataclass(frozen=True, eq=False)
class Mast:
    """One point, whose wind blows everywhere."""

    place: complex = 0j
    crs: pyproj.CRS | None = None


Grid = Axes | Points | Mast


def in_units_of(crs: pyproj.CRS | None, values: np.ndarray, metres: float | None) -> np.ndarray:
    """Coordinates in their system's unit, given the metres in their own if that is known."""
    if metres is None or (crs is not None and crs.is_geographic):
        return values
    return values * metres / (crs.axis_info[0].unit_conversion_factor if crs else 1.0)
