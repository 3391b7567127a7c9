"""Packs scenarios into the padded arrays the kernels read."""

import math

import numpy as np

from spp_env.core.allowance import allowance_of
from spp_env.core.batch import Maps
from spp_env.core.options import Options
from spp_env.core.records import AREA, FLIGHT, NEVER, OBSTACLE
from spp_env.feedback.errors import InputError
from spp_env.scenario.model import Scenario

_FEW_OBSTACLES = 8  # up to here one cell lists them all
_MOST_CELLS_A_SIDE = 256


def _departure_steps(scenario: Scenario, options: Options) -> list[int]:
    if options.departures is None:
        return [NEVER] * len(scenario.flights)
    if len(options.departures) != len(scenario.flights):
        raise InputError(
            f"departures has {len(options.departures)} times for {len(scenario.flights)} flights."
        )
    clock = scenario.clock
    steps = [clock.step_from(time) for time in options.departures]
    for index, (flight, step) in enumerate(zip(scenario.flights, steps, strict=True)):
        if flight.ready_at is not None and step < clock.step_from(flight.ready_at):
            raise InputError(
                f"departures: {scenario.label(index)} would leave at {step * clock.dt:g}, "
                f"before its ready_at ({flight.ready_at:g})."
            )
    return steps


def _flights(scenario: Scenario, departures: list[int]) -> np.ndarray:
    clock = scenario.clock
    rows = [
        (
            *flight.start_state,
            *flight.target,
            flight.radius,
            flight.arrive_by,
            *scenario.limits(index),
            max(math.dist(flight.start, flight.target) - flight.radius, flight.radius),
            -NEVER if flight.ready_at is None else clock.step_from(flight.ready_at),
            clock.step_until(flight.arrive_by),
            departures[index],
        )
        for index, flight in enumerate(scenario.flights)
    ]
    return np.array(rows, FLIGHT)


def pack_obstacles(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """An OBSTACLE record for each, and the (edges, 4) that they index."""
    rows = []
    edges: list[tuple[float, ...]] = []
    for obstacle in scenario.obstacles:
        first, radius = len(edges), obstacle.radius or 0.0
        edges += obstacle.edges
        xs, ys = zip(*obstacle.rings[0], strict=True)
        box = (min(xs) - radius, min(ys) - radius, max(xs) + radius, max(ys) + radius)
        rows.append((*box, radius, *(obstacle.active or (-math.inf, math.inf)), first, len(edges)))
    return np.array(rows, OBSTACLE), np.array(edges, np.float64).reshape(-1, 4)


def obstacle_cells(
    obstacles: np.ndarray, bounds: tuple[float, ...], reach: float
) -> tuple[float, int, int, np.ndarray, np.ndarray]:
    """Cell size, columns, rows, and for each cell the obstacles within `reach` of it."""
    x_min, y_min, x_max, y_max = bounds
    side, count = max(x_max - x_min, y_max - y_min), len(obstacles)
    if count <= _FEW_OBSTACLES:
        return side, min(count, 1), 1, np.array([0, count]), np.arange(count)
    cell = max(reach, side / _MOST_CELLS_A_SIDE)
    columns, rows = math.ceil((x_max - x_min) / cell), math.ceil((y_max - y_min) / cell)

    def span(axis: str, origin: float, size: int) -> tuple[np.ndarray, np.ndarray]:
        ends = np.array([obstacles[f"{axis}_min"] - reach, obstacles[f"{axis}_max"] + reach])
        low, high = np.clip((ends - origin) // cell, 0, size - 1).astype(np.int64)
        return low, high - low + 1

    (left, widths), (bottom, heights) = span("x", x_min, columns), span("y", y_min, rows)
    sizes = widths * heights
    owner = np.repeat(np.arange(count), sizes)
    up, along = np.divmod(np.arange(len(owner)) - (np.cumsum(sizes) - sizes)[owner], widths[owner])
    cells = (bottom[owner] + up) * columns + left[owner] + along
    order = np.argsort(cells, kind="stable")
    starts = np.searchsorted(cells[order], np.arange(columns * rows + 1))
    return cell, columns, rows, starts, owner[order]


def pack_flights(scenario: Scenario, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The (1,) AREA, with no grid of obstacles, and the (N,) FLIGHT records."""
    world, clock, flaws = scenario.world, scenario.clock, scenario.flaws
    departures = _departure_steps(scenario, options)
    flights = _flights(scenario, departures)
    first_command = min(departures) - flaws.delay  # the action that a drone launches with
    begin = clock.first_step if options.departures is None else first_command
    if options.start_time is not None:
        begin = min(clock.step_until(options.start_time), first_command)
    if begin >= clock.last_step:
        raise InputError(
            f"The episode would start at {begin * world.dt:g}, but it ends at {clock.end:g}."
        )
    end = min(clock.last_step, begin + (options.max_cycles or 2**40) * options.action_repeat)
    wind, top_speed = scenario.wind.max_speed, flights["max_speed"].max()
    floats = (world.separation, world.dt, wind, scenario.sensor_range, top_speed + wind, 0.0)
    steps, tuning = (clock.first_step, clock.last_step, begin, end), allowance_of(scenario)[2:]
    return np.array([(*world.bounds, *floats, *flaws, *tuning, *steps, 0, 0)], AREA), flights


def pack(scenario: Scenario, options: Options) -> Maps:
    """One scenario, as maps with one row."""
    area, flights = pack_flights(scenario, options)
    obstacles, edges = pack_obstacles(scenario)
    fastest = flights["max_speed"].max() + scenario.wind.max_speed * options.wind_scale
    area["cell"], area["columns"], area["rows"], cell_start, cell_items = obstacle_cells(
        obstacles, scenario.world.bounds, max(scenario.sensor_range, fastest * scenario.world.dt)
    )
    cell_start, cell_items = cell_start.astype(np.int64), cell_items.astype(np.int64)
    return Maps(
        area, flights[None], obstacles[None], edges[None], cell_start[None], cell_items[None]
    )


def for_stronger_wind(maps: Maps, row: int, scenario: Scenario, options: Options) -> Maps:
    """The maps with a row whose cells list all that a drone can now reach in one step."""
    area = maps.area(row)
    travel = (area["speed_scale"] + area["wind"] * (options.wind_scale - 1)) * area["dt"]
    if travel <= area["sensor_range"]:
        return maps
    wider = pack(scenario, Options(wind_scale=options.wind_scale))
    for name in ("begin_step", "end_step"):
        wider.areas[name][:] = area[name]
    return maps.with_row(row, wider._replace(flights=maps.flights[row : row + 1]))
