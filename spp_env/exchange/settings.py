"""The options of `spp import`."""

import dataclasses
import math
from collections.abc import Sequence

from spp_env.exchange.units import FOOT, US_FOOT
from spp_env.feedback import limits
from spp_env.feedback.errors import InputError

_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "in": 0.0254, "ft": FOOT, "yd": 0.9144}
_UNITS["us-ft"] = US_FOOT


@dataclasses.dataclass(frozen=True)
class Settings:
    """The options of `spp import`, whose --help describes each."""

    separation: float = 10.0
    wind: float = 6.0
    speed: tuple[float, float] = (0.0, 25.0)
    turn_rate: float = 2.0
    radius: float = 20.0
    crs: str | None = None
    obstacles_crs: str | Sequence[str] | None = None
    min_height: float | None = None
    height_key: str | None = None
    height_in_feet: bool = False
    crop: float | None = None
    decimal_mark: str | None = None
    encoding: str | None = None
    layers: Sequence[str] = ()
    include: Sequence[str] = ()
    exclude: Sequence[str] = ()
    altitude: float | None = None
    ground_elevation: tuple[float, float] | None = None
    time_zero: str | None = None
    widen: float | None = None
    within_data: bool = False
    skip_blocked: bool = False
    floor_key: str | None = None
    obstacles_unit: str | None = None

    def __post_init__(self) -> None:
        for flag, value in (("--crop", self.crop), ("--widen", self.widen)):
            if value is not None and not 0 < value <= limits.MAP_SIDE:
                raise InputError(f"{flag} must be from 0 to {limits.MAP_SIDE:g} m, not {value}.")
        for flag, value in (("--min-height", self.min_height), ("--altitude", self.altitude)):
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"{flag} must be zero or more metres, not {value}.")
        if self.decimal_mark not in (None, ".", ","):
            raise InputError(f"--decimal-mark must be . or , and not {self.decimal_mark!r}.")
        by_height = self.min_height is not None or self.altitude is not None
        if not by_height and (self.height_key or self.height_in_feet):
            raise InputError("--height-key and --height-in-feet need --min-height or --altitude.")
        if self.floor_key and self.altitude is None:
            raise InputError("--floor-key needs --altitude.")
        if self.obstacles_unit is not None:
            if self.unit is None:
                raise InputError(f"--obstacles-unit is one of {', '.join(_UNITS)}.")
            if not self.obstacles_crs:
                raise InputError("--obstacles-unit needs --obstacles-crs: local, or a projection.")
        if self.ground_elevation is not None:
            least, most = self.ground_elevation
            if self.altitude is None:
                raise InputError("--ground-elevation needs --altitude.")
            if not -math.inf < least <= most < math.inf:
                raise InputError("--ground-elevation takes the least, then the greatest.")

    @property
    def unit(self) -> float | None:
        """The metres in --obstacles-unit."""
        return _UNITS.get((self.obstacles_unit or "").lower())

    def systems(self, files: int) -> list[str | None]:
        """What --obstacles-crs says of each file: None leaves it to the file."""
        given = self.obstacles_crs or ["auto"]
        names = [given] if isinstance(given, str) else list(given)
        if len(names) not in (1, files):
            raise InputError(
                "Give --obstacles-crs once for all files, or once for each --obstacles, in order. "
                "auto leaves a file in its own system."
            )
        return [None if name == "auto" else name for name in names * (files // len(names))]
