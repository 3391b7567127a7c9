"""What an imperfect drone costs: the estimator's tuning, and the bounds that follow from it.

The estimator in `spp_env.control` keeps a *virtual drone*, an ideal one in a slightly stronger
wind. docs/method.md derives how far the real drone can be from it.
"""

import functools
import math
from typing import NamedTuple

from spp_env.scenario.model import Scenario
from spp_env.scenario.tables import Flaws

# The virtual drone's extra wind is one of these shares of the top speed. Each needs a tracking game
# of its own, so they are few: drones with nearly the same flaws then share their tables.
_EXTRA_WINDS = tuple(2.0 ** (k / 2) / 256 for k in range(15))
_PULLS = tuple(1 + 2.0 ** (k / 2) / 16 for k in range(15))  # times the velocity error
_TUBE_STEPS = 2  # a tube widens by about the wind's drift in a radian's turn, and in these steps
# Shares of the map's side and of the greatest ground speed. They are over twice what float32
# rounding does to an observed position, and over ten times what it does to a velocity or an arc.
_POSITION_ROUNDING, _VELOCITY_ROUNDING = 2.0**-24, 2.0**-18


class Allowance(NamedTuple):
    """In metres, or metres a step, but for `wind`."""

    wind: float  # m/s: the bound on the virtual drone's wind
    stray: float  # the real drone is within this of the virtual one
    rounding: float  # of an observation, or of a prediction from it
    fix_pull: float  # the most that a position fix corrects dead reckoning by
    fix_gap: float  # the two are no further apart than this, unless an assumption is broken
    lead_pull: float  # likewise for the virtual drone and the measured point that it follows
    lead_gap: float


def chase_error(noise: float, drift: float, pull: float) -> float:
    """How far a follower can be from a point that moves by up to `drift` in each step.

    It sees the point to within `noise`, and then moves toward what it saw by up to `pull`.
    """
    if pull <= drift:
        return math.inf
    if pull * pull >= drift * (drift + 2 * noise):  # it always gets to within the noise
        return noise
    return math.sqrt(noise**2 / (1 - (drift / pull) ** 2) + pull**2 / 4) - drift / 2


@functools.lru_cache(maxsize=256)
def _tuned(
    flaws: Flaws, wind: float, dt: float, top: float, turn_rate: float, side: float
) -> Allowance:
    """Of the tunings tried, that whose stray and tube should come to the least."""
    blur, smear = _POSITION_ROUNDING * side, _VELOCITY_ROUNDING * (top + wind)
    rounding = blur + smear * ((flaws.delay + 1) * dt + flaws.response_time)
    if not any(flaws):
        return Allowance(wind, 0.0, rounding, math.inf, 0.0, math.inf, 0.0)
    position, velocity = flaws.position_error + blur, flaws.velocity_error + smear
    jitter, blown = flaws.response_time * velocity, (wind + smear) * dt
    # Each is a pull, the error that it leaves, and the noise and drift of the point to follow.
    reckonings = [(math.inf, 0.0, position + jitter, blown)]  # every fix is taken as it is
    for pull in (share * velocity * dt for share in _PULLS):
        error = chase_error(position, velocity * dt, pull)
        reckonings.append((pull, error, jitter, blown + velocity * dt + pull))
    tunings = []
    for stronger in (wind + share * top for share in _EXTRA_WINDS):
        lead_pull = stronger * dt - rounding
        for fix_pull, fix_error, noise, drift in reckonings:
            error = chase_error(noise, drift, lead_pull)
            stray = fix_error + error + wind * flaws.delay * dt + rounding
            pulls = (fix_pull, fix_error + position, lead_pull, error + noise)
            tunings.append(Allowance(stronger, stray, rounding, *pulls))
    widening = 1 / turn_rate + _TUBE_STEPS * dt
    usable = [tuning for tuning in tunings if tuning.wind < (top + wind) / 2] or tunings
    return min(usable, key=lambda tuning: tuning.stray + widening * tuning.wind)


def allowance_of(scenario: Scenario) -> Allowance:
    """For an ideal drone, the wind is the scenario's and the stray is 0."""
    (x_min, y_min, x_max, y_max), drone = scenario.world.bounds, scenario.drone
    flaws, top = scenario.flaws, drone.speed[1]
    own_tops = (flight.speed[1] for flight in scenario.flights if flight.speed)
    side, wind = max(x_max - x_min, y_max - y_min), scenario.wind.max_speed
    return _tuned(flaws, wind, scenario.world.dt, max([top, *own_tops]), drone.turn_rate, side)
