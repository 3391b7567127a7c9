"""Telling what kind of file a map is: by its first bytes, and failing that by its name."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from spp_env.feedback.errors import InputError
from spp_env.storage.text import read_text

_HEAD = 65_536  # bytes
_EXPORT = "Export it as GeoPackage or GeoJSON."
_BY_HAND = "Convert its zones to GeoJSON, or to ED-318."
_PICTURE = "It has no shapes; obstacles must be vector data."
_REFERS = "What it refers to is not fetched; give the data itself with --obstacles."
_TILES = "Tiles drop and simplify shapes; use the data that they were made from."
_UNPACK = "Unpack it first."
_AS_DXF = "Save it as DXF."
BINARY_DXF = b"AutoCAD Binary DXF\r\n\x1a\0"


class NotRead(InputError):
    """The file is not a map in a format that is read."""


class Format(NamedTuple):
    name: str
    suffix: str = ""  # the ending under which GDAL knows it
    companions: tuple[str, ...] = ()  # the endings of files that are part of it
    options: tuple[tuple[str, str], ...] = ()  # for GDAL's driver
    drawn: bool = False  # whether a closed line is an outline
    remedy: str | None = None  # if it is not read


JSON = Format("JSON")
ZIP = Format("a zip archive")
GZIP = Format("a gzip file")
FOLDER = Format("a folder")
GEODATABASE = Format("a File Geodatabase", ".gdb")
CITYGML = Format("CityGML")
DXF = Format("a DXF drawing", ".dxf", drawn=True)
OSM_XML = Format("OpenStreetMap XML", ".osm")
OSM_PBF = Format("OpenStreetMap PBF", ".pbf")
_DGN = Format("a MicroStation drawing (DGN)", remedy=_AS_DXF)  # GDAL loses its unit and solids
_GEOPACKAGE = Format("a GeoPackage", ".gpkg")
_SHAPEFILE = Format("a Shapefile", ".shp", (".shx", ".dbf", ".prj", ".cpg"))
_KML = Format("KML", ".kml", drawn=True)
_GML = Format("GML", ".gml")
_TABLE = Format("CSV", ".csv", (".prj",), (("GEOM_POSSIBLE_NAMES", "geometry,geom,the_geom"),))

_BY_CONTENT = (
    (rb"SQLite format 3\x00.{52}GP", _GEOPACKAGE),
    (rb"SQLite format 3\x00", Format("an SQLite database", ".sqlite")),
    (rb"PK(\x03\x04|\x05\x06)", ZIP),
    (rb"\x1f\x8b", GZIP),
    (rb"fgb\x03", Format("FlatGeobuf", ".fgb")),
    (rb"PAR1", Format("GeoParquet", ".parquet")),
    (rb"ARROW1", Format("an Arrow file", ".arrow")),
    (rb".{6}OSMHeader", OSM_PBF),
    (BINARY_DXF + rb"|( *999\r?\n[^\n]*\n)* *0\s+SECTION\s", DXF),
    (rb"[\x08\xc8]\x09\xfe\x02", _DGN),
    (rb"AC10\d\d", Format("an AutoCAD drawing (DWG)", remedy=_AS_DXF)),
    (rb"II[*+]\x00|MM\x00[*+]", Format("a TIFF or GeoTIFF image", remedy=_PICTURE)),
    (rb"\x89PNG|\xff\xd8\xff|GIF8", Format("an image", remedy=_PICTURE)),
    (rb"%PDF", Format("a PDF document", remedy=_PICTURE)),
    (rb"LASF", Format("a point cloud (LAS)", remedy=_PICTURE)),
    (rb"PMTiles", Format("a set of map tiles (PMTiles)", remedy=_TILES)),
    (rb"7z\xbc\xaf|Rar!|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd", Format("an archive", remedy=_UNPACK)),
    (rb".{257}ustar", Format("a tar archive", remedy=_UNPACK)),
    (rb"version https://git-lfs", Format("a Git LFS pointer", remedy="Run git lfs pull.")),
)
_BY_ROOT = {  # of an XML document
    "kml": _KML,
    "gpx": Format("GPX", ".gpx", drawn=True),
    "osm": OSM_XML,
    **dict.fromkeys(("rss", "feed"), Format("GeoRSS", ".xml")),
    "citymodel": CITYGML,
    "html": Format("a web page", remedy="The download may have failed."),
    "svg": Format("an SVG picture", remedy=_EXPORT),
    "aixmbasicmessage": Format("AIXM", remedy=_BY_HAND),
    "qgis": Format("a QGIS project or style", remedy=_REFERS),
    "ogrvrtdatasource": Format("a GDAL virtual file (VRT)", remedy=_REFERS),
    "ogrwfsdatasource": Format("a description of a WFS service", remedy=_REFERS),
    "wfs_capabilities": Format("a description of a WFS service", remedy=_REFERS),
    "exceptionreport": Format("a server's error report", remedy="Download the data again."),
}
_BY_NAME_FIRST = {  # these are zip archives or databases inside
    **dict.fromkeys((".xlsx", ".xls", ".ods"), Format("a workbook", remedy=_EXPORT)),
    **dict.fromkeys((".mbtiles", ".mvt"), Format("a set of map tiles", remedy=_TILES)),
    ".qgz": _BY_ROOT["qgis"],
    ".docx": Format("a Word document", remedy=_PICTURE),
    ".npz": Format("a NumPy archive, such as a plan", remedy="Give a map."),
}
_BY_NAME = {
    **dict.fromkeys((".json", ".geojson"), JSON),
    ".shp": _SHAPEFILE,
    ".gpkg": _GEOPACKAGE,
    ".kml": _KML,
    ".gml": _GML,
    ".csv": _TABLE,
    ".tsv": _TABLE._replace(suffix=".tsv"),
    ".tab": Format("a MapInfo table", ".tab", (".dat", ".map", ".id", ".ind")),
    ".mif": Format("a MapInfo interchange file", ".mif", (".mid",)),
    ".dxf": DXF,
    ".dgn": _DGN,
    ".toml": Format("TOML, such as a scenario", remedy="Give a map."),
    **dict.fromkeys(
        _SHAPEFILE.companions, Format("a part of a Shapefile", remedy="Give the .shp file.")
    ),
}
_ROOT = re.compile(r"(?:\s|<\?.*?\?>|<!--.*?-->|<![^>]*>)*+<(?:[\w.-]+:)?([\w.-]+)", re.DOTALL)
_JSON_OBJECT = re.compile(r'[\[\s]*\{\s*"')  # JSON, whatever the file's name says
_OPENAIR = re.compile(r"^AC +\w+\s*$.*^(DP|DC|DB|DA) ", re.DOTALL | re.MULTILINE)


def _format_of(head: bytes, suffix: str) -> Format:
    """From a file's first bytes and the ending of its name."""
    # Enough of a decoding to see the markup in UTF-8, UTF-16 and UTF-32.
    text = head.replace(b"\0", b"").decode("latin-1").lstrip("\xef\xbb\xbf\xff\xfe \t\r\n\x1e")
    marked = (kind for mark, kind in _BY_CONTENT if re.match(mark, head, re.DOTALL))
    if kind := _BY_NAME_FIRST.get(suffix) or next(marked, None):
        return kind
    if _JSON_OBJECT.match(text) or (text[:1] in ("{", "[", "") and suffix not in _BY_NAME):
        return JSON
    if root := _ROOT.match(text):
        if kind := _BY_ROOT.get(root[1].lower()):
            return kind
        if "opengis.net/gml" in text:
            return _GML
    if _OPENAIR.search(text[:4096]):
        return Format("an OpenAir airspace file", remedy=_BY_HAND)
    plain = suffix if suffix[1:].isalnum() else ""
    return _BY_NAME.get(suffix) or Format(f"a {plain or 'plain'} file", plain)


