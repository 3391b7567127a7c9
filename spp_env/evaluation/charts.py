"""The plots of a benchmark's report."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spp_env.evaluation.headline import everyday_wind, standings
from spp_env.evaluation.jobs import Episode
from spp_env.evaluation.rows import Row, Sweep, grouped, main_groups, summarise, sweeps
from spp_env.evaluation.tables import printable
from spp_env.storage.paths import atomic_path

_NAMES = ("headline.png", "success.png", "wind.png", "density.png")

# Okabe and Ito's colour-blind safe palette, with grey for its faint yellow.
_COLOURS = ("#000000", "#E69F00", "#999999", "#009E73", "#56B4E9", "#0072B2", "#D55E00", "#CC79A7")
_MARKERS = "osv^DPX*<>h"
_MOST_PANELS = 24
_STYLE: Any = {
    "text.parse_math": False,  # a name with $ in it is text
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
}

Styles = dict[str, dict[str, Any]]


def _panels(count: int, styles: Styles) -> tuple[Figure, list[Any]]:
    columns = count if count <= 3 else 2
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(5.2 * columns + 1.8, 3.8 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, at + 1) for at in range(count)]
    for panel in axes:
        panel.set(ylim=(-3, 103), ylabel="flights safe and on time (%), with 95% interval")
        panel.grid(axis="y", color="0.9")
        panel.set_axisbelow(True)
    handles = [Line2D([], [], **style) for style in styles.values()]
    labels = [" " + printable(name)[-30:] for name in styles]  # a leading _ would hide the entry
    figure.legend(handles, labels, loc="outside right center", frameon=False)
    return figure, axes


def _points(panel: Any, x: np.ndarray, rows: list[Row], **style: Any) -> None:
    panel.vlines(
        x,
        *(100 * np.array([row["success_interval"] for row in rows]).T),
        color=style["color"],
        linewidth=0.9,
        alpha=0.55,
    )
    panel.plot(x, [100 * row["success_rate"] for row in rows], linewidth=1.3, **style)


def _nudges(count: int, width: float) -> np.ndarray:
    """Sideways shifts that keep equal values from hiding each other."""
    return (np.arange(count) - (count - 1) / 2) * width / count


def _success(groups: dict[str, list[Episode]], styles: Styles) -> Figure:
    figure, axes = _panels(min(len(groups), _MOST_PANELS), styles)
    for panel, (title, group) in zip(axes, groups.items(), strict=False):
        winds = list(grouped(group, "wind"))
        policies = grouped(group, "policy").items()
        for nudge, (policy, flown) in zip(_nudges(len(styles), 0.7), policies, strict=True):
            rows = [summarise(part) for part in grouped(flown, "wind").values()]
            _points(panel, np.arange(len(winds)) + nudge, rows, linestyle="", **styles[policy])
        panel.set_xticks(range(len(winds)), winds)
        panel.set(title=printable(title)[:70], xlabel="wind", xlim=(-0.5, len(winds) - 0.5))
    return figure


def _sweeps(found: list[Sweep], styles: Styles) -> Figure:
    figure, axes = _panels(min(len(found), _MOST_PANELS), styles)
    for panel, sweep in zip(axes, found, strict=False):
        x = np.log2(sweep.values) if sweep.axis == "drones" else np.array(sweep.values)
        nudges = _nudges(len(styles), min(0.08 * np.ptp(x), 0.6 * np.diff(x).min()))
        for nudge, (policy, rows) in zip(nudges, sweep.rows.items(), strict=True):
            _points(panel, x + nudge, rows, **styles[policy])
        panel.set_xticks(x, [f"{value:g}" for value in sweep.values])
        panel.set(title=printable(sweep.title)[:70], xlabel="traffic density: drones in the layout")
        if sweep.axis == "wind_scale":
            panel.set(xlabel="wind strength / design bound (shaded: beyond it)")
            left, right = panel.get_xlim()
            edge = 1 + 1.3 * nudges[-1]  # the points at the bound itself stay outside
            panel.axvspan(edge, max(right, edge), color="0.95", zorder=0)
            panel.set_xlim(left, right)
    return figure


def _headline(episodes: Sequence[Episode], styles: Styles) -> Figure | None:
    ranks = [rank for rank in standings(episodes) if rank.everyday["mean_flight_time"] is not None]
    if not ranks:
        return None
    figure = Figure(figsize=(6.6, 3.7), layout="constrained")
    panel = figure.add_subplot()
    for rank in ranks:
        seconds, style = rank.everyday["mean_flight_time"], styles[rank.policy]
        low, high = 100 * np.array(rank.searched["flawless_interval"])
        panel.vlines(seconds, low, high, color=style["color"], linewidth=0.9, alpha=0.55)
        label, rate = " " + printable(rank.policy)[-30:], 100 * rank.searched["flawless_rate"]
        panel.plot(seconds, rate, linestyle="", label=label, **style, zorder=3)
    panel.set(
        xlabel=printable(f"mean flight time in {everyday_wind(episodes)} wind (s)"),
        ylabel="flawless episodes under the searched wind (%)",
        ylim=(-3, 103),
    )
    panel.grid(color="0.92")
    panel.set_axisbelow(True)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def save_charts(episodes: Sequence[Episode], folder: Path) -> list[Path]:
    """Write the plots that the episodes allow."""
    looks = zip(itertools.cycle(_COLOURS), itertools.cycle(_MARKERS))
    # The headline's policies come first, so that further training seeds take none of their colours.
    policies = dict.fromkeys(
        [r.policy for r in standings(episodes)] + [*grouped(episodes, "policy")]
    )
    styles = {
        policy: {"color": colour, "marker": marker, "markersize": 5}
        for policy, (colour, marker) in zip(policies, looks, strict=False)
    }
    written = []
    with matplotlib.rc_context(_STYLE):
        figures = [_headline(episodes, styles), _success(main_groups(episodes), styles)]
        for found in (sweeps(episodes, "wind_scale"), sweeps(episodes, "drones")):
            figures.append(_sweeps(found, styles) if found else None)
        for name, figure in zip(_NAMES, figures, strict=True):
            if figure is not None:
                with atomic_path(folder / name) as scratch:
                    figure.savefig(scratch, dpi=200 if name == _NAMES[0] else 130)
                written.append(folder / name)
    return written
