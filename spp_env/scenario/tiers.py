"""The benchmark's tiers: generated layouts, each made hard in one way (docs/benchmark.md).

In all of them the planner chooses its own authority. A published tier never changes.
"""

import math
from typing import NamedTuple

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
TIERS = {
    "mixed": Tier((*_OPEN, "corridor", "city")),
    "dense": Tier(("swap", "crossing", "corridor"), drones=32),
    "streets": Tier(("town",), drones=16, harder=0.5),
    "gale": Tier(_OPEN, wind=11, stretch=1.5),
    "cruise": Tier((*_OPEN, "corridor"), least_speed=10.0),
    "rush": Tier(("swap", "crossing"), spare=4.0),
}
