"""The kernels that advance worlds: launch, wind, motion, verdicts, rewards."""

import math

import numpy as np

from spp_env.compiled.arrays import Floats, Ints, Rows
from spp_env.compiled.jit import helper, kernel
from spp_env.compiled.simd import prefetch
from spp_env.core.batch import Batch, Extras, Obstacles, Outcome, flaw_of, obstacles_of, row_of
from spp_env.core.dynamics import arc, control_of, wrap
from spp_env.core.flaws import clear_flaws, draw_errors, move_with_inertia
from spp_env.core.intruders import clear_intruders, fly_intruders
from spp_env.core.neighbours import FEW, INDEX_MASK, Crowd, closest_approach, search, sort_crowd
from spp_env.core.obstacles import hits
from spp_env.core.records import (
    AIRBORNE,
    ARRIVAL,
    CRASHED,
    EFFORT,
    FLYING,
    LANDED,
    LAUNCH,
    NEVER,
    OBSTACLE_HIT,
    ON_TIME,
    OUT_OF_TIME,
    PROGRESS,
    RESET,
    SEPARATION,
    STEP,
    TERMS,
    UNFINISHED,
    WAITING,
    AreaRow,
    DroneRow,
    FlawRow,
    FlightRow,
    RulesRow,
    WorldRow,
)
from spp_env.core.winds.per_drone import blow


@helper
def _to_go(drone: DroneRow, flight: FlightRow) -> float:
    dx, dy = drone.x - flight.target_x, drone.y - flight.target_y
    return math.sqrt(dx * dx + dy * dy) - flight.radius


@helper
def _reset(
    world: WorldRow, drones: Rows[DroneRow], pairs: Ints, flights: Rows[FlightRow], area: AreaRow
) -> None:
    if world.separation_losses > 0:
        for word in range(len(pairs)):
            pairs[word] = 0
    world.step, world.separation_losses, world.over = area.begin_step, 0, False
    world.min_separation, world.strongest_wind, world.blown, world.clipped = math.inf, 0.0, 0, 0
    for i in range(len(drones)):
        drone, flight = drones[i], flights[i]
        drone.x, drone.y, drone.heading = flight.x, flight.y, flight.heading
        drone.cos, drone.sin = math.cos(flight.heading), math.sin(flight.heading)
        drone.speed = drone.turn = drone.wind_x = drone.wind_y = drone.effort = 0.0
        drone.velocity_x = drone.velocity_y = 0.0
        drone.to_go = _to_go(drone, flight)
        drone.status, drone.launch_step, drone.end_step, drone.nearest = WAITING, NEVER, NEVER, -1
        drone.moved = drone.too_close = drone.was_too_close = drone.hitting = False
        drone.ever_too_close = drone.ever_hit = False
        drone.near_intruder = drone.ever_near_intruder = False


@helper
def _command(drone: DroneRow, flight: FlightRow, action: Floats, step: int) -> None:
    if drone.status == WAITING:
        scheduled = flight.departure_step != NEVER
        if (
            step >= flight.departure_step
            if scheduled
            else action[LAUNCH] > 0 and step >= flight.ready_step
        ):
            drone.status, drone.launch_step = FLYING, step
    if drone.status == FLYING:
        drone.speed, drone.turn = control_of(flight, action)


@kernel
def apply_actions(batch: Batch, actions: Floats) -> None:
    """Launch drones and set their controls, so that a wind model can see them. Safe to repeat."""
    for w in range(len(batch.worlds)):
        world, drones = batch.worlds[w], batch.drones[w]
        if batch.orders[w] == STEP and not world.over:
            flights = batch.maps.flights[row_of(batch.maps.areas, w)]
            for i in range(len(drones)):
                _command(drones[i], flights[i], actions[w, i], world.step)


