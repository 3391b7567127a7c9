"""Whether a shape can block the flights: at their altitude, and at their time."""

from collections.abc import Sequence

import shapely

from spp_env.exchange import heights, zones
from spp_env.exchange.cells import plain_text
from spp_env.exchange.geojson import is_building
from spp_env.exchange.periods import Calendar, Interval, in_force, periods_of
from spp_env.exchange.report import Concern, ImportReport, listed
from spp_env.exchange.settings import Settings
from spp_env.exchange.shapes import Feature, Shape
from spp_env.exchange.units import FOOT
from spp_env.feedback.errors import InputError

# OpenStreetMap's keys for what lies flat on the ground.
_GROUND_KEYS = ("landuse", "natural", "leisure", "highway", "waterway", "boundary", "place")

_GROUND = Concern(
    "areas of ground kept as obstacles",
    "Leave them out with --exclude KEY or KEY=VALUE, or choose with --include.",
    warns=False,
)
_NOT_PROHIBITED = Concern(
    "zones kept that may be open with permission",
    "--exclude KEY=VALUE leaves out a kind.",
    warns=False,
)
_NO_ALTITUDE = Concern(
    "zones with a floor or ceiling kept at every height",
    "--altitude leaves out those wholly above or below the flights.",
    warns=False,
)
_UNCLEAR_LIMITS = Concern(
    "zones kept because a floor or ceiling could not be compared with --altitude",
    "A limit needs a unit and a reference, and one above sea level needs --ground-elevation.",
    warns=False,
)
_BY_STOREYS = Concern(
    "buildings left out on a count of storeys alone",
    f"A storey was taken as {heights.STOREY:g} m, so they may be taller.",
)
_BY_FLOOR_KEY = Concern(
    "features left out because --floor-key puts them above --altitude",
    "A floor was taken to be above the ground, not the sea, and in metres if nothing said feet.",
)
_NO_DATE = Concern(
    "zones with times kept as always in force",
    "Give the flights dates and UTC offsets, or use --time-zero.",
    warns=False,
)
_NO_OFFSET = Concern(
    "zones whose times were stretched to suit any time zone",
    "Give the flights' times a UTC offset, or use --time-zero with one.",
    warns=False,
)
_UNCLEAR_TIMES = Concern(
    "zones kept in force for longer, because some of their times were not understood",
    "Sunrise, sunset and hours with no UTC offset stand for the whole day.",
    warns=False,
)


def ground_tag(feature: Feature) -> str | None:
    """KEY=VALUE, if the feature's properties say that it is ground and no building."""
    if is_building(feature.properties):
        return None
    key = next((key for key in _GROUND_KEYS if key in feature.properties), None)
    return key and plain_text(f"{key}={feature.properties[key]}"[:60])


