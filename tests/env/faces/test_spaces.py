"""The options that shape observations and actions."""

import gymnasium
import numpy as np
import pytest
import shapely
from env_cases import STAY, cluttered, everyone, flight, homing, poses, scenario, started
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test

import spp_env
from spp_env import InputError

SINGLE = "spp_env/SingleDrone-v0"
SIZES = [(0, 0), (1, 5), (6, 16), (7, 11), (12, 32), (20, 37)]


def crowded(**options):
    worlds = started(cluttered(np.random.default_rng(1), 14, 30, 90), **options)
    for _ in range(3):
        out = worlds.step(everyone(worlds, (0, 0.5, 1)))
    return worlds, out.observations[0]


@pytest.mark.parametrize(("neighbours", "rays"), SIZES)
def test_any_number_of_neighbours_and_rays_against_plain_geometry(neighbours, rays):
    worlds, seen = crowded(neighbours=neighbours, rays=rays)
    fields, layout = spp_env.observation_slices(neighbours, rays), worlds.scenarios[0]
    assert seen.shape == (30, 16 + 5 * neighbours + rays)
    np.testing.assert_array_equal(seen[:, :16], crowded()[1][:, :16])
    reach, pose = layout.sensor_range, poses(worlds)[0]
    places, facing = pose[:, 0] + 1j * pose[:, 1], np.exp(1j * pose[:, 2])
    present = [o for o in layout.obstacles if not o.active or o.active[0] <= 0.3 <= o.active[1]]
    shapes = [o.core.buffer(o.radius, 512) if o.radius else o.core for o in present]
    outside = shapely.box(-999, -999, 999, 999) - shapely.box(*layout.world.bounds)
    solid = shapely.union_all([*shapes, outside])
    for i, place in enumerate(places):
        offsets = sorted(np.delete((places - place) / facing[i] / reach, i), key=abs)
        near = [(1, z.real, z.imag) for z in offsets if abs(z) <= 1] + [(0, 0, 0)] * neighbours
        got = seen[i, fields["neighbours"]].reshape(-1, 5)[:, :3]
        np.testing.assert_allclose(got, np.reshape(near[:neighbours], (-1, 3)), atol=1e-5)
        for k, share in enumerate(seen[i, fields["ranges"]]):
            end = place + reach * facing[i] * np.exp(2j * np.pi * k / rays)
            met = shapely.LineString([pose[i, :2], (end.real, end.imag)]) & solid
            wanted = 1 if met.is_empty else met.distance(shapely.Point(pose[i, :2])) / reach
            assert share == pytest.approx(wanted, abs=1e-3)


def test_a_waiting_drones_kept_ranges_are_those_it_would_cast():
    def layouts(seed):  # the same pads on other maps, with obstacles that come and go
        begin = 0.1 * (1 + seed % 9)
        timed = {"centre": [20, seed % 30], "radius": 5, "active": [begin, begin + 0.5]}
        fixed = {"centre": [-20 - seed % 7, 0], "radius": 5}
        return scenario([flight((0, y), (300, y), arrive_by=2) for y in (0, 40)], [timed, fixed])

    worlds, views = started(layouts, 3, rays=20), set()
    for _ in range(70):
        seen = worlds.step(everyone(worlds, STAY), worlds.over.copy()).observations
        kept, worlds._rays = worlds._rays, {}
        np.testing.assert_array_equal(seen, worlds.noiseless_observations())
        worlds._rays = kept
        views.add(seen[0, 0, -20:].tobytes())
    assert len(views) > 3


@pytest.mark.parametrize("policy", ["spp", "shield:orca", "live_shield:cbf", "spp_live", "ppo"])
def test_built_in_policies_fly_on_other_sensors(policy):
    usual = spp_env.rollout("corridor8", policy)
    richer = spp_env.rollout("corridor8", policy, neighbours=9, rays=32)
    np.testing.assert_array_equal(richer.arrival, usual.arrival)
    env = spp_env.parallel_env("corridor8", neighbours=2, rays=7)
    flyer, successes = spp_env.make_policy(policy, "corridor8", neighbours=2, rays=7), 0
    observations, _ = env.reset(seed=0)
    while env.agents:
        observations, *_, infos = env.step(flyer(observations))
        successes += sum(info["is_success"] for info in infos.values())
    assert successes == 8 or (policy == "ppo" and successes >= 6)


