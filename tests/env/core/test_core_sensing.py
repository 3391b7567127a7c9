"""Observations, against their documented formulas, brute force and shapely."""

import numpy as np
import pytest
import shapely
from env_cases import (
    FULL_AHEAD,
    STAY,
    airborne,
    cluttered,
    everyone,
    flight,
    held,
    poses,
    random_actions,
    scenario,
    started,
)

from spp_env import OBSERVATION_SLICES as AT


def pairs(values):
    return np.stack([np.real(values), np.imag(values)], axis=-1)


@pytest.mark.parametrize(("drones", "side"), [(1, 50), (9, 60), (64, 300), (66, 300), (400, 480)])
def test_own_fields_and_neighbours_follow_their_formulas(drones, side):
    rng = np.random.default_rng(drones)
    starts = rng.uniform(-side, side, (drones, 2))
    worlds = started(
        scenario([flight(s, (499, 499), rng.uniform(-3, 3)) for s in starts]), wind="uniform"
    )
    for step in range(1, 5):
        before = poses(worlds)[0]
        actions = random_actions(rng, worlds.shape, launch=0.5 if step < 4 else 1)
        seen = worlds.step(actions).observations[0]
        (x, y, heading), flying = poses(worlds)[0].T, airborne(worlds)[0]
        place, to_own = x + 1j * y, np.exp(-1j * heading)
        velocity, to_target = (place - before[:, :2] @ [1, 1j]) / 0.1, 499 + 499j - place
        controls = np.column_stack([(actions[0, :, 0] + 1) * 12.5 / 31, actions[0, :, 1]])
        edge, reach = abs(to_target) - 5, 25 * (100 - step / 10)
        wanted = {
            "pose": np.column_stack([x / 500, y / 500, np.cos(heading), np.sin(heading)]),
            "clock": step / 1250,
            "status": np.column_stack([~flying, flying, np.zeros(drones)]),
            "motion": np.hstack([pairs(velocity * to_own / 31), controls * flying[:, None]]),
            "target": np.column_stack(
                [pairs(to_target * to_own / (edge + 5)), edge / (edge + 100)]
            ),
            "time_left": reach / (reach + 400),
            "neighbours": np.zeros((drones, 30)),
        }
        for i in range(drones):
            gaps = abs(place - place[i])
            near = [j for j in np.argsort(gaps) if j != i and flying[j] and gaps[j] <= 100][:6]
            offsets, speeds = (place[near] - place[i]) / 100, velocity[near] / 31
            rows = [np.ones(len(near)), pairs(offsets * to_own[i]), pairs(speeds * to_own[i])]
            wanted["neighbours"][i, : 5 * len(near)] = np.column_stack(rows).ravel()
        for name, values in wanted.items():
            np.testing.assert_allclose(seen[:, AT[name]], values, atol=1e-6, err_msg=name)


def traced(layout, pose, time):
    """The 16 ranges in metres, by shapely."""
    reach, here = layout.sensor_range, shapely.Point(pose[:2])
    solid = [
        o.core.buffer(o.radius, quad_segs=512) if o.radius else o.core
        for o in layout.obstacles
        if (o.active is None or o.active[0] <= time <= o.active[1])
        and o.core.distance(here) <= reach + (o.radius or 0)
    ]
    inside = shapely.box(*layout.world.bounds)
    solid.append(inside.buffer(1e4).difference(inside))
    ends = pose[:2] + reach * pairs(np.exp(1j * (pose[2] + np.arange(16) * np.pi / 8)))
    rays = shapely.linestrings([[pose[:2], end] for end in ends])
    met = shapely.distance(here, shapely.intersection(rays[:, None], solid))
    return np.nan_to_num(met, nan=reach).min(axis=1)


@pytest.mark.parametrize(("obstacles", "side"), [(0, 60), (8, 50), (80, 200)])
def test_ranges_agree_with_shapely(obstacles, side):
    rng = np.random.default_rng(obstacles)
    layout = cluttered(rng, obstacles, 20, side, dt=0.7, sensor_range=40)
    worlds, blind = started(layout, wind="uniform"), 0
    for _ in range(4):
        seen = worlds.step(random_actions(rng, worlds.shape)).observations[0, :, AT["ranges"]]
        wanted = np.array([traced(layout, pose, worlds.time()) for pose in poses(worlds)[0]])
        np.testing.assert_allclose(seen * 40, wanted, atol=5e-3)
        blind += (wanted == 0).all(axis=1).sum()
    assert blind > 0  # some were inside an obstacle or out of bounds


