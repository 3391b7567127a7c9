"""Distances between points and segments, for kernels."""

import math

from spp_env.compiled.jit import helper


@helper
def offset_to_segment(ax: float, ay: float, bx: float, by: float) -> tuple[float, float]:
    """The point of the segment a-b nearest to the origin."""
    dx, dy = bx - ax, by - ay
    along = min(max(-(ax * dx + ay * dy) / (dx * dx + dy * dy + 1e-300), 0.0), 1.0)
    return ax + along * dx, ay + along * dy


@helper
def distance_to_segment(ax: float, ay: float, bx: float, by: float) -> float:
    """The distance from the origin to the segment a-b."""
    x, y = offset_to_segment(ax, ay, bx, by)
    return math.sqrt(x * x + y * y)


@helper
def crosses(px: float, py: float, ax: float, ay: float, bx: float, by: float) -> bool:
    """Whether the segments origin-p and a-b pass through each other."""
    dx, dy = bx - ax, by - ay
    sides = (px * ay - py * ax) * (px * by - py * bx)
    return sides <= 0 and (dx * ay - dy * ax) * (dx * (ay - py) - dy * (ax - px)) < 0


@helper
def segment_gap(px: float, py: float, ax: float, ay: float, bx: float, by: float) -> float:
    """The distance between the segments origin-p and a-b."""
    if crosses(px, py, ax, ay, bx, by):
        return 0.0
    return min(
        min(distance_to_segment(ax, ay, bx, by), distance_to_segment(-ax, -ay, px - ax, py - ay)),
        min(
            distance_to_segment(ax - px, ay - py, bx - px, by - py),
            distance_to_segment(-bx, -by, px - bx, py - by),
        ),
    )
