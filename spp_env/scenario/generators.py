"""Seeded scenario generators: a fresh layout for every episode."""

import dataclasses
import math
from random import Random
from typing import Any

import numpy as np

from spp_env.feedback import limits
from spp_env.feedback.checks import whole_number
from spp_env.feedback.errors import InputError
from spp_env.scenario.layouts import LAYOUTS, MARGIN
from spp_env.scenario.model import Drone, Flight, Obstacle, Planning, Scenario, WindBound, World
from spp_env.scenario.tables import Flaws
from spp_env.scenario.tiers import TIERS
from spp_env.scenario.town import town

KINDS = tuple(LAYOUTS)  # the small layouts, which the baselines are trained and tuned on
NAMES = (*KINDS, "town", *TIERS)
SPLITS = ("train", "eval")
MOST_DRONES = 5_000
BUILDINGS, FEWEST_BUILDINGS, MOST_BUILDINGS = 2_000, 100, 80_000  # of a town
Span = float | tuple[float, float]

_TIER_BUILDINGS = 400
_PLANNED_SPEED = 13.0
_SPARE_SECONDS = 3.0  # for turning out of the pad, and for a planner's own margins
_TARGET_RADIUS = 15.0
_CUT = 4.0  # m/s²: half a usual turn's acceleration, by which inertia cuts a corner
_BLANK = Obstacle.model_construct()
_PAPER: dict[str, Any] = {
    "wind": WindBound(max_speed=6),
    "drone": Drone(speed=(0, 25), turn_rate=2),
    "planning": Planning(speed=(11, _PLANNED_SPEED), turn_rate=1.2),
}


def _point(point: complex) -> tuple[float, float]:
    return round(point.real * 100) / 100, round(point.imag * 100) / 100


@dataclasses.dataclass(frozen=True)
class Generator:
    """Call it with a seed to get a scenario. Made by `generator`."""

    kind: str
    drones: int
    difficulty: float
    split: str
    buildings: int = BUILDINGS
    flaws: tuple[tuple[str, float, float], ...] = ()  # a key of [drone], and its least and most

    @property
    def options(self) -> dict[str, Any]:
        """The environment's options with which the benchmark flies these layouts."""
        return dict(TIERS[self.kind].options) if self.kind in TIERS else {}

    def __call__(self, seed: int) -> Scenario:
        if not isinstance(seed, int | np.integer):
            raise InputError(f"A generator's seed must be a whole number, not {seed!r}.")
        layout = self._ideal(seed)
        return self._flawed(layout, Random(f"flaws/{layout.name}")) if self.flaws else layout

    def _flawed(self, layout: Scenario, rng: Random) -> Scenario:
        """The same layout for imperfect drones, whose wider tubes and slow start need more time."""
        drawn, dt = {}, layout.world.dt
        for key, least, most in self.flaws:
            drawn[key] = least + rng.random() * (most - least)
            if key == "delay":
                first, last = round(least / dt), round(most / dt)
                drawn[key] = round((first + int(rng.random() * (last - first + 1))) * dt, 9)
            elif key == "response_time" and drawn[key] < limits.RESPONSE_TIMES[0]:
                drawn[key] = 0.0
        drone = layout.drone.model_copy(update=drawn)
        flaws, wind = Flaws.of(drone, dt), layout.wind.max_speed
        wider = flaws.position_error + wind * drone.delay + _CUT * drone.response_time**2
        stretch, start = 1 + wider / layout.world.separation, drone.delay + drone.response_time
        flights = tuple(
            flight.model_copy(update={"arrive_by": round(stretch * flight.arrive_by + start, 1)})
            for flight in layout.flights
        )
        return layout.model_copy(update={"drone": drone, "flights": flights})

    def _ideal(self, seed: int) -> Scenario:
        name = f"{self.kind}{self.drones}-{self.split}-{seed}"
        if tier := TIERS.get(self.kind):
            kind, difficulty = tier.kinds[seed % len(tier.kinds)], self.difficulty + tier.harder
            draw = Generator(kind, self.drones, min(difficulty, 1.0), self.split, _TIER_BUILDINGS)
            return tier.applied(draw(seed), name)
        rng = Random(f"{self.kind}/{self.split}/{int(seed)}")
        if self.kind == "town":  # its streets need the planner to choose each flight's authority
            layout = town(rng, self.drones, self.difficulty, self.buildings)
            tables: dict[str, Any] = _PAPER | {"planning": Planning()}
        else:
            layout, tables = LAYOUTS[self.kind](rng, self.drones, self.difficulty), _PAPER
        trips, walls, route, queue, extent = layout
        deadline = float(math.ceil((route + queue) / _PLANNED_SPEED + _SPARE_SECONDS))
        # Headings are even milliradians in training and odd ones in evaluation, so that no layout
        # can be in both, whatever the seeds.
        parity = SPLITS.index(self.split)
        flights = tuple(
            Flight(
                start=_point(start),
                heading=(2 * round(500 * math.remainder(heading, math.tau)) + parity) / 1000,
                target=_point(target),
                radius=_TARGET_RADIUS,
                arrive_by=deadline,
                ready_at=0.0,
            )
            for start, target, heading in trips
        )
        points = [*extent, *(point for trip in trips for point in trip[:2])]
        xs, ys = [point.real for point in points], [point.imag for point in points]
        low = math.floor(min(xs) - MARGIN), math.floor(min(ys) - MARGIN)
        high = math.ceil(max(xs) + MARGIN), math.ceil(max(ys) + MARGIN)
        # Layouts are valid by construction, and checking polygons would cost more than the draw.
        return Scenario.model_construct(
            name=name,
            description="",
            world=World(bounds=(*low, *high), separation=10),
            obstacles=tuple(
                _BLANK.model_copy(update={"polygon": tuple(map(_point, wall))}) for wall in walls
            ),
            flights=flights,
            **tables,
        )


