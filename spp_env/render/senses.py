"""What a drone's sensors show it, worked out again from the map and the aircraft round it."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from spp_env.render import brushes, palette
from spp_env.render.camera import Camera
from spp_env.render.moment import Moment
from spp_env.render.pygames import pygame
from spp_env.render.scene import Scene

_MISS, _HIT = palette.mix(palette.SENSED, 0.2), palette.mix(palette.SENSED, 0.6)


class Senses(NamedTuple):
    neighbours: np.ndarray  # (M, 2) the aircraft in its observation, nearest first
    directions: np.ndarray  # (R, 2) of its rays, from the nose anticlockwise
    ranges: np.ndarray  # (R,) metres; the sensor range for a ray that meets nothing


def senses_of(scene: Scene, moment: Moment, drone: int) -> Senses:
    """Those of a drone in the air, without `sensor_noise`."""
    (most, count), reach = scene.sensors, scene.scenario.sensor_range
    here = moment.state[drone, :2]
    others = np.concatenate([np.delete(moment.state, drone, axis=0), moment.intruders])[:, :2]
    distances = np.hypot(*(others - here).T)
    nearest = np.argsort(distances)[:most]
    angles = moment.state[drone, 2] + np.arange(count) * math.tau / max(count, 1)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    low, high = np.reshape(scene.scenario.world.bounds, (2, 2)) - here
    to_edges = np.where(directions > 0, high, -low) / (np.abs(directions) + 1e-20)
    ranges = to_edges.min(axis=1).clip(0, reach * ((low <= 0) & (high >= 0)).all())
    ends = here + reach * directions
    rays = np.asarray(shapely.linestrings(np.stack(np.broadcast_arrays(here, ends), axis=1)))
    pairs = scene.obstacle_tree.query(rays, "intersects")
    ray, obstacle = pairs[:, scene.active(moment.time)[pairs[1]]]
    inside = shapely.intersection(rays[ray], scene.obstacles[obstacle])
    np.fmin.at(ranges, ray, shapely.distance(shapely.Point(here), inside))
    return Senses(others[nearest[distances[nearest] <= reach]], directions, ranges)


def draw_senses(
    surface: pygame.Surface, camera: Camera, scene: Scene, moment: Moment, drone: int
) -> None:
    """The sensor range, the rays, the neighbours, and where the drone observes itself to be."""
    if not moment.flying[drone]:
        return
    here, reach = moment.state[drone, :2], scene.scenario.sensor_range
    senses, centre = senses_of(scene, moment, drone), camera.to_pixels(here).tolist()
    brushes.disc(surface, palette.SENSED, centre, reach * camera.scale, 0.0, 0.5)
    ends = camera.to_pixels(here + senses.directions * senses.ranges[:, None]).tolist()
    for end, hits in zip(ends, senses.ranges < reach, strict=True):
        pygame.draw.aaline(surface, _HIT if hits else _MISS, centre, end)
        if hits:
            brushes.disc(surface, palette.SENSED, end, 3, 1.0, 1.0)
    ring = max(12, scene.separation / 2 * camera.scale + 4)
    for at in camera.to_pixels(senses.neighbours).tolist():
        pygame.draw.aaline(surface, palette.SENSED, centre, at)
        brushes.disc(surface, palette.SENSED, at, ring, 0.0, 1.0, 1.6)
    if moment.position_error is not None and moment.position_error[drone].any():
        observed = camera.to_pixels(here + moment.position_error[drone])
        brushes.disc(surface, palette.SENSED, observed, 4, 0.0, 1.0, 1.6)
