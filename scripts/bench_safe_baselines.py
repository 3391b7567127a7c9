"""Print how many evaluation layouts of a tier each policy survives, against the wind search."""

import argparse
import collections

import numpy as np

import spp_env
from planners.baselines.early import EarlyLaunch
from planners.baselines.ppo import Learned, load_weights, shipped

SEEDS = ("", "-1", "-2")
POLICIES = ("hj_filter", *(name + seed for name in ("safe_ppo", "robust_ppo") for seed in SEEDS))
FAILURES = ("separation", "obstacle", "late")
BUDGET = 400  # episodes: the standard suite's, for eight drones


class EarlyRobust(Learned, EarlyLaunch):
    """`robust_ppo` with the option `head_start`, to tell its effect from that of the training."""


def make(name: str, scenario: spp_env.Scenario, options: dict[str, float]) -> spp_env.Policy:
    if options and name.startswith("robust_ppo"):
        weights = shipped("robust_ppo", int(name.partition("-")[2] or 0))
        return EarlyRobust(scenario, load_weights(weights), **options)
    return spp_env.make_policy(name, scenario, **options)


def row(name: str, tier: str, layouts: int, options: dict[str, float]) -> str:
    """The layouts survived, the failures by kind, and the mean flight time in turbulence."""
    outcomes, seconds = collections.Counter[str | None](), []
    for seed in range(layouts):
        scenario = spp_env.generator(tier, split="eval")(seed)
        policy = make(name, scenario, options)
        failure = spp_env.stress(scenario, policy, budget=BUDGET, seed=seed).failure
        outcomes[failure.kind if failure else None] += 1
        flown = spp_env.rollout(scenario, policy, wind="turbulence", seed=seed)
        seconds.append(flown.arrival - flown.departure)
    cells = [f"`{name}`", f"{outcomes[None]} of {layouts}", *(outcomes[kind] for kind in FAILURES)]
    return f"| {' | '.join(map(str, cells))} | {np.nanmean(seconds):.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", action="append", choices=POLICIES, help="default: all")
    parser.add_argument("--tier", default="mixed", choices=("mixed", "gale", "cruise", "rush"))
    parser.add_argument("--layouts", type=int, default=40)
    parser.add_argument("--head-start", type=float, help="reaction times; default: each policy's")
    arguments = parser.parse_args()
    if arguments.layouts < 1:
        parser.error("--layouts must be at least 1")
    options = {} if arguments.head_start is None else {"head_start": arguments.head_start}
    columns = ("policy", "survived", *FAILURES, "flight (s)")
    print(f"| {' | '.join(columns)} |\n| --- |{' ---: |' * (len(columns) - 1)}")
    for name in arguments.policy or POLICIES:
        print(row(name, arguments.tier, arguments.layouts, options), flush=True)


if __name__ == "__main__":
    main()
