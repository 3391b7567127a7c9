"""The value tables of `hj_filter`: how far a drone is sure to stay from a pursuer, or a point.

The state is the other's position and heading, in the drone's frame. This is the tracking game with
the sides' aims exchanged, and the same value iteration solves it:

    V(s) = min(|position of s|, min over other, max over drone, min over wind of V(next s))

Speeds are in the drone's top speed, times in its reaction time, and so lengths are in reaches.
"""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from planners.baselines.kernels.evasion import Tables
from planners.solver.backend import Cpu
from planners.tracking.game import Game, Grid, Iteration
from planners.tracking.records import NUMBERS
from spp_env import cache
from spp_env.scenario.model import Authority
from spp_env.storage.archives import read_archive, write_archive

STEP = 0.2  # reaction times in a step of the game
CAP = 3.5  # reaches: a greater distance counts as this, which is more than a useful margin
# The wind lets an equal pursuer catch any drone in the end, so that game is short. Against a
# still point, the value has settled by the time that the drone has turned about.
PURSUIT_STEPS, STILL_STEPS = 5, 20
_GRID = Grid(reach=6.0, span=math.pi, points=81, headings=16)
_KIND, _MOST_LOADED = "avoidance table", 16


class Encounter(NamedTuple):
    """All that the tables depend on."""

    min_speed: float
    turn_rate: float
    wind: float
    fastest: float  # the top speed of the fleet


def encounters(views: np.ndarray) -> list[Encounter]:
    """Each drone's, rounded to its disadvantage so that a mixed fleet needs few tables."""

    def up(values: np.ndarray, steps: int) -> np.ndarray:
        return np.ceil(values * steps - 1e-6) / steps + 0.0

    top = views["max_speed"]
    # A drone's reaction time is at least the time to turn a radian, so the turn rate is 1 or more.
    turn_rate = 1.25 ** -up(-np.log(views["turn_rate"] * views["reaction"]) / math.log(1.25), 1)
    columns = (
        up(views["min_speed"] / top, 10),
        turn_rate.clip(max=1 / STEP),
        up(views["wind"] / top, 50),
        up(top.max() / top, 4),
    )
    return [Encounter(*row) for row in np.column_stack(columns).tolist()]


class Avoidance(Iteration):
    """Its values are how far the least distance falls short of `CAP`."""

    def cost(self, distance: np.ndarray | float) -> np.ndarray:
        return np.maximum(CAP - distance, 0)


def _solve(game: Game, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The values before the wind's move, and their `NUMBERS`."""
    iteration = Avoidance(game, _GRID, Cpu())
    iteration.advance(steps)
    numbers = np.zeros(1, NUMBERS)
    grid = iteration.half, iteration.cell, iteration.angle, iteration.ghosts, _GRID.span, CAP
    numbers[["half", "cell", "angle", "ghosts", "span", "reach"]] = grid
    headings = _GRID.headings + 2 * iteration.ghosts
    return CAP - iteration.values_before_wind()[..., :headings], numbers


def solve(encounter: Encounter) -> Tables:
    """Against a pursuer, each of the two has a wind of its own. A still point has none."""
    min_speed, turn_rate, wind, fastest = encounter
    drone = Authority(min_speed, 1.0, turn_rate)
    pursuit, numbers = _solve(
        Game(drone, Authority(0.0, fastest, turn_rate), 2 * wind, STEP), PURSUIT_STEPS
    )
    still, still_numbers = _solve(
        Game(drone, Authority(0.0, 0.0, turn_rate), wind, STEP), STILL_STEPS
    )
    return Tables(np.stack([pursuit, still]), np.concatenate([numbers, still_numbers]))


def _save(tables: Tables, path: Path) -> None:
    arrays = tables._asdict() | {"numbers": np.asarray(tables.numbers).view(np.float64)}
    write_archive(path, _KIND, 1, arrays, compress=False)


def _load(path: Path) -> Tables:
    archive = read_archive(path, _KIND, 1)
    return Tables(
        archive.array("values", np.float32, 2, _GRID.points, _GRID.points, None),
        archive.array("numbers", np.float64, 2 * NUMBERS.itemsize // 8).view(NUMBERS),
    )


@functools.lru_cache(_MOST_LOADED)
def tables_for(encounter: Encounter) -> Tables:
    """`solve`, by way of the cache."""
    path = cache.entry("tracking", __name__, tuple(encounter))
    return cache.fetch(path, _load, lambda: solve(encounter), _save)
