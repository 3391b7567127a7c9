"""How near each drone comes to each way of failing. Margins guide the search; the core judges."""

import math
from typing import NamedTuple, Protocol

from spp_env.compiled.arrays import Rows, dtype_of
from spp_env.compiled.jit import helper
from spp_env.core.batch import Obstacles
from spp_env.core.neighbours import INDEX_MASK, Crowd, search, sort_crowd
from spp_env.core.obstacles import nearest_wall
from spp_env.core.records import FLYING, NEVER, AreaRow, DroneRow, FlightRow
from spp_env.navigation.segments import distance_to_segment

# A drone has a margin for each of these threats. The first few are other drones: a later flight
# counts under its number modulo PAIRS, so that a large fleet needs no margin for every pair.
PAIRS = 8
WALL, LATE, THREATS = PAIRS, PAIRS + 1, PAIRS + 2
_REACH = 10.0  # separations: a drone further than this, and out of sight too, is no threat


class Margin(Protocol):
    least: float  # so far: metres, or seconds if the threat is LATE
    step: int  # when that was,
    other: int  # with which other drone,
    x: float  # and where
    y: float


class Nearby(Protocol):
    """A drone's nearest neighbour and nearest wall."""

    drone: int  # or -1
    gap: float  # metres in hand from that drone,
    wall: float  # and from the wall
    to_x: float  # a vector toward the wall
    to_y: float


MARGIN, NEARBY = dtype_of(Margin), dtype_of(Nearby)


class Surroundings(NamedTuple):
    """What is near each drone of the world that was last measured."""

    crowd: Crowd
    nearby: Rows[Nearby]  # (N,)


@helper
def _note(margin: Margin, value: float, step: int, drone: DroneRow, other: int) -> None:
    if value < margin.least:
        margin.least, margin.step, margin.other = value, step, other
        margin.x, margin.y = drone.x, drone.y


@helper
def _drones(
    drones: Rows[DroneRow],
    area: AreaRow,
    step: int,
    around: Surroundings,
    margins: Rows[Rows[Margin]],
) -> None:
    members, found, count = around.crowd.members, around.crowd.found, 0
    for i in range(len(drones)):
        around.nearby[i].drone, around.nearby[i].gap = -1, math.inf
        members[count] = i
        count += drones[i].moved
    reach = max(area.sensor_range, _REACH * area.separation)
    sort_crowd(drones, around.crowd, count, reach)
    for m in range(count):
        i, nearest = members[m], NEVER
        a = drones[i]
        for f in range(search(around.crowd, count, m, reach, a.x, a.y, reach)):
            j = found[f] & INDEX_MASK
            b = drones[j]
            if j != i and b.status == FLYING:
                nearest = min(nearest, found[f])
            if j > i:
                before_x, before_y = b.from_x - a.from_x, b.from_y - a.from_y
                gap = distance_to_segment(before_x, before_y, b.x - a.x, b.y - a.y)
                _note(margins[i][j % PAIRS], gap - area.separation, step, a, j)
        if nearest != NEVER:
            b, near = drones[nearest & INDEX_MASK], around.nearby[i]
            near.drone = nearest & INDEX_MASK
            near.gap = math.sqrt((b.x - a.x) ** 2 + (b.y - a.y) ** 2) - area.separation


@helper
def measure(
    drones: Rows[DroneRow],
    flights: Rows[FlightRow],
    area: AreaRow,
    obstacles: Obstacles,
    step: int,
    bound: float,
    around: Surroundings,
    margins: Rows[Rows[Margin]],
) -> None:
    """Lower one world's (N, THREATS) margins by its last step, and find what is nearby."""
    _drones(drones, area, step, around, margins)
    for i in range(len(drones)):
        drone, flight, near = drones[i], flights[i], around.nearby[i]
        near.wall = math.inf
        if drone.moved:
            gap, to_x, to_y = nearest_wall(area, obstacles, step * area.dt, drone.x, drone.y)
            near.wall, near.to_x, near.to_y = gap, to_x, to_y
            # The step may have passed nearer to that point of the wall than it ended.
            scale = gap / math.sqrt(to_x * to_x + to_y * to_y + 1e-300)
            x, y = to_x * scale, to_y * scale
            passed = distance_to_segment(
                x, y, x + drone.x - drone.from_x, y + drone.y - drone.from_y
            )
            _note(margins[i][WALL], 0.0 if drone.hitting else passed, step, drone, i)
        if flight.deadline_step <= area.end_step and (drone.moved or drone.status <= FLYING):
            # The most it can have in hand: what a straight dash with a tailwind would leave.
            dash = max(drone.to_go, 0.0) / (flight.max_speed + bound)
            _note(margins[i][LATE], (flight.deadline_step - step) * area.dt - dash, step, drone, i)
