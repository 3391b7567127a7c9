"""What is true of an episode at one time."""

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from spp_env.recordings.tracks import Outlook

if TYPE_CHECKING:
    from spp_env.core.winds.flow import Flow

INTRUDER_TRAIL = 8.0  # seconds
_HALF_A_MINUTE = 30.0
_SLANT = np.array([0.8, 0.6])  # queues tend to lie along the axes, which would defeat the sweep


@dataclasses.dataclass(frozen=True, eq=False)
class Moment:
    """N drones at one time. Rows are NaN for drones outside the airspace."""

    time: float
    state: np.ndarray  # (N, 3): x, y, heading
    nominal: np.ndarray | None  # (N, 3), likewise
    control: np.ndarray  # (N, 2): speed, turn rate
    wind: np.ndarray  # (N, 2)
    waiting: np.ndarray  # (N,) bool
    landed: np.ndarray  # (N,) bool
    late: np.ndarray  # (N,) bool: past its deadline without having landed by then
    alarm: np.ndarray  # (N,) the kinds of violation as bits, now or a moment ago
    record: np.ndarray  # (N,) the same bits, at any time so far
    incidents: np.ndarray  # (K, 2) where each violation so far began
    least: float  # the least separation so far
    past_time: np.ndarray  # (P,) earlier times, rising
    past: Callable[[np.ndarray, np.ndarray], np.ndarray]  # (R, D, 2): at R of those, of D drones
    flow: "Flow | None" = None  # the wind everywhere, if it is a field
    outlook: Outlook | None = None  # what a shield did, and the tubes if they move
    # (P, K, 3) the intruders' states for some time up to now, with NaN between two in one place.
    intruder_past: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((1, 0, 3)))
    position_error: np.ndarray | None = None  # (N, 2) the observed position less the true one

    @property
    def intruders(self) -> np.ndarray:
        """(K, 3) like `state`."""
        return self.intruder_past[-1]

    @property
    def flying(self) -> np.ndarray:
        return np.isfinite(self.state).all(axis=1)


def between(first: np.ndarray, second: np.ndarray, share: float) -> np.ndarray:
    """(..., 3) the states that lie this share of the step from the first to the second."""
    change = second - first
    change[..., 2] = (change[..., 2] + math.pi) % math.tau - math.pi
    return first + share * change


def default_speed(duration: float) -> float:
    """The multiple of real time that plays this many seconds in half a minute, and at least 1."""
    return max(1.0, float(f"{duration / _HALF_A_MINUTE:.2g}"))


def least_distance(positions: np.ndarray) -> np.ndarray:
    """(T,) the distance of the closest pair in each row of (T, N, 2); inf without a pair."""
    along = positions @ _SLANT
    order = np.argsort(along, axis=1)  # NaN sorts last
    along = np.take_along_axis(along, order, axis=1)
    points = np.take_along_axis(positions[..., 0] + 1j * positions[..., 1], order, axis=1)
    least, rows = np.full(len(positions), np.inf), np.arange(len(positions))
    # Drones further apart in the order are at least as far apart along the slant.
    for apart in range(1, positions.shape[1]):
        gaps = np.fmin.reduce(along[rows, apart:] - along[rows, :-apart], axis=1)
        rows = rows[gaps < least[rows]]
        if not len(rows):
            break
        distances = np.abs(points[rows, apart:] - points[rows, :-apart])
        least[rows] = np.fmin(least[rows], np.fmin.reduce(distances, axis=1))
    return least
