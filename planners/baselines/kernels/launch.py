"""The launch rule's kernels: the queue at each pad, and the decision at each step."""

from typing import Protocol

import numpy as np

from planners.baselines.kernels.view import View, closest, neighbour, neighbour_count, norm
from spp_env.compiled.arrays import Floats, Ints, Rows, dtype_of
from spp_env.compiled.jit import helper, kernel
from spp_env.core.chance import key_for
from spp_env.core.observation import Frame, observed_step
from spp_env.core.records import AT_FLYING, AT_READY


class Pad(Protocol):
    """Where and when a flight leaves."""

    x: float
    y: float
    shared: float  # metres: pads within this of each other count as one
    clear: float  # metres: it is clear when no drone is within this
    arrive_by: float
    earliest: int  # steps
    due: int  # the step to launch at
    slot: int  # the steps that it takes to clear after a launch


PAD = dtype_of(Pad)
_LOOK_AHEAD = 3.0  # reaction times for which the pad must stay clear


@helper
def _share(a: Pad, b: Pad) -> bool:
    return (a.x - b.x) ** 2 + (a.y - b.y) ** 2 <= max(a.shared, b.shared) ** 2


@kernel
def queue_lengths(pads: Rows[Pad], out: Floats) -> None:
    """The steps that the other flights of each flight's pad need to leave it."""
    for i in range(len(pads)):
        out[i] = 0
        for j in range(len(pads)):
            if j != i and _share(pads[i], pads[j]):
                out[i] += pads[j].slot


@kernel
def bring_forward(pads: Rows[Pad], order: Ints) -> None:
    """Make each flight due a slot before those of its pad that follow it in `order`."""
    for k in range(len(order) - 1, -1, -1):
        pad = pads[order[k]]
        for later in order[k + 1 :]:
            if _share(pad, pads[later]):
                pad.due = min(pad.due, pads[later].due - pad.slot)
        pad.due = max(pad.due, pad.earliest)


@kernel
def hold_back(pads: Rows[Pad], order: Ints) -> None:
    """Make each flight due a slot after those of its pad that precede it in `order`."""
    for k in range(len(order)):
        pad = pads[order[k]]
        for earlier in order[:k]:
            if _share(pad, pads[earlier]):
                pad.due = max(pad.due, pads[earlier].due + pads[earlier].slot)


@helper
def _ticket(pad: Pad, flight: int, step: int) -> np.int64:
    """A lottery number. On most steps a flight still in its own slot beats those that are not."""
    favoured = step < pad.due + pad.slot and (key_for(0, step, -1, 0) >> np.uint64(62)) > 0
    return np.int64(key_for(0, step, flight, 0) >> np.uint64(2)) + (np.int64(favoured) << 62)


@helper
def _has_turn(pads: Rows[Pad], i: int, step: int) -> bool:
    """Waiting drones cannot see each other, so each step belongs to one flight of a pad.

    Every drone works out the same draw from the timetable and the clock. A fixed rota would starve
    some flights whenever actions are repeated.
    """
    own = _ticket(pads[i], i, step)
    for j in range(len(pads)):
        pad = pads[j]
        if j != i and pad.due <= step and _share(pads[i], pad) and _ticket(pad, j, step) >= own:
            return False
    return True


@helper
def _is_clear(seen: Floats, view: View, pad: Pad) -> bool:
    for k in range(neighbour_count(seen)):
        x, y, vx, vy = neighbour(seen, view, k)
        _, x, y = closest(x, y, vx - view.min_speed, vy, _LOOK_AHEAD * view.reaction)
        if norm(x, y) <= pad.clear:
            return False
    return True


@kernel
def list_airborne(
    observations: Floats,
    frame: Frame,
    pads: Rows[Pad],
    constants: Rows[View],
    rows: Ints,
    views: Rows[View],
) -> int:
    """List the rows that fly this step, launches included, begin their views, and count them."""
    count = 0
    for row in range(len(observations)):
        seen, i = observations[row], row % len(pads)
        pad, step = pads[i], observed_step(frame, seen)
        if seen[AT_FLYING] > 0 or (
            seen[AT_READY] > 0
            and step >= pad.due
            and _is_clear(seen, constants[i], pad)
            and _has_turn(pads, i, step)
        ):
            rows[count], views[count] = row, constants[i]
            views[count].time_left = pad.arrive_by - step * constants[i].dt
            count += 1
    return count
