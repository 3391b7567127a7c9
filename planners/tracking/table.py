"""`TrackingTable`: a solved tracking game, cached in memory and on disk."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from planners import cache
from planners.backend import select_backend
from planners.tracking.game import Game
from planners.tracking.law import NUMBERS
from planners.tracking.solve import Solution, solve
from spp_env.storage import read_archive, write_archive

# In still air a drone that copies the nominal controls is off by float32 rounding alone.
STILL_AIR_BOUND = 0.05


@dataclasses.dataclass(frozen=True, eq=False)
class TrackingTable:
    """Tables are indexed [x, y, heading] of the reference in the drone's frame.

    `before_wind` is the highest value the wind can blow a state to in one step; the law keeps it at
    or under `numbers["level"]`. The value is flat inside the invariant set, so the adversary climbs
    `urgency` instead: the mean of the value over all horizons, higher where harm comes sooner.
    """

    game: Game
    urgency: np.ndarray
    before_wind: np.ndarray
    numbers: np.ndarray
    error_bound: float  # metres, at and between samples
    horizon: float  # seconds of the game that were iterated
    attacked_error: float  # the largest error that the attack on the finished table reached

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the kernels in `planners.tracking.law` take."""
        return self.urgency, self.before_wind, self.numbers


_loaded: dict[Path, TrackingTable] = {}


def _save(solution: Solution, path: Path) -> None:
    arrays = solution._asdict() | {"numbers": solution.numbers.view(np.float64)}
    write_archive(path, "tracking table", 1, arrays, compress=False)


def _load(path: Path) -> Solution:
    archive = read_archive(path, "tracking table", 1)
    urgency = archive.array("urgency", np.float32, None, None, None)
    return Solution(
        urgency,
        archive.array("before_wind", np.float32, *urgency.shape),
        archive.array("numbers", np.float64, NUMBERS.itemsize // 8).view(NUMBERS),
        *(float(archive.array(name, np.float64)) for name in Solution._fields[3:]),
    )


def tracking_table(
    game: Game, wanted: float | None = None, device: str = "auto", give_up: float = math.inf
) -> TrackingTable:
    """The table with the least bound or, if `wanted` is wider, one that uses all of that room."""
    if game.wind == 0 and wanted is None:
        return still_air_table(game)
    numbers = [float(n) for n in (*game.drone, *game.reference, game.wind, game.dt, wanted or 0)]
    path = cache.entry("tracking", __name__, numbers)
    if (table := _loaded.get(path)) is None:
        solution = cache.fetch(
            path, _load, lambda: solve(game, select_backend(device), wanted, give_up), _save
        )
        if len(_loaded) >= 16:
            _loaded.clear()
        table = _loaded[path] = TrackingTable(game, *solution)
    return table


def still_air_table(game: Game) -> TrackingTable:
    """A table that allows everything, which leaves the smooth law to copy the nominal controls."""
    numbers = np.array([(*game.drone, 1, game.dt, 0, 1, 1, 0, 0, 0, 0, 0)], NUMBERS)
    empty = np.zeros((2, 2, 2), np.float32)
    return TrackingTable(game, empty, empty, numbers, STILL_AIR_BOUND, 0.0, 0.0)
