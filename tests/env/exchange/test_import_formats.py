"""The formats that GDAL reads, archives and folders, and the formats that are not read."""

import contextlib
import gzip
import http.server
import json
import re
import shutil
import sqlite3
import struct
import sys
import threading
import zipfile

import pytest
import shapely
from map_files import (
    LOCAL,
    area,
    clearance,
    feature,
    kml,
    kml_polygon,
    names,
    placemark,
    said,
    saved,
    square,
    write,
)

from spp_env import InputError
from spp_env.exchange import geojson, gis
from spp_env.feedback import limits


def zipped(path, *files):
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            archive.write(file, f"export/{file.name}")
    return path


def test_every_format_gives_the_same_building(read, tmp_path):
    parts = tmp_path / "parts"
    parts.mkdir()
    write(parts / "b.shp")
    capitals = tmp_path / "capitals"
    capitals.mkdir()
    for part in parts.iterdir():
        shutil.copy(part, capitals / part.name.upper())
    drawn = kml(placemark("Café", kml_polygon()))
    plain, ring = feature([square()], name="Café"), square()
    (tmp_path / "a.json.gz").write_bytes(gzip.compress(json.dumps(plain).encode()))
    esri = {"attributes": {"name": "Café"}, "geometry": {"rings": [ring[::-1]]}}
    topology = {"type": "Polygon", "arcs": [[0]], "properties": {"name": "Café"}}
    topology = {"objects": {"a": {"type": "GeometryCollection", "geometries": [topology]}}}
    nodes = "".join(
        f'<node id="{k + 1}" lon="{x}" lat="{y}"/>' for k, (x, y) in enumerate(ring[:4])
    )
    way = "".join(f'<nd ref="{k}"/>' for k in (1, 2, 3, 4, 1))
    way += '<tag k="building" v="yes"/><tag k="name" v="Café"/>'
    files = (
        *(write(tmp_path / f"a.{end}") for end in ("gpkg", "fgb", "gml", "tab", "mif", "sqlite")),
        write(tmp_path / "a.gdb", driver="OpenFileGDB"),
        write(tmp_path / "b.gpkg").rename(tmp_path / "what now?! 100%.download"),
        write(tmp_path / "latin.shp", encoding="cp1252"),
        parts / "b.shp",
        parts,
        capitals / "B.SHP",
        zipped(tmp_path / "b.zip", *parts.iterdir()),
        saved(tmp_path / "a.kml", drawn),
        saved(tmp_path / "wide.kml", drawn, "utf-16"),
        saved(tmp_path / "old.kml", f'<?xml version="1.0" encoding="cp1252"?>{drawn}', "cp1252"),
        zipped(tmp_path / "a.kmz", tmp_path / "a.kml"),
        tmp_path / "a.json.gz",
        saved(tmp_path / "a.csv", f'name,geometry\nCafé,"{shapely.Polygon(ring).wkt}"\n'),
        saved(tmp_path / "a.osm", f'<osm version="0.6">{nodes}<way id="1">{way}</way></osm>'),
        {
            "geometryType": "esriGeometryPolygon",
            "spatialReference": {"wkid": 4326},
            "features": [esri],
        },
        {"type": "Topology", "arcs": [ring], **topology},
    )
    before = set(tmp_path.rglob("*"))
    scenario, notes = read(files)
    assert names(scenario) == ["Café"] * len(files)
    for obstacle in scenario.obstacles:
        assert obstacle.core.area == pytest.approx(area(ring), rel=1e-3)
        assert clearance(scenario.replace(obstacles=[obstacle]), ring).max() < 0.02
    assert not said(notes, "not read") and not said(notes, "read whole")
    assert {path.suffix for path in set(tmp_path.rglob("*")) - before} == {".geojson", ".csv"}


@pytest.fixture
def layered(tmp_path):
    for name in ("plots", "buildings", "water_towers", "land_use"):
        write(tmp_path / "city.gpkg", name, layer=name)
    return tmp_path / "city.gpkg"


