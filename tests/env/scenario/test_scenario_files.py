import copy
import pickle
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spp_env import InputError, load_scenario, save_scenario
from spp_env.feedback import limits
from spp_env.scenario import files, model

TEXT = """\
description = "Zoë's yard"
[world]
bounds = [0, 0, 300, 200]
separation = 10
[wind]
max_speed = 3
[drone]
speed = [0, 25]
turn_rate = 2
[[obstacle]]
name = "shed"
polygon = [[100, 50], [160, 50], [160, 110], [100, 110]]
holes = [[[120, 70], [140, 70], [140, 90], [120, 90]]]
[[obstacle]]
centre = [200, 150]
radius = 10
[[flight]]
start = [20, 20]
target = [280, 180]
radius = 15
arrive_by = 60
"""


@pytest.fixture
def load(tmp_path):
    def load_text(text):
        path = tmp_path / "yard.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_scenario(path)

    return load_text


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends_read_the_same(load, encoding, newline):
    scenario = load(TEXT.replace("\n", newline).encode(encoding))
    assert scenario == load(TEXT)
    assert (scenario.name, scenario.description) == ("yard", "Zoë's yard")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("separation", "seperation", "key 'seperation' in world. Did you mean 'separation'?"),
        ("arrive_by", "Arrive_By", "in flight 0. Did you mean 'arrive_by'?"),
        ("centre", "center", "in obstacle 1. Did you mean 'centre'?"),
        ("[wind]", "[winds]", "Did you mean 'wind'?"),
        ("separation = 10", "separation = 10\nmax_speed = 1", "It belongs under [wind]."),
        ("separation = 10", '"\\u001b[2J" = 1', "unknown key '\\x1b[2J'"),
        ("separation = 10", "", "world.separation is missing"),
        ("separation = 10", "separation = nan", "world.separation must be a finite number"),
        ("separation = 10", "separation = true", "must be a valid number, not True"),
        ("separation = 10", 'separation = "10"', "must be a valid number, not '10'"),
        ("separation = 10", "separation = " + "9" * 5000, "not valid TOML"),
        ("separation = 10", "separation = 10\ndt = 0", "world.dt must be greater than"),
        ("separation = 10", "separation = 10\nstart_time = 61", "is after an arrive_by"),
        ("separation = 10", "separation = 10\nend_time = 59", "is before an arrive_by"),
        ("[20, 20]", "[20, -inf]", "flight 0, start must be a finite number"),
        ("[20, 20]", "[20, 20, 5]", "flight 0, start must be [x, y]"),
        ("[20, 20]", "[110, 60]", "flight 0 (drone_0): start is inside obstacle 0 ('shed')"),
        ("[20, 20]", "[206, 156]", "start is inside obstacle 1"),
        ("[280, 180]", "[301, 180]", "target (301, 180) is outside world.bounds"),
        ("[0, 25]", "[25, 0]", "drone.speed: the range is reversed; write [0, 25]"),
        ("[0, 25]", "[0, 0]", "top speed must be above zero"),
        ("[0, 25]", "[0, 1e-320]", "past the limit of 2,000,000"),
        ("[0, 0, 300, 200]", "[300, 0, 0, 200]", "bounds are reversed"),
        ("[0, 0, 300, 200]", "[0, 0, 3e5, 200]", "wider than the limit of 200 km"),
        (
            "radius = 10",
            "radius = 10\nactive = [9, 1]",
            "obstacle 1, active: the range is reversed",
        ),
        ("radius = 10", "", "give either polygon, or centre and radius"),
        ("[160, 50], [160, 110]", "[160, 110], [160, 50]", "obstacle 0: polygon is not simple"),
        ("arrive_by = 60", "arrive_by = 60\nready_at = 61", "ready_at (61) is after arrive_by"),
        ("arrive_by = 60", "arrive_by = 60\nready_at = -1e6", "past the limit of 2,000,000"),
        ("[[flight]]", "[flight]", "must be one or more [[flight]] tables"),
        ('"shed"', '"\\u001b[2J"', "obstacle 0, name: the text holds the unprintable"),
        ("[wind]", "[wind", "not valid TOML"),
        ("[0, 25]", "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_input_is_named(load, old, new, message):
    with pytest.raises(InputError, match=f"yard.toml.*{re.escape(message)}"):
        load(TEXT.replace(old, new, 1))


def test_a_start_may_be_in_a_courtyard_or_a_temporary_zone(load):
    assert load(TEXT.replace("[20, 20]", "[130, 80]")).flights[0].start == (130, 80)
    zone = TEXT.replace("radius = 10", "radius = 10\nactive = [0, 9]")
    assert load(zone.replace("[20, 20]", "[200, 150]")).flights[0].start == (200, 150)


def test_a_missing_scenario_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'sf_case"):
        load_scenario("sf-case0")
    with pytest.raises(InputError, match="Cannot read"):
        load_scenario(tmp_path)
    (tmp_path / "flights.csv").write_text("a,b\n")
    with pytest.raises(InputError, match="spp import"):
        load_scenario(tmp_path / "flights.csv")


@pytest.mark.parametrize(("limit", "count"), [("FLIGHTS", 2), ("OBSTACLES", 2), ("VERTICES", 9)])
def test_limits_are_exact_and_come_before_geometry(monkeypatch, limit, count):
    tables = tomllib.loads(TEXT)
    tables["flight"] *= 2
    monkeypatch.setattr(limits, limit, count)
    load_scenario(tables)
    monkeypatch.setattr(limits, limit, count - 1)
    monkeypatch.setattr(model, "shapely", None)
    with pytest.raises(InputError, match=f"{count} {limit.lower()} are past the limit"):
        load_scenario(tables)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("[[flight]]\n" * 20_000, "20,001 flights"),
        ("[[obstacle]]\n" * 99_999, "100,001 obstacles"),
        ("[[obstacle]]\npolygon = [" + "[1, 2],\n" * 1_000_000 + "]", "1,000,008 vertices"),
    ],
    ids=["flights", "obstacles", "vertices"],
)
def test_a_file_past_a_limit_is_not_even_parsed(load, monkeypatch, extra, message):
    monkeypatch.setattr(files, "tomllib", None)
    with pytest.raises(InputError, match=message):
        load(TEXT + extra)


