"""What the readers and `WindField` agree on: how fast a wind can be, and what covers a range."""

import numpy as np

FASTEST = 150.0  # m/s: past any gust or jet stream, so a file's mark for a missing value
_ROUNDING = 1e-6  # of an axis's span: a grid made by arange or in float32 may fall this short


def slack(axis: np.ndarray) -> float:
    """How far beyond a rising axis a value may lie, and count as covered."""
    return _ROUNDING * float(axis[-1] - axis[0])


def span(axis: np.ndarray, low: float, high: float) -> slice:
    """The least part of a rising axis, of two values if it has two, that reaches both ends."""
    first = min(max(int(axis.searchsorted(low, "right")) - 1, 0), max(len(axis) - 2, 0))
    return slice(first, max(int(axis.searchsorted(high)) + 1, first + 2))
