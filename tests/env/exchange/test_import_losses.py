"""In each format, a system is honoured, and what GDAL passes over is counted."""

import contextlib
import gzip
import json
import sqlite3

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
from map_files import clearance, feature, kml, kml_polygon, placemark, said, saved, square, write

from spp_env import InputError

BESSEL = "+proj=longlat +ellps=bessel +towgs84=674.374,15.056,405.346"
FEET = "+proj=tmerc +lat_0=47 +lon_0=8 +datum=WGS84 +units=us-ft"
NORTH_FIRST, GRADS = "EPSG:31467", "EPSG:4807"
# Those that each format can hold. The two that have no code are named "unknown" in the file.
SYSTEMS = {
    "gpkg": (BESSEL, FEET, NORTH_FIRST, GRADS),
    "fgb": (BESSEL, FEET, NORTH_FIRST),
    "sqlite": (BESSEL, FEET),
    "shp": (FEET, NORTH_FIRST, GRADS),
    "gdb": (FEET, "EPSG:4149"),
    "gml": ("EPSG:4149", NORTH_FIRST),
    "tab": (FEET, "EPSG:2056"),
    "mif": (FEET, "EPSG:2056"),
    "json": (NORTH_FIRST, "EPSG:4149"),
}


def moved(crs):
    to_file = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    return [to_file.transform(*corner) for corner in square()]


@pytest.mark.parametrize(
    "endings", [["fgb"], pytest.param(SYSTEMS.keys() - {"fgb"}, marks=pytest.mark.slow)]
)
def test_units_datums_and_axes_are_honoured(read, tmp_path, endings):
    files = []
    for ending in endings:
        driver = {"gdb": "OpenFileGDB", "json": "JSONFG"}.get(ending)
        for number, crs in enumerate(SYSTEMS[ending]):
            files.append(tmp_path / f"map{number}.{ending}")
            shapes = np.array([shapely.Polygon(moved(crs)).wkb], object)
            kind = {"crs": crs, "geometry_type": "Polygon", "driver": driver}
            pyogrio.raw.write(str(files[-1]), shapes, [np.ones(1)], ["height"], **kind)
    scenario, notes = read(tuple(files))
    assert not said(notes, "names no coordinate system")
    for file, obstacle in zip(files, scenario.obstacles, strict=True):
        assert clearance(scenario.replace(obstacles=[obstacle]), square()).max() < 0.1, file.name


def gml(path, *features, root=""):
    members = "".join(f"<gml:featureMember><b>{body}</b></gml:featureMember>" for body in features)
    space = 'xmlns:gml="http://www.opengis.net/gml"'
    return saved(path, f"<FeatureCollection {space} {root}>{members}</FeatureCollection>")


def gml_shape(kind, crs="EPSG:32632"):
    points = f"<gml:posList>{' '.join(map(str, np.ravel(moved(crs))))}</gml:posList>"
    if kind == "Polygon":
        points = f"<gml:exterior><gml:LinearRing>{points}</gml:LinearRing></gml:exterior>"
    return f'<as{kind}><gml:{kind} srsName="{crs}">{points}</gml:{kind}></as{kind}>'


def test_shapes_in_several_systems_are_refused(read, tmp_path):
    def esri(code):
        shape = {"rings": [moved(code)], "spatialReference": {"wkid": code}}
        return {"attributes": {}, "geometry": shape}

    def json_fg(code):
        return {"coordRefSys": f"[EPSG:{code}]", "place": feature([moved(code)])["geometry"]}

    for mixed in (
        gml(tmp_path / "a.gml", *(gml_shape("Polygon", f"EPSG:{c}") for c in (4326, 4149))),
        {"features": [esri(4326), esri(4149)]},
        {"features": [json_fg(4326), json_fg(4149)]},
    ):
        with pytest.raises(InputError, match=r"several coordinate systems \(4149, 4326\)"):
            read(mixed)


def with_copy(path):
    """A database with a second table of shapes, which it does not list as one."""
    with contextlib.closing(sqlite3.connect(write(path, layer="a"))) as database, database:
        database.execute("CREATE TABLE b AS SELECT * FROM a")
    return path


def test_what_gdal_passes_over_is_counted(read, tmp_path):
    wkt, polygon = shapely.Polygon(square()).wkt, gml_shape("Polygon")
    folders = {"buildings": kml_polygon() * 2, "roads": kml_polygon()}
    folders = (f"<Folder><name>{k}</name>{placemark(k, v)}</Folder>" for k, v in folders.items())
    for layer in "ab":
        database = write(tmp_path / "a.gdb", driver="OpenFileGDB", layer=layer)
    max(database.glob("*.gdbtable")).unlink()
    wire = {"type": "GeometryCollection", "geometries": [{"type": "LineString", "arcs": [0]}]}
    objects = {"a": wire | {"geometries": [{"type": "Polygon", "arcs": [[0]]}, wire]}}
    topology = json.dumps({"type": "Topology", "arcs": [square()], "objects": objects})
    expected = {
        gml(tmp_path / "wire.gml", gml_shape("LineString") + polygon): "lines in",
        gml(tmp_path / "ring.gml", polygon + gml_shape("LineString")): "polygons in",
        gml(tmp_path / "page.gml", polygon, root='numberMatched="9" numberReturned="1"'): "a part",
        saved(
            tmp_path / "bare.gml", f'<a xmlns:gml="http://www.opengis.net/gml">{polygon}</a>'
        ): "polygons in",
        saved(tmp_path / "a.kml", kml("".join(folders))): "polygons in",
        saved(tmp_path / "a.csv", f'WKT,roof\n"{wkt}","{wkt}"\n'): "shapes in",
        saved(tmp_path / "a.topojson", topology): "lines in",
        with_copy(tmp_path / "a.gpkg"): "unregistered columns",
        with_copy(tmp_path / "a.sqlite"): "unregistered columns",
        database: "table 'b' cannot be opened",
        write(tmp_path / "a.gmt", driver="OGR_GMT"): "cannot be counted",
    }
    notes = read(tuple(expected))[1]
    for path, words in expected.items():
        count = ["not read: 1."] * words.endswith(("in", "columns"))
        assert said(notes, "warning:", path.name, words, *count), path.name


def test_whole_files_saved_in_other_ways_raise_no_doubt(read, tmp_path):
    both = shapely.GeometryCollection([shapely.Polygon(square(k)) for k in (8.54, 8.542)]).wkt
    about = "<description><![CDATA[<Polygon> <Model>]]></description><!-- <Point> -->"
    lines = "\n".join(json.dumps(feature([square()], height=h)) for h in (41.5, -1, 7.2))
    (tmp_path / "tile.csv.gz").write_bytes(gzip.compress(lines.encode()))
    latin = write(tmp_path / "a.gml")
    files = (
        saved(tmp_path / "a.csv", f'name,WKT\na,"{both.replace(", P", ",P")}"\n', "utf-16"),
        saved(tmp_path / "a.kml", kml(placemark("a", about + kml_polygon()))),
        saved(latin, latin.read_text("utf-8").replace("utf-8", "ISO-8859-1"), "latin-1"),
        tmp_path / "tile.csv.gz",
    )
    scenario, notes = read(files, min_height=20)
    assert len(scenario.obstacles) == 6 and scenario.obstacles[3].name == "Café"
    assert "buildings lower than 20 m left out: 1" in notes and not said(notes, "not read")
