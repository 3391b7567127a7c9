"""The scripts that make the baselines' parameters and weights, and the page that reports them."""

import importlib
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import spp_env
from planners.baselines.base import TUNED
from planners.baselines.ppo import forward, load_weights

ROOT = Path(__file__).parents[3]


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module


def run(name, *arguments):
    command = [sys.executable, ROOT / "scripts" / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_reference_shows_the_shipped_parameters():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in ("potential_field", "orca", "cbf", "buffered"):
        values = json.loads(TUNED.read_text())[name]
        file, kind = re.search(rf"{name}\n.. literalinclude:: (.*)\n.*: (\w+)", page).groups()
        source = (ROOT / "docs" / file).read_text(encoding="utf-8").split(f"class {kind}")[1]
        described = re.findall(r"(?m)^    (\w+): .*# ", source.split("\n\n\n")[0])
        ranges = spp_env.make_policy(name, "swap8").ranges
        assert described == list(ranges) and values.keys() == ranges.keys()
        assert all(low <= values[key] <= high for key, (low, high) in ranges.items())


def test_training_never_sees_an_evaluation_layout(script):
    rng = np.random.default_rng(0)
    names = [script("training_cases").draw_case(rng, number)[0].name for number in range(24)]
    assert all("-train-" in name for name in names)


def test_batched_trials_judge_flights_as_rollout_does(script):
    cases, policy = script("training_cases"), spp_env.make_policy("straight", "crossing8")
    batched = cases.successes(cases.fly(policy, [0, 1, 2], wind="gust"))
    alone = [spp_env.rollout("crossing8", policy, wind="gust", seed=s).success for s in range(3)]
    assert np.array_equal(batched, alone)
    assert 0 < batched.mean() < 1


def test_tuning_tells_good_parameters_from_bad(script):
    tuner = script("tune_baselines")
    tuning = np.repeat(spp_env.make_policy("potential_field", "swap8").tuning, 2)
    tuning["push"][1] = 0
    success, _ = tuner.trial(tuner.PotentialField, tuning, np.random.default_rng(0), 3)
    assert success[0] > success[1] + 0.4


@pytest.mark.slow
def test_tuning_repeats_and_spares_the_shipped_file(tmp_path):
    shipped = TUNED.read_text()
    assert run("tune_baselines.py", "--quick").returncode == 2
    for name in "ab":
        flags = ["--quick", "--policy", "orca", "--policy", "buffered", "--output", tmp_path / name]
        assert run("tune_baselines.py", *flags).returncode == 0
    assert (tmp_path / "a").read_text() == (tmp_path / "b").read_text() != shipped
    assert TUNED.read_text() == shipped


@pytest.mark.peers
def test_advantages_match_the_backward_recursion(script):
    trainer, rng = script("train_ppo"), np.random.default_rng(0)
    after = np.array([*range(3, 40), -1, -1, -1])  # three flights, interleaved
    rewards, values = rng.standard_normal((2, 40))
    expected = np.zeros(40)
    for row in reversed(range(40)):
        ahead = values[after[row]] + trainer.TRACE * expected[after[row]] if after[row] >= 0 else 0
        expected[row] = rewards[row] + trainer.DISCOUNT * ahead - values[row]
    one = trainer.Batch(rewards, rewards, rewards, after)
    found = trainer.advantages(trainer.join([one, one]), np.tile(values, 2))
    assert found == pytest.approx(np.tile(expected, 2), abs=1e-5)


@pytest.mark.peers
def test_exported_weights_compute_what_torch_does(script):
    import torch

    trainer = script("train_ppo")
    torch.manual_seed(0)
    actor, inputs = trainer.network(2, 1.0), torch.randn(50, trainer.FEATURES)
    expected = actor(inputs).detach().numpy()
    assert forward(trainer.export(actor), inputs.numpy()) == pytest.approx(expected, abs=1e-4)


@pytest.mark.peers
def test_a_seed_repeats_its_training(tmp_path):
    for name in "ab":
        output = tmp_path / f"{name}.npz"
        done = run("train_ppo.py", "--seed", "1", "--updates", "1", "--output", output)
        assert done.returncode == 0, done.stderr
    first, second = (load_weights(tmp_path / f"{name}.npz") for name in "ab")
    assert all(np.array_equal(a[0], b[0]) for a, b in zip(first, second, strict=True))
    assert first[-1][1].any()  # the biases start at zero
    assert (tmp_path / "a.png").stat().st_size > 5000
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
