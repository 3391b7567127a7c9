"""Random numbers as a function of (stream, step, drone, purpose).

With no generator state, a trajectory cannot depend on threads, batch size or pickling. The mixing
constants are those of SplitMix64 (Steele, Lea and Flood, 2014).
"""

import math

import numpy as np

from spp_env.compiled.jit import helper

u64 = np.uint64
_GOLDEN = u64(0x9E3779B97F4A7C15)


@helper
def mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return bits ^ (bits >> u64(31))


@helper
def key_for(stream: int, step: int, drone: int, purpose: int) -> np.uint64:
    moment = mix(u64(stream) + u64(step * 4 + purpose) * _GOLDEN)
    return mix(moment + u64(drone + 1) * _GOLDEN)


@helper
def fraction(key: np.uint64) -> tuple[float, np.uint64]:
    """A number uniform between 0 and 1, and the next key."""
    return (np.int64(key >> u64(12)) + 0.5) * 2.0**-52, mix(key + _GOLDEN)


@helper
def in_disc(key: np.uint64) -> tuple[float, float, np.uint64]:
    """A point uniform over the unit disc, and the next key."""
    while True:
        x = (np.int64(key >> u64(32)) + 0.5) * 2.0**-31 - 1
        y = (np.int64(key & u64(0xFFFFFFFF)) + 0.5) * 2.0**-31 - 1
        key = mix(key + _GOLDEN)
        if x * x + y * y <= 1:
            return x, y, key


@helper
def in_square(key: np.uint64) -> tuple[complex, complex, np.uint64]:
    """Two points whose coordinates are uniform from -1 to 1, to 16 bits; and the next key."""
    a, b = np.int16(key), np.int16(key >> u64(16))
    c, d = np.int16(key >> u64(32)), np.int16(key >> u64(48))
    return complex(a, b) * 2.0**-15, complex(c, d) * 2.0**-15, mix(key + _GOLDEN)


@helper
def normal_pair(key: np.uint64) -> tuple[float, float, np.uint64]:
    """Two independent standard normal values, and the next key."""
    x, y, key = in_disc(key)
    square = x * x + y * y
    scale = math.sqrt(-2 * math.log(square) / square)
    return x * scale, y * scale, key
