"""The reach-avoid problem of one flight, solved only where it matters.

At any time the states that matter are those the start can have reached and from which the target
can still be reached: a thin lens that slides along the route. Nodes are sorted by their distance
to go, so the lens at each time is one run of consecutive nodes. Only that run is solved and stored.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from planners.backend import Backend
from planners.geodesic.distance import Geodesic
from planners.reach.fields import BAND, obstacle_function, survey
from planners.reach.march import Schedule, link_nodes, longest_step, march
from spp_env import limits
from spp_env.compiled.lanes import WIDTH
from spp_env.scenario.model import Authority

HEADINGS = 16
_FLOATS_A_NODE = 160  # the three Runge-Kutta buffers, the links, and the rest
# Walls are drawn this many cells thin, or a gap that holds no node would look shut.
_WALL_ALLOWANCE = 0.3
# Between two grid headings the table's vehicle must tack, which costs this factor. It is given back
# as speed; the static table, an exact lower bound, stops that from becoming optimism.
_TACKING = 1.005 / math.cos(math.pi / HEADINGS)
# In a solve of over this many time steps, the table's turning radius is at least this many cells. A
# tighter turn is barely resolved, but shortens the step. Trajectories still turn as they may.
_LONG_SOLVE, _TIGHTEST_TURN = 1500, 0.4


class TooLarge(Exception):
    """The table would be past `limits.GRID_CELLS`."""


class Zone(NamedTuple):
    """A temporary obstacle: all within `radius` of `core`, between two samples of the clock."""

    core: BaseGeometry
    radius: float
    first_step: int
    last_step: int


class Movers(NamedTuple):
    """Earlier flights, as discs that this flight's nominal position must stay outside."""

    states: np.ndarray  # (samples, 3), shared by all
    offsets: np.ndarray  # (M, 2) where each one's samples start and end
    departures: np.ndarray  # (M,) steps
    radii: np.ndarray  # (M,) metres


NO_MOVERS = Movers(np.zeros((0, 3)), np.zeros((0, 2), np.int64), np.zeros(0, np.int64), np.zeros(0))


class Table(NamedTuple):
    """V in cells. Snapshot s is at step `last_step - s * stride` and holds nodes [first, end)."""

    values: np.ndarray  # (rows, HEADINGS); node n of snapshot s is row at[s] + n
    at: np.ndarray
    first: np.ndarray
    end: np.ndarray
    last_step: int
    stride: int


