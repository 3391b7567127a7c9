"""Intruders: how they come and go, how they are judged, and how they are sensed."""

import json
import pickle

import gymnasium
import numpy as np
import pytest
from env_cases import flight, homing, scenario
from typer.testing import CliRunner

import spp_env
from spp_env.cli import app

LONE = scenario([flight((0, 0), (400, 0))])


def recorded(layout, policy=homing, seed=0, **options):
    return spp_env.rollout(layout, policy, seed=seed, record=True, **{"intruders": 3, **options})


def places(states):
    return states[..., 0] + 1j * states[..., 1]


@pytest.mark.parametrize("seed", range(5))
def test_they_enter_unseen_fly_gently_and_are_judged_between_samples(seed):
    result = recorded(spp_env.generator("mixed")(seed), "straight", seed, wind="none")
    run = result.recording
    drones, others = places(run.state), places(run.intruder_state)
    there = np.isfinite(others)
    gaps = abs(drones[:, :, None] - others[:, None])
    entering, leaving = there[1:] & ~there[:-1], there[:-1] & ~there[1:]
    nearest = np.fmin.reduce(gaps, axis=1)
    assert entering.sum() >= 3 and (nearest[1:][entering] > 100).all()
    launching = np.isin(np.arange(len(leaving)), run.tracks.first)[:, None]
    staying = np.fmin.reduce(np.where(np.isfinite(drones[1:, :, None]), gaps[:-1], np.nan), axis=1)
    assert not (staying[leaving & ~launching] < 96).any()
    assert there[np.isfinite(drones).any(axis=1)].sum(axis=1).mean() > 2.3
    steps = np.diff(others, axis=0)
    np.testing.assert_allclose(abs(steps[np.isfinite(steps)]), 1.0)
    assert np.nanmax(abs(np.angle(steps[1:] * steps[:-1].conj()))) <= 0.008 + 1e-9
    apart, shares = drones[:, :, None] - others[:, None], np.linspace(0, 1, 50)[:, None, None, None]
    least = np.fmin.reduce(abs(apart[:-1] + shares * np.diff(apart, axis=0)).min(axis=0), axis=2)
    sure = ~(abs(least - 10) < 0.07)  # a drone's arc is within this of its chord
    assert np.array_equal((run.violation & 4 > 0)[sure], (least <= 10)[sure])
    met = (run.violation & 4).any(axis=0)
    assert result.intruder_losses == met.sum() and not result.success[met].any()


def test_a_drone_that_ignores_them_often_meets_one_and_one_that_looks_does_not():
    blind, looking = (
        sum(recorded(LONE, name, seed, intruders=1).intruder_losses for seed in range(20))
        for name in ("straight", "cbf")
    )
    assert blind >= 12 and looking <= 1


def test_the_encounter_is_the_same_whenever_the_drone_launches():
    early, late = (
        recorded(LONE, wind="none", departures=[t], start_time=0).recording for t in (0, 37)
    )
    assert np.isfinite(early.intruder_state).any() and np.isnan(late.intruder_state[:370]).all()
    assert np.array_equal(early.intruder_state, late.intruder_state[370:], equal_nan=True)
    other = recorded(LONE, seed=1, wind="none").recording
    assert not np.array_equal(other.intruder_state[:40], early.intruder_state[:40], equal_nan=True)


def hovering_at(x, y):
    return lambda view: np.broadcast_to([x, y, 0, 0], (*view.intruders.shape[:2], 4))


@pytest.mark.parametrize(("aside", "met"), [(9.99, True), (10.01, False)])
def test_a_pass_between_two_samples_costs_and_is_penalised_once(aside, met):
    options = {"intruders": 1, "intruder_model": hovering_at(51.25, aside), "wind": "none"}
    free, result = spp_env.rollout(LONE, homing, wind="none"), recorded(LONE, **options)
    assert (result.intruder_losses, result.cost, result.safe_and_on_time) == (met, met, 1 - met)
    assert result.mean_return == pytest.approx(free.mean_return - met)
    assert (result.separation_losses, result.min_separation, result.arrived) == (0, None, 1)
    assert recorded(LONE, on_collision="end", **options).arrived == 1 - met


def test_none_lies_in_wait_at_a_launch():
    def to_the_second_pad(view):
        return np.nan_to_num([[[30, 200]]] - view.intruders[..., :2]).clip(-20, 20)

    layout = scenario([flight((0, 0), (400, 0)), flight((30, 200), (400, 200))])

    def circling(seen):
        return np.where([[True], [False]], [-0.5, 1, 1], homing(seen))

    options = {"intruders": 1, "intruder_model": to_the_second_pad, "departures": [0, 30]}
    near = scenario([*layout.flights], sensor_range=210)
    run = recorded(near, circling, wind="none", max_cycles=320, **options)
    assert abs(places(run.recording.intruder_state[300, 0]) - (30 + 200j)) < 1
    assert np.isnan(run.recording.intruder_state[301]).all() and run.intruder_losses == 0


def test_one_that_gives_chase_catches_a_drone_that_loiters():
    def loitering(seen):
        return np.array([[-0.7, 0.2, 1]])

    costs = [
        recorded(LONE, loitering, intruders=1, intruder_model=m, wind="none").cost
        for m in ("cross", "chase")
    ]
    assert costs[1] > 300 > 3 * costs[0]