def test_a_baseline_sees_only_what_it_is_given_and_must_be_told():
    blind = spp_env.rollout("swap8", "orca", neighbours=0)
    assert blind.separation_losses > 0 == spp_env.rollout("swap8", "orca").separation_losses
    assert spp_env.stress("swap8", "orca", neighbours=0, budget=3).broken
    with pytest.raises(InputError, match="same neighbours and rays"):
        spp_env.make_policy("orca", "swap8")(np.zeros((8, 31)))


@pytest.mark.parametrize("shield", [False, True, "live"])
def test_traffic_keeps_its_own_sensors(shield):
    options = {"traffic": "orca", "shield": shield}
    usual, blind = (gymnasium.make(SINGLE, **options, **o) for o in ({}, {"neighbours": 0}))
    for env in (usual, blind):
        seen, _ = env.reset(seed=0)
        for _ in range(60):
            seen, *_ = env.step(homing(seen))
        assert seen in env.observation_space
    np.testing.assert_array_equal(usual.unwrapped.state(), blind.unwrapped.state())


def test_what_discrete_actions_stand_for():
    grid = [(speed, turn, 1) for speed in (-1, 0, 1) for turn in (-1, -0.5, 0, 0.5, 1)]
    np.testing.assert_array_equal(spp_env.continuous_actions(range(16)), [STAY, *grid])
    got = spp_env.continuous_actions([[0, 2, 0], [4, 1, 1]], "multi_discrete", (5, 3))
    np.testing.assert_array_equal(got, [[-1, 1, -1], [1, 0, 1]])


@pytest.mark.parametrize("kind", ["discrete", "multi_discrete"])
@pytest.mark.parametrize("shield", [False, True])
def test_every_face_flies_a_discrete_action_as_its_continuous_one(kind, shield):
    options = {"shield": shield, "action_repeat": 3}
    for make in (
        lambda **more: spp_env.vector_env("swap8", 2, **more),
        lambda **more: gymnasium.make_vec(SINGLE, 2, traffic=homing, **more),
        lambda **more: gymnasium.make(SINGLE, traffic=homing, **more),
    ):
        env, plain = make(actions=kind, **options), make(**options)
        env.reset(seed=0), plain.reset(seed=0), env.action_space.seed(0)
        for _ in range(10):
            chosen = env.action_space.sample()
            wanted = plain.step(spp_env.continuous_actions(chosen, kind))
            np.testing.assert_equal(env.step(chosen), wanted)
    env, plain = spp_env.parallel_env(actions=kind, **options), spp_env.parallel_env(**options)
    env.reset(seed=0), plain.reset(seed=0)
    for _ in range(10):
        chosen = {agent: env.action_space(agent).sample() for agent in env.agents}
        meant = {agent: spp_env.continuous_actions(one, kind) for agent, one in chosen.items()}
        np.testing.assert_equal(env.step(chosen), plain.step(meant))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["discrete", "multi_discrete"])
def test_the_libraries_accept_other_spaces(kind):
    options = {"actions": kind, "neighbours": 2, "rays": 4, "max_cycles": 20}
    parallel_api_test(spp_env.parallel_env(**options), 30)
    api_test(spp_env.env(**options), 30)
    check_env(gymnasium.make(SINGLE, traffic=homing, **options).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("action", [16, -1, 0.5, np.nan, "left", (1, 0, 1)])
def test_a_bad_discrete_action_is_named(action):
    env, batch = spp_env.parallel_env(actions="discrete"), spp_env.vector_env(actions="discrete")
    env.reset(), batch.reset()
    with pytest.raises(InputError, match="drone_3 is a whole number from 0 to 15"):
        env.step(dict.fromkeys(env.agents, 1) | {"drone_3": action})
    with pytest.raises(InputError, match="whole number from 0 to 15"):
        batch.step([[action] * 8])


@pytest.mark.parametrize(
    "options",
    [{"actions": "bins"}, {"action_levels": (4, 4)}, {"rays": -1}, {"neighbours": 2.5}],
)
def test_bad_space_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        spp_env.vector_env(**options)
