"""The search against closed forms, its evidence, and its budget."""

import json

import numpy as np
import pytest
import shapely
from env_cases import cluttered, flight, homing, poses, random_actions, scenario, started

import spp_env
from spp_env import InputError
from spp_env.adversary import misses
from spp_env.adversary.margins import PAIRS, WALL
from spp_env.adversary.pushes import (
    AT_DRONE,
    CALM,
    COMPASS,
    HEADWIND,
    NO_PUSHES,
    PUSH,
    VEER,
    Pushes,
)

SWAP = spp_env.generator("swap")(0)


def ahead(observations):
    return np.broadcast_to(np.float32([1, 0, 1]), (*observations.shape[:-1], 3))


def assert_evidence(found, source, policy, seed=0, **options):
    """Its wind is within the bound, and a plain rollout in that wind fails in the same way."""
    again = spp_env.rollout(source, policy, wind=found.recording, seed=seed, record=True, **options)
    assert found.broken and again.safe_and_on_time < again.flights and again.wind_clipped == 0
    np.testing.assert_array_equal(again.recording.state, found.recording.state)


@pytest.mark.parametrize(("gap", "broken"), [(33.5, True), (34.5, False)])
def test_it_finds_the_least_separation_that_wind_can_give(gap, broken):
    # In 2 s, wind brings two drones that hold their course 24 m nearer. The walls behind them are
    # nearer threats, which draw the hazard wind the wrong way.
    flights = [flight((0, y), (400, y)) for y in (0, gap)]
    walls = [{"polygon": [[-9, y], [99, y], [99, 2 * y], [-9, 2 * y]]} for y in (-14, gap + 14)]
    lanes = scenario(flights, walls)
    assert spp_env.rollout(lanes, ahead, wind="hazard", max_cycles=20).min_separation > 30
    found = spp_env.stress(lanes, ahead, budget=300, max_cycles=20)
    assert found.broken == broken
    assert found.min_separation == pytest.approx(gap - 24, abs=0.15)
    if broken:
        assert found.failure == ("separation", pytest.approx(2), [0, 1])
    else:
        assert found.failure is found.min_time_in_hand is None and found.episodes == 300
        assert found.min_clearance == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("deadline", "broken"), [(5.1, True), (5.5, False)])
def test_it_finds_the_latest_landing_that_wind_can_give(deadline, broken):
    # 100 m at 25 - 6 m/s take 5.3 s. The hazard wind blows at the side of the map.
    trip = scenario([flight((0, 440), (105, 440), arrive_by=deadline)])
    assert spp_env.rollout(trip, homing, wind="hazard").safe_and_on_time == 1
    found = spp_env.stress(trip, homing, budget=200)
    assert found.broken == broken and found.min_separation is None
    if broken:
        assert found.failure == ("late", deadline, [0])
        assert_evidence(found, trip, homing)
    else:
        assert found.min_time_in_hand == pytest.approx(0.2)


def test_it_finds_an_obstacle_behind_a_nearer_one():
    posts = [{"centre": [-10, -6], "radius": 1}, {"centre": [30, 7.5], "radius": 1}]
    trip = scenario([flight((0, 0), (400, 0))], posts)
    assert spp_env.rollout(trip, ahead, wind="hazard", max_cycles=30).obstacle_hits == 0
    found = spp_env.stress(trip, ahead, budget=300, max_cycles=30)
    assert (found.broken, found.failure.kind, found.result.obstacle_hits) == (True, "obstacle", 1)


def test_a_drone_that_never_launches_is_late_unless_the_episode_is_cut_short():
    trip, stay = scenario([flight((0, 0), (50, 0), arrive_by=3)]), lambda seen: -ahead(seen)
    assert spp_env.stress(trip, stay).failure == ("late", 3, [0])
    assert not spp_env.stress(trip, stay, budget=20, max_cycles=29).broken


