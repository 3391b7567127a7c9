"""The free space of a map for a given clearance: its outline, and the corners paths bend at."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from spp_env.scenario.model import Obstacle

Bounds = tuple[float, float, float, float]
Walls = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

NUDGE = 1e-4  # metres that corners are moved into the free space, so sight lines miss their edges
_ARC_ERROR = 0.035  # of the clearance: how far a polygon may fall short of a rounded corner


def index_walls(edges: np.ndarray, bounds: Bounds) -> Walls:
    """Put (E, 5) edges in the grid that `planners.geodesic.walls` reads."""
    x_min, y_min, x_max, y_max = bounds
    width, height = x_max - x_min, y_max - y_min
    cells = min(max(len(edges) // 2, 16), 250_000)
    size = max(math.sqrt(width * height / cells), max(width, height) / cells)
    columns, rows = math.ceil(width / size), math.ceil(height / size)
    up, along = np.divmod(np.arange(columns * rows), columns)
    left, bottom = x_min + along * size, y_min + up * size
    boxes = shapely.box(left, bottom, left + size, bottom + size)
    shapes = np.asarray(shapely.linestrings(edges[:, :4].reshape(-1, 2, 2)))
    dots = (edges[:, :2] == edges[:, 2:4]).all(axis=1)
    shapes[dots] = shapely.points(edges[dots, :2])
    edge, cell = shapely.STRtree(boxes).query(shapes, "dwithin", distance=edges[:, 4] + 10 * NUDGE)
    order = np.argsort(cell, kind="stable")
    starts = np.searchsorted(cell[order], np.arange(columns * rows + 1))
    frame = np.array([x_min, y_min, size, columns, rows])
    return np.ascontiguousarray(edges), starts.astype(np.int64), edge[order].astype(np.int64), frame


def obstacle_edges(obstacles: Sequence[Obstacle]) -> np.ndarray:
    """(E, 5) the true outlines; a disc is an edge of no length with a radius."""
    rows = [(*edge, obstacle.radius or 0.0) for obstacle in obstacles for edge in obstacle.edges]
    return np.array(rows, np.float64).reshape(-1, 5)


def _grown(obstacle: Obstacle, clearance: float) -> shapely.Geometry:
    radius = clearance + (obstacle.radius or 0.0)
    error = min(max(_ARC_ERROR * clearance, 0.02) / radius, 1.0)
    pieces = min(math.ceil(math.pi / 4 / math.acos(1 - error)), 128)
    return shapely.buffer(obstacle.core, radius, quad_segs=pieces)


class FreeSpace:
    """Where the centre of a disc of radius `clearance` can be.

    Rounded corners are drawn with chords, so this region is slightly generous: a distance in it is
    a lower bound, and two points it does not connect are truly cut off. With `opening`, passages
    narrower than twice that are closed, except within twice that of the points in `keep`.
    """

    def __init__(
        self,
        bounds: Bounds,
        obstacles: Sequence[Obstacle],
        clearance: float,
        opening: float = 0.0,
        keep: Sequence[tuple[float, float]] = (),
    ) -> None:
        self.bounds, self.clearance = bounds, clearance
        region: BaseGeometry = shapely.box(*bounds).buffer(-clearance, join_style="mitre")
        if obstacles:
            region = region.difference(shapely.union_all([_grown(o, clearance) for o in obstacles]))
        if opening:
            wide = region.buffer(-opening, quad_segs=3).buffer(1.05 * opening, join_style="mitre")
            spared = [shapely.Point(point).buffer(2 * opening, quad_segs=3) for point in keep]
            region = region.intersection(shapely.union_all([wide, *spared]))
        parts = shapely.get_parts(shapely.remove_repeated_points(region))
        self.parts = shapely.orient_polygons(parts[shapely.area(parts) > 0])
        self.region = shapely.multipolygons(self.parts) if len(self.parts) else shapely.Polygon()
        shapely.prepare(self.region)
        shapely.prepare(self.parts)

        rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(self.parts)]
        here, before, after = (
            np.concatenate([np.zeros((0, 2))] + [np.roll(ring, shift, axis=0) for ring in rings])
            for shift in (0, 1, -1)
        )
        self.walls = index_walls(np.column_stack([here, after, np.zeros(len(here))]), bounds)
        come, go = _unit(here - before), _unit(after - here)
        bends = come[:, 0] * go[:, 1] - come[:, 1] * go[:, 0] < -1e-9  # free space is on the left
        outward = _unit(_unit(come + go)[:, ::-1] * (-1, 1) + come - go)
        # A row a corner: x, y, the directions in and out, and the direction into the free space.
        self.corners = np.column_stack([here + NUDGE * outward, come, go, outward])[bends]

    def contains(self, x: np.ndarray | float, y: np.ndarray | float) -> np.ndarray:
        return np.asarray(shapely.contains_xy(self.region, x, y))

    def connects(
        self, start: tuple[float, float], target: tuple[float, float], radius: float
    ) -> bool:
        """Whether any of the disc round `target` can be reached from `start`."""
        home = self.parts[shapely.intersects_xy(self.parts, *start)]
        return bool(shapely.dwithin(home, shapely.Point(target), radius).any())


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
