"""What is kept of an episode, in memory that follows the time that drones are in the air.

Samples count from the start of a recording, and step k leads from sample k to sample k + 1.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spp_env.storage.archives import Archive

KINDS = TOO_CLOSE, HITTING, NEAR_INTRUDER = 1, 2, 4  # of violation, which are bits of a verdict
_PATH_POINTS = 16  # of the path ahead of a moving tube, that a recording or a picture is given
# What a shield kept an action from, in place of a flight's number.
THE_TUBE, THE_MAP, THE_DEADLINE = -1, -2, -3
UNTOLD = -128  # it did not step in; or the recording is older than the reasons


class Column(NamedTuple):
    """Something known of a drone at each of its samples."""

    dtype: type
    shape: tuple[int, ...]
    blank: float  # stands where there is no value
    required: bool = True  # else a recording may be without it


# An entry here is all that the logbook and the file need to carry another column.
COLUMNS = {
    "state": Column(np.float64, (3,), math.nan),  # x, y, heading
    "control": Column(np.float64, (2,), math.nan),  # speed and turn rate from the sample on
    "wind": Column(np.float64, (2,), math.nan),  # likewise
    # Of the observed x, y and ground velocity east and north, if the drones have such errors.
    "sensor_error": Column(np.float64, (4,), 0.0, required=False),
    # Under the live shield: see `Outlook`. The files' "way" is its `path`, less the drone's place.
    "tube": Column(np.float64, (3,), math.nan, required=False),
    "way": Column(np.float16, (_PATH_POINTS, 2), math.nan, required=False),
    "shielded": Column(np.bool_, (), False, required=False),  # in the step from the sample
    # Under either shield, for the steps in which it changed the action.
    "asked": Column(np.float32, (2,), math.nan, required=False),
    "kept_from": Column(np.int16, (), UNTOLD, required=False),
}


class Outlook(NamedTuple):
    """What a shield made of a step of N drones, and their tubes at its end if those move."""

    tube: np.ndarray  # (N, 3): the nominal x and y, and the error bound; else NaN
    path: np.ndarray  # (N, _PATH_POINTS, 2): the corners of the tube's line from then, for drawing
    stepped_in: np.ndarray  # (N,) bool: the shield changed the action for that step
    asked: np.ndarray  # (N, 2) where it did: the speed and turn rate that the pilot wanted
    kept_from: np.ndarray  # (N,) likewise: a flight's number, or THE_TUBE and so on

    @classmethod
    def empty(cls, drones: int) -> "Outlook":
        tube, path = blank("tube", drones), blank("way", drones).astype(float)
        return cls(tube, path, *(blank(n, drones) for n in ("shielded", "asked", "kept_from")))


def blank(name: str, *shape: int) -> np.ndarray:
    """An array of this many entries of a column, none of which has a value."""
    column = COLUMNS[name]
    return np.full((*shape, *column.shape), column.blank, column.dtype)


@dataclasses.dataclass(frozen=True, eq=False)
class Tracks:
    """Each of N drones' samples from its launch to the last one flown, as rows of the columns."""

    first: np.ndarray  # (N,) the sample of the launch
    samples: np.ndarray  # (N,) 0 for a drone that never launched
    start: np.ndarray  # (N,) its first row. Rows between tracks, if there are any, mean nothing.
    columns: Mapping[str, np.ndarray]

    @classmethod
    def end_to_end(
        cls, first: np.ndarray, samples: np.ndarray, columns: Mapping[str, np.ndarray]
    ) -> "Tracks":
        return cls(first, samples, np.cumsum(samples) - samples, columns)

    @property
    def end(self) -> np.ndarray:
        """(N,) the sample after each drone's last."""
        return self.first + self.samples

    @property
    def spans(self) -> list[slice]:
        """For each drone, the samples that it has."""
        return [*map(slice, self.first, self.end)]

    @property
    def has_tubes(self) -> bool:
        """Whether the drones flew in tubes that move."""
        return "tube" in self.columns

    @property
    def has_shield(self) -> bool:
        return self.has_tubes or "kept_from" in self.columns

    def overridden(self, drone: int) -> np.ndarray:
        """For each sample of a shielded drone, whether the action from it was changed."""
        if self.has_tubes:
            return self.of(drone, "shielded")
        return self.of(drone, "kept_from") != UNTOLD

    def of(self, drone: int, name: str = "state") -> np.ndarray:
        """One drone's rows of a column."""
        return self.columns[name][self.start[drone] : self.start[drone] + self.samples[drone]]

    def at(
        self,
        samples: int | np.ndarray,
        drones: np.ndarray | slice = slice(None),
        name: str = "state",
    ) -> np.ndarray:
        """A column at these samples and drones, which broadcast; blank where it has no value."""
        into = samples - self.first[drones]
        inside = (into >= 0) & (into < self.samples[drones])
        found = blank(name, *into.shape)
        if name in self.columns:
            found[inside] = self.columns[name].take((self.start[drones] + into)[inside], axis=0)
        return found

    def dense(self, name: str, length: int) -> np.ndarray:
        """(length, N, ...) a column at every sample, for every drone."""
        whole = blank(name, length, len(self.first))
        for drone, span in enumerate(self.spans):
            whole[span, drone] = self.of(drone, name)[: max(length - span.start, 0)]
        return whole

    @classmethod
    def from_dense(cls, columns: Mapping[str, np.ndarray]) -> "Tracks":
        """From (T, N, ...) arrays. Those of steps have a sample fewer than `state`."""
        aloft = np.isfinite(columns["state"][..., 0])
        first = aloft.argmax(axis=0)
        samples = (len(aloft) - aloft[::-1].argmax(axis=0) - first) * aloft.any(axis=0)
        tracks = cls.end_to_end(first, samples, {n: blank(n, samples.sum()) for n in columns})
        for name, whole in columns.items():
            for drone, span in enumerate(tracks.spans):
                rows = whole[span, drone]
                tracks.of(drone, name)[: len(rows)] = rows
        return tracks

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {"track_first_sample": self.first, "track_samples": self.samples}
        gapless = np.array_equal(self.start, np.cumsum(self.samples) - self.samples)
        for name, rows in self.columns.items():
            if not gapless:
                rows = np.concatenate([self.of(drone, name) for drone in range(len(self.first))])
            arrays[f"track_{name}"] = rows[: self.samples.sum()]
        return arrays

    @classmethod
    def from_archive(cls, archive: Archive, length: int, drones: int) -> "Tracks":
        first = archive.array("track_first_sample", np.int64, drones)
        samples = archive.array("track_samples", np.int64, drones)
        if ((first < 0) | (samples < 0) | (first > length) | (samples > length - first)).any():
            raise archive.damaged("a track lies outside its times")
        columns = {
            name: archive.array(f"track_{name}", column.dtype, int(samples.sum()), *column.shape)
            for name, column in COLUMNS.items()
            if column.required or f"track_{name}" in archive
        }
        if 0 < len(columns.keys() & {"tube", "way", "shielded"}) < 3:
            raise archive.damaged("a part of its moving tubes is missing")
        return cls.end_to_end(first, samples, columns)


