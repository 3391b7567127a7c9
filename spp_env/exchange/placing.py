"""Carries a layer's shapes from their own coordinates into the scenario's metres."""

import math
from typing import NamedTuple

import numpy as np
import pyproj
import shapely
from shapely import affinity
from shapely.geometry.base import BaseGeometry

from spp_env.exchange import projection
from spp_env.exchange.periods import Interval
from spp_env.exchange.projection import DEGREES, transform
from spp_env.exchange.repair import grown, repair
from spp_env.exchange.report import Concern, ImportReport
from spp_env.exchange.shapes import Layer, Shape
from spp_env.feedback import limits
from spp_env.feedback.errors import InputError

_BOW = 0.01  # metres that a chord may stray from the curve that a straight edge becomes
_EDGE_SAMPLES = np.array([0.25, 0.5, 0.75])  # the middle alone would miss an S-bend
_REFINEMENTS = 8  # two are enough, unless a projection tears the edge
_SHORT = 20.0  # metres: an edge this short bows by under a millimetre, even at latitude 89
_ACROSS = 5 / 360  # of a turn: a shape this narrow across the antimeridian is not meant to go round
_BOX_SAMPLES = 64  # along each side of a box, to find its extent in another system
_BOX_SLACK = 0.02  # of that extent, for what lies between the samples

NO_AREA = Concern(
    "shapes or spikes with no area, which may be masts, wires or walls that routes can cross",
    "--widen M makes obstacles of them.",
)
_SHORT_WAY = Concern(
    "shapes read the short way, across the antimeridian",
    "RFC 7946 would take them round the world; if that is meant, add corners along their edges.",
)
_LONG_WAY = Concern(
    "shapes with an edge more than half way round the world",
    "It was read as RFC 7946 says. If it is meant to cross the antimeridian, cut the shape there.",
)


class Placed(NamedTuple):
    """An obstacle: a shape, or a piece of one, in the scenario's metres."""

    shape: Shape
    core: BaseGeometry  # a polygon, or a disc's centre
    radius: float = 0.0
    active: Interval | None = None  # when it is in force, unless that is always


def padded(box: np.ndarray, metres: float) -> np.ndarray:
    return box + np.array([[-metres], [metres]])


