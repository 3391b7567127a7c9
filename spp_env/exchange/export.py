"""A plan as GeoJSON for maps, and as a CSV schedule for spreadsheets."""

import csv
import json
from typing import Any

import numpy as np
import shapely

from spp_env.exchange.cells import protect
from spp_env.exchange.projection import DEGREES, metric_crs, transform
from spp_env.feedback.errors import InputError
from spp_env.recordings.nominal import Nominal
from spp_env.scenario.model import Scenario
from spp_env.storage.paths import PathLike, atomic_path

_TOLERANCE = 0.05  # metres between an exported line and the samples it leaves out
_TIMES = ("ready_at", "departure", "arrival", "arrive_by")


def _placed(scenario: Scenario, points: np.ndarray) -> np.ndarray:
    """(n, 2) longitudes and latitudes to about a millimetre; metres if the scenario has no CRS."""
    if scenario.world.crs is None:
        return points.round(3)
    degrees = transform(points, metric_crs(scenario.world.crs, "world.crs"), DEGREES)
    if not np.isfinite(degrees).all():
        raise InputError(f"world.crs does not fit {scenario.name}: its flights are off the Earth.")
    return degrees.round(8)


def _facts(scenario: Scenario, nominal: Nominal, index: int) -> dict[str, Any]:
    flight, dt = scenario.flights[index], scenario.world.dt
    first, legs = int(nominal.departure_step[index]), np.diff(nominal.path(index)[:, :2], axis=0)
    return {
        "agent": f"drone_{index}",
        "name": flight.name,
        "ready_at": flight.ready_at,
        "departure": round(first * dt, 6),
        "arrival": round((first + len(legs)) * dt, 6),
        "arrive_by": flight.arrive_by,
        "length": round(float(np.hypot(*legs.T).sum()), 1),
        "error_bound": float(np.ceil(nominal.error_bound[index] * 1000) / 1000),
    }


def _times_of_day(scenario: Scenario, facts: dict[str, Any]) -> dict[str, str | None]:
    """Fields to go beside the seconds, if the scenario's times are clock times."""
    keys = _TIMES if scenario.world.times == "clock" else ()
    return {f"{k}_clock": None if facts[k] is None else scenario.time_text(facts[k]) for k in keys}


def _kept_samples(path: np.ndarray, dt: float) -> np.ndarray:
    """The samples that give a trajectory's shape, and one a second for its timing."""
    if len(path) == 1:
        return np.zeros(2, np.int64)  # a line needs two positions
    numbers = np.arange(len(path))
    line = shapely.LineString(np.column_stack([path[:, :2], numbers]))
    shape = shapely.get_coordinates(line.simplify(_TOLERANCE / 2), include_z=True)[:, 2]
    return np.union1d(shape.astype(np.int64), [*numbers[:: max(1, round(1 / dt))], numbers[-1]])


def export_geojson(scenario: Scenario, nominal: Nominal, path: PathLike) -> None:
    """Write a line for each flight, with the time of each position in its `times` property."""
    dt, flights = scenario.world.dt, range(len(scenario.flights))
    kept = [_kept_samples(nominal.path(index), dt) for index in flights]
    points = _placed(scenario, np.concatenate([nominal.path(i)[kept[i], :2] for i in flights]))
    lines = np.split(points, np.cumsum([len(samples) for samples in kept])[:-1])
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8") as out:
        unplaced = '"crs": null, ' if scenario.world.crs is None else ""
        out.write(f'{{"type": "FeatureCollection", {unplaced}"features": [')
        for index in flights:
            times = ((nominal.departure_step[index] + kept[index]) * dt).round(6).tolist()
            facts = _facts(scenario, nominal, index)
            feature = {
                "type": "Feature",
                "properties": facts | _times_of_day(scenario, facts) | {"times": times},
                "geometry": {"type": "LineString", "coordinates": lines[index].tolist()},
            }
            # With < escaped, a name cannot end the script element of a page that embeds the file.
            text = json.dumps(feature, ensure_ascii=False).replace("<", "\\u003c")
            out.write(f"{',' if index else ''}\n{text}")
        out.write("\n]}\n")


def _clock_time(seconds: float) -> str:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    if minutes < 0:
        raise InputError(
            f"The plan has a time of {seconds:g} s, which is before midnight. Leave out --clock."
        )
    text = f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
    return text.rstrip("0").removesuffix(".")


def export_schedule(
    scenario: Scenario, nominal: Nominal, path: PathLike, clock: bool = False
) -> None:
    """Write a row for each flight. With `clock`, times are hours, minutes and seconds."""
    ends = np.array([(flight.start, flight.target) for flight in scenario.flights])
    points = _placed(scenario, ends.reshape(-1, 2)).reshape(-1, 4).tolist()
    axes = ("x", "y") if scenario.world.crs is None else ("lon", "lat")
    columns = [f"{end}_{axis}" for end in ("start", "target") for axis in axes]
    rows = []
    for index, flight in enumerate(scenario.flights):
        row = _facts(scenario, nominal, index)
        row["name"] = protect(flight.name or "")
        if clock:
            row |= {key: _clock_time(row[key]) for key in _TIMES if row[key] is not None}
        row |= dict(zip(columns, points[index], strict=True)) | {"radius": flight.radius}
        rows.append(row if clock else row | _times_of_day(scenario, row))
    # Without the byte-order mark, Excel reads UTF-8 as the local code page.
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8-sig", newline="") as out:
        writer = csv.DictWriter(out, list(rows[0]), quoting=csv.QUOTE_NONNUMERIC)
        writer.writeheader()
        writer.writerows(rows)
