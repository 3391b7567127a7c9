"""`orca`: optimal reciprocal collision avoidance, adapted to drones that must turn."""

import numpy as np

from planners.baselines.base import Airborne, Baseline, ranges_of
from planners.baselines.kernels.halfplanes import HALF_PLANE
from planners.baselines.kernels.reciprocal import OrcaTuning, avoid
from spp_env.core.records import NEIGHBOURS, RAYS
from spp_env.scenario.model import Scenario


class Orca(Baseline):
    name = "orca"
    ranges = ranges_of(OrcaTuning)

    def fly(self, drones: Airborne, out: np.ndarray) -> None:
        planes = np.empty(3 + RAYS + NEIGHBOURS, HALF_PLANE)
        avoid(drones.observations, drones.views, self.tunings(drones), planes, out)


def orca(scenario: Scenario, **options: float) -> Orca:
    """Take the allowed velocity that is nearest to top speed along the path to the target.

    Each neighbour and each ray allows a half-plane of velocities, and if none is left all the
    constraints are relaxed equally. Margins cover the wind and the lag of steering.

    Args:
        scenario: A shipped name, the path of a TOML file, or a `Scenario`.
        **options: Parameters of `OrcaTuning`, in place of those in tuned.json.
    """
    return Orca(scenario, **options)


def orca_v1(scenario: Scenario, **options: float) -> Orca:
    """As first released: the parameters for open air on every route."""
    return Orca(scenario, False, **options)