def test_every_layer_is_read_but_the_ground_beside_buildings(read, layered, tmp_path):
    scenario, notes = read((layered, write(tmp_path / "plots.gpkg", "alone")))
    assert names(scenario) == ["buildings", "water_towers", "alone"]
    assert said(notes, "warning:", "left out", "'plots', 'land_use'", "--layer")


def test_layers_can_be_chosen_without_emptying_other_files(read, layered):
    scenario, notes = read((layered, feature([square()], name="zone")), layers=["Plots"])
    assert names(scenario) == ["plots", "zone"]
    assert said(notes, "left out by --layer", "'buildings', 'water_towers', 'land_use'")
    with pytest.raises(InputError, match=r"no layer 'houses'\. The layers are: 'plots', 'build"):
        read(layered, layers=["houses"])


def test_kml_folders_of_one_name_collections_paths_and_every_file_of_a_kmz(read, tmp_path):
    both = f"<MultiGeometry>{kml_polygon(8.542)}</MultiGeometry>"
    both = f"<MultiGeometry>{kml_polygon()}{both}</MultiGeometry>"
    path = re.sub(
        r".*<LinearRing>(.*)</LinearRing>.*", r"<LineString>\1</LineString>", kml_polygon()
    )
    inner = f"<Folder><name>x</name>{placemark('deep', kml_polygon())}</Folder>"
    body = (
        f"{placemark('top', both)}<Folder><name>x</name>{placemark('path', path)}{inner}</Folder>"
    )
    files = (
        saved(tmp_path / "doc.kml", kml(body)),
        saved(tmp_path / "more.kml", kml(placemark("more", kml_polygon()))),
    )
    scenario, notes = read(
        zipped(tmp_path / "a.kmz", *files, saved(tmp_path / "zones.pdf", "%PDF"))
    )
    assert sorted(names(scenario)) == ["deep", "more", "path", "top", "top"]
    assert said(notes, "warning:", "may hold obstacles: 'export/zones.pdf'")


def test_a_folder_is_read_whole_and_what_is_not_a_map_is_named(read, tmp_path):
    (folder := tmp_path / "maps" / ".more").mkdir(parents=True)
    for name in ("licensed_zones", ".hidden"):
        saved(folder / f"{name}.json", json.dumps(feature([square()], name=name)))
    for name in ("README.txt", "masts.csv"):
        saved(folder.parent / name, "lon,lat\n8.54,47.37\n")
    scenario, notes = read(folder.parent)
    assert names(scenario) == [".hidden", "licensed_zones"]
    assert said(notes, "warning:", "may hold obstacles: 'masts.csv'.")


def test_polygons_that_gdal_passes_over_are_counted(read, tmp_path):
    two = kml_polygon() + kml_polygon(8.542)
    polygon = {"type": "Polygon", "arcs": [[0]]}
    nested = {"type": "GeometryCollection", "geometries": [polygon]}
    objects = {"a": nested | {"geometries": [polygon, nested]}}
    scenario, notes = read(
        (
            saved(tmp_path / "a.kml", kml(placemark("a", two))),
            saved(tmp_path / "b.kml", kml(placemark("b", two.replace("</Polygon><Polygon>", "")))),
            {"type": "Topology", "arcs": [square()], "objects": objects},
        )
    )
    assert len(scenario.obstacles) == 3
    for name in ("a.kml", "b.kml", "city2.geojson"):
        assert said(notes, "warning: polygons in", name, "not read: 1")


def with_geometry(path, wkb):
    """A GeoPackage whose one shape is beyond what shapely writes."""
    write(path, layer="a", layer_options={"SPATIAL_INDEX": "NO"})
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE a SET geom = ?", [b"GP\0\1" + struct.pack("<i", 32632) + wkb])
        database.execute("UPDATE gpkg_geometry_columns SET geometry_type_name = 'GEOMETRY'")
    return path


def packed(kind, count, *numbers):
    return struct.pack(f"<BII{len(numbers)}d", 1, kind, count, *numbers)


