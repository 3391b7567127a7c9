"""`make_policy` for a batch, against policies that are made by hand for each layout."""

import pickle

import gymnasium
import numpy as np
import pytest
from env_cases import flight, homing, scenario

import spp_env
from spp_env import InputError, PlanningError, Policy, make_policy

CITIES = spp_env.generator("city", 3)


def pairs(seed):
    """Two short flights, whose length depends on the seed."""
    flights = [flight((0, y), (50 + seed % 30, y), arrive_by=8, radius=15) for y in (0, 40)]
    return scenario(flights)


PAIR = pairs(10)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_each_world_gets_the_actions_of_a_policy_made_for_its_layout(mode):
    env = spp_env.vector_env(CITIES, 3, autoreset_mode=mode, action_repeat=20, rays=8)
    expert, (seen, _), made = make_policy("orca", env, margin=1.0), env.reset(seed=0), {}
    for step in range(45):
        if step == 25:  # a curriculum's fixed layout takes over, world by world
            env.scenario = CITIES(99)
        actions = expert(seen)
        for world, layout in enumerate(env.scenarios):
            if layout.name not in made:
                made[layout.name] = make_policy("orca", layout, margin=1.0, rays=8)
            np.testing.assert_array_equal(actions[world], made[layout.name](seen[world]))
        seen, _, terminated, truncated, _ = env.step(actions)
        if mode == "Disabled":
            seen, _ = env.reset(options={"reset_mask": (terminated | truncated).all(axis=1)})
    assert len(made) > 4 and set(env.scenarios) == {CITIES(99)}


@pytest.mark.slow
@pytest.mark.parametrize("source", [spp_env.generator("swap", 2), "swap8"])
@pytest.mark.parametrize("name", ["spp", "spp_live", "shield:straight", "live_shield:ppo"])
def test_planners_and_shields_keep_their_guarantee_across_resets(name, source):
    env = spp_env.vector_env(source, 2, wind="hazard", autoreset_mode="SameStep")
    expert, (seen, _), ended, successes = make_policy(name, env), env.reset(seed=0), 0, 0
    while ended < 2 * seen[..., 0].size:
        seen, _, terminated, truncated, infos = env.step(expert(seen))
        landed = (terminated | truncated) & infos["active"]
        ended, successes = ended + landed.sum(), successes + infos["is_success"].sum()
    assert successes == ended


@pytest.mark.slow
def test_an_estimator_is_told_what_the_learner_sent():
    late = PAIR.replace(drone={"delay": 0.2})
    env = spp_env.vector_env(lambda _: late, 2)
    expert, told, untold = (make_policy("estimated:straight", given) for given in (env, late, late))
    (seen, _), differs = env.reset(seed=0), False
    for _ in range(12):
        labels, actions = expert(seen), np.tile([0, 0.2, 1], (2, 2, 1))
        np.testing.assert_array_equal(labels, told(seen))
        differs |= not np.array_equal(labels, untold(seen))
        expert.note_sent(seen, actions), told.note_sent(seen, actions)
        seen = env.step(actions)[0]
    assert differs
    env = spp_env.vector_env(late, estimator=True)
    with pytest.raises(InputError, match="without estimator=True"):
        make_policy("estimated:straight", env)(env.reset(seed=0)[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spp_live", "shield:straight"])
def test_a_shield_refuses_to_label_what_it_did_not_fly(name):
    env = spp_env.vector_env("swap8", 2)
    expert, (seen, _) = make_policy(name, env), env.reset(seed=0)
    with pytest.raises(InputError, match=r"[sS]end its actions unchanged"):
        for _ in range(5):
            expert(seen)
            expert.note_sent(seen, homing(seen))
            seen = env.step(homing(seen))[0]


class Counter(Policy):
    """Its actions are the number of calls since its reset."""

    def reset(self, seed=None):
        self.calls = 0

    def act(self, observations):
        self.calls += 1
        return np.full((*observations.shape[:-1], 3), self.calls)


def test_memory_begins_again_with_each_episode():
    env = spp_env.vector_env(PAIR, 2, max_cycles=2)
    expert, (seen, _), counts = make_policy(Counter(PAIR), env), env.reset(seed=0), []
    for _ in range(5):
        counts.append(expert(seen)[0, 0, 0])
        seen = env.step(homing(seen))[0]
    assert counts == [1, 2, 3, 1, 2]
    for _ in range(2):  # the same seed again is a new episode too
        seen, _ = env.reset(seed=0)
        assert expert(seen).max() == 1
        expert(env.step(homing(seen))[0])


def test_it_takes_per_drone_and_is_pickled_with_its_batch():
    batch = spp_env.vector_env(CITIES, 2, start_time=15)
    env = spp_env.per_drone(batch)
    seen, _ = env.reset(seed=0)
    wanted = make_policy("cbf", batch)(seen.reshape(2, 3, 62)).reshape(6, 3)
    env, expert = pickle.loads(pickle.dumps((env, make_policy("cbf", env))))
    env.reset(seed=5), expert(seen)
    np.testing.assert_array_equal(expert(env.reset(seed=0)[0]), wanted)


def test_a_layout_without_a_plan_names_its_world_and_can_be_left(tmp_path):
    (tmp_path / "picky.py").write_text(
        "import spp_env\n"
        "def make(scenario):\n"
        "    if scenario.flights[0].target[0] % 2:\n"
        "        raise spp_env.PlanningError('odd')\n"
        "    return spp_env.make_policy('straight', scenario)\n"
    )
    env = spp_env.vector_env(pairs, 4)
    expert, (seen, _), refusals = (
        make_policy(f"{tmp_path}/picky.py:make", env),
        env.reset(seed=0),
        0,
    )
    while (odd := np.array([s.flights[0].target[0] % 2 > 0 for s in env.scenarios])).any():
        with pytest.raises(PlanningError, match=f"in world {odd.argmax()}"):
            expert(seen)
        seen, refusals = env.reset(options={"reset_mask": odd})[0], refusals + 1
    assert refusals and expert(seen).shape == (4, 2, 3)


def test_bad_input():
    env = spp_env.vector_env(pairs, 2)
    with pytest.raises(InputError, match="Did you mean 'orca"):
        make_policy("orka", env)
    with pytest.raises(InputError, match=r"shape \(2, 2, 62\), not \(2, 62\)"):
        make_policy("orca", env)(env.reset(seed=0)[0][0])
    with pytest.raises(InputError, match="vector_env"):
        make_policy("orca", gymnasium.make_vec("spp_env/SingleDrone-v0", traffic=homing))
