"""Value iteration on the sampled tracking game.

The state is the reference's pose in the drone's frame. In each step the reference picks a control,
the drone sees it (it owns its plan) and picks its own, and then the wind picks. Controls are held
for the step and move along exact arcs, as in the environment. The value of a state is the largest
distance that best play by both sides leads to:

    V(e) = max(|position of e|, max over reference, min over drone, max over wind of V(next e))

The game is symmetric under reflection, so only headings >= 0 are stored.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.solver.interface import Backend, Work
from planners.solver.scheme import padded
from planners.solver.sweep import Gather, Player, Shape
from spp_env.compiled.arrays import Floats
from spp_env.core.dynamics import displacement
from spp_env.scenario.model import Authority

SPEEDS = 5  # the drone's choices; the control law uses a finer set that holds these
_WIND_DIRECTIONS = 32  # the polygon round the wind's disc is then 0.5% too wide
_TURN_APART = 0.1  # radians a step between the drone's turns: coarser ones widen the tube
_FEWEST_TURNS, _MOST_TURNS = 2, 8  # to each side; the work grows with them
# Half turns of the drone: the least horizon, and the longest wait for a slow reference's own.
_LEAST_HALF_TURNS, _MOST_HALF_TURNS = 6, 10
_CAPPED = 1 - 1e-6  # of the cap: float32 interpolation may never quite reach it
_MOVES_AN_UPDATE = 10  # a sweep tries this many in the time of one of `Work`'s updates


class Game(NamedTuple):
    drone: Authority
    reference: Authority
    wind: float
    dt: float


class Grid(NamedTuple):
    """Values are capped at `reach` metres. Headings past `span` radians count as lost."""

    reach: float
    span: float
    points: int  # along x and along y; odd, so that zero error is a node
    headings: int  # a multiple of 16


def arcs(speeds: np.ndarray, turns: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """For every pair of speed and turn rate: the step as a complex number, and the turn."""
    speed, turn = (values.ravel() for values in np.meshgrid(speeds, turns * dt))
    return displacement(speed * dt, turn), turn


def turn_choices(game: Game) -> int:
    """How many turn rates the drone picks from."""
    each_side = round(game.drone.turn_rate * game.dt / _TURN_APART)
    return 2 * min(max(each_side, _FEWEST_TURNS), _MOST_TURNS) + 1


def reference_choices(reference: Authority) -> tuple[np.ndarray, np.ndarray]:
    """The speeds and turn rates the reference plays: the extremes, and straight on."""
    speeds = np.unique([reference.min_speed, reference.max_speed])
    return speeds, reference.turn_rate * np.array([-1.0, 0.0, 1.0])


def shortest_horizon(game: Game) -> int:
    """The steps before which a steady value means nothing: either side must have turned about."""
    half_turn = math.pi / game.drone.turn_rate
    slow_turn = min(math.pi / game.reference.turn_rate, _MOST_HALF_TURNS * half_turn)
    return round(max(slow_turn, _LEAST_HALF_TURNS * half_turn) / game.dt)


def _least_work(game: Game, grid: Grid) -> Work:
    speeds, turns = reference_choices(game.reference)
    moves = _WIND_DIRECTIONS + SPEEDS * turn_choices(game) + len(speeds) * len(turns)
    cells, steps = grid.points**2 * grid.headings, shortest_horizon(game)
    return Work(steps * cells * moves / _MOVES_AN_UPDATE, 5 * steps)  # as in `Iteration.advance`


class Iteration:
    """The tables of one game on one grid, on a back end. Each `advance` adds one step of horizon.

    Tables are indexed [x, y, heading], with `ghosts` mirrored headings before the first real one.
    """

    def __init__(self, game: Game, grid: Grid, backend: Backend) -> None:
        self.game, self.grid = game, grid
        self.backend = backend = backend.for_work(_least_work(game, grid))
        drone, dt, n, headings = game.drone, game.dt, grid.points, grid.headings
        # The reference's move is taken relative to a drone at its middle speed, which keeps the
        # state between the two moves near the origin.
        cruise = 0.5 * (drone.min_speed + drone.max_speed) * dt
        self.half = grid.reach + max(drone.max_speed * dt - cruise - game.wind * dt, 0)
        self.cell, self.angle = 2 * self.half / (n - 1), grid.span / headings
        turn = max(drone.turn_rate, game.reference.turn_rate) * dt
        self.ghosts = math.ceil(turn / self.angle) + 1
        self.row = padded(headings + 2 * self.ghosts + 1)
        self.steps = 0
        axis = np.linspace(-self.half, self.half, n)
        radius = np.hypot(axis[:, None], axis)
        chord = np.sqrt(np.maximum((self.half + self.cell) ** 2 - axis**2, 0))
        disc = np.searchsorted(axis, np.column_stack([-chord, chord]))

        gust = game.wind * dt / math.cos(math.pi / _WIND_DIRECTIONS)  # a polygon round the disc
        gusts = gust * np.exp(1j * math.tau * np.arange(_WIND_DIRECTIONS) / _WIND_DIRECTIONS)
        wind = self._planar(axis, gusts, np.zeros(len(gusts)), 0)
        moved, turned = arcs(
            np.linspace(drone.min_speed, drone.max_speed, SPEEDS),
            np.linspace(-drone.turn_rate, drone.turn_rate, turn_choices(game)),
            dt,
        )
        own = self._planar(axis, moved - cruise, turned, self.ghosts)
        moved, turned = arcs(*reference_choices(game.reference), dt)
        shift = (
            moved * np.exp(1j * self.angle * (np.arange(headings) + 0.5))[:, None] - cruise
        ) / self.cell
        margin = math.ceil(np.abs(shift.real).max()) + 1
        wide, long = padded(n), padded(n + 2 * margin + 16)
        plane = np.arange(headings)[:, None] + self.ghosts + turned / self.angle
        theirs = np.stack(
            np.broadcast_arrays(plane, 0, shift.imag, 1, margin + shift.real), axis=-1
        )

        def player(
            moves: np.ndarray, rows: np.ndarray, shape: Shape, source: Shape, maximises: bool
        ) -> Player:
            first, end = (backend.upload(column.copy()) for column in rows.T)
            on_device = backend.upload(moves.astype(np.float32))
            return Player(on_device, first, end, shape, source, maximises)

        planes = headings + 2 * self.ghosts
        self._shape, by_heading = Shape(n, n, self.row), Shape(planes, n, long)
        self._wind = player(wind, disc, self._shape, self._shape, True)
        self._drone = player(own, disc, Shape(n, n, headings), self._shape, False)
        every_row = np.tile([0, n], (headings, 1))
        self._reference = player(theirs, every_row, Shape(headings, n, wide), by_heading, True)

        def gather(origins: np.ndarray, floor: np.ndarray) -> Gather:
            return Gather(backend.upload(origins.astype(np.uint32).ravel()), backend.upload(floor))

        # The two reorderings, as gathers. The cell past the end of each table stays at the cap.
        x, y = np.arange(-margin, long - margin), np.arange(n)
        k, mirrored = self._real_headings(planes)
        across = np.where(mirrored[:, None], n - 1 - y, y)
        origins = (x * n + across[..., None]) * headings + k[:, None, None]
        lost = (k < 0)[:, None, None] | (x < 0) | (x >= n)
        no_floor = np.zeros(math.prod(by_heading) // 16, np.float32)
        self._to_planes = gather(np.where(lost, n * n * headings, origins), no_floor)
        k, mirrored = self._real_headings(self.row)
        across = np.where(mirrored, n - 1 - y[:, None], y[:, None])
        origins = (k * n + across) * wide + y[:, None, None]
        floor = np.repeat(self.cost(radius).astype(np.float32), self.row // 16)
        self._to_rows = gather(np.where(k < 0, headings * n * wide, origins), floor)

        def table(shape: Shape) -> Floats:
            return backend.upload(np.full(math.prod(shape) + 32, self.cost(np.inf), np.float32))

        self._value = backend.upload(np.append(np.repeat(floor, 16), np.zeros(32, np.float32)))
        self._blown, self._steered = table(self._wind.shape), table(self._drone.shape)
        self._planes, self._led = table(by_heading), table(self._reference.shape)

    def cost(self, distance: np.ndarray | float) -> np.ndarray:
        """What the drone keeps down, at each distance. It must be constant from `grid.reach` on."""
        return np.minimum(distance, self.grid.reach)

    def _planar(
        self, axis: np.ndarray, moved: np.ndarray, turned: np.ndarray, ghosts: int
    ) -> np.ndarray:
        """Moves for a drone that is displaced by `moved` and then turns by `turned`."""
        spin = np.exp(-1j * turned)
        first = ((axis[:, None] - 1j * self.half - moved) * spin + self.half * (1 + 1j)) / self.cell
        parts = (first.real, -spin.imag, first.imag, spin.real, ghosts - turned / self.angle)
        return np.stack(np.broadcast_arrays(*parts), axis=-1)

    def _real_headings(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """For each stored heading: the real one it stands for (-1: lost), and whether mirrored."""
        k, headings = np.arange(count) - self.ghosts, self.grid.headings
        if self.grid.span >= math.pi:
            k = (k + headings) % (2 * headings) - headings
        mirrored = k < 0
        k = np.where(mirrored, -1 - k, k)
        return np.where(k < headings, k, -1), mirrored

    def advance(self, steps: int) -> None:
        backend = self.backend
        for _ in range(steps):
            backend.sweep(self._wind, self._value, self._blown)
            backend.sweep(self._drone, self._blown, self._steered)
            backend.copy(self._to_planes, self._steered, self._planes)
            backend.sweep(self._reference, self._planes, self._led)
            backend.copy(self._to_rows, self._led, self._value)
        self.steps += steps
        self._wind = self._narrowed(self._wind, self._blown)
        self._drone = self._narrowed(self._drone, self._steered)
        self._reference = self._narrowed(self._reference, self._led)

    def _narrowed(self, player: Player, out: Floats) -> Player:
        """Without the rows that have reached the cap. Values only rise, so those are settled."""
        values = self.backend.download(out)[: math.prod(player.shape)].reshape(player.shape)
        live = values.min(axis=2) < np.float32(_CAPPED * self.grid.reach)
        first, end = live.argmax(axis=1), live.shape[1] - live[:, ::-1].argmax(axis=1)
        first, end = (self.backend.upload(row * live.any(axis=1)) for row in (first, end))
        return player._replace(first_row=first, end_row=end)

    def _shaped(self, table: Floats) -> np.ndarray:
        return self.backend.download(table)[: math.prod(self._shape)].reshape(self._shape)

    def values(self) -> np.ndarray:
        """V, as a view that the next `advance` may overwrite."""
        return self._shaped(self._value)

    def values_before_wind(self) -> np.ndarray:
        """The largest V that the wind can blow each state to in one step."""
        self.backend.sweep(self._wind, self._value, self._blown)
        return self._shaped(self._blown)

    def at_zero(self) -> float:
        """The value of starting exactly on the reference."""
        middle = self.grid.points // 2
        return float(self.values()[middle, middle, self.ghosts])
