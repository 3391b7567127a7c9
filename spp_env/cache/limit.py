"""The cache's size limit. The entries that were used longest ago go first."""

import math
import os
import re
from pathlib import Path

from spp_env.cache.contents import KINDS, entries, entry_path, remove
from spp_env.feedback.errors import InputError

VARIABLE = "SPP_CACHE_LIMIT"
_DEFAULT = "2GB"  # some hundreds of plans like those of the paper, with their tables
_UNITS = {"b": 1} | {
    f"{prefix}{ending}": base**power
    for power, prefix in enumerate("kmgt", 1)
    for ending, base in (("", 1000), ("b", 1000), ("ib", 1024))
}
# Listing a full cache takes longer than making a small plan. So a full one is trimmed by this share
# of the limit, and a process lists it again only when it has written up to that much.
_SLACK = 0.05

_room: dict[tuple[Path, float], float] = {}  # bytes that may be written before the next listing


def most_bytes() -> float:
    """The limit, which is infinite if the user wants none."""
    given = os.environ.get(VARIABLE) or _DEFAULT
    words = given.strip().lower()
    if words in ("none", "0"):
        return math.inf if words == "none" else 0
    size = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) *([a-z]+)", words)
    if not size or size[2] not in _UNITS:
        raise InputError(
            f"{VARIABLE} is {given!r}. Give a size with its unit, such as 500MB or 2GB, or none."
        )
    return round(float(size[1]) * _UNITS[size[2]])


def make_room_for(written: Path) -> None:
    """Bring the cache back within its limit, keeping the file or folder that was just written."""
    root, most = written.parents[1], most_bytes()
    try:
        size = written.stat().st_size if written.is_file() else math.inf
    except OSError:
        return
    room = _room.get((root, most), -1) - size
    if not room >= 0:
        room = min(most - _trim(root, most, entry_path(written)), _SLACK * most)
    _room[root, most] = room


def _trim(root: Path, most: float, kept: Path) -> int:
    """Returns the bytes that are left."""
    found = [entry for kind in KINDS for entry in entries(root, kind)]
    total = sum(entry.size for entry in found)
    goal = most if total <= most else (1 - _SLACK) * most
    for entry in sorted(found, key=lambda entry: (not entry.is_litter, entry.used)):
        if (total > goal or entry.is_litter) and entry.path != kept and remove(entry):
            total -= entry.size
    return total
