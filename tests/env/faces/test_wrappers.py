"""`per_drone`, `per_world` and `SB3VecEnv` under the libraries' own wrappers."""

import gymnasium
import numpy as np
import pytest
from env_cases import FULL_AHEAD, flight, homing, scenario
from gymnasium.spaces import Box, Dict
from gymnasium.wrappers import vector as wrappers

import spp_env
from spp_env import InputError

SINGLE = "spp_env/SingleDrone-v0"
# The first lands in its first step; the second runs out of time in the tenth.
TWO = scenario([flight((0, y), (x, y), arrive_by=0.8) for x, y in [(7, 0), (400, 100)]])


def ahead(env, steps):
    return [env.step(np.broadcast_to(FULL_AHEAD, env.action_space.shape)) for _ in range(steps)]


def episode_rewards():
    """(10, 3, 2) of the first episodes of three worlds."""
    plain = spp_env.vector_env(TWO, 3)
    plain.reset(seed=0)
    return np.array([step[1] for step in ahead(plain, 10)])


def test_gymnasiums_statistics_are_each_drones_or_each_fleets():
    returns = episode_rewards().sum(axis=0)
    for view, wanted, success in [
        (spp_env.per_drone, returns.ravel(), [True, False] * 3),
        (spp_env.per_world, returns.mean(axis=1), [False] * 3),
    ]:
        env = wrappers.RecordEpisodeStatistics(view(spp_env.vector_env(TWO, 3)))
        assert env.reset(seed=0)[0] in env.observation_space
        steps = ahead(env, 21)
        assert [k for k, step in enumerate(steps) if "episode" in step[4]] == [9, 20]
        infos = steps[9][4]
        np.testing.assert_allclose(infos["episode"]["r"], wanted, rtol=1e-5)
        assert set(infos["episode"]["l"]) == {10} and infos["is_success"].tolist() == success
        assert steps[9][3].tolist() == [not landed for landed in success]
        assert len(env.return_queue) == 2 * len(wanted)


def test_gymnasiums_reward_normaliser_divides_by_the_spread_of_returns():
    rewards = episode_rewards().reshape(10, 6)
    env = wrappers.NormalizeReward(spp_env.per_drone(spp_env.vector_env(TWO, 3)), gamma=1)
    env.reset(seed=0)
    wanted = rewards[8] / rewards[:9].cumsum(axis=0).std()
    np.testing.assert_allclose(ahead(env, 9)[-1][1], wanted, rtol=1e-3)


def test_same_step_resets_give_each_drone_its_last_observation():
    env, plain = (spp_env.vector_env(TWO, 3, autoreset_mode=m) for m in ("SameStep", "Disabled"))
    env = wrappers.DictInfoToList(spp_env.per_drone(env))
    env.reset(seed=0), plain.reset(seed=0)
    infos, last = ahead(env, 10)[-1][4], ahead(plain, 10)[-1][0]
    np.testing.assert_array_equal([info["final_obs"] for info in infos], last.reshape(6, 62))
    assert [info["final_info"]["is_success"] for info in infos] == [True, False] * 3
    with pytest.raises(InputError, match="same for a world's drones"):
        env.reset(options={"reset_mask": np.arange(6) == 1})


@pytest.mark.peers
@pytest.mark.parametrize("fleet", [False, True])
def test_gymnasium_records_a_video_of_every_world(fleet, tmp_path):
    pytest.importorskip("moviepy")
    import imageio_ffmpeg

    options = {"render_mode": "rgb_array", "action_repeat": 2, "max_cycles": 3}
    options["scenario"] = spp_env.generator("swap")
    if fleet:
        env = spp_env.per_world(spp_env.vector_env(num_envs=2, **options))
    else:
        env = gymnasium.make_vec(SINGLE, 2, traffic=homing, **options)
    env = wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset(seed=0)
    ahead(env, 3)
    height, width, _ = env.render()[0].shape
    env.close()
    about, *frames = imageio_ffmpeg.read_frames(tmp_path / "videos/rl-video-episode-0.mp4")
    assert (about["size"], about["fps"], len(frames)) == ((2 * width, height), 5, 4)


@pytest.mark.peers
@pytest.mark.parametrize("fleet", [False, True])
def test_sb3_takes_a_wrapped_environments_spaces(fleet):
    from stable_baselines3 import PPO

    from spp_env.faces.sb3 import SB3VecEnv

    def make():
        if fleet:
            return spp_env.vector_env(TWO, 2)
        return gymnasium.make_vec(SINGLE, 4, scenario=TWO, traffic=homing)

    inner, plain = make(), SB3VecEnv(make())
    space = Dict(own=Box(-2, 2, (*inner.single_observation_space.shape[:-1], 16)))
    inner = wrappers.TransformObservation(
        inner, lambda seen: {"own": 2 * seen[..., :16]}, single_observation_space=space
    )
    env = SB3VecEnv(wrappers.RecordEpisodeStatistics(inner) if not fleet else inner)
    assert env.observation_space == Dict(own=Box(-2, 2, (16,))) and env.num_envs == 4
    env.seed(0), plain.seed(0), env.reset(), plain.reset()
    for _ in range(10):
        got, wanted = env.step(np.ones((4, 3))), plain.step(np.ones((4, 3)))
        np.testing.assert_array_equal(got[0]["own"], 2 * wanted[0][:, :16])
    last = got[3][1]["terminal_observation"]["own"]
    np.testing.assert_array_equal(last, 2 * wanted[3][1]["terminal_observation"][:16])
    assert fleet or got[3][0]["episode"]["l"] == 10
    PPO("MultiInputPolicy", env, n_steps=12, batch_size=48, n_epochs=1).learn(48)
    assert SB3VecEnv(wrappers.RescaleAction(make(), 0, 1)).action_space == Box(0, 1, (3,))
    with pytest.raises(InputError, match="VecNormalize"):
        SB3VecEnv(wrappers.NormalizeObservation(make()))


@pytest.mark.peers
@pytest.mark.parametrize("mode", ["fleet", "vector_entry_point", "sync"])
def test_sb3_runs_a_curriculum(mode):
    from stable_baselines3.common.vec_env import VecMonitor

    from spp_env.faces.sb3 import SB3VecEnv

    options = {"scenario": "swap8", "action_repeat": 2, "render_mode": "rgb_array"}
    if mode == "fleet":
        batch = spp_env.vector_env(num_envs=2, **options)
    else:
        batch = gymnasium.make_vec(SINGLE, 2, mode, traffic=homing, **options)
    adapter = SB3VecEnv(batch)
    env, hover = VecMonitor(adapter), np.tile([-1.0, 0, 1], (adapter.num_envs, 1))
    env.reset()
    assert adapter.metadata["render_fps"] == 5 and len(env.get_images()) == 2
    assert env.step(hover)[0][:, 8].all()
    env.set_attr("wind_scale", 0)
    assert not env.step(hover)[0][:, 8].any() and env.get_attr("wind_scale", 1) == [0]
    env.set_options({"scenario": "merge8"})
    env.reset()
    assert {layout.name for layout in env.get_attr("scenario")} == {"merge8"}
    for arguments in [("wind_scal", 1), ("action_repeat", 1), ("wind_scale", 1, [0])]:
        with pytest.raises(InputError):
            env.set_attr(*arguments)
