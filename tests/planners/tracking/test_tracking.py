"""The tracking game: its equations, its iteration, and its bound under attack."""

import math

import maps
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.ndimage import map_coordinates

import spp_env
from planners.datatypes.plan import Plan, pack_reservations
from planners.datatypes.trajectory import Reservation, Trajectory
from planners.planning.flight.arcs import integrate
from planners.policies import Tracker
from planners.solver.backend import Cpu
from planners.tracking import error as errors
from planners.tracking.attack import attack
from planners.tracking.game import Game, Grid, Iteration
from planners.tracking.table import blur_within, tracking_table
from spp_env.scenario.model import Authority

DRONE, REFERENCE = Authority(0, 25, 2), Authority(11, 13, 1.2)
EXTREMES = np.array([(speed, turn) for speed in (11, 13) for turn in (-1.2, 0, 1.2)])


def table(wind, wanted=None):
    return tracking_table(Game(DRONE, REFERENCE, wind, 0.1), wanted, blur=blur_within((0, 0, 1, 1)))


def test_error_dynamics_match_two_separately_integrated_vehicles(monkeypatch):
    for name in ("arc", "wrap"):
        monkeypatch.setattr(errors, name, getattr(errors, name).py_func)

    def fly(state, speed, turn):
        def rate(_, s):
            return speed * math.cos(s[2]), speed * math.sin(s[2]), turn

        return solve_ivp(rate, (0, 0.4), state, rtol=1e-11, atol=1e-11).y[:, -1]

    for drone, reference, own, theirs in np.random.default_rng(0).uniform(-3, 3, (10, 4, 3)):
        led = errors.after_reference.py_func(
            errors.error_of.py_func(*drone, reference), *theirs[:2], 0.4
        )
        expected = errors.error_of.py_func(*fly(drone, *own[:2]), fly(reference, *theirs[:2]))
        np.testing.assert_allclose(
            errors.after_drone.py_func(led, *own[:2], 0.4), expected, atol=1e-7
        )


def test_iteration_matches_plain_value_iteration_without_the_symmetry():
    game, grid = Game(DRONE, REFERENCE, 6, 0.1), Grid(7.0, math.pi, 31, 16)
    fast = Iteration(game, grid, Cpu())
    axis = np.linspace(-fast.half, fast.half, 31)
    x, y, heading = np.meshgrid(axis, axis, (np.arange(32) + 0.5) * fast.angle, indexing="ij")
    place = x + 1j * y

    def read(values, where, angle):
        periodic = np.pad(values, ((0, 0), (0, 0), (8, 8)), "wrap")
        index = [(part + fast.half) / fast.cell for part in (where.real, where.imag)]
        return map_coordinates(periodic, [*index, angle / fast.angle + 7.5], order=1, cval=7.0)

    def arc(speed, turn):
        return speed * 0.1 if turn == 0 else speed * (np.exp(0.1j * turn) - 1) / (1j * turn)

    gusts = 0.6 / math.cos(math.pi / 32) * np.exp(1j * math.tau * np.arange(32) / 32)
    own = [(speed, turn) for speed in np.linspace(0, 25, 5) for turn in np.linspace(-2, 2, 5)]
    value = np.minimum(np.abs(place), 7)
    for _ in range(3):
        blown = np.max([read(value, place - gust, heading) for gust in gusts], axis=0)
        turned = [
            ((place + 1.25 - arc(v, w)) * np.exp(-0.1j * w), heading - 0.1 * w) for v, w in own
        ]
        steered = np.min([read(blown, *state) for state in turned], axis=0)
        led = [
            (place - 1.25 + arc(v, w) * np.exp(1j * heading), heading + 0.1 * w)
            for v, w in EXTREMES
        ]
        value = np.maximum(np.abs(place), np.max([read(steered, *state) for state in led], axis=0))
        value = np.minimum(value, 7)
    fast.advance(3)
    found, inner = fast.values()[..., fast.ghosts : fast.ghosts + 16], value[..., :16] < 5
    assert inner.sum() > 500
    np.testing.assert_allclose(found[inner], value[..., :16][inner], atol=0.01)


