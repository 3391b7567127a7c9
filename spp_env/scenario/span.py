"""When an episode starts and ends. docs/scenarios.md outlines the rule."""

import math
from collections import Counter
from typing import Protocol

import numpy as np
import shapely

from spp_env.scenario.clock import Clock
from spp_env.scenario.tables import Authority, Drone, Flight, Obstacle, Planning, WindBound, World

_CROSS_TRAFFIC = 20  # flights from elsewhere that one flight may have to wait for
_LONGEST_WAIT = 100_000  # steps allowed for a detour, or for leaving ahead of a no-fly zone
_PIECES = 16
_RESPONSES = 3  # response times allowed for gathering speed, and for the wider turns of inertia


class Demand(Protocol):
    """What of a `Scenario` decides how long its flights may need."""

    world: World
    wind: WindBound
    drone: Drone
    planning: Planning
    obstacles: tuple[Obstacle, ...]
    flights: tuple[Flight, ...]

    def limits(self, index: int) -> Authority: ...


def _detours(scenario: Demand) -> np.ndarray:
    """Metres each flight may add by following the edge of whatever is in its way."""
    detours = np.zeros(len(scenario.flights))
    if not scenario.obstacles:
        return detours
    margin = scenario.world.separation
    grown = shapely.buffer(
        [obstacle.core for obstacle in scenario.obstacles],
        [margin + (obstacle.radius or 0) for obstacle in scenario.obstacles],
        quad_segs=1,
    )
    blocks = shapely.get_parts(shapely.union_all(grown))
    perimeters = shapely.length(blocks)
    # Short pieces have tight boxes, and the query indexes each block's edges once, which matters
    # when a dense city has merged into one block.
    ends = np.array([(flight.start, flight.target) for flight in scenario.flights])
    cuts = np.linspace(ends[:, 0], ends[:, 1], _PIECES + 1, axis=1)
    pieces = shapely.linestrings(np.stack([cuts[:, :-1], cuts[:, 1:]], axis=2).reshape(-1, 2, 2))
    crossed, met = shapely.STRtree(np.asarray(pieces)).query(blocks, predicate="intersects")
    flights, crossed = np.divmod(np.unique(met // _PIECES * len(blocks) + crossed), len(blocks))
    np.add.at(detours, flights, perimeters[crossed])
    x_min, y_min, x_max, y_max = scenario.world.bounds
    return np.maximum(detours, min(perimeters.sum(), x_max - x_min + y_max - y_min))


def _waits(scenario: Demand) -> np.ndarray:
    """Metres' worth of time each flight may wait for oncoming ones, where there is one lane."""
    x_min, y_min, x_max, y_max = scenario.world.bounds
    slot = scenario.world.separation + 2 * max(flight.radius for flight in scenario.flights)
    ways = np.array([complex(*f.target) - complex(*f.start) for f in scenario.flights])
    if not scenario.obstacles and min(x_max - x_min, y_max - y_min) > 2 * slot:
        return np.zeros(len(ways))
    bearings = np.angle(ways)
    around = np.sort(np.concatenate([bearings, bearings + math.tau]))
    first, end = np.searchsorted(around, [bearings + 0.75 * math.pi, bearings + 1.25 * math.pi])
    return 2 * np.minimum(end - first, _CROSS_TRAFFIC // 2) * np.abs(ways)


def _earliest_needed(scenario: Demand) -> float:
    flights = scenario.flights
    times = [flight.ready_at for flight in flights if flight.ready_at is not None]
    if len(times) == len(flights):
        return min(times)
    origins, targets = Counter(f.start for f in flights), Counter(f.target for f in flights)
    free = []  # the deadline and the allowance of each flight without a ready_at
    detours = (_detours(scenario) + _waits(scenario)).tolist()
    for index, (flight, detour) in enumerate(zip(flights, detours, strict=True)):
        if flight.ready_at is not None:
            continue
        drone, planning = scenario.limits(index), scenario.planning
        pace = (drone.max_speed - scenario.wind.max_speed) / 2
        pace = max(pace, drone.max_speed / 100) if pace > 0 else drone.max_speed
        if planning.speed:
            own_limits = flight.speed or flight.turn_rate
            pace = min(pace, planning.speed[1]) if own_limits else planning.speed[1]
        queue = max(origins[flight.start], targets[flight.target]) + _CROSS_TRAFFIC
        slot = scenario.world.separation + 2 * flight.radius  # no tube is wider than its target
        metres = 1.1 * math.dist(flight.start, flight.target)
        metres += min(detour, pace * _LONGEST_WAIT * scenario.world.dt)
        metres += min(queue, len(flights)) * slot
        allowance = metres / max(pace, 1e-9) + math.tau / max(
            planning.turn_rate or drone.turn_rate / 8, 1e-9
        )
        sluggish = scenario.drone.delay + _RESPONSES * scenario.drone.response_time
        free.append((flight.arrive_by, allowance + sluggish))
    deadlines, allowances = np.array(free).T
    leave, oldest = deadlines - allowances, deadlines - _LONGEST_WAIT * scenario.world.dt
    closures = {obstacle.active for obstacle in scenario.obstacles if obstacle.active}
    for begin, end in sorted(closures, reverse=True):
        met = (oldest <= begin) & (begin <= deadlines) & (end >= leave)
        leave[met] = begin - allowances[met]
    return min([*times, float(leave.min())])


def build_clock(scenario: Demand) -> Clock:
    world = scenario.world
    start = _earliest_needed(scenario) if world.start_time is None else world.start_time
    deadlines = [flight.arrive_by for flight in scenario.flights]
    if start > min(deadlines):
        raise ValueError(f"world.start_time ({start:g}) is after an arrive_by ({min(deadlines):g})")
    end = world.end_time
    if end is None:  # late drones get some time to land
        end = max(deadlines) + min(0.25 * (max(deadlines) - start), 120.0)
    elif end < max(deadlines):
        raise ValueError(f"world.end_time ({end:g}) is before an arrive_by ({max(deadlines):g})")
    grid = Clock(world.dt, 0, 0)
    # One step more than the last deadline needs, so that a drone can still launch at that deadline.
    last = max(grid.step_from(end), grid.step_until(max(deadlines)) + 1)
    return Clock(world.dt, grid.step_until(start), last)
