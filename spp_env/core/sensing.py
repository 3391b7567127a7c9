"""The kernel that writes observations. spp_env.observation documents the fields."""

from typing import Any

import numpy as np

from spp_env.compiled.jit import helper, kernel
from spp_env.compiled.lanes import fill, store
from spp_env.core.chance import key_for, normal_pair
from spp_env.core.neighbours import INDEX_MASK, search, sort_crowd
from spp_env.core.obstacles import cast_rays
from spp_env.core.records import (
    AT_CLOCK,
    AT_MOTION,
    AT_NEIGHBOURS,
    AT_POSE,
    AT_RANGES,
    AT_STATUS,
    AT_TARGET,
    AT_TIME_LEFT,
    CRASHED,
    FLYING,
    LANDED,
    NEIGHBOUR_SIZE,
    NEIGHBOURS,
    NEVER,
    OBSERVATION_SIZE,
    RAYS,
    WAITING,
)

f32 = np.float32


@helper
def _unit(value: float) -> np.float32:
    return min(max(f32(value), f32(-1)), f32(1))


@helper
def _own(drone: Any, flight: Any, area: Any, step: int, x: float, y: float, out: Any) -> None:
    cos, sin, per_speed = drone.cos, drone.sin, 1 / area.speed_scale
    out[AT_POSE] = _unit((x - area.x_min) * (2 / (area.x_max - area.x_min)) - 1)
    out[AT_POSE + 1] = _unit((y - area.y_min) * (2 / (area.y_max - area.y_min)) - 1)
    out[AT_POSE + 2], out[AT_POSE + 3] = cos, sin
    out[AT_CLOCK] = _unit((step - area.first_step) / (area.last_step - area.first_step))
    out[AT_STATUS] = drone.status == WAITING and step >= flight.ready_step
    out[AT_STATUS + 1] = drone.status == FLYING
    out[AT_STATUS + 2] = drone.status > FLYING
    out[AT_MOTION] = _unit((drone.velocity_x * cos + drone.velocity_y * sin) * per_speed)
    out[AT_MOTION + 1] = _unit((drone.velocity_y * cos - drone.velocity_x * sin) * per_speed)
    out[AT_MOTION + 2] = drone.speed * per_speed
    out[AT_MOTION + 3] = f32(drone.turn) / f32(flight.turn_rate)
    dx, dy = flight.target_x - x, flight.target_y - y
    forward, left = f32(dx * cos + dy * sin), f32(dy * cos - dx * sin)
    distance = np.sqrt(forward * forward + left * left) + f32(1e-12)
    out[AT_TARGET], out[AT_TARGET + 1] = _unit(forward / distance), _unit(left / distance)
    to_edge = max(distance - f32(flight.radius), f32(0))
    out[AT_TARGET + 2] = to_edge / (to_edge + f32(area.sensor_range))
    can_fly = f32((flight.arrive_by - step * area.dt) * flight.max_speed)
    out[AT_TIME_LEFT] = can_fly / (abs(can_fly) + f32(4 * area.sensor_range))


@helper
def _neighbours(drones: Any, i: int, area: Any, crowd: Any, count: int, out: Any) -> None:
    drone, found = drones[i], crowd[3]
    store(out, AT_NEIGHBOURS, fill(f32(0)))
    store(out, AT_RANGES - 16, fill(f32(0)))
    total = search(crowd, count, area.sensor_range, drone.x, drone.y, area.sensor_range)
    cos, sin = drone.cos / area.sensor_range, drone.sin / area.sensor_range
    along, across = drone.cos / area.speed_scale, drone.sin / area.speed_scale
    drone.nearest, last, at = -1, np.uint64(0), AT_NEIGHBOURS
    for _ in range(total):
        # The least entry not yet taken, without a branch: taken ones wrap round to huge values.
        least = np.uint64(NEVER)
        for f in range(np.uint64(total)):
            least = min(least, np.uint64(found[f]) - last)
        last += least + np.uint64(1)
        j = np.int64(last - np.uint64(1)) & INDEX_MASK
        if j == i:
            continue
        if at == AT_NEIGHBOURS:
            drone.nearest = j
        other = drones[j]
        dx, dy = other.x - drone.x, other.y - drone.y
        out[at], out[at + 1], out[at + 2] = (
            1,
            _unit(dx * cos + dy * sin),
            _unit(dy * cos - dx * sin),
        )
        out[at + 3] = _unit(other.velocity_x * along + other.velocity_y * across)
        out[at + 4] = _unit(other.velocity_y * along - other.velocity_x * across)
        at += NEIGHBOUR_SIZE
        if at == AT_RANGES:
            break


@helper
def _blur(key: np.uint64, share: float, out: Any) -> None:
    for at in range(AT_NEIGHBOURS, AT_NEIGHBOURS + NEIGHBOURS * NEIGHBOUR_SIZE, NEIGHBOUR_SIZE):
        if out[at] > 0:
            a, b, key = normal_pair(key)
            out[at + 1], out[at + 2] = (
                _unit(out[at + 1] + a * share),
                _unit(out[at + 2] + b * share),
            )
    for at in range(AT_RANGES, AT_RANGES + RAYS):
        if out[at] < 1:
            a, _, key = normal_pair(key)
            out[at] = max(_unit(out[at] + a * share), f32(0))


@kernel
def observe(
    first: int,
    end: int,
    maps: Any,
    state: Any,
    rules: Any,
    crowd: Any,
    repeat: int,
    observations: Any,
) -> None:
    """Write the observations of worlds [first, end). A drone's last one is still whole."""
    areas, all_flights, obstacles, edges, cell_start, cell_items = maps
    worlds, all_drones, _ = state
    members, noise = crowd[0], rules[0].noise
    for w in range(first, end):
        m = w if len(areas) > 1 else 0
        area, flights, world, drones = areas[m], all_flights[m], worlds[w], all_drones[w]
        land = (obstacles[m], edges[m], cell_start[m], cell_items[m])
        count = 0
        for i in range(len(drones)):
            members[count] = i
            count += drones[i].status == FLYING
        sort_crowd(drones, crowd, count, area.sensor_range)
        for i in range(len(drones)):
            drone, out = drones[i], observations[w, i]
            # One that starts in its target ends at the first sample of the step that launches it.
            known_at = max(drone.end_step, drone.launch_step + 1)
            if LANDED <= drone.status <= CRASHED and known_at <= world.step - repeat:
                for at in range(OBSERVATION_SIZE):
                    out[at] = 0
                out[AT_STATUS + 2] = 1
                continue
            _neighbours(drones, i, area, crowd, count, out)
            cast_rays(drone, area, land, world.step * area.dt, out, AT_RANGES)
            x, y = drone.x, drone.y
            if noise > 0:
                dx, dy, key = normal_pair(key_for(world.stream, world.step, i, 1))
                x, y = x + dx * noise, y + dy * noise
                _blur(key, noise / area.sensor_range, out)
            _own(drone, flights[i], area, world.step, x, y, out)
