"""The search's kernels: cut from each heading's polygon what the drone cannot keep in the set.

All of it is in the frame of the reference after its step. Under one control a polygon moves
rigidly, so the positions from which a heading's polygon can be reached are a polygon too: that one,
less the wind, dragged back along the drone's range of speeds. Call it a catchment. A position stays
if it lies in the catchment of some heading that the drone can turn to.

Nothing here has to be exact, since `check` has the last word.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from planners.tracking.proof.polygons import (
    cut,
    dot,
    drag,
    find_tips,
    outward,
    passes,
    sector_of,
    shrink,
    thin,
)
from spp_env.compiled.arrays import Floats, Ints, Points
from spp_env.compiled.jit import helper, kernel, routine
from spp_env.core.dynamics import length

# Spacings. A turn between the extremes stands for those this near it, which may leave the drone one
# heading fewer to choose from.
_NEARBY = 0.1


class Rules(NamedTuple):
    """Lengths are metres a step, and turns are radians a step."""

    slowest: float
    fastest: float
    turn: float  # that the search lets the drone use
    reference_slowest: float
    reference_fastest: float
    spacing: float  # of the lattice of headings
    margin: float  # by which a step must end inside the set
    tolerance: float  # a polygon that is out by less than this is left alone
    rounds: int  # of cutting dents from one polygon, before the others have their turn


class Slices(NamedTuple):
    """A polygon for each heading."""

    corners: Points  # (headings, ROOM)
    counts: Ints


class Goals(NamedTuple):
    """Where a step may end before the wind, for each heading of the whole circle."""

    corners: Points  # (headings, ROOM)
    counts: Ints
    normals: Points  # of the side that ends at each corner
    tips: Ints  # (headings, SECTORS) the corner that reaches furthest as each sector begins


class Workspace(NamedTuple):
    """The first four have a row for each catchment in use."""

    headings: Ints
    chords: Points  # the drone's step, for each metre flown
    left: Floats  # its extent to the left of the chord
    right: Floats
    pending: Points  # (ROOM,) corners of the hull
    outline: Points  # (ROOM,)
    spare: Points  # (ROOM,)


class Move(NamedTuple):
    """One turn of the reference, seen from one heading."""

    spin: complex  # what it does to a position
    near: complex  # and then the shift, at the reference's least speed
    far: complex  # and at its top speed
    catchments: int
    mirrored: bool  # the polygon is its own mirror image, and must stay so


@helper
def _chord(start: float, end: float) -> complex:
    half = 0.5 * (end - start)
    return cmath.rect(math.sin(half) / half if half else 1.0, start + half)


@helper
def _tip(goals: Goals, heading: int, normal: complex, sector: int) -> complex:
    """The corner of a heading's goal that is furthest in a direction, which is in this sector."""
    j = np.uint64(heading)
    tip, last = goals.tips[j, np.uint64(sector)], goals.counts[j] - 1
    while True:
        here, tip = goals.corners[j, np.uint64(tip)], tip + 1 if tip < last else 0
        if not dot(goals.corners[j, np.uint64(tip)], normal) > dot(here, normal):
            return here


@routine
def _prepare(
    rules: Rules, goals: Goals, work: Workspace, heading: float, width: float, turn: float
) -> int:
    """List the catchments for headings within `width` of one, as the reference turns."""
    start, reach, found = heading - turn, rules.turn - width, 0
    first, last = (start - reach) / rules.spacing, (start + reach) / rules.spacing
    for k in range(math.ceil(first), math.floor(last) + 1):
        j = k % len(goals.counts)
        if goals.counts[j]:
            chord = _chord(start, k * rules.spacing)
            work.headings[found], work.chords[found] = j, chord
            if rules.rounds:
                left, right = chord * 1j, chord * -1j
                work.left[found] = dot(_tip(goals, j, left, sector_of(left)), left)
                work.right[found] = dot(_tip(goals, j, right, sector_of(right)), right)
            found += 1
    return found