class Relevance:
    """Judges shapes one at a time, and reports each that it leaves out or keeps in doubt."""

    def __init__(self, settings: Settings, calendar: Calendar | None, report: ImportReport) -> None:
        self._settings, self._calendar, self._report = settings, calendar, report
        self._unit = FOOT if settings.height_in_feet else 1.0
        given = [h for h in (settings.min_height, settings.altitude) if h is not None]
        self.used_calendar = False
        self._lowest = max(given, default=None)  # metres: a lower building is left out

    def times(self, shape: Shape) -> Sequence[Interval | None]:
        """When the shape is an obstacle: never, in some intervals, or always, which is [None]."""
        feature = shape.feature
        kind = zones.restriction(feature.properties)
        if kind and kind[1] == zones.UNRESTRICTED:
            self._report.count(f"zones marked {zones.UNRESTRICTED} left out", feature)
            return []
        if (self._floor(feature) or 0) > (self._settings.altitude or 0):
            self._report.flag(_BY_FLOOR_KEY, feature)
            return []
        band = heights.zone_band(
            shape.limits or feature.properties, self._settings.ground_elevation
        )
        if not (self._zone_reaches(feature, band) if band else self._building_reaches(feature)):
            return []
        times = self._in_force(feature)
        if times and kind and kind[1] != "PROHIBITED":
            self._report.flag(_NOT_PROHIBITED, feature, "=".join(kind))
        if times and (tag := ground_tag(feature)):
            self._report.flag(_GROUND, feature, tag)
        return times

    def _floor(self, feature: Feature) -> float | None:
        key = self._settings.floor_key
        return heights.stated_floor(feature.properties, key, self._unit) if key else None

    def _zone_reaches(self, feature: Feature, band: heights.Band) -> bool:
        altitude = self._settings.altitude
        if altitude is None:
            if not feature.is_zone and not self._building_reaches(feature):
                return False
            self._report.flag(_NO_ALTITUDE, feature)
        elif not band.floor <= altitude <= band.ceiling:
            side = "above" if band.floor > altitude else "below"
            self._report.count(
                f"zones or parts of them wholly {side} {altitude:g} m left out", feature
            )
            return False
        elif band.unclear:
            self._report.flag(_UNCLEAR_LIMITS, feature)
        return True

    def _heights(self, feature: Feature) -> tuple[float | None, float | None]:
        """The height that a building states, and the one that its storeys suggest."""
        key = self._settings.height_key
        storeys = None if key else heights.height_of_storeys(feature.properties)
        return heights.stated_height(feature.properties, key, self._unit), storeys

    def _building_reaches(self, feature: Feature) -> bool:
        if self._lowest is None or feature.is_zone:
            return True
        stated, storeys = self._heights(feature)
        if (height := stated or storeys) is None:
            self._report.count("buildings of unknown height kept", feature)
        elif height < self._lowest:
            self._report.count(f"buildings lower than {self._lowest:g} m left out", feature)
            if stated is None:
                self._report.flag(_BY_STOREYS, feature)
            return False
        return True

    def _in_force(self, feature: Feature) -> Sequence[Interval | None]:
        if not (periods := periods_of(feature.properties)):
            return [None]
        if self._calendar is None:
            self._report.flag(_NO_DATE, feature)
            return [None]
        self.used_calendar = True
        intervals, unclear = in_force(periods, self._calendar)
        if not intervals:
            self._report.count("zones not in force near the flights' times left out", feature)
            return []
        if unclear:
            self._report.flag(_UNCLEAR_TIMES, feature)
        if self._calendar.zero[0] < self._calendar.zero[1]:
            self._report.flag(_NO_OFFSET, feature)
        if intervals == [self._calendar.span]:
            return [None]
        self._report.count("zones in force for part of the time", feature)
        return intervals

    def check_heights(self, shapes: Sequence[Shape]) -> None:
        """Say so if heights were asked for, and no building has one where it was looked for."""
        if (key := self._settings.floor_key) and not any(self._floor(s.feature) for s in shapes):
            keys = listed(heights.numeric_keys(shape.feature.properties for shape in shapes))
            raise InputError(
                f"--floor-key: no feature has a floor in metres or feet under {key[:80]!r}. The "
                f"properties that hold numbers are: {keys or 'none'}."
            )
        if self._lowest is None:
            return
        areas = (s for s in shapes if shapely.get_dimensions(s.geometry) == 2)
        buildings = [shape.feature for shape in areas if not shape.is_zone]
        if not buildings or any(any(self._heights(f)) for f in buildings):
            return
        others = listed(heights.numeric_keys(feature.properties for feature in buildings))
        settings = self._settings
        problem = (
            f"no building has a height under {settings.height_key or 'height'!r}. Name the "
            f"property with --height-key; those that hold numbers are: {others or 'none'}."
        )
        if settings.min_height is not None or settings.height_key:
            raise InputError(f"{listed(feature.source for feature in buildings)}: {problem}")
        if others and not settings.floor_key:
            self._report.note(problem)
