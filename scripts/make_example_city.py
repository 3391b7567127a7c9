"""Write an invented town as a city portal and a spreadsheet would: buildings.geojson, flights.csv.

python scripts/make_example_city.py FOLDER
"""

import argparse
import json
import random
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely
from shapely import affinity

# The town stands in the open Atlantic, so that nobody takes it for a real one.
TO_DEGREES = pyproj.Transformer.from_crs(
    "+proj=tmerc +lat_0=38 +lon_0=-35 +datum=WGS84", "OGC:CRS84"
)
BLOCK, COLUMNS, ROWS, TILT = 130, 8, 6, 12  # metres from street to street; the grid's degrees
PADS = {"Depot": (0, 3), "Clinic": (7, 5), "Harbour": (6, 0), "School": (3, 6), "Lab": (8, 2)}
TRIPS = [
    ("Blood samples", "Clinic", "Lab", "09:05"),
    ("Insulin", "Depot", "Clinic", "09:05"),
    ("Spare part", "Depot", "Harbour", "09:05"),
    ("007", "Harbour", "School", "09:05"),
    ("Café order", "School", "Harbour", "09:05:30"),
    ("Test results", "Lab", "Depot", "09:05:30"),
    ("Library books", "Depot", "School", "09:06"),
    ("Empty crate", "Clinic", "Depot", "09:06"),
]


def placed(shape: Any) -> Any:
    """A shape on the street grid, in longitude and latitude."""
    tilted = affinity.rotate(shape, TILT, origin=(0, 0))
    return shapely.transform(tilted, lambda xy: np.array(TO_DEGREES.transform(*xy.T)).T.round(7))


def feature(shape: Any, **properties: Any) -> dict[str, Any]:
    geometry = None if shape is None else shapely.geometry.mapping(placed(shape))
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def buildings(rng: random.Random) -> list[dict[str, Any]]:
    features = []
    for column in range(COLUMNS):
        for row in range(ROWS):
            x, y = column * BLOCK + 30, row * BLOCK + 30
            plot = shapely.box(x, y, x + rng.uniform(55, 70), y + rng.uniform(55, 70))
            shape = rng.choice(
                [
                    plot,
                    plot - plot.buffer(-18),  # round a courtyard
                    plot - shapely.box(x + 28, y + 28, x + 99, y + 99),  # an L
                    plot - shapely.box(x + 22, y - 1, x + 34, y + 99),  # twin towers
                ]
            )
            height = rng.randint(8, 70)
            tags: Any = rng.choice(
                [{"height": height}, {"height": f"{height} m"}, {"building:levels": height // 3}]
            )
            features.append(feature(shape, name=f"Block {'ABCDEFGH'[column]}{row + 1}", **tags))
    return [
        *features,
        feature(shapely.Point(4 * BLOCK, 3 * BLOCK).buffer(14, 4), name="Water tower"),
        feature(shapely.Point(2 * BLOCK, BLOCK), name="Bus stop"),
        feature(shapely.LineString([(0, 0), (COLUMNS * BLOCK, 0)]), name="Quay Street"),
        feature(None, name="Unsurveyed shed"),
    ]


def flights() -> str:
    lines = ["Morning deliveries", "", "Name;Start lat;Start lon;Target lat;Target lon;Arrive by"]
    for name, start, target, deadline in TRIPS:
        ends = [placed(shapely.Point(*(BLOCK * n for n in PADS[pad]))) for pad in (start, target)]
        numbers = [f"{value:.6f}".replace(".", ",") for end in ends for value in (end.y, end.x)]
        lines.append(";".join([name, *numbers, deadline]))
    return "\r\n".join(lines) + "\r\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    collection = {"type": "FeatureCollection", "features": buildings(random.Random(7))}
    (folder / "buildings.geojson").write_text(json.dumps(collection), encoding="utf-8")
    (folder / "flights.csv").write_text(flights(), encoding="utf-8-sig", newline="")
    print(f"Wrote buildings.geojson and flights.csv in {folder}")


if __name__ == "__main__":
    main()
