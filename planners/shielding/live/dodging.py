"""Kernels with which `spp_live`'s pilot gets out of an intruder's way.

This is a guess at where intruders go, and promises nothing. The shield passes a dodge only if a new
reservation can be made from it. Vectors are complex numbers, east + i north.
"""

import cmath
import math
from typing import NamedTuple, Protocol

from planners.shielding.live.actions import pose_in
from planners.shielding.live.records import Area, Control, PackedFlight, PackedFlights, Pose
from spp_env.compiled.arrays import Floats, Rows, dtype_of
from spp_env.compiled.jit import helper, routine
from spp_env.core.dynamics import length, wrap
from spp_env.core.records import AT_DONE, AT_FLYING, AT_NEIGHBOURS, NEIGHBOUR_SIZE

MOST_SIGHTINGS = 64  # intruders in one world that the fleet keeps in mind
_SAME = 0.2  # separations, besides the position errors: two sightings this near are of one aircraft
_HORIZON, _TICKS = 1.25, 50  # how far ahead a dodge is tried, in sensor ranges at top speed; steps
# Separations kept in hand, since an intruder may turn: at once, and from halfway to the horizon on.
_BERTH_NOW, _BERTH_LATER = 0.2, 0.6
_SWERVES, _SWERVE = 10, 0.15  # tried to each side, and the radians between them
_PACES = (1.0, 0.75, 0.5, 0.15)  # of the drone's range of speeds
_ALARM = 10.0  # the cost of coming one separation too near; a swerve costs its square in radians


class Sighting(Protocol):
    place: complex  # as it will be when the drones' next actions have taken full effect
    velocity: complex


SIGHTING = dtype_of(Sighting)


class Sight(NamedTuple):
    """What turns the neighbours in an observation into metres."""

    reach: float  # the sensor range
    end: int  # of that field


@helper
def _is_of_the_fleet(
    area: Area, fleet: PackedFlights, world: Floats, at: complex, near: float
) -> bool:
    for index, flight in enumerate(fleet.flights):
        if world[index, AT_FLYING] > 0:
            pose = pose_in(area, flight, world[index])
            if length(complex(pose.x, pose.y) - at) <= near:
                return True
    return False


@routine
def pick_out(
    area: Area, fleet: PackedFlights, sight: Sight, world: Floats, out: Rows[Sighting]
) -> int:
    """List the neighbours in (N, size) observations where no drone of the fleet says that it is."""
    near, count = _SAME * area.separation + 2 * area.position_error, 0
    lead = area.delay * area.dt + area.response
    for index, flight in enumerate(fleet.flights):
        seen, pose = world[index], pose_in(area, flight, world[index])
        for at in range(AT_NEIGHBOURS, sight.end, NEIGHBOUR_SIZE):
            if seen[AT_DONE] > 0 or seen[at] <= 0 or count == len(out):
                break
            facing = complex(pose.cos, pose.sin)
            place = (
                complex(pose.x, pose.y) + complex(seen[at + 1], seen[at + 2]) * facing * sight.reach
            )
            velocity = complex(seen[at + 3], seen[at + 4]) * facing * area.speed_scale
            known = _is_of_the_fleet(area, fleet, world, place, near)
            for other in out[:count]:
                known |= length(other.place - place - velocity * lead) <= near
            if not known:
                out[count].place, out[count].velocity = place + velocity * lead, velocity
                count += 1
    return count


class _Dodger(NamedTuple):
    """A drone that may have to dodge."""

    pose: Pose
    wind: complex
    seconds: float  # how far it looks ahead


@helper
def _shortfall(
    area: Area,
    flight: PackedFlight,
    drone: _Dodger,
    intruders: Rows[Sighting],
    speed: float,
    heading: float,
) -> float:
    """The separations by which it comes too near, if it turns to this heading and holds it."""
    pose, tick, worst = drone.pose, drone.seconds / _TICKS, 0.0
    at, facing, most = (
        complex(pose.x, pose.y),
        math.atan2(pose.sin, pose.cos),
        flight.turn_rate * tick,
    )
    for k in range(1, _TICKS + 1):
        turn = min(max(wrap(heading - facing), -most), most)
        at, facing = at + (cmath.rect(speed, facing + turn / 2) + drone.wind) * tick, facing + turn
        if length(at - complex(flight.target_x, flight.target_y)) < flight.radius:
            break
        berth = _BERTH_NOW + (_BERTH_LATER - _BERTH_NOW) * min(2 * k / _TICKS, 1.0)
        for intruder in intruders:
            gap = length(intruder.place + intruder.velocity * (k * tick) - at) / area.separation
            worst = max(worst, (1 + berth - gap) / (1 + 2.5 * k / _TICKS))  # the sooner, the worse
    return worst


@routine
def dodge(
    area: Area,
    flight: PackedFlight,
    pose: Pose,
    wind: complex,
    sight: Sight,
    intruders: Rows[Sighting],
    aim: complex,
) -> Control:
    """The control that best misses the intruders on the way to `aim`; NaN if none is in the way."""
    top, way = flight.max_speed, aim - complex(pose.x, pose.y)
    drone = _Dodger(pose, wind, _HORIZON * sight.reach / top)
    straight = cmath.phase(way - wind * (length(way) / top))
    best, least = Control(math.nan, math.nan), math.inf
    if _shortfall(area, flight, drone, intruders, top, straight) == 0:
        return best
    for pace in _PACES:
        speed = flight.min_speed + pace * (top - flight.min_speed)
        for side in range(-_SWERVES, _SWERVES + 1):
            heading, cost = straight + side * _SWERVE, (side * _SWERVE) ** 2 + 1 - speed / top
            if cost < least:
                cost += _ALARM * _shortfall(area, flight, drone, intruders, speed, heading)
            if cost < least:
                turn = wrap(heading - math.atan2(pose.sin, pose.cos)) / area.dt
                best, least = Control(speed, turn), cost
    return best
