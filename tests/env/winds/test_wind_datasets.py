"""Winds in NetCDF and xarray, written in the conventions of weather services and models."""

import sys

import numpy as np
import pyproj
import pytest
import xarray as xr
from env_cases import homing
from scipy.interpolate import RegularGridInterpolator
from wind_cases import HERE, POINTS, TOWN, X, Y, at, blows, degrees, on_map

import spp_env
from spp_env import InputError, WindField, load_wind

HOURS = np.datetime64("2030-05-17T06:00", "ns") + np.arange(4) * np.timedelta64(1, "h")
AXIS = np.linspace(-600, 600, 7)
PLAIN = xr.Dataset(coords={"x": AXIS, "y": AXIS})
PLAIN = PLAIN.assign(u=0 * PLAIN.y + PLAIN.x / 200, v=PLAIN.y / 300 + 0 * PLAIN.x)
SLOPE = np.column_stack([X / 200, Y / 300])


def reanalysis(lon, lat=(47.5, 47.25, 47.0, 46.75)):
    """u is 1 m/s more each hour, and rises round the globe so that no seam can hide."""
    data = xr.Dataset(coords={"valid_time": HOURS, "latitude": [*lat], "longitude": lon})
    hours = (data.valid_time - HOURS[0]) / np.timedelta64(1, "h")
    u = hours + 0 * data.latitude + 90 * np.sin(np.radians(data.longitude))
    v = 0 * u + 8 * (data.latitude - 47)
    data = data.assign(u10=u, v10=v, u100=u + 3, v100=v)
    for variable in data.data_vars.values():
        variable.attrs["units"] = "m s**-1"
    return data


@pytest.mark.parametrize(
    "lon",
    [
        np.arange(0, 360, 0.25),
        np.arange(-180, 180.1, 0.25),
        np.arange(1, -1, -0.25),
        [359.5, 359.75, 0, 0.25],
        [0, 0.25, 359.5, 359.75],
    ],
    ids=["0 to 360", "-180 to 180", "falling", "wrapped", "sorted"],
)
def test_longitudes_in_any_order_meet_at_greenwich(lon):
    placed = at(0, 47.1, turned=20)
    east, north = degrees(placed)
    wanted = on_map(placed, 1.5 + 90 * np.sin(np.radians(east)), 8 * (north - 47))
    for data in (reanalysis(lon), reanalysis(lon).transpose().sortby("latitude")):
        blows(load_wind(data, placed, 10, "2030-05-17T09:29+02:00"), wanted, 60, within=1e-4)


def test_a_map_may_lie_across_the_date_line():
    placed = at(180, 47.1)
    east, north = degrees(placed)
    wanted = on_map(placed, 90 * np.sin(np.radians(east)), 8 * (north - 47))
    blows(load_wind(reanalysis(np.arange(-180, 180, 0.25)), placed, 10), wanted, within=1e-4)


@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
def test_a_packed_file_is_read_between_its_heights_and_closed(tmp_path, engine):
    placed, path = at(0.1, 47.1), tmp_path / "download"
    data = reanalysis([-0.25, 0, 0.25]).expand_dims(number=[0])
    packing = {"dtype": "i2", "scale_factor": 1e-3, "add_offset": 2.0, "_FillValue": -32767}
    for _ in range(2):  # a file that is still open cannot be written again
        data.to_netcdf(path, engine=engine, encoding=dict.fromkeys(data.data_vars, packing))
        field = load_wind(path, placed, height=40)
    east, north = degrees(placed)
    wanted = on_map(placed, 1 + 90 * np.sin(np.radians(east)), 8 * (north - 47))
    blows(field, wanted, within=1e-3)
    assert field.facts["variables"] == "u10 and v10; u100 and v100"
    with xr.open_dataset(path, engine=engine, decode_cf=False) as raw:
        blows(load_wind(raw, placed, height=40), wanted, within=1e-3)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match="cut short or damaged"):
        load_wind(path, placed, height=40)


def test_a_creased_field_is_resampled_closely():
    placed, data = (
        at(0.003, 47.002),
        reanalysis(np.arange(-5, 6) / 200, 47 + np.arange(-5, 6) / 200),
    )
    u = np.random.default_rng(0).uniform(-4, 4, (11, 11))
    data = data.isel(valid_time=0).assign(u10=(("latitude", "longitude"), u))
    east, north = degrees(placed)
    blown = RegularGridInterpolator((data.latitude.values, data.longitude.values), u)((north, east))
    blows(load_wind(data, placed, 10), on_map(placed, blown, 8 * (north - 47)), within=0.08)


