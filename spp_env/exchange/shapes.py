"""What every reader of maps produces: shapes, in the coordinates of their file."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from shapely.geometry.base import BaseGeometry

UNSTATED = ""  # the system of a layer whose format should name one


@dataclasses.dataclass(frozen=True, eq=False, slots=True)
class Feature:
    """One record of a file, which may have several shapes."""

    source: str  # the file, and the layer if it has several
    index: int
    name: str | None
    properties: Mapping[str, Any]  # those with a value, by lower-case key
    is_zone: bool  # a drone zone of ED-269 or ED-318

    @property
    def label(self) -> str:
        return repr(self.name[:60]) if self.name else f"feature {self.index} of {self.source}"


class Shape(NamedTuple):
    feature: Feature
    geometry: BaseGeometry | None  # one polygon, line or point; a polygon need not be valid
    radius: float = 0.0  # metres on the ground: a point with one is a disc
    limits: Mapping[str, Any] | None = None  # a zone's floor and ceiling, by lower-case key

    @property
    def is_zone(self) -> bool:
        return self.feature.is_zone or bool(self.limits)


class Layer(NamedTuple):
    """Shapes that share a file and a coordinate system."""

    source: str
    crs: str | None  # what the file declares; None for GeoJSON that leaves it to RFC 7946
    shapes: list[Shape]
    unit: float | None = None  # metres, if the file states a unit and no system on the Earth
