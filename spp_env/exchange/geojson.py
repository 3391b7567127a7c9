"""Shapes from GeoJSON, as OpenStreetMap tools, city portals and aviation authorities write it."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import shapely

from spp_env.exchange import zones
from spp_env.exchange.cells import plain_text
from spp_env.exchange.heights import length
from spp_env.exchange.periods import Calendar
from spp_env.exchange.report import Concern, ImportReport
from spp_env.exchange.shapes import Feature, Layer, Shape
from spp_env.exchange.solids import footprints
from spp_env.feedback import limits
from spp_env.feedback.errors import InputError

POSITIONS = 5 * limits.VERTICES  # in one file, before any are filtered out

_NAME_KEYS = ("name", "names", "identifier", "@id", "id")
_SINGLE = ("Point", "LineString", "Polygon")
_MULTIPLE = tuple(f"Multi{kind}" for kind in _SINGLE)
_TYPES = ("Feature", "GeometryCollection", *_SINGLE, *_MULTIPLE)
_HOLD_SHAPES = ("features", "geometry", "geometries", "coordinates", *zones.ZONE_LISTS)
_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e\ufeff]*")
_OTHER_TAG = re.compile(r'"((?:[^"\\]|\\.)*+)"=>"((?:[^"\\]|\\.)*+)"')

_RADIUS_PROPERTY = Concern(
    "points with a radius property read as discs",
    "A radius with no unit was taken to be metres.",
    warns=False,
)


def _members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object. Of two members with one name, a parser would drop the first in silence."""
    members = dict(pairs)
    if len(members) < len(pairs):
        for key, value in pairs:
            if key in _HOLD_SHAPES and value != members[key]:
                raise ValueError(f"an object has two members called {key!r}")
    return members


def parse_documents(text: str, source: str) -> list[Any]:
    """The JSON values in a file's text: one, or a feature a line."""
    if text.count("[") > POSITIONS:
        raise too_many_positions(source)
    documents, at, decoder = [], 0, json.JSONDecoder(object_pairs_hook=_members)
    try:
        while (gap := _BETWEEN_DOCUMENTS.match(text, at)) and gap.end() < len(text):
            document, at = decoder.raw_decode(text, gap.end())
            documents.append(document)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON, or is cut short: {error}.") from None
    if not documents:
        raise InputError(f"{source} is empty.")
    return documents


def too_many_positions(source: str) -> InputError:
    return InputError(
        f"{source} has more than the limit of {POSITIONS:,} positions. Export a smaller area."
    )


def _feature_lists(value: Any) -> list[list[Any]]:
    keys = ("features", *zones.ZONE_LISTS) if isinstance(value, dict) else ()
    return [value[key] for key in keys if isinstance(value.get(key), list)]


def is_geojson(document: object) -> bool:
    """Whether this is GeoJSON, ED-318 or ED-269, or a list that may hold them."""
    if not isinstance(document, dict):
        return isinstance(document, list)
    return document.get("type") in _TYPES or bool(
        zones.volumes(document) or _feature_lists(document)
    )


def check_complete(
    document: object, source: str, calendar: Calendar | None, report: ImportReport
) -> None:
    """Warn of the marks that servers leave on an answer that they cut short, or that is dated."""
    if not isinstance(document, dict) or not (held := _feature_lists(document)):
        return
    members = dict(document)
    for key in ("properties", "metadata"):
        members |= document[key] if isinstance(document.get(key), dict) else {}
    totals = [members.get(key) for key in ("numberMatched", "totalFeatures")]
    links = members.get("links")
    if (
        members.get("exceededTransferLimit")
        or any(isinstance(total, int) and total > sum(map(len, held)) for total in totals)
        or any(
            isinstance(link, dict) and link.get("rel") == "next"
            for link in (links if isinstance(links, list) else ())
        )
    ):
        report.partial(source)
    for key, is_end in (("validFrom", False), ("validTo", True)):
        if (moment := members.get(key)) and not (calendar and calendar.is_within(moment, is_end)):
            word, others = ("until", "later") if is_end else ("from", "earlier")
            report.warn(
                f"{source} says that it is valid {word} {plain_text(str(moment))[:40]}. For "
                f"{others} flights, zones may be missing."
            )


