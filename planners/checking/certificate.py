"""The exact check of a plan: no grid, and in continuous time.

Between two samples a trajectory is an arc, which stays within `speed * turn rate * dt^2 / 8` of
steady flight along its chord. So each test is made on chords, with that much added. The check uses
the scenario's own geometry, not the planner's.

With inertia the controls give a reference, and the tube is round the path that lags behind it.
"""

import math
from collections.abc import Iterator

import numpy as np
import shapely

from planners.checking.conflicts import Movers, first_conflict
from planners.datatypes.inertia import Inertia
from planners.datatypes.plan import METHODS, Plan, Tables, is_still, unpack_reservations
from planners.datatypes.trajectory import Reservation, Trajectory
from planners.tracking.still import DRIFT
from spp_env.feedback.errors import PlanningError
from spp_env.scenario.model import Flight, Scenario

_ROUNDING = 1e-6  # metres and radians by which a stored step may differ from its exact arc
_MOST_HEADING = 1e8  # radians; past this, float64 cannot tell whether a heading is that exact
# Metres added to every tube. A drone without one may stand this far from its stored start, and what
# is exactly at a limit must not be left to rounding, in which the environment may differ.
_TOUCH = 3 * _ROUNDING
_CHUNK = 128  # chords tested against the obstacles at a time


def _form_faults(plan: Plan) -> Iterator[str]:
    """A file is read with these shapes and types, but a plan can be put together in memory too."""
    nominal, flights, rows = plan.nominal, len(plan.scenario.flights), len(plan.nominal.state)
    if plan.method not in METHODS:
        yield f"its method is {plan.method!r}, not {' or '.join(METHODS)}"
    for name, array, kind, shape in (
        ("nominal.departure_step", nominal.departure_step, "int64", (flights,)),
        ("nominal.samples", nominal.samples, "int64", (flights,)),
        ("nominal.error_bound", nominal.error_bound, "float64", (flights,)),
        ("nominal.state", nominal.state, "float64", (rows, 3)),
        ("nominal.reference", nominal.tracked, "float64", (rows, 3)),
        ("control", plan.control, "float64", (rows, 2)),
        ("authority", plan.authority, "float64", (flights, 3)),
    ):
        if array.dtype != kind or array.shape != shape:
            yield f"its {name} is {array.dtype} {array.shape}, not {kind} {shape}"
            return
    ends = np.cumsum(nominal.samples)
    if nominal.samples.min() < 1 or ends[-1] != rows or (nominal.offsets[1:] != ends).any():
        yield "its nominal.samples do not count its states"


def _motion_faults(plan: Plan, index: int, flight: Reservation) -> Iterator[str]:
    scenario = plan.scenario
    (state, control, _), authority, dt = flight.path, flight.authority, scenario.world.dt
    given, drone, clock = scenario.flights[index], scenario.limits(index), scenario.clock
    parts = (state, flight.path.flown, control, authority, flight.error_bound)
    if not all(np.isfinite(part).all() for part in parts):
        yield "holds NaN or infinity"
        return
    if not (0 <= authority.min_speed <= authority.max_speed <= drone.max_speed) or not (
        0 < authority.turn_rate <= drone.turn_rate and authority.max_speed > 0
    ):
        yield f"was planned with {authority}, beyond the drone's limits ({drone})"
    speed, turn = control[:-1].T
    if ((speed < authority.min_speed) | (speed > authority.max_speed)).any():
        yield f"uses a speed outside its planning limits ({authority})"
    if (np.abs(turn) > authority.turn_rate).any():
        yield f"uses a turn rate outside its planning limits ({authority})"

    # Row 0 is how far the first state is from the start, and the others are the steps' own errors.
    arc = speed * dt * np.sinc(turn * dt / math.tau) * np.exp(1j * (state[:-1, 2] + turn * dt / 2))
    off = np.diff(state, axis=0, prepend=[given.start_state])
    off[1:] -= np.column_stack([arc.real, arc.imag, turn * dt])
    shift, twist = np.hypot(off[:, 0], off[:, 1]), np.abs(np.angle(np.exp(1j * off[:, 2])))
    wrong = np.maximum(shift, twist) > _ROUNDING
    if wrong[0]:
        yield "does not begin at its start state"
    if wrong[1:].any() or np.abs(state[:, 2]).max() > _MOST_HEADING:
        yield "has states that do not follow from its controls"
    elif is_still(scenario, plan.method):
        if (drift := shift.sum() + np.cumsum(twist)[:-1] @ np.abs(arc)) > DRIFT:
            yield f"has states that drift {drift:.3g} m from where its controls lead"
        if (speed < drone.min_speed).any():
            yield f"flies more slowly than the drone can ({drone})"
    if flight.departure < clock.ready_step(given.ready_at, scenario.flaws.delay):
        yield f"departs at {flight.departure * dt:g}, before its ready_at or the clock allows"
    if flight.departure + flight.path.steps > clock.step_until(given.arrive_by):
        late = (flight.departure + flight.path.steps) * dt
        yield f"arrives at {late:g}, after its deadline ({given.arrive_by:g})"


