"""CityGML and other 3D buildings become their footprints."""

import numpy as np
import pyogrio.raw
import pytest
import shapely
from map_files import LOCAL, TO_UTM, area, clearance, feature, names, said, saved, square

from spp_env import InputError
from spp_env.exchange import geojson


def faces(ring, top=30):
    """The floor, roof and walls of a block."""
    low, high = ([(*corner, z) for corner in ring] for z in (0, top))
    return [low, high, *([low[k], low[k + 1], high[k + 1], high[k], low[k]] for k in range(4))]


def in_utm(ring):
    return [TO_UTM.transform(*corner) for corner in ring]


def surface(face):
    ring = f"<LinearRing><posList>{' '.join(map(str, np.ravel(face)))}</posList></LinearRing>"
    return f"<surfaceMember><Polygon><exterior>{ring}</exterior></Polygon></surfaceMember>"


def lod1(ring, top=30):
    shell = f"<CompositeSurface>{''.join(map(surface, faces(ring, top)))}</CompositeSurface>"
    return f"<lod1Solid><Solid><exterior>{shell}</exterior></Solid></lod1Solid>"


def lod2(ring, top=30):
    return "".join(
        f"<boundedBy><WallSurface><lod2MultiSurface><MultiSurface>{surface(face)}</MultiSurface>"
        "</lod2MultiSurface></WallSurface></boundedBy>"
        for face in faces(ring, top)
    )


def part(body):
    return f"<consistsOfBuildingPart><BuildingPart>{body}</BuildingPart></consistsOfBuildingPart>"


def city(path, system="EPSG:32632", more="", **buildings):
    members = "".join(
        f"<cityObjectMember><Building><name>{name}</name>{body}</Building></cityObjectMember>"
        for name, body in buildings.items()
    )
    envelope = f'<boundedBy><Envelope srsName="{system}"/></boundedBy>'
    return saved(path, f"<CityModel>{envelope}{members}{more}</CityModel>")


def assert_each_is_the_square(scenario, count):
    assert len(scenario.obstacles) == count
    for obstacle in scenario.obstacles:
        assert obstacle.core.area == pytest.approx(area(square()), rel=1e-3)
        assert clearance(scenario.replace(obstacles=[obstacle]), square()).max() < 0.02


def test_citygml_of_each_level_and_system_gives_the_footprint(read, tmp_path):
    ring, north_first = in_utm(square()), [corner[::-1] for corner in square()]
    scenario, notes = read(
        (
            city(tmp_path / "a.gml", a=lod1(ring), b=lod2(ring), c=part(lod2(ring))),
            city(tmp_path / "b.xml", "urn:adv:crs:ETRS89_UTM32*DE_DHHN2016_NH", d=lod2(ring)),
            city(tmp_path / "c.gml", "urn:ogc:def:crs:EPSG::4979", e=lod2(north_first)),
            city(tmp_path / "d.gml", "EPSG:4326", f=lod1(square())),
        )
    )
    assert_each_is_the_square(scenario, 6)
    assert names(scenario) == list("abcdef")
    assert not said(notes, "no area") and not said(notes, "not read")


def test_a_building_is_as_high_as_its_highest_part(read, tmp_path):
    def height(number, unit="urn:adv:uom:m"):
        return f'<measuredHeight uom="{unit}">{number}</measuredHeight>'

    ring, beside = in_utm(square()), in_utm(square(8.542))
    buildings = {
        "low": height(60, "ft") + lod1(ring, 18),
        "church": height(10) + lod1(ring, 10) + part(lod1(beside, 50)),
        "unknown": lod1(ring, 10),
    }
    scenario, _ = read(city(tmp_path / "a.gml", **buildings), altitude=20)
    assert names(scenario) == ["church", "church", "unknown"]


def test_terrain_is_left_out_and_templates_are_counted(read, tmp_path, monkeypatch):
    ground = surface(faces(in_utm(square(8.5, 47.3, 0.1)))[0])
    more = f"<cityObjectMember><ReliefFeature>{ground}</ReliefFeature></cityObjectMember>"
    mast = f"<ImplicitGeometry>{lod1(square(0, 0, 1))}</ImplicitGeometry>"
    path = city(tmp_path / "a.gml", more=more, a=lod1(in_utm(square())) + mast)
    scenario, notes = read(path)
    assert_each_is_the_square(scenario, 1)
    assert said(notes, "warning:", "'ReliefFeature'") and said(notes, "warning:", "not read: 1")
    monkeypatch.setattr(geojson, "POSITIONS", 10)
    with pytest.raises(InputError, match="limit of 10 positions"):
        read(path)


def test_layers_of_solids_give_footprints(read, tmp_path):
    ring = in_utm(square())
    solid = np.array([shapely.MultiPolygon(map(shapely.Polygon, faces(ring))).wkb], object)
    patches = {"a.shp": {"SHPT": "MULTIPATCH"}, "a.gdb": {"CREATE_MULTIPATCH": "YES"}}
    for (name, options), driver in zip(patches.items(), (None, "OpenFileGDB"), strict=True):
        kind = {"geometry_type": "MultiPolygon Z", "driver": driver, "layer_options": options}
        pyogrio.raw.write(str(tmp_path / name), solid, [], [], crs="EPSG:32632", **kind)
    prism = {"type": "Prism", "base": feature([ring])["geometry"], "lower": 0, "upper": 30}
    prism = {"type": "Feature", "coordRefSys": "[EPSG:32632]", "geometry": None, "place": prism}
    plain = feature([[face] for face in faces(square())], "MultiPolygon")
    scenario, notes = read((*(tmp_path / name for name in patches), prism, plain))
    assert_each_is_the_square(scenario, 4)
    assert not said(notes, "no area")


def test_a_wall_that_stands_clear_of_the_roof_is_not_lost(read):
    wall = [(50, 0, 0), (90, 0, 0), (90, 0, 9), (50, 0, 9), (50, 0, 0)]
    house = feature([[face] for face in (*faces(square(0, 0, 40)), wall)], "MultiPolygon")
    scenario, notes = read(house, **LOCAL)
    assert [obstacle.core.area for obstacle in scenario.obstacles] == [1600]
    assert said(notes, "warning:", "no area", "--widen")
    assert clearance(read(house, **LOCAL, widen=1)[0], [70, 0], None) == 0
