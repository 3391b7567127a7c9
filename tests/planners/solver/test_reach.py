"""The solver against closed forms, a plain numpy scheme, and hj_reachability."""

import math
import pickle

import numpy as np
import pytest

from planners import solve_reach_avoid
from planners.solver.backend import Cpu
from planners.solver.dense import solve_on
from planners.solver.march import longest_step
from spp_env import InputError
from spp_env.scenario.model import Authority

AUTHORITY = Authority(11, 13, 1.2)


def disc(radius, x0=0.0, y0=0.0):
    return lambda x, y: np.hypot(x - x0, y - y0) - radius


def weno(v, axis, step):
    """Left and right derivatives from the textbook's three candidate stencils."""
    pad = [(3, 3) if a == axis else (0, 0) for a in range(3)]
    d = np.diff(np.pad(v, pad, "wrap" if axis == 2 else "edge"), axis=axis) / step
    taps = [np.take(d, np.arange(k, k + v.shape[axis]), axis) for k in range(6)]

    def blend(a, b, c, d, e):
        guesses = (
            a / 3 - 7 * b / 6 + 11 * c / 6,
            -b / 6 + 5 * c / 6 + d / 3,
            c / 3 + 5 * d / 6 - e / 6,
        )
        rough = (
            13 / 12 * (a - 2 * b + c) ** 2 + (a - 4 * b + 3 * c) ** 2 / 4,
            13 / 12 * (b - 2 * c + d) ** 2 + (b - d) ** 2 / 4,
            13 / 12 * (c - 2 * d + e) ** 2 + (3 * c - 4 * d + e) ** 2 / 4,
        )
        weights = [
            w / (r + 1e-6 / step**2) ** 2 for w, r in zip((0.1, 0.6, 0.3), rough, strict=True)
        ]
        return sum(w * g for w, g in zip(weights, guesses, strict=True)) / sum(weights)

    return blend(*taps[:5]), blend(*taps[:0:-1])


@pytest.mark.parametrize("headings", [15, 16, 40])
def test_kernel_matches_a_plain_scheme(headings):
    axis, horizon = np.arange(-12.0, 13), 1.5
    authority, target = Authority(1, 3, 0.8), disc(3, 1, 2)

    def obstacles(t, x, y):
        return np.hypot(x + 4, y - 3 * t) - 2

    found = solve_on(Cpu(), axis, axis, headings, authority, target, obstacles, horizon, 1)
    x, y, heading = np.meshgrid(
        axis, axis, np.arange(headings) * math.tau / headings, indexing="ij"
    )
    steps = math.ceil(horizon / longest_step(authority, 1, headings))

    def euler(v):
        (xl, xr), (yl, yr) = weno(v, 0, 1), weno(v, 1, 1)
        tl, tr = weno(v, 2, math.tau / headings)
        ahead = (xl + xr) / 2 * np.cos(heading) + (yl + yr) / 2 * np.sin(heading)
        best = np.minimum(ahead, 3 * ahead) - 0.8 * np.abs(tl + tr) / 2
        damping = 3 * np.abs(np.cos(heading)) * (xr - xl) + 3 * np.abs(np.sin(heading)) * (yr - yl)
        return v + horizon / steps * (best + (damping + 0.8 * (tr - tl)) / 2)

    v = np.maximum(target(x, y), -obstacles(0, x, y))
    for k in range(1, steps + 1):
        v = v / 3 + 2 / 3 * euler(3 / 4 * v + euler(euler(v)) / 4)
        v = np.maximum(np.minimum(v, target(x, y)), -obstacles(-k * horizon / steps, x, y))
    np.testing.assert_allclose(found.table[0], v, atol=2e-3)


def dubins_length(distance, bearing, radius):
    """Turn toward a point outside the turning circle, then fly straight."""
    ahead, aside = distance * math.cos(bearing), distance * abs(math.sin(bearing))
    run = math.sqrt(ahead**2 + (aside - radius) ** 2 - radius**2)
    return run + radius * (
        (math.atan2(ahead, radius - aside) - math.atan2(run, radius) + 1e-9) % math.tau
    )