class Spells(NamedTuple):
    """K runs of steps in each of which one drone was in violation of one kind."""

    drone: np.ndarray
    kind: np.ndarray  # one of KINDS
    first: np.ndarray
    end: np.ndarray  # the step after the last

    @classmethod
    def of_verdicts(cls, drone: np.ndarray, step: np.ndarray, verdict: np.ndarray) -> "Spells":
        """A spell of one step for each bit of each verdict."""
        kinds = np.array(KINDS)
        row, bit = np.nonzero(verdict[:, None] & kinds)
        first = step[row].astype(np.int64)
        return cls(drone[row].astype(np.int64), kinds[bit], first, first + 1)

    @classmethod
    def none(cls) -> "Spells":
        return cls(*np.zeros((4, 0), np.int64))

    def where(self, which: np.ndarray) -> "Spells":
        return Spells(*(field[which] for field in self))

    def plus(self, more: "Spells") -> "Spells":
        return Spells(*map(np.concatenate, zip(self, more, strict=True)))

    def joined(self) -> "Spells":
        """With spells that follow on each other made one, by first step and then by drone."""
        drone, kind, first, end = self.where(np.lexsort((self.first, self.kind, self.drone)))
        begins = np.ones(len(first), bool)
        begins[1:] = (drone[1:] != drone[:-1]) | (kind[1:] != kind[:-1]) | (first[1:] != end[:-1])
        whole = Spells(drone[begins], kind[begins], first[begins], end[np.roll(begins, -1)])
        return whole.where(np.argsort(whole.first, kind="stable"))

    def verdicts(self, first: int, end: int, drones: int) -> np.ndarray:
        """(drones,) uint8: the bits of all that each drone did wrong in these steps."""
        bits = np.zeros(drones, np.uint8)
        during = (self.first < end) & (self.end > first)
        for kind in KINDS:
            bits[self.drone[during & (self.kind == kind)]] |= kind
        return bits

    def dense(self, steps: int, drones: int) -> np.ndarray:
        """(steps, drones) uint8: the verdict on every step."""
        whole = np.zeros((steps, drones), np.uint8)
        for drone, kind, first, end in np.column_stack(self).tolist():
            whole[first:end, drone] |= kind
        return whole

    @classmethod
    def from_dense(cls, verdicts: np.ndarray) -> "Spells":
        step, drone = np.nonzero(verdicts)
        return cls.of_verdicts(drone, step, verdicts[step, drone]).joined()

    @classmethod
    def from_archive(cls, archive: Archive, steps: int, drones: int) -> "Spells":
        spells = cls(*archive.array("violation_spells", np.int64, None, 4).T)
        sound = (spells.drone >= 0) & (spells.drone < drones)
        sound &= (spells.first >= 0) & (spells.first < spells.end) & (spells.end <= steps)
        if not (sound & np.isin(spells.kind, KINDS)).all():
            raise archive.damaged("a violation has no such drone, kind or time")
        return spells.joined()
