"""Follows one world step by step, for the tracking error and, on request, a recording."""

import math
from typing import Any

import numpy as np

from spp_env import limits
from spp_env.compiled.jit import kernel
from spp_env.core.records import LANDED
from spp_env.core.worlds import Worlds
from spp_env.errors import InputError
from spp_env.nominal import Nominal
from spp_env.recording import HITTING, TOO_CLOSE, Recording

_BLOCK = 256  # samples allocated at a time


@kernel
def _note(drones: Any, step: int, rows: Any, violation: Any) -> None:
    """Log the step from sample `step`: rows[0] is that sample and rows[1] the next."""
    for i in range(len(drones)):
        drone = drones[i]
        if drone.launch_step == step:
            heading = math.atan2(drone.from_sin, drone.from_cos)
            rows[0, i, 0], rows[0, i, 1], rows[0, i, 2] = drone.from_x, drone.from_y, heading
        if drone.moved:
            rows[0, i, 3], rows[0, i, 4] = drone.speed, drone.turn
            rows[0, i, 5], rows[0, i, 6] = drone.wind_x, drone.wind_y
            rows[1, i, 0], rows[1, i, 1], rows[1, i, 2] = drone.x, drone.y, drone.heading
        hitting = drone.hitting and (drone.moved or drone.launch_step == step)
        violation[i] = TOO_CLOSE * drone.too_close + HITTING * hitting


@kernel
def _track(drones: Any, step: int, departures: Any, offsets: Any, states: Any, worst: Any) -> None:
    for i in range(len(drones)):
        at = offsets[i] + step - departures[i]
        if drones[i].moved and offsets[i] <= at < offsets[i + 1]:
            error = math.hypot(drones[i].x - states[at, 0], drones[i].y - states[at, 1])
            worst[i] = max(worst[i], error)


class Recorder:
    """Call `note` after every single step of world 0."""

    def __init__(self, worlds: Worlds, nominal: Nominal | None, keep: bool) -> None:
        self._worlds, self._nominal, self._keep = worlds, nominal, keep
        self._drones, self._world = worlds.drones[0], worlds.worlds[0]
        self._first, self._count = int(self._world["step"]), 0
        self._rows: list[np.ndarray] = []
        self._violations: list[np.ndarray] = []
        self._least = [math.inf]
        self.tracking_error = np.zeros(len(self._drones))  # each drone's largest so far

    def _grow(self) -> None:
        drones = len(self._drones)
        if (self._count + _BLOCK) * drones * 57 > limits.UNPACKED_BYTES:
            raise InputError(
                f"The recording has passed the limit of {limits.UNPACKED_BYTES >> 30} GB. "
                "Run without recording, or with fewer flights or a shorter episode."
            )
        block = np.full((_BLOCK + 1, drones, 7), np.nan)
        if self._rows:
            block[0] = self._rows[-1][-1]
        self._rows.append(block)
        self._violations.append(np.zeros((_BLOCK, drones), np.uint8))

    def note(self) -> None:
        step, row = self._first + self._count, self._count % _BLOCK
        if self._keep:
            if row == 0:
                self._grow()
            _note(self._drones, step, self._rows[-1][row:], self._violations[-1][row])
            self._least.append(float(self._world["min_separation"]))
        if (plan := self._nominal) is not None:
            paths = (plan.departure_step, plan.offsets, plan.state)
            _track(self._drones, step + 1, *paths, self.tracking_error)
        self._count += 1

    def recording(self, summary: dict[str, Any]) -> Recording:
        scenario, steps = self._worlds.scenarios[0], self._count
        blocks = [block[:-1] for block in self._rows] + [self._rows[-1][-1:]]
        rows = np.concatenate(blocks)[: steps + 1]
        return Recording(
            scenario,
            (self._first + np.arange(steps + 1)) * scenario.world.dt,
            rows[..., :3],
            rows[:-1, :, 3:5],
            rows[:-1, :, 5:],
            np.concatenate(self._violations)[:steps],
            np.array(self._least),
            self._drones["status"] == LANDED,
            self._nominal,
            summary,
        )
