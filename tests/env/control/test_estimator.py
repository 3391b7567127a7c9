"""The estimator's two promises, under random flaws and errors that are chosen against it."""

import numpy as np
import pytest
from env_cases import flight, homing, scenario

import spp_env
from spp_env.control.estimator import Estimator
from spp_env.core.allowance import allowance_of, chase_error

FLAWS = {"position_error": 1, "velocity_error": 0.2, "delay": 0.2, "response_time": 0.5}


@pytest.mark.parametrize(
    ("noise", "pull"), [(1, 0.62), (1, 0.9), (0.1, 0.63), (0.1, 0.8), (3, 0.7)]
)
def test_the_chase_bound_is_what_a_greedy_adversary_reaches(noise, pull):
    sightings, error = noise * np.exp(1j * np.linspace(0, np.pi, 2000)), 0.0
    for _ in range(3000):  # the point runs straight away, and is seen wherever is worst
        toward = sightings - (error + 0.6)
        error = abs(error + 0.6 + toward * np.minimum(pull / abs(toward), 1)).max()
    assert 0.999 * chase_error(noise, 0.6, pull) < error <= chase_error(noise, 0.6, pull) + 1e-12
    assert chase_error(noise, 0.6, 0.6) == np.inf


def against(estimator, flaws, drones):
    """Winds and errors turn or flip at rates of their own. Half push the estimate off."""
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 7, (3, drones))
    rates = rng.choice([0, 0, 0.05, np.pi, -1], (3, drones))

    def choose(view):
        angles[:] += np.where(rates < 0, rng.uniform(0, 7, rates.shape), rates)
        chosen = np.exp(1j * angles) * np.array([[view.max_speed], [flaws[0]], [flaws[1]]])
        off = estimator.beliefs["position"][0] - view.state[:, :2] @ [1, 1j]
        off = off / (abs(off) + 1e-9) * np.exp(1j * np.resize([0, 1, -1.3], drones))
        chosen[1:, ::2] = (off * np.array([[flaws[0]], [flaws[1]]]))[:, ::2]
        return np.ascontiguousarray(chosen.T).view(float)

    return choose


def cases():
    rng = np.random.default_rng(1)
    yield from [(FLAWS, 6), ({"delay": 0.1}, 6), ({"position_error": 1, "velocity_error": 9}, 6)]
    for _ in range(8):
        values = rng.uniform(0, (3, 1, 0, 2)) + np.array([0, 0, 0.1 * rng.integers(6), 0])
        yield (
            dict(zip(FLAWS, (values * (rng.random(4) < 0.7)).tolist(), strict=True)),
            rng.choice([0, 3, 11]),
        )


@pytest.mark.parametrize(("drone", "wind"), list(cases()))
def test_the_virtual_drone_is_an_ideal_one_near_the_real_one(drone, wind):
    trips = [flight((0, 0), (9e3, 9e3), k) for k in range(120)]
    layout = scenario(trips, wind=float(wind), bounds=[-1e4, -1e4, 1e4, 1e4]).replace(drone=drone)
    estimator, allowance, flaws = Estimator.of(layout), allowance_of(layout), layout.flaws
    env = spp_env.vector_env(layout, wind=against(estimator, flaws, 120))
    rng, seen, virtual, real, sent = np.random.default_rng(2), env.reset(seed=0)[0], [], [], []
    for step in range(120):
        estimator.update(seen)
        assert not estimator.amiss
        belief, drones = estimator.beliefs[0], env._fleet.worlds.drones[0]
        lagging = belief["virtual"] - flaws.response_time * belief["virtual_velocity"]
        virtual.append([belief["virtual"].copy(), lagging])
        p, v = (drones[f"{k}x"] + 1j * drones[f"{k}y"] for k in ("", "velocity_"))
        real.append([p + flaws.response_time * v, p])
        sent.append(
            rng.uniform([-1, -1, 1], 1, (1, 120, 3)).astype("f4") if step % 7 == 0 else sent[-1]
        )
        estimator.send(sent[-1])
        seen = env.step(sent[-1])[0]
    virtual, real, sent = np.array(virtual), np.array(real), np.array(sent, float)[:, 0]
    turn = 0.2 * sent[..., 1]
    middle = np.arange(120) + np.cumsum(turn, axis=0) - turn / 2
    arcs = 1.25 * (sent[..., 0] + 1) * np.sinc(turn / 2 / np.pi) * np.exp(1j * middle)
    felt = abs(np.diff(virtual[:, 0], axis=0) - arcs[:-1]).max() / 0.1
    stray = abs(virtual[: 120 - flaws.delay] - real[flaws.delay :]).max()
    assert 0.9 * wind <= felt <= allowance.wind and stray <= allowance.stray
    assert stray > 0.6 * allowance.stray - 0.05  # so the bound is no loose one


