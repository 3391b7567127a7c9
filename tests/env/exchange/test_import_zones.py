"""ED-269 and ED-318 drone zones: circles, floors, ceilings and times."""

import datetime
import random
import re
import shlex

import numpy as np
import pytest
from map_files import EARTH, IN_DEGREES, clearance, collection, feature, names, said, square

import planners
from spp_env import InputError
from spp_env.exchange.periods import Calendar, in_force

CENTRE = [8.54, 47.375]
HOUR = 3600


def layer(lower, upper, uom="m", reference="AGL"):
    references = {"lowerReference": reference, "upperReference": reference}
    return {"lower": lower, "upper": upper, "uom": uom, **references}


def ed318(radius=100, centre=CENTRE, limits=None, **properties):
    zone = feature(centre, "Point", **{"type": "PROHIBITED", **properties})
    zone["geometry"] |= {"extent": {"subType": "Circle", "radius": radius}, "layer": limits}
    return zone


def volume(outline, lower=0, upper=None, uom="M"):
    references = {"lowerVerticalReference": "AGL", "upperVerticalReference": "AGL"}
    limits = {"lowerLimit": lower, "upperLimit": upper, "uomDimensions": uom, **references}
    return {"horizontalProjection": outline, **limits}


CIRCLE = {"type": "Circle", "center": CENTRE, "radius": 100, "coordinates": None}
SQUARE = {"type": "Polygon", "coordinates": [square()], "center": None, "radius": None}


def ed269(*volumes, **members):
    return {"identifier": "Z1", "restriction": "PROHIBITED", "geometry": volumes, **members}


RING = ed269(volume(CIRCLE), name="Ring")
DISCS = {
    "ED-318": collection(
        ed318(name=[{"text": "Anneau", "lang": "fr"}, {"text": "Ring", "lang": "en"}])
    ),
    "ED-269": {"formatVersion": "1", "UASZoneList": [RING]},
    "ED-269 as features": {"title": "Zones", "features": [RING]},
    "ED-269 as a list": [RING],
    "one zone": RING,
    "one volume": RING | {"geometry": volume(CIRCLE)},
    "a web map's circle": feature(CENTRE, "Point", radius=100, name="Ring"),
    "a radius with a unit": feature(CENTRE, "Point", radius="0.1 km", name="Ring"),
}


@pytest.mark.parametrize("form", DISCS)
def test_a_circle_is_a_disc_with_its_name(read, form):
    scenario, _ = read(DISCS[form])
    (disc,) = scenario.obstacles
    assert (disc.name, disc.radius, disc.active) == ("Ring", 100, None)
    outside = [EARTH.fwd(*CENTRE, bearing, 110)[:2] for bearing in (0, 100, 200)]
    np.testing.assert_allclose(clearance(scenario, outside), 10, atol=0.002)


def test_a_wide_circle_with_a_distant_centre_survives_the_crop_and_the_projection(read):
    centre = EARTH.fwd(*CENTRE, 0, 60_000)[:2]
    rim = [EARTH.fwd(*centre, bearing, 59_000)[:2] for bearing in np.arange(170, 190, 0.1)]
    for crs in (None, "EPSG:32631"):  # the next zone's UTM stretches lengths by 0.2% here
        scenario, _ = read(ed318(59_000, centre), crop=1000, crs=crs)
        assert clearance(scenario, rim).max() < 0.002


def test_a_radius_beside_feet_is_read_the_larger_way(read):
    scenario, notes = read(ed269(volume(CIRCLE, uom="FT")))
    assert scenario.obstacles[0].radius == 100
    assert said(notes, "radius was read as metres")


@pytest.mark.parametrize(
    ("extent", "message"),
    [
        ({"subType": "Ellipse", "radius": 5}, "not a Circle"),
        ({"subType": "Circle"}, "needs a radius"),
        ({"subType": "Circle", "radius": -1}, "needs a radius"),
        ({"subType": "Circle", "radius": "wide"}, "needs a radius"),
        ({"subType": "Circle", "radius": 2, "uom": "NM"}, "must be in metres"),
    ],
)
def test_an_extent_that_is_not_understood_is_an_error(read, extent, message):
    zone = ed318(name="Fair")
    zone["geometry"]["extent"] = extent
    with pytest.raises(InputError, match=rf"\('Fair'\).*{message}"):
        read(zone)


def test_a_corridor_round_a_line_is_not_taken_for_the_line(read):
    zone = ed318()
    zone["geometry"] |= {"type": "LineString", "coordinates": square()[:2]}
    with pytest.raises(InputError, match="only round a point"):
        read(zone)


