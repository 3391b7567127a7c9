"""Users' wind models, for one world or for a batch: what they are shown, and may answer."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spp_env.core.batch import Batch
from spp_env.core.options import WindView
from spp_env.core.records import FLYING, controls, states
from spp_env.feedback.checks import as_numbers
from spp_env.feedback.errors import InputError

_ANSWER = "What the wind model returns"


def world_view(drones: np.ndarray, time: float, bound: float, rng: np.random.Generator) -> WindView:
    """Of one world's (N,) `DroneRow` records."""
    return WindView(time, states(drones), controls(drones), drones["status"] == FLYING, bound, rng)


def write_answer(answer: ArrayLike, view: WindView, out: np.ndarray, errors: np.ndarray) -> None:
    """Check what a model returned for one world, and write it to the (N, 2) `out`.

    Four more columns are the sensor `errors` that it chooses, which ideal drones have no rows for.
    """
    chosen = as_numbers(_ANSWER, answer)
    if chosen.shape not in ((2,), out.shape, (len(out), 6)):
        raise InputError(
            f"The wind model must return shape (2,) or {out.shape}, not {chosen.shape}."
        )
    out[:] = chosen[..., :2]
    if len(errors):
        errors[:] = chosen[:, 2:] if chosen.shape[-1] == 6 else np.nan
    if not np.isfinite(chosen[view.airborne] if chosen.ndim > 1 else out[view.airborne]).all():
        raise InputError(f"The wind model returned NaN or infinity at time {view.time:g}.")


class BatchView(NamedTuple):
    """What a batched model sees of W worlds, after the drones have chosen their controls."""

    time: np.ndarray  # (W,)
    state: np.ndarray  # (W, N, 3): x, y, heading
    control: np.ndarray  # (W, N, 2): speed, turn rate
    airborne: np.ndarray  # (W, N) bool; none is in a world that does not step now
    max_speed: np.ndarray  # (W,) stronger wind is scaled down to this
    rng: np.random.Generator  # the batch's, seeded by reset


class BatchedModel:
    def __init__(self, model: Callable[[BatchView], ArrayLike]) -> None:
        self.model = model
        self.name = getattr(model, "__name__", type(model).__name__)

    def wind(
        self, batch: Batch, stepping: np.ndarray, wind_scale: float, rng: np.random.Generator
    ) -> np.ndarray:
        """(W, N, 2) the model's answer, checked."""
        drones, areas = batch.drones, batch.maps.areas
        view = BatchView(
            batch.worlds["step"] * areas["dt"],
            states(drones),
            controls(drones),
            (drones["status"] == FLYING) & stepping[:, None],
            areas["wind"] * np.full(len(drones), wind_scale),
            rng,
        )
        wind, shape = as_numbers(_ANSWER, self.model(view)), (*view.airborne.shape, 2)
        if wind.shape not in (shape, (shape[0], 1, 2), (2,)):
            raise InputError(
                f"The batched wind model must return shape {shape}, ({shape[0]}, 1, 2) or (2,), "
                f"not {wind.shape}."
            )
        wind = np.broadcast_to(wind, shape)
        if not np.isfinite(wind).all():
            for world, drone in np.argwhere(view.airborne & ~np.isfinite(wind).all(axis=2)):
                raise InputError(
                    f"The wind model returned NaN or infinity for drone_{drone} in world {world}, "
                    f"at time {view.time[world]:g}."
                )
        return wind


def batched_wind(model: Callable[[BatchView], ArrayLike]) -> BatchedModel:
    """A value for `wind=` that calls a model once a step for all W worlds of N drones.

    Args:
        model: A function that returns m/s of shape (W, N, 2), (W, 1, 2) or (2,). Its one argument
            has the attributes `time` (W,), `state` (W, N, 3), this step's `control` (W, N, 2),
            `airborne` (W, N), `max_speed` (W,) and `rng`. No drone is airborne in a world that is
            finished or being reset. The batch shares `rng`, so what a world draws depends on the
            batch.
    """
    if not callable(model):
        raise InputError(f"batched_wind takes a function, not {type(model).__name__}.")
    return BatchedModel(model)
