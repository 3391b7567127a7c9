"""The kernel for the option `extra_infos`: margins, who the neighbours are, and what was flown."""

import math
from typing import NamedTuple

import numpy as np

from spp_env.compiled.arrays import Floats, Ints, Rows
from spp_env.compiled.jit import helper, kernel
from spp_env.core.batch import Batch, Obstacles, obstacles_of, row_of
from spp_env.core.neighbours import (
    INDEX_MASK,
    Crowd,
    add_intruders,
    add_landed,
    list_members,
    search,
    sort_crowd,
)
from spp_env.core.obstacles import encloses, nearby, nearest_wall, within
from spp_env.core.records import LAUNCH, THROTTLE, TURN, AreaRow, DroneRow, FlightRow

NOBODY, INTRUDER = -1, -2  # in `neighbour_ids`


class ExtraInfos(NamedTuple):
    """Each field is the key of that name in `infos`. Arrays start (W, N)."""

    separation_margin: Floats
    obstacle_margin: Floats
    neighbour_ids: Ints  # (W, N, neighbours)
    flown_action: Floats  # (W, N, 3)


def new_infos(shape: tuple[int, int], neighbours: int) -> ExtraInfos:
    margins = (np.empty(shape, np.float32) for _ in range(2))
    ids = np.full((*shape, neighbours), NOBODY, np.int64)
    return ExtraInfos(next(margins), next(margins), ids, np.empty((*shape, 3), np.float32))


@helper
def _clearance(drone: DroneRow, area: AreaRow, obstacles: Obstacles, time: float) -> float:
    """To the nearest outline or side of the map; negative inside an obstacle or off the map."""
    gap, _, _ = nearest_wall(area, obstacles, time, drone.x, drone.y)
    first, end = nearby(area, obstacles.cell_start, drone.x, drone.y)
    for item in range(first, end):
        obstacle = obstacles.rows[obstacles.cell_items[item]]
        there = obstacle.begin <= time <= obstacle.end and within(obstacle, drone.x, drone.y, 0.0)
        if there and encloses(obstacle, obstacles.edges, drone.x, drone.y):
            return -abs(gap)
    return gap


@helper
def _write_flown(drone: DroneRow, flight: FlightRow, flew: bool, out: Floats) -> None:
    spread = flight.max_speed - flight.min_speed
    out[THROTTLE] = 2 * (drone.speed - flight.min_speed) / spread - 1 if flew and spread > 0 else 0
    out[TURN], out[LAUNCH] = drone.turn / flight.turn_rate if flew else 0, 1 if flew else -1


@kernel
def write_infos(
    batch: Batch, intruders: Rows[Rows[DroneRow]], crowd: Crowd, repeat: int, out: ExtraInfos
) -> None:
    """Of the present sample. A drone has margins from its launch to the action that it ends in."""
    for w in range(len(batch.worlds)):
        row, drones, step = row_of(batch.maps.areas, w), batch.drones[w], batch.worlds[w].step
        area, obstacles = batch.maps.areas[row], obstacles_of(batch.maps, row)
        count, landed = list_members(drones, crowd, step)
        sight, reach = area.sensor_range, area.sensor_range + area.separation
        sort_crowd(drones, crowd, count, reach)
        for i in range(len(drones)):
            drone, ids, found = drones[i], out.neighbour_ids[w, i], crowd.found
            present = max(drone.end_step, drone.launch_step + 1) > step - repeat
            flew, least = present and drone.launch_step < step, math.inf
            total = search(crowd, count, -1, reach, drone.x, drone.y, reach) if present else 0
            total = add_landed(crowd, total, drones, landed, drone, area.separation, reach)
            total = add_intruders(crowd, total, len(drones), intruders[w], drone, reach * present)
            place, last = 0, -1
            while place < max(len(ids), 1):  # each in turn is the nearest of those that are left
                best = -1
                for f in range(total):
                    further = found[f] > last and found[f] & INDEX_MASK != i
                    best = found[f] if further and (best < 0 or found[f] < best) else best
                if best < 0:
                    break
                j, last = best & INDEX_MASK, best
                other = drones[j] if j < len(drones) else intruders[w][j - len(drones)]
                distance = math.hypot(other.x - drone.x, other.y - drone.y)
                if place < len(ids) and distance <= sight:
                    ids[place] = j if j < len(drones) else INTRUDER
                place, least = place + 1, min(least, distance)
            clear = _clearance(drone, area, obstacles, step * area.dt) if flew else sight
            out.separation_margin[w, i] = min(least - area.separation, sight) if flew else sight
            out.obstacle_margin[w, i] = max(min(clear, sight), -sight)
            _write_flown(drone, batch.maps.flights[row][i], flew, out.flown_action[w, i])
