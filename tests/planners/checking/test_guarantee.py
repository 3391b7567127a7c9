"""Nothing that the certificate accepts, however it was built or edited, fails in flight."""

import dataclasses
import math

import maps
import numpy as np
import pytest

import planners
import spp_env
from planners.checking.certificate import faults
from planners.datatypes.plan import Plan, pack_reservations, unpack_reservations
from planners.datatypes.trajectory import Reservation, Trajectory
from planners.planning.flight.arcs import integrate
from planners.policies import Tracker
from planners.shielding.fixed import FixedShield
from spp_env.scenario.model import Authority

PAPER = Authority(11, 13, 1.2)


def flown(start, control, dt):
    state = np.tile(np.array(start, float), (len(control), 1))
    integrate(control, dt, state)
    return Trajectory(state, control)


def lone_plan(path, authority, dt=0.1, method="spp", speed=(0, 25)):
    """A flight in still air that ends in a small target, at its deadline."""
    ends = path.state[0, :2].tolist(), path.state[-1, :2].tolist()
    flight = maps.flight(*ends, 0.2, heading=0, speed=list(speed), ready_at=-path.steps * dt)
    scenario = maps.build([flight], size=(3000, 400), wind=0, planning={}, dt=dt)
    reservation = Reservation(path, -path.steps, 0.05, authority)
    return Plan(scenario, method, *pack_reservations([reservation]), 0.0)


@pytest.mark.parametrize("method", ["spp", "spp_basic"])
def test_a_plan_slower_than_its_drone_is_rejected(method):
    def plan(speed):
        path = flown((50, 200, 0), np.tile([speed, 0.0], (100, 1)), 0.1)
        return lone_plan(path, Authority(5, 25, 2), method=method, speed=(15, 25))

    assert "more slowly than the drone" in " ".join(faults(plan(5)))
    assert not list(faults(plan(15)))


@pytest.mark.parametrize("column", [0, 2])
def test_errors_within_a_steps_tolerance_may_not_add_up(column):
    control = np.tile([25.0, 2.0 * (column == 2)], (100_001, 1))
    path = flown((50, 200, 0), control + np.array([0, 9e-4 * (column == 2)]), 0.001)
    path.state[:, 0] += 9e-7 * np.arange(100_001) * (column == 0)
    plan = lone_plan(Trajectory(path.state, control), Authority(0, 25, 2), 0.001)
    assert "drift" in " ".join(faults(plan))


def test_a_start_on_the_rim_of_the_target_lands_on_time():
    rng, flights = np.random.default_rng(0), {True: [], False: []}
    while min(map(len, flights.values())) < 3:
        start = rng.uniform(100, 300, 2)
        target = start + rng.uniform(-20, 20, 2)
        lengths = math.dist(start, target), math.sqrt(((start - target) ** 2).sum())
        if lengths[0] != lengths[1] and lengths[0] > 10:
            flight = maps.flight(start.tolist(), target.tolist(), min(lengths))
            flights[lengths[0] < lengths[1]].append(flight)
    scenario = maps.build(flights[True][:3] + flights[False][:3])
    maps.assert_flies_safely(scenario)
    outside = scenario.replace(flights=scenario.flights[:1])
    stay = Trajectory(np.array([outside.flights[0].start_state]), np.zeros((1, 2)))
    plan = Plan(outside, "spp", *pack_reservations([Reservation(stay, 0, 0.0, PAPER)]), 0.0)
    assert "inside the target" in " ".join(faults(plan))


def test_a_malformed_plan_is_rejected():
    plan = planners.plan("demo")
    nominal, replace = plan.nominal, dataclasses.replace
    more = plan.scenario.replace(flights=[*plan.scenario.flights, plan.scenario.flights[0]])
    for bad in (
        replace(plan, scenario=more),
        replace(plan, method="rtt"),
        replace(plan, control=plan.control[:-1]),
        replace(plan, nominal=replace(nominal, departure_step=nominal.departure_step - 0.5)),
        replace(plan, nominal=replace(nominal, state=nominal.state.astype(np.float32))),
        replace(plan, nominal=replace(nominal, samples=nominal.samples - 1)),
    ):
        assert next(faults(bad)).startswith("its ")


