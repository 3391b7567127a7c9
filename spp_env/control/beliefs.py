"""The estimator's kernels: what each drone believes of itself, and the virtual drone made of that.

Vectors are complex numbers, east + i north. docs/method.md gives the argument.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from spp_env.compiled.arrays import Floats, Ints, Rows
from spp_env.compiled.jit import helper, kernel
from spp_env.core.batch import row_of
from spp_env.core.dynamics import arc, control_of, lagging, length, shortened
from spp_env.core.observation import observed_place, observed_step
from spp_env.core.records import (
    AT_CLOCK,
    AT_COS,
    AT_DONE,
    AT_FLYING,
    AT_FORWARD,
    AT_LEFT,
    AT_READY,
    AT_SIN,
    AT_SPEED,
    AT_TURN,
    AT_X,
    AT_Y,
    COMMAND_SIZE,
    LAUNCH,
    THROTTLE,
    TURN,
    AreaRow,
    FlightRow,
)
from spp_env.core.sensing import write_goal

# What can be amiss in an observation, as bits.
OFF_PAD = 1  # a waiting drone seems not to be on its pad
TOO_LATE = 2  # an episode begins after a drone's latest launch
LAUNCHED_ELSEWHEN = 4  # a drone launched without its command, or did not with it
SKIPPED = 8  # a flying drone's last step was not seen
DISOBEYED = 16  # it flew another control than was sent, or is not where its velocity leads
ANOTHER = 32  # a step is seen again, but differently

_SAME_CONTROL = 1e-4  # of its range: far above float32's rounding
_WIND_MEMORY = 0.5  # seconds over which the wind shown is averaged, so that noise does not steer


class Belief(Protocol):
    """One drone, at the last step that was seen."""

    step: int
    flown: int  # steps in the air
    seen: complex  # the position as it was observed,
    velocity: complex  # the ground velocity,
    facing: complex  # and the heading, as a unit vector
    position: complex  # by dead reckoning and fixes
    lead: complex  # the estimate of the point q, which moves as an ideal drone does
    wind: complex
    virtual: complex  # where the commands in flight take that point
    virtual_velocity: complex  # of a drone with inertia that follows the virtual one
    known: bool
    flying: bool
    virtually_flying: bool
    saturated: bool  # the observation was at the end of its range


class Sighting(NamedTuple):
    """An observation in SI units."""

    step: int
    position: complex
    velocity: complex
    facing: complex
    speed: float  # the control of the step before it
    turn: float
    saturated: bool


class Onboard(NamedTuple):
    """The estimators of W worlds of N drones."""

    areas: Rows[AreaRow]  # as in `Maps`
    flights: Rows[Rows[FlightRow]]
    beliefs: Rows[Rows[Belief]]
    commands: Floats  # (W, N, rows, 3): the action of step k is in row k modulo (delay + 1)


@helper
def _sighting(area: AreaRow, flight: FlightRow, seen: Floats) -> Sighting:
    forward, left = np.float64(seen[AT_FORWARD]), np.float64(seen[AT_LEFT])
    facing = complex(np.float64(seen[AT_COS]), np.float64(seen[AT_SIN]))
    facing *= 1 / (length(facing) + 1e-300)
    return Sighting(
        observed_step(area, seen),
        observed_place(area, seen),
        complex(forward, left) * facing * area.speed_scale,
        facing,
        seen[AT_SPEED] * area.speed_scale,
        seen[AT_TURN] * flight.turn_rate,
        bool(max(max(abs(seen[AT_X]), abs(seen[AT_Y])), max(abs(forward), abs(left))) >= 1),
    )


@helper
def _step(facing: complex, speed: float, turn: float, dt: float) -> tuple[complex, complex]:
    """An ideal drone's displacement in still air, and its heading after it."""
    dx, dy, cos, sin = arc(facing.real, facing.imag, speed, turn, dt)
    return complex(dx, dy), complex(cos, sin)


