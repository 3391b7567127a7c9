"""The shield, and what the tracking policy may look at."""

import copy
import pickle

import maps
import numpy as np
import pytest
from live_cases import Wild

import planners
import spp_env
from planners.shielding.fixed import shield


@pytest.mark.parametrize("name", ["demo", "swap8", "merge8"])
@pytest.mark.parametrize("tube", [None, 7.0])
def test_a_random_policy_is_safe_and_on_time(name, tube):
    scenario = spp_env.load_scenario(name)
    scenario = scenario.replace(
        flights=[f.model_copy(update={"ready_at": None}) for f in scenario.flights]
    )
    assert spp_env.rollout(scenario, Wild(scenario), wind="hazard").safe_and_on_time < 4
    policy = shield(scenario, Wild(scenario), error_bound=tube)
    for seed in range(3):
        result = maps.assert_flies_safely(scenario, policy, seed=seed)
        assert 0 < result.policy_statistics["intervention_rate"] < 1
        np.testing.assert_allclose(result.departure, policy.plan.departure)


def test_a_wider_tube_gives_more_freedom():
    rates = [
        maps.assert_flies_safely(
            "demo", shield(spp_env.load_scenario("demo"), Wild("demo"), error_bound=tube), "none"
        ).policy_statistics["intervention_rate"]
        for tube in (None, 12.0)
    ]
    assert rates[1] < 0.8 * rates[0]


def test_safe_actions_pass_untouched():
    inner = spp_env.make_policy("spp", "demo")
    result = maps.assert_flies_safely("demo", shield(spp_env.load_scenario("demo"), inner), "none")
    assert result.policy_statistics["intervention_rate"] < 0.01


def test_nan_is_overridden_and_still_air_leaves_room():
    calm = spp_env.load_scenario("demo").replace(wind={"max_speed": 0})
    broken = spp_env.make_policy(lambda seen: np.full((*seen.shape[:-1], 3), np.nan), calm)
    result = maps.assert_flies_safely(calm, shield(calm, broken))
    assert (result.error_bound, result.policy_statistics["intervention_rate"]) == (5, 1)


def test_spp_acts_on_its_own_state_and_clock_alone():
    policy, slices = spp_env.make_policy("spp", "demo"), spp_env.OBSERVATION_SLICES

    def blinkered(observations):
        seen = np.zeros_like(observations)
        for name in ("pose", "clock", "status", "motion"):
            seen[..., slices[name]] = observations[..., slices[name]]
        return policy(seen)

    whole, blind = (
        spp_env.rollout("demo", p, start_time=0, record=True) for p in (policy, blinkered)
    )
    assert np.array_equal(whole.recording.state, blind.recording.state, equal_nan=True)


def test_one_policy_serves_dictionaries_batches_and_copies():
    policy = pickle.loads(pickle.dumps(copy.deepcopy(spp_env.make_policy("spp", "demo"))))
    env, landed = spp_env.parallel_env("demo", wind="gust"), 0
    observations, _ = env.reset(seed=0)
    while env.agents:
        observations, _, terminations, _, infos = env.step(policy(observations))
        landed += sum(terminations[agent] and infos[agent]["is_success"] for agent in infos)
    assert landed == 6
    batch = spp_env.vector_env("demo", num_envs=5, wind="gust")
    seen, costs, done = batch.reset(seed=0)[0], 0, np.zeros((5, 6), bool)
    for _ in range(600):
        seen, _, terminated, _, infos = batch.step(policy(seen))
        costs, done = costs + infos["cost"].sum(), done | terminated
    assert done.all()
    assert costs == 0


def test_a_stored_plan_for_still_air_is_kept_to():
    calm = spp_env.load_scenario("swap8").replace(wind={"max_speed": 0})
    policy = spp_env.make_policy("shield:straight", calm, plan=planners.plan(calm))
    assert maps.assert_flies_safely(calm, policy).policy_statistics["intervention_rate"] > 0.5
