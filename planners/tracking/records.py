"""The records and arrays in which kernels take a tracking table."""

from typing import NamedTuple, Protocol

from spp_env.compiled.arrays import Floats, Ints, Rows, dtype_of


class Numbers(Protocol):
    """A table's game and grid."""

    min_speed: float  # the drone's
    max_speed: float
    turn_rate: float
    wind: float
    dt: float
    half: float  # metres from zero error to the table's edge
    cell: float  # metres
    angle: float  # radians between headings
    ghosts: float  # mirrored headings before the first real one
    span: float  # radians of heading error that the table covers
    reach: float  # metres: the cap on values; 0 in still air, whose table holds none
    level: float  # metres: the law keeps the value at or under this
    turns: float  # how many turn rates the law tries


class Proved(Protocol):
    cells: int  # of headings in the proved set; 0 if there is no proof
    gust: float  # metres inside the set: the least that is safe
    gap: float  # and what the law aims for


NUMBERS, PROVED = dtype_of(Numbers), dtype_of(Proved)


class Table(NamedTuple):
    """The arrays of a `TrackingTable`."""

    urgency: Floats  # (x, y, heading)
    before_wind: Floats
    numbers: Rows[Numbers]  # (1,)
    proved: Rows[Proved]  # (1,)
    starts: Ints  # these two are its `ErrorSet`
    sides: Floats
