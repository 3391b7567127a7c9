"""OpenStreetMap's XML, as editors, extracts and Overpass write it."""

import pytest
from map_files import clearance, names, said, saved, square


def tags(**values):
    return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in values.items())


def nodes(way):
    corners = enumerate(square(8.532 + 0.002 * abs(way))[:4])
    return "".join(f'<node id="{way}{k}" lon="{x}" lat="{y}"/>' for k, (x, y) in corners)


def way(number, corners=(0, 1, 2, 3, 0), **values):
    references = "".join(f'<nd ref="{number}{k}"/>' for k in corners)
    return f'<way id="{number}">{references}{tags(**values)}</way>'


def relation(number, *ways, **values):
    members = "".join(f'<member type="way" ref="{way}" role="outer"/>' for way in ways)
    return f'<relation id="{number}">{members}{tags(**values)}</relation>'


def osm(path, *elements):
    return saved(path / "a.osm", f'<osm version="0.6">{"".join(elements)}</osm>')


def test_a_relation_or_a_ring_road_does_not_escape_the_filters(read, tmp_path):
    path = osm(
        tmp_path,
        *map(nodes, range(1, 6)),
        way(1, name="park", leisure="park"),
        way(2, name="house", building="yes"),
        way(3, name="ring", highway="primary"),
        way(4),
        way(5, name="chimney", man_made="chimney"),
        relation(1, 1, type="destination_sign"),
        relation(2, 3, type="route"),
        relation(3, 4, name="hall", type="building", building="yes"),
    )
    assert sorted(names(read(path, include=["building"])[0])) == ["hall", "house"]
    kept = read(path, exclude=["leisure", "highway"])[0]
    assert sorted(names(kept)) == ["chimney", "hall", "house"]


def test_any_order_and_an_editor_s_ids_lose_nothing(read, tmp_path):
    path = osm(
        tmp_path,
        way(2),
        relation(1, 1, name="court", type="multipolygon", building="yes"),
        way(2, name="house", building="yes"),
        way(-3, name="new", building="yes"),
        *(nodes(2), way(1), nodes(1), nodes(-3)),
    )
    scenario, notes = read(path)
    assert sorted(names(scenario)) == ["court", "house", "new"]
    assert (
        clearance(scenario, [c for k in (1, 2, 3) for c in square(8.532 + 0.002 * k)]).max() < 0.02
    )
    assert not said(notes, "not read") and not said(notes, "missing")


@pytest.mark.slow
def test_outlines_that_an_extract_cut_are_counted(read, tmp_path):
    path = osm(
        tmp_path,
        *map(nodes, (1, 2, 3)),
        way(1, (0, 1, 2, 9, 0), building="yes"),
        way(2, (0, 1, 2)),
        way(3),
        relation(1, 2, type="multipolygon", building="yes"),
        relation(2, 3, 9, type="multipolygon", building="yes"),
        "<remark>runtime error: Query timed out</remark>",
    )
    notes = read(path)[1]
    assert said(notes, "warning: outlines", "not read: 3")
    assert said(notes, "warning:", "only a part of a server's answer")
