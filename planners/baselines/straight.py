"""`straight`: fly at the target and avoid nothing."""

import numpy as np

from planners.baselines.base import Airborne, Baseline
from planners.baselines.kernels.view import pursue
from spp_env.scenario.model import Scenario


class Straight(Baseline):
    name = "straight"
    routed = False

    def fly(self, drones: Airborne, out: np.ndarray) -> None:
        pursue(drones.views, out)


def straight(scenario: Scenario, **options: float) -> Straight:
    """The policy. It has no options."""
    return Straight(scenario, **options)
