"""The baselines' mathematics against independent answers."""

import math

import numpy as np
import pytest
from scipy import optimize

import spp_env
from planners.baselines.kernels.barrier import barrier_planes
from planners.baselines.kernels.halfplanes import HALF_PLANE, nearest_allowed
from planners.baselines.kernels.reciprocal import reciprocal_plane
from planners.baselines.kernels.view import Neighbour, Velocity
from planners.baselines.ppo import forward
from spp_env.core.observation import controls_of, limits_of
from spp_env.core.worlds import Worlds
from spp_env.loading.options import parse_options


def records(planes):
    """A view of (rows, 3) numbers as the kernels take them."""
    return planes.view(HALF_PLANE)[:, 0]


def orca_velocity(own, others, radius, horizon, step, top, wanted):
    own, others = Velocity(*own), map(Neighbour._make, others)
    planes = np.array([reciprocal_plane(own, o, radius, horizon, step, 0.5) for o in others])
    return np.array(nearest_allowed(records(planes), 0, len(planes), top, *wanted)), planes


def violation(planes, point):
    return (planes[:, 2] - planes[:, :2] @ point).max()


@pytest.mark.peers
def test_orca_gives_the_velocities_of_rvo2():
    import pyrvo

    rng, met = np.random.default_rng(0), {"free": 0, "bound": 0, "infeasible": 0, "overlap": 0}
    for _ in range(150):
        count, horizon, step, top, radius = rng.integers(2, 8), rng.uniform(1, 5), 0.25, 2.0, 0.5
        positions = rng.uniform(-1, 1, (count, 2)) * rng.choice([2, 4, 8])
        velocities, wanted = rng.uniform(-1.4, 1.4, (count, 2)), rng.uniform(-2, 2, (count, 2))
        peer = pyrvo.RVOSimulator()
        peer.set_time_step(step)
        for i in range(count):
            limits = (100.0, 10, horizon, horizon, radius, top)
            peer.add_agent(tuple(positions[i]), *limits, tuple(velocities[i]))
            peer.set_agent_pref_velocity(i, tuple(wanted[i]))
        peer.do_step()
        for i in range(count):
            others = np.delete(np.hstack([positions - positions[i], velocities]), i, axis=0)
            ours, planes = orca_velocity(
                velocities[i], others, 2 * radius, horizon, step, top, wanted[i]
            )
            theirs, worst = peer.get_agent_velocity(i), violation(planes, ours)
            assert ours == pytest.approx([theirs.x, theirs.y], abs=2e-3)
            met["infeasible" if worst > 1e-6 else "bound" if worst > -1e-6 else "free"] += 1
            met["overlap"] += np.hypot(*others[:, :2].T).min() < 2 * radius
    assert min(met.values()) > 40, met


def test_two_drones_that_keep_to_their_orca_planes_stay_apart():
    rng, tight = np.random.default_rng(1), 0
    for _ in range(300):
        offset = rng.uniform(12, 40) * np.array([math.cos(a := rng.uniform(0, 7)), math.sin(a)])
        (first, second), wanted = rng.uniform(-12, 12, (2, 2)), offset / 3
        a, _ = orca_velocity(first, [(*offset, *second)], 10.0, 3.0, 0.1, 50.0, wanted)
        b, _ = orca_velocity(second, [(*-offset, *first)], 10.0, 3.0, 0.1, 50.0, -wanted)
        least = np.linalg.norm(offset + np.linspace(0, 3, 600)[:, None] * (b - a), axis=1).min()
        assert least >= 10 - 1e-6
        tight += least < 10.05
    assert tight > 30  # and by no more than they must


def check_projection(planes, hard, radius, wanted):
    """Compare with HiGHS for the least relaxation and SLSQP for the nearest point."""
    ours = np.array(nearest_allowed(records(planes), hard, len(planes), radius, *wanted))
    soft = (np.arange(len(planes)) >= hard).astype(float)
    least = optimize.linprog(
        [0, 0, 1],
        A_ub=-np.column_stack([planes[:, :2], soft]),
        b_ub=-planes[:, 2],
        bounds=[(None, None), (None, None), (0, None)],
    )
    offsets = planes[:, 2] - soft * (least.x[2] + 1e-9)
    nearest = optimize.minimize(
        lambda v: 0.5 * ((v - wanted) ** 2).sum(),
        least.x[:2],
        jac=lambda v: v - wanted,
        constraints=optimize.LinearConstraint(planes[:, :2], offsets),
        method="SLSQP",
        options={"ftol": 1e-12},
    )
    assert ours == pytest.approx(nearest.x, abs=2e-3)
    return least.x[2] > 0


