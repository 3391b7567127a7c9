"""Follows one world step by step, for the tracking error and, on request, a recording."""

import collections
import math
import time
from typing import Any, NamedTuple

import numpy as np

from spp_env.compiled.arrays import Flags, Floats, Ints, Rows
from spp_env.compiled.jit import kernel
from spp_env.control.guards import Shield
from spp_env.core.intruder_models import state_of
from spp_env.core.records import LANDED, DroneRow
from spp_env.core.worlds import Worlds
from spp_env.recordings.logbook import Entries, Listener, Logbook, Opening, Stretch
from spp_env.recordings.recording import Recording
from spp_env.recordings.tracks import HITTING, NEAR_INTRUDER, TOO_CLOSE, Outlook, Spells

_STRETCH_ROWS = 2**16  # noted before they are passed on: few enough to stay in the cache
_STRETCH_SECONDS = 0.05  # of real time, after which a listener is told however few there are


class _Notes(NamedTuple):
    """A row for each drone and step in which it launched, moved or was in violation."""

    drone: Ints
    step: Ints  # from the start of the recording
    launched: Flags
    moved: Flags
    verdict: Ints
    before: Floats  # (rows, 3) the state, for a launch only
    after: Floats  # (rows, 3)
    control: Floats  # (rows, 2)
    wind: Floats  # (rows, 2)

    @classmethod
    def empty(cls, rows: int) -> "_Notes":
        drone, step = np.empty((2, rows), np.int32)
        launched, moved = np.empty((2, rows), np.bool_)
        before, after = np.empty((2, rows, 3))
        control, wind = np.empty((2, rows, 2))
        verdict = np.empty(rows, np.uint8)
        return cls(drone, step, launched, moved, verdict, before, after, control, wind)


class _Paths(NamedTuple):
    departure_step: Ints
    offsets: Ints
    state: Floats  # (samples, 3); drone i's begin at offsets[i]


@kernel
def _note(drones: Rows[DroneRow], first_step: int, step: int, notes: _Notes, row: int) -> int:
    """Write the step just flown into the notes from `row` on. Returns the next free row."""
    for i in range(len(drones)):
        drone = drones[i]
        launched = drone.launch_step == first_step + step
        if not (launched or drone.moved or drone.too_close):
            continue
        notes.drone[row], notes.step[row] = i, step
        notes.launched[row], notes.moved[row] = launched, drone.moved
        hitting = drone.hitting and (drone.moved or launched)
        notes.verdict[row] = (
            TOO_CLOSE * drone.too_close + HITTING * hitting + NEAR_INTRUDER * drone.near_intruder
        )
        if launched:
            notes.before[row, 0], notes.before[row, 1] = drone.from_x, drone.from_y
            notes.before[row, 2] = math.atan2(drone.from_sin, drone.from_cos)
        notes.after[row, 0], notes.after[row, 1] = drone.x, drone.y
        notes.after[row, 2] = drone.heading
        notes.control[row, 0], notes.control[row, 1] = drone.speed, drone.turn
        notes.wind[row, 0], notes.wind[row, 1] = drone.wind_x, drone.wind_y
        row += 1
    return row


@kernel
def _track(drones: Rows[DroneRow], step: int, paths: _Paths, worst: Floats) -> None:
    for i in range(len(drones)):
        at = paths.offsets[i] + step - paths.departure_step[i]
        if drones[i].moved and paths.offsets[i] <= at < paths.offsets[i + 1]:
            error = math.hypot(drones[i].x - paths.state[at, 0], drones[i].y - paths.state[at, 1])
            worst[i] = max(worst[i], error)


def _entries(notes: _Notes) -> dict[str, Entries]:
    launched, moved = np.flatnonzero(notes.launched), np.flatnonzero(notes.moved)
    drone, step = notes.drone[moved], notes.step[moved]
    return {
        "state": Entries(
            np.concatenate([notes.drone[launched], drone]),
            np.concatenate([notes.step[launched], step + 1]),
            np.concatenate([notes.before[launched], notes.after.take(moved, axis=0)]),
        ),
        "control": Entries(drone, step, notes.control.take(moved, axis=0)),
        "wind": Entries(drone, step, notes.wind.take(moved, axis=0)),
    }


