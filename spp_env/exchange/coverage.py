"""Where the data ends. Beyond that a map is blank, which is not the same as open air."""

import numpy as np
import pyproj
import shapely
from shapely.geometry.base import BaseGeometry

from spp_env.exchange.obstacles import Map
from spp_env.exchange.placing import Placed
from spp_env.exchange.projection import DEGREES, transform
from spp_env.exchange.repair import DECIMALS, grown, polygons_in, rounded
from spp_env.exchange.report import ImportReport
from spp_env.exchange.shapes import Feature, Shape
from spp_env.feedback.errors import InputError

_GAP = 100.0  # metres: files closer than this are tiles of one map, with a street between them
_SLIVER = 0.01  # metres: a blank strip narrower than this is rounding

BEYOND = Shape(Feature("--within-data", 0, "beyond the data", {}, is_zone=False), None)


def covered(found: Map) -> BaseGeometry:
    """The part of the map that the files describe."""
    area = shapely.union_all(found.extents)
    if len(found.extents) > 1:
        area = area.union(grown(grown(area, _GAP / 2), -_GAP / 2))
    return area.intersection(shapely.box(*found.bounds.ravel()))


def _blanks(bounds: np.ndarray, area: BaseGeometry) -> list[shapely.Polygon]:
    parts = polygons_in(shapely.box(*bounds.ravel()).difference(area))
    return [part for part in parts if not part.buffer(-_SLIVER / 2).is_empty]


def _where(area: BaseGeometry, crs: pyproj.CRS | None) -> str:
    corners = np.reshape(area.bounds, (2, 2))
    if crs is None:
        return "({:.0f}, {:.0f}) to ({:.0f}, {:.0f})".format(*corners.ravel())
    degrees = transform(corners, crs, DEGREES)
    return "longitude {:.4f} to {:.4f} and latitude {:.4f} to {:.4f}".format(*degrees.T.ravel())


def report_edge(found: Map, pads: np.ndarray, crs: pyproj.CRS | None, report: ImportReport) -> None:
    """Say where the data ends, if routes could go beyond it. `pads` is (N, 2, 2)."""
    area = covered(found)
    if not found.extents or not _blanks(found.bounds, area):
        return
    if area.is_empty:
        report.warn("the data ends outside the map, so all of the map is taken as open air.")
        return
    outside = int((~shapely.intersects_xy(area, *pads.T)).any(axis=0).sum())
    report.warn(
        f"the data ends at the box from {_where(area, crs)}. The map beyond it is taken as open "
        "air, and may not be; --within-data keeps routes inside."
        + (f" Flights that start or end beyond it: {outside:,}." if outside else "")
    )


def confine(found: Map, crs: pyproj.CRS | None, report: ImportReport) -> Map:
    """The map cut down to the data, with obstacles on whatever blanks its bounds still hold."""
    area = covered(found)
    if area.area == 0:
        raise InputError("--within-data needs a file of buildings that covers some of the map.")
    bounds = np.reshape(area.bounds, (2, 2)).round(DECIMALS)
    # Grown, so that no crack is left between a blank and the bounds, or a building at the edge.
    blanks = rounded([grown(blank, _SLIVER) for blank in _blanks(bounds, area)])
    report.note(f"routes are kept within the data, from {_where(area, crs)}")
    walls = [Placed(BEYOND, wall) for parts in blanks for wall in parts]
    return found._replace(obstacles=found.obstacles + walls, bounds=bounds)
