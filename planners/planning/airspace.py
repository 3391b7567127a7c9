"""The map as the planner sees it: its walls, and the no-fly zones that come and go."""

import functools
import math
from collections.abc import Callable

import numpy as np
import shapely

from planners.planning.flight.arcs import Zones
from planners.planning.flight.corridor import Zone
from spp_env.navigation.space import Land, outline
from spp_env.scenario.model import Flight, Scenario

_LANDS_KEPT = 8  # each is as large as the map


class Airspace:
    """The no-fly zones, from which nominal positions must stay more than `clearance` metres.

    With a `lead`, those are of a reference, which is about this many steps ahead of its drone.
    """

    def __init__(self, scenario: Scenario, clearance: float, lead: int = 0) -> None:
        self.scenario, self.clearance, self.lead = scenario, clearance, lead
        dt = scenario.world.dt
        self.temporary = [o for o in scenario.obstacles if o.active is not None]
        self.zones = [
            Zone(
                o.core,
                (o.radius or 0) + clearance,
                math.floor(begin / dt) - lead,
                math.ceil(end / dt),
            )
            for o in self.temporary
            if o.active
            for begin, end in [o.active]
        ]
        self._zone_tree = shapely.STRtree(
            [zone.core.buffer(zone.radius).envelope for zone in self.zones]
        )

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

    def zone_arrays(self, chosen: list[int]) -> Zones:
        edges = [outline([self.temporary[z]])[0] for z in chosen]
        ends = np.cumsum([0] + [len(some) for some in edges])
        rows = [(*self.zones[z][2:], ends[k], ends[k + 1]) for k, z in enumerate(chosen)]
        return Zones(np.array(rows, np.int64).reshape(-1, 4), np.vstack([np.zeros((0, 5)), *edges]))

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


class Map:
    """What is worked out once for all flights. Threads may share it."""

    def __init__(self, scenario: Scenario) -> None:
        bounds = scenario.world.bounds
        permanent = [o for o in scenario.obstacles if o.active is None]
        temporary = [o for o in scenario.obstacles if o.active is not None]
        self._usual = Land(bounds, permanent)
        self._with_zones: Callable[[tuple[int, ...]], Land] = functools.lru_cache(_LANDS_KEPT)(
            lambda shut: Land(bounds, permanent + [temporary[z] for z in shut])
        )
        self.airspace = functools.cache(functools.partial(Airspace, scenario))  # of a clearance

    def land(self, shut: tuple[int, ...] = ()) -> Land:
        """The walls, with some of the no-fly zones, given by number, taken as permanent."""
        return self._with_zones(shut) if shut else self._usual