def _declared_crs(value: Any, inherited: str | None) -> str | None:
    """The system that any object could name before RFC 7946."""
    match value.get("crs") if isinstance(value, dict) else None:
        case None:
            return inherited
        case {"properties": {"name": str(name)}} | str(name):
            return name
        case {"properties": {"code": code}}:
            return f"EPSG:{code}"
    raise ValueError("its crs member names no system. Remove it, and use --obstacles-crs")


def _features(value: Any, crs: str | None) -> Iterator[tuple[Any, str | None]]:
    """Each feature and its system, through any nesting of lists and collections."""
    crs = _declared_crs(value, crs)
    if lists := [value] if isinstance(value, list) else _feature_lists(value):
        for members in lists:
            for member in members:
                yield from _features(member, crs)
    if not lists or (isinstance(value, dict) and value.get("geometry")):
        yield value, crs


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    """The properties that have a value, by lower-case key, with OpenStreetMap's nested tags."""
    found = {"id": feature.get("id")}
    if isinstance(given := feature.get("properties"), dict):
        tags, others = given.get("tags"), given.get("other_tags")
        found |= given | (tags if isinstance(tags, dict) else {})
        found |= dict(_OTHER_TAG.findall(others)) if isinstance(others, str) else {}
    return {key.strip().lower(): value for key, value in found.items() if value not in (None, "")}


def _name(value: object) -> str:
    """Text from a plain name, or from one in several languages: the English, or else the first."""
    match value:
        case {"text": name} | {"primary": name} | {"value": name} | {"common": name}:
            return _name(name)
        case [first, *_]:
            english = (v for v in value if isinstance(v, dict) and str(v.get("lang"))[:2] == "en")
            return _name(next(english, first))
        case None | [] | {}:
            return ""
    return plain_text(str(value))


def is_building(properties: Mapping[str, Any]) -> bool:
    return any(properties.get(key, "no") != "no" for key in ("building", "building:part"))


def _positions(positions: Any) -> np.ndarray:
    """(n, 2) without altitudes."""
    if not isinstance(positions, list) or not all(isinstance(p, list) for p in positions):
        raise ValueError("its coordinates are not nested as its type requires")
    try:
        points = np.array([(float(x), float(y)) for x, y, *_ in positions]).reshape(-1, 2)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("a position is not two or three numbers") from None
    if max(map(len, positions), default=0) > 4:  # a fourth is a measure; more is a flattened ring
        raise ValueError("a position is not two or three numbers")
    if not np.isfinite(points).all():
        raise ValueError("a coordinate is NaN or infinite")
    if np.abs(points).max(initial=0) > limits.COORDINATE:
        raise ValueError(f"a coordinate is past the limit of {limits.COORDINATE:g}")
    return points


def _at_least(count: int, points: np.ndarray) -> np.ndarray:
    """The points, repeated if they are too few for GEOS to hold."""
    return points if len(points) >= count else np.resize(points, (count + 1, 2))


def _geometry(kind: str, coordinates: Any) -> Any:
    if kind == "Point":
        return shapely.points(_positions([coordinates])[0])
    if kind == "LineString":
        return shapely.linestrings(_at_least(2, _positions(coordinates)))
    if not isinstance(coordinates, list):
        raise ValueError("its geometry has no list of coordinates")
    rings = [_at_least(3, ring) for ring in map(_positions, coordinates) if len(ring)]
    holes = [shapely.LinearRing(ring) for ring in rings[1:]]
    return shapely.polygons(rings[0], holes or None) if rings else None


