"""Winds in CSV: grids, masts and the scattered points of CFD."""

import pickle

import numpy as np
import pytest
from wind_cases import HERE, TOWN, X, Y, at, blows, degrees, on_map

import spp_env
from spp_env import InputError, load_wind
from spp_env.exchange.winds import grids
from spp_env.feedback import limits

AXIS = (-600, -200, 0, 200, 600)
KNOT, FOOT = 1852 / 3600, 0.3048


def slope(x, y):
    """A wind that linear interpolation gives exactly, and that shows a transposition."""
    return np.stack([2 + x / 400 + y / 800, y / 200 - 1], axis=-1)


def text(header, rows, delimiter=","):
    return "\n".join([header, *(delimiter.join(map(str, row)) for row in rows)]) + "\n"


GRID = [(x, y, *slope(x, y).round(9).tolist()) for y in AXIS for x in AXIS]
CLOUD = np.random.default_rng(1).uniform(-700, 700, (600, 2))


@pytest.fixture
def read(tmp_path):
    def load(content, scenario=HERE, encoding="utf-8", **choices):
        (tmp_path / "wind.csv").write_text(content, encoding=encoding)
        return load_wind(tmp_path / "wind.csv", scenario, **choices)

    return load


@pytest.mark.parametrize(
    "content",
    [
        text("Slice at 30 m\nx,y,u,v", GRID),
        text("x (m),y (m),u (m/s),v (m/s)", GRID) + "\nSource: the tunnel\n",
        text("# x,y,u,v", GRID[::-1]) + "# made at 10, 11 and 12\n",
        text("X [ m ];Y [ m ];Velocity u [ m s^-1 ];Velocity v [ m s^-1 ]", GRID, ";").replace(
            ".", ","
        ),
        text('"Points:0","Points:1","U:0","U:1"', GRID),
        text("# U  POINT_DATA 25\n#  x  y  U_x  U_y", GRID, "  "),
        text("x-coordinate\ty-coordinate\tx-velocity\ty-velocity", GRID, "\t"),
        text("x_km,y (ft),u [kn],v_km/h", np.divide(GRID, (1000, FOOT, KNOT, 1 / 3.6))),
        text("x,y,u,v\nkm,km,m/s,cm s-1", np.multiply(GRID, (0.001, 0.001, 1, 100))),
        text("x,y,u,v,speed,direction,lon,lat,T (K)", [(*row, 9, 9, 9, 9, row[0]) for row in GRID]),
        text("x,y,u,v,z", [(*row, 40 + row[0] / 50) for row in GRID]),
        text("x,y,u,v", GRID + GRID[:3]),
    ],
    ids=lambda content: content[:24],
)
def test_a_grid_reads_the_same_however_it_was_saved(read, content):
    blows(read(content), slope(X, Y))


def test_the_user_can_name_columns_and_units(read):
    rows = np.divide(GRID, (1000, 1000, KNOT, KNOT))
    names = {"x": "a", "y": "b", "u": "Along", "v": "across"}
    blows(read(text("a,b,along,across", rows), names=names, units="km,kn"), slope(X, Y))
    names |= {"v": "across (kn)"}
    blows(read(text("a_km,b_km,along (kn),across (kn)", rows), names=names), slope(X, Y))


def test_a_height_is_asked_for_and_interpolated(read):
    rows = [(x, y, z, z / 20 + 1.5, 0) for z in (10, 50, 90) for y in AXIS for x in AXIS]
    levels = text("x,y,z,u,v", rows)
    blows(read(levels, height=50), (4, 0))
    blows(between := read(levels, height=20), (2.5, 0))
    assert between.facts["height"] == "20 m, linearly between 10 and 50 m"
    with pytest.raises(InputError, match=r"wind at 10, 50 and 90 m\. Choose with --wind-height"):
        read(levels)
    with pytest.raises(InputError, match="Nothing is extrapolated"):
        read(levels, height=5)


@pytest.mark.parametrize("hole", [None, ("", ""), ("nan", 0), (-9999, -9999), (1e20, 1), (99.9, 0)])
def test_a_hole_is_named_unless_it_is_inside_a_building(read, hole):
    rows = [row for row in GRID if row[:2] != (200, 200)] + ([(200, 200, *hole)] if hole else [])
    with pytest.raises(InputError, match=r"missing at x = 200, y = 200.* 0 inside buildings"):
        read(text("x,y,u,v", rows))
    for field in (read(text("x,y,u,v", rows), TOWN), read(text("x,y,u,v", rows), fill=True)):
        assert field.at([(200, 200), (0, 0), (100, 200)]).tolist() == [[0, 0], [2, -1], [1.125, 0]]
        assert "still air at 1 missing" in field.facts["grid"]


