"""`value_table`: one flight's reach-avoid values among the flights before it."""

import dataclasses

import numpy as np
import shapely
from numpy.typing import ArrayLike

from planners.datatypes.plan import Plan, flight_number, unpack_reservations
from planners.datatypes.refusals import Refused
from planners.planning.airspace import Map
from planners.planning.flight.arcs import State
from planners.planning.flight.beam_search import TURNS, Terrain
from planners.planning.flight.corridor import HEADINGS, Corridor, TooLarge
from planners.planning.flight.nodes import BAND
from planners.planning.flight.route import WIDTH, Route, RouteFinder
from planners.planning.preparation import time_window
from planners.planning.traffic import Traffic
from planners.planning.tubes import Tubes
from planners.solver.backend import select_backend
from planners.tables.lookup import STEP, Solved, read
from planners.tables.queries import as_rows
from spp_env.compiled.arrays import new_rows
from spp_env.compiled.stopwatch import Stopwatch
from spp_env.core.dynamics import displacement
from spp_env.feedback.checks import finite
from spp_env.feedback.errors import InputError
from spp_env.recordings.nominal import Nominal
from spp_env.recordings.recording import Recording
from spp_env.scenario.model import Authority, Scenario

_EARLY = 60.0  # seconds before the planned departure from which the table is solved
_HEAD_START = 40  # of the planner's cells, ahead of that departure: all of a small map
_FINEST = 1 / 3  # of the planner's cell. Its tables can be coarse, since exact tests follow them.
# Values that a table may hold to be finer than the planner's (40 MB), and before it is coarser.
_USUAL_SIZE, _LARGEST_SIZE = 10e6, 60e6
_HASTE = 0.25  # the weight of the distance to go in a control, which decides where values are flat


class _Reserved(Tubes):
    """The tubes of a plan that has been made, for which no game has to be solved."""

    def __init__(self, scenario: Scenario, radii: np.ndarray) -> None:
        super().__init__(scenario, "spp", "cpu", Stopwatch())
        self._reserved = radii

    def bound(self, index: int, authority: Authority) -> float:
        return float(self._reserved[index])


def _cell_for(route: Route, flown: float) -> float:
    """The spacing of a table that lasts as long as flying this many metres takes."""
    width, length = 2 * WIDTH * route.cell, route.geodesic.length
    depth = min(length, flown - length + _HEAD_START * route.cell) + width
    volume = HEADINGS * width * depth * flown  # over a cell's cube, about the number of values
    usual, least = ((volume / size) ** (1 / 3) for size in (_USUAL_SIZE, _LARGEST_SIZE))
    return max(min(usual, route.cell), _FINEST * route.cell, least)


