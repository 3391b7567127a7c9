"""`Flow`: the field that blew in one episode, as a recording keeps it for the viewer."""

import math
from typing import NamedTuple

import numpy as np

from spp_env.core.winds.field import WindField
from spp_env.core.winds.rules import FASTEST
from spp_env.core.winds.turbulence import WAVES, Eddies, Weather
from spp_env.feedback.errors import InputError
from spp_env.storage.archives import Archive

_MOST_POINTS = 1_000_000  # of a grid that is kept: 16 MB, and more than a window can show


def _thinned(field: WindField) -> WindField:
    """Without every other line of the longest axis, until it is small enough. The ends stay."""
    x, y, time, wind = field.grid
    kept = [np.arange(size) for size in wind.shape[:3]]
    while math.prod(map(len, kept)) > _MOST_POINTS:
        longest = max(range(3), key=lambda axis: len(kept[axis]))
        kept[longest] = np.append(kept[longest][:-1:2], kept[longest][-1])
    frames, rows, columns = kept
    part = wind[np.ix_(frames, rows, columns)]
    return WindField(x[columns], y[rows], part[..., 0], part[..., 1], time[frames])


class Flow(NamedTuple):
    field: Eddies | WindField
    bound: float  # m/s

    def at(self, points: np.ndarray, time: float) -> np.ndarray:
        """(..., 2) m/s at (..., 2) positions, clipped to the bound."""
        wind = self.field.at(points, time)
        speed = np.linalg.norm(wind, axis=-1, keepdims=True)
        return wind * np.divide(
            self.bound, speed, out=np.ones_like(speed), where=speed > self.bound
        )

    def within(self, bounds: tuple[float, ...], begin: float, end: float) -> "Flow":
        """No more of it than a picture of this map and time needs."""
        if isinstance(self.field, Eddies):
            return self
        return self._replace(field=_thinned(self.field.cropped(bounds, begin, end)))

    def to_arrays(self) -> dict[str, np.ndarray]:
        if isinstance(field := self.field, Eddies):
            arrays = {"waves": field.waves, "weather": np.array([*field.weather, *field.origin])}
        else:
            arrays = field.grid._asdict()
        return {f"flow_{k}": v for k, v in (arrays | {"bound": np.array(self.bound)}).items()}

    @classmethod
    def from_archive(cls, archive: Archive) -> "Flow":
        bound = float(archive.array("flow_bound", np.float64))
        if not 0 <= bound < math.inf:
            raise archive.damaged("its wind field has no bound")
        if "flow_waves" in archive:
            waves = archive.array("flow_waves", np.float32, 5, WAVES)
            *weather, x, y, start = numbers = archive.array("flow_weather", np.float64, 7).tolist()
            if not (np.isfinite(waves).all() and np.isfinite(numbers).all() and weather[-1] > 0):
                raise archive.damaged("its turbulence is not numbers")
            return cls(Eddies(waves, Weather(*weather), bound, (x, y, start)), bound)
        x, y, time = (
            archive.array(f"flow_{axis}", np.float64, None) for axis in ("x", "y", "time")
        )
        wind = archive.array("flow_wind", np.float64, len(time), len(y), len(x), 2)
        wind = wind.clip(-FASTEST, FASTEST)  # older files may hold faster winds
        try:
            return cls(WindField(x, y, wind[..., 0], wind[..., 1], time), bound)
        except InputError as error:
            raise archive.damaged("its wind field is not a grid of numbers") from error
