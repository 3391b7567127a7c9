"""The CUDA back end. It has run in numba's simulator and been compiled to PTX, never on a GPU.

No arithmetic is written here. `_port` recompiles the CPU's per-cell functions as device functions,
with `load` and `store` moving one value instead of sixteen.
"""

import functools
import importlib
import math
import types
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from planners.solver.interface import Backend, Work
from planners.solver.scheme import (
    Buffers,
    Problem,
    Stage,
    StageRow,
    repeat_headings,
    stage_of,
    update,
)
from planners.solver.sweep import Gather, Player, best_move, copy_cell
from spp_env.compiled.arrays import Floats, Rows, with_attributes

F = TypeVar("F", bound=Callable[..., Any])

cuda: Any = importlib.import_module("numba.cuda")

_BLOCK = 128
# The simulator starts an OS thread for every CUDA thread, so it gets one, which loops.
_SIMULATED = "simulator" in cuda.jit.__module__


def _load(array: Floats, index: int) -> np.float32:
    return array[index]


def _store(array: Floats, index: int, value: np.float32) -> None:
    array[index] = value


def _fill(value: np.float32) -> np.float32:
    return value


@functools.cache
def _ported(function: Any) -> Any:
    plain = getattr(function, "py_func", function)
    scalar = {"load": _load, "store": _store, "fill": _fill}
    scope = dict(plain.__globals__)
    for name in plain.__code__.co_names:
        if name in scalar or hasattr(scope.get(name), "py_func"):
            scope[name] = _ported(scalar.get(name, scope[name]))
    ported = types.FunctionType(plain.__code__, scope, plain.__name__)
    # The simulator runs device functions as Python; its wrapper would only slow them.
    return ported if _SIMULATED else cuda.jit(device=True)(ported)


def _port(function: F) -> F:
    return cast(F, _ported(function))


_update, _repeat_headings = _port(update), _port(repeat_headings)
_best_move, _copy_cell = _port(best_move), _port(copy_cell)


def stage_cells(cells: int, first: int, problem: Problem, stage: Stage) -> None:
    for cell in range(cuda.grid(1), cells, cuda.gridsize(1)):
        _update(problem, stage, first + cell // problem.headings, cell % problem.headings)


def repeat_nodes(nodes: int, first: int, headings: int, width: int, out: Floats) -> None:
    for node in range(cuda.grid(1), nodes, cuda.gridsize(1)):
        _repeat_headings(first + node, headings, width, out)


def sweep_cells(cells: int, player: Player, source: Floats, out: Floats) -> None:
    _, rows, columns = player.shape
    for cell in range(cuda.grid(1), cells, cuda.gridsize(1)):
        line, column = cell // columns, cell % columns
        _best_move(player, source, out, line // rows, line % rows, column, column + 1)


def copy_cells(cells: int, gather: Gather, source: Floats, out: Floats) -> None:
    for cell in range(cuda.grid(1), cells, cuda.gridsize(1)):
        _copy_cell(gather, source, out, cell, cell >> 4)


_compiled = functools.cache(cuda.jit)


class Cuda:
    """Arrays stay on the device; only `download` copies back."""

    name = "cuda"

    def for_work(self, work: Work) -> Backend:
        return self

    def launch(self, function: Callable[..., None], cells: int, *args: object) -> None:
        if cells > 0:
            shape = (1, 1) if _SIMULATED else (-(-cells // _BLOCK), _BLOCK)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*under-utilization.*")  # a corridor is small
                _compiled(function)[shape](cells, *args)

    def upload(self, array: np.ndarray) -> np.ndarray:
        return cuda.to_device(np.array(array, order="C"))

    def empty(self, size: int) -> Floats:
        return cuda.device_array(size, np.float32)

    def download(self, array: Any) -> Floats:
        return np.asarray(array.copy_to_host())

    def march(self, stages: Rows[StageRow], problem: Problem, buffers: Buffers) -> None:
        headings = problem.headings
        for row in with_attributes(stages):
            first, nodes, stage = int(row.first), int(row.end - row.first), stage_of(row, buffers)
            self.launch(stage_cells, nodes * headings, first, problem, stage)
            self.launch(repeat_nodes, nodes, first, headings, problem.width, stage.out)

    def sweep(self, player: Player, source: Floats, out: Floats) -> None:
        self.launch(sweep_cells, math.prod(player.shape), player, source, out)

    def copy(self, gather: Gather, source: Floats, out: Floats) -> None:
        self.launch(copy_cells, len(gather.origins), gather, source, out)
