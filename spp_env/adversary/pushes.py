"""The winds that the search tries. Each is a list of pushes: one drone, a span of steps, an aim.

Most aims follow the flight, such as "at that drone", so a push still makes sense after an earlier
one has changed. Where no push applies, the wind blows at the drone's nearest threat.
A push also chooses the drone's sensor errors, which unless turned hide it from the drone.
"""

import cmath
import math
from typing import Protocol

import numpy as np

from spp_env.adversary.margins import MARGIN, NEARBY, THREATS, Margin, Nearby, Surroundings, measure
from spp_env.compiled.arrays import Rows, dtype_of
from spp_env.compiled.jit import helper, kernel
from spp_env.core.batch import Batch, obstacles_of
from spp_env.core.flaws import hide
from spp_env.core.neighbours import new_crowd
from spp_env.core.records import FLYING, DroneRow, FlightRow
from spp_env.core.winds.source import WindSource

AT_THREAT, AT_DRONE, AT_MEETING, AT_WALL, HEADWIND, COMPASS, CALM, VEER = range(8)
NEAREST = -1  # as `other`


class Push(Protocol):
    """A later push replaces an earlier one, except that VEER only turns it."""

    drone: int
    begin: int  # it blows in the steps [begin, end)
    end: int
    aim: int
    other: int  # AT_DRONE aims at this drone, and AT_MEETING at where it is when they are closest
    angle: float  # radians to the left of the aim
    lie: float  # radians by which the sensor errors are turned from those that hide the wind


PUSH = dtype_of(Push)
NO_PUSHES = np.zeros(0, PUSH)


@helper
def _apply(pushes: Rows[Push], step: int, chosen: Rows[Push]) -> None:
    for p in range(len(pushes)):
        push = pushes[p]
        if push.begin <= step < push.end:
            if push.aim == VEER:
                chosen[push.drone].angle += push.angle
                chosen[push.drone].lie += push.lie
            else:
                chosen[push.drone] = push


@helper
def _aim(
    drones: Rows[DroneRow], i: int, flight: FlightRow, near: Nearby, push: Push, sight: float
) -> tuple[float, float]:
    """A vector along a push's aim. One that has nothing to aim at blows at the nearest threat."""
    drone, aim, other = drones[i], push.aim, push.other
    if aim == COMPASS or aim == CALM:  # noqa: SIM109
        return 1.0 if aim == COMPASS else 0.0, 0.0
    if other == NEAREST or other == i or drones[other].status > FLYING:  # noqa: SIM109
        other = near.drone
    if aim == AT_THREAT or (aim < AT_WALL and other < 0):
        other, aim = near.drone, AT_DRONE if near.gap < near.wall else AT_WALL
        aim = aim if min(near.gap, near.wall) <= sight else HEADWIND
    if aim == HEADWIND or (aim == AT_WALL and not drone.moved):
        return drone.x - flight.target_x, drone.y - flight.target_y
    if aim == AT_WALL:
        return near.to_x, near.to_y
    x, y = drones[other].x - drone.x, drones[other].y - drone.y
    if aim == AT_MEETING:
        vx = drones[other].velocity_x - drone.velocity_x
        vy = drones[other].velocity_y - drone.velocity_y
        time = max(-(x * vx + y * vy) / (vx * vx + vy * vy + 1e-300), 0.0)
        x, y = x + vx * time, y + vy * time
    return x, y


@kernel
def _blow(
    batch: Batch,
    scale: float,
    shared: Rows[Push],
    own: Rows[Rows[Push]],
    in_force: Rows[Rows[Push]],  # (2, N) each drone's shared push, and its push in one world
    around: Surroundings,
    margins: Rows[Rows[Rows[Margin]]],
) -> None:
    maps, shared_at = batch.maps, math.inf
    area, flights = maps.areas[0], maps.flights[0]
    obstacles, common, chosen = obstacles_of(maps, 0), in_force[0], in_force[1]
    bound = area.wind * scale
    for w in range(len(batch.worlds)):
        drones, step = batch.drones[w], batch.worlds[w].step
        measure(drones, flights, area, obstacles, step, bound, around, margins[w])
        if batch.worlds[w].over:
            continue
        if step != shared_at:
            for i in range(len(drones)):
                common[i].aim, common[i].other, common[i].angle = AT_THREAT, NEAREST, 0.0
                common[i].lie = 0.0
            _apply(shared, step, common)
            shared_at = step
        for i in range(len(drones)):
            chosen[i] = common[i]
        _apply(own[w], step, chosen)
        for i in range(len(drones)):
            if drones[i].status <= FLYING:
                push = chosen[i]
                x, y = _aim(drones, i, flights[i], around.nearby[i], push, area.sensor_range)
                if push.angle != 0:
                    cos, sin = math.cos(push.angle), math.sin(push.angle)
                    x, y = x * cos - y * sin, x * sin + y * cos
                size = math.sqrt(x * x + y * y + 1e-300)
                batch.wind[w, i, 0], batch.wind[w, i, 1] = x * (bound / size), y * (bound / size)
                if batch.errors.size:
                    hidden = complex(x, y) * cmath.rect(1 / size, push.lie)
                    hide(batch, w, i, area, hidden.real, hidden.imag)


class Pushes(WindSource):
    """For worlds of one scenario in one thread: `shared` pushes, then a row of `own` for each."""

    name = "searched"

    def __init__(self, drones: int, scale: float, shared: np.ndarray = NO_PUSHES) -> None:
        self._scale, self._in_force = scale, np.zeros((2, drones), PUSH)
        self._around = Surroundings(new_crowd(drones), np.zeros(drones, NEARBY))
        self.load(shared, NO_PUSHES[None])

    def load(self, shared: np.ndarray, own: np.ndarray) -> None:
        """Blow these from now on, and start the (W, N, THREATS) `margins` afresh."""
        self._shared, self._own = shared, own
        self.margins = np.zeros((len(own), self._in_force.shape[1], THREATS), MARGIN)
        self.margins["least"] = math.inf

    def fill(self, first: int, end: int, batch: Batch) -> None:
        _blow(
            batch, self._scale, self._shared, self._own, self._in_force, self._around, self.margins
        )
