"""Kernels that fly a plan: actions from observations, and the adversary's wind."""

import cmath
import math
from typing import NamedTuple

from planners.tracking.controller import keep, stays_inside, worst_gust
from planners.tracking.error import ErrorState, after_drone, after_reference, error_of
from planners.tracking.pursuit import Felt, felt_in, recover
from planners.tracking.records import Numbers, Table
from spp_env.compiled.arrays import HEADING, SPEED, TURN_RATE, Flags, Floats, Ints, X, Y
from spp_env.compiled.jit import helper, kernel
from spp_env.core.dynamics import length, wrap
from spp_env.core.observation import Frame, observed_place, observed_step
from spp_env.core.records import AT_COS, AT_DONE, AT_SIN, LAUNCH, THROTTLE, TURN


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


@helper
def _distance(paths: Paths, at: int, place: complex) -> float:
    return length(complex(paths.states[at, X], paths.states[at, Y]) - place)


@helper
def _catch_up(
    numbers: Numbers, paths: Paths, i: int, step: int, place: complex, heading: float, felt: Felt
) -> tuple[float, float]:
    """The control of a drone that is out of its tube, or has outlasted it.

    One that has fallen behind keeps to the path, which is clear of the map, and does not cut across
    to where it should be. From the path's end it makes for the centre of its target.
    """
    first, last = paths.offsets[i], paths.offsets[i + 1] - 1
    due = first + step - paths.departures[i]
    at = min(due, last)
    while at > first and _distance(paths, at - 1, place) < _distance(paths, at, place):
        at -= 1
    speed, turn = paths.controls[at, SPEED], paths.controls[at, TURN_RATE]
    if at < last:
        error = error_of(place.real, place.imag, heading, paths.states[at])
        behind = cmath.rect((due - at) * speed * numbers.dt, error.heading)
        error = ErrorState(error.x + behind.real, error.y + behind.imag, error.heading)
    else:
        home = complex(paths.targets[i, X], paths.targets[i, Y]) - place
        error, turn = ErrorState(0.0, 0.0, wrap(cmath.phase(home) - heading)), 0.0
        speed = length(home) * numbers.turn_rate / 2  # any faster, and it could circle the target
    return recover(numbers, error, speed, turn, felt)


@kernel
def steer(
    observations: Floats,
    frame: Frame,
    paths: Paths,
    flights: Ints,
    table: Table,
    actions: Floats,
    overridden: Flags,
) -> int:
    """Replace (B, N, 3) wanted actions with safe ones and mark the changes. NaN wants nothing.

    `flights` lists those that are tracked with `table`. Returns one that has left its tube, or -1.
    """
    numbers, lost = table.numbers[0], -1
    middle = (numbers.min_speed + numbers.max_speed) / 2
    spread = numbers.max_speed - middle
    for b in range(len(observations)):
        for i in flights:
            seen, action = observations[b, i], actions[b, i]
            step = observed_step(frame, seen)
            action[LAUNCH] = 1 if step >= paths.departures[i] else -1
            if step < paths.departures[i] or seen[AT_DONE] > 0:
                action[THROTTLE] = action[TURN] = 0
                continue
            reference, speed, turn = _reference(paths, i, step)
            place = observed_place(frame, seen)
            heading = math.atan2(seen[AT_SIN] + 0.0, seen[AT_COS] + 0.0)
            error = error_of(place.real, place.imag, heading, reference)
            ended = step - paths.departures[i] >= paths.offsets[i + 1] - paths.offsets[i] - 1
            led = after_reference(error, speed, turn, numbers.dt)
            if not math.isnan(action[THROTTLE] + action[TURN]):
                wanted_speed = middle + spread * min(max(action[THROTTLE], -1.0), 1.0)
                wanted_turn = numbers.turn_rate * min(max(action[TURN], -1.0), 1.0)
                if not ended and stays_inside(table, led, wanted_speed, wanted_turn):
                    continue
            felt = felt_in(seen, frame.speed_scale, numbers.turn_rate, numbers.dt)
            speed, turn, kept = keep(table, error, speed, turn, felt)
            if ended or not kept:
                lost = lost if ended else i
                speed, turn = _catch_up(numbers, paths, i, step, place, heading, felt)
            action[THROTTLE] = (speed - middle) / spread if spread > 0 else 0
            action[TURN], overridden[b, i] = turn / numbers.turn_rate, not ended
    return lost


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