# A cone that touches the sphere at 40° N. Its grid is turned by sin(40°) for each degree of
# longitude from its meridian, so by 12.86° at 20° east of that.
CONE = {"grid_mapping_name": "lambert_conformal_conic", "earth_radius": 6371200.0}
CONE |= {"standard_parallel": 40.0, "longitude_of_central_meridian": 265.0}
CONE |= {"latitude_of_projection_origin": 30.0, "false_easting": 100.0}
LAMBERT = pyproj.Proj("+proj=lcc +lat_1=40 +lat_0=30 +lon_0=-95 +x_0=1e5 +R=6371200")
COAST = at(-75, 42)
SPHERE = 0.005  # m/s, because an angle on the model's sphere is up to 0.05° off the Earth's
ORIGIN = LAMBERT(-75, 42)


def model_wind(x, y):
    return 3 + (x - ORIGIN[0]) / 2000 + 1j * (y - ORIGIN[1]) / 1000


def from_the_cone(along_grid):
    lon, lat = degrees(COAST)
    wind = model_wind(*LAMBERT(lon, lat))
    wind *= np.exp(-1j * np.radians(lon + 95) * np.sin(np.radians(40)) * along_grid)
    return on_map(COAST, wind.real, wind.imag)


def forecast(mapping, lon_lat, **attributes):
    x, y = (middle + np.arange(-4.3, 5) * 3000 for middle in ORIGIN)
    wind, dims = model_wind(*np.meshgrid(x, y)), ("y", "x")
    data = xr.Dataset({"u": (dims, wind.real, attributes), "v": (dims, wind.imag)})
    if mapping:
        data = data.assign_coords(
            x=("x", x / 1e3, {"units": "km"}), y=("y", y / 1e3, {"units": "km"})
        )
        data["cone"], data.u.attrs["grid_mapping"] = ((), 0, CONE), "cone"
    if lon_lat:
        lon, lat = LAMBERT(*np.meshgrid(x, y), inverse=True)
        data = data.assign_coords(longitude=(dims, lon % 360), latitude=(dims, lat))
    return data


MAPPED, MESH, BOTH = (True, False), (False, True), (True, True)


@pytest.mark.parametrize(
    ("placing", "attributes", "axes", "along_grid"),
    [
        (MAPPED, {"standard_name": "x_wind"}, None, True),
        (MESH, {"standard_name": "x_wind"}, None, True),
        (BOTH, {"standard_name": "eastward_wind"}, None, False),
        (MESH, {"standard_name": "eastward_wind", "GRIB_uvRelativeToGrid": 1}, None, True),
        (MESH, {}, None, True),
        (MESH, {}, "earth", False),
    ],
)
def test_a_rotated_grids_vectors_are_turned(placing, attributes, axes, along_grid):
    field = load_wind(forecast(*placing, **attributes), COAST, axes=axes)
    blows(field, from_the_cone(along_grid), within=SPHERE)
    assert ("12.8° clockwise" in field.facts.get("vectors", "")) == along_grid
    assert ("--wind-axes earth" in field.facts.get("doubt", "")) == (not attributes and not axes)


def test_a_mesh_is_read_by_its_labels_and_its_longitudes_overrule_a_wrong_projection():
    blows(load_wind(forecast(*MESH).transpose(), COAST), from_the_cone(True), within=SPHERE)
    data = forecast(*BOTH)
    data.cone.attrs["earth_radius"] = 6378137.0
    blows(load_wind(data, COAST), from_the_cone(True), within=SPHERE)


def test_a_mesh_round_the_globe_has_a_seam():
    data = reanalysis(np.arange(0, 360, 0.5)).isel(valid_time=0).rename(longitude="i", latitude="j")
    lat, lon = xr.broadcast(data.j, data.i)
    data = data.assign_coords(lon=lon, lat=lat).drop_vars(["i", "j"])
    placed = at(-0.2, 47.1)
    east, north = degrees(placed)
    wanted = on_map(placed, 90 * np.sin(np.radians(east)), 8 * (north - 47))
    blows(load_wind(data, placed, 10, axes="earth"), wanted, within=0.01)


