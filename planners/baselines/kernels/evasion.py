"""A Hamilton-Jacobi safety filter: of a set of controls, the best by the pairwise value tables.

Everything here is in the tables' units: the drone's top speed, its reaction time, and reaches.
"""

import math
from typing import Annotated, NamedTuple, Protocol

import numpy as np

from planners.baselines.kernels.barrier import veer
from planners.baselines.kernels.view import (
    View,
    closest,
    neighbour,
    neighbour_count,
    own_velocity,
    ray,
    rotated,
    turn_toward,
    write_action,
)
from planners.tracking.controller import look_up
from planners.tracking.records import Numbers
from spp_env.compiled.arrays import Floats, Ints, Rows, dtype_of
from spp_env.compiled.jit import helper, kernel, routine
from spp_env.core.dynamics import arc, wrap
from spp_env.core.records import AT_SPEED, RAYS

# The controls that are tried: shares of the range of speeds, and of the turn rate.
_SPEEDS, _TURNS = np.linspace(1, 0, 5), np.linspace(-1, 1, 7)
PURSUER, STILL = range(2)


class FilterTuning(Protocol):
    """Each parameter, with the least and the most that it may be."""

    margin: Annotated[float, (0, 2.6)]  # reaches beyond the separation that a value must promise
    pursuit: Annotated[
        float, (0.2, 1)
    ]  # how much a neighbour counts as a pursuer, and not as still
    wall_margin: Annotated[float, (0, 1.5)]  # likewise, from walls
    wall_weight: Annotated[float, (0.1, 8)]  # of a shortfall at a wall, beside one at a drone
    hold: Annotated[float, (0.1, 1.5)]  # reaction times for which a control is supposed to be held
    price: Annotated[
        float, (0.5, 200)
    ]  # of a reach of shortfall, squared, beside a full turn's change
    braking: Annotated[float, (0.05, 20)]  # likewise, of a change of the whole top speed
    keep_right: Annotated[float, (0, 4)]  # radians of veer when the route leads into a drone
    horizon: Annotated[float, (0.5, 16)]  # reaction times for which the veer looks ahead,
    width: Annotated[float, (0, 8)]  # and reaches beyond the separation that count as in the way
    crab: Annotated[float, (0, 1.5)]  # the share of the last step's wind that it steers against
    turn_gain: Annotated[float, (0.2, 5)]  # see `turn_toward`


class Tables(NamedTuple):
    """Values are the least distance that the drone can ensure, with the wind next to move."""

    values: Floats  # (2, x, y, heading): against a PURSUER, and against a STILL point
    numbers: Rows[Numbers]  # (2,) their grids


class Threat(Protocol):
    """A neighbour, where it will be when the control has been held; or a piece of a wall."""

    x: float
    y: float
    along_x: float  # from there to the piece's other end
    along_y: float
    heading: float
    pursues: float  # the weight of the pursuit's table; the rest is the still point's
    needed: float  # the least value that is safe
    weight: float


class Control(NamedTuple):
    speed: float
    turn: float


THREAT = dtype_of(Threat)


@helper
def _list_threats(
    seen: Floats, view: View, tuning: FilterTuning, tables: Tables, threats: Rows[Threat]
) -> int:
    top, reach = view.max_speed, view.max_speed * view.reaction
    count = neighbour_count(seen)
    for k in range(count):
        x, y, vx, vy = neighbour(seen, view, k)
        threat = threats[k]
        threat.x, threat.y = x / reach + tuning.hold * vx / top, y / reach + tuning.hold * vy / top
        threat.heading, threat.pursues = math.atan2(vy, vx), tuning.pursuit
        threat.along_x, threat.along_y = 0.0, 0.0
        threat.needed, threat.weight = view.separation / reach + tuning.margin, 1.0
    # The ends of adjacent rays are joined, or the drone would expect to slip between them.
    sight = tables.numbers[STILL].half * reach
    for k in range(RAYS):
        one, other = ray(seen, view, k), ray(seen, view, (k + 1) % RAYS)
        if one.distance < sight:
            other = other if other.distance < sight else one
            threat, count = threats[count], count + 1
            threat.x, threat.y = one.cos * one.distance / reach, one.sin * one.distance / reach
            threat.along_x = other.cos * other.distance / reach - threat.x
            threat.along_y = other.sin * other.distance / reach - threat.y
            threat.heading, threat.pursues = 0.0, 0.0
            threat.needed, threat.weight = tuning.wall_margin, tuning.wall_weight
    return count


@routine
def _shortfall(
    tables: Tables, threats: Rows[Threat], control: Control, hold: float, enough: float
) -> float:
    """How far the most dangerous threat's value falls short, or else at least `enough`."""
    dx, dy, cos, sin = arc(1.0, 0.0, control.speed, control.turn, hold)
    worst = 0.0
    for threat in threats:
        _, x, y = closest(threat.x - dx, threat.y - dy, threat.along_x, threat.along_y, 1.0)
        x, y = x * cos + y * sin, y * cos - x * sin
        value = look_up(tables.values[STILL], tables.numbers[STILL], x, y, 0.0)
        # Where a pursuer can catch the drone whatever it does, that table alone prefers nothing.
        if threat.pursues > 0:
            heading = wrap(threat.heading - control.turn * hold)
            chased = look_up(tables.values[PURSUER], tables.numbers[PURSUER], x, y, heading)
            value += threat.pursues * (chased - value)
        worst = max(worst, threat.weight * (threat.needed - value))
        if worst >= enough:
            break
    return worst


@helper
def _nominal(seen: Floats, view: View, tuning: FilterTuning) -> Control:
    """Follow the route across the wind, and keep right: a filter alone stalls face to face."""
    top, ground = view.max_speed, own_velocity(seen, view)
    right = tuning.keep_right * veer(seen, view, tuning.horizon, tuning.width)
    x, y = rotated(view.goal_x, view.goal_y, -right)
    x -= tuning.crab * (ground.x - seen[AT_SPEED] * view.speed_scale) / top
    y -= tuning.crab * ground.y / top
    turn = min(max(turn_toward(view, x, y, tuning.turn_gain), -view.turn_rate), view.turn_rate)
    return Control(max(math.cos(math.atan2(y, x)), view.min_speed / top), turn * view.reaction)


@kernel
def filter_by_tables(
    observations: Floats,
    views: Rows[View],
    tunings: Rows[FilterTuning],
    rows: Ints,
    tables: Tables,
    threats: Rows[Threat],
    out: Floats,
) -> None:
    """For these rows: the nominal control if it is safe, or else the cheapest change to it."""
    for m in rows:
        seen, view, tuning = observations[m], views[m], tunings[m]
        near = threats[: _list_threats(seen, view, tuning, tables, threats)]
        best = nominal = _nominal(seen, view, tuning)
        least = tuning.price * _shortfall(tables, near, nominal, tuning.hold, math.inf) ** 2
        slowest, limit = view.min_speed / view.max_speed, view.turn_rate * view.reaction
        for pace in _SPEEDS:
            for side in _TURNS:
                control = Control(slowest + pace * (1 - slowest), side * limit)
                cost = tuning.braking * (control.speed - nominal.speed) ** 2
                cost += (side - nominal.turn / limit) ** 2
                if cost < least:
                    enough = math.sqrt((least - cost) / tuning.price)
                    short = _shortfall(tables, near, control, tuning.hold, enough)
                    if short < enough:
                        best, least = control, cost + tuning.price * short**2
        write_action(view, best.speed * view.max_speed, best.turn / view.reaction, out[m])