def _checked(key: str, span: Span) -> tuple[float, float]:
    """The least and the most, each of which a scenario would accept."""
    ends = [*span] if isinstance(span, tuple | list) else [span, span]
    numbers = (
        isinstance(end, int | float | np.number) and not isinstance(end, bool) for end in ends
    )
    if len(ends) != 2 or not all(numbers) or ends[0] > ends[1]:
        raise InputError(f"{key} is a number, or a pair (least, most), not {span!r}.")
    layout = Generator("swap", 1, 0.5, "train")(0).model_copy(update={"name": "generator"})
    for end in ends:
        layout.replace(drone={key: float(end)})
    return float(ends[0]), float(ends[1])


def generator(
    kind: str,
    drones: int = 8,
    difficulty: float = 0.5,
    split: str = "train",
    *,
    buildings: int | None = None,
    position_error: Span | None = None,
    velocity_error: Span | None = None,
    delay: Span | None = None,
    response_time: Span | None = None,
) -> Generator:
    """A function from a seed to a scenario, which any environment takes in place of a scenario.

    Args:
        kind: "swap", "crossing", "merge", "corridor", "city" or "town"; or one of the benchmark's
            families of scenarios, which are called tiers: "mixed", "dense", "streets", "gale",
            "cruise", "rush", "imperfect", "storm" or "intruders". The last three also need options
            of the environment, which are not applied for you: use
            `vector_env(draw, **draw.options)`, where `draw` is the generator.
        drones: The number of flights.
        difficulty: From 0 to 1. It brings the pads closer, and narrows gaps and streets.
        split: "train" or "eval". They share no layout, whatever the seeds: start headings are even
            milliradians in one and odd in the other.
        buildings: Roughly how many a town has; 2,000 unless given.
        position_error: The bound on the error of a drone's measured position, in metres. This and
            the next three may each be a number, or a pair between which each layout draws one.
            Setting any of them keeps the layouts, but makes the deadlines later.
        velocity_error: The bound on the error of its measured velocity, in m/s.
        delay: The seconds before an action takes effect, in whole steps of 0.1 s.
        response_time: The time constant of its inertia, in seconds.
    """
    if kind not in NAMES:
        raise InputError(f"There is no generator {kind!r}. There are: {', '.join(NAMES)}.")
    drones = whole_number("drones", drones, 1, MOST_DRONES)
    if not isinstance(difficulty, int | float | np.floating) or not 0 <= difficulty <= 1:
        raise InputError(f"difficulty must be a number from 0 to 1, not {difficulty!r}.")
    if split not in SPLITS:
        raise InputError(f"split must be 'train' or 'eval', not {split!r}.")
    if buildings is not None and kind != "town":
        raise InputError(f"buildings is for the generator 'town', not {kind!r}.")
    count = BUILDINGS if buildings is None else buildings
    count = whole_number("buildings", count, FEWEST_BUILDINGS, MOST_BUILDINGS)
    given = zip(Flaws._fields, (position_error, velocity_error, delay, response_time), strict=True)
    usual = TIERS[kind].flaws if kind in TIERS else {}
    spans = ((key, usual.get(key) if span is None else span) for key, span in given)
    flaws = tuple((key, *_checked(key, span)) for key, span in spans if span is not None)
    return Generator(kind, drones, float(difficulty), split, count, flaws)
