"""Motion, launching, landing and the clock, against scipy and closed forms."""

import math

import numpy as np
import pytest
from env_cases import (
    FULL_AHEAD,
    STAY,
    everyone,
    flight,
    held,
    homing,
    poses,
    random_actions,
    scenario,
    started,
    winds,
)
from scipy.integrate import solve_ivp

import spp_env
from spp_env.core import records


def integrated(pose, speed, turn, wind, dt):
    def rate(_, state):
        return [speed * math.cos(state[2]) + wind[0], speed * math.sin(state[2]) + wind[1], turn]

    return solve_ivp(rate, (0, dt), pose, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]


def assert_same_pose(got, wanted):
    np.testing.assert_allclose(got[:2], wanted[:2], rtol=0, atol=1e-8)
    assert abs(math.remainder(got[2] - wanted[2], math.tau)) < 1e-10


@pytest.mark.parametrize("dt", [0.01, 0.1, 0.25, 4.0])
def test_a_step_is_the_integral_of_the_dynamics(dt):
    slow = flight((50, 0), (400, -400), -3, speed=[5, 8], turn_rate=0.5)
    worlds = started(scenario([flight((0, 0), (400, 400), 3), slow], dt=dt), wind="uniform")
    rng = np.random.default_rng(0)
    for step in range(12):
        actions = 1.3 * random_actions(rng, worlds.shape)  # some are out of range
        actions[..., 1] *= (1, 1e-9, 0)[step % 3]
        before = poses(worlds)[0]
        worlds.step(actions)
        for i, (low, high, limit) in enumerate([(0, 25, 2), (5, 8, 0.5)]):
            throttle, turn, _ = np.clip(actions[0, i].astype(float), -1, 1)
            speed = low + (throttle + 1) / 2 * (high - low)
            wanted = integrated(before[i], speed, turn * limit, winds(worlds)[0, i], dt)
            assert_same_pose(poses(worlds)[0, i], wanted)
            assert abs(poses(worlds)[0, i, 2]) <= math.pi


def test_rounding_does_not_pile_up_on_a_long_circle_far_from_the_origin():
    x, y = 5e6, 4e6
    circler = flight((x, y), (x + 400, y), 0, arrive_by=6000)
    far = scenario([circler], bounds=[x - 500, y - 500, x + 500, y + 500])
    worlds = started(far, action_repeat=10_000)
    held(worlds, everyone(worlds, (1, 1, 1)))
    wanted = (x + 12.5 * math.sin(2000), y + 12.5 * (1 - math.cos(2000)))
    np.testing.assert_allclose(poses(worlds)[0, 0, :2], wanted, rtol=0, atol=1e-6)


def test_infinite_actions_are_clipped():
    worlds = started(scenario([flight((0, 0), (400, 0))]))
    worlds.step([[[np.inf, -np.inf, np.inf]]])
    assert worlds.drones[["speed", "turn"]][0, 0].tolist() == (25, -2)


def test_a_drone_waits_for_its_launch_and_its_ready_time():
    flights = [flight((0, 0), (400, 0)), flight((0, 100), (400, 100), ready_at=0.3)]
    worlds = started(scenario(flights), wind="constant")
    worlds.step(everyone(worlds, (1, 1, 0)))  # zero is not a launch
    assert poses(worlds).tolist() == [[[0, 0, 0], [0, 100, 0]]]
    for _ in range(4):
        worlds.step(everyone(worlds, FULL_AHEAD))
    assert worlds.drones["launch_step"].tolist() == [[1, 3]]
    worlds.step(everyone(worlds, (1, 0, -1)))  # ignored once airborne
    np.testing.assert_allclose(poses(worlds)[0, :, 0], [5 * 3.1, 3 * 3.1])


def test_departures_launch_the_drones_and_set_the_start():
    flights = [flight((0, 0), (400, 0)), flight((0, 100), (400, 100))]
    worlds = started(scenario(flights), departures=np.array([2.5, 2.0]))
    assert worlds.time() == 2.0
    for launch in [1, 1, -1, -1, -1, -1, -1]:
        worlds.step(everyone(worlds, (1, 0, launch)))
    assert worlds.drones["launch_step"].tolist() == [[25, 20]]
    with pytest.raises(spp_env.InputError, match="before its ready_at"):
        started(scenario(flights), departures=[-1, 0])
    with pytest.raises(spp_env.InputError, match="1 times for 2 flights"):
        started(scenario(flights), departures=[0])


@pytest.mark.parametrize(("arrive_by", "on_time"), [(1.9, 0.5), (1.89, 0)])
def test_landing_is_at_the_first_sample_inside_the_target(arrive_by, on_time):
    worlds = started(scenario([flight((0, 0), (51, 0), arrive_by=arrive_by)]))
    outs = [worlds.step(everyone(worlds, FULL_AHEAD)) for _ in range(21)]
    assert [out.terminated.item() for out in outs] == [False] * 18 + [True] * 3  # 46 m at 2.5 m
    assert poses(worlds)[0, 0, 0] == pytest.approx(47.5)
    assert [out.rewards.item() for out in outs[19:]] == [0, 0]
    assert sum(out.rewards.item() for out in outs) == pytest.approx(1 + 0.5 + on_time)


def test_a_start_inside_the_target_lands_at_launch():
    worlds = started(scenario([flight((0, 0), (1, 0))]), wind="constant")
    assert not worlds.step(everyone(worlds, STAY)).terminated.any()
    out = worlds.step(everyone(worlds, FULL_AHEAD))
    assert out.terminated.all() and out.rewards.item() == 1
    assert worlds.drones[["x", "launch_step", "end_step"]][0, 0].tolist() == (0, 1, 1)
    assert out.observations[0, 0, spp_env.OBSERVATION_SLICES["ranges"]].min() == 1


@pytest.mark.parametrize(
    ("options", "steps"), [({}, 25), ({"max_cycles": 3, "action_repeat": 2}, 3)]
)
def test_running_out_of_time_is_truncation(options, steps):
    worlds = started(scenario([flight((0, 0), (400, 0), arrive_by=2)]), **options)
    outs = [held(worlds, everyone(worlds, STAY)) for _ in range(steps)]
    assert [out.truncated.item() for out in outs] == [False] * (steps - 1) + [True]
    assert not outs[-1].terminated.any() and worlds.over.all()
    assert worlds.drones["status"].item() == records.OUT_OF_TIME


def test_a_recording_integrates_to_its_own_states():
    flights = [flight((0, 0), (60, 20), 2), flight((90, 0), (10, -20), ready_at=0.7)]
    result = spp_env.rollout(scenario(flights), homing, wind="gust", record=True, action_repeat=2)
    recording = result.recording
    flown = np.isfinite(recording.control[..., 0])
    assert result.arrived == 2
    assert flown.sum(axis=0).tolist() == np.rint((result.arrival - result.departure) * 10).tolist()
    assert np.isfinite(recording.state[..., 0]).sum() == flown.sum() + 2
    for t, i in np.argwhere(flown):
        wanted = integrated(
            recording.state[t, i], *recording.control[t, i], recording.wind[t, i], 0.1
        )
        assert_same_pose(recording.state[t + 1, i], wanted)