@helper
def _travelled(area: AreaRow, belief: Belief, now: Sighting) -> complex:
    """The last step's displacement by the measured velocities, to within their error times dt."""
    if area.response_time == 0:
        return now.velocity * area.dt
    # The change of velocity gives the wind, and that gives the path.
    air, response = now.speed * belief.facing, area.response_time
    moved, velocity = lagging(belief.velocity, air, now.turn, 0j, response, area.dt)
    return moved + (now.velocity - velocity) * (
        area.dt / -math.expm1(-area.dt / response) - response
    )


@helper
def _followed(point: complex, toward: complex, pull: float, gap: float) -> complex:
    """Move by up to `pull`. Only a broken assumption leaves more than `gap`, which is then cut."""
    return toward - shortened(toward - point - shortened(toward - point, pull), gap)


@helper
def _launches(flight: FlightRow, command: Floats, step: int) -> bool:
    return command[LAUNCH] > 0 and step >= flight.ready_step


@helper
def _fly_on(area: AreaRow, flight: FlightRow, belief: Belief, now: Sighting, due: Floats) -> int:
    """Take in the step that a drone has just flown, in which it should have obeyed `due`."""
    travelled, errors = _travelled(area, belief, now), area.position_error + area.rounding
    speed, turn = control_of(flight, due)
    change = max(abs(speed - now.speed) / area.speed_scale, abs(turn - now.turn) / flight.turn_rate)
    jump = length(now.position - belief.seen - travelled) - area.velocity_error * area.dt
    amiss = 0
    if not (belief.flying or _launches(flight, due, belief.step)):
        amiss = LAUNCHED_ELSEWHEN
    elif change > _SAME_CONTROL or (jump > 2 * errors and not (now.saturated or belief.saturated)):
        amiss = DISOBEYED
    belief.position = _followed(
        belief.position + travelled, now.position, area.fix_pull, area.fix_gap
    )
    calm = belief.lead + _step(belief.facing, now.speed, now.turn, area.dt)[0]
    measured = belief.position + area.response_time * now.velocity
    belief.lead = _followed(calm, measured, area.lead_pull, area.lead_gap)
    belief.flown += 1
    share = max(1 / belief.flown, area.dt / (area.dt + _WIND_MEMORY))
    belief.wind += share * ((belief.lead - calm) * (1 / area.dt) - belief.wind)
    return amiss


@helper
def _start_afresh(area: AreaRow, belief: Belief, now: Sighting, commands: Floats) -> None:
    """Believe a flying drone's observation, and take its last control to have been held."""
    belief.position, belief.lead = now.position, now.position + area.response_time * now.velocity
    belief.wind, belief.flown, belief.virtually_flying = 0j, 0, False
    for row in range(area.delay + 1):
        for part in range(COMMAND_SIZE):
            commands[row, part] = commands[belief.step % (area.delay + 1), part]


@helper
def _wait(
    area: AreaRow, flight: FlightRow, belief: Belief, now: Sighting, commands: Floats, latest: int
) -> int:
    pad, rows = complex(flight.x, flight.y), area.delay + 1
    amiss = OFF_PAD * (length(now.position - pad) > area.rounding)
    if not belief.known or belief.flying or not 0 <= now.step - belief.step <= 1:  # a new episode
        amiss |= TOO_LATE * (now.step + area.delay > latest)
        belief.virtually_flying = False
        for row in range(rows):
            commands[row, THROTTLE], commands[row, TURN], commands[row, LAUNCH] = -1, 0, -1
    elif now.step > belief.step and _launches(flight, commands[now.step % rows], belief.step):
        amiss |= LAUNCHED_ELSEWHEN
    belief.position = belief.lead = pad
    belief.wind, belief.flown = 0j, 0
    return amiss


