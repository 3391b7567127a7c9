"""Finds what GDAL passes over without a word, by counting a file's shapes another way."""

import contextlib
import re
import sqlite3
from collections import Counter

from spp_env.exchange.gis import Dataset, Gdal
from spp_env.exchange.markup import walk
from spp_env.exchange.report import ImportReport, listed
from spp_env.feedback.errors import InputError

_SHAPE_TAGS = dict.fromkeys(("Polygon", "PolygonPatch", "Triangle", "Rectangle"), "polygons")
_SHAPE_TAGS |= dict.fromkeys(("LineString", "Curve", "CompositeCurve", "Track"), "lines")
_SHAPE_TAGS |= {"Point": "points"}
_JSON_SHAPES = {
    kind: re.compile(rf'"type": "(?:Multi)?{name}"'.encode())
    for kind, name in (("polygons", "Polygon"), ("lines", "LineString"), ("points", "Point"))
}
# A cell that begins as well-known text does. After a bracket and a comma, it is part of another.
_WKT_CELL = re.compile(
    rb'(?:^|[;\t|]|(?<!\)),)"?(?:MULTI|CURVE)?(?:POLYGON|LINESTRING|POINT|GEOMETRYCOLLECTION)'
    rb" *Z?M? *\(",
    re.IGNORECASE | re.MULTILINE,
)
_USUAL_COLUMNS = """
    SELECT lower(t.name), lower(c.name) FROM sqlite_master t, pragma_table_info(t.name) c
    WHERE t.type = 'table' AND t.sql NOT LIKE 'CREATE VIRTUAL%'
    AND lower(c.name) IN ('geom', 'geometry', 'the_geom', 'wkb_geometry')
"""
_LISTED_COLUMNS = (
    "SELECT lower(f_table_name), lower(f_geometry_column) FROM geometry_columns",
    "SELECT lower(table_name), lower(column_name) FROM gpkg_geometry_columns",
)
_SHAPEFILE_HEADER, _INDEX_ENTRY = 100, 8  # bytes


def check_one_system(names: set[str], source: str) -> None:
    """Refuse a layer whose shapes name different systems, of which GDAL would pass on only one."""
    codes = {re.split(r"[:/#]", name.strip("[]"))[-1].replace("CRS84", "4326") for name in names}
    if len(codes) > 1:
        raise InputError(
            f"{source} has shapes in several coordinate systems ({listed(sorted(codes), 4)[:80]}). "
            "Export it in one, or as a file for each."
        )


class _Markup:
    """What a KML or GML file states."""

    def __init__(self, dataset: Dataset) -> None:
        self.tags, self.shapes = Counter[str](), Counter[str]()
        self.systems: dict[str, set[str]] = {}  # by the tag of a feature, which is its layer
        self.root: dict[str, str] = {}
        self._open: list[str] = []
        self._inside = 0  # how many shapes are open: the lines of a ring do not count again
        walk(dataset.path, dataset.source, self._enter, self._leave)

    def _enter(self, tag: str, attributes: dict[str, str], _: int) -> None:
        self.root = self.root if self._open else attributes
        self._open.append(tag)
        self.tags[tag] += 1
        if "srsName" in attributes and "boundedBy" not in self._open and len(self._open) > 2:
            self.systems.setdefault(self._open[2], set()).add(attributes["srsName"])
        if tag in _SHAPE_TAGS:
            self.shapes[_SHAPE_TAGS[tag]] += not self._inside
            self._inside += 1

    def _leave(self, tag: str, _: str) -> None:
        self._open.pop()
        self._inside -= tag in _SHAPE_TAGS


def _check_markup(dataset: Dataset, read: Counter[str], report: ImportReport) -> None:
    source, stated = dataset.source, _Markup(dataset)
    for names in stated.systems.values():
        check_one_system(names, source)
    matched, returned = (stated.root.get(key, "") for key in ("numberMatched", "numberReturned"))
    if "next" in stated.root or (matched.isdigit() and returned not in ("", matched)):
        report.partial(source)
    if links := stated.tags["NetworkLink"]:
        report.warn(
            f"links from {source} to other files not followed: {links:,}. They may hold "
            "obstacles; give each file with --obstacles."
        )
    if dataset.format.suffix == ".kml":
        models = stated.tags["Model"] + stated.tags["GroundOverlay"]
        report.missing("3D models and pictures", models, source)
    for kind, count in (stated.shapes | Counter(polygons=stated.tags["outerBoundaryIs"])).items():
        report.missing(kind, count - read[kind], source)


def _records(dataset: Dataset) -> int:
    """How many features a Shapefile's index or a MapInfo file's table says that there are."""
    path = dataset.path
    if path.suffix == ".mif":
        table = path.with_suffix(".mid")
        return sum(map(bool, table.read_bytes().splitlines())) if table.exists() else 0
    with open(path, "rb") as file:
        length = 2 * int.from_bytes(file.read(_SHAPEFILE_HEADER)[24:28], "big")
    if path.stat().st_size < length:
        raise InputError(f"{dataset.source} is cut short. Copy or download it again.")
    return (path.with_suffix(".shx").stat().st_size - _SHAPEFILE_HEADER) // _INDEX_ENTRY


def _columns(dataset: Dataset) -> int:
    """How many columns of shapes a database has. A layer is one, and only if it is registered."""
    columns = set[tuple[str, str]]()
    address = f"{dataset.path.as_uri()}?mode=ro"
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        for query in (_USUAL_COLUMNS, *_LISTED_COLUMNS):
            with contextlib.suppress(sqlite3.Error):  # it has at most one of the two lists
                columns.update(database.execute(query))
    return len(columns)


def check_whole(dataset: Dataset, gdal: Gdal, report: ImportReport) -> None:
    """Warn of what a file holds and GDAL does not hand over."""
    path, source = dataset.path, dataset.source
    match dataset.format.suffix:
        case ".kml" | ".gml":
            _check_markup(dataset, gdal.tally(dataset), report)
        case ".shp" | ".mif":
            report.missing("records", _records(dataset) - gdal.tally(dataset)["records"], source)
        case ".csv" | ".tsv":
            cells = len(_WKT_CELL.findall(path.read_bytes()))
            remedy = "Keep one column of shapes, and check that quotation marks pair up."
            report.missing("shapes", cells - gdal.tally(dataset)["records"], source, remedy)
        case ".topojson":
            text, read = path.read_bytes(), gdal.tally(dataset)
            for kind, member in _JSON_SHAPES.items():
                stated = len(member.findall(text))
                report.missing(kind, stated - read[f"records of {kind}"], source)
        case ".sqlite" | ".gpkg":
            remedy = "Save each as a layer of its own."
            extra = _columns(dataset) - len(dataset.layers)
            report.missing("second or unregistered columns of shapes", extra, source, remedy)
        case ".pbf":
            report.warn(
                f"GDAL drops any outline whose nodes or ways are not all in {source}, so "
                "buildings at the edge of an extract may be missing."
            )
        case ".dxf" | ".osm" | ".gdb":
            pass  # `dxf`, `osm` and `gdal_process` count these as they read
        case ".fgb" | ".tab" | ".gpx" | ".json":
            pass  # a record is read, or has no shape and is counted as such, or is an error
        case _:
            report.warn(
                f"{source} is {dataset.format.name}, in which what GDAL passes over cannot be "
                "counted. Look at it in a GIS, and export it as GeoPackage or GeoJSON."
            )
