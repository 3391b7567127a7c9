"""`Geodesic`: the distance from any point to one target, and the way there."""

import math

import numpy as np

from planners.geodesic.corners import NOWHERE, TARGET, locate, settle
from planners.geodesic.space import NUDGE, FreeSpace


def _rim_points(space: FreeSpace, target: tuple[float, float], radius: float) -> np.ndarray:
    """Corner rows for where walls cut the target's rim: the ends of its reachable part."""
    edges = space.walls[0]
    start, along = edges[:, :2] - target, edges[:, 2:4] - edges[:, :2]
    square, middle = (along * along).sum(1), -(start * along).sum(1)
    room = middle**2 - square * ((start * start).sum(1) - radius**2)
    rows = []
    for e in np.flatnonzero(room > 0):
        inward = along[e, ::-1] * (-1, 1) / math.sqrt(square[e])
        for share in (middle[e] + np.array([-1, 1]) * math.sqrt(room[e])) / square[e]:
            if 0 <= share <= 1:
                point = edges[e, :2] + share * along[e] + NUDGE * inward
                deeper = (target - point) / radius + inward
                rows.append([*point, 0, 0, 0, 0, *deeper])
    return np.reshape(rows, (-1, 8))


class Geodesic:
    """Shortest paths to a disc through a free space.

    Only paths from `start` at most `slack` metres longer than its shortest are worked out. Off
    them, distances may be too long or infinite. `length` is infinite if the start is cut off.
    """

    def __init__(
        self,
        space: FreeSpace,
        start: tuple[float, float],
        target: tuple[float, float],
        radius: float,
        slack: float = math.inf,
    ) -> None:
        self.space, self.start = space, start
        goal = np.array([*target, radius], np.float64)
        connected = space.connects(start, target, radius)
        rim = _rim_points(space, target, radius)
        corners = np.concatenate([rim, space.corners])[: None if connected else 0]
        to_start = np.linalg.norm(corners[:, :2] - start, axis=1)
        direct = to_start + np.maximum(np.linalg.norm(corners[:, :2] - target, axis=1) - radius, 0)
        # Work inside an ellipse, so that the cost follows the flight and not the map.
        ellipse = 1.3 * math.dist(start, target) + slack
        while True:
            near = np.flatnonzero(direct <= ellipse)
            values = np.where(near < len(rim), 0.0, np.inf)
            parents, done = np.full(len(near), TARGET), np.zeros(len(near), bool)
            field = (space.walls, corners[near], values, goal)
            settle(field, parents, to_start[near], np.array(start, np.float64), float(slack), done)
            self.field = (space.walls, field[1][done], values[done], goal)
            self.parents = np.append(np.cumsum(done) - 1, TARGET)[parents[done]]
            self.length = max(float(self.query([start])[0][0]), 0.0) if connected else math.inf
            if self.length + slack <= ellipse or len(near) == len(corners):
                break
            ellipse = min(2 * ellipse + 1, self.length + slack)

    def query(self, points: object) -> tuple[np.ndarray, np.ndarray]:
        """For (P, 2) free points: the distance to the target's rim, and the anchor to head for."""
        spots = np.array(points, np.float64).reshape(-1, 2)
        anchors, distances = np.full(len(spots), NOWHERE), np.full(len(spots), -np.inf)
        locate(self.field, spots, anchors, distances)
        return distances, anchors

    def route(self) -> np.ndarray:
        """(K, 2) the start, the corners of its shortest path, and where it meets the target."""
        _, corners, _, goal = self.field
        points, anchor = [np.array(self.start, np.float64)], self.query([self.start])[1][0]
        while anchor >= 0:
            points.append(corners[anchor, :2])
            anchor = self.parents[anchor]
        away = points[-1] - goal[:2]
        points.append(goal[:2] + away * min(goal[2] / max(math.hypot(*away), 1e-300), 1.0))
        return np.array(points)
