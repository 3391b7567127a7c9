"""Kernels that put the map and the traffic on the nodes of a lens. Distances are in cells."""

import math
from typing import Any

import numpy as np

from planners.geodesic.corners import NOWHERE, best_anchor, through
from planners.geodesic.walls import nearest
from spp_env.compiled.jit import kernel, plain_int
from spp_env.compiled.lanes import WIDTH, load, root, store

BAND = 3.0  # values are clamped to this many cells either side of zero: the stencil's reach
f32 = np.float32


@kernel
def survey(field: Any, points: Any, free: Any, cell: float, out: Any) -> None:
    """Fill `out` = (to_go, clearance, anchors) for nodes at these points.

    A node just inside a wall borrows the anchor of the nearest free point, so that stencils beside
    walls and in gaps narrower than a cell have something smooth to read.
    """
    to_go, clearance, anchors = out
    hint = plain_int(NOWHERE)
    for n in range(len(points)):
        x, y = points[n, 0], points[n, 1]
        gap, dx, dy = nearest(field[0], x, y, BAND * cell)
        clearance[n], anchors[n], to_go[n] = (
            gap / cell if free[n] else -gap / cell,
            NOWHERE,
            math.inf,
        )
        if free[n] or 0 < gap < 1.5 * cell:
            past = 0.0 if free[n] else 1 + 1e-3 / gap
            hint = best_anchor(field, x + dx * past, y + dy * past, hint, -math.inf)
            if hint != NOWHERE:
                anchors[n], to_go[n] = hint, through(field, hint, x, y) / cell


@kernel
def obstacle_function(
    nodes: Any, rows: Any, zones: Any, traffic: Any, frame: Any, lower: Any
) -> None:
    """What the value is at least, at each visited node and time.

    That is the greatest of: the distance to go less the distance that time allows, the depth inside
    a wall, an active no-fly zone or another flight's reserved disc, and -BAND.
    """
    xs, ys, to_go, in_wall = nodes
    steps, allowed, firsts, ends, lower_at = rows
    zone_steps, zone_depth = zones
    states, offsets, departures, radii = traffic
    x_start, y_start, cell = frame
    for r in range(len(steps)):
        first, end, at = firsts[r], ends[r], lower_at[r]
        for n in range(first, end, WIDTH):  # what runs past `end` is overwritten by the next row
            late = load(to_go, n) - f32(allowed[r])
            store(lower, at + n, max(max(late, load(in_wall, n)), f32(-BAND)))
        for z in range(len(zone_steps)):
            if zone_steps[z, 0] <= steps[r] <= zone_steps[z, 1]:
                for n in range(first, end, WIDTH):
                    store(
                        lower, at + n, max(load(lower, at + n), load(zone_depth, z * len(xs) + n))
                    )
        x_low = y_low = math.inf
        x_high = y_high = -math.inf
        for n in range(first, end if len(departures) else first):
            x_low, x_high = min(x_low, xs[n]), max(x_high, xs[n])
            y_low, y_high = min(y_low, ys[n]), max(y_high, ys[n])
        for m in range(len(departures)):
            sample = offsets[m, 0] + steps[r] - departures[m]
            if offsets[m, 0] <= sample < offsets[m, 1]:
                x, y = (states[sample, 0] - x_start) / cell, (states[sample, 1] - y_start) / cell
                radius = radii[m] / cell
                if max(max(x_low - x, x - x_high), max(y_low - y, y - y_high)) < radius + BAND:
                    for n in range(first, end, WIDTH):
                        dx, dy = load(xs, n) - f32(x), load(ys, n) - f32(y)
                        depth = f32(radius) - root(dx * dx + dy * dy)
                        store(lower, at + n, max(load(lower, at + n), depth))
