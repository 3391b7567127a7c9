"""Planning time and memory. Each case runs in a process of its own, with an empty cache.

python scripts/bench_planning.py [paper town startup] [--device D]
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import planners
import spp_env

PAPER = [f"sf_case{case}" for case in range(5)] + ["bay_staggered", "bay_simultaneous"]


def _plan(scenario: Any, device: str) -> str:
    plan = planners.plan(scenario, device=device, cache=False)
    flights = plan.scenario.flights
    lead = np.mean([flight.arrive_by for flight in flights]) - plan.departure.mean()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    flown = spp_env.rollout(
        plan.scenario, spp_env.make_policy("spp", plan.scenario, plan=plan), wind="worst_case"
    )
    return (
        f"{plan.scenario.name:<18} {plan.seconds / len(flights):6.3f} s a flight  {peak:5.0f} MB  "
        f"lead {lead:7.1f} s  "
        f"safe and on time in worst-case wind: {flown.safe_and_on_time}/{len(flights)}"
    )


def _alone(work: Callable[..., str], *args: Any) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        print(process.submit(work, *args).result(), flush=True)


def paper(device: str) -> None:
    for name in PAPER:
        _alone(_plan, name, device)


def _surrounded(town: spp_env.Scenario) -> spp_env.Scenario:
    """The same flights among ten times the buildings: nine more towns round the first."""
    side = town.world.bounds[2] - town.world.bounds[0]
    places = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)] + [(2, 0)]
    copies = [
        {"polygon": np.add(house.polygon or (), np.multiply(place, side)).tolist()}
        for place in places
        for house in town.obstacles
    ]
    bounds = np.add(town.world.bounds, np.array([-1, -1, 2, 1]) * side).tolist()
    return town.replace(name=f"{len(copies)} houses", world={"bounds": bounds}, obstacles=copies)


def town(device: str) -> None:
    small = spp_env.generator("town", drones=40, difficulty=1, split="eval")(0)
    planners.plan(small, device=device, cache=False)  # makes the tracking tables
    for scenario in (small.replace(name=f"{len(small.obstacles)} houses"), _surrounded(small)):
        _alone(_plan, scenario, device)


def _time_command(label: str, words: str, settings: dict[str, str]) -> None:
    began, spent = time.perf_counter(), sum(os.times()[2:4])
    command = [sys.executable, "-m", "spp_env", *words.split()]
    subprocess.run(command, env=os.environ | settings, check=True, capture_output=True)
    wall, processor = time.perf_counter() - began, sum(os.times()[2:4]) - spent
    print(f"spp {words}{label}: {wall:.2f} s, {processor:.2f} s of CPU", flush=True)


def startup(device: str) -> None:
    """A first run has no kernels, tables, proofs or plans."""
    for cores, limit in (("", {}), (" on one core", {"NUMBA_NUM_THREADS": "1"})):
        with tempfile.TemporaryDirectory() as folder:
            empty = {"SPP_CACHE_DIR": folder, "NUMBA_CACHE_DIR": folder, **limit}
            for turn in ("first", "later"):
                _time_command(f", {turn}{cores}", "run sf_case0", empty)
    _time_command("", "--help", {})


def main() -> None:
    parts = {part.__name__: part for part in (paper, town, startup)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--device", default="auto", choices=("auto", "cpu", "cuda"))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SPP_CACHE_DIR"] = folder
        for name in arguments.parts or parts:
            parts[name](arguments.device)


if __name__ == "__main__":
    main()
