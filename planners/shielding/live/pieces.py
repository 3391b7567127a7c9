"""Kernels that read and write paths made of arcs and straight lines."""

import math
from typing import NamedTuple

from planners.shielding.live.records import Area, Book, Control, PackedFlights, Piece, Pose, Start
from planners.tracking.error import ErrorState
from spp_env.compiled.arrays import HEADING, SPEED, TURN_RATE, Floats, Rows, X, Y
from spp_env.compiled.jit import helper, kernel, plain_int, routine
from spp_env.core.dynamics import arc, lagging, length, steady_part

_DRIFT = 1e-7  # metres by which a piece may differ from the samples that it stands for


class Samples(NamedTuple):
    """A `Trajectory`, as kernels take it."""

    state: Floats
    control: Floats
    flown: Floats


class Run(NamedTuple):
    """Pieces that follow one another, flown `shift` steps late, between two steps."""

    pieces: Rows[Piece]
    shift: int
    begin: int
    end: int


@helper
def pose_on(piece: Piece, steps: int, dt: float) -> Pose:
    """The pose this many steps into a piece."""
    if piece.turn == 0:  # the same as below, and sooner
        flown = piece.speed * (steps * dt)
        return Pose(piece.x + flown * piece.cos, piece.y + flown * piece.sin, piece.cos, piece.sin)
    dx, dy, cos, sin = arc(piece.cos, piece.sin, piece.speed, piece.turn, steps * dt)
    return Pose(piece.x + dx, piece.y + dy, cos, sin)


@helper
def _velocity(piece: Piece) -> complex:
    """Of the centre at a piece's beginning, if there is inertia."""
    return complex(piece.x - piece.centre_x, piece.y - piece.centre_y) * (1 / piece.response)


@routine
def _lagging_centre(piece: Piece, time: float) -> complex:
    air = piece.speed * complex(piece.cos, piece.sin)
    moved, _ = lagging(_velocity(piece), air, piece.turn, 0j, piece.response, time)
    return complex(piece.centre_x, piece.centre_y) + moved


@helper
def centre_on(piece: Piece, steps: int, dt: float) -> complex:
    """The centre of the tube this many steps into a piece."""
    if piece.response > 0:
        return _lagging_centre(piece, steps * dt)
    pose = pose_on(piece, steps, dt)
    return complex(pose.x, pose.y)


@helper
def at_rest(pose: Pose) -> Start:
    return Start(pose, complex(pose.x, pose.y))


@helper
def off_chord(area: Area, piece: Piece, steps: int) -> float:
    """How far the centre can be from steady flight along the chord of any so many steps."""
    square = steps * steps
    fading = piece.fading * min(area.fading_bulge * square, 1.0) if area.response > 0 else 0.0
    return piece.bend * square + fading


@helper
def lay(
    area: Area, piece: Piece, start: Start, control: Control, begin: int, steps: int, radius: float
) -> Start:
    """Fill in a piece, and return where it ends."""
    piece.x, piece.y, piece.cos, piece.sin = start.pose
    piece.centre_x, piece.centre_y = start.centre.real, start.centre.imag
    piece.speed, piece.turn = control
    piece.begin, piece.end, piece.radius, piece.response = (
        begin,
        begin + steps,
        radius,
        area.response,
    )
    piece.bend = abs(control.speed * control.turn) * area.dt * area.dt / 8
    end, share = pose_on(piece, steps, area.dt), 1 / max(steps, 1)
    centre, piece.fading = complex(end.x, end.y), 0.0
    if area.response > 0:
        steady = steady_part(piece.speed * complex(piece.cos, piece.sin), piece.turn, area.response)
        piece.fading = area.response * length(_velocity(piece) - steady)
        centre = _lagging_centre(piece, steps * area.dt)
    piece.chord_x = (centre.real - piece.centre_x) * share
    piece.chord_y = (centre.imag - piece.centre_y) * share
    return Start(end, centre)


@helper
def piece_at(pieces: Rows[Piece], step: int, low: int) -> int:
    """The first piece from `low` on that ends after `step`, or else the last."""
    high, stride = low, 1
    while high < len(pieces) - 1 and pieces[high].end <= step:
        low, high, stride = high + 1, min(high + stride, len(pieces) - 1), 2 * stride
    while low < high:
        middle = (low + high) >> 1
        if pieces[middle].end <= step:
            low = middle + 1
        else:
            high = middle
    return high


@helper
def planned_path(fleet: PackedFlights, index: int) -> Run:
    """SPP's path for a flight that has one, on the plan's own times."""
    pieces = fleet.plan[fleet.flights[index].first_piece : fleet.flights[index].end_piece]
    return Run(pieces, plain_int(0), pieces[0].begin, pieces[-1].end)


