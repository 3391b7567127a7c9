"""The imperfect drone, against a plain simulation that shares nothing with the core."""

import pickle

import numpy as np
import pytest
import shapely
from env_cases import cluttered, flight, homing, poses, random_actions, scenario, started, winds

import spp_env

FLAWS = {"position_error": 1, "velocity_error": 0.2, "delay": 0.2, "response_time": 0.5}
FINE = 200  # the plain simulation's steps in one of the core's


class Plain:
    """The midpoint rule on q' = air + wind and p' = (q - p) / tau, behind a list of commands."""

    def __init__(self, layout):
        starts = np.array([flight.start_state for flight in layout.flights])
        self.q = self.p = starts[:, 0] + 1j * starts[:, 1]
        self.heading, self.flying = starts[:, 2], np.zeros(len(starts), bool)
        self.tau, self.h = layout.drone.response_time, layout.world.dt / FINE
        self.waiting = [-np.ones((len(starts), 3))] * round(layout.drone.delay / layout.world.dt)

    def step(self, actions, wind):
        """(FINE + 1, N) the positions through the step."""
        self.waiting.append(actions.astype(float))
        due, path, h = self.waiting.pop(0), [self.p], self.h
        self.flying |= due[:, 2] > 0
        speed, turn, wind = (self.flying * x for x in (12.5 * (due[:, 0] + 1), 2 * due[:, 1], wind))
        for _ in range(FINE):
            rate = speed * np.exp(1j * (self.heading + turn * h / 2)) + wind
            if self.tau:
                halfway = self.p + (self.q - self.p) / self.tau * h / 2
                self.p = self.p + (self.q + rate * h / 2 - halfway) / self.tau * h
            self.q, self.heading = self.q + rate * h, self.heading + turn * h
            self.p = self.p if self.tau else self.q
            path.append(self.p)
        return np.array(path)


@pytest.mark.parametrize(("delay", "tau"), [(0.3, 0), (0, 0.5), (0.2, 0.04), (0.1, 2.0)])
def test_motion_and_verdicts_match_a_plain_simulation(delay, tau):
    rng = np.random.default_rng(0)
    layout = cluttered(rng, 9, 24, 60).replace(
        drone={"delay": delay, "response_time": tau, "position_error": 2},
        world={"separation": 4},
    )
    plain, least = Plain(layout), np.inf
    permanent = [obstacle for obstacle in layout.obstacles if not obstacle.active]
    worlds = started(layout := layout.replace(obstacles=permanent), wind="uniform")
    verdicts = np.zeros((2, 2), int)
    for _ in range(40):
        worlds.step(actions := random_actions(rng, worlds.shape, launch=0.3))
        path, drones = plain.step(actions[0], winds(worlds)[0] @ [1, 1j]), worlds.drones[0]
        np.testing.assert_allclose(poses(worlds)[0, :, :2] @ [1, 1j], plain.p, atol=1e-4)
        assert np.array_equal(drones["status"] == 1, plain.flying)
        if tau:
            velocity = drones["velocity_x"] + 1j * drones["velocity_y"]
            np.testing.assert_allclose(velocity, (plain.q - plain.p) / tau, atol=2e-3)
        aloft = np.flatnonzero(plain.flying)
        apart = np.abs(path[:, aloft, None] - path[:, None, aloft]).min(axis=0, initial=np.inf)
        gaps = (apart + np.diag(np.full(len(aloft), np.inf))).min(axis=1, initial=np.inf)
        least = min(least, gaps.min(initial=np.inf))
        assert worlds.worlds["min_separation"][0] == pytest.approx(least, abs=2e-3)
        for i, gap in zip(aloft, gaps, strict=True):
            line = shapely.linestrings(path[:, i].real, path[:, i].imag)
            hit = any(line.distance(o.core) <= (o.radius or 0) for o in permanent)
            hit |= max(abs(path[:, i].real).max(), abs(path[:, i].imag).max()) > 60
            assert (drones["too_close"][i], drones["hitting"][i]) == (gap <= 4, hit)
            verdicts[[0, 1], [int(gap <= 4), int(hit)]] += 1
    assert verdicts.min() > 10


