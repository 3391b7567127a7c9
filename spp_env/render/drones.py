"""The moving layer of the map: trails, tubes, separation discs, wind, drones and violations."""

import math

import numpy as np
import shapely

from spp_env.render import brushes, palette
from spp_env.render.camera import Camera
from spp_env.render.moment import Moment
from spp_env.render.pygames import pygame, smooth_line
from spp_env.render.scene import Scene

_TRAIL_SECONDS = 25.0
_TRAIL_PIXELS = 260  # at top speed; a close-up shows a shorter time in finer steps
_TRAIL_STEP = 9  # pixels between corners, likewise
_FADES = [[palette.mix(hue, share) for share in (0.4, 0.65, 0.95)] for hue in palette.FLEET]
_BODIES = [palette.mix(palette.TEXT, 0.2, hue) for hue in palette.FLEET]
_FLOW = palette.mix(palette.FLEET[0], 0.4)
_FLOW_PIXELS = 36  # the least between a field's arrows, and the length of one at the bound
_INTRUDER_TRAIL = palette.mix(palette.INTRUDER, 0.5)
_ARC_TURN = 2.4  # radians that a full turn makes in the time for which an action is drawn
_SHORTEST_ARC = 24  # pixels at top speed; from further off, the shield's mark is all that shows
_SMALLEST_DISC = 2.0  # pixels of radius
_MOST_PAD_COUNTS = 30
_MOST_CROSSES = 300  # places in view; more are dots, or they would bury the map


def dart_size(camera: Camera, scene: Scene) -> int:
    return round(min(max(0.33 * scene.separation * camera.scale, 5.6), 14))


def _directions(headings: np.ndarray) -> np.ndarray:
    return np.rint(headings / math.tau % 1 * brushes.HEADINGS).astype(int) % brushes.HEADINGS


