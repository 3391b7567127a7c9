"""`hj_filter`: its tables against closed forms and simulated pursuit, and its flights."""

import json
import math
import sys

import numpy as np
import pytest

import spp_env
from planners.baselines import avoidance
from planners.baselines.avoidance import STEP, Encounter, tables_for
from planners.baselines.base import TUNED
from planners.baselines.hj_filter import hj_filter
from planners.baselines.kernels.evasion import PURSUER, STILL

USUAL = Encounter(min_speed=0.0, turn_rate=1.0, wind=0.24, fastest=1.0)


def value(tables, which, place, heading):
    """Trilinear interpolation, at complex places in the drone's frame."""
    numbers = tables.numbers[which]
    heading = np.angle(np.exp(1j * np.asarray(heading)))
    place = np.where(heading < 0, np.conj(place), place) + numbers["half"] * (1 + 1j)
    at = np.broadcast_arrays(
        (place.real / numbers["cell"]).clip(0, 79.999),
        (place.imag / numbers["cell"]).clip(0, 79.999),
        np.abs(heading) / numbers["angle"] - 0.5 + numbers["ghosts"],
    )
    total = 0
    for corner in np.ndindex(2, 2, 2):
        index = [a.astype(int) + c for a, c in zip(at, corner, strict=True)]
        share = math.prod(1 - np.abs(a - i) for a, i in zip(at, index, strict=True))
        total = total + share * tables.values[which][tuple(index)]
    return total


def arc(speed, turn):
    return speed * STEP * np.sinc(turn * STEP / math.tau) * np.exp(0.5j * turn * STEP)


def field(flights, obstacles=(), **tables):
    usual = {"radius": 15, "arrive_by": 100, "ready_at": 0}
    data = {
        "world": {"bounds": [0, 0, 600, 400], "separation": 10},
        "wind": {"max_speed": 6},
        "drone": {"speed": [0, 25], "turn_rate": 2},
        "flight": [usual | flight for flight in flights],
        "obstacle": list(obstacles),
    }
    return spp_env.load_scenario(data | tables)


EAST, WEST = {"start": [50, 200], "target": [550, 200]}, {"start": [550, 200], "target": [50, 200]}


def test_a_drone_that_cannot_slow_down_misses_a_point_by_its_turning_circle():
    tables = tables_for(Encounter(1.0, 1.0, 0.0, 1.0))
    places = np.array([1, 2, 3, 1.5 + 0.5j, 2 - 1j, 0.5 + 1j])
    expected = np.hypot(places.real, np.abs(places.imag) + 1) - 1
    assert value(tables, STILL, places, 0) == pytest.approx(expected, abs=0.08)


def test_a_pursuer_from_behind_gains_both_winds():
    """Both fly straight at top speed. The table is read before a move of the wind."""
    gaps = np.array([2.0, 2.5, 3.0])
    expected = gaps - 2 * USUAL.wind * STEP * (avoidance.PURSUIT_STEPS + 1)
    assert value(tables_for(USUAL), PURSUER, -gaps + 0j, 0) == pytest.approx(expected, abs=0.08)


def test_simulated_pursuit_comes_as_near_as_the_table_says():
    """The pursuer and the wind make for the drone, which tries every switch between controls."""
    rng = np.random.default_rng(0)
    starts = rng.uniform(1.5, 4, 150) * np.exp(1j * rng.uniform(-math.pi, math.pi, 150))
    headings = np.angle(-starts) + rng.uniform(-1, 1, 150)
    controls = [(speed, turn) for speed in (0, 1) for turn in (-1, 0, 1)]
    steps, gust, best = avoidance.PURSUIT_STEPS, 2 * USUAL.wind * STEP, np.zeros(150)
    for first, second, switch in np.ndindex(6, 6, steps):
        place, heading = starts * (1 - gust / np.abs(starts)), headings
        least = np.abs(place)
        for step in range(steps):
            speed, turn = controls[first if step < switch else second]
            ahead = arc(speed, turn) * (steps - step) / 2
            chase = (np.angle((ahead - place) * np.exp(-1j * heading)) / STEP).clip(-1, 1)
            place = place + arc(1, chase) * np.exp(1j * heading) - arc(speed, turn)
            place, heading = place * np.exp(-1j * turn * STEP), heading + (chase - turn) * STEP
            place *= np.maximum(1 - gust / np.abs(place), 1e-9)
            least = np.minimum(least, np.abs(place))
        best = np.maximum(best, least)
    # This pursuer is not quite the best one, so it may leave a little more than the table does.
    spare = best - value(tables_for(USUAL), PURSUER, starts, headings)
    assert spare.min() > -0.15 and spare.mean() < 0.1
    assert (np.abs(starts) - best).mean() > 0.8


