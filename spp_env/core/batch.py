"""The arrays of W worlds of N drones, as the kernels take them."""

from typing import NamedTuple

import numpy as np

from spp_env.compiled.arrays import Flags, Floats, Ints, Rows
from spp_env.compiled.jit import helper
from spp_env.core.records import (
    AreaRow,
    DroneRow,
    FlawRow,
    FlightRow,
    IntentRow,
    ObstacleRow,
    WorldRow,
)


class Obstacles(NamedTuple):
    """Those of one map. A cell lists all that a drone in it can see, or reach in one step."""

    rows: Rows[ObstacleRow]
    edges: Floats  # (edges, 4) their ends. A disc is one of no length, with a radius.
    cell_start: Ints  # (cells + 1,) where each cell's list begins in `cell_items`
    cell_items: Ints  # places in `rows`


class Maps(NamedTuple):
    """The first axis of each array is the scenario: one shared, or one for each world."""

    areas: Rows[AreaRow]
    flights: Rows[Rows[FlightRow]]
    obstacles: Rows[Rows[ObstacleRow]]  # this and the rest are `Obstacles`, padded to one length
    edges: Floats
    cell_start: Ints
    cell_items: Ints

    def area(self, row: int) -> np.void:
        """An `AreaRow` for use outside kernels, where fields are read by name."""
        return np.asarray(self.areas)[row]

    def arrays(self) -> list[np.ndarray]:
        return [np.asarray(part) for part in self]

    def repeated(self, count: int) -> "Maps":
        return Maps(*(np.repeat(array, count, axis=0) for array in self.arrays()))

    def with_row(self, row: int, one: "Maps") -> "Maps":
        """These maps with a row replaced, in place unless an array has to grow."""
        arrays = self.arrays()
        for k, new in enumerate(one.arrays()):
            if new.ndim == 1:
                arrays[k][row] = new[0]
                continue
            if new.shape[1] > arrays[k].shape[1]:
                grown = np.zeros((len(arrays[k]), 2 * new.shape[1], *new.shape[2:]), new.dtype)
                grown[:, : arrays[k].shape[1]] = arrays[k]
                arrays[k] = grown
            arrays[k][row, : new.shape[1]] = new[0]
        return Maps(*arrays)


class Batch(NamedTuple):
    """Worlds that are about to step."""

    maps: Maps
    worlds: Rows[WorldRow]  # (W,)
    drones: Rows[Rows[DroneRow]]  # (W, N)
    pairs: Ints  # (W, bytes) a bit for each pair of drones that has lost separation
    orders: Ints  # (W,) STEP, RESET or SKIP
    wind: Floats  # (W, N, 2) m/s, which a source or a model writes; the step clips it to the bound
    errors: (
        Floats  # (W, N, 4) likewise, the sensor errors after the step; NaN leaves them to chance
    )


class Extras(NamedTuple):
    """What worlds with imperfect drones or intruders have besides. Other worlds pass None.

    Kernels are compiled for each, and given None they hold no code for these.
    """

    flaws: Rows[Rows[FlawRow]]  # (W, N)
    intruders: Rows[Rows[DroneRow]]  # (W, K), which are WAITING or FLYING
    intents: Rows[Rows[IntentRow]]  # (W, K)
    given: Floats  # (W, K, 4) their positions and velocities, as a user's model chooses them


class Outcome(NamedTuple):
    """What a step gives, as fresh (W, N, ...) arrays. The two flags stay set until a reset."""

    observations: Floats
    rewards: Floats
    terminated: Flags
    truncated: Flags
    costs: Floats  # steps spent too close to a drone, in an obstacle or out of bounds
    terms: Floats  # (W, N, TERMS): the weighted reward terms


class Snapshot(NamedTuple):
    """All that changes in some worlds of one scenario, a row for each, as in `Batch`."""

    worlds: np.ndarray
    drones: np.ndarray
    pairs: np.ndarray
    flaws: np.ndarray  # (W, N) `FlawRow`; (W, 0) while there are no `Extras`
    intruders: np.ndarray
    intents: np.ndarray
    commands: np.ndarray  # (W, N, steps, 3) the actions in flight

    def take(self, rows: np.ndarray) -> "Snapshot":
        return Snapshot(*(part.take(rows, axis=0) for part in self))


@helper
def row_of(areas: Rows[AreaRow], world: int) -> int:
    """A world's row in the maps."""
    return world if len(areas) > 1 else 0


@helper
def flaw_of(extras: Extras | None, world: int, drone: int) -> FlawRow | None:
    if extras is None:
        return None
    return extras.flaws[world][drone]


@helper
def obstacles_of(maps: Maps, row: int) -> Obstacles:
    return Obstacles(
        maps.obstacles[row], maps.edges[row], maps.cell_start[row], maps.cell_items[row]
    )
