"""The exact check that a draft must pass to become a reservation, and the only way it becomes one.

A piece is within `off_chord` of steady flight along the chord of any part of it. So each test
is made on chords with that much added, and holds in continuous time. Where it is in doubt the part
is halved, down to one step; a doubt left then is a refusal, and so is NaN.
"""

import math

import numpy as np

from planners.shielding.live.pieces import (
    Run,
    centre_on,
    lay,
    nominal_at,
    nominal_on,
    off_chord,
    piece_at,
    planned_path,
    run_of,
    seen_from,
)
from planners.shielding.live.records import (
    THE_DEADLINE,
    THE_MAP,
    THE_TUBE,
    Area,
    Book,
    Control,
    PackedFlight,
    PackedFlights,
    PackedMap,
    Piece,
    Pose,
    Start,
)
from planners.tracking.controller import stays_inside
from planners.tracking.stack import TableStack, table_at
from spp_env.compiled.jit import helper, kernel, plain_int, routine
from spp_env.core.obstacles import Box, edge_from, encloses, inside_bounds, nearby, within
from spp_env.core.records import NEVER
from spp_env.navigation.segments import distance_to_segment, offset_to_segment, segment_gap

ACCEPTED, UNSOUND, LATE, BLOCKED = range(4)  # what becomes of a draft
_FEW_PIECES = 32  # with no more in two runs, skipping ahead costs more than it saves
_BEYOND = 1e-3  # metres past what a tube needs, from where a distance is not worked out
_SUSPECTS = 2  # the flights that last stood in a drone's way, and so are checked first
_BOUNDS = -1  # in place of an obstacle's number
_SEAM, _KINK = 2e-7, 1e-9  # metres and radians by which a path may miss SPP's where it joins it


@helper
def _gap_to(
    land: PackedMap, number: int, here: complex, there: complex, least: float, most: float
) -> float:
    """The distance from a segment to an obstacle's outline, or `most` if it is more.

    If it is no more than `least`, so is the answer.
    """
    obstacle, x, y = land.obstacles[number], here.real, here.imag
    dx, dy, reach = there.real - x, there.imag - y, most + obstacle.radius
    west, east = min(dx, 0.0) - reach, max(dx, 0.0) + reach
    south, north = min(dy, 0.0) - reach, max(dy, 0.0) + reach
    aside, gap = reach * math.sqrt(dx * dx + dy * dy), most
    for e in range(np.uint64(obstacle.first_edge), np.uint64(obstacle.end_edge)):
        ax, ay, bx, by = edge_from(land.edges, e, x, y)
        left_a, left_b = dx * ay - dy * ax, dx * by - dy * bx
        # One branch for all the tests: each by itself is too hard to predict.
        far = (ax > east) & (bx > east) | (ax < west) & (bx < west)
        far |= (ay > north) & (by > north) | (ay < south) & (by < south)
        far |= (left_a > aside) & (left_b > aside) | (left_a < -aside) & (left_b < -aside)
        if not far:
            gap = min(gap, segment_gap(dx, dy, ax, ay, bx, by) - obstacle.radius)
            if gap <= least:
                break
    return gap


@helper
def _covers(land: PackedMap, number: int, x: float, y: float) -> bool:
    obstacle = land.obstacles[number]
    return within(obstacle, x, y, 0.0) and encloses(obstacle, land.edges, x, y)


@helper
def _room(area: Area, here: complex, there: complex) -> float:
    """The distance from a segment to the bounds."""
    return min(
        inside_bounds(area, here.real, here.imag), inside_bounds(area, there.real, there.imag)
    )


@kernel
def _avoids(area: Area, land: PackedMap, number: int, piece: Piece, at: int, end: int) -> bool:
    """Whether a piece's tube, between these steps of it, is clear of an obstacle or the bounds."""
    here, span = centre_on(piece, at, area.dt), end - at
    if number != _BOUNDS and _covers(land, number, here.real, here.imag):
        return False
    while True:
        span = min(span, end - at)
        there, doubt = centre_on(piece, at + span, area.dt), off_chord(area, piece, span)
        if number == _BOUNDS:
            gap = _room(area, here, there)
        else:
            gap = _gap_to(
                land, number, here, there, piece.radius - doubt, piece.radius + doubt + _BEYOND
            )
        if gap - doubt > piece.radius:
            if at + span == end:
                return True
            here, at, span = there, at + span, 2 * span
        elif span > 1 and gap + doubt > piece.radius:
            span = (span + 1) // 2
        else:
            return False


