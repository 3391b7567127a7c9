"""The planner's shortest paths, with their corners as the points that a draft turns round.

`spp_env.navigation` rounds a vertex with several corners, which a drone passes in one turn. So each
run of them becomes one `Corner`, where the lines into it and out of it meet.
"""

import cmath
import functools
import math
from typing import NamedTuple, Protocol

import numpy as np

from planners.shielding.live.records import (
    CORNER,
    NO_ROUTE,
    TARGET,
    Corner,
    PackedFlight,
    Pose,
    Routes,
)
from spp_env.compiled.arrays import Ints, Rows, new_rows
from spp_env.compiled.jit import helper, kernel
from spp_env.core.dynamics import length
from spp_env.navigation.field import Disc, Field, sees_rim, to_rim
from spp_env.navigation.geodesic import Geodesic, shortest_from_pad
from spp_env.navigation.space import Land
from spp_env.navigation.walls import keeps_clear
from spp_env.scenario.model import Flight, Scenario

_SIGHT = 0.88  # of the clearance: a path may be this near an obstacle, if it needs a narrow gap
_NEAR_SIGHT = 0.4  # likewise, a line from a drone, which may be nearer to one than corners are
_PERMANENT = 0.5  # a closure for this share of the episode is flown round, not waited for
# The room from walls that a path is tried with, in the drone's turning radii at top speed; and how
# many times as long as the narrowest a wider one may be.
_ROOMS, _LONGER = (0.6, 0.45, 0.0), 1.3
_SLACK = 40.0  # turning radii: paths up to this much longer than a flight's shortest are known too
_MOST_CORNERS = 6000  # of the graph's, kept nearest to each flight's path; more only cost memory
_BEHIND = 0.75  # the cosine of a line of sight with `out` past which the obstacle must hide it
_WIDEST_BEND = 1.8  # radians round one corner: a right angle is one turn, and a sharp tip is two
_STAND_OFF = 1.3  # margins that a corner may lie outside its run, as at a vertex of that bend


class _Run(Protocol):
    """Corners of the graph that one turn passes, from the most clockwise round their obstacle."""

    first: complex
    last: complex
    begins: float  # the bearings from the obstacle, in radians
    ends: float
    onward: int  # the next run, or TARGET


class _Merging(NamedTuple):
    order: Ints  # the field's corners, each after its parent
    run_of: Ints
    runs: Rows[_Run]


@helper
def _height(first: complex, last: complex, bend: float) -> float:
    """How far from a run's chord the lines into it and out of it meet."""
    return length(last - first) / 2 * math.tan(bend / 2)


@helper
def _takes_in(run: _Run, at: complex, bearing: float, half: float, margin: float) -> bool:
    """Add a corner that bends by twice `half`, if the run is then still one turn."""
    bearing += math.tau * round(((run.begins + run.ends) / 2 - bearing) / math.tau)
    first, begins = (at, bearing - half) if bearing - half < run.begins else (run.first, run.begins)
    last, ends = (at, bearing + half) if bearing + half > run.ends else (run.last, run.ends)
    bend = ends - begins
    if bend > _WIDEST_BEND or _height(first, last, bend) > _STAND_OFF * margin:
        return False
    if at != first and at != last:  # it faces the same way, so it is of another part of the map
        return False
    run.first, run.last, run.begins, run.ends = first, last, begins, ends
    return True


@kernel
def _merge(field: Field, clearance: float, work: _Merging, out: Rows[Corner]) -> int:
    """Write a field's corners to `out`, a run at a time, and return how many that makes."""
    count, (at, outward, spread), margin = 0, field.corners, field.margin
    for c in work.order:
        onward = work.run_of[field.parents[c]] if field.parents[c] >= 0 else TARGET
        work.run_of[c] = onward
        if outward[c, 0] == outward[c, 1] == 0:  # a point of the target's rim
            continue
        here, half = complex(at[c, 0], at[c, 1]), math.asin(spread[c])
        bearing = math.atan2(outward[c, 1], outward[c, 0])
        if onward == TARGET or not _takes_in(work.runs[onward], here, bearing, half, margin):
            run, work.run_of[c], count = work.runs[count], count, count + 1
            run.first, run.last, run.onward = here, here, onward
            run.begins, run.ends = bearing - half, bearing + half
    for k in range(count):
        run, corner = work.runs[k], out[k]
        bend, away = run.ends - run.begins, cmath.rect(1.0, (run.begins + run.ends) / 2)
        reach = 1 / math.cos(bend / 2)
        base = (run.first + run.last) / 2 + away * (
            _height(run.first, run.last, bend) - margin * reach
        )
        aside = away * (clearance * reach)
        corner.x, corner.y, corner.out_x, corner.out_y = (
            base.real,
            base.imag,
            aside.real,
            aside.imag,
        )
        here, corner.onward = base + aside, run.onward
        corner.to_go = max(to_rim(field.goal, here.real, here.imag), 0.0)
        if run.onward != TARGET:
            then = out[run.onward]
            leg = complex(then.x + then.out_x, then.y + then.out_y) - here
            corner.to_go = then.to_go + length(leg)
    return count


