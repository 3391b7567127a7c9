"""`value_table` and `tracking_table`, against geometry, the dense solver and plain simulation."""

import math

import numpy as np
import pytest
import shapely
from bench_imperfect import FLAWS

import planners
import spp_env
from spp_env.scenario.model import parse_scenario

WALL = shapely.box(120, 20, 130, 95)
CLOSED = {"centre": [200, 150], "radius": 10, "active": [0, 12]}


def yard(obstacles=(), flights=2):
    """The second flight goes east along y = 100, and the first crosses its way northward."""
    routes = [([160, 20], [160, 180], 22), ([30, 100], [270, 100], 30)][-flights:]
    return parse_scenario(
        {
            "world": {"bounds": [0, 0, 300, 200], "separation": 10},
            "drone": {"speed": [5, 10], "turn_rate": 1},
            "obstacle": list(obstacles),
            "flight": [
                {"start": a, "target": b, "radius": 15, "arrive_by": due, "ready_at": 0}
                for a, b, due in routes
            ],
        }
    )


def moved(states, controls, dt):
    """By a hundred short straight steps."""
    x, y, heading = np.moveaxis(states, -1, 0)
    speed, turn = np.moveaxis(np.asarray(controls, float), -1, 0)
    angles = heading[..., None] + (turn * dt)[..., None] * (np.arange(100) + 0.5) / 100
    x, y = x + speed * dt * np.cos(angles).mean(-1), y + speed * dt * np.sin(angles).mean(-1)
    return np.stack([x, y, heading + turn * dt], axis=-1)


@pytest.fixture(scope="module")
def busy():
    plan = planners.plan(yard([{"polygon": [*WALL.exterior.coords][:-1]}, CLOSED]))
    return plan, planners.value_table(plan, "drone_1")


def scattered(count):
    return np.random.default_rng(0).uniform((10, 40, -4), (290, 160, 4), (count, 3))


def test_facing_the_target_in_an_empty_sky_the_value_is_the_distance_that_time_lacks():
    plan = planners.plan(yard(flights=1))
    table, x = planners.value_table(plan, 0), np.linspace(40, 250, 60)
    lacks = np.linspace(-0.5, 0.8, 7)[:, None] * table.cap
    times = 30 - (255 + plan.error_bound[0] - x - lacks) / 10
    values = table.value(times, np.column_stack([x, 100 + 0 * x, 0 * x]))
    assert np.abs(values - lacks)[times < 30].max() < 0.4 * table.cell
    # Facing away, it must first turn about, which takes it over a second.
    assert table.value(20, [157, 100, 0]) < 0 < table.value(20, [165, 100, math.pi])


def test_the_set_is_that_of_the_dense_solver(busy):
    plan, table = busy
    tube = plan.error_bound[1]
    grid = np.meshgrid(np.arange(0, 301, 4.0), np.arange(0, 201, 4.0), indexing="ij")
    points = shapely.points(*grid)
    wall = shapely.distance(WALL.boundary, points) * np.where(WALL.contains(points), -1, 1)

    def obstacles(time, x, y):
        other = np.nan_to_num(plan.nominal.at(round(10 * (30 + time)))[0], nan=1e4)
        return np.minimum(wall - tube, np.hypot(x - other[0], y - other[1]) - 10 - 2 * tube)

    dense = planners.solve_reach_avoid(
        (0, 0, 300, 200),
        4,
        speed=table.authority[:2],
        turn_rate=table.authority.turn_rate,
        horizon=16,
        target=lambda x, y: np.hypot(x - 270, y - 100) - 15 + tube,
        obstacles=obstacles,
    )
    states = scattered(4000)
    for time in (14.5, 17.25):
        ours, theirs = table.value(time, states), dense.value(time - 30, states)
        plain = np.abs(theirs) > 3
        assert 0.2 < (theirs[plain] < 0).mean() < 0.8
        assert ((ours < 0) == (theirs < 0))[plain].mean() > 0.97


def test_the_value_is_positive_in_walls_discs_closures_and_outside_what_was_solved(busy):
    plan, table = busy
    states = scattered(20_000)
    inside = table.value(11.5, states) <= 0
    points, other = shapely.points(states[inside, :2]), plan.nominal.at(115)[0, :2]
    assert shapely.distance(WALL, points).min() >= plan.error_bound[1]
    assert 10 < shapely.distance(shapely.Point(other), points).min() < 13
    assert shapely.distance(shapely.Point(200, 150), points).min() > 10
    assert table.value(13, [200, 150, 0]) < 0  # it has opened
    np.testing.assert_allclose(table.discs(11.5), [[*other, 10 + plan.error_bound.sum()]], atol=0.1)
    home = [270, 100, 0]
    assert table.value(30, home) < 0
    assert (table.value([30.01, -1, 15], [home, home, [1e12, -1e12, 1e12]]) > 0).all()


