"""A checkpoint flies as Stable-Baselines3 flies it in the environment that trained it."""

import gymnasium
import numpy as np
import pytest
from env_cases import flight, homing, scenario

import spp_env
from spp_env import InputError, make_policy, rollout
from spp_env.evaluation.provenance import policy_digest

pytestmark = pytest.mark.peers
SINGLE = "spp_env/SingleDrone-v0"
PAIR = scenario([flight((0, y), (300, y), arrive_by=3) for y in (0, 40)])
ALONE = scenario([flight((0, 0), (300, 0), arrive_by=3)])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trained(env, algorithm="PPO"):
    import stable_baselines3
    import torch

    if algorithm == "DQN":
        model = stable_baselines3.DQN("MlpPolicy", env, buffer_size=100, seed=0)
    else:
        kind, network = stable_baselines3.PPO, "MlpPolicy"
        if algorithm == "RecurrentPPO":
            kind, network = pytest.importorskip("sb3_contrib").RecurrentPPO, "MlpLstmPolicy"
        model = kind(network, env, n_steps=8, batch_size=8, n_epochs=1, seed=0)
    model.learn(32)
    with torch.no_grad():  # so that it launches, and every input shows in its flight
        if algorithm != "DQN":
            model.policy.action_net.weight *= 40
            model.policy.action_net.bias[-1] = 50
    model.save("model.zip")
    return model


def own_returns(model, episodes=1):
    """Each slot's return in the last of these episodes, from seed 3 on."""
    env = model.get_env()
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = normaliser.norm_reward = False
    env.seed(3)
    seen = env.reset()
    for _ in range(episodes):
        total, done, state = 0, [False], None
        while not done[0]:
            actions, state = model.predict(seen, state, deterministic=True)
            seen, rewards, done, _ = env.step(actions)
            total += rewards
    return total


def stacked(env):
    from stable_baselines3.common.vec_env import VecFrameStack

    return VecFrameStack(env, 3)


def normalised(env, **options):
    from stable_baselines3.common.vec_env import VecNormalize

    return VecNormalize(env, **options)


def batch(*wrappers, **options):
    from spp_env.faces.sb3 import SB3VecEnv

    env = SB3VecEnv(spp_env.vector_env(PAIR, **options))
    for wrap in wrappers:
        env = wrap(env)
    return env