def test_the_quadratic_programme_agrees_with_scipy():
    rng, relaxed = np.random.default_rng(2), 0
    box = [[1, 0, 0], [-1, 0, -25], [0, 1, -8], [0, -1, -8]]
    for _ in range(150):
        angles = rng.uniform(0, math.tau, rng.integers(1, 12))
        rows = np.column_stack([np.cos(angles), np.sin(angles), rng.uniform(-25, 6, len(angles))])
        relaxed += check_projection(np.vstack([box, rows]), 4, 66.0, rng.uniform(-30, 30, 2))
    assert 20 < relaxed < 130


def test_opposed_parallel_planes_give_way_equally():
    planes = np.array([[0.0, 1, 3], [0, -1, 1]])
    assert nearest_allowed(records(planes), 0, 2, 10.0, 4.0, 9.0) == pytest.approx((4, 1), abs=1e-6)


def test_a_barrier_row_is_the_true_derivative_in_the_worst_wind():
    """Fly a very short step in the real environment, and measure how the barrier changed."""
    rng, dt = np.random.default_rng(3), 0.001
    for _ in range(10):
        other = 30 * np.array([math.cos(a := rng.uniform(0, 7)), math.sin(a)])
        flights = [
            {"start": start, "heading": rng.uniform(-3, 3), "target": (400, 0), "radius": 5}
            | {"arrive_by": 5, "ready_at": 0}
            for start in ((0, 0), tuple(other.tolist()))
        ]
        world = {"bounds": (-500, -500, 500, 500), "dt": dt}
        scenario = spp_env.load_scenario("demo").replace(world=world, obstacles=[], flights=flights)
        policy = spp_env.make_policy("cbf", scenario, lead=0.4, rate=1, margin=0.2, gust=0)
        lead, keep, rate = 5.0, 10 + 5 + 2.5, 2.0

        def offset(state, lead=lead):
            nose = np.array([math.cos(state[0, 2]), math.sin(state[0, 2])])
            return state[0, :2] + lead * nose - state[1, :2]

        def worst(view, offset=offset):
            return np.array([-1e3 * offset(view.state), [0, 0]])  # scaled down to the bound

        def true_offset(worlds, offset=offset):
            return offset(np.array(worlds.drones[0][["x", "y", "heading"]].tolist()))

        worlds = Worlds(scenario, 1, parse_options({"wind": worst}))
        worlds.reset([0])
        actions = np.append(rng.uniform(-1, 1, (1, 2, 2)), np.ones((1, 2, 1)), axis=2)
        drones = policy.airborne(worlds.step(actions).observations)
        planes = np.zeros((26, 3))
        assert (
            barrier_planes(
                drones.observations[0], drones.views[0], policy.tuning[0], records(planes)
            )
            == 5
        )
        before = np.linalg.norm(true_offset(worlds)) - keep
        worlds.step(actions)
        change = (np.linalg.norm(true_offset(worlds)) - keep - before) / dt
        speed, turn = controls_of(limits_of(scenario), actions[0]).T
        spare = planes[4, :2] @ (speed[0], lead * turn[0]) - planes[4, 2]
        assert spare == pytest.approx(change + rate * before, abs=0.1)


def test_the_network_kernel_is_a_plain_perceptron():
    rng = np.random.default_rng(4)
    sizes = ((14, 9), (9, 8), (8, 2))
    layers = [(rng.standard_normal(s, np.float32), rng.standard_normal(s[1], "f4")) for s in sizes]
    expected = inputs = rng.standard_normal((20, 14), np.float32)
    for weights, bias in layers[:-1]:
        expected = np.maximum(expected @ weights + bias, 0)
    expected = expected @ layers[-1][0] + layers[-1][1]
    assert forward(layers, inputs) == pytest.approx(expected, rel=1e-4, abs=1e-4)
