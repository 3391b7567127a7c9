"""Rules about the source itself."""

import ast
import collections
import graphlib
import importlib
import typing
from pathlib import Path

import numpy as np
import pytest

from spp_env.compiled.arrays import Floats

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for package in ("spp_env", "planners")
    for path in sorted((ROOT / package).rglob("*.py"))
}


def imported_by(tree):
    """The project's modules that a file imports: anywhere, in functions and for types too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would be missed here"
            if node.module in MODULES:
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                yield from (name if name in MODULES else node.module for name in names)


def folder_of(module):
    return ".".join(module.split(".")[:2])


def circle_in(modules, unit=str):
    """Of modules or, with `unit=folder_of`, of folders."""
    graph = collections.defaultdict(set)
    for name, tree in modules.items():
        graph[unit(name)] |= set(map(unit, imported_by(tree))) - {unit(name)}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def test_no_module_imports_itself_by_way_of_others():
    assert circle_in(MODULES) == []


def test_no_two_folders_need_each_other():
    assert circle_in(MODULES, folder_of) == []
    hidden = {"spp_env.storage.new": ast.parse("def f():\n    import spp_env.core.records")}
    assert circle_in(MODULES | hidden) == []
    assert "spp_env.storage" in circle_in(MODULES | hidden, folder_of)


def test_every_module_of_the_environment_has_a_folder():
    assert {path.stem for path in (ROOT / "spp_env").glob("*.py")} == {"__init__", "__main__"}


@pytest.mark.parametrize(
    "source",
    [
        "def later():\n    from spp_env.scenario.model import Scenario",
        "if TYPE_CHECKING:\n    from spp_env.scenario import model",
        "import spp_env.scenario.files",
    ],
)
def test_a_circle_is_found_however_it_is_written(source):
    clock = "spp_env.scenario.clock"
    assert clock in circle_in(MODULES | {clock: ast.parse(source)})


def vague_parts(kind):
    """What in a type hides its meaning from a reader and from mypy, in nested fields too."""
    origin = typing.get_origin(kind) or kind
    if origin in (typing.Any, object, tuple) or kind is np.ndarray:
        yield getattr(origin, "__name__", "Any")
    elif isinstance(kind, type) and issubclass(kind, tuple):
        for name, field in typing.get_type_hints(kind).items():
            yield from (f"{name}: {part}" for part in vague_parts(field))
    elif origin not in (np.ndarray, np.integer, np.floating):  # whose `Any` is only the width
        for argument in typing.get_args(kind):
            yield from vague_parts(argument)


def compiled_functions(tree):
    for node in ast.walk(tree):
        decorators = map(ast.unparse, getattr(node, "decorator_list", ()))
        if {"kernel", "routine", "helper"} & set(decorators):
            yield node


def vague_parameters(function, names):
    for parameter in ast.walk(function.args):
        if isinstance(parameter, ast.arg):
            written = ast.unparse(parameter.annotation) if parameter.annotation else "object"
            kind = eval(written, dict(names))
            kind = eval(kind, dict(names)) if isinstance(kind, str) else kind
            yield from (f"{function.name}({parameter.arg}: {part})" for part in vague_parts(kind))


def test_compiled_functions_take_named_and_typed_values():
    functions = [(name, f) for name, tree in MODULES.items() for f in compiled_functions(tree)]
    assert len(functions) > 200
    vague = [
        f"{name}.{found}"
        for name, function in functions
        for found in vague_parameters(function, vars(importlib.import_module(name)))
    ]
    assert not vague, "\n".join(vague)


@pytest.mark.parametrize(
    "parameter",
    ["a", "a: Any", "a: 'Any'", "a: Pair", "a: np.ndarray", "a: Loose", "a: Loose | None"],
)
def test_a_vague_parameter_is_found_however_it_is_written(parameter):
    class Loose(typing.NamedTuple):
        known: Floats
        unknown: typing.Any

    names = {"Any": typing.Any, "Pair": tuple[int, int], "Loose": Loose, "np": np}
    (function,) = compiled_functions(ast.parse(f"@helper\ndef f(x: int, {parameter}): ..."))
    assert len(list(vague_parameters(function, names))) == 1
