"""Tune potential_field, orca, cbf and the tracker of buffered, on training episodes.

The search is the cross-entropy method over each policy's `ranges`. Every generation flies fresh
episodes, the same ones in the same wind for every candidate.
"""

import argparse
import contextlib
import json
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from training_cases import FIRST_TIERS, draw_case, fly, successes

import spp_env
from planners.baselines.base import NARROW, TUNED, Baseline
from planners.baselines.buffered import Buffered, buffered
from planners.baselines.cbf import BarrierFilter
from planners.baselines.orca import Orca
from planners.baselines.potential_field import PotentialField
from spp_env.core.sensors import USUAL
from spp_env.core.winds.models import BatchView
from spp_env.storage.paths import atomic_path, check_writable

Kind = type[Baseline] | type[Buffered]
POLICIES: dict[str, Kind] = {p.name: p for p in (PotentialField, Orca, BarrierFilter, Buffered)}
CANDIDATES, ELITE = 40, 10
HASTE = 0.1  # the weight of time in the air, as a share of the episode, beside the success rate
NARROW_WINDS = ("uniform", "turbulence", "hazard", "hazard")  # equally likely
ATTACKS = 8  # winds that each candidate tracker meets on each plan


def parameters(kind: Kind, points: np.ndarray) -> np.ndarray:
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
        policy = kind(scenario, False, **{key: tuning[key][0] for key in kind.ranges})
        policy.tuning = tuning
        worlds = fly(policy, [int(rng.integers(2**31))] * len(tuning), **options)
        flown = (worlds.drones["end_step"] - worlds.drones["launch_step"]).clip(min=0)
        success += successes(worlds).mean(axis=1)
        airborne += flown.mean(axis=1) / (scenario.clock.last_step - scenario.clock.first_step)
    return success / episodes, airborne / episodes