@helper
def _move(drone: DroneRow, flaw: FlawRow | None, dt: float) -> float:
    """Fly a step. Returns a bound on the ground speed in it."""
    dx, dy, cos, sin = arc(drone.cos, drone.sin, drone.speed, drone.turn, dt)
    fastest = drone.speed + abs(drone.wind_x) + abs(drone.wind_y)
    to_unit = 1.5 - 0.5 * (cos * cos + sin * sin)  # keeps rounding from piling up
    drone.cos, drone.sin = cos * to_unit, sin * to_unit
    drone.heading = wrap(drone.heading + drone.turn * dt)
    if flaw is not None and flaw.response_time > 0:
        fastest = max(fastest, abs(drone.velocity_x) + abs(drone.velocity_y))
        move_with_inertia(drone, flaw, dt)
        return fastest
    dx, dy = dx + drone.wind_x * dt, dy + drone.wind_y * dt
    drone.x, drone.y = drone.x + dx, drone.y + dy
    drone.velocity_x, drone.velocity_y = dx * (1 / dt), dy * (1 / dt)
    return fastest


@helper
def _judge_pair(
    world: WorldRow,
    drones: Rows[DroneRow],
    extras: Extras | None,
    w: int,
    pairs: Ints,
    i: int,
    j: int,
    area: AreaRow,
) -> None:
    a, b = drones[i], drones[j]
    # A drone that landed at the first sample meets only those that launch at that sample.
    if (a.status == LANDED or b.status == LANDED) and world.step not in (
        a.launch_step,
        b.launch_step,
    ):
        return
    least = closest_approach(
        a,
        flaw_of(extras, w, i),
        b,
        flaw_of(extras, w, j),
        area.dt,
        area.separation,
        world.min_separation,
    )
    world.min_separation = min(world.min_separation, least)
    if least <= area.separation:
        a.too_close = b.too_close = a.ever_too_close = b.ever_too_close = True
        pair = i * (i - 1) // 2 + j
        if not pairs[pair >> 3] & (1 << (pair & 7)):
            pairs[pair >> 3] |= 1 << (pair & 7)
            world.separation_losses += 1


@helper
def _judge_pairs(
    world: WorldRow,
    drones: Rows[DroneRow],
    extras: Extras | None,
    w: int,
    pairs: Ints,
    area: AreaRow,
    crowd: Crowd,
    count: int,
    travel: float,
) -> None:
    members, found = crowd.members, crowd.found
    # Only pairs that lose separation or set a new least distance matter. Until there is a least
    # distance, the pigeonhole principle gives one that some pair must beat.
    matters = world.min_separation
    if count > FEW:
        x_min = y_min = math.inf
        x_max = y_max = -math.inf
        for m in range(count):
            drone = drones[members[m]]
            x_min, x_max = min(x_min, drone.x), max(x_max, drone.x)
            y_min, y_max = min(y_min, drone.y), max(y_max, drone.y)
        moved = 0
        for m in range(count):
            moved += drones[members[m]].status == FLYING
        if moved > 4:
            side = max(x_max - x_min, y_max - y_min) / math.floor(math.sqrt(moved - 1))
            matters = min(matters, 1.5 * side)
    reach = min(max(matters, area.separation) + 2 * travel, 1e10)
    sort_crowd(drones, crowd, count, reach)
    for m in range(count):
        i = members[m]
        among = count if count > FEW else m  # without the grid, the earlier members will do
        for f in range(search(crowd, among, -1, reach, drones[i].x, drones[i].y, reach)):
            j = found[f] & INDEX_MASK
            if j < i:
                _judge_pair(world, drones, extras, w, pairs, i, j, area)


@helper
def _judge_drone(
    drone: DroneRow,
    flaw: FlawRow | None,
    flight: FlightRow,
    area: AreaRow,
    obstacles: Obstacles,
    step: int,
    rules: RulesRow,
    terms: Floats,
) -> bool:
    """Decide what became of a drone that was in the airspace, and fill its unweighted terms.

    Returns whether any term but progress, time and effort may be set.
    """
    span = area.dt if drone.moved else 0.0
    hitting = hits(drone, flaw, area, obstacles, step * area.dt, span)
    too_close = drone.too_close | drone.near_intruder
    if hitting or too_close:
        terms[OBSTACLE_HIT] = hitting and not drone.hitting
        terms[SEPARATION] = too_close and not drone.was_too_close
    drone.hitting, drone.ever_hit = hitting, drone.ever_hit or hitting
    to_go = _to_go(drone, flight)
    terms[PROGRESS] = (max(drone.to_go, 0.0) - max(to_go, 0.0)) / flight.distance
    drone.to_go = to_go
    effort = ((drone.speed / flight.max_speed) ** 2 + (drone.turn / flight.turn_rate) ** 2) * span
    terms[AIRBORNE], terms[EFFORT] = span, effort
    drone.effort += effort
    if rules.end_on_collision and (hitting or too_close):
        drone.status, drone.end_step = CRASHED, step + drone.moved
        terms[UNFINISHED] = 1
    elif to_go <= 0:
        drone.status, drone.end_step = LANDED, step + drone.moved
        terms[ARRIVAL], terms[ON_TIME] = 1, drone.end_step <= flight.deadline_step
    return hitting or too_close or to_go <= 0


