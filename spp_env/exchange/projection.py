"""Between longitude and latitude and a scenario's metres."""

import numpy as np
import pyproj

from spp_env.errors import InputError

DEGREES = "OGC:CRS84"  # WGS 84, longitude first
_MOST_DISTORTION = 0.005  # UTM stays within 0.001; Web Mercator is far beyond it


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


def transform(points: np.ndarray, source: pyproj.CRS | str, target: pyproj.CRS | str) -> np.ndarray:
    """(n, 2) points, east first, in another system; infinite where that has no place for them."""
    pyproj.network.set_network_enabled(False)  # PROJ would otherwise be free to fetch datum grids
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"Cannot convert between the coordinate systems: {error}") from None
    return np.column_stack(transformer.transform(points[:, 0].tolist(), points[:, 1].tolist()))


def check_scale(crs: pyproj.CRS, point: np.ndarray, source: str) -> None:
    """Refuse a projection whose metres, at this point of it, are not metres on the ground."""
    ends = transform(point + np.array([[0.0, 0], [100, 0], [0, 100]]), crs, DEGREES)
    lengths = [pyproj.Geod(ellps="WGS84").inv(*ends[0], *end)[2] for end in ends[1:]]
    worst = max(lengths, key=lambda length: abs(length - 100))
    if not abs(worst / 100 - 1) <= _MOST_DISTORTION:
        size = f"{worst:.1f} m on the ground" if np.isfinite(worst) else "nowhere on Earth"
        raise InputError(
            f"{source}: where the flights are, 100 m of this projection is {size}. Check the "
            "order of the coordinates, or use a projection made for the place."
        )