def built(rng, wind):
    """Three random flights in a scenario drawn tightly round them: a wall, bounds and targets."""
    dt, least = (0.1, 0) if wind else (rng.choice([0.01, 0.1, 0.5]), rng.choice([0, 8]))
    authority, tube = (PAPER, rng.uniform(3.3, 4.2)) if wind else (Authority(least, 25, 2), 0.05)
    extremes = [(v, w * authority.turn_rate) for v in authority[:2] for w in (-1, 0, 0, 1)]
    reservations, flights = [], []
    for _ in range(3):
        picks = np.repeat(rng.choice(extremes, 8), rng.integers(1, 12, 8), axis=0).astype(float)
        path = flown(rng.uniform((0, 0, -3), (90, 90, 3)), picks, dt)
        departure = int(rng.integers(20))
        reservations.append(Reservation(path, departure, tube, authority))
        radius, due = tube + rng.choice([1e-6, 1]), (departure + path.steps) * dt
        ends = path.state[0, :2].tolist(), path.state[-1, :2].tolist()
        flights.append(maps.flight(*ends, radius, due, heading=path.state[0, 2], ready_at=0))
    points = np.vstack([r.path.state[:, :2] for r in reservations])
    room = tube + authority.max_speed * authority.turn_rate * dt**2 / 8 + 1e-4
    (x0, y0), (x1, y1) = points.min(axis=0) - room, points.max(axis=0) + room
    scenario = spp_env.load_scenario(
        {
            "world": {"bounds": [x0, y0, x1 + 5, y1], "separation": 3, "dt": float(dt)},
            "wind": {"max_speed": wind},
            "drone": {"speed": [int(least), 25], "turn_rate": 2},
            "obstacle": [maps.box(x1, y0, x1 + 1, y1)],
            "flight": flights,
        }
    )
    return Plan(scenario, "spp", *pack_reservations(reservations), 0.0)


def edited(rng, plan):
    """The plan with one thing changed in it or in its scenario, by a hair or by a lot."""
    scenario, i = plan.scenario, rng.integers(3)
    flights = unpack_reservations(plan.nominal, plan.control, plan.authority)
    old, size = flights[i], float(rng.choice([-1, 1]) * 10 ** rng.uniform(-8, 0.5))
    state, control = old.path.state.copy(), old.path.control.copy()
    given, new = dict(scenario.flights[i]), old._replace(path=Trajectory(state, control))
    match rng.integers(9 if scenario.wind.max_speed else 11):
        case 0:
            new = new._replace(departure=old.departure + int(rng.integers(-3, 3)))
        case 1:
            new = new._replace(error_bound=old.error_bound * (1 - abs(size) / 3))
        case 2:
            state[:, rng.integers(3)] += size * np.arange(len(state))
        case 3:
            control[:, rng.integers(2)] += size
        case 4:
            new = new._replace(
                path=Trajectory(state[: (kept := rng.integers(1, 4))], control[:kept])
            )
        case 5:
            control[-1] = 1e3 * size
        case 6:
            given["radius"] *= math.exp(size)
        case 7:
            given["heading"] += size
        case 8:
            scenario = scenario.replace(world={"separation": 30 * math.exp(-abs(size))})
        case 9:
            given["speed"] = (scenario.drone.speed[0] + abs(size), 25)
        case 10:
            given["turn_rate"] = 2 * math.exp(size)
    flights[i] = new
    scenario = scenario.replace(flights=[*scenario.flights[:i], given, *scenario.flights[i + 1 :]])
    return Plan(scenario, "spp", *pack_reservations(flights), 0.0)


@pytest.mark.parametrize("wind", [0, 6])
@pytest.mark.parametrize("plans", [60, pytest.param(600, marks=pytest.mark.slow)])
def test_whatever_is_certified_flies_safely(wind, plans):
    rng, accepted = np.random.default_rng(plans), 0
    for seed in range(plans):
        plan = edited(rng, built(rng, wind))
        if not any(faults(plan)):
            accepted, scenario = accepted + 1, plan.scenario
            straight = spp_env.make_policy("straight", scenario)
            for policy in (Tracker(scenario, plan), FixedShield(scenario, plan, straight)):
                maps.assert_flies_safely(scenario, policy, ("worst_case", "hazard")[seed % 2], seed)
    assert 0.1 * plans < accepted < 0.9 * plans
