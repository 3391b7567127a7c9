"""Reservations as sampled paths, for pictures and for the certificate."""

import math

import numpy as np

from planners.datatypes.trajectory import Trajectory
from planners.shielding.live.pieces import Samples, centre_at, nominal_at
from planners.shielding.live.records import Book, PackedFlights, PackedLayout
from spp_env.compiled.arrays import (
    HEADING,
    SPEED,
    TURN_RATE,
    Floats,
    X,
    Y,
)
from spp_env.compiled.jit import kernel
from spp_env.recordings.tracks import WAY_POINTS, Outlook

_WAY_TURN = 1.2  # radians that the drone could turn between two points of a way that is shown
_RADIUS = 2  # the column of a tube that follows its X and Y


@kernel
def _sample(
    fleet: PackedFlights, book: Book, index: int, first: int, dt: float, out: Samples
) -> None:
    for k in range(len(out.state)):
        pose, control = nominal_at(fleet, book, index, index, first + k, dt)
        centre = centre_at(fleet, book, index, first + k, dt)
        out.flown[k, X], out.flown[k, Y] = centre.real, centre.imag
        out.state[k, X], out.state[k, Y] = pose.x, pose.y
        out.state[k, HEADING] = out.flown[k, HEADING] = math.atan2(pose.sin, pose.cos)
        out.control[k, SPEED], out.control[k, TURN_RATE] = control


def trajectory_of(
    layout: PackedLayout, book: Book, index: int, first: int, last: int
) -> Trajectory:
    """A reservation's nominal path, from one step to another."""
    path = Samples(*(np.empty((last - first + 1, columns)) for columns in (3, 2, 3)))
    _sample(layout.fleet, book, index, first, layout.area.dt, path)
    return Trajectory(path.state, path.control, path.flown if layout.area.response else None)


@kernel
def _look_ahead(
    fleet: PackedFlights, book: Book, step: int, dt: float, tube: Floats, way: Floats
) -> None:
    for index, flight in enumerate(fleet.flights):
        held = book.reservations[index]
        if held.begin < step <= held.end:
            stride = max(round(_WAY_TURN / (flight.turn_rate * dt)), 1)
            for k in range(way.shape[1]):
                centre = centre_at(fleet, book, index, min(step + k * stride, held.end), dt)
                way[index, k, X], way[index, k, Y] = centre.real, centre.imag
            tube[index, X], tube[index, Y] = way[index, 0, X], way[index, 0, Y]
            tube[index, _RADIUS] = fleet.authorities[held.authority].error_bound


def outlook_of(layout: PackedLayout, book: Book, step: int, stepped_in: np.ndarray) -> Outlook:
    """`step` is the sample that the last step ends at."""
    drones = len(stepped_in)
    tube, way = np.full((drones, 3), np.nan), np.full((drones, WAY_POINTS, 2), np.nan)
    _look_ahead(layout.fleet, book, step, layout.area.dt, tube, way)
    return Outlook(tube, way, stepped_in)
