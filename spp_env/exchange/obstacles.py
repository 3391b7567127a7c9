"""From the user's maps to a scenario's obstacles."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
from shapely.geometry.base import BaseGeometry

from spp_env.exchange import projection
from spp_env.exchange.filters import filter_features
from spp_env.exchange.periods import Calendar, Interval
from spp_env.exchange.placing import NO_AREA, Placed, Placer, swapped
from spp_env.exchange.projection import DEGREES, transform
from spp_env.exchange.relevance import Relevance
from spp_env.exchange.repair import DECIMALS, rounded
from spp_env.exchange.report import Concern, ImportReport, listed
from spp_env.exchange.settings import Settings
from spp_env.exchange.shapes import UNSTATED, Feature, Layer
from spp_env.exchange.sources import read_sources
from spp_env.feedback import limits
from spp_env.feedback.errors import InputError
from spp_env.storage.paths import PathLike

MARGIN = 200.0  # metres of open air round the data
_FAR = 10_000.0  # metres: shapes all further than this from the flights are of another place
_SHIFT = 1.0  # metres: tubes are a few metres wide, so a datum's error matters from about here

_NO_GEOMETRY = Concern(
    "features with no geometry, which may be obstacles that routes can cross",
    "If the file should have their shapes, export it again.",
)
_SWAPPED = Concern(
    "shapes beyond --crop that would be on the map with their coordinates swapped",
    "If they belong there, routes can cross them: correct the file.",
)


class Site(NamedTuple):
    """Where and when the flights are."""

    crs: pyproj.CRS | None  # the scenario's
    in_degrees: bool  # whether the flights were given in WGS 84, and not in `crs`
    box: np.ndarray  # (2, 2) the least and greatest x and y of starts and targets
    calendar: Calendar | None

    def around(self, metres: float) -> np.ndarray:
        return self.box + np.array([[-metres], [metres]])


class ReadObstacle(NamedTuple):
    """An obstacle, and where it came from."""

    feature: Feature
    core: BaseGeometry  # a polygon, or a disc's centre
    radius: float = 0.0
    active: Interval | None = None
    limits: Mapping[str, Any] | None = None  # a zone's floor and ceiling

    def table(self) -> dict[str, Any]:
        """Its [[obstacle]] table."""
        table = {"name": self.feature.name, "active": self.active}
        if self.radius:
            return table | {"centre": self.core.coords[0], "radius": self.radius}
        parts = (
            shapely.get_rings(self.core)
            if shapely.get_num_interior_rings(self.core)
            else [self.core]
        )
        outline, *holes = (shapely.get_coordinates(p)[:-1].round(DECIMALS).tolist() for p in parts)
        return table | {"polygon": outline, "holes": holes}


class Map(NamedTuple):
    obstacles: list[ReadObstacle]
    bounds: np.ndarray  # (2, 2)
    extents: list[BaseGeometry]  # for each file of buildings, the area that it covers
    known_from: float  # the time on the clock before which some zone's times were not worked out


def _system(layer: Layer, given: str | None, site: Site, report: ImportReport) -> str:
    """The name of the system that a layer is read in."""
    if given and layer.crs:
        try:
            own = projection.parse_crs(layer.crs, layer.source)
        except InputError:
            return given
        if given == "local" or not own.equals(
            projection.parse_crs(given, "--obstacles-crs"), ignore_axis_order=True
        ):
            report.warn(
                f"{layer.source} says that it is in {own.name!r}, and was read in {given[:80]}. If "
                "the file is right, its obstacles are misplaced: use --obstacles-crs auto for it."
            )
    elif not given and layer.crs == UNSTATED and site.crs is not None:
        report.warn(
            f"{layer.source} names no coordinate system, and was read as WGS 84. In another datum "
            "its obstacles may be hundreds of metres off: name it with --obstacles-crs."
        )
    return given or layer.crs or DEGREES


def _placer(
    layer: Layer, system: str, given: float | None, site: Site, report: ImportReport
) -> Placer:
    """A placer for the layer in the unit that the user has `given`, or else in the file's own."""
    plain, unit = Placer(layer, system, site.crs, report), given or layer.unit
    # Drawings say feet for survey feet too, and scaling by the difference would move a city's grid.
    if not unit or not plain.unit or math.isclose(unit, plain.unit, rel_tol=1e-5):
        return plain
    scale = unit / plain.unit
    geometries = shapely.transform(plain.geometries, lambda points: points * scale)
    shapes = [s._replace(geometry=g) for s, g in zip(plain.shapes, geometries, strict=True)]
    scaled = Placer(layer._replace(shapes=shapes), system, site.crs, report)
    if given:
        return scaled
    # A drawing often keeps the unit of its template, whatever is drawn in it.
    fits = [placer.meet(site.around(_FAR), placer.geometries).any() for placer in (scaled, plain)]
    chosen, how = scaled, "was scaled to suit"
    if fits == [False, True]:
        chosen, how = plain, "is near the flights only if that is ignored"
    report.warn(
        f"{layer.source} says that its unit is {unit:.6g} m, and {how}. If that is wrong, its "
        "obstacles are misplaced: name the unit with --obstacles-unit."
    )
    return chosen


