"""The kernel that filters one step's actions, drone by drone, and keeps the reservations."""

import math

import numpy as np

from planners.shielding.live.actions import (
    Action,
    action_for,
    control_for,
    pose_in,
    rounded,
    step_in,
)
from planners.shielding.live.check import to_go
from planners.shielding.live.pieces import nominal_at, seen_from
from planners.shielding.live.propose import renew
from planners.shielding.live.records import (
    THE_TUBE,
    Book,
    Memory,
    PackedFlight,
    PackedLayout,
    Pose,
    Start,
)
from planners.tracking.controller import nearest_proved, stays_inside, track
from planners.tracking.error import ErrorState, after_reference
from planners.tracking.pursuit import Felt, felt_in
from planners.tracking.records import Table
from planners.tracking.stack import table_at
from spp_env.compiled.arrays import Flags, Floats, Ints, Rows
from spp_env.compiled.jit import helper, kernel
from spp_env.compiled.simd import prefetch
from spp_env.control.beliefs import Belief
from spp_env.core.records import AT_DONE, AT_FLYING, LAUNCH, NEVER, THROTTLE, TURN

_IDLE, _PASSED, _STEPPED_IN = range(3)  # idle: done, or on its pad and content to stay there

# A drone earns drafts at every step, more if its first draft is accepted, and saves up to the most.
# So a pilot who is seldom in trouble gets a long search when it is, and one who always is cannot
# slow the batch down.
_DRAFTS_A_STEP, _DRAFTS_FOR_EASE, _MOST_DRAFTS, _MOST_LOTS = 1, 3, 400, 60
_GRID = 5  # speeds, and turn rates, among which the nearest that stays in the tube is sought
_CACHE_LINE = 64  # bytes
_HALVINGS = 3  # of the way from there to the wanted action: each is one more test of the tube


@helper
def _change(flight: PackedFlight, one: Action, other: Action) -> float:
    speed = one.speed - other.speed if flight.max_speed > flight.min_speed else 0.0
    return speed**2 + (one.turn - other.turn) ** 2


@helper
def _keeps(table: Table, led: ErrorState, flight: PackedFlight, action: Action) -> bool:
    speed, turn = control_for(flight, action)
    return stays_inside(table, led, speed, turn)


@helper
def _nearest_inside(
    table: Table, led: ErrorState, flight: PackedFlight, wanted: Action, safe: Action
) -> Action:
    """The action nearest to `wanted` that is found to stay in the tube, as `safe` does.

    A proved set gives the nearest exactly, so this search is for a tube that has none.
    """
    least = _change(flight, wanted, safe)
    for row in range(-1, _GRID):
        turn = wanted.turn if row < 0 else 2 * row / (_GRID - 1) - 1
        for column in range(-1, _GRID):
            other = rounded(wanted.speed if column < 0 else 1 - 2 * column / (_GRID - 1), turn)
            if _change(flight, wanted, other) < least and _keeps(table, led, flight, other):
                safe, least = other, _change(flight, wanted, other)
    for _ in range(_HALVINGS):
        middle = rounded((wanted.speed + safe.speed) / 2, (wanted.turn + safe.turn) / 2)
        if _keeps(table, led, flight, middle):
            safe = middle
        else:
            wanted = middle
    return safe


@helper
def _keep_to(
    layout: PackedLayout,
    book: Book,
    index: int,
    pose: Pose,
    felt: Felt,
    wanted: Action,
    step: int,
    or_nearest: bool,
) -> Action:
    """The wanted action, which may be NaN, if it keeps to the reservation. If not, NaN; or, with
    `or_nearest`, the nearest action that does.
    """
    flight, held, dt = layout.fleet.flights[index], book.reservations[index], layout.area.dt
    nominal, control = nominal_at(layout.fleet, book, index, index, step, dt)
    if held.piloted and held.begin == step:  # this step has been decided once already
        return action_for(flight, control.speed, control.turn)
    table, error = table_at(layout.tables, held.authority), seen_from(pose, nominal)
    led = after_reference(error, control.speed, control.turn, dt)
    if not math.isnan(wanted.speed) and _keeps(table, led, flight, wanted):
        return wanted
    if not or_nearest:
        return Action(math.nan, math.nan)
    if table.proved[0].cells and not math.isnan(wanted.speed):
        speed, turn = control_for(flight, wanted)
        speed, turn = nearest_proved(table, led, speed, turn)
        if stays_inside(table, led, speed, turn):
            return action_for(flight, speed, turn)
    speed, turn = track(table, error, control.speed, control.turn, felt)
    safe = action_for(flight, speed, turn)
    return safe if math.isnan(wanted.speed) else _nearest_inside(table, led, flight, wanted, safe)


