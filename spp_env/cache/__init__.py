"""The cache of tables, proofs and plans, keyed by content. Any entry may be deleted at any time.

`contents` knows which files are ours, `limit` keeps their size down, and `locks` keeps processes
out of each other's way.
"""

import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import platformdirs

from spp_env.cache import limit
from spp_env.cache.contents import mark_used
from spp_env.cache.digest import source_digest
from spp_env.cache.locks import only_process
from spp_env.feedback.errors import InputError, PlanningError

T = TypeVar("T")


def folder() -> Path:
    named = os.environ.get("SPP_CACHE_DIR")
    return Path(named or platformdirs.user_cache_dir("spp-env")).expanduser()


def place(kind: str, name: str) -> Path:
    """A path in the cache, for a name that `contents` knows."""
    limit.most_bytes()  # a bad limit is refused before the work, not after it
    return folder() / kind / name


def entry(kind: str, module: str, *content: object) -> Path:
    """Where what `module` computes from `content` is kept. New code gets new entries."""
    key = hashlib.sha256(repr((source_digest(module), content)).encode()).hexdigest()[:32]
    return place(kind, f"{key}.npz")


def read(path: Path, load: Callable[[Path], T]) -> T | None:
    """The entry, or None if it is missing or damaged."""
    try:
        found = load(path)
    except (InputError, PlanningError):
        return None
    mark_used(path)
    return found


def write(path: Path, save: Callable[[Path], None]) -> None:
    """Store an entry if the cache can be written: the work is not lost for want of a cache."""
    with contextlib.suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        save(path)
        limit.make_room_for(path)


def fetch(
    path: Path, load: Callable[[Path], T], compute: Callable[[], T], save: Callable[[T, Path], None]
) -> T:
    """Load an entry or compute it. A second process waits for the first instead of repeating it."""
    if (found := read(path, load)) is not None:
        return found
    with only_process(path):
        if (found := read(path, load)) is not None:
            return found
        made = compute()
        write(path, lambda to: save(made, to))
        return made
