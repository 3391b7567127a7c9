"""Kernels for one drone against the obstacles and bounds: hits, and the nearest point."""

import math
from typing import NamedTuple, Protocol

from spp_env.compiled.arrays import Floats, Ints
from spp_env.compiled.jit import helper
from spp_env.core.batch import Obstacles
from spp_env.core.dynamics import bulge, position_at
from spp_env.core.records import AreaRow, DroneRow, FlawRow, ObstacleRow
from spp_env.navigation.segments import offset_to_segment, segment_gap

AX, AY, BX, BY = range(4)  # the columns of an edge from a to b
TOLERANCE = 1e-6  # metres: how closely chords follow an arc when a verdict is in doubt


class Box(Protocol):
    @property
    def x_min(self) -> float: ...
    @property
    def y_min(self) -> float: ...
    @property
    def x_max(self) -> float: ...
    @property
    def y_max(self) -> float: ...


class Cells(Box, Protocol):
    """The grid that lists a map's obstacles."""

    @property
    def cell(self) -> float: ...
    @property
    def columns(self) -> int: ...
    @property
    def rows(self) -> int: ...


class Edge(NamedTuple):
    ax: float
    ay: float
    bx: float
    by: float


@helper
def edge_from(edges: Floats, e: int, x: float, y: float) -> Edge:
    """An edge, with its ends measured from a point."""
    return Edge(edges[e, AX] - x, edges[e, AY] - y, edges[e, BX] - x, edges[e, BY] - y)


@helper
def pieces_for(slack: float) -> int:
    """How many chords bring a bulge of `slack` metres under the tolerance."""
    return int(math.sqrt(slack / TOLERANCE)) + 1


@helper
def nearby(area: Cells, cell_start: Ints, x: float, y: float) -> tuple[int, int]:
    """The range of `cell_items` that lists the obstacles near a point."""
    if area.columns == 0:
        return 0, 0
    column = int(min(max((x - area.x_min) / area.cell, 0.0), area.columns - 1.0))
    row = int(min(max((y - area.y_min) / area.cell, 0.0), area.rows - 1.0))
    return cell_start[row * area.columns + column], cell_start[row * area.columns + column + 1]


@helper
def within(box: Box, x: float, y: float, reach: float) -> bool:
    return max(max(box.x_min - x, x - box.x_max), max(box.y_min - y, y - box.y_max)) <= reach


@helper
def inside_bounds(area: Box, x: float, y: float) -> float:
    """The distance to the nearest side of the map; negative outside it."""
    return min(min(x - area.x_min, area.x_max - x), min(y - area.y_min, area.y_max - y))


@helper
def encloses(obstacle: ObstacleRow, edges: Floats, x: float, y: float) -> bool:
    """Whether a polygon holds the point: an odd number of its edges lie to the east."""
    inside = False
    for e in range(obstacle.first_edge, obstacle.end_edge):
        ax, ay, bx, by = edge_from(edges, e, x, y)
        if (ay > 0) != (by > 0) and (ax * by - ay * bx > 0) == (by > ay):
            inside = not inside
    return inside


@helper
def _touches(
    drone: DroneRow,
    flaw: FlawRow | None,
    obstacle: ObstacleRow,
    edges: Floats,
    begin: float,
    end: float,
) -> bool:
    x, y = position_at(drone, flaw, begin)
    if encloses(obstacle, edges, x, y):
        return True
    to_x, to_y = position_at(drone, flaw, end)
    slack = bulge(drone, flaw, end - begin)
    for e in range(obstacle.first_edge, obstacle.end_edge):
        ax, ay, bx, by = edge_from(edges, e, x, y)
        if segment_gap(to_x - x, to_y - y, ax, ay, bx, by) > obstacle.radius + slack:
            continue
        pieces, px, py = pieces_for(slack), x, y
        for piece in range(1, pieces + 1):
            qx, qy = position_at(drone, flaw, begin + (end - begin) * piece / pieces)
            ax, ay, bx, by = edge_from(edges, e, px, py)
            if segment_gap(qx - px, qy - py, ax, ay, bx, by) <= obstacle.radius:
                return True
            px, py = qx, qy
    return False


@helper
def hits(
    drone: DroneRow,
    flaw: FlawRow | None,
    area: AreaRow,
    obstacles: Obstacles,
    time: float,
    span: float,
) -> bool:
    """Whether the `span` seconds flown from `time` touched an obstacle or left the bounds."""
    slack = bulge(drone, flaw, span)
    margin = min(
        inside_bounds(area, drone.from_x, drone.from_y), inside_bounds(area, drone.x, drone.y)
    )
    if margin < 0:
        return True
    if margin < slack:
        pieces = pieces_for(slack)
        for piece in range(1, pieces):
            x, y = position_at(drone, flaw, span * piece / pieces)
            if inside_bounds(area, x, y) < 0:
                return True
    reach = abs(drone.x - drone.from_x) + abs(drone.y - drone.from_y) + slack
    first, end = nearby(area, obstacles.cell_start, drone.from_x, drone.from_y)
    for item in range(first, end):
        obstacle = obstacles.rows[obstacles.cell_items[item]]
        if within(obstacle, drone.from_x, drone.from_y, reach):
            begin, until = max(obstacle.begin - time, 0.0), min(obstacle.end - time, span)
            if begin <= until and _touches(drone, flaw, obstacle, obstacles.edges, begin, until):
                return True
    return False


@helper
def nearest_wall(
    area: AreaRow, obstacles: Obstacles, time: float, x: float, y: float
) -> tuple[float, float, float]:
    """The distance to the nearest obstacle or side of the map, and a vector toward it."""
    best, to_x, to_y = x - area.x_min, -1.0, 0.0
    if area.x_max - x < best:
        best, to_x, to_y = area.x_max - x, 1.0, 0.0
    if y - area.y_min < best:
        best, to_x, to_y = y - area.y_min, 0.0, -1.0
    if area.y_max - y < best:
        best, to_x, to_y = area.y_max - y, 0.0, 1.0
    first, end = nearby(area, obstacles.cell_start, x, y)
    for item in range(first, end):
        obstacle = obstacles.rows[obstacles.cell_items[item]]
        if obstacle.begin <= time <= obstacle.end and within(obstacle, x, y, best):
            for e in range(obstacle.first_edge, obstacle.end_edge):
                ax, ay, bx, by = edge_from(obstacles.edges, e, x, y)
                dx, dy = offset_to_segment(ax, ay, bx, by)
                gap = math.sqrt(dx * dx + dy * dy) - obstacle.radius
                if gap < best:
                    best, to_x, to_y = gap, dx, dy
    return best, to_x, to_y