@pytest.mark.parametrize("toward", [False, True])
def test_speed_and_direction_are_from_true_north(toward):
    data = forecast(*MESH)
    wind = data.u + 1j * data.v
    bearing = np.degrees(np.arctan2(data.u, data.v)) + 180 * (not toward)
    named = {"standard_name": "wind_to_direction"} if toward else {}
    data = data.drop_vars(["u", "v"]).assign(
        Wind_speed_height_above_ground=(
            wind.dims,
            abs(wind.values) * 3.6,
            {"units": "km h-1"},
        ),
        Wind_direction_from_which_blowing=(wind.dims, bearing.values % 360, named),
    )
    blows(load_wind(data, COAST), from_the_cone(False), within=1e-4)


def test_a_rotated_pole_is_turned_toward_that_pole():
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    pole |= {"grid_mapping_name": "rotated_latitude_longitude"}
    axis, dims = np.arange(-20.0, 21), ("rlat", "rlon")
    data = xr.Dataset(
        {"U_10M": (dims, np.zeros((41, 41)), {"grid_mapping": "pole"}), "pole": ((), 0, pole)},
        {dim: (dim, axis, {"units": "degrees"}) for dim in dims},
    )
    data["V_10M"] = data.U_10M + 5
    placed = at(25, 55)
    lon, lat = degrees(placed)
    ends = np.full((2, len(lon)), [[-170.0], [40.0]])
    bearing = np.radians(pyproj.Geod(a=1, b=1).inv(lon, lat, *ends)[0])
    wanted = on_map(placed, 5 * np.sin(bearing), 5 * np.cos(bearing))
    blows(load_wind(data, placed), wanted, within=0.01)  # a sphere's angles are not the Earth's


def wrf():
    """Two hours, between which the nest moves a cell. Above 10 m, U gains 1 m/s in 100 m."""
    frames, cells, stagger = [], ("south_north", "west_east"), {"stagger": "", "units": "m s-1"}
    floors = 500 + np.array([0, 60, 160, 400.0])[:, None, None] + np.zeros((8, 9))
    gain = (np.array([30, 110, 280])[:, None, None] - 10) / 100
    for shift in (0, 1):
        x, y = (
            ORIGIN[0] + (np.arange(10) - 4.7 + shift) * 3000,
            ORIGIN[1] + (np.arange(9) - 4) * 3e3,
        )
        mid_x, mid_y = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2
        lon, lat = LAMBERT(*np.meshgrid(mid_x, mid_y), inverse=True)
        wind, across = model_wind(mid_x, mid_y[:, None]), model_wind(mid_x, y[:, None])
        along = model_wind(x, mid_y[:, None])
        variables = {
            "Times": ((), np.bytes_(f"2030-05-17_0{shift}:00:00")),
            "XLONG": (cells, lon, {"units": "degree_east"}),
            "XLAT": (cells, lat, {"units": "degree_north"}),
            "U10": (cells, wind.real, stagger),
            "V10": (cells, wind.imag, stagger),
            "U": (("bottom_top", "south_north", "west_east_stag"), along.real + gain),
            "V": (("bottom_top", "south_north_stag", "west_east"), across.imag + 0 * gain),
            "PH": (("bottom_top_stag", *cells), 0.81 * floors),
            "PHB": (("bottom_top_stag", *cells), 9 * floors),
            "HGT": (cells, floors[0]),
        }
        frames.append(xr.Dataset(variables))
    return xr.concat(frames, "Time")


def test_wrfs_moving_nest_is_read_at_any_height(tmp_path):
    data, path = wrf(), tmp_path / "wrfout_d02_2030-05-17"
    data.to_netcdf(path)
    turn = np.radians(20) * np.sin(np.radians(40))
    for height, gain in ((None, 0), (10, 0), (20, 0.1), (200, 1.9)):
        wanted = from_the_cone(True) + gain * np.array([np.cos(turn), -np.sin(turn)])
        field = load_wind(path, COAST, height, "2030-05-17T00:30")
        blows(field, wanted, within=SPHERE)
        assert "doubt" not in field.facts
    blows(load_wind(data.isel(Time=1), COAST, 200), wanted, within=SPHERE)
    assert spp_env.rollout(COAST, homing, wind=path).arrived == 1
    with pytest.raises(InputError, match=r"from 10\.0 to 280 m above the ground"):
        load_wind(path, COAST, 300)
    with pytest.raises(InputError, match=r"levels\. Choose with --wind-height"):
        load_wind(data.drop_vars(["U10", "V10"]), COAST)


