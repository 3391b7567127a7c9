"""Kernels on segments indexed by a uniform grid.

`walls` is (edges, cell_start, cell_items, frame): rows of (ax, ay, bx, by, radius), the edges in
each cell, and (x_min, y_min, cell, columns, rows).
"""

import math
from typing import Any

from spp_env.compiled.jit import helper
from spp_env.core.segments import offset_to_segment, segment_gap


@helper
def _cell(value: float, origin: float, size: float, count: float) -> int:
    return int(min(max((value - origin) / size, 0.0), count - 1))


@helper
def sees(walls: Any, px: float, py: float, qx: float, qy: float) -> bool:
    """Whether the segment p-q crosses no edge. A vertex on it counts as being to its right."""
    edges, cell_start, cell_items, frame = walls
    x_min, y_min, size, columns, rows = frame[0], frame[1], frame[2], frame[3], frame[4]
    dx, dy = qx - px, qy - py
    row, last_row = _cell(py, y_min, size, rows), _cell(qy, y_min, size, rows)
    up, enter = 1 if last_row >= row else -1, px
    while True:  # the cells that the segment covers in one row are adjacent in `cell_items`
        leave = qx if row == last_row else px + dx * (y_min + (row + (up > 0)) * size - py) / dy
        left = row * int(columns) + _cell(min(enter, leave), x_min, size, columns)
        right = row * int(columns) + _cell(max(enter, leave), x_min, size, columns)
        for item in range(cell_start[left], cell_start[right + 1]):
            e = cell_items[item]
            ax, ay, bx, by = edges[e, 0] - px, edges[e, 1] - py, edges[e, 2] - px, edges[e, 3] - py
            if (dx * ay - dy * ax > 0) != (dx * by - dy * bx > 0):
                at_p = ax * by - ay * bx
                if at_p * (at_p - dx * (by - ay) + dy * (bx - ax)) < 0:
                    return False
        if row == last_row:
            return True
        row, enter = row + up, leave


@helper
def _row_items(walls: Any, row: int, x_low: float, x_high: float) -> tuple[int, int]:
    cell_start, frame = walls[1], walls[3]
    left = row * int(frame[3]) + _cell(x_low, frame[0], frame[2], frame[3])
    right = row * int(frame[3]) + _cell(x_high, frame[0], frame[2], frame[3])
    return cell_start[left], cell_start[right + 1]


@helper
def _rows(walls: Any, y_low: float, y_high: float) -> tuple[int, int]:
    frame = walls[3]
    first = _cell(y_low, frame[1], frame[2], frame[4])
    return first, _cell(y_high, frame[1], frame[2], frame[4]) + 1


@helper
def nearest(walls: Any, x: float, y: float, reach: float) -> tuple[float, float, float]:
    """The distance to the nearest edge, capped at `reach`, and the vector to that point."""
    edges, cell_items = walls[0], walls[2]
    best, to_x, to_y = reach * reach, 0.0, 0.0
    first_row, end_row = _rows(walls, y - reach, y + reach)
    for row in range(first_row, end_row):
        first, end = _row_items(walls, row, x - reach, x + reach)
        for item in range(first, end):
            e = cell_items[item]
            dx, dy = offset_to_segment(
                edges[e, 0] - x, edges[e, 1] - y, edges[e, 2] - x, edges[e, 3] - y
            )
            if dx * dx + dy * dy < best:
                best, to_x, to_y = dx * dx + dy * dy, dx, dy
    return math.sqrt(best), to_x, to_y


@helper
def keeps_clear(walls: Any, px: float, py: float, qx: float, qy: float, margin: float) -> bool:
    """Whether the segment p-q stays more than `margin` beyond the radius of every edge."""
    edges, cell_items = walls[0], walls[2]
    first_row, end_row = _rows(walls, min(py, qy) - margin, max(py, qy) + margin)
    for row in range(first_row, end_row):
        first, end = _row_items(walls, row, min(px, qx) - margin, max(px, qx) + margin)
        for item in range(first, end):
            e = cell_items[item]
            ax, ay, bx, by = edges[e, 0] - px, edges[e, 1] - py, edges[e, 2] - px, edges[e, 3] - py
            if segment_gap(qx - px, qy - py, ax, ay, bx, by) <= margin + edges[e, 4]:
                return False
    return True
