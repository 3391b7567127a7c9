"""The shared launch rule with more time in hand, for baselines that give way to traffic widely."""

import numpy as np

from planners.baselines.base import Baseline, parameters
from planners.baselines.kernels.launch import hold_back
from spp_env.scenario.model import Scenario

HEAD_START = 16.0  # reaction times, which doubles the timetable's reserve
_RANGES = {"head_start": (0.0, 1000.0)}


class EarlyLaunch(Baseline):
    """Each flight is due `head_start` reaction times before the timetable has it, if it can be."""

    def __init__(
        self,
        scenario: Scenario,
        narrow: bool = True,
        /,
        *,
        head_start: float = HEAD_START,
        **options: float,
    ) -> None:
        parameters(self.name, _RANGES, {"head_start": head_start})
        super().__init__(scenario, narrow, **options)
        pads, clock = self.pads, self.scenario.clock
        due, order = pads["due"].copy(), np.argsort(pads["due"], kind="stable")
        sooner = due - np.round(head_start * self.constants["reaction"] / clock.dt).astype(np.int64)
        # A route ignores the closures that have ended when its flight is due, so wait for those.
        for end in {obstacle.active[1] for obstacle in self.scenario.obstacles if obstacle.active}:
            if end < clock.end:
                opens = clock.step_from(end) + 1
                sooner = np.where(opens <= due + 1, np.maximum(sooner, opens), sooner)
        pads["due"] = np.clip(sooner, pads["earliest"], due)
        hold_back(pads, order)
        self.first_launch = int(pads["due"].min()) * clock.dt
