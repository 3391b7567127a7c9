"""CityGML as GeoJSON. GDAL takes one geometry from each building, and so loses parts and walls."""

import functools
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from spp_env.exchange import geojson
from spp_env.exchange.markup import walk
from spp_env.exchange.report import ImportReport
from spp_env.exchange.shapes import UNSTATED

_MEMBERS = ("cityObjectMember", "featureMember", "featureMembers")
_FACES = ("Polygon", "PolygonPatch", "Triangle", "Rectangle")
_TEMPLATE = "ImplicitGeometry"  # a shape in axes of its own, such as one tree for many
_GERMAN_UTM = re.compile(r"urn:adv:crs:ETRS89_UTM(3\d)\b")


@functools.lru_cache(maxsize=16)
def _system(name: str) -> tuple[str, bool]:
    """A system as PROJ names it, and whether the file gives north before east."""
    if zone := _GERMAN_UTM.match(name):
        return f"EPSG:258{zone[1]}", False
    try:
        first = pyproj.CRS.from_user_input(name).axis_info[0].direction
    except pyproj.exceptions.CRSError:
        return name, False  # refused later, unless --obstacles-crs names it
    # By custom, a bare code has east first, and an address has the order of its authority.
    return name, first == "north" and not name.upper().startswith("EPSG:")


class _Object:
    """A building, road or other member of a city model, with all of its parts."""

    def __init__(self, identifier: str | None) -> None:
        self.properties = {"id": identifier}
        self.faces: list[dict[str, Any]] = []
        self.heights: list[str] = []  # with their units
        self.lowest, self.highest = math.inf, -math.inf

    def feature(self) -> dict[str, Any]:
        # A stated height may be that of one part, or end at the eaves. `length` takes the largest.
        drawn = f"{max(self.highest - self.lowest, 0):.3f}"
        height = ";".join([*self.heights, drawn]) if self.heights else None
        geometry = {"type": "GeometryCollection", "geometries": self.faces}
        return {"properties": self.properties | {"height": height}, "geometry": geometry}


class _Reader:
    def __init__(self, source: str) -> None:
        self.layers: dict[str, list[dict[str, Any]]] = {}  # features, by their kind of object
        self.unread = 0
        self._source, self._positions = source, 0
        self._open: list[str] = []  # the tags round the parser's place
        # The attributes that each open element states or inherits.
        self._stated = [{"srsName": UNSTATED, "srsDimension": "3", "uom": ""}]
        self._object: _Object | None = None
        self._rings: list[list[list[float]]] | None = None  # of the face that is open

    def enter(self, tag: str, attributes: dict[str, str], _: int) -> None:
        own = {key: attributes[key] for key in self._stated[-1] if key in attributes}
        if tag == "Envelope" and "srsName" in own and len(self._stated) > 2:
            self._stated[-2] = self._stated[-2] | {"srsName": own["srsName"]}  # what it bounds
        self._stated.append(self._stated[-1] | own)
        self._open.append(tag)
        is_elsewhere = not attributes.get("xlink:href", "#").startswith("#")
        self.unread += tag == _TEMPLATE or (tag.endswith("Member") and is_elsewhere)
        if len(self._open) == 3 and self._open[1] in _MEMBERS:
            self._object = _Object(attributes.get("gml:id"))
        elif tag in _FACES and _TEMPLATE not in self._open:
            self._rings = []
        elif tag in ("LinearRing", "Ring") and self._rings is not None:
            self._rings.append([])

    def leave(self, tag: str, text: str) -> None:
        stated, member = self._stated.pop(), self._object
        self._open.pop()
        if member is None:
            return
        if len(self._open) == 2:
            self.layers.setdefault(tag, []).append(member.feature())
            self._object = None
        elif len(self._open) == 3 and tag in ("name", "function"):
            member.properties[tag] = text.strip()
        elif tag == "measuredHeight":
            member.heights.append(f"{text.strip()} {re.split('[:#]', stated['uom'])[-1]}")
        elif tag in ("posList", "pos", "coordinates") and self._rings:
            points = self._points(tag, text, int(stated["srsDimension"]))
            member.lowest = points[:, 2:].min(initial=member.lowest)
            member.highest = points[:, 2:].max(initial=member.highest)
            north_first = _system(stated["srsName"])[1]
            self._rings[-1] += points[:, [1, 0] if north_first else [0, 1]].tolist()
        elif tag in _FACES and self._rings is not None:
            crs = _system(stated["srsName"])[0]
            member.faces.append({"type": "Polygon", "coordinates": self._rings, "crs": crs})
            self._rings = None

    def _points(self, tag: str, text: str, dimension: int) -> np.ndarray:
        numbers = np.array(text.replace(",", " ").split(), float)
        counts = {"pos": 1, "coordinates": len(text.split())}
        points = numbers.reshape((counts[tag], -1) if tag in counts else (-1, dimension))
        self._positions += len(points)
        if self._positions > geojson.POSITIONS:
            raise geojson.too_many_positions(self._source)
        return points


def read(path: Path, source: str, report: ImportReport) -> dict[str, list[dict[str, Any]]]:
    """The features of each kind of object, such as Building or Road. Each has all of its faces."""
    reader = _Reader(source)
    walk(path, source, reader.enter, reader.leave)
    remedy = "They are copies of a template, or are in other files: export them as plain surfaces."
    report.missing("shapes", reader.unread, source, remedy)
    return reader.layers
