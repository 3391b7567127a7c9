"""Asking a user's model of the intruders: what it is shown, and what it may answer."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spp_env.core import records
from spp_env.core.batch import Batch
from spp_env.feedback.checks import as_numbers
from spp_env.feedback.errors import InputError


class IntruderView(NamedTuple):
    """What a model sees of W worlds of N drones and K intruders, before a step."""

    time: np.ndarray  # (W,)
    state: np.ndarray  # (W, N, 3): the drones' x, y and heading
    airborne: np.ndarray  # (W, N) bool
    intruders: np.ndarray  # (W, K, 3) like `state`, and NaN where there is none
    rng: np.random.Generator  # the batch's, seeded by reset


IntruderModel = Callable[[IntruderView], ArrayLike]


def state_of(rows: np.ndarray) -> np.ndarray:
    """(..., 3) x, y and heading of intruders' records; NaN for those that are not in the air."""
    return np.where((rows["status"] == records.FLYING)[..., None], records.states(rows), np.nan)


def ask(
    model: IntruderModel,
    batch: Batch,
    intruders: np.ndarray,
    rng: np.random.Generator,
    out: np.ndarray,
) -> int:
    """Write the model's positions and velocities to the (W, K, 4) `out`, and return its mode."""
    drones, shape = batch.drones, intruders.shape
    view = IntruderView(
        batch.worlds["step"] * batch.maps.areas["dt"],
        records.states(drones),
        drones["status"] == records.FLYING,
        state_of(intruders),
        rng,
    )
    answer = as_numbers("What intruder_model returns", model(view))
    if answer.shape not in ((*shape, 2), (*shape, 4)):
        raise InputError(
            f"intruder_model must return velocities of shape {(*shape, 2)}, or positions and "
            f"velocities of shape {(*shape, 4)}; not {answer.shape}."
        )
    placed = answer.shape[-1] == 4
    present = ~np.isnan((answer if placed else view.intruders)[..., 0])
    for world, intruder in np.argwhere(present & ~(np.abs(answer) < 1e12).all(axis=2)):
        raise InputError(
            f"intruder_model returned NaN or infinity for intruder {intruder} in world {world}, "
            f"at time {view.time[world]:g}."
        )
    out[..., 4 - answer.shape[-1] :] = answer
    return records.PLACED if placed else records.STEERED
