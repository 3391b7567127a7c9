"""The observation vector: its fields, and where each is.

Every value lies in [-1, 1]. "Forward" and "left" are the drone's own axes. With R the scenario's
sensor range and S the fleet's top speed plus the wind bound:

pose        x and y (-1 and 1 at the bounds), cos and sin of the heading
clock       0 at the scenario's start, 1 at its end
status      ready (on the ground, past `ready_at`), airborne, done
motion      last step's ground velocity forward and left / S, speed / S, turn rate / its limit
target      direction forward and left; d / (d + R) for the distance d to the target's edge
time_left   m / (|m| + 4 R) for the metres m that top speed covers until `arrive_by`
neighbours  the 6 nearest airborne drones within R, nearest first, each as: present, position
            forward and left / R, its ground velocity forward and left / S. On the ground, also
            one that lands at this instant within the required separation
ranges      16 rays, counter-clockwise from the nose: distance to an obstacle or the bounds / R
commands    only with the option of that name: the actions that a delay still holds, newest first

The options `neighbours` and `rays` change those two counts. With inertia, `motion` holds the ground
velocity at this instant.
"""

from collections.abc import Mapping
from types import MappingProxyType

from spp_env.core import records
from spp_env.core.sensors import USUAL
from spp_env.loading.options import parse_options

_NAMES = ("pose", "clock", "status", "motion", "target", "time_left", "neighbours", "ranges")


def observation_slices(
    neighbours: int = USUAL.neighbours, rays: int = USUAL.rays, commands: int = USUAL.commands
) -> Mapping[str, slice]:
    """Where each field is in an observation of 16 + 5 * neighbours + rays + 3 * commands values.

    Args:
        neighbours: The number of other drones in an observation, as in the environment's option.
        rays: The number of range-finder rays.
        commands: The number of past actions shown, which were sent but have not yet taken effect.

    Returns:
        A slice for each of `pose`, `clock`, `status`, `motion`, `target`, `time_left`, `neighbours`
        and `ranges`; and for `commands`, if there are any.
    """
    sensors = parse_options({"neighbours": neighbours, "rays": rays, "commands": commands}).sensors
    starts = (
        *(records.AT_POSE, records.AT_CLOCK, records.AT_STATUS, records.AT_MOTION),
        *(records.AT_TARGET, records.AT_TIME_LEFT, records.AT_NEIGHBOURS),
        *(sensors.at_ranges, sensors.at_commands, sensors.size),
    )
    names = (*_NAMES, "commands") if commands else _NAMES
    return MappingProxyType({name: slice(*starts[k : k + 2]) for k, name in enumerate(names)})


OBSERVATION_SLICES = observation_slices()
