"""Nothing is lost or shrunk on the way from a file's coordinates to the map."""

import json
import random

import numpy as np
import pyproj
import pytest
import shapely
from map_files import (
    EARTH,
    IN_DEGREES,
    IN_METRES,
    area,
    box,
    clearance,
    collection,
    feature,
    names,
    said,
    square,
)

from spp_env import InputError

LOCAL = {"flights": f"{IN_METRES}-50,-50,150,-50,100\n", "obstacles_crs": "local"}


def along(latitude, west=-30.004, east=-29.996):
    return f"{IN_DEGREES}{west},{latitude},{east},{latitude},120\n"


@pytest.mark.parametrize(
    ("half_width", "latitude"), [(0.2, 65.00007), (0.3, 65.00015), (25, 65.05)]
)
def test_a_start_inside_a_zone_with_long_edges_is_inside(read, half_width, latitude):
    zone = box(-30 - half_width, 65, -30 + half_width, 65.1, name="range")
    with pytest.raises(InputError, match="start is inside 'range'"):
        read(zone, along(latitude), crop=300)


@pytest.mark.parametrize("crop", [None, 3000])
@pytest.mark.parametrize("slope", [0, 0.3])
def test_long_edges_are_straight_in_degrees(read, crop, slope):
    ends = np.array([[-30.5, 65 - slope], [-29.5, 65 + slope]])
    scenario, _ = read(feature([[*ends.tolist(), [-30.5, 65.5]]]), along(64.99), crop=crop)
    edge = np.linspace(*ends, 2001)[980:1020] if crop else np.linspace(*ends, 2001)
    assert clearance(scenario, edge).max() == 0
    assert clearance(scenario, edge - [0, 0.05 / 111_000]).min() > 0  # 5 cm to the south


def test_an_edge_is_straight_in_the_system_of_its_file(read):
    x, y = pyproj.Proj(3857)(-30, 65)
    zone = collection(box(x - 60_000, y, x + 60_000, y + 900), crs="EPSG:3857")
    scenario, _ = read(zone, along(64.99))
    assert clearance(scenario, np.linspace([x - 60_000, y], [x + 60_000, y], 500), 3857).max() == 0


def test_a_zone_as_wide_as_the_world_is_cut_to_the_map(read):
    for zone in (box(-180, 65, 180, 90), box(-120, 65, 100, 80)):
        scenario, _ = read(zone, along(64.999), crop=300)
        gaps = clearance(scenario, [(-30, 65), (-30.005, 65.001), (-30, 64.999)])
        np.testing.assert_allclose(gaps, [0, 0, EARTH.inv(-30, 65, -30, 64.999)[2]], atol=0.02)
        with pytest.raises(InputError, match="--crop"):
            read(zone, along(64.999))


@pytest.mark.parametrize("crop", [None, 500])
@pytest.mark.parametrize(
    "spans",
    [[(179.999, 180), (-180, -179.999)], [(179.999, -179.999)], [(179.999, 180.001)]],
    ids=["cut", "uncut", "beyond 180"],
)
def test_a_building_across_the_antimeridian(read, spans, crop):
    rings = [[[w, -17], [e, -17], [e, -16.999], [w, -16.999]] for w, e in spans]
    city = collection(*(feature([ring]) for ring in rings))
    scenario, notes = read(city, along(-17.001, 179.99, -179.99), crop=crop)
    covered = sum(obstacle.core.area for obstacle in scenario.obstacles)
    assert covered == pytest.approx(2 * area(square(0, -17)), rel=1e-3)
    assert said(notes, "the short way") == (spans == [(179.999, -179.999)])


def test_a_crop_round_the_pole_keeps_every_side(read):
    huts = [box(east, 89.99, east + 5, 89.991) for east in (-170, -80, 10, 100)]
    assert len(read(collection(*huts), along(89.995, 50, 60), crop=3000)[0].obstacles) == 4


def test_a_cap_over_the_pole_is_not_flattened(read):
    for crop in (None, 3000):
        scenario, _ = read(box(-180, 89.998, 180, 90), along(89.995, 50, 60), crop=crop)
        assert clearance(scenario, [(east, 89.998) for east in range(-180, 180, 7)]).max() == 0


def test_the_crop_goes_by_shapes_and_notices_swapped_strays(read):
    through = feature([[[8.3, 47.3749], [8.8, 47.3749], [8.8, 47.375], [8.3, 47.375]]], name="wall")
    corners = [[8.5, 47.3], [8.6, 47.3], [8.6, 47.4], [8.59, 47.4], [8.59, 47.31], [8.5, 47.31]]
    stray = feature([square(47.375, 8.54)], name="stray")
    scenario, notes = read(collection(through, feature([corners]), stray), crop=100)
    assert names(scenario) == ["wall"]
    assert "polygons beyond --crop left out: 2" in notes
    assert said(notes, "warning:", "coordinates swapped: 1 ('stray')")


