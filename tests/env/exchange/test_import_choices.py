"""Filters, blocked flights and the edge of the data."""

import json
from pathlib import Path

import pyproj
import pytest
import shapely
from map_files import IN_METRES, box, collection, feature, names, said, square

from spp_env import InputError, load_scenario

LOCAL = {"obstacles_crs": "local"}
MIXED = collection(
    feature([square()], name="house", building="yes", floors=2.0),
    feature([square()], name="lawn", building="no", landuse="Grass"),
    feature([square()], name="meadow", landuse="meadow", reason=["NATURE", "NOISE"]),
)
ZONES = feature([square()], name="zone", type="PROHIBITED")


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ({"include": ["building"]}, ["house"]),
        ({"include": ["Building", "landuse=meadow"]}, ["house", "meadow"]),
        ({"include": ["floors=2"]}, ["house"]),
        ({"exclude": ["landuse"]}, ["house"]),
        ({"exclude": ["landuse=grass,forest"]}, ["house", "meadow"]),
        ({"exclude": ["reason=NOISE"]}, ["house", "lawn"]),
        ({"include": ["landuse"], "exclude": ["name=lawn"]}, ["meadow"]),
    ],
    ids=str,
)
def test_filters_count_what_they_drop_and_spare_the_file_beside(read, settings, kept):
    scenario, notes = read((MIXED, ZONES), **settings)
    assert names(scenario) == [*kept, "zone"]
    counts = [int(note.split("left out: ")[1].split()[0]) for note in notes if "left out" in note]
    assert sum(counts) == 3 - len(kept)


def test_a_filter_that_matches_nothing_is_a_slip(read):
    with pytest.raises(InputError, match="The keys are: 'building'"):
        read(MIXED, include=["bilding"])
    assert said(read(MIXED, exclude=["landuse=medow"])[1], "values are: 'grass', 'meadow'")


def test_messages_about_a_meadow_point_to_the_filter(read):
    assert said(read(MIXED)[1], "ground kept as obstacles: 2", "landuse=meadow", "--exclude")
    with pytest.raises(InputError, match=r"(?s)start is inside.*landuse=meadow.*--exclude"):
        read(feature([square(8.5295, 47.3695)], landuse="meadow"))


CITY = collection(box(200, 160, 220, 240, name="block"), box(300, 0, 420, 120, name="hall"))
ROOFS = f"""name,{IN_METRES}fine,50,50,500,50,120
roof1,210,200,400,200,150
roof2,210,170,50,170,180
to_roof,50,200,360,60,120
last,50,300,400,300,120
"""


def test_every_blocked_flight_is_named_at_once_and_can_be_skipped(spp):
    Path("city.json").write_text(json.dumps(CITY))
    Path("roofs.csv").write_text(ROOFS)
    line = "import roofs.csv --obstacles city.json --obstacles-crs local -o s.toml"
    status, _, errors = spp(line)
    assert (status, Path("s.toml").exists()) == (2, False)
    status, out, _ = spp(f"{line} --skip-blocked --json")
    assert (status, json.loads(out)["flights"]) == (0, 2)
    assert [flight.name for flight in load_scenario("s.toml").flights] == ["fine", "last"]
    for lines in (errors.splitlines(), json.loads(out)["notes"]):
        assert said(lines, "line 3", "'roof1'", "start is inside 'block'")
        assert said(lines, "line 4", "'roof2'", "start is inside 'block'")
        assert said(lines, "line 5", "'to_roof'", "target is inside 'hall'")
    assert "--skip-blocked" in errors


def test_a_target_whose_disc_reaches_open_air_is_only_reported(read):
    flights = f"{IN_METRES}50,200,210,200,120\n0,0,99,0,120\n"
    scenario, notes = read(CITY, flights, **LOCAL)
    assert len(scenario.flights) == 2
    assert said(notes, "warning: line 2", "target is inside 'block'")
    assert len(read(CITY, flights, skip_blocked=True, **LOCAL)[0].flights) == 1
    terrace = collection(*(box(x, 100, x + 20, 300) for x in (180, 200, 220)))
    disc = feature([210, 190], "Point", radius=31)
    for cover in (terrace, disc):
        with pytest.raises(InputError, match="target is inside"):
            read(cover, flights, **LOCAL)


def test_skipping_every_flight_is_an_error(read):
    with pytest.raises(InputError, match="1 of 1 flights"):
        read(CITY, f"{IN_METRES}210,200,0,0,120\n", skip_blocked=True, **LOCAL)


def test_a_timed_zone_blocks_only_a_flight_that_cannot_wait_it_out(read):
    times = [{"startDateTime": "2030-01-01T00:00Z", "endDateTime": "2030-01-01T00:10Z"}]
    zone = box(-9, -9, 9, 9, limitedApplicability=times)
    flights = f"ready_at,{IN_METRES}10,0,0,99,0,500\n10,0,0,99,0,900\n"
    scenario, _ = read(zone, flights, time_zero="2030-01-01T00:00Z", skip_blocked=True, **LOCAL)
    assert [flight.arrive_by for flight in scenario.flights] == [900]


