"""The reach-avoid problem on a whole grid, with a value function that can be queried."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from planners.backend import Backend, select_backend
from planners.reach.march import CFL, Schedule, link_nodes, longest_step, march
from planners.reach.scheme import padded
from spp_env import limits
from spp_env.errors import InputError
from spp_env.scenario.model import Authority


@dataclasses.dataclass(frozen=True, eq=False)
class ValueFunction:
    """V(time, state) in metres: at most 0 where the target can be reached safely by time 0.

    Queries take (..., 3) states and interpolate linearly. Outside the grid or the solved times, the
    answer is that of the nearest point inside, and the value adds the distance to the grid.
    """

    times: np.ndarray  # (T,) ascending, ending at 0
    x: np.ndarray
    y: np.ndarray
    table: np.ndarray  # (T, len(x), len(y), headings); heading k is k * 2 pi / headings
    authority: Authority

    def _inside(self, states: Any) -> tuple[np.ndarray, np.ndarray]:
        states = np.asarray(states, np.float64)
        if states.shape[-1:] != (3,) or not np.isfinite(states).all():
            raise InputError("States must be finite, with x, y and heading on the last axis.")
        low, high = (self.x[0], self.y[0], -np.inf), (self.x[-1], self.y[-1], np.inf)
        inside = np.clip(states, low, high)
        return inside, np.linalg.norm(states - inside, axis=-1)

    def value(self, time: Any, states: Any) -> np.ndarray:
        """(...) the value."""
        inside, total = self._inside(states)
        headings = self.table.shape[3]
        places = [
            np.interp(where, axis, np.arange(len(axis)))
            for where, axis in (
                (time, self.times),
                (inside[..., 0], self.x),
                (inside[..., 1], self.y),
            )
        ] + [inside[..., 2] * headings / math.tau]
        below = [np.floor(place).astype(np.int64) for place in places]
        for corner in itertools.product((0, 1), repeat=4):
            index = tuple(
                (b + c) % n for b, c, n in zip(below, corner, self.table.shape, strict=True)
            )
            shares = (1 - np.abs(p - b - c) for p, b, c in zip(places, below, corner, strict=True))
            total = total + math.prod(shares) * self.table[index]
        return total

    def gradient(self, time: Any, states: Any) -> np.ndarray:
        """(..., 3) the derivatives along x, y and heading, by differences across one cell."""
        inside, _ = self._inside(states)
        cell = self.x[1] - self.x[0]
        slopes = []
        for axis, offset in enumerate(np.diag([cell, cell, math.tau / self.table.shape[3]]) / 2):
            ahead, behind = self._inside(inside + offset)[0], self._inside(inside - offset)[0]
            rise = self.value(time, ahead) - self.value(time, behind)
            slopes.append(rise / (ahead - behind)[..., axis])
        return np.stack(slopes, axis=-1)

    def control(self, time: Any, states: Any) -> np.ndarray:
        """(..., 2) the speed and turn rate that lower the value fastest."""
        slope, heading = self.gradient(time, states), np.asarray(states)[..., 2]
        ahead = slope[..., 0] * np.cos(heading) + slope[..., 1] * np.sin(heading)
        speed = np.where(ahead > 0, self.authority.min_speed, self.authority.max_speed)
        return np.stack([speed, -self.authority.turn_rate * np.sign(slope[..., 2])], axis=-1)


def solve_on(
    backend: Backend,
    x: np.ndarray,
    y: np.ndarray,
    headings: int,
    authority: Authority,
    target: Callable[[np.ndarray, np.ndarray], Any],
    obstacles: Callable[[float, np.ndarray, np.ndarray], Any] | None,
    horizon: float,
    snapshots: int,
    cfl: float = CFL,
) -> ValueFunction:
    """`solve_reach_avoid` for checked arguments."""
    cell, nodes = float(x[1] - x[0]), len(x) * len(y)
    every = math.ceil(horizon / snapshots / longest_step(authority, cell, headings, cfl))
    steps = snapshots * every
    needed = nodes * ((snapshots + 7) * padded(headings) + (steps + 1 if obstacles else 1))
    if needed > limits.GRID_CELLS or steps > limits.EPISODE_STEPS:
        raise InputError(
            f"This solve needs {needed:,} cells and {steps:,} steps; the limits are "
            f"{limits.GRID_CELLS:,} and {limits.EPISODE_STEPS:,}. Use a larger cell, a shorter "
            "horizon or fewer snapshots."
        )
    times = np.linspace(0, -horizon, steps + 1)
    columns, rows = np.divmod(np.arange(nodes), len(y))
    index = np.pad(np.arange(nodes).reshape(len(x), len(y)), 3, constant_values=-1)

    def sampled(values: Any, name: str) -> np.ndarray:
        if not np.isfinite(values).all():
            raise InputError(f"The {name} function returned NaN or infinity.")
        return (np.broadcast_to(values, (len(x), len(y))).ravel() / cell).astype(np.float32)

    mesh, zeros = np.meshgrid(x, y, indexing="ij"), np.zeros(len(times), np.int64)
    if obstacles is None:
        lower, lower_at = np.full(nodes, -np.inf, np.float32), zeros
    else:
        lower = np.concatenate([-sampled(obstacles(t, *mesh), "obstacle") for t in times])
        lower_at = np.arange(len(times)) * nodes
    kept, _ = march(
        link_nodes(index, columns + 3, rows + 3, np.zeros(nodes)),
        sampled(target(*mesh), "target"),
        Schedule(zeros, zeros, zeros + nodes, lower_at, lower),
        authority,
        cell,
        headings,
        horizon / steps,
        every,
        backend,
    )
    kept *= np.float32(cell)
    table = kept.reshape(snapshots + 1, len(x), len(y), -1)[::-1, ..., :headings]
    return ValueFunction(times[::every][::-1], x, y, table, authority)


def solve_reach_avoid(
    bounds: tuple[float, float, float, float],
    cell: float,
    *,
    speed: tuple[float, float],
    turn_rate: float,
    horizon: float,
    target: Callable[[np.ndarray, np.ndarray], Any],
    obstacles: Callable[[float, np.ndarray, np.ndarray], Any] | None = None,
    headings: int = 16,
    snapshots: int = 20,
    device: str = "auto",
) -> ValueFunction:
    """Solve for a Dubins vehicle from time 0 back to -`horizon`, keeping `snapshots` intervals.

    `target(x, y)` and `obstacles(time, x, y)` take arrays and return signed distances in metres,
    negative inside. The result is numerical: features smaller than a cell are not resolved.
    """
    positive = {"cell": cell, "turn_rate": turn_rate, "horizon": horizon, "the top speed": speed[1]}
    for name, value in (positive | {"snapshots": snapshots}).items():
        if not 0 < value < math.inf:
            raise InputError(f"{name} must be a positive number, not {value}.")
    if not 0 <= speed[0] <= speed[1] or headings < 4:
        raise InputError("speed must be (least, greatest) from 0 up, and headings at least 4.")
    counts = (np.subtract(bounds[2:], bounds[:2]) / cell + 1e-9) // 1 + 1
    if not (counts >= 2).all() or counts.prod() * padded(headings) > limits.GRID_CELLS:
        raise InputError(
            f"bounds must span from one cell each way to {limits.GRID_CELLS:,} cells in all."
        )
    x, y = (bounds[axis] + cell * np.arange(counts[axis]) for axis in (0, 1))
    authority = Authority(*speed, turn_rate)
    backend = select_backend(device)
    return solve_on(backend, x, y, headings, authority, target, obstacles, horizon, snapshots)
