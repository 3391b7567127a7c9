"""`TrackingTable`: a solved tracking game and the proof of its tube, both cached."""

import dataclasses
import functools
import math
from pathlib import Path

import numpy as np

from planners.solver.backend import select_backend
from planners.tracking.game import Game
from planners.tracking.proof.check import Claim, Proof
from planners.tracking.proof.store import proof_for
from planners.tracking.records import NUMBERS, PROVED, Table
from planners.tracking.solve import Solution, solve, unproved
from planners.tracking.still import STILL_AIR_BOUND, blur_within
from spp_env import cache
from spp_env.feedback import limits
from spp_env.feedback.activity import Activity, doing
from spp_env.storage.archives import read_archive, write_archive

_MOST_LOADED = 16  # tables kept in memory, at about 6 MB each


MOST_BLUR = blur_within((0, 0, limits.MAP_SIDE, limits.MAP_SIDE))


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
    numerical_bound: float  # metres: what the values alone keep the error within
    slowness: float  # the horizon at which the coarse grid settled, over the least that it could
    proof: Proof | None = None  # which the check has accepted

    @property
    def error_bound(self) -> float:
        """Metres, at and between samples."""
        return self.proof.claim.bound if self.proof else self.numerical_bound

    @functools.cached_property
    def numerical(self) -> "TrackingTable":
        """The table without its proof."""
        return dataclasses.replace(self, proof=None) if self.proof else self

    def within(self, radius: float) -> "TrackingTable":
        """The table to fly a tube with: this one, unless only its numerical bound fits."""
        return self.numerical if self.numerical_bound <= radius < self.error_bound else self

    @functools.cached_property
    def arrays(self) -> Table:
        """What the kernels in `planners.tracking.controller` take."""
        if self.proof is None:
            return unproved(self.urgency, self.before_wind, self.numbers)
        claim, (starts, sides) = self.proof
        proved = np.array([(len(starts) - 1, claim.gust, claim.gust + claim.spare / 2)], PROVED)
        return Table(self.urgency, self.before_wind, self.numbers, proved, starts, sides)


_loaded: dict[tuple[Path, float], TrackingTable] = {}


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
    game: Game,
    wanted: float | None = None,
    device: str = "auto",
    give_up: float = math.inf,
    blur: float = MOST_BLUR,
    patience: float = math.inf,
) -> TrackingTable:
    """The table with the least bound or, if `wanted` is wider, one that uses all of that room.

    `give_up` and `patience` only spare work, as in `solve`: a table in the cache is given anyway.
    """
    if game.wind == 0 and wanted is None:
        return still_air_table(game)
    numbers = [float(n) for n in (*game.drone, *game.reference, game.wind, game.dt, wanted or 0)]
    path = cache.entry("tracking", solve.__module__, numbers)
    if (table := _loaded.get((path, blur))) is None:
        solving = doing(Activity.SOLVING)(solve)
        solution = cache.fetch(
            path,
            _load,
            lambda: solving(game, select_backend(device), wanted, give_up, patience),
            _save,
        )
        proof = proof_for(Claim(game, blur, solution.error_bound), wanted)
        if len(_loaded) >= _MOST_LOADED:
            _loaded.clear()
        table = _loaded[path, blur] = TrackingTable(game, *solution, proof)
    return table


def still_air_table(game: Game) -> TrackingTable:
    """A table with no values, under which the drone copies the nominal controls."""
    numbers = np.array([(*game.drone, 1, game.dt, 0, 1, 1, 0, 0, 0, 0, 0)], NUMBERS)
    empty = np.zeros((2, 2, 2), np.float32)
    return TrackingTable(game, empty, empty, numbers, STILL_AIR_BOUND, 0.0)