@routine
def _furthest(rules: Rules, goals: Goals, work: Workspace, move: Move, normal: complex) -> complex:
    """The point of all catchments that is furthest in a direction."""
    best, most, sector = 0j, -math.inf, sector_of(normal)
    for c in range(move.catchments):
        chord = work.chords[c]
        flown = rules.slowest if dot(chord, normal) > 0 else rules.fastest
        point = _tip(goals, work.headings[c], normal, sector)
        point = complex(point.real - chord.real * flown, point.imag - chord.imag * flown)
        if dot(point, normal) > most:
            best, most = point, dot(point, normal)
    return best


@helper
def _pulled_back(move: Move, normal: complex, offset: float) -> tuple[complex, float]:
    """A half-plane after the reference's step, as one that holds before it at every speed."""
    shift = max(dot(move.near, normal), dot(move.far, normal))
    return normal * move.spin.conjugate(), offset - shift


@routine
def _cut(
    corners: Points, count: int, move: Move, normal: complex, offset: float, spare: Points
) -> int:
    normal, offset = _pulled_back(move, normal, offset)
    count = cut(corners, count, normal, offset, spare)
    return cut(corners, count, normal.conjugate(), offset, spare) if move.mirrored else count


@routine
def _cut_to_hull(
    rules: Rules, goals: Goals, work: Workspace, move: Move, corners: Points, count: int
) -> int:
    """Cut a polygon to the catchments' convex hull, which is worked out only where it matters."""
    pending, depth = work.pending, 2
    pending[0] = here = _furthest(rules, goals, work, move, 1 + 0j)
    pending[1] = _furthest(rules, goals, work, move, -1 + 0j)
    while depth and count:
        normal = outward(here, pending[depth - 1])
        before, offset = _pulled_back(move, normal, dot(here, normal))
        if passes(corners, count, before, offset + rules.tolerance):
            point = _furthest(rules, goals, work, move, normal)
            if dot(point - here, normal) > 0.5 * rules.tolerance and depth < len(pending):
                pending[depth], depth = point, depth + 1
                continue
            count = _cut(corners, count, move, normal, dot(here, normal), work.spare)
        here, depth = pending[depth - 1], depth - 1
    return count


@helper
def _narrowed(low: float, high: float, rate: float, room: float) -> tuple[float, float]:
    """The part of [low, high] in which rate * t <= room."""
    if rate * high > room:
        high = room / rate if rate > 0 else -math.inf
    elif rate * low > room:
        low = room / rate
    return low, high


@routine
def _crossing(
    rules: Rules, goals: Goals, work: Workspace, c: int, start: complex, way: complex, grow: float
) -> tuple[float, float]:
    """The t in [0, 1] for which start + t * way is in a catchment grown by `grow` metres."""
    j, chord = work.headings[c], work.chords[c]
    rate, aside = dot(way, chord * 1j), dot(start, chord * 1j)
    low, high = _narrowed(0.0, 1.0, rate, work.left[c] + grow - aside)
    if low <= high:
        low, high = _narrowed(low, high, -rate, work.right[c] + grow + aside)
    for i in range(goals.counts[j]):
        if low > high:
            break
        normal = goals.normals[j, i]
        along = dot(chord, normal)
        room = dot(goals.corners[j, i] - start, normal) + grow
        room -= min(along * rules.slowest, along * rules.fastest)
        low, high = _narrowed(low, high, dot(way, normal), room)
    return low, high


@routine
def _gap(
    rules: Rules, goals: Goals, work: Workspace, move: Move, a: complex, b: complex, hint: int
) -> tuple[float, float, int]:
    """The first stretch from a (0) to b (1) in no catchment, or (1, 1); and the last one met."""
    covered, tried, resumes = 0.0, 0, 1.0
    while covered < 1 and tried < 2 * move.catchments:
        c = hint + (tried + 1) // 2 * (1 if tried & 1 else -1)
        tried += 1
        if 0 <= c < move.catchments:
            low, high = _crossing(rules, goals, work, c, a, b - a, 1.5 * rules.tolerance)
            if low <= covered < high:
                covered, hint, tried, resumes = high, c, 1, 1.0
            elif covered < low <= high:
                resumes = min(resumes, low)
    return covered, resumes, hint


