"""The mapping between metres and pixels."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

_FLIP = np.array([1.0, -1.0])  # north is up
_LATTICE_STEP = 2**0.5  # the factor by which a lattice changes, so that a small zoom leaves it


@dataclasses.dataclass(frozen=True)
class Camera:
    """A view `size` pixels large, centred on (x, y), with `scale` pixels to the metre."""

    x: float
    y: float
    scale: float
    size: tuple[int, int]

    @classmethod
    def fitting(cls, bounds: tuple[float, ...], size: tuple[int, int]) -> "Camera":
        x_min, y_min, x_max, y_max = bounds
        scale = 0.94 * min(size[0] / (x_max - x_min), size[1] / (y_max - y_min))
        return cls((x_min + x_max) / 2, (y_min + y_max) / 2, scale, size)

    @property
    def corner(self) -> tuple[int, int]:
        """The top left, in whole pixels from the origin, so that panning shifts a drawn map."""
        return (
            round(self.x * self.scale) - self.size[0] // 2,
            round(-self.y * self.scale) - self.size[1] // 2,
        )

    def to_pixels(self, points: ArrayLike) -> np.ndarray:
        return np.asarray(points) * (_FLIP * self.scale) - self.corner

    def to_metres(self, pixels: ArrayLike) -> np.ndarray:
        return (np.asarray(pixels, float) + self.corner) / (_FLIP * self.scale)

    def box(self, margin: float = 4) -> tuple[float, float, float, float]:
        """What is in view, and `margin` pixels more: x_min, y_min, x_max, y_max."""
        width, height = self.size
        low, high = self.to_metres([(-margin, height + margin), (width + margin, -margin)])
        return low[0], low[1], high[0], high[1]

    def sees(self, pixels: np.ndarray, margin: float | np.ndarray) -> np.ndarray:
        """Which of (K, 2) pixels are within `margin` of the view. NaN is not."""
        (x, y), (right, down) = pixels.T, np.divide(self.size, 2)
        return np.maximum(np.abs(x - right) - right, np.abs(y - down) - down) <= margin

    def at(self, point: ArrayLike) -> "Camera":
        x, y = np.asarray(point, float)
        return Camera(float(x), float(y), self.scale, self.size)

    def panned(self, right: float, down: float) -> "Camera":
        """The view after dragging the map by this many pixels."""
        return self.at((self.x - right / self.scale, self.y + down / self.scale))

    def zoomed(self, scale: float, pixel: tuple[int, int] | None = None) -> "Camera":
        """Another scale, keeping the place under `pixel` (by default the centre) where it is."""
        centre = np.array([self.x, self.y])
        fixed = centre if pixel is None else self.to_metres(pixel)
        x, y = fixed + (centre - fixed) * self.scale / scale
        return Camera(float(x), float(y), scale, self.size)

    def lattice(self, pixels: float) -> float:
        """The metres between the points of a lattice that are at least this many pixels apart."""
        return _LATTICE_STEP ** math.ceil(math.log(pixels / self.scale, _LATTICE_STEP))

    def round_length(self, pixels: float) -> float:
        """The longest of 1, 2, 5, 10, 20... metres that fits in this many pixels."""
        metres = pixels / self.scale
        power = 10.0 ** math.floor(math.log10(metres))
        return power * max((step for step in (2, 5) if step * power <= metres), default=1)
