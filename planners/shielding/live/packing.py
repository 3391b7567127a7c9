"""Packs a scenario, and perhaps its plan, for the kernels."""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np

from planners.datatypes.inertia import Inertia
from planners.datatypes.plan import Plan, Tables, unpack_reservations
from planners.shielding.live.pieces import Samples, pieces_of
from planners.shielding.live.records import (
    FLIGHT,
    LIMITS,
    PIECE,
    Area,
    PackedFlights,
    PackedLayout,
    PackedMap,
)
from planners.shielding.live.routes import find_routes
from planners.tracking.authority import ladder
from planners.tracking.game import Game
from planners.tracking.stack import stack
from planners.tracking.still import STILL_AIR_BOUND, blur_within, stays_near
from planners.tracking.table import TrackingTable, still_air_table, tracking_table
from spp_env.core.allowance import allowance_of
from spp_env.core.maps import obstacle_cells, pack_obstacles
from spp_env.feedback.errors import PlanningError
from spp_env.scenario.model import Authority, Planning, Scenario

_ROUNDING = 1e-5  # metres added to every tube, for the arithmetic of pieces
_CLEARANCE = 1.25  # of the routes' corners, in the widest tube's radius,
_LEAST_CLEARANCE = 0.2  # and at least, in separations
_WIDER = 2.0  # an authority whose tube is this many times the narrowest is not worth having
# Nor is one whose game takes this many times its least horizon to settle. The drone can barely hold
# it, so its tube is wide, seldom has a proof, and takes several times as long to work out.
_PATIENCE = 2.0
_STRIDE = 4.0  # separations between looks at the grid of obstacles


class Tube(NamedTuple):
    table: TrackingTable
    error_bound: float
    proved: bool