def _shapes(
    geometry: Any, whole: Shape, crs: str | None, report: ImportReport
) -> Iterator[tuple[Shape, str | None]]:
    """A geometry's single shapes and their systems. They inherit the rest from `whole`."""
    if isinstance(geometry, dict):
        crs = _declared_crs(geometry, crs)
        if (own := zones.vertical_limits(geometry)) is not None:
            whole = whole._replace(limits=own)
        whole = whole._replace(radius=zones.radius_of(geometry) or whole.radius)
    members: list[Any]
    match geometry:
        case {"horizontalProjection": outline}:
            members = [outline]
        case {"type": "GeometryCollection", "geometries": list(members)}:
            pass
        case {"type": "Circle"} if whole.radius:
            centre = geometry.get("center") or geometry.get("coordinates") or [None]
            members = [{"type": "Point", "coordinates": centre}]
        case None | {"coordinates": None | []}:
            members = []
        case {"type": kind, "coordinates": list(parts)} if kind in _MULTIPLE:
            members = [{"type": kind.removeprefix("Multi"), "coordinates": p} for p in parts]
        case {"type": kind, "coordinates": coordinates} if kind in _SINGLE:
            if whole.radius and kind != "Point":
                raise ValueError("it has an extent, which is understood only round a point")
            if whole.radius and str((whole.limits or {}).get("uomdimensions")).upper() == "FT":
                report.flag(zones.RADIUS_UNIT, whole.feature)
            if kind == "Point" and not whole.radius:
                whole = whole._replace(radius=length(whole.feature.properties.get("radius")) or 0)
                if whole.radius:
                    report.flag(_RADIUS_PROPERTY, whole.feature)
            yield whole._replace(geometry=_geometry(kind, coordinates)), crs
            return
        case _:
            raise ValueError("its geometry has no GeoJSON type, or no list of coordinates")
    if not members:
        yield whole, crs
    for member in members:
        yield from _shapes(member, whole, crs, report)


def _close_outlines(shapes: list[Shape], drawn: bool) -> list[Shape]:
    """Turn closed lines into polygons where they are outlines, and not ring roads or contours."""
    geometries = np.array([shape.geometry for shape in shapes], object)
    dimensions = shapely.get_dimensions(geometries)
    closed = (dimensions == 1) & shapely.is_closed(geometries)
    closed &= shapely.get_num_coordinates(geometries) > 3
    nothing_else = (closed | (dimensions < 1)).all()
    for at in np.flatnonzero(closed):
        feature = shapes[at].feature
        is_built = is_building(feature.properties) or "man_made" in feature.properties
        if drawn or nothing_else or feature.is_zone or is_built:
            polygon = shapely.Polygon(shapely.get_coordinates(geometries[at]))
            shapes[at] = shapes[at]._replace(geometry=polygon)
    return shapes


def read_layers(
    documents: list[Any], source: str, report: ImportReport, drawn: bool = False
) -> list[Layer]:
    """The documents' shapes, by coordinate system. In a `drawn` format a closed line is an area."""
    found: defaultdict[str | None, list[Shape]] = defaultdict(list)
    try:
        records = list(_features(documents, None))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: {error}.") from None
    for index, (record, crs) in enumerate(records):
        if not isinstance(record, dict | None):
            raise InputError(f"{source}, feature {index}: it is not a JSON object.")
        record = record or {}
        if is_zone := bool(zones.volumes(record)):
            record = zones.as_feature(record)
        properties, name = _properties(record), None
        bare = "properties" not in record or "coordinates" in record or "geometries" in record
        try:
            name = next(filter(None, (_name(properties.get(key)) for key in _NAME_KEYS)), None)
            is_zone |= zones.restriction(properties) is not None
            whole = Shape(Feature(source, index, name, properties, is_zone), None)
            geometry = record.get("geometry", record if bare else None)
            for shape, system in _shapes(geometry or None, whole, crs, report):
                found[system].append(shape)
        except (ValueError, RecursionError) as error:
            label = f" ({name!r})" if name else ""
            raise InputError(f"{source}, feature {index}{label}: {error}.") from None
    return [
        Layer(source, crs, _close_outlines(footprints(shapes), drawn))
        for crs, shapes in found.items()
    ]
