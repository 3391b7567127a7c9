import sys
import zipfile

import gymnasium
import numpy as np
import pytest

from spp_env import OBSERVATION_SLICES, InputError, load_scenario, make_policy, rollout

SOURCE = """
import numpy as np
NUMBER = 3
def make(scenario, value=0.5):
    return lambda seen: np.full((*seen.shape[:-1], 3), value)
def nothing(scenario):
    pass
"""
SEEN = np.random.default_rng(0).uniform(-1, 1, (4, 6, 62)).astype(np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "sub").mkdir()
    for name in ("pilot_here.py", "sub/pilot_below.py"):
        (tmp_path / name).write_text(SOURCE)
    yield
    for module in ("pilot_here", "pilot_below"):
        sys.modules.pop(module, None)


@pytest.mark.parametrize(
    "name", ["pilot_here:make", "pilot_here.py:make", "sub/pilot_below.py:make"]
)
def test_a_factory_in_the_users_folder(name):
    policy = make_policy(name, "demo", value=0.25)
    assert policy.name == name
    np.testing.assert_array_equal(policy(SEEN), np.full((4, 6, 3), 0.25))


def test_an_entry_point_of_another_package(tmp_path):
    info = tmp_path / "pilots-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: pilots\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[spp_env.policies]\nsteady = pilot_here:make\n")
    sys.path.append(str(tmp_path))
    assert make_policy("steady", "demo")(SEEN).mean() == 0.5


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("orka", "Did you mean 'orca"),
        ("zzz", "There are: .*spp"),
        ("shield:", "Name the policy to shield"),
        ("absent:make", "No module named 'absent'"),
        ("pilot_here:mk", "no attribute 'mk'"),
        ("pilot_here:NUMBER", "is int, not a function"),
        ("pilot_here:nothing", "returned NoneType"),
        ("absent.zip", "no checkpoint file absent.zip"),
        (3, "a name or a function"),
        (lambda seen: np.zeros(3), r"returned shape \(3,\)"),
        (lambda seen: "left", "must be an array of numbers"),
    ],
)
def test_a_bad_policy_is_named(policy, message):
    with pytest.raises(InputError, match=message):
        make_policy(policy, "demo")(SEEN)


def test_dictionaries_give_the_same_actions_as_arrays_and_absent_agents_are_done():
    done = OBSERVATION_SLICES["status"].stop - 1
    policy = make_policy(lambda seen: seen[..., :3], "demo")
    actions = policy({"drone_4": SEEN[0, 4], "drone_1": SEEN[0, 1]})
    assert list(actions) == ["drone_4", "drone_1"]
    np.testing.assert_array_equal(list(actions.values()), policy(SEEN[0])[[4, 1]])
    count = make_policy(lambda seen: np.full((6, 3), seen[:, done].sum()), "demo")
    assert count({"drone_2": np.zeros(62)})["drone_2"][0] == 5
    assert policy({}) == {}
    with pytest.raises(InputError, match="no agent 'drone_6'"):
        policy({"drone_6": SEEN[0, 0]})
    with pytest.raises(InputError, match="needs observations of shape"):
        policy(SEEN[:, :5])
    with pytest.raises(InputError, match="62 numbers"):
        policy({"drone_0": np.zeros(5)})


def test_a_policy_serves_only_its_own_scenario():
    policy, demo = make_policy("pilot_here:make", "demo"), load_scenario("demo")
    assert make_policy(policy, demo.replace(name="renamed")) is policy
    with pytest.raises(InputError, match="another scenario"):
        make_policy(policy, demo.replace(wind={"max_speed": 1}))


@pytest.mark.peers
@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("PPO", {"policy_kwargs": {"net_arch": [8]}}),
        ("A2C", {"use_sde": True}),
        ("SAC", {"buffer_size": 10}),
        ("TD3", {"buffer_size": 10}),
    ],
)
def test_a_checkpoint_acts_as_its_model_does(algorithm, options):
    import stable_baselines3

    env = gymnasium.make("spp_env/SingleDrone-v0", traffic="straight")
    model = getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=0, device="cpu", **options)
    model.save("sub/model.zip")
    expected = model.predict(SEEN.reshape(-1, 62), deterministic=True)[0].reshape(4, 6, 3)
    np.testing.assert_array_equal(make_policy("sub/model.zip", "demo")(SEEN), expected)
    assert rollout("demo", "sub/model.zip", max_cycles=3).policy == "sub/model.zip"


@pytest.mark.peers
def test_foreign_checkpoints_are_refused():
    import stable_baselines3

    stable_baselines3.PPO("MlpPolicy", "Pendulum-v1", device="cpu").save("pendulum.zip")
    with pytest.raises(InputError, match=r"maps shape \(3,\) to \(1,\)"):
        make_policy("pendulum.zip", "demo")
    with zipfile.ZipFile("photos.zip", "w") as archive:
        archive.writestr("a.txt", "a")
    with pytest.raises(InputError, match="not a Stable-Baselines3 checkpoint"):
        make_policy("photos.zip", "demo")
