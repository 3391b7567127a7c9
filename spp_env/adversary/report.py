"""`stress`, and what it reports."""

import dataclasses
import math
import secrets
from collections.abc import Callable
from typing import Any

from spp_env.adversary.margins import LATE, WALL
from spp_env.adversary.search import WindSearch, recording_of
from spp_env.adversary.verdict import Failure, first_failure
from spp_env.control.episode import Result
from spp_env.control.loop import matched
from spp_env.control.policy import PolicyLike
from spp_env.core.options import SEARCH_BUDGET, SEARCHED, check_budget
from spp_env.feedback.checks import whole_number
from spp_env.feedback.errors import InputError
from spp_env.loading.options import parse_options
from spp_env.loading.policies import make_policy
from spp_env.recordings.recording import Recording
from spp_env.scenario.files import ScenarioLike, load_scenario


@dataclasses.dataclass(frozen=True, eq=False)
class Stress:
    """What `stress` found, in metres and seconds.

    The worst episode is the one that failed. If none did, it is the one with the least separation,
    or for a lone drone the one nearest to a wall.

    Attributes:
        broken: Whether a flight failed, and failed again when its recorded wind was flown once
            more. False says only that this budget and seed found no such wind.
        budget: The episodes' worth of steps allowed.
        episodes: Those spent.
        method: How the search ran: "branching", which resumes from saved states; "from the start",
            which replays whole episodes in batches; or "one at a time".
        failure: The first failure in the worst episode, or None. It has `kind` ("separation",
            "obstacle" or "late"), `time` and `flights`.
        min_separation: The least in the worst episode.
        min_clearance: If nothing failed, about the least distance to an obstacle or the map's edge
            in any episode tried.
        min_time_in_hand: Likewise, the least time before a deadline.
        result: The worst episode, as `rollout` reports it.
    """

    broken: bool
    budget: int
    episodes: int
    method: str
    failure: Failure | None
    min_separation: float | None
    min_clearance: float | None
    min_time_in_hand: float | None
    result: Result = dataclasses.field(repr=False)

    @property
    def recording(self) -> Recording:
        """The worst episode. Pass it as `wind=` to fly that wind again."""
        return recording_of(self.result)

    def findings(self) -> dict[str, Any]:
        """The search's own figures, ready for JSON."""
        own = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.repr}
        return own | {"failure": self.failure and self.failure._asdict()}

    def summary(self) -> dict[str, Any]:
        """The findings and the figures of the worst episode: what `spp stress --json` prints."""
        episode = {key: value for key, value in self.result.summary().items() if key != "search"}
        return self.findings() | episode


def stress(
    scenario: ScenarioLike,
    policy: PolicyLike = "spp",
    *,
    budget: int = SEARCH_BUDGET,
    seed: int | None = 0,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Stress:
    """Search for a wind within the bound under which one of the policy's flights fails.

    Args:
        scenario: A shipped name, the path of a TOML file, or a `Scenario`.
        policy: Anything that `make_policy` takes.
        budget: The steps that it may fly, as a multiple of the first episode's length. The two or
            three episodes that confirm and record the result are not counted.
        seed: Of the search, the policy and sensor noise. The same seed gives the same result.
        progress: Called with the episodes spent and the budget.
        **options: The environment's, but for `wind`.
    """
    if "wind" in options:
        raise InputError("stress chooses the wind. Leave that option out.")
    seed = secrets.randbits(32) if seed is None else whole_number("A seed", seed, 0)
    settings, budget = parse_options(options, ["budget", "seed"]), check_budget(budget)
    flyer, settings = matched(make_policy(policy, load_scenario(scenario)), settings)
    search = WindSearch(flyer, settings, budget, seed)
    search.run(progress or (lambda spent, budget: None))

    worst, recording = search.worst, recording_of(search.worst)
    failure = first_failure(recording)
    clearance, in_hand = (
        float(least) if math.isfinite(least) and not failure else None
        for least in search.least[[WALL, LATE]]
    )
    found = Stress(
        search.broken,
        budget,
        search.episodes,
        search.method.value,
        failure,
        worst.min_separation,
        clearance,
        in_hand,
        worst,
    )
    result = dataclasses.replace(worst, wind=SEARCHED, adversary=None, search=found.findings())
    recording = dataclasses.replace(recording, summary=result.summary())
    return dataclasses.replace(found, result=dataclasses.replace(result, recording=recording))
