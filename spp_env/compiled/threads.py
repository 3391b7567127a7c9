"""Runs a kernel on slices of its work in plain threads.

numba's own threading layers either kill a forked child or abort under concurrent callers. Kernels
here release the GIL instead, and this pool is rebuilt after a fork.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numba

_pool: ThreadPoolExecutor


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(max(64, available()), thread_name_prefix="spp")


def available() -> int:
    """The cores this process may use, or NUMBA_NUM_THREADS if that is set."""
    return int(vars(numba.config)["NUMBA_NUM_THREADS"])


def split(function: Callable[..., Any], first: int, end: int, threads: int, *args: Any) -> None:
    """Call `function(a, b, *args)` on up to `threads` slices [a, b) that cover [first, end)."""
    parts = min(threads, end - first)
    if parts <= 1:
        function(first, end, *args)
        return
    cuts = [first + (end - first) * part // parts for part in range(parts + 1)]
    others = [_pool.submit(function, cuts[p], cuts[p + 1], *args) for p in range(1, parts)]
    try:
        function(cuts[0], cuts[1], *args)
    finally:
        wait(others)
    for other in others:
        other.result()


_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)
