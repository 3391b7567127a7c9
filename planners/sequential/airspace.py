"""The map as a flight with a given tube sees it."""

import math

import numpy as np
import shapely

from planners.geodesic.space import FreeSpace, index_walls, obstacle_edges
from planners.reach.lens import Zone
from spp_env.scenario.model import Flight, Scenario


class Airspace:
    """Nominal positions must stay more than `clearance` metres from everything."""

    def __init__(self, scenario: Scenario, clearance: float) -> None:
        self.scenario, self.clearance = scenario, clearance
        self.lasting = [o for o in scenario.obstacles if o.active is None]
        self.temporary = [o for o in scenario.obstacles if o.active is not None]
        x_min, y_min, x_max, y_max = bounds = scenario.world.bounds
        box = [(x_min, y_min), (x_max, y_min), (x_max, y_max), (x_min, y_max)]
        sides = [(*box[k - 1], *box[k], 0.0) for k in range(4)]
        self.walls = index_walls(np.vstack([sides, obstacle_edges(self.lasting)]), bounds)
        dt = scenario.world.dt
        self.zones = [
            Zone(o.core, (o.radius or 0) + clearance, math.floor(begin / dt), math.ceil(end / dt))
            for o in scenario.obstacles
            if o.active
            for begin, end in [o.active]
        ]
        self._zone_tree = shapely.STRtree(
            [zone.core.buffer(zone.radius).envelope for zone in self.zones]
        )
        self._spaces: dict[tuple[int, ...], FreeSpace] = {}

    def space(self, shut: tuple[int, ...] = ()) -> FreeSpace:
        """The free space with the zones numbered in `shut` taken as permanent."""
        if shut not in self._spaces:
            if len(self._spaces) > 16:
                self._spaces.pop(list(self._spaces)[-1])
            obstacles = self.lasting + [self.temporary[z] for z in shut]
            self._spaces[shut] = FreeSpace(self.scenario.world.bounds, obstacles, self.clearance)
        return self._spaces[shut]

    def opened(self, shut: tuple[int, ...], opening: float, flight: Flight) -> FreeSpace:
        """The same without its narrow passages, which a wide-turning drone may be unable to use."""
        obstacles = self.lasting + [self.temporary[z] for z in shut]
        ends = (flight.start, flight.target)
        return FreeSpace(self.scenario.world.bounds, obstacles, self.clearance, opening, ends)

    def has_room(self, point: tuple[float, float]) -> bool:
        """Whether a point is clear of the true outlines; the free space cuts their corners."""
        edges = self.walls[0]
        start, along = edges[:, :2] - point, edges[:, 2:4] - edges[:, :2]
        share = -(start * along).sum(axis=1) / np.maximum((along * along).sum(axis=1), 1e-300)
        gaps = np.linalg.norm(start + np.clip(share, 0, 1)[:, None] * along, axis=1)
        return bool((gaps > edges[:, 4] + self.clearance).all())

    def can_skirt(self, zone: int, flight: Flight) -> bool:
        """Whether a zone leaves the flight's start, and some of its target, free."""
        core, radius = self.zones[zone][:2]
        if core.distance(shapely.Point(flight.start)) <= radius:
            return False
        return not core.buffer(radius).contains(
            shapely.Point(flight.target).buffer(flight.radius / 2)
        )

    def zones_met(self, state: np.ndarray, among: tuple[int, ...]) -> list[int]:
        """Those of these zones that a path crosses, whenever they may be in force."""
        line = shapely.LineString(state[:, :2] if among else None)
        return [z for z in among if self.zones[z].core.distance(line) <= self.zones[z].radius]

    def connects(self, flight: Flight, radius: float, shut: tuple[int, ...] = ()) -> bool:
        return self.space(shut).connects(flight.start, flight.target, radius)

    def zones_during(self, first_step: int, last_step: int, points: np.ndarray | None) -> list[int]:
        """The zones active in these steps, near the box round `points` if any are given."""
        if not self.zones:
            return []
        near = list(range(len(self.zones)))
        if points is not None:
            box = shapely.box(*points[:, :2].min(axis=0), *points[:, :2].max(axis=0))
            near = sorted(self._zone_tree.query(box.buffer(self.clearance)).tolist())
        zones = self.zones
        return [
            z for z in near if zones[z].first_step <= last_step and zones[z].last_step >= first_step
        ]

    def zone_arrays(self, chosen: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Rows of (first step, last step, first edge, end edge), and the edges, for the descent."""
        edges = [obstacle_edges([self.temporary[z]]) for z in chosen]
        ends = np.cumsum([0] + [len(some) for some in edges])
        rows = [(*self.zones[z][2:], ends[k], ends[k + 1]) for k, z in enumerate(chosen)]
        return np.array(rows, np.int64).reshape(-1, 4), np.vstack([np.zeros((0, 5)), *edges])

    def close_zones(self, state: np.ndarray, first_step: int, allowed: np.ndarray) -> None:
        """Clear allowed[d - first_step] if this path, leaving at step d, meets an active zone."""
        points = state[:, :2]
        for z in self.zones_during(first_step, first_step + len(allowed) + len(state), state):
            zone = self.zones[z]
            chords = np.asarray(shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1)))
            shapes = chords if len(chords) else shapely.points(points)
            within = np.flatnonzero(shapely.distance(shapes, zone.core) <= zone.radius)
            if len(within):
                low, high = zone.first_step - within[-1] - 1, zone.last_step - within[0] + 1
                allowed[max(low - first_step, 0) : max(high - first_step, 0)] = False
