"""OpenStreetMap's data, before GDAL reads it and after."""

import itertools
from collections import Counter
from pathlib import Path

import numpy as np
import shapely

from spp_env.exchange import geojson
from spp_env.exchange.markup import walk
from spp_env.exchange.report import ImportReport
from spp_env.exchange.shapes import Layer, Shape

_ORDER = ("node", "way", "relation")
_RELATION_LAYERS = ("multilinestrings", "other_relations")  # GDAL's, for those that are no areas


class _Elements:
    """The nodes, ways and relations of an XML file."""

    def __init__(self, path: Path, source: str) -> None:
        self.starts: list[tuple[int, str, str]] = []  # the offset, tag and id of each element
        self.remarks: list[str] = []
        self._ways: dict[str, list[str]] = {}  # the nodes of each
        self._areas: list[list[str]] = []  # the ways of each multipolygon
        self._parts: list[str] = []
        self._source, self._depth = source, 0
        walk(path, source, self._enter, self._leave)

    def _enter(self, tag: str, attributes: dict[str, str], offset: int) -> None:
        self._depth += 1
        if self._depth == 2:
            self.starts.append((offset, tag, attributes.get("id", "")))
            if len(self.starts) > geojson.POSITIONS:
                raise geojson.too_many_positions(self._source)
            self._parts = []
            if tag == "way":
                self._ways.setdefault(attributes.get("id", ""), self._parts)
        elif "ref" in attributes and attributes.get("type", "way") == "way":
            self._parts.append(attributes["ref"])
        elif attributes == {"k": "type", "v": "multipolygon"}:
            self._areas.append(self._parts)

    def _leave(self, tag: str, text: str) -> None:
        self._depth -= 1
        if tag == "remark":
            self.remarks.append(text)

    def incomplete(self) -> int:
        """How many ways lack a node, and multipolygons lack a way or do not close."""
        nodes = {name for _, tag, name in self.starts if tag == "node"}
        whole = {name: way for name, way in self._ways.items() if way and nodes.issuperset(way)}

        def closes(ways: list[str]) -> bool:
            ends = Counter(whole[way][end] for way in ways if way in whole for end in (0, -1))
            return whole.keys() >= set(ways) and not any(count % 2 for count in ends.values())

        return len(self._ways) - len(whole) + sum(not closes(ways) for ways in self._areas)


def in_order(path: Path, folder: Path, source: str, report: ImportReport) -> Path:
    """The XML file, or a copy in `folder`, with each element once and after those that it uses.

    Overpass writes them the other way round, and GDAL then drops outlines without a word.
    """
    elements = _Elements(path, source)
    report.missing(
        "outlines, or parts of them,",
        elements.incomplete(),
        source,
        "Export the data with all the nodes and ways that they use.",
    )
    if elements.remarks:  # Overpass says so when it runs out of time or memory
        report.partial(source)
    offsets = [offset for offset, _, _ in elements.starts]
    ends = dict(itertools.pairwise([*offsets, path.stat().st_size]))
    found = [start for start in elements.starts if start[1] in _ORDER]
    # An element may come twice, with its tags and without.
    by_size = sorted(found, key=lambda start: ends[start[0]] - start[0])
    fullest = {(tag, name): (_ORDER.index(tag), offset) for offset, tag, name in by_size}
    wanted = [offset for _, offset in sorted(fullest.values())]
    if wanted == [offset for offset, _, _ in found]:
        return path
    data = path.read_bytes()
    ends[offsets[-1]] = tail = data.rindex(b"</")
    parts = [data[: offsets[0]], *(data[at : ends[at]] for at in wanted), data[tail:]]
    (copy := folder / path.name).write_bytes(b"".join(parts))
    return copy


def _corners(shape: Shape) -> bytes:
    points = shapely.get_coordinates(shape.geometry) @ [1, 1j]
    return np.unique(points).tobytes()


def as_one_layer(layers: list[tuple[str, Layer]], source: str) -> list[Layer]:
    """GDAL's layers, given with their names, as the one list of features that the file is.

    A route or a signpost is a relation that repeats its members' shapes without their tags, which
    would bring back what a filter left out.
    """
    shapes = [s for name, layer in layers if name not in _RELATION_LAYERS for s in layer.shapes]
    members = [s for name, layer in layers if name in _RELATION_LAYERS for s in layer.shapes]
    drawn = set(map(_corners, shapes)) if members else set()
    shapes += [
        s for s in members if geojson.is_building(s.feature.properties) or _corners(s) not in drawn
    ]
    return [layers[0][1]._replace(source=source, shapes=shapes)] if layers else []
