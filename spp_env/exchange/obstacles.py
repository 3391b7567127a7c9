"""From the user's maps to a scenario's obstacles."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyproj
import shapely
from shapely.geometry.base import BaseGeometry

from spp_env.exchange import projection
from spp_env.exchange.filters import filter_features
from spp_env.exchange.periods import Calendar
from spp_env.exchange.placing import NO_AREA, Placed, Placer, padded
from spp_env.exchange.projection import DEGREES, transform
from spp_env.exchange.relevance import Relevance
from spp_env.exchange.repair import DECIMALS, rounded
from spp_env.exchange.report import Concern, ImportReport, listed
from spp_env.exchange.settings import Settings
from spp_env.exchange.shapes import UNSTATED, Layer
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
        return padded(self.box, metres)


class Map(NamedTuple):
    obstacles: list[Placed]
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
    fits = [placer.meet(site.around(_FAR)).any() for placer in (scaled, plain)]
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


def _check_place(placers: Sequence[Placer], site: Site, report: ImportReport) -> None:
    """Refuse maps of another place. One such file or layer among others is only reported."""
    near = site.around(_FAR)
    far = [placer for placer in placers if not placer.meet(near).any()]
    advice = "Check that the files are of one place, and the signs and systems."
    for placer in far:
        if placer.meet(near, swapped=True).any():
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


def _holding(bounds: np.ndarray, placed: Sequence[Placed]) -> np.ndarray:
    """The bounds, grown to hold these obstacles and a margin round them."""
    boxes = shapely.bounds([piece.core for piece in placed])
    radii = np.array([[piece.radius] for piece in placed])
    low, high = (boxes[:, :2] - radii).min(axis=0), (boxes[:, 2:] + radii).max(axis=0)
    return np.array([np.fmin(bounds[0], low - MARGIN), np.fmax(bounds[1], high + MARGIN)])


def _place(
    placer: Placer, site: Site, settings: Settings, relevance: Relevance, report: ImportReport
) -> list[Placed]:
    """The shapes of a layer that can block the flights, once for each time at which they do."""
    # Bounds are rounded outward, and a widened point or line reaches in from beyond them.
    window = site.around(settings.crop + 1 if settings.crop else limits.MAP_SIDE)
    seen = padded(window, settings.widen or 0.0)
    reach = padded(seen, _FAR)  # what ends within this is kept whole
    close, is_area = placer.meet(seen), shapely.get_dimensions(placer.geometries) == 2
    if settings.crop:
        for stray in np.flatnonzero(~placer.meet(reach) & placer.meet(window, swapped=True)):
            report.flag(_SWAPPED, placer.shapes[stray].feature)
    times, cropped = {}, []
    for at, shape in enumerate(placer.shapes):
        if settings.crop and not close[at]:
            cropped.append(at)
        elif not (is_area[at] or shape.radius or settings.widen):
            report.count("points and lines skipped", shape.feature)
            report.flag(NO_AREA, shape.feature)
        elif when := relevance.times(shape):
            if not close[at]:
                raise _too_wide(placer.source)
            times[at] = when
    placed, box = [], shapely.box(*window.ravel())
    for at, pieces in placer.place(list(times), reach, settings.widen).items():
        kept = [p for p in pieces if not settings.crop or p.core.distance(box) <= p.radius]
        placed += [piece._replace(active=when) for piece in kept for when in times[at]]
        if pieces and not kept:
            cropped.append(at)
    for at in cropped:
        what = "polygons" if is_area[at] else "points, lines and circles"
        report.count(f"{what} beyond --crop left out", (placer, at))
    return placed


def _check_size(pieces: Sequence[Placed], sources: str) -> None:
    cores = np.array([piece.core for piece in pieces], object)
    rings = shapely.get_num_interior_rings(cores) + (shapely.get_dimensions(cores) == 2)
    vertices = int((shapely.get_num_coordinates(cores) - rings).sum())
    if len(pieces) > limits.OBSTACLES or vertices > limits.VERTICES:
        raise InputError(
            f"{sources}: {len(pieces):,} polygons with {vertices:,} vertices are past the limit of "
            f"{limits.OBSTACLES:,} and {limits.VERTICES:,}. Keep fewer with --altitude, "
            "--min-height, --include or --crop."
        )


def _on_grid(pieces: Sequence[Placed]) -> list[Placed]:
    cores = rounded([piece.core for piece in pieces])
    return [
        Placed(shape, core, radius and max(round(radius, DECIMALS), 10**-DECIMALS), active)
        for (shape, _, radius, active), parts in zip(pieces, cores, strict=True)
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


def _placers(
    layers: Sequence[Layer], given: str | None, site: Site, settings: Settings, report: ImportReport
) -> Iterator[Placer]:
    """One for each of a file's layers that has shapes. `given` is its --obstacles-crs."""
    for layer in layers:
        empty = [shape.feature for shape in layer.shapes if shape.geometry is None]
        for feature in empty:
            report.count("features with no geometry skipped", feature)
            report.flag(_NO_GEOMETRY, feature)
        if len(empty) < len(layer.shapes):
            unit = settings.unit if given and not layer.crs else None
            yield _placer(layer, _system(layer, given, site, report), unit, site, report)


def read_map(
    paths: Sequence[PathLike], site: Site, settings: Settings, report: ImportReport
) -> Map:
    """The obstacles in these files, and the bounds that hold them and the flights."""
    systems = settings.systems(len(paths))
    if "local" in systems and site.in_degrees and settings.crs is None:
        raise InputError("Obstacles in plain metres need --crs to meet flights in degrees.")
    read = read_sources(paths, settings.layers, site.calendar, report)
    read = filter_features(read, settings.include, settings.exclude, report)
    files = [
        list(_placers(layers, given, site, settings, report))
        for layers, given in zip(read, systems, strict=True)
    ]
    placers = [placer for file in files for placer in file]
    _check_place(placers, site, report)

    relevance = Relevance(settings, site.calendar, report)
    relevance.check_heights([shape for placer in placers for shape in placer.shapes])
    bounds, placed = site.around(settings.crop or MARGIN), list[Placed]()
    for path, file in zip(paths, files, strict=True):
        before = len(placed)
        for placer in file:
            if not (own := _place(placer, site, settings, relevance, report)):
                continue
            _report_datum(placer, site, report)
            placed += own
            if not settings.crop:
                bounds = _holding(bounds, own)
                if np.ptp(bounds, axis=0).max() > limits.MAP_SIDE:
                    raise _too_wide(placer.source)
        if len(placed) == before:
            report.warn(f"nothing in {path} became an obstacle.")
        elif len(paths) > 1:
            report.note(f"obstacles from {path}: {len(placed) - before:,}")
    _check_size(placed, listed(map(str, paths)))
    bounds = np.array([np.floor(bounds[0].round(DECIMALS)), np.ceil(bounds[1].round(DECIMALS))])
    extents = [_extent(file, padded(bounds, _FAR)) for file in files if file]
    known_from = site.calendar.span[0] if site.calendar and relevance.used_calendar else -np.inf
    return Map(_on_grid(placed), bounds, [area for area in extents if area.area > 0], known_from)
