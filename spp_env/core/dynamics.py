"""Exact motion over one step: an arc at constant speed and turn rate, plus the wind's drift.

A drone with inertia follows that motion through a first-order lag. Vectors that are `complex` are
east + i north.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from spp_env.compiled.arrays import Floats
from spp_env.compiled.jit import helper
from spp_env.core.records import THROTTLE, TURN, DroneRow, FlawRow, FlightRow


@helper
def arc(
    cos: float, sin: float, speed: float, turn: float, time: float
) -> tuple[float, float, float, float]:
    """Displacement in still air from the heading (cos, sin), then the new heading's cos and sin."""
    half = 0.5 * turn * time
    if abs(half) < 0.25:  # the series are exact to rounding here, and several times faster
        q = half * half
        sinc = 1 + q * (
            -1 / 6 + q * (1 / 120 + q * (-1 / 5040 + q * (1 / 362880 - q * (1 / 39916800))))
        )
        tail = 1 / 40320 + q * (-1 / 3628800 + q * (1 / 479001600))
        half_cos = 1 + q * (-1 / 2 + q * (1 / 24 + q * (-1 / 720 + q * tail)))
    else:
        sinc, half_cos = math.sin(half) / half, math.cos(half)
    half_sin, chord = sinc * half, speed * time * sinc
    cos, sin = cos * half_cos - sin * half_sin, sin * half_cos + cos * half_sin
    return (
        chord * cos,
        chord * sin,
        cos * half_cos - sin * half_sin,
        sin * half_cos + cos * half_sin,
    )


def displacement(metres: ArrayLike, turned: ArrayLike) -> np.ndarray:
    """`arc` for arrays: where arcs of these lengths and radians lead, as ahead + i left."""
    turned = np.asarray(turned)
    return np.asarray(metres) * np.sinc(turned / math.tau) * np.exp(0.5j * turned)


@helper
def wrap(angle: float) -> float:
    """The same direction in [-pi, pi]."""
    if abs(angle) > math.pi:
        angle -= math.tau * math.floor(angle / math.tau + 0.5)
    return angle


@helper
def control_of(flight: FlightRow, action: Floats) -> tuple[float, float]:
    """The speed and turn rate that an action asks for."""
    throttle = 0.5 + 0.5 * min(max(np.float64(action[THROTTLE]), -1.0), 1.0)
    speed = flight.min_speed + throttle * (flight.max_speed - flight.min_speed)
    turn = flight.turn_rate * min(max(np.float64(action[TURN]), -1.0), 1.0)
    return min(speed, flight.max_speed), turn


@helper
def lagging(
    velocity: complex, air: complex, turn: float, wind: complex, response: float, time: float
) -> tuple[complex, complex]:
    """A drone with inertia: its displacement after `time` seconds, and its velocity then.

    It solves v' = (air * exp(i * turn * t) + wind - v) / response. So v is a steady part, which
    turns with the commanded velocity `air` but lags it, plus the wind, plus a part that fades.
    """
    steady = steady_part(air, turn, response)
    fading, kept = velocity - steady - wind, math.exp(-time / response)
    dx, dy, now_x, now_y = arc(steady.real, steady.imag, 1.0, turn, time)
    moved = complex(dx, dy) + wind * time + fading * (response * (1 - kept))
    return moved, complex(now_x, now_y) + wind + fading * kept


@helper
def steady_part(air: complex, turn: float, response: float) -> complex:
    lag = turn * response
    return air * complex(1.0, -lag) * (1 / (1 + lag * lag))


@helper
def length(vector: complex) -> float:
    """Quicker than `abs`, which guards against overflow."""
    return math.sqrt(vector.real * vector.real + vector.imag * vector.imag)


@helper
def shortened(vector: complex, most: float) -> complex:
    """The vector, scaled down to a length of `most` if it is longer."""
    return vector * min(most / (length(vector) + 1e-300) * (1 - 1e-15), 1.0)


@helper
def motion_with_inertia(drone: DroneRow, flaw: FlawRow, time: float) -> tuple[complex, complex]:
    """`lagging`, for `time` seconds of a drone's last step."""
    return lagging(
        flaw.from_velocity,
        drone.speed * complex(drone.from_cos, drone.from_sin),
        drone.turn,
        complex(drone.wind_x, drone.wind_y),
        flaw.response_time,
        time,
    )


@helper
def position_at(drone: DroneRow, flaw: FlawRow | None, time: float) -> tuple[float, float]:
    """Where a drone was `time` seconds into its last step."""
    if flaw is not None and flaw.response_time > 0:
        moved, _ = motion_with_inertia(drone, flaw, time)
        return drone.from_x + moved.real, drone.from_y + moved.imag
    dx, dy, _, _ = arc(drone.from_cos, drone.from_sin, drone.speed, drone.turn, time)
    return drone.from_x + dx + drone.wind_x * time, drone.from_y + dy + drone.wind_y * time


@helper
def bulge(drone: DroneRow, flaw: FlawRow | None, time: float) -> float:
    """How far a drone can be from steady flight along the chord of `time` seconds of its step."""
    if flaw is not None and flaw.response_time > 0:
        return flaw.acceleration * time * time * 0.125
    return abs(drone.speed * drone.turn) * time * time * 0.125
