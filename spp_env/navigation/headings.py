"""A launch heading that suits the way out of a pad."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from spp_env.compiled import threads
from spp_env.navigation.geodesic import shortest_from_pad
from spp_env.navigation.space import Footprint, Land, Point
from spp_env.navigation.walls import Bounds

# The path to set out on is the shortest that keeps this many turning radii from the walls. The
# widest is tried first: a drone that has set out down an alley may find no room to turn there.
_CLEARANCES = (0.45, 0.3, 0.2, 0.01)
_BATCH = 16  # launches shared out among the threads at a time; Ctrl-C waits for them


class Launch(NamedTuple):
    start: Point
    target: Point
    radius: float  # of the target
    turning_radius: float  # the drone's, at top speed


def _heading(land: Land, launch: Launch) -> float:
    """Radians: along the first leg of that path, or at the target if there is none."""
    start, target, radius, turning_radius = launch
    for share in _CLEARANCES:
        clearance = share * turning_radius
        path = shortest_from_pad(land, start, target, max(radius - clearance, 0.0), clearance)
        if path and path.length > 0:
            (x, y), (to_x, to_y) = path.route()[:2]
            return math.atan2(to_y - y, to_x - x)
    return math.atan2(target[1] - start[1], target[0] - start[0])


def launch_headings(
    bounds: Bounds, obstacles: Sequence[Footprint], launches: Sequence[Launch]
) -> list[float]:
    """A heading for each launch, to a microradian."""
    land, headings = Land(bounds, obstacles), dict.fromkeys(launches, 0.0)
    distinct = list(headings)

    def choose(first: int, end: int) -> None:
        for launch in distinct[first:end]:
            headings[launch] = round(_heading(land, launch), 6)

    for at in range(0, len(distinct), _BATCH):
        threads.split(choose, at, min(at + _BATCH, len(distinct)), threads.available())
    return [headings[launch] for launch in launches]
