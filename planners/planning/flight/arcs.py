"""What both searches for a trajectory do with arcs: aim one, test it exactly, and join them up."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from planners.checking.conflicts import NO_MOVERS, Movers
from planners.datatypes.trajectory import Trajectory
from spp_env.compiled.arrays import Floats, Ints
from spp_env.compiled.jit import helper, kernel, routine
from spp_env.core.dynamics import arc, wrap
from spp_env.navigation.field import TARGET, Disc, Field, place_of
from spp_env.navigation.segments import distance_to_segment, segment_gap
from spp_env.navigation.walls import Walls, keeps_clear
from spp_env.scenario.model import Authority

BLOCKED, IN_TRAFFIC, CLEAR = -2, -1, 0  # what `fly` finds, if the arc does not reach the goal


class Vehicle(NamedTuple):
    """A nominal trajectory's limits, its step in seconds, and the metres it keeps from walls."""

    min_speed: float
    max_speed: float
    turn_rate: float
    dt: float
    clearance: float

    @property
    def authority(self) -> Authority:
        return Authority(self.min_speed, self.max_speed, self.turn_rate)


class Zones(NamedTuple):
    """No-fly zones, as the exact test reads them."""

    rows: Ints  # (Z, 4): first step, last step, first edge, end edge
    edges: Floats  # (E, 5), as in `Walls`


class Hazards(NamedTuple):
    """What comes and goes. `closing` bounds the metres a step by which a mover gets nearer."""

    movers: Movers = NO_MOVERS
    zones: Zones = Zones(np.zeros((0, 4), np.int64), np.zeros((0, 5)))
    closing: float = 0.0


NO_HAZARDS = Hazards()


class State(Protocol):
    """A pose, and the arc that led to it from its parent."""

    x: float
    y: float
    heading: float
    cos: float
    sin: float
    speed: float
    turn: float
    steps: int
    parent: int
    anchor: int
    to_go: float  # metres
    cost: float


@helper
def follow(parent: State, child: State, speed: float, turn: float, steps: int, dt: float) -> None:
    """Put `child` at the end of an arc from `parent`."""
    dx, dy, child.cos, child.sin = arc(parent.cos, parent.sin, speed, turn, steps * dt)
    child.x, child.y = parent.x + dx, parent.y + dy
    child.heading = wrap(parent.heading + turn * steps * dt)
    child.speed, child.turn, child.steps = speed, turn, steps


@helper
def angle_to_anchor(field: Field, vehicle: Vehicle, state: State) -> float:
    """The turn that points a state at its anchor, passing a corner with a little to spare."""
    x, y = place_of(field, state.anchor)
    if state.anchor != TARGET:
        spare = 0.09 * vehicle.clearance + 0.05  # a corner may be 3.4% inside the clearance
        x += spare * field.corners.outward[state.anchor, 0]
        y += spare * field.corners.outward[state.anchor, 1]
    return wrap(math.atan2(y - state.y, x - state.x) - state.heading)


@helper
def _in_zone(
    zones: Zones, z: int, x: float, y: float, to_x: float, to_y: float, margin: float
) -> bool:
    edges, inside = zones.edges, False
    for e in range(zones.rows[z, 2], zones.rows[z, 3]):
        ax, ay, bx, by = edges[e, 0] - x, edges[e, 1] - y, edges[e, 2] - x, edges[e, 3] - y
        if segment_gap(to_x - x, to_y - y, ax, ay, bx, by) <= margin + edges[e, 4]:
            return True
        if (ay > 0) != (by > 0) and (ax * by - ay * bx > 0) == (by > ay):
            inside = not inside
    return inside


@routine
def fly(
    walls: Walls,
    goal: Disc,
    vehicle: Vehicle,
    hazards: Hazards,
    near: Ints,
    parent: State,
    child: State,
    step: int,
) -> int:
    """Test the arc to `child`, flown from a step, against the walls, zones and `near` movers.

    Returns BLOCKED, IN_TRAFFIC or CLEAR; or k > 0 if it is in the goal after k clear steps.
    """
    states, offsets, departures, radii = hazards.movers
    x, y, cos, sin, zones = parent.x, parent.y, parent.cos, parent.sin, hazards.zones
    # Most arcs are well clear of the walls, which one test of the whole chord shows.
    sag = abs(child.speed * child.turn) * (child.steps * vehicle.dt) ** 2 / 8
    roomy = keeps_clear(walls, x, y, child.x, child.y, vehicle.clearance + sag)
    for k in range(step, step + child.steps):
        dx, dy, cos, sin = arc(cos, sin, child.speed, child.turn, vehicle.dt)
        if not (roomy or keeps_clear(walls, x, y, x + dx, y + dy, vehicle.clearance)):
            return BLOCKED
        for z in range(len(zones.rows)):
            active = zones.rows[z, 0] <= k + 1 and k <= zones.rows[z, 1]
            if active and _in_zone(zones, z, x, y, x + dx, y + dy, vehicle.clearance):
                return IN_TRAFFIC
        for m in near:
            now = offsets[m, 0] + k - departures[m]
            if offsets[m, 0] - 1 <= now < offsets[m, 1]:
                # A flight that starts or ends in this step is present at one end of it only.
                begin, end = max(now, offsets[m, 0]), min(now + 1, offsets[m, 1] - 1)
                gap = distance_to_segment(
                    states[begin, 0] - x - dx * (begin - now),
                    states[begin, 1] - y - dy * (begin - now),
                    states[end, 0] - x - dx * (end - now),
                    states[end, 1] - y - dy * (end - now),
                )
                if gap <= radii[m]:
                    return IN_TRAFFIC
        x, y = x + dx, y + dy
        if (x - goal.x) ** 2 + (y - goal.y) ** 2 <= goal.radius**2:
            return k + 1 - step
    return CLEAR


@kernel
def integrate(control: Floats, dt: float, state: Floats) -> None:
    """Fill state[1:] from state[0] and the controls."""
    for k in range(len(state) - 1):
        heading = state[k, 2]
        dx, dy, _, _ = arc(math.cos(heading), math.sin(heading), control[k, 0], control[k, 1], dt)
        state[k + 1, 0], state[k + 1, 1] = state[k, 0] + dx, state[k, 1] + dy
        state[k + 1, 2] = wrap(heading + control[k, 1] * dt)


def begin(states: np.ndarray, start: tuple[float, float, float], anchor: int, to_go: float) -> None:
    """Make the first of an array of `State` records the start."""
    facing = (math.cos(start[2]), math.sin(start[2]))
    states[0] = (*start, *facing, 0, 0, 0, -1, anchor, to_go, 0)


def path_to(states: np.ndarray, last: int, vehicle: Vehicle) -> Trajectory:
    """The trajectory from the first of an array of `State` records to another."""
    chain, parents = [], states["parent"]
    while last > 0:
        chain.append(last)
        last = parents[last]
    arcs = states[chain[::-1]]
    arcs["steps"][-1] += 1  # a path has a control for its last sample too
    speeds = np.clip(arcs["speed"], vehicle.min_speed, vehicle.max_speed)
    control = np.repeat(np.column_stack([speeds, arcs["turn"]]), arcs["steps"], axis=0)
    state = np.empty((len(control), 3))
    state[0] = [states[0][name] for name in ("x", "y", "heading")]
    integrate(control, vehicle.dt, state)
    return Trajectory(state, control)