def narrow_trial(
    kind: type[Baseline], tuning: np.ndarray, rng: np.random.Generator, episodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's success rate in `streets`: as if each drone were alone, and among the rest.

    Each layout is flown both ways. Drones that see no neighbours fly as they would alone, so for
    those a loss of separation does not count.
    """
    alone, together = np.zeros((2, len(tuning)))
    for _ in range(episodes):
        policy = kind(spp_env.generator("streets", 8)(int(rng.integers(2**31))))
        policy.narrow_tuning, seeds = tuning, [int(rng.integers(2**31))] * len(tuning)
        scenario, wind = policy.scenario, str(rng.choice(NARROW_WINDS))
        assert policy.first_launch is not None
        # A drone that is stuck would fly on long after its deadline, to no purpose.
        steps = math.ceil((scenario.flights[0].arrive_by - policy.first_launch) / scenario.world.dt)
        options = {"wind": wind, "wind_from": rng.uniform(0, math.tau), "max_cycles": steps + 1}
        together += successes(fly(policy, seeds, **options)).mean(axis=1)
        worlds = fly(
            policy.for_sensors(USUAL._replace(neighbours=0)), seeds, neighbours=0, **options
        )
        worlds.drones["ever_too_close"] = False
        alone += successes(worlds).mean(axis=1)
    return alone / episodes, together / episodes


def worst_errors(policy: Buffered, rng: np.random.Generator) -> np.ndarray:
    """(candidates, N) each drone's greatest tracking error, in winds at the full bound.

    Half of the winds reverse at random times. The others push a drone the way that it is straying.
    """
    nominal, dt, drones = policy.nominal, policy.scenario.world.dt, len(policy.scenario.flights)
    assert nominal is not None
    worst, each = np.zeros((ATTACKS, len(policy.tuning), drones)), (ATTACKS, 1, drones)
    dwell, lead = 0.3 * 10 ** rng.random(each), rng.random(each) ** 2  # seconds
    twist, held = np.exp(1j * rng.uniform(-1, 1, each)), np.exp(1j * math.tau * rng.random(each))

    def attack(fleet: BatchView) -> np.ndarray:
        here, after = nominal.at(round(fleet.time[0] / dt) + np.arange(2))[..., :2] @ [1, 1j]
        error = (fleet.state[..., :2] @ [1, 1j] - here).reshape(worst.shape)
        air = (fleet.control[..., 0] * np.exp(1j * fleet.state[..., 2])).reshape(worst.shape)
        np.fmax(worst, np.abs(error) * fleet.airborne.reshape(worst.shape), out=worst)
        held[:] *= np.where(rng.random(each) < dt / dwell, -np.exp(0.6j * rng.normal(size=each)), 1)
        push = np.nan_to_num(error + lead * (air - (after - here) / dt)) * twist
        push[::2] = 0
        push += 1e-3 * held
        return (push / np.abs(push) * fleet.max_speed[0]).reshape(-1, drones, 1).view(float)

    worlds = ATTACKS * len(policy.tuning)
    fly(policy, [0] * worlds, wind=spp_env.batched_wind(attack), neighbours=0, rays=0)
    return worst.max(axis=0)


def tracking_trial(tuning: np.ndarray, rng: np.random.Generator, episodes: int) -> np.ndarray:
    """Each candidate's typical worst error in metres: the geometric mean over the tiers."""
    logs = []
    for tier in FIRST_TIERS[:episodes]:
        with contextlib.suppress(spp_env.PlanningError):
            policy = buffered(spp_env.generator(tier, 6)(int(rng.integers(2**31))))
            policy.tuning = tuning
            logs.append(np.log(worst_errors(policy, rng).mean(axis=1)))
    return np.exp(np.mean(logs, axis=0))


def cross_entropy(
    kind: Kind, loss_of: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator, rounds: int
) -> dict[str, float]:
    """The mean of the last generation's best. `loss_of` scores a record for each candidate."""
    mean, spread = np.full(len(kind.ranges), 0.5), np.full(len(kind.ranges), 0.22)
    for generation in range(rounds):
        noise = rng.standard_normal((CANDIDATES // 2, len(mean)))
        points = (mean + spread * np.concatenate([noise, -noise])).clip(0, 1)
        loss = loss_of(parameters(kind, points))
        elite = points[np.argsort(loss, kind="stable")[:ELITE]]
        # Measured from the old mean, the spread stays wide while the mean is still travelling.
        spread = 0.6 * spread + 0.4 * np.sqrt(((elite - mean) ** 2).mean(axis=0))
        mean = elite.mean(axis=0)
        print(f"{kind.name} {generation + 1}: mean loss {loss.mean():.3f}", flush=True)
    best = parameters(kind, mean[None])[0]
    return {key: float(f"{best[key]:.3g}") for key in kind.ranges}


def tune(kind: Kind, seed: int, generations: int, episodes: int, narrow: bool) -> dict[str, float]:
    rng = np.random.default_rng(seed)

    def loss_of(tuning: np.ndarray) -> np.ndarray:
        if issubclass(kind, Buffered):
            return tracking_trial(tuning, rng, episodes)
        if narrow:
            alone, together = narrow_trial(kind, tuning, rng, episodes)
            return -alone - together
        success, airborne = trial(kind, tuning, rng, episodes)
        return HASTE * airborne - success

    return cross_entropy(kind, loss_of, rng, generations)


def parse_arguments(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """With the flags that every tuning script has."""
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=TUNED, help="default: the shipped file")
    parser.add_argument("--quick", action="store_true", help="a short search, to try the script")
    arguments = parser.parse_args()
    if arguments.quick and arguments.output == TUNED:
        parser.error("--quick would spoil the shipped parameters; give --output too")
    try:
        check_writable(arguments.output)
    except spp_env.InputError as error:
        parser.error(str(error))
    return arguments


def save(found: dict[str, dict[str, float]], path: Path) -> None:
    """Write the shipped values, with those that were found in their place."""
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(json.loads(TUNED.read_text()) | found, indent=2) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", action="append", choices=list(POLICIES), help="default: all")
    parser.add_argument("--narrow", action="store_true", help="only the values for narrow routes")
    arguments = parse_arguments(parser)
    found = {}
    for name in arguments.policy or POLICIES:
        for narrow in (False, True) if issubclass(POLICIES[name], Baseline) else (False,):
            if narrow or not arguments.narrow:
                effort = (1, 1) if arguments.quick else (20, 4) if narrow else (24, 30)
                found[name + NARROW * narrow] = tune(
                    POLICIES[name], arguments.seed, *effort, narrow
                )
    save(found, arguments.output)


if __name__ == "__main__":
    main()
