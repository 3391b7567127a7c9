import math
import re

import pyproj
import pytest

from spp_env import InputError
from spp_env.exchange.city import Settings, import_scenario
from spp_env.feedback import limits

METRES = """\
name,start_x,start_y,target_x,target_y,arrive_by
Zoë,4750.5,2000,500,1750.25,0
007,-1200,12000,750,250,1500
"""
DEGREES = """\
name,start_lon,start_lat,target_lon,target_lat,arrive_by
a,-122.40,37.79,-122.42,37.77,100
b,-122.41,37.78,-122.39,37.80,100
"""
GEODESIC = pyproj.Geod(ellps="WGS84")


@pytest.fixture
def read(tmp_path):
    def read_flights(text, **settings):
        path = tmp_path / "flights.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return import_scenario(path, settings=Settings(**settings))[0]

    return read_flights


def timed(*times, title="arrive_by"):
    rows = "".join(f"0;0;500;0;{time}\n" for time in times)
    return f"start_x;start_y;target_x;target_y;{title}\n{rows}"


EUROPEAN = METRES.replace(",", ";").replace(".", ",")
HEADER, BODY = METRES.split("\n", 1)
SAME = {
    "plain": METRES,
    "mark": METRES.encode("utf-8-sig"),
    "unicode text": METRES.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "dots in thousands": EUROPEAN.replace("4750", "4.750").replace("12000", "12.000"),
    "commas in thousands": METRES.replace("12000", '"12,000"'),
    "spaces in thousands": EUROPEAN.replace("12000", "12\u202f000").replace("-", "\u2212"),
    "quoted decimal commas": METRES.replace("4750.5", '"4750,5"').replace("1750.25", '"1750,25"'),
    "title": 'Flights, "draft,,\n,,,\n\n' + METRES,
    "blank rows": METRES.replace("\n", "\n\n,,,,,\n"),
    "padding": METRES.replace(",", " , ").replace("\n", ",,\n"),
    "aliases": "FLIGHT,From X (m),y_origin,Dest. Easting,TO-Y [m],Deadline (s)\n" + BODY,
    "totals and footnote": METRES + "Total,3550.5,14000,1250,2000.25,1500\nExported on Monday\n",
    "repeated header": METRES.replace("007", f"# second page\n{HEADER}\n007"),
    "minutes": METRES.replace("arrive_by", "arrive_by_min").replace("1500", "25"),
    "protected name": METRES.replace("007", "'007"),
    "remarks": METRES.replace("\n", ",remarks\n"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_spreadsheet_form_gives_the_same_flights(read, form):
    assert [(f.name, f.start, f.target, f.arrive_by) for f in read(SAME[form]).flights] == [
        ("Zoë", (4750.5, 2000), (500, 1750.25), 0),
        ("007", (-1200, 12000), (750, 250), 1500),
    ]


@pytest.mark.parametrize(
    ("times", "seconds"),
    [
        (["9:05", "09:05:30", "09:05:30,5"], [32700, 32730, 32730.5]),
        (["12:10 AM", "9:05 a.m.", "12:10 pm", "1:00PM"], [600, 32700, 43800, 46800]),
        (["23:59", "24:10"], [86340, 87000]),
        (["2030-05-17 23:55", "2030-05-18T00:05:00"], [86100, 86700]),
        (["01/02/2030 09:00", "01/02/2030 10:00"], [32400, 36000]),
        (["31.05.2030 23:55", "01.06.2030 00:05"], [86100, 86700]),
        (["5/31/30 11:55 PM", "6/1/30 12:05 AM"], [86100, 86700]),
        (["2030-05-17T09:00+02:00", "2030-05-17T07:30Z"], [32400, 34200]),
        (["1900000000", "1900000060,5"], [1.9e9, 1.9e9 + 60.5]),
    ],
)
def test_times(read, times, seconds):
    assert [flight.arrive_by for flight in read(timed(*times)).flights] == seconds


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (timed("1,500"), "line 2, arrive_by: '1,500' could be 1500 or 1.500"),
        (timed("1.500"), "--decimal-mark"),
        (timed("09:00", "300"), "line 3, arrive_by: '300' is not a clock time"),
        (timed("23:55", "00:05"), "or on the next day"),
        (timed("13:00 pm"), "12-hour"),
        (timed("01/02/2030 09:00", "02/02/2030 09:00"), "the day or the month first"),
        (timed("2030-02-30 09:00"), "no clear date"),
        (timed("2030-02-03 09:00", "09:30"), "has no date"),
        (timed("47620,378472", "47620,379861"), "count of days"),
        (timed("0,378472"), "count of days"),
        (timed("nan"), "'nan' is not a number"),
        (timed("1e999"), "too large"),
        (timed(""), "line 2: arrive_by is blank"),
        (timed("1;90", title="arrive_by;heading"), "call the column bearing"),
        (timed("1;1;90", title="arrive_by;heading;bearing"), "a heading or a bearing, not both"),
        (DEGREES.replace("-122.40", "122.40N"), "is in the wrong column"),
        (timed("1;3", title="arrive_by;heading (deg)"), "call it bearing"),
        (timed("1;3", title="arrive_by;raedy_at"), "Did you mean ready_at?"),
        (timed("1;3", title="arrive_by;ready_at"), "line 2, ready_at: '3' is after arrive_by"),
        (timed("1;3", title="arrive_by;deadline"), "two columns give arrive_by"),
        (
            timed("1;3", "1;-3", title="arrive_by;radius"),
            "line 3: flight 1, radius must be greater",
        ),
        (timed("1", title="arrive_by (weeks)"), "must be in s,"),
        (timed("1", title="cargo"), "no column for arrive_by"),
        (timed("1", title="cargo"), "not recognised: 'cargo'"),
        ("Fahrt,Breite,Länge,Ankunft\n1,2,3,4\n", "not recognised: 'Fahrt', 'Breite', 'Länge'"),
        (timed(), "no flights"),
        ("", "no header row"),
        (METRES.encode("cp1252"), "--encoding cp1252"),
        (METRES.replace("4750.5", "4750,5"), "7 cells under a header of 6"),
        (METRES.replace("Zoë", '"Zoë'), "quotation mark"),
        (METRES.replace("007", "Afternoon\n007"), "line 3: 'Afternoon' is alone"),
        (f"{HEADER}\n,ft,ft,ft,ft,s\n{BODY}", "units in it"),
        (DEGREES.replace("lon,start_lat", "lat,start_lon"), "longitude and latitude swapped"),
        (DEGREES.replace("-122.39", "122.39"), "line 3: (122.39, 37.8) is far from the other"),
        (DEGREES.replace("_lon", "_x").replace("_lat", "_y"), "If they are degrees"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_what_is_wrong_or_ambiguous_is_named(read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


def test_what_is_ignored_or_read_loosely_is_listed(tmp_path):
    (tmp_path / "a.csv").write_text(timed("09:30;eggs", title="end time;cargo") + "Draft\n")
    assert import_scenario(tmp_path / "a.csv")[1] == [
        "columns ignored: 'cargo'",
        "columns read: 'end time' as arrive_by",
        "footnote ignored: 'Draft'",
        "clock times became seconds after midnight of the first day",
    ]


def test_clock_times_are_marked_as_such(read):
    assert read(timed("09:30")).world.times == "clock"
    assert read(timed("34200")).world.times == "seconds"


def test_a_list_of_trips_is_read_and_its_titles_never_displace_ours(read):
    titles = "start station latitude,start station longitude,end station latitude"
    trips = f"trip,{titles},end station longitude,stoptime\n1,40.0,-30.004,40.0,-29.996,09:00\n"
    (flight,) = read(trips).flights
    metres = GEODESIC.inv(-30.004, 40, -29.996, 40)[2]
    assert flight.target[0] - flight.start[0] == pytest.approx(metres, abs=0.01)
    assert flight.arrive_by == 32400
    assert read(timed("5;7", title="end time;deadline")).flights[0].arrive_by == 7


def test_options_and_units_settle_ambiguity(read):
    assert read(METRES.encode("cp1252"), encoding="cp1252") == read(METRES)
    assert read(timed("1,500"), decimal_mark=",").flights[0].arrive_by == 1.5
    assert read(timed("1,500"), decimal_mark=".").flights[0].arrive_by == 1500
    assert read(timed("0,375", title="arrive_by (s)")).flights[0].arrive_by == 0.375


def test_optional_columns_and_their_defaults(read):
    title = "arrive_by;ready_at;radius (ft);max speed (km/h);turn_rate;bearing"
    full, bare = read(timed("90;-5;100;72;1,5;270", "90;;;;;", title=title), radius=33).flights
    assert (full.ready_at, full.radius, full.speed, full.turn_rate) == (-5, 30.48, (0, 20), 1.5)
    assert math.cos(full.heading) == pytest.approx(-1)
    assert (bare.ready_at, bare.radius, bare.speed, bare.heading) == (None, 33, None, None)


@pytest.mark.parametrize("crs", [None, "EPSG:32610"])
def test_degrees_keep_geodesic_lengths_and_compass_bearings(read, crs):
    bearing, _, metres = GEODESIC.inv(-122.40, 37.79, -122.42, 37.77)
    text = DEGREES.replace("_by", "_by,bearing").replace(",100", f",100,{bearing}")
    flight = read(text.replace("-122.40,37.79", "122.40° W,37.79N"), crs=crs).flights[0]
    (x, y), (to_x, to_y) = flight.start, flight.target
    assert math.hypot(to_x - x, to_y - y) == pytest.approx(metres, rel=4e-4 if crs else 1e-6)
    assert flight.heading == pytest.approx(math.atan2(to_y - y, to_x - x), abs=1e-4)


def test_a_flight_across_the_antimeridian(read):
    flight = read(DEGREES.split("\n")[0] + "\na,179.99,-16.8,-179.99,-16.8,0").flights[0]
    metres = GEODESIC.inv(179.99, -16.8, -179.99, -16.8)[2]
    assert flight.target[0] - flight.start[0] == pytest.approx(metres, abs=0.01)


@pytest.mark.parametrize(
    ("crs", "message"),
    [
        ("EPSG:3857", "on the ground"),
        ("EPSG:4326", "degree"),
        ("EPSG:2227", "foot"),
        ("x", "known"),
    ],
)
def test_a_projection_that_would_distort_the_separation_is_refused(read, crs, message):
    with pytest.raises(InputError, match=message):
        read(DEGREES, crs=crs)


def test_projecting_turns_the_network_off(read, monkeypatch):
    calls = []
    monkeypatch.setattr(pyproj.network, "set_network_enabled", calls.append)
    read(DEGREES)
    assert set(calls) == {False}


def test_too_many_rows(read, monkeypatch):
    monkeypatch.setattr(limits, "FLIGHTS", 1)
    with pytest.raises(InputError, match="more than the limit of 1 flights"):
        read(METRES)
