"""Choosing layers by name, and features by their properties."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from spp_env.exchange.report import Concern, ImportReport, listed
from spp_env.exchange.shapes import Layer
from spp_env.feedback.errors import InputError

# Words in the names of layers. A layer describes the ground only if every word of its name says so.
_BUILDING_WORDS = {"building", "bldg", "footprint"}
_GROUND_WORDS = {"plot", "parcel", "lot", "cadastre", "cadastral", "tessellation", "land", "use"}
_GROUND_WORDS |= {"landuse", "landcover", "cover", "street", "road", "railway", "water", "waterway"}
_GROUND_WORDS |= {"boundary", "boundarie", "district", "place", "relieffeature", "waterbody"}
_EMPTY_WORDS = {"gi", "osm", "a", "free", "area", "polygon", "line"}

_NOT_INCLUDED = Concern("features that match no --include left out", "Routes can cross them.")


def _words(name: str) -> set[str]:
    return {word.removesuffix("s") for word in re.findall(r"[^\W\d_]+", name.lower())}


def _is_ground(name: str) -> bool:
    words = _words(name) - _EMPTY_WORDS
    return bool(words) and words <= _GROUND_WORDS


def choose_layers(
    names: Sequence[str], wanted: Sequence[str], source: str, report: ImportReport
) -> list[bool]:
    """Which layers to read: those wanted, or else all but the ground under a file's buildings."""
    chosen = [name.casefold() in map(str.casefold, wanted) for name in names]
    by_user = any(chosen)
    if not by_user:
        has_buildings = any(_words(name) & _BUILDING_WORDS for name in names)
        chosen = [not (has_buildings and _is_ground(name)) for name in names]
    read, others = (
        listed((repr(name) for name, c in zip(names, chosen, strict=True) if c == side), 40)
        for side in (True, False)
    )
    if len(names) > 1:
        report.note(f"layers read from {source}: {read}")
    if others and by_user:
        report.note(f"layers of {source} left out by --layer: {others}")
    elif others:
        report.warn(
            f"layers of {source} left out, because their names describe the ground: {others}. "
            "If they hold obstacles, name each layer to read with --layer."
        )
    return chosen


class Condition(NamedTuple):
    """KEY, or KEY=VALUE,VALUE."""

    key: str
    values: frozenset[str] | None

    def holds(self, properties: Mapping[str, Any]) -> bool:
        if (value := properties.get(self.key)) is None:
            return False
        found = {_plain(item) for item in (value if isinstance(value, list) else [value])}
        return bool(found - {"no", "false"} if self.values is None else found & self.values)


def _plain(value: object) -> str:
    """A value as it is compared: 7, 7.0 and "7" are equal, and so are "Yes" and "yes"."""
    text = str(value.get("text", value) if isinstance(value, dict) else value).strip().casefold()
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text)


def parse_condition(text: str) -> Condition:
    key, equals, values = text.partition("=")
    choices = frozenset(map(_plain, [values, *values.split(",")])) if equals else None
    return Condition(key.strip().lower(), choices)


def _condition(
    flag: str, text: str, records: Sequence[Mapping[str, Any]], report: ImportReport
) -> Condition:
    """A condition that nothing meets may be a slip, which with --include would lose obstacles."""
    condition = parse_condition(text)
    if not any(map(condition.holds, records)):
        held = [repr(_plain(r[condition.key])[:40]) for r in records if condition.key in r]
        keys = sorted({key for record in records for key in record})
        close = difflib.get_close_matches(condition.key, keys, 3)
        known = listed(repr(key[:40]) for key in [*close, *keys]) or "none"
        problem = f"{flag} {text[:80]!r} matches no feature. Write KEY or KEY=VALUE,VALUE. " + (
            f"Its values are: {listed(held)}." if held else f"The keys are: {known}."
        )
        if flag == "--include":
            raise InputError(problem)
        report.note(problem)
    return condition


def _filtered(
    layer: Layer, wanted: list[Condition], unwanted: list[Condition], report: ImportReport
) -> Layer:
    # `--include building` is not meant to empty the file of no-fly zones beside the buildings.
    applies = any(c.holds(shape.feature.properties) for shape in layer.shapes for c in wanted)
    if wanted and not applies:
        report.note(f"--include matches nothing in {layer.source}, so it was not applied there")
    kept = []
    for shape in layer.shapes:
        properties = shape.feature.properties
        if any(condition.holds(properties) for condition in unwanted):
            report.count("features that match --exclude left out", shape.feature)
        elif applies and not any(condition.holds(properties) for condition in wanted):
            report.flag(_NOT_INCLUDED, shape.feature)
        else:
            kept.append(shape)
    return layer._replace(shapes=kept)


def filter_features(
    files: list[list[Layer]], include: Sequence[str], exclude: Sequence[str], report: ImportReport
) -> list[list[Layer]]:
    """Each file's features that meet some `include`, if any applies, and no `exclude`."""
    records = [s.feature.properties for file in files for layer in file for s in layer.shapes]
    wanted = [_condition("--include", text, records, report) for text in include]
    unwanted = [_condition("--exclude", text, records, report) for text in exclude]
    return [[_filtered(layer, wanted, unwanted, report) for layer in file] for file in files]