def draw_trails(surface: pygame.Surface, camera: Camera, scene: Scene, moment: Moment) -> None:
    heads = camera.to_pixels(moment.state[:, :2])
    drones = np.flatnonzero(camera.sees(heads, _TRAIL_PIXELS))
    if not len(drones) or not len(moment.past_time):
        return
    pace = scene.scenario.drone.speed[1] * camera.scale  # pixels a second
    seconds = min(_TRAIL_SECONDS, _TRAIL_PIXELS / pace)
    corners = max(round(seconds * pace / _TRAIL_STEP), 3)
    # Corners are at fixed times, or the trail would shimmer as it moves.
    gap = seconds / corners
    times = gap * (math.floor(moment.time / gap) + np.arange(1 - corners, 1))
    rows = np.unique(np.searchsorted(moment.past_time[:-1], times))
    points = np.concatenate([camera.to_pixels(moment.past(rows, drones)), [heads[drones]]])
    known = np.abs(points).max(axis=2) < 1e6
    firsts = np.where(known.all(axis=0), 0, len(points) - known[::-1].argmin(axis=0)).tolist()
    cuts = [len(rows) * part // 3 for part in range(4)]
    trails = points.swapaxes(0, 1).tolist()
    for trail, first, hue in zip(trails, firsts, scene.hue[drones].tolist(), strict=True):
        for part, colour in enumerate(_FADES[hue]):
            piece = trail[max(cuts[part], first) : cuts[part + 1] + 1]
            if len(piece) > 1:
                smooth_line(surface, colour, piece)


def draw_reserved(surface: pygame.Surface, camera: Camera, scene: Scene, moment: Moment) -> None:
    """Each reservation: the ground that its tube sweeps next or, if that is narrow, one line."""
    if moment.outlook is None:
        return
    paths, radii = camera.to_pixels(moment.outlook.path), moment.outlook.tube[:, 2] * camera.scale
    shown = moment.flying & (np.abs(paths).max(axis=(1, 2)) + np.abs(radii) < 1e6)
    reach = np.abs(paths - paths[:, :1]).max(axis=(1, 2)) + radii
    for i in np.flatnonzero(shown & camera.sees(paths[:, 0], reach)):
        lines = [paths[i]]
        if radii[i] >= _SMALLEST_DISC:
            swept = shapely.buffer(shapely.linestrings(paths[i]), radii[i], quad_segs=5)
            lines = [*map(shapely.get_coordinates, shapely.get_rings(swept))]
        for line in lines:
            smooth_line(surface, _FADES[scene.hue[i]][1], line.tolist())


def draw_overrides(surface: pygame.Surface, camera: Camera, scene: Scene, moment: Moment) -> None:
    """Where each action that a shield changed would lead in still air, and where the flown one."""
    if moment.outlook is None:
        return
    limits, centres = scene.scenario.drone, camera.to_pixels(moment.state[:, :2])
    times = np.linspace(0, _ARC_TURN / limits.turn_rate, 10)
    longest = limits.speed[1] * times[-1] * camera.scale
    if longest < _SHORTEST_ARC:
        return
    for i in np.flatnonzero(moment.outlook.stepped_in & camera.sees(centres, longest)):
        actions = ((palette.ASKED, moment.outlook.asked[i]), (palette.TEXT, moment.control[i]))
        for colour, (speed, turn) in actions:
            if abs(speed) + abs(turn) < 1e6:  # an older recording does not say what was asked
                chords = speed * times * np.sinc(turn * times / math.tau) * camera.scale
                angles = moment.state[i, 2] + turn * times / 2
                arc = centres[i] + (chords * [np.cos(angles), -np.sin(angles)]).T
                pygame.draw.lines(surface, colour, False, arc.tolist(), 2)
                brushes.disc(surface, colour, arc[-1], 3.5, colour == palette.TEXT, 1.0, 1.6)


def draw_cause(
    surface: pygame.Surface, camera: Camera, moment: Moment, drone: int, other: int
) -> None:
    """A dotted line from a drone to the one that it gives way to."""
    ends = camera.to_pixels(moment.state[[drone, other], :2])
    if np.isfinite(ends).all():
        length = math.dist(*ends)
        shares = np.arange(0, min(length, max(camera.size)), 7) / max(length, 1)
        brushes.dots(surface, palette.TEXT, ends[0] + shares[:, None] * (ends[1] - ends[0]))


def draw_intruders(
    surface: pygame.Surface, camera: Camera, scene: Scene, moment: Moment, trails: bool
) -> None:
    """While the whole map is in view, one that is beyond the view is drawn small at its edge."""
    past, size = camera.to_pixels(moment.intruder_past[..., :2]), dart_size(camera, scene)
    known, radius = np.abs(past).max(axis=2) < 1e6, scene.separation / 2 * camera.scale
    whole = camera.sees(camera.to_pixels(np.reshape(scene.scenario.world.bounds, (2, 2))), 0).all()
    for k in np.flatnonzero(known[-1] & np.isfinite(moment.intruders[:, 2])):
        at, direction = past[-1, k], _directions(moment.intruders[k, 2]).item()
        trail = past[np.flatnonzero(~known[:, k]).max(initial=-1) + 1 :, k]
        if trails and len(trail) > 1:
            smooth_line(surface, _INTRUDER_TRAIL, trail.tolist())
        if whole and not camera.sees(at[None], 0)[0]:
            edge = at.clip(8, np.subtract(camera.size, 8))
            brushes.stamp(surface, brushes.intruder(3, direction), edge)
        elif camera.sees(at[None], radius + 20)[0]:
            if radius >= _SMALLEST_DISC:
                brushes.disc(surface, palette.INTRUDER, at, radius, 0.08, 0.8)
            brushes.stamp(surface, brushes.intruder(size, direction), at)


def draw_discs(surface: pygame.Surface, camera: Camera, scene: Scene, moment: Moment) -> None:
    """Tubes round the nominal positions, and discs that touch when separation is lost."""
    if (tubes := scene.tubes(moment)) is not None:
        centres, radii = camera.to_pixels(tubes[:, :2]), tubes[:, 2] * camera.scale
        shown = moment.flying & (radii >= _SMALLEST_DISC) & (radii < 1e9)
        for i in np.flatnonzero(shown & camera.sees(centres, radii)):
            brushes.disc(surface, palette.FLEET[scene.hue[i]], centres[i], radii[i], 0.2, 0.6)
    radius = scene.separation / 2 * camera.scale
    if radius >= _SMALLEST_DISC:
        centres = camera.to_pixels(moment.state[:, :2])
        for at in centres[camera.sees(centres, radius)].tolist():
            brushes.disc(surface, palette.TEXT, at, radius, 0.05, 0.7)


def draw_flow(surface: pygame.Surface, camera: Camera, scene: Scene, moment: Moment) -> None:
    """A wind field, as arrows that stand on a lattice fixed to the map."""
    if moment.flow is None or scene.scenario.wind.max_speed == 0:
        return
    spacing = camera.lattice(_FLOW_PIXELS)
    view, bounds = np.reshape(camera.box(), (2, 2)), np.reshape(scene.scenario.world.bounds, (2, 2))
    low, high = np.maximum(view[0], bounds[0]), np.minimum(view[1], bounds[1])
    xs, ys = map(np.arange, np.ceil(low / spacing - 0.5), high / spacing - 0.5)
    points = (np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2) + 0.5) * spacing
    strongest = max(moment.flow.bound, scene.scenario.wind.max_speed)
    halves = moment.flow.at(points, moment.time) * (0.5 * _FLOW_PIXELS / strongest) * (1, -1)
    shown = np.hypot(*halves.T) > 1
    centres, halves = camera.to_pixels(points[shown]), halves[shown]
    for tail, tip in zip((centres - halves).tolist(), (centres + halves).tolist(), strict=True):
        brushes.arrow(surface, _FLOW, tail, tip)


