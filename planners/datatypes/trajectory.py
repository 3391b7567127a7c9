"""One flight's nominal trajectory, and the record of trajectories already planned."""

from typing import NamedTuple

from spp_env.compiled.arrays import Floats
from spp_env.scenario.model import Authority


class Trajectory(NamedTuple):
    """A trajectory without a departure time. The last control is never applied."""

    state: Floats  # (samples, 3): x, y, heading
    control: Floats  # (samples, 2): speed, turn rate
    lagged: Floats | None = None  # like `state`: where a drone with inertia follows it

    @property
    def flown(self) -> Floats:
        """The centre of its tube."""
        return self.state if self.lagged is None else self.lagged

    @property
    def steps(self) -> int:
        return len(self.state) - 1


class Reservation(NamedTuple):
    """A planned flight: its path, when it leaves, and the tube round it."""

    path: Trajectory
    departure: int  # a step of the scenario's clock
    error_bound: float
    authority: Authority