def test_the_control_lands_on_time_from_inside_the_set_and_comes_back_from_outside(busy):
    plan, table = busy
    states = scattered(600)
    states = states[table.value(10, states) < -table.cell][:60]
    landed, harmed = np.zeros((2, len(states)), bool)
    for step in range(100, 300):
        states = moved(states, table.control(step / 10, states), 0.1)
        near = np.hypot(*(states - plan.nominal.at(step + 1)[0])[:, :2].T) < 10
        harmed |= ~landed & (near | shapely.contains_xy(WALL, *states[:, :2].T))
        landed |= np.hypot(*(states[:, :2] - (270, 100)).T) <= 15
    assert len(states) == 60 and (landed & ~harmed).mean() >= 0.95
    assert np.sign(table.control(15, [[150, 900, 0], [150, -900, 0]])[:, 1]).tolist() == [-1, 1]


def test_queries_broadcast_and_bad_ones_are_refused(busy):
    plan, table = busy
    states, times = scattered(6).reshape(2, 3, 3), np.array([[12.0], [20.0]])
    assert table.value(times, states)[1, 2] == table.value(20, states[1, 2])
    assert table.control(times, states).shape == (2, 3, 2)
    assert table.control(1, np.zeros((0, 3))).shape == (0, 2)
    for call, words in (
        (lambda: table.value(1, [0, 0]), "last axis"),
        (lambda: table.value(math.nan, [0, 0, 0]), "finite"),
        (lambda: table.control([1, 2], np.zeros((3, 3))), "broadcast"),
        (lambda: planners.value_table(plan, 2), "not in the plan"),
        (lambda: planners.value_table(plan, None), "not in the plan"),
        (lambda: planners.value_table("demo", 0), "takes a plan"),
        (lambda: planners.tracking_table(plan, 0), "still air"),
    ):
        with pytest.raises(spp_env.InputError, match=words):
            call()


def test_a_stored_plan_and_a_recording_give_the_same_table_and_hold_none(busy, tmp_path):
    plan, table = busy
    plan.save(tmp_path / "plan.npz")
    assert (tmp_path / "plan.npz").stat().st_size < 30_000
    flown = spp_env.rollout(plan.scenario, "spp", wind="none", record=True).recording
    flown.save(tmp_path / "run.npz")
    for stored in (
        planners.load_plan(tmp_path / "plan.npz"),
        spp_env.load_recording(tmp_path / "run.npz"),
    ):
        again = planners.value_table(stored, 1).value(15, scattered(200))
        assert np.array_equal(again, table.value(15, scattered(200)))


@pytest.mark.slow
def test_an_imperfect_drones_reference_stays_in_its_set():
    plan = planners.plan(spp_env.generator("mixed", 4, difficulty=1, **FLAWS)(0))
    table, reference = (
        planners.value_table(plan, 3),
        plan.nominal.reference[plan.nominal.offsets[3] : -5],
    )
    values = table.value(plan.departure[3] + 0.1 * np.arange(len(reference)), reference)
    assert values.max() < table.cell
    assert planners.tracking_table(plan, 3).error_bound < plan.error_bound[3] - 1


def test_the_tracking_control_keeps_its_bound_and_the_value_foretells_the_worst():
    plan = planners.plan("demo")
    table, rng = planners.tracking_table(plan, 0), np.random.default_rng(0)
    slow, fast, turn_rate = plan.authority[0]
    assert table.error_bound == plan.error_bound[0]
    starts = rng.uniform(-1, 1, (300, 3)) * (3, 3, 0.7) * (np.arange(300) >= 100)[:, None]
    values, worst = table.value(starts), np.hypot(*starts[:, :2].T)
    assert (values >= worst).all() and table.value([30, 40, 7]) == 50
    assert values[0] == pytest.approx(table.error_bound, rel=0.15)
    drone, nominal = np.zeros((300, 3)), starts.copy()
    for step in range(150):
        if step % 15 == 0:
            leads = np.column_stack(
                [rng.choice(c, 300) for c in ([slow, fast], [-turn_rate, turn_rate])]
            )
        off = ((nominal - drone)[:, :2] @ [1, 1j]) * np.exp(-1j * drone[:, 2])
        errors = np.column_stack([off.real, off.imag, (nominal - drone)[:, 2]])
        drone, nominal = moved(drone, table.control(errors, leads), 0.1), moved(nominal, leads, 0.1)
        away = (drone - nominal)[:, :2] + 1e-9  # where the wind then blows, at its bound
        drone[:, :2] += 0.1 * plan.scenario.wind.max_speed * away / np.hypot(*away.T)[:, None]
        worst = np.maximum(worst, np.hypot(*(drone - nominal)[:, :2].T))
    assert 0.5 * table.error_bound < worst[:100].max() <= table.error_bound
    known = values < 0.9 * table.cap
    assert known[100:].sum() > 50 and (worst[known] <= 1.1 * values[known]).all()
    assert worst[~known].max() > table.cap
