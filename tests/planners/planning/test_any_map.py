"""Hard and random maps are flown; impossible ones are refused with the cause."""

import math

import maps
import numpy as np
import pytest
from maps import box, build, flight

import planners
import spp_env

HARD = maps.hard_maps()
FREE = {"speed": None, "turn_rate": None}


@pytest.mark.parametrize("name", HARD)
def test_hard_map(name):
    maps.assert_flies_safely(HARD[name], wind="worst_case")


@pytest.mark.parametrize("name", [name for name in HARD if "step" not in name])
@pytest.mark.slow
def test_hard_map_with_the_authority_left_to_the_planner(name):
    maps.assert_flies_safely(HARD[name].replace(planning=FREE))


@pytest.mark.parametrize("name", ["trap", "narrow gap", "facing a wall", "ring", "closed all day"])
def test_hard_map_with_basic_spp(name):
    maps.assert_flies_safely(HARD[name], "spp_basic", "none")


@pytest.mark.parametrize("seed", range(1000, 1020))
def test_random_map(seed):
    maps.assert_flies_safely(maps.random_map(seed), wind=("worst_case", "hazard", "gust")[seed % 3])


@pytest.mark.parametrize("seed", range(2000, 2004))
def test_random_map_in_strong_wind(seed):
    maps.assert_flies_safely(maps.random_map(seed, wind=11, room=90))


def test_tight_turns_are_chosen_only_where_the_map_needs_them():
    trip = [flight((40, 100), (300, 360))]
    streets = [box(80, 0, 400, 91), box(80, 109, 291, 400), box(309, 91, 400, 320)]
    wide, tight = (planners.plan(build(trip, walls, planning={})) for walls in ([], streets))
    assert tight.authority[0, 2] > wide.authority[0, 2]
    assert tight.authority[0, 1] < wide.authority[0, 1]


def test_a_zone_is_waited_out_or_flown_round():
    assert planners.plan(HARD["closed for a while"]).departure.max() < -50
    plan = planners.plan(HARD["closed all day"])
    assert np.hypot(*(plan.nominal.path(0)[:, :2] - 200).T).min() > 90 + plan.error_bound[0]


ACROSS = flight((40, 200), (360, 200))
CAGE = box(320, 160, 399, 240, holes=[[[321, 161], [398, 161], [398, 239], [321, 239]]])
IMPOSSIBLE = {
    "walled off": build([flight((40, 100), (99, 99)), ACROSS], [CAGE]),
    "as strong as the drone": build([flight((40, 100), (99, 99)), ACROSS | {"speed": [0, 6]}]),
    "smaller than its tracking tube": build([ACROSS, ACROSS | {"radius": 3}]),
    "deadline is too near": build([ACROSS, ACROSS | {"ready_at": -20}]),
    "earlier flights or no-fly zones": build([ACROSS | {"ready_at": -24.5}] * 2),
    "wide enough": build(
        [flight((40, 100), (99, 99)), ACROSS], [box(190, 0, 210, 197), box(190, 203, 210, 400)]
    ),
    "start is closer": build([ACROSS, flight((2, 200), (360, 200))]),
    "room to turn": build([ACROSS, flight((8, 200), (360, 200), heading=math.pi)]),
}


@pytest.mark.parametrize("cause", IMPOSSIBLE)
def test_refusal_names_the_flight_and_the_cause(cause):
    with pytest.raises(spp_env.PlanningError, match=rf"flight 1 \(drone_1\): .*{cause}"):
        planners.plan(IMPOSSIBLE[cause])


@pytest.mark.parametrize(
    ("planning", "message"),
    [
        ({"speed": [18, 20]}, "Lower planning.speed"),
        ({"turn_rate": 3}, "turn_rate"),
        ({"error_bound": 2}, "narrowest tube"),
    ],
)
def test_a_planning_table_that_cannot_be_kept_is_refused(planning, message):
    with pytest.raises(spp_env.PlanningError, match=message):
        planners.plan(build([ACROSS]).replace(planning=planning))


def test_planning_can_set_the_tube_and_the_cell():
    scenario = build([ACROSS] * 2).replace(planning={"error_bound": 4.3, "cell": 6})
    assert maps.assert_flies_safely(scenario).error_bound == 4.3
    with pytest.raises(spp_env.InputError, match=r"Raise planning\.cell"):
        planners.plan(scenario.replace(planning={"cell": 1e-4}))


@pytest.mark.parametrize("cause", ["deadline is too near", "earlier flights or no-fly zones"])
def test_the_earliest_arrival_reported_can_be_met(cause):
    scenario = IMPOSSIBLE[cause]
    with pytest.raises(spp_env.PlanningError) as refusal:
        planners.plan(scenario)
    earliest, late = refusal.value.earliest_arrival, scenario.flights[1]
    assert f"{earliest:g}" in str(refusal.value)
    assert 0 < earliest < late.ready_at + 23.8 + 2.5  # the flight alone, and one gap at the pad
    retry = [scenario.flights[0], late.model_copy(update={"arrive_by": earliest})]
    maps.assert_flies_safely(scenario.replace(flights=retry))


def test_a_hopeless_deadline_is_refused_before_the_long_queue_ahead_of_it():
    seen = []
    with pytest.raises(spp_env.PlanningError, match=r"flight 80 .* even with no other traffic"):
        planners.plan(
            build([ACROSS] * 80 + [ACROSS | {"ready_at": -5}]),
            progress=lambda *done: seen.append(done),
        )
    assert not seen