def test_tables_come_back_from_the_cache(monkeypatch):
    tables_for.cache_clear()
    solved = tables_for(USUAL)
    tables_for.cache_clear()
    monkeypatch.setattr(avoidance, "solve", None)
    assert all(np.array_equal(a, b) for a, b in zip(tables_for(USUAL), solved, strict=True))


def test_each_kind_of_drone_has_a_table_that_does_not_flatter_it():
    slower = [WEST | {"speed": [3, top]} for top in (20.5, 20.6)]
    policy = hj_filter(field([EAST, *slower]))
    assert policy.table_of.tolist() == [0, 1, 1]
    assert avoidance.encounters(policy.constants)[:2] == [USUAL, (0.2, 1.0, 0.3, 1.25)]


def test_the_filter_and_not_the_nominal_control_keeps_drones_apart():
    scenario = field([EAST, WEST])
    policy = hj_filter(scenario, keep_right=0)
    assert spp_env.rollout(scenario, policy, wind="hazard").min_separation > 12
    policy.tables = [policy.tables[0]._replace(values=0 * policy.tables[0].values + 9)]
    assert spp_env.rollout(scenario, policy, wind="hazard").separation_losses == 1


def test_the_filter_keeps_a_drone_off_a_wall_that_the_wind_blows_it_at():
    wall = {"polygon": [[0, 0], [600, 0], [600, 186], [0, 186]]}
    scenario = field([EAST], [wall], wind={"max_speed": 11})
    slack = {"crab": 0, "turn_gain": 0.2}  # a nominal control that is blown into it
    for margin, hits in ((0.6, 0), (0, 1)):
        policy = hj_filter(scenario, wall_margin=margin, **slack)
        assert spp_env.rollout(scenario, policy, wind="hazard").obstacle_hits == hits


def test_a_head_start_waits_for_a_closure_that_the_route_ignores():
    def due(obstacles=(), **options):
        return hj_filter(field([EAST], obstacles), **options).first_launch

    usual = spp_env.make_policy("cbf", field([EAST])).first_launch
    assert due(head_start=0) == usual and due() == pytest.approx(usual - 8)
    assert due(head_start=1000) == 0
    gate = {"polygon": [[70, 0], [90, 0], [90, 400], [70, 400]], "active": [0, usual - 3]}
    assert due([gate]) == pytest.approx(usual - 3, abs=0.21)


@pytest.mark.parametrize("option", [{"margin": 9}, {"head_start": -1}, {"head_start": "soon"}])
def test_bad_options_are_named(option):
    with pytest.raises(spp_env.InputError, match=f"hj_filter: {next(iter(option))} must be"):
        hj_filter("demo", **option)


def test_unseen_layouts_are_flown_in_a_hostile_wind():
    layouts = map(spp_env.generator("mixed", split="eval"), range(5))
    results = [spp_env.rollout(layout, "hj_filter", wind="hazard") for layout in layouts]
    assert np.mean([result.success for result in results]) >= 0.95


@pytest.mark.slow
def test_tuning_writes_values_that_the_policy_takes(tmp_path, monkeypatch):
    import tune_hj_filter

    monkeypatch.setattr(tune_hj_filter, "SEARCH_BUDGET", 20)
    monkeypatch.setattr(sys, "argv", ["tune", "--quick"])
    with pytest.raises(SystemExit):
        tune_hj_filter.main()
    sys.argv += ["--output", str(tmp_path / "tuned.json")]
    tune_hj_filter.main()
    found, shipped = (json.loads(path.read_text()) for path in (tmp_path / "tuned.json", TUNED))
    assert found.keys() == shipped.keys()
    found = {name: values for name, values in found.items() if values != shipped[name]}
    assert found.keys() == {"hj_filter", "hj_filter on narrow routes"}
    for values in found.values():
        assert hj_filter("demo", **values).tuning.tolist() == [tuple(values.values())]
