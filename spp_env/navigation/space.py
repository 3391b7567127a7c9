"""A map, prepared once for all its flights: its walls, and its corners for each clearance."""

import itertools
import math
import threading
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from spp_env.compiled.arrays import Floats
from spp_env.navigation.corners import WEDGE_NEIGHBOURS, Corners, Graph
from spp_env.navigation.walls import Bounds, index_walls, nearest, runs, starts_of

Point = tuple[float, float]

# A rounded corner is drawn as a polygon that bends this far at each of its own corners. The polygon
# lies within the clearance, so its sides pass at cos(_BEND / 2), or 96.6%, of it.
_BEND = math.pi / 6
_DISC_ERROR = 0.02  # metres that a disc's polygon may always stand off, to spare corners
_MOST_PIECES = 512
_NUDGE = 1e-4  # metres between the corners' polygon and the margin, so rounding blocks no sight


class Footprint(Protocol):
    """A polygon with holes, or a disc, as `Obstacle` gives it."""

    @property
    def rings(self) -> Sequence[Sequence[Point]]: ...
    @property
    def radius(self) -> float | None: ...


def outline(obstacles: Sequence[Footprint]) -> tuple[Floats, Floats]:
    """(E, 5) edges as `Walls` has them, and (E, 2) the heading into each and the bend at its start.

    The heading is as if the obstacle were on the left, and a positive bend is a convex vertex.
    """
    by_obstacle = [obstacle.rings for obstacle in obstacles]
    rings = list(itertools.chain.from_iterable(by_obstacle))
    owner, nth = runs(np.fromiter(map(len, by_obstacle), np.int64))
    numbers = itertools.chain.from_iterable(itertools.chain.from_iterable(rings))
    points = np.fromiter(numbers, np.float64).reshape(-1, 2)
    ring = runs(np.fromiter(map(len, rings), np.int64))[0]

    def following(ring: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.bincount(ring, minlength=len(rings))
        place = runs(sizes)[1]
        first = np.arange(len(ring)) - place
        return first + (place + 1) % sizes[ring], first

    after = following(ring)[0]
    distinct = (points != points[after]).any(axis=1) | (after == np.arange(len(ring)))
    points, ring = points[distinct], ring[distinct]
    after, first = following(ring)
    along, out = points[after] - points, points - points[first]
    area = np.bincount(ring, out[:, 0] * along[:, 1] - out[:, 1] * along[:, 0], len(rings))
    leaving, arriving = np.arctan2(along[:, 1], along[:, 0]), np.empty(len(ring))
    arriving[after] = leaving
    bend = np.remainder(leaving - arriving + math.pi, math.tau) - math.pi
    backward = ((area < 0) == (nth == 0))[ring]
    heading, bend = np.where(backward, leaving + math.pi, arriving), np.where(backward, -bend, bend)
    radius = np.array([obstacle.radius or 0.0 for obstacle in obstacles])[owner[ring]]
    bend[radius > 0] = math.tau
    return np.column_stack([points, points[after], radius]), np.column_stack([heading, bend])


class Land:
    """The bounds and the obstacles. Threads may share it."""

    def __init__(self, bounds: Bounds, obstacles: Sequence[Footprint]) -> None:
        self.bounds = x_min, y_min, x_max, y_max = bounds
        box = [(x_min, y_min), (x_max, y_min), (x_max, y_max), (x_min, y_max)]
        edges, turns = outline(obstacles)
        sides = [(*box[k - 1], *box[k], 0.0) for k in range(4)]
        self.walls = index_walls(np.vstack([sides, edges]), bounds)
        convex = turns[:, 1] > 1e-9
        self._vertices, self._turns = edges[convex][:, [0, 1, 4]], turns[convex]
        self._graphs: dict[float, Graph] = {}
        self._lock = threading.Lock()

    def room(self, point: Point, enough: float) -> float:
        """The distance from a point to the nearest wall, or `enough` if that is less."""
        return nearest(self.walls, float(point[0]), float(point[1]), float(enough))[0]

    def graph(self, clearance: float) -> Graph:
        """The corners for a disc of this radius.

        They are slightly generous: two points that they do not connect are truly cut off.
        """
        with self._lock:
            if clearance not in self._graphs:
                self._graphs[clearance] = self._graph(clearance)
            return self._graphs[clearance]

    def _graph(self, clearance: float) -> Graph:
        margin, (heading, bend) = clearance * math.cos(_BEND / 2), self._turns.T
        radius = self._vertices[:, 2] + margin
        error = np.where(self._vertices[:, 2] > 0, _DISC_ERROR, 0).clip(min=clearance - margin)
        widest = np.clip(2 * np.arccos(radius / (radius + error)), math.tau / _MOST_PIECES, _BEND)
        pieces = np.ceil(bend / widest - 1e-6).clip(min=1).astype(np.int64)
        vertex, piece = runs(pieces)
        half = bend / (2 * pieces)
        angle = heading[vertex] - math.pi / 2 + (2 * piece + 1) * half[vertex]
        outward = np.column_stack([np.cos(angle), np.sin(angle)])
        at = self._vertices[vertex, :2] + outward * ((radius + _NUDGE) / np.cos(half))[vertex, None]
        grid, (x, y), (x_min, y_min, x_max, y_max) = self.walls.grid, at.T, self.bounds
        inside = np.flatnonzero((x > x_min) & (x < x_max) & (y > y_min) & (y < y_max))
        cells = grid.places(at[inside]) @ (1, grid.columns)
        corners = Corners(at, outward, np.sin(half)[vertex])
        corners = corners.take(inside[np.argsort(cells, kind="stable")])
        links = np.zeros((len(inside), 2 * WEDGE_NEIGHBOURS + 1), np.int32)
        return Graph(self.walls, margin, corners, starts_of(cells, grid), links)
