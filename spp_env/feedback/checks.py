"""Checks of a user's values that many parts make, each with one wording."""

import difflib
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import DTypeLike

from spp_env.feedback.errors import InputError


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    if not (isinstance(value, int | np.integer) and least <= int(value) <= most):
        span = f"from {least:,} " + ("up" if math.isinf(most) else f"to {most:,}")
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def as_numbers(name: str, values: object, dtype: DTypeLike = np.float64) -> np.ndarray:
    try:
        return np.asarray(values, dtype)
    except (TypeError, ValueError, RuntimeError) as error:  # the last is torch's
        raise InputError(f"{name} must be an array of numbers: {error}") from None


def finite(given: object, what: str, *columns: str) -> np.ndarray:
    """An array of finite numbers, whose last axis has these columns if any are named."""
    try:
        array = np.asarray(given, np.float64)
        if np.isfinite(array).all() and (not columns or array.shape[-1:] == (len(columns),)):
            return array
    except (TypeError, ValueError, RuntimeError):
        pass
    along = f", with ({', '.join(columns)}) on the last axis" if columns else ""
    raise InputError(f"{what} must be finite numbers{along}.")


def did_you_mean(word: str, known: Iterable[str], otherwise: str) -> str:
    """A sentence that offers the known word most like a mistaken one, if any is close."""
    close = difflib.get_close_matches(word, list(known), 1)
    return f"Did you mean '{close[0]}'?" if close else otherwise
