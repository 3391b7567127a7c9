"""Separation and obstacle verdicts, against densely sampled paths and shapely."""

import numpy as np
import pytest
import shapely
from env_cases import (
    FULL_AHEAD,
    STAY,
    cluttered,
    everyone,
    flight,
    held,
    poses,
    random_actions,
    sampled_paths,
    scenario,
    started,
)

from spp_env.core import records

DOUBT = 2e-3  # metres: the sampled reference cannot decide cases closer than this


def least_distances(paths):
    """(N, N) between drones that move straight from each sample to the next."""
    points = paths[..., 0] + 1j * paths[..., 1]
    least = np.full((len(points),) * 2, np.inf)
    for i in range(1, len(points)):
        apart = points[:i] - points[i]
        start, move = apart[:, :-1], np.diff(apart)
        share = np.clip(-(start * move.conj()).real / (abs(move) ** 2 + 1e-300), 0, 1)
        least[i, :i] = least[:i, i] = abs(start + share * move).min(axis=1)
    return least


@pytest.mark.parametrize(
    ("drones", "side", "dt", "episodes"),
    [(8, 40, 0.1, 4), (3, 60, 1.0, 40), (10, 60, 1.0, 8), (100, 250, 0.5, 1), (70, 9000, 0.2, 2)],
)
def test_separation_agrees_with_brute_force(drones, side, dt, episodes):
    rng = np.random.default_rng(drones)
    mid_step = 0
    for episode in range(episodes):
        starts = rng.uniform(-side, side, (drones, 2))
        flights = [flight(start, (1e4, 1e4), rng.uniform(-3, 3)) for start in starts]
        layout = scenario(flights, dt=dt, bounds=[-1e4, -1e4, 1e4, 1e4])
        worlds = started(layout, seed=episode, wind="uniform")
        lost, record = np.zeros((drones, drones), bool), np.inf
        for _ in range(6):
            before = poses(worlds)[0]
            out = worlds.step(random_actions(rng, worlds.shape, launch=0.8))
            paths = sampled_paths(before, worlds.drones[0], dt, int(300 * dt))
            flying = worlds.drones[0]["moved"]
            least = np.where(flying & flying[:, None], least_distances(paths), np.inf)
            assert (abs(least - 10) > DOUBT / 10).all(), "choose another seed"
            close = least <= 10
            ends = np.minimum(*(least_distances(paths[:, [k, k]]) for k in (0, -1)))
            mid_step += (close & (ends > 10)).sum()
            lost, record = lost | close, min(record, least.min())
            assert out.costs[0].tolist() == close.any(axis=1).tolist()
            assert worlds.worlds["separation_losses"][0] == lost.sum() // 2
            assert worlds.worlds["min_separation"][0] == pytest.approx(record, abs=DOUBT / 4)
    assert mid_step > 0 or dt < 0.5


@pytest.mark.parametrize(("gap", "losses"), [(10.0, 1), (10.000001, 0)])
def test_the_separation_itself_is_too_close_even_between_samples(gap, losses):
    flights = [flight((-12, 0), (400, 0)), flight((13, gap), (-400, gap))]
    worlds = started(scenario(flights, dt=1.0))
    worlds.step(everyone(worlds, FULL_AHEAD))
    assert worlds.worlds["separation_losses"].item() == losses
    assert worlds.worlds["min_separation"].item() == pytest.approx(gap, abs=1e-9)


def test_drones_on_the_ground_are_outside_the_airspace():
    flights = [flight((0, 0), (90, 0)), flight((30, 0), (30, 400)), flight((60, 2), (60, 0))]
    worlds = started(scenario(flights))
    while not worlds.step([[FULL_AHEAD, STAY, FULL_AHEAD]]).terminated[0, 0]:
        pass
    assert worlds.worlds[["separation_losses", "min_separation"]][0].tolist() == (
        0,
        np.hypot(60, 2),
    )


@pytest.mark.parametrize(("departure", "losses"), [(1.0, 1), (1.1, 0)])
def test_a_launch_at_the_sample_of_a_landing_counts(departure, losses):
    flights = [flight((0, 0), (29, 0)), flight((29, 0), (400, 0))]
    worlds = started(scenario(flights), departures=[0, departure], action_repeat=15)
    held(worlds, everyone(worlds, FULL_AHEAD))
    assert worlds.drones["end_step"][0, 0] == 10
    assert worlds.worlds["separation_losses"].item() == losses


