"""When each flight of a baseline is due to leave: late, but in time against the worst headwind."""

import math

import numpy as np

from planners.baselines.kernels.launch import PAD, bring_forward, hold_back, queue_lengths
from planners.baselines.kernels.view import VIEW
from spp_env.core.observation import limits_of
from spp_env.scenario.model import Scenario

_DETOURS = 1.1  # avoiding traffic lengthens a route by some share,
_RESERVE = 16.0  # and one bad encounter costs this many reaction times


def constant_views(scenario: Scenario) -> np.ndarray:
    """(N,) `VIEW` records with the fields that never change."""
    world, views = scenario.world, np.zeros(len(scenario.flights), VIEW)
    slowest, top, turn_rate = limits_of(scenario)
    views["min_speed"], views["max_speed"], views["turn_rate"] = slowest, top, turn_rate
    # The time to turn a radian, or to fly one separation, or two steps: whichever is longest.
    views["reaction"] = np.maximum(1 / turn_rate, world.separation / top).clip(min=2 * world.dt)
    views["separation"], views["dt"] = world.separation, world.dt
    views["wind"], views["sensor_range"] = scenario.wind.max_speed, scenario.sensor_range
    views["speed_scale"] = top.max() + scenario.wind.max_speed
    return views


class Timetable:
    """`pads` holds a `PAD` record for each flight; `schedule` sets when they are due."""

    def __init__(self, scenario: Scenario, views: np.ndarray) -> None:
        self.clock = clock = scenario.clock
        top, reaction = views["max_speed"], views["reaction"]
        self.pace = np.maximum(top - views["wind"], top / 5)
        self.reserve = _RESERVE * reaction
        self.pads = pads = np.zeros(len(views), PAD)
        pads["x"], pads["y"] = np.array([flight.start for flight in scenario.flights]).T
        pads["shared"] = views["separation"] + (top + 2 * views["min_speed"]) * reaction
        pads["clear"] = views["separation"] + (top + 2 * views["wind"]) * reaction
        pads["slot"] = np.ceil(pads["clear"] / self.pace / clock.dt) + 1
        pads["arrive_by"] = [flight.arrive_by for flight in scenario.flights]
        pads["earliest"] = [clock.ready_step(flight.ready_at) for flight in scenario.flights]
        self.queue = np.empty(len(pads))  # seconds for which a flight's pad serves the others
        queue_lengths(pads, self.queue)
        self.queue *= clock.dt

    def allowance(self, index: int, length: float) -> float:
        """The seconds to allow for a route of this length."""
        return float(_DETOURS * length / self.pace[index] + self.reserve[index])

    def schedule(self, earliest: list[float], latest: list[float]) -> None:
        """Queue the flights so that each leaves by its latest time, if its earliest allows."""
        pads, clock = self.pads, self.clock
        pads["earliest"] = [clock.step_from(time) for time in earliest]
        wanted = np.array([math.floor(time / clock.dt) for time in latest])
        pads["due"] = np.maximum(wanted, pads["earliest"])
        bring_forward(pads, np.lexsort((wanted, pads["due"])))
        hold_back(pads, np.lexsort((wanted, pads["due"])))
