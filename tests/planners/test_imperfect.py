"""The guarantee on a drone with delay, sensor error and inertia."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import gymnasium
import maps
import numpy as np
import pytest
from bench_imperfect import FLAWS, guarded_policies, random_flaws
from live_cases import hostile_pilots, ramming
from scipy.integrate import solve_ivp

import planners
import spp_env
from planners.checking.certificate import faults
from planners.datatypes.inertia import Inertia
from planners.datatypes.trajectory import Trajectory
from planners.planning.flight.arcs import integrate
from planners.shielding.fixed import shield
from planners.shielding.live.policies import live_shield
from spp_env.scenario.model import Authority, Flight

SMALL = spp_env.generator("mixed", 4, difficulty=1, **FLAWS)(0)


def test_the_tube_is_narrow_the_flights_are_brisk_and_the_search_breaks_nothing():
    ideal = spp_env.rollout(spp_env.generator("mixed", 4, difficulty=1)(0))
    for wind in ("worst_case", "hazard", "gust"):
        result = maps.assert_flies_safely(SMALL, wind=wind)
        assert result.guarantee == "proved" and result.error_bound <= 5
        assert result.mean_flight_time <= 1.2 * ideal.mean_flight_time
        assert wind == "gust" or result.max_tracking_error > 0.8 * result.error_bound
    found = spp_env.stress(SMALL, budget=100)
    assert not found.broken and found.method == "branching"


def test_the_plan_holds_the_path_that_is_really_flown():
    plan = planners.plan(SMALL)
    path, control = plan.nominal.path(0), plan.control

    def rate(time, state):
        speed, turn = control[int(time * 10)]
        return (
            speed * np.cos(state[2]),
            speed * np.sin(state[2]),
            turn,
            *(state[:2] - state[3:]) / 0.5,
        )

    start, times = SMALL.flights[0].start_state, np.arange(len(path)) / 10
    solved = solve_ivp(
        rate,
        times[[0, -1]],
        [*start, *start[:2]],
        t_eval=times,
        rtol=1e-9,
        atol=1e-9,
        max_step=0.02,
    )
    np.testing.assert_allclose(solved.y[3:].T, path[:, :2], atol=1e-3)
    assert np.hypot(*(path[-1, :2] - SMALL.flights[0].target)) + plan.error_bound[0] <= 15


@pytest.mark.parametrize("response", [0.03, 0.25, 0.5, 2.0])
def test_a_flown_path_stays_as_near_its_reference_as_the_planner_allows(response):
    rng, authority, inertia = (
        np.random.default_rng(0),
        Authority(9, 13, 1.2),
        Inertia(response, 0.1),
    )
    for hold in (1, 4, 30, 100):
        picks = np.column_stack([rng.choice([9, 13], 100), rng.choice([-1.2, 1.2], 100)])
        control, state = np.repeat(picks, hold, axis=0)[:100], np.zeros((100, 3))
        integrate(control, 0.1, state)
        goal = Flight(start=(0, 0), target=tuple(state[-1, :2].tolist()), radius=1, arrive_by=0)
        flown = inertia.landing(Trajectory(state, control), goal, inertia.depth(authority)).flown
        times = np.arange(len(flown)) / 10
        then = times + response * np.expm1(-times / response)
        there = np.interp(then, np.arange(100) / 10, state[:, :2] @ [1, 1j])
        assert abs(flown[:, :2] @ [1, 1j] - there).max() <= inertia.cut(authority)
        assert np.hypot(*(flown[-1, :2] - goal.target)) <= inertia.depth(authority)


def test_the_certificate_judges_the_flown_path_and_the_whole_tube():
    plan = planners.plan(SMALL)
    nominal = plan.nominal

    def faults_of(scenario=SMALL, **changes):
        changed = dataclasses.replace(nominal, **changes)
        return " ".join(faults(dataclasses.replace(plan, scenario=scenario, nominal=changed)))

    assert not faults_of()
    assert "narrower than the tracking bound" in faults_of(error_bound=nominal.error_bound - 0.01)
    assert "narrower than the tracking bound" in faults_of(SMALL.replace(drone={"delay": 0.3}))
    assert "does not follow" in faults_of(state=nominal.reference, reference=None)
    assert "does not follow" in faults_of(SMALL.replace(drone={"response_time": 0.501}))
    assert "does not follow" in faults_of(SMALL.replace(drone={"response_time": 0}))
    first = nominal.departure_step - nominal.departure_step.min()
    assert "before its ready_at" in faults_of(departure_step=first + 1)
    assert not faults_of(departure_step=first + 2)
    # A post beside the landing's last sample, which the reference has long passed.
    x, y, heading = nominal.path(0)[-1]
    aside = np.array([-np.sin(heading), np.cos(heading)]) * plan.error_bound[0]
    post = {"centre": (np.array([x, y]) + aside).tolist(), "radius": 0.1}
    assert "meets obstacle 0" in faults_of(SMALL.replace(obstacles=[post]))


def test_plans_are_stored_and_amended(tmp_path):
    planners.plan(SMALL).save(tmp_path / "plan.npz")
    plan = planners.cancel_flight(planners.load_plan(tmp_path / "plan.npz"), 1)
    plan = planners.add_flight(plan, **SMALL.flights[1].model_dump(exclude={"ready_at"}))
    maps.assert_flies_safely(plan.scenario, spp_env.make_policy("spp", plan.scenario, plan=plan))


def test_one_policy_follows_a_batch_through_resets_by_observations_alone():
    policy, env = spp_env.make_policy("spp", SMALL), spp_env.vector_env(SMALL, 3, wind="hazard")
    seen, landed = env.reset(seed=0)[0], 0
    for step in range(1000):
        if step == 250:
            seen, _ = env.reset(options={"reset_mask": np.array([False, True, False])})
        seen, _, _, truncated, infos = env.step(policy(seen))
        assert not infos["cost"].any() and not truncated.any()
        landed += infos["is_success"].sum()
    assert landed >= 24


def test_the_fixed_shield_holds_hostile_pilots_and_learners():
    for pilot in hostile_pilots(SMALL):
        result = spp_env.rollout(
            SMALL, shield(SMALL, pilot), wind="worst_case", action_repeat=3, sensor_noise=2
        )
        assert (result.safe_and_on_time, result.guarantee) == (4, "proved")
    env = gymnasium.make(
        "spp_env/SingleDrone-v0", scenario=SMALL, shield=True, wind="worst_case", estimator=True
    )
    (seen, _), done = env.reset(seed=0), False
    while not done:
        seen, _, done, _, info = env.step(ramming(seen))
    assert info["is_success"]
    policy, envs = shield(SMALL), [spp_env.parallel_env(SMALL) for _ in range(2)]
    seen = [env.reset(seed=seed)[0] for seed, env in enumerate(envs)]
    with pytest.raises(spp_env.InputError, match="policy of its own"):  # now it has memory
        for _ in range(600):
            seen = [env.step(policy(own))[0] for env, own in zip(envs, seen, strict=True)]


def test_in_twice_the_wind_they_still_land():
    for bearing in range(6):
        assert spp_env.rollout(SMALL, wind="constant", wind_scale=2, wind_from=bearing).arrived == 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drone": {"position_error": 40}}, "alone need a tube of .* lower drone.position_error"),
        ({"drone": {"delay": 3}}, "alone need a tube of .* target's radius is 15 m"),
        ({"planning": {"error_bound": 2}}, "planning.error_bound is 2 m"),
    ],
)
def test_flaws_too_large_for_any_tube_are_refused_with_the_remedy(changes, message):
    for name in ("spp", "live_shield:straight")[: 1 + ("drone" in changes)]:
        with pytest.raises(spp_env.PlanningError, match=message):
            spp_env.make_policy(name, SMALL.replace(**changes))


def assert_all_hold(scenario, budget):
    for policy in guarded_policies(scenario):
        found = spp_env.stress(scenario, policy, budget=budget)
        assert found.result.safe_and_on_time == found.result.flights, policy.name
        assert found.result.guarantee != "void"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_every_guarded_policy_survives_the_search_on_the_mixed_tier(seed):
    assert_all_hold(spp_env.generator("mixed", split="eval", **FLAWS)(seed), 8)


@pytest.mark.slow
def test_and_on_a_random_map_with_random_flaws():
    assert_all_hold(maps.random_map(3, {}, room=36).replace(drone=random_flaws(3)), 4)


@pytest.mark.slow
def test_the_live_shields_lagging_tubes_pass_the_certificate():
    scenario = spp_env.generator("corridor", 3, difficulty=1, **FLAWS)(2)
    policy = live_shield(scenario, spp_env.make_policy(ramming, scenario), audit=True)
    flown = spp_env.rollout(scenario, policy, wind="hazard", record=True)
    tubes = flown.recording.tracks.dense("tube", len(flown.recording.time))[..., 2]
    assert flown.safe_and_on_time == 3
    assert 0.3 < np.nanmax(flown.recording.tracking_error() / tubes) <= 1


@pytest.mark.slow
def test_a_tenth_of_a_second_of_delay_costs_little():
    assert maps.assert_flies_safely(spp_env.generator("mixed", delay=0.1)(0)).error_bound <= 2.6


@pytest.mark.peers
def test_rotorpys_quadrotor_stays_in_its_tube():
    command = [
        sys.executable,
        Path(__file__).parents[2] / "examples/fly_rotorpy.py",
        "--drones",
        "2",
    ]
    flown = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    assert flown["safe_and_on_time"] == 2 and 0.1 < flown["greatest_share_of_tube"] < 1
    assert 0.1 < flown["felt_wind"]["99%"] < flown["wind_bound"]
