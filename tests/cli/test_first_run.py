"""What a first run says, and `spp cache`."""

import sys
import threading
import time

import pytest

import planners
from spp_env import cache
from spp_env.cache.locks import only_process
from spp_env.cli import narration
from spp_env.compiled import store
from spp_env.feedback.activity import Activity, doing, listening


@pytest.fixture
def said(monkeypatch):
    """A function that waits until so many lines have been written to stderr, and returns all."""
    text, written = [], threading.Condition()

    def write(part, file, flush):
        assert file is sys.stderr
        with written:
            text.append(part)
            written.notify()

    def lines(count):
        with written:
            assert written.wait_for(lambda: len(text) >= count, 60)
        return text

    monkeypatch.setattr(narration, "_TICK", 0.01)
    monkeypatch.setattr(narration, "print", write, raising=False)
    return lines


def test_each_slow_activity_is_named_once_and_a_quick_one_never(said):
    with narration.narrating():
        with doing(Activity.PLANNING):
            pass
        with doing(Activity.ROUTING):
            with doing(Activity.SOLVING):
                said(1)
                with doing(Activity.COMPILING):
                    said(2)
            with doing(Activity.COMPILING):
                said(3)
    order = Activity.SOLVING, Activity.COMPILING, Activity.ROUTING
    assert said(3) == [f"spp: {activity.value}" for activity in order]


def test_a_worker_that_compiles_is_heard(said, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "folders", lambda: ([], tmp_path / "kernels"))
    with narration.narrating(), narration.hearing_workers():
        time.sleep(0.05)  # a file's time is coarser than the clock's
        with only_process(tmp_path / "kernels/012345-abcdef-0123456789abcdef.nbc"):
            assert said(1) == [f"spp: {Activity.COMPILING.value}"]


def test_planning_tells_of_its_stages_and_a_cached_plan_of_none(tmp_path, monkeypatch):
    monkeypatch.setenv("SPP_CACHE_DIR", str(tmp_path))
    first, second = [], []
    for heard in (first, second):
        with listening(lambda activity, begins, heard=heard: begins and heard.append(activity)):
            planners.plan("demo")
    stages = [activity for activity in dict.fromkeys(first) if activity != Activity.COMPILING]
    assert stages == [Activity.ROUTING, Activity.SOLVING, Activity.PROVING, Activity.PLANNING]
    assert not second


def test_cache_shows_and_clears_what_commands_wrote(spp, tmp_path, monkeypatch):
    monkeypatch.setenv("SPP_CACHE_DIR", str(root := tmp_path / "cache"))
    assert spp("cache --json")["bytes"] == 0 and not root.exists()
    spp("plan demo --method spp_basic")
    size = sum(path.stat().st_size for path in root.rglob("*.*"))
    (mine := root / "plans/mine.npz").write_text("a user's")
    shown = spp("cache --json")
    assert (shown["folder"], shown["bytes"], shown["limit_bytes"]) == (str(root), size, 2e9)
    assert shown["kinds"]["plans"] == {"entries": 1, "bytes": size}
    assert "2 GB (set SPP_CACHE_LIMIT)" in spp("cache")
    with only_process(next(root.glob("plans/" + "?" * 32 + ".npz"))):
        assert "in use" in spp("cache --clear")
    assert spp("cache --clear --json")["freed_bytes"] == size
    assert list(root.rglob("*.*")) == [mine]
    monkeypatch.setenv("SPP_CACHE_LIMIT", "lots")
    for command in ("cache", "plan demo", "bench demo --policy straight"):
        assert "SPP_CACHE_LIMIT is 'lots'" in spp(command, 2)


def test_a_benchmarks_journal_is_kept_while_it_runs_and_its_report_is_ours(
    spp, tmp_path, monkeypatch
):
    from spp_env.evaluation.bench import default_folder, run_bench
    from spp_env.evaluation.report import save_report
    from spp_env.evaluation.suites import choose_suite

    monkeypatch.setenv("SPP_CACHE_DIR", str(root := tmp_path / "cache"))
    sweeps = {"wind_scales": [0.5, 1], "drones": [2, 3]}
    suite = choose_suite(None, scenarios=["swap"], policies=["straight"], episodes=1, **sweeps)

    def clear(done, total):
        spp("cache --clear")
        assert len(list(cache.folder().glob("bench/*.jsonl"))) == 1

    results = run_bench(suite, workers=0, progress=clear)
    default_folder(suite).mkdir()
    save_report(results, default_folder(suite))
    assert spp("cache --clear --json")["freed_bytes"] > 0
    assert list(root.rglob("*")) == [root / "bench"]
