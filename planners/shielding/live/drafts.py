"""Kernels that draw a draft from a recipe. They promise nothing: `check` decides."""

import cmath
import math
from typing import NamedTuple

from planners.shielding.live.check import may_be_clear
from planners.shielding.live.pieces import (
    Run,
    at_rest,
    centre_on,
    lay,
    nominal_on,
    planned_path,
    seen_from,
)
from planners.shielding.live.records import (
    JOIN,
    NO_ROUTE,
    SLIDE,
    Area,
    Book,
    Control,
    Limits,
    PackedFlight,
    PackedFlights,
    PackedMap,
    Piece,
    Pose,
    Recipe,
    ReservationRow,
    Routes,
    Start,
)
from spp_env.compiled.arrays import Rows
from spp_env.compiled.jit import helper, routine
from spp_env.core.dynamics import length

_SHARPEST = 1.7  # tan(turn / 2): a sharper turn, of over 120 degrees, begins no sooner
_INSIDE = 1e-3  # metres by which a path aims to end deeper in its target than it must
_TURN_IN_HAND = 1.4  # a join's arcs last this much longer than their first estimate needs
_NEWTON_STEPS = 8
_RUN_IN = 3.0  # response times for which a path may run straight on, for its tube to catch up


class Pen(NamedTuple):
    """What a draft is being drawn with."""

    draft: ReservationRow
    pieces: Rows[Piece]
    recipe: Recipe
    limits: Limits
    dt: float
    area: Area


@helper
def _after(area: Area, pieces: Rows[Piece], count: int, at: Pose) -> Start:
    """Where the next piece begins, after these many that end `at` a pose."""
    if area.response == 0 or count == 0:
        return at_rest(at)
    last = pieces[count - 1]
    return Start(at, centre_on(last, last.end - last.begin, area.dt))


@helper
def _add(pen: Pen, at: Pose, speed: float, turn: float, steps: int) -> Pose:
    """Add a piece. Past the last that there is room for, the draft just stops short."""
    draft = pen.draft
    if steps <= 0 or draft.count == len(pen.pieces):
        return at
    turn = min(max(turn, -pen.limits.turn_rate), pen.limits.turn_rate)
    piece, begin, start = (
        pen.pieces[draft.count],
        draft.end,
        _after(pen.area, pen.pieces, draft.count, at),
    )
    draft.count, draft.joins, draft.end = draft.count + 1, begin + steps, begin + steps
    return lay(pen.area, piece, start, Control(speed, turn), begin, steps, pen.limits.radius).pose


@helper
def _speed(pen: Pen) -> float:
    return pen.limits.min_speed if pen.draft.end < pen.recipe.slow_until else pen.limits.max_speed


@helper
def _turn(pen: Pen, at: Pose, angle: float) -> Pose:
    steps = math.ceil(abs(angle) / (pen.limits.turn_rate * pen.dt) - 1e-6)
    return _add(pen, at, _speed(pen), angle / (max(steps, 1) * pen.dt), steps)


@helper
def _straight(pen: Pen, at: Pose, metres: float) -> Pose:
    """At least so far on."""
    slow, fast = pen.limits.min_speed, pen.limits.max_speed
    if metres > 0 and pen.draft.end < pen.recipe.slow_until:
        steps = math.ceil(min(pen.recipe.slow_until - pen.draft.end, metres / (slow * pen.dt)))
        at, metres = _add(pen, at, slow, 0.0, steps), metres - steps * slow * pen.dt
    return _add(pen, at, fast, 0.0, math.ceil(metres / (fast * pen.dt)))


@helper
def _local(at: Pose, point: complex) -> complex:
    return (point - complex(at.x, at.y)) * complex(at.cos, -at.sin)


@helper
def _sweep(ahead: float, aside: float, radius: float, reach: float) -> float:
    """The angle to turn left on a circle until a point is dead ahead, or within `reach`.

    Negative if neither ever happens.
    """
    spoke = complex(radius - aside, ahead)  # from the centre to the point, with us at angle 0
    square = spoke.real**2 + spoke.imag**2
    if square - radius * radius >= reach * reach:
        back = complex(radius, -math.sqrt(square - radius * radius))
    else:
        along = (square + radius * radius - reach * reach) / (2 * radius + 1e-300)
        if along * along >= square:
            return -1.0
        back = complex(along, -math.sqrt(square - along * along))
    spoke *= back
    # `atan2` takes twice as long, and all that follows waits for it.
    angle = math.atan(spoke.imag / (abs(spoke.real) + 1e-300))
    angle = angle if spoke.real >= 0 else math.pi - angle
    return angle if angle >= 0 else 0.0 if angle > -1e-6 else angle + math.tau


