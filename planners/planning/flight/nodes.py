"""Kernels that put the map and the traffic on the nodes of a corridor. Distances are in cells."""

import math
from typing import NamedTuple

import numpy as np

from planners.checking.conflicts import Movers
from spp_env.compiled.arrays import Floats, Ints
from spp_env.compiled.jit import helper, kernel, plain_int, routine
from spp_env.compiled.simd import WIDTH, load, root, store
from spp_env.navigation.field import NOWHERE, Field, best_anchor, onward, place_of, through
from spp_env.navigation.walls import keeps_clear

BAND = 3.0  # values are clamped to this many cells either side of zero: the stencil's reach
OUTSIDE, UNSEEN = -2, -1  # in an index of nodes: not part of the corridor, and no node there yet
f32 = np.float32


class Lattice(NamedTuple):
    """Where nodes may be: place [i, j] is at (x + i * cell, y + j * cell), in metres."""

    nodes: Ints  # [i, j] the node's number, or negative
    x: float
    y: float
    cell: float


class Nodes(NamedTuple):
    places: Ints  # (n, 2)
    points: Floats  # (n, 2) metres: the point that the node stands for
    to_go: Floats  # (n,) metres
    anchors: Ints  # (n,)
    off: Floats  # (n,) metres from the node's place to that point


@helper
def _add(lattice: Lattice, nodes: Nodes, n: int, i: int, j: int) -> None:
    lattice.nodes[i, j], nodes.places[n, 0], nodes.places[n, 1] = n, i, j


@routine
def _spread(
    field: Field, lattice: Lattice, nodes: Nodes, count: int, x: float, y: float, anchor: int
) -> int:
    """Add the nodes round a free point that it can see. Returns the new count."""
    a, b = (x - lattice.x) / lattice.cell, (y - lattice.y) / lattice.cell
    if not (2 <= a < lattice.nodes.shape[0] - 2 and 2 <= b < lattice.nodes.shape[1] - 2):
        return count
    here = through(field, anchor, x, y)
    for i in range(math.ceil(a - 1.001), math.floor(a + 1.001) + 1):
        for j in range(math.ceil(b - 1.001), math.floor(b + 1.001) + 1):
            to_x, to_y = lattice.x + i * lattice.cell, lattice.y + j * lattice.cell
            if lattice.nodes[i, j] == UNSEEN and keeps_clear(
                field.walls, x, y, to_x, to_y, field.margin
            ):
                own = best_anchor(field, to_x, to_y, anchor, here, 1.5 * lattice.cell)
                if own != NOWHERE:
                    _add(lattice, nodes, count, i, j)
                    nodes.points[count, 0], nodes.points[count, 1], nodes.off[count] = to_x, to_y, 0
                    nodes.anchors[count], nodes.to_go[count] = own, through(field, own, to_x, to_y)
                    count += 1
    return count