@pytest.fixture(scope="module")
def open_air():
    return solve_reach_avoid(
        (-140, -140, 140, 140),
        4,
        speed=(13, 13),
        turn_rate=1.2,
        horizon=6,
        target=disc(30),
        headings=48,
    )


@pytest.mark.parametrize("bearing", [0, 0.5, 1.5, 2.5, -2])
def test_value_is_the_dubins_distance_less_what_time_allows(open_air, bearing):
    exact = dubins_length(100, bearing, 13 / 1.2) - 30 - 13 * 6
    assert open_air.value(-6, [-100, 0, bearing]) == pytest.approx(exact, abs=1)


def test_gradient_and_control_point_the_right_way(open_air):
    np.testing.assert_allclose(open_air.gradient(-4, [-100, 0, 0]), [-1, 0, 0], atol=0.03)
    turns = open_air.control(-4, [[-100, 0, 1], [-100, 0, -1], [0, 100, 0]])[:, 1]
    assert turns.tolist() == [-1.2, 1.2, -1.2]


def test_following_the_control_reaches_the_target(open_air):
    state = np.array([-70.0, 20, 2])
    assert open_air.value(-6, state) < 0
    for time in np.arange(-6, 0, 0.05):
        speed, turn = open_air.control(time, state)
        state += 0.05 * np.array([speed * math.cos(state[2]), speed * math.sin(state[2]), turn])
        if math.hypot(*state[:2]) <= 30:
            return
    pytest.fail(f"ended at {state}")


def follow(found, states, target, obstacles=None):
    """Which states reach the target under `control`, and their least distance from an obstacle."""
    arrived, room = np.zeros(len(states), bool), math.inf
    for time in np.arange(found.times[0], 0, 0.1):
        speed, turn = found.control(time, states).T
        course = states[:, 2] + 0.05 * turn
        states = states + 0.1 * np.c_[speed * np.cos(course), speed * np.sin(course), turn]
        if obstacles:
            room = min(room, obstacles(time + 0.1, *states[~arrived, :2].T).min())
        arrived |= target(*states[:, :2].T) <= 0
        if arrived.all():
            break
    return arrived, room


def sweeper(time, x, y):
    return np.hypot(x + 60, y - 90 * np.sin(time / 9)) - 20


def late_gate(time, x, y):
    return np.maximum(np.abs(x + 60) - 10, 5 * (time + 70))


@pytest.mark.parametrize(
    ("obstacles", "speed"),
    [
        (None, (11, 13)),
        (sweeper, (0, 13)),
        pytest.param(None, (0, 13), marks=pytest.mark.slow),
        pytest.param(sweeper, (11, 13), marks=pytest.mark.slow),
        pytest.param(late_gate, (11, 13), marks=pytest.mark.slow),
        pytest.param(late_gate, (0, 13), marks=pytest.mark.slow),
    ],
)
def test_the_control_reaches_the_target_with_much_time_to_spare(obstacles, speed):
    target, rng = disc(30), np.random.default_rng(0)
    found = solve_reach_avoid(
        (-160, -120, 120, 120), 5, speed=speed, turn_rate=1.2, horizon=100,
        target=target, obstacles=obstacles,
    )  # fmt: skip
    states = np.vstack([rng.uniform((-155, -115, -4), (115, 115, 4), (200, 3)), (100, 0, 0)])
    states = states[found.value(-100, states) < -2]
    arrived, room = follow(found, states, target, obstacles)
    assert len(states) > 150
    assert arrived.all()
    assert room > 0