def recognise(path: Path, source: str) -> Format:
    """The format of a file or folder. Raises `NotRead` for one that is known and not read."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return GEODATABASE if suffix == ".gdb" else FOLDER
    if path.exists() and not path.is_file():
        return JSON  # a pipe can be read only once
    try:
        with open(path, "rb") as file:
            head = file.read(_HEAD)
    except OSError as error:
        remote = re.match(r"\w\w+:/|/vsi", source)
        hint = " Nothing is fetched: download it first." if remote else ""
        raise InputError(f"Cannot read {source}: {error.strerror}.{hint}") from None
    return accepted(_format_of(head, suffix), source)


def text_of(path: Path, source: str, encoding: str | None = None) -> str:
    """`read_text`, for a file that the user may know by another name."""
    try:
        return read_text(path, encoding)
    except InputError as error:
        raise InputError(str(error).replace(str(path), source)) from None


def companions(path: Path) -> tuple[str, ...]:
    """The endings of the files that belong with this one."""
    kind = _BY_NAME.get(path.suffix.lower())
    return kind.companions if kind else ()


def accepted(kind: Format, source: str) -> Format:
    if kind.remedy:
        raise NotRead(f"{source} is {kind.name}, which is not read. {kind.remedy}")
    return kind


def json_systems(document: Any) -> Iterator[str]:
    """The systems that the features of Esri JSON or JSON-FG name, or else their collection."""

    def named(holder: Any) -> str | None:
        match holder:
            case {"spatialReference": {"latestWkid": name} | {"wkid": name} | {"wkt": name}}:
                return str(name)
            case {"coordRefSys": name}:
                return str(name)
        return None

    features = document.get("features") if isinstance(document, dict) else None
    for feature in features if isinstance(features, list) else ():
        if isinstance(feature, dict) and (shape := feature.get("place") or feature.get("geometry")):
            yield from filter(None, [named(shape) or named(feature) or named(document)])


def json_dialect(document: Any) -> Format | None:
    """The format of a JSON document that GeoJSON's rules would misread."""
    match document:
        case {"type": "Topology"}:
            return Format("TopoJSON", ".topojson")
        case {"geometryType": str(kind), "features": _} if kind.startswith("esri"):
            return Format("Esri JSON", ".json")
        case {"features": [{"attributes": _} as first, *_]} if "type" not in first:
            return Format("Esri JSON", ".json")
        case {"coordRefSys": _} | {"features": [{"place": {"type": _}}, *_]}:
            return Format("JSON-FG", ".json")
        case {"type": "CityJSON" | "CityJSONFeature"}:
            return Format("CityJSON", remedy=_EXPORT)
        case {"elements": _} if "features" not in document:
            remedy = "It is JSON but not GeoJSON: export GeoJSON, or ask for [out:xml]."
            return Format("raw Overpass data", remedy=remedy)
        case {"type": "gdal_streamed_alg"}:
            return Format("a GDAL pipeline", remedy=_REFERS)
    return None
