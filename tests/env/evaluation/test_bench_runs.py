import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from spp_env import InputError, load_scenario, rollout, save_scenario, stress
from spp_env.evaluation import report
from spp_env.evaluation.bench import JOURNAL, run_bench
from spp_env.evaluation.rows import TIMINGS, rows
from spp_env.evaluation.suites import choose_suite

ROOT = Path(__file__).parents[3]
PILOTS = """
import os, sys, time
import numpy as np
import spp_env
from bench_gains import GAIN

def wobbly(scenario):
    print("chatter")
    bias = float(open("bias.txt").read())
    def act(seen):
        actions = np.ones((len(seen), 3))
        actions[:, 1] = GAIN * seen[:, 13] + np.random.normal(bias, 0.3, len(seen))
        return actions
    return act

def raises(scenario):
    return lambda seen: 1 / 0

def nan(scenario):
    return lambda seen: np.full((len(seen), 3), np.nan)

def exits(scenario):
    sys.exit("no weights")

def refuses(scenario):
    raise spp_env.PlanningError("flight 0 is walled in")

def dies(scenario):
    os._exit(9)

def hangs(scenario):
    open("hanging", "w").close()
    time.sleep(600)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("bench_pilots.py").write_text(PILOTS)
    Path("bench_gains.py").write_text("GAIN = 2")
    Path("bias.txt").write_text("0")
    save_scenario(load_scenario("swap8"), "ring.toml")
    yield
    for module in ("bench_pilots", "bench_gains"):
        sys.modules.pop(module, None)


def suite(*pilots, **changes):
    parts = {"scenarios": ["ring.toml", "city"], "winds": ["gust", "worst_case"], "episodes": 2}
    return choose_suite(policies=[f"bench_pilots:{name}" for name in pilots], **parts | changes)


def untimed(results):
    return [{k: v for k, v in episode.items() if k not in TIMINGS} for episode in results.episodes]


def spp(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-m", "spp_env", *arguments], **pipes, **options)


def test_an_episode_is_the_rollout_of_its_seed():
    chosen = choose_suite(
        scenarios=["demo"], policies=["straight"], wind_scales=[2], seed=5, episodes=2
    )
    episodes = run_bench(chosen, workers=0).episodes
    direct = rollout("demo", "straight", seed=6, wind_scale=2)
    assert [episode["seed"] for episode in episodes] == [5, 6]
    assert episodes[0]["mean_effort"] != episodes[1]["mean_effort"] == direct.mean_effort
    assert episodes[1]["safe_and_on_time"] == direct.safe_and_on_time


def test_a_searched_episode_is_the_searchs_worst_and_the_report_counts_failures():
    parts = {"scenarios": ["merge8"], "policies": ["cbf"], "episodes": 1, "seed": 2}
    for budget, broken in ((3, 0), (None, 1)):
        chosen = choose_suite(winds=["searched"], search_budget=budget, **parts)
        results = run_bench(chosen, Path("report"), workers=0)
        found = stress("merge8", "cbf", seed=2, budget=budget or 3200)
        assert (results.episodes[0]["min_separation"], found.broken) == (
            found.min_separation,
            broken,
        )
        assert f"cbf {broken} of 1" in " ".join(report.text(results).split())
    with pytest.raises(InputError, match="goes with --wind searched"):
        choose_suite(search_budget=5, **parts)


def test_episodes_are_flown_again_when_their_wind_file_changes():
    chosen = choose_suite(scenarios=["swap8"], policies=["straight"], winds=["w.npz"], episodes=1)
    resumed = []
    for speed in (1, 1, 2):
        np.savez("w.npz", x=[-999, 999], y=[-999, 999], u=np.full((2, 2), speed), v=np.eye(2))
        results = run_bench(chosen, Path("report"), workers=0)
        assert results.episodes[0]["outcome"] == "flown"
        resumed.append(results.about["resumed"])
    assert resumed == [0, 1, 0]


def test_a_failing_policy_fails_its_own_rows_with_the_reason():
    results = run_bench(suite("raises", "nan", "exits", "refuses", "absent", "wobbly"), workers=0)
    *failed, good = [row for row in rows(results.episodes) if row["wind"] == "gust"][:6]
    reasons = ["ZeroDivisionError: division by zero (bench_pilots.py:", "drone_0 holds NaN"]
    for row, reason in zip(failed, [*reasons, "no weights", "walled in", "'absent'"], strict=True):
        assert reason in row["reason"]
        assert (row["success_rate"], row["separation_losses"]) == (0, None)
        assert (row["refused"], row["errors"]) == ((2, 0) if reason == "walled in" else (0, 2))
    assert (good["errors"], good["reason"]) == (0, None)
    assert good["on_time_rate"] > 0.5


def test_processes_match_a_serial_run_and_outlive_a_dead_worker(monkeypatch):
    monkeypatch.setattr("spp_env.evaluation.workers._MOST_AWAITED", 1)  # as if there were very many
    serial = untimed(run_bench(suite("wobbly", "raises", scenarios=["city"]), workers=0))
    spread = untimed(run_bench(suite("dies", "wobbly", "raises", scenarios=["city"]), workers=2))
    dead = [episode for episode in spread if episode["policy"].endswith("dies")]
    assert [episode for episode in spread if episode not in dead] == serial
    assert ["process died" in episode["reason"] for episode in dead] == [True] * 4


def test_an_interrupted_run_resumes_to_the_same_results():
    def interrupt(done, total):
        if done == 6:
            raise KeyboardInterrupt

    whole = run_bench(suite("wobbly"), workers=0)
    with pytest.raises(KeyboardInterrupt):
        run_bench(suite("wobbly"), workers=0, progress=interrupt)
    resumed = run_bench(suite("wobbly"), workers=0)
    assert (resumed.about["resumed"], untimed(resumed)) == (6, untimed(whole))
    assert run_bench(suite("wobbly"), workers=0).about["resumed"] == 0  # that one was complete


def test_resuming_notices_every_change():
    def kept(*pilots, restart=False, **changes):
        chosen = suite(*pilots or ["wobbly"], **changes)
        return run_bench(chosen, Path("out"), workers=0, restart=restart).about["resumed"]

    assert [kept(), kept(), kept(episodes=3), kept(winds=["none"]), kept(seed=7)] == [0, 8, 8, 0, 0]
    assert [kept(restart=True), kept("wobbly", "raises"), kept("wobbly", "raises")] == [0, 8, 8]
    save_scenario(load_scenario("swap8").replace(world={"sensor_range": 77}), "ring.toml")
    assert kept() == 4
    for name in ("bench_pilots.py", "bench_gains.py", "bias.txt"):
        Path(name).write_text(Path(name).read_text() + "\n")
        assert kept() == 0
    journal = Path("out", JOURNAL)
    journal.write_bytes(journal.read_bytes()[:-40])
    assert [kept(), kept()] == [6, 8]
    journal.write_bytes(journal.read_bytes().replace(b'"drones": 8', b'"drones": 9'))
    assert kept() == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"policies": ["orka"]}, "Did you mean 'orca'"),
        ({"policies": ["shield:orka"]}, "Did you mean 'orca'"),
        ({"policies": ["absent:make"]}, "no module 'absent'"),
        ({"policies": ["absent.zip"]}, "no checkpoint"),
        ({"scenarios": ["crosing"]}, "use crossing"),
        ({"winds": ["gale"]}, "not one of"),
        ({"wind_scales": [float("nan")]}, "wind_scale"),
        ({"episodes": 0}, "at least 1"),
        ({"episodes": 10**12}, "past the limit"),
        ({"drones": [4]}, "generated scenarios"),
        ({"name": "quick"}, "not both"),
        ({"name": "slow", "scenarios": []}, "no suite 'slow'"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(changes, message):
    with pytest.raises(InputError, match=message):
        parts = {"scenarios": ["demo"], "policies": ["straight"]} | changes
        run_bench(choose_suite(**parts), Path("out"))
    assert not Path("out").exists()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends Ctrl-C to a process group")
def test_the_command_survives_ctrl_c_and_a_hang_and_prints_only_json():
    line = ["bench", "swap", "--episodes", "1", "--workers", "1", "--json", "-o", "out"]
    line += ["--policy", "bench_pilots:wobbly", "--policy", "bench_pilots:hangs"]
    first = spp(*line, start_new_session=True)
    while not Path("hanging").exists() and first.poll() is None:
        time.sleep(0.05)
    children = psutil.Process(first.pid).children()
    os.killpg(first.pid, signal.SIGINT)
    out, err = first.communicate()
    assert (first.returncode, out, "Traceback" in err, "chatter" in err) == (130, "", False, True)
    assert all(child.status() == "zombie" for child in psutil.wait_procs(children, 3)[1])
    document = json.loads(spp(*line, "--timeout", "1").communicate()[0])
    good, hung = document["rows"]
    assert (document["resumed"], good["errors"], "--timeout" in hung["reason"]) == (1, 0, True)
    assert document == json.loads(Path("out/results.json").read_text())


@pytest.mark.slow
def test_spp_reports_its_real_planning_time_its_adversary_and_its_refusals():
    demo = load_scenario("demo")
    rushed = demo.replace(
        name="rushed", flights=[demo.flights[0].model_copy(update={"arrive_by": 5})]
    )
    save_scenario(rushed, "rushed.toml")
    parts = {"policies": ["spp", "shield:straight"], "winds": ["worst_case"], "episodes": 2}
    chosen = choose_suite(scenarios=["demo", "rushed.toml"], **parts)
    first, cached, fresh = (
        rows(run_bench(chosen, workers=0, cache=cache).episodes) for cache in (True, True, False)
    )
    assert [(row["success_rate"], row["refused"]) for row in first] == [(1, 0)] * 2 + [(0, 2)] * 2
    assert first[0]["adversary"] == "policy"
    for row in (0, 1):
        seconds = [run[row]["planning_seconds"] for run in (first, cached, fresh)]
        assert 0 < seconds[0] == seconds[1] != seconds[2]


@pytest.mark.slow
def test_the_script_rewrites_the_page_between_its_markers():
    page = Path(shutil.copy(ROOT / "docs/benchmark.md", "page.md"))
    before = page.read_text(encoding="utf-8")
    script = [sys.executable, ROOT / "scripts/benchmark_table.py", "--quick", "--page", page]
    readme = Path(shutil.copy(ROOT / "README.md", "readme.md"))
    script += ["--readme", readme, "--output", "out"]
    subprocess.run(script, check=True, capture_output=True)
    brief = readme.read_text(encoding="utf-8")
    for start in ("spp | central plan | 100 [", "spp_live | plan and radio | 100 [", "cbf | own s"):
        assert f"| {start}" in brief
    assert brief != (ROOT / "README.md").read_text(encoding="utf-8")
    head, section, tail = page.read_text(encoding="utf-8").split("<!-- results")
    assert [head, tail] == before.split("<!-- results")[::2]
    assert "quick-v3" in section
    assert Path("figures/benchmark/headline.png").is_file()
    found = json.loads(Path("out/results.json").read_text())["rows"]
    assert not any(row["errors"] for row in found)
    within = (row for row in found if row["scenario"] not in ("storm", "intruders"))
    assert {row["success_rate"] for row in within if row["policy"] == "spp"} == {1}


@pytest.mark.peers
def test_ray_matches_local_processes():
    line = ["bench", "city", "--episodes", "2", "--wind", "gust", "--workers", "2", "--json"]
    for policy in ("orca", "bench_pilots:wobbly", "bench_pilots:dies", "bench_pilots:nan"):
        line += ["--policy", policy]
    local, on_ray = (
        [
            row | dict.fromkeys(TIMINGS)
            for row in json.loads(spp(*line, *more).communicate()[0])["rows"]
        ]
        for more in ([], ["--ray"])
    )
    assert on_ray == local
    assert [row["errors"] for row in on_ray] == [0, 0, 2, 2]


@pytest.mark.peers
def test_ray_listens_on_loopback_alone_and_starts_no_api_server():
    from spp_env.evaluation.local_ray import local_ray

    with local_ray(1) as ray:
        assert ray.get(ray.remote(os.getenv).remote("RAY_USAGE_STATS_ENABLED")) == "0"
        commands, addresses = [], set()
        for process in psutil.Process().children(recursive=True):
            if process.status() != "zombie":
                commands.append(" ".join(process.cmdline()))
                for socket in process.net_connections():
                    addresses |= {end.ip for end in (socket.laddr, socket.raddr) if end}
    assert any("raylet" in command for command in commands)
    assert not any("dashboard.py" in command for command in commands)
    assert {"127.0.0.1", "::ffff:127.0.0.1", "::1"} >= addresses != set()
    assert not ray.is_initialized()