OUTER, INNER = [[0, 0], [90, 0], [90, 90], [0, 90]], [[30, 30], [60, 30], [60, 60], [30, 60]]
APART = [[100, 0], [110, 0], [110, 10], [100, 10]]


@pytest.mark.parametrize(
    ("rings", "covered"),
    [
        ([OUTER + OUTER], 8100),
        ([[*OUTER, OUTER[0], *OUTER[::-1]]], 8100),
        ([INNER, OUTER], 8100),
        ([OUTER, OUTER], 8100),
        ([OUTER, APART], 8200),
        ([OUTER, INNER, APART], 7300),
        ([OUTER, INNER, [[40, 40], [50, 40], [50, 50], [40, 50]]], 7300),
        ([OUTER, [[80, 30], [100, 30], [100, 40], [80, 40]]], 8200),
        ([[], OUTER], 8100),
        ([OUTER[:2], OUTER], 8100),
    ],
    ids=[
        "twice round",
        "there and back",
        "hole first",
        "hole is outline",
        "hole outside",
        "both holes",
        "island",
        "hole crosses",
        "empty outline",
        "flat outline",
    ],
)
def test_a_repair_uncovers_nothing(read, rings, covered):
    scenario, _ = read(feature(rings), **LOCAL)
    assert shapely.union_all([o.core for o in scenario.obstacles]).area == pytest.approx(covered)


def test_the_crop_sees_a_ring_that_goes_twice_round_the_whole_map(read):
    with pytest.raises(InputError, match="start is inside"):
        read(feature([2 * square(8.4, 47.2, 0.4)]), crop=100)


def test_tangled_rings_cover_all_that_they_wind_round(read):
    rng = random.Random(5)
    spots = np.array([[rng.uniform(0, 100), rng.uniform(0, 100)] for _ in range(300)])
    for _ in range(25):
        ring = [[rng.uniform(0, 100), rng.uniform(0, 100)] for _ in range(rng.randint(4, 12))]
        winding, (x, y) = np.zeros(len(spots), int), spots.T
        for (ax, ay), (bx, by) in zip(ring, [*ring[1:], ring[0]], strict=True):
            left = (bx - ax) * (y - ay) > (by - ay) * (x - ax)
            winding += (ay <= y) & (y < by) & left
            winding -= (by <= y) & (y < ay) & ~left
        assert clearance(read(feature([ring]), **LOCAL)[0], spots[winding != 0], None).max() < 0.001


def test_a_wall_thinner_than_the_rounding_stays(read):
    scenario, _ = read(box(0, 10.0001, 100, 10.0003), **LOCAL)
    assert clearance(scenario, [(0, 10.0002), (50, 10.0002), (100, 10.0002)], None).max() == 0


def test_masts_wires_and_spikes_are_reported_or_widened(read):
    wire = [[0, 100], [50, 120], [60, 100], [100, 100]]
    spiked = [[0, 0], [9, 0], [60, 0], [9, 0], [9, 9], [0, 9]]
    city = collection(
        feature([50, 50], "Point", name="mast"),
        feature(wire, "LineString", name="wire"),
        feature([spiked], name="spike"),
        feature([[[80, 0], [80, 40]]], name="fence"),
    )
    scenario, notes = read(city, **LOCAL)
    assert names(scenario) == ["spike"]
    assert said(notes, "warning:", "routes can cross: 4 ('mast', 'wire'", "--widen")
    scenario, notes = read(city, widen=5, **LOCAL)
    thin = shapely.union_all(
        [shapely.Point(50, 50), *map(shapely.LineString, [wire, spiked[1:3], [[80, 0], [80, 40]]])]
    )
    assert clearance(scenario, shapely.get_coordinates(thin.buffer(5, 32)), None).max() < 1e-9
    assert clearance(scenario, shapely.get_coordinates(thin.buffer(5.5, 32))[::7], None).max() > 0
    assert not said(notes, "can cross")


def test_a_widened_line_reaches_in_from_beyond_the_crop(read):
    wire = feature([[0, 30], [100, 30]], "LineString")
    assert len(read(wire, crop=50, widen=40, **LOCAL)[0].obstacles) == 1


def test_a_long_line_is_widened_round_its_curve(read):
    ends = [[-30.5, 65], [-29.5, 65]]
    scenario, _ = read(feature(ends, "LineString"), along(64.99), widen=2)
    assert clearance(scenario, np.linspace(*ends, 500)).max() == 0


def test_shapes_just_beyond_the_crop_are_counted_by_kind(read):
    # Near enough to be placed on the map, and only then found to be outside.
    beyond = 47.38 + 110 / 111_000
    near = feature([square(north=beyond)]), feature([8.54, beyond], "Point", radius=2)
    scenario, notes = read(collection(feature([square()], name="in"), *near), crop=100)
    assert names(scenario) == ["in"]
    assert "polygons beyond --crop left out: 1" in notes
    assert "points, lines and circles beyond --crop left out: 1" in notes


