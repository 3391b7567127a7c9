"""The pictures that explain the method, made from plans, value tables and recordings."""

import functools
import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

import planners
import spp_env
from figures.runs import flown, plan, policy
from spp_env.recordings.recording import Recording
from spp_env.render import panel
from spp_env.render.palette import PRINTED
from spp_env.render.plots import write_plot
from spp_env.render.replays import painters_of

SCENARIO = "swap8"
_HEADINGS = (0.0, 0.4, 0.8)  # radians of heading error
_SHARES = (0.3, 0.55)  # of the last flight, at which its set is shown
_ZOOM = 1.25  # times the scale of the whole map
_WINDS = ("constant", "turbulence", "worst_case")
_CLOSE_UP = 1.2  # seconds either side of the moment that a close-up shows


def tracking_values() -> Figure:
    table = planners.tracking_table(planners.plan(SCENARIO), 0)
    ahead, left = np.meshgrid(*[np.linspace(-table.cap, table.cap, 101)] * 2)
    figure = Figure(figsize=(11, 3.7))
    panels, least = figure.subplots(1, 3, sharey=True), table.value([0, 0, 0])
    levels = np.linspace(least - 0.02, table.cap - 0.02, 9)
    for axes, heading in zip(panels, _HEADINGS, strict=True):
        values = table.value(np.stack(np.broadcast_arrays(ahead, left, heading), axis=-1))
        filled = axes.contourf(ahead, left, values, levels, cmap="Blues_r", extend="both")
        axes.add_patch(Circle((0, 0), table.error_bound, fill=False, ls="--", color="#E69F00"))
        axes.plot(0, 0, ">", ms=8, mfc="white", mec="black")
        axes.set(title=f"Heading error {heading:g} rad", aspect="equal")
        axes.set_xlabel("nominal position, ahead of the drone (m)")
    panels[0].set_ylabel("to its left (m)")
    figure.colorbar(filled, ax=panels, label="W (m)", format="%.1f", shrink=0.9)
    return figure


