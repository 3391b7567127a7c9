"""The nearest miss so far of each threat to each drone, and which of them to work on next."""

import bisect
import dataclasses
import math

import numpy as np

from spp_env.adversary.margins import LATE, THREATS, WALL
from spp_env.adversary.trials import BranchPoint, Sighting, Trial
from spp_env.core.records import FLYING
from spp_env.scenario.model import Scenario

_KINDS = (slice(WALL), slice(WALL, LATE), slice(LATE, THREATS))  # drones, walls, deadlines
# Misses kept of each kind, times the fleet's size, and saved states kept of each miss. Together
# they hold the saved states to a few hundred MB.
_ROOM, _BRANCH_POINTS = 12_800, 32
_FLOOR = 0.1  # separations added to each margin, so that a tiny one that cannot shrink gives way
_GAIN = 0.05  # a miss is making progress while its margin falls by this share
_PATIENCE = 800  # beats flown for a miss without progress (a few rounds) that double its distance


@dataclasses.dataclass(frozen=True, eq=False)
class Miss:
    threat: int
    other: int  # the drone that it nearly met, or itself
    margin: float  # metres, or seconds if the threat is LATE
    sighting: Sighting  # of the drone, when the margin was least
    pushes: np.ndarray
    branch_points: list[BranchPoint]  # of its episode, in order

    @property
    def key(self) -> tuple[int, int]:
        return self.sighting.drone, self.threat

    def branch_points_by(self, step: int) -> list[BranchPoint]:
        count = bisect.bisect_right(self.branch_points, step, key=lambda point: point.saved.step)
        return self.branch_points[:count]

    def bystanders(self, count: int) -> np.ndarray:
        """The other drones that were nearest just before it, or its own if there were none."""
        own = np.array([self.sighting.drone, self.other])
        if not self.branch_points:
            return own
        saved, row = self.branch_points[-1]
        drones = saved.worlds.drones[row]
        others = np.setdiff1d(np.flatnonzero(drones["status"] <= FLYING), own)
        x, y = drones["x"][others] - self.sighting.x, drones["y"][others] - self.sighting.y
        return others[np.argsort(x * x + y * y, kind="stable")[:count]] if len(others) else own


def _thinned(branch_points: list[BranchPoint], step: int) -> list[BranchPoint]:
    """Those before a step, further apart the earlier they are."""
    kept = [point for point in branch_points if point.saved.step < step]
    while len(kept) > _BRANCH_POINTS:
        ago = [step - point.saved.step for point in kept]
        del kept[min(range(1, len(kept) - 1), key=lambda k: ago[k - 1] / ago[k + 1])]
    return kept


class Misses:
    """One for each threat, because the nearest miss of all is often one that no wind improves."""

    def __init__(self, scenario: Scenario, beat: int) -> None:
        shape = (len(scenario.flights), THREATS)
        self._misses: dict[tuple[int, int], Miss] = {}
        self._margin, self._to_beat = np.full(shape, math.inf), np.full(shape, math.inf)
        self._stalled = np.zeros(shape)  # steps spent on it since it made progress
        self._patience, self._floor = _PATIENCE * beat, _FLOOR * scenario.world.separation
        self._metres = np.ones(THREATS)  # a second in hand counts as the wind's drift in it
        self._metres[LATE] = scenario.wind.max_speed or 1.0  # in a calm, only sensors are searched

    def _distance(self) -> np.ndarray:
        metres = np.maximum(self._margin, 0) * self._metres + self._floor
        return metres * (1 + self._stalled / self._patience)

    def most_promising(self) -> Miss | None:
        distance = self._distance()
        return min(self._misses.values(), key=lambda miss: distance[miss.key], default=None)

    def nearest(self) -> Miss | None:
        """The nearest miss of two drones; if none met, of a wall; or else of a deadline."""
        misses = self._misses.values()
        return min(misses, key=lambda miss: (max(miss.threat, WALL - 1), miss.margin), default=None)

    def doubt(self, miss: Miss) -> None:
        """Let any miss of the same threat replace this one."""
        self._margin[miss.key] = math.inf

    def update(self, trial: Trial, parent: Miss | None, earlier: list[BranchPoint]) -> None:
        """Take in a trial that worked on `parent`, and began at the last of `earlier`."""
        best = trial.margins["least"].argmin(axis=0)
        found = np.take_along_axis(trial.margins, best[None], axis=0)[0]
        better = found["least"] < self._margin
        if parent is not None:
            self._stalled[parent.key] += trial.steps
            # A tie replaces it too, for its branch points, which lie closer together.
            better[parent.key] = found["least"][parent.key] <= self._margin[parent.key]
        self._margin[better] = found["least"][better]
        progress = self._margin < self._to_beat
        reached, self._stalled[progress] = self._margin[progress], 0
        self._to_beat[progress] = reached - _GAIN * (np.abs(reached) + self._floor)

        kept = self._worth_keeping()
        self._margin[~kept], better = math.inf, better & kept
        self._misses = {key: miss for key, miss in self._misses.items() if kept[key]}
        rows, places = np.unique(best[better], return_inverse=True)
        saves = [saved.take(rows) for saved in trial.saves] if len(rows) else []
        for (drone, threat), at in zip(np.argwhere(better).tolist(), places.tolist(), strict=True):
            least, step, other, x, y = found[drone, threat].item()
            branch_points = _thinned(earlier + [BranchPoint(saved, at) for saved in saves], step)
            sighting, pushes = Sighting(drone, step, x, y), trial.pushes(rows[at])
            self._misses[drone, threat] = Miss(
                threat, other, least, sighting, pushes, branch_points
            )

    def _worth_keeping(self) -> np.ndarray:
        kept, distance = np.isfinite(self._margin), self._distance()
        room = max(_ROOM // len(kept), 4)
        for kind in _KINDS:
            if np.count_nonzero(kept[:, kind]) > room:
                margins, order = self._margin[:, kind], distance[:, kind].flatten()
                order[margins.argmin()] = 0  # the nearest stays, however long it has stalled
                ranks = order.argsort(kind="stable").argsort().reshape(margins.shape)
                kept[:, kind] &= ranks < room
        return kept