@helper
def run_of(fleet: PackedFlights, book: Book, row: int, index: int, followed: bool) -> Run:
    """A reservation's own pieces, or its part of SPP's path for flight `index`.

    A run that the reservation does not have ends before it begins.
    """
    held = book.reservations[row]
    if followed and held.follows:
        return Run(planned_path(fleet, index).pieces, held.shift, held.joins, held.end)
    end = min(held.joins, held.end) if held.count and not followed else held.begin - 1
    return Run(book.pieces[row][: held.count], plain_int(0), held.begin, end)


@helper
def nominal_on(pieces: Rows[Piece], step: int, dt: float) -> tuple[Pose, Control]:
    """The pose at a step, and the control from it."""
    piece = pieces[piece_at(pieces, step, 0)]
    return pose_on(piece, step - piece.begin, dt), Control(piece.speed, piece.turn)


@helper
def _run_at(fleet: PackedFlights, book: Book, row: int, index: int, step: int) -> Run:
    held = book.reservations[row]
    return run_of(fleet, book, row, index, held.follows and step >= held.joins)


@helper
def nominal_at(
    fleet: PackedFlights, book: Book, row: int, index: int, step: int, dt: float
) -> tuple[Pose, Control]:
    """The same of a reservation, at a step within it."""
    run = _run_at(fleet, book, row, index, step)
    return nominal_on(run.pieces, step - run.shift, dt)


@helper
def centre_at(fleet: PackedFlights, book: Book, index: int, step: int, dt: float) -> complex:
    """The centre of a flight's tube, at a step within its reservation."""
    run = _run_at(fleet, book, index, index, step)
    piece = run.pieces[piece_at(run.pieces, step - run.shift, 0)]
    return centre_on(piece, step - run.shift - piece.begin, dt)


@helper
def seen_from(pose: Pose, other: Pose) -> ErrorState:
    """`other` in the frame of `pose`."""
    dx, dy, cos, sin = other.x - pose.x, other.y - pose.y, pose.cos, pose.sin
    turned = math.atan2(other.sin * cos - other.cos * sin, other.cos * cos + other.sin * sin)
    return ErrorState(dx * cos + dy * sin, dy * cos - dx * sin, turned)


@helper
def nearest_step(pieces: Rows[Piece], first: int, last: int, x: float, y: float, dt: float) -> int:
    """The step, from about `first` to `last`, at which a path is nearest to a point."""
    best, least = pieces[0].begin, math.inf
    low = piece_at(pieces, first, 0)
    for k in range(low, piece_at(pieces, last, low) + 1):
        piece = pieces[k]
        dx, dy, steps = x - piece.x, y - piece.y, piece.end - piece.begin
        chord_x, chord_y = piece.chord_x, piece.chord_y
        if piece.response > 0 and steps > 0:  # that chord is the tube's, and not the path's
            end = pose_on(piece, steps, dt)
            chord_x, chord_y = (end.x - piece.x) / steps, (end.y - piece.y) / steps
        along = (dx * chord_x + dy * chord_y) / (chord_x**2 + chord_y**2 + 1e-300)
        along = min(max(along, 0.0), steps)
        square = (dx - along * chord_x) ** 2 + (dy - along * chord_y) ** 2
        if square <= least:
            best, least = piece.begin + round(along), square
    there, control = nominal_on(pieces, best, dt)  # the chord is not the arc: correct for that
    if control.speed > 0:
        ahead = ((x - there.x) * there.cos + (y - there.y) * there.sin) / (control.speed * dt)
        best += round(min(max(ahead, -2.0), 2.0))
    return min(max(best, pieces[0].begin), pieces[len(pieces) - 1].end)


@helper
def _control_at(control: Floats, at: int) -> Control:
    return Control(control[at, SPEED], control[at, TURN_RATE])


@kernel
def pieces_of(area: Area, path: Samples, departure: int, radius: float, out: Rows[Piece]) -> int:
    """Write a sampled path to `out` in as few pieces as follow its samples; returns how many."""
    state, control, flown = path
    count, at, last = 0, 0, len(state) - 1
    while count == 0 or at < last:
        heading = state[at, HEADING]
        pose = Pose(state[at, X], state[at, Y], math.cos(heading), math.sin(heading))
        start = Start(pose, complex(flown[at, X], flown[at, Y]))
        held, steps = _control_at(control, at), min(last - at, 1)
        while at + steps < last and _control_at(control, at + steps) == held:
            end = lay(area, out[count], start, held, departure + at, steps + 1, radius).pose
            sample = state[at + steps + 1]
            if max(abs(end.x - sample[X]), abs(end.y - sample[Y])) > _DRIFT:
                break
            steps += 1
        lay(area, out[count], start, held, departure + at, steps, radius)
        count, at = count + 1, at + steps
    return count
