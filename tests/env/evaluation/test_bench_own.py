"""A user's own generator, wind and options, from Python and from the command line."""

import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import spp_env
from spp_env.cli import app

OWN = """
import random
import spp_env
from own_gains import SPEED

def lanes(seed):
    print("chatter")
    flights = [
        {"start": [20, 30 * k], "target": [120 + 40 * random.random(), 30 * k], "radius": 10}
        | {"arrive_by": 12, "ready_at": 0}
        for k in range(1, 2 + seed % 3)
    ]
    world = {"bounds": [0, 0, 200, 120], "separation": 10}
    drone = {"speed": [0, 25], "turn_rate": 2}
    tables = {"world": world, "drone": drone, "wind": {"max_speed": 6}, "flight": flights}
    return tables | {"name": f"lanes{seed}"}

def headwind(view):
    return [-SPEED, 0]

def breaks(seed):
    return 1 / (seed - 1) and "demo"

def forgets(seed):
    pass
"""


@pytest.fixture(autouse=True)
def own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    Path("own_bench.py").write_text(OWN)
    Path("own_gains.py").write_text("SPEED = 5")
    yield __import__("own_bench")
    for module in ("own_bench", "own_gains"):
        sys.modules.pop(module)


def spp(line):
    done = CliRunner().invoke(app, [*shlex.split(line), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def bench(line):
    return spp(f"bench {line} --policy straight --workers 0")


def test_a_generators_layouts_share_a_row_whatever_their_names_and_sizes(own):
    def one_is_late(seed):
        tables = own.lanes(seed)
        tables["flight"][0]["arrive_by"] = 12 if seed == 0 else 1
        return tables

    report = spp_env.bench([one_is_late, spp_env.generator("swap", 2)], "straight", episodes=3)
    row, _ = report.rows
    assert (row["scenario"], row["drones"], row["episodes"]) == ("one_is_late", 3, 3)
    assert [episode["flights"] for episode in report.episodes[:3]] == [1, 2, 3]
    assert row["success_rate"] == pytest.approx((1 + 1 / 2 + 2 / 3) / 3)
    assert row["flawless_rate"] == pytest.approx(1 / 3)
    assert "one_is_late (1 to 3 drones)" in str(report) and "swap (2 drones)" in str(report)


def test_every_policy_meets_the_same_layout_even_if_the_generator_ignores_its_seed(own):
    calls = iter(range(100))
    policies = {"a": "straight", "b": "straight"}
    a, b = spp_env.bench(lambda seed: own.lanes(next(calls)), policies, episodes=3).rows
    assert a["mean_flight_time"] == b["mean_flight_time"]


@pytest.mark.parametrize("workers", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_winds_and_a_policy_defined_on_the_spot_are_flown_as_they_say(own, workers):
    def ahead(scenario):
        return lambda observations: np.ones((*observations.shape[:-1], 3)) * [1, 0, 1]

    scenario = spp_env.load_scenario(own.lanes(0))
    ends, full = [-1, 999], np.ones((2, 2))
    winds = {
        "model": lambda view: [-5, 0],
        "batched": spp_env.batched_wind(lambda view: [-3, 0]),
        "field": spp_env.WindField(ends, ends, 4 * full, 0 * full),
        "own_bench:headwind": "own_bench:headwind",
        "none": "none",
    }
    report = spp_env.bench(lambda seed: scenario, ahead, winds, 1, workers=workers)
    metres = scenario.flights[0].target[0] - 30
    assert {row["wind"]: row["mean_flight_time"] for row in report.rows} == pytest.approx(
        {name: metres / speed for name, speed in zip(winds, [20, 22, 29, 20, 25], strict=True)},
        abs=0.11,
    )


def test_options_reach_the_episodes_and_the_report(own):
    def narrow(observations):
        assert observations.shape[-1] == 16 + 5 * 2 + 16
        return np.ones((*observations.shape[:-1], 3)) * [1, 0, 1]

    report = spp_env.bench(own.lanes, narrow, "none", 1, options={"neighbours": 2})
    assert report.rows[0]["success_rate"] == 1
    assert "options: neighbours=2" in str(report)
    line = "own_bench:lanes --episodes 1 --wind constant --option wind_from={}"
    head, tail = (bench(line.format(angle)) for angle in (0, np.pi))
    assert head["options"] == {"wind_from": 0}
    ratio = head["rows"][0]["mean_flight_time"] / tail["rows"][0]["mean_flight_time"]
    assert ratio == pytest.approx(31 / 19, rel=0.04)


def test_resuming_notices_a_change_of_layout_wind_or_option(own):
    def kept(more="--episodes 2"):
        found = bench(f"own_bench:lanes --wind own_bench:headwind -o out {more}")
        (row,) = found["rows"]
        return found["resumed"], row["drones"]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spp_env.evaluation.charts.save_charts", lambda *_: [])
        assert [kept(), kept(), kept("--episodes 3")] == [(0, 2), (2, 2), (2, 3)]
        assert kept("--episodes 2 --option action_repeat=2") == (0, 2)
        Path("own_gains.py").write_text("SPEED = 4")
        assert [kept(), kept()] == [(0, 2), (2, 2)]
        lanes = own.lanes
        patch.setattr(own, "lanes", lambda seed: lanes(3 * seed))  # the same only for seed 0
        assert kept() == (1, 1)


def test_a_wind_file_is_read_as_the_flags_say_and_its_command_flies_it_again(own, monkeypatch):
    corners = "".join(f"{x},{y},-9,0\n" for x in (-1, 999) for y in (-1, 999))
    Path("w.csv").write_text(f"x,y,a,b\n{corners}")
    saved = []
    monkeypatch.setattr("spp_env.evaluation.report.save_report", lambda r, _: saved.append(r))
    line = "own_bench:lanes --episodes 1 -o out --wind w.csv --wind-names u=a,v=b --wind-fill"
    runs = [bench(f"{line} --wind-units {unit}") for unit in ("km/h", "kn", "kn")]
    assert [run["resumed"] for run in runs] == [0, 0, 1]
    slow, slower = (run["rows"][0]["mean_flight_time"] for run in runs[:2])
    assert slower / slow == pytest.approx((25 - 2.5) / (25 - 4.63), rel=0.03)
    (episode,) = saved[-1].episodes
    again = spp(episode["command"].removeprefix("spp "))
    assert all(again[key] == episode[key] for key in ("mean_effort", "mean_flight_time"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent:make", "Cannot load generator absent:make: ModuleNotFoundError"),
        ("own_bench:SPEED", "is int, not a function from a seed"),
        ("own_bench:breaks", r"for seed 1: ZeroDivisionError.*own_bench.py:\d+"),
        ("own_bench:forgets", "for seed 0: .*not NoneType"),
        ("own_bench:lanes --drones 4", "--drones is for"),
        ("demo --wind own_bench:absent", "Cannot load wind own_bench:absent"),
        ("demo --wind own_bench:SPEED", "is int, not a wind model"),
        ("demo --wind small.npz", "does not cover"),
        ("demo --wind gust --wind-height 30", "--wind-height goes with --wind FILE"),
        ("demo --option sensor_noise", "NAME=VALUE"),
        ("demo --option sensor_nois=1", "Did you mean 'sensor_noise'"),
        ("demo --option wind=gust", "--wind, not the option"),
        ("demo --intruders 1 --option intruders=2", "given twice"),
    ],
)
def test_bad_input_is_refused_before_anything_is_flown(line, message):
    np.savez("small.npz", x=[0, 1], y=[0, 1], u=np.eye(2), v=np.eye(2))
    with pytest.raises(spp_env.InputError, match=message):
        bench(f"{line} -o out")
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("winds", "message"),
    [
        ([lambda view: 0, lambda view: 1], "Two winds are called"),
        ({"searched": lambda view: 0}, "A built-in wind is called searched"),
        ({"storm": "gust"}, "has a name already"),
        ([3], "int is not one of"),
    ],
)
def test_bad_winds_are_named(winds, message):
    with pytest.raises(spp_env.InputError, match=message):
        spp_env.bench("demo", "straight", winds)
