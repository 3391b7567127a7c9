import json
import re

import numpy as np
import pyproj
import pytest
import shapely
from map_files import area, collection, feature, said, square

from spp_env import InputError
from spp_env.exchange import geojson
from spp_env.feedback import limits

SWISS = pyproj.Transformer.from_crs(4326, 2056, always_xy=True)
SWISS_RING = [SWISS.transform(*corner) for corner in square()]
PLAIN = feature([square()])
SAME = {
    "collection": collection(PLAIN),
    "feature": PLAIN,
    "geometry": PLAIN["geometry"],
    "a feature a line": f"\x1e{json.dumps(feature([8.54, 47.37], 'Point'))}\n{json.dumps(PLAIN)}\n",
    "clockwise": feature([square()[::-1]]),
    "unclosed": feature([square()[:-1]]),
    "repeated corners": feature([[corner for corner in square() for _ in range(2)]]),
    "altitudes": feature([[corner + [410.0] * (k % 2) for k, corner in enumerate(square())]]),
    "multipolygon": feature([[square()]], "MultiPolygon"),
    "closed way": feature(square(), "LineString", building="yes"),
    "nested": {"type": "GeometryCollection", "geometries": [PLAIN["geometry"]]},
    "4326": collection(PLAIN, crs={"type": "name", "properties": {"name": "EPSG:4326"}}),
    "a code": collection(feature([SWISS_RING]), crs={"properties": {"code": 2056}}),
    "national grid": collection(
        feature([SWISS_RING]), crs={"properties": {"name": "urn:ogc:def:crs:EPSG::2056"}}
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_building_in_the_right_place(read, form):
    scenario, _ = read(SAME[form])
    (obstacle,) = scenario.obstacles
    assert len(obstacle.polygon) == 4
    assert obstacle.core.area == pytest.approx(area(square()), rel=1e-4)
    away = shapely.distance(obstacle.core, shapely.Point(scenario.flights[0].start))
    geodesic = pyproj.Geod(ellps="WGS84").inv(8.53, 47.37, *square()[0])[2]
    assert away == pytest.approx(geodesic, abs=0.01)


def test_holes_parts_and_overlaps(read):
    yard = square(8.5402, 47.3752, 0.0004)
    block = feature([[square(), yard], [square(8.542)]], "MultiPolygon", name="Twin\nhall")
    scenario, _ = read(collection(block, feature([square(8.5425)])))
    assert [obstacle.name for obstacle in scenario.obstacles] == ["Twin hall", "Twin hall", None]
    covered = shapely.union_all([obstacle.core for obstacle in scenario.obstacles]).area
    assert covered == pytest.approx(2.5 * area(square()) - area(yard), rel=1e-4)


def test_what_is_skipped_or_repaired_is_counted(read):
    a, b, c, d, _ = square()
    nothing = {"type": "Feature", "properties": {"name": "shed"}, "geometry": None}
    others = feature(a, "Point"), feature(square(), "LineString"), feature([]), feature([[a, b, a]])
    scenario, notes = read(collection(feature([[a, c, b, d, a]]), nothing, *others))
    both_lobes = sum(obstacle.core.area for obstacle in scenario.obstacles)
    assert both_lobes == pytest.approx(area(square()) / 2, rel=1e-4)
    assert notes[:4] == [
        "features with no geometry skipped: 2",
        "points and lines skipped: 2",
        "polygons with no area skipped: 1",
        "self-crossing polygons repaired: 1",
    ]
    assert said(notes, "warning: features with no geometry, which may be obstacles", "2 ('shed'")
    assert said(notes, "warning: shapes or spikes with no area", "can cross: 3", "--widen")


def test_only_buildings_known_to_be_low_are_left_out(read):
    tall = [30, "31.5", "30,5 m", "99 ft", "98'6\"", "10;45", None, 0, "tall", -1]
    low = [29.9, "12 m", "98 ft", "98'", "29,5"]
    tags = [{"height": height} for height in tall] + [{"building:levels": "10"}, {"HEIGHT": 50}]
    kept = len(tags)
    tags += [{"height": height} for height in low] + [{"tags": {"building:levels": 9}}]
    features = (feature([square()], name=str(k), **tag) for k, tag in enumerate(tags))
    scenario, notes = read(collection(*features), min_height=30)
    assert [int(obstacle.name) for obstacle in scenario.obstacles] == list(range(kept))
    assert "buildings of unknown height kept: 4" in notes


def test_a_portals_own_height_column(read):
    city = collection(feature([square()], HeightRoof=90), feature([square()], HeightRoof=110))
    with pytest.raises(InputError, match=r"--height-key.*'heightroof'"):
        read(city, min_height=30)
    scenario, _ = read(city, min_height=30, height_key="HeightRoof", height_in_feet=True)
    assert len(scenario.obstacles) == 1


def test_the_map_holds_everything_unless_cropped(read):
    city = collection(PLAIN, feature([square(8.6)]))
    whole, cropped = read(city)[0], read(city, crop=100)[0]
    assert all(shapely.box(*whole.world.bounds).contains(o.core) for o in whole.obstacles)
    assert (len(whole.obstacles), len(cropped.obstacles)) == (2, 1)
    assert cropped.world.bounds[2] == pytest.approx(cropped.flights[0].target[0] + 100, abs=1)


def test_flights_in_metres_meet_obstacles(read):
    (x, y), header = SWISS_RING[0], "start_x,start_y,target_x,target_y,arrive_by\n"
    flights = f"{header}{x - 50},{y},{x + 500},{y},0"
    for document, settings in [
        (PLAIN, {"crs": "EPSG:2056"}),
        (feature([SWISS_RING]), {"obstacles_crs": "local"}),
    ]:
        polygon = read(document, flights, **settings)[0].obstacles[0].polygon
        np.testing.assert_allclose(polygon, SWISS_RING[:4], atol=0.002, rtol=0)
    with pytest.raises(InputError, match="--crs"):
        read(PLAIN, flights)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (feature([square(47.375, 8.54)]), "are swapped in one of the two files"),
        (feature([square(37.7, -122.4)]), "latitude -122.4 is beyond 90"),
        (feature([square(2.35, 48.85)]), "no obstacle is within 10 km"),
        (collection(PLAIN, feature([square(0, 0)])), "with --crop"),
        (feature([SWISS_RING]), "--obstacles-crs"),
        (
            feature([square(8.5295, 47.3695)], name="Hall"),
            "line 2: flight 0 (drone_0): start is in",
        ),
        (collection(PLAIN, feature([[[8.5, float("nan")]]], name="x")), "feature 1 ('x'): a coord"),
        (feature([[[8.5], [8.5]]]), "not two or three numbers"),
        (feature(square()), "not nested"),
        (feature([[np.ravel(square()).tolist()]]), "not two or three numbers"),
        (feature([square(1e300)]), "a coordinate is past the limit"),
        (feature(7), "no list of coordinates"),
        (collection(PLAIN, crs={"type": "link"}), "its crs member names no system"),
        ({"name": "city"}, "has no FeatureCollection"),
        (feature([square()], "Circle"), "no GeoJSON type"),
        (collection(3), "feature 0: it is not a JSON object"),
        (collection(PLAIN, crs={"properties": {"name": "Mars"}}), "'Mars' is not a known"),
        ({"elements": []}, "JSON but not GeoJSON"),
        (json.dumps(PLAIN)[:-9], "cut short"),
        ("[" * 100_000, "not valid JSON"),
        ("", "is empty"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_bad_files_are_named(read, document, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(document)


def test_limits_come_before_parsing_and_geometry(read, monkeypatch):
    monkeypatch.setattr(limits, "VERTICES", 3)
    monkeypatch.setattr(shapely, "Polygon", None)
    with pytest.raises(InputError, match="4 vertices are past the limit"):
        read(PLAIN)
    monkeypatch.setattr(geojson, "POSITIONS", 3)
    with pytest.raises(InputError, match="limit of 3 positions"):
        read("[[[[ not even JSON")
