"""What both tables do with the arrays that they are asked about."""

import numpy as np

from spp_env.feedback.errors import InputError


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
