"""An episode depends on its seed and actions alone; rewards pay for the right things."""

import pickle

import numba
import numpy as np
import pytest
from env_cases import (
    STAY,
    everyone,
    flight,
    gusty,
    held,
    homing,
    poses,
    random_actions,
    scenario,
    started,
)

import spp_env
from spp_env.core import records
from spp_env.core import worlds as stepping
from spp_env.core.options import REWARD_TERMS
from spp_env.loading.options import parse_options
from spp_env.scenario.generators import KINDS


def mixed_layouts(seed):
    """Maps with very different numbers of obstacles, and both kinds of obstacle index."""
    return spp_env.generator(KINDS[seed % 5], drones=12)(seed)


def flown(worlds, actions):
    return [
        np.array(arrays) for arrays in zip(*(worlds.step(step) for step in actions), strict=True)
    ]


@pytest.mark.parametrize("source", ["city8", mixed_layouts])
@pytest.mark.parametrize("wind", ["uniform", "gust", "hazard", gusty])
def test_a_world_is_the_same_alone_or_in_a_batch_on_any_number_of_threads(source, wind):
    options = {"wind": wind, "sensor_noise": 1.0}
    batch = started(source, 7, threads=1, **options)
    actions = random_actions(np.random.default_rng(0), (40, *batch.shape), launch=0.2)
    wanted = flown(batch, actions)
    threaded = flown(started(source, 7, threads=3, **options), actions)
    assert all(map(np.array_equal, threaded, wanted))
    for w in range(7):
        alone = flown(started(source, seed=w, **options), actions[:, w : w + 1])
        assert all(np.array_equal(a[:, 0], b[:, w]) for a, b in zip(alone, wanted, strict=True))


@pytest.mark.parametrize("wind", ["gust", "hazard", gusty])
def test_a_seed_clears_all_history_and_no_seed_moves_on(wind):
    worlds = started(mixed_layouts, 2, wind=wind)
    actions = random_actions(np.random.default_rng(0), (30, *worlds.shape))
    first = flown(worlds, actions)
    worlds.reset()
    assert not np.array_equal(flown(worlds, actions)[0], first[0])
    worlds.reset([0, 1])
    assert all(map(np.array_equal, flown(worlds, actions), first))


def test_restarting_one_world_leaves_the_others_alone():
    plain, restarted = (started(mixed_layouts, 3, wind="gust", action_repeat=2) for _ in range(2))
    for step, actions in enumerate(random_actions(np.random.default_rng(0), (20, *plain.shape))):
        wanted = held(plain, actions)
        got = held(restarted, actions, np.array([False, step % 2 == 1, False]))
        assert all(np.array_equal(a[::2], b[::2]) for a, b in zip(got, wanted, strict=True))
    assert restarted.time(1) == 0 and not got.rewards[1].any()


@pytest.mark.parametrize("wind", ["gust", "hazard", gusty])
def test_action_repeat_is_the_sum_of_single_steps(wind):
    repeated, single = (started("merge8", 2, wind=wind, action_repeat=n) for n in (4, 1))
    got = repeated.reset([0, 1])
    while not repeated.over.all():
        actions = homing(got.observations)
        got, parts = held(repeated, actions), flown(single, [actions] * 4)
        assert np.array_equal(poses(repeated), poses(single))
        assert np.array_equal(got.terminated, parts[2][-1])
        flying = ~got.terminated
        assert np.array_equal(got.observations[flying], parts[0][-1][flying])
        for k in (1, 4, 5):
            np.testing.assert_allclose(got[k], parts[k].sum(axis=0), atol=1e-6)


def test_each_reward_term_is_its_weight_times_its_definition():
    weights = dict(zip(REWARD_TERMS, [2, 3, 5, 7, 11, 13, 17, 19], strict=True))
    worlds = started(scenario([flight((0, 0), (105, 0))]), rewards=weights)
    out = worlds.step([[(0, 0.5, 1)]])
    gained = 105 - np.hypot(105 - poses(worlds)[0, 0, 0], poses(worlds)[0, 0, 1])
    wanted = [2 * gained / 100, 0, 0, 0, 0, 0, 17 * 0.1, 19 * (0.25 + 0.25) * 0.1]
    np.testing.assert_allclose(out.terms[0, 0], wanted, rtol=1e-6)
    assert out.rewards.item() == pytest.approx(sum(wanted))


