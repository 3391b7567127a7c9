"""`safe_ppo`: a network that attends to its neighbours, trained by scripts/train_safe_ppo.py."""

import functools

import numpy as np

from planners.baselines.base import Airborne
from planners.baselines.early import EarlyLaunch
from planners.baselines.kernels.attention import EMBEDDING, TOKEN, attend, describe_neighbours
from planners.baselines.kernels.network import FEATURES
from planners.baselines.ppo import Learned, features, forward, load_weights, shipped
from spp_env.core.records import NEIGHBOURS
from spp_env.scenario.model import Scenario
from spp_env.storage.paths import PathLike

INPUTS = FEATURES + NEIGHBOURS * TOKEN  # those of `ppo`, and then a token for each neighbour
KIND, WEIGHTS = "safe PPO weights", shipped("safe_ppo", 0)
# A neighbour's embedding, the query, and then the layers of `ppo` with the attention's result too.
SHAPES = (
    (TOKEN, EMBEDDING),
    (FEATURES, EMBEDDING),
    (FEATURES + EMBEDDING, None),
    (None, None),
    (None, 2),
)


class Attentive(Learned, EarlyLaunch):
    name = "safe_ppo"

    def inputs(self, drones: Airborne) -> np.ndarray:
        tokens = np.zeros((len(drones.rows), NEIGHBOURS, TOKEN), np.float32)
        describe_neighbours(drones.observations, drones.views, tokens)
        return np.concatenate([features(drones), tokens.reshape(-1, INPUTS - FEATURES)], axis=1)

    def means(self, inputs: np.ndarray) -> np.ndarray:
        embed, query, *trunk = self.layers
        own, tokens = inputs[:, :FEATURES].copy(), inputs[:, FEATURES:].copy().reshape(-1, TOKEN)
        embeddings = np.maximum(forward([embed], tokens), 0).reshape(-1, NEIGHBOURS, EMBEDDING)
        attended = np.zeros((len(own), EMBEDDING), np.float32)
        attend(tokens.reshape(-1, NEIGHBOURS, TOKEN), embeddings, forward([query], own), attended)
        return forward(trunk, np.concatenate([own, attended], axis=1))


def safe_ppo(scenario: Scenario, weights: PathLike = WEIGHTS, **options: float) -> Attentive:
    """The policy. `weights` names another output of scripts/train_safe_ppo.py."""
    return Attentive(scenario, load_weights(weights, KIND, SHAPES), **options)


# The other shipped networks, for their entry points.
safe_ppo_1, safe_ppo_2 = (
    functools.partial(safe_ppo, weights=shipped("safe_ppo", seed)) for seed in (1, 2)
)