def test_curves_measures_and_three_dimensional_surfaces(read, tmp_path):
    def triangle(kind, *numbers):
        return packed(kind, 1) + struct.pack(f"<I{len(numbers)}d", 4, *numbers)

    shapes = {
        "circle": packed(10, 1) + packed(8, 3, -1000, 0, 1000, 0, -1000, 0),
        "tin": packed(1016, 1) + triangle(1017, 0, 0, 9, 10, 0, 9, 0, 10, 9, 0, 0, 9),
        "zm": triangle(3003, 0, 0, 9, 1, 10, 0, 9, 2, 0, 10, 9, 3, 0, 0, 9, 1),
    }
    files = tuple(with_geometry(tmp_path / f"{name}.gpkg", wkb) for name, wkb in shapes.items())
    circle, *triangles = read(files, **LOCAL)[0].obstacles
    assert circle.core.exterior.distance(shapely.Point(0, 0)) > 1000 - 0.011
    assert [triangle.core.area for triangle in triangles] == [50, 50]


def test_a_shapefile_with_no_system_is_not_placed_in_silence(read, tmp_path):
    for name, crs in (("degrees", "EPSG:4326"), ("metres", "EPSG:32632")):
        write(tmp_path / f"{name}.shp", crs=crs).with_suffix(".prj").unlink()
    assert said(read(tmp_path / "degrees.shp")[1], "warning:", "names no coordinate system")
    with pytest.raises(InputError, match="--obstacles-crs"):
        read(tmp_path / "metres.shp")


