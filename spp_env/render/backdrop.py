"""The still layer of the map: ground, grid, obstacles, paths, targets and pads."""

import math

import numpy as np
import pygame
import shapely

from spp_env.render import brushes, palette
from spp_env.render.camera import Camera
from spp_env.render.scene import Scene

GRID_PIXELS = 150  # the most between grid lines, which are one scale bar apart
_MARGIN = 160  # pixels drawn beyond each edge, so that most pans only shift the picture
_MOST_OUTLINES = 4000
_MOST_NAMES = 40
_MANY_PATHS = 60  # with more, they are not smoothed while the scale is changing
_SETTLE = 8  # frames at one scale before they are


def _ground(surface: pygame.Surface, camera: Camera, scene: Scene) -> None:
    surface.fill(palette.OUTSIDE)
    x_min, y_min, x_max, y_max = scene.scenario.world.bounds
    corners = camera.to_pixels([(x_min, y_max), (x_max, y_min)])
    (left, top), (right, bottom) = np.clip(corners, -2, np.add(camera.size, 2)).round().tolist()
    area = pygame.Rect(left, top, right - left + 1, bottom - top + 1)
    surface.fill(palette.GROUND, area.clip(surface.get_rect()))
    spacing, box = camera.round_length(GRID_PIXELS), camera.box()
    for axis in (0, 1):
        lines = spacing * np.arange(math.ceil(box[axis] / spacing), box[axis + 2] / spacing)
        for at in camera.to_pixels(np.column_stack([lines, lines]))[:, axis].round():
            line = (left, at, area.width, 1) if axis else (at, top, 1, area.height)
            surface.fill(palette.GRID, area.clip(line).clip(surface.get_rect()))
    pygame.draw.rect(surface, palette.RULE, area, 1)


def _obstacles(surface: pygame.Surface, camera: Camera, scene: Scene, active: np.ndarray) -> None:
    near = np.sort(scene.obstacle_tree.query(shapely.box(*camera.box())))
    shapes, timed, present = scene.obstacles[near], scene.timed[near], active[near]
    brushes.trace_shapes(surface, camera, shapes[~present], palette.NO_FLY)
    for which, fill, edge in (
        (timed & present, palette.NO_FLY, palette.NO_FLY_EDGE),
        (~timed, palette.BUILDING, palette.EDGE),
    ):
        brushes.fill_shapes(surface, camera, shapes[which], fill)
        if len(near) <= _MOST_OUTLINES:
            brushes.trace_shapes(surface, camera, shapes[which], edge)


def _names(surface: pygame.Surface, camera: Camera, scene: Scene) -> None:
    near = np.sort(scene.obstacle_tree.query(shapely.box(*camera.box())))
    if len(near) > _MOST_NAMES:
        return
    shapes = scene.obstacles[near]
    taken: list[pygame.Rect] = []
    for index, (x_min, y_min, x_max, y_max) in zip(near, shapely.bounds(shapes), strict=True):
        obstacle = scene.scenario.obstacles[index]
        window = "closed {:g} to {:g} s".format(*obstacle.active) if obstacle.active else None
        text = ", ".join(filter(None, (obstacle.name, window)))
        at = camera.to_pixels(((x_min + x_max) / 2, y_min)) + np.array([0, 3])
        large = max(x_max - x_min, y_max - y_min) * camera.scale > 30
        if text and large and camera.sees(at[None], 100)[0]:
            image = brushes.label(text, 11, palette.MUTED, False, 240)
            box = image.get_rect(midtop=at.tolist())
            if box.collidelist(taken) < 0:
                taken.append(surface.blit(image, box))


def _tube(surface: pygame.Surface, camera: Camera, scene: Scene, drone: int) -> None:
    """The ground that one drone's tube sweeps."""
    assert scene.nominal is not None
    radius = float(scene.nominal.error_bound[drone])
    path = scene.paths(0.25 / camera.scale)[drone]
    if 0 < radius < math.inf:
        near = shapely.clip_by_rect(path, *camera.box(radius * camera.scale + 8))
        tube, hue = shapely.get_parts(near.buffer(radius)), palette.FLEET[scene.hue[drone]]
        brushes.fill_shapes(surface, camera, tube, palette.mix(hue, 0.1))
        brushes.trace_shapes(surface, camera, tube, palette.mix(hue, 0.25))


def _places(surface: pygame.Surface, camera: Camera, scene: Scene) -> None:
    centres = camera.to_pixels(scene.targets[:, :2])
    radii = np.maximum(scene.targets[:, 2] * camera.scale, 4)
    for index in np.flatnonzero(camera.sees(centres, radii + 2)):
        hue = palette.FLEET[index % len(palette.FLEET)]
        brushes.disc(surface, hue, centres[index], radii[index], 0.16, 1.0, 1.6)
    pads = camera.to_pixels(scene.pads)
    for at in pads[camera.sees(pads, 10)].tolist():
        brushes.stamp(surface, brushes.pad(), at)


class Backdrop:
    """Draws the still layer, and keeps it until the view leaves it or its content changes."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._content: object = None
        self._corner, self._scale, self._rough = (0, 0), 0.0, 0
        self._image = pygame.Surface((0, 0))

    def draw(
        self, surface: pygame.Surface, camera: Camera, time: float, paths: bool, drone: int | None
    ) -> None:
        """`drone` is the one whose whole tube is shown."""
        active = self._scene.active(time)
        content = (camera.scale, camera.size, active.tobytes(), paths, drone)
        shift = np.subtract(camera.corner, self._corner)
        spare = np.subtract(self._image.get_size(), camera.size)
        settled, self._rough = self._rough == 1, max(self._rough - 1, 0)
        if self._scale not in (0, camera.scale) and len(self._scene.hue) > _MANY_PATHS:
            self._rough = _SETTLE
        if content != self._content or settled or (shift < 0).any() or (shift > spare).any():
            # While the scale is changing, a margin would be thrown away unseen.
            margin = _MARGIN if content == self._content else 0
            size = (camera.size[0] + 2 * margin, camera.size[1] + 2 * margin)
            wide = Camera(camera.x, camera.y, camera.scale, size)
            if self._image.get_size() != size:
                self._image = pygame.Surface(size, 0, surface)
            self._paint(wide, active, paths, drone)
            self._content, self._corner, self._scale = content, wide.corner, camera.scale
        surface.blit(self._image, np.subtract(self._corner, camera.corner).tolist())

    def _paint(self, camera: Camera, active: np.ndarray, paths: bool, drone: int | None) -> None:
        image, scene = self._image, self._scene
        _ground(image, camera, scene)
        if paths and drone is not None and scene.nominal is not None:
            _tube(image, camera, scene, drone)
        _obstacles(image, camera, scene, active)
        if paths and scene.has_paths:
            lines = scene.paths(0.25 / camera.scale)
            faint = [palette.mix(hue, 0.26) for hue in palette.FLEET]
            trace = pygame.draw.lines if self._rough else pygame.draw.aalines
            for index, corners in brushes.in_view(camera, lines):
                trace(image, faint[scene.hue[index]], False, corners)
            if drone is not None:
                hue = palette.mix(palette.FLEET[scene.hue[drone]], 0.6)
                for _, corners in brushes.in_view(camera, lines[drone : drone + 1]):
                    pygame.draw.aalines(image, hue, False, corners)
        _names(image, camera, scene)
        _places(image, camera, scene)
