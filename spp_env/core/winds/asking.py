"""Asking a user's wind model: what it is shown, and what it may answer."""

import numpy as np
from numpy.typing import ArrayLike

from spp_env.core.batch import Batch
from spp_env.core.options import WindView
from spp_env.core.records import FLYING
from spp_env.core.winds.models import BatchView
from spp_env.feedback.errors import InputError


def world_view(drones: np.ndarray, time: float, bound: float, rng: np.random.Generator) -> WindView:
    """Of one world's (N,) `DroneRow` records."""
    state = np.array([drones["x"], drones["y"], drones["heading"]]).T
    control = np.array([drones["speed"], drones["turn"]]).T
    return WindView(time, state, control, drones["status"] == FLYING, bound, rng)


def batch_view(
    batch: Batch, stepping: np.ndarray, wind_scale: float, rng: np.random.Generator
) -> BatchView:
    drones, areas = batch.drones, batch.maps.areas
    return BatchView(
        batch.worlds["step"] * areas["dt"],
        np.stack([drones["x"], drones["y"], drones["heading"]], axis=-1),
        np.stack([drones["speed"], drones["turn"]], axis=-1),
        (drones["status"] == FLYING) & stepping[:, None],
        areas["wind"] * np.full(len(drones), wind_scale),
        rng,
    )


def write_answer(answer: ArrayLike, view: WindView, out: np.ndarray, errors: np.ndarray) -> None:
    """Check what a model returned for one world, and write it to the (N, 2) `out`.

    Four more columns are the sensor `errors` that it chooses, which ideal drones have no rows for.
    """
    chosen = np.asarray(answer, np.float64)
    if chosen.shape not in ((2,), out.shape, (len(out), 6)):
        raise InputError(
            f"The wind model must return shape (2,) or {out.shape}, not {chosen.shape}."
        )
    out[:] = chosen[..., :2]
    if len(errors):
        errors[:] = chosen[:, 2:] if chosen.shape[-1] == 6 else np.nan
    if not np.isfinite(chosen[view.airborne] if chosen.ndim > 1 else out[view.airborne]).all():
        raise InputError(f"The wind model returned NaN or infinity at time {view.time:g}.")
