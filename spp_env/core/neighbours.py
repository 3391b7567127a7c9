"""Kernels for drones against each other: a hashed grid, and separation along a step."""

import math
from typing import NamedTuple

import numpy as np

from spp_env.compiled.arrays import Floats, Ints, Rows
from spp_env.compiled.jit import helper
from spp_env.compiled.simd import WIDTH, load, lowest_bit, positive_bits
from spp_env.core.dynamics import bulge, position_at
from spp_env.core.obstacles import TOLERANCE
from spp_env.core.records import FLYING, LANDED, WAITING, DroneRow, FlawRow
from spp_env.navigation.segments import distance_to_segment

FEW = 64  # up to here, looking at every drone beats the grid
INDEX_BITS = 20
INDEX_MASK = (1 << INDEX_BITS) - 1
_ROW_STRIDE = 7919  # the three cells of a row stay next to each other in the table


class Crowd(NamedTuple):
    """Room to search among the drones in the airspace.

    Past a few dozen they are sorted by grid cell, so a search reads nine cells.
    """

    members: Ints  # the drones' numbers, which the caller lists
    bucket_start: Ints  # where each bucket of cells begins in `in_order`
    in_order: Ints  # the members, sorted by bucket
    found: Ints  # by the last search
    spots: Floats  # (N, 2) the positions of `in_order`
    rough: Floats  # (2 FEW,) their x and then their y in float32, while they are few


def new_crowd(drones: int, intruders: int = 0) -> Crowd:
    buckets = 1 << (2 * drones).bit_length()
    members, in_order, found = np.empty((3, drones + intruders + 1), np.int64)
    spots, rough = np.empty((drones, 2)), np.zeros(2 * FEW, np.float32)
    return Crowd(members, np.empty(buckets + 2, np.int64), in_order, found, spots, rough)


@helper
def list_members(drones: Rows[DroneRow], crowd: Crowd, step: int) -> tuple[int, int]:
    """List and count the flying drones and, from the far end, those that landed at this sample."""
    members, count, landed = crowd.members, 0, 0
    for i in range(len(drones)):
        members[count] = i
        count += drones[i].status == FLYING
        if drones[i].end_step == step and drones[i].status == LANDED:
            landed += 1
            members[-landed] = i
    return count, landed


@helper
def sort_crowd(drones: Rows[DroneRow], crowd: Crowd, count: int, cell: float) -> None:
    """Index the first `count` members in cells of this size."""
    members, bucket_start, spots = crowd.members, crowd.bucket_start, crowd.spots
    buckets = crowd.found  # free until a search
    mask = len(bucket_start) - 3
    if count > FEW:
        for b in range(len(bucket_start)):
            bucket_start[b] = 0
        for m in range(count):
            drone = drones[members[m]]
            bucket = math.floor(drone.y / cell) * _ROW_STRIDE + math.floor(drone.x / cell)
            buckets[m] = bucket & mask
            bucket_start[buckets[m] + 2] += 1
        for b in range(2, len(bucket_start)):
            bucket_start[b] += bucket_start[b - 1]
    for m in range(count):
        slot = m
        if count > FEW:
            slot = bucket_start[buckets[m] + 1]
            bucket_start[buckets[m] + 1] += 1
        crowd.in_order[slot] = members[m]
        spots[slot, 0], spots[slot, 1] = drones[members[m]].x, drones[members[m]].y
        if count <= FEW:
            crowd.rough[m], crowd.rough[FEW + m] = spots[m, 0], spots[m, 1]


@helper
def _enter(crowd: Crowd, total: int, index: int, dx: float, dy: float, reach: float) -> int:
    square = min((dx * dx + dy * dy) * (2.0**40 / (reach * reach)), 2.0**41)
    crowd.found[np.uint64(total)] = (np.int64(square) << INDEX_BITS) | index
    return total + (square <= 2.0**40)


@helper
def _note(crowd: Crowd, slot: int | np.uint64, total: int, x: float, y: float, reach: float) -> int:
    dx, dy = crowd.spots[slot, 0] - x, crowd.spots[slot, 1] - y
    return _enter(crowd, total, crowd.in_order[slot], dx, dy, reach)


@helper
def add_intruders(
    crowd: Crowd, total: int, fleet: int, intruders: Rows[DroneRow], drone: DroneRow, reach: float
) -> int:
    """Add those within reach of a drone to a search's `total`, numbered after the fleet."""
    for k in range(len(intruders) if reach > 0 else 0):
        if intruders[k].status == FLYING:
            dx, dy = intruders[k].x - drone.x, intruders[k].y - drone.y
            total = _enter(crowd, total, fleet + k, dx, dy, reach)
    return total