def _report_datum(placer: Placer, site: Site, report: ImportReport) -> None:
    """Say how far a change of datum may move a layer against the flights."""
    if site.crs is None:
        return
    system, middle = placer.system or site.crs, site.box.mean(axis=0)
    point = transform(middle[None], site.crs, system)[0]
    metres = projection.shift_accuracy(point, system, site.crs)
    if site.in_degrees:
        if projection.shift_accuracy(point, system, DEGREES) == 0:
            return  # the layer and the flights move as one
        degrees = transform(middle[None], site.crs, DEGREES)[0]
        metres += projection.shift_accuracy(degrees, DEGREES, site.crs)
    if metres >= _SHIFT:
        size = f"good to about {metres:g} m" if np.isfinite(metres) else "of unknown accuracy"
        doubt = "that far" if np.isfinite(metres) else "hundreds of metres"
        report.warn(
            f"the datum shift between {placer.source} ({system.name!r}) and the flights is {size}. "
            f"Obstacles may be {doubt} from where the map has them, and tubes do not allow for it."
        )


def _check_place(files: Sequence[Sequence[Placer]], site: Site, report: ImportReport) -> None:
    """Refuse maps of another place. One such file or layer among others is only reported."""
    near, placers = site.around(_FAR), [placer for file in files for placer in file]
    far = [placer for placer in placers if not placer.meet(near, placer.geometries).any()]
    advice = "Check that the files are of one place, and the signs and systems."
    for placer in far:
        if placer.meet(near, swapped(placer.geometries)).any():
            raise InputError(
                f"{placer.source}: no obstacle is within {_FAR / 1000:g} km of the flights. "
                "Longitude and latitude, or x and y, are swapped in one of the two files."
            )
    if far:
        sources = listed(placer.source for placer in far)
        problem = f"{sources}: no obstacle is within {_FAR / 1000:g} km of the flights. {advice}"
        if len(far) == len(placers):
            raise InputError(problem)
        report.warn(problem)


def _too_wide(source: str) -> InputError:
    return InputError(
        f"With {source}, the map spans more than the limit of {limits.MAP_SIDE / 1000:g} km. "
        "Keep what is near the flights with --crop."
    )


def _boxes(placed: Sequence[Placed]) -> np.ndarray:
    """(n, 2, 2) round each shape."""
    bounds = shapely.bounds([piece.geometry for piece in placed]).reshape(-1, 2, 2)
    return bounds + np.array([piece.radius for piece in placed])[:, None, None] * [[-1], [1]]


def _place(
    placer: Placer, site: Site, settings: Settings, relevance: Relevance, report: ImportReport
) -> list[tuple[Placed, Interval | None]]:
    """A layer's shapes that are in the flights' way, each with a time at which it is."""
    # Bounds are rounded outward, and a widened point or line reaches in from beyond them.
    window = site.around(settings.crop + 1 if settings.crop else limits.MAP_SIDE)
    seen = window + np.array([[-1], [1]]) * (settings.widen or 0.0)
    reach = seen + np.array([[-_FAR], [_FAR]])  # what ends within this is kept whole
    close = placer.meet(seen, placer.geometries)
    if settings.crop:
        strays = ~placer.meet(reach, placer.geometries)
        for stray in np.flatnonzero(strays & placer.meet(window, swapped(placer.geometries))):
            report.flag(_SWAPPED, placer.shapes[stray].feature)
    dimensions, times = shapely.get_dimensions(placer.geometries), {}
    for at, shape in enumerate(placer.shapes):
        solid = dimensions[at] == 2 or shape.radius or settings.widen
        if settings.crop and not close[at]:
            what = "polygons" if dimensions[at] == 2 else "points, lines and circles"
            report.count(f"{what} beyond --crop left out", id(shape))
        elif not solid:
            report.count("points and lines skipped", shape.feature)
            report.flag(NO_AREA, shape.feature)
        elif when := relevance.times(shape):
            if not close[at]:
                raise _too_wide(placer.source)
            times[at] = when
    numbers = {id(placer.shapes[at]): at for at in times}
    placed = placer.place(list(times), reach, settings.widen)
    placed.sort(key=lambda piece: numbers[id(piece.shape)])
    if settings.crop and placed:
        _, cores, radii = zip(*placed, strict=True)
        inside = shapely.distance(cores, shapely.box(*window.ravel())) <= radii
        kept = [piece for piece, meets in zip(placed, inside, strict=True) if meets]
        for key in {id(piece.shape) for piece in placed} - {id(piece.shape) for piece in kept}:
            what = "polygons" if dimensions[numbers[key]] == 2 else "points, lines and circles"
            report.count(f"{what} beyond --crop left out", key)
        placed = kept
    return [(piece, when) for piece in placed for when in times[numbers[id(piece.shape)]]]


