"""Smooth marks on a pygame surface: text, discs, sprites and clipped geometry."""

import functools
import importlib.util
import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import shapely

from spp_env.feedback.text import printable
from spp_env.render import palette
from spp_env.render.camera import Camera
from spp_env.render.palette import Colour
from spp_env.render.pygames import blit_many, live_font, pygame, smooth_line

Point = Sequence[float] | np.ndarray
HEADINGS = 72  # directions in which a drone's sprite is drawn
_OVERSAMPLING = 4
_LARGEST_SPRITE = 160  # pixels of radius; larger discs are drawn as polygons


@functools.cache
def _typeface(bold: bool) -> Path | None:
    # matplotlib ships DejaVu, so frames are the same on every machine. Importing it is slow.
    spec = importlib.util.find_spec("matplotlib")
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = Path((spec and spec.origin) or "").parent / "mpl-data" / "fonts" / "ttf" / name
    return path if path.is_file() else None


@functools.lru_cache(maxsize=512)
def label(text: str, size: int, colour: Colour, bold: bool, most: int) -> pygame.Surface:
    """A line of text, cut with an ellipsis to `most` pixels."""
    font, text = live_font(_typeface(bold), size), printable(text, 160)
    while len(text) > 1 and font.size(text)[0] > most:
        text = text[:-2] + "…"
    return font.render(text if font.size(text)[0] else " ", True, colour)


def write(
    surface: pygame.Surface,
    text: str,
    at: Point,
    size: int = 13,
    colour: Colour = palette.TEXT,
    anchor: str = "topleft",
    bold: bool = False,
    most: int = 2000,
) -> pygame.Rect:
    """Draw text with its `anchor`, a `Rect` attribute, at a pixel. Returns where it went."""
    image = label(text, size, colour, bold, most)
    box = image.get_rect(**{anchor: (round(at[0]), round(at[1]))})
    surface.blit(image, box)
    return box


def stamp(surface: pygame.Surface, sprite: pygame.Surface, at: Point) -> None:
    half = sprite.get_width() // 2
    surface.blit(sprite, (round(at[0]) - half, round(at[1]) - half))


def dots(surface: pygame.Surface, colour: Colour, places: np.ndarray) -> None:
    """A square of two pixels at each of very many (K, 2) places."""
    x, y = places.T.astype(int)
    dot = pygame.Surface((2, 2), 0, surface)
    dot.fill(colour)
    blit_many(surface, zip(itertools.repeat(dot), zip(x.tolist(), y.tolist(), strict=True)))


def _polygons(reach: int, layers: Sequence[tuple[Colour, np.ndarray]]) -> pygame.Surface:
    """A sprite of filled polygons, whose corners are in pixels from its centre."""
    side = 2 * reach + 1
    large = pygame.Surface((side * _OVERSAMPLING,) * 2, pygame.SRCALPHA)
    large.fill((*layers[0][0], 0))
    for colour, corners in layers:
        pygame.draw.polygon(large, colour, ((corners + side / 2) * _OVERSAMPLING - 0.5).tolist())
    return pygame.transform.smoothscale(large, (side, side))


def _turned(corners: Sequence[Point], angle: float) -> np.ndarray:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array(corners) @ np.array([[cos, -sin], [-sin, -cos]])


@functools.lru_cache(maxsize=4096)
def dart(colour: Colour, size: int, direction: int) -> pygame.Surface:
    """A drone, pointing `direction` / HEADINGS of a turn counter-clockwise from east."""
    outline = [(1.15, 0), (-0.85, 0.75), (-0.4, 0), (-0.85, -0.75)]
    corners = _turned(outline, direction * math.tau / HEADINGS)
    layers = [(palette.OUTSIDE, corners * (size + 1.8)), (colour, corners * size)]
    return _polygons(math.ceil(1.15 * size) + 3, layers)


@functools.lru_cache(maxsize=1024)
def intruder(size: int, direction: int) -> pygame.Surface:
    """A hollow triangle, so that its colour is not all that tells it from a drone."""
    corners = _turned([(1.3, 0), (-0.65, 0.8), (-0.65, -0.8)], direction * math.tau / HEADINGS)
    edges = (
        (palette.OUTSIDE, size + 2.5),
        (palette.INTRUDER, size + 1),
        (palette.OUTSIDE, size / 2),
    )
    return _polygons(math.ceil(1.3 * size) + 4, [(hue, corners * scale) for hue, scale in edges])