def test_it_breaks_a_policy_that_hazard_does_not_and_the_file_is_evidence(tmp_path):
    assert spp_env.rollout(SWAP, "ppo", wind="worst_case").safe_and_on_time == 8
    found = spp_env.stress(SWAP, "ppo", seed=3)
    assert found.method == "branching" and 1 < found.episodes < 3200
    assert_evidence(found, SWAP, "ppo", 3)
    assert np.nanmax(np.linalg.norm(found.recording.wind, axis=-1)) <= 6
    found.recording.save(tmp_path / "worst.npz")
    assert spp_env.rollout(SWAP, "ppo", wind=tmp_path / "worst.npz").separation_losses > 0
    stored = spp_env.load_recording(tmp_path / "worst.npz").summary
    assert stored["wind"] == "searched"
    assert stored["search"].items() <= json.loads(json.dumps(found.summary())).items()

    same = spp_env.rollout(SWAP, "ppo", wind="searched", seed=3, record=True)
    np.testing.assert_array_equal(same.recording.wind, found.recording.wind)
    other = spp_env.rollout(SWAP, "ppo", wind="searched", seed=4)
    assert other.recording is None and other.min_separation != found.min_separation


@pytest.mark.parametrize(
    "options",
    [
        {"action_repeat": 3, "wind_scale": 0.7},
        {"sensor_noise": 0.3, "on_collision": "end"},
        {"start_time": 0, "max_cycles": 200},
    ],
)
def test_branches_are_true_to_a_single_flight_under_any_options(options):
    found = spp_env.stress(SWAP, "ppo", **options)
    assert found.method == "branching" and found.episodes > 1
    assert_evidence(found, SWAP, "ppo", **options)


@pytest.mark.parametrize("budget", [1, 2, 9, 150])
def test_the_budget_is_kept_and_spent_in_batches(budget):
    policy, calls, shown = spp_env.make_policy("potential_field", SWAP), [], []

    def counted(observations):
        calls.append(len(observations) if observations.ndim == 3 else 0)
        return policy.act(observations)

    options = {"start_time": policy.first_launch, "wind_scale": 0.5}
    first = spp_env.rollout(SWAP, policy, wind="worst_case", record=True, **options)
    steps = len(first.recording.time) - 1
    found = spp_env.stress(
        SWAP, counted, budget=budget, progress=lambda *at: shown.append(at), **options
    )
    assert (found.broken, found.episodes) == (False, budget)
    assert (budget - 2) * steps <= sum(calls) <= (budget - 1) * steps
    assert calls.count(0) < 4 * steps and len(calls) < 4 * steps + 20 * 2 * steps
    assert found.min_separation <= first.min_separation
    assert shown == sorted(shown) and {total for _, total in shown} == {budget}


def test_in_still_air_there_is_one_episode():
    found = spp_env.stress(SWAP, "cbf", wind_scale=0)
    assert (found.broken, found.episodes) == (False, 1)


def test_a_long_episode_is_searched_where_the_drones_meet():
    # They pass each other 40 m apart, after 50 of their 100 s, and steer back to their lanes.
    lanes = [flight((-x, y), (x, y), arrive_by=200) for x, y in ((1250, 0), (-1250, 40))]
    far, places = scenario(lanes, bounds=[-2000, -2000, 2000, 2000]), []

    def keep_lane(observations):
        x, y, cos, sin = np.moveaxis(observations[..., :4], -1, 0)
        if observations.ndim == 3:
            places.append(2000 * np.abs(x[:, 0] - x[:, 1]))
        actions = ahead(observations).copy()
        actions[..., 1] = (100 * ([0, 0.02] - y) - sin) * 2 * np.sign(cos)
        return actions

    found = spp_env.stress(far, keep_lane, budget=60)
    assert not found.broken and 25 < found.min_separation < 31
    assert (np.concatenate(places) < 600).mean() > 0.5  # as is a quarter of an episode


