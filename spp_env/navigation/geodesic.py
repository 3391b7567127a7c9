"""`Geodesic`: the distance from any point to one target, and the path there."""

import math
from typing import NamedTuple

import numpy as np

from spp_env.compiled.arrays import Floats, Ints
from spp_env.navigation.astar import RIM_SAMPLES, Query, cut_rim, new_work, search
from spp_env.navigation.corners import Graph, joined, waypoints
from spp_env.navigation.field import Disc, Field
from spp_env.navigation.space import Land, Point
from spp_env.navigation.walls import step_clear

_FIRST_GUESS = 1.4  # times the straight line: most paths through a city are no longer


class Geodesic(NamedTuple):
    field: Field
    start: Point
    anchor: int  # the start's
    length: float

    def _path(self) -> list[int]:
        anchors = [self.anchor]
        while anchors[-1] >= 0:
            anchors.append(int(self.field.parents[anchors[-1]]))
        return anchors[:-1]

    def route(self) -> Floats:
        """(K, 2) the start, the corners of its shortest path, and where it meets the target."""
        goal, points = self.field.goal, np.vstack([self.start, self.field.corners.at[self._path()]])
        away = points[-1] - goal[:2]
        last = goal[:2] + away * min(goal.radius / max(math.hypot(*away), 1e-300), 1.0)
        return np.vstack([points, last])

    def narrowed(self, width: float, most: int) -> "Geodesic":
        """Without the corners further than about `width` from the route; of the rest, the nearest.

        What is kept is some `most` corners, besides those that their own paths need.
        """
        field, route = self.field, self.route()
        chosen = np.arange(len(field.to_go))
        while len(chosen) > most:
            chosen = chosen[_near(field.corners.at[chosen], route, width)]
            width /= 2
            if width < field.margin:
                break
        return self.only(chosen)

    def only(self, chosen: Ints) -> "Geodesic":
        """With only these corners, and those that their paths and the start's need."""
        field = self.field
        kept = np.zeros(len(field.to_go), bool)
        chosen = np.append(chosen, self.anchor)
        while len(chosen := chosen[chosen >= 0]):
            chosen = np.unique(chosen[~kept[chosen]])
            kept[chosen] = True
            chosen = field.parents[chosen]
        chosen = np.flatnonzero(kept)
        parents = _renumbered(np.append(field.parents[chosen], self.anchor), chosen)
        field = field._replace(
            corners=field.corners.take(chosen), to_go=field.to_go[chosen], parents=parents[:-1]
        )
        return self._replace(field=field, anchor=int(parents[-1]))


def stations(route: Floats, spacing: float) -> Floats:
    """Evenly spaced points along a polyline, from end to end, at most `spacing` apart."""
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(route, axis=0), axis=1)))
    at = np.linspace(0, along[-1], math.ceil(along[-1] / spacing) + 2)
    return np.column_stack([np.interp(at, along, axis) for axis in route.T])


def _near(points: Floats, route: Floats, width: float) -> np.ndarray:
    """Which points are in a square of side `width` that the route crosses, or in one beside it."""
    row = 1 << 31

    def squares(points: Floats) -> Ints:
        return np.floor((points - route[0]) / width).astype(np.int64) @ (1, row)

    around = (np.arange(-1, 2)[:, None] * row + np.arange(-1, 2)).ravel()
    return np.isin(squares(points), squares(stations(route, width))[:, None] + around)


def _renumbered(anchors: Ints, kept: Ints) -> Ints:
    """Anchors as places in the sorted array `kept`."""
    return np.where(anchors < 0, anchors, np.searchsorted(kept, anchors))


def shortest(
    graph: Graph, start: Point, target: Point, radius: float, slack: float = 0.0
) -> Geodesic | None:
    """The shortest path from a free point to a disc, or None if it is cut off.

    Paths up to `slack` metres longer are worked out too. Off them, distances may be too long or
    unknown. The corners stay in the graph's order, and points of the target's rim follow them.
    """
    start, goal = (float(start[0]), float(start[1])), Disc(*map(float, (*target, radius)))
    rim = np.empty((2 * RIM_SAMPLES, 2))
    rim = rim[: cut_rim(graph, goal, rim)]
    count, grid = len(graph.corners.at), graph.walls.grid
    across = 2 * math.hypot(grid.columns, grid.rows) * grid.size
    # Work inside an ellipse, so that the cost follows the flight and not the map.
    longest, room = _FIRST_GUESS * math.dist(start, target) + slack + radius, count + 1024
    while True:
        work = new_work(count, room)
        found = search(graph, Query(*start, goal, rim, float(slack), longest), work)
        if found.settled < 0:
            room *= 4
        elif found.length <= longest and math.isfinite(found.length):
            break
        elif math.isinf(longest):
            return None
        else:
            longest = 3 * longest if 3 * longest < across else math.inf
    kept = np.sort(work.settled[: found.settled])
    numbers = np.append(kept, count + np.arange(len(rim)))
    parents = _renumbered(np.concatenate([work.parents[kept], np.full(len(rim), -1)]), numbers)
    corners = joined([graph.corners.take(kept), waypoints(rim)])
    to_go = np.append(work.to_go[kept], np.zeros(len(rim)))
    field = Field(graph.walls, graph.margin, corners, to_go, parents, goal)
    return Geodesic(field, start, int(_renumbered(np.array(found.anchor), numbers)), found.length)


def shortest_from_pad(
    land: Land, pad: Point, target: Point, radius: float, clearance: float, slack: float = 0.0
) -> Geodesic | None:
    """`shortest` with this clearance. From a pad that is nearer a wall, it starts beside that."""
    x, y, free = step_clear(land.walls, float(pad[0]), float(pad[1]), float(clearance))
    return shortest(land.graph(clearance), (x, y), target, radius, slack) if free else None
