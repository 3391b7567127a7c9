"""Making polygons valid without uncovering anything that their rings enclose."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

DECIMALS = 3  # scenarios are written to the millimetre
_GRID = 10.0**-DECIMALS


class Repaired(NamedTuple):
    areas: Sequence[BaseGeometry]
    spikes: list[shapely.LineString]  # stretches of the rings with no area on either side


def polygons_in(geometry: BaseGeometry) -> list[shapely.Polygon]:
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return list(parts[shapely.area(parts) > 0])


def _winds_round(corners: np.ndarray, point: shapely.Point) -> bool:
    offsets = corners @ [1, 1j] - complex(point.x, point.y)
    return abs(np.angle(offsets[1:] * offsets[:-1].conj()).sum()) > np.pi


def _enclosed(ring: BaseGeometry) -> tuple[BaseGeometry, list[shapely.LineString]]:
    """All that a ring goes round, however often and whichever way, and its spikes."""
    corners = shapely.get_coordinates(ring)
    edges = shapely.get_parts(shapely.union_all(shapely.linestrings(corners)))
    faces, bridges, dangles, _ = map(shapely.get_parts, shapely.polygonize_full(edges))
    inside = [f for f in faces if _winds_round(corners, f.representative_point())]
    # A ring that goes round and then back again winds round nothing, and still draws an outline.
    area = shapely.union_all(inside or list(faces))
    return area, [*bridges, *dangles]


def repair(polygon: BaseGeometry) -> Repaired:
    """Valid polygons for any one. Only a ring well inside the outline stays a hole."""
    if polygon.is_valid:
        return Repaired([polygon], [])
    (outline, spikes), *others = map(_enclosed, shapely.get_rings(polygon))
    inner = [area for area, _ in others if not area.is_empty]
    holes: list[BaseGeometry] = []
    solids: list[BaseGeometry] = []
    for area in inner:
        is_island = any(other is not area and other.covers(area) for other in inner)
        is_hole = outline.covers(area) and not area.covers(outline) and not is_island
        (holes if is_hole else solids).append(area)
    whole = shapely.union_all([outline.difference(shapely.union_all(holes)), *solids])
    return Repaired(polygons_in(whole), [spike for spike in spikes if not whole.covers(spike)])


def grown(polygon: BaseGeometry, metres: float) -> BaseGeometry:
    """The polygon with every edge moved outward, and no more corners than it needs."""
    return shapely.make_valid(polygon).buffer(metres, cap_style="square", join_style="mitre")


def _cover_on_grid(polygon: BaseGeometry) -> list[shapely.Polygon]:
    areas, spikes = repair(polygon)
    cover = shapely.union_all([grown(part, 2 * _GRID) for part in (*areas, *spikes)])
    return polygons_in(shapely.set_precision(cover, _GRID))


def rounded(geometries: Sequence[BaseGeometry]) -> list[Sequence[BaseGeometry]]:
    """The valid parts of each on the grid. What rounding would flatten or tangle is grown first."""
    near = shapely.transform(np.array(geometries, object), lambda points: points.round(DECIMALS))
    valid = shapely.is_valid(near) & (shapely.get_num_geometries(near) == 1)
    near[valid] = shapely.remove_repeated_points(near[valid])
    return [
        [on_grid] if is_valid else _cover_on_grid(exact)
        for exact, on_grid, is_valid in zip(geometries, near, valid, strict=True)
    ]