def test_bounds_are_as_the_paper_expects():
    assert table(6).error_bound < table(6).numerical_bound <= 5
    assert 33 <= table(11).error_bound <= 37


@pytest.mark.parametrize("wind", [6, 11])
@pytest.mark.parametrize("steps", [50_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_bound_holds_against_a_real_adversary(wind, steps):
    """Short random interludes keep the adversary from settling into one cycle."""
    found, rng = table(wind).numerical, np.random.default_rng(wind)
    alone = attack(found.arrays, EXTREMES, np.array([[5000, -1, np.nan, np.nan]]))
    script = []
    for _ in range(steps // 1000):
        script.append([1000, -1, np.nan, np.nan])
        script.append([rng.integers(1, 40), rng.integers(6), rng.uniform(0, 7), rng.random()])
    assert alone > 0.85 * found.error_bound
    assert alone <= attack(found.arrays, EXTREMES, np.array(script)) + 0.1 * found.error_bound
    assert attack(found.arrays, EXTREMES, np.array(script)) <= found.error_bound - 0.09


def switching_wind():
    bearings = np.zeros(250)

    def blow(view):
        switch = view.rng.random(250) < np.geomspace(0.002, 1, 250)
        bearings[switch] = view.rng.uniform(0, math.tau, switch.sum())
        return view.max_speed * np.column_stack([np.cos(bearings), np.sin(bearings)])

    return blow


@pytest.mark.parametrize("wind", [6, 11])
@pytest.mark.parametrize("model", ["worst_case", "switching"])
def test_bound_holds_for_a_million_steps_of_switching_references_in_the_environment(wind, model):
    rng, bound, flights = np.random.default_rng(1), table(wind).error_bound, []
    starts = [(6000 + 200 * (k % 16), 6000 + 200 * (k // 16)) for k in range(250)]
    for start, hold in zip(starts, np.geomspace(1, 200, 250), strict=True):
        picks = np.where(
            rng.random((4001, 1)) < 0.8,
            rng.choice(EXTREMES, 4001),
            rng.uniform((11, -1.2), (13, 1.2), (4001, 2)),
        )
        control = picks[np.cumsum(rng.random(4001) < 1 / hold).clip(max=4000)]
        state = np.tile([*start, 0.0], (4001, 1))
        integrate(control, 0.1, state)
        flights.append(Reservation(Trajectory(state, control), 0, bound, REFERENCE))
    never_lands = [maps.flight(start, (1, 1), 50, 400, heading=0, ready_at=0) for start in starts]
    scenario = maps.build(never_lands, size=(15_000, 15_000), wind=wind, end_time=400)
    policy = Tracker(scenario, Plan(scenario, "spp", *pack_reservations(flights), 0.0))
    blow = switching_wind() if model == "switching" else model
    result = spp_env.rollout(scenario, policy, wind=blow, max_cycles=4000, record=True)
    error = result.recording.tracking_error()
    assert np.isfinite(error[1:]).sum() == 1_000_000
    assert 0.5 * bound < np.nanmax(error) <= bound - (25 * 2 + 13 * 1.2) * 0.1**2 / 8  # the arcs
    assert result.max_tracking_error == pytest.approx(np.nanmax(error))


@pytest.mark.parametrize("proved", [True, False])
def test_a_wider_tube_is_used_and_kept(proved):
    wide = table(6, 12.0) if proved else table(6, 12.0).numerical
    assert bool(wide.proof) == proved
    whims = np.random.default_rng(5).random(1500)
    script = np.column_stack([np.full(1500, 20), np.full(1500, -1), np.full(1500, np.nan), whims])
    assert wide.error_bound == 12
    assert 10 < attack(wide.arrays, EXTREMES, script) < 12 - 0.08


def test_a_reference_as_fast_as_the_drone_in_a_headwind_is_refused():
    with pytest.raises(spp_env.PlanningError, match="headwind"):
        table(12)
