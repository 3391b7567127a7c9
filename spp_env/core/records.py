"""The record types and constants that the stepping kernels share."""

from typing import Any, Protocol

import numpy as np

from spp_env.compiled.arrays import Rows, dtype_of


class AreaRow(Protocol):
    """A map and its clock. Like flights and obstacles, it is fixed for an episode."""

    x_min: float
    y_min: float
    x_max: float
    y_max: float
    separation: float
    dt: float
    wind: float  # m/s: the scenario's bound, before `RulesRow.wind_scale`
    sensor_range: float
    speed_scale: float  # m/s: the top speed plus the wind bound, the unit of observed speeds
    cell: float  # metres: the side of a cell in the grid of obstacles
    position_error: float  # these four are the scenario's `Flaws`
    velocity_error: float
    delay: int
    response_time: float
    rounding: float  # and these five its `Allowance`, for the estimator
    fix_pull: float
    fix_gap: float
    lead_pull: float
    lead_gap: float
    first_step: int  # of the scenario's clock
    last_step: int
    begin_step: int  # of the episode, which may be shorter
    end_step: int
    columns: int  # of the grid; 0 if there are no obstacles
    rows: int


class FlightRow(Protocol):
    x: float  # the pose on the pad
    y: float
    heading: float
    target_x: float
    target_y: float
    radius: float
    arrive_by: float
    min_speed: float
    max_speed: float
    turn_rate: float
    distance: float  # metres: the unit of progress
    ready_step: int
    deadline_step: int
    departure_step: int  # NEVER, unless the option `departures` sets it


class ObstacleRow(Protocol):
    x_min: float  # the box round it
    y_min: float
    x_max: float
    y_max: float
    radius: float  # of a disc; 0 for a polygon
    begin: float  # seconds: it exists from then until `end`
    end: float
    first_edge: int
    end_edge: int


class DroneRow(Protocol):
    x: float
    y: float
    heading: float
    cos: float
    sin: float
    from_x: float  # the pose at the start of the last step
    from_y: float
    from_cos: float
    from_sin: float
    speed: float  # the controls and the wind of that step
    turn: float
    wind_x: float
    wind_y: float
    velocity_x: float  # over the ground: its mean in that step or, with inertia, its value now
    velocity_y: float
    to_go: float  # metres to the target's rim
    effort: float  # in the episode so far
    status: int  # WAITING, FLYING, LANDED, CRASHED or OUT_OF_TIME
    launch_step: int
    end_step: int
    nearest: int  # the nearest drone in sight, or -1; past the fleet's numbers for an intruder
    moved: bool  # in the last step
    too_close: bool  # to one of the fleet
    near_intruder: bool
    was_too_close: bool  # to either, in the step before it
    hitting: bool  # an obstacle or the bounds
    ever_too_close: bool
    ever_near_intruder: bool
    ever_hit: bool


class FlawRow(Protocol):
    """What an imperfect drone has besides its `DroneRow`. Ideal drones are stepped without it."""

    response_time: float  # seconds; with 0, the next two are not used
    from_velocity: complex  # east + i north, at the start of the last step
    acceleration: float  # m/s²: the most in that step
    position_error: complex  # what is added to the position that it observes,
    velocity_error: complex  # and to the velocity
    position_wander: complex  # the slow parts of those, as shares of their bounds
    velocity_wander: complex


class IntentRow(Protocol):
    """What the intruder in one of a world's K places means to do."""

    turn: float  # rad/s
    victim: int  # the drone whose path it was aimed across,
    left: int  # and the steps until it gets there
    draws: int  # the entries that have been tried for this place
    idle: int  # the steps for which it has been empty while drones flew


class WorldRow(Protocol):
    min_separation: float
    strongest_wind: float  # the square of the greatest speed that has blown on a drone
    step: int
    stream: int  # of the episode's random numbers
    separation_losses: int  # pairs of drones
    blown: int  # the steps that its drones flew,
    clipped: int  # and those in too strong a wind
    over: bool


class RulesRow(Protocol):
    """The options that kernels read."""

    wind_scale: float
    wind_cos: float  # where a constant wind blows to
    wind_sin: float
    gust_time: float
    noise: float  # metres
    intruder_speed: float  # m/s, or NaN for the usual
    wind_mode: int
    intruder_mode: int
    end_on_collision: bool


AREA, FLIGHT, OBSTACLE, DRONE, FLAW, INTENT, WORLD, RULES = map(
    dtype_of, (AreaRow, FlightRow, ObstacleRow, DroneRow, FlawRow, IntentRow, WorldRow, RulesRow)
)

WAITING, FLYING, LANDED, CRASHED, OUT_OF_TIME = range(5)
STEP, RESET, SKIP = range(3)
NO_WIND, CONSTANT, UNIFORM, GUST, HAZARD, GIVEN = range(6)
WIND_DRAW, NOISE_DRAW, TURBULENCE_DRAW, ERROR_DRAW = range(4)  # the purposes of random numbers
INTRUDER_DRAW = WIND_DRAW  # with negative numbers in place of a drone's
CROSS, CHASE, STEERED, PLACED = range(4)  # intruders: the last two by a user's model
NEVER = 2**62
THROTTLE, TURN, LAUNCH = range(3)  # the parts of an action

# Offsets in an observation; spp_env.faces.slices names and explains them.
NEIGHBOURS, NEIGHBOUR_SIZE, RAYS, COMMAND_SIZE = 6, 5, 16, 3
AT_POSE, AT_CLOCK, AT_STATUS, AT_MOTION, AT_TARGET, AT_TIME_LEFT = 0, 4, 5, 8, 12, 15
AT_X, AT_Y, AT_COS, AT_SIN = range(AT_POSE, AT_POSE + 4)
AT_READY, AT_FLYING, AT_DONE = range(AT_STATUS, AT_STATUS + 3)
AT_FORWARD, AT_LEFT, AT_SPEED, AT_TURN = range(AT_MOTION, AT_MOTION + 4)
AT_TARGET_FORWARD, AT_TARGET_LEFT, AT_TARGET_DISTANCE = range(AT_TARGET, AT_TARGET + 3)
AT_NEIGHBOURS = 16
AT_RANGES = AT_NEIGHBOURS + NEIGHBOURS * NEIGHBOUR_SIZE
OBSERVATION_SIZE = AT_RANGES + RAYS

# Reward terms, in the order of spp_env.core.options.Rewards.
PROGRESS, ARRIVAL, ON_TIME, SEPARATION, OBSTACLE_HIT, UNFINISHED, AIRBORNE, EFFORT = range(8)
TERMS = 8


def columns(rows: Rows[Any] | np.ndarray, *names: str) -> np.ndarray:
    """(..., len(names)) these fields of some records, as float64."""
    out = np.empty((*np.asarray(rows).shape, len(names)))
    for k, name in enumerate(names):  # for one small world, several times as fast as `np.stack`
        out[..., k] = rows[name]
    return out


def states(drones: Rows[Any] | np.ndarray) -> np.ndarray:
    """(..., 3) the x, y and heading of `DroneRow` records."""
    return columns(drones, "x", "y", "heading")


def controls(drones: Rows[Any] | np.ndarray) -> np.ndarray:
    """(..., 2) their speeds and turn rates."""
    return columns(drones, "speed", "turn")


def unharmed(drones: np.ndarray) -> np.ndarray:
    """Which of these `DroneRow` records have had no violation of any kind."""
    return ~(drones["ever_too_close"] | drones["ever_near_intruder"] | drones["ever_hit"])