@pytest.mark.parametrize("policy", ["spp", "shield:straight"])
def test_a_certified_policy_is_not_broken(policy):
    found = spp_env.stress("demo", policy, budget=40)
    assert not found.broken and found.method == "branching"
    assert (
        10
        < found.min_separation
        <= spp_env.rollout("demo", policy, wind="worst_case").min_separation
    )
    assert found.min_clearance > 0 and found.min_time_in_hand >= 0


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["spp", "shield:ppo"])
@pytest.mark.parametrize("kind", ["merge", "corridor"])
def test_a_certified_policy_is_not_broken_by_the_whole_budget(kind, policy):
    assert not spp_env.stress(spp_env.generator(kind)(0), policy).broken


def test_with_room_for_few_misses_the_nearest_is_still_kept(monkeypatch):
    monkeypatch.setattr(misses, "_ROOM", 0)
    assert_evidence(spp_env.stress(SWAP, "ppo"), SWAP, "ppo")


@pytest.mark.parametrize("drones", [12, 90])
def test_margins_are_the_least_distances_along_each_step(drones):
    rng = np.random.default_rng(drones)
    world = cluttered(rng, 12, drones, 150)
    world = world.replace(obstacle=[o for o in world.to_dict()["obstacle"] if "active" not in o])
    wind, count = Pushes(len(world.flights), 1), len(world.flights)
    worlds, path = started(world, wind=wind), []
    for _ in range(6):  # the last step only has the one before it measured
        path.append(poses(worlds)[0, :, :2])
        worlds.step(random_actions(rng, worlds.shape))
    path, least = np.array(path), wind.margins["least"][0]
    wanted = np.full((count, PAIRS), np.inf)
    for i, j in zip(*np.triu_indices(count, 1), strict=True):
        gap = shapely.LineString(path[:, j] - path[:, i]).distance(shapely.Point(0, 0))
        wanted[i, j % PAIRS] = min(wanted[i, j % PAIRS], gap - 0.001)
    near = wanted < world.sensor_range - 10
    assert near.sum() > count / 2
    np.testing.assert_allclose(least[:, :PAIRS][near], wanted[near])
    sides = shapely.box(*world.world.bounds).boundary
    for i in np.flatnonzero(~worlds.drones["ever_hit"][0]):
        line = shapely.LineString(path[:, i])
        gap = min(
            line.distance(sides),
            *(line.distance(o.core) - (o.radius or 0) for o in world.obstacles),
        )
        assert gap - 1e-9 <= least[i, WALL] <= gap + 3.1  # a step's length


def test_pushes_blow_as_they_say():
    three = scenario(
        [flight((0, 0), (400, 0)), flight((0, 30), (400, 30)), flight((0, -80), (400, 0))], dt=0.001
    )
    pushes = [
        (0, 2, 3, AT_DRONE, 2, 0),
        (0, 3, 6, COMPASS, 0, np.pi / 2),
        (0, 4, 5, VEER, 0, np.pi / 2),
        (0, 5, 6, CALM, 0, 0),
        (0, 6, 7, HEADWIND, 0, np.pi),
    ]
    blown = {}
    for name, wind in (
        ("none", NO_PUSHES),
        ("some", np.array([(*push, 0) for push in pushes], PUSH)),
    ):
        result = spp_env.rollout(three, ahead, wind=Pushes(3, 1, wind), max_cycles=7, record=True)
        blown[name] = result.recording.wind[1:, 0] / 6
    np.testing.assert_allclose(blown["none"], [(0, 1)] * 6, atol=0.01)
    np.testing.assert_allclose(
        blown["some"], [(0, 1), (0, -1), (0, 1), (-1, 0), (0, 0), (1, 0)], atol=0.01
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0}, "budget is a whole number"),
        ({"budget": 2.5}, "budget is a whole number"),
        ({"budget": 10**9}, "to 100,000,000"),
        ({"seed": -1}, "A seed must be a whole number"),
        ({"wind": "gust"}, "chooses the wind"),
        ({"budgit": 3}, "Did you mean 'budget'"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        spp_env.stress(SWAP, "cbf", **options)


def test_an_environment_cannot_blow_the_searched_wind():
    with pytest.raises(InputError, match=r"Use spp_env\.stress"):
        spp_env.vector_env(SWAP, 2, wind="searched")
