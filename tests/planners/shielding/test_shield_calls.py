"""However a shield is called, it is safe or it raises; and a result says what was guaranteed."""

import numpy as np
import pytest

import spp_env

SMALL = spp_env.generator("swap", drones=4, difficulty=1)(0)
SHIELDS = ["shield:straight", "live_shield:straight", "spp_live"]


@pytest.mark.parametrize("options", [{"action_repeat": 5}, {"sensor_noise": 5}])
def test_repeat_and_noise_are_the_pilots_alone_in_every_loop(options):
    result = spp_env.rollout("city8", "shield:straight", wind="hazard", **options)
    assert (result.safe_and_on_time, result.guarantee) == (8, "proved")
    assert result.max_tracking_error <= result.error_bound
    found = spp_env.stress(SMALL, "shield:straight", budget=60, **options)
    assert not found.broken and found.method == "branching"


@pytest.mark.parametrize("name", SHIELDS)
def test_departures_are_refused(name):
    for fly in (spp_env.rollout, spp_env.stress):
        with pytest.raises(spp_env.InputError, match="departures"):
            fly(SMALL, name, departures=[0] * 4)


def fly_in_turn(policy, envs, seeds=(0, 1), change=lambda actions: actions):
    seen, landed = [env.reset(seed=seed)[0] for env, seed in zip(envs, seeds, strict=False)], 0
    while any(env.agents for env in envs):
        for k, env in enumerate(envs):
            if env.agents:
                seen[k], *_, infos = env.step(change(policy(seen[k])))
                landed += sum(info["is_success"] for info in infos.values())
    return landed


@pytest.mark.parametrize("name", SHIELDS)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"action_repeat": 2}, "every step|after its time"),
        ({"sensor_noise": 0.1}, "sensor_noise"),
        ({"departures": [0] * 4}, "departures"),
        ({"start_time": 19}, "after its time to launch"),
    ],
)
def test_by_hand_an_environment_that_voids_the_guarantee_raises(name, options, message):
    with pytest.raises(spp_env.InputError, match=message):
        fly_in_turn(spp_env.make_policy(name, SMALL), [spp_env.parallel_env(SMALL, **options)])


@pytest.mark.parametrize("name", SHIELDS)
def test_a_drone_that_stops_obeying_is_not_passed_over(name):
    def hijack(actions):
        return actions | {"drone_1": np.array([0, 1, actions["drone_1"][2]])}

    with pytest.raises(spp_env.InputError, match="did not fly its last action"):
        fly_in_turn(spp_env.make_policy(name, SMALL), [spp_env.parallel_env(SMALL)], change=hijack)


def test_nor_is_it_by_spp_which_warns_once():
    def hijack(actions):
        return actions | {"drone_1": np.array([0, 1, 1])}

    with pytest.warns(UserWarning, match=r"drone_1\) is out of its tube.*void") as heard:
        fly_in_turn(spp_env.make_policy("spp", SMALL), [spp_env.parallel_env(SMALL)], change=hijack)
    assert len(heard) == 1


@pytest.mark.parametrize("starts", [(0, 0), (0, 0.1), (0.1, 0), (0, 1.5)])
@pytest.mark.parametrize("name", SHIELDS)
def test_one_policy_for_two_environments(name, starts):
    policy = spp_env.make_policy(name, SMALL)
    envs = [spp_env.parallel_env(SMALL, start_time=start) for start in starts]
    if name.startswith("shield:"):  # fixed tubes need no memory
        assert fly_in_turn(policy, envs) == 8
    else:
        with pytest.raises(spp_env.InputError, match="policy of its own"):
            fly_in_turn(policy, envs)


@pytest.mark.parametrize("name", SHIELDS)
def test_a_dictionary_in_two_halves(name):
    policy, calls = spp_env.make_policy(name, SMALL), []

    def in_halves(seen):
        calls.append(agents := list(seen))
        halves = [agents] if len(calls) == 1 else [agents[:2], agents[2:]]
        return {k: v for half in halves for k, v in policy({a: seen[a] for a in half}).items()}

    if name.startswith("shield:"):
        assert fly_in_turn(in_halves, [spp_env.parallel_env(SMALL)]) == 4
    else:
        with pytest.raises(spp_env.InputError, match="all its drones in one call"):
            fly_in_turn(in_halves, [spp_env.parallel_env(SMALL)])


def test_a_drone_that_is_left_out_keeps_its_reservation():
    policy, env = spp_env.make_policy("spp_live", SMALL), spp_env.parallel_env(SMALL)
    seen, _ = env.reset(seed=0)
    while seen["drone_0"][6] == 0:
        seen, *_ = env.step(policy(seen))
    until = policy.book(0).reservations["end"][0]
    policy({agent: own for agent, own in seen.items() if agent != "drone_0"})
    assert policy.book(0).reservations["end"][0] == until > env.time * 10 + 20


@pytest.mark.parametrize(
    ("name", "options", "guarantee"),
    [
        *[(name, {}, "proved") for name in ("spp", *SHIELDS)],
        *[(name, {"wind": "constant", "wind_scale": 1.01}, "void") for name in ("spp", *SHIELDS)],
        (
            "spp",
            {"wind": lambda view: (0, 6), "wind_scale": 3},
            "proved",
        ),  # what blew, not what might
        ("spp", {"action_repeat": 2}, "void"),
        ("spp", {"sensor_noise": 0.01}, "void"),
        ("spp", {"departures": [0] * 4}, "void"),
        ("spp", {"start_time": 15}, "void"),
        ("spp_basic", {}, "void"),
        ("ppo", {}, None),
    ],
)
def test_a_result_says_what_was_guaranteed(name, options, guarantee):
    result = spp_env.rollout(SMALL, name, **options)
    assert result.guarantee == result.summary()["guarantee"] == guarantee


def test_the_plans_own_departures_keep_the_guarantee():
    policy = spp_env.make_policy("spp", SMALL)
    assert (
        spp_env.rollout(SMALL, policy, departures=policy.plan.departure.tolist()).guarantee
        == "proved"
    )


@pytest.mark.slow
def test_a_tube_without_a_proof_is_reported_as_numerical():
    assert spp_env.rollout("sf_case1", "spp", max_cycles=5).guarantee == "numerical"


def test_so_is_one_of_the_live_shields_own():
    shield = spp_env.make_policy("live_shield:straight", SMALL)
    assert spp_env.rollout(SMALL, shield).guarantee == "proved"
    shield.layout.fleet.authorities["proved"][0] = False  # the usual one
    assert spp_env.rollout(SMALL, shield).guarantee == "numerical"
