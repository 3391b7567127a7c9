"""The option `extra_infos`. The tests of intruders hold its neighbours to the observations."""

import numpy as np
import pytest
import shapely
from env_cases import cluttered, flight, random_actions, scenario

import spp_env

KEYS = {"separation_margin", "obstacle_margin", "neighbour_ids", "flown_action"}


def test_the_obstacle_margin_is_the_signed_distance():
    rng = np.random.default_rng(0)
    layout = cluttered(rng, 12, 30, 120, sensor_range=25)
    env, inside = spp_env.vector_env(layout, extra_infos=True), 0
    env.reset(seed=0)
    for step in range(1, 60):
        margins = env.step(random_actions(rng, (1, 30)))[4]["obstacle_margin"][0]
        drones = env._fleet.worlds.drones[0]
        points = shapely.points(drones["x"], drones["y"])
        least, within = 120 - np.maximum(abs(drones["x"]), abs(drones["y"])), np.zeros(30, int)
        for o in layout.obstacles:
            if not o.active or o.active[0] <= step / 10 <= o.active[1]:
                gaps = shapely.distance(points, o.core if o.radius else o.core.boundary) - (
                    o.radius or 0
                )
                gaps = np.where(shapely.contains(o.core, points), -abs(gaps), gaps)
                least, within = np.minimum(least, gaps), within + (gaps < 0)
        np.testing.assert_allclose(margins, least.clip(-25, 25), atol=1e-4)
        inside += within.sum()
    assert inside > 10


def test_the_flown_action_is_the_one_that_took_effect():
    layout = scenario([flight((0, 0), (400, 0))]).replace(drone={"delay": 0.2})
    env, sent = (
        spp_env.parallel_env(layout, extra_infos=True),
        [[0.5, -3, 1], [0, 0.25, -1], [1, 1, 1], [1, 1, 1]],
    )
    env.reset(seed=0)
    flown = [
        env.step({"drone_0": action})[4]["drone_0"]["flown_action"].tolist() for action in sent
    ]
    assert flown == [[0, 0, -1], [0, 0, -1], [0.5, -1, 1], [0, 0.25, 1]]


def test_under_a_shield_it_differs_just_where_the_shield_stepped_in():
    env, wanted = (
        spp_env.vector_env("swap8", shield=True, extra_infos=True),
        np.tile([0, 0.1, 1], (1, 8, 1)),
    )
    env.reset(seed=0)
    infos = [env.step(wanted)[4] for _ in range(60)]
    flown, shielded = (
        np.array([info[key] for info in infos]) for key in ("flown_action", "shielded")
    )
    changed, aloft = abs(flown - wanted).max(axis=-1) > 1e-6, flown[..., 2] > 0
    assert np.array_equal(changed[aloft], shielded[aloft] > 0) and 0 < changed[aloft].mean() < 1


@pytest.mark.parametrize("view", [lambda env: env, spp_env.per_drone, spp_env.per_world])
def test_every_view_has_the_keys_only_when_asked(view):
    for asked in (False, True):
        env = view(spp_env.vector_env("swap8", 2, extra_infos=asked, neighbours=3))
        first, then = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
        assert first.keys() & KEYS == then.keys() & KEYS == (KEYS if asked else set())
    assert then["neighbour_ids"].shape[-1] == 3 and then["neighbour_ids"].size == 48


def test_an_unknown_option_is_answered_with_each_valid_one_once():
    with pytest.raises(spp_env.InputError, match="There are") as raised:
        spp_env.parallel_env("swap8", actuator_lag=1)
    names = str(raised.value).partition("There are: ")[2].rstrip(".").split(", ")
    assert len(names) == len(set(names)) > 25
    env = spp_env.parallel_env("swap8")
    spp_env.parallel_env("swap8", **{name: env._fleet.option(name) for name in names})


@pytest.mark.peers
def test_stable_baselines3_gets_them_for_each_drone():
    from spp_env.faces.sb3 import SB3VecEnv

    batch, other = (spp_env.vector_env("swap8", 2, extra_infos=True) for _ in range(2))
    adapter, actions = SB3VecEnv(other), random_actions(np.random.default_rng(0), (2, 8))
    batch.reset(seed=0)
    adapter.seed(0)
    adapter.reset()
    expected, infos = batch.step(actions)[4], adapter.step(actions.reshape(16, 3))[3]
    for key in KEYS:
        assert np.array_equal([info[key] for info in infos], np.concatenate(expected[key]))