def test_a_reset_forgets_the_pairs():
    worlds = started(scenario([flight((0, k), (400, k)) for k in range(5)]))
    for _ in range(2):
        worlds.step(everyone(worlds, FULL_AHEAD))
        assert worlds.worlds["separation_losses"].item() == 10
        worlds.reset()
        assert worlds.worlds[["separation_losses", "min_separation"]][0].tolist() == (0, np.inf)


@pytest.mark.parametrize(("obstacles", "side", "dt"), [(8, 50, 0.5), (60, 150, 1.0), (40, 80, 0.1)])
def test_obstacle_hits_agree_with_shapely(obstacles, side, dt):
    rng = np.random.default_rng(obstacles)
    layout = cluttered(rng, obstacles, 60, side, dt=dt, sensor_range=20)
    worlds, samples = started(layout, wind="uniform"), int(200 * dt) + 1
    hits = misses = mid_step = 0
    for _ in range(6):
        before, time = poses(worlds)[0], worlds.time()
        worlds.step(random_actions(rng, worlds.shape))
        paths = sampled_paths(before, worlds.drones[0], dt, samples)
        times = time + np.linspace(0, dt, samples)
        wanted = abs(paths).max(axis=(1, 2)) > side
        at_ends = abs(paths[:, [0, -1]]).max(axis=(1, 2)) > side
        for obstacle in layout.obstacles:
            begin, end = np.clip(obstacle.active or (0, 1e9), time - 1e-9, time + dt + 1e-9)
            if end - begin > 2e-9:
                at = np.clip(times, begin, end)
                flown = [np.column_stack([np.interp(at, times, c) for c in p.T]) for p in paths]
                lines, radius = shapely.linestrings(flown), obstacle.radius or 0
                wanted |= shapely.distance(lines, obstacle.core) <= radius
                ends = shapely.multipoints(paths[:, [0, -1]])
                at_ends |= shapely.distance(ends, obstacle.core) <= radius
        assert worlds.drones[0]["hitting"].tolist() == wanted.tolist()
        hits, misses = hits + wanted.sum(), misses + (~wanted).sum()
        mid_step += (wanted & ~at_ends).sum()
    assert hits > 10 and misses > 10 and mid_step > 0


def test_a_sliver_met_exactly_at_its_corners_is_hit():
    for x in np.linspace(0.3, 2.2, 40).tolist():
        sliver = {"polygon": [[x, 0], [x + 0.07, 3], [x + 0.13, 0], [x + 0.07, -3]]}
        worlds = started(scenario([flight((0, 0), (400, 0))], [sliver]), wind="constant")
        assert worlds.step(everyone(worlds, (0.9, 0, 1))).costs.item() == 1, x


def test_an_arc_that_leaves_the_bounds_and_returns_within_a_step_is_a_hit():
    # The turn's radius is 12.5 m, so it rises 12.5 (1 - cos 1) = 5.746 m above its ends.
    for room, cost in [(5.74, 1), (5.75, 0)]:
        worlds = started(scenario([flight((0, 500 - room), (0, 0), 1)], dt=1.0))
        assert worlds.step(everyone(worlds, (1, -1, 1))).costs.item() == cost


@pytest.mark.parametrize(
    ("active", "cost"), [([0, 0.39], 0), ([0, 0.41], 1), ([0.59, 9], 1), ([0.61, 9], 0)]
)
def test_a_time_window_is_honoured_within_a_step(active, cost):
    zone = {"centre": [12.5, 0], "radius": 2.5, "active": active}  # crossed from 0.4 s to 0.6 s
    worlds = started(scenario([flight((0, 0), (400, 0))], [zone], dt=1.0))
    assert worlds.step(everyone(worlds, FULL_AHEAD)).costs.item() == cost


@pytest.mark.parametrize("on_collision", ["continue", "end"])
def test_a_collision_is_penalised_once_and_costs_every_step(on_collision):
    flights = [flight((0, 0), (99, 0)), flight((61, 0), (-99, 0)), flight((0, 99), (99, 99))]
    layout = scenario(flights, [{"centre": [31, 99], "radius": 5}])
    worlds = started(layout, on_collision=on_collision, action_repeat=70)
    out = held(worlds, everyone(worlds, FULL_AHEAD))
    ended = on_collision == "end"
    assert out.terms[0, :, records.SEPARATION].tolist() == [-1, -1, 0]
    assert out.terms[0, :, records.OBSTACLE_HIT].tolist() == [0, 0, -1]
    assert out.terms[0, :, records.UNFINISHED].tolist() == [-ended] * 3
    assert out.costs[0].tolist() == [1 if ended else 5] * 3
    assert (worlds.drones["status"] == (records.CRASHED if ended else records.LANDED)).all()
    assert out.terminated.all()
