"""Print how `buffered` trades refusals against failures as its buffer grows.

Each cell counts the layouts that were refused, broken by the wind search, and flown flawlessly.
"""

import argparse
import functools
from collections import Counter

import spp_env
from spp_env.evaluation.jobs import Episode
from spp_env.evaluation.rows import grouped
from spp_env.evaluation.suites import SUITES
from spp_env.scenario.generators import SPLITS
from spp_env.scenario.tiers import TIERS

BUFFERS = (1, 2, 3, 5, 8)  # metres
# The tiers that the standard suite searches, at their usual fleet sizes.
BLOCKS = {
    str(tier): block
    for block in SUITES["standard"].blocks
    for tier in block.scenarios
    if "searched" in block.winds and block.drones == (None,)
}


def cell(episodes: list[Episode]) -> str:
    if errors := [episode["reason"] for episode in episodes if episode["outcome"] == "error"]:
        raise SystemExit(errors[0])
    held = sum(episode["safe_and_on_time"] == episode["flights"] for episode in episodes)
    refused = Counter(episode["outcome"] for episode in episodes)["refused"]
    return f"{refused} / {len(episodes) - refused - held} / {held}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tier", action="append", choices=list(BLOCKS), help="default: all")
    parser.add_argument("--buffer", action="append", type=float, help="metres; repeat it for more")
    parser.add_argument("--time-in-hand", type=float, help="seconds; default: the policy's own")
    parser.add_argument("--split", choices=SPLITS, default="eval", help="tune on train alone")
    parser.add_argument("--layouts", type=int, help="default: as many as the standard suite has")
    parser.add_argument("--search-budget", type=int, help="default: the standard suite's")
    arguments = parser.parse_args()
    buffers = {f"{metres:g} m": metres for metres in arguments.buffer or BUFFERS}
    make = functools.partial(spp_env.make_policy, "buffered", time_in_hand=arguments.time_in_hand)
    policies = {
        name: functools.partial(make, buffer=metres)
        for name, metres in (buffers | {"default": None}).items()
    }
    print(f"| tier | {' | '.join(policies)} |\n| --- |{' ---: |' * len(policies)}")
    for tier in arguments.tier or BLOCKS:
        block = BLOCKS[tier]
        report = spp_env.bench(
            spp_env.generator(tier, TIERS[tier].drones, split=arguments.split),
            policies,
            "searched",
            arguments.layouts or block.episodes,
            search_budget=arguments.search_budget or block.search_budget,
        )
        cells = map(cell, grouped(report.episodes, "policy").values())
        print(f"| `{tier}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
