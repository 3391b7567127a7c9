"""The types of what kernels take, for the reader and for mypy."""

import functools
from collections.abc import Iterator
from typing import Any, Protocol, TypeVar, cast, get_type_hints, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Points = NDArray[np.complex128]  # x + iy

# The columns of an array of states, and of one of controls.
X, Y, HEADING = range(3)
SPEED, TURN_RATE = range(2)

Row = TypeVar("Row")


class Rows(Protocol[Row]):
    """A record array. Its fields are the attributes of the class `Row`.

    One with two axes is `Rows[Rows[Row]]`. Outside kernels, a field's name gives its column.
    """

    @property
    def itemsize(self) -> int: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Row]: ...
    @overload
    def __getitem__(self, index: int | np.integer[Any], /) -> Row: ...
    @overload
    def __getitem__(self, index: slice, /) -> "Rows[Row]": ...
    @overload
    def __getitem__(self, index: str, /) -> np.ndarray: ...
    @overload
    def __setitem__(self, index: int, row: Row, /) -> None: ...
    @overload
    def __setitem__(self, index: str, column: ArrayLike, /) -> None: ...


class Writable:
    """An object whose arrays kernels write to. Those from Ray's object store are read-only."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value.copy() if isinstance(value, np.ndarray) else value)


@functools.cache
def dtype_of(row: type) -> np.dtype:
    """The record with the attributes that a class declares, in their order."""
    kinds = {float: "f8", int: "i8", bool: "?", np.float32: "f4", complex: "c16"}
    return np.dtype([(name, kinds[kind]) for name, kind in get_type_hints(row).items()], align=True)


def new_rows(row: type, count: int) -> np.ndarray:
    """An uninitialised record array of this class."""
    return np.empty(count, dtype_of(row))


def as_rows(row: type, columns: ArrayLike) -> np.ndarray:
    """(..., fields) floats as (...) records of a class whose attributes are all floats."""
    return np.ascontiguousarray(columns, np.float64).view(dtype_of(row)).squeeze(-1)


def with_attributes(rows: Rows[Row]) -> Rows[Row]:
    """A view whose rows have their fields as attributes outside kernels too. It is slow."""
    return cast(Rows[Row], np.asarray(rows).view(np.recarray))
