"""The pilot of `spp_live`: it launches with SPP's plan, and chases its path at top speed.

It leaves that path to dodge an intruder that any drone of the fleet has seen.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from planners.shielding.live.actions import action_for, pose_in, step_in
from planners.shielding.live.dodging import (
    MOST_SIGHTINGS,
    SIGHTING,
    Sight,
    Sighting,
    dodge,
    pick_out,
)
from planners.shielding.live.pieces import Run, nearest_step, nominal_on, planned_path, seen_from
from planners.shielding.live.records import Area, PackedFlights, PackedLayout, Pose
from planners.tracking.pursuit import felt_in
from spp_env.compiled.arrays import Floats, Ints, Rows
from spp_env.compiled.jit import helper, kernel
from spp_env.control.guards import Guard
from spp_env.control.policy import Policy
from spp_env.core.dynamics import wrap
from spp_env.core.records import AT_DONE, AT_FLYING, LAUNCH, THROTTLE, TURN
from spp_env.core.sensors import USUAL, Sensors
from spp_env.scenario.model import Scenario

_CLOSING = 1.0  # turning radii at top speed, over which a drone closes with its path; and at least
_LEAST_CLOSING = 3.0  # steps of flight, so that a held control does not overshoot
_SOON = 2.0  # steps of full turn that the heading may lag by, before the drone slows down
_WINDOW = 4  # such distances: how far along the path a drone's place may jump, to cut a detour
_AIM = 3  # and how far ahead on it a drone that dodges is making for


class Senses(NamedTuple):
    virtual: Floats  # (W, N, size) the estimator's observations,
    real: Floats  # and the sensors', which have the neighbours
    sight: Sight


@helper
def _bearing(path: Run, place: int, pose: Pose, travel: float, closing: float, dt: float) -> float:
    """The turn to the heading of the path `travel` metres on, and a little more toward it."""
    there, control = nominal_on(path.pieces, place, dt)
    ahead, aside, _ = seen_from(there, pose)
    left = travel + ahead
    while left > control.speed * dt and place < path.end:
        place, left = place + 1, left - control.speed * dt
        there, control = nominal_on(path.pieces, place, dt)
    bend = control.turn * min(max(left / (control.speed + 1e-9), 0.0), dt)
    return wrap(seen_from(pose, there).heading + bend - math.atan2(aside, closing))


@kernel
def _follow(
    area: Area,
    fleet: PackedFlights,
    places: Ints,
    senses: Senses,
    room: Rows[Sighting],
    actions: Floats,
) -> None:
    """(W, N) `places` holds the step of the plan that each drone has got to."""
    for w, world in enumerate(senses.virtual):
        step, dt = step_in(area, world), area.dt
        intruders = room[: pick_out(area, fleet, senses.sight, senses.real[w], room)]
        for index, flight in enumerate(fleet.flights):
            seen, path = world[index], planned_path(fleet, index)
            if seen[AT_DONE] > 0:
                continue
            pose, top = pose_in(area, flight, seen), flight.max_speed
            closing = top * max(_CLOSING / flight.turn_rate, _LEAST_CLOSING * dt)
            pace = fleet.authorities[flight.plan_authority].max_speed
            place = max(places[w, index], path.begin) if seen[AT_FLYING] > 0 else path.begin
            farthest = place + math.ceil(_WINDOW * closing / (pace * dt))
            place = nearest_step(path.pieces, place, farthest, pose.x, pose.y, dt)
            ahead, aside, _ = seen_from(pose, Pose(flight.target_x, flight.target_y, 1.0, 0.0))
            bearing, places[w, index] = math.atan2(aside, ahead), place
            if place < path.end:
                bearing = _bearing(path, place, pose, top * dt, closing, dt)
            soon = _SOON * flight.turn_rate * dt
            speed = max(top * min(soon / (abs(bearing) + 1e-12), 1.0), flight.min_speed)
            turn, action = bearing / dt, actions[w, index]
            if len(intruders) and seen[AT_FLYING] > 0:
                aim, further = (
                    complex(flight.target_x, flight.target_y),
                    place + int(_AIM * closing / (pace * dt)),
                )
                if further < path.end:
                    there, _ = nominal_on(path.pieces, further, dt)
                    aim = complex(there.x, there.y)
                felt = felt_in(seen, area.speed_scale, flight.turn_rate, dt)
                wind = felt.wind * complex(pose.cos, pose.sin)
                away = dodge(area, flight, pose, wind, senses.sight, intruders, aim)
                if not math.isnan(away.speed):
                    speed, turn = away
            action[THROTTLE], action[TURN] = action_for(flight, speed, turn)
            action[LAUNCH] = 1 if step >= path.begin else -1


class Follower(Guard):
    name = "spp"

    def __init__(self, scenario: Scenario, layout: PackedLayout) -> None:
        super().__init__(scenario)
        self._area, self._fleet, self._sensors = layout.area, layout.fleet, USUAL
        self.first_launch = int(layout.fleet.plan["begin"].min()) * scenario.world.dt
        self._places: np.ndarray = np.zeros((0, len(scenario.flights)), np.int64)

    def for_sensors(self, sensors: Sensors) -> Policy:
        if sensors == self._sensors:
            return self
        other = self._copy(slice(None))
        other._sensors = sensors
        return other

    def act(self, observations: np.ndarray) -> np.ndarray:
        virtual, shape = self.estimator.update(observations), self.estimator.seen.shape
        if shape[0] != len(self._places) or not self._places.flags.writeable:
            self._places = np.resize(self._places, shape[:2])
        # Of other sensors than it was told of, it cannot tell the neighbours from the ranges.
        end = self._sensors.at_ranges if shape[2] == self._sensors.size else 0
        senses = Senses(virtual, self.estimator.seen, Sight(float(self.scenario.sensor_range), end))
        actions, room = np.zeros((*shape[:2], 3), np.float32), np.empty(MOST_SIGHTINGS, SIGHTING)
        _follow(self._area, self._fleet, self._places, senses, room, actions)
        self.estimator.send(actions)
        return actions.reshape(*observations.shape[:-1], 3)

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._places = self._places[:0]

    def _copy(self, worlds: np.ndarray | slice) -> Self:
        other = super()._copy(worlds)
        other._places = self._places[worlds].copy() if len(self._places) else self._places
        return other