def test_the_value_is_positive_in_a_moving_obstacle_between_snapshots():
    def darting(time, x, y):
        return np.hypot(x + 50, y - 80 * np.sin(time)) - 12

    problem = {"speed": (0, 13), "turn_rate": 1.2, "horizon": 40, "target": disc(30)}
    found = solve_reach_avoid((-100, -100, 100, 100), 5, obstacles=darting, snapshots=4, **problem)
    times = np.linspace(-40, 0, 333)
    centres = np.c_[np.full(333, -50), 80 * np.sin(times), np.zeros(333)]
    assert found.value(times, centres).min() > 8
    assert found.table.shape == (5, 41, 41, 16)
    assert found.times.tolist() == [-40, -30, -20, -10, 0]
    assert pickle.loads(pickle.dumps(found)).value(-20, [50, 0, 3]) == found.value(-20, [50, 0, 3])


def test_outside_the_grid_the_distance_is_added(open_air):
    assert open_air.value(-1, [240, 0, 0]) == pytest.approx(open_air.value(-1, [140, 0, 0]) + 100)
    assert np.isfinite(open_air.control(-99, [240, 500, 0])).all()


def test_a_gate_that_shuts_moves_the_latest_departure():
    """The wall at |x| < 10 stands from time -8, so the drone must be past it by then."""

    def gate(time, x, y):
        return np.abs(x) - 10 + np.maximum(-8 - time, 0) * 100

    found = solve_reach_avoid(
        (-100, -40, 100, 40), 2, speed=(0, 10), turn_rate=1, horizon=18, snapshots=180,
        target=lambda x, y: 50 - x, obstacles=gate,
    )  # fmt: skip
    latest = found.times[found.value(found.times, [-60, 0, 0]) <= 0].max()
    assert latest == pytest.approx(-8 - 70 / 10, abs=0.3)


def test_error_falls_at_high_order():
    """With no turning, a smooth target function is just carried along the heading."""

    def wave(x, y):
        return 10 * np.sin(x / 20) - x

    errors = []
    for cell in (8, 4):
        found = solve_reach_avoid(
            (-200, 0, 200, 16),
            cell,
            speed=(5, 5),
            turn_rate=1e-9,
            horizon=4,
            target=wave,
            snapshots=40,
        )
        inner = np.abs(found.x) < 80
        errors.append(np.abs(found.table[0, inner, 0, 0] - wave(found.x[inner] + 20, 0)).max())
    assert errors[0] / errors[1] > 2**3.5


def test_threads_do_not_change_the_answer():
    axis = np.arange(70) * 5.0
    problem = (axis, axis, 16, AUTHORITY, disc(30, 100, 100), None, 2, 1)
    assert np.array_equal(solve_on(Cpu(1), *problem).table, solve_on(Cpu(3), *problem).table)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cell": 0.001}, "cells"),
        ({"horizon": 1e9}, "limits"),
        ({"horizon": math.nan}, "horizon"),
        ({"speed": (5, 1)}, "speed"),
        ({"target": lambda x, y: x * math.nan}, "target"),
        ({"device": "tpu"}, "tpu"),
    ],
)
def test_bad_problems_are_named(change, message):
    problem = {"cell": 10, "speed": (1, 2), "turn_rate": 1, "horizon": 1, "target": disc(5)}
    with pytest.raises(InputError, match=message):
        solve_reach_avoid((0, 0, 100, 100), **problem | change)


@pytest.mark.peers
def test_agrees_with_hj_reachability():
    import hj_peer
    import jax.numpy as jnp

    axis, target = np.arange(-40, 41) * 10.0, disc(60, 40, 0)

    def obstacles(time, x, y, lib=np):
        return lib.minimum(lib.hypot(x + 80, y + 60 + 10 * time), lib.hypot(x - 60, y - 130)) - 35

    ours = solve_on(Cpu(), axis, axis, 15, AUTHORITY, target, obstacles, 12, 1, hj_peer.CFL).table[
        0
    ]
    goal = target(*np.meshgrid(axis, axis, indexing="ij"))
    theirs = hj_peer.solver(axis, axis, 15, AUTHORITY, goal, lambda *a: obstacles(*a, jnp))(12)
    edge = np.abs(theirs) < 30
    assert edge.sum() > 5000
    assert np.abs(ours - theirs)[edge].mean() < 0.05
    assert np.abs(ours - theirs)[edge].max() < 1