def test_a_hole_that_the_map_does_not_need_is_no_error(read):
    field = read(text("x,y,u,v", GRID + [(900, y, "", "") for y in AXIS]))
    blows(field, slope(X, Y))
    with pytest.raises(InputError, match="does not cover the map"):
        spp_env.parallel_env(HERE.replace(world={"bounds": [-9, -9, 700, 9]}), wind=field)


def test_scattered_points_are_interpolated_round_a_building_and_their_repeats_averaged(read):
    points = CLOUD[abs(CLOUD - 200).max(axis=1) > 100]
    rows = np.column_stack([points, slope(*points.T)])
    rows = [*rows[9:], *(rows[:9] + np.array([0, 0, 1, 2])), *(rows[:9] - np.array([0, 0, 1, 2]))]
    field = read(text("x,y,u,v", rows), TOWN)
    blows(field, slope(X, Y))
    assert "averaged" in field.facts["variables"] and "scattered" in field.facts["grid"]


def test_scattered_levels_may_each_have_their_own_points(read):
    rows = [
        (x, y, z, *slope(x, y) * z / 10)
        for z, points in ((10, CLOUD[:100]), (30, CLOUD[100:]))
        for x, y in [*points, (-700, -700), (700, -700), (-700, 700), (700, 700)]
    ]
    blows(read(text("x,y,z,u,v", rows), height=15), 1.5 * slope(X, Y))


def test_the_centres_of_a_meshs_cells_reach_its_edge_and_no_further(read):
    axis = np.arange(-490, 500, 20)
    points = np.random.default_rng(2).uniform(-3, 3, (2500, 2))
    points += [(x, y) for x in axis for y in axis]
    content = text("x,y,u,v", np.column_stack([points, slope(*points.T)]))
    blows(read(content), slope(X, Y), within=0.07)
    with pytest.raises(InputError, match="does not cover the map"):
        read(content, HERE.replace(world={"bounds": [-500, -500, 600, 500]}))


def test_points_in_degrees_or_in_a_named_system_are_placed_and_turned(read):
    placed = at(15.01, 47, turned=30)
    lon, lat = degrees(placed, CLOUD)
    field = read(text("lat,lon,u,v", np.column_stack([lat, lon, slope(*CLOUD.T)])), placed)
    blows(field, on_map(placed, *slope(X, Y).T), within=1e-4)
    # The zone's meridian is 15°, so its axes are within 0.02° of east and north there.
    rows = [(x, y, 3, 0) for x in (499e3, 503e3) for y in (5203e3, 5208e3)]
    field = read(text("x,y,u,v", rows), placed, crs="EPSG:32633")
    blows(field, (3 * np.cos(np.pi / 6), 1.5), within=2e-3)


def test_a_mast_blows_everywhere_and_its_series_is_interpolated(read):
    field = read("time (min),u,v\n1,3,1\n0,2,0\n10,4,-1\n")
    blows(field, (2.5, 0.5), time=30)
    assert field.at([1e5, -1e5], 60).tolist() == [3, 1]
    assert field.facts["top speed"] == "3.21 m/s, within the scenario's bound of 6 m/s"


