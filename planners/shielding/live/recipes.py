"""Kernels that write recipes: the plain one, and variations drawn by lot."""

import math

import numpy as np

from planners.shielding.live.records import Limits, PackedFlight, PackedLayout, Pose, Recipe
from spp_env.compiled.jit import helper
from spp_env.core.chance import mix
from spp_env.core.dynamics import length
from spp_env.core.records import NEVER

# The chance that a variation changes each part. Results hardly depend on these; the authority
# changes least often because the usual one follows a pilot best.
_NEW_AUTHORITY, _NEW_DETOUR, _NEW_PACE, _NEW_BERTH, _NEW_AIM = 0.25, 0.7, 0.6, 0.6, 0.5
_SWERVE = 1.0  # radians by which a detour's bearing may change
_STRETCH = 0.5  # and the logarithm of its distance
_WIDEST_BERTH = 9.0  # clearances: room for two drones to pass on the inside
_WIDEST_AIM = 0.9  # of the room in a target: the rest is left to end in


@helper
def uniform(key: np.uint64, number: int) -> float:
    """The numbered value in [0, 1) of a key."""
    return np.int64(mix(key + np.uint64(number)) >> np.uint64(11)) * 2.0**-53


@helper
def _signed(key: np.uint64, number: int) -> float:
    """From -1 to 1, and mostly near 0."""
    return uniform(key, number) - uniform(key, number + 16)


@helper
def turning_radius(limits: Limits) -> float:
    return limits.max_speed / limits.turn_rate


@helper
def set_plain(recipe: Recipe, authority: int, route: int) -> None:
    """The route at top speed, close round its corners, and to the target's centre."""
    recipe.authority, recipe.route, recipe.berth, recipe.aim = authority, route, 1.0, 0.0
    recipe.has_via, recipe.slow_until = False, -NEVER


@helper
def vary(
    recipe: Recipe, layout: PackedLayout, flight: PackedFlight, at: Pose, step: int, key: np.uint64
) -> None:
    """Change a route's recipe by lot."""
    if uniform(key, 1) < _NEW_AUTHORITY:
        choices = flight.end_authority - flight.first_authority
        recipe.authority = flight.first_authority + int(choices * uniform(key, 2))
    limits, here = layout.fleet.authorities[recipe.authority], complex(at.x, at.y)
    first = complex(flight.target_x, flight.target_y)
    if recipe.route >= 0:
        corner = layout.routes.corners[recipe.route]
        first = complex(corner.x, corner.y)
    # A detour's distance runs from the least that a turn needs to most of the first leg.
    near = max(0.6 * turning_radius(limits), layout.area.separation)
    far = max(0.8 * length(first - here), 3 * near)
    if uniform(key, 3) < _NEW_DETOUR:
        via = complex(recipe.via_x, recipe.via_y) - here
        stretch, swerve = _STRETCH * _signed(key, 5), _SWERVE * _signed(key, 6)
        if not recipe.has_via:
            via = complex(at.cos, at.sin) * near
            stretch += math.log(far / near) * uniform(key, 4)
        via *= complex(math.cos(swerve), math.sin(swerve)) * math.exp(stretch)
        recipe.via_x, recipe.via_y, recipe.has_via = at.x + via.real, at.y + via.imag, True
    if uniform(key, 7) < _NEW_PACE:
        steps = 2 * far / (limits.max_speed * layout.area.dt)
        change = _signed(key, 8) if recipe.slow_until > step else uniform(key, 8)
        recipe.slow_until = max(recipe.slow_until, step + 2) + int(steps * change)
    if uniform(key, 9) < _NEW_BERTH:
        change = _WIDEST_BERTH * _signed(key, 10)
        recipe.berth = min(1 + abs(recipe.berth - 1 + change), _WIDEST_BERTH)
    if uniform(key, 11) < _NEW_AIM:
        aim = recipe.aim + 2 * _signed(key, 12)
        recipe.aim = min(max(aim, -_WIDEST_AIM), _WIDEST_AIM)
