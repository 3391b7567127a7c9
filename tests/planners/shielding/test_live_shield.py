"""The live shield as a policy: its guarantee, its freedom, and its memory."""

import pickle

import maps
import numpy as np
import pytest
from live_cases import Wild, grounded, hostile_pilots, nan, ramming, tube_wind

import planners
import spp_env
from planners.shielding.live.policies import live_shield
from planners.shielding.live.samples import trajectory_of
from spp_env.scenario.generators import KINDS

SMALL = spp_env.generator("swap", drones=4, difficulty=1)(0)


def shielded(scenario, pilot, **options):
    return live_shield(scenario, spp_env.make_policy(pilot, scenario), **options)


def assert_safe(shield, wind="hazard", seed=0):
    wind = tube_wind(shield) if wind == "tubes" else wind
    result = spp_env.rollout(shield.scenario, shield, wind=wind, seed=seed)
    assert result.safe_and_on_time == result.flights, shield.inner.name
    return result


@pytest.mark.parametrize("kind", KINDS)
def test_hostile_pilots_are_safe_and_on_time(kind):
    scenario = spp_env.generator(kind)(1)
    for pilot in hostile_pilots(scenario):
        for wind in ("hazard", "uniform"):
            assert_safe(live_shield(scenario, pilot), wind)
    assert spp_env.rollout(scenario, ramming).safe_and_on_time < 4


@pytest.mark.parametrize(("kind", "planned"), [("corridor", False), ("city", True)])
def test_every_reservation_passes_the_certificate(kind, planned):
    scenario = spp_env.generator(kind, drones=3, difficulty=1)(2)
    plan = planners.plan(scenario) if planned else None
    assert_safe(shielded(scenario, ramming, audit=True, plan=plan), "tubes")


def test_the_audit_sees_what_a_broken_check_would_let_through():
    shield = shielded(SMALL, ramming, audit=True)
    shield.layout = shield.layout._replace(area=shield.layout.area._replace(separation=9.0))
    with pytest.raises(spp_env.PlanningError, match=r"audit failed.*within the separation"):
        spp_env.rollout(SMALL, shield)
    with pytest.raises(spp_env.PlanningError, match=r"audit failed.*outside its tube"):
        spp_env.rollout(SMALL, shielded(SMALL, nan, audit=True), wind="constant", wind_scale=3)


def test_a_pilot_that_never_launches_is_sent_off_late_and_another_may_go_early():
    waiting, eager = (assert_safe(shielded(SMALL, pilot)) for pilot in (grounded, ramming))
    reserved = shielded(SMALL, grounded).opening.reservations[:-1]
    np.testing.assert_allclose(waiting.departure, reserved["begin"] * 0.1)
    assert reserved["end"].max() == SMALL.flights[0].arrive_by * 10
    assert eager.departure.min() == 0 < 3 < waiting.departure.min()
    assert assert_safe(shielded(SMALL, nan)).policy_statistics["intervention_rate"] == 1


def test_a_sensible_pilot_with_room_is_left_alone():
    alone = maps.build([maps.flight((40, 40), (360, 300))], [maps.box(150, 100, 260, 220)])
    free, kept = (spp_env.rollout(alone, name, record=True) for name in ("ppo", "live_shield:ppo"))
    assert kept.policy_statistics["intervention_rate"] == 0
    assert np.array_equal(free.recording.state, kept.recording.state, equal_nan=True)


def test_it_costs_little_time_in_traffic():
    layouts = [spp_env.generator(kind)(3) for kind in KINDS]
    free, kept, own = (
        [spp_env.rollout(scenario, name) for scenario in layouts]
        for name in ("ppo", "live_shield:ppo", "spp_live")
    )
    time = [np.mean([result.mean_flight_time for result in runs]) for runs in (free, kept, own)]
    assert time[1] < 1.1 * time[0] and time[2] < 1.15 * time[0]
    assert np.mean([result.policy_statistics["intervention_rate"] for result in kept]) < 0.1
    assert all(result.safe_and_on_time == 8 for result in kept + own)


def test_an_overridden_action_is_nearer_the_wanted_one_than_the_backup_is():
    shield, env = shielded(SMALL, ramming), spp_env.vector_env(SMALL, 8)
    seen, changes = env.reset(seed=0)[0], []
    for _ in range(60):
        backup = shield.branch(np.arange(8)).filter(seen, nan(seen))[0]
        wanted = ramming(seen).clip(-1, 1)
        safe, changed = shield.filter(seen, wanted)
        flying = seen[..., 6] > 0
        assert (safe[flying & ~changed] == wanted[flying & ~changed].astype(np.float32)).all()
        changes += [np.linalg.norm(([safe, backup] - wanted)[:, changed & flying], axis=-1)]
        seen = env.step(safe)[0]
    made, fallback = np.hstack(changes)
    assert len(made) > 100 and (made <= fallback + 1e-6).all()
    assert made.mean() < 1.45 < 1.7 < fallback.mean()