def test_outlines_drawn_as_lines_are_filled_where_there_is_nothing_else(read):
    scenario, _ = read(feature([*OUTER, OUTER[0]], "LineString"), **LOCAL)
    assert scenario.obstacles[0].core.area == 8100


A, B = feature([square()], name="a"), feature([square(8.542)], name="b")
TO_SWISS = pyproj.Transformer.from_crs(4326, 2056, always_xy=True)
SWISS_B = feature([[TO_SWISS.transform(*corner) for corner in square(8.542)]], name="b")
DEEP = {"type": "GeometryCollection", "coordinates": None, "geometries": [B["geometry"]]}
BOTH = {
    "two files": (A, B),
    "nested collections": collection(A, collection(B, properties={"name": "east"})),
    "a list of collections": [collection(A), collection(B)],
    "joined files": "\n\ufeff".join(map(json.dumps, [A, collection(SWISS_B, crs="EPSG:2056")])),
    "a feature's own system": collection(A, SWISS_B | {"crs": "EPSG:2056"}),
    "nested geometries": collection(A, B | {"geometry": DEEP | {"geometries": [DEEP]}}),
    "a geometry with properties": collection(A, B["geometry"] | {"properties": {"name": "b"}}),
    "measures": collection(A, feature([[[*p, 400, 7] for p in square(8.542)]], name="b")),
}


@pytest.mark.parametrize("form", BOTH)
def test_no_way_of_nesting_or_joining_drops_a_building(read, form):
    scenario, _ = read(BOTH[form])
    assert names(scenario) == ["a", "b"]
    assert clearance(scenario, square() + square(8.542)).max() < 0.005


def test_a_repeated_member_is_not_dropped(read):
    with pytest.raises(InputError, match="two members called 'features'"):
        read(f'{{"features": [{json.dumps(A)}], "features": [{json.dumps(B)}]}}')


@pytest.mark.parametrize(
    "mark",
    [
        {"exceededTransferLimit": True},
        {"properties": {"exceededTransferLimit": True}},
        {"numberMatched": 2},
        {"links": [{"rel": "next"}]},
        {"metadata": {"validTo": "2020-01-01T00:00:00Z"}},
    ],
    ids=str,
)
def test_a_file_that_says_it_is_partial_or_expires_is_reported(read, mark):
    assert said(read(collection(A, **mark))[1], "warning:", "may be missing")
    assert not said(read(collection(A, numberMatched=1))[1], "may be missing")


def test_each_file_can_have_its_own_system(read):
    scenario, _ = read((A, SWISS_B), obstacles_crs=["auto", "EPSG:2056"])
    assert clearance(scenario, square() + square(8.542)).max() < 0.005
    with pytest.raises(InputError, match="once for each"):
        read((A, B), obstacles_crs=["auto"] * 3)
    # One system for both puts the first file far away, which the crop must not hide.
    notes = read((collection(A, crs="EPSG:4326"), SWISS_B), obstacles_crs="EPSG:2056", crop=99)[1]
    assert said(notes, "warning:", "city.geojson says that it is in 'WGS 84'")
    assert said(notes, "warning:", "city.geojson: no obstacle is within 10 km")


def test_a_system_that_is_not_known_can_be_overridden(read):
    scenario, _ = read(collection(SWISS_B, crs="Bern"), obstacles_crs="EPSG:2056")
    assert clearance(scenario, square(8.542)).max() < 0.005


def test_a_file_that_gives_nothing_is_reported(read):
    assert said(read((A, collection()))[1], "warning: nothing in", "city1.geojson")


@pytest.mark.parametrize(
    ("system", "crs", "words"),
    [
        ("EPSG:32632", None, None),
        ("EPSG:3857", None, None),
        ("EPSG:4326", "EPSG:2056", None),  # the flights and the obstacles are shifted alike
        ("EPSG:2056", None, "good to about 1 m"),
        ("EPSG:2056", "EPSG:2056", "good to about 1 m"),
        ("EPSG:23032", None, "good to about"),
        ("+proj=utm +zone=32 +ellps=intl", None, "of unknown accuracy"),
    ],
)
def test_a_datum_shift_that_could_matter_is_reported(read, system, crs, words):
    to_system = pyproj.Transformer.from_crs(4326, system, always_xy=True)
    city = collection(feature([[to_system.transform(*p) for p in square()]]), crs=system)
    notes = read(city, crs=crs)[1]
    assert said(notes, "warning: the datum shift", words or "") == bool(words)


def test_distortion_is_reported(read):
    scale = pyproj.Proj(32631).get_factors(8.55, 47.375).parallel_scale
    assert said(read(A, crs="EPSG:32631")[1], "warning:", f"by up to {scale - 1:.2%}")
    assert not said(read(A, crs="EPSG:32632")[1], "distorts")
