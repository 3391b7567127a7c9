"""The faces in the hands of the real libraries."""

import math
import os
import re
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from env_cases import flight, homing, scenario

import spp_env

pytestmark = pytest.mark.peers
EXAMPLES = Path(__file__).parents[3] / "examples"
# The first lands in its first step; the second runs out of time in the tenth.
TWO = scenario([flight((0, y), (x, y), arrive_by=0.8) for x, y in [(7, 0), (400, 100)]])


def printed(example, folder, *flags):
    command = [sys.executable, EXAMPLES / f"train_{example}.py", *flags]
    home = {**os.environ, "HOME": str(folder)}  # RLlib writes its logs there
    done = subprocess.run(command, cwd=folder, env=home, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def returns_in(text):
    return [float(mean) for mean in re.findall(r"mean return (\S+)", text)]


def test_the_sb3_example_learns(tmp_path):
    untrained, trained = returns_in(printed("sb3", tmp_path, "--updates", "12"))
    assert trained > untrained + 1 and (tmp_path / "swap_ppo.zip").exists()


def test_the_rllib_example_trains(tmp_path):
    means = returns_in(printed("rllib", tmp_path, "--updates", "2"))
    assert len(means) == 2 and all(map(math.isfinite, means))


def test_the_torchrl_example_learns_and_is_benchmarked(tmp_path):
    text = printed("torchrl", tmp_path, "--updates", "8")
    first, *_, last = returns_in(text)
    assert last > first + 1 and re.search(r"(?m)^  mappo +[\d.]+ \[", text)


def test_the_dagger_examples_clone_launches_and_lands_on_time(tmp_path, monkeypatch):
    assert re.search(r"(?m)^  clone +[\d.]+ \[", printed("dagger", tmp_path, "--rounds", "2"))
    monkeypatch.chdir(tmp_path)
    policies = [f"{EXAMPLES / 'train_dagger.py'}:clone", "ppo"]
    clone, expert = spp_env.bench("crossing", policies, seed=100, drones=4).rows
    assert clone["on_time_rate"] >= 0.9
    # It waits some eight seconds, as its expert does, and does not just leave at once.
    assert clone["mean_lead_time"] == pytest.approx(expert["mean_lead_time"], abs=2)


def test_the_sb3_adapter_ends_a_world_together():
    from spp_env.faces.sb3 import SB3VecEnv

    env, plain = (spp_env.vector_env(TWO, 2, wind="gust") for _ in range(2))
    adapter = SB3VecEnv(env)
    adapter.seed(5)
    assert np.array_equal(adapter.reset(), plain.reset(seed=5)[0].reshape(4, 62))
    actions = np.tile([1.0, 0, 1], (4, 1))
    for _ in range(2):
        for step in range(10):
            observations, rewards, dones, infos = adapter.step(actions)
            wanted = plain.step(actions.reshape(2, 2, 3))
            assert rewards.tolist() == wanted[1].ravel().tolist()
            assert dones.tolist() == [step == 9] * 4
        assert [info["TimeLimit.truncated"] for info in infos] == [False, True] * 2
        assert [info["is_success"] for info in infos] == [True, False] * 2
        last = [info["terminal_observation"] for info in infos]
        assert np.array_equal(last, wanted[0].reshape(4, 62))
        assert np.array_equal(observations, plain.reset()[0].reshape(4, 62))


def test_the_sb3_adapter_matches_sb3s_own_for_one_learner():
    from stable_baselines3.common.env_checker import check_env
    from stable_baselines3.common.vec_env import DummyVecEnv

    from spp_env.faces.sb3 import SB3VecEnv

    options = {"id": "spp_env/SingleDrone-v0", "traffic": homing, "action_repeat": 10}
    check_env(gymnasium.make(**options))
    ours = SB3VecEnv(gymnasium.make_vec(num_envs=2, **options))
    theirs = DummyVecEnv([lambda: gymnasium.make(**options)] * 2)
    ours.seed(1), theirs.seed(1)
    observations, ended = ours.reset(), np.zeros(2)
    assert np.array_equal(observations, theirs.reset())
    for _ in range(45):
        actions = homing(observations) * [[1], [-1]]
        (*got, infos), (*wanted, their_infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(got, wanted)
        for info, their_info in zip(infos, their_infos, strict=True):
            np.testing.assert_equal(info, {key: their_info[key] for key in info})
        observations, ended = got[0], ended + got[2]
    assert ended.all()


def test_torchrl_accepts_a_shrinking_roster():
    import torch
    from torchrl.envs import PettingZooWrapper, check_env_specs

    fleet = spp_env.parallel_env(TWO)
    env = PettingZooWrapper(fleet, categorical_actions=False, use_mask=True, done_on_any=False)
    check_env_specs(env)

    def ahead(data):
        return data.set(env.action_key, torch.ones(2, 3))

    episode = env.rollout(50, ahead)
    assert len(episode) == 10 and episode["drone", "mask"][-1].tolist() == [False, True]


def test_supersuit_wrappers_and_vectors():
    import supersuit
    from pettingzoo.test import parallel_api_test

    env = spp_env.parallel_env(TWO, fixed_roster=True)
    for wrap in (
        supersuit.clip_actions_v0,
        supersuit.clip_reward_v0,
        supersuit.normalize_obs_v0,
        supersuit.pad_observations_v0,
        supersuit.pad_action_space_v0,
        supersuit.flatten_v0,
        lambda env: supersuit.frame_skip_v0(env, 2),
        lambda env: supersuit.frame_stack_v1(env, 3),
        supersuit.agent_indicator_v0,
    ):
        env = wrap(env)
    parallel_api_test(env, 20)
    batch = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 3)
    batch.reset(seed=0)
    ended = []
    for _ in range(10):
        observations, _, terminated, truncated, _ = batch.step(np.ones((6, 3), np.float32))
        ended.append(bool((terminated | truncated).all()))
    assert observations.shape == (6, 3 * 62 + 2) and ended == ([False] * 4 + [True]) * 2


def test_supersuit_black_death():
    import supersuit

    env = supersuit.black_death_v3(spp_env.parallel_env(TWO))
    for _ in range(2):
        env.reset(seed=0)
        steps = []
        while env.agents:
            steps.append(env.step(dict.fromkeys(env.agents, (1, 0, 1))))
        assert len(steps) == 11  # it takes one step more to notice the end
        assert not steps[5][0]["drone_0"].any() and steps[5][0]["drone_1"].any()
