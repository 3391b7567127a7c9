"""Convex polygons for the search: complex corners, counter-clockwise, in arrays of fixed room."""

import math

from spp_env.compiled.arrays import Ints, Points
from spp_env.compiled.jit import helper, routine
from spp_env.core.dynamics import length

MOST_CORNERS = 64
ROOM = MOST_CORNERS + 4  # a cut adds one corner, and a drag two
SECTORS = 512  # of directions: so many that few hold the normal of a side


@helper
def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@helper
def outward(a: complex, b: complex) -> complex:
    """The unit normal of the side from a to b."""
    scale = 1 / (length(b - a) + 1e-300)
    return complex((b.imag - a.imag) * scale, (a.real - b.real) * scale)


@helper
def passes(corners: Points, count: int, normal: complex, offset: float) -> bool:
    """Whether a polygon reaches past `offset` in a direction."""
    found = False
    for i in range(count):
        found |= dot(corners[i], normal) > offset
    return found


@helper
def sector_of(direction: complex) -> int:
    """Its place among `SECTORS`, counter-clockwise from the x axis. They are about equal."""
    across = direction.real / (abs(direction.real) + abs(direction.imag) + 1e-300)
    quarters = 1 - across if direction.imag >= 0 else 3 + across
    return min(int(quarters * (SECTORS / 4)), SECTORS - 1)


@routine
def find_tips(normals: Points, count: int, tips: Ints) -> None:
    """For each sector, the corner that reaches furthest at its clockwise edge.

    `normals` are of the sides that end at each corner.
    """
    for i in range(count):
        sector, last = sector_of(normals[i]), sector_of(normals[i + 1 if i + 1 < count else 0])
        for _ in range((last - sector) % SECTORS):
            sector = (sector + 1) % SECTORS
            tips[sector] = i


@routine
def thin(corners: Points, count: int, tolerance: float) -> int:
    """Drop corners that stand out by under `tolerance`, or are too many. Returns the count."""
    while count >= 3:
        flattest, least = 0, math.inf
        before, here = corners[count - 2], corners[count - 1]
        for i in range(count):
            height = dot(here - before, outward(before, corners[i]))
            if height < least:
                flattest, least = i - 1 if i else count - 1, height
            before, here = here, corners[i]
        if least >= tolerance and count <= MOST_CORNERS:
            return count
        count -= 1
        for i in range(flattest, count):
            corners[i] = corners[i + 1]
    return 0


@routine
def cut(corners: Points, count: int, normal: complex, offset: float, spare: Points) -> int:
    """Keep the part with normal . point <= offset, in place. Returns the count."""
    if not passes(corners, count, normal, offset):
        return count
    kept, before = 0, corners[count - 1]
    for i in range(count):
        was, now = dot(before, normal) - offset, dot(corners[i], normal) - offset
        if (was > 0) != (now > 0) and kept < ROOM:
            spare[kept], kept = before + (corners[i] - before) * (was / (was - now)), kept + 1
        if now <= 0 and kept < ROOM:
            spare[kept], kept = corners[i], kept + 1
        before = corners[i]
    for i in range(kept):
        corners[i] = spare[i]
    return kept if 3 <= kept <= MOST_CORNERS else thin(corners, kept, 0.0)


@routine
def shrink(corners: Points, count: int, margin: float, out: Points, spare: Points) -> int:
    """Write the points at least `margin` inside a polygon to `out`. Returns their count."""
    for i in range(count):
        out[i] = corners[i]
    left, before = count, corners[count - 1]
    for i in range(count):
        normal = outward(before, corners[i])
        left = cut(out, left, normal, dot(normal, before) - margin, spare)
        before = corners[i]
    return left


@routine
def drag(corners: Points, count: int, start: complex, end: complex, out: Points) -> int:
    """Write what a polygon covers as it is shifted from `start` to `end`. Returns the count."""
    written, across = 0, (end - start) * 1j
    leading = dot(corners[0] - corners[count - 1], across) > 0
    for i in range(count):
        leads = dot(corners[i + 1 if i + 1 < count else 0] - corners[i], across) > 0
        if leads != leading and written < ROOM:
            out[written], written = corners[i] + (end if leading else start), written + 1
        if written < ROOM:
            out[written], written = corners[i] + (end if leads else start), written + 1
        leading = leads
    return written
