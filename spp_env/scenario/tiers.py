"""The benchmark's tiers: generated layouts, each made hard in one way (docs/benchmark.md).

In all of them the planner chooses its own authority. A published tier never changes.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from spp_env.scenario.model import Planning, Scenario, WindBound

_TIGHT_PACE = 18.0  # m/s: what the paper's drone can promise against 6 m/s of wind


class Tier(NamedTuple):
    kinds: tuple[str, ...]  # of layout, taken in turn
    drones: int = 8  # in the benchmark
    harder: float = 0.0  # added to the difficulty
    wind: float = 6.0
    least_speed: float = 0.0
    stretch: float = 1.0  # multiplies the deadline
    spare: float | None = None  # seconds over the straight line at _TIGHT_PACE, for each flight
    flaws: Mapping[str, float] = {}  # keys of [drone]
    options: Mapping[str, Any] = {}  # the environment's: what is hard, but is not in a scenario

    def applied(self, layout: Scenario, name: str) -> Scenario:
        flights = []
        for flight in layout.flights:
            deadline = self.stretch * flight.arrive_by
            if self.spare is not None:
                metres = math.dist(flight.start, flight.target) - flight.radius
                deadline = metres / _TIGHT_PACE + self.spare * len(layout.flights) / 8
            flights.append(flight.model_copy(update={"arrive_by": round(deadline, 1)}))
        drone = layout.drone.model_copy(update={"speed": (self.least_speed, layout.drone.speed[1])})
        tables = {"wind": WindBound(max_speed=self.wind), "drone": drone, "planning": Planning()}
        return layout.model_copy(update={"name": name, "flights": tuple(flights), **tables})


_OPEN = ("swap", "crossing", "merge")
_SMALL = (*_OPEN, "corridor", "city")
_FLAWS = {"position_error": 1.0, "velocity_error": 0.2, "delay": 0.2, "response_time": 0.5}
TIERS = {
    "mixed": Tier(_SMALL),
    "dense": Tier(("swap", "crossing", "corridor"), drones=32),
    "streets": Tier(("town",), drones=16, harder=0.5),
    "gale": Tier(_OPEN, wind=11, stretch=1.5),
    "cruise": Tier((*_OPEN, "corridor"), least_speed=10.0),
    "rush": Tier(("swap", "crossing"), spare=4.0),
    # Every policy gets SPP's estimator, so that policies are compared and not their filters.
    "imperfect": Tier(_SMALL, flaws=_FLAWS, options={"estimator": True}),
    # In turbulence, the mean wind is then at the bound, and the gusts are cut off at twice it.
    "storm": Tier(_SMALL, options={"wind_scale": 2.0}),
    "intruders": Tier(_SMALL, options={"intruders": 3}),
}