def draw_wind(surface: pygame.Surface, camera: Camera, scene: Scene, moment: Moment) -> None:
    """An arrow from each drone, whose length is the wind's share of its bound."""
    bound, size = scene.scenario.wind.max_speed, dart_size(camera, scene)
    if bound == 0:
        return
    tails = camera.to_pixels(moment.state[:, :2])
    arrows = np.clip(moment.wind / bound, -5, 5) * (3.6 * size, -3.6 * size)
    shown = camera.sees(tails, 60) & (np.hypot(*arrows.T) > 1)
    for tail, tip in zip(tails[shown].tolist(), (tails + arrows)[shown].tolist(), strict=True):
        brushes.arrow(surface, palette.MUTED, tail, tip)


def _draw_incidents(surface: pygame.Surface, camera: Camera, moment: Moment) -> None:
    marks = camera.to_pixels(moment.incidents)
    marks = marks.compress(camera.sees(marks, 10), axis=0)
    if not len(marks):
        return
    # One mark, the first, for each square of four pixels.
    x, y = marks.T.astype(np.int32) + 12
    firsts = np.full((camera.size[0] // 4 + 7, camera.size[1] // 4 + 7), -1, np.int32)
    firsts[x[::-1] >> 2, y[::-1] >> 2] = np.arange(len(marks))[::-1]
    marks = marks[firsts[firsts >= 0]]
    if len(marks) <= _MOST_CROSSES:
        for at in marks.tolist():
            brushes.stamp(surface, brushes.cross(), at)
    else:
        brushes.dots(surface, palette.ALARM, marks)


def draw_drones(
    surface: pygame.Surface, camera: Camera, scene: Scene, moment: Moment, followed: int | None
) -> None:
    pads = camera.to_pixels(scene.pads)
    queues = np.bincount(scene.pad_of[moment.waiting], minlength=len(pads))
    counted = np.flatnonzero((queues > 0) & camera.sees(pads, 0))
    beside = max(11, scene.separation / 2 * camera.scale + 5)
    for index in counted if len(counted) <= _MOST_PAD_COUNTS else ():
        x, y = pads[index]
        brushes.write(surface, str(queues[index]), (x + beside, y), 11, palette.TEXT, "midleft")

    _draw_incidents(surface, camera, moment)

    centres, size = camera.to_pixels(moment.state[:, :2]), dart_size(camera, scene)
    ring = max(size + 11, scene.separation / 2 * camera.scale + 5)
    drones = np.flatnonzero(moment.flying & camera.sees(centres, ring + 10))
    for i in drones[moment.alarm[drones] > 0]:
        brushes.disc(surface, palette.ALARM, centres[i], ring, 0.35, 1.0, 4.0)
        brushes.disc(surface, palette.TEXT, centres[i], ring + 4, 0.0, 1.0, 2.0)
    directions = _directions(moment.state[drones, 2])
    for at, hue, direction in zip(
        centres[drones].tolist(), scene.hue[drones].tolist(), directions.tolist(), strict=True
    ):
        brushes.stamp(surface, brushes.dart(_BODIES[hue], size, direction), at)
    if moment.outlook is not None:
        beside = max(size + 7, 0.5 * scene.separation * camera.scale)
        for i in drones[moment.outlook.stepped_in[drones]]:
            behind = moment.state[i, 2] + 0.75 * math.pi  # clear of the actions' arcs
            off = 1.4 * beside * np.array([math.cos(behind), -math.sin(behind)])
            brushes.stamp(surface, brushes.shield(), centres[i] + off)
    if followed is not None and followed in drones:
        for x, y in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            corner = centres[followed] + np.array([x, y]) * (ring + 2)
            points = (corner - [(6 * x, 0), (0, 0), (0, 6 * y)]).round().tolist()
            pygame.draw.lines(surface, palette.TEXT, False, points)
