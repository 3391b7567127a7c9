"""Flying one job of a benchmark. Whatever the policy does wrong is an outcome, not an error."""

import functools
import inspect
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from spp_env.control.episode import Result
from spp_env.control.policy import Policy
from spp_env.core.options import SEARCHED
from spp_env.evaluation.rollout import rollout
from spp_env.evaluation.suites import Job, tier_options
from spp_env.evaluation.user_code import described, is_reference, seed_shared_generators
from spp_env.feedback.errors import InputError, PlanningError
from spp_env.feedback.text import command_line
from spp_env.loading.options import parse_options
from spp_env.loading.policies import find_factory, make_policy, policy_names, takes_a_plan
from spp_env.loading.wind_files import is_wind_file
from spp_env.scenario.model import Scenario

Episode = dict[str, Any]  # ready for JSON; `rows.summarise` makes a row of several

_FLAGS = {"intruders", "intruder_speed", "intruder_model"}  # the options that `spp run` takes
_MEASURES = (
    "adversary",
    "arrived_on_time",
    "safe_and_on_time",
    "separation_losses",
    "intruder_losses",
    "obstacle_hits",
    "guarantee",
    "min_separation",
    "mean_flight_time",
    "mean_lead_time",
    "mean_effort",
    "cost",
    "seconds_per_action",
)


def unflown(job: Job, outcome: str, reason: str | None) -> list[Episode]:
    """The job's episodes with every flight failed and nothing measured."""
    flights = len(job.scenario().flights)
    common: Episode = {
        "scenario": job.name,
        "generated": callable(job.source) or job.largest_fleet is not None,
        "drones": job.largest_fleet or flights,
        "flights": flights,
        "intruders": job.options.get("intruders", 0),
        "policy": job.policy,
        "information": None,
        "seed": job.seed,
        "outcome": outcome,
        "reason": reason,
        **dict.fromkeys((*_MEASURES, "planning_seconds")),
        "arrived_on_time": 0,
        "safe_and_on_time": 0,
        "policy_statistics": {},
        "flight_times": [],
    }
    assumed = not any(job.options.get(name) for name in ("intruders", "sensor_noise"))
    return [
        common
        | {"wind": wind, "wind_scale": scale, "command": _command(job, wind, scale)}
        | {"search_budget": job.search_budget if wind == SEARCHED else None}
        | {"within_assumptions": assumed and scale <= 1}
        for wind, scale in job.winds
    ]


def run_command(scenario: str, flags: Mapping[str, Any]) -> str:
    """`spp run` with those of the flags that are not None. One that is True takes no value."""
    words = ["spp", "run", scenario]
    for name, value in flags.items():
        if value is not None:
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [value])]
    return command_line(*words)


def _command(job: Job, wind: str, scale: float) -> str | None:
    """The command that flies an episode again, unless part of it exists only in Python."""
    if job.argument is None or job.policy_name is None:
        return None
    usual = {"wind_scale": 1} | tier_options(job.source)  # which `spp run` supplies itself
    options = {k: v for k, v in job.options.items() if k not in usual or v != usual[k]}
    if options.keys() - _FLAGS or any(map(callable, options.values())):
        return None
    if wind in job.own_winds.given or is_reference(wind):
        return None
    flags: dict[str, Any] = {
        "drones": None if isinstance(job.source, Scenario) else job.source.drones,
        "seed": job.seed,
        "policy": job.policy_name,
        "wind": wind,
        "wind_scale": None if scale == usual["wind_scale"] else scale,
        "search_budget": job.search_budget if wind == SEARCHED else None,
    } | options
    if is_wind_file(wind):
        flags |= {f"wind_{name}": value for name, value in job.own_winds.choices.items()}
    if "wind_names" in flags:
        flags["wind_names"] = ",".join(map("=".join, flags["wind_names"].items()))
    return run_command(job.argument, flags)


def _failure(error: BaseException) -> dict[str, str]:
    outcome = "refused" if isinstance(error, PlanningError) else "error"
    return {"outcome": outcome, "reason": described(error)}


def _from_python(given: Any, scenario: Scenario, size: int) -> Policy:
    """A policy from a factory, or from what is a policy already. Calling it tells which."""
    if isinstance(given, Policy):
        return make_policy(given, scenario)
    try:
        built = given(scenario)
    except (InputError, PlanningError):
        raise
    except Exception as as_factory:
        try:
            given(np.zeros((len(scenario.flights), size), np.float32))
        except Exception as as_policy:
            first, second = described(as_factory), described(as_policy)
            raise InputError(f"Given a scenario: {first}. Given observations: {second}.") from None
        built = None
    return make_policy(built if callable(built) else given, scenario)


def _build(
    job: Job, scenario: Scenario, cache: bool, here: Callable[[str], str]
) -> tuple[Policy, float | None]:
    """The job's policy and its planning time, if this job is one that should report it."""
    size = parse_options(dict(job.options)).sensors.size
    build: Callable[[], Policy] = functools.partial(_from_python, job.given, scenario, size)
    if job.policy_name is not None:
        name = here(job.policy_name)
        factory = find_factory(name)  # so that importing is not timed
        cached = takes_a_plan(name) or (
            name in policy_names() and "cache" in inspect.signature(factory).parameters
        )
        options = {"cache": False} if cached and job.first_on_layout and not cache else {}
        build = functools.partial(make_policy, name, scenario, **options)
    seed_shared_generators(job.seed)
    began = time.perf_counter()
    policy = build()
    if policy.planning_seconds is None:
        return policy, time.perf_counter() - began
    # Later seeds only load the plan, and would repeat one measurement.
    return policy, float(policy.planning_seconds) if job.first_on_layout else None


def _flight_times(result: Result, scenario: Scenario) -> list[list[float] | None]:
    """The seconds in the air and before that on the ground, of each flight that succeeded."""
    clock = scenario.clock
    ready = [clock.ready_step(flight.ready_at) * clock.dt for flight in scenario.flights]
    times = np.column_stack([result.arrival - result.departure, result.departure - ready])
    pairs = zip(times.round(6).tolist(), result.success, strict=True)
    return [pair if success else None for pair, success in pairs]


def run_job(job: Job, cache: bool = True, here: Callable[[str], str] = str) -> list[Episode]:
    """One episode for each of the job's winds. Without `cache`, stored plans are not used.

    `here` turns the paths in a policy's or a wind's name into this machine's.
    """
    scenario, episodes, policy = job.scenario(), unflown(job, "flown", None), None
    for number, episode in enumerate(episodes):
        try:
            if policy is None:
                policy, seconds = _build(job, scenario, cache, here)
        except (Exception, SystemExit) as error:
            return episodes[:number] + [rest | _failure(error) for rest in episodes[number:]]
        try:
            wind = job.own_winds.load(here(episode["wind"]))
            seed_shared_generators(job.seed)
            result = rollout(
                scenario,
                policy,
                seed=job.seed,
                search_budget=job.search_budget,
                wind=wind,
                wind_scale=episode["wind_scale"],
                **job.options,
            )
            own = {str(name): float(value) for name, value in result.policy_statistics.items()}
        except (Exception, SystemExit) as error:
            episode |= _failure(error)
            policy = None  # it may be in any state
            continue
        episode |= {key: getattr(result, key) for key in _MEASURES}
        episode |= {"planning_seconds": seconds, "information": policy.information}
        episode["flight_times"] = _flight_times(result, scenario)
        episode["policy_statistics"] = {name: v for name, v in own.items() if math.isfinite(v)}
    return episodes
