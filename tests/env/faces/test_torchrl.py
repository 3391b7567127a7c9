"""The batched TorchRL environment, in the hands of TorchRL and of BenchMARL."""

import json

import numpy as np
import pytest
from env_cases import flight, homing, scenario

import spp_env
from spp_env import InputError
from spp_env.faces.fleet import FleetStep

pytestmark = pytest.mark.peers


def layouts(seed):
    """The first drone lands early. The second lands too, or runs out of time."""
    trips = [(20, 0), (30 + seed % 5 * 40, 100)]
    return scenario([flight((0, y), (x, y), arrive_by=3) for x, y in trips])


def make(worlds=3, return_state=True, **options):
    from spp_env.faces.torchrl import TorchRLEnv

    return TorchRLEnv(spp_env.vector_env(layouts, worlds, action_repeat=4, **options), return_state)


def fly_home(tensordict):
    import torch

    actions = homing(tensordict["drone", "observation"].numpy())
    return tensordict.set(("drone", "action"), torch.tensor(actions))


@pytest.mark.parametrize(
    "options",
    [
        {"worlds": 1, "return_state": False},
        {"max_cycles": 2, "autoreset_mode": "SameStep"},
        {"actions": "discrete", "neighbours": 1},
        {"actions": "multi_discrete", "action_levels": (2, 7)},
    ],
)
def test_the_specs_hold(options):
    from torchrl.envs import check_env_specs

    check_env_specs(make(**options), break_when_any_done="both")


def test_infos_of_any_shape_and_type_are_passed_on(monkeypatch):
    from torchrl.envs import check_env_specs

    ids, usual = np.arange(30, dtype=np.int32).reshape(3, 2, 5), FleetStep.infos
    monkeypatch.setattr(FleetStep, "infos", lambda step: usual(step) | {"ids": ids.copy()})
    check_env_specs(env := make())
    np.testing.assert_array_equal(env.rollout(2)["next", "drone", "info", "ids"][:, 1], ids)


def test_a_collector_gets_what_the_batch_gives_across_resets():
    from torchrl.collectors import Collector

    env, plain = make(), spp_env.vector_env(layouts, 3, action_repeat=4, autoreset_mode="Disabled")
    collector = Collector(env, fly_home, frames_per_batch=3 * 30, total_frames=3 * 30)
    collector.set_seed(7), collector.reset()
    (batch,), (seen, _) = collector, plain.reset(seed=7)
    for data in batch.unbind(1):
        np.testing.assert_array_equal(data["drone", "observation"], seen)
        seen, reward, terminated, truncated, infos = plain.step(homing(seen))
        after, over = data["next"], (terminated | truncated).all(axis=1)
        np.testing.assert_array_equal(after["drone", "observation"], seen)
        np.testing.assert_array_equal(after["state"], plain.state())
        wanted = {"reward": reward, "terminated": terminated, "truncated": truncated}
        wanted |= {("info", name): value for name, value in infos.items() if name[0] != "_"}
        for key, value in wanted.items():
            np.testing.assert_array_equal(after["drone", key][..., 0], value)
        assert after["done"][:, 0].tolist() == over.tolist()
        assert after["terminated"][:, 0].tolist() == terminated.all(axis=1).tolist()
        seen, _ = plain.reset(options={"reset_mask": over})
    ends = batch["next"]
    assert ends["terminated"].any() and ends["truncated"].any()
    assert (ends["done"].any(0) != ends["done"].all(0)).any()  # some worlds were reset alone


def test_a_rollout_can_wait_for_every_world():
    env = make()
    env.set_seed(7)
    done = env.rollout(99, fly_home, break_when_any_done=False, break_when_all_done=True)["next"]
    assert done["done"][:, -1].all() and not done["done"][:, -2].all()


def test_a_reset_takes_options():
    (env := make()).reset(wind_scale=0.5)
    assert env.env.wind_scale == 0.5


def test_only_a_plain_batch_is_taken():
    from spp_env.faces.torchrl import TorchRLEnv

    for env in (spp_env.parallel_env(), spp_env.per_drone(spp_env.vector_env())):
        with pytest.raises(InputError, match="vector_env"):
            TorchRLEnv(env)


@pytest.mark.parametrize(("algorithm", "state"), [("Mappo", False), ("Qmix", True)])
def test_benchmarl_trains_and_evaluates(algorithm, state, tmp_path):
    from benchmarl import algorithms, experiment, models

    from spp_env.faces.benchmarl import FleetTask

    config = experiment.ExperimentConfig.get_from_yaml()
    config.loggers, config.save_folder, config.render = [], str(tmp_path), state
    config.max_n_iters, config.evaluation_episodes, config.evaluation_interval = 1, 2, 40
    for kind in ("on", "off"):
        setattr(config, f"{kind}_policy_collected_frames_per_batch", 40)
        setattr(config, f"{kind}_policy_n_envs_per_worker", 4)
    config.on_policy_n_minibatch_iters = config.off_policy_n_optimizer_steps = 2
    config.off_policy_memory_size = 100
    task = FleetTask(spp_env.generator("swap", 2), state, action_repeat=10, max_cycles=5)
    method = getattr(algorithms, f"{algorithm}Config").get_from_yaml()
    run = experiment.Experiment(task, method, models.MlpConfig.get_from_yaml(), 0, config)
    before = [weights.clone() for weights in run.policy.parameters()]
    run.run()
    assert any((a != b).any() for a, b in zip(before, run.policy.parameters(), strict=True))
    assert run.max_steps == 5 and run.continuous_actions == (algorithm == "Mappo")
    (report,) = tmp_path.glob("*/*.json")
    scores = json.loads(report.read_text())["spp_env"]["swap"][algorithm.lower()]["seed_0"]
    assert len(scores["step_1"]["return"]) == 2 and np.isfinite(scores["step_1"]["return"]).all()


def test_two_experiments_seeds_share_no_world():
    from spp_env.faces.benchmarl import FleetTask

    task, names = FleetTask(spp_env.generator("swap", 2)), set()
    for seed in (0, 1, 0):
        (env := task.get_env_fun(4, True, seed, "cpu")()).reset()
        names |= {layout.name for layout in env.env.scenarios}
    assert len(names) == 8