def _widest_path(land: Land, flight: Flight, clearance: float, turning: float) -> Geodesic | None:
    """The shortest path may thread gaps that leave no room to turn, so a wider one is preferred."""
    radius = max(flight.radius - clearance, 0.0)
    rooms = sorted({max(share * turning, _SIGHT * clearance) for share in _ROOMS}, reverse=True)

    @functools.cache
    def path(room: float) -> Geodesic | None:
        return shortest_from_pad(land, flight.start, flight.target, radius, room, _SLACK * turning)

    straight = math.dist(flight.start, flight.target) - radius
    for found in filter(None, map(path, rooms)):
        # The straight line mostly spares the search for the narrowest path.
        if found.length <= _LONGER * straight:
            return found
        if found.length <= _LONGER * (path(rooms[-1]) or found).length:
            return found
    return None


def _corners_for(land: Land, flight: Flight, clearance: float, turning: float) -> np.ndarray:
    if not (path := _widest_path(land, flight, clearance, turning)):
        return np.empty(0, CORNER)
    field = path.narrowed(_SLACK * turning / 2, _MOST_CORNERS).field
    count = len(field.to_go)
    work = _Merging(np.argsort(field.to_go), np.full(count, TARGET), new_rows(_Run, count))
    corners = np.empty(count, CORNER)
    return corners[: _merge(field, clearance, work, corners)].copy()


def find_routes(scenario: Scenario, clearance: float, turning_radius: float) -> Routes:
    """Paths round the obstacles that last. Flights with the same ends share their corners."""
    begin, end = scenario.clock.start, scenario.clock.end

    def lasts(active: tuple[float, float] | None) -> bool:
        return not active or min(active[1], end) - max(active[0], begin) >= _PERMANENT * (
            end - begin
        )

    permanent = [obstacle for obstacle in scenario.obstacles if lasts(obstacle.active)]
    land, parts = Land(scenario.world.bounds, permanent), [np.empty(0, CORNER)]
    spans, count = np.zeros((len(scenario.flights), 2), np.int64), 0
    known: dict[tuple[float, ...], tuple[int, int]] = {}
    for index, flight in enumerate(scenario.flights if permanent else ()):
        if (ends := (*flight.start, *flight.target, flight.radius)) not in known:
            parts.append(part := _corners_for(land, flight, clearance, turning_radius))
            part["onward"][part["onward"] >= 0] += count
            known[ends], count = (count, count + len(part)), count + len(part)
        spans[index] = known[ends]
    return Routes(land.walls, np.concatenate(parts).view(CORNER), spans, clearance, not permanent)


@helper
def _cost(corner: Corner, pose: Pose, turning: float, clearance: float) -> float:
    """Metres to the target by way of a corner; infinite if it is behind its own obstacle."""
    dx, dy = corner.x + corner.out_x - pose.x, corner.y + corner.out_y - pose.y
    distance = math.sqrt(dx * dx + dy * dy) + 1e-9
    behind = dx * corner.out_x + dy * corner.out_y
    if distance > 2 * clearance and behind > _BEHIND * distance * math.sqrt(
        corner.out_x**2 + corner.out_y**2
    ):
        return math.inf
    return distance + corner.to_go + turning * (1 - (dx * pose.cos + dy * pose.sin) / distance)


@kernel
def best_route(
    routes: Routes, flight: PackedFlight, index: int, pose: Pose, turning: float, hint: int
) -> int:
    """The corner to make for, TARGET or NO_ROUTE. A right angle costs `turning` metres.

    `hint` is a likely answer. It saves looking for the corners that are worse.
    """
    (walls, corners, spans, clearance, _), x, y = routes, pose.x, pose.y
    goal = Disc(flight.target_x, flight.target_y, max(flight.radius - clearance, 0.0))
    room, first, end = _NEAR_SIGHT * clearance, spans[index, 0], spans[index, 1]
    if routes.is_open or sees_rim(walls, room, goal, x, y):
        return TARGET
    best, least = NO_ROUTE, math.inf
    for k in range(first - (hint >= 0), end):
        number = hint if k < first else k
        corner = corners[number]
        if corner.to_go >= least:
            continue
        cost = _cost(corner, pose, turning, clearance)
        to_x, to_y = corner.x + corner.out_x, corner.y + corner.out_y
        if cost < least and keeps_clear(walls, x, y, to_x, to_y, room):
            best, least = number, cost
    return best
