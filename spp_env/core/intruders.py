"""Kernels for intruders: aircraft that keep to no plan, and that ignore the wind and the map.

An intruder is a `DroneRow` that flies each step in a straight line. Its random numbers follow from
the episode's seed and not from the clock, and it enters only while some drone is airborne. So a
fleet that launches later meets the very same intruders. Vectors are complex, east + i north.
"""

import cmath
import math

from spp_env.compiled.arrays import Rows
from spp_env.compiled.jit import helper, routine
from spp_env.core.batch import Batch, Extras
from spp_env.core.chance import fraction, key_for
from spp_env.core.dynamics import arc, length, wrap
from spp_env.core.neighbours import closest_approach
from spp_env.core.records import (
    CHASE,
    CROSS,
    FLYING,
    INTRUDER_DRAW,
    PLACED,
    WAITING,
    AreaRow,
    DroneRow,
    FlightRow,
    IntentRow,
    RulesRow,
)

_PACE = 0.4  # of the slowest drone's top speed, unless the option sets an intruder's speed
_GENTLE, _CHASING = 0.04, 0.5  # of the drones' turn rate: the most that each kind turns
_MEETING = (1.0, 2.5)  # when a meeting is aimed for, in times to close head-on from sensor range
_SLOWEST_VICTIM = 0.5  # of its top speed: a drone that is just leaving is taken to fly this fast
_TRIES = 8  # entries drawn in a step
# Such times that a place stays empty for want of a drone that no other intruder is about to meet.
_PATIENCE = 0.5


@helper
def _place(drone: DroneRow) -> complex:
    return complex(drone.x, drone.y)


@helper
def _nearest_aloft(drones: Rows[DroneRow], at: complex) -> tuple[int, float]:
    nearest, least = -1, math.inf
    for i in range(len(drones)):
        if drones[i].status == FLYING:
            square = (drones[i].x - at.real) ** 2 + (drones[i].y - at.imag) ** 2
            if square < least:
                nearest, least = i, square
    return nearest, math.sqrt(least)


@helper
def _set_velocity(intruder: DroneRow, speed: float, heading: float) -> None:
    intruder.speed, intruder.heading = speed, wrap(heading)
    intruder.cos, intruder.sin = math.cos(heading), math.sin(heading)
    intruder.velocity_x, intruder.velocity_y = speed * intruder.cos, speed * intruder.sin


@helper
def clear_intruders(extras: Extras, w: int) -> None:
    for k in range(len(extras.intruders[w])):
        intruder, intent = extras.intruders[w][k], extras.intents[w][k]
        intruder.status, intruder.moved, intent.draws, intent.idle = WAITING, False, 0, 0


@helper
def _is_awaited(extras: Extras, w: int, victim: int) -> bool:
    for k in range(len(extras.intents[w])):
        intent = extras.intents[w][k]
        if extras.intruders[w][k].status == FLYING and intent.victim == victim and intent.left > 0:
            return True
    return False


@routine
def _enter(
    extras: Extras,
    batch: Batch,
    w: int,
    k: int,
    flights: Rows[FlightRow],
    area: AreaRow,
    speed: float,
) -> None:
    """Try to start intruder k, out of every drone's sight, toward where one of them is going."""
    drones, intruder, intent = batch.drones[w], extras.intruders[w][k], extras.intents[w][k]
    aloft, slowest = 0, math.inf
    for i in range(len(drones)):
        aloft, slowest = aloft + (drones[i].status == FLYING), min(slowest, flights[i].max_speed)
    speed = _PACE * slowest if math.isnan(speed) else speed
    intent.idle += aloft > 0
    for _ in range(_TRIES if aloft else 0):
        intent.draws += 1
        share, key = fraction(key_for(batch.worlds[w].stream, intent.draws, -2 - k, INTRUDER_DRAW))
        victim, skipped = -1, int(share * aloft)
        while skipped >= 0:
            victim += 1
            skipped -= drones[victim].status == FLYING
        drone, flight = drones[victim], flights[victim]
        direction, velocity = (
            complex(flight.target_x, flight.target_y) - _place(drone),
            complex(drone.velocity_x, drone.velocity_y),
        )
        pace = max(length(velocity), _SLOWEST_VICTIM * flight.max_speed)
        share, key = fraction(key)
        if share < 0.5 and area.columns and length(velocity) > 0:  # it may be going round something
            direction = velocity
        closing = area.sensor_range / (pace + speed)
        waited = intent.idle * area.dt / (_PATIENCE * closing)
        share, key = fraction(key)
        seconds = closing * (_MEETING[0] + share * (_MEETING[1] - _MEETING[0]) * max(waited, 1.0))
        if waited < 1 and (pace * seconds > drone.to_go or _is_awaited(extras, w, victim)):
            continue
        meeting = _place(drone) + direction * (
            min(pace * seconds, max(drone.to_go, 0.0)) / (length(direction) + 1e-9)
        )
        share, key = fraction(key)
        heading = share * math.tau
        share, key = fraction(key)
        turn = 0.0 if share < 0.5 else (4 * share - 3) * _GENTLE * flight.turn_rate
        dx, dy, _, _ = arc(math.cos(heading), math.sin(heading), speed, turn, -seconds)
        start = meeting + complex(dx, dy)
        if _nearest_aloft(drones, start)[1] > area.sensor_range:
            intruder.x, intruder.y, intruder.status = start.real, start.imag, FLYING
            _set_velocity(intruder, speed, heading - turn * (seconds + area.dt / 2))
            intent.turn, intent.victim, intent.idle = turn, victim, 0
            intent.left = math.ceil(seconds / area.dt)
            return


