import csv
import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely

from spp_env import InputError, load_scenario
from spp_env.exchange.city import Settings, import_scenario
from spp_env.exchange.export import export_geojson, export_schedule
from spp_env.recordings.nominal import Nominal

UTM, CORNER = "EPSG:32610", np.array([550_000.0, 4_180_000.0])
RISKY = ["=1+1", "+A1", "-2", "@SUM(A1)", "007", "1E5", "3/4", "MARCH1", "true", "'x", "12:30"]
HARMLESS = ['Zoë, "the second"', "</script>", "Route 66", "May", "12 Main Street"]


def planned(names=("a",), crs=UTM):
    """Each flight flies 100 m round a circle of radius 20 m, from 09:00:00.5."""
    angle = np.linspace(0, 5, 101)
    path = np.column_stack([CORNER + 20 * np.column_stack([np.sin(angle), -np.cos(angle)]), angle])
    flight = {"start": path[0, :2], "target": path[-1, :2], "radius": 9, "arrive_by": 32420}
    scenario = load_scenario(
        {
            "world": {"bounds": [*CORNER - 99, *CORNER + 99], "separation": 10, "crs": crs},
            "drone": {"speed": [0, 25], "turn_rate": 2},
            "flight": [flight | {"name": name} for name in names],
        }
    )
    ones = np.ones(len(names), np.int64)
    return scenario, Nominal(324_005 * ones, 101 * ones, np.tile(path, (len(ones), 1)), 4.5 * ones)


def rows_of(path):
    with open(path, encoding="utf-8-sig", newline="") as lines:
        return list(csv.DictReader(lines))


def test_routes_are_in_longitude_and_latitude_with_their_times(tmp_path):
    scenario, nominal = planned(["</script>", None])
    export_geojson(scenario, nominal, tmp_path / "plan.geojson")
    text = (tmp_path / "plan.geojson").read_text(encoding="utf-8")
    first, second = json.loads(text)["features"]
    assert "<" not in text
    assert [f["properties"]["name"] for f in (first, second)] == ["</script>", None]
    facts, degrees = first["properties"], np.array(first["geometry"]["coordinates"])
    assert (facts["departure"], facts["arrival"], facts["length"]) == (32400.5, 32410.5, 100)
    metres = np.column_stack(pyproj.Proj(UTM)(*degrees.T))
    flown = nominal.at(np.rint(np.array(facts["times"]) * 10).astype(int))[:, 0, :2]
    np.testing.assert_allclose(metres, flown, atol=0.002, rtol=0)
    every_sample = shapely.points(nominal.path(0)[:, :2])
    assert shapely.distance(shapely.LineString(metres), every_sample).max() < 0.05


def test_a_flight_that_starts_in_its_target_is_still_a_line_and_metres_say_so(tmp_path):
    scenario, nominal = planned(crs=None)
    still = Nominal(nominal.departure_step, np.array([1]), nominal.state[:1], nominal.error_bound)
    export_geojson(scenario, still, tmp_path / "plan.geojson")
    document = json.loads((tmp_path / "plan.geojson").read_text())
    assert document["crs"] is None
    assert document["features"][0]["geometry"]["coordinates"] == [[550_000, 4_179_980]] * 2


@pytest.mark.parametrize("clock", [False, True])
@pytest.mark.parametrize("crs", [UTM, None])
def test_names_stay_text_and_a_schedule_imports_again(tmp_path, crs, clock):
    scenario, nominal = planned(RISKY + HARMLESS, crs)
    export_schedule(scenario, nominal, tmp_path / "plan.csv", clock)
    rows = rows_of(tmp_path / "plan.csv")
    assert [row["name"] for row in rows] == [f"'{name}" for name in RISKY] + HARMLESS
    times = rows[0]["departure"], rows[0]["arrive_by"]
    assert times == (("09:00:00.5", "09:00:20") if clock else ("32400.5", "32420.0"))
    again, _ = import_scenario(tmp_path / "plan.csv", settings=Settings(crs=crs))
    for old, new in zip(scenario.flights, again.flights, strict=True):
        assert (new.name, new.radius, new.arrive_by) == (old.name, old.radius, old.arrive_by)
        assert new.target == pytest.approx(old.target, abs=0.002)


def test_clock_times_are_shown_beside_the_seconds_that_programs_read(tmp_path):
    plain, nominal = planned()
    written = []
    for scenario in (plain, plain.replace(world={"times": "clock"})):
        export_schedule(scenario, nominal, tmp_path / "plan.csv")
        export_geojson(scenario, nominal, tmp_path / "plan.geojson")
        (route,) = json.loads((tmp_path / "plan.geojson").read_text())["features"]
        written.append((rows_of(tmp_path / "plan.csv")[0], route["properties"]))
    (old_row, old_facts), (row, facts) = written
    assert list(row.items())[: len(old_row)] == list(old_row.items())
    assert facts.items() > old_facts.items()
    for fields in (row, facts):
        assert (fields["departure_clock"], fields["arrival_clock"]) == ("09:00:00.5", "09:00:10.5")
    assert import_scenario(tmp_path / "plan.csv")[0].flights[0].arrive_by == 32420


def test_an_unknown_projection_writes_nothing(tmp_path):
    with pytest.raises(InputError, match=r"world\.crs"):
        export_geojson(*planned(crs="flat"), tmp_path / "plan.geojson")
    assert not list(tmp_path.iterdir())


@pytest.fixture
def spp(spp, monkeypatch):
    """Runs commands in a folder that holds the example town's files."""
    monkeypatch.setattr(sys, "argv", ["script", "."])
    runpy.run_path(
        str(Path(__file__).parents[3] / "scripts/make_example_city.py"), None, "__main__"
    )
    return spp


IMPORT = "import flights.csv --obstacles buildings.geojson --min-height 30 -o town.toml"


def test_the_import_command(spp):
    status, out, _ = spp(f"{IMPORT} --wind 4 --speed 1 20 --json")
    town = load_scenario("town.toml")
    assert (status, json.loads(out)["obstacles"], len(town.flights)) == (0, len(town.obstacles), 8)
    assert (town.name, town.wind.max_speed, town.drone.speed) == ("town", 4, (1, 20))
    before = Path("flights.csv").read_bytes(), Path("town.toml").read_bytes()
    for line in ("import flights.csv -o flights.csv", f"{IMPORT} --separation nan"):
        assert spp(line)[0] == 2
    assert before == (Path("flights.csv").read_bytes(), Path("town.toml").read_bytes())


@pytest.mark.slow
def test_the_worked_example_from_files_to_files(spp):
    for line in (IMPORT, "plan town.toml -o plan.npz", "export plan.npz -o a.geojson -o a.csv"):
        assert spp(line)[0] == 0
    flown = json.loads(spp("run town.toml --plan plan.npz --wind worst_case --json")[1])
    assert flown["safe_and_on_time"] == 8
    assert all(float(row["arrival"]) <= float(row["arrive_by"]) for row in rows_of("a.csv"))
    # In the user's own coordinates, no route touches a building that is known to be tall.
    buildings = json.loads(Path("buildings.geojson").read_text())["features"]
    heights = [(str(b["properties"].get("height", 0)).removesuffix(" m"), b) for b in buildings]
    tall = [shapely.geometry.shape(b["geometry"]) for height, b in heights if float(height) >= 30]
    routes = shapely.from_geojson(Path("a.geojson").read_text(encoding="utf-8"))
    assert len(tall) > 10
    assert not shapely.intersects(routes, tall).any()
    assert spp("export plan.npz -o a.xlsx")[0] == spp("export town.toml -o b.csv")[0] == 2