@helper
def _weigh(terms: Floats, weights: Floats, term: int) -> np.float32:
    terms[term] *= weights[term]
    return terms[term]


@kernel
def advance(
    first: int,
    end: int,
    batch: Batch,
    extras: Extras | None,
    all_rules: Rows[RulesRow],
    crowd: Crowd,
    actions: Floats,
    weights: Floats,
    out: Outcome,
) -> None:
    """Step, reset or skip each of the worlds [first, end). Fills all of `out` but observations."""
    maps, orders, rules, members = batch.maps, batch.orders, all_rules[0], crowd.members
    for w in range(first, end):
        row, world, drones = row_of(maps.areas, w), batch.worlds[w], batch.drones[w]
        area, flights, obstacles = maps.areas[row], maps.flights[row], obstacles_of(maps, row)
        if orders[w] == RESET:
            _reset(world, drones, batch.pairs[w], flights, area)
            if extras is not None:
                clear_flaws(extras.flaws[w], area)
                clear_intruders(extras, w)
        stepping, step = orders[w] == STEP and not world.over, world.step
        if stepping:
            for i in range(len(drones)):
                for line in range(3):  # a large batch is beyond the cache: fetch the next worlds
                    prefetch(drones, (i + 16) * drones.itemsize + 64 * line)
                _command(drones[i], flights[i], actions[w, i], step)
            for i in range(len(drones)):
                if drones[i].status == FLYING:
                    blow(batch, w, i, flights[i], area, obstacles, rules)
            count, travel = 0, 0.0
            for i in range(len(drones)):
                drone = drones[i]
                drone.moved = drone.status == FLYING and drone.to_go > 0
                drone.was_too_close = drone.too_close | drone.near_intruder
                drone.too_close = drone.near_intruder = False
                if drone.status == FLYING or (drone.status == LANDED and drone.end_step == step):
                    members[count] = i
                    count += 1
                    drone.from_x, drone.from_y = drone.x, drone.y
                    drone.from_cos, drone.from_sin = drone.cos, drone.sin
                if drone.moved:
                    travel = max(travel, _move(drone, flaw_of(extras, w, i), area.dt))
            _judge_pairs(
                world, drones, extras, w, batch.pairs[w], area, crowd, count, travel * area.dt
            )
            if extras is not None:
                draw_errors(extras.flaws[w], batch, w, area)
                fly_intruders(extras, batch, w, flights, area, rules)
            world.step, world.over = step + 1, True
        for i in range(len(drones)):
            drone, own = drones[i], out.terms[w, i]
            for term in range(TERMS):
                own[term] = 0
            out.costs[w, i], eventful = 0, False
            if stepping:
                if drone.status == FLYING:
                    eventful = _judge_drone(
                        drone, flaw_of(extras, w, i), flights[i], area, obstacles, step, rules, own
                    )
                    out.costs[w, i] = drone.hitting | drone.too_close | drone.near_intruder
                if drone.status <= FLYING and world.step >= area.end_step:
                    drone.status, drone.end_step = OUT_OF_TIME, world.step
                    own[UNFINISHED], eventful = 1, True
                world.over = world.over and drone.status > FLYING
            total = np.float32(0)
            if eventful:
                for term in range(TERMS):
                    total += _weigh(own, weights, term)
            else:
                total = _weigh(own, weights, PROGRESS) + _weigh(own, weights, AIRBORNE)
                total += _weigh(own, weights, EFFORT)
            out.rewards[w, i] = total
            out.terminated[w, i] = LANDED <= drone.status <= CRASHED
            out.truncated[w, i] = drone.status == OUT_OF_TIME