class Lens:
    """The nodes within `width` metres of a flight's shortest path. The start is one of them."""

    def __init__(
        self, geodesic: Geodesic, authority: Authority, dt: float, cell: float, width: float
    ) -> None:
        self.geodesic, self.authority, self.dt, self.cell = geodesic, authority, dt, cell
        # A trajectory picks a control at each snapshot: within a cell, and within a radian.
        seconds = min(0.7 * cell / authority.max_speed, 1 / authority.turn_rate)
        self.stride = max(round(seconds / dt), 1)
        self.pace = authority.max_speed * dt / cell  # cells a step

        route, reach = (geodesic.route() - geodesic.start) / cell, math.ceil(width / cell)
        low = np.floor(route.min(axis=0)).astype(np.int64) - reach - 4
        shape = np.ceil(route.max(axis=0)).astype(np.int64) - low + reach + 5
        along = np.append(0, np.cumsum(np.linalg.norm(np.diff(route, axis=0), axis=1)))
        nodes = min((along[-1] + 2 * reach) * 2 * reach, shape.prod(dtype=float))
        if shape.prod(dtype=float) + _FLOATS_A_NODE * nodes > limits.GRID_CELLS:
            raise TooLarge
        stations = np.linspace(0, along[-1], math.ceil(4 * along[-1] / reach) + 2)
        offsets = np.arange(-reach, reach + 1)
        disc = np.hypot(offsets[:, None], offsets) <= reach + 0.4
        mask = np.zeros(shape, bool)
        centres = np.rint([np.interp(stations, along, axis) for axis in route.T]).T - low - reach
        for i, j in centres.astype(np.int64).tolist():
            mask[i : i + len(disc), j : j + len(disc)] |= disc
        spots = np.argwhere(mask)
        points = np.ascontiguousarray((spots + low) * cell + geodesic.start)
        to_go, clearance = np.empty((2, len(points)))
        anchors = np.empty(len(points), np.int64)
        free = geodesic.space.contains(*points.T)
        survey(geodesic.field, points, free, float(cell), (to_go, clearance, anchors))
        order = np.argsort(to_go, kind="stable")
        order = order[np.isfinite(to_go[order])]

        self.points, self.to_go = points[order], to_go[order]
        self.clearance, self.anchors = clearance[order], anchors[order]
        columns, rows = spots[order].T
        self.index = np.full(shape, -1, np.int32)
        self.index[columns, rows] = np.arange(len(order))
        self.corner = low * cell + geodesic.start
        self.start_node = int(self.index[tuple(-low)])
        self.links = link_nodes(self.index, columns, rows, self.to_go)
        fields = (columns + low[0], rows + low[1], self.to_go, -self.clearance - _WALL_ALLOWANCE)
        self._nodes = tuple(np.pad(field.astype(np.float32), (0, WIDTH)) for field in fields)

    def _depth(self, zone: Zone) -> np.ndarray:
        points = shapely.points(self.points)
        edge = zone.core.boundary if zone.core.area else zone.core
        inside = shapely.contains_xy(zone.core, *self.points.T)
        depth = zone.radius + np.where(inside, 1, -1) * shapely.distance(points, edge)
        return np.pad(np.minimum(depth / self.cell, BAND).astype(np.float32), (0, WIDTH))

    def solve(
        self,
        backend: Backend,
        first_step: int,
        last_step: int,
        movers: Movers = NO_MOVERS,
        zones: Sequence[Zone] = (),
    ) -> Table:
        """The value of reaching the target by `last_step`, for departures from `first_step` on."""
        slow, fast, turn_rate = self.authority
        authority = Authority(slow, fast * _TACKING, turn_rate)
        seconds = (last_step - first_step) * self.dt
        if seconds > _LONG_SOLVE * longest_step(authority, self.cell, HEADINGS):
            gentler = min(turn_rate, fast / (_TIGHTEST_TURN * self.cell))
            authority = authority._replace(turn_rate=gentler)
        every = math.ceil(self.stride * self.dt / longest_step(authority, self.cell, HEADINGS))
        snapshots = -(-(last_step - first_step) // self.stride)
        before = np.arange(snapshots * every + 1) * (self.stride / every)
        allowed = before * self.pace
        # Ahead of where the earliest departure can be, and in the target, the value is the obstacle
        # function itself. A target too small for the grid is widened here, but not in the check.
        ahead = self.to_go[self.start_node] - (last_step - first_step - before) * self.pace - BAND
        solved_from = np.maximum(ahead, max(BAND - self.geodesic.field[3][2] / self.cell, 0))
        pinned = np.searchsorted(self.to_go, solved_from)
        first = np.searchsorted(self.to_go, solved_from - BAND - 0.2)
        end = np.maximum(np.searchsorted(self.to_go, allowed + BAND), first)
        sizes = end - first
        if sizes[::every].sum() * HEADINGS + sizes.sum() > limits.GRID_CELLS:
            raise TooLarge
        lower_at = np.cumsum(sizes) - sizes - first
        lower = np.zeros(sizes.sum() + WIDTH, np.float32)
        obstacle_function(
            self._nodes,
            (last_step - np.rint(before).astype(np.int64), allowed, first, end, lower_at),
            (
                np.array([zone[2:] for zone in zones], np.int64).reshape(-1, 2),
                np.array([self._depth(zone) for zone in zones], np.float32).ravel(),
            ),
            tuple(movers),
            (*map(float, self.geodesic.start), float(self.cell)),
            lower,
        )
        values, at = march(
            self.links,
            np.full(len(self.links), BAND),
            Schedule(first, pinned, end, lower_at, lower),
            authority,
            self.cell,
            HEADINGS,
            self.stride * self.dt / every,
            every,
            backend,
        )
        return Table(values, at, first[::every].copy(), end[::every].copy(), last_step, self.stride)

    def at_start(self, table: Table, heading: float, steps: np.ndarray) -> np.ndarray:
        """The start state's value, in cells, for departures at these steps."""
        node, place = self.start_node, heading * HEADINGS / math.tau
        held = (table.first <= node) & (node < table.end)
        rows, below = table.values[table.at[held] + node], math.floor(place)
        values = np.full(len(held), BAND)
        share = place - below
        values[held] = (1 - share) * rows[:, below % HEADINGS] + share * rows[
            :, (below + 1) % HEADINGS
        ]
        return np.interp((table.last_step - steps) / table.stride, np.arange(len(held)), values)
