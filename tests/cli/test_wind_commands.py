"""`spp stress`, and the wind flags of `spp run`, as a user types them."""

from pathlib import Path

import numpy as np
import pytest

import spp_env


def test_stress_prints_a_command_that_fails_again(spp):
    search = "merge8 --policy cbf --seed 2 --wind-scale 0.9"
    text = spp(f"stress {search} --record 'the worst.npz'")
    found = spp(f"stress {search} --json")
    assert found["broken"] and f"broken after {found['episodes']} of 3,200" in text
    again = spp(
        text.split("to fly it again")[1].splitlines()[0].strip().removeprefix("spp") + " --json"
    )
    assert again["safe_and_on_time"] == found["safe_and_on_time"] < 8
    assert again["min_separation"] == found["min_separation"]
    searched = spp(f"run {search} --wind searched --json")
    assert searched["search"].items() <= found.items() and searched["wind"] == "searched"


def test_not_broken_is_reported_with_the_budget_and_the_nearest_miss(spp):
    text = spp("stress demo --budget 12")
    found = spp("stress demo --budget 12 --json --record near.npz")
    assert (found["broken"], found["episodes"], found["failure"]) == (False, 12, None)
    assert "not broken in 12 of 12 episodes" in text and "safe" not in text
    assert f"{found['min_separation'] - 10:.2f} m from losing separation" in text
    assert spp_env.load_recording("near.npz").min_separation[-1] == found["min_separation"]


def test_stress_takes_a_users_policy_and_keeps_its_prints_off_the_json(spp):
    Path("grounded.py").write_text(
        "def make(scenario):\n    return lambda seen: print('no') or -1 + 0 * seen[..., :3]\n"
        "def broken(scenario):\n    return lambda seen: 1 / 0\n"
    )
    assert spp("stress swap8 --policy grounded:make --json")["failure"]["kind"] == "late"
    assert "and 4 more missed the deadline" in spp("stress swap8 --policy grounded:make")
    assert "ZeroDivisionError" in spp("stress swap8 --policy grounded:broken", 2)


@pytest.mark.parametrize(
    ("point", "wanted"),
    [("N", (0, -1)), ("south-west", (0.5**0.5, 0.5**0.5)), ("0", (-1, 0)), ("-1.5708", (0, 1))],
)
def test_wind_comes_from_where_the_flag_says(spp, point, wanted):
    flags = f"--wind constant --wind-from={point} --wind-scale 0.5"
    spp(f"run swap8 --policy straight {flags} --record run.npz")
    blown = np.nanmean(spp_env.load_recording("run.npz").wind, axis=(0, 1))
    np.testing.assert_allclose(blown / 3, wanted, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"wind": "turbulence", "wind_mean": 0.9, "eddy_strength": 0.3, "eddy_size": 20},
        {"wind": "gust", "gust_time": 0.5},
    ],
)
def test_flags_are_the_options_of_rollout_and_clipping_is_reported(spp, options):
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
    wanted = spp_env.rollout("swap8", "straight", **options)
    assert spp(f"run swap8 --policy straight {flags} --json")["mean_effort"] == wanted.mean_effort
    assert f"in {100 * wanted.wind_clipped:.3g}% of steps" in spp(
        f"run swap8 --policy straight {flags}"
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run demo --wind constant --wind-from 270", "not degrees"),
        ("run demo --wind constant --wind-from nan", "compass point"),
        ("run demo --wind-from N", "--wind-from goes with --wind constant or turbulence"),
        ("run demo --search-budget 5", "goes with --wind searched"),
        ("run demo --wind turbulence --eddy-size 0", "eddy_size"),
        ("run demo --wind small.npz", "does not cover the map of demo"),
        ("run demo --wind small.npz --record small.npz", "also uses it"),
        ("run demo --wind-height 0", "--wind-height goes with --wind FILE"),
        ("run demo --wind small.npz --wind-height 9", "takes no height"),
        ("run demo --wind a.csv --wind-names UU", "written as u=NAME"),
        ("run demo --wind breeze", "turbulence, hazard, worst_case, searched"),
        ("stress demo --budget 0", "budget is a whole number"),
        ("stress demo --video film.avi", ".gif or .mp4"),
    ],
)
def test_bad_winds_are_refused(spp, words, message):
    np.savez("small.npz", x=[0, 1], y=[0, 1], u=np.eye(2), v=np.eye(2))
    assert message in spp(words, 2)


def test_a_wind_file_is_read_as_the_flags_say_and_reported(spp):
    rows = [
        f"2030-05-17T0{hour}:00Z,{x},{y},{z},{hour * z / 10},0"
        for hour in (1, 3)
        for z in (10, 50)
        for x in (-1, 1)
        for y in (-1, 1)
    ]
    Path("model.out").write_text("\n".join(["time,x,y,z (m),a,b", *rows]))
    flags = "--wind-height 40 --wind-start 2030-05-17T02:00 --wind-units km --wind-names u=a,v=b"
    words = f"run swap8 --policy straight --wind model.out {flags} --wind-crs local --wind-fill"
    read = spp(f"{words} --wind-axes grid --wind-scale 2 --record run.npz --json")["wind_file"]
    blown = np.nanmean(spp_env.load_recording("run.npz").wind, axis=(0, 1))
    np.testing.assert_allclose(blown, (8, 0), atol=0.05)  # which gains 4 m/s in an hour
    assert read["variables"].startswith("a and b") and read["height"].startswith("40 m")
    assert read["period"].startswith("2030-05-17T02:00:00Z to 2030-05-17T02:00:40Z")
    assert read["top speed"].startswith("8.04 m/s, past the scenario's bound of 6 m/s")
    text = spp(words)
    assert all(fact in text for fact in read.values())