@helper
def _steer(
    intruder: DroneRow,
    intent: IntentRow,
    drones: Rows[DroneRow],
    flights: Rows[FlightRow],
    area: AreaRow,
    chases: bool,
) -> None:
    turn = intent.turn * area.dt
    prey, distance = _nearest_aloft(drones, _place(intruder)) if chases else (-1, math.inf)
    if distance <= area.sensor_range:  # it heads for where its prey will be when they are abreast
        drone, most = drones[prey], _CHASING * flights[prey].turn_rate * area.dt
        velocity = complex(drone.velocity_x, drone.velocity_y)
        ahead = velocity * (distance / (length(velocity) + intruder.speed + 1e-9))
        bearing = cmath.phase(_place(drone) + ahead - _place(intruder))
        turn = min(max(wrap(bearing - intruder.heading), -most), most)
    _set_velocity(intruder, intruder.speed, intruder.heading + turn)


@helper
def _ambushes(
    intruder: DroneRow, drones: Rows[DroneRow], flights: Rows[FlightRow], area: AreaRow, step: int
) -> bool:
    """Whether a drone has just launched too near it to make a quarter turn away."""
    for i in range(len(drones)):
        if drones[i].launch_step == step:
            seconds = math.pi / 2 / flights[i].turn_rate + area.delay * area.dt + area.response_time
            berth = area.separation + (flights[i].max_speed + intruder.speed) * seconds
            if length(complex(flights[i].x, flights[i].y) - _place(intruder)) < berth:
                return True
    return False


@helper
def _judge(extras: Extras, drones: Rows[DroneRow], w: int, k: int, area: AreaRow) -> None:
    intruder = extras.intruders[w][k]
    for i in range(len(drones)):
        drone, flaw = drones[i], extras.flaws[w][i]
        if drone.status == FLYING:
            least = closest_approach(drone, flaw, intruder, None, area.dt, area.separation, 0.0)
            if least <= area.separation:
                drone.near_intruder = drone.ever_near_intruder = True


@routine
def fly_intruders(
    extras: Extras, batch: Batch, w: int, flights: Rows[FlightRow], area: AreaRow, rules: RulesRow
) -> None:
    """Fly the step that the drones of world w have just flown, and judge how near they came."""
    drones, mode = batch.drones[w], rules.intruder_mode
    for k in range(len(extras.intruders[w])):
        intruder, intent, given = extras.intruders[w][k], extras.intents[w][k], extras.given[w, k]
        if mode == PLACED:
            intruder.x, intruder.y = given[0], given[1]
            intruder.status = WAITING if math.isnan(given[0]) else FLYING
        elif intruder.status == WAITING:
            _enter(extras, batch, w, k, flights, area, rules.intruder_speed)
            continue
        elif _ambushes(intruder, drones, flights, area, batch.worlds[w].step):
            intruder.status = WAITING
        if intruder.status == WAITING:
            continue
        if mode == CROSS or mode == CHASE:  # noqa: SIM109
            _steer(intruder, intent, drones, flights, area, mode == CHASE)
        else:
            _set_velocity(intruder, math.hypot(given[2], given[3]), math.atan2(given[3], given[2]))
        intruder.from_x, intruder.from_y, intruder.moved = intruder.x, intruder.y, True
        intruder.from_cos, intruder.from_sin = intruder.cos, intruder.sin
        intruder.x += intruder.velocity_x * area.dt
        intruder.y += intruder.velocity_y * area.dt
        _judge(extras, drones, w, k, area)
        intent.left -= 1
        if mode != PLACED and intent.left < 0:  # it leaves as it came, out of sight
            seen = _nearest_aloft(drones, _place(intruder))[1] <= area.sensor_range
            intruder.status = FLYING if seen else WAITING