@functools.lru_cache(maxsize=64)
def _tables_for(
    drone: Authority, wind: float, dt: float, widest: float, device: str, blur: float
) -> list[TrackingTable]:
    """The tables of a drone's own paths, the usual one first. All bounds are less than `widest`.

    Of SPP's rungs, the fastest has the narrowest tube, and a slow one the turns that streets need.
    But a path must also give way, so the usual authority lies between them and has both speeds.
    """
    rungs = ladder(drone, wind, dt, Planning()) if wind < drone.max_speed and widest > 0 else []
    if len(rungs) > 1:
        fast, tight = rungs[0], rungs[len(rungs) // 2]
        speeds = (min(tight.max_speed, fast.min_speed), fast.max_speed)
        rungs = [fast, Authority(*speeds, (fast.turn_rate + tight.turn_rate) / 2), tight]
    tubes: list[TrackingTable] = []
    for authority in rungs:
        useful = min(widest, _WIDER * tubes[0].error_bound) if tubes else widest
        with contextlib.suppress(PlanningError):
            give_up = min(widest, 1.5 * useful)  # it is judged on a coarse grid, which overstates
            game, patience = Game(drone, authority, wind, dt), _PATIENCE if tubes else math.inf
            table = tracking_table(game, None, device, give_up, blur, patience).within(useful)
            tubes += [table] if table.error_bound < useful and table.slowness <= patience else []
    return tubes[1:2] + tubes[:1] + tubes[2:]


def own_tubes(scenario: Scenario, device: str) -> dict[Authority, list[Tube]]:
    """For each kind of drone, what its own paths are tracked with. A tube has to fit a target."""
    widest: dict[Authority, float] = {}
    for index, flight in enumerate(scenario.flights):
        drone = scenario.limits(index)
        widest[drone] = max(widest.get(drone, 0.0), flight.radius)
    (wind, stray, *_), clock, bounds = allowance_of(scenario), scenario.clock, scenario.world.bounds

    def tube(table: TrackingTable) -> Tube:
        # With no wind there is no game, and only rounding to bound.
        steps = clock.last_step - clock.first_step
        proved = table.proof is not None if wind else stays_near(table.game, steps, bounds)
        return Tube(table, table.error_bound + stray + _ROUNDING * bool(stray), proved)

    how = device, blur_within(bounds)
    return {
        drone: [*map(tube, _tables_for(drone, wind, clock.dt, radius - stray, *how))]
        for drone, radius in widest.items()
    }


def _planned_tubes(plan: Plan) -> list[Tube]:
    """The tube of each flight of a plan."""
    tables, tubes = Tables(plan), zip(plan.error_bound.tolist(), plan.proved.tolist(), strict=True)
    return [Tube(tables.of(index), *tube) for index, tube in enumerate(tubes)]


def _limits(area: Area, tube: Tube) -> tuple[float, ...]:
    authority, inertia = tube.table.game.reference, Inertia(area.response, area.dt)
    radius = tube.error_bound + inertia.bulge(authority, area.travel / area.dt) + _ROUNDING
    return *authority, tube.error_bound, radius, tube.proved


def _plan_pieces(area: Area, plan: Plan, radii: np.ndarray) -> list[np.ndarray]:
    paths, flights = [], unpack_reservations(plan.nominal, plan.control, plan.authority)
    for (path, departure, _, _), radius in zip(flights, radii, strict=True):
        samples = Samples(*map(np.array, (path.state, path.control, path.flown)))
        pieces = np.zeros(len(path.state), PIECE)
        paths.append(pieces[: pieces_of(area, samples, departure, radius, pieces)])
    return paths


def _area(scenario: Scenario) -> Area:
    """With no grid of obstacles yet."""
    world, clock, flaws = scenario.world, scenario.clock, scenario.flaws
    allowance, inertia = allowance_of(scenario), Inertia.of(scenario)
    top = max(scenario.limits(index).max_speed for index in range(len(scenario.flights)))
    # With inertia, a tube begins at the drone's own ground speed.
    travel = (top + allowance.wind * (inertia.response > 0)) * world.dt + _ROUNDING
    step_radius = allowance.wind * world.dt + STILL_AIR_BOUND + allowance.stray
    drone = (inertia.response, inertia.fading_bulge, flaws.position_error)
    lengths = (top + scenario.wind.max_speed, travel, step_radius, math.inf, 0.0)
    floats = map(float, (*world.bounds, world.separation, world.dt, *drone, *lengths))
    return Area._make((*floats, 0, 0, clock.first_step, clock.last_step, flaws.delay))


def _fleet(
    scenario: Scenario, area: Area, own: dict[Authority, list[Tube]], plan: Plan | None
) -> tuple[PackedFlights, list[Tube]]:
    clock, count = scenario.clock, len(scenario.flights)
    drones = [scenario.limits(index) for index in range(count)]
    tubes: list[Tube] = []
    ranges = {}
    for drone, more in own.items():
        ranges[drone], tubes = (len(tubes), len(tubes) + len(more)), tubes + more
    planned = _planned_tubes(plan) if plan else []
    tubes += [tube for tube in dict.fromkeys(planned) if tube not in tubes]
    tubes = tubes or [Tube(still_air_table(Game(drones[0], drones[0], 0, clock.dt)), 0.0, False)]
    authorities = np.array([_limits(area, tube) for tube in tubes], LIMITS)
    rows = [tubes.index(tube) for tube in planned] or [0] * count
    paths = _plan_pieces(area, plan, authorities["radius"][rows]) if plan else []
    ends = np.cumsum([0, *map(len, paths)]).tolist() if plan else [0] * (count + 1)
    flights = []
    for index, flight in enumerate(scenario.flights):
        (x, y, heading), target = flight.start_state, (*flight.target, flight.radius)
        times = (clock.ready_step(flight.ready_at, area.delay), clock.step_until(flight.arrive_by))
        floats = (x, y, math.cos(heading), math.sin(heading), *target, *drones[index])
        kinds = (*ranges[drones[index]], rows[index])
        flights.append((*floats, *times, *kinds, *ends[index : index + 2]))
    pieces = np.concatenate([np.zeros(0, PIECE), *paths]).view(PIECE)
    return PackedFlights(np.array(flights, FLIGHT), authorities, pieces), tubes


def lay_out(
    scenario: Scenario, own: dict[Authority, list[Tube]], plan: Plan | None
) -> PackedLayout:
    """`plan`, if there is one, is certified and for this scenario."""
    world, area, inertia = scenario.world, _area(scenario), Inertia.of(scenario)
    fleet, tubes = _fleet(scenario, area, own, plan)
    flights, radii = fleet.flights, fleet.authorities["radius"]
    usual = radii[: flights["end_authority"].max()].max(initial=0)
    clearance = float(max(_CLEARANCE * usual, _LEAST_CLEARANCE * world.separation))
    clearance += inertia.cut(tubes[0].table.game.reference)
    stride = max(_STRIDE * world.separation, area.travel)
    obstacles, edges = pack_obstacles(scenario)
    reach = stride + max(radii.max(), area.step_radius)
    cell, columns, rows, cell_start, cell_items = obstacle_cells(obstacles, world.bounds, reach)
    stride = stride if columns * rows > 1 else math.inf
    area = area._replace(stride=float(stride), cell=float(cell), columns=columns, rows=rows)
    lists = (cell_start, cell_items, np.flatnonzero(obstacles["begin"] > -math.inf))
    land = PackedMap(obstacles, edges, *(numbers.astype(np.int64) for numbers in lists))
    routes = find_routes(scenario, clearance, (flights["max_speed"] / flights["turn_rate"]).max())
    return PackedLayout(area, land, routes, fleet, stack(tuple(tube.table for tube in tubes)))
