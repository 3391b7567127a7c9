"""The proof of a tube: its check, the law that flies it, and plans that rest on it."""

import dataclasses
import json
import math
from pathlib import Path

import maps
import numpy as np
import pytest
import shapely
from typer.testing import CliRunner

import planners
import spp_env
from planners.checking.certificate import faults
from planners.datatypes.plan import Tables
from planners.shielding.fixed import shield
from planners.tracking import controller as law
from planners.tracking import table as tables
from planners.tracking.error import ErrorState
from planners.tracking.game import Game
from planners.tracking.proof.check import Claim, ErrorSet, Proof, fault_of
from planners.tracking.proof.search import least_proof, prove
from spp_env.cli.planning import app
from spp_env.scenario.model import Authority

DRONE, PAPER = Authority(0, 25, 2), Authority(11, 13, 1.2)
GAME, BLUR = Game(DRONE, PAPER, 6, 0.1), tables.blur_within((0, 0, 400, 400))
ACROSS = maps.flight((40, 200), (360, 200))


@pytest.fixture(scope="module")
def table():
    return tables.tracking_table(GAME, blur=BLUR)


def cells_of(errors):
    return np.split(errors.sides, errors.starts[1:-1])


def joined(cells):
    return ErrorSet(np.cumsum([0, *map(len, cells)]), np.concatenate(cells))


def corners_of(sides):
    pairs = np.stack([sides, np.roll(sides, -1, axis=0)], axis=1)
    return np.linalg.solve(pairs[..., :2], pairs[..., 2:])[..., 0] @ [1, 1j]


def test_the_check_accepts_the_set_and_shares_no_code_with_the_search(table):
    assert fault_of(*table.proof) is None
    assert "too little to spare" in fault_of(*table.proof, budget=1000).why
    source = (Path(tables.__file__).parent / "proof" / "check.py").read_text()
    assert "from planners.tracking.proof" not in source


