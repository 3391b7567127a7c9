"""Kernels that pick the intruders out of what the fleet senses, and forecast where they go.

A forecast is a guess, and no part of any guarantee: it only decides which drafts are submitted.
"""

import math

from planners.shielding.live.actions import pose_in
from planners.shielding.live.check import runs_apart
from planners.shielding.live.pieces import Run, run_of
from planners.shielding.live.records import Area, Book, PackedFlights, Piece
from spp_env.compiled.arrays import Floats, Rows
from spp_env.compiled.jit import helper, kernel, plain_int
from spp_env.core.dynamics import length
from spp_env.core.records import AT_DONE, AT_FLYING, AT_NEIGHBOURS, NEIGHBOUR_SIZE

MOST_FORECASTS = 32  # in a world
_HORIZON = 6.0  # seconds for which an intruder is taken to hold its course
_SAME = 0.2  # separations, besides the position errors: two sightings this near are of one aircraft


@helper
def _is_known(area: Area, fleet: PackedFlights, world: Floats, at: complex, near: float) -> bool:
    """Whether one of the fleet says that it is there."""
    for index, flight in enumerate(fleet.flights):
        if world[index, AT_FLYING] > 0:
            pose = pose_in(area, flight, world[index])
            if length(complex(pose.x, pose.y) - at) <= near:
                return True
    return False


@kernel
def forecast(
    area: Area,
    fleet: PackedFlights,
    observations: Floats,
    sight: float,
    at_ranges: int,
    out: Rows[Rows[Piece]],
) -> None:
    """Write a straight piece, from step 0, for each intruder in the real (W, N, size) observations.

    The (W, M) `out` starts blank, and a piece that stays so ends where it begins.
    """
    near, steps = _SAME * area.separation + 2 * area.position_error, math.ceil(_HORIZON / area.dt)
    for w, world in enumerate(observations):
        count = 0
        for index, flight in enumerate(fleet.flights):
            seen, pose = world[index], pose_in(area, flight, world[index])
            for at in range(AT_NEIGHBOURS, at_ranges, NEIGHBOUR_SIZE):
                if seen[AT_DONE] > 0 or seen[at] <= 0 or count == len(out[w]):
                    break
                facing = complex(pose.cos, pose.sin)
                place = (
                    complex(pose.x, pose.y) + complex(seen[at + 1], seen[at + 2]) * facing * sight
                )
                velocity = complex(seen[at + 3], seen[at + 4]) * facing * area.speed_scale
                then, speed = place + velocity * (area.delay * area.dt), length(velocity)
                known = _is_known(area, fleet, world, place, near)
                for piece in out[w][:count]:
                    known |= length(complex(piece.x, piece.y) - then) <= near
                if not known:
                    piece, course = out[w][count], velocity * (1 / (speed + 1e-300))
                    piece.x, piece.y = piece.centre_x, piece.centre_y = then.real, then.imag
                    piece.cos, piece.sin, piece.speed = course.real, course.imag, speed
                    piece.chord_x, piece.chord_y = velocity.real * area.dt, velocity.imag * area.dt
                    piece.end, count = steps, count + 1


@kernel
def misses(
    area: Area,
    fleet: PackedFlights,
    book: Book,
    row: int,
    index: int,
    forecasts: Rows[Piece],
    step: int,
    margin: float,
) -> bool:
    """Whether a row of the book, after this step, clears every forecast by `margin` metres."""
    for k, piece in enumerate(forecasts):
        if piece.end == 0:
            break
        piece.radius = margin
        intruder = Run(forecasts[k : k + 1], plain_int(step), step + 1, step + piece.end)
        for part in range(1 + book.reservations[row].follows):
            if not runs_apart(area, run_of(fleet, book, row, index, part > 0), intruder):
                return False
    return True
