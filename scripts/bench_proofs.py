"""Proves tubes, times the proofs, and flies each against the adversaries.

python scripts/bench_proofs.py paper
python scripts/bench_proofs.py random --games 40 [--any-authority]
"""

import argparse
import math
import time

import numpy as np

from planners.tracking.attack import attack
from planners.tracking.authority import ladder
from planners.tracking.game import Game
from planners.tracking.proof.check import fault_of
from planners.tracking.proof.search import least_proof
from planners.tracking.table import TrackingTable, blur_within, tracking_table
from spp_env.feedback.errors import PlanningError
from spp_env.scenario.model import Authority, Planning

BLUR = blur_within((0, 0, 5000, 5000))


def paper_games() -> list[Game]:
    drone, paper = Authority(0, 25, 2), Authority(11, 13, 1.2)
    gentle, strong = (ladder(drone, wind, 0.1, Planning()) for wind in (6, 11))
    pairs = [(6, [*gentle, paper]), (11, [strong[0], paper])]
    return [Game(drone, authority, wind, 0.1) for wind, some in pairs for authority in some]


def random_game(seed: int, any_authority: bool) -> Game:
    """A third of the drones cannot hover. The authority is the planner's first, or any of four."""
    rng = np.random.default_rng(seed)
    top = rng.uniform(10, 35)
    least = top * rng.uniform(0.1, 0.4) if rng.random() < 1 / 3 else 0.0
    drone = Authority(least, top, math.exp(rng.uniform(math.log(0.7), math.log(4))))
    wind, dt = top * rng.uniform(0.02, 0.45), float(rng.choice([0.02, 0.05, 0.1, 0.2, 0.5]))
    rungs = ladder(drone, wind, dt, Planning())
    return Game(drone, rungs[rng.integers(len(rungs)) if any_authority else 0], wind, dt)


def flown(table: TrackingTable) -> float:
    """The largest error in about 20,000 steps of the adversaries, and of chance.

    The reference plays its extremes and controls between them, the wind is the table's adversary
    or steady, and the drone wants the smooth law or, like a shielded pilot, anything at all.
    """
    rng, (least, top, turn), rows = np.random.default_rng(1), table.game.reference, 800
    extremes = [(speed, side * turn) for speed in (least, top) for side in (-1, 1)]
    choices = np.vstack([extremes, rng.uniform((least, -turn), (top, turn), (4, 2))])
    script = np.column_stack(
        [
            np.ceil(rng.exponential(25, rows)),
            np.where(rng.random(rows) < 0.5, rng.integers(len(choices), size=rows), -1),
            np.where(rng.random(rows) < 0.3, rng.uniform(0, math.tau, rows), np.nan),
            np.where(rng.random(rows) < 0.5, rng.random(rows), np.nan),
        ]
    )
    return attack(table.arrays, choices, script)


def measure(game: Game, timed: bool) -> tuple[float, float] | None:
    """The proved bound over the numerical one, and the largest error flown over the former."""
    print(f"{game.drone} | {game.reference} | {game.wind:.1f} m/s | {game.dt:g} s: ", end="")
    try:
        table = tracking_table(game, blur=BLUR)
    except PlanningError:
        print("no tube at all", flush=True)
        return None
    line = f"numerical {table.numerical_bound:.2f} m"
    if timed:
        began = time.process_time()
        least_proof(game, BLUR, table.numerical_bound)
        line += f", searched in {time.process_time() - began:.1f} s"
    if table.proof is None:
        print(f"{line}, no proof", flush=True)
        return None
    began = time.process_time()
    if fault := fault_of(*table.proof):
        raise SystemExit(f"The check rejects a cached proof: {fault.why}.")
    line += f", proved {table.error_bound:.2f} m, checked in {time.process_time() - began:.2f} s"
    worst = flown(table)
    print(f"{line}, flown to {worst:.2f} m", flush=True)
    if worst > table.proof.claim.radius:
        raise SystemExit("The error left a proved set.")
    return table.error_bound / table.numerical_bound, worst / table.error_bound


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("which", choices=["paper", "random"])
    parser.add_argument("--games", type=int, default=40)
    parser.add_argument("--any-authority", action="store_true")
    args = parser.parse_args()
    games = paper_games()
    least_proof(games[0], BLUR, 2.3)  # compiles
    if args.which == "random":
        games = [random_game(seed, args.any_authority) for seed in range(args.games)]
    found = [row for game in games if (row := measure(game, args.which == "paper"))]
    print(f"{len(found)} of {len(games)} games proved")
    for name, column in zip(
        ("proved / numerical", "flown / proved"), np.transpose(found), strict=False
    ):
        print(f"{name}: {column.min():.2f} to {column.max():.2f}, median {np.median(column):.2f}")


if __name__ == "__main__":
    main()