@helper
def _is_beyond(box: Box, here: complex, there: complex, reach: float) -> bool:
    """Whether a box is over `reach` from a segment's own."""
    west, east, south, north = (
        box.x_min - reach,
        box.x_max + reach,
        box.y_min - reach,
        box.y_max + reach,
    )
    beside = (here.real < west) & (there.real < west) | (here.real > east) & (there.real > east)
    return (
        beside
        | (here.imag < south) & (there.imag < south)
        | (here.imag > north) & (there.imag > north)
    )


@helper
def _avoids_while_there(
    area: Area, land: PackedMap, number: int, piece: Piece, shift: int, at: int, end: int
) -> bool:
    """`_avoids`, for the steps that the obstacle exists in, if the piece is flown `shift` late."""
    obstacle, doubt = land.obstacles[number], off_chord(area, piece, piece.end - piece.begin)
    # The chord settles most cases, which spares the arc's sines.
    centre, chord = complex(piece.centre_x, piece.centre_y), complex(piece.chord_x, piece.chord_y)
    here, there, reach = centre + chord * at, centre + chord * end, piece.radius + doubt
    if _is_beyond(obstacle, here, there, reach):
        return True
    gap = _gap_to(land, number, here, there, piece.radius - doubt, reach + _BEYOND)
    if gap > reach and not _covers(land, number, here.real, here.imag):
        return True
    if obstacle.begin == -math.inf and gap + doubt <= piece.radius:
        return False
    if obstacle.begin > -math.inf:
        at = max(at, math.floor(obstacle.begin / area.dt) - piece.begin - shift)
        end = min(end, math.ceil(obstacle.end / area.dt) - piece.begin - shift)
    return at > end or _avoids(area, land, number, piece, at, end)


@helper
def _piece_fits(area: Area, land: PackedMap, piece: Piece) -> bool:
    steps, start, x, y = piece.end - piece.begin, 0, piece.centre_x, piece.centre_y
    room = _room(area, complex(x, y), complex(x + piece.chord_x * steps, y + piece.chord_y * steps))
    if not room > piece.radius + off_chord(area, piece, steps) and not _avoids(
        area, land, _BOUNDS, piece, start, steps
    ):
        return False
    if area.columns == 0:
        return True
    stride, at, pace = steps, start, area.travel if piece.response > 0 else piece.speed * area.dt
    if pace * steps > area.stride:
        stride = max(int(area.stride / pace), 1)
    while True:
        until = min(at + stride, steps)
        first, end = nearby(area, land.cell_start, x, y)
        for item in range(first, end):
            if not _avoids_while_there(area, land, land.cell_items[item], piece, start, at, until):
                return False
        if until == steps:
            return True
        centre = centre_on(piece, until, area.dt)
        at, x, y = until, centre.real, centre.imag


@routine
def _clear_of_land(area: Area, land: PackedMap, own: Run, followed: Run) -> bool:
    """The certificate has cleared SPP's path of all that lasts, whenever it is flown."""
    for piece in own.pieces:
        if not _piece_fits(area, land, piece):
            return False
    pieces, shift = followed.pieces, followed.shift
    for number in land.closures:
        begin = max(followed.begin, math.floor(land.obstacles[number].begin / area.dt)) - shift
        end = min(followed.end, math.ceil(land.obstacles[number].end / area.dt)) - shift
        if begin <= end:
            first = piece_at(pieces, begin, 0)
            for piece in pieces[first : piece_at(pieces, end, first) + 1]:
                at, until = max(begin, piece.begin) - piece.begin, min(end, piece.end) - piece.begin
                if not _avoids_while_there(area, land, number, piece, shift, at, until):
                    return False
    return True


@kernel
def _arcs_apart(
    area: Area, a: Piece, a_at: int, b: Piece, b_at: int, steps: int, need: float
) -> bool:
    """Whether two pieces stay over `need` apart for `steps`, from these steps into each."""
    dt = area.dt
    apart, done, span = centre_on(a, a_at, dt) - centre_on(b, b_at, dt), 0, steps
    while True:
        span = min(span, steps - done)
        then = centre_on(a, a_at + done + span, dt) - centre_on(b, b_at + done + span, dt)
        gap = distance_to_segment(apart.real, apart.imag, then.real, then.imag)
        doubt = off_chord(area, a, span) + off_chord(area, b, span)
        if gap - doubt > need:
            if done + span == steps:
                return True
            apart, done, span = then, done + span, 2 * span
        elif span > 1 and gap + doubt > need:
            span = (span + 1) // 2
        else:
            return False


@helper
def _widest(run: Run) -> float:
    """All pieces but the first have one radius."""
    return max(run.pieces[0].radius, run.pieces[-1].radius)


