import numpy as np
import pytest

import spp_env
from spp_env import InputError
from spp_env.evaluation.dataset import export_minari

pytestmark = pytest.mark.peers


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


@pytest.mark.parametrize("wind", ["gust", "worst_case"])
def test_minari_loads_it_and_its_actions_replay_in_the_recovered_environment(wind):
    import gymnasium
    import minari

    made = export_minari("demo", "spp/demo-v0", 7, wind=wind, seed=3)
    dataset = minari.load_dataset("spp/demo-v0")
    assert list(minari.list_local_datasets()) == ["spp/demo-v0"]
    assert (dataset.total_episodes, dataset.total_steps, made["successes"]) == (7, made["steps"], 7)
    assert [episode.infos["learner"][0] for episode in dataset] == [0, 1, 2, 3, 4, 5, 0]
    env, episode = dataset.recover_environment(learner=2), dataset[2]
    assert isinstance(env, gymnasium.Env)
    (metadata,) = dataset.storage.get_episode_metadata([2])
    np.testing.assert_array_equal(env.reset(seed=int(metadata["seed"]))[0], episode.observations[0])
    for step, action in enumerate(episode.actions):
        assert dataset.action_space.contains(action)
        observation, reward, terminated, _, _ = env.step(action)
        np.testing.assert_array_equal(observation, episode.observations[step + 1])
        assert (reward, terminated) == (episode.rewards[step], episode.terminations[step])
    assert terminated


def test_a_generator_draws_a_new_layout_after_each_fleet():
    import minari

    assert export_minari("swap", "swap-v0", 4, drones=2)["successes"] == 4
    starts = [episode.observations[0] for episode in minari.load_dataset("swap-v0")]
    assert len({start.tobytes() for start in starts}) == 4
    # The data begins where a clone's episode will, however late SPP's first launch is.
    first, _ = spp_env.vector_env(spp_env.generator("swap", 2)(0)).reset(seed=0)
    np.testing.assert_array_equal(starts[:2], first[0])


@pytest.mark.parametrize("scenario", ["demo", "swap"])
def test_every_episode_replays_from_its_stored_seed_and_options(scenario):
    import minari

    export_minari(scenario, "flights-v0", 5, drones=2, wind="gust", seed=2)
    dataset = minari.load_dataset("flights-v0")
    env, stored = dataset.recover_environment(), dataset.storage.get_episode_metadata(range(5))
    for episode, about in zip(dataset, stored, strict=True):
        seen = [env.reset(seed=int(about["seed"]), options=about["options"])[0]]
        seen += [env.step(action)[0] for action in episode.actions]
        np.testing.assert_array_equal(seen, episode.observations)


def test_nothing_is_overwritten_or_left_half_made(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        export_minari("demo", "spp/demo-v0", 3, progress=interrupt)
    assert not list(tmp_path.iterdir())
    export_minari("demo", "demo-v0", 1)
    for name, message in [("demo-v0", "exists"), ("../demo-v0", "not a Minari id"), ("x", "not a")]:
        with pytest.raises(InputError, match=message):
            export_minari("demo", name, 1)
