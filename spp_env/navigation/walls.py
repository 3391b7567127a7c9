"""The edges of a map in a uniform grid, and the exact tests against them."""

import math
from typing import NamedTuple

import numpy as np

from spp_env.compiled.arrays import Floats, Ints
from spp_env.compiled.jit import helper, kernel, plain_int, routine
from spp_env.compiled.simd import WIDTH, load, lowest_bit, positive_bits
from spp_env.navigation.segments import offset_to_segment, segment_gap

Bounds = tuple[float, float, float, float]

_CELLS_AN_EDGE = 2  # a city fills only part of its bounds, and a street should hold few edges
_MOST_CELLS = 1_000_000
_MOST_ENTRIES = 8_000_000  # of edges in cells: long edges and large discs make the cells larger
_OVERLAP = 1e-3  # metres by which cells overlap, so that rounding cannot hide an edge
_ROUNDING = 1e-6  # of a coordinate: well over what a few operations in float32 can lose
f32 = np.float32


class Grid(NamedTuple):
    """Square cells, numbered row by row. Those on the border reach outward without end."""

    x_min: float
    y_min: float
    size: float
    columns: int
    rows: int

    def places(self, points: Floats) -> Ints:
        """(n, 2) the column and row of each of (n, 2) points."""
        places = (points - (self.x_min, self.y_min)) / self.size
        return np.clip(places, 0, (self.columns - 1, self.rows - 1)).astype(np.int64)


class Walls(NamedTuple):
    edges: Floats  # (E, 5): ax, ay, bx, by, radius. A disc is an edge of no length
    first: Ints  # (cells + 1,) where each cell's edges start in `items`
    items: Ints
    # (5, items + WIDTH) float32, flat: each item's edge again, from the grid's corner, for ruling
    # out sixteen at once. The radius is enlarged to cover the rounding.
    rough: Floats
    grid: Grid


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: each element's run, and its place in the run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def starts_of(cells: Ints, grid: Grid) -> Ints:
    """(cells + 1,) where each cell's items start, once items in these cells are sorted by cell."""
    return np.append(0, np.cumsum(np.bincount(cells, minlength=grid.columns * grid.rows)))


def index_walls(edges: Floats, bounds: Bounds) -> Walls:
    """Put (E, 5) edges in a grid over the bounds."""
    x_min, y_min, x_max, y_max = map(float, bounds)
    width, height = x_max - x_min, y_max - y_min
    cells = min(max(_CELLS_AN_EDGE * len(edges), 16), _MOST_CELLS)
    size = max(math.sqrt(width * height / cells), max(width, height) / cells)
    start, along = edges[:, :2], edges[:, 2:4] - edges[:, :2]
    extent = np.abs(along).max(axis=1, initial=0)
    while ((extent / size + 1) * (2 * edges[:, 4] / size + 1) ** 2).sum() > _MOST_ENTRIES:
        size *= 2
    grid = Grid(x_min, y_min, size, math.ceil(width / size), math.ceil(height / size))
    # Cut each edge into pieces no longer than a cell, and enter it wherever their boxes reach.
    pieces = (extent / size).astype(np.int64) + 1
    edge, piece = runs(pieces)
    half = along[edge] / (2 * pieces[edge, None])
    middle = start[edge] + (2 * piece[:, None] + 1) * half
    reach = np.abs(half) + edges[edge, 4:] + _OVERLAP
    low = grid.places(middle - reach)
    shape = grid.places(middle + reach) - low + 1
    box, within = runs(shape[:, 0] * shape[:, 1])
    up, across = np.divmod(within, shape[box, 0])
    cell = (low[box, 1] + up) * grid.columns + low[box, 0] + across
    keys = np.sort(cell * len(edges) + edge[box])
    cell, items = np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(len(edges), 1))
    rough = edges - (x_min, y_min, x_min, y_min, 0.0)
    rough[:, 4] += _ROUNDING * np.abs(rough).sum(axis=1)
    rough = np.pad(rough.astype(np.float32)[items].T, ((0, 0), (0, WIDTH))).ravel()
    return Walls(np.ascontiguousarray(edges), starts_of(cell, grid), items, rough, grid)


@helper
def column_of(grid: Grid, x: float) -> int:
    return int(min(max((x - grid.x_min) * (1 / grid.size), 0.0), grid.columns - 1.0))


@helper
def row_of(grid: Grid, y: float) -> int:
    return int(min(max((y - grid.y_min) * (1 / grid.size), 0.0), grid.rows - 1.0))


@helper
def cells_of(grid: Grid, row: int, x_low: float, x_high: float) -> tuple[int, int]:
    """The cells [first, end) of a row that cover these x."""
    base = row * grid.columns
    return base + column_of(grid, x_low), base + column_of(grid, x_high) + 1


