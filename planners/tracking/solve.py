"""Chooses a grid for the tracking game, decides when to stop iterating, and derives the bound.

That bound is numerical. Its margin and its attack play no part in a proved tube.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.solver.interface import Backend
from planners.tracking.attack import attack
from planners.tracking.game import (
    Game,
    Grid,
    Iteration,
    reference_choices,
    shortest_horizon,
    turn_choices,
)
from planners.tracking.records import NUMBERS, PROVED, Table
from spp_env.feedback.errors import PlanningError

MARGIN = 1.03  # the bound over the table's level
# The level over the value at zero error. The value is flat inside the invariant set, so without
# this the law would chase ripples of interpolation, and a shield would allow nothing.
_FREEDOM = 1.012
_ROUNDING = 0.01  # metres, for float32 observations and actions
_ATTACK_SHARE = 1 / 3  # of the margin: an attack that gets further has beaten the table

# When to stop. The value is looked at each time that the horizon has grown by a half.
_FIRST_LOOK = 2  # half turns of the drone, by which the value has made most of its rise;
_FEWEST_STEPS = 12  # and at least this, so that half as many again is several more
_LEAST_SLACK = 3  # times the value's allowed growth, for the table's least value, which lags it
# Creep grows with the number of steps, so past this many a game is allowed this share of growth.
_LONG_GAME, _LONG_GAME_GROWTH = 600, 0.06
_MOST_STEPS = 8000  # minutes of work on the fine grid
_LOOKS = 8  # at the cap and the urgency, as the horizon doubles: each is a pass over the table

# The coarse grid's first cap is how far the wind, and this share of the top speed, carry a drone
# while it turns by these radians and for these steps. Too low a guess fails within a few steps.
_DRIFT_SHARE, _DRIFT_TURN, _DRIFT_STEPS = 0.1, 0.8, 3
_COARSE_WIDENING = 1.6  # times, for a cap that the value has reached
# A large error means little speed to spare, and coarse cells would smear that away.
_MORE_POINTS, _MOST_POINTS = 8, 63
_OVERSTATED = 1.3  # times: how far a wide tube's value on the coarse grid may be above the fine's
_WIDEST_TUBE = 20  # turning radii and steps at top speed: past this the drone is not tracking
_SPARE_HEADINGS = 2  # of the coarse grid's, beyond the last that the fine grid is seen to need
_SPARE_REACH = 1.01  # so that a fine value equal to the coarse one is not at the cap

# Only the fine grid's retries stand between a table that fails its checks and a refusal.
_HORIZONS = 3  # on one grid, each twice the last: a table that the attack beats stopped too soon
_GRIDS, _FINE_WIDENING = 4, 1.4  # and grids, each with a cap this many times the last

_ATTACK_STEPS = 30_000  # about: many times the horizon, yet quick beside the table itself
_STEADY_STEPS, _PHASE_STEPS = 400, 25  # of one steady phase, and on average of a random one
_USUAL_TURN = 0.2  # radians a step. A drone that turns less is attacked for more steps,
_MOST_STRETCH = 5  # up to this many times as many


class Resolution(NamedTuple):
    points: int
    headings: int
    steady: float  # stop when a horizon half as long again raises the value by less than this
    headroom: float  # the cap over the level: any nearer, and the cap would flatter the level


COARSE, FINE = Resolution(39, 32, 0.08, 1.04), Resolution(111, 48, 0.03, 1.15)


class Solution(NamedTuple):
    urgency: np.ndarray
    before_wind: np.ndarray
    numbers: np.ndarray
    error_bound: float
    slowness: float


def unproved(urgency: np.ndarray, before_wind: np.ndarray, numbers: np.ndarray) -> Table:
    """The arrays of a table whose own level has the last word."""
    nothing = np.zeros(1, PROVED), np.zeros(1, np.int64), np.zeros((0, 3))
    return Table(urgency, before_wind, numbers, *nothing)


def _allowance(game: Game) -> float:
    """What the error can add between samples (each arc against its chord), and by rounding."""
    sideways = sum(a.max_speed * a.turn_rate for a in (game.drone, game.reference))
    return sideways * game.dt**2 / 8 + _ROUNDING


def bound_for(game: Game, level: float) -> float:
    return MARGIN * level + _allowance(game)


def untrackable(game: Game, why: str) -> PlanningError:
    return PlanningError(
        f"a drone with {game.drone} cannot track a reference with {game.reference} in "
        f"{game.wind:g} m/s wind: {why}"
    )


def _iterate_until_steady(
    iteration: Iteration, rule: Resolution, urgency: np.ndarray | None = None, least_steps: int = 0
) -> bool:
    """Iterate until the value stops growing; False if it runs into the cap instead.

    Interpolation makes the value creep upward for ever, so growth is measured against the horizon.
    The table's least value must be slowing too: while it races up, the set is still shrinking.
    """
    game, grid = iteration.game, iteration.grid
    half_turn = math.pi / game.drone.turn_rate
    least_steps = max(least_steps, shortest_horizon(game))
    goal = max(round(_FIRST_LOOK * half_turn / game.dt), _FEWEST_STEPS, iteration.steps * 3 // 2)
    before = np.zeros(2)
    while max(goal, least_steps) < _MOST_STEPS:
        while iteration.steps < goal:
            stride = min(max(iteration.steps // _LOOKS, 2), goal - iteration.steps)
            iteration.advance(stride)
            if urgency is not None:
                urgency += (iteration.values() - urgency) * np.float32(stride / iteration.steps)
            if iteration.at_zero() * rule.headroom > grid.reach:
                return False
        now = np.array([iteration.at_zero(), iteration.values().min()])
        growth = max(rule.steady, _LONG_GAME_GROWTH * (iteration.steps > _LONG_GAME))
        allowed = before * (1 + growth * np.array([1, _LEAST_SLACK]))
        if (now <= allowed).all() and iteration.steps >= least_steps:
            return True
        goal, before = goal * 3 // 2, now
    raise untrackable(game, f"the game does not settle in {_MOST_STEPS} steps; use a longer dt")


def _estimate(game: Game, backend: Backend, give_up: float) -> Iteration | None:
    """The game on a coarse grid that fits it, or None if its value is past `give_up` metres."""
    drone = game.drone
    seconds = _DRIFT_TURN / drone.turn_rate + _DRIFT_STEPS * game.dt
    reach = (game.wind + _DRIFT_SHARE * drone.max_speed) * seconds
    points = COARSE.points
    while True:
        iteration = Iteration(game, Grid(reach, math.pi, points, COARSE.headings), backend)
        if _iterate_until_steady(iteration, COARSE):
            return iteration
        if reach > give_up * COARSE.headroom:
            return None
        reach, points = _COARSE_WIDENING * reach, min(points + _MORE_POINTS, _MOST_POINTS)


def _script(choices: int, generator: np.random.Generator) -> np.ndarray:
    """The adversary alone; every steady reference against a steady wind; then random switching."""
    alone = [(_ATTACK_STEPS // 6, -1, np.nan, np.nan)]
    steady = [
        (_STEADY_STEPS, c, bearing, np.nan)
        for c in range(choices)
        for bearing in (np.nan, 0, math.pi)
    ]
    rows = _ATTACK_STEPS // 40

    def sometimes(share: float, values: np.ndarray, otherwise: float) -> np.ndarray:
        return np.where(generator.random(rows) < share, values, otherwise)

    switching = [
        np.ceil(generator.exponential(_PHASE_STEPS, rows)),
        sometimes(0.5, generator.integers(choices, size=rows), -1),
        sometimes(0.25, generator.uniform(0, math.tau, rows), np.nan),
        sometimes(0.5, generator.random(rows), np.nan),
    ]
    return np.vstack([alone, steady, np.column_stack(switching)])


def _span(coarse: Iteration, reach: float) -> float:
    """The heading errors that states of value under `reach` may have, with some to spare."""
    least = coarse.values().min(axis=(0, 1))[coarse.ghosts : coarse.ghosts + coarse.grid.headings]
    known = min(reach, 0.999 * coarse.grid.reach)  # the coarse table is capped
    headings = np.flatnonzero(least < known).max() + 1 + _SPARE_HEADINGS
    return min(headings * coarse.angle * reach / known, math.pi)


def solve(
    game: Game,
    backend: Backend,
    wanted: float | None = None,
    give_up: float = math.inf,
    patience: float = math.inf,
) -> Solution:
    """The tables and bound of a game. With `wanted`, the level is raised to fill that bound.

    A bound sure to be well past `give_up` metres is not worked out, nor a game whose `slowness`
    is past `patience`.
    """
    spare = game.drone.max_speed - game.wind - game.reference.max_speed
    if spare <= 0:
        raise untrackable(game, "it could not keep up in a headwind; lower planning.speed")
    drone = game.drone
    widest = _WIDEST_TUBE * drone.max_speed * (1 / drone.turn_rate + game.dt)
    give_up = min(_OVERSTATED * give_up, widest)
    coarse = _estimate(game, backend, give_up)
    if coarse is None:
        raise untrackable(
            game,
            f"the tracking tube would be wider than {give_up:.3g} m, and a tube must fit inside "
            "the target; use a larger radius or a gentler [planning]",
        )
    if (slowness := coarse.steps / shortest_horizon(game)) > patience:
        raise untrackable(game, "the game is too slow to settle")
    wanted_level = (wanted - _allowance(game)) / MARGIN if wanted else 0.0
    reach = _SPARE_REACH * FINE.headroom * max(coarse.at_zero(), wanted_level)
    choices = np.stack(np.meshgrid(*reference_choices(game.reference)), axis=-1).reshape(-1, 2)
    # The game plays the extremes; the attack also tries controls between them.
    choices = np.vstack(
        [choices, choices.mean(axis=0) + np.outer((-0.5, 0.5), (0, choices[-1, 1]))]
    )
    turns = 2 * turn_choices(game) - 1
    script = _script(len(choices), np.random.default_rng(0))
    script[:, 0] *= min(max(round(_USUAL_TURN / (drone.turn_rate * game.dt)), 1), _MOST_STRETCH)
    for _ in range(_GRIDS):
        grid = Grid(reach, _span(coarse, reach), FINE.points, FINE.headings)
        iteration = Iteration(game, grid, backend)
        urgency = np.zeros_like(iteration.values())
        for _ in range(_HORIZONS):
            if not _iterate_until_steady(iteration, FINE, urgency, 2 * iteration.steps):
                break
            level = max(_FREEDOM * iteration.at_zero(), wanted_level)
            shape = (iteration.half, iteration.cell, iteration.angle, iteration.ghosts, grid.span)
            numbers = np.array(
                [(*game.drone, game.wind, game.dt, *shape, reach, level, turns)], NUMBERS
            )
            before_wind = iteration.values_before_wind().copy()
            worst = attack(unproved(urgency, before_wind, numbers), choices, script)
            if worst <= level * (1 + (MARGIN - 1) * _ATTACK_SHARE):
                bound = wanted if wanted and level == wanted_level else bound_for(game, level)
                return Solution(urgency, before_wind, numbers, bound, slowness)
        reach *= _FINE_WIDENING
    raise untrackable(game, "no table withstood its own adversary; use a gentler [planning]")
