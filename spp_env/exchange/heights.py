"""How high a building or a zone reaches. What cannot be told is taken to reach everywhere."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from spp_env.exchange.units import FOOT

STOREY = 3.0  # metres
_GEOID = 110.0  # metres: sea level is nowhere further from the WGS 84 ellipsoid

_HEIGHT_KEYS = ("height", "building:height")
_STOREY_KEYS = ("building:levels", "levels", "num_floors")
_UNIT_KEY = re.compile(r"(.*[\W_])?(units?|uom)")
_UNITS = dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0)
_UNITS |= dict.fromkeys(("ft", "feet", "foot", "'"), FOOT) | {"km": 1000.0, "nm": 1852.0}
_LENGTH = re.compile(r"(\d+(?:\.\d+|,\d\d?)?)\s*([a-z]+|')?(?:\s*(\d+)\")?")


class Band(NamedTuple):
    """Metres above the ground that hold all of something, wherever on the map it is."""

    floor: float = -math.inf
    ceiling: float = math.inf
    unclear: bool = False  # a limit is stated, and could not be used


def length(value: object, unit: float = 1.0) -> float | None:
    """Metres from 12, "12.5", "12,5 m", "40 ft" or 40'6"; of "10;14", the larger."""
    lengths = []
    for part in str(value).lower().split(";"):
        match = _LENGTH.fullmatch(part.strip())
        if not match or (match[2] and match[2] not in _UNITS):
            return None
        digits, stated, inches = match.groups()
        scale = _UNITS.get(stated, unit)
        lengths.append(float(digits.replace(",", ".")) * scale + float(inches or 0) * FOOT / 12)
    return max(lengths) or None  # portals write 0 for "not surveyed"


def stated_height(properties: Mapping[str, Any], key: str | None, unit: float) -> float | None:
    """`key` names the property, and `unit` is the metres in a bare number of it."""
    names = (key.strip().lower(),) if key else _HEIGHT_KEYS
    return max(filter(None, (length(properties.get(name), unit) for name in names)), default=None)


def stated_floor(properties: Mapping[str, Any], key: str, unit: float) -> float | None:
    """Like `stated_height`. A floor in feet, read as metres, would be too high and lose the zone.

    So the unit may also end the key, as in floor_ft, or be in a property such as unit or lower_uom.
    """
    key = key.strip().lower()
    named = [str(v).strip().lower() for k, v in properties.items() if _UNIT_KEY.fullmatch(k)]
    if not set(named) <= _UNITS.keys():
        return None
    units = [_UNITS[word] for word in (*named, *re.findall("[a-z]+", key)[-1:]) if word in _UNITS]
    return length(properties.get(key), min(units, default=unit))


def numeric_keys(records: Iterable[Mapping[str, Any]]) -> list[str]:
    """The properties that could be heights, the commonest first."""
    keys = Counter(key for record in records for key, value in record.items() if length(value))
    return [repr(key[:40]) for key, _ in keys.most_common(12)]


def height_of_storeys(properties: Mapping[str, Any]) -> float | None:
    return next(filter(None, (length(properties.get(name), STOREY) for name in _STOREY_KEYS)), None)


def number(value: Any) -> float:
    """A JSON value that should be a number; NaN if it is not."""
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _first(limits: Mapping[str, Any], *keys: str) -> Any:
    return next((limits[key] for key in keys if key in limits), None)


def _limit(
    limits: Mapping[str, Any], side: str, ground: tuple[float, float] | None
) -> tuple[float, float] | None:
    """The least and most that a limit may be above the ground; None if it is not stated."""
    if (value := _first(limits, side, f"{side}limit")) is None:
        return None
    unit = _UNITS.get(str(_first(limits, "uom", "uomdimensions")).strip().lower())
    anywhere = -math.inf, math.inf
    reference = str(_first(limits, f"{side}reference", f"{side}verticalreference")).upper()
    if unit is None or not math.isfinite(number(value)):
        return anywhere
    metres = number(value) * unit
    if reference in ("AGL", "SFC", "GND"):
        return metres, metres
    if reference in ("AMSL", "MSL", "WGS84", "W84") and ground is not None:
        doubt = 0.0 if reference.endswith("MSL") else _GEOID
        return metres - ground[1] - doubt, metres - ground[0] + doubt
    return anywhere


def zone_band(limits: Mapping[str, Any], ground: tuple[float, float] | None) -> Band | None:
    """The band between a zone's floor and ceiling, or None if it states neither.

    `ground` is the least and greatest elevation of the map, in metres above sea level.
    """
    lower, upper = _limit(limits, "lower", ground), _limit(limits, "upper", ground)
    if lower is None and upper is None:
        return None
    floor, ceiling = lower[0] if lower else -math.inf, upper[1] if upper else math.inf
    if floor >= ceiling or ceiling <= 0:  # the wrong way round, or 0 for "no limit"
        return Band(unclear=True)
    return Band(floor, ceiling, any(limit and math.isinf(limit[0]) for limit in (lower, upper)))
