"""Tracking in still air, where there is no game: the drone copies its nominal controls.

Only rounding moves it off its path. A drone at its limits cannot win that back, and steering for
the path could leave it askew just as the path turns as hard as it can. So while it is near, it
holds the nominal heading and nothing else, and the rounding is added up instead.
"""

import math

from planners.tracking.game import Game
from spp_env.feedback import limits

STILL_AIR_BOUND = 0.05  # metres
OFFSET, ANGLE = 0.01, 4e-7  # metres and radians: the errors that a shield allows
NEAR = 0.035  # metres. Further off, an assumption is broken, and the drone steers for the path.
DRIFT = 0.005  # metres that a stored path may be, in all, from where its controls lead

_FLOAT32 = 2.0**-24
_TOWN_SIDE = 20_000.0  # metres. All maps up to this size share their proofs, as do all larger ones.


def blur_within(bounds: tuple[float, float, float, float]) -> float:
    """How far a float32 observation of a position within these bounds can be off, in metres."""
    side = max(bounds[2] - bounds[0], bounds[3] - bounds[1])
    return math.sqrt(2) * 2.0**-26 * (_TOWN_SIDE if side <= _TOWN_SIDE else limits.MAP_SIDE)


def stays_near(game: Game, steps: int, bounds: tuple[float, float, float, float]) -> bool:
    """Whether rounding cannot take a drone past `NEAR` in so many steps, on this map."""
    blur, grain = blur_within(bounds), 2 * math.ulp(max(map(abs, bounds)))
    # Radians: what a shield allows, the observed heading, and the turn that is to undo it.
    askew = ANGLE + 2 * _FLOAT32 + game.drone.turn_rate * game.dt * _FLOAT32
    each_step = game.drone.max_speed * game.dt * (askew + _FLOAT32) + grain
    return OFFSET + DRIFT + 2 * blur + steps * each_step <= NEAR