@pytest.mark.parametrize(
    ("wrappers", "options", "algorithm"),
    [
        ([], {"action_repeat": 4}, "PPO"),
        ([], {"actions": "multi_discrete", "action_levels": (4, 7)}, "PPO"),
        ([], {"actions": "discrete", "action_repeat": 2}, "DQN"),
        ([], {"neighbours": 7, "rays": 11}, "PPO"),  # 62 values, but others
        ([], {"departures": [0, 1.2]}, "PPO"),
        ([normalised], {}, "PPO"),
        ([lambda env: normalised(env, norm_obs=False)], {}, "PPO"),
        ([stacked], {"action_repeat": 3, "neighbours": 1, "rays": 0}, "PPO"),
        ([stacked, normalised], {}, "PPO"),
        ([normalised, stacked], {"action_repeat": 2}, "PPO"),
        ([], {"action_repeat": 3}, "RecurrentPPO"),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning:spp_env")
def test_it_flies_as_it_was_trained(wrappers, options, algorithm):
    model = trained(batch(*wrappers, **options), algorithm)
    if (normaliser := model.get_vec_normalize_env()) and normaliser.norm_obs:
        with pytest.raises(InputError, match=r"VecNormalize.*model_vecnormalize\.pkl"):
            make_policy("model.zip", PAIR)
        digest = policy_digest("model.zip")
        normaliser.save("model_vecnormalize.pkl")
        assert policy_digest("model.zip") != digest
    wanted, repeat = own_returns(model).mean(), options.get("action_repeat", 1)
    assert wanted != -1  # it has flown
    assert rollout(PAIR, "model.zip", seed=3).mean_return == pytest.approx(wanted, abs=1e-5)
    again = rollout(PAIR, "model.zip", seed=3, action_repeat=repeat)
    assert again.mean_return == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("norm_obs", [True, False])
def test_one_that_was_loaded_and_saved_again_still_needs_its_statistics(norm_obs):
    model = trained(batch(lambda env: normalised(env, norm_obs=norm_obs)))
    type(model).load("model.zip", batch()).save("model.zip")  # which drops its last observations
    with pytest.raises(InputError, match=r"VecNormalize.*model_vecnormalize\.pkl"):
        make_policy("model.zip", PAIR)
    model.get_vec_normalize_env().save("model_vecnormalize.pkl")
    wanted = own_returns(model).mean()
    assert rollout(PAIR, "model.zip", seed=3).mean_return == pytest.approx(wanted, abs=1e-5)


def test_one_that_was_never_normalised_flies_after_being_saved_again():
    model = trained(batch())
    type(model).load("model.zip", batch()).save("model.zip")
    wanted = own_returns(model).mean()
    assert rollout(PAIR, "model.zip", seed=3).mean_return == pytest.approx(wanted, abs=1e-5)


def test_its_memory_begins_again_with_an_episode_and_can_be_searched():
    options = {"action_repeat": 3, "rays": 4}
    wanted = own_returns(trained(batch(stacked, **options)), episodes=2)
    env, policy = spp_env.vector_env(PAIR, rays=4), make_policy("model.zip", PAIR)
    for seed in (3, None):
        (seen, _), total, over = env.reset(seed=seed), 0, False
        while not over:
            seen, rewards, terminated, truncated, _ = env.step(policy(seen))
            total, over = total + rewards[0], (terminated | truncated).all()
    np.testing.assert_allclose(total, wanted, atol=1e-5)
    with pytest.raises(InputError, match="trained with neighbours=6, rays=4, not"):
        rollout(PAIR, "model.zip", rays=16)
    for name in ("shield:model.zip", "live_shield:model.zip"):
        assert rollout("swap8", name).safe_and_on_time == 8
    found = spp_env.stress("swap8", "shield:model.zip", budget=30)
    assert (found.broken, found.method) == (False, "branching")
    among = gymnasium.make(SINGLE, scenario=PAIR, traffic="model.zip", learner=0)
    among.reset(seed=3)
    assert among.step((0, 0, -1))[0][16] == 1  # the traffic has launched, and is seen


def single(**options):
    return gymnasium.make(SINGLE, scenario=ALONE, traffic=homing, **options)


def test_gymnasiums_frame_stack_in_sb3s_own_batch():
    model = trained(gymnasium.wrappers.FrameStackObservation(single(action_repeat=2), 4))
    wanted = own_returns(model)[0]
    assert rollout(ALONE, "model.zip", seed=3).mean_return == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize(
    ("wrapper", "arguments", "message"),
    [
        ("DiscretizeAction", (3, True), "acts in MultiDiscrete.*actions='discrete'"),
        ("RescaleAction", (0, 1), "acts in Box"),
        ("NormalizeObservation", (), "a wrapper had changed"),
        ("TimeAwareObservation", (), r"maps shape \(63,\)"),
    ],
)
def test_what_only_a_wrapper_knows_is_refused(wrapper, arguments, message):
    trained(getattr(gymnasium.wrappers, wrapper)(single(max_episode_steps=99), *arguments))
    with pytest.raises(InputError, match=message):
        make_policy("model.zip", ALONE)


def test_an_older_checkpoint_warns_and_can_be_told():
    env = batch(action_repeat=4)
    del env.observation_space.spp_env_options, env.action_space.spp_env_options
    wanted = own_returns(trained(env)).mean()
    with pytest.warns(UserWarning, match="what action_repeat"):
        assert rollout(PAIR, "model.zip", seed=3).mean_return != pytest.approx(wanted, abs=1e-5)
    told = make_policy("model.zip", PAIR, action_repeat=4)
    assert rollout(PAIR, told, seed=3).mean_return == pytest.approx(wanted, abs=1e-5)