class Placer:
    """Places the shapes of one layer. Boxes are (2, 2): the least x and y, then the greatest."""

    def __init__(
        self, layer: Layer, system: str, crs: pyproj.CRS | None, report: ImportReport
    ) -> None:
        """`system` is the layer's, or "local"; `crs` is the scenario's."""
        self.source, self._crs, self._report = layer.source, crs, report
        self.shapes = [shape for shape in layer.shapes if shape.geometry is not None]
        self.geometries = np.array([shape.geometry for shape in self.shapes], object)
        self.system = None if system == "local" else projection.parse_crs(system, layer.source)
        self.unit: float | None = 1.0  # the metres in one of the layer's, unless they are angles
        self._turn = 0.0  # the units of longitude round the Earth, if the layer is in angles
        if self.system is not None:
            self.unit = size = self.system.axis_info[0].unit_conversion_factor
            if self.system.is_geographic:
                self.unit, self._turn = None, round(math.tau / size, 6)
        if self._turn:
            self._check_angles()
            self._cross_antimeridian()
        self._valid = shapely.is_valid(self.geometries)
        if self.system is not None and crs is None:
            raise InputError(
                f"The flights are in metres, and {layer.source} is placed on the Earth. Name the "
                "flights' projection with --crs, or use --obstacles-crs local if both are plain "
                "metres."
            )

    def _check_angles(self) -> None:
        corners = shapely.get_coordinates(self.geometries)
        x, y = corners[np.abs(corners).max(axis=1).argmax()]
        if max(abs(x), abs(y)) > self._turn:
            raise InputError(
                f"{self.source}: ({x:.10g}, {y:.10g}) is not a longitude and latitude. Name the "
                "file's system with --obstacles-crs: a code such as EPSG:2263, or local for plain "
                "metres."
            )
        if abs(latitude := corners[np.abs(corners[:, 1]).argmax(), 1]) > self._turn / 4:
            raise InputError(
                f"{self.source}: latitude {latitude:g} is beyond 90 degrees. Are longitude and "
                "latitude swapped? Longitude comes first."
            )

    def _cross_antimeridian(self) -> None:
        west, _, east, _ = shapely.bounds(self.geometries).T
        for at in np.flatnonzero(east - west > self._turn / 2):
            corners = shapely.get_coordinates(self.geometries[at])
            steps = np.abs(np.diff(corners[:, 0]))
            corners[:, 0] -= self._turn * np.round((corners[:, 0] - corners[0, 0]) / self._turn)
            if 0 < np.ptp(corners[:, 0]) < _ACROSS * self._turn:
                self.geometries[at] = shapely.set_coordinates(self.geometries[at], corners)
                self._report.flag(_SHORT_WAY, self.shapes[at].feature)
            elif ((steps > self._turn / 2) & (steps < self._turn)).any():
                self._report.flag(_LONG_WAY, self.shapes[at].feature)

    def _forward(self, points: np.ndarray) -> np.ndarray:
        placed = transform(points, self.system, self._crs)
        if not np.isfinite(placed).all():
            x, y = points[np.isfinite(placed).all(axis=1).argmin()]
            raise InputError(
                f"{self.source}: ({x:.10g}, {y:.10g}) has no place on the scenario's map. Check "
                "the file's system, or name it with --obstacles-crs."
            )
        return placed

    def _own_box(self, box: np.ndarray) -> np.ndarray:
        """A box in the layer's coordinates that holds this box of the map."""
        if self.system is None:
            return box
        side = np.ptp(box, axis=0).max() / _BOX_SAMPLES
        rim = shapely.get_coordinates(shapely.box(*box.ravel()).segmentize(side))
        points = transform(rim, self._crs, self.system)
        if not np.isfinite(points).all():
            return np.array([[-1e30, -1e30], [1e30, 1e30]])  # so that nothing is ruled out
        if self._turn:
            points[:, 0] = np.unwrap(points[:, 0], period=self._turn)
            if abs(points[0, 0] - points[-1, 0]) > self._turn / 2:  # the rim goes round a pole
                pole = math.copysign(self._turn / 4, points[0, 1])
                points = np.vstack([points, [points[0, 0], pole]])
        slack = _BOX_SLACK * np.ptp(points, axis=0)
        return np.array([points.min(axis=0) - slack, points.max(axis=0) + slack])

    def _shifts(self) -> tuple[float, ...]:
        return (0.0, -self._turn, self._turn) if self._turn else (0.0,)

    def meet(self, box: np.ndarray, swapped: bool = False) -> np.ndarray:
        """Which shapes may reach into a box of the map; or would, with x and y `swapped`."""
        own, met, geometries = self._own_box(box), np.zeros(len(self.shapes), bool), self.geometries
        if swapped:
            geometries = shapely.transform(geometries, lambda points: points[:, ::-1])
        # GEOS may take the inside of a tangled ring for its outside.
        geometries = np.where(self._valid, geometries, shapely.envelope(geometries))
        for shift in self._shifts():
            met |= shapely.intersects(geometries, shapely.box(*(own - [shift, 0]).ravel()))
        radii = np.array([shape.radius for shape in self.shapes])
        if len(wide := np.flatnonzero((radii > 0) & ~met)):
            centres = shapely.get_coordinates(geometries[wide])
            reach = radii[wide] + np.hypot(*np.ptp(box, axis=0)) / 2
            met[wide] = self._metres_between(centres, box.mean(axis=0)) <= reach * (1 + _BOX_SLACK)
        return met

    def _metres_between(self, points: np.ndarray, place: np.ndarray) -> np.ndarray:
        """From points of the layer to a place on the map, over the ground."""
        if self.system is None:
            return np.hypot(*(points - place).T)
        there = transform(np.broadcast_to(place, points.shape), self._crs, DEGREES)
        return projection.ground_metres(transform(points, self.system, DEGREES), there)

    def _cut(self, geometry: BaseGeometry, own: np.ndarray) -> list[BaseGeometry]:
        """What a valid geometry has inside a box of the layer, on the box's side of the world."""
        pieces = []
        for shift in self._shifts():
            low, high = np.reshape(geometry.bounds, (2, 2)) + np.array([shift, 0])
            if (high >= own[0]).all() and (low <= own[1]).all():
                piece = affinity.translate(geometry, shift) if shift else geometry
                if (low < own[0]).any() or (high > own[1]).any():
                    piece = piece.intersection(shapely.box(*own.ravel()))
                parts = shapely.get_parts(piece)
                same = shapely.get_dimensions(parts) == shapely.get_dimensions(geometry)
                pieces += list(parts[same & ~shapely.is_empty(parts)])
        return pieces

    def _bows(self, own: np.ndarray, placed: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """Metres that each edge strays from its chord on the map. Edge k leaves corner k."""
        along = _EDGE_SAMPLES[:, None, None] * (own[edges + 1] - own[edges])
        curves = self._forward((own[edges] + along).reshape(-1, 2)).reshape(along.shape)
        offsets = (curves - placed[edges]) @ [1, 1j]
        chords = (placed[edges + 1] - placed[edges]) @ [1, 1j]
        nearest = (offsets * chords.conj()).real / np.maximum(np.abs(chords) ** 2, 1e-12)
        return np.abs(offsets - nearest.clip(0, 1) * chords).max(axis=0)

    def _follow(self, geometry: BaseGeometry) -> np.ndarray:
        """A line's corners on the map, and enough points between them to follow its edges."""
        line = shapely.get_coordinates(geometry)
        for _ in range(_REFINEMENTS):
            placed = self._forward(line)
            bows = self._bows(line, placed, np.arange(len(line) - 1))
            if (bows <= _BOW / 2).all():
                return placed
            counts = np.maximum(np.ceil(np.sqrt(bows / (_BOW / 2))), 1).astype(int)
            cuts = [at + np.arange(count) / count for at, count in enumerate(counts)]
            where, corners = np.concatenate([*cuts, [len(counts)]]), np.arange(len(line))
            line = np.column_stack([np.interp(where, corners, axis) for axis in line.T])
            if len(line) > limits.VERTICES:
                break
        raise InputError(
            f"{self.source}: an edge cannot be followed on the scenario's map. Check the file's "
            "system, or name it with --obstacles-crs."
        )

    def _project(self, geometries: np.ndarray) -> np.ndarray:
        """The geometries on the map, where an edge that is straight in the file is a curve."""
        placed = shapely.transform(geometries, self._forward)
        if self.system is None:
            return placed
        corners, owners = shapely.get_coordinates(placed, return_index=True)
        own = shapely.get_coordinates(geometries)
        is_long = np.hypot(*np.diff(corners, axis=0).T) > _SHORT
        if self._turn:  # round a pole, a long edge can end where it starts
            is_long |= np.abs(np.diff(own[:, 0])) > self._turn / 360
        long = np.flatnonzero(is_long & (owners[:-1] == owners[1:]))
        bows = self._bows(own, corners, long)
        for at in np.unique(owners[long[bows > _BOW / 2]]):
            if shapely.get_dimensions(geometries[at]) == 1:
                placed[at] = shapely.LineString(self._follow(geometries[at]))
            else:
                outline, *holes = map(self._follow, shapely.get_rings(geometries[at]))
                placed[at] = grown(shapely.Polygon(outline, holes), _BOW)
        return placed

    def _obstacle(self, shape: Shape, piece: BaseGeometry, widen: float | None) -> Placed:
        """From a piece that is already on the map: a point becomes a disc, and a line a strip."""
        dimensions, radius = shapely.get_dimensions(piece), shape.radius or widen
        if dimensions == 0 and radius:
            if self._crs is not None:
                radius = projection.map_radius(self._crs, shapely.get_coordinates(piece)[0], radius)
            return Placed(shape, piece, radius)
        return Placed(shape, _widened(piece, widen) if dimensions == 1 and widen else piece)

    def place(
        self, numbers: list[int], reach: np.ndarray, widen: float | None
    ) -> dict[int, list[Placed]]:
        """The obstacles that each of these shapes becomes, cut off at the box `reach`.

        Points and lines are widened by their radius or by `widen`, and are otherwise reported.
        """
        own, bounds = self._own_box(reach), shapely.bounds(self.geometries)
        inside = (bounds[:, :2] >= own[0]).all(axis=1) & (bounds[:, 2:] <= own[1]).all(axis=1)
        owners: list[int] = []
        pieces: list[BaseGeometry] = []
        for at in numbers:
            shape, geometry = self.shapes[at], self.geometries[at]
            width = shape.radius or widen
            for part in [geometry] if self._valid[at] else self._mend(shape, geometry, bool(width)):
                is_disc = width and shapely.get_dimensions(part) == 0  # reaches in from outside
                cut = [part] if inside[at] or is_disc else self._cut(part, own)
                pieces += cut
                owners += [at] * len(cut)
        placed: dict[int, list[Placed]] = {at: [] for at in numbers}
        for at, piece in zip(owners, self._project(np.array(pieces, object)), strict=True):
            placed[at].append(self._obstacle(self.shapes[at], piece, widen))
        return placed

    def _mend(self, shape: Shape, geometry: BaseGeometry, widened: bool) -> list[BaseGeometry]:
        """Valid parts for an invalid geometry; those with no area only if they will be widened."""
        areas, spikes = repair(geometry) if shapely.get_dimensions(geometry) == 2 else ([], [])
        if areas:
            self._report.count("self-crossing polygons repaired", id(shape))
        thin = spikes if areas or spikes else [shapely.points(shapely.get_coordinates(geometry)[0])]
        if widened:
            return [*areas, *thin]
        if not areas:
            self._report.count("polygons with no area skipped", id(shape))
        if thin:
            self._report.flag(NO_AREA, shape.feature)
        return list(areas)

    def extent(self, at: np.ndarray, reach: np.ndarray) -> BaseGeometry | None:
        """On the map, the box round these shapes in the layer's own axes, as far as `reach`."""
        own = self._own_box(reach)
        bounds = shapely.bounds(self.geometries[at]).reshape(-1, 2, 2)
        boxes = np.concatenate([bounds + np.array([shift, 0]) for shift in self._shifts()])
        boxes = boxes[(boxes[:, 1] >= own[0]).all(axis=1) & (boxes[:, 0] <= own[1]).all(axis=1)]
        if not len(boxes):
            return None
        low, high = np.clip([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)], *own)
        return shapely.Polygon(self._follow(shapely.box(*low, *high).exterior))


def _widened(geometry: BaseGeometry, metres: float) -> BaseGeometry:
    """A polygon that holds all within this many metres of a geometry, on any map we accept."""
    segments = 4  # to a quarter turn; GEOS makes one up to half as long again, to fit a bend
    metres = metres * (1 + projection.MOST_DISTORTION) + _BOW
    return geometry.buffer(metres / math.cos(1.5 * math.pi / 4 / segments), quad_segs=segments)