@pytest.mark.parametrize(
    "part", ["a.shp", "a.shx", "a.dbf", "a.gpkg", "a.fgb", "a.gml", "a.kml", "a.mif"]
)
@pytest.mark.slow
def test_a_file_cut_short_is_refused_or_reported(read, tmp_path, part):
    driver = "KML" if part == "a.kml" else None
    whole = write(tmp_path / re.sub("shx|dbf", "shp", part), count=300, driver=driver)
    data = (tmp_path / part).read_bytes()
    (tmp_path / part).write_bytes(data[: len(data) * 3 // 4])
    try:
        scenario, notes = read(whole)
    except InputError as error:
        assert whole.name in str(error)
    else:
        warnings = [
            note for note in notes if note.startswith("warning") and "data ends" not in note
        ]
        assert len(scenario.obstacles) == 300 or said(warnings, whole.name)


def test_a_shapefile_whose_table_is_shorter_than_its_shapes(read, tmp_path):
    shutil.copy(
        write(tmp_path / "b.shp").with_suffix(".dbf"),
        write(tmp_path / "a.shp", count=3).with_suffix(".dbf"),
    )
    assert said(read(tmp_path / "a.shp")[1], "warning: records in", "not read: 2")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.tif", b"II*\0", "a TIFF or GeoTIFF image, which is not read"),
        ("a.geojson", b"<!DOCTYPE html>\n<html>", "a web page"),
        ("a.gpkg", b"version https://git-lfs.github.com/spec/v1", "a Git LFS pointer"),
        ("a.dwg", b"AC1032", "Save it as DXF"),
        ("a.bin", b"\x08\x09\xfe\x02", "(DGN), which is not read. Save it as DXF"),
        ("a.gml", b"<CityModel><cityObjectMember>", "damaged or cut short, at line 1"),
        ("a.gml", b"<CityModel/>", "CityGML with no buildings"),
        ("a.xlsx", b"PK\3\4", "a workbook"),
        ("a.shp", b"\0\0\x27\x0a", "needs the .shx file"),
        ("a.dbf", b"\3", "Give the .shp file"),
        ("a.txt", b"AC R\nAN Range\nDP 47:00:00 N 008:00:00 E\n", "an OpenAir airspace file"),
        ("a.xml", b'<?xml version="1.0"?><!-- x --><m:AIXMBasicMessage>', "is AIXM"),
        ("a.json", b'{"type": "CityJSON"}', "is CityJSON"),
        ("a.json", b'{"elements": []}', "raw Overpass data"),
        ("a.json", b'{"type": "gdal_streamed_alg"}', "a GDAL pipeline"),
        ("a.json", b"null", "JSON but not GeoJSON"),
        ("a.zip", b"PK\3\4 and no more", "Cannot unpack"),
        ("a.zip", b"PK\5\6" + bytes(18), "holds no map"),
        ("a.csv", b"lon,lat\n8.54,47.37\n", "no column of shapes"),
        ("a.xyz", b"anything", "is a .xyz file, which GDAL cannot read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(read, tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path / name)


def test_without_the_extra_geojson_is_read_and_the_rest_says_what_to_install(
    read, layered, monkeypatch
):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    assert read(feature([square()]))[0].obstacles
    with pytest.raises(InputError, match=r"is a GeoPackage.*spp-env\[gis\]"):
        read(layered)


def test_a_crash_of_gdal_is_a_message(read, layered, monkeypatch):
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    with pytest.raises(InputError, match=r"GDAL crashed on .*city\.gpkg"):
        read(layered)


def test_limits_hold_for_archives_and_layers(read, tmp_path, monkeypatch):
    path = write(tmp_path / "a.gpkg", count=3)
    monkeypatch.setattr(geojson, "POSITIONS", 10)
    with pytest.raises(InputError, match="limit of 10 positions"):
        read(path)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(path.read_bytes()))
    for archive in (zipped(tmp_path / "a.zip", path), tmp_path / "a.gz"):
        with pytest.raises(InputError, match="unpacks to more than"):
            read(archive)


def test_archives_nest_only_so_deep(read, tmp_path):
    path = saved(tmp_path / "a.json", json.dumps(feature([square()])))
    for name in "abc":
        path = zipped(tmp_path / f"{name}.zip", path)
    assert read(path)[0].obstacles
    with pytest.raises(InputError, match="an archive inside 3 others"):
        read(zipped(tmp_path / "d.zip", path))


@pytest.fixture
def server(monkeypatch):
    """The address of a web server of the test's own, and the paths that it is asked for."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as listening:
        threading.Thread(target=listening.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{listening.server_port}", asked
        listening.shutdown()


def virtual_file(address):
    source = f"<SrcDataSource>{address}/a.geojson</SrcDataSource>"
    return f'<OGRVRTDataSource><OGRVRTLayer name="a">{source}</OGRVRTLayer></OGRVRTDataSource>'


def test_nothing_that_a_file_refers_to_is_fetched(read, tmp_path, server):
    address, asked = server
    link = f"<NetworkLink><Link><href>{address}/more.kml</href></Link></NetworkLink>"
    styled = placemark("a", f"<styleUrl>{address}/style.kml#a</styleUrl>{kml_polygon()}")
    gml = write(tmp_path / "a.gml")
    schema = f"{address}/wfs?SERVICE=WFS&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=a"
    saved(gml, gml.read_text().replace(" a.xsd", f" {schema}"))
    gml.with_suffix(".xsd").unlink()
    scenario, notes = read((saved(tmp_path / "a.kml", kml(link + styled)), gml))
    assert len(scenario.obstacles) == 2
    assert said(notes, "warning: links from", "not followed: 1")
    for name, text in {
        "a.vrt": virtual_file(address),
        "misnamed.shp": f"# no longer XML\n{virtual_file(address)}",
        "service.xml": f"<OGRWFSDataSource><URL>{address}/wfs</URL></OGRWFSDataSource>",
    }.items():
        with pytest.raises(InputError, match=name):
            read(saved(tmp_path / name, text))
    with pytest.raises(InputError, match="Nothing is fetched"):
        read(type(tmp_path)(f"/vsicurl/{address}/a.gpkg"))
    assert asked == []


def test_even_a_driver_that_fetches_has_no_way_out(read, tmp_path, server, monkeypatch):
    address, asked = server
    path = saved(tmp_path / "a.xyz", f"# no longer XML\n{virtual_file(address)}")
    monkeypatch.setattr(gis, "_DRIVERS", gis._DRIVERS | {"OGR_VRT", "GeoJSON", "HTTP"})
    with contextlib.suppress(InputError):
        read(path)
    assert asked == []
    monkeypatch.setattr(gis, "_SETTINGS", {"NO_PROXY": "127.0.0.1"})
    with contextlib.suppress(InputError):
        read(path)
    assert asked  # so it was the settings that stopped it