@pytest.mark.parametrize("shape", ["corner", "edge"])
def test_a_ray_aimed_exactly_at_a_corner_or_along_an_edge_stays_out_of_the_obstacle(shape):
    # Grazing an edge, a ray may fairly pass it or stop anywhere on it, but not short of it.
    corners = {"corner": [30, 40 + 10j, 50, 40 - 10j], "edge": [30, 50, 50 + 10j, 30 + 10j]}[shape]
    for heading in np.linspace(-3, 3, 150):
        polygon = pairs(np.array(corners) * np.exp(1j * heading)).tolist()
        worlds = started(scenario([flight((0, 0), (400, 0), heading)], [{"polygon": polygon}]))
        ahead = 100 * worlds.reset().observations[0, 0, AT["ranges"].start]
        assert 29.999 < ahead <= (30.001 if shape == "corner" else 100), heading


def test_a_finished_drone_is_observed_once_and_then_blank():
    flights = [flight((0, 0), (7, 0)), flight((0, 50), (1, 50)), flight((0, 25), (400, 25))]
    worlds = started(scenario(flights))
    last, then = (worlds.step(everyone(worlds, FULL_AHEAD)).observations[0] for _ in range(2))
    assert last[:2, AT["status"]].tolist() == [[0, 0, 1]] * 2
    assert last[:2, AT["neighbours"].start].all() and not last[2, AT["neighbours"]].any()
    assert np.flatnonzero(then[0]).tolist() == np.flatnonzero(then[1]).tolist() == [7]


def test_the_ready_flag_rises_at_ready_at():
    worlds = started(scenario([flight((0, 0), (99, 0)), flight((0, 50), (99, 0), ready_at=0.3)]))
    flags = [worlds.step(everyone(worlds, STAY)).observations[0, 1, 5] for _ in range(4)]
    assert flags == [0, 0, 1, 1]


def test_sensor_noise_has_its_size_and_leaves_the_world_alone():
    flights = [flight((0, 0), (400, 0)), flight((40, 0), (400, 0))]
    layout = scenario(flights, [{"centre": [0, 70], "radius": 20}])
    exact, noisy = (started(layout, 4000, wind="gust", sensor_noise=s) for s in (0, 2))
    truth, blurred = (w.step(everyone(w, FULL_AHEAD)).observations for w in (exact, noisy))
    assert np.array_equal(poses(exact), poses(noisy))
    assert np.array_equal(noisy.noiseless_observations(), truth)
    north = AT["ranges"].start + 4
    metres = (blurred - truth)[:, 0, [0, 1, 17, 18, north]] * [500, 500, 100, 100, 100]
    np.testing.assert_allclose(metres.mean(axis=0), 0, atol=0.12)
    np.testing.assert_allclose(np.cov(metres.T), 4 * np.eye(5), atol=0.35)


def test_observations_stay_in_bounds_in_a_gale_far_off_the_map():
    rng = np.random.default_rng(0)
    worlds = started("city8", 4, wind="gust", wind_scale=30, sensor_noise=80, action_repeat=5)
    while not worlds.over.all():
        assert abs(held(worlds, random_actions(rng, worlds.shape)).observations).max() <= 1
    assert abs(poses(worlds)).max() > 1000


@pytest.mark.parametrize("idle", [0, 80])  # few are sifted, and many looked up in a grid
@pytest.mark.parametrize("gap", [0, 9.99, 10, 10.01, 50])
def test_a_waiting_drone_sees_a_landing_exactly_when_its_launch_would_lose_separation(gap, idle):
    others = [flight((200, 12 * k - 480), (400, 0)) for k in range(idle)]
    layout = scenario([flight((0, 0), (29, 0)), flight((25, gap), (400, 0)), *others])
    worlds = started(layout)
    actions = everyone(worlds, FULL_AHEAD).copy()
    actions[0, 1] = STAY
    for _ in range(10):
        seen = worlds.step(actions).observations[0, 1, AT["neighbours"]].copy()
    assert worlds.drones["end_step"][0, 0] == 10
    ids = worlds.extra_infos().neighbour_ids[0, 1].tolist()
    worlds.step(everyone(worlds, FULL_AHEAD))
    lost = worlds.drones["ever_too_close"][0, 1]
    assert seen[0] == lost == (gap <= 10) and not seen[5:].any()
    assert ids == [0 if lost else -1] + [-1] * 5
    assert np.hypot(*seen[1:3]) == pytest.approx(lost * gap / 100, abs=1e-6)