def test_a_wall_that_is_touched_only_between_samples_is_hit():
    """Flung east by one gust and back by the next, the drone turns round in mid-step."""
    gusts = {0: 6.0, 1: -6.0}

    def touches(x):
        wall = {"polygon": [[x, -9], [9, -9], [9, 9], [x, 9]]}
        layout = scenario([flight((0, 0), (-400, 0))], [wall]).replace(drone={"response_time": 0.1})
        wind = lambda view: (gusts[round(view.time * 10)], 0)  # noqa: E731
        stay = lambda seen: np.array([[-1, 0, 1]])  # noqa: E731
        flown = spp_env.rollout(layout, stay, wind=wind, max_cycles=2, record=True)
        assert flown.recording.state[:, 0, 0].max() < 0.24
        return flown.obstacle_hits

    # v = -6 + (6 + v1) exp(-t / tau) is 0 at t = tau * ln(1 + v1 / 6), and x = q then.
    furthest = 0.6 - 0.6 * np.log(2 - np.exp(-1))
    assert (touches(furthest - 1e-4), touches(furthest + 1e-4)) == (1, 0)


def some_ideal(seed):
    flaws = FLAWS | {"delay": 0.1 * (seed % 5)} if seed % 2 else {}
    return spp_env.generator("city")(seed).replace(drone=flaws)


def test_ideal_drones_move_alike_beside_imperfect_ones_and_threads_change_nothing():
    batches = [spp_env.vector_env(some_ideal, 16, wind="gust", threads=n) for n in (1, 2)]
    alone = spp_env.vector_env(spp_env.generator("city"), 16, wind="gust")
    seen = [env.reset(seed=0)[0] for env in (*batches, alone)]
    ideal = np.array([not any(layout.flaws) for layout in batches[0].scenarios])
    for step in range(60):
        if step == 30:
            batches[1] = pickle.loads(pickle.dumps(batches[1]))
        seen = [env.step(homing(s))[0] for env, s in zip((*batches, alone), seen, strict=True)]
        assert np.array_equal(seen[0], seen[1]) and np.array_equal(seen[0][ideal], seen[2][ideal])
    assert 1 < ideal.sum() < 15 and (seen[0] != seen[2]).any(axis=(1, 2))[~ideal].all()


def errors_of(env, seen):
    """(W, N) complex: the observed position and velocity less the true ones, in SI units."""
    truth = env.state()[:, 1:].reshape(*seen.shape[:2], 12).astype(float)
    position = (seen[..., :2] - truth[..., :2]) @ [500, 500j]
    velocity = (seen[..., 8:10] @ [1, 1j]) * (seen[..., 2:4] @ [1, 1j]) - truth[..., 4:6] @ [1, 1j]
    return position, 31 * velocity


@pytest.mark.parametrize(
    "drone", [{"position_error": 2}, {"position_error": 2, "velocity_error": 1}]
)
def test_sensor_errors_wander_and_jitter_within_their_bounds(drone):
    layout = scenario([flight((0, 0), (400, 0))]).replace(drone=drone)
    env, found = spp_env.vector_env(layout, 200, wind="none"), []
    assert not np.any(errors_of(env, env.reset(seed=0)[0]))
    for _ in range(150):
        seen = env.step(np.tile([-0.8, 0.3, 1], (200, 1, 1)))[0]
        found.append(errors_of(env, seen))
    for errors, bound in zip(
        np.swapaxes(found, 0, 1), (2, drone.get("velocity_error", 0.4)), strict=True
    ):
        shares = errors[100:] / bound
        assert 0.03 < np.mean(abs(shares) > 0.999) < 0.3 and abs(shares).max() < 1.0001
        assert np.mean(abs(np.diff(shares, axis=0))) > 0.2 < np.mean(abs(shares.mean(axis=0)))
    away = 400 - (seen[..., :2] @ [500, 500j])  # the target is sensed from the false position too
    np.testing.assert_allclose(seen[..., 14], (abs(away) - 5) / (abs(away) + 95), atol=1e-5)


def test_the_hazard_wind_hides_itself_from_the_sensors():
    layout = scenario([flight((0, 470), (400, 470))]).replace(drone=FLAWS)
    env = spp_env.vector_env(layout, wind="hazard")
    env.reset(seed=0)
    for _ in range(8):
        seen = env.step([[[0, 0, 1]]])[0]
    np.testing.assert_allclose(np.ravel(errors_of(env, seen)), [-1j, -0.2j], atol=1e-4)