@helper
def add_landed(
    crowd: Crowd,
    total: int,
    drones: Rows[DroneRow],
    landed: int,
    drone: DroneRow,
    separation: float,
    reach: float,
) -> int:
    """Add to a search's `total` the drones just landed that a waiting one would launch into."""
    for k in range(landed if drone.status == WAITING else 0):
        index = crowd.members[-1 - k]
        dx, dy = drones[index].x - drone.x, drones[index].y - drone.y
        if math.sqrt(dx * dx + dy * dy) <= separation:
            total = _enter(crowd, total, index, dx, dy, reach)
    return total


@helper
def _scan(crowd: Crowd, first: int, end: int, total: int, x: float, y: float, reach: float) -> int:
    for slot in range(np.uint64(first), np.uint64(end)):
        total = _note(crowd, slot, total, x, y, reach)
    return total


@helper
def search(
    crowd: Crowd, count: int, own: int, cell: float, x: float, y: float, reach: float
) -> int:
    """Fill `found` with the members within `reach` <= `cell` of a point, and count them.

    An entry holds the squared distance above the drone's index, so entries order by distance.
    The member numbered `own`, if not negative, may be left out.
    """
    if count <= FEW:  # sift sixteen at a time in float32, allowing for its rounding
        rough, total = crowd.rough, 0
        generous = np.float32((1.0001 * reach + 1e-6 * (abs(x) + abs(y))) ** 2)
        for first in range(0, count, WIDTH):
            dx, dy = load(rough, first) - np.float32(x), load(rough, FEW + first) - np.float32(y)
            near = positive_bits(generous - dx * dx - dy * dy) & (
                (1 << min(count - first, WIDTH)) - 1
            )
            near &= ~(1 << (own - first)) if 0 <= own - first < WIDTH else -1
            while near:
                total = _note(crowd, np.uint64(first) + lowest_bit(near), total, x, y, reach)
                near &= near - 1
        return total
    bucket_start = crowd.bucket_start
    mask, total = len(bucket_start) - 3, 0
    corner = (math.floor(y / cell) - 1) * _ROW_STRIDE + math.floor(x / cell) - 1
    for row in range(3):
        first = (corner + row * _ROW_STRIDE) & mask
        end = min(first + 3, mask + 1)
        total = _scan(crowd, bucket_start[first], bucket_start[end], total, x, y, reach)
        if end < first + 3:  # the row runs off the end of the table, and on at its start
            total = _scan(crowd, 0, bucket_start[first + 3 - end], total, x, y, reach)
    return total


@helper
def _apart(
    a: DroneRow, a_flaw: FlawRow | None, b: DroneRow, b_flaw: FlawRow | None, time: float
) -> tuple[float, float]:
    ax, ay = position_at(a, a_flaw, time)
    bx, by = position_at(b, b_flaw, time)
    return bx - ax, by - ay


@helper
def closest_approach(
    a: DroneRow,
    a_flaw: FlawRow | None,
    b: DroneRow,
    b_flaw: FlawRow | None,
    dt: float,
    separation: float,
    record: float,
) -> float:
    """The least distance between two drones in their last step.

    It is exact whenever the chords leave in doubt how it compares with `separation`, or it may be
    under `record`, the least so far.
    """
    x, y = b.from_x - a.from_x, b.from_y - a.from_y
    at_start = math.sqrt(x * x + y * y)
    if not (a.moved and b.moved):  # one of them was in the airspace at the first sample only
        return at_start
    end_x, end_y = b.x - a.x, b.y - a.y
    slack = bulge(a, a_flaw, dt) + bulge(b, b_flaw, dt)
    chord = distance_to_segment(x, y, end_x, end_y)
    if chord - slack >= record and abs(chord - separation) > slack:
        return chord
    dx, dy, at_end = end_x - x, end_y - y, math.sqrt(end_x * end_x + end_y * end_y)
    least = min(at_start, at_end)
    # The relative velocity is within 4 slack / dt of the chord's. If that cannot change the sign
    # of the closing rate, the distance is least at an end.
    doubt = slack * (4 * (max(at_start, at_end) + slack) + abs(dx) + abs(dy))
    if end_x * dx + end_y * dy < -doubt or x * dx + y * dy > doubt:
        return least
    nearest = min(max(-(x * dx + y * dy) / (dx * dx + dy * dy + 1e-300), 0.0), 1.0)
    near_x, near_y = _apart(a, a_flaw, b, b_flaw, dt * nearest)
    least, done, share = min(least, math.sqrt(near_x * near_x + near_y * near_y)), 0.0, 0.25
    while done < 1:  # walk along the step, in short strides only where the least may lie
        share = min(share, 1 - done)
        to_x, to_y = _apart(a, a_flaw, b, b_flaw, (done + share) * dt)
        chord, error = distance_to_segment(x, y, to_x, to_y), slack * share * share
        if error <= TOLERANCE:
            least = min(least, chord)
        elif chord - error < least - TOLERANCE:
            share *= 0.25
            continue
        done, share, x, y = done + share, 2 * share, to_x, to_y
    return least
