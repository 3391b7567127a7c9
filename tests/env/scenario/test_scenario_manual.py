import re
import tomllib
from pathlib import Path

import pytest

from spp_env import load_scenario
from spp_env.evaluation.suites import MOST_EPISODES
from spp_env.exchange.geojson import POSITIONS
from spp_env.feedback import limits
from spp_env.scenario import model
from spp_env.scenario.files import shipped_names

PAGE = (Path(__file__).parents[3] / "docs/scenarios.md").read_text(encoding="utf-8")


def test_the_example_file_loads():
    assert load_scenario(tomllib.loads(re.search(r"```toml(.*?)```", PAGE, re.DOTALL)[1])).flights


@pytest.mark.parametrize("table", ["World", "WindBound", "Drone", "Planning", "Obstacle", "Flight"])
def test_every_key_is_described(table):
    heading = table.lower().removesuffix("bound")
    rows = re.search(rf"^\| `\[+{heading}\]+`.*\n(\| \|.*\n)*", PAGE, re.MULTILINE)[0]
    keys = {key for row in rows.splitlines() for key in re.findall(r"\w+", row.split("|")[2])}
    assert keys == set(getattr(model, table).model_fields)


def test_the_shipped_scenarios_and_the_limits_are_the_real_ones():
    rows = re.findall(r"(?m)^\| (`.*`) \| (\d+) \| (\d+) \|$", PAGE)
    listed = {name: size for names, *size in rows for name in re.findall(r"\w+", names)}
    assert listed == {
        scenario.name: [str(len(scenario.flights)), f"{scenario.wind.max_speed:g}"]
        for scenario in map(load_scenario, shipped_names())
    }
    counts = ("FLIGHTS", "OBSTACLES", "VERTICES", "EPISODE_STEPS", "GRID_CELLS", "DRONES_IN_BATCH")
    figures = [f"{count:,}" for count in (*map(vars(limits).get, counts), POSITIONS, MOST_EPISODES)]
    figures += [f"{limits.TEXT_BYTES >> 20} MB", f"{limits.UNPACKED_BYTES >> 30} GB"]
    assert [figure for figure in figures if f"| {figure} |" not in PAGE] == []
