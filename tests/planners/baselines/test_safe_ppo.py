"""`safe_ppo`: its compiled network against a plain one, its flights, and its training."""

import subprocess
import sys

import numpy as np
import pytest

import spp_env
from planners.baselines.kernels.attention import HEAD, HEADS, TOKEN
from planners.baselines.kernels.network import FEATURES
from planners.baselines.ppo import load_weights, save_weights, shipped
from planners.baselines.safe_ppo import INPUTS, KIND, SHAPES, WEIGHTS, safe_ppo


def random_inputs(count):
    """Rows with from no neighbour to six, and scores far enough apart to try the softmax."""
    rng = np.random.default_rng(0)
    tokens = 3 * rng.standard_normal((count, 6, TOKEN))
    tokens[..., 0] = 1
    tokens[np.arange(6) >= np.arange(count)[:, None] % 7] = 0
    own = rng.standard_normal((count, FEATURES))
    return np.hstack([own, tokens.reshape(count, -1)]).astype(np.float32)


def plain_network(layers, row):
    def linear(layer, values):
        return values.astype(float) @ layer[0] + layer[1]

    embed, query, first, second, last = layers
    own, tokens = row[:FEATURES], row[FEATURES:].reshape(6, TOKEN)
    others = np.maximum(linear(embed, tokens[tokens[:, 0] > 0]), 0)
    places = np.vstack([others, np.zeros(HEADS * HEAD)]).reshape(-1, HEADS, HEAD)
    scores = (places * linear(query, own).reshape(HEADS, HEAD)).sum(axis=2)
    shares = np.exp(scores - scores.max(axis=0))
    attended = (places * (shares / shares.sum(axis=0))[..., None]).sum(axis=0)
    hidden = np.maximum(linear(first, np.append(own, attended)), 0)
    return linear(last, np.maximum(linear(second, hidden), 0))


def test_the_compiled_network_computes_what_a_plain_one_does():
    policy, inputs = safe_ppo("swap8"), random_inputs(70)
    expected = [plain_network(policy.layers, row) for row in inputs]
    assert policy.means(inputs) == pytest.approx(np.array(expected), abs=2e-3)
    assert np.array_equal(policy.means(inputs[5:6]), policy.means(inputs)[5:6])
    assert policy.means(inputs[:0]).shape == (0, 2)
    # The attention has a say, and the neighbours' order has none.
    blind, turned = inputs.copy(), inputs.copy()
    blind[:, FEATURES:] = 0
    turned[:, FEATURES:] = np.roll(inputs[:, FEATURES:], TOKEN, axis=1)
    assert np.abs(policy.means(blind) - expected).mean() > 0.1
    assert policy.means(turned) == pytest.approx(np.array(expected), abs=2e-3)


def test_a_token_describes_a_neighbour_that_is_closing_head_on():
    trip = {"radius": 10, "ready_at": 0, "arrive_by": 10}
    ends = [[100, 100], [165, 100]]
    scenario = spp_env.load_scenario(
        {
            "world": {"bounds": [0, 0, 300, 200], "separation": 10},
            "drone": {"speed": [0, 25], "turn_rate": 2},
            "wind": {"max_speed": 6},
            "flight": [trip | {"start": a, "target": b} for a, b in (ends, ends[::-1])],
        }
    )
    env, policy = spp_env.vector_env(scenario, 1, wind="none"), safe_ppo(scenario)
    env.reset(seed=0)
    observations = env.step(np.tile([1.0, 0, 1], (1, 2, 1)))[0]
    tokens = policy.inputs(policy.airborne(observations))[0, FEATURES:].reshape(6, TOKEN)
    # They are 60 m apart, or 4.8 reaches, and will meet in 2.4 reaction times.
    expected = [1, 0.08, 1, 0, 0.2, -1, 0, -2, 0, 0.2, 2, 2, 0, 0]
    assert tokens[0] == pytest.approx(expected, abs=0.01)
    assert not tokens[1:].any()


@pytest.mark.parametrize("name", ["safe_ppo", "safe_ppo-1", "safe_ppo-2"])
def test_each_seed_keeps_further_from_others_than_the_network_it_began_as(name):
    layouts = [spp_env.generator("mixed", split="eval")(seed) for seed in range(3)]
    ours, theirs = (
        [spp_env.rollout(layout, policy, wind="hazard") for layout in layouts]
        for policy in (name, name.replace("safe", "robust"))
    )
    assert all(result.success.all() for result in ours)
    assert sum(r.min_separation for r in ours) > sum(r.min_separation for r in theirs) + 3


