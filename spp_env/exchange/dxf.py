"""What a DXF drawing says that GDAL does not pass on: its unit, and the entities that it skips."""

import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from spp_env.exchange.cells import plain_text
from spp_env.exchange.formats import BINARY_DXF
from spp_env.exchange.report import ImportReport, listed
from spp_env.exchange.shapes import Layer
from spp_env.exchange.units import FOOT, MILE, US_FOOT
from spp_env.feedback.errors import InputError

# The metres in each unit, by its number in $INSUNITS. The others are of atoms or of stars.
_UNITS = {1: 0.0254, 2: FOOT, 3: MILE, 4: 0.001, 5: 0.01, 6: 1.0, 7: 1000.0, 9: 0.0000254}
_UNITS |= {10: 0.9144, 13: 1e-6, 14: 0.1, 15: 10.0, 16: 100.0}
_UNITS |= {21: US_FOOT, 22: US_FOOT / 12, 23: US_FOOT * 3, 24: US_FOOT * 5280}
# GDAL reads the first of these. The rest are parts of other entities, or annotations.
_ACCOUNTED_FOR = {"POINT", "LINE", "MLINE", "POLYLINE", "LWPOLYLINE", "CIRCLE", "ARC", "ELLIPSE"}
_ACCOUNTED_FOR |= {"SPLINE", "3DFACE", "SOLID", "TRACE", "HATCH", "WIPEOUT", "INSERT"}
_ACCOUNTED_FOR |= {"SECTION", "ENDSEC", "BLOCK", "ENDBLK", "VERTEX", "SEQEND", "ATTRIB", "ATTDEF"}
_ACCOUNTED_FOR |= {"TEXT", "MTEXT", "DIMENSION", "ARC_DIMENSION", "LEADER", "MLEADER", "TOLERANCE"}
_ACCOUNTED_FOR |= {"MULTILEADER", "ACAD_TABLE", "VIEWPORT", "LIGHT", "RAY", "XLINE", "EOF"}
_NAME, _VARIABLE, _ON_PAPER, _FLAGS, _WIDTHS = 2, 9, 67, 70, (40, 41, 43)  # group codes
_IS_MESH = 16  # a flag of a POLYLINE
_NUMBERS = {  # in a binary drawing: the ranges of group codes that have each `struct` format
    "<d": ((10, 59), (110, 149), (210, 239), (460, 469), (1010, 1059)),
    "<h": ((60, 79), (170, 179), (270, 289), (370, 389), (400, 409), (1060, 1070)),
    "<i": ((90, 99), (420, 429), (440, 459), (1071, 1071)),
    "<q": ((160, 169),),
    "<b": ((290, 299),),
}
_FORMATS = {c: f for f, ranges in _NUMBERS.items() for a, b in ranges for c in range(a, b + 1)}


def _binary_pairs(data: bytes) -> Iterator[tuple[int, str]]:
    at = len(BINARY_DXF)
    is_old = data[at + 1] != 0  # until release 13, a code under 255 took one byte
    while at < len(data):
        code, at = data[at], at + is_old
        if not is_old or code == 255:
            code, at = int.from_bytes(data[at : at + 2], "little"), at + 2
        if code in _FORMATS:
            yield code, str(struct.unpack_from(_FORMATS[code], data, at)[0])
            at += struct.calcsize(_FORMATS[code])
        elif 310 <= code <= 319 or code == 1004:  # bytes, after their count
            at += 1 + data[at]
        else:
            end = data.index(0, at)
            yield code, data[at:end].decode("latin-1")
            at = end + 1


def _pairs(path: Path) -> Iterator[tuple[int, str]]:
    """Each group code and its value."""
    with open(path, encoding="latin-1") as lines:
        if lines.readline().encode("latin-1").strip() == BINARY_DXF.splitlines()[0]:
            yield from _binary_pairs(path.read_bytes())
            return
        lines.seek(0)
        for code, value in zip(lines, lines, strict=False):
            yield int(code.removeprefix("\xef\xbb\xbf")), value.strip()


def _records(path: Path) -> Iterator[tuple[str, list[tuple[int, str]]]]:
    """Each entity or other record, as its kind and its groups."""
    kind, groups = "", list[tuple[int, str]]()
    for code, value in _pairs(path):
        if code:
            groups.append((code, value))
            continue
        yield kind, groups
        kind, groups = value.upper(), []
        if kind == "EOF":
            return


def _unit(header: list[tuple[int, str]]) -> float | None:
    values = {name: header[at + 1][1] for at, (c, name) in enumerate(header[:-1]) if c == _VARIABLE}
    number = int(values.get("$INSUNITS", 0))
    # GDAL writes this header, which says inches, whatever the coordinates are in.
    if (number, values.get("$ACADVER")) == (1, "AC1018") and "$TDCREATE" not in values:
        return None
    return _UNITS.get(number)


def _lost(kind: str, groups: list[tuple[int, str]]) -> str | None:
    """What GDAL leaves out of an entity, if anything."""
    if kind == "POLYLINE" and int(dict(groups).get(_FLAGS, 0)) & _IS_MESH:
        return "polygon mesh"
    if kind.endswith(("POLYLINE", "VERTEX")) and any(c in _WIDTHS and float(v) for c, v in groups):
        return "width of a polyline"
    return None if kind in _ACCOUNTED_FOR else kind


def _survey(path: Path) -> tuple[float | None, Counter[str]]:
    """The drawing's unit in metres, and how many of each kind of entity GDAL leaves out."""
    unit, section, block = None, "", ""  # the drawing itself is the block with no name
    lost, inserted = defaultdict[str, Counter[str]](Counter), defaultdict[str, set[str]](set)
    for kind, groups in _records(path):
        values = dict(groups[::-1])
        name = values.get(_NAME, "").upper()
        if kind == "SECTION":
            section, block = name, ""
            unit = _unit(groups) if name == "HEADER" else unit
        elif kind == "BLOCK":
            block = name
        elif section in ("BLOCKS", "ENTITIES") and not int(values.get(_ON_PAPER, 0)):
            if kind == "INSERT":
                inserted[block].add(name)
            elif what := _lost(kind, groups):
                lost[block][what] += 1
    used = [""]
    for block in used:
        used += inserted[block].difference(used)
    return unit, sum((lost[block] for block in used), Counter[str]())


def completed(path: Path, source: str, layers: list[Layer], report: ImportReport) -> list[Layer]:
    """A drawing's layers with their unit, and without the frames and titles of its sheets."""
    try:
        unit, unread = _survey(path)
    except (ValueError, IndexError, struct.error):
        raise InputError(f"{source} is a damaged DXF drawing. Save it again.") from None
    kinds = listed(f"{count:,} {plain_text(kind)[:40]}" for kind, count in unread.most_common())
    remedy = f"Draw the outlines of these as closed polylines: {kinds}."
    report.missing("entities", unread.total(), source, remedy)
    kept = []
    for layer in layers:
        shapes = []
        for shape in layer.shapes:
            if shape.feature.properties.get("paperspace"):
                report.count("shapes on a drawing's paper sheets left out", shape.feature)
            else:
                shapes.append(shape)
        kept.append(layer._replace(shapes=shapes, unit=unit))
    return kept
