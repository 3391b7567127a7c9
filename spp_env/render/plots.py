"""Figures of a recording, with matplotlib. No window opens and no global setting changes."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol, cast

import matplotlib as mpl
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke

from spp_env.feedback.errors import InputError
from spp_env.feedback.text import printable
from spp_env.recordings.nominal import Nominal
from spp_env.recordings.recording import Recording
from spp_env.recordings.tracks import NEAR_INTRUDER
from spp_env.render.charts import draw_separation, draw_tracking, time_axis
from spp_env.render.palette import LIMIT_COLOUR, PRINTED, PRINTED_INTRUDER
from spp_env.render.scene import Scene, closure_text, flown_paths, one_or_two
from spp_env.render.timeline import Timeline
from spp_env.scenario.model import Scenario
from spp_env.storage.paths import PathLike, atomic_path, check_writable

FORMATS = (".png", ".pdf", ".svg")
_MOST_NAMES = 12
_MOST_POINTS = 300_000  # of paths; more are thinned, or a PDF would take minutes to write and open
_MANY = 300  # flights or violations; more are drawn finer, or they would bury the map
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.edgecolor": "0.45",
    "axes.linewidth": 0.7,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 10),
    "grid.color": "0.92",
    "legend.fontsize": 8,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "text.usetex": False,
    "pdf.fonttype": 42,
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """The look of every figure, for the length of a block that draws and saves."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script DejaVu lacks
        yield


def colours(scene: Scene) -> list[str]:
    """A colour for each flight: its target's."""
    return [PRINTED[hue] for hue in scene.hue]


def circles(axes: Axes, centres: np.ndarray, radii: np.ndarray | float, **look: object) -> None:
    """Circles of true size."""
    across = 2 * np.broadcast_to(radii, len(centres))
    place = {"units": "xy", "offsets": centres, "offset_transform": axes.transData}
    axes.add_collection(EllipseCollection(across, across, 0, **place, **look))  # type: ignore[arg-type]


def _outline(polygon: shapely.Polygon) -> Outline:
    rings = shapely.get_rings(shapely.orient_polygons(polygon))
    return Outline.make_compound_path(
        *(Outline(shapely.get_coordinates(ring), closed=True) for ring in rings)
    )


def draw_map(axes: Axes, scene: Scene, time: float | None = None, names: bool = True) -> None:
    """Obstacles, targets and pads. Obstacles with a window are hatched, or left out at a `time`
    when they do not exist."""
    shown = np.ones_like(scene.timed) if time is None else scene.active(time)
    for which, face, hatch in ((~scene.timed, "0.8", None), (scene.timed & shown, "none", "////")):
        outlines = [_outline(shape) for shape in scene.obstacles[which]]
        look = {"facecolor": face, "edgecolor": "0.35", "linewidth": 0.6, "hatch": hatch}
        axes.add_collection(PathCollection(outlines, **look))  # type: ignore[arg-type]
    for index in np.flatnonzero(shown) if names and shown.sum() <= _MOST_NAMES else ():
        obstacle = scene.scenario.obstacles[index]
        window = obstacle.active and closure_text(scene.scenario, obstacle.active)
        if text := ", ".join(filter(None, (printable(obstacle.name or "", 30), window))):
            x_min, _, x_max, y_max = scene.obstacles[index].bounds
            label = axes.annotate(
                text, ((x_min + x_max) / 2, y_max), (0, 2), "data", "offset points"
            )
            label.set(ha="center", va="bottom", size=7, color="0.3", parse_math=False)
            label.set(in_layout=False, path_effects=[withStroke(linewidth=2, foreground="white")])
    hues = [PRINTED[index % len(PRINTED)] for index in range(len(scene.targets))]
    look = {"edgecolor": hues, "facecolor": [hue + "30" for hue in hues], "linewidth": 1.1}
    circles(axes, scene.targets[:, :2], scene.targets[:, 2], zorder=3, **look)
    size = 4.5 if len(scene.pads) < 50 else 1.5
    axes.plot(*scene.pads.T, "D", ms=size, mfc="white", mec="black", mew=0.9, zorder=4)
    x_min, y_min, x_max, y_max = scene.scenario.world.bounds
    axes.set(xlim=(x_min, x_max), ylim=(y_min, y_max), aspect="equal")
    axes.set(xlabel="east (m)", ylabel="north (m)")
    axes.locator_params(nbins=5)


