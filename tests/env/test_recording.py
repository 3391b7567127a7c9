"""Recordings beside a plain dense log of the same episode, midway too, and their files."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import spp_env
from spp_env import InputError
from spp_env.control import recorder
from spp_env.core.options import Options
from spp_env.core.worlds import Worlds
from spp_env.feedback import limits
from spp_env.recordings import tracks
from spp_env.recordings.logbook import Entries, Logbook, Opening, Stretch
from spp_env.recordings.nominal import Nominal
from spp_env.render import charts
from spp_env.render.timeline import Timeline
from spp_env.scenario.model import parse_scenario

STORED = Path(__file__).parents[1] / "stored"
DENSE = ("state", "control", "wind", "violation")


def yard(flights, **world):
    tables = {
        "world": {"bounds": [0, 0, 200, 200], "separation": 15, **world},
        "wind": {"max_speed": 3},
        "drone": {"speed": [0, 20], "turn_rate": 2},
        "obstacle": [{"centre": [100, 100], "radius": 15}],
        "flight": flights,
    }
    return parse_scenario(tables, "yard")


def crowd(rng):
    """Twelve flights, of which the first starts in its target and the second is ready last."""
    ends = rng.uniform(10, 70, (12, 2, 2)) + 120 * rng.integers(2, size=(12, 2, 2))
    ends[0, 1] = ends[0, 0]
    ready = [3, 39, *rng.uniform(0, 12, 10).tolist()]
    flights = [
        {"start": start, "target": target, "radius": 9, "ready_at": time, "arrive_by": 40}
        for (start, target), time in zip(ends.tolist(), ready, strict=True)
    ]
    return yard(flights)


def assert_holds(recording, log):
    samples = len(recording.time)
    np.testing.assert_allclose(recording.state[:-1], log["state"][: samples - 1], atol=1e-12)
    for name in DENSE[1:]:
        np.testing.assert_array_equal(getattr(recording, name), log[name][: samples - 1])


@pytest.mark.parametrize("seed", range(4))
def test_a_recording_is_the_dense_log_at_every_stage(seed, monkeypatch, tmp_path):
    monkeypatch.setattr(recorder, "_STRETCH_ROWS", [1, 40, 300, 10_000][seed])
    rng = np.random.default_rng(seed)
    scenario, steps = crowd(rng), 300
    ending = {"on_collision": "end"} if seed == 2 else {}
    worlds = Worlds(scenario, 1, Options(max_cycles=steps, **ending))
    seen, drones = worlds.reset([seed]).observations, worlds.drones[0]
    first = int(worlds.worlds["step"][0])
    plan = Nominal(
        first + rng.integers(-20, 150, 12), np.full(12, 70), rng.random((840, 3)), np.ones(12)
    )
    noting = recorder.Recorder(worlds, Opening(scenario, plan, first, {}), keep=True)
    log = {name: np.full((steps + 1, 12, 3 if name == "state" else 2), np.nan) for name in DENSE}
    log["violation"], midway = np.zeros((steps, 12), np.uint8), []
    for k in range(steps):
        before = np.column_stack([drones["x"], drones["y"], drones["heading"]])
        actions = rng.uniform(-1, 1, (1, 12, 3))
        actions[..., 1] += seen[..., spp_env.OBSERVATION_SLICES["target"]][..., 1]
        seen = worlds.step(actions).observations
        noting.note()
        launched, moved = drones["launch_step"] == first + k, drones["moved"]
        log["state"][k, launched] = before[launched]
        for name, row, fields in (
            ("state", k + 1, ["x", "y", "heading"]),
            ("control", k, ["speed", "turn"]),
            ("wind", k, ["wind_x", "wind_y"]),
        ):
            log[name][row, moved] = np.column_stack([drones[field] for field in fields])[moved]
        log["violation"][k] = drones["too_close"] + 2 * (drones["hitting"] & (moved | launched))
        if k % 37 == 0:
            midway.append(noting._logbook.so_far())
    whole = noting.finish({})
    assert log["violation"].any() and list(whole.tracks.samples[:2]) == [1, 0]
    np.testing.assert_allclose(whole.state, log["state"], atol=1e-12)
    errors = np.linalg.norm((log["state"] - plan.at(whole.steps))[..., :2], axis=2)
    np.testing.assert_allclose(whole.tracking_error(), errors)
    for recording in (*midway, whole):
        assert_holds(recording, log)
        np.testing.assert_array_equal(
            recording.min_separation, whole.min_separation[: len(recording.time)]
        )
        began = np.diff(recording.violation[..., None] >> [0, 1] & 1, axis=0, prepend=0) > 0
        step, drone, bit = np.nonzero(began)
        np.testing.assert_array_equal(recording.spells[:3], [drone, bit + 1, step])
        recording.save(tmp_path / "run.npz")
        assert_holds(spp_env.load_recording(tmp_path / "run.npz"), log)


def test_memory_and_the_file_follow_the_time_in_the_air(tmp_path):
    trip = {"start": [10, 10], "target": [10, 50], "radius": 9}
    flights = [{**trip, "ready_at": 3 * k, "arrive_by": 3 * k + 9} for k in range(300)]
    scenario, ahead = yard(flights), np.tile(np.float32([1, 0, 1]), (300, 1))
    spp_env.rollout(scenario, lambda seen: ahead, record=True, max_cycles=1)  # compiles
    tracemalloc.start()
    flown = spp_env.rollout(scenario, lambda seen: ahead, wind="none", record=True).recording
    flown.save(tmp_path / "run.npz")
    recording = spp_env.load_recording(tmp_path / "run.npz")
    assert Timeline(recording).moment(451).flying.sum() == 1
    assert np.isnan(charts.least_separation(recording)).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15e6 < len(recording.time) * 300 * 57 / 10
    with np.load(tmp_path / "run.npz") as stored:
        assert sum(stored[name].nbytes for name in stored) < 1e6
        assert stored["track_state"].shape == (300 * 17, 3)  # 31 m at 2 m a step


def test_version_1_opens_whole_and_survives_being_saved_again(tmp_path):
    spp_env.load_recording(STORED / "v1-recording.npz").save(tmp_path / "again.npz")
    again = spp_env.load_recording(tmp_path / "again.npz")
    with np.load(STORED / "v1-recording.npz") as old, np.load(tmp_path / "again.npz") as new:
        for name in (*DENSE, "time", "min_separation", "landed"):
            np.testing.assert_array_equal(getattr(again, name), old[name], strict=True)
            np.testing.assert_array_equal(new[name], old[name], strict=True)


def test_version_2_opens_whole():
    recording = spp_env.load_recording(STORED / "v2-recording.npz")
    with np.load(STORED / "v2-recording.npz") as stored:
        assert stored["format_version"] == 2
        for name in (*DENSE, "time", "min_separation", "landed"):
            np.testing.assert_array_equal(getattr(recording, name), stored[name], strict=True)
    assert set(recording.spells.kind) == {tracks.TOO_CLOSE, tracks.HITTING}
    assert np.nanmax(recording.tracking_error()) == pytest.approx(
        recording.summary["max_tracking_error"]
    )


def test_version_3_opens_whole_and_survives_being_saved_again(tmp_path):
    recording = spp_env.load_recording(STORED / "v3-recording.npz")
    recording.save(tmp_path / "again.npz")
    with np.load(STORED / "v3-recording.npz") as old, np.load(tmp_path / "again.npz") as new:
        assert old["format_version"] == 3 and np.isfinite(old["intruder_state"]).any()
        for name in set(old) - {"format_version", "scenario", "summary"}:
            np.testing.assert_array_equal(new[name], old[name], strict=True)
    assert recording.scenario.drone.delay == 0.2 and recording.summary["guarantee"] == "proved"


def test_an_optional_column_is_carried_if_it_is_there(monkeypatch, tmp_path):
    monkeypatch.setitem(tracks.COLUMNS, "lit", tracks.Column(np.bool_, (), False, required=False))
    old = spp_env.load_recording(STORED / "v2-recording.npz")
    assert "lit" not in old.tracks.columns
    book, drone = Logbook(Opening(old.scenario, None, 0, {})), np.array([1, 1])
    for samples, more in (([0, 1], {}), ([2, 3], {"lit": Entries(drone[:1], np.array([2]), True)})):
        entries = {"state": Entries(drone, np.array(samples), np.ones((2, 3))), **more}
        book.add(
            Stretch(
                entries,
                tracks.Spells.none(),
                np.ones(2),
                np.zeros_like(old.landed),
                np.zeros((2, 0, 3)),
            )
        )
    book.close({}).save(tmp_path / "run.npz")
    lit = spp_env.load_recording(tmp_path / "run.npz").tracks.of(1, "lit")
    assert lit.tolist() == [False, False, True, False]


def test_a_recording_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="recording has passed the limit"):
        spp_env.rollout("demo", lambda seen: np.ones((6, 3)), record=True, max_cycles=5)