@pytest.mark.parametrize("wind", ["gust", "hazard", "searched"])
def test_a_recording_replays_the_errors_under_any_seed(wind, tmp_path):
    layout = spp_env.generator("swap", 3, **FLAWS)(0)
    first = spp_env.rollout(layout, homing, wind=wind, record=True, search_budget=20).recording
    first.save(tmp_path / "run.npz")
    again = spp_env.rollout(layout, homing, wind=tmp_path / "run.npz", seed=9, record=True)
    assert np.array_equal(again.recording.state, first.state, equal_nan=True)
    assert 0.5 < np.hypot(*first.tracks.of(0, "sensor_error")[:, :2].T).max() <= 1
    winds_alone = lambda view: np.nan_to_num(first.wind[round(view.time * 10)])  # noqa: E731
    other = spp_env.rollout(layout, homing, wind=winds_alone, seed=9, max_cycles=30, record=True)
    assert np.nanmax(abs(other.recording.state - first.state[:31])) > 0.01


def test_a_learner_observes_its_commands_in_flight():
    layout = scenario([flight((0, 0), (400, 0))]).replace(drone={"delay": 0.2})
    env, field = spp_env.parallel_env(layout, commands=3), spp_env.observation_slices(commands=3)
    assert env.observation_space("drone_0").shape == (71,)
    env.reset(seed=0)
    for action in ([0.25, 0.5, 1], [-0.5, 7, 1], [0.75, -0.25, -1]):
        seen = env.step({"drone_0": action})[0]["drone_0"]
    assert seen[field["commands"]].tolist() == [0.75, -0.25, -1, -0.5, 1, 1, 0, 0, 0]
    assert seen[field["motion"]][2:].tolist() == pytest.approx([0.625 * 25 / 31, 0.5])
    assert (seen[field["ranges"]] == 1).all()


def test_with_departures_the_pilot_steers_from_the_launch():
    layout = scenario([flight((0, 0), (400, 0))]).replace(drone={"delay": 0.3})
    flown = spp_env.rollout(layout, homing, departures=[2], record=True)
    assert (
        flown.departure == pytest.approx([2])
        and flown.recording.tracks.of(0, "control")[0, 0] == 25
    )


def test_a_generator_varies_the_flaws_and_keeps_the_layout():
    spans = {"position_error": (0, 2), "delay": (0, 0.3), "response_time": (0.1, 1)}
    draw, ideal = (
        spp_env.generator("mixed", velocity_error=0.1, **spans),
        spp_env.generator("mixed"),
    )
    layouts = [draw(seed) for seed in range(40)]
    assert {layout.flaws.delay for layout in layouts} == {0, 1, 2, 3}
    for seed, layout in enumerate(layouts):
        assert layout == draw(seed) == spp_env.load_scenario(layout.to_dict())
        assert [f.start for f in layout.flights] == [f.start for f in ideal(seed).flights]
        assert all(low <= getattr(layout.drone, key) <= high for key, (low, high) in spans.items())
        assert layout.flights[0].arrive_by > ideal(seed).flights[0].arrive_by
    assert len({layout.flaws for layout in layouts}) == 40


@pytest.mark.parametrize(
    ("drone", "message"),
    [
        ({"delay": 0.15}, r"whole number of steps of 0.1 s. Round it up to 0.2"),
        ({"delay": 200}, "limit of 500 steps"),
        ({"delay": -0.1}, "drone.delay must be greater than or equal to 0"),
        ({"position_error": float("nan")}, "drone.position_error must be a finite number"),
        ({"velocity_error": "1"}, "velocity_error"),
        ({"response_time": 1e-9}, "leave it out"),
        ({"response_time": 500}, "from 0.001 to 60 seconds"),
    ],
)
def test_bad_flaws_are_refused(drone, message):
    with pytest.raises(spp_env.InputError, match=message):
        spp_env.load_scenario("demo").replace(drone=drone)
    with pytest.raises(spp_env.InputError, match=message):
        spp_env.generator("swap", **drone)
