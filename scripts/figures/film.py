"""The README's animation and the picture of the viewer, both drawn by the viewer."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pygame
from PIL import Image

from figures.runs import CITY, flown, save_image
from spp_env.render.controls import ReplayControls
from spp_env.render.painter import Painter, pace_text, to_array
from spp_env.render.scene import Scene
from spp_env.render.timeline import Timeline
from spp_env.render.video import encode
from spp_env.render.window import WINDOW_SIZE

_SIZE, _RATE = (840, 560), 20
_LARGEST = 1_900_000  # bytes


def _crowded(timeline: Timeline, time: float, reach: float) -> int:
    """The drone with the most others near it."""
    positions = timeline.moment(time).state[:, :2]
    return int((np.linalg.norm(positions[:, None] - positions, axis=2) < reach).sum(1).argmax())


def _frames(zoom_frames: int) -> Iterator[np.ndarray]:
    """The whole run at speed, with one dive to a close-up of the departures."""
    recording = flown(CITY[0])
    timeline = Timeline(recording)
    painter = Painter(Scene.of(recording), _SIZE, timeline)
    whole, span = painter.overview, timeline.end - timeline.first_launch
    dive, near = timeline.first_launch + 0.06 * span, 0.9 * painter.close_up
    pad = painter.scene.pads[0]
    away = np.nanmean(timeline.moment(dive).state[:, :2], axis=0) - pad
    focus = pad + away / np.linalg.norm(away) * 0.38 * painter.map.width / near
    fast, slow = span / 9, 2.0
    ramp = (1 - np.cos(np.linspace(0, np.pi, zoom_frames + 2)[1:-1])) / 2
    depths = iter([*ramp, *np.ones(3 * _RATE), *ramp[::-1]])
    time, held = timeline.first_launch, 0
    while held < _RATE:
        depth = next(depths, 0.0) if time >= dive else 0.0
        scale, speed = whole.scale * (near / whole.scale) ** depth, fast * (slow / fast) ** depth
        # The focus glides to the middle of the picture as the scale grows.
        offset = (1 - depth) * (focus - (whole.x, whole.y)) * whole.scale / scale
        painter.camera = whole.zoomed(scale).at(focus - offset)
        painter.layers["wind"] = depth > 0.5
        yield painter.frame(timeline.moment(time), pace_text(round(speed)))
        time += speed / _RATE
        held += time >= timeline.end


def animation(path: Path) -> None:
    for zoom_frames in (9, 6, 3):  # every pixel changes in these, so they decide the size
        encode(_frames(zoom_frames), path, _SIZE, _RATE)
        if path.stat().st_size < _LARGEST:
            return
    raise SystemExit(f"{path} has {path.stat().st_size:,} bytes: too large for the README.")


def screenshot(path: Path) -> None:
    recording = flown(CITY[0])
    timeline = Timeline(recording)
    controls = ReplayControls(Painter(Scene.of(recording), WINDOW_SIZE, timeline))
    controls.time = timeline.first_launch + 0.1 * (timeline.end - timeline.first_launch)
    controls.painter.follow(_crowded(timeline, controls.time, 110))
    surface = pygame.Surface(WINDOW_SIZE)
    controls.painter.draw(surface, controls.moment(), controls.pace, controls.keys)
    save_image(Image.fromarray(to_array(surface)), path)
