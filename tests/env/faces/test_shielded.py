"""The `shield` option of the faces."""

import pickle

import gymnasium
import numpy as np
import pytest
from env_cases import fly_on, homing

import spp_env

ID = "spp_env/SingleDrone-v0"
LAYOUTS = spp_env.generator("swap", drones=3, difficulty=1)
SMALL = LAYOUTS(0)


def random_episodes(batch):
    """Sums over each world's first episode, under random actions that are often out of range."""
    rng, totals = np.random.default_rng(0), dict.fromkeys(["is_success", "cost", "shielded"], 0)
    _, infos = batch.reset(seed=0)
    keys, over = infos.keys(), False
    while not over:
        _, _, terminated, truncated, infos = batch.step(rng.normal(size=batch.action_space.shape))
        assert infos.keys() == keys
        totals = {key: total + infos[key] for key, total in totals.items()}
        over = (terminated | truncated).all()
    return totals


@pytest.mark.parametrize(
    "options",
    [
        {"shield": True, "wind": "worst_case"},
        {"shield": 7.0, "wind": "worst_case", "action_repeat": 6, "sensor_noise": 5.0},
        {"shield": True, "wind": "worst_case", "scenario": LAYOUTS},
        {"shield": True, "wind": "hazard", "on_collision": "end"},
    ],
)
@pytest.mark.parametrize("traffic", [None, "spp", homing])
def test_random_actions_are_safe_and_on_time(options, traffic):
    options = {"scenario": SMALL, "num_envs": 3, "autoreset_mode": "Disabled", **options}
    if traffic is None:
        batch = spp_env.vector_env(**options)
    else:
        batch = gymnasium.make_vec(ID, traffic=traffic, **options)
    totals = random_episodes(batch)
    assert (totals["is_success"] == 1).all() and not totals["cost"].any()
    assert (totals["shielded"] > 0).all()
    assert batch.adversary == ("policy" if options["wind"] == "worst_case" else None)


def test_the_option_flies_like_the_shield_policy():
    def steady(observations):
        return homing(observations) * [0.1, 1, 1]

    policy = spp_env.make_policy("shield:straight", SMALL)
    policy.inner = spp_env.make_policy(steady, SMALL)
    result = spp_env.rollout(SMALL, policy, wind="worst_case", seed=0)
    env = spp_env.parallel_env(SMALL, shield=True, wind="worst_case")
    (observations, _), arrival, overridden = env.reset(seed=0), {}, 0
    assert env.time == pytest.approx(result.departure.min())
    while env.agents:
        observations, _, terminations, _, infos = env.step(
            {agent: steady(observations[agent]) for agent in env.agents}
        )
        arrival |= {agent: env.time for agent, landed in terminations.items() if landed}
        overridden += sum(info["shielded"] for info in infos.values())
    flown = round(10 * (result.arrival - result.departure).sum())
    assert [arrival[agent] for agent in SMALL.agents] == result.arrival.tolist()
    assert 0 < overridden / flown == pytest.approx(result.policy_statistics["intervention_rate"])


def test_a_reward_function_is_called_once_an_action_with_the_overrides():
    batch = spp_env.vector_env(
        SMALL, 2, shield=True, action_repeat=50, reward_function=lambda view: 1 + view.shielded
    )
    batch.reset(seed=0)
    _, rewards, _, _, infos = batch.step(np.ones((2, 3, 3)))
    assert np.array_equal(rewards, 1 + infos["shielded"]) and infos["shielded"].max() > 1


def test_a_shielded_environment_pickles_and_restarts():
    batch = spp_env.vector_env(LAYOUTS, 2, shield=True, wind="worst_case", action_repeat=20)
    batch.reset(seed=0)
    fly_on(batch, 2)
    other = pickle.loads(pickle.dumps(batch))
    steps = fly_on(batch, 14)
    np.testing.assert_equal(fly_on(other, 14), steps)
    assert sum(step[4]["is_success"].sum() for step in steps) >= 12
    assert not any(step[4]["cost"].any() for step in steps)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shield": "yes"}, "radius"),
        ({"shield": -1}, "radius"),
        ({"departures": [0, 0, 0]}, "departures"),
        ({"start_time": 15}, "first launch"),
        ({}, "drone_0 holds NaN"),
    ],
)
def test_misuse_is_refused(options, message):
    with pytest.raises(spp_env.InputError, match=message):
        env = spp_env.parallel_env(SMALL, **{"shield": True, **options})
        env.reset()
        env.step(dict.fromkeys(env.agents, (np.nan, 0, 0)))
