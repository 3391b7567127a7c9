"""Kernels that fly a plan: actions from observations, and the adversary's wind."""

import math
from typing import NamedTuple

from planners.tracking.error import after_drone, after_reference, error_of
from planners.tracking.law import Table, stays_inside, track, worst_gust
from spp_env.compiled.arrays import (
    HEADING,
    SPEED,
    TURN_RATE,
    Flags,
    Floats,
    Ints,
    X,
    Y,
)
from spp_env.compiled.jit import helper, kernel
from spp_env.core.records import (
    AT_CLOCK,
    AT_COS,
    AT_DONE,
    AT_SIN,
    AT_X,
    AT_Y,
    LAUNCH,
    THROTTLE,
    TURN,
)


class Frame(NamedTuple):
    """What turns an observed position and clock into metres and steps."""

    x_min: float
    y_min: float
    half_width: float
    half_height: float
    first_step: float
    steps: float
    speed_scale: float  # m/s


class Paths(NamedTuple):
    """A plan's nominal trajectories, end to end."""

    departures: Ints  # (N,) steps
    offsets: Ints  # (N + 1,) where each flight's samples begin
    states: Floats  # (samples, 3)
    controls: Floats  # (samples, 2)
    targets: Floats  # (N, 2)


@helper
def _reference(paths: Paths, i: int, step: int) -> tuple[Floats, float, float]:
    """A flight's nominal state and control; outside its time, the nearer end, at rest."""
    at = paths.offsets[i] + step - paths.departures[i]
    held = min(max(at, paths.offsets[i]), paths.offsets[i + 1] - 1)
    control = paths.controls[held]
    return paths.states[held], control[SPEED] * (at == held), control[TURN_RATE]


@kernel
def steer(
    observations: Floats,
    frame: Frame,
    paths: Paths,
    flights: Ints,
    table: Table,
    actions: Floats,
    overridden: Flags,
) -> None:
    """Replace (B, N, 3) wanted actions with safe ones and mark the changes. NaN wants nothing.

    `flights` lists those that are tracked with `table`.
    """
    numbers = table.numbers[0]
    middle = (numbers.min_speed + numbers.max_speed) / 2
    spread = numbers.max_speed - middle
    for b in range(len(observations)):
        for i in flights:
            seen, action = observations[b, i], actions[b, i]
            step = math.floor(frame.first_step + seen[AT_CLOCK] * frame.steps + 0.5)
            action[LAUNCH] = 1 if step >= paths.departures[i] else -1
            if step < paths.departures[i] or seen[AT_DONE] > 0:
                action[THROTTLE] = action[TURN] = 0
                continue
            reference, speed, turn = _reference(paths, i, step)
            x = frame.x_min + (seen[AT_X] + 1.0) * frame.half_width
            y = frame.y_min + (seen[AT_Y] + 1.0) * frame.half_height
            error = error_of(x, y, math.atan2(seen[AT_SIN] + 0.0, seen[AT_COS] + 0.0), reference)
            led = after_reference(error, speed, turn, numbers.dt)
            if not math.isnan(action[THROTTLE] + action[TURN]):
                wanted_speed = middle + spread * min(max(action[THROTTLE], -1.0), 1.0)
                wanted_turn = numbers.turn_rate * min(max(action[TURN], -1.0), 1.0)
                if stays_inside(table, led, wanted_speed, wanted_turn):
                    continue
            speed, turn = track(table, error, speed, turn)
            action[THROTTLE] = (speed - middle) / spread if spread > 0 else 0
            action[TURN], overridden[b, i] = turn / numbers.turn_rate, True


@kernel
def oppose(
    step: int,
    state: Floats,
    control: Floats,
    airborne: Flags,
    paths: Paths,
    flights: Ints,
    table: Table,
    wind: Floats,
) -> None:
    """Fill wind[i] with the direction of the game's worst wind, for the drones aloft."""
    numbers = table.numbers[0]
    for i in flights:
        if airborne[i]:
            reference, speed, turn = _reference(paths, i, step)
            error = error_of(state[i, X], state[i, Y], state[i, HEADING], reference)
            led = after_reference(error, speed, turn, numbers.dt)
            moved = after_drone(led, control[i, SPEED], control[i, TURN_RATE], numbers.dt)
            x, y, _ = worst_gust(table, moved)
            heading = state[i, HEADING] + control[i, TURN_RATE] * numbers.dt
            cos, sin = math.cos(heading) / numbers.wind, math.sin(heading) / numbers.wind
            wind[i, X], wind[i, Y] = x * cos - y * sin, x * sin + y * cos
