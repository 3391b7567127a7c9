"""The script that runs GDAL for gis.py: a line of JSON in, a line of JSON out."""

import json
import struct
import sys
import warnings
from collections import Counter
from typing import Any

import numpy as np

# By WKB's numbers. Triangles, and the surfaces of 3D buildings, are beyond what shapely reads.
_SINGLE = {1: "Point", 2: "LineString", 3: "Polygon", 17: "Polygon"}
_COLLECTIONS = (4, 5, 6, 7, 15, 16)
_KINDS = {"Point": "points", "LineString": "lines", "Polygon": "polygons"}
# GDAL's numbers for layers of surfaces and triangles, with Z and M, and for any shapes with them.
_MORE_LAYERS = [base + kind for base in (0, 1000, 2000, 3000) for kind in (0, 13, 14, 15, 16, 17)]
_MORE_LAYERS += [2**31, -(2**31)]


class _Wkb:
    """Reads two-dimensional well-known binary as GeoJSON."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at, self._order = data, 0, "<"
        self.parts = Counter[str]()  # the points, lines and polygons that have been read

    def _count(self) -> int:
        self._at += 4
        return struct.unpack_from(f"{self._order}I", self._data, self._at - 4)[0]

    def _points(self, count: int) -> list[list[float]]:
        points = np.frombuffer(self._data, f"{self._order}f8", 2 * count, self._at)
        self._at += points.nbytes
        return points.reshape(-1, 2).tolist()

    def geometry(self) -> dict[str, Any]:
        self._order = "<" if self._data[self._at] else ">"
        self._at += 1
        if (code := self._count()) in _COLLECTIONS:
            members = [self.geometry() for _ in range(self._count())]
            return {"type": "GeometryCollection", "geometries": members}
        coordinates: list[Any]
        match _SINGLE.get(code):
            case "Point":
                coordinates = self._points(1)[0]
                coordinates = [] if np.isnan(coordinates).all() else coordinates
            case "LineString":
                coordinates = self._points(self._count())
            case "Polygon":
                coordinates = [self._points(self._count()) for _ in range(self._count())]
            case _:
                raise ValueError(f"it has a geometry of type {code}, which is not understood")
        self.parts[_KINDS[_SINGLE[code]]] += 1
        return {"type": _SINGLE[code], "coordinates": coordinates}


def _values(column: np.ndarray) -> list[Any]:
    plain = (v.tolist() if isinstance(v, np.ndarray) else v for v in column.tolist())
    return [None if value != value else value for value in plain]  # NaN is a blank number


def _layer(path: str, index: int, most: int | None, options: dict[str, str]) -> dict[str, Any]:
    """One layer as a GeoJSON collection, unless it has more than `most` positions.

    It comes with a tally of its records and shapes. With no `most`, only that is returned.
    """
    import pyogrio.raw

    def read(**more: Any) -> Any:
        settings = {"force_2d": True, "datetime_as_string": True, **options, **more}
        return pyogrio.raw.read(path, layer=index, **settings)

    if most and pyogrio.read_info(path, layer=index, **options)["features"] > most:
        return {"too_large": True}
    try:
        meta, _, shapes, columns = read()
    except UnicodeDecodeError:
        warnings.warn("its text is not UTF-8, and was read as Latin-1", stacklevel=1)
        meta, _, shapes, columns = read(encoding="ISO-8859-1")
    if most and sum(len(shape) for shape in shapes if shape) > 16 * most:
        return {"too_large": True}
    features, tally = [], Counter(records=len(shapes))
    for shape, *row in zip(shapes, *map(_values, columns), strict=True):
        reader = _Wkb(shape)
        geometry = reader.geometry() if shape else None
        properties = dict(zip(meta["fields"], row, strict=True))
        features += [{"properties": properties, "geometry": geometry}] if most else []
        tally.update(reader.parts)
        tally.update(f"records of {kind}" for kind in reader.parts)
    return {"crs": meta["crs"], "features": features, "tally": tally}


def _layers(path: str, options: dict[str, str]) -> dict[str, Any]:
    """Each layer's name and kind of geometry."""
    import pyogrio.raw

    if options:
        only = pyogrio.read_info(path, **options)  # listing takes no options
        return {"layers": [(only["layer_name"], only["geometry_type"])]}
    layers = pyogrio.list_layers(path).tolist()
    if path.endswith(".gdb"):  # GDAL does not list a table that is missing or compressed
        tables = pyogrio.raw.read(path, layer="GDB_SystemCatalog", LIST_ALL_TABLES="YES")[3][0]
        for name in sorted(set(tables) - {name for name, _ in layers}):
            if not name.startswith(("GDB_", "fras_")):  # its own tables, and those of pictures
                warnings.warn(f"its table {name!r} cannot be opened", stacklevel=1)
    return {"layers": layers}


def _answer(request: dict[str, Any]) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer = _layer(**request) if "index" in request else _layers(**request)
        except Exception as error:  # pyogrio has many kinds, and passes on Python's own
            answer = {"error": str(error) or type(error).__name__}
    return answer | {"warnings": [str(warning.message) for warning in caught]}


if __name__ == "__main__":
    for unused in ("geopandas", "pandas", "pyarrow", "pyproj", "shapely"):
        sys.modules[unused] = None  # type: ignore[assignment]  # pyogrio then starts faster
    from pyogrio._geometry import GEOMETRY_TYPES

    for number in _MORE_LAYERS:  # pyogrio refuses a layer whose kind of shape it has no name for
        GEOMETRY_TYPES.setdefault(number, "Unknown")
    for line in sys.stdin:
        print(json.dumps(_answer(json.loads(line)), default=str), flush=True)
