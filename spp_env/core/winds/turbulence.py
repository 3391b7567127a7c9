"""Dryden turbulence, frozen into the air and carried along by the mean wind.

The field is a level slice through isotropic turbulence, as a sum of plane waves with random
directions and phases. With k L = tan(a) for the wavenumber k and the eddy size L, Dryden's energy
spectrum is proportional to sin(a)^4 da. Each wave draws `a` from a band of its own and carries
that band's energy, so the spectrum is exact in the mean over episodes, for any number of waves.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from spp_env.compiled.arrays import Floats, Ints
from spp_env.compiled.jit import helper, kernel
from spp_env.compiled.simd import WIDTH, fill, load, store
from spp_env.core.batch import Batch, row_of
from spp_env.core.chance import fraction, key_for
from spp_env.core.records import FLYING, STEP, TURBULENCE_DRAW
from spp_env.core.winds.source import WindSource

WAVES = 64  # about six for each doubling of the wavenumber, where the energy is
# A world's row of float32: five values for each wave, then room to add up the lanes.
_AT_KX, _AT_KY, _AT_PHASE, _AT_EAST, _AT_NORTH, _AT_SUMS = range(0, 6 * WAVES, WAVES)
ROW = _AT_SUMS + 2 * WIDTH

f32 = np.float32
_ROUNDER = f32(1.5 * 2**23)  # adding this and taking it away rounds a float32 to a whole number
_S1, _S3, _S5, _S7, _S9 = (
    f32((-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1)) for k in range(5)
)


class Weather(NamedTuple):
    """Speeds are shares of the wind bound."""

    mean_x: float
    mean_y: float
    eddy_strength: float  # the standard deviation of each component
    eddy_size: float  # metres


@helper
def _draw(stream: int, waves: Floats) -> None:
    """Waves of unit variance, with wavenumbers in cycles for each eddy size."""
    for wave in range(WAVES):
        within, key = fraction(key_for(stream, 0, wave, TURBULENCE_DRAW))
        rest = 1 - (wave + within) / WAVES
        angle = 0.5 * math.pi * (1 - rest * rest)  # bands narrow toward the smallest eddies
        energy = 16 / 3 * math.sin(angle) ** 4 * rest / WAVES
        up, key = fraction(key)
        bearing, key = fraction(key)
        twist, key = fraction(key)
        waves[_AT_PHASE + wave], key = fraction(key)
        up = 2 * up - 1
        cycles = math.tan(angle) / math.tau * math.sqrt(1 - up * up)
        cos, sin = math.cos(math.tau * bearing), math.sin(math.tau * bearing)
        waves[_AT_KX + wave], waves[_AT_KY + wave] = cycles * cos, cycles * sin
        # Air does not compress, so it moves at right angles to the wave's direction.
        amplitude = math.sqrt(6 * energy)
        along = amplitude * up * math.cos(math.tau * twist)
        across = amplitude * math.sin(math.tau * twist)
        waves[_AT_EAST + wave] = along * cos - across * sin
        waves[_AT_NORTH + wave] = along * sin + across * cos


@helper
def _wind_at(
    waves: Floats, weather: Weather, bound: float, x: float, y: float, time: float
) -> tuple[float, float]:
    """m/s, at metres from the map's centre and seconds from the clock's start."""
    air_x = f32((x - weather.mean_x * bound * time) / weather.eddy_size)
    air_y = f32((y - weather.mean_y * bound * time) / weather.eddy_size)
    east = north = fill(f32(0))
    for at in range(0, WAVES, WIDTH):
        cycles = load(waves, _AT_KX + at) * air_x + load(waves, _AT_PHASE + at)
        cycles = load(waves, _AT_KY + at) * air_y + cycles
        # cos(tau cycles) is sin(tau t) for a t within a quarter, where the series is quick.
        t = max(f32(0.25) - abs(cycles - ((cycles + _ROUNDER) - _ROUNDER)), f32(-0.25))
        q = t * t
        cos = t * (_S1 + q * (_S3 + q * (_S5 + q * (_S7 + q * _S9))))
        east = east + load(waves, _AT_EAST + at) * cos
        north = north + load(waves, _AT_NORTH + at) * cos
    store(waves, _AT_SUMS, east)
    store(waves, _AT_SUMS + WIDTH, north)
    eddy_x = eddy_y = f32(0)
    for at in range(_AT_SUMS, _AT_SUMS + WIDTH, 4):
        eddy_x += (waves[at] + waves[at + 1]) + (waves[at + 2] + waves[at + 3])
        to = at + WIDTH
        eddy_y += (waves[to] + waves[to + 1]) + (waves[to + 2] + waves[to + 3])
    return (
        bound * (weather.mean_x + weather.eddy_strength * np.float64(eddy_x)),
        bound * (weather.mean_y + weather.eddy_strength * np.float64(eddy_y)),
    )


@kernel
def _blow(
    first: int,
    end: int,
    batch: Batch,
    weather: Weather,
    scale: float,
    streams: Ints,
    all_waves: Floats,
) -> None:
    areas = batch.maps.areas
    for w in range(first, end):
        world, area = batch.worlds[w], areas[row_of(areas, w)]
        if batch.orders[w] != STEP or world.over:
            continue
        waves, bound = all_waves[w], area.wind * scale
        if streams[w] != world.stream:
            streams[w] = world.stream
            _draw(world.stream, waves)
        centre_x, centre_y = 0.5 * (area.x_min + area.x_max), 0.5 * (area.y_min + area.y_max)
        time = (world.step - area.first_step) * area.dt
        for i in range(len(batch.drones[w])):
            drone = batch.drones[w][i]
            if drone.status <= FLYING:  # one that waits may launch in this step
                batch.wind[w, i, 0], batch.wind[w, i, 1] = _wind_at(
                    waves, weather, bound, drone.x - centre_x, drone.y - centre_y, time
                )


@kernel
def _draw_one(stream: int, waves: Floats) -> None:
    _draw(stream, waves)


@kernel
def _sample(
    waves: Floats, weather: Weather, bound: float, points: Floats, time: float, out: Floats
) -> None:
    for k in range(len(points)):
        out[k, 0], out[k, 1] = _wind_at(waves, weather, bound, points[k, 0], points[k, 1], time)


@dataclasses.dataclass(frozen=True, eq=False)
class Eddies:
    """One episode's field, before clipping."""

    waves: np.ndarray  # (5, WAVES) float32: cycles east and north, phase, amplitudes east and north
    weather: Weather
    bound: float  # m/s
    origin: tuple[float, float, float]  # the map's centre and the clock's start

    def at(self, points: np.ndarray, time: float) -> np.ndarray:
        """(..., 2) m/s at (..., 2) positions."""
        flat = np.reshape(points, (-1, 2)) - np.array(self.origin[:2])
        waves, out = np.zeros(ROW, np.float32), np.empty(flat.shape)
        waves[:_AT_SUMS] = self.waves.ravel()
        flat, time = np.ascontiguousarray(flat), float(time - self.origin[2])
        _sample(waves, self.weather, self.bound, flat, time, out)
        return out.reshape(np.shape(points))


class Turbulence(WindSource):
    """A field for each of `count` worlds, drawn from the stream of its episode."""

    name = "turbulence"

    def __init__(self, count: int, weather: Weather, scale: float) -> None:
        self._settings = (count, weather, scale)
        self._streams = np.full(count, -1)  # those for which the waves were drawn
        self._waves = np.zeros((count, ROW), np.float32)

    def __reduce__(self) -> tuple[type, tuple[int, Weather, float]]:
        return Turbulence, self._settings  # a copy draws the same waves again

    def fill(self, first: int, end: int, batch: Batch) -> None:
        _, weather, scale = self._settings
        _blow(first, end, batch, weather, scale, self._streams, self._waves)

    def eddies(self, stream: int, area: np.void) -> Eddies:
        """The field of the episode with this stream, on the map with this `AreaRow`."""
        (_, weather, scale), waves = self._settings, np.zeros(ROW, np.float32)
        _draw_one(stream, waves)
        x, y = (float(0.5 * (area[f"{axis}_min"] + area[f"{axis}_max"])) for axis in "xy")
        origin = (x, y, float(area["first_step"] * area["dt"]))
        return Eddies(waves[:_AT_SUMS].reshape(5, -1), weather, float(area["wind"] * scale), origin)
