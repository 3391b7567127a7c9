"""The pictures of docs/method.md, made with the value tables, the viewer and `write_plot`."""

import functools

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

import planners
import spp_env
from figures.runs import flown
from spp_env.recordings.recording import Recording
from spp_env.render import panel
from spp_env.render.plots import write_plot
from spp_env.render.replays import painters_of

SCENARIO = "swap8"
_HEADINGS = (0.0, 0.4, 0.8)  # radians of heading error
_SHARES = (0.3, 0.55)  # of the last flight, at which its set is shown
_ZOOM = 1.25  # times the scale of the whole map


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
    figure.colorbar(filled, ax=panels, label="V (m)", format="%.1f", shrink=0.9)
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
