"""Train `safe_ppo` (needs the train extra): Lagrangian PPO, with attention over the neighbours.

It maximises the reward for arriving soon, subject to a limit on the mean cost of a flight, which
counts violations and near misses. It starts from `robust_ppo`, and most layouts have a wind that
learns. An interrupted run goes on from its last checkpoint, to the same result.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import torch
from tier_cases import CASES, Case
from train_ppo import (
    PROGRESS,
    REPEAT,
    REWARDS,
    Batch,
    experience,
    export,
    flag_errors,
    improve,
    join,
    linked,
    network,
    parse_run,
    standing,
)
from train_robust_ppo import STRONGEST, WIND_NOISE, Wind
from training_cases import open_worlds

import spp_env
from planners.baselines.kernels.attention import EMBEDDING, HEAD, HEADS, TOKEN
from planners.baselines.kernels.network import FEATURES
from planners.baselines.ppo import Layers, load_weights, save_weights, shipped
from planners.baselines.safe_ppo import INPUTS, KIND, Attentive
from spp_env.core.records import NEIGHBOURS
from spp_env.storage.archives import read_archive, write_archive

UPDATES, EPOCHS, LEARNING_RATE = 240, 2, 8e-4
TIERS = ("mixed",) * 3 + tuple(CASES)  # an update flies one layout of each,
FLIGHTS = 64  # in as many worlds as make this many flights
WARM_UP = 0.02  # of the updates: the drone waits while the wind and the critics learn
FIRST_NOISE, LAST_NOISE = 0.3, 0.15  # standard deviation of exploration, in action units
OPPOSED = 0.65  # of the layouts have the wind that learns; the rest, `hazard` or the tier's own
FLYABLE = 0.55  # of the top speed: in a stronger wind no flight is on time, whatever it does
MARGIN, WALLS = 1.8, 0.25  # reaches round a violation that make a near miss; the share for walls
NEAR_MISS, VIOLATION = 0.15, 2.0  # the cost of a decision at the point of contact, and past it
# Of the mean flight's cost: a loose one, and from this share of the updates on a strict one.
FIRST_LIMIT, LAST_LIMIT, STRICT_FROM = 0.45, 0.15, 0.625
MULTIPLIER_RATE, MOST_MULTIPLIER = 0.05, 6.0  # past that, a drone would rather never arrive
CHECKPOINT, CHECKPOINT_EVERY = "safe PPO checkpoint", 10


class Actor(torch.nn.Module):
    """`Attentive.means` in torch. It begins by acting exactly as the network `start` does."""

    def __init__(self, start: Layers) -> None:
        super().__init__()
        self.embed = torch.nn.Linear(TOKEN, EMBEDDING)
        self.query = torch.nn.Linear(FEATURES, EMBEDDING)
        self.trunk = network(2, 1.0, FEATURES + EMBEDDING)
        torch.nn.init.orthogonal_(self.embed.weight, 2**0.5)
        for linear, (weights, bias) in zip(list(self.trunk)[::2], start, strict=True):
            wider = np.zeros_like(linear.state_dict()["weight"].numpy())
            wider[:, : len(weights)] = weights.T
            linear.load_state_dict({"weight": torch.tensor(wider), "bias": torch.tensor(bias)})

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        # With the batch as the last axis, the sums over short axes are vectorised.
        own, count = inputs[:, :FEATURES], len(inputs)
        tokens = inputs[:, FEATURES:].T.reshape(NEIGHBOURS, TOKEN, count).contiguous()
        weights = self.embed.weight.expand(NEIGHBOURS, -1, -1)
        embeddings = torch.baddbmm(self.embed.bias[:, None], weights, tokens).relu_()
        embeddings = embeddings.view(NEIGHBOURS, HEADS, HEAD, count)
        queries = torch.addmm(self.query.bias[:, None], self.query.weight, own.T)
        scores = (embeddings * queries.view(HEADS, HEAD, count)).sum(2)
        scores = scores.masked_fill(tokens[:, :1] == 0, -math.inf)
        shares = torch.cat([scores, torch.zeros(1, HEADS, count)]).softmax(0)[:-1]
        attended = (embeddings * shares[:, :, None]).sum(0).view(EMBEDDING, count)
        return self.trunk(torch.cat([own, attended.T], dim=1))


def gather(
    case: Case, drone: Layers, wind: Layers, noise: float, rng: np.random.Generator
) -> tuple[Batch, np.ndarray | None]:
    """One layout's decisions, with a reward and a cost for each; and the wind's, if it learns."""
    scenario, count = case.draw(rng), FLIGHTS // case.drones
    policy, air = Attentive(scenario, drone), None
    options = {"wind": "hazard", **case.options}
    if rng.random() < OPPOSED:
        strongest = min(STRONGEST, FLYABLE * scenario.drone.speed[1] / scenario.wind.max_speed)
        air = Wind(wind, scenario, rng, count, strongest)
        options |= {"wind": spp_env.batched_wind(air.blow), "wind_scale": air.scale}
    rewards = REWARDS | {"separation": 0, "obstacle": 0}  # safety is the constraint's alone
    # A drone that flew on inside a building would run up a cost that drowns every other.
    options |= {"action_repeat": REPEAT, "rewards": rewards, "on_collision": "end"}
    worlds = open_worlds(policy, count, **options)
    drones, batch = linked(experience(policy, worlds, noise, rng, air.decide if air else None))
    to_go, danger = standing(drones, MARGIN, WALLS)
    after, goes_on = batch.after, batch.after >= 0
    reward = batch.rewards[:, 0] + goes_on * PROGRESS * (to_go - to_go[after]).clip(-1, 1)
    cost = VIOLATION * (batch.rewards[:, 1] > 0) + goes_on * NEAR_MISS * danger[after] ** 2
    batch = batch._replace(rewards=np.column_stack([reward, cost]))
    return batch, np.concatenate(air.chosen) if air else None


def next_multiplier(multiplier: float, cost: float, limit: float) -> float:
    """Dual ascent on the logarithm, by a bounded step, since a few layouts give a noisy cost."""
    excess = min(cost / limit - 1, 1.0)
    return min(multiplier * math.exp(MULTIPLIER_RATE * excess), MOST_MULTIPLIER)


class Training:
    """Both players, each an actor and a critic of reward and cost, and the Lagrange multiplier."""

    def __init__(self, seed: int, updates: int) -> None:
        torch.set_num_threads(1)
        torch.manual_seed(seed)
        self.seed, self.updates, self.done, self.multiplier = seed, updates, 0, 2.0
        self.drone = Actor(load_weights(shipped("robust_ppo", seed)))
        self.wind = network(2, 0.1, INPUTS)
        self.players = [(actor, network(2, 0.1, INPUTS)) for actor in (self.drone, self.wind)]
        self.optimisers = [
            torch.optim.Adam([{"params": part.parameters()} for part in player], fused=True)
            for player in self.players
        ]

    def update(self) -> str:
        """Fly a layout of each of `TIERS` and learn from them. Returns a line for the log."""
        rng, share = np.random.default_rng([self.seed, self.done]), self.done / self.updates
        torch.manual_seed(int(rng.integers(2**31)))
        noise = FIRST_NOISE + (LAST_NOISE - FIRST_NOISE) * share
        drone, wind = export(self.drone), export(self.wind)
        found = [gather(CASES[tier], drone, wind, noise, rng) for tier in TIERS]
        flown = join([batch for batch, _ in found])
        blown = [batch._replace(actions=pushes) for batch, pushes in found if pushes is not None]
        reward, cost = flown.rewards.sum(axis=0) / (FLIGHTS * len(TIERS))
        limit = FIRST_LIMIT if share < STRICT_FROM else LAST_LIMIT
        self.multiplier = next_multiplier(self.multiplier, float(cost), limit)
        for optimiser in self.optimisers:
            for group in optimiser.param_groups:
                group["lr"] = LEARNING_RATE * (1 - share)
        self.optimisers[0].param_groups[0]["lr"] *= self.done >= int(WARM_UP * self.updates)
        improve(*self.players[0], self.optimisers[0], flown, noise, (1, -self.multiplier), EPOCHS)
        if blown:
            against = (-1, self.multiplier)
            improve(*self.players[1], self.optimisers[1], join(blown), WIND_NOISE, against, 1)
        self.done += 1
        return (
            f"update {self.done}: {len(flown.after)} decisions, reward {reward:.3f}, "
            f"cost {cost:.3f}, multiplier {self.multiplier:.2f}"
        )

    def _tensors(self) -> dict[str, torch.Tensor]:
        """Every parameter, and what Adam remembers of it."""
        named = {}
        for player, optimiser in enumerate(self.optimisers):
            parameters = (each for group in optimiser.param_groups for each in group["params"])
            for number, parameter in enumerate(parameters):
                memory = optimiser.state[parameter]
                memory.setdefault("step", torch.zeros(()))
                for moment in ("exp_avg", "exp_avg_sq"):
                    memory.setdefault(moment, torch.zeros_like(parameter))
                for key, tensor in (memory | {"value": parameter.detach()}).items():
                    named[f"{player}_{number}_{key}"] = tensor.view(-1)
        return named

    def save(self, path: Path) -> None:
        arrays = {name: tensor.numpy() for name, tensor in self._tensors().items()}
        arrays["run"] = np.array([self.seed, self.updates, self.done, self.multiplier])
        write_archive(path, CHECKPOINT, 1, arrays)

    def restore(self, path: Path) -> None:
        archive = read_archive(path, CHECKPOINT, 1)
        seed, updates, done, multiplier = archive.array("run", np.float64, 4).tolist()
        if (seed, updates) != (self.seed, self.updates):
            raise spp_env.InputError(
                f"{path} is from a run with --seed {seed:g} --updates {updates:g}. "
                "Give those, or delete it."
            )
        self.done, self.multiplier = int(done), multiplier
        for name, tensor in self._tensors().items():
            tensor.copy_(torch.tensor(archive.array(name, np.float32, len(tensor))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    run = parse_run(parser, UPDATES, [shipped("safe_ppo", seed) for seed in range(3)])
    checkpoint = run.output.with_suffix(".checkpoint.npz")
    with flag_errors(parser):
        training = Training(run.seed, run.updates)
        if checkpoint.exists():
            training.restore(checkpoint)
    while training.done < training.updates:
        print(training.update(), flush=True)
        if training.done % CHECKPOINT_EVERY == 0:
            training.save(checkpoint)
    save_weights(run.output, export(training.drone), KIND)
    checkpoint.unlink(missing_ok=True)


if __name__ == "__main__":
    main()
