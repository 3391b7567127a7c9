"""Small invented maps and flights for the tests of `spp import`."""

import numpy as np
import pyogrio.raw
import pyproj
import shapely

EARTH = pyproj.Geod(ellps="WGS84")
IN_DEGREES = "start_lon,start_lat,target_lon,target_lat,arrive_by\n"
IN_METRES = "start_x,start_y,target_x,target_y,arrive_by\n"
# In Zurich a latitude could be a longitude, so only the other file can show that they are swapped.
FLIGHTS = f"{IN_DEGREES}8.53,47.37,8.55,47.38,0\n"
TO_UTM = pyproj.Transformer.from_crs(4326, 32632, always_xy=True)
LOCAL = {"flights": f"{IN_METRES}-2000,-50,-1900,-50,100\n", "obstacles_crs": "local"}


def square(east=8.54, north=47.375, side=0.001):
    corners = [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]
    return [[east + side * x, north + side * y] for x, y in corners]


def area(ring):
    return abs(EARTH.polygon_area_perimeter(*np.array(ring).T)[0])


def feature(coordinates, kind="Polygon", **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties or None, "geometry": geometry}


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": features, **members}


def box(x_min, y_min, x_max, y_max, **properties):
    return feature([shapely.box(x_min, y_min, x_max, y_max).exterior.coords[:]], **properties)


def names(scenario):
    return [obstacle.name for obstacle in scenario.obstacles]


def said(notes, *words):
    """Whether one note has all these words."""
    return any(all(word in note for word in words) for note in notes)


def clearance(scenario, points, crs=4326):
    """Metres from each point to the nearest obstacle, worked out apart from the importer."""
    points = np.array(points, float).reshape(-1, 2)
    if crs:
        to_map = pyproj.Transformer.from_crs(crs, scenario.world.crs, always_xy=True)
        points = np.column_stack(to_map.transform(*points.T.tolist()))
    spots = shapely.points(points)
    gaps = [shapely.distance(o.core, spots) - (o.radius or 0) for o in scenario.obstacles]
    return np.maximum(np.min(gaps, axis=0), 0)


def write(path, name="Café", east=8.54, crs="EPSG:32632", count=1, **options):
    """A building 40 m high, written by GDAL."""
    ring = [TO_UTM.transform(*p) for p in square(east)] if crs == "EPSG:32632" else square(east)
    shapes = np.array([shapely.Polygon(ring).wkb] * count, object)
    columns = [np.array([name] * count, object), np.full(count, 40.0)]
    pyogrio.raw.write(
        str(path), shapes, columns, ["name", "height"], crs=crs, geometry_type="Polygon", **options
    )
    return path


def saved(path, text, encoding="utf-8"):
    path.write_text(text, encoding)
    return path


def kml(body):
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'


def kml_polygon(east=8.54):
    ring = " ".join(f"{x},{y},30" for x, y in square(east))
    outline = f"<LinearRing><coordinates>{ring}</coordinates></LinearRing>"
    return f"<Polygon><outerBoundaryIs>{outline}</outerBoundaryIs></Polygon>"


def placemark(name, shape):
    return f"<Placemark><name>{name}</name>{shape}</Placemark>"