class ReachValues:
    """V(time, state) in metres: at most 0 where a flight can still land safely and on time.

    The states are those of a nominal trajectory: in still air, within the flight's planning limits,
    and with room for its tube. With inertia they are those of the ideal path that the controller
    tracks, which the real drone lags. Values are numerical. They are solved between `times`, in the
    planner's corridor along the planned path. Anywhere else the value is `cap`.

    Attributes:
        times: The first and last time solved, in seconds on the scenario's clock.
        cell: The grid's spacing, in metres.
        cap: Values are clipped to this many metres either side of zero.
        authority: The `min_speed`, `max_speed` and `turn_rate` that the flight was planned with.
    """

    def __init__(self, scenario: Scenario, nominal: Nominal, index: int) -> None:
        assert nominal.authority is not None
        no_control = np.zeros((len(nominal.state), 2))
        *earlier, own = unpack_reservations(nominal, no_control, nominal.authority[: index + 1])
        map_, tubes, traffic = (
            Map(scenario),
            _Reserved(scenario, nominal.error_bound),
            Traffic(scenario),
        )
        for reservation in earlier:
            traffic.add(reservation)
        route = RouteFinder(map_, tubes).route_along(index, own.authority, own.path)
        self.authority, self._dt = own.authority, scenario.world.dt
        self._path, self._departure = np.ascontiguousarray(own.path.state[:, :2]), own.departure
        airspace = map_.airspace(route.vehicle.clearance, tubes.inertia.steps)
        ready, deadline = time_window(scenario, index)
        first = min(max(ready, own.departure - round(_EARLY / self._dt)), own.departure)
        last = max(deadline - airspace.lead, first + 1)
        self.times = (first * self._dt, last * self._dt)
        self.cell = cell = _cell_for(route, (last - first) * self._dt * own.authority.max_speed)
        self.cap = BAND * cell
        corridor = Corridor(
            route.geodesic, self._path, own.authority, self._dt, cell, WIDTH * route.cell
        )
        movers = traffic.movers(first, last, corridor.points, airspace)
        zones = [airspace.zones[z] for z in airspace.zones_during(first, last, corridor.points)]
        head_start = _HEAD_START * route.cell / cell
        table = corridor.solve(select_backend("cpu"), first, last, movers, zones, head_start)
        terrain = Terrain(route.geodesic.field, corridor.lattice, corridor.to_go, corridor.anchors)
        self._solved = Solved(terrain, table, movers, first, corridor.pace, airspace.clearance)
        self._zones, self._name = zones, scenario.label(index)

    def __repr__(self) -> str:
        return "<ReachValues of {}, from {:g} s to {:g} s>".format(self._name, *self.times)

    def _queries(self, time: ArrayLike, states: ArrayLike) -> tuple[np.ndarray, tuple[int, ...]]:
        # Rounded, or the time of the first or last sample might fall just outside.
        steps = np.round(finite(time, "Times") / self._dt, 6)[..., None]
        return as_rows("The states and times", finite(states, "States", "x", "y", "heading"), steps)

    def _read(self, queries: np.ndarray) -> np.ndarray:
        """(2, n) the values, and the distances to go."""
        read(self._solved, queries, new_rows(State, 1), out := np.empty((2, len(queries))))
        for zone in self._zones:
            reach, step = zone.radius + self.cap, queries[:, STEP]
            low, high = np.reshape(zone.core.bounds, (2, 2))
            near = ((low - reach < queries[:, :2]) & (queries[:, :2] < high + reach)).all(axis=1)
            near &= (zone.first_step <= step) & (step <= zone.last_step) & (out[0] < zone.radius)
            depth = zone.radius - shapely.distance(shapely.points(queries[near, :2]), zone.core)
            out[0, near] = np.maximum(out[0, near], depth.clip(max=self.cap))
        return out

    def value(self, time: ArrayLike, states: ArrayLike) -> np.ndarray:
        """The value of states at a time.

        Args:
            time: Seconds on the scenario's clock: a number, or an array that broadcasts with the
                states' (...).
            states: (..., 3) x and y in metres, and heading in radians.

        Returns:
            Values in metres, of shape (...). They are at most 0 where the target can be reached
            safely by the deadline.
        """
        queries, shape = self._queries(time, states)
        return self._read(queries)[0].reshape(shape)[()]

    def control(self, time: ArrayLike, states: ArrayLike) -> np.ndarray:
        """The speed and turn rate whose arc ends at the least value.

        Among similar values it prefers the arc that ends nearer to the target. Away from what was
        solved, it leads back to the planned trajectory.

        Args:
            time: As for `value`.
            states: Likewise.

        Returns:
            (..., 2) speed in m/s, and turn rate in rad/s, positive to the left.
        """
        (queries, shape), table = self._queries(time, states), self._solved.table
        slow, fast, turn_rate = self.authority
        options = np.array([(v, w * turn_rate) for v in (fast, slow) for w in TURNS])
        (x, y, heading, step), (speed, turn) = queries.T[..., None], options.T
        steps = np.clip(table.last_step - step, 1, table.stride)
        turned = turn * steps * self._dt
        move = displacement(speed * steps * self._dt, turned) * np.exp(1j * heading)
        x, y = x + move.real, y + move.imag
        step = np.clip(step + steps, self._solved.first_step, table.last_step)
        ends = np.stack(np.broadcast_arrays(x, y, heading + turned, step), axis=-1)
        value, to_go = self._read(ends.reshape(-1, 4)).reshape(2, *x.shape)
        due = self._path[np.clip(step - self._departure, 0, len(self._path) - 1).astype(int)]
        astray = np.hypot(x - due[..., 0], y - due[..., 1])
        lost = np.isinf(to_go).all(axis=1, keepdims=True)
        best = np.where(lost, astray, value + _HASTE * to_go).argmin(axis=1)
        return options[best].reshape(*shape, 2)

    def discs(self, time: float) -> np.ndarray:
        """The earlier flights nearby that are in the air at a time, as this flight must avoid them.

        Args:
            time: Seconds on the scenario's clock.

        Returns:
            (M, 3) x, y and radius in metres. A radius is the separation and both flights' tubes.
        """
        states, offsets, departures, radii = self._solved.movers
        at = offsets[:, 0] + round(float(finite(time, "Times")) / self._dt, 6) - departures
        aloft = (offsets[:, 0] <= at) & (at <= offsets[:, 1] - 1)
        low, high = (states[end(at[aloft]).astype(int), :2] for end in (np.floor, np.ceil))
        return np.column_stack([low + (at[aloft, None] % 1) * (high - low), radii[aloft]])


def value_table(plan: Plan | Recording, flight: int | str) -> ReachValues:
    """Solve a flight's reach-avoid problem again, among the flights that are before it in a plan.

    Args:
        plan: A plan, or a recording in which one was flown.
        flight: Its number, its agent (such as "drone_2") or its name.

    Raises:
        InputError: There is no such flight, it starts in its target, or a recording has no plan.
    """
    if not isinstance(plan, Plan | Recording):
        raise InputError(f"value_table takes a plan, not {type(plan).__name__}. Use plan().")
    scenario, nominal = plan.scenario, plan.nominal
    index = flight_number(scenario, flight)
    if isinstance(plan, Plan):
        nominal = dataclasses.replace(plan.nominal, authority=plan.authority)
    if nominal is None or nominal.authority is None:
        raise InputError("This recording holds no plan's limits. Record a run of spp again.")
    if nominal.samples[index] == 1:
        raise InputError(f"There is no table for {scenario.label(index)}: it starts in its target.")
    sizes = nominal.authority[: index + 1, 1:], nominal.error_bound[: index + 1]
    if (
        not all(np.isfinite(part).all() for part in (*sizes, nominal.tracked))
        or sizes[0].min() <= 0
    ):
        raise InputError("This recording's plan is damaged. Record the run again.")
    try:
        return ReachValues(scenario, nominal, index)
    except TooLarge:
        raise InputError(f"The table of {scenario.label(index)} is too large to solve.") from None
    except Refused as cause:
        raise InputError(f"There is no table for {scenario.label(index)}: {cause}.") from None
