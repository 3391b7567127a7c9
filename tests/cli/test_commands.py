"""`spp run`, `plan`, `verify`, `add`, `cancel` and `scenarios`, as a user types them."""

import json
import os
import signal
import subprocess
import sys
import time

import maps
import numpy as np
import pytest

import spp_env

SPP = [sys.executable, "-m", "spp_env"]


def test_run_reports_and_records(spp):
    report = spp("run demo --wind worst_case --json --record out.npz")
    assert (report["flights"], report["arrived_on_time"], report["adversary"]) == (6, 6, "policy")
    assert report["separation_losses"] == report["obstacle_hits"] == 0
    assert 0.8 * report["error_bound"] < report["max_tracking_error"] <= report["error_bound"]
    with np.load("out.npz") as stored:
        assert stored["state"].shape == (len(stored["time"]), 6, 3)
        assert np.nanmax(np.linalg.norm(stored["wind"], axis=-1)) == pytest.approx(6)
    assert "6 of 6" in spp("run demo")
    assert spp("run demo --policy straight --json")["max_tracking_error"] is None
    assert "intervention rate" in spp("run demo --policy shield:straight --tube 7")
    for policy in ("live_shield:straight", "spp_live"):
        told = spp(f"run demo --policy {policy} --wind hazard")
        assert "6 of 6" in told and "intervention rate" in told


def test_plan_verify_add_cancel_and_fly(spp):
    made = spp("plan demo -o p.npz --json")
    assert made["certified"]
    assert len(made["departure"]) == len(made["arrival"]) == len(made["error_bound"]) == 6
    assert made["seconds_per_flight"] > 0
    assert spp("run demo --plan p.npz --json")["arrived_on_time"] == 6
    assert "another scenario" in spp("run swap8 --plan p.npz", 2)
    trip = "add p.npz --start 50 50 --target 550 330 --radius 20 --arrive-by 60"
    assert "earliest arrival" in spp(f"{trip} --ready-at 50", 3)
    assert spp(f"{trip} --name extra --json")["departure"][:6] == made["departure"]
    assert spp("run p.npz --json")["arrived_on_time"] == 7
    assert spp("cancel p.npz extra -o q.npz --json")["departure"] == made["departure"]
    assert "7 flights, certified" in spp("verify p.npz")


def test_verify_fails_a_tampered_plan(spp):
    spp("plan demo -o p.npz")
    with np.load("p.npz") as stored:
        arrays = dict(stored)
    arrays["nominal_departure_step"][3] = arrays["nominal_departure_step"][0] - 15
    arrays["nominal_error_bound"][0] = 9
    np.savez("bad.npz", **arrays)
    assert "not safe" in spp("verify bad.npz", 3)
    assert "not safe" in spp("run demo --plan bad.npz", 3)


def test_the_planner_says_what_it_chose(spp):
    spp_env.save_scenario(maps.build([maps.flight((40, 200), (360, 200))], planning={}), "s.toml")
    assert "chosen by the planner" in spp("plan s.toml")
    assert "chosen" not in spp("plan demo")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run sf_case9", "Did you mean"),
        ("run demo --wind breezy", "breezy"),
        ("run demo --policy spq", "Did you mean 'spp'"),
        ("run demo --policy orca --plan p.npz", "flies no plan"),
        ("run demo --intruder-speed 9", "--intruder-speed goes with --intruders K"),
        ("stress intruders --intruders 0 --intruder-model chase", "goes with --intruders K"),
        ("bench demo --intruder-speed 9", "goes with --intruders K"),
        ("run demo --drones 3", "--drones goes with a generator"),
        ("bench demo --workers -1", "--workers must be from 0"),
        ("bench demo --workers 0 --timeout 5", "need at least one worker"),
        ("bench demo --timeout -1", "positive number of seconds"),
        ("add p.npz --start 0 0 --target 9 9 --radius 1 --arrive-by 9 --heading N", "or auto"),
        ("run demo --tube 9", "shield"),
        ("run demo --policy shield:orca --tube -1", "error_bound"),
        ("run demo --record nowhere/out.npz", "does not exist"),
        ("run demo --video out.avi", ".gif or .mp4"),
        ("plan demo --device abacus", "abacus"),
        ("plan demo --method other", "other"),
        ("verify missing.npz", "missing.npz"),
    ],
)
def test_bad_input_is_a_sentence(spp, words, message):
    assert message in spp(words, 2)


def test_an_output_never_replaces_an_input(spp, tmp_path):
    spp_env.save_scenario(spp_env.load_scenario("demo"), "s.toml")
    assert "also uses it" in spp("plan s.toml -o s.toml", 2)
    assert spp_env.load_scenario(tmp_path / "s.toml").name == "demo"


def test_a_users_policy_may_print_or_raise(spp, tmp_path):
    (tmp_path / "chatty_policy.py").write_text(
        "def idle(scenario):\n    print('hello')\n    return lambda seen: 0 * seen[..., :3]\n"
        "def broken(scenario):\n    return lambda seen: 1 / 0\n"
    )
    assert spp("run demo --policy chatty_policy:idle --json")["mean_flight_time"] is None
    assert "ZeroDivisionError" in spp("run demo --policy chatty_policy:broken", 2)


def test_scenarios_lists_the_papers(spp):
    names = {row["name"] for row in spp("scenarios --json")["scenarios"]}
    assert names >= {"demo", "sf_case0", "sf_case4", "bay_staggered", "bay_simultaneous", "swap8"}
    assert {line.split()[0] for line in spp("scenarios").splitlines()[1:]} == names


def test_help_does_not_load_the_heavy_libraries():
    code = "import sys, spp_env.cli; print({'numba', 'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_two_processes_share_one_cache(tmp_path):
    env = os.environ | {"SPP_CACHE_DIR": str(tmp_path)}
    command = [*SPP, "plan", "demo", "--method", "spp_basic", "--json"]
    both = [subprocess.Popen(command, env=env, stdout=subprocess.PIPE) for _ in range(2)]
    first, second = (json.loads(process.communicate()[0]) for process in both)
    assert first == second  # the planning time too: one of them did the work


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.slow
def test_ctrl_c_leaves_a_plan_that_resumes(tmp_path):
    env = os.environ | {"SPP_CACHE_DIR": str(tmp_path)}
    command = [*SPP, "plan", "bay_staggered", "--method", "spp_basic", "-o", tmp_path / "p.npz"]
    process = subprocess.Popen(
        command, env=env, stderr=subprocess.PIPE, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )  # fmt: skip
    while process.poll() is None and not list(tmp_path.glob("plans/*.from-*.npz")):
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert list(tmp_path.glob("plans/*.from-0.npz"))
    assert not list(tmp_path.rglob(".*.part*"))
    assert not (tmp_path / "p.npz").exists()
