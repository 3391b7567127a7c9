"""Old towns, narrow streets, launch headings, and flights that are refused among others."""

import cmath
import json
import math
import subprocess
import sys

import maps
import numpy as np
import pytest
import shapely
from maps import box, build, flight

import planners
import spp_env
from planners.planning import departure
from planners.planning.sequence import Sequencer
from spp_env.compiled import threads


def test_a_town_has_thousands_of_valid_buildings_and_streets_12_m_wide():
    town = spp_env.generator("town", drones=40, difficulty=1)(0)
    assert town == spp_env.load_scenario(town.to_dict())
    assert 1_700 < len(town.obstacles) < 2_400
    built = shapely.union_all(shapely.buffer([o.core for o in town.obstacles], 6, quad_segs=4))
    streets = max(shapely.get_parts(shapely.box(*town.world.bounds) - built), key=shapely.area)
    pads = shapely.points([end for f in town.flights for end in (f.start, f.target)])
    assert shapely.dwithin(streets, pads, 3).all()
    assert not shapely.contains(streets, pads).all()  # some are within 6 m of a wall


@pytest.mark.parametrize(
    ("seed", "buildings"),
    [(0, 2_000), *(pytest.param(k, 1_000 * k, marks=pytest.mark.slow) for k in (1, 3, 6))],
)
def test_a_town_is_planned_and_flown(seed, buildings):
    draw = spp_env.generator("town", drones=12, difficulty=1, split="eval", buildings=buildings)
    maps.assert_flies_safely(draw(seed))


def test_the_baselines_routes_lead_through_a_town_from_wherever_a_drone_is_pushed():
    town, rng = spp_env.generator("town", drones=20)(1), np.random.default_rng(0)
    pilot, low = spp_env.make_policy("potential_field", town), np.array(town.world.bounds[:2])
    built = shapely.STRtree([obstacle.core for obstacle in town.obstacles])
    at, views, lengths = np.array([f.start for f in town.flights]), pilot.constants.copy(), None
    seen, flown = np.zeros((20, 62), np.float32), np.zeros(20)
    seen[:, 2] = 1  # facing east, so that forward and left are x and y
    while lengths is None or (views["to_go"] > 0).any():
        seen[:, :2] = 2 * (at - low) / (town.world.bounds[2:] - low) - 1
        pilot.guide.point(seen, np.arange(20), views)
        lengths = views["to_go"].copy() if lengths is None else lengths
        moves = 3 * np.column_stack([views["goal_x"], views["goal_y"]]) + rng.normal(0, 1, (20, 2))
        blocked = built.query(shapely.points(at + moves), "dwithin", distance=0.5)[0]
        moving = (views["to_go"] > 0) & ~np.isin(np.arange(20), blocked)
        at[moving] += moves[moving]
        flown += 3 * (views["to_go"] > 0)
        assert (flown < 1.15 * lengths + 30).all()


def streets(lines, size):
    """A solid block but for streets 12 m wide along these lines."""
    open_air = shapely.MultiLineString(lines).buffer(6, join_style="mitre", cap_style="square")
    parts = shapely.get_parts(shapely.box(0, 0, size, size) - open_air)
    rings = [[[*map(list, ring.coords)] for ring in shapely.get_rings(part)] for part in parts]
    return [{"polygon": outer, "holes": holes} for outer, *holes in rings]


@pytest.mark.parametrize("degrees", [45, 90, 110, 120])
def test_a_junction_of_streets_12_m_wide(degrees):
    end = 200 + 200j + cmath.rect(150, math.radians(degrees))
    walls = streets([[(30, 200), (200, 200), (end.real, end.imag)]], 400)
    trip = flight((40, 202), (end.real, end.imag), heading="auto")
    maps.assert_flies_safely(build([trip], walls, planning={}))