@functools.cache
def cross() -> pygame.Surface:
    """The mark left where a violation began."""
    layers = []
    for colour, long, wide in ((palette.TEXT, 8.5, 2.8), (palette.ALARM, 7.3, 1.6)):
        bar = [(long, wide), (-long, wide), (-long, -wide), (long, -wide)]
        layers += [(colour, _turned(bar, angle)) for angle in (math.pi / 4, -math.pi / 4)]
    return _polygons(9, layers)


@functools.cache
def shield() -> pygame.Surface:
    """The mark beside a drone whose action is being overridden."""
    half = np.array([(0, -1.0), (0.45, -0.8), (0.85, -0.8), (0.85, 0.1), (0.55, 0.7), (0, 1.1)])
    outline = np.concatenate([half, half[::-1] * (-1, 1)])
    return _polygons(9, [(palette.OUTSIDE, 7.8 * outline), (palette.TEXT, 6 * outline)])


@functools.cache
def pad(small: bool = False) -> pygame.Surface:
    diamond = np.array([(1.0, 0), (0, 1), (-1, 0), (0, -1)])
    if small:
        return _polygons(3, [(palette.EDGE, 2.5 * diamond)])
    return _polygons(8, [(palette.TEXT, 7 * diamond), (palette.GROUND, 4.5 * diamond)])


@functools.lru_cache(maxsize=256)
def _disc(colour: Colour, radius: float, fill: float, rim: float, width: float) -> pygame.Surface:
    reach = math.ceil(radius + width)
    offsets = np.arange(-reach, reach + 1, dtype=np.float32)
    beyond = np.hypot(offsets[:, None], offsets) - radius
    inside, edge = np.clip(0.5 - beyond, 0, 1), np.clip((width + 1) / 2 - np.abs(beyond), 0, 1)
    sprite = pygame.Surface((len(offsets),) * 2, pygame.SRCALPHA)
    sprite.fill(colour)
    pygame.surfarray.pixels_alpha(sprite)[:] = 255 * np.maximum(fill * inside, rim * edge)
    return sprite


def disc(
    surface: pygame.Surface,
    colour: Colour,
    at: Point,
    radius: float,
    fill: float,
    rim: float,
    width: float = 1.0,
) -> None:
    """A disc of any size with these opacities inside and on the rim. A very large one is hollow."""
    if radius <= _LARGEST_SPRITE:
        stamp(surface, _disc(colour, round(radius * 4) / 4, fill, rim, width), at)
        return
    # Only the arc that faces the view, which keeps both the cost and the facets small.
    view = surface.get_rect()
    towards = complex(view.centerx - at[0], view.centery - at[1])
    reach = math.hypot(*view.size) / 2
    half = math.asin(reach / abs(towards)) if abs(towards) > reach else math.pi
    arc = radius * np.exp(1j * (np.angle(towards) + np.linspace(-half, half, 129)))
    points = np.column_stack([arc.real, arc.imag]) + at
    smooth_line(surface, palette.mix(colour, rim), points.tolist())


def arrow(surface: pygame.Surface, colour: Colour, tail: Point, tip: Point) -> None:
    (x, y), along = tip, complex(tip[0] - tail[0], tip[1] - tail[1])
    back = -along * min(0.4, 5 / max(abs(along), 1e-9))
    left, right = back * (0.87 + 0.5j), back * (0.87 - 0.5j)
    points = [tail, tip, (x + left.real, y + left.imag), (x + right.real, y + right.imag), tip]
    smooth_line(surface, colour, points)


def in_view(camera: Camera, shapes: np.ndarray) -> Iterator[tuple[int, list[list[float]]]]:
    """The visible pieces of lines, or of polygons without holes: (index, corners in pixels)."""
    clipped = shapely.clip_by_rect(shapes, *camera.box())
    pieces, owners = shapely.get_parts(clipped, return_index=True)
    corners = camera.to_pixels(shapely.get_coordinates(pieces))
    counts = shapely.get_num_coordinates(pieces)
    # A piece's lists at a time: thousands at once would set off the garbage collector.
    for owner, end, count in np.column_stack([owners, np.cumsum(counts), counts]).tolist():
        if count > 1:
            yield owner, corners[end - count : end].tolist()


def fill_shapes(surface: pygame.Surface, camera: Camera, shapes: np.ndarray, hue: Colour) -> None:
    # pygame cannot leave holes, so polygons that have any are cut into triangles.
    holed = shapely.get_num_interior_rings(shapes) > 0
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(shapes[holed]))
    for _, corners in in_view(camera, np.concatenate([shapes[~holed], triangles])):
        pygame.draw.polygon(surface, hue, corners)


def trace_shapes(surface: pygame.Surface, camera: Camera, shapes: np.ndarray, hue: Colour) -> None:
    for _, corners in in_view(camera, shapely.boundary(shapes)):
        smooth_line(surface, hue, corners)
