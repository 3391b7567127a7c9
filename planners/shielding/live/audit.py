"""The test mode: the reservations in force go through the certificate, which shares no check.

The certificate judges plans, so the book is made into two. One is the step now being flown, in
which a drone that has just renewed flies its own control. The other is all that comes after it.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.checking.certificate import faults
from planners.datatypes.plan import Plan, pack_reservations
from planners.datatypes.trajectory import Reservation, Trajectory
from planners.shielding.live.records import Book, PackedLayout
from planners.shielding.live.samples import trajectory_of
from planners.tracking.still import STILL_AIR_BOUND
from spp_env.compiled.arrays import HEADING, with_attributes
from spp_env.core.allowance import allowance_of
from spp_env.core.dynamics import displacement
from spp_env.core.observation import controls_of, limits_of
from spp_env.core.records import AT_DONE, AT_FLYING, AT_POSE, LAUNCH
from spp_env.feedback.errors import PlanningError
from spp_env.scenario.model import Authority, Flight, Planning, Scenario

_ROUNDING = 0.01  # metres, in an observed position


class Entry(NamedTuple):
    flight: Flight
    reservation: Reservation


def _fail(scenario: Scenario, step: int, fault: str) -> PlanningError:
    time = scenario.time_text(step * scenario.world.dt)
    return PlanningError(f"The live shield's audit failed at {time}: {fault}.")


def _certify(scenario: Scenario, method: str, entries: list[Entry], step: int) -> None:
    if not entries:
        return
    flights, reservations = zip(*entries, strict=True)
    times = {"start_time": scenario.clock.start, "end_time": scenario.clock.end}
    world = scenario.world.model_copy(update=times)
    part = scenario.model_copy(update={"flights": flights, "world": world, "planning": Planning()})
    for fault in faults(Plan(part, method, *pack_reservations(reservations), 0.0), at_rest=False):
        raise _fail(scenario, step, fault)


def _entry(
    scenario: Scenario, layout: PackedLayout, book: Book, index: int, first: int, last: int
) -> Entry:
    """Part of a reservation, as a flight that starts where that part does."""
    held = with_attributes(book.reservations)[index]
    path = trajectory_of(layout, book, index, first, last)
    *authority, bound, _, _ = np.asarray(layout.fleet.authorities)[held.authority].item()
    changes: dict[str, object] = {"name": scenario.agents[index]}
    if first > held.begin:
        x, y, heading = path.state[0]
        changes |= {"start": (x, y), "heading": heading, "ready_at": None}
    lasts = held.end > held.begin
    limits = Authority(*authority) if lasts else scenario.limits(index)
    reservation = Reservation(path, first, bound if lasts else 0.0, limits)
    return Entry(scenario.flights[index].model_copy(update=changes), reservation)


def _this_step(
    scenario: Scenario, entry: Entry, index: int, pose: np.ndarray, control: np.ndarray | None
) -> Entry:
    """The step as a whole flight. With a `control`, it is that arc, and the wind is the tube."""
    (state, flown, lagged), step, bound, _ = entry.reservation
    if control is not None:
        (speed, turn), dt = control, scenario.world.dt
        move = displacement(speed * dt, turn * dt) * np.exp(1j * pose[HEADING])
        state = np.array([pose, pose + np.array([move.real, move.imag, turn * dt])])
        wind, stray, *_ = allowance_of(scenario)
        flown, bound = np.array([control, control]), wind * dt + STILL_AIR_BOUND + stray
    path = Trajectory(state, flown, lagged)
    ends = {
        "start": tuple(state[0, :2]),
        "heading": state[0, HEADING],
        "target": tuple(path.flown[-1, :2]),
    }
    # A plan's least speed may be below the drone's own.
    limits = scenario.limits(index)._replace(min_speed=0.0)
    flight = entry.flight.model_copy(update={**ends, "radius": bound + 1, "speed": limits[:2]})
    return Entry(flight, Reservation(path, step, bound, limits))


def audit_opening(scenario: Scenario, layout: PackedLayout, book: Book) -> None:
    """Raise PlanningError unless the book is a safe plan for the scenario."""
    spans = [(int(held.begin), int(held.end)) for held in with_attributes(book.reservations[:-1])]
    entries = [_entry(scenario, layout, book, index, *span) for index, span in enumerate(spans)]
    _certify(scenario, "spp", entries, scenario.clock.first_step)


def audit_step(
    scenario: Scenario,
    layout: PackedLayout,
    book: Book,
    step: int,
    seen: np.ndarray,
    actions: np.ndarray,
) -> None:
    """Raise PlanningError unless a world is safe from this step on, with these (N, 3) actions."""
    (low, high), stray = np.reshape(scenario.world.bounds, (2, 2)), allowance_of(scenario).stray
    place, cos, sin = np.split(seen[:, AT_POSE : AT_POSE + 4].astype(np.float64), [2, 3], axis=1)
    poses = np.hstack([low + (place + 1) * (high - low) / 2, np.arctan2(sin, cos)])
    controls = controls_of(limits_of(scenario), actions.astype(np.float64))
    now, later, renewed = [], [], False
    for index in np.flatnonzero(seen[:, AT_DONE] == 0).tolist():
        held, name = with_attributes(book.reservations)[index], scenario.label(index)
        begin, end, flying = int(held.begin), int(held.end), seen[index, AT_FLYING] > 0
        if flying and 0 <= step - end < layout.area.delay:  # only the real drone still flies
            continue
        if not (begin <= step < end if flying else (begin == step) == (actions[index, LAUNCH] > 0)):
            raise _fail(scenario, step, f"{name} is not flying when its reservation says")
        if begin <= step:
            entry = _entry(scenario, layout, book, index, step, min(step + 1, end))
            path, bound = entry.reservation.path, entry.reservation.error_bound
            if math.dist(path.state[0, :2], poses[index, :2]) > bound - stray + _ROUNDING:
                raise _fail(scenario, step, f"{name} is outside its tube")
            pose = poses[index] if flying else np.array(scenario.flights[index].start_state)
            control = controls[index] if held.piloted and begin == step else None
            now.append(_this_step(scenario, entry, index, pose, control))
            renewed |= begin == step
        if end > step + 1 or begin > step or (begin == step < end):
            later.append(_entry(scenario, layout, book, index, max(begin, step + 1), end))
    if renewed:
        _certify(scenario, "spp_basic", now, step)
        _certify(scenario, "spp", later, step)