def test_a_staggered_simulation_with_levels_seconds_and_buildings():
    faces, middles = np.arange(-600, 601, 50.0), np.arange(-575, 600, 50.0)
    data = xr.Dataset(coords={"xu": faces, "yv": faces, "x": middles, "y": middles})
    data = data.assign_coords(time=[60, 65], zu_3d=[5.0, 15.0])
    grown = (data.time - 60) / 5 + data.zu_3d / 10
    data["u"] = (grown + data.xu / 200 + 0 * data.y).where(
        np.hypot(data.xu - 200, data.y - 200) > 60
    )
    data["v"] = 0 * grown + data.yv / 300 + 0 * data.x
    data.time.attrs["units"] = "min"
    field = load_wind(data, TOWN, height=10, start=3600)
    outside = np.hypot(X - 200, Y - 200) > 140
    np.testing.assert_allclose(field.at(POINTS, 60)[outside], (SLOPE + np.array([1.2, 0]))[outside])
    assert field.at([200, 200])[0] == 0
    with pytest.raises(InputError, match="missing at time 3600 s, x = 150, y = 175"):
        load_wind(data, HERE, height=10, start="3600")


def test_gribs_steps_and_lone_heights():
    steps = np.array([0, 1], "m8[h]").astype("m8[ns]")
    data = PLAIN.expand_dims(step=steps).assign_coords(time=HOURS[0], heightAboveGround=80.0)
    data = data.assign_coords(valid_time=data.time + data.step)
    data["u"] = data.u + xr.DataArray([0, 2], dims="step")
    field = load_wind(data, HERE, 80, "2030-05-17T06:30")
    blows(field, SLOPE + np.array([1, 0]))


def test_a_single_point_is_a_mast_and_a_list_of_points_is_scattered():
    mast = reanalysis([0.0], [47.0])
    blows(load_wind(mast, HERE, 100, "2030-05-17T07:00"), (4, 0))
    assert (
        "taken as eastward"
        in load_wind(forecast(*MESH, standard_name="x_wind").isel(x=0, y=0), COAST).facts["doubt"]
    )
    cells = PLAIN.stack(cell=["x", "y"]).reset_index("cell")
    blows(load_wind(cells, HERE), SLOPE)


@pytest.mark.parametrize(
    ("u", "v", "height"),
    [
        ("UGRD_10maboveground", "VGRD_10maboveground", "10 m"),
        ("100m_u_component_of_wind", "100m_v_component_of_wind", "100 m"),
        ("U2M", "V2M", "2 m"),
        ("x_wind_2.5m", "y_wind_2.5m", "2.5 m"),
        ("uas", "vas", "not stated"),
    ],
)
def test_usual_names_give_their_heights_and_pressures_are_not_heights(u, v, height):
    data = PLAIN.rename(u=u, v=v).assign(U850=PLAIN.v, V850=PLAIN.v, t=PLAIN.x + 0.5)
    blows(field := load_wind(data, HERE), SLOPE)
    assert field.facts["height"] == height


def test_variables_and_coordinates_can_be_named():
    data = PLAIN.rename(u="a", v="b", x="c", y="d")
    blows(load_wind(data, HERE, names={"u": "a", "v": "b", "x": "c", "y": "d"}), SLOPE)
    mapped = PLAIN.assign(crs=((), 0, pyproj.CRS("EPSG:32633").to_cf()))
    blows(load_wind(mapped, HERE, crs="local"), SLOPE)


def huge(spacing):
    """A dataset of 10¹¹ values that take no memory until they are read."""
    axis = np.arange(-50_000, 50_000) * spacing
    values = (("time", "y", "x"), np.broadcast_to(np.float32(2), (10, 100_000, 100_000)))
    return xr.Dataset(
        {"u": values, "v": values}, {"x": axis, "y": axis, "time": np.arange(10) * 100}
    )


