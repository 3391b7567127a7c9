"""Layouts from the training split of every tier, for `safe_ppo` and `hj_filter`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import spp_env
from spp_env.scenario.tiers import TIERS


class Case(NamedTuple):
    """How to draw a tier's layouts, and the environment's options in them."""

    generator: str
    drones: int = 8
    options: Mapping[str, Any] = {}
    flaws: Mapping[str, Any] = {}

    def draw(self, rng: np.random.Generator) -> spp_env.Scenario:
        layouts = spp_env.generator(self.generator, self.drones, split="train", **self.flaws)
        return layouts(int(rng.integers(2**31)))


CASES = {
    "mixed": Case("mixed"),
    "gale": Case("gale"),
    "cruise": Case("cruise"),
    "rush": Case("rush"),
    "streets": Case("streets"),
    "dense": Case("dense", drones=32),
    "imperfect": Case("mixed", options={"estimator": True}, flaws=TIERS["imperfect"].flaws),
    "storm": Case("mixed", options={"wind": "gust", "wind_scale": 1.5}),
    "intruders": Case("mixed", options={"intruders": 3}),
}