@routine
def _cut_dents(
    rules: Rules, goals: Goals, work: Workspace, move: Move, corners: Points, count: int
) -> tuple[int, bool]:
    """Cut where a polygon's outline leaves the catchments. Returns the count, and if it did."""
    outline, hint, dented = work.outline, move.catchments // 2, False
    for i in range(count):
        work.spare[i] = corners[i] * move.spin
    sides = drag(work.spare, count, move.near, move.far, outline)
    sides = thin(outline, sides, 0.01 * rules.tolerance)  # a side of no length has no normal
    for i in range(sides):
        a, b = outline[i], outline[(i + 1) % sides]
        begins, ends, hint = _gap(rules, goals, work, move, a, b, hint)
        if begins >= 1:
            continue
        point, normal, dented = a + (b - a) * (0.5 * (begins + ends)), outward(a, b), True
        if ends - begins < 0.5 and (begins == 0 or ends == 1):  # only a corner is out
            point = a if begins == 0 else b
            before, after = outline[(i + sides - 1) % sides], outline[(i + 2) % sides]
            normal += outward(before, a) if begins == 0 else outward(b, after)
            normal *= 1 / (length(normal) + 1e-300)
        probe, share = (ends - begins) * length(b - a) + 2 * rules.tolerance, 1.0
        for c in range(move.catchments):
            low, high = _crossing(
                rules, goals, work, c, point, normal * -probe, 0.5 * rules.tolerance
            )
            share = min(share, low) if low <= high else share
        offset = dot(point, normal) - max(share * probe, rules.tolerance)
        count = _cut(corners, count, move, normal, offset, work.spare)
    return count, dented


@routine
def _trim(
    rules: Rules,
    goals: Goals,
    work: Workspace,
    turns: Floats,
    heading: float,
    width: float,
    corners: Points,
    count: int,
) -> int:
    """Cut one polygon for each of the reference's turns. Returns the count."""
    mirrored = abs(math.sin(heading)) < 1e-9
    for turn in turns:
        doubt = width + (_NEARBY * rules.spacing if abs(turn) < turns[0] else 0.0)
        catchments = _prepare(rules, goals, work, heading, doubt, turn)
        if not (count and catchments):
            return 0
        back = -_chord(-turn, 0.0)
        near, far = back * rules.reference_slowest, back * rules.reference_fastest
        move = Move(cmath.rect(1.0, -turn), near, far, catchments, mirrored)
        count = _cut_to_hull(rules, goals, work, move, corners, count)
        for _ in range(rules.rounds):
            if count:
                count, dented = _cut_dents(rules, goals, work, move, corners, count)
                if not dented:
                    break
    return count


@helper
def _digest(corners: Points, count: int) -> complex:
    total = 0j
    for i in range(count):
        total += corners[i] * (i + 1)
    return total


@kernel
def aim(rules: Rules, slices: Slices, goals: Goals, work: Workspace, k: int) -> None:
    """Make the goals of heading k, and of its mirror image, from its polygon."""
    corners, count, mirror = goals.corners[k], slices.counts[k], -k % len(goals.counts)
    if count:
        count = shrink(slices.corners[k], count, rules.margin, corners, work.spare)
        count = thin(corners, count, 0.2 * rules.tolerance)
    goals.counts[k] = goals.counts[mirror] = count
    for i in range(count if mirror != k else 0):
        goals.corners[mirror, i] = corners[count - 1 - i].conjugate()
    for j in (k, mirror):
        for i in range(count):
            before = goals.corners[j, i - 1 if i else count - 1]
            goals.normals[j, i] = outward(before, goals.corners[j, i])
        find_tips(goals.normals[j], count, goals.tips[j])


@kernel
def sweep(
    rules: Rules, slices: Slices, goals: Goals, work: Workspace, turns: Floats, between: bool
) -> int:
    """Trim the polygon of each heading from 0 to pi once. Returns how many were cut.

    `turns` begins with the reference's greatest. With `between`, the slices are those of the
    headings between the lattice's, which are no goals.
    """
    changes, width = 0, 0.5 * rules.spacing * between
    for k in range(len(slices.counts)):
        corners, count = slices.corners[k], slices.counts[k]
        if count:
            before, heading = _digest(corners, count), k * rules.spacing + width
            count = _trim(rules, goals, work, turns, heading, width, corners, count)
            if _digest(corners, count) != before:
                slices.counts[k], changes = (
                    thin(corners, count, 0.01 * rules.tolerance),
                    changes + 1,
                )
                if not between:
                    aim(rules, slices, goals, work, k)
    return changes
