"""Flying one job of a benchmark. Whatever the policy does wrong is an outcome, not an error."""

import functools
import inspect
import math
import random
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from spp_env.control.policy import Policy
from spp_env.core.options import SEARCHED
from spp_env.core.records import OBSERVATION_SIZE
from spp_env.evaluation.rollout import rollout
from spp_env.evaluation.suites import Job
from spp_env.feedback.errors import InputError, PlanningError
from spp_env.feedback.shell import command_line
from spp_env.loading.policies import find_factory, make_policy, policy_names, takes_a_plan
from spp_env.scenario.model import Scenario

Episode = dict[str, Any]  # ready for JSON; `rows.summarise` makes a row of several

TIMINGS = ("planning_seconds", "seconds_per_action")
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
    common: Episode = {
        "scenario": job.name,
        "generated": not isinstance(job.source, Scenario),
        "drones": len(job.scenario().flights),
        "intruders": job.options.get("intruders", 0),
        "policy": job.policy,
        "seed": job.seed,
        "outcome": outcome,
        "reason": reason,
        **dict.fromkeys((*_MEASURES, "planning_seconds")),
        "arrived_on_time": 0,
        "safe_and_on_time": 0,
        "policy_statistics": {},
    }
    return [
        {**common, "wind": wind, "wind_scale": scale, "command": _command(job, wind, scale)}
        for wind, scale in job.winds
    ]


def _command(job: Job, wind: str, scale: float) -> str | None:
    """The command that flies an episode again, unless part of it exists only in Python."""
    if job.argument is None or not isinstance(job.given, str | None):
        return None
    if job.options.keys() - _FLAGS or any(map(callable, job.options.values())):
        return None
    flags = {
        "drones": None if isinstance(job.source, Scenario) else job.source.drones,
        "seed": job.seed,
        "policy": job.given or job.policy,
        "wind": wind,
        "wind-scale": None if scale == 1 else scale,
        "search-budget": job.search_budget if wind == SEARCHED else None,
    } | {name.replace("_", "-"): value for name, value in job.options.items()}
    words = [w for flag, value in flags.items() if value is not None for w in (f"--{flag}", value)]
    return command_line("spp", "run", job.argument, *words)


def _failure(error: BaseException) -> dict[str, str]:
    reason = str(error)[:400]
    if not isinstance(error, InputError | PlanningError):
        frame = traceback.extract_tb(error.__traceback__)[-1]
        reason = f"{type(error).__name__}: {reason} ({Path(frame.filename).name}:{frame.lineno})"
    reason = " ".join("".join(c if c.isprintable() else " " for c in reason).split())
    return {"outcome": "refused" if isinstance(error, PlanningError) else "error", "reason": reason}


def seed_shared_generators(seed: int) -> None:
    """A policy that draws from these must not depend on what its worker flew before."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed % 2**63)


def _from_python(given: Any, scenario: Scenario) -> Policy:
    """A policy from a factory, or from what is a policy already. Calling it tells which."""
    if isinstance(given, Policy):
        return make_policy(given, scenario)
    try:
        built = given(scenario)
    except (InputError, PlanningError):
        raise
    except Exception as as_factory:
        try:
            given(np.zeros((len(scenario.flights), OBSERVATION_SIZE), np.float32))
        except Exception as as_policy:
            first, second = (_failure(error)["reason"] for error in (as_factory, as_policy))
            raise InputError(f"Given a scenario: {first}. Given observations: {second}.") from None
        built = None
    return make_policy(built if callable(built) else given, scenario)


def _build(
    job: Job, scenario: Scenario, cache: bool, here: Callable[[str], str]
) -> tuple[Policy, float | None]:
    """The job's policy and its planning time, if this job is one that should report it."""
    build: Callable[[], Policy] = functools.partial(_from_python, job.given, scenario)
    if isinstance(job.given, str | None):
        name = here(job.given or job.policy)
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
            seed_shared_generators(job.seed)
            wind = {"wind": here(episode["wind"]), "wind_scale": episode["wind_scale"]}
            result = rollout(
                scenario,
                policy,
                seed=job.seed,
                search_budget=job.search_budget,
                **wind,
                **job.options,
            )
            own = {str(name): float(value) for name, value in result.policy_statistics.items()}
        except (Exception, SystemExit) as error:
            episode |= _failure(error)
            policy = None  # it may be in any state
            continue
        episode |= {key: getattr(result, key) for key in _MEASURES}
        episode["planning_seconds"] = seconds
        episode["policy_statistics"] = {
            k: value for k, value in own.items() if math.isfinite(value)
        }
    return episodes
