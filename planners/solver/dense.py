"""The reach-avoid problem on a whole grid, with a value function that can be queried."""

import dataclasses
import itertools
import math
import pickle
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planners.solver.backend import select_backend
from planners.solver.interface import Backend
from planners.solver.march import CFL, Schedule, link_nodes, longest_step, march
from planners.solver.scheme import padded
from spp_env.feedback import limits
from spp_env.feedback.checks import finite
from spp_env.feedback.errors import InputError
from spp_env.scenario.model import Authority

Obstacles = Callable[[float, np.ndarray, np.ndarray], ArrayLike]

_DETAIL_CELLS = 32_000_000  # kept of the steps between snapshots, at most: 128 MB
_HURRY_DEPTH = 3  # cells below zero at which `control` thinks of the target alone
_CHUNK = 2_000_000  # values gathered at a time


def _corners(
    places: Sequence[np.ndarray], sizes: Sequence[int]
) -> Iterator[tuple[tuple[np.ndarray, ...], np.ndarray]]:
    """The indices and weights of linear interpolation at fractional indices, which wrap round."""
    below = [np.floor(place).astype(np.int64) for place in places]
    for corner in itertools.product((0, 1), repeat=len(places)):
        index = tuple((b + c) % n for b, c, n in zip(below, corner, sizes, strict=True))
        shares = (1 - np.abs(p - b - c) for p, b, c in zip(places, below, corner, strict=True))
        yield index, np.asarray(math.prod(shares))


def _place(where: ArrayLike, axis: np.ndarray) -> np.ndarray:
    return np.asarray(np.interp(np.asarray(where), axis, np.arange(len(axis))))


