"""The flights planned so far, as moving obstacles for the next."""

import numpy as np

from planners.checking.conflicts import Movers
from planners.datatypes.inertia import Inertia
from planners.datatypes.trajectory import Reservation
from planners.planning.airspace import Airspace
from spp_env.scenario.model import Scenario


class Traffic:
    def __init__(self, scenario: Scenario) -> None:
        count = len(scenario.flights)
        self._inertia, self._separation = Inertia.of(scenario), scenario.world.separation
        self.reservations: list[Reservation] = []
        self.top_speed = 0.0
        self._states = np.empty((1024, 3))
        self._offsets = np.zeros(count + 1, np.int64)
        self._steps = np.empty((count, 2), np.int64)
        self._boxes = np.empty((count, 4))
        self._radii = np.empty(count)

    def add(self, reservation: Reservation) -> None:
        index, state = len(self.reservations), reservation.path.flown
        first = self._offsets[index]
        end = self._offsets[index + 1] = first + len(state)
        if end > len(self._states):
            self._states = np.concatenate([self._states[:first], np.empty((2 * end - first, 3))])
        self._states[first:end] = state
        self._steps[index] = reservation.departure, reservation.departure + len(state) - 1
        self._boxes[index] = *state[:, :2].min(axis=0), *state[:, :2].max(axis=0)
        own = reservation.error_bound + self._inertia.bulge(reservation.authority)
        self._radii[index] = self._separation + own
        self.top_speed = max(self.top_speed, reservation.authority.max_speed)
        self.reservations.append(reservation)

    def movers(
        self, first_step: int, last_step: int, points: np.ndarray, airspace: Airspace
    ) -> Movers:
        """Those aloft in these steps near the box round `points`, as that airspace has them."""
        count = len(self.reservations)
        steps, boxes, radii = (
            self._steps[:count] - airspace.lead,
            self._boxes[:count],
            self._radii[:count] + airspace.clearance,
        )
        low, high = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
        gap = np.maximum(boxes[:, :2] - high, low - boxes[:, 2:]).max(axis=1)
        chosen = np.flatnonzero(
            (steps[:, 0] <= last_step) & (steps[:, 1] >= first_step) & (gap <= radii)
        )
        offsets = np.column_stack([self._offsets[chosen], self._offsets[chosen + 1]])
        return Movers(self._states, offsets, steps[chosen, 0], radii[chosen])
