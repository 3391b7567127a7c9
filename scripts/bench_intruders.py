"""Count the flights that meet an intruder, and try to make the fleet's own guarantee yield."""

import argparse

from bench_imperfect import guarded_policies

import spp_env

POLICIES = ("spp", "spp_live", "live_shield:ppo", "ppo", "cbf", "orca")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--layouts", type=int, default=100)
    parser.add_argument("--searched", type=int, default=5, help="layouts for the wind search")
    parser.add_argument("--budget", type=int, default=50)
    arguments = parser.parse_args()
    layouts = [spp_env.generator("mixed", split="eval")(seed) for seed in range(arguments.layouts)]
    print("| policy | meet one that crosses | meet one that chases | fail otherwise |")
    for name in POLICIES:
        met, failed = {"cross": 0, "chase": 0}, 0
        for seed, layout in enumerate(layouts):
            policy = spp_env.make_policy(name, layout)
            for model in met:
                run = spp_env.rollout(
                    layout, policy, wind="turbulence", seed=seed, intruders=3, intruder_model=model
                )
                met[model] += run.intruder_losses
                failed += bool(
                    run.separation_losses + run.obstacle_hits + run.flights - run.arrived_on_time
                )
        shares = " | ".join(f"{count / (8 * len(layouts)):.1%}" for count in met.values())
        print(f"| `{name}` | {shares} | {failed} of {2 * len(layouts)} episodes |", flush=True)
    searches = [
        spp_env.stress(layout, policy, budget=arguments.budget, intruders=3, intruder_model="chase")
        for layout in layouts[: arguments.searched]
        for policy in guarded_policies(layout)
    ]
    failures = sum(search.failure is not None for search in searches)
    print(f"{failures} of {len(searches)} searches found a failure.")


if __name__ == "__main__":
    main()
