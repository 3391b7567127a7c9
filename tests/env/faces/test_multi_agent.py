"""The PettingZoo faces."""

import numpy as np
import pettingzoo
import pytest
from env_cases import FULL_AHEAD, STAY, flight, homing, scenario
from pettingzoo import test as conformance

import spp_env
from spp_env.core.options import REWARD_TERMS

# One lands in the first step, one in the third, and one not before time runs out.
STAGGERED = scenario(
    [flight((0, y), (x, y), arrive_by=0.8) for x, y in [(7, 0), (12, 50), (400, 100)]]
)
VARIANTS = [
    {},
    {"scenario": spp_env.generator("city", 3), "wind": "gust", "sensor_noise": 1.0},
    {"scenario": "merge8", "on_collision": "end", "action_repeat": 5, "wind": "hazard"},
    {"scenario": STAGGERED, "fixed_roster": True},
]


def episode(env, act=homing, seed=0):
    observations, _ = env.reset(seed=seed)
    steps = []
    while env.agents:
        steps.append(env.step({agent: act(observations[agent]) for agent in env.agents}))
        observations = steps[-1][0]
    return steps


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", VARIANTS)
def test_pettingzoo_conformance(options):
    conformance.parallel_api_test(spp_env.parallel_env(**options), 600)
    conformance.api_test(spp_env.env(**options), 60)
    conformance.parallel_seed_test(lambda: spp_env.parallel_env(**options), 50)
    conformance.seed_test(lambda: spp_env.env(**options), 20)
    conformance.state_test(spp_env.env(**options), spp_env.parallel_env(**options))


def test_pettingzoo_max_cycles():
    conformance.max_cycles_test(spp_env)


def test_pettingzoo_rendering(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    conformance.render_test(spp_env.env)


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="this PettingZoo has no registry")
def test_the_registry_makes_both_faces():
    parallel = pettingzoo.make("parallel", "spp_env/Fleet-v0", scenario="demo", max_cycles=3)
    assert len(episode(parallel)) == 3 and len(parallel.possible_agents) == 6
    assert isinstance(pettingzoo.make("aec", "spp_env/Fleet-v0"), pettingzoo.AECEnv)


@pytest.mark.parametrize("options", VARIANTS)
def test_whole_episodes_keep_their_spaces_types_and_seeds(options):
    env = spp_env.parallel_env(**options)
    steps = episode(env)
    keys = {"cost", "is_success", "active", *(f"reward_{term}" for term in REWARD_TERMS)}
    for observations, rewards, terminations, truncations, infos in steps:
        for agent, info in infos.items():
            assert env.observation_space(agent).contains(observations[agent])
            assert type(terminations[agent]) is type(truncations[agent]) is bool
            assert info.keys() == keys and {type(value) for value in info.values()} == {bool, float}
            terms = sum(info[f"reward_{term}"] for term in REWARD_TERMS)
            assert rewards[agent] == pytest.approx(terms, abs=1e-6)
    episode(env, seed=1)
    np.testing.assert_equal(episode(env), steps)


def test_a_finished_agent_is_reported_once():
    steps = episode(spp_env.parallel_env(STAGGERED, wind="none"))
    assert [len(step[0]) for step in steps] == [3, 2, 2] + [1] * 7
    assert steps[0][2] == {"drone_0": True, "drone_1": False, "drone_2": False}
    assert steps[0][4]["drone_0"]["is_success"] and steps[2][4]["drone_1"]["is_success"]
    assert steps[-1][2:4] == ({"drone_2": False}, {"drone_2": True})


def test_a_landing_in_the_last_step_is_truncated_with_the_rest():
    last = episode(spp_env.parallel_env(STAGGERED, wind="none", max_cycles=3))[-1]
    assert last[2] == {"drone_1": True, "drone_2": False} and all(last[3].values())


@pytest.mark.parametrize("lands", [True, False])
def test_a_fixed_roster_ends_together(lands):
    layout = STAGGERED.replace(flights=STAGGERED.flights[:2]) if lands else STAGGERED
    steps = episode(spp_env.parallel_env(layout, wind="none", fixed_roster=True))
    assert all(list(part) == layout.agents for step in steps for part in step)
    assert not any(any(step[2].values()) or any(step[3].values()) for step in steps[:-1])
    assert set(steps[-1][2].values()) == {lands} and set(steps[-1][3].values()) == {not lands}
    assert [step[4]["drone_0"]["active"] for step in steps[:3]] == [True, False, False]
    assert [step[1]["drone_0"] for step in steps[1:3]] == [0, 0]


def test_the_aec_face_flies_the_same_episode():
    wanted = episode(spp_env.parallel_env("merge8", action_repeat=5))
    env = spp_env.env("merge8", action_repeat=5)
    env.reset(seed=0)
    returns = dict.fromkeys(env.agents, 0.0)
    for agent in env.agent_iter():
        observation, reward, terminated, truncated, _ = env.last()
        returns[agent] += reward
        env.step(None if terminated or truncated else homing(observation))
    assert returns == {agent: sum(step[1].get(agent, 0) for step in wanted) for agent in returns}