def test_past_its_assumptions_the_estimate_stays_near():
    layout = scenario([flight((0, 0), (400, 0))]).replace(drone=FLAWS)
    env = spp_env.vector_env(layout, wind="constant", wind_from=1, wind_scale=3, estimator=True)
    env.reset(seed=0)
    for _ in range(100):
        seen = env.step([[[-1, 0, 1]]])[0]
    truth = env.state()[0, 1:]
    assert abs((seen[0, 0, :2] - truth[:2]) @ [500, 500j] - truth[4:6] @ [15.5, 15.5j]) < 4


def test_a_pilot_behind_it_senses_what_the_virtual_drone_would():
    """In still air with only a delay, that is the real drone's own observation a delay later."""
    wall = {"polygon": [[-300, 30], [300, 30], [300, 60], [-300, 60]]}
    trips = [flight((0, 0), (400, 0), 0.1), flight((60, -25), (-400, 0), np.pi)]
    layout = scenario(trips, [wall], wind=0).replace(drone={"delay": 0.3})
    envs, seen = [spp_env.vector_env(layout, estimator=flag) for flag in (True, False)], []
    for env in envs:
        env.reset(seed=0)
        seen.append([env.step([[[0.5, 0.3, 1], [0, 0, 1]]])[0][0, 0] for _ in range(12)])
    ahead, later = np.array(seen[0])[4:-3], np.array(seen[1])[7:]
    np.testing.assert_allclose(ahead[:, :46], later[:, :46], atol=1e-4)
    near = later[:, 46:] < 0.5
    assert near.sum() > 20 and abs(ahead[:, 46:] - later[:, 46:])[near].max() < 1e-3


@pytest.mark.parametrize("repeat", [1, 3])
def test_the_option_the_prefix_and_the_environment_fly_alike(repeat):
    layout = spp_env.generator("corridor", 4, **FLAWS)(0)
    options = {"action_repeat": repeat, "start_time": 0}
    by_name = spp_env.rollout(layout, "estimated:ppo", **options)
    by_option = spp_env.rollout(layout, "ppo", estimator=True, **options)
    env, pilot = (
        spp_env.vector_env(layout, estimator=True, **options),
        spp_env.make_policy("ppo", layout),
    )
    seen, total, done = env.reset(seed=0)[0], 0, False
    while not np.all(done):
        seen, rewards, done, _, _ = env.step(pilot(seen))
        total += rewards.mean()
    assert by_name.mean_return == by_option.mean_return == pytest.approx(total)
    assert np.array_equal(by_name.arrival, by_option.arrival)
    assert by_name.mean_flight_time != spp_env.rollout(layout, "ppo", **options).mean_flight_time


def test_it_steadies_a_pilot_that_a_delay_makes_weave():
    layout = scenario([flight((0, 0), (400, 0), 1)]).replace(drone={"delay": 0.6})
    raw, steadied = (
        spp_env.rollout(layout, homing, wind="none", estimator=e) for e in (False, True)
    )
    assert steadied.mean_flight_time < 16.5 < 20 < (raw.mean_flight_time or 99)
