"""Saves finished flights as planning goes, so that an interrupted plan resumes."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from planners import cache
from planners.path import Reservation
from planners.plans import flight_arrays, pack_reservations, read_flights, unpack_reservations
from spp_env.storage import read_archive, write_archive

_KIND = "part of a plan"
_INTERVAL = 2.0  # seconds of work that a killed process can lose


def _read(path: Path) -> tuple[list[Reservation], float]:
    archive = read_archive(path, _KIND, 1)
    count = len(archive.array("authority", np.float64, None, 3))
    seconds = float(archive.array("seconds", np.float64))
    return unpack_reservations(*read_flights(archive, count)), seconds


class Checkpoints:
    """Files beside a plan's cache entry, each named for the first flight it holds."""

    def __init__(self, entry: Path) -> None:
        self._entry, self._saved_at = entry, time.monotonic()
        self.resumed: list[Reservation] = []
        self.seconds = 0.0  # what the resumed flights took
        while part := cache.read(self._path(len(self.resumed)), _read):
            self.resumed += part[0]
            self.seconds = part[1]
        self._saved = len(self.resumed)

    def _path(self, first: object) -> Path:
        return self._entry.with_suffix(f".from-{first}.npz")

    def save(self, reservations: Sequence[Reservation], seconds: float, now: bool = False) -> None:
        if len(reservations) > self._saved and (
            now or time.monotonic() > self._saved_at + _INTERVAL
        ):
            arrays = flight_arrays(*pack_reservations(reservations[self._saved :]))
            arrays["seconds"] = self.seconds + seconds
            cache.write(
                self._path(self._saved), lambda to: write_archive(to, _KIND, 1, arrays, False)
            )
            self._saved, self._saved_at = len(reservations), time.monotonic()

    def clear(self) -> None:
        with contextlib.suppress(OSError):
            for path in self._entry.parent.glob(self._path("*").name):
                path.unlink(missing_ok=True)
