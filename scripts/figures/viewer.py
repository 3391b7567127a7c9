"""The picture of the viewer, drawn by the viewer."""

import numpy as np
import pygame
from PIL import Image

from figures.runs import CITY, flown
from spp_env.render.controls import ReplayControls
from spp_env.render.painter import Painter, to_array
from spp_env.render.scene import Scene
from spp_env.render.timeline import Timeline
from spp_env.render.window import WINDOW_SIZE


def _crowded(timeline: Timeline, time: float, reach: float) -> int:
    """The drone with the most others near it."""
    positions = timeline.moment(time).state[:, :2]
    return int((np.linalg.norm(positions[:, None] - positions, axis=2) < reach).sum(1).argmax())


def screenshot() -> Image.Image:
    recording = flown(CITY[0])
    timeline = Timeline(recording)
    controls = ReplayControls(Painter(Scene.of(recording), WINDOW_SIZE, timeline))
    controls.time = timeline.first_launch + 0.1 * (timeline.end - timeline.first_launch)
    controls.painter.follow(_crowded(timeline, controls.time, 110))
    surface = pygame.Surface(WINDOW_SIZE)
    controls.painter.draw(surface, controls.moment(), controls.pace, controls.keys)
    return Image.fromarray(to_array(surface))
