"""The scenario: frozen, validated values that mirror the TOML file. SI units and radians."""

import functools
import hashlib
import pkgutil
import re
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import shapely
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from spp_env.feedback import limits
from spp_env.feedback.errors import InputError
from spp_env.scenario.clock import Clock, time_of_day
from spp_env.scenario.messages import explain
from spp_env.scenario.span import build_clock
from spp_env.scenario.tables import (
    Authority,
    Drone,
    FileTable,
    Flaws,
    Flight,
    Obstacle,
    Planning,
    Text,
    WindBound,
    World,
)


def _vertices(obstacle: Any) -> int:
    """How many corners an obstacle has, or the table that is to become one."""
    table = vars(obstacle) if isinstance(obstacle, BaseModel) else obstacle
    try:
        polygon = table.get("polygon")
        return 1 if polygon is None else len(polygon) + sum(map(len, table.get("holes", ())))
    except (AttributeError, TypeError):
        return 0  # validation names what is wrong with it


def check_count(count: int, what: str, limit: int) -> None:
    if count > limit:
        raise ValueError(f"{count:,} {what} are past the limit of {limit:,}")


class Pictured:
    """Shows as a picture in a notebook."""

    def _repr_png_(self) -> bytes:
        # By name: kernels and plans are cached under all that they import, and must not be lost
        # whenever the drawing code changes.
        return pkgutil.resolve_name("spp_env.render.plots:picture_of")(self)