@helper
def _predict(
    area: AreaRow,
    flight: FlightRow,
    belief: Belief,
    now: Sighting,
    commands: Floats,
    is_new: bool,
    out: Floats,
) -> None:
    """Write what the virtual drone observes of itself. It is `delay` steps ahead on the clock."""
    at, facing, flying, dt = belief.lead, now.facing, belief.flying, area.dt
    speed, turn, step = now.speed, now.turn, now.step + area.delay
    for effect in range(now.step, step):
        command = commands[(effect - area.delay) % (area.delay + 1)]
        flying = flying or _launches(flight, command, effect)
        if flying:
            speed, turn = control_of(flight, command)
            moved, facing = _step(facing, speed, turn, dt)
            at += moved
    back, before = _step(facing, speed, turn, -dt)
    if is_new:
        if not belief.virtually_flying:  # it has just launched; or the steps before were not seen
            belief.virtual, belief.virtual_velocity = at + back, 0j
            if belief.flown == 1 and area.delay == 0:
                belief.virtual = complex(flight.x, flight.y)
        if flying and area.response_time > 0:
            wind = (at + back - belief.virtual) * (1 / dt)
            _, belief.virtual_velocity = lagging(
                belief.virtual_velocity, speed * before, turn, wind, area.response_time, dt
            )
        belief.virtual, belief.virtually_flying = at, flying
    out[AT_X] = 2 * (at.real - area.x_min) / (area.x_max - area.x_min) - 1
    out[AT_Y] = 2 * (at.imag - area.y_min) / (area.y_max - area.y_min) - 1
    out[AT_COS], out[AT_SIN] = facing.real, facing.imag
    out[AT_CLOCK] = (step - area.first_step) / (area.last_step - area.first_step)
    out[AT_READY], out[AT_FLYING] = not flying and step >= flight.ready_step, flying
    velocity = (belief.wind - back * (1 / dt)) * facing.conjugate() * (1 / area.speed_scale)
    out[AT_FORWARD], out[AT_LEFT] = velocity.real, velocity.imag
    out[AT_SPEED], out[AT_TURN] = speed / area.speed_scale, turn / flight.turn_rate
    target = (complex(flight.target_x, flight.target_y) - at) * facing.conjugate()
    write_goal(flight, area, step, np.float32(target.real), np.float32(target.imag), out)


@helper
def is_ideal(area: AreaRow) -> bool:
    return area.position_error + area.velocity_error + area.delay + area.response_time == 0


@kernel
def update(onboard: Onboard, latest: Ints, observations: Floats, virtual: Floats) -> int:
    """Take in (W, N, size) observations, and return the bits of what is amiss in them.

    `virtual` is a copy of them, in which each imperfect drone's own fields are replaced. A drone
    that is done, or absent, is passed over. `latest` is the (N,) steps by which each must launch.
    """
    amiss = 0
    for w in range(len(observations)):
        row = row_of(onboard.areas, w)
        area = onboard.areas[row]
        for i in range(len(observations[w])):
            seen, flight, belief = (
                observations[w, i],
                onboard.flights[row][i],
                onboard.beliefs[w][i],
            )
            if seen[AT_DONE] > 0:
                continue
            now, commands = _sighting(area, flight, seen), onboard.commands[w, i]
            flying, since = seen[AT_FLYING] > 0, now.step - belief.step if belief.known else -1
            if not flying:
                amiss |= _wait(area, flight, belief, now, commands, latest[i])
            elif since == 1:
                amiss |= _fly_on(area, flight, belief, now, commands[now.step % (area.delay + 1)])
            elif since != 0 or now.position != belief.seen or now.velocity != belief.velocity:
                amiss |= ANOTHER if since == 0 else SKIPPED
                _start_afresh(area, belief, now, commands)
            belief.step, belief.known, belief.flying = now.step, True, flying
            belief.seen, belief.velocity, belief.facing = now.position, now.velocity, now.facing
            belief.saturated = now.saturated
            if not is_ideal(area):
                _predict(area, flight, belief, now, commands, since != 0, virtual[w, i])
    return amiss


@kernel
def send(onboard: Onboard, observations: Floats, actions: Floats) -> None:
    """Note the (W, N, 3) actions that answer the observations last taken in."""
    for w in range(len(actions)):
        rows = onboard.areas[row_of(onboard.areas, w)].delay + 1
        for i in range(len(actions[w])):
            if observations[w, i, AT_DONE] <= 0:
                for part in range(COMMAND_SIZE):
                    row = onboard.beliefs[w][i].step % rows
                    onboard.commands[w, i, row, part] = actions[w, i, part]