def draw_paths(axes: Axes, scene: Scene, paths: list[np.ndarray], width: float = 0.7) -> None:
    axes.add_collection(LineCollection(paths, colors=colours(scene), linewidths=width), False)


def _thinned(paths: list[np.ndarray], scenario: Scenario) -> list[np.ndarray]:
    """The paths; if they have very many points, to within a ten-thousandth of the map."""
    if sum(map(len, paths)) <= _MOST_POINTS:
        return paths
    x_min, y_min, x_max, y_max = scenario.world.bounds
    tolerance = max(x_max - x_min, y_max - y_min) / 10_000
    lines = (shapely.LineString(path if len(path) > 1 else None) for path in paths)
    thin = (line.simplify(tolerance, preserve_topology=False) for line in lines)
    return [shapely.get_coordinates(line) for line in thin]


def _draw_flights(axes: Axes, scene: Scene, paths: list[np.ndarray], title: str) -> None:
    """The map, with a path for each flight."""
    axes.set_title(title, parse_math=False)
    draw_map(axes, scene)
    draw_paths(axes, scene, _thinned(paths, scene.scenario), 0.7 if len(paths) <= _MANY else 0.15)


def _draw_overrides(axes: Axes, recording: Recording) -> None:
    tracks, drones = recording.tracks, range(len(recording.landed))
    places = np.concatenate([tracks.of(i)[tracks.overridden(i), :2] for i in drones])
    x, y = places[:: len(places) // _MOST_POINTS + 1].T
    axes.plot(x, y, ".", color=LIMIT_COLOUR, ms=3.5, mew=0, zorder=4, label="the shield stepped in")


def _draw_intruders(axes: Axes, recording: Recording) -> None:
    """Their paths, which NaN keeps apart, and where drones lost separation with one."""
    paths = np.pad(recording.intruder_state, ((0, 1), (0, 0), (0, 0)), constant_values=np.nan)
    lost = len(set(recording.spells.drone[recording.spells.kind == NEAR_INTRUDER]))
    label = f"intruders, met by {lost} of {len(recording.landed)} drones\n"
    label += "(avoiding one is measured, not promised)"
    axes.plot(*paths.T[:2].reshape(2, -1), "--", color=PRINTED_INTRUDER, lw=0.8, label=label)


def _draw_flown(axes: Axes, recording: Recording, timeline: Timeline) -> None:
    scene = Scene.of(recording)
    title = printable(" · ".join(filter(None, (recording.scenario.name, scene.caption))), 70)
    _draw_flights(axes, scene, flown_paths(recording), title)
    if recording.tracks.has_shield:
        _draw_overrides(axes, recording)
    if recording.intruder_state.size:
        _draw_intruders(axes, recording)
    look = {"ms": 7, "mfc": LIMIT_COLOUR, "mec": "black", "mew": 0.6, "zorder": 5}
    look |= {"ms": 1.2, "mew": 0} if len(timeline.incident_place) > _MANY else {}
    intruded = recording.spells.kind == NEAR_INTRUDER
    for which, own in (
        (~intruded, {"label": "violation"}),
        (intruded, {"label": "too near an intruder", "mfc": PRINTED_INTRUDER}),
    ):
        if which.any():
            axes.plot(*timeline.incident_place[which].T, "X", **look | own)  # type: ignore[arg-type]
    if axes.get_legend_handles_labels()[0]:
        for line in axes.legend(frameon=True, loc="upper right").get_lines():
            line.set_markersize(7)


def _draw(recordings: Sequence[Recording], places: Sequence[Sequence[Axes]]) -> None:
    """Each recording has its map, and perhaps its separation and its tracking error."""
    timelines = [*map(Timeline, recordings)]
    begin, end = min(t.first_launch for t in timelines), max(t.end for t in timelines)
    margin = 0.01 * (end - begin) + timelines[0].dt
    for recording, timeline, (map_, *over_time) in zip(recordings, timelines, places, strict=True):
        _draw_flown(map_, recording, timeline)
        for draw, axes in zip((draw_separation, draw_tracking), over_time, strict=False):
            draw(axes, recording)
            time_axis(axes, recording.scenario, begin - margin, end + margin)


class _Figure(Figure):
    """One that a notebook shows even if pyplot has never been used."""

    def _repr_png_(self) -> bytes:
        with style():
            self.savefig(buffer := io.BytesIO(), format="png", dpi=90)
        return buffer.getvalue()


def recording_figure(*recordings: Recording) -> _Figure:
    """Trajectories, least separation over time, and tracking error against its bound."""
    if len(recordings) == 1:
        figure = _Figure(figsize=(12, 5.8))
        axes = figure.subplot_mosaic([["map", "separation"], ["map", "tracking"]])
        places = [[axes["map"], axes["separation"], axes["tracking"]]]
    else:
        figure = _Figure(figsize=(12, 10))
        places = figure.subplots(3, 2, height_ratios=(3, 1, 1)).T.tolist()
    for other in [axes for own in places for axes in own[1:]][1:]:
        other.sharex(places[0][1])
    _draw(recordings, places)
    return figure


class _Planned(Protocol):
    scenario: Scenario
    nominal: Nominal


def picture_of(thing: Scenario | Recording | _Planned) -> bytes:
    """The PNG that a notebook shows of a scenario, a plan or a recording."""
    with style():
        if isinstance(thing, Recording):
            return recording_figure(thing)._repr_png_()
        if isinstance(thing, Scenario):
            scenario, what = thing, "pads to targets"
            paths = [np.array([flight.start, flight.target]) for flight in scenario.flights]
        else:
            scenario, what = thing.scenario, "planned paths"
            paths = [thing.nominal.path(i)[:, :2] for i in range(len(scenario.flights))]
        figure, title = _Figure(figsize=(6.4, 5.4)), f"{printable(scenario.name, 50)} · {what}"
        _draw_flights(figure.subplots(), Scene(scenario), paths, title)
        return figure._repr_png_()


def check_plot_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"Cannot write {path}: a plot's name must end in .png, .pdf or .svg.")
    check_writable(path)