def _off_chords(scenario: Scenario, path: Trajectory, at_rest: bool) -> tuple[float, float]:
    """How far the path truly flown can be from the stored samples, and how far from their chords.

    The first is NaN if the samples are not the reference's, through the drone's lag.
    """
    inertia, (speed, turn) = Inertia.of(scenario), path.control[:-1].T
    response, dt = inertia
    bulges, lag = np.abs(speed * turn) * dt * dt / 8, (path.state - path.flown)[:, :2] @ [1, 1j]
    if not response:
        return math.nan if lag.any() else 0.0, bulges.max(initial=0)
    # The lag is a part that turns with the reference, plus one that fades.
    turning = response * speed * np.exp(1j * path.state[:-1, 2]) / (1 + 1j * turn * response)
    fading, kept = lag[:-1] - turning, math.exp(-dt / response)
    wrong = np.abs(lag[1:] - turning * np.exp(1j * turn * dt) - fading * kept).max(initial=0)
    if not max(wrong, abs(lag[0]) * at_rest) <= _ROUNDING:
        return math.nan, 0.0
    # Each step's error, and the reference's own, fades too.
    drift = (wrong + _ROUNDING) / (1 - kept) + _ROUNDING
    return drift, (bulges + np.abs(fading) * inertia.fading_bulge).max(initial=0)


def _landing_faults(given: Flight, flight: Reservation, drift: float) -> Iterator[str]:
    left = math.dist(flight.path.flown[-1, :2], given.target) + flight.error_bound - given.radius
    if left + drift > 0 if flight.path.steps else not given.starts_in_target:
        yield "does not end with its tube inside the target"


class _Map:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.cores = np.array([obstacle.core for obstacle in scenario.obstacles], object)
        self.radii = np.array([obstacle.radius or 0.0 for obstacle in scenario.obstacles])
        self.tree = shapely.STRtree(self.cores)

    def faults(self, flight: Reservation, margin: float) -> Iterator[str]:
        points, dt = flight.path.flown[:, :2], self.scenario.world.dt
        low, high = np.reshape(self.scenario.world.bounds, (2, 2))
        if min((points - low).min(), (high - points).min()) < margin:
            yield "has a tube that leaves the bounds"
        if not len(self.cores):
            return
        # Pad with the last point, so that all pieces are of one length.
        index = np.arange(0, max(len(points) - 1, 1), _CHUNK)[:, None] + np.arange(_CHUNK + 1)
        pieces = points[np.minimum(index, len(points) - 1)]
        reach = margin + self.radii.max()
        boxes = shapely.box(*(pieces.min(axis=1) - reach).T, *(pieces.max(axis=1) + reach).T)
        piece, obstacle = self.tree.query(boxes)
        gaps = shapely.distance(shapely.linestrings(pieces)[piece], self.cores[obstacle])
        for o in np.unique(obstacle[~(gaps > margin + self.radii[obstacle])]).tolist():
            if active := self.scenario.obstacles[o].active:
                first = max(math.floor(active[0] / dt) - flight.departure, 0)
                during = points[first : max(math.ceil(active[1] / dt) - flight.departure + 1, 0)]
                if not len(during):
                    continue
                line = shapely.linestrings(during) if len(during) > 1 else shapely.points(during[0])
                if shapely.distance(line, self.cores[o]) > margin + self.radii[o]:
                    continue
            yield f"has a tube that meets {self.scenario.obstacle_label(o)}"


