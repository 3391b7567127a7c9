"""What the baselines share: the launch rule, the route, and tuned parameters."""

import copy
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
from spp_env.feedback.checks import did_you_mean
from spp_env.feedback.errors import InputError
from spp_env.scenario.model import Scenario

TUNED = Path(__file__).with_name("tuned.json")  # written by scripts/tune_baselines.py
NARROW = " on narrow routes"  # there, it follows a name to mark its second set of values


class Airborne(NamedTuple):
    """The M drones of a batch that fly this step."""

    rows: np.ndarray  # (M,) their places in the flattened batch
    observations: np.ndarray  # (M, 62)
    views: np.ndarray  # (M,) VIEW records


def ranges_of(tuning: type) -> dict[str, tuple[float, float]]:
    """The least and the most of each parameter, from the class that a kernel reads them by."""
    hints = get_type_hints(tuning, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


def parameters(
    name: str,
    ranges: Mapping[str, tuple[float, float]],
    options: Mapping[str, float],
    narrow: bool = False,
) -> np.ndarray:
    """One record of the named policy's tuned values, with the checked `options` in their place.

    With `narrow`, the values are those for narrow routes, if the policy has any.
    """
    for key, value in options.items():
        if key not in ranges:
            hint = f"It has: {', '.join(ranges)}." if ranges else "Leave it out."
            raise InputError(f"{name} has no option {key!r}. {did_you_mean(key, ranges, hint)}")
        low, high = ranges[key]
        if not (isinstance(value, numbers.Real) and low <= float(value) <= high):
            raise InputError(
                f"{name}: {key} must be a number from {low:g} to {high:g}, not {value!r}."
            )
    tuned = json.loads(TUNED.read_text())
    values = tuned.get(name, {}) | (tuned.get(name + NARROW, {}) if narrow else {}) | dict(options)
    return np.array([tuple(values[key] for key in ranges)], [(key, "f8") for key in ranges])


class Baseline(Policy):
    """A policy with no memory, in which each drone acts on its own observation alone.

    Subclasses write `fly`. `ranges` names their parameters, with the least and the most of each.
    A flight whose route is narrow has a second set of values, unless `narrow` is False.
    """

    information = "own sensors"
    ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
    routed: ClassVar[bool] = True
    _sensors = USUAL

    def __init__(self, scenario: Scenario, narrow: bool = True, /, **options: float) -> None:
        super().__init__(scenario)
        # One record for every world; tuning flies a candidate a world by setting several.
        self.tuning = parameters(self.name, self.ranges, options)
        self.narrow_tuning = parameters(self.name, self.ranges, options, narrow=True)
        self.constants = constant_views(self.scenario)
        timetable = Timetable(self.scenario, self.constants)
        finder = RouteFinder(self.scenario, self.constants, timetable)
        find = finder.route if self.routed else finder.direct
        routes = [find(index) for index in range(len(self.constants))]
        self.narrow = np.array([narrow and finder.is_narrow(*each) for each in enumerate(routes)])
        timetable.schedule(
            [route.earliest for route in routes],
            [route.finish - timetable.allowance(i, route.length) for i, route in enumerate(routes)],
        )
        self.pads, self.guide = timetable.pads, Guide(self.scenario, routes)
        self.first_launch = int(self.pads["due"].min()) * self.scenario.world.dt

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
        count = list_airborne(flat, self.guide.tables.frame, self.pads, self.constants, rows, views)
        rows, views = rows[:count], views[:count]
        seen = flat[rows]
        self.guide.point(seen, rows % len(self.pads), views)
        return Airborne(rows, seen, views)

    def tunings(self, drones: Airborne) -> np.ndarray:
        """(M,) the parameters of each drone, by its world and its route."""
        worlds, flights = np.divmod(drones.rows, len(self.pads))
        tunings = self.tuning.take(worlds, mode="wrap")
        if (narrow := self.narrow[flights]).any():
            tunings[narrow] = self.narrow_tuning.take(worlds[narrow], mode="wrap")
        return tunings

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