@pytest.mark.parametrize("further", [1, 2])
def test_the_check_rejects_a_set_with_one_cell_added(table, further):
    claim, cells = table.proof.claim, cells_of(table.proof.errors)
    last = max(c for c in range(len(cells) // 2) if len(cells[c]))
    cells[last + further] = cells[last - 6]
    assert "no control answers" in fault_of(claim, joined(cells)).why


@pytest.mark.parametrize("cell", [0, 40, 41, -40])
def test_the_check_rejects_a_polygon_that_is_a_little_too_large(table, cell):
    claim, cells = table.proof.claim, cells_of(table.proof.errors)
    inner = cells[cell][:, 2] < 0.9 * claim.radius
    cells[cell] = cells[cell] + np.outer(inner, (0, 0, 0.1))
    disc = np.exp(1j * np.linspace(0, math.tau, 80, endpoint=False))
    rim = np.c_[disc.real, disc.imag, np.full(80, 0.999 * claim.radius)]
    cells[cell] = np.vstack([cells[cell], rim])
    assert "no control answers" in fault_of(claim, joined(cells)).why


@pytest.mark.parametrize(
    "harder",
    [
        {"wind": 6.3},
        {"reference": Authority(11, 13, 1.26)},
        {"reference": Authority(11, 14, 1.2)},
        {"drone": Authority(0, 25, 1.9)},
        {"drone": Authority(6, 25, 2)},
    ],
)
def test_the_check_rejects_a_harder_game(table, harder):
    claim, errors = table.proof
    claim = Claim(GAME._replace(**harder), claim.blur, claim.bound + 0.01)  # room for wider arcs
    assert "no control" in fault_of(claim, errors).why


def test_a_radius_below_the_value_of_the_game_is_rejected(table):
    claim, errors = table.proof
    low = claim._replace(bound=0.7 * claim.bound)
    shrunk = ErrorSet(errors.starts, errors.sides * (1, 1, low.radius / claim.radius))
    assert "past the bound" in fault_of(claim._replace(bound=0.98 * claim.bound), errors).why
    assert fault_of(low, shrunk) is not None
    assert prove(low) is None


def test_the_check_rejects_what_is_no_set(table):
    claim, (starts, sides) = table.proof
    far = cells_of(table.proof.errors)
    far[2] = far[2] + np.outer(far[2][:, 0], (0, 0, 1000))
    for errors in (
        ErrorSet(starts, sides * 2),
        ErrorSet(starts, sides * math.nan),
        ErrorSet(starts[:-1], sides),
        ErrorSet(starts[::-1].copy(), sides),
        ErrorSet(np.zeros(5, np.int64), sides[:0]),
        joined([np.array([[1.0, 0, 1]])] * 4),
        joined(far),
    ):
        assert fault_of(claim, errors) is not None


@pytest.mark.parametrize("samples", [3000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_the_law_keeps_the_corners_of_the_set_inside_it(table, samples):
    """With plain geometry, float32 actions, and headings and controls anywhere in their ranges."""
    rng, cells = np.random.default_rng(0), cells_of(table.proof.errors)
    corners = {c: corners_of(sides) for c, sides in enumerate(cells) if len(sides)}
    shapes = {c: shapely.Polygon(np.c_[z.real, z.imag]) for c, z in corners.items()}
    half, gust = math.tau / len(cells), 0.6 + 2 * BLUR

    def arc(heading, speed, turn):
        return speed * 0.1 * np.sinc(turn * 0.1 / math.tau) * np.exp(1j * (heading + turn * 0.05))

    for cell in rng.choice(list(corners), samples):
        at = rng.integers(len(corners[cell]))
        place = corners[cell][at] + rng.choice([0, rng.random()]) * (
            corners[cell][at - 1] - corners[cell][at]
        )
        heading = math.remainder(half * (cell + cell % 2 * rng.uniform(-1, 1)), math.tau)
        speed, turn = np.clip(rng.uniform((10, -2), (14, 2)), (11, -1.2), (13, 1.2))
        ahead = arc(0, speed, turn)
        led = (ahead - place) * np.exp(-1j * heading)
        wanted = rng.uniform((0, -2), (25, 2))
        own = law.guard(table.arrays, ErrorState(led.real, led.imag, turn * 0.1 - heading), *wanted)
        actions = np.clip(np.float32([own[0] / 12.5 - 1, own[1] / 2]), -1, 1).astype(float)
        place += arc(heading, 12.5 * (actions[0] + 1), 2 * actions[1]) - ahead
        place, heading = place * np.exp(-0.1j * turn), heading + 0.1 * (2 * actions[1] - turn)
        k = heading / half / 2
        cell = 2 * round(k) if abs(k - round(k)) * 2 * half < 9e-6 else 2 * math.floor(k) + 1
        shape, point = shapes[cell % len(cells)], shapely.Point(place.real, place.imag)
        assert shape.contains(point)
        assert shape.exterior.distance(point) >= gust


def test_a_shield_on_the_largest_map_keeps_its_proved_tube():
    flights = [maps.flight((199_900, 199_000 + 40 * k), (199_000, 199_500), 30) for k in range(6)]
    scenario = maps.build(flights, size=(200_000, 200_000))
    rng = np.random.default_rng(0)
    wild = spp_env.make_policy(lambda seen: rng.choice([-1.0, 1], (*seen.shape[:-1], 3)), scenario)
    policy = shield(scenario, wild)
    (proof,) = policy.plan.proofs
    assert policy.plan.proved.all()
    assert proof.claim.blur > 0.004
    assert maps.assert_flies_safely(scenario, policy).max_tracking_error > 0.8 * proof.claim.bound


@pytest.mark.parametrize(
    ("reference", "wind", "numerical", "most"),
    [
        (Authority(17.28, 18, 0.3), 6, 2.33, 2.2),
        (PAPER, 6, 4.04, 4.5),
        pytest.param(Authority(12.48, 13, 0.3), 11, 7.59, 8, marks=pytest.mark.slow),
    ],
)
def test_the_papers_drone_has_tight_proofs(reference, wind, numerical, most):
    proof = least_proof(Game(DRONE, reference, wind, 0.1), BLUR, numerical)
    assert proof.claim.bound <= min(most, numerical)


def use_proofs(monkeypatch, proof):
    """From now on the search finds this, as another release or another machine might."""
    monkeypatch.setattr(tables, "_loaded", {})
    monkeypatch.setattr(tables, "proof_for", lambda *_: proof)


def verified(path):
    result = CliRunner().invoke(app, ["verify", str(path), "--json"])
    return json.loads(result.stdout)


def test_a_plan_carries_its_proof_and_it_is_checked(tmp_path, monkeypatch, table):
    plan = planners.plan(maps.build([ACROSS, maps.flight((40, 40), (45, 40))]))
    assert plan.error_bound.tolist() == [table.error_bound, 0]
    plan.save(tmp_path / "plan.npz")
    claim, (starts, sides) = plan.proofs[0]
    false = Proof(claim, ErrorSet(starts, sides * (1, 1, 0.8)))
    dataclasses.replace(plan, proofs=(false,)).save(tmp_path / "false.npz")
    use_proofs(monkeypatch, None)
    assert verified(tmp_path / "plan.npz")["proved"] == [True, True]
    assert "narrower than" in verified(tmp_path / "false.npz")["faults"][0]
    again = planners.cancel_flight(planners.load_plan(tmp_path / "plan.npz"), 1)
    maps.assert_flies_safely(again.scenario, spp_env.make_policy("spp", again.scenario, plan=again))
    use_proofs(monkeypatch, false)  # as if the cache had been tampered with
    assert not verified(tmp_path / "false.npz")["certified"]


def test_a_plan_stored_with_numerical_tubes_keeps_them_and_is_proved():
    plan = planners.load_plan(Path(__file__).parents[2] / "stored" / "v1-plan.npz")
    assert not plan.proofs
    assert plan.proved.all()
    assert plan.error_bound[0] >= Tables(plan).of(0).numerical_bound


def test_a_stored_proof_is_still_accepted_and_flown(monkeypatch):
    use_proofs(monkeypatch, None)
    plan = planners.load_plan(Path(__file__).parents[2] / "stored" / "v1-proved-plan.npz")
    assert plan.proved.all()
    assert plan.error_bound.tolist() == [3.49, 3.49]
    maps.assert_flies_safely(plan.scenario, spp_env.make_policy("spp", plan.scenario, plan=plan))


def test_without_a_proof_the_tube_is_numerical_and_reports_say_so(tmp_path, monkeypatch):
    use_proofs(monkeypatch, None)
    plan = planners.plan(maps.build([ACROSS]), cache=False)
    plan.save(tmp_path / "plan.npz")
    report = verified(tmp_path / "plan.npz")
    assert (report["proved"], report["error_bound"]) == ([False], [4.05])
    assert "not proved" in CliRunner().invoke(app, ["verify", str(tmp_path / "plan.npz")]).stdout


@pytest.fixture
def wide_proof(monkeypatch):
    use_proofs(monkeypatch, prove(Claim(GAME, BLUR, 6.0)))


def test_a_flight_that_the_proved_tube_does_not_fit_takes_the_numerical_one(wide_proof):
    by_a_wall, small_target = maps.flight((40, 5), (360, 60)), maps.flight((40, 99), (360, 99), 5)
    scenario = maps.build([ACROSS, by_a_wall, small_target])
    plan = planners.plan(scenario, cache=False)
    assert plan.error_bound.tolist() == [6, 4.05, 4.05]
    assert plan.proved.tolist() == [True, False, False]
    maps.assert_flies_safely(scenario, spp_env.make_policy("spp", scenario, plan=plan))


def test_earlier_flights_give_up_wide_proved_tubes_if_a_later_one_needs_the_room(wide_proof):
    """Two lanes 19 m apart, with no time to wait or to swerve."""
    lanes = [maps.flight((40, y), (140, y), 6.5, ready_at=-7.7) for y in (200, 219)]
    plan = planners.plan(maps.build(lanes), cache=False)
    assert plan.error_bound.tolist() == [4.05, 4.05]
    assert planners.plan(maps.build(lanes[:1]), cache=False).error_bound == 6


def test_still_air_is_proved_while_rounding_cannot_add_up():
    def calm(length):
        flights = [maps.flight((40, 200), (length, 200), heading=1)]
        return maps.build(flights, size=(length + 100, 400), wind=0, planning={}, dt=0.5)

    short, long = planners.plan(calm(400)), planners.plan(calm(40_000))
    assert (short.proved[0], long.proved[0]) == (True, False)
    assert not list(faults(long))
    flown = maps.assert_flies_safely(long.scenario, wind="none")
    assert flown.max_tracking_error < 0.02
    assert not planners.plan("demo", method="spp_basic").proved.any()
