"""The same reach-avoid problem in `hj_reachability` (JAX), for tests and benchmarks."""

import math
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np

from spp_env.scenario.model import Authority

CFL = hj.SolverSettings().CFL_number


class Dubins(hj.ControlAndDisturbanceAffineDynamics):
    def __init__(self, authority: Authority) -> None:
        slowest, fastest, turn = authority
        controls = hj.sets.Box(jnp.array([slowest, -turn]), jnp.array([fastest, turn]))
        super().__init__("min", "max", controls, hj.sets.Box(jnp.zeros(1), jnp.zeros(1)))

    def open_loop_dynamics(self, state: Any, time: Any) -> Any:
        return jnp.zeros(3)

    def control_jacobian(self, state: Any, time: Any) -> Any:
        return jnp.array([[jnp.cos(state[2]), 0.0], [jnp.sin(state[2]), 0.0], [0.0, 1.0]])

    def disturbance_jacobian(self, state: Any, time: Any) -> Any:
        return jnp.zeros((3, 1))


def solver(
    x: np.ndarray,
    y: np.ndarray,
    headings: int,
    authority: Authority,
    target: np.ndarray,
    obstacles: Callable[[Any, Any, Any], Any],
) -> Callable[[float], np.ndarray]:
    """A function from a horizon to the value there, (len(x), len(y), headings). It compiles once.

    `target` is (len(x), len(y)); `obstacles(time, x, y)` must be written with jax.numpy.
    """
    box = hj.sets.Box(np.array([x[0], y[0], 0]), np.array([x[-1], y[-1], math.tau]))
    shape = (len(x), len(y), headings)
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, shape, periodic_dims=2)
    goal, (xs, ys) = jnp.asarray(target)[..., None], jnp.meshgrid(x, y, indexing="ij")

    def both_obstacles(time: Any, values: Any) -> Any:
        return jnp.maximum(jnp.minimum(values, goal), -obstacles(time, xs, ys)[..., None])

    settings = hj.SolverSettings.with_accuracy("very_high", value_postprocessor=both_obstacles)
    dynamics, final = Dubins(authority), both_obstacles(0.0, jnp.broadcast_to(goal, shape))

    def solve(horizon: float) -> np.ndarray:
        found = hj.step(settings, dynamics, grid, 0.0, final, -float(horizon), progress_bar=False)
        return np.asarray(found)

    return solve
