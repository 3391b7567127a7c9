"""`potential_field`: pulled along the route, pushed away by drones and walls."""

import numpy as np

from planners.baselines.base import Airborne, Baseline, ranges_of
from planners.baselines.kernels.forces import ForceTuning, descend
from spp_env.scenario.model import Scenario


class PotentialField(Baseline):
    name = "potential_field"
    ranges = ranges_of(ForceTuning)

    def fly(self, drones: Airborne, out: np.ndarray) -> None:
        descend(drones.observations, drones.views, self.tunings(drones), out)


def potential_field(scenario: Scenario, **options: float) -> PotentialField:
    """Steer along the sum of a pull towards the target and a push from each drone and ray.

    The pull is along the shortest path. A drone's push depends on the mean of the gap now and the
    gap at the predicted closest approach. A swirl sends drones to the right of one another, out of
    local minima.

    Args:
        scenario: A shipped name, the path of a TOML file, or a `Scenario`.
        **options: Parameters of `ForceTuning`, in place of those in tuned.json.
    """
    return PotentialField(scenario, **options)


def potential_field_v1(scenario: Scenario, **options: float) -> PotentialField:
    """As first released: the parameters for open air on every route."""
    return PotentialField(scenario, False, **options)