def test_only_the_part_that_is_needed_is_read():
    field = load_wind(huge(100.0), HERE)
    assert field.grid.wind.shape == (3, 11, 11, 2)
    with pytest.raises(InputError, match="past the limit of 100,000,000"):
        load_wind(huge(0.02), HERE)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (PLAIN.u, "not from a DataArray"),
        (PLAIN.rename(u="a"), "no variables for u and v.* 'a', 'v'.* --wind-names"),
        (PLAIN.assign(ugrd=PLAIN.u), "several winds"),
        (PLAIN.expand_dims(member=3), "3 values along 'member'"),
        (PLAIN.expand_dims(level=[850, 1000]), "2 values along 'level'"),
        (PLAIN.drop_vars(["x", "y"]), "7 values along 'y'"),
        (PLAIN.expand_dims(time=[0, 0, 200]), "the time 0 s twice"),
        (PLAIN.expand_dims(time=[0, np.nan]), "Some of its times are missing"),
        (PLAIN.expand_dims(time=["noon", "dusk"]), "cannot be read as times"),
        (
            PLAIN.assign_coords(x=PLAIN.x.assign_attrs(units="degrees")),
            "degrees of no known system",
        ),
        (
            PLAIN.assign(crs=((), 0, {"grid_mapping_name": "flat"})),
            "projection 'crs' cannot be read",
        ),
        (
            xr.Dataset({"speed": PLAIN.u, "direction": PLAIN.v.rename(x="a")}),
            "have different dimensions",
        ),
        (PLAIN.expand_dims(time=[0, 60]), "does not cover the episode"),
        (PLAIN.assign_coords(x=AXIS + 101), "does not cover the map"),
        (PLAIN.assign_coords(x=abs(AXIS)), "repeated values"),
        (PLAIN.assign(u=PLAIN.u.assign_attrs(units="K")), "not a known unit of speed"),
        (PLAIN.where(PLAIN.x != 0), "missing at x = 0, y = -600"),
        (PLAIN.where(PLAIN.x != 0, 9.97e36), r"u is 9\.97e\+36"),
        (reanalysis([0, 1]), "wind at 10 and 100 m"),
        (forecast(*MESH), r"Give the scenario a world\.crs.*lon_0=-74\.9"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_a_bad_dataset_is_refused(data, message):
    with pytest.raises(InputError, match=f"^dataset: .*{message}"):
        load_wind(data, HERE)


def test_weather_of_another_place_or_day_is_refused():
    with pytest.raises(InputError, match=r"longitude 0 to 1 and .* spans longitude 8\.99"):
        load_wind(reanalysis([0, 0.5, 1]), at(9, 47), 10)
    with pytest.raises(InputError, match="does not cover the map"):
        load_wind(forecast(*MESH), at(-75.3, 42))
    with pytest.raises(InputError, match="holds 2030-05-17T06:00:00Z, and the episode runs"):
        load_wind(reanalysis([0.0], [47.0]).isel(valid_time=0), HERE, 10, "2030-05-18")


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "no such file"), (b"PK\x03\x04", "zip archive"), (b"<html>", "not a NetCDF file")],
)
def test_a_download_that_is_not_netcdf_is_refused(tmp_path, content, message):
    if content:
        (tmp_path / "wind.nc").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_wind(tmp_path / "wind.nc", HERE)


def test_without_the_extra_its_name_is_given(tmp_path, monkeypatch):
    PLAIN.to_netcdf(tmp_path / "wind.nc")
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(InputError, match="Install spp-env with its wind extra"):
        load_wind(tmp_path / "wind.nc", HERE)


def test_a_field_reads_labelled_arrays_by_their_labels():
    turned = PLAIN.transpose("x", "y")
    odd = turned.rename(x="a", y="b")
    for field in (
        WindField(AXIS, AXIS, turned.u, PLAIN.v),
        WindField(odd.a, odd.b, odd.u, odd.v),
        WindField(AXIS, AXIS, turned.u.to_pandas(), turned.v.sortby("y", ascending=False)),
        WindField(AXIS, AXIS, *(a.expand_dims("time", 1) for a in (turned.u, turned.v)), time=[0]),
        WindField(AXIS, AXIS, xr.DataArray(PLAIN.u.values), PLAIN.v.values),
    ):
        blows(field, SLOPE)