def test_a_junction_too_sharp_to_fly_is_passed_by_for_a_longer_way():
    sharp, detour = [(30, 100), (250, 100), (60, 140)], [(250, 100), (350, 100), (350, 300)]
    walls = streets([sharp, [*detour, (60, 300), (60, 140)]], 400)
    # The streets merge where the short way turns, but not into room enough for a turning circle.
    trip = flight((40, 100), (60, 140), heading="auto")
    scenario = build([trip], walls, planning={"speed": [12.53, 13.05], "turn_rate": 1.2})
    maps.assert_flies_safely(scenario)
    assert planners.plan(scenario).nominal.path(0)[:, 1].max() > 290
    with pytest.raises(spp_env.PlanningError, match=r"no room to turn near \([12]\d\d, 1\d\d\)"):
        planners.plan(scenario.replace(obstacles=streets([sharp], 400)))


WALL = box(200, 160, 220, 240)


@pytest.mark.parametrize("gap", [12, 5, 3])
def test_an_automatic_heading_leads_away_from_a_wall(gap):
    trip = flight((200 - gap, 190), (380, 200), heading="auto")
    scenario = build([trip], [WALL], planning={})
    assert -1.9 < scenario.flights[0].heading < -1.2  # along the wall, to its nearer end
    maps.assert_flies_safely(scenario)


def test_an_automatic_heading_is_a_number_once_loaded(tmp_path):
    spp_env.save_scenario(build([flight((40, 40), (340, 340), heading=9)]), tmp_path / "s.toml")
    text = (tmp_path / "s.toml").read_text()
    (tmp_path / "s.toml").write_text(text.replace("heading = 9.0", 'heading = "auto"'))
    assert spp_env.load_scenario(tmp_path / "s.toml").flights[0].heading == round(math.pi / 4, 6)
    assert build([flight((188, 200), (380, 200))], [WALL]).flights[0].start_state[2] == 0
    with pytest.raises(spp_env.InputError, match='number of radians or "auto"'):
        build([flight((40, 40), (340, 340), heading="north")])


def test_an_automatic_heading_leaves_a_dead_end_by_its_mouth():
    walls = streets([[(100, 200), (300, 200), (300, 300), (50, 300)]], 400)
    scenario = build([flight((150, 200), (60, 300), heading="auto")], walls, planning={})
    assert abs(scenario.flights[0].heading) < 0.1
    maps.assert_flies_safely(scenario)


def test_a_flight_that_faces_a_dead_end_is_told_a_heading_that_flies():
    walls = streets([[(100, 200), (390, 200)]], 400)
    trip = flight((150, 200), (380, 200), heading=3.1)
    with pytest.raises(spp_env.PlanningError, match=r"heading = -0\.042\b"):
        planners.plan(build([trip], walls))
    maps.assert_flies_safely(build([trip | {"heading": -0.042}], walls))


@pytest.mark.slow
def test_a_pad_between_two_tubes_gets_an_authority_between_them():
    """The fastest authority cannot take the bend, and the next one's tube is 2.13 m."""
    walls = streets([[(30, 200), (200, 200), (258, 360)]], 400)
    plan = planners.plan(build([flight((40, 203.88), (258, 360), heading=0)], walls, planning={}))
    assert 1.78 < plan.error_bound[0] < 2.12


FINE = flight((50, 50), (380, 50), name="fine")
MIXED = build(
    [
        FINE | {"ready_at": -25.2},
        flight((199, 170), (50, 170), name="hugging"),
        flight((50, 350), (380, 350), name="also fine"),
        flight((193, 200), (380, 200), name="facing"),
        FINE | {"ready_at": -25.2, "name": "queued"},
        flight((50, 300), (380, 300), ready_at=-5, name="hurried"),
        flight((50, 100), (380, 100), arrive_by=9, name="last"),
    ],
    [WALL],
)
CAUSES = {1: "start is closer", 3: "no room to turn", 4: "earlier flights", 5: "too near"}