def test_the_seeds_are_different_small_files():
    files = [shipped("safe_ppo", seed) for seed in range(3)]
    assert len({file.read_bytes() for file in files}) == 3
    assert all(file.stat().st_size < 100_000 for file in files)


def test_other_weights_are_checked(tmp_path):
    (weights, bias), *rest = load_weights(WEIGHTS, KIND, SHAPES)
    save_weights(tmp_path / "short.npz", [(weights[1:], bias), *rest], KIND)
    for given, message in (
        (tmp_path / "short.npz", "weights_0"),
        (shipped("ppo", 0), "not a safe PPO weights file"),
        (3, "must be a file's path"),
    ):
        with pytest.raises(spp_env.InputError, match=message):
            safe_ppo("demo", weights=given)


@pytest.mark.slow
def test_it_flies_without_torch():
    code = (
        "import sys; sys.modules['torch'] = None; import spp_env;"
        "print(spp_env.rollout('swap8', 'safe_ppo').safe_and_on_time)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "8"


@pytest.mark.peers
def test_the_trained_network_is_the_one_that_flies():
    import torch
    import train_safe_ppo as trainer

    from planners.baselines.ppo import forward

    start, inputs = load_weights(shipped("robust_ppo", 0)), random_inputs(70)
    torch.manual_seed(0)
    actor = trainer.Actor(start)
    at_first = actor(torch.tensor(inputs)).detach().numpy()
    assert at_first == pytest.approx(forward(start, inputs[:, :FEATURES].copy()), abs=1e-4)
    torch.nn.init.normal_(actor.trunk[0].weight, std=0.1)
    policy = trainer.Attentive("swap8", trainer.export(actor))
    expected = actor(torch.tensor(inputs)).detach().numpy()
    assert policy.means(inputs) == pytest.approx(expected, abs=1e-3)


@pytest.mark.peers
def test_the_multiplier_decides_between_reward_and_cost():
    """Here a higher first action earns one unit of reward for each unit of cost."""
    import torch
    import train_safe_ppo as trainer

    assert trainer.next_multiplier(1, 0.3, 0.2) > 1 > trainer.next_multiplier(1, 0.1, 0.2)
    inputs = np.zeros((512, INPUTS), np.float32)
    actions = np.random.default_rng(0).normal(0, 0.3, (512, 2)).astype(np.float32)
    batch = trainer.Batch(inputs, actions, actions[:, [0, 0]], np.full(512, -1))
    for multiplier, direction in ((0.5, 1), (2.0, -1)):
        actor, critic = trainer.network(2, 0.01, INPUTS), trainer.network(2, 0.01, INPUTS)
        optimiser = torch.optim.SGD([*actor.parameters(), *critic.parameters()], 0.01)
        trainer.improve(actor, critic, optimiser, batch, 0.3, (1, -multiplier))
        assert direction * actor(torch.zeros(INPUTS))[0].item() > 0.01


@pytest.mark.peers
def test_a_resumed_run_ends_as_an_unbroken_one_does(tmp_path, monkeypatch):
    import train_safe_ppo as trainer

    monkeypatch.setattr(trainer, "TIERS", ("imperfect", "intruders"))
    monkeypatch.setattr(trainer, "FLIGHTS", 8)
    monkeypatch.setattr(trainer, "OPPOSED", 1)
    unbroken, resumed, path = trainer.Training(1, 2), trainer.Training(1, 2), tmp_path / "run.npz"
    unbroken.update()
    unbroken.save(path)
    resumed.restore(path)
    assert unbroken.update() == resumed.update()
    for player in ("drone", "wind"):
        one, other = (trainer.export(getattr(run, player)) for run in (unbroken, resumed))
        assert all(np.array_equal(a[0], b[0]) for a, b in zip(one, other, strict=True))
    assert trainer.export(resumed.drone)[2][0][FEATURES:].any()  # these start at zero
    with pytest.raises(spp_env.InputError, match="--seed 1 --updates 2"):
        trainer.Training(0, 2).restore(path)