def _shield_entries(notes: _Notes, outlooks: list[Outlook], tubes: bool) -> dict[str, Entries]:
    """`outlooks` has, for each step of the notes, the rows of the drones that moved in it."""
    drone, step = notes.drone[notes.moved], notes.step[notes.moved]
    tube, path, stepped_in, asked, kept_from = map(np.concatenate, zip(*outlooks, strict=True))
    entries = {"asked": Entries(drone, step, asked), "kept_from": Entries(drone, step, kept_from)}
    if not tubes:
        return entries
    farthest = float(np.finfo(np.float16).max)
    path = (path - notes.after[notes.moved, None, :2]).clip(-farthest, farthest).astype(np.float16)
    return entries | {
        "tube": Entries(drone, step + 1, tube),
        "way": Entries(drone, step + 1, path),
        "shielded": Entries(drone, step, stepped_in),
    }


class Recorder:
    """Call `note` after every single step of world 0, and `finish` after the last."""

    def __init__(
        self,
        worlds: Worlds,
        opening: Opening,
        keep: bool,
        listener: Listener | None = None,
        shield: Shield | None = None,
    ) -> None:
        self._shield, self._outlooks = shield, list[Outlook]()
        flaws, self._errors = opening.scenario.flaws, list[np.ndarray]()
        self._decided = collections.deque[Outlook](maxlen=flaws.delay + 1)
        self._flaws = worlds.flaws[0] if flaws.position_error or flaws.velocity_error else None
        self._drones, self._world = worlds.drones[0], worlds.worlds[0]
        self._intruders, self._intruded = worlds.intruders[0], list[np.ndarray]()
        self._first, plan = opening.first_step, opening.nominal
        self._paths = _Paths(plan.departure_step, plan.offsets, plan.state) if plan else None
        self._logbook, self._listener = Logbook(opening) if keep else None, listener
        self._notes = _Notes.empty(_STRETCH_ROWS + len(self._drones)) if keep or listener else None
        self._steps = self._rows = 0
        self._least: list[float] = []
        self._passed_on = time.monotonic()
        self.tracking_error = np.zeros(len(self._drones))  # each drone's largest so far
        if listener:
            listener.begin(opening)

    def note(self) -> None:
        if self._paths is not None:
            _track(self._drones, self._first + self._steps + 1, self._paths, self.tracking_error)
        if self._notes is not None:
            self._rows = _note(self._drones, self._first, self._steps, self._notes, self._rows)
            self._least.append(float(self._world["min_separation"]))
            if len(self._intruders):
                self._intruded.append(state_of(self._intruders))
            if self._shield:
                self._decided.append(self._shield.last_step())
                moved = self._drones["moved"]  # none has, until the first decision takes effect
                self._outlooks.append(Outlook(*(part[moved] for part in self._decided[0])))
            if self._flaws is not None:
                rows = self._flaws[self._drones["moved"]]
                errors = np.column_stack([rows["position_error"], rows["velocity_error"]])
                self._errors.append(errors.view(np.float64))
            awaited = self._listener and time.monotonic() - self._passed_on > _STRETCH_SECONDS
            if awaited or max(self._rows, len(self._least)) >= _STRETCH_ROWS:
                self._pass_on()
        self._steps += 1

    def _pass_on(self) -> None:
        if self._notes is None or not self._least:
            return
        notes = _Notes._make(field[: self._rows] for field in self._notes)
        entries = _entries(notes)
        if self._shield:
            entries |= _shield_entries(notes, self._outlooks, self._shield.moving_tubes)
        if self._errors:
            drone, step = notes.drone[notes.moved], notes.step[notes.moved]
            entries["sensor_error"] = Entries(drone, step + 1, np.concatenate(self._errors))
        stretch = Stretch(
            entries,
            Spells.of_verdicts(notes.drone, notes.step, notes.verdict).joined(),
            np.array(self._least),
            self._drones["status"] == LANDED,
            np.reshape(self._intruded, (len(self._least), len(self._intruders), 3)),
        )
        if self._logbook:
            self._logbook.add(stretch)
        if self._listener:
            self._listener.add(stretch)
        self._rows, self._least, self._passed_on = 0, [], time.monotonic()
        self._outlooks, self._errors, self._intruded = [], [], []

    def finish(self, summary: dict[str, Any]) -> Recording | None:
        """The recording, if one was to be kept."""
        self._pass_on()
        return self._logbook.close(summary) if self._logbook else None