def test_a_launch_waits_for_a_drone_that_has_just_landed_on_its_pad():
    trips = [((50, 200), (150, 200)), ((137, 200), (137, 330))]
    scenario = maps.build([maps.flight(*trip, arrive_by=60, ready_at=0) for trip in trips])

    def relay(seen):  # the second asks to leave in the very step that finds the first landed
        actions = np.zeros((2, 3)) + [1, 0, 1]  # noqa: RUF005
        actions[1, 2] = seen[0, 7] - 0.5
        return actions

    assert spp_env.rollout(scenario, relay, wind="none").separation_losses == 1
    result = assert_safe(shielded(scenario, relay, audit=True), "none")
    assert result.departure[1] == pytest.approx(result.arrival[0] + 0.1)


def test_still_air_shared_pads_closures_and_flights_that_are_already_there():
    hard = maps.hard_maps()
    for name in ("already there", "relay", "pad and target closed", "closed all day"):
        for scenario in (hard[name], hard[name].replace(wind={"max_speed": 0})):
            for pilot in (Wild(scenario), ramming):
                assert_safe(shielded(scenario, pilot))


def test_a_map_that_defeats_the_quick_reservations_opens_with_spps_plan():
    scenario = spp_env.generator("streets", drones=1, difficulty=1)(0)
    shield, plan = shielded(scenario, ramming), planners.plan(scenario)
    begin, end = shield.opening.reservations[["begin", "end"]][0].item()
    reserved = trajectory_of(shield.layout, shield.opening, 0, begin, end).state
    np.testing.assert_allclose(reserved[:, :2], plan.nominal.state[:, :2])
    assert begin == plan.nominal.departure_step[0]
    assert assert_safe(shield).mean_flight_time < (plan.arrival - plan.departure).mean()
    walled = maps.build([maps.flight((40, 40), (360, 360))], [maps.box(150, 0, 160, 400)])
    with pytest.raises(spp_env.PlanningError):
        spp_env.make_policy("live_shield:ppo", walled)


def test_a_pilot_chooses_its_own_street_among_over_a_thousand_corners():
    sheds = [maps.box(x, y, x + 4, y + 4) for x in range(10, 390, 20) for y in range(340, 640, 20)]
    hook = [
        maps.box(130, 100, 270, 230),
        maps.box(270, 170, 340, 230),
        maps.box(330, 110, 340, 170),
    ]
    trip = maps.flight((40, 120), (300, 130), arrive_by=90, ready_at=0)
    scenario = maps.build([trip], hook + sheds, size=(400, 800))
    turns = [90 + 265j, 370 + 255j, 370 + 80j, 305 + 75j, 300 + 130j]

    def the_long_way_round(seen):
        here = complex(*(seen[0, :2] + 1) * (200, 400))
        if len(turns) > 1 and abs(turns[0] - here) < 20:
            del turns[0]
        bearing = np.angle((turns[0] - here) / complex(*seen[0, 2:4]))
        return [[0.2, np.clip(2 * bearing, -1, 1), 1]]

    result = assert_safe(shielded(scenario, the_long_way_round), "uniform")
    assert len(turns) == 1
    assert result.policy_statistics["intervention_rate"] < 0.02


def test_too_strong_a_wind_voids_the_guarantee_but_the_drones_fly_on():
    result = spp_env.rollout(SMALL, "live_shield:ppo", wind="gust", wind_scale=3)
    assert result.arrived >= 3


def fly(policy, env, seen, steps):
    actions = []
    for _ in range(steps):
        actions.append(policy(seen))
        seen, *_, infos = env.step(actions[-1])
        assert not infos["cost"].any()
    return seen, np.array(actions)


@pytest.mark.parametrize("name", ["live_shield:straight", "spp_live"])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_one_policy_follows_a_batch_through_its_resets(name, mode):
    policy, batch = (
        spp_env.make_policy(name, SMALL),
        spp_env.vector_env(SMALL, 3, autoreset_mode=mode),
    )
    seen, _ = fly(policy, batch, batch.reset(seed=0)[0], 100)
    seen, _ = batch.reset(seed=5, options={"reset_mask": np.array([False, True, False])})
    _, together = fly(policy, batch, seen, 450)
    alone = spp_env.vector_env(SMALL, 1, autoreset_mode=mode)
    _, expected = fly(spp_env.make_policy(name, SMALL), alone, alone.reset(seed=6)[0], 450)
    assert np.array_equal(together[:, 1], expected[:, 0])
    assert (np.diff(expected[:, 0, 0, 2] > 0).sum()) >= 3  # it launched in two episodes