@helper
def _fly_by(pen: Pen, at: Pose, point: complex, then: complex, out: complex) -> Pose:
    """Make for `point`, as far as where the turn toward `then` must begin.

    With `out`, the way from an obstacle to the point, that turn is to pass outside the point.
    Nothing is drawn if the point has been passed.
    """
    radius = _speed(pen) / pen.limits.turn_rate
    before, after = point - complex(at.x, at.y), then - point
    before, after = before * (1 / (length(before) + 1e-9)), after * (1 / (length(after) + 1e-9))
    outward = before - after
    tangent = length(outward) / (length(before + after) + 1e-9)
    if out != 0:
        if tangent > _SHARPEST or outward.real * out.real + outward.imag * out.imag <= 0:
            return at
        point += outward * (radius * (math.sqrt(1 + tangent**2) - 1) / length(outward))
    lead_in, seen = radius * min(tangent, _SHARPEST), _local(at, point)
    angle = _sweep(seen.real, abs(seen.imag), radius, 0.0)
    if angle < 0 or length(seen) < lead_in + radius * min(angle, 1.0):
        return at
    at = _turn(pen, at, math.copysign(angle, seen.imag))
    return _straight(pen, at, _local(at, point).real - lead_in)


@routine
def _run_in(pen: Pen, at: Pose, target: complex, reach: float) -> bool:
    """Fly straight on until the lagging tube is in the target, if that is soon."""
    area, draft, speed = pen.area, pen.draft, _speed(pen)
    if draft.count == len(pen.pieces):
        return False
    trial, start = pen.pieces[draft.count], _after(area, pen.pieces, draft.count, at)
    most = math.ceil(_RUN_IN * area.response / area.dt) + 1
    if length(target - start.centre) - reach < most * area.travel:
        lay(area, trial, start, Control(speed, 0.0), draft.end, most, pen.limits.radius)
        for steps in range(1, most + 1):
            if length(target - centre_on(trial, steps, area.dt)) < reach - _INSIDE:
                _add(pen, at, speed, 0.0, steps)
                return True
    return False


@helper
def _arrive(pen: Pen, at: Pose, flight: PackedFlight) -> None:
    target, reach = complex(flight.target_x, flight.target_y), flight.radius - pen.limits.radius
    if pen.area.response > 0 and _run_in(pen, at, target, reach):
        return
    at = _make_for(pen, at, target, reach)
    if pen.area.response > 0:
        _run_in(pen, at, target, reach)
    elif pen.draft.count == 1 and pen.draft.piloted:  # the tube has to have a step to be in
        _add(pen, at, pen.limits.min_speed, 0.0, 1)


@helper
def _make_for(pen: Pen, at: Pose, target: complex, reach: float) -> Pose:
    """Fly to within `reach` of a point."""
    way = target - complex(at.x, at.y)
    target += way * (1j * pen.recipe.aim * reach / (length(way) + 1e-9))
    reach = reach * (1 - abs(pen.recipe.aim)) - _INSIDE
    for _ in range(2):  # whole steps widen the turn a little, which a small target may not forgive
        seen, radius = _local(at, target), _speed(pen) / pen.limits.turn_rate
        if length(seen) <= reach:
            break
        if seen.real <= 0 or abs(seen.imag) > 0.05 * reach:
            side = math.copysign(1.0, seen.imag)
            angle = _sweep(seen.real, abs(seen.imag), radius, reach)
            if angle < 0:  # it is inside the turning circle, so go round the other way
                side, angle = -side, _sweep(seen.real, -abs(seen.imag), radius, reach)
            at = _turn(pen, at, side * angle)
            seen = _local(at, target)
        if abs(seen.imag) < reach:
            return _straight(pen, at, seen.real - math.sqrt(reach * reach - seen.imag**2))
    return at


@helper
def _corner(
    routes: Routes, flight: PackedFlight, route: int, berth: float
) -> tuple[complex, complex]:
    """Where a route goes first, and the way there from its obstacle."""
    if route < 0:
        return complex(flight.target_x, flight.target_y), 0j
    corner = routes.corners[route]
    out = complex(corner.out_x, corner.out_y)
    return complex(corner.x, corner.y) + berth * out, out


@helper
def _next_leg(
    pen: Pen, at: Pose, routes: Routes, flight: PackedFlight, route: int, via: bool
) -> tuple[Pose, int]:
    """Fly by the recipe's own point, or else by a corner. Returns where to, and the next corner."""
    recipe, onward = pen.recipe, route if via else routes.corners[route].onward
    point, out = _corner(routes, flight, route, recipe.berth)
    if via:
        point, out = complex(recipe.via_x, recipe.via_y), 0j
    then, _ = _corner(routes, flight, onward, recipe.berth)
    return _fly_by(pen, at, point, then, out), onward


@helper
def _chord(angle: float) -> complex:
    """Where an arc of length 1 that turns by `angle` ends."""
    return cmath.rect(math.sin(angle / 2) / (angle / 2) if angle != 0 else 1.0, angle / 2)


