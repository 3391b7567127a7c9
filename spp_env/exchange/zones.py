"""What ED-269 and ED-318, the European formats for drone zones, add to GeoJSON."""

from collections.abc import Mapping
from typing import Any

from spp_env.exchange.heights import number
from spp_env.exchange.report import Concern

ZONE_LISTS = ("UASZoneList", "uasZoneList", "UASZones")  # where ED-269 files differ from GeoJSON
_KINDS = ("PROHIBITED", "REQ_AUTHORIZATION", "REQ_AUTHORISATION", "CONDITIONAL", "USPACE")
UNRESTRICTED = "NO_RESTRICTION"
_LARGEST_RADIUS = 1e6  # metres; a scenario holds no larger disc

RADIUS_UNIT = Concern(
    "circles of zones in feet whose radius was read as metres",
    "Publishers differ on its unit, and metres give the larger circle.",
    warns=False,
)


def restriction(properties: Mapping[str, Any]) -> tuple[str, str] | None:
    """The key and value that say what kind of drone zone this is, if it is one."""
    for key in ("restriction", "type"):
        if (value := properties.get(key)) in (*_KINDS, UNRESTRICTED):
            return key, value
    return None


def volumes(record: dict[str, Any]) -> list[Any]:
    """What an ED-269 zone has in place of a geometry; nothing for any other record."""
    match record.get("geometry"):
        case list(several):
            return several
        case {"horizontalProjection": _} as one:
            return [one]
    return []


def as_feature(zone: dict[str, Any]) -> dict[str, Any]:
    """An ED-269 zone as a GeoJSON feature."""
    members = {key: value for key, value in zone.items() if key != "geometry"}
    geometry = {"type": "GeometryCollection", "geometries": volumes(zone)}
    return {"properties": zone.get("properties") or members, "geometry": geometry}


def vertical_limits(geometry: dict[str, Any]) -> dict[str, Any] | None:
    """The floor and ceiling on an ED-269 volume or an ED-318 geometry, by lower-case key."""
    holder = geometry if "horizontalProjection" in geometry else geometry.get("layer")
    if not isinstance(holder, dict):
        return None
    limits = {key.lower(): value for key, value in holder.items() if value is not None}
    if holder is not geometry and limits and "uomdimensions" not in limits:
        limits.setdefault("uom", "m")  # ED-318's default; ED-269 has none
    return limits


def radius_of(geometry: dict[str, Any]) -> float:
    """The metres in an ED-318 extent or an ED-269 circle; 0 if the geometry has neither."""
    match geometry:
        case {"extent": {"subType": _} | {"radius": _} as extent}:
            return _metres(extent)
        case {"type": "Circle", "center": _}:
            return _metres(geometry)
        case {"type": "Circle" | "Point", "radius": radius} if radius:
            return _metres(geometry)
    return 0.0


def _metres(circle: dict[str, Any]) -> float:
    if str(circle.get("subType", "circle")).lower() != "circle":
        raise ValueError("its extent is not a Circle, the only kind that is understood")
    radius = number(circle.get("radius"))
    if not 0 < radius <= _LARGEST_RADIUS:
        raise ValueError(f"its circle needs a radius above 0 and up to {_LARGEST_RADIUS:,.0f} m")
    unit = str(circle.get("uom") or circle.get("unit") or circle.get("units") or "m")
    if unit.lower() != "m":
        raise ValueError(f"its radius is in {unit[:20]!r}, and must be in metres")
    return radius