@pytest.mark.parametrize("cache", [False, True, True])
def test_refused_flights_can_be_skipped(cache, tmp_path):
    plan = planners.plan(MIXED, skip_refused=True, cache=cache)
    assert [f.name for f in plan.scenario.flights] == ["fine", "also fine", "last"]
    assert [refusal.flight for refusal in plan.refused] == list(CAUSES)
    for refusal in plan.refused:
        assert refusal.name == MIXED.flights[refusal.flight].name
        assert CAUSES[refusal.flight] in refusal.reason
    plan.save(tmp_path / "plan.npz")
    assert planners.load_plan(tmp_path / "plan.npz").refused == plan.refused
    maps.assert_flies_safely(plan.scenario, spp_env.make_policy("spp", plan.scenario, plan=plan))
    with pytest.raises(spp_env.InputError, match="without the flights that were refused"):
        spp_env.make_policy("spp", MIXED, plan=plan)
    with pytest.raises(spp_env.PlanningError, match="hugging"):
        planners.plan(MIXED, cache=cache)


def test_all_that_cannot_fly_alone_are_named_before_any_is_planned():
    seen = []
    with pytest.raises(spp_env.PlanningError, match="Cannot plan 3 flights") as error:
        planners.plan(MIXED, cache=False, progress=lambda *done: seen.append(done))
    assert [refusal.flight for refusal in error.value.refused] == [1, 3, 5]
    assert all(f"'{name}'" in str(error.value) for name in ("hugging", "facing", "hurried"))
    assert not seen


def test_skipping_every_flight_is_an_error():
    with pytest.raises(spp_env.PlanningError, match="start is closer"):
        planners.plan(MIXED.replace(flights=MIXED.flights[1:2]), skip_refused=True)


def test_the_work_before_a_refusal_is_kept(monkeypatch):
    scenario = build([FINE | {"ready_at": -25.3}] * 2 + [flight((50, 350), (380, 350))])
    reserve, planned = Sequencer.reserve, []

    def counted(sequencer, index):
        planned.append(index)
        return reserve(sequencer, index)

    monkeypatch.setattr(Sequencer, "reserve", counted)
    with pytest.raises(spp_env.PlanningError, match="earlier flights"):
        planners.plan(scenario)
    assert len(planners.plan(scenario, skip_refused=True).refused) == 1
    assert planned == [0, 1, 2]


def test_a_flight_that_cannot_just_wait_is_searched_far_back_before_it_is_refused(monkeypatch):
    """As in a street that is never empty, where the only gap is minutes before the deadline."""
    beam_search = departure._Search._search_window

    def only_early(search, steps, window):
        return beam_search(search, steps, window) if steps[0] < -1500 else None

    monkeypatch.setattr(departure, "clear_departure", lambda *_, **__: None)
    monkeypatch.setattr(departure._Search, "_search_window", only_early)
    plan = planners.plan(build([FINE | {"ready_at": -400}]), cache=False)
    assert -400 <= plan.departure[0] < -150


def test_the_command_line_lists_refusals(tmp_path):
    spp_env.save_scenario(MIXED, tmp_path / "s.toml")

    def plan(*flags):
        words = [sys.executable, "-m", "spp_env", "plan", tmp_path / "s.toml", *flags]
        return subprocess.run(words, capture_output=True, text=True)

    stopped, skipped = plan("--no-cache", "--json"), plan("--skip-refused", "--json")
    assert (stopped.returncode, skipped.returncode) == (3, 0)
    assert "--skip-refused" in stopped.stderr
    assert [entry["flight"] for entry in json.loads(stopped.stdout)["refused"]] == [1, 3, 5]
    document = json.loads(skipped.stdout)
    assert (document["flights"], document["refused"][0]["name"]) == (3, "hugging")
    assert "start is closer" in document["refused"][0]["reason"]


def test_a_plan_does_not_depend_on_the_threads(monkeypatch):
    town, plans = spp_env.generator("town", drones=8, buildings=400)(2), []
    for count in (1, 4):
        monkeypatch.setattr(threads, "available", lambda count=count: count)
        plans.append(planners.plan(town, cache=False))
    assert np.array_equal(plans[0].departure, plans[1].departure)
    assert np.array_equal(plans[0].nominal.state, plans[1].nominal.state)
