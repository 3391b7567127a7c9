"""Where value tables are computed. A back end holds arrays and runs the three table kernels."""

import ctypes
import functools
import importlib.util
import math
import os

import numpy as np

from planners.solver.interface import Backend, Work
from planners.solver.scheme import Buffers, Problem, StageRow, run_stages, stage_nodes, stage_of
from planners.solver.sweep import Gather, Player, copy_cells, sweep_slabs
from spp_env.compiled import threads
from spp_env.compiled.arrays import Floats, Rows, with_attributes
from spp_env.feedback.errors import InputError

DEVICES = ("auto", "cpu", "cuda")
_CELLS_A_THREAD = 60_000  # with fewer, waking a thread costs more than it saves
_CELLS_A_CALL = 30_000_000  # about a tenth of a second, for which Ctrl-C has to wait

# What `auto` decides by. Only the first is measured: the rest are estimates, made without a GPU.
_UPDATES_A_SECOND = 2e8  # of one thread, with AVX-512
# Seconds of the CPU's. A launch from Python takes about 0.1 ms, however fast the device is.
_LEAST_A_LAUNCH = 5e-4
# Likewise. Importing numba.cuda, starting the driver and compiling for it take about 5 s.
_LEAST_IN_ALL = 10.0

_driver_process: int | None = None  # the one in which this module started CUDA


class Cpu:
    name = "cpu"

    def __init__(self, most_threads: int | None = None) -> None:
        self._most = most_threads or threads.available()

    def _threads(self, cells: int) -> int:
        return min(self._most, cells // _CELLS_A_THREAD + 1)

    def for_work(self, work: Work) -> Backend:
        return self

    def upload(self, array: np.ndarray) -> np.ndarray:
        if array.dtype != np.float32:
            return array
        aligned = self.empty(array.size).reshape(array.shape)
        aligned[...] = array
        return aligned

    def empty(self, size: int) -> Floats:
        spare = np.empty(size + 16, np.float32)  # a vector that starts on a cache line is one load
        skip = -spare.ctypes.data % 64 // 4
        return spare[skip : skip + size]

    def download(self, array: Floats) -> Floats:
        return array

    def march(self, stages: Rows[StageRow], problem: Problem, buffers: Buffers) -> None:
        cells = int((stages["end"] - stages["first"]).max()) * problem.headings
        if (count := self._threads(cells)) > 1:
            for row in with_attributes(stages):
                stage = stage_of(row, buffers)
                threads.split(stage_nodes, int(row.first), int(row.end), count, problem, stage)
            return
        # Many stages to a call: each return has to win the interpreter back from other threads.
        batch = _CELLS_A_CALL // (cells + 1) + 1
        for at in range(0, len(stages), batch):
            run_stages(stages[at : at + batch], problem, buffers)

    def sweep(self, player: Player, source: Floats, out: Floats) -> None:
        count = self._threads(math.prod(player.shape))
        threads.split(sweep_slabs, 0, player.shape.slabs, count, player, source, out)

    def copy(self, gather: Gather, source: Floats, out: Floats) -> None:
        cells = len(gather.origins)
        threads.split(copy_cells, 0, cells, self._threads(cells // 2), gather, source, out)


class Auto(Cpu):
    """The CPU, except for a table that a GPU should finish sooner. Only that looks for one.

    A driver that is running already lowers no threshold: the two back ends round differently, and
    a table should not depend on what was computed before it.
    """

    def for_work(self, work: Work) -> Backend:
        count = self._threads(int(work.updates / work.launches))
        seconds = work.updates / (_UPDATES_A_SECOND * count)
        if seconds < max(_LEAST_IN_ALL, _LEAST_A_LAUNCH * work.launches):
            return self
        return self if _simulated() or why_no_cuda() else _cuda()


def _simulated() -> bool:
    return os.environ.get("NUMBA_ENABLE_CUDASIM") == "1"


@functools.cache
def _start_cuda(process: int) -> str | None:
    """Why CUDA cannot be started in this process, if it cannot."""
    global _driver_process
    if _driver_process not in (None, process):
        return "this process was forked from one that had started CUDA, so workers must be spawned."
    if importlib.util.find_spec("numba_cuda") is None:
        return "the gpu extra is not installed (pip install '.[gpu]' in a clone)."
    try:  # importing numba.cuda takes seconds, so look for the driver first
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return "no CUDA driver was found."
    try:
        cuda = importlib.import_module("numba.cuda")
        if not cuda.is_available():
            return "no CUDA device was found."
        _driver_process = process
        cuda.current_context()  # fails if other code started the driver before a fork
    except Exception as error:  # a broken driver or toolkit can raise nearly anything
        return f"CUDA failed to start ({type(error).__name__}: {error})."
    return None


def why_no_cuda() -> str | None:
    """None if CUDA can be used; else the reason, as a sentence. This starts the driver."""
    return None if _simulated() else _start_cuda(os.getpid())


def _cuda() -> Backend:
    from planners.solver.cuda import Cuda

    return Cuda()


def select_backend(device: str = "auto") -> Backend:
    """The back end for "cpu", "cuda" or "auto". Only "cuda" looks for a GPU at once."""
    if device not in DEVICES:
        raise InputError(f"There is no device '{device}'. Choose one of {', '.join(DEVICES)}.")
    if device != "cuda":
        return Auto() if device == "auto" else Cpu()
    if reason := why_no_cuda():
        raise InputError(f"Cannot use device cuda: {reason} Use --device cpu.")
    return _cuda()
