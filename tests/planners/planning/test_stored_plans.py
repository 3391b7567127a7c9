"""Plan files, the cache, resuming, and changing a plan."""

import shutil
from pathlib import Path

import maps
import numpy as np
import pytest

import planners
import spp_env
from planners.planning.sequence import Sequencer
from planners.tracking import table
from spp_env import cache

STORED = Path(__file__).parents[2] / "stored"
NEW = {"start": (50, 50), "target": (550, 330), "radius": 20, "arrive_by": 60}


def same_flights(a, b, pairs):
    return all(
        a.departure[i] == b.departure[j] and np.array_equal(a.nominal.path(i), b.nominal.path(j))
        for i, j in pairs
    )


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    """A cache that holds the demo's tracking table and no plan."""
    planners.plan("demo")
    shutil.copytree(
        cache.entry("tracking", table.__name__).parent,
        tmp_path / "tracking",
        ignore=shutil.ignore_patterns("*.lock", ".*"),
    )
    monkeypatch.setenv("SPP_CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.fixture
def planned(monkeypatch):
    """The flights that get planned."""
    reserve, indices = Sequencer.reserve, []
    monkeypatch.setattr(
        Sequencer, "reserve", lambda fleet, i: indices.append(i) or reserve(fleet, i)
    )
    return indices


def test_a_plan_survives_saving(tmp_path):
    plan = planners.plan("demo")
    plan.save(tmp_path / "plan.npz")
    again = planners.load_plan(tmp_path / "plan.npz")
    assert again.scenario == plan.scenario
    assert same_flights(plan, again, zip(range(6), range(6), strict=True))
    assert [path.name for path in tmp_path.iterdir()] == ["plan.npz"]
    with pytest.raises(spp_env.InputError, match="another scenario"):
        spp_env.make_policy("spp", plan.scenario.replace(wind={"max_speed": 7}), plan=again)


def test_files_of_format_version_1_still_open():
    scenario, plan = (
        spp_env.load_scenario(STORED / "v1.toml"),
        planners.load_plan(STORED / "v1-plan.npz"),
    )
    recording = spp_env.load_recording(STORED / "v1-recording.npz")
    assert plan.scenario == recording.scenario == scenario
    assert np.array_equal(recording.nominal.state, plan.nominal.state)
    assert np.nanmax(recording.tracking_error()) == pytest.approx(
        recording.summary["max_tracking_error"]
    )
    maps.assert_flies_safely(scenario, spp_env.make_policy("spp", scenario, plan=plan))


def test_a_stored_plan_for_an_imperfect_drone_keeps_its_tubes():
    plan = planners.load_plan(STORED / "v1-imperfect-plan.npz")
    policy = spp_env.make_policy("spp", plan.scenario, plan=plan)
    result = spp_env.rollout(plan.scenario, policy, wind="worst_case")
    assert (result.safe_and_on_time, result.guarantee) == (2, "proved")
    assert 2 < result.max_tracking_error <= result.error_bound == pytest.approx(4.779, abs=1e-3)


def test_the_cache_is_by_content(own_cache, planned):
    demo = spp_env.load_scenario("demo")
    planners.plan(demo)
    assert planners.plan(demo.replace(name="renamed")).scenario.name == "renamed"
    assert len(planned) == 6
    planners.plan(demo, cache=False)
    planners.plan(demo.replace(world={"separation": 9}))
    assert len(planned) == 18


@pytest.mark.parametrize("damage", ["empty", "half", "flipped", "unsafe"])
def test_a_damaged_entry_is_recomputed(own_cache, planned, damage):
    first = planners.plan("demo")
    (entry,) = own_cache.glob("plans/*.npz")
    data = bytearray(entry.read_bytes())
    data[data.index(first.nominal.state[9].tobytes())] ^= 1  # too little for the certificate to see
    entry.write_bytes({"empty": b"", "half": data[: len(data) // 2]}.get(damage, data))
    if damage == "unsafe":
        first.nominal.departure_step[:] += 50
        first.save(entry)
    assert planners.plan("demo").arrival.max() <= 60
    assert len(planned) == 12


def test_a_damaged_tracking_table_is_recomputed(own_cache):
    for entry in own_cache.glob("tracking/*.npz"):
        entry.write_bytes(entry.read_bytes()[:5000])
    maps.assert_flies_safely("demo")


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SPP_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert len(planners.plan("demo", method="spp_basic").departure) == 6


def test_an_interrupted_plan_resumes(own_cache, planned):
    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        planners.plan("demo", progress=interrupt)
    resumed = planners.plan("demo")
    assert planned == list(range(6))
    assert len(list(own_cache.glob("plans/*.npz"))) == 1
    assert same_flights(
        resumed, planners.plan("demo", cache=False), zip(range(6), range(6), strict=True)
    )


def test_adding_plans_one_flight_and_moves_no_other(own_cache, planned):
    old = planners.plan("demo")
    planned.clear()
    new = planners.add_flight(old, name="late order", **NEW)
    assert planned == [6]
    assert same_flights(old, new, zip(range(6), range(6), strict=True))
    maps.assert_flies_safely(new.scenario, spp_env.make_policy("spp", new.scenario, plan=new))


def test_an_addition_that_cannot_be_on_time_says_when_it_can():
    old = planners.plan("demo")
    with pytest.raises(spp_env.PlanningError) as refusal:
        planners.add_flight(old, **NEW, ready_at=40)
    feasible = NEW | {"arrive_by": refusal.value.earliest_arrival}
    assert planners.add_flight(old, **feasible, ready_at=40).departure[-1] == pytest.approx(
        40, abs=1
    )


def test_cancelling_keeps_the_others_even_when_the_queue_was_long():
    old = plan = planners.plan(maps.build([maps.flight((40, 200), (360, 200), 5)] * 20))
    for _ in range(19):
        plan = planners.cancel_flight(plan, "drone_0")
    assert same_flights(old, plan, [(19, 0)])
    maps.assert_flies_safely(plan.scenario, spp_env.make_policy("spp", plan.scenario, plan=plan))
    for flight, message in ((0, "only flight"), (7, "not in the plan")):
        with pytest.raises(spp_env.InputError, match=message):
            planners.cancel_flight(plan, flight)
