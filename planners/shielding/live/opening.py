"""The reservations that an episode opens with: quick ones along the routes, or SPP's plan."""

import numpy as np

from planners.shielding.live.check import ACCEPTED, BLOCKED, is_clear, submit, to_go
from planners.shielding.live.drafts import draw, draw_instant
from planners.shielding.live.pieces import at_rest
from planners.shielding.live.recipes import set_plain, turning_radius, vary
from planners.shielding.live.records import (
    NO_ROUTE,
    PIECE,
    RECIPE,
    RESERVATION,
    Book,
    PackedLayout,
    Pose,
    Routes,
)
from planners.shielding.live.routes import best_route
from spp_env.compiled.jit import helper, kernel
from spp_env.core.chance import key_for
from spp_env.core.records import NEVER

_RECIPES, _MOST_RECIPES = 24, 200  # tried for each flight; and at most, while none fits
_FINE_STEPS = 100  # departures tried one by one; earlier ones are tried at this share of the wait
_REORDERS = 8  # times that a flight which did not fit is moved to the front, before SPP is asked
_FEWEST_PIECES, _MOST_PIECES = 10, 512  # of a reservation: each world of a batch has room for them


@helper
def _delay(book: Book, steps: int) -> None:
    draft = book.reservations[-1]
    draft.begin, draft.joins, draft.end = (
        draft.begin + steps,
        draft.joins + steps,
        draft.end + steps,
    )
    for piece in book.pieces[-1][: draft.count]:
        piece.begin, piece.end = piece.begin + steps, piece.end + steps


@kernel
def _reserve_latest(layout: PackedLayout, book: Book, index: int) -> bool:
    """Give a flight the reservation that leaves latest, of those found."""
    area, land, routes, fleet, tables = layout
    flight, recipe, draft = fleet.flights[index], book.recipes[-1], book.reservations[-1]
    pad, deadline = Pose(flight.x, flight.y, flight.cos, flight.sin), flight.deadline_step
    usual, choices = flight.first_authority, flight.end_authority - flight.first_authority
    there, route, earliest = to_go(flight, pad.x, pad.y) <= 0, NO_ROUTE, flight.ready_step
    if choices > 0:
        turning = turning_radius(fleet.authorities[usual])
        route = best_route(routes, flight, index, pad, turning, route)
    for attempt in range(1 if there else 0 if route == NO_ROUTE else _MOST_RECIPES):
        if attempt >= _RECIPES and earliest > flight.ready_step:
            break
        if there:
            draw_instant(area, book, flight, area.first_step)
        else:
            set_plain(recipe, usual + min(attempt, choices - 1), route)
            if attempt >= choices:
                vary(recipe, layout, flight, pad, area.first_step, key_for(attempt, 0, index, 0))
                recipe.slow_until = -NEVER
            draw(area, land, routes, fleet, book, index, pad, area.first_step, False, False)
        _delay(book, -NEVER // 2)  # long before all else, only what lasts is in the way
        if draft.count == 0 or not is_clear(area, land, fleet, book, index):
            continue
        _delay(book, deadline - draft.end)
        latest = draft.begin
        while draft.begin >= earliest:
            verdict = submit(area, land, fleet, tables, book, index, at_rest(pad), deadline)
            if verdict == ACCEPTED:
                earliest = draft.begin + 1
            if verdict != BLOCKED:
                break
            stride = 1 + (latest - draft.begin) // _FINE_STEPS
            _delay(book, -max(min(stride, draft.begin - earliest), 1))
    return earliest > flight.ready_step


def _most_pieces(routes: Routes) -> int:
    """Room for a detour, and for a turn and a line to each corner of the longest route."""
    most, onward = _FEWEST_PIECES, routes.corners["onward"]
    ahead = np.arange(len(onward))
    while len(ahead) and most < _MOST_PIECES:
        most, ahead = most + 2, np.unique(onward[ahead])
        ahead = ahead[ahead >= 0]
    return most


def _empty_book(layout: PackedLayout) -> Book:
    rows = len(layout.fleet.flights) + 1
    most = _most_pieces(layout.routes) + (layout.area.response > 0)  # and for running in
    pieces = np.zeros((rows, most), PIECE)
    book = Book(np.zeros(rows, RESERVATION), pieces, np.zeros(rows, RECIPE))
    book.reservations["end"], book.recipes["route"] = -NEVER, NO_ROUTE
    return book


def quick_opening(layout: PackedLayout) -> Book | None:
    """A late reservation for every flight, along the routes; None if some flight gets none."""
    order, book = list(range(len(layout.fleet.flights))), _empty_book(layout)
    for _ in range(_REORDERS):
        stuck = next((index for index in order if not _reserve_latest(layout, book, index)), None)
        if stuck is None:
            return book
        if stuck == order[0]:
            break
        order.remove(stuck)
        order.insert(0, stuck)
        book.reservations["end"] = -NEVER
    return None


def planned_opening(layout: PackedLayout) -> Book:
    """SPP's plan, as reservations."""
    book, (flights, _, plan) = _empty_book(layout), layout.fleet
    held = book.reservations[:-1]
    held["begin"] = held["joins"] = plan["begin"][flights["first_piece"]]
    held["end"], held["follows"] = plan["end"][flights["end_piece"] - 1], True
    held["authority"] = flights["plan_authority"]
    return book
