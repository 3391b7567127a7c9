"""The kernel that writes observations. spp_env.faces.slices documents the fields."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from spp_env.compiled.arrays import Floats, Rows
from spp_env.compiled.jit import helper, kernel, plain_int
from spp_env.compiled.simd import WIDTH, fill, prefetch, store
from spp_env.core.batch import Batch, Extras, flaw_of, obstacles_of, row_of
from spp_env.core.chance import key_for, normal_pair
from spp_env.core.neighbours import (
    INDEX_MASK,
    Crowd,
    add_intruders,
    add_landed,
    list_members,
    search,
    sort_crowd,
)
from spp_env.core.rays import Rays, write_ranges
from spp_env.core.records import (
    AT_CLOCK,
    AT_COS,
    AT_DONE,
    AT_FLYING,
    AT_FORWARD,
    AT_LEFT,
    AT_NEIGHBOURS,
    AT_RANGES,
    AT_READY,
    AT_SIN,
    AT_SPEED,
    AT_TARGET_DISTANCE,
    AT_TARGET_FORWARD,
    AT_TARGET_LEFT,
    AT_TIME_LEFT,
    AT_TURN,
    AT_X,
    AT_Y,
    CRASHED,
    FLYING,
    LANDED,
    NEIGHBOUR_SIZE,
    NEVER,
    NOISE_DRAW,
    OBSERVATION_SIZE,
    WAITING,
    AreaRow,
    DroneRow,
    FlawRow,
    FlightRow,
    RulesRow,
)

f32 = np.float32
# numba need not ask whether such an index counts from the end.
unsigned = cast(Callable[[int], int], np.uint64)


class _Scales(NamedTuple):
    """The divisions that a world's drones share."""

    per_x: float
    per_y: float
    per_speed: float
    clock: np.float32  # the share of it that has passed


class Sizes(NamedTuple):
    at_ranges: int
    at_commands: int


class _Axes(NamedTuple):
    """A drone's heading, over the sensor range for positions and over S for velocities."""

    cos: float
    sin: float
    along: float
    across: float


@helper
def _unit(value: float) -> np.float32:
    return min(max(f32(value), f32(-1)), f32(1))


@helper
def _scales(area: AreaRow, step: int) -> _Scales:
    clock = _unit((step - area.first_step) / (area.last_step - area.first_step))
    width, height = area.x_max - area.x_min, area.y_max - area.y_min
    return _Scales(2 / width, 2 / height, 1 / area.speed_scale, clock)


@helper
def _own(
    drone: DroneRow,
    flaw: FlawRow | None,
    flight: FlightRow,
    area: AreaRow,
    scales: _Scales,
    step: int,
    x: float,
    y: float,
    out: Floats,
) -> None:
    cos, sin, per_speed = drone.cos, drone.sin, scales.per_speed
    east, north = drone.velocity_x, drone.velocity_y
    if flaw is not None:
        x, y = x + flaw.position_error.real, y + flaw.position_error.imag
        east, north = east + flaw.velocity_error.real, north + flaw.velocity_error.imag
    out[AT_X] = _unit((x - area.x_min) * scales.per_x - 1)
    out[AT_Y] = _unit((y - area.y_min) * scales.per_y - 1)
    out[AT_COS], out[AT_SIN] = cos, sin
    out[AT_CLOCK] = scales.clock
    out[AT_READY] = drone.status == WAITING and step >= flight.ready_step
    out[AT_FLYING] = drone.status == FLYING
    out[AT_DONE] = drone.status > FLYING
    out[AT_FORWARD] = _unit((east * cos + north * sin) * per_speed)
    out[AT_LEFT] = _unit((north * cos - east * sin) * per_speed)
    out[AT_SPEED] = drone.speed * per_speed
    out[AT_TURN] = f32(drone.turn) / f32(flight.turn_rate)
    dx, dy = flight.target_x - x, flight.target_y - y
    write_goal(flight, area, step, f32(dx * cos + dy * sin), f32(dy * cos - dx * sin), out)


@helper
def write_goal(
    flight: FlightRow, area: AreaRow, step: int, forward: np.float32, left: np.float32, out: Floats
) -> None:
    """The fields `target` and `time_left`, given the metres to the target's centre."""
    distance = np.sqrt(forward * forward + left * left) + f32(1e-12)
    out[AT_TARGET_FORWARD], out[AT_TARGET_LEFT] = _unit(forward / distance), _unit(left / distance)
    to_edge = max(distance - f32(flight.radius), f32(0))
    out[AT_TARGET_DISTANCE] = to_edge / (to_edge + f32(area.sensor_range))
    can_fly = f32((flight.arrive_by - step * area.dt) * flight.max_speed)
    out[AT_TIME_LEFT] = can_fly / (abs(can_fly) + f32(4 * area.sensor_range))


@helper
def _write_neighbour(drone: DroneRow, other: DroneRow, axes: _Axes, out: Floats, at: int) -> None:
    dx, dy = other.x - drone.x, other.y - drone.y
    out[at], out[at + 1] = 1, _unit(dx * axes.cos + dy * axes.sin)
    out[at + 2] = _unit(dy * axes.cos - dx * axes.sin)
    out[at + 3] = _unit(other.velocity_x * axes.along + other.velocity_y * axes.across)
    out[at + 4] = _unit(other.velocity_y * axes.along - other.velocity_x * axes.across)


@helper
def _aircraft(drones: Rows[DroneRow], extras: Extras | None, w: int, index: int) -> DroneRow:
    if extras is not None and index >= len(drones):
        return extras.intruders[w][index - len(drones)]
    return drones[unsigned(index)]


