"""Several tracking tables as one value, from which a kernel can pick by number."""

import functools
from typing import NamedTuple

import numpy as np

from planners.tracking.records import Numbers, Proved, Table
from planners.tracking.table import TrackingTable
from spp_env.compiled.arrays import Floats, Ints, Rows
from spp_env.compiled.jit import helper


class TableStack(NamedTuple):
    """Each array of a `Table`, padded to one shape, with a first axis of tables."""

    urgency: Floats
    before_wind: Floats
    numbers: Rows[Rows[Numbers]]
    proved: Rows[Rows[Proved]]
    starts: Ints
    sides: Floats


@functools.lru_cache(maxsize=8)
def stack(tables: tuple[TrackingTable, ...]) -> TableStack:
    stacked = []
    for parts in zip(*(map(np.asarray, table.arrays) for table in tables), strict=True):
        whole = np.zeros((len(parts), *np.max([part.shape for part in parts], 0)), parts[0].dtype)
        for row, part in zip(whole, parts, strict=True):
            row[tuple(map(slice, part.shape))] = part
        whole.flags.writeable = False
        stacked.append(whole)
    return TableStack._make(stacked)


@helper
def table_at(tables: TableStack, number: int) -> Table:
    """What the kernels in `planners.tracking.controller` take."""
    return Table(
        tables.urgency[number],
        tables.before_wind[number],
        tables.numbers[number],
        tables.proved[number],
        tables.starts[number],
        tables.sides[number],
    )
