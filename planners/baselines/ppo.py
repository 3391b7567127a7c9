"""`ppo`: a small network, shared by all drones and trained by scripts/train_ppo.py."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from planners.baselines.base import Airborne, Baseline
from planners.baselines.kernels.network import FEATURES, describe, layer
from spp_env.feedback.errors import InputError
from spp_env.scenario.model import Scenario
from spp_env.storage.archives import read_archive, write_archive
from spp_env.storage.paths import PathLike

Layers = Sequence[tuple[np.ndarray, np.ndarray]]  # float32 (inputs, outputs) weights, and biases
# Each layer's inputs, or None for the last one's outputs; and its outputs, or None for any number.
Shapes = Sequence[tuple[int | None, int | None]]

_KIND, _VERSION = "PPO weights", 1
_SHAPES = ((FEATURES, None), (None, None), (None, 2))


def shipped(name: str, seed: int) -> Path:
    """The weights of a learned baseline, from one of its three training seeds."""
    return Path(__file__).with_name(f"{name}-{seed}.npz" if seed else f"{name}.npz")


WEIGHTS = shipped("ppo", 0)


def save_weights(path: PathLike, layers: Layers, kind: str = _KIND) -> None:
    arrays: dict[str, np.ndarray] = {}
    for k, (weights, bias) in enumerate(layers):
        arrays |= {f"weights_{k}": weights, f"bias_{k}": bias}
    write_archive(path, kind, _VERSION, arrays)


def load_weights(path: PathLike, kind: str = _KIND, shapes: Shapes = _SHAPES) -> Layers:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"weights must be a file's path, not {type(path).__name__}.")
    archive, layers, width = read_archive(path, kind, _VERSION), [], 0
    for k, (inputs, outputs) in enumerate(shapes):
        weights = archive.array(f"weights_{k}", np.float32, inputs or width, outputs)
        width = weights.shape[1]
        bias = archive.array(f"bias_{k}", np.float32, width)
        if not (np.isfinite(weights).all() and np.isfinite(bias).all()):
            raise archive.damaged(f"layer {k} holds NaN or infinity")
        layers.append((weights, bias))
    return layers


def features(drones: Airborne) -> np.ndarray:
    """(M, FEATURES) the network's inputs."""
    inputs = np.empty((len(drones.rows), FEATURES), np.float32)
    describe(drones.observations, drones.views, inputs)
    return inputs


def forward(layers: Layers, values: np.ndarray) -> np.ndarray:
    """The last layer's outputs, a row for each row of `values`. Hidden layers are ReLU."""
    for k, (weights, bias) in enumerate(layers, 1):
        inputs, values = values, np.empty((len(values), len(bias)), np.float32)
        layer(inputs, weights, bias, np.float32(0 if k < len(layers) else -np.inf), values)
    return values


class Learned(Baseline):
    name = "ppo"

    def __init__(self, scenario: Scenario, layers: Layers, /, **options: float) -> None:
        super().__init__(scenario, **options)
        self.layers = layers

    def inputs(self, drones: Airborne) -> np.ndarray:
        """What the network is given, a row a drone."""
        return features(drones)

    def means(self, inputs: np.ndarray) -> np.ndarray:
        """(M, 2) the speed and turn actions, before clipping. Training explores round them."""
        return forward(self.layers, inputs)

    def fly(self, drones: Airborne, out: np.ndarray) -> None:
        out[:, :2] = self.means(self.inputs(drones)).clip(-1, 1)


def ppo(scenario: Scenario, weights: PathLike = WEIGHTS, **options: float) -> Learned:
    """The policy. `weights` names another output of scripts/train_ppo.py."""
    return Learned(scenario, load_weights(weights), **options)


# The other shipped networks, for their entry points.
ppo_1, ppo_2, robust_ppo, robust_ppo_1, robust_ppo_2 = (
    functools.partial(ppo, weights=shipped(name, seed))
    for name, seeds in (("ppo", (1, 2)), ("robust_ppo", (0, 1, 2)))
    for seed in seeds
)