class Scenario(FileTable, Pictured):
    """A map, a wind bound and flights, in metres, seconds and radians.

    It is immutable, and can be compared, hashed and pickled. Get one from `load_scenario` or
    `generator`, and a variant from `replace`. docs/scenarios.md gives the keys of each table.

    Attributes:
        name: Shown in reports.
        description: Shown by `spp scenarios`.
        world: The map's bounds, the separation and the time step.
        wind: The wind bound.
        drone: The limits of speed and turn rate, and any sensor error, delay and inertia.
        planning: The planner's settings that the scenario fixes, such as its speed limits.
        obstacles: Polygons and discs, permanent or temporary.
        flights: In priority order.
    """

    model_config = ConfigDict(populate_by_name=True)

    name: Text = "scenario"
    description: Text = ""
    world: World
    wind: WindBound = WindBound()
    drone: Drone
    planning: Planning = Planning()
    obstacles: tuple[Obstacle, ...] = Field((), alias="obstacle")
    flights: tuple[Flight, ...] = Field(alias="flight", min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _check_size(cls, data: Any) -> Any:
        if isinstance(data, dict):
            flights, obstacles = (data.get(k, data.get(f"{k}s")) for k in ("flight", "obstacle"))
            if isinstance(flights, list | tuple):
                check_count(len(flights), "flights", limits.FLIGHTS)
            if isinstance(obstacles, list | tuple):
                check_count(len(obstacles), "obstacles", limits.OBSTACLES)
                check_count(sum(map(_vertices, obstacles)), "vertices", limits.VERTICES)
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        x_min, y_min, x_max, y_max = self.world.bounds
        for index, flight in enumerate(self.flights):
            for key, (x, y) in (("start", flight.start), ("target", flight.target)):
                if not (x_min <= x <= x_max and y_min <= y <= y_max):
                    raise ValueError(
                        f"{self.label(index)}: {key} ({x:.10g}, {y:.10g}) is outside world.bounds"
                    )
        self._check_starts()
        Flaws.of(self.drone, self.world.dt)
        steps = self.clock.last_step - self.clock.first_step
        if steps > limits.EPISODE_STEPS:
            raise ValueError(
                f"the episode has {steps:,} steps, past the limit of {limits.EPISODE_STEPS:,}; "
                "bring the flights' times closer, or set world.start_time or a longer world.dt"
            )
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _choose_headings(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        """Give a number to each flight whose heading is "auto"."""
        key = "flight" if isinstance(data, dict) and "flight" in data else "flights"
        given = data.get(key) if isinstance(data, dict) else None
        auto = [
            i
            for i, flight in enumerate(given if isinstance(given, list | tuple) else ())
            if isinstance(flight, dict) and str(flight.get("heading")) == "auto"
        ]
        if not auto:
            return validate(data)
        from spp_env.navigation.headings import Launch, launch_headings

        flights = list(data[key])
        for i in auto:
            flights[i] = flights[i] | {"heading": None}
        scenario = validate(data | {key: flights})
        flights, launches = list(scenario.flights), []
        for i in auto:
            flight, drone = flights[i], scenario.limits(i)
            turning_radius = drone.max_speed / drone.turn_rate
            launches.append(Launch(flight.start, flight.target, flight.radius, turning_radius))
        permanent = [obstacle for obstacle in scenario.obstacles if obstacle.active is None]
        for i, heading in zip(
            auto, launch_headings(scenario.world.bounds, permanent, launches), strict=True
        ):
            flights[i] = flights[i].model_copy(update={"heading": heading})
        vars(scenario)["flights"] = tuple(flights)  # the clock does not depend on headings
        return scenario

    def _check_starts(self) -> None:
        permanent = [i for i, obstacle in enumerate(self.obstacles) if obstacle.active is None]
        if not permanent:
            return
        starts = shapely.STRtree(shapely.points([flight.start for flight in self.flights]))
        cores = [self.obstacles[i].core for i in permanent]
        radii = np.array([self.obstacles[i].radius or 0.0 for i in permanent])
        inside = starts.query(cores, predicate="dwithin", distance=radii)
        if inside.size:
            obstacle, flight = inside[:, np.argmin(inside[1])]
            raise ValueError(
                f"{self.label(flight)}: start is inside {self.obstacle_label(permanent[obstacle])}"
            )

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.name!r}: {len(self.flights)} flights, {len(self.obstacles)} "
            f"obstacles, wind up to {self.wind.max_speed:g} m/s>"
        )

    __str__ = __repr__

    @functools.cached_property
    def clock(self) -> Clock:
        """When the episode starts and ends."""
        return build_clock(self)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """pydantic's unvalidated copy, less the cached clock, which `update` may outdate."""
        copied = super().model_copy(update=update, deep=deep)
        copied.__dict__.pop("clock", None)
        return copied

    @property
    def agents(self) -> list[str]:
        """The flights' agent names, from `drone_0`."""
        return [f"drone_{index}" for index in range(len(self.flights))]

    @property
    def sensor_range(self) -> float:
        """How far a drone sees: unless set, 10 separations or 4 s at top speed, the larger."""
        return self.world.sensor_range or max(10 * self.world.separation, 4 * self.drone.speed[1])

    @property
    def flaws(self) -> Flaws:
        """The drones' sensor errors, delay in steps and response time. All are 0 unless set."""
        return Flaws.of(self.drone, self.world.dt)

    def limits(self, index: int) -> Authority:
        """What this flight's drone can do."""
        flight = self.flights[index]
        return Authority(
            *(flight.speed or self.drone.speed), flight.turn_rate or self.drone.turn_rate
        )

    def label(self, index: int) -> str:
        """How messages name a flight."""
        name = self.flights[index].name
        return f"flight {index} (drone_{index}{f', {name!r}' if name else ''})"

    def obstacle_label(self, index: int) -> str:
        name = self.obstacles[index].name
        return f"obstacle {index}" + (f" ({name!r})" if name else "")

    def time_text(self, time: float, decimals: int = 1) -> str:
        """How messages and pictures show a time: "12.5 s", or "09:30:12.5" on a day's clock."""
        if self.world.times == "clock":
            return time_of_day(time, decimals)
        return f"{round(time, decimals) + 0.0:.{decimals}f} s"

    def to_dict(self) -> dict[str, Any]:
        """The tables of the file, without the keys left at their defaults."""
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True)

    def fingerprint(self) -> str:
        """A digest of all but names, the description, the sensor range and how values are shown."""
        unnamed = {"__all__": {"name"}}
        ignored: dict[str, Any] = {"name": True, "description": True, "flights": unnamed}
        ignored |= {"obstacles": unnamed, "world": {"sensor_range", "crs", "times"}}
        text = self.model_dump_json(exclude=ignored, exclude_defaults=True)
        text = re.sub(r"-0\.0(?=[,\]}])", "0.0", text)  # equal numbers, one digest
        return hashlib.sha256(text.encode()).hexdigest()

    def replace(self, **changes: Any) -> "Scenario":
        """A validated copy, as in `replace(wind={"max_speed": 3})`.

        Args:
            **changes: New values of attributes. A dictionary updates only the keys that it names,
                and a list replaces all the flights or obstacles.
        """
        data = {name: getattr(self, name) for name in type(self).model_fields}
        for key, value in changes.items():
            key = f"{key}s" if key in ("flight", "obstacle") else key  # as the file spells them
            merge = isinstance(value, dict) and isinstance(data.get(key), FileTable)
            data[key] = {**dict(data[key]), **value} if merge else value
        return parse_scenario(data, self.name)


def parse_scenario(data: object, source: object = "scenario") -> Scenario:
    """Validate the tables of a scenario file; errors start with `source`."""
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error, Scenario)}") from None
