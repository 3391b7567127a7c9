"""The solver beside `hj_reachability`, and the kernel beside the cores' float32 peak.

python scripts/bench_solver.py [--quick]      needs the peers extra; times CUDA too if there is one
"""

import argparse
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import hj_peer
import jax.numpy as jnp
import numpy as np
import shapely

import spp_env
from planners.solver import scheme
from planners.solver.backend import Cpu, select_backend, why_no_cuda
from planners.solver.dense import solve_on
from planners.solver.interface import Backend
from planners.solver.march import longest_step
from spp_env.compiled import threads
from spp_env.compiled.arrays import Floats
from spp_env.compiled.jit import kernel
from spp_env.compiled.simd import WIDTH, load, store
from spp_env.scenario.model import Authority

AXIS, HEADINGS, AUTHORITY = np.arange(201) * 25.0, 15, Authority(11, 13, 1.2)
MESH = np.meshgrid(AXIS, AXIS, indexing="ij")


def best_of(repeats: int, work: Callable[[], Any]) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


@kernel
def _multiply_add(first: int, end: int, data: Floats, rounds: int) -> None:
    k = load(data, 0)
    a, b, c, d, e = load(data, 1), load(data, 2), load(data, 3), load(data, 4), load(data, 5)
    f, g, h, i, j = load(data, 6), load(data, 7), load(data, 8), load(data, 9), load(data, 10)
    for _ in range(rounds):  # ten independent chains keep both multiply-add units full
        a, b, c, d, e = a * k + k, b * k + k, c * k + k, d * k + k, e * k + k
        f, g, h, i, j = f * k + k, g * k + k, h * k + k, i * k + k, j * k + k
    store(data, 32 * end, a + b + c + d + e + f + g + h + i + j)


def peak_flops() -> float:
    cores, rounds = threads.available(), 20_000_000
    data = np.full(32 * (cores + 1), 0.5, np.float32)
    seconds, _ = best_of(4, lambda: threads.split(_multiply_add, 0, cores, cores, data, rounds))
    return cores * rounds * 10 * 2 * WIDTH / seconds


def flops_per_cell() -> int:
    """Count the arithmetic in one stage of one cell, by running it on a number that counts."""
    count = 0

    def operation(*operands: object) -> Any:
        nonlocal count
        count += 1
        return number

    names = ("add", "sub", "mul", "truediv")
    methods = {f"__{side}{name}__": operation for name in names for side in ("", "r")}
    number = type("Number", (), {**methods, "__abs__": operation, "__array_ufunc__": None})()
    plain = {
        name: value.py_func for name, value in vars(scheme).items() if hasattr(value, "py_func")
    }
    with mock.patch.multiple(scheme, **plain, load=lambda *_: number, store=lambda *_: None):
        none, one = np.zeros(12, np.float32), np.float32(1)
        problem = scheme.Problem(
            WIDTH, WIDTH, np.zeros(12, int), none, none, one, one, one, none, none, none
        )
        scheme.update(problem, scheme.Stage(none, none, none, one, 0, False, 0, -1), 0, 0)
    return count


def walls(scenario: spp_env.Scenario, clearance: float) -> np.ndarray:
    """The signed distance to the obstacles grown by `clearance`, on the grid."""
    shape = shapely.union_all([obstacle.core for obstacle in scenario.obstacles])
    sign = np.where(shapely.contains_xy(shape, *MESH), -1, 1)
    return sign * shapely.distance(shapely.points(*MESH), shape.boundary) - clearance


def dense(scenario: spp_env.Scenario, horizon: float) -> None:
    static, goal = walls(scenario, 5), np.hypot(MESH[0] - 2700, MESH[1] - 2300) - 95
    peer = hj_peer.solver(AXIS, AXIS, HEADINGS, AUTHORITY, goal, lambda *_: jnp.asarray(static))
    peer(0.1)
    peer_seconds, theirs = best_of(2, lambda: peer(horizon))
    print(f"dense 201 x 201 x 15, {horizon:g} s of horizon: hj_reachability {peer_seconds:.2f} s")
    backends: dict[str, Backend] = {"cpu": Cpu()}
    if why_no_cuda() is None:
        backends["cuda"] = select_backend("cuda")
    for name, backend in backends.items():
        problem = (AXIS, AXIS, HEADINGS, AUTHORITY, lambda *_: goal, lambda *_: static, horizon)
        seconds, ours = best_of(5, lambda: solve_on(backend, *problem, 1, hj_peer.CFL))  # noqa: B023
        gap = np.abs(ours.table[0] - theirs)[np.abs(theirs) < 50]
        print(f"  {name}: {seconds:.3f} s, {peer_seconds / seconds:.1f} times faster")
        print(
            f"  within 50 m of the set's edge they differ by {gap.mean():.3f} m on average, "
            f"{gap.max():.2f} m at most"
        )
        if name == "cpu":
            steps = np.ceil(horizon / longest_step(AUTHORITY, 25, HEADINGS, hj_peer.CFL))
            rate, flops, peak = 3 * steps * theirs.size / seconds, flops_per_cell(), peak_flops()
            print(
                f"  {rate / 1e6:.0f} M cell-stages/s x {flops} operations = "
                f"{rate * flops / 1e9:.0f} "
                f"GFLOP/s, {rate * flops / peak:.0%} of the measured {peak / 1e9:.0f} GFLOP/s peak"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short horizon, to see that it runs")
    quick, scenario = parser.parse_args().quick, spp_env.load_scenario("sf_case0")
    dense(scenario, 2 if quick else 20)


if __name__ == "__main__":
    main()
