"""Turns pydantic's findings into a sentence that names the key and the remedy."""

from pydantic import ValidationError

from spp_env.feedback.checks import did_you_mean
from spp_env.scenario.tables import Drone, FileTable, Flight, Obstacle, Planning, WindBound, World

_TABLES: dict[str, type[FileTable]] = {
    "world": World,
    "wind": WindBound,
    "drone": Drone,
    "planning": Planning,
    "obstacle": Obstacle,
    "flight": Flight,
}
_SHAPES = {
    "bounds": "[x_min, y_min, x_max, y_max]",
    "speed": "[least, greatest]",
    "active": "[from, until]",
    "polygon": "three or more corners, each of two numbers: [[x, y], [x, y], [x, y]]",
    "holes": "a list of polygons",
    "flight": "one or more [[flight]] tables",
    "obstacle": "[[obstacle]] tables",
} | dict.fromkeys(("start", "target", "centre"), "[x, y]")


def _place(path: list[int | str]) -> str:
    if len(path) > 1 and isinstance(path[1], int):
        return f"{path[0]} {path[1]}" + (f", {path[2]}" if len(path) > 2 else "")
    return ".".join(str(part) for part in path[:2])


def _unknown_key(path: list[int | str], top: type[FileTable]) -> str:
    key, table = str(path[-1]), _TABLES[str(path[0])] if len(path) > 1 else top
    known = [field.alias or name for name, field in table.model_fields.items()]
    homes = [name for name, other in _TABLES.items() if key in other.model_fields]
    homes = [f"[[{name}]]" if name in _SHAPES else f"[{name}]" for name in homes]
    belongs = f"It belongs under {' or '.join(homes)}."
    hint = did_you_mean(
        key.lower(), known, belongs if homes else f"The keys here are {', '.join(known)}."
    )
    where = f" in {_place(path[:-1])}" if path[:-1] else ""
    return f"unknown key {key[:60]!r}{where}. {hint}"


def explain(error: ValidationError, top: type[FileTable]) -> str:
    """`top` is the model of the whole file."""
    # A misspelt key is also a missing one; the misspelling is the cause.
    problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    path, kind = list(problem["loc"]), problem["type"]
    if path and path[0] in ("flights", "obstacles") and kind != "extra_forbidden":
        path[0] = str(path[0]).removesuffix("s")
    if kind == "extra_forbidden":
        path[0] = str(path[0]).removesuffix("s") if len(path) > 1 else path[0]
        return _unknown_key(path, top)
    place = _place(path)
    key = next((part for part in reversed(path) if isinstance(part, str)), "")
    if kind == "value_error":
        return (f"{place}: " if place else "") + f"{problem['ctx']['error']}."
    if kind == "missing" and isinstance(path[-1], str):
        return f"{place} is missing."
    if kind in ("missing", "too_short", "too_long", "tuple_type") and key in _SHAPES:
        return f"{place} must be {_SHAPES[key]}."
    if key == "heading" and kind == "float_type":
        return f'{place} must be a number of radians or "auto", not {repr(problem["input"])[:60]}.'
    if kind == "invalid_key":
        return f"keys must be text, not {repr(problem['input'])[:60]}."
    if kind == "model_type":
        return f"{place or 'a scenario'} must be a table of keys."
    wanted = problem["msg"].replace("Input should be", "must be")
    return f"{place} {wanted}, not {repr(problem['input'])[:60]}."