@pytest.mark.parametrize(
    ("limits", "ground", "fate"),
    [
        (layer(300, 900), None, "wholly above 60 m"),
        (layer(0, 50), None, "wholly below 60 m"),
        (layer(0, 190, "ft"), None, "wholly below"),
        (layer("200", None, "FT"), None, "wholly above"),
        (layer(190, 900, "ft"), None, None),
        (layer(100, 150, None), None, "wholly above"),
        (layer(50, 150, None), None, None),
        (layer(60, 70), None, None),
        (layer(0, 60), None, None),
        (layer(0, None), None, None),
        (layer(500, 900, "m", "AMSL"), (400, 430), "wholly above"),
        (layer(500, 900, "m", "AMSL"), (400, 450), None),
        (layer(0, 450, "m", "AMSL"), (400, 450), "wholly below"),
        (layer(0, 470, "m", "AMSL"), (400, 450), None),
        (layer(500, 900, "m", "WGS84"), (400, 430), None),
        (layer(700, 900, "m", "WGS84"), (400, 430), "wholly above"),
        (layer(500, 900, "m", "AMSL"), None, "could not be compared"),
        (layer(300, 900, "FL"), None, "could not be compared"),
        (layer(300, 900, "m", None), None, "could not be compared"),
        (layer(0, "UNL"), None, "could not be compared"),
        (layer(0, 0), None, "could not be compared"),
        (layer(None, -1), None, "could not be compared"),
        (layer(900, 300), None, "could not be compared"),
    ],
    ids=str,
)
def test_only_zones_known_to_miss_the_altitude_are_left_out(read, limits, ground, fate):
    scenario, notes = read(ed318(limits=limits), altitude=60, ground_elevation=ground)
    assert len(scenario.obstacles) == ("wholly" not in (fate or ""))
    assert said(notes, fate, ": 1") if fate else not notes


def test_a_zone_overhead_blocks_until_the_altitude_is_given(read):
    zone = feature([square(8.52, 47.36, 0.015)], name="upper layer")
    zone["geometry"]["layer"] = layer(300, 900)
    with pytest.raises(InputError, match=r"(?s)start is inside 'upper layer'.*--altitude"):
        read(zone)
    assert not read(zone, altitude=120)[0].obstacles


def test_an_ed269_limit_with_no_unit_keeps_the_zone(read):
    scenario, notes = read(ed269(volume(CIRCLE, 100, 150, None)), altitude=60)
    assert scenario.obstacles and said(notes, "could not be compared")


def over_the_start(**properties):
    return feature([square(8.52, 47.36, 0.015)], **properties)


@pytest.mark.parametrize(
    ("properties", "key"),
    [({"name": "Upper shelf", "floor_m": 3000}, "floor_m"), ({"CEILING": 400}, "ceiling")],
)
def test_a_zone_with_no_floor_is_offered_remedies_that_work(read, properties, key):
    zones = collection(over_the_start(**properties), feature([square()], name="mast", CEILING=0))
    with pytest.raises(InputError, match=f"No floor was found.*'{key}'.*--floor-key") as error:
        read(zones, altitude=100)
    assert "--altitude" not in str(error.value)
    condition = shlex.split(str(error.value).rpartition("--exclude")[2].removesuffix("."))
    for remedy in ({"floor_key": key}, {"exclude": condition}):
        assert names(read(zones, altitude=100, **remedy)[0]) == ["mast"]


def test_a_zone_above_sea_level_is_offered_the_ground_s_elevation(read):
    zone = over_the_start()
    zone["geometry"]["layer"] = layer(900, 1200, reference="AMSL")
    with pytest.raises(InputError, match="needs --ground-elevation"):
        read(zone, altitude=100)


@pytest.mark.parametrize(
    ("key", "more", "in_feet", "kept"),
    [
        ("floor", {}, False, False),
        ("floor", {}, True, True),
        ("floor_m", {}, True, False),
        ("floor_ft", {}, False, True),
        ("ceiling", {"UNIT": "Feet"}, False, True),
        ("lower_val", {"LOWER_UOM": "FT"}, False, True),
        ("lower_val", {"LOWER_UOM": "FL"}, False, True),
    ],
)
def test_a_floor_of_100_is_above_60_m_only_in_metres(read, key, more, in_feet, kept):
    zones = collection(feature([square()], **{key: 100}, **more), feature([square()], **{key: 900}))
    scenario, notes = read(zones, altitude=60, floor_key=key.upper(), height_in_feet=in_feet)
    assert len(scenario.obstacles) == kept
    assert said(notes, "warning:", f"--floor-key puts them above --altitude: {2 - kept}")