@kernel
def place_nodes(field: Field, lattice: Lattice, path: Floats, anchors: Ints, nodes: Nodes) -> int:
    """Fill `nodes` outward from (S, 2) points close together along the path. Returns how many.

    A street may be narrower than a cell. So a place in a wall within the stencil's reach of the
    path stands for the nearest point of the path: the table then sees a lane that it can resolve,
    yet one in which nothing can be passed that could not be passed in the street. `anchors` is (S,)
    scratch that begins with the start's anchor.
    """
    count, anchor, cell = 0, anchors[0], lattice.cell
    for s in range(len(path)):
        x, y = path[s, 0], path[s, 1]
        anchor = onward(field, anchor, x, y)
        found = best_anchor(field, x, y, anchor, through(field, anchor, x, y), cell)
        anchors[s] = anchor = anchor if found == NOWHERE else found
        count = _spread(field, lattice, nodes, count, x, y, anchor)
    for c in range(len(field.to_go)):  # side streets may hold too few nodes to be reached otherwise
        x, y = place_of(field, c)
        count = _spread(field, lattice, nodes, count, x, y, c)
    n = 0
    while n < count:
        x, y = nodes.points[n, 0], nodes.points[n, 1]
        count = _spread(field, lattice, nodes, count, x, y, nodes.anchors[n])
        n += 1
    for s in range(len(path)):
        x, y = path[s, 0], path[s, 1]
        a, b = (x - lattice.x) / cell, (y - lattice.y) / cell
        for i in range(math.ceil(a - BAND), math.floor(a + BAND) + 1):
            for j in range(math.ceil(b - BAND), math.floor(b + BAND) + 1):
                off, n = (
                    cell * math.sqrt((i - a) ** 2 + (j - b) ** 2),
                    plain_int(lattice.nodes[i, j]),
                )
                if n == UNSEEN and off <= BAND * cell:
                    _add(lattice, nodes, count, i, j)
                    n, nodes.off[count], count = count, math.inf, count + 1
                if n >= 0 and off < nodes.off[n]:
                    nodes.points[n, 0], nodes.points[n, 1], nodes.off[n] = x, y, off
                    nodes.anchors[n], nodes.to_go[n] = anchors[s], through(field, anchors[s], x, y)
    return count


class Positions(NamedTuple):
    """A corridor's nodes, in cells from the start, as float32 and padded to a whole vector."""

    xs: Floats
    ys: Floats
    to_go: Floats
    start_x: float  # metres
    start_y: float
    cell: float


class Times(NamedTuple):
    """A row for each time. It visits the nodes [first, end), and node n is at lower[at + n]."""

    step: Ints
    allowed: Floats  # the cells that can be flown in the time that is left
    first: Ints
    end: Ints
    at: Ints


class ZoneDepths(NamedTuple):
    steps: Ints  # (Z, 2) the first and last step in force
    depth: Floats  # (Z * nodes,) how far inside each zone each node is


@kernel
def obstacle_function(
    positions: Positions, times: Times, zones: ZoneDepths, movers: Movers, lower: Floats
) -> None:
    """What the value is at least, at each visited node and time.

    That is the greatest of: the distance to go less the distance that time allows, the depth inside
    an active no-fly zone or another flight's reserved disc, and -BAND.
    """
    xs, ys, cell = positions.xs, positions.ys, positions.cell
    for r in range(len(times.step)):
        first, end, at, step = times.first[r], times.end[r], times.at[r], times.step[r]
        for n in range(first, end, WIDTH):  # what runs past `end` is overwritten by the next row
            store(lower, at + n, max(load(positions.to_go, n) - f32(times.allowed[r]), f32(-BAND)))
        for z in range(len(zones.steps)):
            if zones.steps[z, 0] <= step <= zones.steps[z, 1]:
                for n in range(first, end, WIDTH):
                    depth = load(zones.depth, z * len(xs) + n)
                    store(lower, at + n, max(load(lower, at + n), depth))
        x_low = y_low = math.inf
        x_high = y_high = -math.inf
        for n in range(first, end if len(movers.radii) else first):
            x_low, x_high = min(x_low, xs[n]), max(x_high, xs[n])
            y_low, y_high = min(y_low, ys[n]), max(y_high, ys[n])
        for m in range(len(movers.radii)):
            sample = movers.offsets[m, 0] + step - movers.departures[m]
            if movers.offsets[m, 0] <= sample < movers.offsets[m, 1]:
                x = (movers.states[sample, 0] - positions.start_x) / cell
                y = (movers.states[sample, 1] - positions.start_y) / cell
                radius = movers.radii[m] / cell
                if max(max(x_low - x, x - x_high), max(y_low - y, y - y_high)) < radius + BAND:
                    for n in range(first, end, WIDTH):
                        dx, dy = load(xs, n) - f32(x), load(ys, n) - f32(y)
                        depth = f32(radius) - root(dx * dx + dy * dy)
                        store(lower, at + n, max(load(lower, at + n), depth))
