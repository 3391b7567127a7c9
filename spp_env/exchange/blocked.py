"""Flights that start or end inside an obstacle: all are named at once, and can be skipped."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from spp_env.exchange import heights
from spp_env.exchange.coverage import BEYOND
from spp_env.exchange.filters import parse_condition
from spp_env.exchange.flights import Flights
from spp_env.exchange.obstacles import Map
from spp_env.exchange.placing import Placed
from spp_env.exchange.relevance import ground_tag
from spp_env.exchange.report import ImportReport, listed
from spp_env.exchange.settings import Settings
from spp_env.exchange.shapes import Shape
from spp_env.feedback.errors import InputError
from spp_env.feedback.text import command_line

_ENDS = ("start", "target")
_EXAMPLES = 3
_PLAIN = re.compile(r"[\w:@ -]{1,40}=\w[\w:/. -]{0,60}")  # a condition that is safe to offer


class _Block(NamedTuple):
    flight: int
    reason: str
    fatal: bool  # otherwise it is a target whose disc reaches open air
    shape: Shape | None = None  # the one that blocks it


def _lasts(obstacle: Placed, flights: Flights, flight: int) -> bool:
    """Whether an obstacle stands for all the time that a flight has."""
    table = flights.tables[flight]
    begin, end = obstacle.active or (-math.inf, math.inf)
    return begin <= table.get("ready_at", -math.inf) and table["arrive_by"] <= end


def _find(found: Map, flights: Flights, pads: np.ndarray, report: ImportReport) -> list[_Block]:
    points, obstacles = np.asarray(shapely.points(pads.reshape(-1, 2))), found.obstacles
    cores = np.array([obstacle.core for obstacle in obstacles], object)
    radii = np.array([obstacle.radius for obstacle in obstacles])
    within: dict[int, int] = {}
    for at, point in shapely.STRtree(points).query(cores, "dwithin", radii).T.tolist():
        if _lasts(obstacles[at], flights, point // 2):
            within.setdefault(point, at)
        else:
            what = "flights that start or end in a zone that is in force for part of the time"
            report.count(what, point // 2)
    outside = ~shapely.intersects(shapely.box(*found.bounds.ravel()), points)
    tree, circles, blocks = shapely.STRtree(cores), np.flatnonzero(radii), []
    for point in sorted({*within, *np.flatnonzero(outside).tolist()}):
        flight, end = divmod(point, 2)
        if outside[point] or obstacles[within[point]].shape is BEYOND:
            blocks.append(_Block(flight, f"{_ENDS[end]} is beyond the data", fatal=True))
            continue
        shape, fatal = obstacles[within[point]].shape, True
        if end and 0 < (radius := flights.tables[flight]["radius"]) < math.inf:
            disc = points[point].buffer(radius)
            reached = shapely.distance(cores[circles], disc) <= radii[circles]
            near = [
                cores[at].buffer(radii[at], quad_segs=64) if radii[at] else cores[at]
                for at in {*tree.query(disc), *circles[reached]}
                if _lasts(obstacles[at], flights, flight)
            ]
            fatal = shapely.union_all(near).covers(disc)
        feature = shape.feature
        name = f"{feature.label} of {feature.source}" if feature.name else feature.label
        tag = ground_tag(feature)
        reason = f"{_ENDS[end]} is inside {name}" + (f" ({tag})" if tag else "")
        reason += "" if fatal else ", near its edge"
        blocks.append(_Block(flight, reason, fatal, shape))
    return blocks


def _by_height(blocking: list[Shape], settings: Settings) -> Iterator[str]:
    """How the obstacles could be shown to miss the flights' altitude, if they do."""
    unknown, unclear, known = [], False, False
    for shape in blocking:
        properties = shape.feature.properties
        band = heights.zone_band(shape.limits or properties, settings.ground_elevation)
        unclear |= bool(band and band.unclear)
        top = heights.stated_height(properties, settings.height_key, 1)
        floor = settings.floor_key and settings.floor_key.strip().lower() in properties
        if band or top or floor or heights.height_of_storeys(properties):
            known = True
        else:
            unknown.append(shape.feature)
    if known and settings.altitude is None:
        yield "If they fly above or below what blocks them, give their height with --altitude."
    if unclear and settings.ground_elevation is None:
        yield "A floor or ceiling above sea level needs --ground-elevation."
    if unknown:
        labels = listed((feature.label for feature in unknown), _EXAMPLES)
        yield f"No floor was found for {labels}, and no height, so every altitude is blocked."
    if keys := listed(heights.numeric_keys(feature.properties for feature in unknown)):
        yield (
            f"If a property ({keys}) is the height from which flight is barred, name it with "
            "--floor-key; if it is the height of the top, with --height-key."
        )
        if settings.altitude is None:
            yield "Both need --altitude."


def _by_property(blocking: list[Shape], found: Map) -> str:
    """The options that leave out these obstacles and no other, or else the kinds to choose from."""
    others = {each.shape.feature for each in found.obstacles} - {s.feature for s in blocking}
    records = [shape.feature.properties for shape in blocking]
    for key in sorted(records[0], key=lambda key: key != "name"):
        values = list(dict.fromkeys(str(record.get(key, "")) for record in records))
        if len(values) <= _EXAMPLES and all(_PLAIN.fullmatch(f"{key}={v}") for v in values):
            condition = parse_condition(text := f"{key}={','.join(values)}")
            if not any(condition.holds(feature.properties) for feature in others):
                return command_line("--exclude", text)
    return "--exclude, --include or --layer"


def unblocked(
    found: Map, flights: Flights, pads: np.ndarray, settings: Settings, report: ImportReport
) -> list[int]:
    """The numbers of the flights to keep. `pads` is (N, 2, 2): each start and target."""
    blocks, skip = _find(found, flights, pads, report), settings.skip_blocked
    lines = []
    for flight, reason, *_ in blocks:
        name = flights.tables[flight].get("name")
        label = f"flight {flight} (drone_{flight}{f', {name!r}' if name else ''})"
        if skip:  # the flights after it move up, so its number would mislead
            label = f"flight {name!r}" if name else "the flight"
        lines.append(f"line {flights.lines[flight]}: {label}: {reason}")
    blocked, count = {block.flight for block in blocks}, len(flights.tables)
    if skip and len(blocked) < count:
        for line in lines:
            report.note(f"skipped {line}")
        for flight in blocked:
            report.count("blocked flights skipped", flight)
        return [flight for flight in range(count) if flight not in blocked]
    if skip or any(block.fatal for block in blocks):
        others = ", or leave them out with --skip-blocked" if len(blocked) < count else ""
        remedies = [f"Move them{others}."]
        if shapes := [block.shape for block in blocks if block.shape]:
            options = _by_property(shapes, found)
            remedies += _by_height(shapes, settings)
            remedies += [f"Leave out what is not really in their way with {options}."]
        raise InputError(
            f"{len(blocked):,} of {count:,} flights start or end where no drone may be:\n"
            + "".join(f"  {flights.path}, {line}\n" for line in lines)
            + " ".join(remedies)
        )
    for line in lines:
        report.warn(f"{line}. The drone must land in the part of its disc that is in the open.")
    return list(range(count))