@pytest.mark.parametrize("drones", [8, 80])  # few are sifted, and many looked up in a grid
def test_observations_and_extra_infos_name_the_same_neighbours(drones):
    env = spp_env.vector_env(
        spp_env.generator("city", drones, 1.0), 2, intruders=9, extra_infos=True
    )
    (seen, infos), worlds, intruded = env.reset(seed=0), env._fleet.worlds, 0
    assert (infos["separation_margin"] == 100).all() and (infos["neighbour_ids"] == -1).all()
    for _ in range(70):
        actions = homing(seen)
        seen, _, _, _, infos = env.step(actions)
        everyone = np.hstack([worlds.drones, worlds.intruders])
        at = everyone["x"] + 1j * everyone["y"]
        apart = np.where(
            everyone["status"][:, None] == 1, at[:, None] - at[:, :drones, None], np.inf
        )
        apart[:, range(drones), range(drones)] = np.inf
        order, active = abs(apart).argsort(axis=2)[..., :6], infos["active"]
        nearest = np.take_along_axis(apart, order, 2)
        ids = np.where(abs(nearest) > 100, -1, np.where(order < drones, order, -2))
        assert np.array_equal(infos["neighbour_ids"][active], ids[active])
        shown = seen[..., 16:46].reshape(2, drones, 6, 5)
        sensed = (shown[..., 1:3] @ [100, 100j]) * (seen[..., 2:4] @ [1, 1j])[..., None]
        np.testing.assert_allclose(
            sensed[active], np.where(ids != -1, nearest, 0)[active], atol=1e-3
        )
        margin = np.minimum(abs(nearest[..., 0]) - 10, 100)
        np.testing.assert_allclose(infos["separation_margin"][active], margin[active], atol=1e-4)
        np.testing.assert_allclose(infos["flown_action"][active], actions[active], atol=1e-6)
        intruded += (ids[active] == -2).sum()
    assert intruded > 100


def test_they_follow_the_seed_alone_on_every_face():
    options = {"intruders": 3, "wind": "gust"}
    expected = recorded("swap8", seed=6, **options).recording.violation
    batches = [
        spp_env.vector_env("swap8", 4, threads=n, autoreset_mode="Disabled", **options)
        for n in (1, 2)
    ]
    one = spp_env.parallel_env("swap8", **options)
    seen, own = [batch.reset(seed=4)[0] for batch in batches], one.reset(seed=6)[0]
    for step, verdicts in enumerate(expected):
        if step == 20:
            batches[1] = pickle.loads(pickle.dumps(batches[1]))
        steps = [batch.step(homing(s)) for batch, s in zip(batches, seen, strict=True)]
        seen, own = [s[0] for s in steps], one.step({a: homing(own[a]) for a in one.agents})[0]
        assert np.array_equal(*seen) and np.array_equal(steps[0][4]["cost"][2] > 0, verdicts > 0)
        assert all(
            np.array_equal(value, seen[0][2, int(agent[6:])]) for agent, value in own.items()
        )
    assert (expected & 4).any()


def test_a_curriculum_can_bring_them_in():
    env = gymnasium.make(
        "spp_env/SingleDrone-v0", scenario=LONE, traffic="straight", extra_infos=True
    )
    for count in (0, 4, 1):
        (seen, _), most = env.reset(seed=0, options={"intruders": count}), 0
        for _ in range(150):
            seen, *_, info = env.step(homing(seen))
            most = max(most, (info["neighbour_ids"] == -2).sum())
        assert min(count, 2) <= most <= count


def test_a_recording_keeps_them(tmp_path):
    for count, version in ((2, 3), (0, 2)):
        run = recorded(LONE, intruders=count).recording
        run.save(tmp_path / "run.npz")
        again = spp_env.load_recording(tmp_path / "run.npz")
        assert again.intruder_state.shape == (len(run.time), count, 3)
        assert np.array_equal(again.intruder_state, run.intruder_state, equal_nan=True)
        assert np.array_equal(again.violation, run.violation)
        assert np.load(tmp_path / "run.npz")["format_version"] == version


def test_the_commands_and_the_benchmark_report_them_as_measured():
    def spp(*words):
        return CliRunner().invoke(app, [*words, "--policy", "straight", "--intruders", "3"]).stdout

    direct = spp_env.rollout(
        "swap8", "straight", intruders=3, intruder_speed=12, intruder_model="chase"
    )
    flags = ("--intruder-speed", "12", "--intruder-model", "chase")
    assert (
        json.loads(spp("run", "swap8", "--json", *flags))["intruder_losses"]
        == direct.intruder_losses
        > 0
    )
    assert "not promised" in spp("run", "swap8") and "not promised" in spp(
        "stress", "swap8", "--budget", "2"
    )
    assert "No policy promises" in spp("bench", "swap8", "--episodes", "1", "--workers", "0")
    report = spp_env.bench(
        "swap8",
        ["straight"],
        episodes=1,
        intruders=3,
        options={"intruder_speed": 12, "intruder_model": "chase"},
    )
    assert report.rows[0]["intruder_losses"] == direct.intruder_losses
    assert (
        "--intruders 3 --intruder-speed 12 --intruder-model chase" in report.episodes[0]["command"]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"intruders": -1}, "intruders"),
        ({"intruders": 257}, "256"),
        ({"intruder_speed": 0}, "intruder_speed"),
        ({"intruder_model": "flock"}, "not cross, chase, or a function"),
        ({"intruder_model": lambda view: np.zeros(2)}, r"shape \(1, 3, 2\)"),
        ({"intruder_model": lambda view: "north"}, "array of numbers"),
        (
            {"intruder_model": lambda view: np.full((1, 3, 2), np.nan)},
            "NaN or infinity for intruder",
        ),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(spp_env.InputError, match=message):
        recorded(LONE, **options)
