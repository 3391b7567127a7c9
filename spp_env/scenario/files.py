"""Finding, reading and writing scenario files."""

import json
import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from spp_env.feedback import limits
from spp_env.feedback.checks import did_you_mean
from spp_env.feedback.errors import InputError
from spp_env.scenario.model import Scenario, check_count, parse_scenario
from spp_env.storage.archives import Archive
from spp_env.storage.paths import PathLike, atomic_path
from spp_env.storage.text import read_text

ScenarioLike = Scenario | PathLike
# A function from a seed to a scenario gives each episode a fresh layout.
ScenarioSource = ScenarioLike | Callable[[int], Scenario]
Layouts = Scenario | Callable[[int], Scenario]  # the same, once a name or a file has been loaded

# What can be counted in a file's text, which is far quicker than parsing it.
_COUNTED = (
    ("flights", r"\[\[\s*flight\s*\]\]", "FLIGHTS"),
    ("obstacles", r"\[\[\s*obstacle\s*\]\]", "OBSTACLES"),
    ("vertices", r"[\[,]\s*+\[\s*+[-+\d]", "VERTICES"),
)
_STRINGS_AND_COMMENTS = r"""(?s)"{3}.*?"{3}|'{3}.*?'{3}|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*'|#[^\n]*"""


def _shipped_folder() -> Path:
    in_wheel = Path(__file__).with_name("shipped")
    return in_wheel if in_wheel.is_dir() else Path(__file__).parents[2] / "scenarios"


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _shipped_folder().glob("*.toml"))


def name_after(path: PathLike) -> str:
    """The name of a scenario that gives none: its file's."""
    return "".join(letter if letter.isprintable() else "?" for letter in Path(path).stem)


def _read_tables(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        if text.count("[") > limits.FLIGHTS:
            code = re.sub(_STRINGS_AND_COMMENTS, "", text)
            for what, pattern, limit in _COUNTED:
                check_count(re.subn(pattern, "", code)[1], what, getattr(limits, limit))
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if path.suffix.lower() in (".csv", ".json", ".geojson"):
            raise InputError(
                f"{path} is not a TOML scenario. `spp import` makes one from CSV and GeoJSON."
            ) from None
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def load_scenario(scenario: ScenarioLike | dict[str, Any]) -> Scenario:
    """Read and validate a scenario.

    Args:
        scenario: A shipped name, the path of a TOML file, or that file's tables as a dictionary. A
            `Scenario` is returned as it is.

    Raises:
        InputError: It cannot be read or is not valid. The message names the key.
    """
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, dict):
        return parse_scenario(scenario)
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"A scenario is a name, a path or a dict, not {type(scenario).__name__}.")
    names = shipped_names()
    path = _shipped_folder() / f"{scenario}.toml" if scenario in names else Path(scenario)
    if not os.path.exists(path):
        hint = did_you_mean(str(scenario), names, "`spp scenarios` lists the shipped ones.")
        raise InputError(f"There is no scenario file or shipped scenario '{scenario}'. {hint}")
    return parse_scenario({"name": name_after(path), **_read_tables(path)}, path)


def first_layout(source: ScenarioSource) -> Scenario:
    """The scenario, or a generator's first. A user's may return all that `load_scenario` takes."""
    return load_scenario(source(0) if callable(source) else source)


def save_scenario(scenario: Scenario, path: PathLike) -> None:
    """Write a TOML file that loads as an equal scenario.

    Args:
        scenario: What to write.
        path: The file, which is replaced atomically.
    """
    import tomli_w

    def lines(table: dict[str, Any]) -> str:
        # tomli_w would give every number of a list its own line; JSON lists are valid TOML.
        return "".join(
            f"{key} = {json.dumps(value)}\n"
            if isinstance(value, list)
            else tomli_w.dumps({key: value})
            for key, value in table.items()
        )

    data = {"name": scenario.name, **scenario.to_dict()}
    parts = [lines({key: value for key, value in data.items() if isinstance(value, str)})]
    for key, value in data.items():
        if isinstance(value, dict):
            parts.append(f"[{key}]\n{lines(value)}")
        elif isinstance(value, list):
            parts += [f"[[{key}]]\n{lines(item)}" for item in value]
    with atomic_path(path) as scratch:
        scratch.write_text("\n".join(parts), encoding="utf-8")


def stored_scenario(archive: Archive) -> Scenario:
    """The scenario a plan or recording carries, as JSON."""
    try:
        data = json.loads(archive.text("scenario"))
    except (ValueError, RecursionError) as error:
        raise archive.damaged("its scenario is not JSON") from error
    return parse_scenario(data, f"the scenario in {archive.path}")