@helper
def _runs_apart(area: Area, one: Run, other: Run) -> bool:
    step, last = max(one.begin, other.begin), min(one.end, other.end)
    if step > last:
        return True
    i = piece_at(one.pieces, step - one.shift, 0)
    j = piece_at(other.pieces, step - other.shift, 0)
    lengthy = len(one.pieces) + len(other.pieces) > _FEW_PIECES
    while True:
        a, b = one.pieces[np.uint64(i)], other.pieces[np.uint64(j)]
        a_at, b_at = step - one.shift - a.begin, step - other.shift - b.begin
        a_steps, b_steps = a.end - a.begin, b.end - b.begin
        steps = min(a_steps - a_at, b_steps - b_at, last - step)
        x = a.centre_x + a.chord_x * a_at - b.centre_x - b.chord_x * b_at
        y = a.centre_y + a.chord_y * a_at - b.centre_y - b.chord_y * b_at
        to_x, to_y = x + (a.chord_x - b.chord_x) * steps, y + (a.chord_y - b.chord_y) * steps
        near_x, near_y = offset_to_segment(x, y, to_x, to_y)
        square = near_x * near_x + near_y * near_y
        doubt = off_chord(area, a, a_steps) + off_chord(area, b, b_steps)
        need = area.separation + a.radius + b.radius
        if not square > (need + doubt) ** 2 and not (
            math.sqrt(square) + doubt > need and _arcs_apart(area, a, a_at, b, b_at, steps, need)
        ):
            return False
        step += steps
        if step >= last:
            return True
        if lengthy:  # two that are far apart cannot meet for a while
            spare = math.sqrt(square) - doubt - area.separation - _widest(one) - _widest(other)
            step += int(max(spare, 0.0) / (2 * area.travel))
            if step > last:
                return True
            i = piece_at(one.pieces, step - one.shift, i)
            j = piece_at(other.pieces, step - other.shift, j)
        else:
            i, j = i + (a_at + steps == a_steps), j + (b_at + steps == b_steps)


@helper
def _clear_of_flight(
    area: Area, fleet: PackedFlights, book: Book, index: int, other: int, since: int
) -> bool:
    """Whether the draft is clear of one flight's reservation, from a step on."""
    row = len(fleet.flights)
    draft, held = book.reservations[row], book.reservations[np.uint64(other)]
    if other == index or held.end < since or held.begin > draft.end:
        return True
    for own_part in range(1 + draft.follows):
        pieces, shift, begin, end = run_of(fleet, book, row, index, own_part > 0)
        own = Run(pieces, shift, max(begin, since), end)
        for part in range(1 + held.follows):
            if not _runs_apart(area, own, run_of(fleet, book, other, other, part > 0)):
                return False
    return True


@routine
def _clear_of_traffic(
    area: Area, fleet: PackedFlights, book: Book, index: int, since: int, first: int, end: int
) -> bool:
    """Of places [first, end) in a list of the flights that begins with the `_SUSPECTS`."""
    own = book.reservations[index]
    last, before = own.blocker, own.blocker_before
    for place in range(first, end):
        other = place - _SUSPECTS if place >= _SUSPECTS else before if place else last
        if (place > 0 and other == last) or (place >= _SUSPECTS and other == before):
            continue
        if not _clear_of_flight(area, fleet, book, index, other, since):
            own.blocker, own.blocker_before = other, last if place else before
            own.kept_from = other
            return False
    return True


@kernel
def is_clear(area: Area, land: PackedMap, fleet: PackedFlights, book: Book, index: int) -> bool:
    """Whether the draft is clear of the map, and of every reservation but its flight's own."""
    row = len(fleet.flights)
    own, followed = run_of(fleet, book, row, index, False), run_of(fleet, book, row, index, True)
    book.reservations[index].kept_from = THE_MAP
    return _clear_of_land(area, land, own, followed) and _clear_of_traffic(
        area, fleet, book, index, own.begin, 0, _SUSPECTS + row
    )


@helper
def may_be_clear(
    area: Area,
    land: PackedMap,
    fleet: PackedFlights,
    book: Book,
    index: int,
    first: int,
    is_whole: bool,
) -> bool:
    """A quick look at the draft's pieces from `first` on. If it fails, so would `is_clear`.

    Until the draft is whole, only the flights that last stood in the way are looked at.
    """
    draft = book.reservations[-1]
    pieces, zero = book.pieces[-1][first : draft.count], plain_int(0)
    since = pieces[0].begin
    if not _clear_of_traffic(area, fleet, book, index, since, 0, _SUSPECTS):
        return False
    own, nothing = Run(pieces, zero, since, draft.end), Run(pieces, zero, plain_int(NEVER), since)
    return _clear_of_land(area, land, own, nothing) and (
        not is_whole
        or _clear_of_traffic(
            area, fleet, book, index, draft.begin, _SUSPECTS, _SUSPECTS + len(fleet.flights)
        )
    )


