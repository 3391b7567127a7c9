"""What both tables do with the arrays that they are asked about."""

import numpy as np
from numpy.typing import ArrayLike

from spp_env.feedback.errors import InputError


def finite(given: ArrayLike, what: str, *columns: str) -> np.ndarray:
    """An array of finite numbers, whose last axis has these columns if any are named."""
    try:
        array = np.asarray(given, np.float64)
        if np.isfinite(array).all() and (not columns or array.shape[-1:] == (len(columns),)):
            return array
    except (TypeError, ValueError, RuntimeError):
        pass
    along = f", with ({', '.join(columns)}) on the last axis" if columns else ""
    raise InputError(f"{what} must be finite numbers{along}.")


def as_rows(what: str, *arrays: np.ndarray) -> tuple[np.ndarray, tuple[int, ...]]:
    """The arrays side by side in the rows of one, and the shape (...) to which they broadcast."""
    shapes = [array.shape[:-1] for array in arrays]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        given = " and ".join(map(str, shapes))
        raise InputError(f"{what} must broadcast together, but are batches of {given}.") from None
    whole = np.concatenate([np.broadcast_to(a, (*shape, a.shape[-1])) for a in arrays], axis=-1)
    return np.ascontiguousarray(whole.reshape(-1, whole.shape[-1])), shape
