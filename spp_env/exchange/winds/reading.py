"""`Reading`: an open source of wind, which can be placed on a site."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from spp_env.exchange.table import refuse_workbook
from spp_env.exchange.winds import datasets, tables
from spp_env.exchange.winds.choices import Choices
from spp_env.exchange.winds.columns import Columns
from spp_env.exchange.winds.layers import at_height
from spp_env.exchange.winds.placing import Placed, Placing, check_size
from spp_env.exchange.winds.site import Site
from spp_env.feedback.errors import InputError


class Weather(NamedTuple):
    placed: Placed
    facts: dict[str, str]
    on_earth: bool  # whether another `world.crs` would give another wind


@contextlib.contextmanager
def about(name: str) -> Iterator[None]:
    """Start the block's errors with the source's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__


def top_speed(placed: Placed, site: Site) -> str:
    """The strongest wind on the map during the episode, beside the scenario's bound."""
    ends = (site.span, site.bounds[1::2], site.bounds[::2])
    within = (np.unique(axis.clip(*end)) for axis, end in zip(placed[:3], ends, strict=True))
    top, bound = float(abs(placed.on(*within)).max()), site.scenario.wind.max_speed
    if top <= bound * (1 + 1e-9):
        return f"{top:.3g} m/s, within the scenario's bound of {bound:g} m/s"
    remedy = f"a wind scale of {np.ceil(100 * top / bound) / 100:g}" if bound else "a higher bound"
    return (
        f"{top:.3g} m/s, past the scenario's bound of {bound:g} m/s; {remedy} leaves it unclipped"
    )


class Reading:
    """What can be refused without a scenario is refused as it opens. It holds no file open."""

    def __init__(self, source: Any, name: str, choices: Choices) -> None:
        self._name, self._choices = name, choices
        self._file: contextlib.AbstractContextManager = contextlib.nullcontext()
        table = None
        if isinstance(source, str | os.PathLike):
            refuse_workbook(source)
            if os.path.isdir(source):
                raise InputError(f"{name} is a folder. If it is Zarr, open it with xarray.")
            if datasets.is_dataset_file(source):
                source = self._file = datasets.open_dataset(source)
            else:
                table = Columns(source, name, choices)
        with about(name), self._file:
            layers = tables.layers(table, choices) if table else datasets.layers(source, choices)
            blend, self._height = at_height(layers, choices.height)
            # The layers are not kept, because they hold all the text of a table.
            self._parts = [
                (share, each.pair, part) for share, each in blend for part in each.open()
            ]

    def place(self, site: Site) -> Weather:
        # xarray opens a closed file again as it reads. Points with no place on the map become NaN.
        with about(self._name), self._file, np.errstate(invalid="ignore"):
            shares, pairs, parts = zip(*self._parts, strict=True)
            placings = [Placing(pair, part, site, self._choices) for _, pair, part in self._parts]
            placed = placings[0].placed
            if placings[1:]:
                time, y, x = (
                    np.unique(np.concatenate([each.placed[axis] for each in placings]))
                    for axis in range(3)
                )
                check_size("On this map it would have", len(time), len(y), len(x))
                winds = np.array([each.placed.on(time, y, x) for each in placings])
                placed = Placed(time, y, x, np.tensordot(shares, winds, 1))
        variables = [" and ".join(pair.titles) for pair in pairs]
        variables += [remark for part in parts for remark in part.remarks]
        facts = {"variables": "; ".join(dict.fromkeys(variables)), "height": self._height}
        facts |= placings[0].facts | {"top speed": top_speed(placed, site)}
        return Weather(placed, facts, placings[0].on_earth)