@helper
def to_go(flight: PackedFlight, x: float, y: float) -> float:
    """The distance to the target, by the arithmetic that the environment lands drones with."""
    dx, dy = x - flight.target_x, y - flight.target_y
    return math.sqrt(dx * dx + dy * dy) - flight.radius


@helper
def _laid_again(area: Area, book: Book, start: Start) -> tuple[bool, Start]:
    """Whether the draft's pieces join, from the drone's own state on; and where they end.

    Of each piece only its control, times and radius are taken on trust. The rest is worked out.
    """
    draft = book.reservations[-1]
    step, joined = draft.begin, 0 < draft.count <= len(book.pieces[-1])
    for piece in book.pieces[-1][: draft.count]:
        joined &= Pose(piece.x, piece.y, piece.cos, piece.sin) == start.pose
        joined &= step == piece.begin <= piece.end
        control, steps = Control(piece.speed, piece.turn), piece.end - piece.begin
        start, step = lay(area, piece, start, control, step, steps, piece.radius), step + steps
    return joined and step == draft.joins and (draft.follows or step == draft.end), start


@helper
def _within_limits(area: Area, fleet: PackedFlights, book: Book, index: int) -> bool:
    """Whether the draft's authority is one of this drone's, and its pieces keep to that."""
    flight, draft, pieces = fleet.flights[index], book.reservations[-1], book.pieces[-1]
    planned = flight.end_piece > flight.first_piece and draft.authority == flight.plan_authority
    own = flight.first_authority <= draft.authority < flight.end_authority
    if not (planned or (own and not draft.follows)):
        return False
    limits, first = fleet.authorities[draft.authority], pieces[0]
    if draft.piloted and not (
        first.end - first.begin == 1
        and first.radius >= area.step_radius
        and flight.min_speed <= first.speed <= flight.max_speed
        and abs(first.turn) <= flight.turn_rate
    ):
        return False
    for piece in pieces[plain_int(draft.piloted) : draft.count]:
        if not (limits.min_speed <= piece.speed <= limits.max_speed):
            return False
        if not (abs(piece.turn) <= limits.turn_rate and piece.radius >= limits.radius):
            return False
    return True


@helper
def _can_be_kept(
    area: Area, fleet: PackedFlights, tables: TableStack, book: Book, index: int, start: Start
) -> bool:
    """Whether a drone at `start` can stay in the draft's tube, and so must land by its end."""
    row, flight = len(fleet.flights), fleet.flights[index]
    draft, first, pose = book.reservations[row], book.pieces[row][0], start.pose
    joined, end = _laid_again(area, book, start)
    if not joined:
        return False
    if draft.end == draft.begin:
        return to_go(flight, pose.x, pose.y) <= 0 and first.radius >= area.step_radius
    if not _within_limits(area, fleet, book, index):
        return False
    if draft.piloted:
        nominal, _ = nominal_at(fleet, book, row, index, draft.begin + 1, area.dt)
        table = table_at(tables, draft.authority)
        if not stays_inside(table, seen_from(pose, nominal), first.speed, first.turn):
            return False
    if not draft.follows:
        radius = fleet.authorities[draft.authority].radius
        return to_go(flight, end.centre.real, end.centre.imag) + radius < 0
    # With inertia, a drone that joins SPP's path does not fly the tube that was certified for it.
    path, meets = planned_path(fleet, index), draft.joins - draft.shift
    if area.response > 0 or not path.begin <= meets <= path.end == draft.end - draft.shift:
        return False
    if draft.piloted and draft.count == 1:  # the error takes up the step from one to the other
        return True
    x, y, heading = seen_from(end.pose, nominal_on(path.pieces, meets, area.dt)[0])
    return abs(x) <= _SEAM and abs(y) <= _SEAM and abs(heading) <= _KINK


@kernel
def submit(
    area: Area,
    land: PackedMap,
    fleet: PackedFlights,
    tables: TableStack,
    book: Book,
    index: int,
    start: Start,
    deadline: int,
) -> int:
    """Judge the draft for a drone at `start`. If it is accepted, it replaces the reservation."""
    row = len(fleet.flights)
    if book.reservations[row].end > deadline:
        book.reservations[index].kept_from = THE_DEADLINE
        return LATE
    if not _can_be_kept(area, fleet, tables, book, index, start):
        book.reservations[index].kept_from = THE_TUBE
        return UNSOUND
    if not is_clear(area, land, fleet, book, index):
        return BLOCKED
    draft, held = book.reservations[row], book.reservations[index]
    draft.blocker, draft.blocker_before = held.blocker, held.blocker_before
    book.reservations[index], book.recipes[index] = book.reservations[row], book.recipes[row]
    for k in range(book.reservations[row].count):
        book.pieces[index][k] = book.pieces[row][k]
    return ACCEPTED
