"""Turbulence against Dryden's closed forms, and as the one field that every drone feels."""

import copy
import pickle

import numpy as np
import pytest
from env_cases import everyone, flight, homing, poses, scenario, started, winds
from scipy import signal

import spp_env

HOVER, SIZE = (-1, 0, 1), 40.0
THREE = [flight((0, 0), (400, 0)), flight((0, 20), (400, 20)), flight((-300, 250), (400, 200))]


def fields(count, **options):
    worlds = started(scenario(THREE), count, wind="turbulence", **options)
    return [worlds.flow(w).field for w in range(count)]


def test_the_mean_and_the_variance_are_those_asked_for():
    points = np.random.default_rng(0).uniform(-5000, 5000, (200, 2))
    options = {"wind_from": np.pi / 2, "wind_mean": 0.4, "eddy_strength": 0.1, "wind_scale": 2}
    blown = np.concatenate([field.at(points, 3) for field in fields(500, **options)])
    np.testing.assert_allclose(blown.mean(axis=0), (0, -4.8), atol=0.03)
    np.testing.assert_allclose(np.cov(blown.T) / 1.2**2, np.eye(2), atol=0.03)


@pytest.mark.parametrize("bearing", [0, 1, np.pi / 2])
def test_correlation_in_space_is_drydens(bearing):
    along, across = (np.array([np.cos(a), np.sin(a)]) for a in (bearing, bearing + np.pi / 2))
    gaps = np.array([0, 0.02, 0.1, 0.5, 1, 2, 4])
    points = np.random.default_rng(1).uniform(-500, 500, (100, 1, 2)) + SIZE * gaps[:, None] * along
    eddies = fields(1000, wind_mean=0, eddy_strength=1 / 6, eddy_size=SIZE)
    blown = np.concatenate([field.at(points, 0) for field in eddies])
    for axis, wanted in ((along, np.exp(-gaps)), (across, (1 - gaps / 2) * np.exp(-gaps))):
        # Half the mean squared difference, which also tells small gaps apart.
        differences = (blown - blown[:, :1]) @ axis
        np.testing.assert_allclose((differences**2).mean(axis=0) / 2, 1 - wanted, rtol=0.05)


def test_a_mast_measures_drydens_spectrum_as_the_mean_carries_the_eddies_past():
    speed, dt, sigma = 3.0, 0.25, 1.2
    times = np.arange(4096) * dt
    records = []
    for field in fields(600, eddy_size=SIZE):
        records.append(field.at(np.outer(-speed * times, (1, 0)), 0))
    np.testing.assert_allclose(  # the frozen field upwind is what reaches the mast later
        [field.at(np.zeros(2), time) for time in times[::64]], records[-1][::64], atol=1e-3
    )
    hertz, power = signal.periodogram(np.array(records) - (speed, 0), 1 / dt, "hann", axis=1)
    x = 2 * np.pi * hertz * SIZE / speed
    level = 2 * sigma**2 * SIZE / speed
    wanted = level * np.column_stack([2 / (1 + x**2), (1 + 3 * x**2) / (1 + x**2) ** 2])
    for low in 2 ** np.arange(2, 9):  # octaves from k L = 0.3 to 40
        band = slice(low, 2 * low)
        measured = power[:, band].mean(axis=(0, 1))
        np.testing.assert_allclose(measured, wanted[band].mean(axis=0), rtol=0.12)


def test_the_kernel_is_the_plain_sum_of_its_waves():
    (field,), points = fields(1, wind_from=2), np.random.default_rng(2).uniform(-500, 500, (300, 2))
    mean = -3 * np.array([np.cos(2), np.sin(2)])
    waves, air = field.waves.astype(float), (points - mean * (7 - field.origin[2])) / 150
    wanted = mean + 1.2 * np.cos(2 * np.pi * (air @ waves[:2] + waves[2])) @ waves[3:].T
    np.testing.assert_allclose(field.at(points, 7), wanted, atol=2e-4)
    assert np.abs(field.at([1e9, -1e9], 1e9)).max() < 30  # far beyond what float32 resolves


def test_drones_feel_the_field_clipped_and_the_clipping_is_counted():
    worlds = started(scenario(THREE), 6, wind="turbulence", eddy_strength=0.5, eddy_size=SIZE)
    eddies, clipped = [worlds.flow(w).field for w in range(6)], np.zeros(6)
    for _ in range(50):
        before, time = poses(worlds)[..., :2], worlds.time()
        worlds.step(everyone(worlds, (1, 0.2, 1)))
        wanted = np.array([field.at(at, time) for field, at in zip(eddies, before, strict=True)])
        speed = np.linalg.norm(wanted, axis=-1, keepdims=True)
        np.testing.assert_allclose(winds(worlds), wanted * np.minimum(6 / speed, 1), atol=1e-4)
        clipped += (speed > 6).sum(axis=(1, 2))
    assert clipped.min() > 0
    np.testing.assert_allclose(worlds.wind_clipped, clipped / 150)
    worlds.reset()
    assert not worlds.wind_clipped.any()


def test_an_episodes_field_depends_on_its_seed_alone():
    def fly(worlds, steps=10):
        observations = worlds.noiseless_observations()
        for _ in range(steps):
            observations = worlds.step(homing(observations)).observations
        return poses(worlds)

    layouts = spp_env.generator("swap")
    batch, one = (
        started(layouts, 5, 0, 3, wind="turbulence"),
        started(layouts, 1, 3, wind="turbulence"),
    )
    first = fly(batch)
    np.testing.assert_array_equal(first[3], fly(one)[0])
    copies = [pickle.loads(pickle.dumps(batch)), copy.deepcopy(batch)]
    later = fly(batch)
    for other in copies:
        np.testing.assert_array_equal(fly(other), later)
    fixed = started("swap8", 2, wind="turbulence")
    flown = fly(fixed)
    fixed.reset(which=np.array([False, True]))
    assert not np.allclose(flown[0], flown[1]) and not np.allclose(fly(fixed)[1], flown[1])
    fixed.reset([0, 1])
    np.testing.assert_array_equal(fly(fixed), flown)
