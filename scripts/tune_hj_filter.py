"""Tune hj_filter on the training split, and write its part of planners/baselines/tuned.json.

First, the cross-entropy method flies candidates in the kinds of wind that the wind search tries.
Then the search itself attacks the result, with its margin as it is and wider, and the margin that
it breaks least is kept. The values for narrow routes are tuned as those of the other baselines are.
"""

import argparse
import math

import numpy as np
from tier_cases import CASES, Case
from training_cases import open_worlds, successes
from tune_baselines import HASTE, cross_entropy, parse_arguments, save, tune

import spp_env
from planners.baselines.base import NARROW
from planners.baselines.hj_filter import TableFilter
from spp_env.adversary.proposals import Proposals, Span
from spp_env.adversary.pushes import NO_PUSHES, Pushes
from spp_env.control.loop import Loop

# Each generation flies a layout of each. `streets` has the values for narrow routes.
TIERS = ("mixed",) * 7 + tuple(name for name in CASES if name != "streets")
STRONGEST = 1.3  # times the bound: random pushes need more strength than chosen ones to do harm
NEAR_MISS = 0.5  # the loss at contact, from none at twice the separation: the search widens these
SPARE = 5.0  # seconds before a deadline from which an arrival is a near miss too
SEARCHED = ("mixed", "mixed", "mixed", "gale", "cruise", "rush")  # the finalists' layouts, in turn
SEARCH_BUDGET = 400
WIDER = (0, 0.2, 0.4)  # reaches added to the finalists' margin


def trial(case: Case, tuning: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each candidate's loss on one layout, in which all meet the same pushes."""
    scenario, seed = case.draw(rng), int(rng.integers(2**31))
    policy, clock = TableFilter(scenario), scenario.clock
    policy.tuning, options = tuning, dict(case.options)
    if "wind" not in options:
        scale = 1 if case.generator == "gale" else rng.uniform(1, STRONGEST)
        openings = Proposals(scenario, seed).opening(8, Span(clock.first_step, clock.last_step))
        pushes = Pushes(case.drones, scale)
        pushes.load(rng.choice(openings), NO_PUSHES.reshape(len(tuning), 0))
        options = options | {"wind": pushes, "wind_scale": scale}
    last = max(flight.arrive_by for flight in scenario.flights)  # after it, nothing can succeed
    steps = math.ceil((last - (policy.first_launch or 0)) / clock.dt) + 1
    worlds = open_worlds(policy, len(tuning), max_cycles=steps, **options)
    loop = Loop(worlds, estimating=worlds.options.estimator)
    observations = loop.reset([seed] * len(tuning)).observations
    while not worlds.over.all():
        observations = loop.step(policy.act(observations)).outcome.observations
    flown = (worlds.drones["end_step"] - worlds.drones["launch_step"]).clip(min=0) / steps
    safe = successes(worlds) & ~worlds.drones["ever_near_intruder"]
    # The root makes the first failed flight count for most, as it does in the benchmark.
    failed = np.sqrt(1 - safe.mean(axis=1))
    gap = worlds.state.worlds["min_separation"] / scenario.world.separation - 1
    spare = (worlds.maps.flights["deadline_step"] - worlds.drones["end_step"]).min(axis=1)
    near = (1 - np.array([gap, spare * clock.dt / SPARE])).clip(0, 1) ** 2
    return failed + NEAR_MISS * near.sum(axis=0) + HASTE * flown.mean(axis=1)


def evolve(rng: np.random.Generator, generations: int, tiers: int) -> dict[str, float]:
    def loss_of(tuning: np.ndarray) -> np.ndarray:
        return np.mean([trial(CASES[tier], tuning, rng) for tier in TIERS[:tiers]], axis=0)

    return cross_entropy(TableFilter, loss_of, rng, generations)


def survived(values: dict[str, float], layouts: list[spp_env.Scenario]) -> int:
    """On how many layouts the wind search finds no failure."""
    policies = (TableFilter(layout, **values) for layout in layouts)
    count = sum(not spp_env.stress(p.scenario, p, budget=SEARCH_BUDGET).broken for p in policies)
    print(f"{values} survives {count} of {len(layouts)}", flush=True)
    return count


def main() -> None:
    arguments = parse_arguments(argparse.ArgumentParser(description=__doc__))
    rng, quick = np.random.default_rng(arguments.seed), arguments.quick
    best = evolve(rng, *((1, 1) if quick else (20, len(TIERS))))
    layouts = [CASES[tier].draw(rng) for tier in (SEARCHED[:1] if quick else SEARCHED * 4)]
    widest = TableFilter.ranges["margin"][1]
    finalists = [best | {"margin": min(round(best["margin"] + by, 3), widest)} for by in WIDER]
    found = {TableFilter.name: max(finalists, key=lambda values: survived(values, layouts))}
    effort = (1, 1) if quick else (10, 3)
    found[TableFilter.name + NARROW] = tune(TableFilter, arguments.seed, *effort, narrow=True)
    save(found, arguments.output)


if __name__ == "__main__":
    main()
