"""95% intervals whose unit is the episode: the drones of one episode fail together."""

import functools
import math
import statistics
from collections.abc import Sequence

_Z = statistics.NormalDist().inv_cdf(0.975)


def rate_interval(shares: Sequence[float]) -> tuple[float, float]:
    """Wilson's interval for the mean of each episode's share, with one trial an episode.

    A share in [0, 1] with mean p has a variance of at most p (1 - p), so this is wide enough
    however the flights of an episode depend on each other. It has width when none was seen to fail.
    """
    count, mean = len(shares), statistics.fmean(shares)
    centre = mean + _Z**2 / (2 * count)
    spread = _Z * math.sqrt(mean * (1 - mean) / count + (_Z / (2 * count)) ** 2)
    low, high = ((centre + sign * spread) / (1 + _Z**2 / count) for sign in (-1, 1))
    return 0.0 if mean == 0 else low, 1.0 if mean == 1 else high


@functools.cache
def student_t(freedom: int) -> float:
    """The 97.5th percentile of Student's t.

    With t = sqrt(freedom) tan(a), the density of the angle a is proportional to a power of cos(a),
    whose integral follows from the usual reduction formula.
    """
    if freedom > 200:
        return _Z + (_Z**3 + _Z) / (4 * freedom)  # the next term is below 0.0001

    def integral(angle: float) -> float:
        sin, cos = math.sin(angle), math.cos(angle)
        total = angle if freedom % 2 else sin
        for power in range(2 if freedom % 2 else 3, freedom, 2):
            total = (cos ** (power - 1) * sin + (power - 1) * total) / power
        return total

    low, high, wanted = 0.0, math.pi / 2, 0.95 * integral(math.pi / 2)
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if integral(middle) < wanted else (low, middle)
    return math.sqrt(freedom) * math.tan(low)


def mean_interval(values: Sequence[float]) -> tuple[float, float] | None:
    """Student's interval for the mean of one value an episode; None for fewer than two."""
    if len(values) < 2:
        return None
    mean = statistics.fmean(values)
    spread = student_t(len(values) - 1) * statistics.stdev(values) / math.sqrt(len(values))
    return mean - spread, mean + spread