@helper
def _join(pen: Pen, at: Pose, goal: Pose) -> None:
    """An arc, a line and an arc at one speed, that end exactly at `goal` after whole steps."""
    x, y, turned = seen_from(at, goal)
    limits, way = pen.limits, complex(x, y)
    first = math.atan2(y, x)
    first += (2 * first - turned) / 4  # the arcs take up room, so the line has to be steeper
    per_radian = _TURN_IN_HAND / (limits.turn_rate * pen.dt)
    steps_in = math.ceil(abs(first) * per_radian) + 1
    steps_out = math.ceil(abs(turned - first) * per_radian) + 1
    between = math.ceil(length(way) / (limits.max_speed * pen.dt)) - steps_in - steps_out
    speed = math.nan
    for attempt in range(_NEWTON_STEPS):
        if between < 0 or not abs(first) < math.pi:
            return
        entry, line = steps_in * _chord(first), cmath.rect(1.0, first)
        leaving = steps_out * line * _chord(turned - first)
        end = entry + between * line + leaving
        speed, miss = length(way) / (length(end) * pen.dt), cmath.phase(way * end.conjugate())
        if attempt < 3 and speed > limits.max_speed:
            between += math.ceil(length(way) / (limits.max_speed * pen.dt) - length(end))
        elif abs(miss) < 1e-11:
            break
        # The slope is exact but for the change in the chords' lengths, to second order.
        slope = 1j * (0.5 * (entry + leaving) + between * line)
        slope += (leaving * (turned - first) - entry * first) / 12
        first += miss / (slope / end).imag
    at = _add(pen, at, speed, first / (steps_in * pen.dt), steps_in)
    at = _add(pen, at, speed, 0.0, between)
    _add(pen, at, speed, (turned - first) / (steps_out * pen.dt), steps_out)


@helper
def begin_draft(area: Area, book: Book, start: Start, control: Control, step: int) -> Pose:
    """Make one step of the drone's own control the first piece of the drafts to come."""
    return lay(area, book.pieces[-1][0], start, control, step, 1, area.step_radius).pose


@helper
def restart_draft(book: Book, step: int, piloted: bool) -> ReservationRow:
    """Clear the draft: all of it, or all but the drone's own step."""
    draft = book.reservations[-1]
    draft.count, draft.piloted, draft.follows, draft.gone = piloted, piloted, False, False
    draft.begin, draft.joins, draft.end = step, step + piloted, step + piloted
    draft.authority = book.recipes[-1].authority
    return draft


@helper
def stop_draft(area: Area, book: Book, at: Pose, radius: float) -> None:
    """End the draft with a disc that lasts an instant."""
    draft = book.reservations[-1]
    piece, start = book.pieces[-1][draft.count], _after(area, book.pieces[-1], draft.count, at)
    lay(area, piece, start, Control(0.0, 0.0), draft.end, 0, radius)
    draft.count += 1


@helper
def draw_instant(area: Area, book: Book, flight: PackedFlight, step: int) -> None:
    """The draft of a flight that starts in its target, and so lands as it launches."""
    book.recipes[-1].authority, book.recipes[-1].route = 0, NO_ROUTE
    restart_draft(book, step, False)
    stop_draft(area, book, Pose(flight.x, flight.y, flight.cos, flight.sin), area.step_radius)


@helper
def _to_plan(pen: Pen, at: Pose, path: Run) -> None:
    draft, meets = pen.draft, min(max(pen.recipe.join_at, path.begin), path.end)
    if pen.recipe.route == JOIN:
        goal, _ = nominal_on(path.pieces, meets, pen.dt)
        _join(pen, at, goal)
    draft.follows, draft.shift = True, draft.joins - meets
    draft.end = path.end + draft.shift


@helper
def draw(
    area: Area,
    land: PackedMap,
    routes: Routes,
    fleet: PackedFlights,
    book: Book,
    index: int,
    at: Pose,
    step: int,
    piloted: bool,
    doubtful: bool,
) -> bool:
    """Draw the last row's recipe from a pose: the end of the drone's own step, or else its pad.

    Points that turn out to have been passed are struck from the recipe. A `doubtful` one is given
    up at the first leg that is seen to be blocked, and this returns False.
    """
    flight, recipe, pieces = fleet.flights[index], book.recipes[-1], book.pieces[-1]
    draft = restart_draft(book, step, piloted)
    pen = Pen(draft, pieces, recipe, fleet.authorities[recipe.authority], area.dt, area)
    if recipe.route == SLIDE or recipe.route == JOIN:
        _to_plan(pen, at, planned_path(fleet, index))
        return True
    route, via, start, is_whole = recipe.route, recipe.has_via, draft.end, False
    while not is_whole:
        first, is_whole = draft.count, not via and route < 0
        if is_whole:
            _arrive(pen, at, flight)
        else:
            (at, route), via = _next_leg(pen, at, routes, flight, route, via), False
            if draft.end == start:
                recipe.route, recipe.has_via = route, False
        is_new = doubtful and draft.count > first
        if is_new and not may_be_clear(area, land, fleet, book, index, first, is_whole):
            return False
    return True