def episode_return(layout, act, **options):
    worlds = started(layout, **options)
    out, total = worlds.reset([0]), 0.0
    while not worlds.over.all():
        out = worlds.step(act(worlds, out.observations))
        total += out.rewards[0]
    return total


@pytest.mark.parametrize("on_collision", ["continue", "end"])
def test_the_default_reward_pays_neither_for_staying_down_nor_for_crashing(on_collision):
    def earned(act, wall=None, arrive_by=20):
        obstacles = [{"centre": [wall, 0], "radius": 2}] if wall else []
        layout = scenario([flight((0, 0), (300, 0), arrive_by=arrive_by)], obstacles)
        return episode_return(layout, act, on_collision=on_collision).item()

    def fly(worlds, observations):
        return homing(observations)

    def crash_and_stop(worlds, observations):
        return everyone(worlds, (-1 if worlds.drones["ever_hit"].any() else 1, 0, 1))

    on_time, late = earned(fly), earned(fly, arrive_by=11)
    part_way = earned(lambda worlds, _: everyone(worlds, (-0.9, 0, 1)))
    grounded = earned(lambda worlds, _: everyone(worlds, STAY))
    early_crash, late_crash = earned(crash_and_stop, wall=5), earned(crash_and_stop, wall=285)
    assert on_time > late > part_way > grounded > late_crash > early_crash
    assert (on_time, late, grounded) == pytest.approx((2, 1.5, -1), abs=1e-4)
    assert late > earned(fly, wall=150)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wnid": "none"}, "Did you mean 'wind'"),
        ({"wind": "gusty"}, "not one of none"),
        ({"rewards": {"progres": 1}}, "Did you mean 'progress'"),
        ({"rewards": {"progress": float("nan")}}, "rewards.progress"),
        ({"action_repeat": 0}, "action_repeat"),
        ({"sensor_noise": -1}, "sensor_noise"),
        ({"on_collision": "stop"}, "'continue' or 'end'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(spp_env.InputError, match=message):
        parse_options(options)


def test_nan_is_refused_by_name_before_anything_moves():
    worlds = started("swap8", 3)
    actions = np.ones((3, 8, 3))
    actions[2, 5, 1] = np.nan
    with pytest.raises(spp_env.InputError, match="drone_5 in world 2"):
        worlds.step(actions)
    assert (worlds.drones["status"] == records.WAITING).all()


def test_layouts_must_keep_their_number_of_drones():
    with pytest.raises(spp_env.InputError, match="3 flights after 2"):
        started(lambda seed: spp_env.generator("swap", 3 if seed else 2)(seed))


def test_the_step_is_always_given_the_types_of_its_first_call(monkeypatch):
    """They are looked at only once, so another layout or dtype would be misread."""
    seen, quick = {}, stepping._quick

    def spied(kernel, *nones):
        def spy(*arguments):
            types = seen.setdefault((kernel.__name__, *nones), set())
            types.add(tuple(map(numba.typeof, arguments)))
            assert len(types) == 1
            quick(kernel, *nones)(*arguments)

        return spy

    monkeypatch.setattr(stepping, "_quick", spied)
    late = spp_env.generator("city", delay=(0.1, 0.3))
    for source, count in (("swap8", 1), ("city8", 3), (mixed_layouts, 4), (late, 3)):
        worlds = started(source, count, threads=2, action_repeat=2)
        actions = np.ones((*worlds.shape, 3), np.float32)
        for odd in (np.asfortranarray(actions), everyone(worlds, STAY), actions.astype(">f8")):
            worlds.step(odd, restart=np.arange(count) == 1)
        worlds.change(parse_options({"wind_scale": 100}), None, np.zeros(count, bool))
        worlds.step(actions.tolist())
        buffers = []
        pickled = pickle.dumps(worlds, protocol=5, buffer_callback=buffers.append)
        worlds = pickle.loads(pickled, buffers=[bytes(buffer) for buffer in buffers])  # read-only
        worlds.step(actions)
        worlds.noiseless_observations()
    assert len(seen) == 5
