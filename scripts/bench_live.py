"""Measure the live shield: its cost in flight time, and its speed.

`cost` flies evaluation layouts and times nothing. `straight` times the shield round that pilot.
It needs the peers extra, and counts agent-steps as scripts/bench_env.py does. `first-use`
times the tables and proofs of a drone and wind that are not in the cache.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Iterator
from unittest import mock

import numpy as np
from bench_env import AIRBORNE, Stepper, rates, timed, vmas_spread

import spp_env
from planners.shielding.live.policies import LiveShield, live_shield
from spp_env.compiled.threads import available
from spp_env.scenario.generators import KINDS

POLICIES = ("ppo", "live_shield:ppo", "spp_live")
ROUND = 100  # steps that each batch takes before the next has its turn


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def layouts(kind: str, count: int) -> list[spp_env.Scenario]:
    return [spp_env.generator(kind, split="eval")(seed) for seed in range(count)]


def cost(count: int) -> None:
    def measure(scenarios: list[spp_env.Scenario]) -> Iterator[list[tuple[float, float, int]]]:
        for seed, scenario in enumerate(scenarios):
            results = [spp_env.rollout(scenario, name, seed=seed) for name in POLICIES]
            yield [
                (
                    result.mean_flight_time or np.nan,
                    result.policy_statistics.get("intervention_rate", 0),
                    result.flights - result.safe_and_on_time,
                )
                for result in results
            ]

    def report(name: str, measures: list) -> None:
        (times, shares, _), failed = np.mean(measures, axis=0).T, np.sum(measures, axis=0)[1:, 2]
        cells = [f"{times[k] / times[0]:.3f} | {100 * shares[k]:.1f}%" for k in (1, 2)]
        row(name, f"{times[0]:.1f} s", *cells, int(failed.sum()))

    shielded = [cell for name in POLICIES[1:] for cell in (f"`{name}`", "overridden")]
    heading("layouts", "`ppo`", *shielded, "shielded flights that failed")
    everything = []
    for kind in KINDS:
        everything += (measures := list(measure(layouts(kind, count))))
        report(f"`{kind}`", measures)
    report("all five", everything)
    report("`sf_case0`", list(measure([spp_env.load_scenario("sf_case0")])))


def behind_straight(scenario: str, worlds: int) -> Stepper:
    """The pilot, the shield and the environment are all timed."""
    env = spp_env.vector_env(scenario, worlds, shield="live")
    pilot, seen = spp_env.make_policy("straight", scenario), env.reset(seed=0)[0]

    def step() -> tuple[float, int]:
        nonlocal seen
        seconds, (seen, *_) = timed(lambda: env.step(pilot(seen)))
        return seconds, int(seen[..., AIRBORNE].sum())

    return step


def beside_vmas(work: dict[str, Stepper], worlds: int, rounds: int) -> None:
    """Every step counts, and not a median: the work changes in the course of an episode."""
    totals, vmas, peers = np.zeros((len(work), 2)), vmas_spread(8, worlds), []
    for step in work.values():
        step()  # compiles
    for _ in range(rounds):
        for step, total in zip(work.values(), totals, strict=True):
            total += np.sum([step() for _ in range(ROUND)], axis=0)
        peers += rates([vmas], 1.0, 1)
    heading("work", "live shield", f"VMAS `simple_spread`, {worlds:,} worlds", "ratio")
    for name, (seconds, steps) in zip(work, totals, strict=True):
        rate, peer = steps / seconds, np.median(peers)
        row(name, f"{rate:,.0f}", f"{peer:,.0f}", f"{rate / peer:.2f}")


def straight(count: int) -> None:
    print(f"Agent-steps a second round `straight`, on {available()} threads\n")
    names, worlds = ("swap8", "corridor8", "city8"), 1024
    work = {f"`{name}`, {worlds:,} worlds": behind_straight(name, worlds) for name in names}
    beside_vmas(work, worlds, count)


def first_use(count: int) -> None:
    def seconds(scenario: spp_env.Scenario) -> tuple[float, LiveShield]:
        with (
            tempfile.TemporaryDirectory() as empty,
            mock.patch.dict(os.environ, SPP_CACHE_DIR=empty),
        ):
            began = time.process_time()
            shield = live_shield(scenario, device="cpu")
            spp_env.rollout(scenario, shield, max_cycles=1)
            return time.process_time() - began, shield

    usual = layouts("swap", 1)[0]
    seconds(usual.replace(wind={"max_speed": 1}))  # compiles, which is done once for all drones
    cases = {f"`{tier}`": layouts(tier, 1)[0] for tier in ("mixed", "gale", "cruise")}
    for wind in np.linspace(0, cases["`gale`"].wind.max_speed, count + 2)[1:-1].round(1).tolist():
        cases[f"`gale` in {wind:g} m/s"] = cases["`gale`"].replace(wind={"max_speed": wind})
    heading("drone and wind", "CPU seconds with an empty cache", "tubes")
    for name, scenario in cases.items():
        spent, shield = seconds(scenario)
        tubes = shield.layout.fleet.authorities
        kinds = np.where(tubes["proved"], "proved", "numerical")
        row(name, f"{spent:.1f}", ", ".join(map("{:.2f} m {}".format, tubes["error_bound"], kinds)))


def main() -> None:
    parts = {"cost": (cost, 20), "straight": (straight, 12), "first-use": (first_use, 3)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument(
        "--count", type=int, help="layouts of each kind, rounds of steps, or lesser winds"
    )
    arguments = parser.parse_args()
    if arguments.count is not None and arguments.count < 1:
        parser.error("--count must be at least 1")
    function, usual = parts[arguments.part]
    function(arguments.count or usual)


if __name__ == "__main__":
    main()