def _sampled(values: ArrayLike, name: str, shape: tuple[int, int]) -> np.ndarray:
    if not np.isfinite(values).all():
        raise InputError(f"The {name} function returned NaN or infinity.")
    return np.broadcast_to(values, shape)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ValueFunction:
    """V(time, state) in metres: at most 0 where the target can be reached safely by time 0.

    Queries take (..., 3) states and interpolate linearly. Outside the grid or the solved times, the
    answer is that of the nearest point inside, and the value adds the distance to the grid.

    Attributes:
        times: (T,) the snapshots' times in seconds, ascending from `-horizon` to 0.
        x: (X,) the grid's columns, in metres.
        y: (Y,) the grid's rows, in metres.
        table: (T, X, Y, headings) float32 values in metres. Heading `k` is
            `k * 2 pi / headings` radians, anticlockwise from the x axis.
        authority: The vehicle's `min_speed` and `max_speed` in m/s, and `turn_rate` in rad/s.
    """

    times: np.ndarray
    x: np.ndarray
    y: np.ndarray
    table: np.ndarray
    authority: Authority
    _detail: np.ndarray  # `table`, with evenly spaced times between its own
    _obstacles: Obstacles | None

    def __repr__(self) -> str:
        return f"<ValueFunction: a table of shape {self.table.shape}, from {self.times[0]:g} s>"

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self._obstacles)
        except (pickle.PicklingError, AttributeError, TypeError):  # a lambda, as a rule
            return vars(self) | {"_obstacles": None}
        return vars(self)

    @property
    def _detail_times(self) -> np.ndarray:
        return np.linspace(self.times[0], 0, len(self._detail))

    def _inside(self, states: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        states = finite(states, "States", "x", "y", "heading")
        low, high = (self.x[0], self.y[0], -np.inf), (self.x[-1], self.y[-1], np.inf)
        inside = np.clip(states, low, high)
        return inside, np.linalg.norm(states - inside, axis=-1)

    def _places(self, inside: np.ndarray) -> list[np.ndarray]:
        heading = inside[..., 2] * self.table.shape[3] / math.tau
        return [_place(inside[..., 0], self.x), _place(inside[..., 1], self.y), heading]

    def _stored(self, time: ArrayLike, inside: np.ndarray) -> np.ndarray:
        corners = _corners(
            [_place(time, self._detail_times), *self._places(inside)], self._detail.shape
        )
        return np.asarray(sum(share * self._detail[index] for index, share in corners))

    def _depth(self, time: ArrayLike, inside: np.ndarray) -> np.ndarray:
        """How far inside an obstacle each state is, with the obstacles as of that very time."""
        assert self._obstacles is not None
        time, *places = np.broadcast_arrays(
            np.clip(np.asarray(time), self.times[0], 0), *self._places(inside)[:2]
        )
        mesh, depth = np.meshgrid(self.x, self.y, indexing="ij"), np.zeros(time.size)
        order = np.argsort(time, axis=None)
        moments, firsts = np.unique(time.ravel()[order], return_index=True)
        for moment, chosen in zip(moments, np.split(order, firsts[1:]), strict=False):
            grid = _sampled(self._obstacles(moment, *mesh), "obstacle", self.table.shape[1:3])
            for index, share in _corners([place.flat[chosen] for place in places], grid.shape):
                depth[chosen] -= share * grid[index]
        return depth.reshape(time.shape)

    def value(self, time: ArrayLike, states: ArrayLike) -> np.ndarray:
        """The value of states at a time.

        Args:
            time: Seconds, at most 0: a number, or an array that broadcasts with the states' (...).
            states: (..., 3) x and y in metres, and heading in radians.

        Returns:
            Values in metres, of shape (...). They are at most 0 where the target can be reached
            safely by time 0.

        Raises:
            InputError: If a state is not three finite numbers.
        """
        inside, beyond = self._inside(states)
        value = self._stored(time, inside)
        return beyond + (np.maximum(value, self._depth(time, inside)) if self._obstacles else value)

    def _slopes(self, read: Callable[[np.ndarray], np.ndarray], inside: np.ndarray) -> np.ndarray:
        cell = self.x[1] - self.x[0]
        offsets = np.diag([cell, cell, math.tau / self.table.shape[3]]) / 2
        ends = self._inside(inside[..., None, None, :] + np.array([offsets, -offsets]))[0]
        values, runs = read(ends), np.diagonal(ends, axis1=-2, axis2=-1)
        return (values[..., 0, :] - values[..., 1, :]) / (runs[..., 0, :] - runs[..., 1, :])

    def gradient(self, time: ArrayLike, states: ArrayLike) -> np.ndarray:
        """The value's derivatives, by differences across one cell.

        Args:
            time: Seconds, at most 0: a number, or an array that broadcasts with the states' (...).
            states: (..., 3) x and y in metres, and heading in radians.

        Returns:
            (..., 3) along x and y in metres a metre, and along heading in metres a radian.

        Raises:
            InputError: If a state is not three finite numbers.
        """
        times = np.asarray(time)[..., None, None]
        return self._slopes(partial(self.value, times), self._inside(states)[0])

    def _last_time(self, inside: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The last stored time at which each state's value is at most its level, or the first."""
        times, states = self._detail_times, inside.reshape(-1, 3)
        last, stride = np.empty(len(states)), _CHUNK // len(times) + 1
        for first in range(0, len(states), stride):
            part = slice(first, first + stride)
            corners = _corners(self._places(states[part]), self._detail.shape[1:])
            values = sum(share * self._detail[:, i, j, k] for (i, j, k), share in corners)
            last[part] = np.where(values <= level.flat[part], times[:, None], times[0]).max(axis=0)
        return last.reshape(level.shape)

    def control(self, time: ArrayLike, states: ArrayLike) -> np.ndarray:
        """A speed and turn rate that keep the value down and make for the target.

        With time to spare the value is flat, and its gradient says nothing. The control therefore
        mixes in a second gradient: the one at the latest time from which this state can still reach
        the target. The further the value is below zero, the more that one counts. Outside the grid,
        the control leads back to it.

        Args:
            time: Seconds, at most 0: a number, or an array that broadcasts with the states' (...).
            states: (..., 3) x and y in metres, and heading in radians.

        Returns:
            (..., 2) speed in m/s, and turn rate in rad/s, positive to the left.

        Raises:
            InputError: If a state is not three finite numbers.
        """
        inside, beyond = self._inside(states)
        value = np.asarray(self.value(time, inside))
        outward = (np.asarray(states) - inside) / np.maximum(beyond, 1e-300)[..., None]
        inside = np.broadcast_to(inside, (*value.shape, 3))
        last = np.maximum(self._last_time(inside, value / 2), time)[..., None, None]
        hurry = np.clip(-value / (_HURRY_DEPTH * (self.x[1] - self.x[0])), 0, 1)[..., None] ** 2
        now, later = self.gradient(time, inside), self._slopes(partial(self._stored, last), inside)
        slope = np.where(beyond[..., None] > 0, outward + now / 2, now + hurry * (later - now))
        cos, sin = np.cos(inside[..., 2]), np.sin(inside[..., 2])
        ahead = slope[..., 0] * cos + slope[..., 1] * sin
        left = np.where(beyond > 0, slope[..., 1] * cos - slope[..., 0] * sin, slope[..., 2])
        speed = np.where(ahead > 0, self.authority.min_speed, self.authority.max_speed)
        # Facing straight away, both turns are as good, and either is better than none.
        side = np.where(left == 0, ahead > 0, -np.sign(left))
        return np.stack([speed, self.authority.turn_rate * side], axis=-1)


def solve_on(
    backend: Backend,
    x: np.ndarray,
    y: np.ndarray,
    headings: int,
    authority: Authority,
    target: Callable[[np.ndarray, np.ndarray], ArrayLike],
    obstacles: Obstacles | None,
    horizon: float,
    snapshots: int,
    cfl: float = CFL,
    detail_cells: int = 0,
) -> ValueFunction:
    """`solve_reach_avoid` for checked arguments. It keeps `detail_cells` between snapshots."""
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
    parts = min(max(detail_cells // (nodes * padded(headings) * snapshots), 1), every)
    stride = math.ceil(every / parts)
    parts = math.ceil(every / stride)
    steps = snapshots * parts * stride
    times = np.linspace(0, -horizon, steps + 1)
    columns, rows = np.divmod(np.arange(nodes), len(y))
    index = np.pad(np.arange(nodes).reshape(len(x), len(y)), 3, constant_values=-1)

    def sampled(values: ArrayLike, name: str) -> np.ndarray:
        return (_sampled(values, name, (len(x), len(y))).ravel() / cell).astype(np.float32)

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
        stride,
        backend,
    )
    kept *= np.float32(cell)
    detail = kept.reshape(snapshots * parts + 1, len(x), len(y), -1)[::-1, ..., :headings]
    times = times[:: parts * stride][::-1]
    return ValueFunction(times, x, y, detail[::parts], authority, detail, obstacles)


def solve_reach_avoid(
    bounds: tuple[float, float, float, float],
    cell: float,
    *,
    speed: tuple[float, float],
    turn_rate: float,
    horizon: float,
    target: Callable[[np.ndarray, np.ndarray], ArrayLike],
    obstacles: Obstacles | None = None,
    headings: int = 16,
    snapshots: int = 20,
    device: str = "auto",
) -> ValueFunction:
    """Find from where, and when, a Dubins vehicle in still air can reach a target safely.

    The double-obstacle equation is solved backward from time 0. The result is numerical: features
    smaller than a cell are not resolved.

    Args:
        bounds: The grid's `(x_min, y_min, x_max, y_max)`, in metres.
        cell: The grid's spacing, in metres.
        speed: The least and the greatest speed, in m/s.
        turn_rate: The greatest turn rate, in rad/s.
        horizon: How many seconds before time 0 to solve for.
        target: `target(x, y)` takes two (X, Y) arrays of metres, and returns the signed distance
            to the target in metres, negative inside.
        obstacles: `obstacles(time, x, y)` is the same for what must be avoided at a time, which
            runs from `-horizon` to 0 seconds.
        headings: How many headings the grid has; at least 4.
        snapshots: The result's `table` is stored at `snapshots` + 1 times.
        device: `"cpu"`, `"cuda"`, or `"auto"`, which takes a GPU only for a solve that would keep
            the CPU busy for about ten seconds.

    Returns:
        The value function, which also gives the gradient and the optimal control.

    Raises:
        InputError: If an argument is out of range, the solve is too large, a function returns NaN
            or infinity, or the device cannot be used.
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
    problem = (x, y, headings, authority, target, obstacles, horizon, snapshots)
    return solve_on(backend, *problem, detail_cells=_DETAIL_CELLS)
