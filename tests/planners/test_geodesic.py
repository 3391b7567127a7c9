"""The static table against the paper's least flight times and a brute-force shortest path."""

import math

import maps
import numpy as np
import pytest
import shapely
from scipy.sparse.csgraph import dijkstra

import spp_env
from planners.geodesic.distance import Geodesic
from planners.geodesic.space import FreeSpace


@pytest.mark.parametrize("target", maps.LEAST_FLIGHT_TIME)
@pytest.mark.parametrize("tube", [5, 35])
def test_least_flight_times(target, tube):
    city = spp_env.load_scenario("sf_case0")
    space = FreeSpace(city.world.bounds, city.obstacles, tube)
    length = Geodesic(space, (4750, 2000), target, 100 - tube, slack=50).length
    assert length / 13 == pytest.approx(maps.LEAST_FLIGHT_TIME[target][tube], abs=0.1)


@pytest.mark.parametrize("seed", [4, 6, 9, 13])
def test_matches_dijkstra_over_every_vertex(seed):
    scenario = maps.random_map(seed)
    space, flight = (
        FreeSpace(scenario.world.bounds, scenario.obstacles[:12], 0.3),
        scenario.flights[0],
    )
    points = np.vstack([flight.start, flight.target, shapely.get_coordinates(space.region)])
    i, j = np.triu_indices(len(points), 1)
    roomy = space.region.buffer(1e-6)
    shapely.prepare(roomy)
    clear = shapely.covers(roomy, shapely.linestrings(np.stack([points[i], points[j]], axis=1)))
    graph = np.zeros((len(points),) * 2)
    graph[i, j] = clear * (np.linalg.norm(points[i] - points[j], axis=1) + 1e-9)
    shortest = dijkstra(graph, directed=False, indices=0)[1]
    found = Geodesic(space, flight.start, flight.target, 0.1, slack=1)
    assert found.length == pytest.approx(shortest - 0.1, abs=0.01)
    assert shapely.LineString(found.route()).length == pytest.approx(found.length)


def test_a_line_through_two_corners_is_still_blocked():
    scenario = maps.build([maps.flight((50, 50), (350, 350))], [maps.box(150, 150, 250, 250)])
    space = FreeSpace(scenario.world.bounds, scenario.obstacles, 0.01)
    assert Geodesic(space, (50, 50), (350, 350), 1).length == pytest.approx(
        2 * math.hypot(100, 200) - 1, abs=0.1
    )


def test_a_target_whose_near_side_is_in_a_wall():
    scenario = maps.build([maps.flight((50, 200), (300, 200))], [maps.box(240, 170, 320, 230)])
    space = FreeSpace(scenario.world.bounds, scenario.obstacles, 0.01)
    length = Geodesic(space, (50, 200), (300, 200), 50).length
    assert length == pytest.approx(math.hypot(190, 30) + 20, abs=0.1)
