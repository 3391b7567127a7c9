"""`cbf`: follow the route through a control-barrier filter that knows the wind bound."""

import numpy as np

from planners.baselines.base import Airborne, Baseline, ranges_of
from planners.baselines.kernels.barrier import BarrierTuning, filter_route
from planners.baselines.kernels.halfplanes import HALF_PLANE
from spp_env.core.records import NEIGHBOURS, RAYS
from spp_env.scenario.model import Scenario


class BarrierFilter(Baseline):
    name = "cbf"
    ranges = ranges_of(BarrierTuning)

    def fly(self, drones: Airborne, out: np.ndarray) -> None:
        planes = np.empty(4 + NEIGHBOURS + RAYS, HALF_PLANE)
        filter_route(drones.observations, drones.views, self.tunings(drones), planes, out)


def cbf(scenario: Scenario, **options: float) -> BarrierFilter:
    """Change the route-following control as little as keeps dh/dt >= -rate * h for each barrier h.

    A barrier is the distance from a point just ahead of the drone to another drone or a ray's end,
    less the distance to keep. It must hold in the worst wind, with the other drone at the velocity
    last seen. If no control meets every barrier, all are relaxed equally. The unfiltered control
    keeps right, because a filter alone stalls face to face.

    Args:
        scenario: A shipped name, the path of a TOML file, or a `Scenario`.
        **options: Parameters of `BarrierTuning`, in place of those in tuned.json.
    """
    return BarrierFilter(scenario, **options)


def cbf_v1(scenario: Scenario, **options: float) -> BarrierFilter:
    """As first released: the parameters for open air on every route."""
    return BarrierFilter(scenario, False, **options)