def _places(axes: object, count: int) -> list[list[Axes]]:
    """A user's axes, as a list for each of this many recordings."""
    given = np.array(axes, object)
    places = given.reshape(1, -1) if count == 1 else np.atleast_2d(given).T
    fits = places.ndim == 2 and len(places) == count and 1 <= places.shape[1] <= 3
    if not (fits and all(isinstance(one, Axes) for one in places.flat)):
        raise InputError(
            "axes must be one to three of matplotlib's Axes for each recording, with a column for "
            "each if there are two: for the map, the separation and the tracking error."
        )
    return places.tolist()


def write_plot(
    recording: Recording | Sequence[Recording],
    path: PathLike | None = None,
    *,
    axes: Axes | Sequence[Any] | np.ndarray | None = None,
) -> Figure:
    """Plot the flown paths with any violations, the least separation, and the tracking error.

    If the tubes' radii differ, each drone's error is shown as a share of its own radius. Temporary
    obstacles are hatched. The separation's axis is linear up to twice the required distance and
    logarithmic above. If there are more than 300,000 samples, the paths are simplified, and move by
    at most a ten-thousandth of the map's size.

    Args:
        recording: The episode, or a list of two to plot side by side on one clock.
        path: A .png, .pdf or .svg file for the whole figure. With None, nothing is written.
        axes: Your own axes to draw into, in your own style: one for the map, or up to three for the
            map, the separation and the tracking error. Two recordings take a column each, as
            `subplots(3, 2)` or `subplots(1, 2)` returns them.

    Returns:
        The matplotlib figure.
    """
    recordings = one_or_two(recording)
    figure: Figure
    if path is not None:
        check_plot_path(path)
    with style() if axes is None else contextlib.nullcontext():
        if axes is None:
            figure = recording_figure(*recordings)
        else:
            _draw(recordings, places := _places(axes, len(recordings)))
            figure = cast(Figure, places[0][0].figure.figure)  # past any subfigure
        if path is not None:
            with atomic_path(path) as scratch:
                figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=150)
    return figure
