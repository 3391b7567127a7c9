"""A conventional trajectory tracker: feed-forward, wind compensation and proportional feedback.

Vectors are complex numbers. In the frame of the path, they are along + i across.
"""

import cmath
import math
from typing import Annotated, Protocol

import numpy as np

from planners.baselines.kernels.view import View, own_velocity, write_action
from planners.tracking.control import Paths
from spp_env.compiled.arrays import HEADING, SPEED, TURN_RATE, Floats, Rows, X, Y
from spp_env.compiled.jit import helper, kernel
from spp_env.core.dynamics import length
from spp_env.core.observation import Frame, observed_place, observed_step
from spp_env.core.records import AT_COS, AT_DONE, AT_SIN, AT_SPEED, AT_TURN, LAUNCH


class FollowTuning(Protocol):
    """Each parameter, with the least and the most that it may be."""

    along_gain: Annotated[float, (0.1, 6)]  # per reaction time: how fast a lag is made up
    across_gain: Annotated[float, (0.1, 6)]  # likewise, for an offset to the side
    along_wind: Annotated[float, (0, 1)]  # the share of the measured headwind that is cancelled
    across_wind: Annotated[float, (0, 1)]  # likewise, of the crosswind
    turn_gain: Annotated[float, (0.2, 6)]  # per reaction time: how fast the heading is corrected
    least_pace: Annotated[float, (0.05, 1)]  # of top speed: it aims as if it flew at least this
    brake: Annotated[float, (0, 2)]  # how much it slows while its nose points the wrong way


@helper
def _place(states: Floats, at: int) -> complex:
    return complex(states[at, X], states[at, Y])


@helper
def _nearest(states: Floats, place: complex, at: int, first: int, last: int) -> int:
    """From sample `at`, go along the path in either direction for as long as that gets nearer."""
    least = length(_place(states, at) - place)
    for way in (-1, 1):
        while first <= at + way <= last and length(_place(states, at + way) - place) < least:
            at += way
            least = length(_place(states, at) - place)
    return at


@helper
def _measured_wind(seen: Floats, view: View) -> complex:
    """In the drone's frame: what the last step's ground velocity had beyond its air velocity."""
    ground, turned = own_velocity(seen, view), seen[AT_TURN] * view.turn_rate * view.dt
    return complex(ground.x, ground.y) - cmath.rect(seen[AT_SPEED] * view.speed_scale, -turned / 2)


@helper
def _control(
    view: View,
    tuning: FollowTuning,
    error: complex,
    wind: complex,
    nose: complex,
    speed: float,
    turn: float,
) -> tuple[float, float]:
    """The speed and turn rate. Vectors are in the path's frame, and `error` points to the plan."""
    top, deadbeat = view.max_speed, 1 / view.dt
    along = speed - tuning.along_wind * wind.real
    along += min(tuning.along_gain / view.reaction, deadbeat) * error.real
    # It closes no faster than it can turn out of again, so that a large offset does not overshoot.
    closing = min(tuning.across_gain / view.reaction, deadbeat) * abs(error.imag)
    closing = min(closing, math.sqrt(2 * top * view.turn_rate * abs(error.imag)))
    across = math.copysign(closing, error.imag) - tuning.across_wind * wind.imag
    aim = complex(min(max(along, tuning.least_pace * top), top), across) * nose.conjugate()
    correction = min(tuning.turn_gain / view.reaction, deadbeat) * cmath.phase(aim)
    steered = min(max(turn + correction, -view.turn_rate), view.turn_rate)
    midway = nose * cmath.rect(1.0, (steered - turn) * view.dt / 2)
    sideways = across * midway.imag
    return along * midway.real + sideways * (tuning.brake if sideways < 0 else 1.0), steered


@kernel
def follow(
    observations: Floats,
    views: Rows[View],
    tunings: Rows[FollowTuning],
    frame: Frame,
    paths: Paths,
    actions: Floats,
) -> None:
    """Write (W, N, 3) actions. World w has the parameters `tunings[w % len(tunings)]`."""
    states = paths.states
    for w in range(len(observations)):
        for i in range(len(views)):
            seen, view, action = observations[w, i], views[i], actions[w, i]
            flown = observed_step(frame, seen) - paths.departures[i]
            action[LAUNCH] = 1 if flown >= 0 else -1
            if flown < 0 or seen[AT_DONE] > 0:
                continue
            place = observed_place(frame, seen)
            nose = complex(np.float64(seen[AT_COS]), np.float64(seen[AT_SIN]))
            # It steers by the nearest part of its path, so it cuts no corner when off schedule.
            first, last = paths.offsets[i], paths.offsets[i + 1] - 1
            at = _nearest(states, place, min(first + flown, last), first, last)
            if at < last:
                speed, turn = paths.controls[at, SPEED], paths.controls[at, TURN_RATE]
                into_path = cmath.rect(1.0, -states[at, HEADING])
                error = (_place(states, at) - place) * into_path
                error += (first + flown - at) * speed * view.dt
            else:  # the plan has run out: make for the target, too slowly to circle it
                home = complex(paths.targets[i, X], paths.targets[i, Y]) - place
                speed, turn, error = view.wind + length(home) * view.turn_rate / 2, 0.0, 0j
                into_path = cmath.rect(1.0, -cmath.phase(home))
            nose *= into_path
            wind, tuning = _measured_wind(seen, view) * nose, tunings[w % len(tunings)]
            speed, turn = _control(view, tuning, error, wind, nose, speed, turn)
            write_action(view, speed, turn, action)