def _tube_faults(tables: Tables, index: int, flight: Reservation) -> Iterator[str]:
    if flight.error_bound < 0:
        yield "has a negative tube radius"
    elif flight.path.steps:  # a drone that lands where it launches has no time to stray
        try:
            table = tables.of(index, give_up=tables.plan.scenario.flights[index].radius)
        except PlanningError as error:
            yield f"has no tracking bound: {error}"
            return
        if flight.error_bound - tables.stray < table.error_bound:
            yield (
                f"has a tube of {flight.error_bound:.3f} m, narrower than the tracking bound of "
                f"{table.error_bound + tables.stray:.3f} m"
            )


def faults(
    plan: Plan, device: str = "auto", recheck: bool = False, at_rest: bool = True
) -> Iterator[str]:
    """Everything that is wrong with a plan, as sentences. `recheck` distrusts cached proofs.

    Without `at_rest`, its drones may already be moving as they begin.
    """
    if malformed := list(_form_faults(plan)):
        yield from malformed
        return
    scenario, nominal, dt = plan.scenario, plan.nominal, plan.scenario.world.dt
    flights, land = unpack_reservations(nominal, plan.control, plan.authority), _Map(scenario)
    margins, sound, tables = np.zeros(len(flights)), True, Tables(plan, device, recheck)
    for index, flight in enumerate(flights):
        found = list(_motion_faults(plan, index, flight))
        drift, bulge = (0.0, 0.0) if found else _off_chords(scenario, flight.path, at_rest)
        if math.isnan(drift):
            found.append("has a path that does not follow from its reference and response time")
        elif np.isfinite(flight.path.flown).all():
            found += _landing_faults(scenario.flights[index], flight, drift)
        if not found:
            margins[index] = flight.error_bound + drift + bulge + _TOUCH
            found = [*land.faults(flight, margins[index]), *_tube_faults(tables, index, flight)]
        else:
            sound = False
        yield from (f"{scenario.label(index)} {fault}" for fault in found)
    if not sound:  # some flight has no margin
        return
    first, last = nominal.departure_step, nominal.departure_step + nominal.samples - 1
    offsets = np.column_stack([nominal.offsets[:-1], nominal.offsets[1:]])
    strides = (np.hypot(*np.diff(f.path.flown[:, :2], axis=0).T).max(initial=0) for f in flights)
    closing = 2 * (max(strides) + _ROUNDING)
    for index, flight in enumerate(flights):
        others = np.flatnonzero((first[:index] <= last[index]) & (last[:index] >= first[index]))
        radii = scenario.world.separation + margins[index] + margins[others]
        movers = Movers(nominal.state, offsets[others], first[others], radii)
        other, step = first_conflict(flight.path.flown, flight.departure, movers, closing)
        if other >= 0:
            yield (
                f"the tubes of {scenario.label(others[other])} and {scenario.label(index)} come "
                f"within the separation of each other at time {step * dt:.10g}"
            )


def certify(plan: Plan, device: str = "auto") -> Plan:
    """Return the plan if it passes; else raise PlanningError with its first fault."""
    for fault in faults(plan, device):
        raise PlanningError(f"The plan is not safe: {fault}. Plan the scenario again.")
    return plan
