"""What `spp` and `buffered` share as policies that fly planned trajectories."""

import numpy as np

from planners.tracking.control import Paths
from spp_env.control.estimator import as_batch
from spp_env.control.guards import Guard
from spp_env.control.policy import Policy
from spp_env.core.observation import Frame
from spp_env.recordings.nominal import Nominal
from spp_env.scenario.model import Scenario


class PlanFollower(Guard):
    """For ideal drones it has no memory. Imperfect ones are flown behind the estimator."""

    information = "central plan"

    def __init__(
        self, scenario: Scenario, nominal: Nominal, control: np.ndarray, inner: Policy | None = None
    ) -> None:
        super().__init__(scenario, inner)
        departures, self.nominal = nominal.departure_step, nominal
        self.first_launch = int(departures.min()) * scenario.world.dt
        targets = np.array([flight.target for flight in scenario.flights], np.float64)
        self._paths = Paths(departures, nominal.offsets, nominal.tracked, control, targets)
        self._frame, self._ideal = Frame.of(scenario), not any(scenario.flaws)

    def actions_for(self, seen: np.ndarray) -> np.ndarray:
        """(W, N, 3) float32 actions, for ideal drones."""
        raise NotImplementedError

    def act(self, observations: np.ndarray) -> np.ndarray:
        if self._ideal:
            actions = self.actions_for(as_batch(observations))
        else:
            self.estimator.send(actions := self.actions_for(self.estimator.update(observations)))
        return actions.reshape(*observations.shape[:-1], 3)

    def note_sent(self, observations: np.ndarray, actions: np.ndarray) -> None:
        if not self._ideal:
            super().note_sent(observations, actions)
