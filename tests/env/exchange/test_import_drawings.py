"""DXF drawings, and other maps in a site's own axes: their units, and what GDAL skips."""

import struct

import numpy as np
import pyogrio.raw
import pytest
import shapely
from map_files import LOCAL, TO_UTM, box, clearance, said, saved, square

from spp_env import InputError

BLOCK = [(-20, 40), (20, 40), (20, 80), (-20, 80)]
BOUNDS = (-20, 40, 20, 80)


def outline(corners=BLOCK, unit=1.0, more=()):
    points = [pair for x, y in corners for pair in ((10, x / unit), (20, y / unit))]
    return [(0, "LWPOLYLINE"), (8, "0"), *more, (90, len(corners)), (70, 1), *points]


def drawing(path, entities, unit=0, blocks=(), binary=False):
    header = [(9, "$INSUNITS"), (70, unit)]
    pairs = []
    for name, body in (("HEADER", header), ("BLOCKS", blocks), ("ENTITIES", entities)):
        pairs += [(0, "SECTION"), (2, name), *body, (0, "ENDSEC")]
    pairs.append((0, "EOF"))
    if not binary:
        return saved(path, "".join(f"{code:3}\r\n{value}\r\n" for code, value in pairs))
    formats = {10: "<d", 20: "<d", 70: "<h", 90: "<i"}
    data = b"AutoCAD Binary DXF\r\n\x1a\0"
    for code, value in pairs:
        data += struct.pack("<h", code)
        data += struct.pack(formats[code], value) if code in formats else value.encode() + b"\0"
    path.write_bytes(data)
    return path


def block(name, *entities):
    return [(0, "BLOCK"), (2, name), *entities, (0, "ENDBLK")]


def bounds(scenario):
    return [obstacle.core.bounds for obstacle in scenario.obstacles]


def test_a_map_in_its_own_axes_is_read_in_the_unit_that_it_states(read, tmp_path):
    units = {0: 1, 1: 0.0254, 2: 0.3048, 4: 0.001, 5: 0.01, 6: 1, 21: 0.3048006}
    files = [drawing(tmp_path / f"{n}.dxf", outline(unit=m), n) for n, m in units.items()]
    files += [drawing(tmp_path / "no ending", outline(unit=0.3048), 2)]
    if pyogrio.__gdal_version__ >= (3, 12):  # earlier ones refuse it
        files += [drawing(tmp_path / "binary.dxf", outline(unit=0.3048), 2, binary=True)]
    in_feet = 'LOCAL_CS["site",LOCAL_DATUM["site",0],UNIT["Foot",0.3048]]'
    # GDAL's own drawings all say inches.
    for name, crs, unit in (("a.shp", in_feet, 0.3048), ("gdal.dxf", "EPSG:4326", 1)):
        shapes = np.array([shapely.Polygon(np.divide(BLOCK, unit)).wkb], object)
        files.append(tmp_path / name)
        pyogrio.raw.write(str(files[-1]), shapes, [], [], crs=crs, geometry_type="Polygon")
    scenario, notes = read(tuple(files), **LOCAL)
    assert bounds(scenario) == [BOUNDS] * len(files)
    assert said(notes, "warning:", "2.dxf says that its unit is 0.3048 m", "--obstacles-unit")
    assert not said(notes, "6.dxf says") and not said(notes, "not read")


def test_on_a_projection_a_template_s_unit_is_ignored_and_a_true_one_is_not(read, tmp_path):
    corners = [TO_UTM.transform(*corner) for corner in square()[:4]]
    files = (
        drawing(tmp_path / "true.dxf", outline(corners, 0.3048), 2),
        drawing(tmp_path / "template.dxf", outline(corners), 4),
    )
    scenario, notes = read(files, obstacles_crs="EPSG:32632")
    assert bounds(scenario)[0] == bounds(scenario)[1]
    assert clearance(scenario, square()).max() < 0.005
    assert said(notes, "warning:", "template.dxf", "only if that is ignored")


def test_the_user_can_name_the_unit(read, tmp_path):
    files = (
        drawing(tmp_path / "a.dxf", outline(unit=0.3048), 4),
        box(*np.divide(BOUNDS, 0.3048)),
    )
    scenario, notes = read(files, **LOCAL, obstacles_unit="ft")
    assert bounds(scenario) == [BOUNDS] * 2 and not said(notes, "its unit")
    with pytest.raises(InputError, match="one of m, cm"):
        read(files, **LOCAL, obstacles_unit="rod")


def test_a_damaged_drawing_is_refused(read, tmp_path):
    with pytest.raises(InputError, match="damaged DXF"):
        read(drawing(tmp_path / "a.dxf", outline(), unit="feet"), **LOCAL)


def test_entities_that_gdal_skips_are_counted_by_kind(read, tmp_path):
    def bare(kind, *more):
        return [(0, kind), (8, "0"), *more]

    corners = [pair for x, y in BLOCK for pair in bare("VERTEX", (10, x), (20, y), (70, 64))]
    entities = [
        *outline(more=[(43, 2.5)]),
        *outline([(0, 0), (420, 0), (420, 297), (0, 297)], more=[(67, 1)]),
        *(pair for kind in ("MESH", "3DSOLID", "3DSOLID", "AEC_WALL") for pair in bare(kind)),
        *bare("POLYLINE", (66, 1), (70, 16), (71, 2), (72, 2), *corners, (0, "SEQEND")),
        *bare("INSERT", (2, "house")),
        *bare("OLE2FRAME", (67, 1)),
    ]
    blocks = [
        *block("house", *bare("INSERT", (2, "Roof"))),
        *block("roof", *bare("REGION")),
        *block("unused", *bare("BODY")),
    ]
    scenario, notes = read(drawing(tmp_path / "a.dxf", entities, blocks=blocks), **LOCAL)
    assert bounds(scenario) == [BOUNDS]
    kinds = "2 3DSOLID", "1 MESH", "1 AEC_WALL", "1 REGION", "1 polygon mesh", "1 width of"
    assert said(notes, "warning: entities in", "not read: 7.", *kinds)
    assert said(notes, "paper sheets left out: 1")
