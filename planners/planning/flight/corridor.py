"""The reach-avoid problem of one flight, solved only where it matters.

At any time the states that matter are those the start can have reached and from which the target
can still be reached: a thin corridor that slides along the route. Nodes are sorted by their
distance to go, so the corridor at each time is one run of consecutive nodes. Only that run is
solved and stored.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from planners.checking.conflicts import NO_MOVERS, Movers
from planners.planning.flight.nodes import (
    BAND,
    OUTSIDE,
    UNSEEN,
    Lattice,
    Nodes,
    Positions,
    Times,
    ZoneDepths,
    obstacle_function,
    place_nodes,
)
from planners.solver.interface import Backend
from planners.solver.march import Schedule, link_nodes, longest_step, march
from spp_env.compiled.arrays import Floats, Ints
from spp_env.compiled.simd import WIDTH
from spp_env.feedback import limits
from spp_env.navigation.geodesic import Geodesic, stations
from spp_env.scenario.model import Authority

HEADINGS = 16
_CELLS_A_SNAPSHOT = 0.7  # flown at most, so that a trajectory does not skip a cell
_FLOATS_A_NODE = 160  # the three Runge-Kutta buffers, the links, and the rest
_STATIONS = 0.2  # cells between the points of the path that nodes in walls stand for
# Between two grid headings the table's vehicle must tack, which costs this factor. It is given back
# as speed; the distance field, an exact lower bound, stops that from becoming optimism.
_TACKING = 1.005 / math.cos(math.pi / HEADINGS)
# In a solve of over this many time steps, the table's turning radius is at least this many cells. A
# tighter turn is barely resolved, but shortens the step. Trajectories still turn as they may.
# It halves the work on a regional map.
_LONG_SOLVE, _TIGHTEST_TURN = 1500, 0.4


class TooLarge(Exception):
    """The table would be past `limits.GRID_CELLS`."""


class Zone(NamedTuple):
    """A temporary obstacle: all within `radius` of `core`, between two samples of the clock."""

    core: BaseGeometry
    radius: float
    first_step: int
    last_step: int


class ValueTable(NamedTuple):
    """V in cells. Snapshot s is at step `last_step - s * stride` and holds nodes [first, end)."""

    values: Floats  # (rows, HEADINGS); node n of snapshot s is row at[s] + n
    at: Ints
    first: Ints
    end: Ints
    last_step: int
    stride: int


class Corridor:
    """The nodes within `width` metres of a flight's path, (K, 2) points. Its start is a node."""

    def __init__(
        self,
        geodesic: Geodesic,
        path: np.ndarray,
        authority: Authority,
        dt: float,
        cell: float,
        width: float,
    ) -> None:
        self.geodesic, self.authority, self.dt, self.cell = geodesic, authority, dt, cell
        # A trajectory picks a control at each snapshot: within a cell, and within a radian.
        seconds = min(_CELLS_A_SNAPSHOT * cell / authority.max_speed, 1 / authority.turn_rate)
        self.stride = max(round(seconds / dt), 1)
        self.pace = authority.max_speed * dt / cell  # cells a step

        start, reach = np.array(geodesic.start), math.ceil(width / cell)
        low = np.floor((path.min(axis=0) - start) / cell).astype(np.int64) - reach - 4
        shape = np.ceil((path.max(axis=0) - start) / cell).astype(np.int64) - low + reach + 5
        length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum() / cell
        most = min((length + 2 * reach) * 2 * reach, shape.prod(dtype=float))
        if shape.prod(dtype=float) + _FLOATS_A_NODE * most > limits.GRID_CELLS:
            raise TooLarge
        offsets = np.arange(-reach, reach + 1)
        disc = np.hypot(offsets[:, None], offsets) <= reach + 0.4
        index = np.full(shape, OUTSIDE, np.int32)
        centres = np.rint((stations(path, reach * cell / 4) - start) / cell) - low - reach
        for i, j in centres.astype(np.int64).tolist():
            index[i : i + len(disc), j : j + len(disc)][disc] = UNSEEN
        x, y = (low * cell + start).tolist()
        self.lattice = Lattice(index, x, y, float(cell))
        room, along = np.count_nonzero(index == UNSEEN), stations(path, _STATIONS * cell)
        places, anchors = np.empty((room, 2), np.int64), np.empty(room, np.int64)
        nodes = Nodes(places, np.empty((room, 2)), np.empty(room), anchors, np.empty(room))
        scratch = np.full(len(along), geodesic.anchor)
        count = place_nodes(geodesic.field, self.lattice, along, scratch, nodes)
        order = np.argsort(nodes.to_go[:count], kind="stable")

        self.points, self.to_go = nodes.points[order], nodes.to_go[order] / cell
        self.anchors, (columns, rows) = anchors[order], places[order].T
        index[columns, rows] = np.arange(count)
        self.start_node = int(index[tuple(-low)])
        self.links = link_nodes(index, columns, rows, self.to_go)
        xs, ys, to_go = (
            np.pad(values.astype(np.float32), (0, WIDTH))
            for values in (*((self.points - start) / cell).T, self.to_go)
        )
        self._positions = Positions(xs, ys, to_go, *geodesic.start, float(cell))

    def _depth(self, zone: Zone) -> np.ndarray:
        points = shapely.points(self.points)
        edge = zone.core.boundary if zone.core.area else zone.core
        inside = shapely.contains_xy(zone.core, *self.points.T)
        depth = zone.radius + np.where(inside, 1, -1) * shapely.distance(points, edge)
        return np.pad(np.minimum(depth / self.cell, BAND).astype(np.float32), (0, WIDTH))

    def _obstacles(self, times: Times, movers: Movers, zones: Sequence[Zone]) -> Floats:
        """The obstacle function at these times, padded to a whole vector."""
        lower = np.zeros((times.end - times.first).sum() + WIDTH, np.float32)
        depths = ZoneDepths(
            np.array([zone[2:] for zone in zones], np.int64).reshape(-1, 2),
            np.array([self._depth(zone) for zone in zones], np.float32).ravel(),
        )
        obstacle_function(self._positions, times, depths, movers, lower)
        return lower

    def solve(
        self,
        backend: Backend,
        first_step: int,
        last_step: int,
        movers: Movers = NO_MOVERS,
        zones: Sequence[Zone] = (),
        head_start: float | None = None,
    ) -> ValueTable:
        """The value of reaching the target by `last_step`, for departures from `first_step` on.

        A table that others will query has a `head_start`: the cells ahead of the earliest departure
        that are solved too. Its values also end as the distance to the target, and not as a step.
        """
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
        ahead -= head_start or 0.0
        solved_from = np.maximum(ahead, max(BAND - self.geodesic.field.goal.radius / self.cell, 0))
        pinned = np.searchsorted(self.to_go, solved_from)
        first = np.searchsorted(self.to_go, solved_from - BAND - 0.2)
        end = np.maximum(np.searchsorted(self.to_go, allowed + BAND), first)
        sizes = end - first
        if sizes[::every].sum() * HEADINGS + sizes.sum() > limits.GRID_CELLS:
            raise TooLarge
        lower_at = np.cumsum(sizes) - sizes - first
        times = Times(last_step - np.rint(before).astype(np.int64), allowed, first, end, lower_at)
        lower = self._obstacles(times, movers, zones)
        values, at = march(
            self.links,
            np.full(len(self.links), BAND) if head_start is None else self.to_go.clip(-BAND, BAND),
            Schedule(first, pinned, end, lower_at, lower),
            authority,
            self.cell,
            HEADINGS,
            self.stride * self.dt / every,
            every,
            backend,
        )
        return ValueTable(
            values, at, first[::every].copy(), end[::every].copy(), last_step, self.stride
        )

    def overlay(
        self, table: ValueTable, last_step: int, movers: Movers, zones: Sequence[Zone]
    ) -> ValueTable:
        """A traffic-free table, moved to end at `last_step` and raised to the obstacle function.

        That is a lower bound on what `solve` gives. It knows where traffic is, and not where it
        leads to a dead end.
        """
        before = np.arange(len(table.at)) * table.stride
        times = Times(last_step - before, before * self.pace, table.first, table.end, table.at)
        lower = self._obstacles(times, movers, zones)[:-WIDTH, None]
        return table._replace(values=np.maximum(table.values, lower), last_step=last_step)

    def at_start(self, table: ValueTable, heading: float, steps: np.ndarray) -> np.ndarray:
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
