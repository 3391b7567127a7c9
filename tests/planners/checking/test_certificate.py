"""The certificate rejects each kind of bad plan, including those that are clear at every sample."""

import math

import maps
import numpy as np
import pytest

from planners.checking.certificate import certify, faults
from planners.datatypes.plan import Plan, pack_reservations
from planners.datatypes.trajectory import Reservation, Trajectory
from spp_env import PlanningError
from spp_env.scenario.model import Authority

AUTHORITY = Authority(11, 13, 1.2)


def straight(start, heading, steps=200, departure=-200, speed=13.0, bound=5.0):
    along = np.arange(steps + 1) * speed * 0.1
    x, y = start[0] + along * math.cos(heading), start[1] + along * math.sin(heading)
    path = Trajectory(
        np.column_stack([x, y, np.full_like(x, heading)]), np.tile([speed, 0], (steps + 1, 1))
    )
    return Reservation(path, departure, bound, AUTHORITY)


EAST = straight((50, 200), 0)


def found(reservations, obstacles=(), like=None, **changes):
    """The faults of a plan in a scenario built to suit `like`, by default the plan itself."""
    flights = [
        maps.flight(
            r.path.state[0, :2].tolist(), r.path.state[-1, :2].tolist(), heading=r.path.state[0, 2]
        )
        | changes
        for r in like or reservations
    ]
    scenario = maps.build(flights, obstacles)
    return " | ".join(faults(Plan(scenario, "spp", *pack_reservations(reservations), 0.0)))


def edited(array, row, column, value):
    path = Trajectory(EAST.path.state.copy(), EAST.path.control.copy())
    getattr(path, array)[row, column] = value
    return EAST._replace(path=path)


def test_a_good_plan_passes():
    assert found([EAST, straight((310, 220.01), math.pi)], [maps.box(100, 100, 200, 194.99)]) == ""


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (edited("control", 9, 0, 13.01), "speed outside"),
        (edited("control", 9, 0, 10.99), "speed outside"),
        (edited("control", 9, 1, -1.21), "turn rate outside"),
        (edited("control", 9, 1, 0.01), "do not follow"),
        (edited("state", 9, 1, 200.001), "do not follow"),
        (edited("state", 9, 0, math.nan), "NaN"),
        (straight((50, 200.01), 0), "start state"),
        (straight((50, 200), 0.001), "start state"),
        (EAST._replace(departure=-199), "after its deadline"),
        (EAST._replace(departure=-(10**6)), "before its ready_at"),
        (straight((50, 200), 0, steps=192), "inside the target"),
        (EAST._replace(error_bound=3.0), "narrower than the tracking bound"),
        (EAST._replace(error_bound=-1.0), "negative"),
        (EAST._replace(authority=Authority(11, 26, 1.2)), "beyond the drone's limits"),
        (EAST._replace(authority=Authority(11, 19.5, 1.2)), "no tracking bound"),
    ],
)
def test_a_bad_flight_is_rejected(bad, message):
    assert message in found([bad], like=[EAST])


def test_ready_at_is_kept():
    assert found([EAST], ready_at=-20) == ""
    assert "before its ready_at" in found([EAST], ready_at=-19.95)


def test_the_tube_and_not_the_path_must_clear_obstacles_and_bounds():
    assert "obstacle 0" in found([EAST], [maps.box(100, 100, 200, 195.01)])
    assert "obstacle 0" in found([EAST], [{"centre": [150, 230], "radius": 25.01}])
    assert "bounds" in found([straight((50, 4.99), 0)])


def test_an_obstacle_that_only_the_stretch_between_samples_touches():
    spike = {"polygon": [[115.65, 204.99], [115.66, 300], [115.64, 300]]}
    assert np.hypot(*(EAST.path.state[:, :2] - (115.65, 204.99)).T).min() > 5
    assert "obstacle 0" in found([EAST], [spike])


def test_an_obstacle_that_only_the_arc_and_not_its_chord_touches():
    radius, angles = 13 / 1.2, np.arange(21) * 0.12
    state = np.column_stack([200 + radius * np.sin(angles), 200 - radius * np.cos(angles), angles])
    turning = Reservation(Trajectory(state, np.tile([13, 1.2], (21, 1))), -20, 5.0, AUTHORITY)
    centre = 200 + (radius + 6 - 0.005) * np.array([math.sin(1.26), -math.cos(1.26)])
    assert "obstacle 0" in found([turning], [{"centre": centre.tolist(), "radius": 1}])


def test_a_zone_counts_only_while_it_is_active():
    def zone(begin, end):  # the tube is over it from -16.54 to -11.92
        return [maps.box(100, 100, 150, 300, active=[begin, end])]

    assert found([EAST], zone(-30, -16.7)) == found([EAST], zone(-11.8, 0)) == ""
    for active in ((-30, -16.5), (-11.95, 0), (-14.03, -14.02)):
        assert "obstacle 0" in found([EAST], zone(*active))


def test_tubes_that_meet_only_between_samples():
    west = straight((311.3, 219.98), math.pi)
    assert np.linalg.norm((west.path.state - EAST.path.state)[:, :2], axis=1).min() > 20
    assert "tubes of flight 0 (drone_0) and flight 1" in found([EAST, west])


def test_tubes_that_share_a_single_instant():
    back = straight((310, 205), math.pi)
    assert "tubes of" in found([EAST._replace(departure=-400), back], ready_at=-50)
    assert found([EAST._replace(departure=-401), back], ready_at=-50) == ""


def test_certify_raises():
    scenario = maps.build([maps.flight((50, 200), (310, 200), arrive_by=-1)])
    with pytest.raises(PlanningError, match=r"flight 0 .* after its deadline"):
        certify(Plan(scenario, "spp", *pack_reservations([EAST]), 0.0))