def test_a_floor_key_that_nothing_has_is_refused(read):
    with pytest.raises(InputError, match="hold numbers are: 'floor_m'"):
        read(feature([square()], floor_m=100), altitude=60, floor_key="floor")


def test_each_volume_has_its_own_limits_and_min_height_spares_zones(read):
    zone = ed269(volume(CIRCLE, 0, 50), volume(SQUARE, 50, 150), height=2)
    for settings, discs in [
        ({"altitude": 30}, [True]),
        ({"altitude": 80}, [False]),
        ({"min_height": 80}, [True, False]),
    ]:
        assert [bool(o.radius) for o in read(zone, **settings)[0].obstacles] == discs


def test_the_altitude_leaves_out_low_buildings_and_says_what_it_estimated(read):
    tags = {"low": {"height": 20}, "tall": {"height": 60}, "three": {"levels": 3}, "unknown": {}}
    city = collection(*(feature([square()], name=name, **tag) for name, tag in tags.items()))
    scenario, notes = read(city, altitude=60)
    assert names(scenario) == ["tall", "unknown"]
    assert said(notes, "warning:", "storeys alone: 1 ('three')")


def test_every_kind_of_zone_is_kept_but_one_that_restricts_nothing(read):
    kinds = ["PROHIBITED", "REQ_AUTHORIZATION", "CONDITIONAL", "USPACE", "NEW", "NO_RESTRICTION"]
    scenario, notes = read(collection(*(ed318(type=kind, name=kind) for kind in kinds)))
    assert names(scenario) == kinds[:-1]
    assert "zones marked NO_RESTRICTION left out: 1" in notes


def due(time):
    return f"{IN_DEGREES}8.53,47.37,8.55,47.38,{time}\n"


def daily(start, end, *days):
    return {"schedule": [{"day": days or ["ANY"], "startTime": start, "endTime": end}]}


FRIDAY_NOON = due("2030-05-17T12:00+02:00")  # zones' times are kept from 00:00 to 24:00
MORNING = {"startDateTime": "2030-05-17T07:00:00Z", "endDateTime": "2030-05-17T08:30:00.00Z"}
ALWAYS = [None]


@pytest.mark.parametrize(
    ("periods", "hours"),
    [
        ([MORNING], [(9, 10.5)]),
        ([{"startDateTime": "2030-05-17T15:00:00+02:00", "endDateTime": ""}], [(15, 24)]),
        ([{"endDateTime": "2030-05-01T00:00:00Z"}], []),
        ([{"endDateTime": "2030-05-17"}], ALWAYS),
        ([{"startDateTime": "2020-01-01T00:00:00Z"}], ALWAYS),
        ([daily("08:00:00Z", "09:00:00Z")], [(10, 11)]),
        ([daily("08:00Z", "09:00Z", "SAT", "SUN")], []),
        ([daily("20:00:00+02:00", "06:00:00+02:00", "THU")], [(0, 6)]),
        ([daily("00:00Z", "23:59Z")], ALWAYS),
        ([MORNING | daily("08:00Z", "12:00Z", "FRI")], [(10, 10.5)]),
        ([MORNING, daily("08:00Z", "09:00Z"), daily("15:00Z", "16:00Z")], [(9, 11), (17, 18)]),
        ([MORNING | {"permanent": "YES"}], ALWAYS),
        (
            [MORNING | {"permanent": "NO", "dailyPeriod": [{"day": [], "endTime": None}]}],
            [(9, 10.5)],
        ),
    ],
)
def test_times_become_active_intervals(read, periods, hours):
    expected = [times and (times[0] * HOUR, times[1] * HOUR) for times in hours]
    for zone in (ed318(limitedApplicability=periods), ed269(volume(CIRCLE), applicability=periods)):
        scenario, notes = read(zone, FRIDAY_NOON)
        assert [obstacle.active for obstacle in scenario.obstacles] == expected
        assert said(notes, "not in force") == (not hours)


@pytest.mark.parametrize(
    "period",
    [
        {"schedule": [{"day": ["ANY"], "startEvent": "SS", "endEvent": "SR"}]},
        daily("08:00", "09:00"),
        daily("08:00Z", "09:00Z", "HOL"),
        {"startDateTime": "next week"},
        {"startDateTime": "2031-01-01T00:00Z", "endDateTime": "2029-01-01T00:00Z"},
        MORNING | {"repeats": "weekly"},
        "by NOTAM",
    ],
    ids=str,
)
def test_times_that_are_not_understood_keep_the_zone(read, period):
    scenario, notes = read(ed318(limitedApplicability=[period]), FRIDAY_NOON)
    assert [obstacle.active for obstacle in scenario.obstacles] == ALWAYS
    assert said(notes, "not understood: 1")