@helper
def _neighbours(
    drones: Rows[DroneRow],
    extras: Extras | None,
    w: int,
    i: int,
    own: int,
    area: AreaRow,
    crowd: Crowd,
    count: int,
    landed: int,
    end: int,
    out: Floats,
) -> None:
    """Fill `out[AT_NEIGHBOURS:end]`. Values before that are spoilt."""
    drone, found = drones[i], crowd.found
    store(out, end - WIDTH, fill(f32(0)))  # the usual six take two stores, and no loop
    store(out, max(end - 2 * WIDTH, 0), fill(f32(0)))
    for at in range(AT_NEIGHBOURS, end - 2 * WIDTH):
        out[at] = 0
    total = search(crowd, count, own, area.sensor_range, drone.x, drone.y, area.sensor_range)
    if landed:
        total = add_landed(crowd, total, drones, landed, drone, area.separation, area.sensor_range)
    drone.nearest = -1
    if extras is not None:
        total = add_intruders(
            crowd, total, len(drones), extras.intruders[w], drone, area.sensor_range
        )
    if total == 0:
        return
    reach, speed = area.sensor_range, area.speed_scale
    axes = _Axes(drone.cos / reach, drone.sin / reach, drone.cos / speed, drone.sin / speed)
    at, last = AT_NEIGHBOURS, -1
    while True:
        # Keep the next six entries in order, with no branch for the processor to guess wrong.
        a = b = c = d = e = f = NEVER
        for k in range(np.uint64(total)):
            new = NEVER if (found[k] & INDEX_MASK == i) | (found[k] <= last) else found[k]
            a, new = min(a, new), max(a, new)
            b, new = min(b, new), max(b, new)
            c, new = min(c, new), max(c, new)
            d, new = min(d, new), max(d, new)
            e, f = min(e, new), min(f, max(e, new))
        if last < 0 and a != NEVER:
            drone.nearest = a & INDEX_MASK
        last = f
        while a != NEVER and at < end:
            _write_neighbour(drone, _aircraft(drones, extras, w, a & INDEX_MASK), axes, out, at)
            a, b, c, d, e, f = b, c, d, e, f, NEVER
            at += NEIGHBOUR_SIZE
        if last == NEVER or at >= end:
            return


@helper
def _blur(key: np.uint64, share: float, at_ranges: int, end: int, out: Floats) -> None:
    for at in range(AT_NEIGHBOURS, at_ranges, NEIGHBOUR_SIZE):
        if out[at] > 0:
            a, b, key = normal_pair(key)
            out[at + 1], out[at + 2] = (
                _unit(out[at + 1] + a * share),
                _unit(out[at + 2] + b * share),
            )
    for at in range(at_ranges, end):
        if out[at] < 1:
            a, _, key = normal_pair(key)
            out[at] = max(_unit(out[at] + a * share), f32(0))


@helper
def _sizes(own: Sizes | None, rays: Rays) -> tuple[int, int, int]:
    if own is None:
        return plain_int(AT_RANGES), plain_int(OBSERVATION_SIZE), plain_int(WIDTH)
    return own.at_ranges, own.at_commands, rays.directions.shape[1]


@kernel
def observe(
    first: int,
    end: int,
    batch: Batch,
    extras: Extras | None,
    rules: Rows[RulesRow],
    crowd: Crowd,
    repeat: int,
    rays: Rays,
    sizes: Sizes | None,
    observations: Floats,
) -> None:
    """Write the observations of worlds [first, end). A drone's last one is still whole.

    Without `sizes`, those of the usual sensors are compiled in, which is quicker.
    """
    at_ranges, size, lanes = _sizes(sizes, rays)
    maps, noise = batch.maps, rules[0].noise
    for w in range(first, end):
        row, world, drones = row_of(maps.areas, w), batch.worlds[w], batch.drones[w]
        area, flights, obstacles = maps.areas[row], maps.flights[row], obstacles_of(maps, row)
        count, landed = list_members(drones, crowd, world.step)
        sort_crowd(drones, crowd, count, area.sensor_range)
        scales, aloft = _scales(area, world.step), 0
        for i in range(len(drones)):
            drone, out = drones[i], observations[w, i]
            for line in range(4):  # a large batch is beyond the cache: fetch the next worlds
                prefetch(drones, (i + 16) * drones.itemsize + 64 * line)
                prefetch(out, 2048 + 64 * line)
            own = aloft if drone.status == FLYING else -1
            aloft += drone.status == FLYING
            # One that starts in its target ends at the first sample of the step that launches it.
            known_at = max(drone.end_step, drone.launch_step + 1)
            if LANDED <= drone.status <= CRASHED and known_at <= world.step - repeat:
                for at in range(size):
                    out[at] = 0
                out[AT_DONE] = 1
                continue
            # From the last field to the first, since each may spoil those before it.
            slot, time = w * len(drones) + i, world.step * area.dt
            write_ranges(drone, slot, area, obstacles, time, rays, lanes, out, size - lanes)
            _neighbours(drones, extras, w, i, own, area, crowd, count, landed, at_ranges, out)
            x, y = drone.x, drone.y
            if noise > 0:
                dx, dy, key = normal_pair(key_for(world.stream, world.step, i, NOISE_DRAW))
                x, y = x + dx * noise, y + dy * noise
                _blur(key, noise / area.sensor_range, at_ranges, size, out)
            _own(drone, flaw_of(extras, w, i), flights[i], area, scales, world.step, x, y, out)
