"""Kernels for an imperfect drone: its delay, its inertia and its sensor errors."""

import math

from spp_env.compiled.arrays import Floats, Rows
from spp_env.compiled.jit import helper, kernel
from spp_env.core.batch import Batch, row_of
from spp_env.core.chance import in_square, key_for
from spp_env.core.dynamics import length, motion_with_inertia, shortened, steady_part
from spp_env.core.records import (
    COMMAND_SIZE,
    ERROR_DRAW,
    FLYING,
    LAUNCH,
    RESET,
    STEP,
    THROTTLE,
    TURN,
    AreaRow,
    DroneRow,
    FlawRow,
)

# A random error is a slow wander plus a fresh jitter, cut to its bound. With these shares of the
# bound, it is at the bound in about one step in ten.
_WANDER_TIME = 5.0  # seconds: its correlation time
_WANDER = 0.42 * math.sqrt(3)  # a standard deviation on each axis, for draws from -1 to 1
_JITTER = 0.35  # the most on each axis


@kernel
def delay_actions(batch: Batch, commands: Floats, actions: Floats, due: Floats) -> None:
    """Put (W, N, 3) actions among the `commands` in flight, and write those that are `due` now.

    Each drone's (steps, 3) commands are a ring: the action of step k is in row k modulo the delay.
    """
    for w in range(len(batch.worlds)):
        world, delay = batch.worlds[w], batch.maps.areas[row_of(batch.maps.areas, w)].delay
        if batch.orders[w] == RESET:  # stay on the ground, or fly straight at the least speed
            for i in range(commands.shape[1]):
                for row in range(delay):
                    command = commands[w, i, row]
                    command[THROTTLE], command[TURN], command[LAUNCH] = -1, 0, -1
        elif batch.orders[w] == STEP and not world.over:
            row = world.step % max(delay, 1)
            for i in range(commands.shape[1]):
                for part in range(COMMAND_SIZE):
                    action = actions[w, i, part]
                    due[w, i, part] = commands[w, i, row, part] if delay else action
                    commands[w, i, row, part] = action


@kernel
def observe_commands(batch: Batch, commands: Floats, at: int, observations: Floats) -> None:
    """Write the commands in flight to `observations[..., at:]`, the newest first."""
    places = (observations.shape[2] - at) // COMMAND_SIZE
    for w in range(len(batch.worlds)):
        step, delay = batch.worlds[w].step, batch.maps.areas[row_of(batch.maps.areas, w)].delay
        for i in range(observations.shape[1]):
            known = delay if batch.drones[w][i].status <= FLYING else 0
            for age in range(places):
                for part in range(COMMAND_SIZE):
                    value = commands[w, i, (step - 1 - age) % delay, part] if age < known else 0
                    observations[w, i, at + age * COMMAND_SIZE + part] = min(max(value, -1), 1)


@helper
def clear_flaws(flaws: Rows[FlawRow], area: AreaRow) -> None:
    """A drone on its pad is at rest, and knows where it is."""
    for flaw in flaws:
        flaw.response_time, flaw.acceleration = area.response_time, 0.0
        flaw.from_velocity = flaw.position_error = flaw.velocity_error = 0j
        flaw.position_wander = flaw.velocity_wander = 0j


@helper
def move_with_inertia(drone: DroneRow, flaw: FlawRow, dt: float) -> None:
    flaw.from_velocity = complex(drone.velocity_x, drone.velocity_y)
    air = drone.speed * complex(drone.from_cos, drone.from_sin)
    steady = steady_part(air, drone.turn, flaw.response_time)
    fading = flaw.from_velocity - complex(drone.wind_x, drone.wind_y) - steady
    flaw.acceleration = abs(drone.speed * drone.turn) + length(fading) / flaw.response_time
    moved, velocity = motion_with_inertia(drone, flaw, dt)
    drone.x, drone.y = drone.x + moved.real, drone.y + moved.imag
    drone.velocity_x, drone.velocity_y = velocity.real, velocity.imag


@helper
def hide(batch: Batch, w: int, i: int, area: AreaRow, x: float, y: float) -> None:
    """Choose the errors that hide a push along the unit vector (x, y) from a drone's sensors."""
    if batch.errors.size:
        errors = batch.errors[w, i]
        errors[0], errors[1] = -x * area.position_error, -y * area.position_error
        errors[2], errors[3] = -x * area.velocity_error, -y * area.velocity_error


@helper
def draw_errors(flaws: Rows[FlawRow], batch: Batch, w: int, area: AreaRow) -> None:
    """Set the errors with which the drones of world w observe the end of the step just flown."""
    if area.position_error + area.velocity_error > 0:
        world, kept = batch.worlds[w], math.exp(-area.dt / _WANDER_TIME)
        fresh = _WANDER * math.sqrt(1 - kept * kept)
        for i in range(len(flaws)):
            drone, flaw, chosen = batch.drones[w][i], flaws[i], batch.errors[w, i]
            if not drone.moved:
                continue
            step, jitter, key = in_square(key_for(world.stream, world.step, i, ERROR_DRAW))
            flaw.position_wander = kept * flaw.position_wander + fresh * step
            position = (flaw.position_wander + _JITTER * jitter) * area.position_error
            step, jitter, _ = in_square(key)
            flaw.velocity_wander = kept * flaw.velocity_wander + fresh * step
            velocity = (flaw.velocity_wander + _JITTER * jitter) * area.velocity_error
            if not math.isnan(chosen[0]):
                position, velocity = complex(chosen[0], chosen[1]), complex(chosen[2], chosen[3])
            flaw.position_error = shortened(position, area.position_error)
            flaw.velocity_error = shortened(velocity, area.velocity_error)
