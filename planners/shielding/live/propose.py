"""Kernels that look for a reservation: a few likely recipes, and then recipes drawn by lot."""

import math

from planners.shielding.live.check import ACCEPTED, BLOCKED, LATE, is_clear, submit, to_go
from planners.shielding.live.drafts import (
    begin_draft,
    draw,
    draw_instant,
    restart_draft,
    stop_draft,
)
from planners.shielding.live.pieces import nearest_step, planned_path
from planners.shielding.live.recipes import set_plain, turning_radius, uniform, vary
from planners.shielding.live.records import (
    JOIN,
    NO_ROUTE,
    SLIDE,
    TARGET,
    THE_MAP,
    THE_TUBE,
    Book,
    Control,
    PackedLayout,
    Pose,
    Start,
)
from planners.shielding.live.routes import best_route
from spp_env.compiled.jit import helper
from spp_env.core.chance import key_for
from spp_env.core.records import NEVER

# The likely recipes, in the order in which they are tried.
_PLAINER, _AS_BEFORE, _ALONG_PLAN, _BACK_TO_PLAN, _PLAIN, _BY_LOT = range(6)
_PLAINER_EVERY = 16  # steps between tries to drop a detour that may no longer be needed
_UNKNOWN = NO_ROUTE - 1
_JOIN_STEPS = 30  # a join this long can make its steps whole with 4% of its speed
_JOIN_SPREAD, _SHORTER_JOINS = 4, 0.3  # longest over shortest by lot; the share below that length
_PLAN_WINDOW = 60  # steps either way in which a drone's place on SPP's path is looked for


@helper
def _hopeless(layout: PackedLayout, book: Book, index: int, at: Pose, step: int) -> bool:
    """Whether the drone's own step is blocked, or the narrowest tube where it leads."""
    area, land, _, fleet, _ = layout
    flight, radius = fleet.flights[index], math.inf
    if flight.end_piece > flight.first_piece:
        radius = fleet.authorities[flight.plan_authority].radius
    for limits in fleet.authorities[flight.first_authority : flight.end_authority]:
        radius = min(radius, limits.radius)
    restart_draft(book, step, True)
    stop_draft(area, book, at, radius)
    for begin in (step + 1, step):  # the disc is hidden from a test that begins before it
        book.reservations[-1].begin = begin
        if not is_clear(area, land, fleet, book, index):
            return True
    return False


@helper
def _place_on_plan(layout: PackedLayout, book: Book, index: int, at: Pose, step: int) -> int:
    held, path = book.reservations[index], planned_path(layout.fleet, index)
    first, last = path.begin, path.end
    if held.follows:
        expected = max(step, held.begin) - held.shift
        first, last = expected - _PLAN_WINDOW, expected + _PLAN_WINDOW
    return nearest_step(path.pieces, first, last, at.x, at.y, layout.area.dt)


@helper
def renew(
    layout: PackedLayout,
    book: Book,
    index: int,
    start: Start,
    control: Control,
    step: int,
    deadline: int,
    lots: int,
) -> tuple[bool, int]:
    """Look for a reservation that begins with this control, drawing up to `lots` recipes by lot.

    Returns whether one has replaced the flight's old one, and how many drafts were drawn.
    """
    area, land, routes, fleet, tables = layout
    flight, old, recipe = fleet.flights[index], book.recipes[index], book.recipes[-1]
    if to_go(flight, flight.x, flight.y) <= 0:
        draw_instant(area, book, flight, step)
        return submit(area, land, fleet, tables, book, index, start, deadline) == ACCEPTED, 1
    at = begin_draft(area, book, start, control, step)
    planned = flight.end_piece > flight.first_piece and area.response == 0  # see `submit`
    usual = flight.first_authority
    route = _UNKNOWN if flight.end_authority > usual else NO_ROUTE
    place, drawn, tried_plain, held, cause = NEVER, 0, False, book.reservations[index], THE_TUBE
    walled = False  # the map blocks the plain route, so SPP's path is as likely to serve
    for attempt in range(_BY_LOT + lots):
        if attempt == _PLAINER and (step + index) % _PLAINER_EVERY:
            continue
        if route == _UNKNOWN and (attempt == _PLAINER or attempt >= _PLAIN):
            turning = turning_radius(fleet.authorities[usual])
            route = best_route(routes, flight, index, at, turning, old.route)
        key = key_for(attempt, step, index, 0)
        if attempt == _AS_BEFORE:
            if old.route < TARGET:
                continue
            book.recipes[-1] = old
        elif attempt in (_PLAINER, _PLAIN):
            if tried_plain or route == NO_ROUTE:
                continue
            set_plain(recipe, usual, route)
            tried_plain = True
        elif attempt < _BY_LOT or (
            old.route < TARGET and (route == NO_ROUTE or (walled and attempt % 2))
        ):
            if not planned:
                continue
            if place == NEVER:
                place = _place_on_plan(layout, book, index, at, step)
            set_plain(recipe, flight.plan_authority, SLIDE if attempt == _ALONG_PLAN else JOIN)
            share = (
                _JOIN_SPREAD ** (uniform(key, 0) - _SHORTER_JOINS) if attempt >= _BY_LOT else 1.0
            )
            recipe.join_at = place + (0 if attempt == _ALONG_PLAN else int(_JOIN_STEPS * share))
        else:
            if route == NO_ROUTE:
                book.recipes[-1] = old
            else:
                set_plain(recipe, usual, route)
            vary(recipe, layout, flight, at, step, key)
        verdict = BLOCKED  # as 99 in 100 that are drawn by lot are
        if draw(area, land, routes, fleet, book, index, at, step, True, attempt >= _BY_LOT):
            verdict = submit(area, land, fleet, tables, book, index, start, deadline)
        drawn += 1
        if verdict == ACCEPTED:
            return True, drawn
        cause = held.kept_from if drawn == 1 else cause  # the likeliest recipe's says the most
        walled |= attempt in (_PLAINER, _PLAIN) and route >= 0 and held.kept_from == THE_MAP
        if verdict == LATE and attempt == _PLAIN:  # detours are no quicker
            break
        if drawn == 2 and _hopeless(layout, book, index, at, step):
            break
    held.kept_from = cause
    return False, drawn
