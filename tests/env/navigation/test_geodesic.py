"""The distance field against the paper's least flight times and a brute-force shortest path."""

import math
import types

import maps
import numba
import numpy as np
import pytest
import shapely
from scipy.sparse.csgraph import dijkstra

import spp_env
from spp_env.navigation.geodesic import shortest
from spp_env.navigation.space import Land
from spp_env.navigation.walls import keeps_clear

GENEROUS = math.cos(math.pi / 12)  # the share of its clearance that a path is sure to keep


def path(scenario, clearance, start, target, radius, obstacles=None):
    land = Land(scenario.world.bounds, scenario.obstacles if obstacles is None else obstacles)
    return shortest(land.graph(clearance), start, target, radius)


def free_space(scenario, obstacles, clearance, pieces=16):
    grown = [o.core.buffer((o.radius or 0) + clearance, quad_segs=pieces) for o in obstacles]
    box = shapely.box(*scenario.world.bounds).buffer(-clearance)
    return box.difference(shapely.union_all(grown))


@pytest.mark.parametrize("target", maps.LEAST_FLIGHT_TIME)
@pytest.mark.parametrize("tube", [5, 35])
def test_least_flight_times(target, tube):
    length = path(spp_env.load_scenario("sf_case0"), tube, (4750, 2000), target, 100 - tube).length
    assert length / 13 == pytest.approx(maps.LEAST_FLIGHT_TIME[target][tube], abs=0.1)


def brute_force(region, start, target):
    points = np.vstack([start, target, shapely.get_coordinates(region)])
    i, j = np.triu_indices(len(points), 1)
    roomy = region.buffer(1e-6)
    shapely.prepare(roomy)
    clear = shapely.covers(roomy, shapely.linestrings(np.stack([points[i], points[j]], axis=1)))
    graph = np.zeros((len(points),) * 2)
    graph[i, j] = clear * (np.linalg.norm(points[i] - points[j], axis=1) + 1e-9)
    return dijkstra(graph, directed=False, indices=0)[1]


@pytest.mark.parametrize("seed", [4, 6, 9, 13])
def test_matches_dijkstra_over_every_vertex(seed):
    scenario = maps.random_map(seed)
    obstacles, flight = scenario.obstacles[:12], scenario.flights[0]
    least = brute_force(free_space(scenario, obstacles, 0.3, 8), flight.start, flight.target)
    found = path(scenario, 0.3, flight.start, flight.target, 0.1, obstacles)
    assert found.length == pytest.approx(least - 0.1, abs=0.01)
    assert shapely.LineString(found.route()).length == pytest.approx(found.length)


@pytest.mark.parametrize("seed", range(3))
def test_is_nearly_shortest_among_more_corners_than_it_links(seed):
    rng = np.random.default_rng(seed)
    huts = [maps.box(x, y, x + 9, y + 9) for x, y in rng.uniform(20, 370, (70, 2)).tolist()]
    scenario = maps.build([maps.flight((5, 5), (395, 390))], huts)
    region = shapely.box(0, 0, 400, 400) - shapely.union_all([o.core for o in scenario.obstacles])
    least = brute_force(region, (5, 5), (395, 390))
    assert least <= path(scenario, 0.001, (5, 5), (395, 390), 0).length <= 1.002 * least


@pytest.mark.parametrize("clearance", [0.5, 3, 6, 8])
def test_connects_what_shapely_connects_in_a_town(clearance):
    town = spp_env.generator("town", buildings=300, difficulty=1)(0)
    tight, loose = (
        shapely.get_parts(free_space(town, town.obstacles, share * clearance))
        for share in (1.001, GENEROUS - 0.001)
    )
    rng, graph = np.random.default_rng(0), Land(town.world.bounds, town.obstacles).graph(clearance)
    pads = [part.representative_point() for part in tight]  # every yard, however small
    answers = set()
    for pad in pads[:25] + [max(zip(shapely.area(tight), pads, strict=True))[1]] * 25:
        target = shapely.Point(rng.uniform(-200, 200, 2))
        found = shortest(graph, pad.coords[0], target.coords[0], 12)
        must, may = (
            (shapely.contains(parts, pad) & shapely.dwithin(parts, target, reach)).any()
            for parts, reach in ((tight, 11.8), (loose, 12))
        )
        assert must <= (found is not None) <= may
        answers.add(found is None)
        if found:
            assert shapely.multipolygons(loose).covers(shapely.LineString(found.route()))
    assert answers == {True, False}


