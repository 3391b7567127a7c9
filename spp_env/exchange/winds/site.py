"""Where and when a wind is wanted. Positions and vectors here are complex: x + iy."""

from typing import NamedTuple

import numpy as np
import pyproj
import shapely

from spp_env.exchange.projection import DEGREES, System, metric_crs, transform
from spp_env.scenario.model import Scenario

_WALL = 3.0  # metres by which a model's buildings may differ from the scenario's


def xy(points: np.ndarray) -> np.ndarray:
    """Points as (n, 2) real numbers."""
    return np.column_stack([points.real.ravel(), points.imag.ravel()])


def moved(points: np.ndarray, source: System | None, target: System | None) -> np.ndarray:
    return transform(xy(points), source, target).view(complex).reshape(points.shape)


class Site(NamedTuple):
    """A scenario, with the bounds and times of any layouts that share its wind."""

    scenario: Scenario
    crs: pyproj.CRS | None
    bounds: tuple[float, float, float, float]
    needed: tuple[float, float]  # seconds for which there must be wind
    span: tuple[float, float]  # and for which it is read, if the source has it
    opening: float  # the start of the first layout's clock

    @classmethod
    def of(cls, scenario: Scenario, begin: float, end: float) -> "Site":
        world, clock = scenario.world, scenario.clock
        crs = metric_crs(world.crs, f"{scenario.name}, world.crs") if world.crs else None
        whole = min(begin, clock.start), max(end, clock.end)
        return cls(scenario, crs, world.bounds, (begin, end), whole, clock.start)

    def after(self, earlier: "Site") -> "Site":
        """This site, grown to hold an earlier one too, on that one's calendar."""
        (west, south, _, _), (_, _, east, north) = np.sort([self.bounds, earlier.bounds], axis=0)
        times = (*self.span, *earlier.span)
        return self._replace(
            bounds=(west, south, east, north),
            span=(min(times), max(times)),
            opening=earlier.opening,
        )

    @property
    def corners(self) -> np.ndarray:
        return np.array([complex(x, y) for x in self.bounds[::2] for y in self.bounds[1::2]])

    def to_map(self, points: np.ndarray, crs: System | None) -> np.ndarray:
        """No `crs` stands for the map's own coordinates."""
        return moved(points, crs, self.crs)

    def from_map(self, points: np.ndarray, crs: System | None) -> np.ndarray:
        return moved(points, self.crs, crs)

    def x_axis(self, points: np.ndarray, crs: pyproj.CRS | None) -> np.ndarray:
        """At points of the map, the unit vector along which another system's x grows."""
        if crs is None or self.crs is None:
            return np.ones(len(points))
        there, step = self.from_map(points, crs), 1e-5 if crs.is_geographic else 1.0
        along = self.to_map(there + step, crs) - self.to_map(there - step, crs)
        return along / abs(along)

    def east(self, points: np.ndarray) -> np.ndarray:
        return self.x_axis(points, pyproj.CRS(DEGREES))

    def indoors(self, points: np.ndarray) -> np.ndarray:
        """Whether each point of the map is in a permanent obstacle, or against its wall."""
        inside = np.zeros(len(points), bool)
        if permanent := [each for each in self.scenario.obstacles if each.active is None]:
            reach = np.array([_WALL + (each.radius or 0.0) for each in permanent])
            tree = shapely.STRtree(np.asarray(shapely.points(xy(points))))
            inside[tree.query([each.core for each in permanent], "dwithin", reach)[1]] = True
        return inside
