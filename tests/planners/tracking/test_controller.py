"""The tracking law: smooth within its assumptions, and graceful past them."""

import maps
import numpy as np
import pytest
from bench_imperfect import jerks

import spp_env

LONE = maps.build([maps.flight((50, 300), (550, 300))], size=(600, 600), planning={})


@pytest.mark.parametrize(("wind", "most"), [("constant", 2), ("turbulence", 1)])
def test_a_vehicle_could_follow_it(wind, most):
    runs = [
        spp_env.rollout(spp_env.generator("mixed")(k), wind=wind, record=True) for k in range(5)
    ]
    median, high = np.percentile(np.concatenate([jerks(run.recording) for run in runs]), (50, 90))
    assert median <= 0.3 and high <= most and runs[0].error_bound <= 1.78


def test_in_too_strong_a_headwind_it_lands_late():
    result = spp_env.rollout(LONE, wind="constant", wind_from=0, wind_scale=1.2)
    assert (result.arrived, result.arrived_on_time, result.guarantee) == (1, 0, "void")
    assert result.mean_flight_time == pytest.approx(485 / (25 - 7.2), rel=0.01)


@pytest.mark.parametrize("bearing", np.arange(8) * np.pi / 4)
def test_after_a_gust_it_returns_to_its_tube(bearing):
    def wind(view):
        return np.array([np.cos(bearing), np.sin(bearing)]) * (12 if -20 <= view.time < -19 else 6)

    result = spp_env.rollout(LONE, wind=wind, wind_scale=2, record=True)
    outside = result.recording.time[result.recording.tracking_error()[:, 0] > result.error_bound]
    # Only in a headwind is there little to close up with: 1 m/s, for the 5 m that were lost.
    assert result.arrived_on_time == 1 and outside.max(initial=-20) < (
        -15 if bearing == np.pi else -17
    )


@pytest.mark.parametrize("seed", range(5))
def test_in_twice_the_wind_every_drone_lands_and_keeps_to_its_streets(seed):
    policy = spp_env.make_policy("spp", spp_env.generator("mixed")(seed))
    for bearing in np.arange(6) * np.pi / 3:
        result = spp_env.rollout(
            policy.scenario, policy, wind="constant", wind_scale=2, wind_from=bearing
        )
        assert result.arrived == 8 and result.max_tracking_error > 2