@helper
def _decide(
    layout: PackedLayout,
    book: Book,
    drafts: Ints,
    index: int,
    seen: Floats,
    belief: Belief,
    action: Floats,
    step: int,
) -> int:
    """Make one drone's action safe in place, and say what was done."""
    flight, held = layout.fleet.flights[index], book.reservations[index]
    flying, wanted = seen[AT_FLYING] > 0, Action(math.nan, math.nan)
    if not (math.isnan(action[THROTTLE]) or math.isnan(action[TURN])):
        wanted = rounded(np.float64(action[THROTTLE]), np.float64(action[TURN]))
    asks = flying or (action[LAUNCH] > 0 and step >= flight.ready_step)
    covered = held.begin <= step < held.end if flying else step == held.begin
    action[THROTTLE], action[TURN], action[LAUNCH] = 0, 0, 1 if flying else -1
    # The virtual drone's time is up before the real one's, and what is sent then will not be flown.
    if not (asks or covered) or (flying and 0 <= step - held.end < layout.area.delay):
        return _IDLE
    # Only a broken assumption, such as too strong a wind, leaves a drone outside its times.
    deadline = NEVER if not covered and (flying or step > held.begin) else flight.deadline_step
    pose, chosen, passes = pose_in(layout.area, flight, seen), wanted, False
    felt = felt_in(seen, layout.area.speed_scale, flight.turn_rate, layout.area.dt)
    held.kept_from = THE_TUBE
    lag = layout.area.response * belief.virtual_velocity
    drafts[index] = min(drafts[index] + _DRAFTS_A_STEP, _MOST_DRAFTS)
    control, top = control_for(flight, wanted), layout.fleet.authorities[held.authority].max_speed
    if flying and covered and control.speed <= top:
        # One that does not outrun its tube can often stay in it, which is cheaper than a new one.
        passes = _keep_to(layout, book, index, pose, felt, wanted, step, False) == wanted
    if not (passes or math.isnan(wanted.speed)):
        lots = min(max(drafts[index], 0), _MOST_LOTS)
        start = Start(pose, complex(pose.x, pose.y) - lag)
        passes, drawn = renew(layout, book, index, start, control, step, deadline, lots)
        drafts[index] = max(drafts[index] - drawn, -_DRAFTS_A_STEP)
        drafts[index] += _DRAFTS_FOR_EASE * (passes and drawn == 1)
    if not passes:
        if covered:
            chosen = _keep_to(layout, book, index, pose, felt, wanted, step, True)
        elif not flying:
            return _STEPPED_IN
    if not math.isnan(chosen.speed):
        action[THROTTLE], action[TURN] = chosen
    action[LAUNCH] = 1
    return _PASSED if asks and chosen == wanted else _STEPPED_IN


@helper
def _may_have_landed(layout: PackedLayout, index: int, belief: Belief) -> bool:
    """A drone that is merely left out of a call looks done too, and must keep its reservation."""
    left = to_go(layout.fleet.flights[index], belief.seen.real, belief.seen.imag)
    return left <= layout.area.travel + layout.area.step_radius + layout.area.position_error


@helper
def _reopen(opening: Book, book: Book, drafts: Ints) -> None:
    for index in range(len(drafts)):
        book.reservations[index] = opening.reservations[index]
        book.recipes[index], drafts[index] = opening.recipes[index], _MOST_DRAFTS
        for k in range(opening.reservations[index].count):
            book.pieces[index][k] = opening.pieces[index][k]


@helper
def _fetch(memory: Memory, w: int) -> None:
    """Start loading a world's pieces. Those of a large batch do not stay in the cache."""
    for index in range(len(memory.drafts[w])):
        pieces = memory.pieces[w][index]
        for at in range(0, memory.reservations[w][index].count * pieces.itemsize, _CACHE_LINE):
            prefetch(pieces, at)


@kernel
def filter_actions(
    first: int,
    end: int,
    layout: PackedLayout,
    opening: Book,
    memory: Memory,
    beliefs: Rows[Rows[Belief]],
    observations: Floats,
    actions: Floats,
    stepped_in: Flags,
) -> bool:
    """Make the (W, N, 3) actions of worlds [first, end) safe in place, and mark the changes.

    A world whose drones are all on their pads has the `opening` reservations, whatever went before.
    Any other must follow from the step seen last; if one does not, this returns False.
    """
    for w in range(first, end):
        seen, world, drafts = observations[w], memory.worlds[w], memory.drafts[w]
        book = Book(memory.reservations[w], memory.pieces[w], memory.recipes[w])
        step, begun = step_in(layout.area, seen), False
        for index in range(len(seen)):
            begun |= seen[index, AT_FLYING] > 0 or seen[index, AT_DONE] > 0
        if begun and w + 1 < end:
            _fetch(memory, w + 1)
        if step == NEVER:
            step = world.step + 1
        elif begun and not (world.known and 0 <= step - world.step <= 1):
            return False
        elif not begun and not world.fresh:
            _reopen(opening, book, drafts)
        world.step, world.known, world.fresh = step, True, not begun
        for index in range(len(seen)):
            held = book.reservations[index]
            if seen[index, AT_DONE] > 0:
                if not held.gone and _may_have_landed(layout, index, beliefs[w][index]):
                    held.end = min(held.end, step)  # it still meets those that launch just now
                action, held.gone = actions[w, index], True
                action[THROTTLE] = action[TURN] = action[LAUNCH] = 0
            elif held.gone:
                return False
        for index in range(len(seen)):
            outcome = _IDLE
            if seen[index, AT_DONE] <= 0:
                own, belief = seen[index], beliefs[w][index]
                outcome = _decide(layout, book, drafts, index, own, belief, actions[w, index], step)
                held = book.reservations[index]
                if held.begin <= step < held.end:
                    world.numerical |= not layout.fleet.authorities[held.authority].proved
            stepped_in[w, index] = outcome == _STEPPED_IN
            world.fresh &= outcome == _IDLE
            world.decisions += outcome != _IDLE
            world.interventions += outcome == _STEPPED_IN
    return True
