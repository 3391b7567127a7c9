"""The winds that a source holds, one at each height, and the choice among them."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spp_env.core.winds.rules import FASTEST
from spp_env.exchange.table import quoted
from spp_env.exchange.winds.grids import Grid
from spp_env.exchange.winds.times import Times
from spp_env.feedback.errors import InputError

_SAME_HEIGHT = 0.01  # metres
_NINES = (99.0, 99.9, 99.99)  # no-data marks that are slower than the limit
_HEIGHTS_SHOWN = 8


class Variable(NamedTuple):
    title: str
    role: str  # u, v, speed or direction
    height: float | None  # metres, if it has just one
    levels: Hashable = None  # what it must share with its partner


class Pair(NamedTuple):
    """The two variables of a wind: u and v, or a speed and a direction."""

    first: Variable
    second: Variable

    @property
    def titles(self) -> tuple[str, str]:
        return self.first.title, self.second.title

    @property
    def polar(self) -> bool:
        return self.first.role == "speed"


class Part(NamedTuple):
    """Two variables on one grid, of which nothing need have been read yet."""

    grid: Callable[[int], Grid]  # of a frame: the same object, unless the grid moves
    times: Times
    # The frames with these indices, cut by a slice of each horizontal dimension: (T, ..., 2) in
    # m/s, or m/s and degrees.
    read: Callable[[np.ndarray, tuple[slice, ...]], np.ndarray]
    axes: str | None  # "earth" or "grid", if the source says what its components lie along
    remarks: tuple[str, ...] = ()  # on the variables


class Layer(NamedTuple):
    pair: Pair
    height: float | None
    open: Callable[[], list[Part]]  # their winds add up: a staggered grid has one for u, one for v
    remark: str = ""  # on the height


def pairs(variables: Sequence[Variable]) -> Iterator[Pair]:
    """Each u with the v at its height, and each speed with the nearest vane."""
    for first in variables:
        wanted = {"u": "v", "speed": "direction"}.get(first.role)
        others = [v for v in variables if (v.role, v.levels) == (wanted, first.levels)]
        apart = [abs((other.height or 0) - (first.height or 0)) for other in others]
        for other, distance in zip(others, apart, strict=True):
            if distance == (min(apart) if first.role == "speed" else 0):
                yield Pair(first, other)


def no_wind(what: str, titles: list[str]) -> str:
    has = f" among {quoted(titles)}" if titles else ""
    return (
        f"It has no {what} for u and v, or for speed and direction{has}. Name them, as in "
        "--wind-names u=NAME,v=NAME."
    )


def vectors(values: np.ndarray, polar: bool) -> np.ndarray:
    """Complex m/s from what a `Part` reads; NaN for no-data marks and impossible speeds."""
    first, second = values[..., 0], values[..., 1]
    with np.errstate(invalid="ignore", over="ignore"):
        if polar:
            second = np.where(first == 0, 0, second)  # a calm has no direction
            wind = -1j * first * np.exp(-1j * np.radians(second))
            sound = (first >= 0) & (second >= -180) & (second <= 360.01)
        else:
            wind, sound = first + 1j * second, ~np.isin(abs(second).round(4), _NINES)
        sound &= (abs(wind) <= FASTEST) & ~np.isin(abs(first).round(4), _NINES)
    return np.where(sound, wind, np.nan)


def _only(layers: list[Layer]) -> Layer:
    layers = [layer for layer in layers if not layer.pair.polar] or layers
    if len(layers) > 1:
        example = ",".join(f"{each.role}={each.title}" for each in layers[0].pair)
        titles = [*dict.fromkeys(each.title for layer in layers for each in layer.pair)]
        raise InputError(
            f"It has several winds: {quoted(titles)}. Choose, as in --wind-names {example}."
        )
    return layers[0]


def _listed(heights: list[float]) -> str:
    if len(heights) > _HEIGHTS_SHOWN:
        return f"{len(heights):,} heights from {heights[0]:g} to {heights[-1]:g} m"
    return " and ".join(", ".join(f"{height:g}" for height in heights).rsplit(", ", 1)) + " m"


def at_height(layers: list[Layer], height: float | None) -> tuple[list[tuple[float, Layer]], str]:
    """The layers whose weighted sum is the wind at this height, and a word on that."""
    found: dict[float, list[Layer]] = {}
    for layer in layers:
        if layer.height is not None:
            found.setdefault(round(layer.height, 3), []).append(layer)
    heights = sorted(found)
    if not heights:
        layer = _only(layers)
        if height is not None:
            layer.open()  # which may have a better reason to refuse
            raise InputError("It does not give its heights, so leave out --wind-height.")
        return [(1.0, layer)], "not stated" + layer.remark
    if height is None and heights[1:]:
        raise InputError(f"It has wind at {_listed(heights)}. Choose with --wind-height M.")
    wanted = heights[0] if height is None else height
    nearest = min(heights, key=lambda each: abs(each - wanted))
    if abs(nearest - wanted) <= _SAME_HEIGHT:
        layer = _only(found[nearest])
        return [(1.0, layer)], f"{nearest:g} m{layer.remark}"
    if not heights[0] < wanted < heights[-1]:
        raise InputError(
            f"It has wind at {_listed(heights)}, and --wind-height asks for {wanted:g} m. "
            "Nothing is extrapolated, so choose a height that it has, or check its units."
        )
    above = int(np.searchsorted(heights, wanted))
    low, high = heights[above - 1 : above + 1]
    share = (wanted - low) / (high - low)
    blend = [(1 - share, _only(found[low])), (share, _only(found[high]))]
    return blend, f"{wanted:g} m, linearly between {low:g} and {high:g} m"