@numba.njit
def _all_clear(walls, segments, margin, out):
    for k in range(len(out)):
        ax, ay, bx, by = segments[k, 0], segments[k, 1], segments[k, 2], segments[k, 3]
        out[k] = keeps_clear(walls, ax, ay, bx, by, margin)


@pytest.mark.parametrize("margin", [0.01, 3.0, 25.0])
def test_sight_matches_shapely(margin):
    scenario, rng = maps.random_map(6), np.random.default_rng(1)
    side = scenario.world.bounds[2]
    ends = rng.uniform(0, side, (3000, 2))
    moves = rng.normal(0, side / 8, (3000, 2)) * rng.choice([0, 0.1, 1, 1], (3000, 2))
    segments, clear = np.hstack([ends, ends + moves]), np.empty(3000, bool)
    _all_clear(Land(scenario.world.bounds, scenario.obstacles).walls, segments, margin, clear)
    lines = shapely.convex_hull(shapely.multipoints(segments.reshape(-1, 2, 2)))
    gaps = [shapely.distance(lines, shapely.box(*scenario.world.bounds).boundary)] + [
        shapely.distance(lines, o.core if o.radius else o.core.boundary) - (o.radius or 0)
        for o in scenario.obstacles
    ]
    assert 0.05 < clear.mean() < 0.95
    assert (clear == (np.min(gaps, axis=0) > margin)).all()


def test_a_line_through_two_corners_is_still_blocked():
    scenario = maps.build([maps.flight((50, 50), (350, 350))], [maps.box(150, 150, 250, 250)])
    length = path(scenario, 0.01, (50, 50), (350, 350), 1).length
    assert length == pytest.approx(2 * math.hypot(100, 200) - 1, abs=0.1)


def test_a_target_whose_near_side_is_in_a_wall():
    scenario = maps.build([maps.flight((50, 200), (300, 200))], [maps.box(240, 170, 320, 230)])
    length = path(scenario, 0.01, (50, 200), (300, 200), 50).length
    assert length == pytest.approx(math.hypot(190, 30) + 20, abs=0.1)


@pytest.mark.parametrize("order", [1, -1])
def test_rings_may_run_either_way_and_repeat_corners(order):
    outer = [[100, 100], [300, 100], [300, 100], [300, 300], [100, 300], [100, 100]][::order]
    yard = [[110, 110], [290, 110], [290, 290], [200, 150], [110, 290]][::order]
    scenario = maps.build(
        [maps.flight((50, 200), (350, 200))], [{"polygon": outer, "holes": [yard]}]
    )
    outside = path(scenario, 0.01, (50, 200), (350, 200), 0).length
    assert outside == pytest.approx(200 + 2 * math.hypot(50, 100), abs=0.05)
    inside = path(scenario, 0.01, (120, 250), (280, 250), 0).length
    assert inside == pytest.approx(2 * math.hypot(80, 100), abs=0.05)


def test_rounding_hides_no_wall_on_a_map_a_hundred_kilometres_wide():
    """Walls are first sifted in float32, which there is good to about a centimetre."""
    rng, far = np.random.default_rng(0), 5e6 + 99_000
    house = types.SimpleNamespace(rings=[[(far, far), (far + 30, far), (far, far + 30)]], radius=0)
    walls = Land((5e6, 5e6, 5.1e6, 5.1e6), [house]).walls
    past = rng.choice([-1e-5, 1e-5], 2000)
    x = far + rng.uniform(0, 30, 2000)
    segments = np.column_stack(
        [x - rng.uniform(-900, 0, 2000), np.full(2000, 5.01e6), x, far - 2 + past]
    )
    _all_clear(walls, segments, 2.0, clear := np.empty(2000, bool))
    assert (clear == (past < 0)).all()