@pytest.mark.parametrize(
    "content",
    [
        "Site,Speed,Speed_Units,Direction(°),Height,Height_Units,date_time\n"
        "A,0,kts,,33,feet,2030-05-17T09:00:00Z\nA,18.52,kph,90,33,feet,2030-05-17T09:02:00Z\n"
        "A,10,kts,180,33,feet,2030-05-17T09:10:00Z\n",
        "Date;Time;Wind speed (kt);Wind dir\n17.05.2030;09:00;0;VRB\n17.05.2030;09:02;10,0;E\n"
        "17.05.2030;09:10;10,0;S\n",
        "latitude,longitude,elevation\n47,15,300\n\ntime,wind_speed_10m (km/h),wind_direction_10m "
        "(°)\n2030-05-17T11:00+02:00,0,0\n2030-05-17T11:02+02:00,18.52,90\n"
        "2030-05-17T11:10+02:00,18.52,180\n",
        "TOA5,mast\nTIMESTAMP,RECORD,WS_Avg,WindDir\nTS,RN,knots,degrees\n,,Avg,Smp\n"
        "2030-05-17 09:00:00,1,0,0\n2030-05-17 09:02:00,2,10,90\n2030-05-17 09:10:00,3,10,180\n",
        "#YY  MM DD hh mm WDIR WSPD\n#yr  mo dy hr mn degT m/s\n"
        "2030 05 17 09 10 180 5.144444444444\n"
        "2030 05 17 09 02  90 5.144444444444\n2030 05 17 09 00 999  0.0\n",
        "station,valid,drct,sknt\nA,2030-05-17 09:00,M,0\nA,2030-05-17 09:02,90,10\n"
        "A,2030-05-17 09:10,180,10\nA,2030-05-17 09:20,M,M\n",
    ],
    ids=lambda content: content[:12],
)
def test_a_masts_speed_and_direction_read_alike_from_any_logger(read, content):
    blows(read(content, encoding="cp1252"), (-5 * KNOT, 0), time=60)
    field = read(content, start="2030-05-17T11:05+02:00")
    blows(field, (-5 * KNOT, 5 * KNOT), time=60)
    assert field.facts["period"].startswith("2030-05-17T09:05:00Z to 2030-05-17T09:07:05Z, of")


def test_a_masts_direction_is_from_true_north_and_its_vane_may_be_lower(read):
    content = "lat,lon,Spd80m,Spd40m,Dir78m,Dir38m\n47.09,15,6,4,0,90\n"
    field = read(content, at(15, 47, turned=30), height=80)
    blows(field, (3, -6 * np.cos(np.pi / 6)), within=1e-6)
    assert "10.0 km from" in field.facts["grid"]
    blows(read(content, at(15, 47, turned=30), height=80, axes="grid"), (0, -6))


def test_a_mast_in_metres_has_no_distance_and_its_direction_may_be_in_radians(read):
    field = read(f"x,y,speed,direction (rad)\n15,47,2,{np.pi}\n", at(15, 47))
    blows(field, (0, 2), within=1e-6)
    assert field.facts["grid"] == "one point, whose wind blows everywhere"


def test_a_clock_that_counts_from_midnight_needs_its_date(read):
    flights = [dict(HERE.flights[0]) | {"ready_at": 32_400, "arrive_by": 32_500}]
    morning = HERE.replace(world={"times": "clock"}, flights=flights)
    dated = "time,u,v\n2030-05-17T06:00Z,0,0\n2030-05-17T10:00Z,4,0\n"
    with pytest.raises(InputError, match=r"counts from a midnight.* --wind-start 2030-05-17T00:00"):
        read(dated, morning)
    blows(read(dated, morning, start="2030-05-17T00:00+02:00"), (1, 0), time=32_400)
    blows(read("time,u,v\n08:00,0,0\n10:00,4,0\n", morning), (2, 0), time=32_400)


def test_an_episode_that_starts_before_zero_starts_at_the_files_first_time(read):
    early = HERE.replace(world={"start_time": -60})
    blows(read("time,u,v\n2030-05-17 09:00,0,0\n2030-05-17 09:04,4,0\n", early), (1, 0))


MAST = "time,speed,direction\n2030-05-17 09:00,2,90\n2030-05-17 09:10,{}\n"