@pytest.mark.parametrize(
    ("time", "zero", "active", "note"),
    [
        ("12:00", None, None, "always in force"),
        ("05/06/2030 12:00", None, None, "always in force"),
        ("12:00", "2030-05-17T00:00+02:00", (9 * HOUR, 10.5 * HOUR), "part of the time"),
        ("600", "2030-05-17T07:05Z", (-300, 5100), "part of the time"),
        ("2030-05-17 12:00", "2030-05-17T00:00-01:00", (6 * HOUR, 7.5 * HOUR), "part of the time"),
        ("2030-05-17 12:00", None, (0, 22.5 * HOUR), "any time zone"),
    ],
)
def test_the_flights_clock_is_tied_to_utc_or_the_zone_is_kept(read, time, zero, active, note):
    scenario, notes = read(ed318(limitedApplicability=[MORNING]), due(time), time_zero=zero)
    assert [obstacle.active for obstacle in scenario.obstacles] == [active]
    assert said(notes, note)


@pytest.mark.parametrize("zero", ["2030-05-18T00:00+02:00", "2030-05-17T00:00Z", "soon"])
def test_a_time_zero_that_contradicts_the_flights_is_refused(read, zero):
    with pytest.raises(InputError, match=re.escape("--time-zero")):
        read(ed318(), FRIDAY_NOON, time_zero=zero)


@pytest.mark.parametrize(
    ("metadata", "time", "doubt"),
    [
        ({"validFrom": "2031-01-01T00:00:00Z"}, "2030-05-17T12:00Z", "earlier"),
        ({"validTo": "2030-05-17T11:00:00Z"}, "2030-05-17T12:00Z", "later"),
        ({"validFrom": "2020-01-01T00:00:00Z"}, "12:00", "earlier"),
        ({"validFrom": "soon"}, "2030-05-17T12:00Z", "earlier"),
        ({"validFrom": "2030-05-01", "validTo": "2030-06-01"}, "2030-05-17T12:00Z", None),
    ],
)
def test_data_that_may_not_be_valid_for_the_flights_gets_a_warning(read, metadata, time, doubt):
    notes = read(collection(ed318(), metadata=metadata), due(time))[1]
    assert said(notes, "warning:", f"For {doubt} flights") if doubt else not said(notes, "valid")


def test_no_flight_may_leave_before_the_zones_times_are_known(read):
    zone = ed318(limitedApplicability=[MORNING])
    scenario, _ = read(zone, FRIDAY_NOON, speed=(0, 0.08), wind=0)
    assert scenario.clock.start == 0


@pytest.mark.slow
def test_a_route_goes_round_a_circle_only_while_it_is_in_force(read):
    flights = f"ready_at,{IN_DEGREES}" + "".join(
        f"2030-05-17T{hour}:00Z,8.536,47.375,8.544,47.375,2030-05-17T{hour}:05Z\n"
        for hour in ("08", "09")
    )
    scenario, _ = read(ed318(limitedApplicability=[MORNING]), flights)
    nominal = planners.plan(scenario).nominal
    during, after = (clearance(scenario, nominal.path(k)[:, :2], None).min() for k in (0, 1))
    assert during >= nominal.error_bound[0]
    assert after == 0


def test_schedules_agree_with_a_calendar_read_minute_by_minute():
    rng, week = random.Random(3), ["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"]
    for _ in range(30):
        zone = datetime.timezone(datetime.timedelta(hours=rng.randint(-12, 14)))
        start, end = (datetime.time(h, 30, tzinfo=zone) for h in rng.sample(range(24), 2))
        days, zero = rng.sample(week, 3), rng.randrange(1_800_000_000, 2_000_000_000, 60)
        period = daily(start.isoformat(), end.isoformat(), *days)
        intervals, _ = in_force([period], Calendar((zero, zero), (0, 72 * HOUR)))
        for time in range(30, 72 * HOUR, 660):
            now = datetime.datetime.fromtimestamp(zero + time, zone)
            today, yesterday = (week[now.weekday() - back] in days for back in (0, 1))
            begun, ended = now.timetz() >= start, now.timetz() >= end
            by_day, by_night = (
                today and begun and not ended,
                (today and begun) or (yesterday and not ended),
            )
            assert any(a <= time <= b for a, b in intervals) == (
                by_day if start < end else by_night
            )
