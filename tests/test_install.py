"""What pyproject.toml declares is what the packages need."""

import ast
import runpy
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
PACKAGES = ("spp_env", "planners")
USERS_EXTRAS = ("benchmarl", "gis", "gpu", "minari", "ray", "torchrl", "train", "wind")


def requirements(*extras):
    lists = [PROJECT["dependencies"], *(PROJECT["optional-dependencies"][e] for e in extras)]
    return [Requirement(line) for lines in lists for line in lines]


def imported(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def test_every_import_is_declared():
    files = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    used = {name.partition(".")[0] for path in files for name in imported(path)}
    declared = {r.name.removesuffix("-ce").replace("-", "_") for r in requirements(*USERS_EXTRAS)}
    assert "numba" in used
    assert used - declared - sys.stdlib_module_names - set(PACKAGES) == set()


def test_the_lowest_set_holds_every_dependency_to_a_release_that_it_allows(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["lowest.py", *USERS_EXTRAS])
    runpy.run_path(ROOT / ".ci" / "lowest.py")
    pins = [Requirement(line) for line in capsys.readouterr().out.splitlines()]
    wanted = requirements(*USERS_EXTRAS)
    assert {pin.name for pin in pins} == {r.name for r in wanted}
    for pin in pins:
        bound = str(pin.specifier).replace("==", ">=")
        assert any((r.name, r.marker) == (pin.name, pin.marker) and bound in str(r) for r in wanted)