@pytest.mark.parametrize(
    ("content", "choices", "message"),
    [
        ("x,y,u,v\n", {}, "no rows under its header"),
        ("x,y,p,q\n1,2,3,4\n", {}, "no columns for u and v.* 'p', 'q'.* --wind-names"),
        ("x,u,v\n1,2,3\n", {}, "a column for x and none to go with it"),
        ("x,y,u,v\n0,0,1,1\n\n0,,1,1\n", {}, "line 4, y: '' is not a number"),
        ("x,y,u,v\n0,0,1,1\n0,1,calm,1\n", {}, "line 3, u: 'calm' is not a number"),
        ("time,u,v\n0,1,1\n#REF!,2,2\n200,1,1\n", {}, "line 3, time: '#REF!' is not a number"),
        ("x;y;u;v\n1.234;0;1;1\n2.345;1;1;1\n", {}, "could be 1234 or 1.234. Save"),
        ("x,y,u,v\n0,0,1,1\n1,1,1,1\n2,2,1,1\n", {}, "enclose no area"),
        ("time,u (furlongs),v\n0,1,1\n", {}, "not a known unit of speed.* --wind-units"),
        ("x (rods),y,u,v\n0,0,1,1\n", {}, "not a known unit of length.* --wind-units m"),
        ("speed,direction (mils)\n1,1\n", {}, "A direction must be in degrees"),
        ("time (weeks),u,v\n0,1,1\n", {}, "must be in s,"),
        ("east,easting,y,u,v\n0,0,0,1,1\n", {}, "all give x.* --wind-names x=east"),
        ("time,u,ugrd,v\n0,1,1,1\n", {}, "several winds.* --wind-names u=u,v=v"),
        (text("x,y,u,v", [*GRID, (0, 0, 5, 5)]), {}, "Lines 14 and 27 give different winds"),
        (
            text("x,y,run,u,v", [(*point, k, k, 0) for point in CLOUD[:9] for k in (1, 2)]),
            {},
            "different winds.* 'run'",
        ),
        (text("x,y,z,u,v", [(x, y, x + 700, 1, 1) for x, y in CLOUD]), {}, "600 heights"),
        (text("x,y,t,u,v", [(x, y, x, 1, 1) for x, y in CLOUD]), {}, "not the same at each"),
        (text("x,y,u,v", np.divide(GRID, 1000)), {}, "x -0.6 to 0.6.* -500 to 500.* --wind-units"),
        (text("lon,lat,u,v", np.divide(GRID, 100)), {}, "Give the scenario a world.crs"),
        (text("x,y,u,v", GRID), {"height": 9}, "leave out --wind-height"),
        (text("x,y,u,v", GRID), {"start": "2030-05-17"}, "--wind-start must be in seconds"),
        (text("x,y,u,v", GRID), {"names": {"time": "when"}}, "no column 'when'"),
        (MAST.format("2,999"), {}, "missing at time 2030-05-17T09:10:00Z: .* direction is 999"),
        (MAST.format("-1,90"), {}, "speed is -1"),
        (MAST.format("2,90"), {"start": "2030-05-17T09:09"}, "does not cover the episode.*09:11"),
        (MAST.format("2,90"), {"start": 60}, "09:00:00Z, so --wind-start must be a date"),
        ("\x1f\x8b\x08\0\0", {}, "not a table in text"),
        (MAST, {"start": "yesterday"}, "--wind-start must be a date and time"),
        (MAST, {"height": float("nan")}, "--wind-height must be a number"),
        (MAST, {"names": {"u": "speed"}}, "needs both u and v"),
        (MAST, {"names": {"w": "up"}}, "some of u, v, speed"),
        (MAST, {"units": "cubits"}, "not 'cubits'"),
        (MAST, {"axes": "north"}, "earth or grid"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_table_or_choice_is_refused(read, content, choices, message):
    with pytest.raises(InputError, match=message):
        read(content, **choices)


def test_tables_past_the_limits_are_refused(read, monkeypatch):
    monkeypatch.setattr(grids, "_MOST_SCATTERED", 99)
    with pytest.raises(InputError, match="irregular points on the map, past the limit of 99"):
        read(text("x,y,u,v", [(x, y, 1, 1) for x, y in CLOUD]))
    monkeypatch.setattr(limits, "WIND_POINTS", 24)
    with pytest.raises(InputError, match=r"25 points .* past the limit of 24"):
        read(text("x,y,u,v", GRID))


def test_a_path_is_placed_on_each_layout_that_meets_it_even_after_pickling(tmp_path):
    def layout(seed):
        return HERE.replace(world={"bounds": [-50, -50, 450, 600 if seed else 50]})

    path = tmp_path / "slice.txt"
    path.write_text(text("x,y,u,v", np.column_stack([CLOUD, slope(*CLOUD.T)])))
    field = pickle.loads(pickle.dumps(load_wind(path, layout)))
    assert field.grid.y[-1] == 50
    for wind in (field, path):
        env = spp_env.parallel_env(layout, wind=wind)
        env.reset(seed=1)
        env.step({"drone_0": (1, 0, 1)})
    np.testing.assert_allclose(field.at([400, 600]), slope(400, 600))


def test_layouts_on_other_maps_cannot_share_a_wind_that_was_turned(tmp_path):
    (tmp_path / "mast.csv").write_text("speed,direction\n3,0\n")
    with pytest.raises(InputError, match=r"another world\.crs"):
        env = spp_env.parallel_env(
            lambda seed: at(15, 47, 30 * bool(seed)), wind=tmp_path / "mast.csv"
        )
        env.reset(seed=1)
