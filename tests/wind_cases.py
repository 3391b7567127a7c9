"""Scenarios on the Earth, and where their points are, worked out without the product's readers."""

import numpy as np
import pyproj
from env_cases import flight, scenario

HERE = scenario([flight((0, 0), (400, 0))])  # 1 km square, with a clock from 0 to 125 s
POINTS = np.random.default_rng(0).uniform(-500, 500, (40, 2))
POINTS[:4] = [(-500, -500), (500, -500), (-500, 500), (500, 500)]
X, Y = POINTS.T
HOUSE = {"polygon": [[100, 100], [300, 100], [300, 300], [100, 300]]}
TOWN = HERE.replace(obstacles=[HOUSE])


def at(lon, lat, turned=0.0):
    """`HERE`, on a map centred at this place whose y points `turned` degrees east of north."""
    oblique = f"+proj=omerc +lat_0={lat} +lonc={lon} +alpha={turned} +gamma=0 +datum=WGS84"
    upright = f"+proj=tmerc +lat_0={lat} +lon_0={lon} +datum=WGS84"
    return HERE.replace(world={"crs": oblique if turned else upright})


def degrees(placed, points=POINTS):
    return pyproj.Proj(placed.world.crs)(*points.T, inverse=True)


def on_map(placed, east, north, points=POINTS):
    """(N, 2) true components, turned by PROJ's own figure for the convergence of the meridians."""
    factors = pyproj.Proj(placed.world.crs).get_factors(*degrees(placed, points))
    wind = (east + 1j * north) * np.exp(1j * np.radians(factors.meridian_convergence))
    return np.column_stack([wind.real, wind.imag])


def blows(field, wanted, time=0.0, within=1e-9):
    """Assert the wind at `POINTS`."""
    wanted = np.broadcast_to(wanted, POINTS.shape)
    np.testing.assert_allclose(field.at(POINTS, time), wanted, atol=within, rtol=0)
