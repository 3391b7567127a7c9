"""A lock file beside an entry says that some process is making or using it."""

import contextlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path


def lock_file(path: Path) -> Path:
    """One lock covers the files whose names agree up to the first dot."""
    return path.with_name(f"{path.name.partition('.')[0]}.lock")


def _can_lock(folder: Path) -> bool:
    """Whether the system holds locks here, and so frees those of a process that is killed.

    Elsewhere filelock takes the file itself for the lock, and would wait on a stale one for ever.
    """
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


@contextlib.contextmanager
def only_process(path: Path, patience: float = -1) -> Iterator[bool]:
    """Be the one process at work on `path`. Yields False if another is, after `patience` seconds.

    Where there can be no lock the work goes ahead, since writes are atomic anyway.
    """
    from filelock import FileLock, Timeout

    lock, alone = lock_file(path), True
    with contextlib.ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if _can_lock(path.parent):
                stack.enter_context(FileLock(lock, patience))
            stack.callback(_remove, lock)
        except Timeout:
            alone = False
        except OSError:
            pass
        yield alone


def _remove(lock: Path) -> None:
    with contextlib.suppress(OSError):  # Windows refuses, and there the release removes it
        lock.unlink()
