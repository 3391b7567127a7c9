"""Among intruders `spp_live` gets out of the way, and the fleet's own guarantee never yields."""

import numpy as np
import pytest
from bench_imperfect import FLAWS, guarded_policies

import spp_env


def assert_the_fleet_is_sound(result):
    assert (result.separation_losses, result.obstacle_hits) == (0, 0), result.policy
    assert (result.arrived_on_time, result.guarantee) == (result.flights, "proved"), result.policy


def losses(name, layouts, **options):
    runs = [
        spp_env.rollout(layout, name, wind="turbulence", seed=seed, intruders=3, **options)
        for seed, layout in enumerate(layouts)
    ]
    for run in runs:
        assert_the_fleet_is_sound(run)
    return sum(run.intruder_losses for run in runs)


def test_spp_meets_them_and_spp_live_dodges():
    layouts = [spp_env.generator("mixed")(seed % 5) for seed in range(15)]
    met = losses("spp", layouts)
    assert met >= 120 / 5 and losses("spp_live", layouts) <= met / 5
    assert losses("spp_live", layouts, neighbours=9, rays=0) <= met / 5


def test_spp_flies_as_if_they_were_not_there():
    alone, among = (spp_env.rollout("swap8", intruders=count, record=True) for count in (0, 3))
    assert np.array_equal(alone.recording.state, among.recording.state, equal_nan=True)


def test_spp_live_takes_none_of_its_own_fleet_for_one():
    blind, seeing = (spp_env.rollout("swap8", "spp_live", neighbours=count) for count in (0, 6))
    assert blind.mean_effort == seeing.mean_effort


def assert_nothing_yields(layout, budget):
    for policy in guarded_policies(layout):
        found = spp_env.stress(layout, policy, budget=budget, intruders=3, intruder_model="chase")
        assert_the_fleet_is_sound(found.result)
        assert not found.broken and found.episodes == budget  # a loss to an intruder ends no search


def test_chasing_intruders_hostile_pilots_and_the_search_break_nothing():
    assert_nothing_yields(spp_env.generator("swap", drones=4, difficulty=1)(0), 4)


@pytest.mark.slow
def test_imperfect_drones_dodge_too():
    layouts = [spp_env.generator("mixed", split="eval", **FLAWS)(seed % 5) for seed in range(10)]
    assert losses("spp_live", layouts) <= 0.75 * losses("spp", layouts)
    assert_nothing_yields(layouts[3], 3)
