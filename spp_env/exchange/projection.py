"""Between longitude and latitude and a scenario's metres."""

import contextlib
import functools
import math

import numpy as np
import pyproj

from spp_env.feedback.errors import InputError

System = pyproj.CRS | str
DEGREES = "OGC:CRS84"  # WGS 84, longitude first
MOST_DISTORTION = 0.005  # UTM stays within 0.001; Web Mercator is far beyond it
_EARTH = pyproj.Geod(ellps="WGS84")


def parse_crs(name: str, source: str) -> pyproj.CRS:
    """The coordinate reference system of this name; `source` says where the name came from."""
    try:
        crs = pyproj.CRS.from_user_input(name).to_2d()
    except (pyproj.exceptions.CRSError, ValueError):
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise InputError(
            f"{source}: {name[:80]!r} is not a known coordinate reference system. "
            "Give a code such as EPSG:32610."
        )
    return crs


def metric_crs(name: str, source: str) -> pyproj.CRS:
    """Like `parse_crs`, for a system that a scenario's coordinates can be in."""
    crs = parse_crs(name, source)
    if not crs.is_projected or any(axis.unit_conversion_factor != 1 for axis in crs.axis_info):
        raise InputError(
            f"{source}: {name[:80]!r} is in {crs.axis_info[0].unit_name}, and a scenario is in "
            "metres. Name a projection in metres, such as the city's UTM zone."
        )
    if {axis.direction for axis in crs.axis_info} & {"west"}:
        raise InputError(f"{source}: the axes of {name[:80]!r} are not east and north.")
    return crs


def centred_crs(degrees: np.ndarray) -> str:
    """A transverse Mercator projection whose origin is amid these (n, 2) longitudes and latitudes.

    It keeps angles, and lengths to 0.013% as far as 100 km from the origin.
    """
    longitude = np.degrees(np.angle(np.exp(1j * np.radians(degrees[:, 0])).sum()))  # across 180 too
    latitude = degrees[:, 1].mean()
    return f"+proj=tmerc +lat_0={latitude:.4f} +lon_0={longitude:.4f} +datum=WGS84 +units=m"


@functools.lru_cache(maxsize=16)  # PROJ searches its database for each pair, which is slow
def _transformer(source: System, target: System) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"Cannot convert between the coordinate systems: {error}") from None


def transform(points: np.ndarray, source: System | None, target: System | None) -> np.ndarray:
    """(n, 2) points, east first, in another system; infinite where that has no place for them.

    None stands for the map's plain metres, which are neither converted nor converted into.
    """
    if source is None or target is None:
        return points
    pyproj.network.set_network_enabled(False)  # PROJ would otherwise be free to fetch datum grids
    return np.column_stack(_transformer(source, target).transform(*points.T.tolist()))


def shift_accuracy(point: np.ndarray, source: System, target: System) -> float:
    """Metres by which `transform` may misplace this point of `source`; infinite if unknown."""
    transform(point[None], source, target)
    operation = _transformer(source, target)
    if operation.accuracy < 0:  # PROJ may have several, and choose for each point
        with contextlib.suppress(pyproj.exceptions.ProjError):
            operation = operation.get_last_used_operation()
    return operation.accuracy if operation.accuracy >= 0 else math.inf


def has_shift(crs: pyproj.CRS) -> bool:
    """Whether PROJ knows how this system's datum lies against WGS 84."""
    try:
        pyproj.Transformer.from_crs(crs, DEGREES, allow_ballpark=False)
    except pyproj.exceptions.ProjError:
        return False
    return True


def ground_metres(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(n,) the distances between two sets of (n, 2) longitudes and latitudes."""
    return np.array(_EARTH.inv(*starts.T.tolist(), *ends.T.tolist())[2])


def map_radius(crs: pyproj.CRS, centre: np.ndarray, metres: float) -> float:
    """The radius of the disc on the map that holds a circle on the ground."""
    bearings = np.arange(360.0)
    middle = np.repeat(transform(centre[None], crs, DEGREES), len(bearings), axis=0)
    rim = _EARTH.fwd(middle[:, 0], middle[:, 1], bearings, np.full(len(bearings), metres))[:2]
    points = transform(np.vstack([middle[0], np.column_stack(rim)]), DEGREES, crs)
    return float(np.hypot(*(points[1:] - points[0]).T).max())


def ground_scale(crs: pyproj.CRS, points: np.ndarray) -> float:
    """The metres on the ground in a metre of the map, where that is furthest from 1."""
    step = 100.0
    directions = np.array([(math.cos(a), math.sin(a)) for a in np.arange(8) * math.pi / 8])
    starts = np.repeat(points, len(directions), axis=0)
    ends = starts + step * np.tile(directions, (len(points), 1))
    scales = ground_metres(transform(starts, crs, DEGREES), transform(ends, crs, DEGREES)) / step
    return float(scales[np.abs(scales - 1).argmax()])


def check_scale(crs: pyproj.CRS, point: np.ndarray, source: str) -> None:
    """Refuse a projection whose metres, at this point of it, are not metres on the ground."""
    scale = ground_scale(crs, point[None])
    if not abs(scale - 1) <= MOST_DISTORTION:
        size = f"{100 * scale:.1f} m on the ground" if np.isfinite(scale) else "nowhere on Earth"
        raise InputError(
            f"{source}: where the flights are, 100 m of this projection is {size}. Check the "
            "order of the coordinates, or use a projection made for the place."
        )