def test_successes_and_returns_are_those_of_rollout():
    layout = spp_env.generator("city")(5)
    result = spp_env.rollout(layout, homing, seed=3)
    steps = episode(spp_env.parallel_env(layout), seed=3)
    won = [any(s[4][a]["is_success"] for s in steps if a in s[4]) for a in layout.agents]
    assert won == result.success.tolist() and 0 < sum(won) < 8
    assert sum(sum(step[1].values()) for step in steps) / 8 == pytest.approx(result.mean_return)


def test_the_state_is_the_truth_in_the_maps_frame():
    env = spp_env.parallel_env(STAGGERED, wind="constant", wind_from=-np.pi / 2, sensor_noise=50)
    env.reset(seed=0)
    env.step({"drone_0": FULL_AHEAD, "drone_1": STAY, "drone_2": FULL_AHEAD})
    clock, drones = env.state()[0], env.state()[1:].reshape(3, 12)
    assert clock == pytest.approx(0.1) and env.time == 0.1
    flying = [2.5 / 500, 100.6 / 500, 1, 0, 25 / 31, 6 / 31, 0.8, 0.2, 0.7, 0, 1, 0]
    np.testing.assert_allclose(drones[2], flying, atol=1e-6)
    assert drones[:2, 9:].tolist() == [[0, 0, 1], [1, 0, 0]]


def test_a_reward_function_replaces_the_reward_of_drones_still_in_the_episode():
    def eastward(view):
        return view.state[..., 0] + view.terms["arrival"] + 10 * view.actions[..., 0]

    env = spp_env.parallel_env(STAGGERED, wind="none", reward_function=eastward, fixed_roster=True)
    steps = episode(env, lambda _: (7, 0, 1))
    assert [list(step[1].values()) for step in steps[:2]] == [[13, 12.5, 12.5], [0, 15, 15]]
    for bad, message in [(lambda v: 1.0, "shape"), (lambda v: v.rewards * np.nan, "NaN")]:
        with pytest.raises(spp_env.InputError, match=message):
            episode(spp_env.parallel_env(reward_function=bad))


class Northerly(spp_env.Policy):
    def adversary(self, view):
        return (0, -view.max_speed)


def test_worst_case_is_the_policys_adversary_or_else_hazard():
    def flown(**options):
        env = spp_env.parallel_env(STAGGERED, **options)
        return env.adversary, episode(env)

    own, hazard = Northerly(STAGGERED), flown(wind="hazard")[1]
    from_north = flown(wind=own.adversary)[1]
    np.testing.assert_equal(flown(wind="worst_case", policy=own), ("policy", from_north))
    np.testing.assert_equal(flown(wind="worst_case", policy=homing), ("hazard", hazard))
    np.testing.assert_equal(flown(wind="worst_case"), ("hazard", hazard))
    np.testing.assert_equal(flown(wind="hazard", policy=own), (None, hazard))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: {k: v for k, v in a.items() if k != "drone_3"}, "no action for drone_3"),
        (lambda a: a | {"drone_3": [0, 0]}, "drone_3 is 3 numbers"),
        (lambda a: a | {"drone_3": None}, "drone_3 is 3 numbers"),
        (lambda a: a | {"drone_3": ["a", "b", "c"]}, "drone_3 is 3 numbers"),
        (lambda a: a | {"drone_3": [0, np.nan, 0]}, "drone_3 holds NaN"),
        (lambda a: a | {"drone_8": STAY}, "no agent 'drone_8'"),
        (lambda a: dict.fromkeys(a, 1.0), "drone_0 is 3 numbers"),
        (lambda a: np.zeros((8, 3)), "dictionary"),
    ],
)
def test_bad_actions_are_refused_by_name_and_change_nothing(change, message):
    env = spp_env.parallel_env()
    env.reset(seed=0)
    before = env.state()
    with pytest.raises(spp_env.InputError, match=message):
        env.step(change(dict.fromkeys(env.agents, FULL_AHEAD)))
    assert np.array_equal(env.state(), before)


def test_stepping_needs_an_episode():
    env = spp_env.parallel_env(STAGGERED)
    for _ in range(2):
        with pytest.raises(spp_env.InputError, match="reset"):
            env.step({"drone_0": STAY})
        episode(env)
    assert env.step({}) == ({},) * 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed_rooster": True}, "Did you mean 'fixed_roster'"),
        ({"traffic": "spp"}, "another kind of environment"),
        ({"num_envs": 2}, "another kind of environment"),
        ({"extra_infos": "yes"}, "True or False"),
        ({"render_mode": "ansi"}, "render_mode"),
        ({"reward_function": {"progress": 1}}, "rewards="),
        ({"threads": 0}, "threads"),
        ({"scenario": spp_env.generator("swap"), "policy": homing}, "one fixed scenario"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(spp_env.InputError, match=message):
        spp_env.parallel_env(**options)
