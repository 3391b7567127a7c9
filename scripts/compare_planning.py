"""Plan the same scenarios with this checkout and with another, taking turns.

python scripts/compare_planning.py CHECKOUT SCENARIO ... [--flights N] [--shuffle] [--rounds N]

CHECKOUT is a folder with another commit in it, as `git worktree add` makes. Each side plans in a
process of its own. Its first round compiles and makes the tracking tables, and is not timed.
"""

import argparse
import functools
import multiprocessing
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Outcome(NamedTuple):
    seconds: float  # a flight
    cpu: float  # likewise, of all threads
    lead: float  # seconds from departure to deadline, on average
    tube: float  # metres, on average
    refused: int


def use(checkout: Path) -> None:
    sys.path.insert(0, str(checkout))


def plan(source: str, most: int | None, shuffle: bool) -> Outcome:
    import planners  # here, so that they are the checkout's
    import spp_env

    scenario = spp_env.load_scenario(source)
    flights = list(scenario.flights[:most])
    if shuffle:
        flights = [flights[i] for i in np.random.default_rng(0).permutation(len(flights))]
    scenario = scenario.replace(flights=flights)
    began = np.array([time.perf_counter(), time.process_time()])
    made = planners.plan(scenario, device="cpu", cache=False, skip_refused=True)
    seconds, cpu = ([time.perf_counter(), time.process_time()] - began) / len(flights)
    lead = np.mean([flight.arrive_by for flight in made.scenario.flights] - made.departure)
    return Outcome(seconds, cpu, lead, made.nominal.error_bound.mean(), len(made.refused))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("scenarios", nargs="+", help="names or files")
    parser.add_argument("--flights", type=int, help="plan only the first so many")
    parser.add_argument("--shuffle", action="store_true", help="in a random order of priority")
    parser.add_argument("--rounds", type=int, default=3, help="of which the median is shown")
    arguments = parser.parse_args()
    if not (arguments.checkout / "planners").is_dir():
        parser.error(f"{arguments.checkout} is not a checkout of spp-env")
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    spawn, folders = (
        multiprocessing.get_context("spawn"),
        (arguments.checkout, Path(__file__).parents[1]),
    )
    sides = [ProcessPoolExecutor(1, spawn, use, (folder.resolve(),)) for folder in folders]
    print("Each cell gives the other checkout, and then this one.\n")
    print(
        "| scenario | seconds a flight | CPU seconds | lead (s) | tube (m) | refused | speed-up |"
    )
    print("| --- |" + " ---: |" * 6)
    for source in arguments.scenarios:
        work = functools.partial(plan, source, arguments.flights, arguments.shuffle)
        rounds = [[s.submit(work).result() for s in sides] for _ in range(arguments.rounds + 1)]
        old, new = np.median(rounds[1:], axis=0)
        cells = " | ".join(
            f"{a:.5g}, {b:.5g}" for a, b in zip(old.round(3), new.round(3), strict=True)
        )
        ratio = statistics.median(a.seconds / b.seconds for a, b in rounds[1:])
        print(f"| {Path(source).stem} | {cells} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
