"""How many lanes a plan's flights use between each origin and target.

Circles round the origin cut the trip to the target into cross-sections. At one cross-section, the
number of lanes is the most of the nominal paths that cross it far enough apart to be flown abreast:
the separation plus two tube radii. Paths closer than that can only be flown one after the other.
"""

import dataclasses
import math
from collections import defaultdict

import numpy as np

from spp_env.recordings.nominal import Nominal
from spp_env.scenario.model import Scenario

_SECTIONS = 101


@dataclasses.dataclass(frozen=True)
class Route:
    """The flights that share an origin and a target, and the lanes that they use.

    Attributes:
        start: The origin's x and y, in metres.
        target: The target's.
        flights: Their numbers in the scenario.
        lanes: The median count over the cross-sections, so that a brief swerve is not a lane.
        most_lanes: The most at any one cross-section.
        width: The metres between the outermost paths, at the widest cross-section.
    """

    start: tuple[float, float]
    target: tuple[float, float]
    flights: tuple[int, ...]
    lanes: int
    most_lanes: int
    width: float


def _crossings(path: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Where a path of complex points first reaches each distance from zero, or else its end."""
    reach = np.maximum.accumulate(np.abs(path))
    after = np.searchsorted(reach, radii).clip(max=len(path) - 1)
    before = np.maximum(after - 1, 0)
    gained = np.maximum(reach[after] - np.abs(path[before]), 1e-12)
    share = np.clip((radii - np.abs(path[before])) / gained, 0, 1)
    return path[before] + share * (path[after] - path[before])


def _abreast(points: np.ndarray, spacing: float) -> int:
    """The most points on an arc round zero that are at least `spacing` apart."""
    points = points[np.argsort(np.angle(points))]
    angles = np.angle(points)
    widest_gap = np.diff(angles, append=angles[0] + math.tau).argmax()
    first, *rest = np.roll(points, -1 - widest_gap)
    count, last = 1, first
    for point in rest:
        if min(abs(point - last), abs(point - first)) >= spacing:
            count, last = count + 1, point
    return count


def routes(scenario: Scenario, nominal: Nominal) -> list[Route]:
    """Count a plan's lanes between each origin and target.

    101 circles round the origin cut the trip into cross-sections. At each, the count is the most
    nominal paths that are far enough apart to be flown abreast: the separation plus two tube radii.

    Args:
        scenario: What was planned.
        nominal: The `nominal` of its plan, or of a policy that plans.

    Returns:
        An entry for each origin and target, in the order of their first flights.
    """
    groups = defaultdict(list)
    for index, flight in enumerate(scenario.flights):
        groups[flight.start, flight.target].append(index)
    found = []
    for (start, target), flights in groups.items():
        if len(flights) == 1:  # as most are in a city
            found.append(Route(start, target, tuple(flights), 1, 1, 0.0))
            continue
        length = math.dist(start, target) - max(scenario.flights[i].radius for i in flights)
        radii = (np.arange(_SECTIONS) + 0.5) / _SECTIONS * max(length, 0)
        paths = [(nominal.path(i)[:, :2] - start) @ np.array([1, 1j]) for i in flights]
        sections = np.array([_crossings(path, radii) for path in paths]).T
        spacing = scenario.world.separation + 2 * nominal.error_bound[flights].max()
        counts = [_abreast(section, spacing) for section in sections]
        width = max(float(np.abs(section[:, None] - section).max()) for section in sections)
        lanes = int(np.median(counts))
        found.append(Route(start, target, tuple(flights), lanes, max(counts), width))
    return found
