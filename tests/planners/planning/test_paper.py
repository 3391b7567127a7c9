"""The paper's scenarios, planned and flown."""

import maps
import numpy as np
import pytest

import planners
import spp_env
from planners.planning.flight import corridor as corridor
from planners.planning.flight.traffic_free import TrafficFree
from spp_env.core.options import WIND_MODES

LONG = ["sf_case2", "sf_case3", "sf_case4", "bay_staggered", "bay_simultaneous"]


@pytest.mark.parametrize(
    "name", ["sf_case0", "sf_case1", *(pytest.param(name, marks=pytest.mark.slow) for name in LONG)]
)
def test_every_drone_is_safe_and_on_time_in_every_wind(name):
    policy = spp_env.make_policy("spp", name)
    for wind in WIND_MODES:
        assert maps.assert_flies_safely(name, policy, wind).min_separation > 10


def test_drones_leave_nearly_as_late_as_the_queue_allows():
    assert -planners.plan("sf_case0").departure.mean() <= 285


@pytest.mark.parametrize("target", maps.LEAST_FLIGHT_TIME)
@pytest.mark.parametrize(("name", "tube"), [("sf_case0", 5), ("sf_case1", 35)])
def test_a_lone_flight_is_nearly_the_quickest(name, tube, target):
    alone = spp_env.load_scenario(name).replace(flights=[maps.flight((4750, 2000), target, 100)])
    plan, least = planners.plan(alone), maps.LEAST_FLIGHT_TIME[target][tube]
    narrower = 2 * max(tube - plan.error_bound[0], 0) / 13  # what a narrower tube can save
    assert least - narrower - 0.05 <= -plan.departure[0] <= 1.015 * least


def test_most_trajectories_descend_a_table_among_traffic_and_a_queue_shares_it(monkeypatch):
    beam_search, march, made, solved = TrafficFree.beam_search, corridor.march, [], []

    def spy(self, *args, **keywords):
        result = beam_search(self, *args, **keywords)
        if result.trajectory is not None and len(args) > 5 and len(args[5].movers.radii):
            made.append(result.trajectory.state)
        return result

    monkeypatch.setattr(TrafficFree, "beam_search", spy)
    monkeypatch.setattr(corridor, "march", lambda *args: solved.append(1) or march(*args))
    plan = planners.plan("sf_case0", cache=False)
    assert len(solved) == 8  # the flights queue for four targets, so each route is solved twice
    assert sum(any(np.array_equal(plan.nominal.path(i), s) for s in made) for i in range(50)) > 30


@pytest.mark.parametrize(("name", "tube", "share"), [("sf_case0", 3.5, 0.78), ("sf_case1", 10, 1)])
def test_the_chosen_authority_beats_the_papers(name, tube, share):
    free = spp_env.load_scenario(name).replace(planning={"speed": None, "turn_rate": None})
    ours, papers = maps.assert_flies_safely(free), maps.assert_flies_safely(name)
    assert ours.error_bound <= tube
    assert ours.mean_flight_time <= share * papers.mean_flight_time


def test_basic_spp_is_safe_in_still_air_and_not_in_wind():
    policy = spp_env.make_policy("spp_basic", "swap8")
    maps.assert_flies_safely("swap8", policy, "none")
    windy = spp_env.rollout("swap8", policy, wind="worst_case")
    assert windy.adversary == "hazard"
    assert windy.safe_and_on_time < 8
