"""`Logbook`: a recording in the making, which grows by a stretch of steps at a time."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from spp_env.feedback import limits
from spp_env.feedback.errors import InputError
from spp_env.recordings.nominal import Nominal
from spp_env.recordings.recording import Recording
from spp_env.recordings.tracks import COLUMNS, Spells, Tracks, blank
from spp_env.scenario.model import Scenario

if TYPE_CHECKING:
    from spp_env.core.winds.flow import Flow

_LEAST_ROOM = 64  # rows for a drone at its launch, if no plan says how long it will fly


class Opening(NamedTuple):
    """What is known of an episode before its first step."""

    scenario: Scenario
    nominal: Nominal | None
    first_step: int  # on the scenario's clock
    summary: dict[str, Any]  # the part of it that names what is flown
    flow: "Flow | None" = None
    intruders: int = 0  # the places for them
    sensors: tuple[int, int] | None = None  # how many neighbours and rays


class Entries(NamedTuple):
    """New values of one column."""

    drone: np.ndarray
    sample: np.ndarray
    value: np.ndarray


class Stretch(NamedTuple):
    """What some steps in a row add to an episode."""

    entries: Mapping[str, Entries]  # by column; those of `state` are what lengthens a track
    spells: Spells
    min_separation: np.ndarray  # after each of the steps
    landed: np.ndarray  # (N,) bool, after the last
    intruders: np.ndarray  # (steps, K, 3) their states after each of the steps


class Listener(Protocol):
    """Is told of an episode while it flies."""

    def begin(self, opening: Opening) -> None: ...
    def add(self, stretch: Stretch) -> None: ...


class Logbook:
    """Each track has room to grow in the columns, and moves to their end when that is used up.

    No row is ever given to another sample, so a recording taken midway costs no copy of them and
    stays true while the logbook goes on, in another thread too.
    """

    def __init__(self, opening: Opening) -> None:
        self._opening, plan = opening, opening.nominal
        drones = len(opening.scenario.flights)
        self._first, self._samples, self._start, self._room = np.zeros((4, drones), np.int64)
        self._expected = plan.samples if plan else np.full(drones, _LEAST_ROOM)
        self._columns = {name: blank(name, 0) for name in COLUMNS if COLUMNS[name].required}
        self._used = 0  # rows given out
        self._ended = self._ongoing = Spells.none()
        self._least, self._steps = np.full(1, math.inf), 0
        self._landed = np.zeros(drones, bool)
        self._intruders = np.full((1, opening.intruders, 3), np.nan)

    def _copy(self, rows: np.ndarray, to: np.ndarray, drones: np.ndarray, at: np.ndarray) -> None:
        moves = np.column_stack([self._start[drones], self._samples[drones], at])
        for old, count, new in moves.tolist():
            to[new : new + count] = rows[old : old + count]

    def _repack(self, room: np.ndarray, size: int) -> None:
        """Move to new columns of `size` rows, without the rows that moved tracks left behind."""
        start, launched = np.cumsum(room) - room, np.flatnonzero(self._samples)
        for name, rows in self._columns.items():
            self._columns[name] = np.empty((size, *rows.shape[1:]), rows.dtype)
            self._copy(rows, self._columns[name], launched, start[launched])
        self._start, self._room, self._used = start, room, int(room.sum())

    def _make_room(self, needed: np.ndarray) -> None:
        full = np.flatnonzero(needed > self._room)
        expected = self._expected[full]
        wanted = np.where(needed[full] <= expected, expected, 2 * needed[full])
        if self._used + wanted.sum() > len(self._columns["state"]):
            room = np.where(self._landed, self._samples, self._room)
            room[full] = wanted
            self._repack(room, max(2 * room.sum(), self._expected.sum()))
            return
        start = self._used + np.cumsum(wanted) - wanted
        for rows in self._columns.values():
            self._copy(rows, rows, full, start)
        self._start[full], self._room[full] = start, wanted
        self._used += int(wanted.sum())

    def _check_size(self, rows: int) -> None:
        row = sum(blank(name, 1).nbytes for name in self._columns)
        plan = self._opening.nominal
        size = rows * row + self._intruders.nbytes + (plan.state.nbytes if plan else 0)
        if size > limits.UNPACKED_BYTES:
            raise InputError(
                f"The recording has passed the limit of {limits.UNPACKED_BYTES >> 30} GB. "
                "Run without recording, or with fewer or shorter flights."
            )

    def _rows(self, entries: Entries) -> np.ndarray:
        return (self._start - self._first)[entries.drone] + entries.sample

    def add(self, stretch: Stretch) -> None:
        states = stretch.entries["state"]
        gained = np.bincount(states.drone, minlength=len(self._samples))
        self._check_size(int((self._samples + gained).sum()))
        launching = self._samples[states.drone] == 0
        self._first[states.drone[launching]] = states.sample.max(initial=0)
        np.minimum.at(self._first, states.drone[launching], states.sample[launching])
        for name in stretch.entries.keys() - self._columns.keys():
            self._columns[name] = blank(name, len(self._columns["state"]))
        self._make_room(self._samples + gained)
        self._samples += gained
        new = self._rows(states)
        for name, rows in self._columns.items():
            if name != "state":  # the step from a drone's newest sample is yet to be flown
                rows[new] = COLUMNS[name].blank
            if name in stretch.entries:
                rows[self._rows(stretch.entries[name])] = stretch.entries[name].value

        known, self._steps = self._steps + 1, self._steps + len(stretch.min_separation)
        if self._steps >= len(self._least):
            room = 2 * self._steps
            self._least = np.resize(self._least, room)
            self._intruders = np.resize(self._intruders, (room, *self._intruders.shape[1:]))
        self._intruders[known : self._steps + 1] = stretch.intruders
        self._least[known : self._steps + 1] = stretch.min_separation
        spells = self._ongoing.plus(stretch.spells).joined()
        lasts = spells.end == self._steps
        self._ended, self._ongoing = self._ended.plus(spells.where(~lasts)), spells.where(lasts)
        self._landed = stretch.landed

    def so_far(self) -> Recording:
        """What has been flown."""
        scenario, nominal, first_step, summary, flow, _, sensors = self._opening
        spells = self._ended.plus(self._ongoing)
        order = (spells.first * len(self._samples) + spells.drone) * 8 + spells.kind
        return Recording(
            scenario,
            (first_step + np.arange(self._steps + 1)) * scenario.world.dt,
            Tracks(self._first.copy(), self._samples.copy(), self._start.copy(), {**self._columns}),
            spells.where(np.argsort(order, kind="stable")),
            self._least[: self._steps + 1],
            self._landed,
            nominal,
            summary,
            flow,
            self._intruders[: self._steps + 1],
            sensors,
        )

    def close(self, summary: dict[str, Any]) -> Recording:
        """The whole episode, with no room to spare."""
        self._opening = self._opening._replace(summary=summary)
        self._repack(self._samples.copy(), int(self._samples.sum()))
        return self.so_far()
