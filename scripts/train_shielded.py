"""Train one policy from random weights inside the live shield, and one with no shield.

Needs the train extra. Both runs use the network, inputs and PPO update of scripts/train_ppo.py, on
the same fresh eight-drone layouts in uniform wind. The curve counts every flight of training.
"""

import argparse
import csv
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
import train_ppo
from matplotlib.figure import Figure

import spp_env
from planners.baselines.ppo import Layers, Learned, features, forward
from planners.shielding.live.policies import live_shield
from spp_env.scenario.generators import KINDS
from spp_env.storage.paths import atomic_path

CURVE = Path(__file__).resolve().parents[1] / "docs" / "figures" / "shielded_training.csv"
UPDATES, WORLDS = 100, 8  # an update flies WORLDS episodes of a new layout of each kind
OVERRIDDEN = 0.005  # the penalty for a step in which the shield stepped in
CHECK_EVERY, CHECK_LAYOUTS, FINAL_LAYOUTS = 10, 3, 20  # updates; and layouts of each kind
SET_UPS = {"shielded": "live", "unshielded": False}


class Point(NamedTuple):
    """The counts are totals since the start of training."""

    set_up: str
    update: int
    decisions: int
    flights: int
    violations: int  # flights that lost separation, hit an obstacle or left the bounds
    late: int  # flights with no violation that did not land in time
    flight_time: float  # over that of `ppo`, with no exploration, on training layouts


def explore(
    policy: Learned, shield: Any, noise: float, rng: np.random.Generator
) -> tuple[train_ppo.Batch, np.ndarray]:
    """Whole episodes of one layout; and how many flights there were, harmed and late."""
    options = {"action_repeat": train_ppo.REPEAT, "rewards": train_ppo.REWARDS, "threads": 1}
    env = spp_env.vector_env(
        policy.scenario, WORLDS, shield=shield, autoreset_mode="Disabled", **options
    )
    observations, _ = env.reset(seed=int(rng.integers(2**31)))
    harmed, succeeded, done = np.zeros((3, *observations.shape[:2]), bool)
    steps = []
    while not done.all():
        drones = policy.airborne(observations)
        inputs = features(drones)
        chosen = forward(policy.layers, inputs)
        chosen += noise * rng.standard_normal(chosen.shape, np.float32)
        actions = np.zeros((done.size, 3), np.float32)
        actions[drones.rows, :2], actions[drones.rows, 2] = chosen, 1
        observations, rewards, terminated, truncated, infos = env.step(
            actions.reshape(WORLDS, -1, 3)
        )
        rewards -= train_ppo.VIOLATION * infos["cost"] + OVERRIDDEN * infos.get("shielded", 0)
        steps.append(train_ppo.Decisions(drones, inputs, chosen, rewards.ravel()[drones.rows]))
        harmed, succeeded = harmed | (infos["cost"] > 0), succeeded | infos["is_success"]
        done = terminated | truncated
    return train_ppo.shaped(steps), np.array(
        [done.size, harmed.sum(), (~harmed & ~succeeded).sum()]
    )


def judge(layers: Layers, shield: Any, split: str, layouts: int) -> dict[str, float]:
    """The mean action beside the shipped `ppo`. The time is that of the flights that landed."""
    results, reference = [], []
    for scenario in (spp_env.generator(k, split=split)(s) for k in KINDS for s in range(layouts)):
        pilot = Learned(scenario, layers)
        results.append(spp_env.rollout(scenario, live_shield(scenario, pilot) if shield else pilot))
        reference.append(spp_env.rollout(scenario, "ppo").mean_flight_time or np.nan)
    times = np.concatenate([result.arrival - result.departure for result in results])
    landed, rates = times[np.isfinite(times)], [r.policy_statistics for r in results]
    return {
        "flight_time": float(landed.mean() / np.mean(reference)) if len(landed) else np.nan,
        "safe_and_on_time": float(np.mean([result.success for result in results])),
        "intervention_rate": float(np.mean([own.get("intervention_rate", 0) for own in rates])),
    }


def train(set_up: str, seed: int, updates: int) -> tuple[Layers, list[Point]]:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    layouts, rng, shield = (
        np.random.default_rng(seed),
        np.random.default_rng(seed + 1),
        SET_UPS[set_up],
    )
    actor, critic = train_ppo.network(2, 0.01), train_ppo.network(1, 0.1)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], fused=True)
    curve, counts, decisions = [], np.zeros(3, int), 0
    for update in range(1, updates + 1):
        done, layers, batches = (update - 1) / updates, train_ppo.export(actor), []
        noise = train_ppo.FIRST_NOISE + (train_ppo.LAST_NOISE - train_ppo.FIRST_NOISE) * done
        for kind in KINDS:
            scenario = spp_env.generator(kind)(int(layouts.integers(2**31)))
            batch, counted = explore(Learned(scenario, layers), shield, noise, rng)
            batches.append(batch)
            counts, decisions = counts + counted, decisions + len(batch.after)
        optimiser.param_groups[0]["lr"] = train_ppo.LEARNING_RATE * (1 - done)
        train_ppo.improve(actor, critic, optimiser, train_ppo.join(batches), noise)
        if update in (1, 2, 4, 7, updates) or update % CHECK_EVERY == 0:
            checked = judge(train_ppo.export(actor), shield, "train", min(updates, CHECK_LAYOUTS))
            ratio = round(checked["flight_time"], 3)
            curve.append(Point._make((set_up, update, decisions, *counts.tolist(), ratio)))
            print(curve[-1], flush=True)
    return train_ppo.export(actor), curve


def write_curve(path: Path, curve: list[Point]) -> None:
    """The figures as CSV, and their picture beside it as PNG."""
    with atomic_path(path) as scratch, scratch.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([Point._fields, *curve])
    figure = Figure(figsize=(8.4, 3.2), dpi=130, layout="constrained")
    failures, pace = figure.subplots(1, 2, sharex=True)
    for set_up, colour in zip(SET_UPS, ("#0072B2", "#D55E00"), strict=True):
        _, decisions, _, violations, late, ratio = np.array(
            [point[1:] for point in curve if point.set_up == set_up]
        ).T
        look = {"color": colour, "markersize": 3}
        failures.plot(decisions / 1e6, violations, "o-", label=f"{set_up}: violations", **look)
        failures.plot(decisions / 1e6, late, "s:", label=f"{set_up}: late", **look)
        pace.plot(decisions / 1e6, ratio, "o-", label=set_up, **look)
    pace.axhline(1, color="black", linewidth=0.8)
    failures.set(xlabel="decisions (millions)", ylabel="flights so far")
    pace.set(xlabel="decisions (millions)", ylabel="flight time over ppo's")
    for axes, place in ((failures, (0.48, 0.55)), (pace, "upper right")):
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, loc=place)
    with atomic_path(path.with_suffix(".png")) as scratch:
        figure.savefig(scratch)


def main() -> None:
    run = train_ppo.parse_run(argparse.ArgumentParser(description=__doc__), UPDATES, [CURVE])
    curve = []
    for set_up, shield in SET_UPS.items():
        layers, points = train(set_up, run.seed, run.updates)
        curve += points
        final = judge(layers, shield, "eval", min(run.updates, FINAL_LAYOUTS))
        print(f"{set_up}, on evaluation layouts: {final}", flush=True)
    write_curve(run.output, curve)


if __name__ == "__main__":
    main()
