"""The keyword options that every environment and `rollout` accept."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictBool

from spp_env.core.sensors import USUAL, Sensors
from spp_env.feedback import limits
from spp_env.feedback.errors import InputError

WindMode = Literal["none", "constant", "uniform", "gust", "turbulence", "hazard", "worst_case"]
WIND_MODES: tuple[str, ...] = get_args(WindMode)
INTRUDER_MODELS = ("cross", "chase")
SEARCHED = "searched"  # no mode of an environment: it needs the policy, and many episodes
SEARCH_BUDGET = 3200  # episodes, unless given: seconds for eight drones


class WindView(NamedTuple):
    """What a user's wind model sees of one world, after the drones have chosen their controls."""

    time: float
    state: np.ndarray  # (N, 3): x, y, heading
    control: np.ndarray  # (N, 2): speed, turn rate
    airborne: np.ndarray  # (N,) bool
    max_speed: float  # stronger wind is scaled down to this
    rng: np.random.Generator  # the world's own, seeded by reset


WindModel = Callable[[WindView], ArrayLike]


def _intruder_model(value: object) -> object:
    if not (callable(value) or (isinstance(value, str) and value in INTRUDER_MODELS)):
        raise ValueError(f"{value!r:.60} is not {', '.join(INTRUDER_MODELS)}, or a function")
    return value


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Rewards(_Frozen):
    """The weight of each reward term. docs/environment.md defines the terms."""

    progress: float = 1.0
    arrival: float = 0.5
    on_time: float = 0.5
    separation: float = -1.0
    obstacle: float = -1.0
    unfinished: float = -1.0
    airborne: float = 0.0
    effort: float = 0.0


REWARD_TERMS = tuple(Rewards.model_fields)


class Options(_Frozen):
    """docs/environment.md describes each option."""

    wind: Any = "uniform"
    wind_from: float = math.pi  # of the constant or mean wind, counter-clockwise from east
    wind_scale: Annotated[float, Field(ge=0, le=100)] = 1.0
    gust_time: Annotated[float, Field(gt=0)] = 5.0
    # Of turbulence. The speeds are shares of the bound, which these pass in about 1% of steps.
    wind_mean: Annotated[float, Field(ge=0, le=1)] = 0.5
    eddy_strength: Annotated[float, Field(ge=0, le=10)] = 0.2
    eddy_size: Annotated[float, Field(ge=0.1, le=1e6)] = 150.0  # metres: Dryden's at 30 m up
    intruders: Annotated[int, Field(ge=0, le=limits.INTRUDERS)] = 0
    intruder_speed: Annotated[float, Field(gt=0, le=1e6)] | None = None
    intruder_model: Annotated[Any, AfterValidator(_intruder_model)] = "cross"
    rewards: Rewards = Rewards()
    on_collision: Literal["continue", "end"] = "continue"
    sensor_noise: Annotated[float, Field(ge=0)] = 0.0
    neighbours: Annotated[int, Field(ge=0, le=256)] = USUAL.neighbours
    rays: Annotated[int, Field(ge=0, le=1024)] = USUAL.rays
    commands: Annotated[int, Field(ge=0, le=limits.DELAY_STEPS)] = USUAL.commands
    estimator: StrictBool = False
    action_repeat: Annotated[int, Field(ge=1, le=10_000)] = 1
    max_cycles: Annotated[int, Field(ge=1, le=2**40)] | None = None
    departures: tuple[Annotated[float, Field(ge=-1e12, le=1e12)], ...] | None = None
    start_time: Annotated[float, Field(ge=-1e12, le=1e12)] | None = None

    @property
    def sensors(self) -> Sensors:
        return Sensors(self.neighbours, self.rays, self.commands)


def check_budget(budget: int) -> int:
    whole = isinstance(budget, int | np.integer) and not isinstance(budget, bool)
    if not (whole and 1 <= budget <= limits.SEARCH_EPISODES):
        raise InputError(
            f"A search's budget is a whole number of episodes from 1 to "
            f"{limits.SEARCH_EPISODES:,}, not {budget!r}."
        )
    return int(budget)
