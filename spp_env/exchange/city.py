"""Puts imported flights and obstacles on one map, as a scenario."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyproj
import shapely

from spp_env.exchange import coverage, periods, projection
from spp_env.exchange.blocked import unblocked
from spp_env.exchange.flights import TIMES, Flights, read_flights
from spp_env.exchange.obstacles import Site, read_map
from spp_env.exchange.placing import Placed
from spp_env.exchange.projection import DEGREES, transform
from spp_env.exchange.repair import DECIMALS
from spp_env.exchange.report import ImportReport
from spp_env.exchange.settings import Settings
from spp_env.feedback import limits
from spp_env.feedback.errors import InputError
from spp_env.scenario.model import Scenario, parse_scenario
from spp_env.storage.paths import PathLike

_SPARE_TIME = 12 * 3600.0  # seconds before and after the flights for which zones' times are kept
_DEFAULTS = Settings()
_DISTORTION = 0.001  # worth a warning: more than in any UTM zone, and 1 cm in 10 m


def _place_flights(flights: Flights, crs: pyproj.CRS | None) -> np.ndarray:
    """(2 N, 2) starts and targets in metres."""
    path, points = flights.path, flights.points.reshape(-1, 2)
    if flights.in_degrees:
        points = transform(points, DEGREES, crs).round(DECIMALS)
    elif (np.abs(points) <= 180).all() and 0 < np.ptp(points, axis=0).max() < 1:
        raise InputError(
            f"{path}: x and y are metres, and all of these lie within one metre. If they are "
            "degrees, call the columns start_lon, start_lat, target_lon and target_lat."
        )
    if not np.isfinite(points).all() or np.ptp(points, axis=0).max() > limits.MAP_SIDE:
        given = flights.points.reshape(-1, 2)
        middle = np.quantile(given, 0.5, axis=0, method="lower")
        odd = int(np.abs(given - middle).sum(axis=1).argmax())
        raise InputError(
            f"{path}, line {flights.lines[odd // 2]}: ({given[odd, 0]:g}, {given[odd, 1]:g}) is "
            f"far from the other points, and a map is at most {limits.MAP_SIDE / 1000:g} km wide. "
            "Are its two coordinates swapped, or is a sign or --crs wrong?"
        )
    if crs:
        projection.check_scale(crs, points.mean(axis=0), "--crs")
    return points


def _norths(points: np.ndarray, crs: pyproj.CRS | None) -> np.ndarray:
    """(n,) the heading of true north at each point: a projection's y axis is a little off it."""
    if crs is None:
        return np.full(len(points), math.pi / 2)
    ahead = transform(transform(points, crs, DEGREES) + np.array([0, 1e-5]), DEGREES, crs) - points
    return np.arctan2(ahead[:, 1], ahead[:, 0])


def _calendar(flights: Flights, settings: Settings) -> periods.Calendar | None:
    midnight = flights.clock.midnight if flights.clock else None
    if (zero := periods.time_zero(settings.time_zero, midnight)) is None:
        return None
    times = [table[key] for table in flights.tables for key in TIMES if key in table]
    first = max(min(times), max(times) - limits.EPISODE_STEPS)  # longer is refused further on
    span = first - _SPARE_TIME, max(times) + _SPARE_TIME
    return periods.Calendar(periods.unix_seconds(zero), span)


def _report_distortion(
    crs: pyproj.CRS, bounds: np.ndarray, apart: float, report: ImportReport
) -> None:
    grid = np.stack(np.meshgrid(*np.linspace(bounds[0], bounds[1], 5).T), axis=-1).reshape(-1, 2)
    scale = projection.ground_scale(crs, grid)
    if abs(scale - 1) > _DISTORTION:
        report.warn(
            f"the projection distorts lengths by up to {abs(scale - 1):.2%} on this map, so a "
            f"separation of {apart:g} m may be {apart * scale:.3f} m on the ground, and tubes "
            "likewise. Flights in degrees get a truer one without --crs."
        )


def _table(obstacle: Placed) -> dict[str, Any]:
    """Its [[obstacle]] table."""
    shape, core, radius, active = obstacle
    table = {"name": shape.feature.name, "active": active}
    if radius:
        return table | {"centre": core.coords[0], "radius": radius}
    parts = shapely.get_rings(core) if shapely.get_num_interior_rings(core) else [core]
    outline, *holes = (shapely.get_coordinates(p)[:-1].round(DECIMALS).tolist() for p in parts)
    return table | {"polygon": outline, "holes": holes}


def import_scenario(
    flights: PathLike,
    obstacles: Sequence[PathLike] = (),
    settings: Settings = _DEFAULTS,
    name: str = "city",
) -> tuple[Scenario, list[str]]:
    """A scenario from CSV flights and maps of obstacles, and notes on what became of them."""
    report, crs_name = ImportReport(), settings.crs
    read = read_flights(flights, settings, report)
    if crs_name is None and read.in_degrees:
        crs_name = projection.centred_crs(read.points.reshape(-1, 2))
    crs = None if crs_name is None else projection.metric_crs(crs_name, "--crs")
    points = _place_flights(read, crs)
    pads, box = points.reshape(-1, 2, 2), np.array([points.min(axis=0), points.max(axis=0)])
    site = Site(crs, read.in_degrees, box, _calendar(read, settings))

    found = read_map(obstacles, site, settings, report)
    if settings.within_data:
        found = coverage.confine(found, crs, report)
    kept = unblocked(found, read, pads, settings, report)
    if not settings.within_data:
        coverage.report_edge(found, pads[kept], crs, report)
    if crs is not None:
        _report_distortion(crs, found.bounds, settings.separation, report)

    for table, bearing, (start, target), north in zip(
        read.tables, read.bearings, pads, _norths(pads[:, 0], crs), strict=True
    ):
        table |= {"start": start.tolist(), "target": target.tolist()}
        if bearing is not None:
            table["heading"] = round(math.remainder(north - math.radians(bearing), math.tau), 6)
        if found.obstacles:  # in open air, a drone sets off toward the target
            table.setdefault("heading", "auto")
    world = {"bounds": found.bounds.ravel().tolist(), "crs": crs_name}
    world["times"] = "clock" if read.clock else "seconds"
    data = {
        "name": name,
        "world": world | {"separation": settings.separation},
        "wind": {"max_speed": settings.wind},
        "drone": {"speed": settings.speed, "turn_rate": settings.turn_rate},
        "obstacle": [_table(obstacle) for obstacle in found.obstacles],
        "flight": [read.tables[index] for index in kept],
    }
    try:
        scenario = parse_scenario(data, "Cannot import")
    except InputError as error:
        if flight := re.match(r"Cannot import: flight (\d+)", str(error)):
            place = f"{flights}, line {read.lines[kept[int(flight[1])]]}"
            raise InputError(str(error).replace("Cannot import", place, 1)) from None
        raise
    if scenario.clock.start < found.known_from:
        scenario = scenario.replace(world={"start_time": found.known_from})
    return scenario, report.lines()
