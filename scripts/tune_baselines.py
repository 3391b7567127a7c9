"""Tune potential_field, orca and cbf on training episodes, each with the same effort.

The search is the cross-entropy method over each policy's `ranges`. Every generation flies fresh
episodes, the same ones in the same wind for every candidate.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from training_cases import draw_case, fly, successes

from planners.baselines.base import TUNED, Baseline
from planners.baselines.cbf import BarrierFilter
from planners.baselines.orca import Orca
from planners.baselines.potential_field import PotentialField
from spp_env.storage.paths import atomic_path, check_writable

POLICIES: dict[str, type[Baseline]] = {p.name: p for p in (PotentialField, Orca, BarrierFilter)}
CANDIDATES, ELITE = 40, 10
HASTE = 0.1  # the weight of time in the air, as a share of the episode, beside the success rate


def parameters(kind: type[Baseline], points: np.ndarray) -> np.ndarray:
    """A record for each point of the unit cube. Squaring looks closer at small values."""
    low, high = np.array(list(kind.ranges.values()), np.float64).T
    values = low + (high - low) * points.clip(0, 1) ** 2
    return np.array([tuple(row) for row in values], [(key, "f8") for key in kind.ranges])


def trial(
    kind: type[Baseline], tuning: np.ndarray, rng: np.random.Generator, episodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's success rate, and its share of the episode spent in the air."""
    success, airborne = np.zeros((2, len(tuning)))
    for number in range(episodes):
        scenario, options = draw_case(rng, number)
        policy = kind(scenario, **{key: tuning[key][0] for key in kind.ranges})
        policy.tuning = tuning
        worlds = fly(policy, [int(rng.integers(2**31))] * len(tuning), **options)
        flown = (worlds.drones["end_step"] - worlds.drones["launch_step"]).clip(min=0)
        success += successes(worlds).mean(axis=1)
        airborne += flown.mean(axis=1) / (scenario.clock.last_step - scenario.clock.first_step)
    return success / episodes, airborne / episodes


def tune(kind: type[Baseline], seed: int, generations: int, episodes: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    mean, spread = np.full(len(kind.ranges), 0.5), np.full(len(kind.ranges), 0.22)
    for generation in range(generations):
        noise = rng.standard_normal((CANDIDATES // 2, len(mean)))
        points = (mean + spread * np.concatenate([noise, -noise])).clip(0, 1)
        success, airborne = trial(kind, parameters(kind, points), rng, episodes)
        elite = points[np.argsort(HASTE * airborne - success, kind="stable")[:ELITE]]
        # Measured from the old mean, the spread stays wide while the mean is still travelling.
        spread = 0.6 * spread + 0.4 * np.sqrt(((elite - mean) ** 2).mean(axis=0))
        mean = elite.mean(axis=0)
        print(f"{kind.name} {generation + 1}: candidates average {success.mean():.1%}", flush=True)
    best = parameters(kind, mean[None])[0]
    return {key: float(f"{best[key]:.3g}") for key in kind.ranges}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", action="append", choices=list(POLICIES), help="default: all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=TUNED, help="default: the shipped file")
    parser.add_argument("--quick", action="store_true", help="a short search, to try the script")
    arguments = parser.parse_args()
    if arguments.quick and arguments.output == TUNED:
        parser.error("--quick would spoil the shipped parameters; give --output too")
    check_writable(arguments.output)
    effort = (1, 2) if arguments.quick else (24, 30)
    found = {n: tune(POLICIES[n], arguments.seed, *effort) for n in arguments.policy or POLICIES}
    with atomic_path(arguments.output) as scratch:
        scratch.write_text(json.dumps(json.loads(TUNED.read_text()) | found, indent=2) + "\n")


if __name__ == "__main__":
    main()