@pytest.mark.parametrize("name", ["live_shield:straight", "spp_live"])
def test_copies_and_branches_go_on_alike(name):
    policy = spp_env.make_policy(name, SMALL)
    env = spp_env.vector_env(SMALL, 2, start_time=policy.first_launch)
    seen, _ = fly(policy, env, env.reset(seed=0)[0], 30)
    buffers = []  # as from an object store, whose arrays are read-only
    stored = pickle.dumps(policy, 5, buffer_callback=buffers.append)
    copies = [pickle.loads(stored, buffers=map(bytes, buffers)), policy.branch(np.arange(2))]
    swapped, state = policy.branch(np.array([1, 0, 1])), pickle.dumps(env)
    _, expected = fly(policy, env, seen, 60)
    for other in copies:
        assert np.array_equal(fly(other, pickle.loads(state), seen, 60)[1], expected)
    assert np.array_equal(swapped(seen[[1, 0, 1]]), expected[0, [1, 0, 1]])


def test_a_step_may_be_decided_twice():
    shield, wild, env = live_shield(SMALL), Wild(SMALL), spp_env.vector_env(SMALL, 8, wind="hazard")
    seen, landed = env.reset(seed=0)[0], 0
    wild.reset(0)
    while landed < 32:
        shield.filter(seen, wild(seen))
        seen, _, _, truncated, infos = env.step(shield.filter(seen, ramming(seen))[0])
        assert not infos["cost"].any() and not truncated.any()
        landed += infos["is_success"].sum()


def test_dictionaries_work_and_skipped_steps_are_refused():
    policy, env = spp_env.make_policy("live_shield:straight", SMALL), spp_env.parallel_env(SMALL)
    (seen, _), landed = env.reset(seed=0), 0
    while env.agents:
        seen, *_, infos = env.step(policy({agent: seen[agent] for agent in env.agents}))
        landed += sum(info["is_success"] for info in infos.values())
    assert landed == 4
    env = spp_env.vector_env(SMALL, 1, action_repeat=2)
    with pytest.raises(spp_env.InputError, match="every step"):
        fly(policy, env, env.reset(seed=0)[0], 200)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(maps.hard_maps().keys() - {"mixed fleet", "long step"}))
def test_hard_maps(name):
    scenario = maps.hard_maps()[name]
    assert_safe(spp_env.make_policy("spp_live", scenario))
    assert_safe(shielded(scenario, ramming))


@pytest.mark.slow
def test_a_mixed_fleet_with_drones_that_cannot_slow_down():
    fast = {"speed": (15, 25), "arrive_by": 40.0}
    flights = [f.model_copy(update=fast if k % 2 else {}) for k, f in enumerate(SMALL.flights)]
    scenario = SMALL.replace(wind={"max_speed": 3}, flights=flights)
    for pilot in hostile_pilots(scenario):
        assert_safe(live_shield(scenario, pilot, audit=pilot.name == "ramming"), "tubes")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_maps(seed):
    scenario = maps.random_map(seed)
    for pilot in hostile_pilots(scenario):
        assert_safe(
            live_shield(scenario, pilot, plan=planners.plan(scenario) if seed % 2 else None)
        )


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_thirty_two_drones(kind):
    scenario = spp_env.generator(kind, drones=32)(0)
    for pilot in hostile_pilots(scenario):
        assert_safe(live_shield(scenario, pilot))


@pytest.mark.slow
def test_spp_live_crosses_san_francisco_as_fast_as_ppo():
    result = assert_safe(spp_env.make_policy("spp_live", "sf_case0"), "uniform")
    assert result.mean_flight_time < 1.05 * spp_env.rollout("sf_case0", "ppo").mean_flight_time


def test_rollout_shields_every_step_on_the_true_state():
    calls = []

    def counted(observations):
        calls.append(observations)
        return ramming(observations)

    options = {"wind": "hazard", "action_repeat": 8, "sensor_noise": 6.0, "record": True}
    result = spp_env.rollout(SMALL, shielded(SMALL, counted), **options)
    assert result.safe_and_on_time == 4
    assert len(calls) == 1 + -(-(len(result.recording.time) - 1) // 8)  # one warms the kernels
    assert not np.array_equal(calls[0][:, :2], calls[2][:, :2])
    for options, message in (
        ({"departures": [0] * 4}, "departures"),
        ({"start_time": 19}, "first"),
    ):
        with pytest.raises(spp_env.InputError, match=message):
            spp_env.rollout(SMALL, "live_shield:straight", **options)


@pytest.mark.parametrize("options", [{}, {"action_repeat": 3, "sensor_noise": 1.0}])
def test_the_wind_search_branches_the_shield_and_does_not_break_it(options):
    found = spp_env.stress(SMALL, "live_shield:straight", budget=150, **options)
    assert not found.broken and found.result.safe_and_on_time == 4
    assert found.summary()["method"] == "branching"


@pytest.mark.peers
def test_training_inside_the_shield_harms_no_flight_and_without_it_does():
    import train_shielded

    inside, outside = (train_shielded.train(name, 0, 1)[1][-1] for name in train_shielded.SET_UPS)
    assert (inside.flights, inside.violations, inside.late) == (320, 0, 0)
    assert outside.violations > 100
