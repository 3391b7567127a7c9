"""The tables of a scenario file, as frozen, validated values. SI units and radians."""

import math
import re
from typing import Annotated, Literal, NamedTuple, Self

import shapely
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from spp_env.feedback import limits

_LARGEST = 1e12
_ERROR_SECONDS = 5.0  # a position error over the velocity error, unless that is given
Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-_LARGEST, le=_LARGEST)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=1e6)]
NotNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1e6)]
Coordinate = Annotated[
    float, Field(strict=True, allow_inf_nan=False, ge=-limits.COORDINATE, le=limits.COORDINATE)
]
Point = tuple[Coordinate, Coordinate]
Ring = Annotated[tuple[Point, ...], Field(min_length=3)]


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the range is reversed; write [{pair[1]:g}, {pair[0]:g}]")
    return pair


def _moving(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[1] == 0:
        raise ValueError("the top speed must be above zero")
    return pair


def _printable(text: str) -> str:
    # These would drive a terminal, or cannot be saved as UTF-8.
    if found := re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", text):
        raise ValueError(f"the text holds the unprintable character {found[0]!r}; remove it")
    return text


Text = Annotated[str, Field(strict=True), AfterValidator(_printable)]
Interval = Annotated[tuple[Number, Number], AfterValidator(_ordered)]
SpeedRange = Annotated[
    tuple[NotNegative, NotNegative], AfterValidator(_ordered), AfterValidator(_moving)
]


class Authority(NamedTuple):
    """The controls a drone or a nominal trajectory may use: m/s, m/s and rad/s."""

    min_speed: float
    max_speed: float
    turn_rate: float

    def __str__(self) -> str:
        return f"{self.min_speed:.3g}-{self.max_speed:.3g} m/s, {self.turn_rate:.3g} rad/s"


class FileTable(BaseModel):
    """One table of the file."""

    model_config = ConfigDict(frozen=True, extra="forbid")


class World(FileTable):
    bounds: tuple[Coordinate, Coordinate, Coordinate, Coordinate]
    separation: Positive
    dt: Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0.001, le=10)] = 0.1
    sensor_range: Positive | None = None
    start_time: Number | None = None
    end_time: Number | None = None
    crs: Text | None = None  # what the coordinates mean on Earth, for export; anything pyproj reads
    times: Literal["seconds", "clock"] = "seconds"  # "clock": they count from a midnight

    @model_validator(mode="after")
    def _check(self) -> Self:
        x_min, y_min, x_max, y_max = self.bounds
        if x_min >= x_max or y_min >= y_max:
            raise ValueError("bounds are reversed or empty; write [x_min, y_min, x_max, y_max]")
        if max(x_max - x_min, y_max - y_min) > limits.MAP_SIDE:
            raise ValueError(f"bounds are wider than the limit of {limits.MAP_SIDE / 1000:g} km")
        return self


class WindBound(FileTable):
    max_speed: NotNegative = 0.0


def _response(seconds: float) -> float:
    least, most = limits.RESPONSE_TIMES
    if seconds and not least <= seconds <= most:
        raise ValueError(
            f"it must be from {least:g} to {most:g} seconds, not {seconds:g}; "
            "leave it out for a drone with no inertia"
        )
    return seconds


class Drone(FileTable):
    speed: SpeedRange
    turn_rate: Positive
    position_error: NotNegative = 0.0
    velocity_error: NotNegative | None = None
    delay: NotNegative = 0.0
    response_time: Annotated[NotNegative, AfterValidator(_response)] = 0.0


class Flaws(NamedTuple):
    """How a scenario's drones fall short of the ideal one, for which all four are 0."""

    position_error: float = 0.0  # metres
    velocity_error: float = 0.0  # m/s
    delay: int = 0  # steps
    response_time: float = 0.0  # seconds

    @classmethod
    def of(cls, drone: Drone, dt: float) -> "Flaws":
        """Raises ValueError if the delay does not suit the time step."""
        steps = round(drone.delay / dt)
        if steps > limits.DELAY_STEPS:
            raise ValueError(
                f"drone.delay ({drone.delay:g} s) is past the limit of {limits.DELAY_STEPS} steps "
                f"of {dt:g} s. It is in seconds"
            )
        if abs(drone.delay / dt - steps) > 1e-6:
            raise ValueError(
                f"drone.delay ({drone.delay:g} s) must be a whole number of steps of {dt:g} s. "
                f"Round it up to {math.ceil(drone.delay / dt) * dt:g}, or shorten world.dt"
            )
        given = drone.velocity_error
        velocity = drone.position_error / _ERROR_SECONDS if given is None else given
        return cls(drone.position_error, velocity, steps, drone.response_time)


class Planning(FileTable):
    speed: SpeedRange | None = None
    turn_rate: Positive | None = None
    error_bound: Positive | None = None
    cell: Positive | None = None


class Obstacle(FileTable):
    """A polygon, which may have holes, or a disc. With `active` it exists only for that time."""

    name: Text | None = None
    polygon: Ring | None = None
    holes: tuple[Ring, ...] = ()
    centre: Point | None = None
    radius: Positive | None = None
    active: Interval | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.polygon is None:
            if self.centre is None or self.radius is None or self.holes:
                raise ValueError("give either polygon, or centre and radius")
        elif self.centre is not None or self.radius is not None:
            raise ValueError("give either polygon, or centre and radius, not both")
        elif not shapely.is_valid(core := self.core):
            raise ValueError(
                f"polygon is not simple ({shapely.is_valid_reason(core)}); list its corners in "
                "order round the edge"
            )
        return self

    @property
    def core(self) -> shapely.Point | shapely.Polygon:
        """The polygon, or a disc's centre: the obstacle is all within `radius or 0` of this."""
        if self.polygon is None:
            return shapely.Point(self.centre or ())
        return shapely.Polygon(self.polygon, self.holes)

    @property
    def rings(self) -> tuple[tuple[tuple[float, float], ...], ...]:
        """The outline and holes; for a disc, one ring that holds its centre alone."""
        return ((self.centre,),) if self.centre else (self.polygon or (), *self.holes)

    @property
    def edges(self) -> list[tuple[float, ...]]:
        """(ax, ay, bx, by) round every ring; a disc has one edge, of no length."""
        pairs = (zip(ring, (*ring[1:], ring[0]), strict=True) for ring in self.rings)
        return [(*a, *b) for ring in pairs for a, b in ring]


class Flight(FileTable):
    name: Text | None = None
    start: Point
    heading: Number | None = None
    target: Point
    radius: Positive
    arrive_by: Number
    ready_at: Number | None = None
    speed: SpeedRange | None = None
    turn_rate: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.ready_at is not None and self.ready_at > self.arrive_by:
            raise ValueError(
                f"ready_at ({self.ready_at:g}) is after arrive_by ({self.arrive_by:g})"
            )
        return self

    @property
    def start_state(self) -> tuple[float, float, float]:
        """x, y and heading in [-pi, pi]; without a `heading` the drone faces its target."""
        (x, y), (target_x, target_y) = self.start, self.target
        heading = math.atan2(target_y - y, target_x - x) if self.heading is None else self.heading
        return x, y, math.remainder(heading, math.tau)

    @property
    def starts_in_target(self) -> bool:
        """Whether the drone lands as it launches. It rounds as the environment does."""
        dx, dy = self.start[0] - self.target[0], self.start[1] - self.target[1]
        return math.sqrt(dx * dx + dy * dy) <= self.radius
