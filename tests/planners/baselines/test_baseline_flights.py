"""The baselines in the real environment: launch rule, routes, interface."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import spp_env
from planners.baselines.ppo import WEIGHTS, load_weights, save_weights
from spp_env.scenario.generators import KINDS
from spp_env.scenario.model import parse_scenario

REACTIVE = ("potential_field", "orca", "cbf")
AVOIDING = (*REACTIVE, "ppo")
ALL = ("straight", *AVOIDING)


def box(west, south, east, north, **keys):
    return {"polygon": [[west, south], [east, south], [east, north], [west, north]], **keys}


def trip(start=(50, 200), target=(550, 200), **keys):
    return {"start": start, "target": target, "radius": 15, "arrive_by": 100, "ready_at": 0} | keys


def field(flights, obstacles=(), **tables):
    data = {
        "world": {"bounds": [0, 0, 600, 400], "separation": 10},
        "wind": {"max_speed": 6},
        "drone": {"speed": [0, 25], "turn_rate": 2},
        "flight": flights,
        "obstacle": list(obstacles),
    }
    return parse_scenario(data | tables, "field")


def rescaled(scenario, metres, seconds, shift=0.0):
    """The same scenario in other units of length and time."""

    def point(p):
        return [p[0] * metres + shift, p[1] * metres + shift]

    world, speed = scenario.world, metres / seconds
    return field(
        [
            trip(point(f.start), point(f.target), radius=f.radius * metres, heading=f.heading)
            | {"arrive_by": f.arrive_by * seconds}
            for f in scenario.flights
        ],
        [{"polygon": [point(p) for p in o.polygon]} for o in scenario.obstacles],
        world={"bounds": point(world.bounds[:2]) + point(world.bounds[2:])}
        | {"separation": 10 * metres, "dt": world.dt * seconds, "sensor_range": 100 * metres},
        wind={"max_speed": 6 * speed},
        drone={"speed": [0, 25 * speed], "turn_rate": 2 / seconds},
    )


def held_out(policy, layouts):
    draws = [spp_env.generator(kind, split="eval") for kind in KINDS]
    runs = [spp_env.rollout(draw(s), policy, seed=s) for draw in draws for s in range(layouts)]
    return np.mean([run.success for run in runs])


TRAP = {"polygon": [[250, 100], [350, 100], [350, 300], [250, 300], [250, 290], [340, 290],
                    [340, 110], [250, 110]]}  # fmt: skip
YARD = box(20, 20, 580, 380, holes=[[[30, 30], [570, 30], [570, 370], [30, 370]]])
MAPS = {
    "concave trap": field([trip(start=(300, 200))], [TRAP]),
    "thin wall": field([trip()], [box(300, 0, 300.1, 330)]),
    "disc inside a hole": field([trip((70, 200))], [YARD, {"centre": [300, 200], "radius": 90}]),
    "narrow gap": field([trip()], [box(290, 0, 310, 88), box(290, 112, 310, 400)]),
    "pad beside a wall": field([trip(heading=1.57)], [box(56, 150, 70, 250)]),
    "facing away": field([trip((100, 200), heading=3.14)]),
    "already there": field([trip(target=(55, 200))]),
    "cannot slow down": field(
        [trip((300, 200), (300, 240), heading=0, radius=5, speed=[20, 25], turn_rate=0.7)]
    ),
    "mixed fleet": field(
        [
            trip(speed=[0, 14], turn_rate=1),
            trip((550, 200), (50, 200), speed=[8, 30]),
            trip((300, 50), (300, 350), turn_rate=3),
        ]
    ),
    "closure on the way": field([trip()], [box(280, 100, 320, 300, active=[60, 200])]),
    "target closes": field([trip()], [box(500, 150, 600, 250, active=[60, 200])]),
    "pad closes": field([trip()], [box(0, 150, 100, 250, active=[40, 200])]),
    "pad opens late": field([trip()], [box(0, 150, 100, 250, active=[-5, 72])]),
    "gate opens late": field([trip()], [box(100, 0, 120, 400, active=[-5, 72])]),
}


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("policy", AVOIDING)
def test_awkward_maps_are_flown_safely_and_on_time(policy, name):
    assert spp_env.rollout(MAPS[name], policy).success.all()


def test_a_closure_at_another_time_costs_no_detour():
    def flight_time(window):
        scenario = field([trip()], [box(280, 60, 320, 340, active=window)])
        return spp_env.rollout(scenario, "orca", wind="none").mean_flight_time

    assert flight_time([0, 30]) == pytest.approx(485 / 25, abs=0.2)
    assert flight_time([0, 90]) > 540 / 25


def test_straight_avoids_nothing():
    scenario = field([trip(), trip((550, 200), (50, 200))], [box(150, 150, 200, 250)])
    result = spp_env.rollout(scenario, "straight", wind="none")
    assert (result.arrived_on_time, result.separation_losses, result.obstacle_hits) == (2, 1, 2)
    assert result.mean_flight_time == pytest.approx(485 / 25, abs=0.11)


@pytest.mark.parametrize("policy", AVOIDING)
def test_a_walled_in_target_is_a_failed_flight_and_not_an_error(policy):
    pen = box(480, 130, 595, 270, holes=[[[490, 140], [590, 140], [590, 260], [490, 260]]])
    result = spp_env.rollout(field([trip(), trip((50, 50), (400, 50))], [pen]), policy)
    assert result.success.tolist() == [False, True]


def test_drones_leave_late_but_in_time_for_a_full_headwind():
    result = spp_env.rollout(field([trip()]), "straight", wind="constant", wind_from=0)
    assert result.success.all()
    assert 485 / 19 < result.mean_lead_time < 1.5 * 485 / 19


@pytest.mark.parametrize("repeat", [1, 4, 6])
@pytest.mark.parametrize("start_time", [None, 90])
def test_one_pad_launches_one_drone_at_a_time(repeat, start_time):
    """Started at 90 s, every flight has missed its slot and they all want to go at once."""
    flights = [trip((50, 200 + k % 3)) for k in range(12)]
    world = {"bounds": [0, 0, 600, 400], "separation": 10, "end_time": 300}
    scenario = field(flights, world=world)
    options = {"wind": "none", "action_repeat": repeat, "start_time": start_time}
    result = spp_env.rollout(scenario, "straight", **options)
    assert (result.arrived, result.separation_losses) == (12, 0)
    assert np.diff(np.sort(result.departure)).min() * 25 > 28
    assert result.arrived_on_time == (0 if start_time else 12)


def test_a_pad_serves_its_flights_by_deadline_and_readiness():
    flights = [trip(arrive_by=101), trip(arrive_by=100), trip(ready_at=70), trip(arrive_by=60)]
    result = spp_env.rollout(field(flights), "straight")
    assert result.success.all()
    assert np.argsort(result.departure).tolist() == [3, 1, 0, 2]


def test_a_launch_waits_for_passing_traffic():
    waiting = trip((300, 200), (300, 350), ready_at=9.5, arrive_by=25)
    alone = spp_env.rollout(field([waiting]), "straight", wind="none")
    both = spp_env.rollout(field([waiting, trip(arrive_by=30)]), "straight", wind="none")
    assert alone.departure[0] == pytest.approx(9.5)
    assert both.departure[0] > 11
    assert both.success.all()


@pytest.mark.parametrize("policy", ALL)
def test_first_launch_is_when_the_first_drone_leaves(policy):
    flyer = spp_env.make_policy(policy, "demo")
    result = spp_env.rollout("demo", flyer, start_time=0)
    assert 0 < flyer.first_launch == pytest.approx(result.departure.min(), abs=0.3)
    assert flyer.first_launch <= result.departure.min()


@pytest.mark.parametrize("policy", ALL)
def test_an_action_depends_on_its_own_observation_alone(policy):
    flyer = spp_env.make_policy(policy, "city8")
    env, history = spp_env.parallel_env("city8"), []
    observations, _ = env.reset(seed=0)
    while env.agents:
        actions = flyer({agent: observations[agent] for agent in env.agents})
        if len(env.agents) == 8:
            history.append([np.array(list(part.values())) for part in (observations, actions)])
        observations = env.step(actions)[0]
    seen, done = (np.array(part) for part in zip(*history, strict=True))
    assert (done[..., 2] > 0).sum() > 100
    assert np.abs(done).max() <= 1
    copy = pickle.loads(pickle.dumps(flyer))
    assert np.array_equal(copy(seen[None, ::-1]), done[None, ::-1])
    assert np.array_equal(copy({"drone_5": seen[-1, 5]})["drone_5"], done[-1, 5])


@pytest.mark.parametrize("policy", ALL)
def test_other_units_give_the_same_flights(policy):
    scenario = spp_env.generator("merge", drones=4)(0)
    usual = spp_env.rollout(rescaled(scenario, 1, 1), policy)
    for metres, seconds, shift in ((1 / 32, 0.5, 0), (16, 4, 4e6)):
        other = spp_env.rollout(rescaled(scenario, metres, seconds, shift), policy)
        assert other.departure / seconds == pytest.approx(usual.departure, abs=0.21)
        assert other.arrival / seconds == pytest.approx(usual.arrival, abs=0.51)
        assert other.success.tolist() == usual.success.tolist()


@pytest.mark.parametrize("policy", AVOIDING)
def test_unseen_layouts_are_flown_far_better_than_straight(policy):
    assert held_out(policy, 4) >= 0.9 > 0.4 > held_out("straight", 1)


@pytest.mark.parametrize("policy", AVOIDING)
@pytest.mark.parametrize(
    "name", ["demo", "sf_case0", pytest.param("bay_staggered", marks=pytest.mark.slow)]
)
def test_shipped_scenarios(policy, name):
    assert spp_env.rollout(name, policy).success.mean() >= 0.95


@pytest.mark.parametrize("policy", REACTIVE)
def test_lone_flights_get_through_streets_where_the_first_release_stalls(policy):
    town = spp_env.generator("streets", 16, split="eval")(0)
    alone = [town.replace(flights=[flight]) for flight in town.flights[:5]]
    assert all(spp_env.rollout(one, policy).success.all() for one in alone)
    assert not spp_env.rollout(alone[0], f"{policy}-v1").success.any()


@pytest.mark.parametrize("policy", REACTIVE)
def test_only_a_flight_on_a_narrow_route_differs_from_the_first_release(policy):
    wall = [box(290, 0, 310, 92), box(290, 108, 310, 400)]
    scenario = field([trip(), trip((50, 350), (200, 350))], wall)
    now, then = (
        spp_env.rollout(scenario, name, record=True).recording for name in (policy, f"{policy}-v1")
    )
    steps = min(len(now.state), len(then.state))
    same = [np.array_equal(now.state[:steps, i], then.state[:steps, i], True) for i in (0, 1)]
    assert same == [False, True]


def test_options_replace_tuned_parameters():
    def gap(**options):
        scenario = field([trip(), trip((550, 200), (50, 200))])
        return spp_env.rollout(scenario, spp_env.make_policy("orca", scenario, **options))

    assert gap(margin=3).min_separation > gap(margin=0.5).min_separation + 15


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("orca", {"horizen": 2}, "Did you mean 'horizon'"),
        ("orca", {"horizon": -1}, "horizon must be a number from 0.3 to 16"),
        ("cbf", {"rate": float("nan")}, "rate must be a number"),
        ("potential_field", {"push": "hard"}, "push must be a number"),
        ("straight", {"margin": 1}, "straight has no option 'margin'"),
        ("ppo", {"layers": 1}, "ppo has no option 'layers'"),
        ("ppo", {"weights": 3}, "must be a file's path"),
        ("ppo", {"weights": "missing.npz"}, "Cannot read missing.npz"),
    ],
)
def test_bad_options_are_named(policy, options, message):
    with pytest.raises(spp_env.InputError, match=message):
        spp_env.make_policy(policy, "demo", **options)


def test_the_weights_do_the_flying(tmp_path):
    *hidden, (weights, bias) = load_weights(WEIGHTS)
    save_weights(tmp_path / "blank.npz", [*hidden, (0 * weights, 0 * bias)])
    blank = spp_env.make_policy("ppo", "swap8", weights=tmp_path / "blank.npz")
    assert spp_env.rollout("swap8", blank).success.mean() < 0.5
    for last, message in (((weights, bias * np.nan), "NaN"), ((weights[1:], bias), "weights_2")):
        save_weights(tmp_path / "bad.npz", [*hidden, last])
        with pytest.raises(spp_env.InputError, match=message):
            spp_env.make_policy("ppo", "swap8", weights=tmp_path / "bad.npz")


def test_ppo_flies_without_torch_or_pickles():
    with np.load(WEIGHTS, allow_pickle=False) as arrays:
        assert sum(arrays[name].nbytes for name in arrays) < 100_000
    code = (
        "import sys; sys.modules['torch'] = None; import spp_env;"
        "print(spp_env.rollout('swap8', 'ppo').arrived)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "8"


@pytest.mark.parametrize("policy", ALL)
def test_a_flight_that_waits_for_a_landing_on_its_pad_does_not_launch_into_it(policy):
    # The second is due as the first comes in, and is held until that one is gone.
    first = trip((50, 200), (200, 200), radius=5, arrive_by=12)
    landing = spp_env.rollout(field([first]), policy, wind="none").arrival[0]
    second = trip((200, 200), (200, 350), ready_at=round(landing - 0.5, 1), arrive_by=landing + 12)
    result = spp_env.rollout(field([first, second]), policy, wind="none")
    assert result.departure[1] == pytest.approx(landing + 0.1)
    assert result.safe_and_on_time == 2
