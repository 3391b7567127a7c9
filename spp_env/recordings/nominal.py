"""Nominal trajectories: what a policy that plans promises to fly, and how closely."""

import dataclasses
import functools

import numpy as np

from spp_env.storage.archives import Archive


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Nominal:
    """N sampled trajectories, end to end in one array. Sample k is at time k * dt."""

    departure_step: np.ndarray  # (N,)
    samples: np.ndarray  # (N,) how many each has, its first and last included
    state: np.ndarray  # (samples.sum(), 3): x, y, heading
    error_bound: np.ndarray  # (N,) metres
    # With inertia, `state` is the path that is flown, and this the Dubins path that leads it.
    reference: np.ndarray | None = None
    # (N, 3) the least speed, top speed and turn rate that each was planned with, if SPP did.
    authority: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"<Nominal: {len(self.samples)} trajectories, {len(self.state):,} samples>"

    @property
    def tracked(self) -> np.ndarray:
        """The states that follow from the controls, and that the tracking law steers by."""
        return self.state if self.reference is None else self.reference

    @functools.cached_property
    def offsets(self) -> np.ndarray:
        """(N + 1,) where each trajectory starts in `state`."""
        return np.concatenate([[0], np.cumsum(self.samples)])

    def path(self, index: int) -> np.ndarray:
        """(samples, 3) one flight's states."""
        return self.state[self.offsets[index] : self.offsets[index + 1]]

    def at(self, steps: int | np.ndarray) -> np.ndarray:
        """(..., N, 3) the states at the given samples; NaN before departure and after arrival."""
        into = np.asarray(steps)[..., None] - self.departure_step
        flying = (into >= 0) & (into < self.samples)
        return np.where(flying[..., None], self.state[(self.offsets[:-1] + into) * flying], np.nan)

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {f"nominal_{f.name}": getattr(self, f.name) for f in dataclasses.fields(self)}
        arrays["authority"] = arrays.pop("nominal_authority")
        return {name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def from_archive(cls, archive: Archive, flights: int) -> "Nominal":
        samples = archive.array("nominal_samples", np.int64, flights)
        if samples.min() < 1 or samples.max() > 2**31:
            raise archive.damaged("a trajectory has no samples")
        shape, lags = (int(samples.sum()), 3), "nominal_reference" in archive
        limited = "authority" in archive
        return cls(
            archive.array("nominal_departure_step", np.int64, flights),
            samples,
            archive.array("nominal_state", np.float64, *shape),
            archive.array("nominal_error_bound", np.float64, flights),
            archive.array("nominal_reference", np.float64, *shape) if lags else None,
            archive.array("authority", np.float64, flights, 3) if limited else None,
        )
