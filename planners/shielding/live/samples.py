"""Reservations as sampled paths, for pictures and for the certificate."""

import cmath
import math

import numpy as np

from planners.datatypes.trajectory import Trajectory
from planners.shielding.live.pieces import Samples, centre_at, nominal_at
from planners.shielding.live.records import Book, PackedFlights, PackedLayout
from spp_env.compiled.arrays import HEADING, SPEED, TURN_RATE, Floats, X, Y
from spp_env.compiled.jit import kernel
from spp_env.recordings.tracks import Outlook

_PATH_TURN = 18.0  # radians that the drone could turn in the time for which a path is shown
_PATH_SLACK = 0.02  # of the separation: under a pixel in the viewer's close-up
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
    fleet: PackedFlights, book: Book, step: int, dt: float, slack: float, tube: Floats, path: Floats
) -> None:
    """Each path has a corner wherever its line would else be over `slack` metres off."""
    for index, flight in enumerate(fleet.flights):
        held = book.reservations[index]
        if not held.begin < step <= held.end:
            continue
        here = centre_at(fleet, book, index, step, dt)
        tube[index, X], tube[index, Y] = here.real, here.imag
        tube[index, _RADIUS] = fleet.authorities[held.authority].error_bound
        at, last = step, min(step + math.ceil(_PATH_TURN / (flight.turn_rate * dt)), held.end)
        for k in range(path.shape[1]):
            path[index, k, X], path[index, k, Y] = here.real, here.imag
            length, turned, before = 0.0, 0.0, 0j
            while at < last:
                move = centre_at(fleet, book, index, at + 1, dt) - here
                turned += abs(cmath.phase(move * before.conjugate())) if before else 0.0
                length += abs(move)
                if length * turned / 4 > slack:  # the farthest that such a curve is from its chord
                    break
                here, before, at = here + move, move, at + 1


def outlook_of(layout: PackedLayout, book: Book, step: int, stepped_in: np.ndarray) -> Outlook:
    """`step` is the sample that the last step ends at."""
    area, outlook = layout.area, Outlook.empty(len(stepped_in))
    _look_ahead(layout.fleet, book, step, area.dt, _PATH_SLACK * area.separation, *outlook[:2])
    return outlook._replace(stepped_in=stepped_in, kept_from=book.reservations["kept_from"][:-1])
