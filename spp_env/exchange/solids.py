"""The footprints of 3D buildings, whose floors, roofs and walls each arrive as a polygon."""

import itertools

import numpy as np
import shapely

from spp_env.exchange.repair import polygons_in, repair
from spp_env.exchange.shapes import Shape

# A face narrower than this from above is a wall. It is about a centimetre either way, and where
# small numbers are not degrees it is only stricter.
_WALL_DEGREES, _WALL_METRES = 1e-7, 0.01


def _footprint(shapes: list[Shape]) -> list[Shape]:
    if len(shapes) < 2 or any(shape.is_zone for shape in shapes):
        return shapes
    faces = np.array([shape.geometry for shape in shapes], object)
    if (shapely.get_dimensions(faces) != 2).any():
        return shapes
    width = _WALL_DEGREES if np.abs(shapely.bounds(faces)).max() <= 360 else _WALL_METRES
    hulls = shapely.convex_hull(faces)
    is_wall = shapely.area(hulls) <= width * shapely.length(hulls) / 2
    if not is_wall.any() and (shapely.get_num_coordinates(faces) > 4).any():
        return shapes  # neither a solid nor a mesh of triangles
    whole = shapely.union_all([part for face in faces[~is_wall] for part in repair(face).areas])
    # What stands clear of every roof and floor is still reported, or widened.
    near = whole.buffer(2 * width)
    free = faces[~shapely.covers(near, np.where(is_wall, hulls, shapely.boundary(faces)))]
    return [shapes[0]._replace(geometry=part) for part in (*polygons_in(whole), *free)]


def footprints(shapes: list[Shape]) -> list[Shape]:
    """The shapes, with the faces of each solid or mesh merged into what it covers from above."""
    features = itertools.groupby(shapes, lambda shape: shape.feature)
    return [shape for _, own in features for shape in _footprint(list(own))]
