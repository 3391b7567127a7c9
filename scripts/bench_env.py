"""Time the environment beside VMAS and MPE2. Needs the peers extra.

Only airborne drones count as agent-steps, and every step returns full observations. The peers'
task, simple_spread, is not ours: docs/performance.md says how they differ.
"""

import argparse
import itertools
import json
import math
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from bench_imperfect import FLAWS

import spp_env
from spp_env.compiled.threads import available

# Each call takes a step, and returns the seconds it took and the agent-steps that count.
Stepper = Callable[[], tuple[float, int]]

AIRBORNE = spp_env.OBSERVATION_SLICES["status"].start + 1
SPACING = 50.0  # metres between pads: about 12 drones are within a drone's sensor range
EPISODE = 100  # steps, for the peers and for the open fields


def timed(step: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = step(*arguments)
    return time.perf_counter() - began, result


def random_actions(*shape: int) -> np.ndarray:
    """16 sets of actions to take turns. Every drone launches."""
    actions = np.random.default_rng(0).uniform(-1, 1, (16, *shape, 3)).astype(np.float32)
    actions[..., 2] = 1
    return actions


def open_field(drones: int) -> spp_env.Scenario:
    """A square of drones at one density whatever their number, with targets out of reach."""
    rng, side = np.random.default_rng(0), math.ceil(math.sqrt(drones))
    pads = np.column_stack(np.divmod(np.arange(drones), side)) + rng.uniform(0, 0.5, (drones, 2))
    far = side * SPACING + 1000
    trip = {"target": [far, far], "radius": 15, "ready_at": 0, "arrive_by": 300}
    return spp_env.load_scenario(
        {
            "world": {"bounds": [-1000, -1000, far, far], "separation": 10},
            "wind": {"max_speed": 6},
            "drone": {"speed": [0, 25], "turn_rate": 2},
            "flight": [
                {"start": (SPACING * pad).tolist(), "heading": rng.uniform(-3, 3), **trip}
                for pad in pads
            ],
        }
    )


def batched(scenario: Any, worlds: int, **options: Any) -> Stepper:
    env = spp_env.vector_env(scenario, worlds, **options)
    choices = itertools.cycle(random_actions(*env.reset(seed=0)[0].shape[:2]))

    def step() -> tuple[float, int]:
        seconds, (observations, *_) = timed(env.step, next(choices))
        return seconds, int(observations[..., AIRBORNE].sum())

    return step


def through_dictionaries(env: Any, actions: np.ndarray, counts: Callable[[Any], bool]) -> Stepper:
    env.reset(seed=0)
    choices = itertools.cycle([dict(zip(env.agents, one, strict=True)) for one in actions])

    def step() -> tuple[float, int]:
        resetting = 0.0 if env.agents else timed(env.reset)[0]
        seconds, (observations, *_) = timed(env.step, next(choices))
        return resetting + seconds, sum(map(counts, observations.values()))

    return step


def ours_through_dictionaries(drones: int) -> Stepper:
    env = spp_env.parallel_env(open_field(drones), max_cycles=EPISODE)
    return through_dictionaries(env, random_actions(drones), lambda seen: bool(seen[AIRBORNE]))


def mpe2_spread(agents: int) -> Stepper:
    from mpe2.simple_spread import simple_spread

    env = simple_spread.parallel_env(N=agents, max_cycles=EPISODE, continuous_actions=True)
    actions = np.random.default_rng(0).random((16, agents, 5), np.float32)
    return through_dictionaries(env, actions, lambda _: True)


def vmas_spread(agents: int, worlds: int) -> Stepper:
    import torch
    import vmas

    torch.set_num_threads(available())
    env = vmas.make_env("simple_spread", worlds, device="cpu", seed=0, n_agents=agents)
    choices = itertools.cycle([env.get_random_actions() for _ in range(16)])
    return lambda: (timed(env.step, next(choices))[0], agents * worlds)


def rates(steppers: list[Stepper], seconds: float, rounds: int) -> list[float]:
    """Median agent-steps a second. The contestants take turns, so a busy spell slows them alike."""
    found: list[list[float]] = [[] for _ in steppers]
    for _ in range(rounds):
        for step, own in zip(steppers, found, strict=True):
            step()  # compiles, and warms the caches
            spent, count = 0.0, 0
            while spent < seconds:
                took, counted = step()
                spent, count = spent + took, count + counted
            own.append(count / spent)
    return [statistics.median(own) for own in found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="one short round: a check, not a result"
    )
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    effort = (0.2, 1) if arguments.quick else (2.0, 5)

    fresh = spp_env.generator("swap")
    flawed = spp_env.load_scenario("swap8").replace(drone=FLAWS)
    batches = [batched(source, 4096) for source in ("swap8", "city8", fresh, flawed)]
    batches.append(batched("swap8", 4096, intruders=3))
    swap, city, drawn, imperfect, intruded, vmas = rates([*batches, vmas_spread(8, 4096)], *effort)
    ours, mpe2 = rates([ours_through_dictionaries(50), mpe2_spread(50)], *effort)
    fields = [batched(open_field(drones), 1, max_cycles=EPISODE) for drones in (5000, 500)]
    large, small = rates(fields, *effort)
    rows = [
        ("8 drones x 4096 worlds, swap8", swap, "VMAS", vmas),
        ("8 drones x 4096 worlds, city8", city, "VMAS", vmas),
        ("8 drones x 4096 worlds, fresh swap layouts", drawn, "VMAS", vmas),
        ("8 imperfect drones x 4096 worlds, swap8", imperfect, "ideal drones", swap),
        ("8 drones and 3 intruders x 4096 worlds, swap8", intruded, "no intruders", swap),
        ("50 drones through dictionaries", ours, "MPE2", mpe2),
        ("5,000 drones in one world", large, "500 drones", small),
    ]
    if arguments.json:
        keys = ("work", "agent_steps_per_second", "reference", "reference_agent_steps_per_second")
        table = [dict(zip(keys, row, strict=True)) for row in rows]
        print(json.dumps({"threads": available(), "rows": table}))
        return
    print(f"Agent-steps a second, on {available()} threads\n")
    print("| work | ours | reference | its rate | ours / reference |\n|" + " --- |" * 5)
    for work, rate, name, reference in rows:
        print(f"| {work} | {rate:,.0f} | {name} | {reference:,.0f} | {rate / reference:,.2f} |")


if __name__ == "__main__":
    main()
