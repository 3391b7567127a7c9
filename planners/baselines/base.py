"""What the baselines share: the launch rule, the route, and tuned parameters."""

import copy
import difflib
import json
import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar, NamedTuple, get_type_hints

import numpy as np

from planners.baselines.kernels.launch import list_airborne
from planners.baselines.kernels.view import VIEW
from planners.baselines.routes import Guide, RouteFinder
from planners.baselines.timetable import Timetable, constant_views
from spp_env.control.policy import Policy
from spp_env.core.observation import as_usual
from spp_env.core.sensors import USUAL, Sensors
from spp_env.feedback.errors import InputError
from spp_env.scenario.model import Scenario

TUNED = Path(__file__).with_name("tuned.json")  # written by scripts/tune_baselines.py


class Airborne(NamedTuple):
    """The M drones of a batch that fly this step."""

    rows: np.ndarray  # (M,) their places in the flattened batch
    observations: np.ndarray  # (M, 62)
    views: np.ndarray  # (M,) VIEW records


def ranges_of(tuning: type) -> dict[str, tuple[float, float]]:
    """The least and the most of each parameter, from the class that a kernel reads them by."""
    hints = get_type_hints(tuning, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


class Baseline(Policy):
    """A policy with no memory, in which each drone acts on its own observation alone.

    Subclasses write `fly`. `ranges` names their parameters, with the least and the most of each.
    """

    ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
    routed: ClassVar[bool] = True
    _sensors = USUAL

    def __init__(self, scenario: Scenario, **options: float) -> None:
        super().__init__(scenario)
        # One record for every world; tuning flies a candidate a world by setting several.
        self.tuning = self._parse(options)
        self.constants = constant_views(self.scenario)
        timetable = Timetable(self.scenario, self.constants)
        finder = RouteFinder(self.scenario, self.constants, timetable)
        find = finder.route if self.routed else finder.direct
        routes = [find(index) for index in range(len(self.constants))]
        timetable.schedule(
            [route.earliest for route in routes],
            [route.finish - timetable.allowance(i, route.length) for i, route in enumerate(routes)],
        )
        self.pads, self.guide = timetable.pads, Guide(self.scenario, routes)
        self.first_launch = int(self.pads["due"].min()) * self.scenario.world.dt

    def _parse(self, options: Mapping[str, float]) -> np.ndarray:
        for key, value in options.items():
            if key not in self.ranges:
                close = difflib.get_close_matches(key, list(self.ranges), 1)
                hint = f"It has: {', '.join(self.ranges)}." if self.ranges else "Leave it out."
                hint = f"Did you mean '{close[0]}'?" if close else hint
                raise InputError(f"{self.name} has no option {key!r}. {hint}")
            low, high = self.ranges[key]
            if not (isinstance(value, numbers.Real) and low <= float(value) <= high):
                raise InputError(
                    f"{self.name}: {key} must be a number from {low:g} to {high:g}, not {value!r}."
                )
        values = json.loads(TUNED.read_text()).get(self.name, {}) | dict(options)
        fields = [(key, "f8") for key in self.ranges]
        return np.array([tuple(values[key] for key in self.ranges)], fields)

    def sensors_needed(self) -> Sensors:
        return self._sensors

    def for_sensors(self, sensors: Sensors) -> Policy:
        if sensors == self._sensors:
            return self
        other = copy.copy(self)
        other._sensors = sensors
        return other

    def airborne(self, observations: np.ndarray) -> Airborne:
        """Apply the launch rule and the route to (..., N, size) observations."""
        self.check_size(observations.shape[-1])
        usual = as_usual(observations, self._sensors)
        flat = np.require(usual, np.float32, ["C", "W"]).reshape(-1, USUAL.size)
        rows, views = np.empty(len(flat), np.int64), np.empty(len(flat), VIEW)
        count = list_airborne(flat, self.pads, self.constants, rows, views)
        rows, views = rows[:count], views[:count]
        seen = flat[rows]
        self.guide.point(seen, rows % len(self.pads), views)
        return Airborne(rows, seen, views)

    def tunings(self, drones: Airborne) -> np.ndarray:
        """(M,) the parameters of each drone's world."""
        return self.tuning.take(drones.rows // len(self.pads), mode="wrap")

    def fly(self, drones: Airborne, out: np.ndarray) -> None:
        """Write the speed and turn actions, from -1 to 1, to the first columns of (M, 3) `out`."""
        raise NotImplementedError

    def act(self, observations: np.ndarray) -> np.ndarray:
        drones = self.airborne(observations)
        flown = np.ones((len(drones.rows), 3), np.float32)
        self.fly(drones, flown)
        actions = np.zeros((*observations.shape[:-1], 3), np.float32)
        actions[..., 2] = -1
        actions.reshape(-1, 3)[drones.rows] = flown
        return actions
