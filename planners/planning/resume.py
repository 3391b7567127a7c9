"""Saves decided flights as planning goes, so that an interrupted plan resumes."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from planners.datatypes.plan import (
    flight_arrays,
    pack_reservations,
    read_flights,
    unpack_reservations,
)
from planners.datatypes.refusals import Refusal, pack_refusals, read_refusals
from planners.datatypes.trajectory import Reservation
from spp_env import cache
from spp_env.storage.archives import read_archive, write_archive

_KIND = "part of a plan"
_INTERVAL = 2.0  # seconds of work that a killed process can lose


class Decided(NamedTuple):
    """The first flights of a scenario, each reserved or refused, and the seconds that took."""

    reservations: Sequence[Reservation] = ()
    refused: Sequence[Refusal] = ()
    seconds: float = 0.0


def _read(path: Path) -> Decided:
    archive = read_archive(path, _KIND, 1)
    count = len(archive.array("authority", np.float64, None, 3))
    seconds = float(archive.array("seconds", np.float64))
    reservations = unpack_reservations(*read_flights(archive, count))
    return Decided(reservations, read_refusals(archive), seconds)


class SavedProgress:
    """Files beside a plan's cache entry, each named for the first reservation it holds."""

    def __init__(self, entry: Path) -> None:
        self._entry, self._saved_at = entry, time.monotonic()
        reservations: list[Reservation] = []
        self.resumed = Decided()
        while part := cache.read(self._path(len(reservations)), _read):
            reservations += part.reservations
            self.resumed = part._replace(reservations=reservations)
        self._saved = len(reservations)

    def _path(self, first: object) -> Path:
        return self._entry.with_suffix(f".from-{first}.npz")

    def save(self, decided: Decided, now: bool = False) -> None:
        if len(decided.reservations) > self._saved and (
            now or time.monotonic() > self._saved_at + _INTERVAL
        ):
            arrays = flight_arrays(*pack_reservations(decided.reservations[self._saved :]))
            arrays |= {"seconds": decided.seconds, **pack_refusals(decided.refused)}
            cache.write(
                self._path(self._saved), lambda to: write_archive(to, _KIND, 1, arrays, False)
            )
            self._saved, self._saved_at = len(decided.reservations), time.monotonic()

    def clear(self) -> None:
        with contextlib.suppress(OSError):
            for path in self._entry.parent.glob(self._path("*").name):
                path.unlink(missing_ok=True)