def test_comments_and_strings_do_not_count_toward_limits(load):
    many = "[[flight]]" * 20_001
    assert len(load(f"# {many}\n" + TEXT.replace("Zoë's", many)).flights) == 1


@pytest.mark.parametrize("name", files.shipped_names())
def test_shipped_scenarios_survive_every_kind_of_copy(tmp_path, name):
    scenario = load_scenario(name)
    save_scenario(scenario, tmp_path / "other.toml")
    copies = [load_scenario(tmp_path / "other.toml"), load_scenario(scenario.to_dict())]
    copies += [pickle.loads(pickle.dumps(scenario)), copy.deepcopy(scenario), scenario.replace()]
    copies += [scenario.model_copy()]  # which has not worked its clock out yet
    assert {scenario, *copies} == {scenario}
    assert {(c.clock, c.fingerprint()) for c in copies} == {
        (scenario.clock, scenario.fingerprint())
    }


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    name=st.text(st.characters(exclude_categories=["Cc", "Cs"], include_characters="\n\t\"\\'")),
    heading=st.floats(-1e12, 1e12),
)
def test_any_name_and_number_survive_saving(tmp_path_factory, name, heading):
    tables = tomllib.loads(TEXT) | {"name": name}
    tables["flight"][0] |= {"name": name, "heading": heading}
    path, scenario = tmp_path_factory.getbasetemp() / "saved.toml", load_scenario(tables)
    save_scenario(scenario, path)
    assert load_scenario(path) == scenario


def test_the_fingerprint_follows_what_is_flown_and_nothing_else(load):
    same = [("shed", "hut"), ("Zoë", "Al"), ("[0, 0,", "[-0.0, 0,"), ("[wind]", "dt = 0.1\n[wind]")]
    other = [("= 60", "= 61"), ("[120, 70]", "[121, 70]"), ("max_speed = 3", "max_speed = 4")]
    prints = [load(TEXT.replace(*change)).fingerprint() for change in same + other]
    assert set(prints[: len(same)]) == {load(TEXT).fingerprint()}
    assert len(set(prints)) == 1 + len(other)


def test_variants_are_validated_and_get_their_own_clock(load):
    scenario = load(TEXT)
    slower = scenario.replace(world={"dt": 0.5})
    assert (slower.clock.dt, slower.world.separation, scenario.clock.dt) == (0.5, 10, 0.1)
    assert scenario.model_copy(update={"world": slower.world}).clock == slower.clock
    flight = {"start": np.array([5, 5]), "target": (9, 9), "radius": np.float32(2), "arrive_by": 1}
    assert scenario.replace(flight=[flight]) == scenario.replace(flights=[flight]) != scenario
    with pytest.raises(InputError, match=r"wind\.max_speed"):
        scenario.replace(wind={"max_speed": -1})
