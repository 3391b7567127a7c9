"""Train `robust_ppo` (needs the train extra): `ppo`, trained further against a wind that learns.

This is robust adversarial reinforcement learning (Pinto, Davidson, Sukthankar and Gupta, 2017). The
wind on each drone is a second network. It sees what the drone sees, and gains what the drone loses.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from train_ppo import (
    LAYOUTS,
    WORLDS,
    explore,
    export,
    flag_errors,
    improve,
    join,
    network,
    parse_run,
)
from training_cases import FIRST_TIERS, draw_case

import spp_env
from planners.baselines.base import Airborne
from planners.baselines.ppo import Layers, Learned, forward, load_weights, save_weights, shipped
from spp_env.core.records import AT_COS, AT_SIN

UPDATES, LEARNING_RATE = 130, 6e-4
WARM_UP = 0.08  # of the updates: the drone waits while the wind and the new critics learn
DRONE_NOISE, WIND_NOISE = 0.22, 0.5
STRONGEST = 1.8  # times the bound: within it the adversary wins too seldom to teach anything
CAUTION = 2.0  # `ppo` passes other drones too close to leave a strong wind any room
OPPOSED = 8  # of an update's layouts; the others keep the usual winds, lest it forget them


class Wind:
    """The adversary in one layout's worlds. It keeps its choices, in the decisions' order."""

    def __init__(
        self,
        layers: Layers,
        scenario: spp_env.Scenario,
        rng: np.random.Generator,
        worlds: int = WORLDS,
        strongest: float = STRONGEST,
    ) -> None:
        self.layers, self.rng, self.chosen = layers, rng, list[np.ndarray]()
        self.scale = rng.uniform(1, strongest)
        self.bound = self.scale * scenario.wind.max_speed
        self.blowing = np.zeros((worlds, len(scenario.flights), 2))

    def blow(self, view: object) -> np.ndarray:
        return self.blowing

    def decide(self, drones: Airborne, inputs: np.ndarray) -> None:
        pushes = forward(self.layers, inputs)
        pushes += WIND_NOISE * self.rng.standard_normal(pushes.shape, np.float32)
        self.chosen.append(pushes)
        facing = drones.observations[:, AT_COS : AT_SIN + 1] @ (1, 1j)
        wind = self.bound * facing * np.exp(1j * np.angle(pushes @ (1, 1j)))  # at full strength
        self.blowing.reshape(-1, 2)[drones.rows] = np.column_stack([wind.real, wind.imag])


def draw(rng: np.random.Generator, number: int) -> tuple[spp_env.Scenario, dict[str, object]]:
    """Every other layout is from a tier's training split, and the rest are of `ppo`'s own kinds."""
    scenario, options = draw_case(rng, int(rng.integers(2**31)))
    if number % 2:
        tier = FIRST_TIERS[int(rng.integers(len(FIRST_TIERS)))]
        layouts = spp_env.generator(tier, {"dense": 20, "streets": 4}.get(tier, 8))
        scenario = layouts(int(rng.integers(2**31)))
    return scenario, options


def train(start: Layers, seed: int, updates: int) -> Layers:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    rng = np.random.default_rng([seed, 1])
    drone, wind = network(2, 1.0), network(2, 0.1)
    for linear, (weights, bias) in zip(list(drone)[::2], start, strict=True):
        linear.load_state_dict({"weight": torch.tensor(weights.T), "bias": torch.tensor(bias)})
    players = [(actor, network(1, 0.1)) for actor in (drone, wind)]
    optimisers = [
        torch.optim.Adam([{"params": part.parameters()} for part in player], fused=True)
        for player in players
    ]
    for update in range(updates):
        layers, opposing, flown, blown, rates = export(drone), export(wind), [], [], []
        for number in range(LAYOUTS):
            scenario, options = draw(rng, number)
            policy = Learned(scenario, layers)
            if number >= OPPOSED:
                flown.append(explore(policy, DRONE_NOISE, rng, options, caution=CAUTION)[0])
                continue
            air = Wind(opposing, scenario, rng)
            options = {"wind": spp_env.batched_wind(air.blow)}
            options["wind_scale"] = air.scale
            batch, rate = explore(policy, DRONE_NOISE, rng, options, air.decide, CAUTION)
            flown.append(batch)
            blown.append(batch._replace(actions=np.concatenate(air.chosen), rewards=-batch.rewards))
            rates.append(rate)
        for optimiser in optimisers:
            for group in optimiser.param_groups:
                group["lr"] = LEARNING_RATE * (1 - update / updates)
        optimisers[0].param_groups[0]["lr"] *= update >= int(WARM_UP * updates)
        improve(*players[0], optimisers[0], join(flown), DRONE_NOISE)
        improve(*players[1], optimisers[1], join(blown), WIND_NOISE)
        if update % 10 == 0:
            print(f"update {update}: {np.mean(rates):.1%} safe against the wind", flush=True)
    return export(drone)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--start", type=Path, help="weights; default: ppo's of the same seed")
    run = parse_run(parser, UPDATES, [shipped("robust_ppo", seed) for seed in range(3)])
    with flag_errors(parser):
        start = load_weights(run.start or shipped("ppo", run.seed))
    save_weights(run.output, train(start, run.seed, run.updates))


if __name__ == "__main__":
    main()
