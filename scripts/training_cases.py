"""The episodes that the baselines are tuned and trained on. None is a shipped or evaluation one."""

import cmath
import math
from typing import Any

import numpy as np

import spp_env
from spp_env.core import records
from spp_env.core.worlds import Worlds
from spp_env.loading.options import parse_options
from spp_env.scenario.generators import KINDS

WINDS = {"uniform": 0.35, "hazard": 0.35, "gust": 0.2, "constant": 0.1}
# The tiers of standard-v2, on which the shipped `robust_ppo` and `buffered` were made.
FIRST_TIERS = ("mixed", "dense", "streets", "gale", "cruise", "rush")


def _shuttle(rng: np.random.Generator, like: spp_env.Scenario) -> spp_env.Scenario:
    """Queues at two or three pads that fly to one another, which no generator draws."""
    count, radius, first = int(rng.integers(2, 4)), rng.uniform(200, 350), rng.uniform(0, math.tau)
    pads = [cmath.rect(radius, first + k * math.tau / count) for k in range(count)]
    flights = []
    for k in range(12):
        start, target = pads[k % count], pads[(k + int(rng.integers(1, count))) % count]
        ends = {"start": (start.real, start.imag), "target": (target.real, target.imag)}
        flights.append({**ends, "radius": 50, "arrive_by": 20 + radius / 6, "ready_at": 0})
    side = radius + 150
    return like.replace(world={"bounds": (-side, -side, side, side)}, obstacles=[], flights=flights)


def _varied(rng: np.random.Generator, scenario: spp_env.Scenario) -> spp_env.Scenario:
    """Often another wind bound, and sometimes a mixed fleet, with deadlines stretched to suit."""
    top, usual = scenario.drone.speed[1], scenario.wind.max_speed
    wind = rng.choice([usual, rng.uniform(0, 0.46 * top), 0.46 * top], p=[0.55, 0.25, 0.2])
    mixed, flights = rng.random() < 0.2, []
    for flight in scenario.flights:
        changes: dict[str, Any] = {}
        own_top = top * rng.uniform(0.75, 1.15) if mixed else top
        if mixed:
            changes["speed"] = (own_top * max(rng.uniform(-0.7, 0.8), 0.0), own_top)
            changes["turn_rate"] = scenario.drone.turn_rate * rng.uniform(0.5, 1.5)
        changes["arrive_by"] = flight.arrive_by * max((top - usual) / (own_top - wind), 1.0)
        flights.append(flight.model_dump() | changes)
    return scenario.replace(wind={"max_speed": float(wind)}, flights=flights)


def draw_case(rng: np.random.Generator, number: int) -> tuple[spp_env.Scenario, dict[str, Any]]:
    """A scenario and the environment's options. Consecutive numbers go through every kind."""
    kind = number % (len(KINDS) + 1)
    drones = int(rng.choice([8, 8, 8, 12]))
    draw = spp_env.generator(KINDS[kind % len(KINDS)], drones, rng.uniform(0.2, 1), "train")
    scenario = draw(int(rng.integers(2**31)))
    if kind == len(KINDS):
        scenario = _shuttle(rng, scenario)
    wind = str(rng.choice(list(WINDS), p=list(WINDS.values())))
    return _varied(rng, scenario), {"wind": wind, "wind_from": rng.uniform(0, math.tau)}


def open_worlds(policy: spp_env.Policy, count: int, **options: Any) -> Worlds:
    """Worlds of the policy's scenario that start at its first launch."""
    settings = parse_options({"start_time": policy.first_launch, **options})
    return Worlds(policy.scenario, count, settings, threads=1)


def successes(worlds: Worlds) -> np.ndarray:
    """(W, N) the flights that were safe and on time."""
    drones = worlds.drones
    on_time = drones["end_step"] <= worlds.maps.flights["deadline_step"]
    harmed = drones["ever_too_close"] | drones["ever_hit"]
    return (drones["status"] == records.LANDED) & on_time & ~harmed


def fly(policy: spp_env.Policy, seeds: list[int], **options: Any) -> Worlds:
    """Fly a world for each seed to its end."""
    worlds = open_worlds(policy, len(seeds), **options)
    observations = worlds.reset(seeds).observations
    while not worlds.over.all():
        observations = worlds.step(policy.act(observations)).observations
    return worlds
