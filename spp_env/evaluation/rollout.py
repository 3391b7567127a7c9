"""`rollout`: one episode, in a given wind or in the worst that a search finds."""

import dataclasses
from collections.abc import Callable
from typing import Any

from spp_env.adversary.report import stress
from spp_env.control.episode import Result, run_episode
from spp_env.control.policy import PolicyLike
from spp_env.core.options import SEARCH_BUDGET, SEARCHED
from spp_env.loading.options import parse_options
from spp_env.loading.policies import make_policy
from spp_env.scenario.files import ScenarioLike, load_scenario


def rollout(
    scenario: ScenarioLike,
    policy: PolicyLike = "spp",
    *,
    wind: object = "uniform",
    seed: int | None = 0,
    record: bool = False,
    progress: Callable[[int, int], None] | None = None,
    search_budget: int = SEARCH_BUDGET,
    **options: Any,
) -> Result:
    """Fly one episode and score it.

    Args:
        scenario: A shipped name, the path of a TOML file, or a `Scenario`.
        policy: Anything that `make_policy` takes.
        wind: The environment's option; or "searched", for the worst episode that `stress` finds.
        seed: Of the wind and the policy.
        record: Keep the episode in the result's `recording`.
        progress: Called with the steps flown and the most there can be; in a search, with episodes.
        search_budget: The episodes that the search for the wind "searched" may fly.
        **options: The environment's, which docs/environment.md lists.
    """
    if isinstance(wind, str) and wind == SEARCHED:
        found = stress(
            scenario, policy, budget=search_budget, seed=seed, progress=progress, **options
        )
        return found.result if record else dataclasses.replace(found.result, recording=None)
    scenario, settings = load_scenario(scenario), parse_options({"wind": wind, **options})
    return run_episode(scenario, make_policy(policy, scenario), settings, seed, record, progress)
