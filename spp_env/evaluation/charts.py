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

from spp_env.core.options import SEARCHED
from spp_env.evaluation.jobs import Episode
from spp_env.evaluation.rows import Row, Sweep, grouped, main_groups, rows_by, sweeps
from spp_env.evaluation.standings import Standing, standings
from spp_env.feedback.text import printable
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
    low, high = 100 * np.array([row["success_interval"] for row in rows]).T
    panel.vlines(x, low, high, color=style["color"], linewidth=0.9, alpha=0.55)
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
            rows = list(rows_by(flown, "wind").values())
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


def _flawless_panel(panel: Any, ranks: Sequence[Standing], within: bool) -> None:
    conditions = [each for each in ranks[0].by_condition if each.within == within]
    for nudge, condition in zip(_nudges(len(conditions), 0.6), conditions, strict=True):
        rows, y = [rank.by_condition[condition] for rank in ranks], np.arange(len(ranks)) + nudge
        colour, marker = (_COLOURS[6], "o") if condition.wind == SEARCHED else (_COLOURS[5], "s")
        low, high = 100 * np.array([row["flawless_interval"] for row in rows]).T
        panel.hlines(y, low, high, color=colour, linewidth=1)
        rates, label = [100 * row["flawless_rate"] for row in rows], printable(condition.wind)[-20:]
        panel.plot(rates, y, marker, color=colour, markersize=4.5, label=f" {label} wind")
    title = "Within SPP's assumptions" if within else "Outside them"
    panel.set(title=title, xlabel="flawless episodes (%), 95% interval", xlim=(-4, 104))


def _times_panel(panel: Any, ranks: Sequence[Standing]) -> None:
    y = np.arange(len(ranks))
    _, air, ground = np.array([rank.times or (math.nan,) * 3 for rank in ranks]).T
    panel.barh(y, air, 0.55, color="0.3", label="in the air")
    panel.barh(y, ground, 0.55, air, color="0.78", label="waiting on the ground")
    panel.set(title="Flights that all completed", xlabel="mean time (s)")


def _headline(ranks: Sequence[Standing]) -> Figure:
    sides = list(dict.fromkeys(condition.within for condition in ranks[0].by_condition))
    timed = any(rank.times for rank in ranks)
    count = len(sides) + timed
    figure = Figure(figsize=(2.2 + 2.6 * count, 1.4 + 0.33 * len(ranks)), layout="constrained")
    axes = figure.subplots(1, count, sharey=True, squeeze=False)[0]
    for panel, within in zip(axes, sides, strict=False):
        _flawless_panel(panel, ranks, within)
    if timed:
        _times_panel(axes[-1], ranks)
    names = [printable(f"{rank.policy[-30:]} ({rank.information[:20]})") for rank in ranks]
    axes[0].set_yticks(range(len(ranks)), names)
    axes[0].set_ylim(len(ranks) - 0.5, -0.5)
    legend: dict[str, Any] = {}
    for panel in axes:
        panel.grid(color="0.92")
        panel.set_axisbelow(True)
        marks, labels = panel.get_legend_handles_labels()
        legend.update(zip(labels, marks, strict=True))
    figure.legend([*legend.values()], [*legend], loc="outside lower center", ncols=4, frameon=False)
    return figure


def save_charts(episodes: Sequence[Episode], folder: Path) -> list[Path]:
    """Write the plots that the episodes allow."""
    looks = zip(itertools.cycle(_COLOURS), itertools.cycle(_MARKERS))
    # The headline's policies come first, so that further training seeds take none of their colours.
    ranks = standings(episodes)
    policies = dict.fromkeys([rank.policy for rank in ranks] + [*grouped(episodes, "policy")])
    styles = {
        policy: {"color": colour, "marker": marker, "markersize": 5}
        for policy, (colour, marker) in zip(policies, looks, strict=False)
    }
    written = []
    with matplotlib.rc_context(_STYLE):
        figures = [_headline(ranks) if ranks else None, _success(main_groups(episodes), styles)]
        for found in (sweeps(episodes, "wind_scale"), sweeps(episodes, "drones")):
            figures.append(_sweeps(found, styles) if found else None)
        for name, figure in zip(_NAMES, figures, strict=True):
            if figure is not None:
                with atomic_path(folder / name) as scratch:
                    figure.savefig(scratch, dpi=200 if name == _NAMES[0] else 130)
                written.append(folder / name)
    return written