def _measure(axes: Axes, one: complex, other: complex, text: str, aside: complex) -> None:
    """A double arrow between two points, with its label this far from the middle."""
    arrow = {"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0, "lw": 1}
    axes.annotate("", (one.real, one.imag), (other.real, other.imag), arrowprops=arrow)
    at = (one + other) / 2 + aside
    axes.text(at.real, at.imag, text, ha="center", va="center")


def _arc_and_chord(axes: Axes) -> None:
    half = 0.7  # radians: far more than half of a real step's turn, which would not show
    arc = 1j * np.exp(1j * np.linspace(-half, half))
    axes.plot(arc.real, arc.imag, color=PRINTED[0])
    axes.plot(arc.real[[0, -1]], arc.imag[[0, -1]], "ko--", lw=1, ms=5)
    _measure(axes, 1j * np.cos(half), 1j, r"$\delta$", 0.07)
    axes.text(0, 1.05, "the arc that is flown", ha="center", color=PRINTED[0])
    axes.text(0, 0.65, "the chord that is tested", ha="center")
    for end, name in zip(arc[[-1, 0]], ("sample $k$", "sample $k + 1$"), strict=True):
        axes.text(end.real, end.imag - 0.25, name, ha="center")
    axes.set(xlim=(-0.9, 0.9), ylim=(0.1, 1.5), aspect="equal")
    axes.set_title("(a) One step, with its turn exaggerated")
    axes.set_axis_off()


def certificate() -> Figure:
    """What the check compares: chords, and the gaps between tubes."""
    nominal, world = plan(SCENARIO), policy(SCENARIO).scenario.world
    steps = np.arange(
        nominal.departure_step.min(), (nominal.departure_step + nominal.samples).max()
    )
    places, radii = nominal.at(steps)[..., :2] @ [1, 1j], nominal.error_bound
    pairs = np.array([*itertools.combinations(range(len(radii)), 2)])
    gaps = np.abs(np.diff(places[:, pairs]))[..., 0] - radii[pairs].sum(axis=1)
    step, tightest = np.unravel_index(np.nanargmin(gaps), gaps.shape)

    figure = Figure(figsize=(11, 3.7))
    sketch, close, whole = figure.subplots(1, 3)
    _arc_and_chord(sketch)
    pair, around = pairs[tightest], round(_CLOSE_UP / world.dt)
    one, other = places[step, pair]
    for flight, colour in zip(pair, PRINTED, strict=False):
        path, at = places[max(step - around, 0) : step + around, flight], places[step, flight]
        close.plot(path.real, path.imag, ".-", color=colour, lw=0.8, ms=3, label=f"flight {flight}")
        close.add_patch(Circle((at.real, at.imag), radii[flight], fc=colour + "40", ec=colour))
    along = (other - one) / abs(other - one)
    edges = one + along * radii[pair[0]], other - along * radii[pair[1]]
    _measure(close, *edges, "gap", -1.8j * along)
    close.set(title="(b) The two tubes that pass closest", xlabel="east (m)", ylabel="north (m)")
    close.set_aspect("equal", "datalim")
    close.legend()

    times = steps * world.dt
    whole.plot(times, gaps, color="0.75", lw=0.7)
    whole.plot(times, gaps[:, tightest], color="black", label="the pair in (b)")
    whole.axhline(world.separation, color=PRINTED[1], ls="--", label="required separation")
    whole.set(title="(c) Every pair of tubes", xlabel="time (s)", ylabel="gap (m)")
    whole.set(ylim=(0, 5 * world.separation))
    whole.legend(loc="lower center", ncols=2, columnspacing=1)
    return figure


def tracking_in_wind() -> Figure:
    """The last flight, which has the most traffic to steer around, in each of `_WINDS`."""
    nominal, dt = plan(SCENARIO), policy(SCENARIO).scenario.world.dt
    last = len(nominal.samples) - 1
    path, radius = nominal.path(last), nominal.error_bound[last]
    figure = Figure(figsize=(11, 3.9))
    close, whole = figure.subplots(1, 2, width_ratios=(2, 3))
    middle, around = len(path) // 2, round(1.5 * _CLOSE_UP / dt)
    for x, y, _ in path:
        close.add_patch(Circle((x, y), radius, color="0.9", lw=0))
    close.plot(*path[:, :2].T, "k:", lw=1.2, label="nominal trajectory", zorder=3)
    for wind, colour in zip(_WINDS, PRINTED, strict=False):
        recording = flown(SCENARIO, wind)
        errors = recording.tracking_error()
        assert errors is not None
        close.plot(*recording.state[:, last, :2].T, color=colour, lw=1.3)
        whole.plot(recording.time, errors[:, last], color=colour, label=wind)
    shown = path[middle - around : middle + around, :2]
    (x, y), half = shown.mean(axis=0), np.ptp(shown, axis=0).max() / 2
    close.set(xlim=(x - half, x + half), ylim=(y - half, y + half), aspect="equal")
    close.set(title="(a) Part of the flight, in its grey tube")
    close.set(xlabel="east (m)", ylabel="north (m)")
    close.legend()
    whole.axhline(radius, color="black", ls="--", lw=1, label="the tube's radius")
    whole.set(title="(b) Distance from the nominal position", xlabel="time (s)", ylabel="m")
    whole.set_ylim(0, 1.25 * radius)
    whole.legend(loc="upper center", ncols=4)
    return figure


def reachable_set() -> Image.Image:
    """The last flight's, at two times. The last frame keeps the panel, for its legend."""
    recording = flown(SCENARIO)
    last = len(recording.landed) - 1
    (painter,) = painters_of([recording], (850, 646), last, ["reachable"], planners.value_table)
    assert painter.timeline is not None
    painter.layers |= {"wind": False, "trails": False}
    painter.zoom_to(_ZOOM * painter.overview.scale)
    samples = recording.tracks.first[last] + np.multiply(_SHARES, recording.tracks.samples[last])
    frames = [painter.frame(painter.timeline.moment(recording.time[int(at)])) for at in samples]
    return Image.fromarray(np.hstack([*(f[:, : -panel.WIDTH] for f in frames[:-1]), frames[-1]]))


@functools.cache
def _straight(shield: str) -> Recording:
    recording = spp_env.rollout(SCENARIO, f"{shield}straight", record=True).recording
    assert recording is not None
    return recording


def alone_and_shielded() -> Figure:
    figure = Figure(figsize=(11, 7.4))
    axes = figure.subplots(2, 2, height_ratios=(3, 1))
    return write_plot([_straight(""), _straight("live_shield:")], axes=axes)


def override() -> Image.Image:
    """The step in which the live shield most changes a turn, to keep a drone from another."""
    recording = _straight("live_shield:")
    steps = len(recording.time) - 1
    asked, cause = (recording.tracks.dense(name, steps) for name in ("asked", "kept_from"))
    change = np.where(cause >= 0, np.abs(asked - recording.control)[..., 1], 0)
    apart = np.linalg.norm(
        recording.state[:-1, :, None, :2] - recording.state[:-1, None, :, :2], axis=-1
    )
    near = np.take_along_axis(apart, cause.clip(0)[..., None], 2)[..., 0] < 40
    step, drone = np.unravel_index((change * near).argmax(), change.shape)
    (painter,) = painters_of([recording], (1100, 660), int(drone))
    assert painter.timeline is not None
    painter.layers["wind"] = False
    painter.zoom_to(1.6 * painter.camera.scale)
    return Image.fromarray(painter.frame(painter.timeline.moment(recording.time[step])))