EXTRACT = [(100, 0, 140, 300), (0, 0, 20, 20), (230, 280, 250, 300)]  # a terrace, cut at both ends
ACROSS = f"{IN_METRES}40,150,210,150,120\n"


def has_a_way(scenario):
    solid = shapely.union_all([obstacle.core for obstacle in scenario.obstacles])
    ends = shapely.MultiPoint([scenario.flights[0].start, scenario.flights[0].target])
    return shapely.covers(
        shapely.get_parts(shapely.box(*scenario.world.bounds) - solid), ends
    ).any()


def test_the_edge_of_the_data_is_told_and_can_be_kept_to(read):
    city = collection(*(box(*corners) for corners in EXTRACT))
    scenario, notes = read(city, ACROSS, **LOCAL)
    assert has_a_way(scenario)
    assert said(notes, "warning: the data ends", "(0, 0) to (250, 300)", "--within-data")
    scenario, _ = read(
        (city, box(900, 0, 999, 9, type="PROHIBITED")), ACROSS, within_data=True, **LOCAL
    )
    assert scenario.world.bounds == (0, 0, 250, 300)
    assert not has_a_way(scenario)
    assert not said(read(city, ACROSS, crop=30, **LOCAL)[1], "data ends")
    with pytest.raises(InputError, match=r"line 3.*target is beyond the data"):
        read(city, f"{ACROSS}40,150,40,400,120\n", within_data=True, **LOCAL)


def test_data_that_misses_the_map_is_not_taken_for_cover(read):
    far = box(900, 900, 950, 950)
    assert said(read(far, ACROSS, crop=50, **LOCAL)[1], "warning: the data ends outside the map")
    with pytest.raises(InputError, match="--within-data needs a file of buildings"):
        read(far, ACROSS, crop=50, within_data=True, **LOCAL)


def test_an_extract_that_lies_askew_on_the_map_leaves_no_way_round(read):
    x, y = 690_000, 7_200_000  # here UTM's north is 3.7 degrees from true north
    city = [box(x + a, y + b, x + c, y + d) for a, b, c, d in EXTRACT]
    ends = [n for east in (40, 210) for n in pyproj.Proj(32632)(x + east, y + 150, inverse=True)]
    flights = "start_lon,start_lat,target_lon,target_lat,arrive_by\n{},{},{},{},99".format(*ends)
    assert not has_a_way(read(collection(*city, crs="EPSG:32632"), flights, within_data=True)[0])


def test_tiles_join_and_a_missing_one_is_not_open_air(read):
    def tile(x, y):
        return collection(
            box(x + 9, y + 9, x + 20, y + 20), box(x + 280, y + 280, x + 291, y + 291)
        )

    flights = f"{IN_METRES}450,100,100,450,120\n"
    scenario, _ = read((tile(0, 0), tile(300, 0), tile(0, 300)), flights, within_data=True, **LOCAL)
    assert has_a_way(scenario)
    assert scenario.obstacles[-1].core.contains(shapely.Point(450, 450))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--altitude 50", "--altitude needs a file"),
        ("--obstacles a.json --altitude nan", "zero or more"),
        ("--decimal-mark ;", "must be . or ,"),
        ("--obstacles a.json --widen 0", "--widen must be"),
        ("--obstacles a.json --ground-elevation 1 2", "needs --altitude"),
        ("--obstacles a.json --altitude 5 --ground-elevation 2 1", "least, then"),
        ("--obstacles a.json --floor-key base", "--floor-key needs --altitude"),
        ("--obstacles a.json --obstacles-unit ft", "needs --obstacles-crs"),
        ("--obstacles a.json --height-in-feet", "need --min-height or --altitude"),
    ],
)
def test_options_that_cannot_work_are_refused(spp, options, message):
    status, _, errors = spp(f"import flights.csv -o s.toml {options}")
    assert status == 2
    assert message in errors


def test_an_input_is_not_overwritten(spp):
    Path("s.toml").write_text("a map")
    status, _, errors = spp("import flights.csv -o s.toml --obstacles a.json --obstacles s.toml")
    assert (status, Path("s.toml").read_text()) == (2, "a map")
    assert "also uses it" in errors


def test_obstacles_may_be_given_twice(spp):
    Path("line.csv").write_text(ACROSS)
    for name, corners in zip(("tower", "park"), EXTRACT, strict=False):
        Path(name).write_text(json.dumps(box(*corners, name=name)))
    _, out, _ = spp(
        "import line.csv --obstacles tower --obstacles park --obstacles-crs local -o s.toml"
    )
    assert names(load_scenario("s.toml")) == ["tower", "park"]
    assert "\n  warning     the data ends" in out
