"""`buffered`: its plans, judged by plain geometry, and its flights, judged by the environment."""

import pickle

import numpy as np
import pytest
import shapely

import spp_env

WALL = [[140, 0], [160, 0], [160, 110], [140, 110]]


def field(ends=(((30, 100), (270, 100)), ((270, 100), (30, 100))), walls=(WALL,), **tables):
    trip = {"radius": 15, "arrive_by": 40, "ready_at": 0} | tables.pop("trip", {})
    return spp_env.load_scenario(
        {
            "world": {"bounds": [0, 0, 300, 200], "separation": 10},
            "wind": {"max_speed": 6},
            "drone": {"speed": [0, 25], "turn_rate": 2},
            "flight": [trip | {"start": start, "target": target} for start, target in ends],
            "obstacle": [{"polygon": wall} for wall in walls],
        }
        | tables
    )


def with_gap(metres):
    return field(walls=[WALL, shapely.box(140, 110 + metres, 160, 200).exterior.coords[:4]])


@pytest.mark.parametrize("buffer", [2, 7])
def test_the_plan_keeps_its_buffer_and_its_time_in_hand(buffer):
    plan = spp_env.make_policy("buffered", field(), buffer=buffer, time_in_hand=3).nominal
    paths = [shapely.LineString(plan.path(i)[:, :2]) for i in range(2)]
    assert buffer <= shapely.distance(paths, shapely.Polygon(WALL)).min() < buffer + 3
    first, second = plan.at(np.arange(400))[..., :2].swapaxes(0, 1)
    assert np.nanmin(np.hypot(*(first - second).T)) >= 10 + 2 * buffer
    assert (plan.departure_step + plan.samples - 1).max() == 370


def test_it_uses_nothing_of_the_tracking_game_and_promises_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("SPP_CACHE_DIR", str(tmp_path))
    result = spp_env.rollout(field(wind={"max_speed": 5.43}), "buffered", wind="hazard")
    assert result.success.all() and result.guarantee is None
    assert not list(tmp_path.rglob("*.npz"))  # where a tracking table or a proof would be kept


def test_a_wide_buffer_is_refused_and_a_narrow_one_is_broken():
    scenario = with_gap(9)
    with pytest.raises(spp_env.PlanningError, match=r"(?s)buffer of 5 m.*flight 0"):
        spp_env.make_policy("buffered", scenario, buffer=5)
    narrow, usual = (spp_env.make_policy("buffered", scenario, buffer=b) for b in (0.3, None))
    assert 3 < usual.nominal.error_bound[0] < 4.5
    assert spp_env.stress(scenario, narrow, budget=100).broken
    found = spp_env.stress(scenario, usual, budget=100)
    assert (found.broken, found.method) == (False, "branching")


@pytest.mark.slow
def test_it_survives_the_search_on_each_kind_of_layout_in_mixed():
    (row,) = spp_env.bench("mixed", "buffered", "searched", 5, search_budget=400).rows
    assert row["flawless_rate"] >= 0.8


def test_a_gale_past_the_bound_makes_it_late_but_it_keeps_to_its_path():
    scenario = field([((30, 50), (270, 50))], world={"bounds": [0, 0, 300, 200], "separation": 10})
    scenario = scenario.replace(world={"end_time": 80})
    gale = spp_env.rollout(scenario, "buffered", wind=lambda view: [-11, 0], wind_scale=2)
    assert gale.max_tracking_error > 30
    assert (gale.arrived, gale.arrived_on_time, gale.obstacle_hits) == (1, 0, 0)


@pytest.mark.parametrize(
    "scenario",
    [
        field(trip={"radius": 2}),
        field(wind={"max_speed": 0}),
        field(trip={"speed": [12, 25]}),
        field([((30, 100), (35, 100)), ((270, 100), (30, 100))]),
        field(trip={"ready_at": None}),
    ],
    ids=["target within the buffer", "still air", "cannot hover", "already there", "no ready_at"],
)
def test_awkward_flights_are_safe_and_on_time(scenario):
    assert spp_env.rollout(scenario, "buffered", wind="hazard").success.all()


def test_an_imperfect_drone_stays_within_its_wider_buffer():
    flaws = {"position_error": 1, "delay": 0.3, "response_time": 0.5}
    scenario = field().replace(drone=flaws)
    policy = spp_env.make_policy("buffered", scenario)
    for wind in ("hazard", "gust"):
        result = spp_env.rollout(scenario, policy, wind=wind)
        assert result.success.all() and result.max_tracking_error < result.error_bound
    assert spp_env.stress(scenario, policy, budget=30).method == "branching"


@pytest.mark.parametrize("flaws", [{}, {"delay": 0.2}])
def test_a_batch_flies_as_single_episodes_do(flaws):
    scenario, seeds = field().replace(drone=flaws), [3, 4]
    single = pickle.loads(pickle.dumps(spp_env.make_policy("buffered", scenario)))
    env = spp_env.vector_env(scenario, 2, wind="gust", start_time=10)
    policy, (observations, _) = spp_env.make_policy("buffered", env), env.reset(seed=seeds)
    for _ in range(250):
        observations = env.step(policy(observations))[0]
    poses = observations[..., spp_env.OBSERVATION_SLICES["pose"]][..., :2]
    for seed, pose in zip(seeds, poses, strict=True):
        alone = spp_env.rollout(
            scenario, single, wind="gust", seed=seed, start_time=10, record=True
        )
        place = alone.recording.state[np.isclose(alone.recording.time, 35)][0, :, :2]
        assert (pose + 1) * [150, 100] == pytest.approx(place, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"buffer": -1}, "buffer must be a number from 0 up"),
        ({"time_in_hand": float("nan")}, "time_in_hand must be"),
        ({"turn_gian": 1}, "Did you mean 'turn_gain'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(spp_env.InputError, match=message):
        spp_env.make_policy("buffered", "demo", **options)
