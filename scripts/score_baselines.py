"""Print the baselines' scores on held-out layouts: eight drones, on the evaluation split."""

import argparse

import numpy as np

import spp_env
from spp_env.scenario.generators import KINDS

POLICIES = ("straight", "potential_field", "orca", "cbf", "ppo")
WINDS = ("uniform", "hazard")
LONE_WINDS = ("uniform", "turbulence", "hazard")


def row(name: str, wind: str, layouts: int) -> str:
    """Flights safe and on time by kind and overall, then flawless episodes and flight time."""
    results = [
        [
            spp_env.rollout(spp_env.generator(kind, split="eval")(seed), name, wind=wind, seed=seed)
            for seed in range(layouts)
        ]
        for kind in KINDS
    ]
    success = np.array([[result.success for result in kind] for kind in results])
    flown = np.array([[result.arrival - result.departure for result in kind] for kind in results])
    # Rounded down, so that 100.0 means that no flight failed.
    per_mille = [1000 * part.sum() // part.size for part in (*success, success)]
    flawless = success.all(axis=2)
    cells = [f"`{name}`", wind, *(f"{share / 10:.1f}" for share in per_mille)]
    cells += [f"{flawless.sum()} of {flawless.size}", f"{np.nanmean(flown):.1f}"]
    return f"| {' | '.join(cells)} |"


def lone_row(name: str, layouts: int) -> str:
    """The flights of `streets` that are safe and on time when each has the town to itself."""
    draw, flown = spp_env.generator("streets", 16, split="eval"), []
    for seed, town in enumerate(map(draw, range(layouts))):
        for flight in town.flights:
            policy = spp_env.make_policy(name, alone := town.replace(flights=[flight]))
            results = (spp_env.rollout(alone, policy, wind=wind, seed=seed) for wind in LONE_WINDS)
            flown.append([result.safe_and_on_time for result in results])
    counts = (f"{count} of {len(flown)}" for count in np.sum(flown, axis=0))
    return f"| `{name}` | {' | '.join(counts)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", action="append", help="any name; default: the first five")
    parser.add_argument("--lone", action="store_true", help="fly each flight of streets alone")
    parser.add_argument("--quick", action="store_true", help="2 layouts of each kind, not 100")
    arguments = parser.parse_args()
    if arguments.lone:
        print(f"| policy | {' | '.join(LONE_WINDS)} |\n| --- |{' ---: |' * len(LONE_WINDS)}")
        for name in arguments.policy or POLICIES[1:4]:
            print(lone_row(name, 1 if arguments.quick else 8), flush=True)
        return
    columns = ("policy", "wind", *KINDS, "all", "flawless episodes", "flight time (s)")
    print(f"| {' | '.join(columns)} |\n|{' --- |' * len(columns)}")
    for wind in WINDS:
        for name in arguments.policy or POLICIES:
            print(row(name, wind, 2 if arguments.quick else 100), flush=True)


if __name__ == "__main__":
    main()