def _check_size(pieces: Sequence[Placed], sources: str) -> None:
    cores = np.array([piece.geometry for piece in pieces], object)
    rings = shapely.get_num_interior_rings(cores) + (shapely.get_dimensions(cores) == 2)
    vertices = int((shapely.get_num_coordinates(cores) - rings).sum())
    if len(pieces) > limits.OBSTACLES or vertices > limits.VERTICES:
        raise InputError(
            f"{sources}: {len(pieces):,} polygons with {vertices:,} vertices are past the limit of "
            f"{limits.OBSTACLES:,} and {limits.VERTICES:,}. Keep fewer with --altitude, "
            "--min-height, --include or --crop."
        )


def _on_grid(timed: Sequence[tuple[Placed, Interval | None]]) -> list[ReadObstacle]:
    cores = rounded([piece.geometry for piece, _ in timed])
    return [
        ReadObstacle(
            shape.feature,
            core,
            radius and max(round(radius, DECIMALS), 10**-DECIMALS),
            active,
            shape.limits,
        )
        for ((shape, _, radius), active), parts in zip(timed, cores, strict=True)
        for core in parts
    ]


def _extent(file: Sequence[Placer], reach: np.ndarray) -> BaseGeometry:
    """What a file covers. Zones and lines say nothing of where its buildings end."""
    boxes = []
    for placer in file:
        zones = np.array([shape.is_zone for shape in placer.shapes])
        boxes.append(
            placer.extent((shapely.get_dimensions(placer.geometries) == 2) & ~zones, reach)
        )
    return shapely.convex_hull(shapely.geometrycollections(boxes))


def read_map(
    paths: Sequence[PathLike], site: Site, settings: Settings, report: ImportReport
) -> Map:
    """The obstacles in these files, and the bounds that hold them and the flights."""
    systems = settings.systems(len(paths))
    if "local" in systems and site.in_degrees and settings.crs is None:
        raise InputError("Obstacles in plain metres need --crs to meet flights in degrees.")
    read = read_sources(paths, settings.layers, site.calendar, report)
    layers = [layer for file in read for layer in file]
    filtered = iter(filter_features(layers, settings.include, settings.exclude, report))
    files: list[list[Placer]] = []
    for file, given in zip(read, systems, strict=True):
        files.append([])
        for layer in (next(filtered) for _ in file):
            empty = [shape.feature for shape in layer.shapes if shape.geometry is None]
            for feature in empty:
                report.count("features with no geometry skipped", feature)
                report.flag(_NO_GEOMETRY, feature)
            if len(empty) < len(layer.shapes):
                system = _system(layer, given, site, report)
                unit = settings.unit if given and not layer.crs else None
                files[-1].append(_placer(layer, system, unit, site, report))
    _check_place(files, site, report)

    relevance = Relevance(settings, site.calendar, report)
    relevance.check_heights([s for file in files for placer in file for s in placer.shapes])
    bounds = site.around(settings.crop or MARGIN)
    timed: list[tuple[Placed, Interval | None]] = []
    for path, placers in zip(paths, files, strict=True):
        before = len(timed)
        for placer in placers:
            if not (own := _place(placer, site, settings, relevance, report)):
                continue
            _report_datum(placer, site, report)
            timed += own
            if not settings.crop:
                boxes = _boxes([piece for piece, _ in own])
                low, high = boxes[:, 0].min(axis=0) - MARGIN, boxes[:, 1].max(axis=0) + MARGIN
                bounds = np.array([np.fmin(bounds[0], low), np.fmax(bounds[1], high)])
                if np.ptp(bounds, axis=0).max() > limits.MAP_SIDE:
                    raise _too_wide(placer.source)
        if len(timed) == before:
            report.warn(f"nothing in {path} became an obstacle.")
        elif len(paths) > 1:
            report.note(f"obstacles from {path}: {len(timed) - before:,}")
    _check_size([piece for piece, _ in timed], listed(map(str, paths)))
    bounds = np.array([np.floor(bounds[0].round(DECIMALS)), np.ceil(bounds[1].round(DECIMALS))])
    extents = [_extent(file, bounds + np.array([[-_FAR], [_FAR]])) for file in files if file]
    known_from = site.calendar.span[0] if site.calendar and relevance.used_calendar else -np.inf
    return Map(
        _on_grid(timed), bounds, [extent for extent in extents if extent.area > 0], known_from
    )
