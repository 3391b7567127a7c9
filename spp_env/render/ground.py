"""The still layer of the map: ground, grid, obstacles, paths, targets and pads."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from spp_env.render import brushes, palette
from spp_env.render.camera import Camera
from spp_env.render.pygames import pygame, smooth_line
from spp_env.render.scene import Scene, closure_text

GRID_PIXELS = 150  # the most between grid lines, which are one scale bar apart
_MOST_OUTLINES = 4000
_MOST_NAMES = 40
_STROKE = 64  # obstacles or lines of paths drawn between two pauses: a few milliseconds
_PATH_ERROR = 0.25  # pixels
_MANY_PLACES = 300  # targets or pads in view; more are drawn small, or they would hide the drones


class Content(NamedTuple):
    """All that the still layer depends on, but the camera."""

    scene: Scene
    active: bytes  # a bool for each obstacle: whether it exists now
    paths: bool
    drone: int | None  # the one whose whole tube is shown


def _strokes(items: np.ndarray) -> Iterator[np.ndarray]:
    return (items[first : first + _STROKE] for first in range(0, len(items), _STROKE))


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


def _obstacles(
    surface: pygame.Surface, camera: Camera, scene: Scene, near: np.ndarray, active: np.ndarray
) -> Iterator[None]:
    timed, present = scene.timed[near], active[near]
    for which, fill, edge in (
        (~present, None, palette.NO_FLY),
        (timed & present, palette.NO_FLY, palette.NO_FLY_EDGE),
        (~timed, palette.BUILDING, palette.EDGE),
    ):
        if fill:
            for shapes in _strokes(scene.obstacles[near[which]]):
                yield
                brushes.fill_shapes(surface, camera, shapes, fill)
        if not fill or len(near) <= _MOST_OUTLINES:
            for shapes in _strokes(scene.obstacles[near[which]]):
                yield
                brushes.trace_shapes(surface, camera, shapes, edge)


def _names(surface: pygame.Surface, camera: Camera, scene: Scene, near: np.ndarray) -> None:
    if len(near) > _MOST_NAMES:
        return
    shapes = scene.obstacles[near]
    taken: list[pygame.Rect] = []
    for index, (x_min, y_min, x_max, y_max) in zip(near, shapely.bounds(shapes), strict=True):
        obstacle = scene.scenario.obstacles[index]
        window = obstacle.active and f"closed {closure_text(scene.scenario, obstacle.active)}"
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
    assert scene.nominal is not None and scene.paths is not None
    radius = float(scene.nominal.error_bound[drone])
    if 0 < radius < math.inf:
        box, tolerance = camera.box(radius * camera.scale + 8), _PATH_ERROR / camera.scale
        lines = scene.paths.lines(scene.paths.near(box, tolerance, drone), tolerance)
        near = shapely.clip_by_rect(shapely.GeometryCollection(list(lines)), *box)
        tube, hue = shapely.get_parts(near.buffer(radius)), palette.FLEET[scene.hue[drone]]
        brushes.fill_shapes(surface, camera, tube, palette.mix(hue, 0.1))
        brushes.trace_shapes(surface, camera, tube, palette.mix(hue, 0.25))


def _paths(
    surface: pygame.Surface, camera: Camera, scene: Scene, strength: float, drone: int | None = None
) -> Iterator[None]:
    """Every flight's, or one's."""
    assert scene.paths is not None
    colours = [palette.mix(hue, strength) for hue in palette.FLEET]
    tolerance = _PATH_ERROR / camera.scale
    for found in _strokes(scene.paths.near(camera.box(), tolerance, drone)):
        yield
        hues = scene.hue[scene.paths.owner[found]].tolist()
        lines = scene.paths.lines(found, tolerance)
        for index, corners in brushes.in_view(camera, lines):
            smooth_line(surface, colours[hues[index]], corners)


def _places(surface: pygame.Surface, camera: Camera, scene: Scene) -> Iterator[None]:
    centres, pads = camera.to_pixels(scene.targets[:, :2]), camera.to_pixels(scene.pads)
    radii = scene.targets[:, 2] * camera.scale
    targets = np.flatnonzero(camera.sees(centres, radii + 6))
    pads = pads[camera.sees(pads, 10)]
    least, rim = (1.5, 0.5) if len(targets) > _MANY_PLACES else (4, 1.0)
    for some in _strokes(targets):
        for index in some.tolist():
            hue = palette.FLEET[index % len(palette.FLEET)]
            brushes.disc(surface, hue, centres[index], max(radii[index], least), 0.16, rim, 1.6)
        yield
    for at in pads.tolist():
        brushes.stamp(surface, brushes.pad(small=len(pads) > _MANY_PLACES), at)


def paint(surface: pygame.Surface, camera: Camera, content: Content) -> Iterator[None]:
    """Paints as it is iterated, a short stroke at a time."""
    scene, drone = content.scene, content.drone
    _ground(surface, camera, scene)
    if content.paths and drone is not None and scene.nominal is not None:
        _tube(surface, camera, scene, drone)
    near = np.sort(scene.obstacle_tree.query(shapely.box(*camera.box())))  # the obstacles in view
    yield from _obstacles(surface, camera, scene, near, np.frombuffer(content.active, bool))
    if content.paths and scene.paths:
        yield from _paths(surface, camera, scene, 0.26)
        if drone is not None:
            yield from _paths(surface, camera, scene, 0.6, drone)
    _names(surface, camera, scene, near)
    yield from _places(surface, camera, scene)