@kernel
def nearest(walls: Walls, x: float, y: float, reach: float) -> tuple[float, float, float]:
    """The distance to the nearest wall, capped at `reach`, and the unit vector away from it."""
    edges, grid = walls.edges, walls.grid
    best, away_x, away_y = reach, 0.0, 0.0
    for row in range(row_of(grid, y - reach), row_of(grid, y + reach) + 1):
        first, end = cells_of(grid, row, x - best, x + best)
        for item in range(walls.first[first], walls.first[end]):
            e = walls.items[item]
            dx, dy = offset_to_segment(
                edges[e, 0] - x, edges[e, 1] - y, edges[e, 2] - x, edges[e, 3] - y
            )
            if dx * dx + dy * dy < max(best + edges[e, 4], 0.0) ** 2:
                length = math.sqrt(dx * dx + dy * dy) + 1e-300
                best, away_x, away_y = length - edges[e, 4], -dx / length, -dy / length
    return best, away_x, away_y


class _Strip(NamedTuple):
    """A segment from (x, y), which is measured from the grid's corner, and a margin round it."""

    x: np.float32
    y: np.float32
    cos: np.float32
    sin: np.float32
    length: np.float32
    margin: np.float32


@helper
def _may_touch(walls: Walls, strip: _Strip, item: int) -> int:
    """A bit for each of sixteen items from this one: whether its edge may reach into the strip."""
    rough, part, (x, y, cos, sin, length, margin) = walls.rough, len(walls.items) + WIDTH, strip
    ax, ay = load(rough, item) - x, load(rough, part + item) - y
    bx, by = load(rough, 2 * part + item) - x, load(rough, 3 * part + item) - y
    a, b = ay * cos - ax * sin, by * cos - bx * sin
    aside = max(min(a, b), f32(0) - max(a, b))
    a, b = ax * cos + ay * sin, bx * cos + by * sin
    beyond = max(min(a, b) - length, f32(0) - max(a, b))
    return positive_bits(load(rough, 4 * part + item) + margin - max(aside, beyond))


@routine
def keeps_clear(walls: Walls, px: float, py: float, qx: float, qy: float, margin: float) -> bool:
    """Whether the segment p-q stays more than `margin` from every wall. It looks near p first."""
    edges, grid = walls.edges, walls.grid
    dx, dy, x, y = qx - px, qy - py, px - grid.x_min, py - grid.y_min
    length = math.sqrt(dx * dx + dy * dy)
    cos, sin = (dx / length, dy / length) if length > 0 else (1.0, 0.0)
    wider = margin + _ROUNDING * (abs(x) + abs(y) + length + margin)
    strip = _Strip(f32(x), f32(y), f32(cos), f32(sin), f32(length), f32(wider))
    up, ahead = 1 if dy >= 0 else -1, margin if dy >= 0 else -margin
    first_row, last_row = row_of(grid, py - ahead), row_of(grid, qy + ahead)
    per_rise = 1 / dy
    for row in range(first_row, last_row + up, up):
        enter, leave = px, qx  # the part of the segment that is within the margin of this row
        middle = (row + 0.5) * grid.size - y
        if row != first_row and abs(dy) > _OVERLAP:
            enter = px + dx * min(max((middle - up * 0.5 * grid.size - ahead) * per_rise, 0.0), 1.0)
        if row != last_row and abs(dy) > _OVERLAP:
            leave = px + dx * min(max((middle + up * 0.5 * grid.size + ahead) * per_rise, 0.0), 1.0)
        left, right = cells_of(grid, row, min(enter, leave) - margin, max(enter, leave) + margin)
        item, end = walls.first[left], walls.first[right]
        while item < end:
            bits = _may_touch(walls, strip, item) & ((1 << min(end - item, WIDTH)) - 1)
            while bits:
                e, bits = walls.items[item + plain_int(lowest_bit(bits))], bits & (bits - 1)
                ax, ay = edges[e, 0] - px, edges[e, 1] - py
                gap = segment_gap(dx, dy, ax, ay, edges[e, 2] - px, edges[e, 3] - py)
                if gap <= margin + edges[e, 4]:
                    return False
            item += WIDTH
    return True


@kernel
def step_clear(walls: Walls, x: float, y: float, clearance: float) -> tuple[float, float, bool]:
    """A point nearby with this clearance, reached by backing away from walls; and if it has."""
    for _ in range(8):  # each step leaves one wall, and a nook has two or three
        gap, away_x, away_y = nearest(walls, x, y, clearance)
        if gap >= clearance:
            return x, y, True
        to_x, to_y = x + away_x * (1.02 * clearance - gap), y + away_y * (1.02 * clearance - gap)
        if not keeps_clear(walls, x, y, to_x, to_y, 0.0):
            break
        x, y = to_x, to_y
    return x, y, False
