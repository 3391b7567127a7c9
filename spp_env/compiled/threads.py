"""Runs a kernel on slices of its work in plain threads.

numba's own threading layers either kill a forked child or abort under concurrent callers. Kernels
here release the GIL instead, and this pool is rebuilt after a fork.
"""

import functools
import os
import queue
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numba

_pool: ThreadPoolExecutor


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(max(64, _numba_threads()), thread_name_prefix="spp")


def _numba_threads() -> int:
    return int(vars(numba.config)["NUMBA_NUM_THREADS"])


@functools.cache
def cores() -> int:
    """The cores this process may use. Unlike numba's count, it follows a container's CPU quota."""
    import joblib  # here, since a worker that is told its threads need not load it

    return int(joblib.cpu_count())


def available() -> int:
    """The threads to work in: NUMBA_NUM_THREADS if that is set, and otherwise one for each core."""
    return _numba_threads() if "NUMBA_NUM_THREADS" in os.environ else min(_numba_threads(), cores())


def split(function: Callable[..., Any], first: int, end: int, threads: int, *args: Any) -> None:
    """Call `function(a, b, *args)` on slices [a, b) that cover [first, end), in up to `threads`."""
    threads = min(threads, end - first)
    if threads <= 1:
        function(first, end, *args)
        return
    # Slices shrink toward the end, so a thread that wakes late or runs slowly just takes fewer.
    slices, least = queue.SimpleQueue[tuple[int, int] | None](), (end - first) // (16 * threads) + 1
    while first < end:
        size = min(max(3 * (end - first) // (4 * threads), least), end - first)
        slices.put((first, first := first + size))
    for _ in range(threads):
        slices.put(None)

    def work() -> None:
        while piece := slices.get():
            function(*piece, *args)

    others = [_pool.submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        wait(others)
    for other in others:
        other.result()


_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)
