"""What a benchmark flies: the named suites, and those that the command line spells out."""

import difflib
import itertools
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from spp_env.core.options import SEARCH_BUDGET, SEARCHED, check_budget
from spp_env.feedback.errors import InputError
from spp_env.loading.options import parse_options
from spp_env.scenario.files import load_scenario
from spp_env.scenario.generators import NAMES, Generator, generator
from spp_env.scenario.model import Scenario
from spp_env.scenario.tiers import TIERS

MOST_EPISODES = 1_000_000  # in one benchmark


Source = str | Scenario | Generator  # a name is of a shipped scenario, a file, or a generator


class Block(NamedTuple):
    """Every combination of these, flown by every policy with the same seeds."""

    scenarios: tuple[Source, ...]
    winds: tuple[str, ...]
    episodes: int
    wind_scales: tuple[float, ...] = (1.0,)
    drones: tuple[int | None, ...] = (None,)  # of a generator that is named; None for its usual
    search_budget: int = SEARCH_BUDGET  # episodes, for each one in the searched wind


class Suite(NamedTuple):
    name: str
    policies: tuple[str, ...]
    blocks: tuple[Block, ...]
    first_seed: int = 0
    brief: bool = False  # the terminal gets the headline, and the detail goes to files
    given: Mapping[str, Any] = {}  # what some of the policies' names stand for
    options: Mapping[str, Any] = {}  # the environment's, for every episode


class Job(NamedTuple):
    """One policy, built once for one layout and seed, and the winds it flies in, in order."""

    name: str  # of the scenario, in reports
    source: Scenario | Generator
    policy: str
    seed: int
    winds: tuple[tuple[str, float], ...]  # mode and scale
    first_on_layout: bool  # no job with an earlier seed has this layout
    search_budget: int = SEARCH_BUDGET
    argument: str | None = None  # how the command line names the scenario, if it can
    given: Any = None  # what the policy's name stands for, if not for itself
    options: Mapping[str, Any] = {}  # the environment's

    def scenario(self) -> Scenario:
        return self.source if isinstance(self.source, Scenario) else self.source(self.seed)


_POLICIES = ("spp", "spp_basic", "straight", "potential_field", "orca", "cbf", "ppo", "shield:ppo")
_WINDS = ("uniform", "hazard", "worst_case")
_KINDS = ("swap", "crossing", "merge", "corridor", "city")
_CERTIFIED = ("spp", "spp_live", "live_shield:ppo")
_REACTIVE = ("potential_field", "orca", "cbf")
_LEARNED = tuple(name + seed for name in ("ppo", "robust_ppo") for seed in ("", "-1", "-2"))
_WINDS_2 = ("turbulence", "hazard", SEARCHED)

# A published suite never changes: a change to one, or to a generator, gets a new version.
_PUBLISHED = (
    Suite(
        "standard-v1",
        _POLICIES,
        (
            Block(_KINDS, _WINDS, 60),
            Block(("crossing", "city"), ("hazard",), 60, wind_scales=(0, 1, 1.25, 1.5, 2, 3)),
            Block(("swap", "corridor"), ("hazard",), 15, drones=(4, 8, 16, 32)),
            Block(("sf_case0", "sf_case3"), _WINDS, 8),
        ),
    ),
    Suite(
        "quick-v1",
        _POLICIES,
        (
            Block(("swap", "city"), ("uniform", "worst_case"), 2),
            Block(("swap",), ("hazard",), 2, wind_scales=(0, 1, 2)),
            Block(("swap",), ("hazard",), 2, drones=(4, 8)),
        ),
    ),
    # The larger an episode, the fewer a search may fly, so that each costs about as much.
    Suite(
        "standard-v2",
        (*_CERTIFIED, *_REACTIVE, *_LEARNED),
        (
            Block(("mixed",), _WINDS_2, 10, search_budget=400),
            Block(("gale", "cruise", "rush"), _WINDS_2, 12, search_budget=400),
            Block(("streets",), _WINDS_2, 8, search_budget=80),
            Block(("dense",), _WINDS_2, 6, search_budget=50),
            Block(("dense",), _WINDS_2, 3, drones=(128,), search_budget=32),
        ),
        brief=True,
    ),
    Suite(
        "quick-v2",
        (*_CERTIFIED, "cbf", "ppo"),
        (Block(("mixed", "rush"), _WINDS_2, 3, search_budget=200),),
        brief=True,
    ),
)
# By its full name, and the latest of each by its short one.
SUITES = {key: suite for suite in _PUBLISHED for key in (suite.name, suite.name.rpartition("-")[0])}


def choose_suite(
    name: str | None = None,
    *,
    scenarios: Sequence[Source] = (),
    policies: Sequence[str] = (),
    winds: Sequence[str] = (),
    wind_scales: Sequence[float] = (),
    drones: Sequence[int] = (),
    episodes: int | None = None,
    seed: int = 0,
    search_budget: int | None = None,
    options: Mapping[str, Any] | None = None,
) -> Suite:
    """The named suite with these parts replaced, or with `scenarios` one made of them alone."""
    if scenarios and name:
        raise InputError("Give either scenarios or --suite, not both.")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"A seed is a whole number from 0 up, not {seed!r}.")
    if scenarios:
        suite = Suite("custom", _POLICIES, (Block(tuple(scenarios), ("uniform",), 10),))
        if drones and not any(map(is_generated, scenarios)):
            raise InputError(f"--drones is for the generated scenarios: {', '.join(NAMES)}.")
    elif (name := name or "standard") in SUITES:
        suite = SUITES[name]
    else:
        raise InputError(f"There is no suite {name!r}. There are: {', '.join(sorted(SUITES))}.")
    lists = {"winds": winds, "wind_scales": wind_scales, "drones": drones}
    changes: dict = {key: tuple(values) for key, values in lists.items() if values}
    changes |= {} if episodes is None else {"episodes": episodes}
    changes |= {} if search_budget is None else {"search_budget": check_budget(search_budget)}
    blocks = tuple(block._replace(**changes) for block in suite.blocks)
    if search_budget is not None and not any(SEARCHED in block.winds for block in blocks):
        raise InputError(f"--search-budget goes with --wind {SEARCHED}.")
    for key in (options := dict(options or {})).keys() & {"wind", "wind_scale"}:
        raise InputError(f"A benchmark takes {key}s=[...], and not the option {key}.")
    parse_options(options)
    return Suite(
        f"custom, from {suite.name}"
        if (changes or seed or options) and not scenarios
        else suite.name,
        tuple(dict.fromkeys(policies)) or suite.policies,
        blocks,
        int(seed),
        suite.brief and not (winds or wind_scales),
        options=options,
    )


def is_generated(scenario: Source) -> bool:
    """Whether this is the name of a generator."""
    return isinstance(scenario, str) and scenario in NAMES and not os.path.isfile(scenario)


def scenario_source(scenario: Source, drones: int | None, split: str) -> Scenario | Generator:
    """A generator if `scenario` names one, and otherwise the shipped scenario or file."""
    if not isinstance(scenario, str):
        return scenario
    if is_generated(scenario):
        usual = TIERS[scenario].drones if scenario in TIERS else 8
        return generator(scenario, usual if drones is None else drones, 0.5, split)
    close = difflib.get_close_matches(scenario, NAMES, 1, 0.8)
    try:
        return load_scenario(scenario)
    except InputError as error:
        if close and not os.path.exists(scenario):
            raise InputError(f"{error} For a fresh layout each episode, use {close[0]}.") from None
        raise


def _check_size(suite: Suite) -> None:
    if not all(isinstance(b.episodes, numbers.Integral) and b.episodes > 0 for b in suite.blocks):
        raise InputError("--episodes must be at least 1, and a whole number.")
    total = len(suite.policies) * sum(
        block.episodes
        * math.prod(map(len, (block.scenarios, block.winds, block.wind_scales, block.drones)))
        for block in suite.blocks
    )
    if total > MOST_EPISODES:
        raise InputError(f"{total:,} episodes are past the limit of {MOST_EPISODES:,}. Fly fewer.")


def _names(sources: Mapping[Source, Scenario | Generator]) -> dict[Source, str]:
    """What reports call each scenario: its own name, unless that would not tell them apart."""
    own = {key: s.name if isinstance(s, Scenario) else s.kind for key, s in sources.items()}
    return {
        given: name
        if [*own.values()].count(name) == 1
        else given
        if isinstance(given, str)
        else f"{name} ({number})"
        for number, (given, name) in enumerate(own.items(), 1)
    }


def list_jobs(suite: Suite) -> list[Job]:
    """The suite's jobs. An episode that two blocks share is flown once."""
    _check_size(suite)
    sources: dict[Source, Scenario | Generator] = {}
    layouts: dict[tuple[Source, int, int], Job] = {}
    for block in suite.blocks:
        winds = tuple(itertools.product(block.winds, map(float, block.wind_scales)))
        for wind, scale in winds:
            parse_options({"wind": wind, "wind_scale": scale})
        for given, drones in itertools.product(block.scenarios, block.drones):
            if is_generated(given) or given not in sources:
                sources[given] = scenario_source(given, drones, "eval")
            source, argument = sources[given], given if isinstance(given, str) else None
            size = source.drones if isinstance(source, Generator) else 0
            for seed in range(suite.first_seed, suite.first_seed + block.episodes):
                first = bool(size) or seed == suite.first_seed
                job = Job("", source, "", seed, (), first, block.search_budget, argument)
                job = layouts.get((given, size, seed), job)
                layouts[given, size, seed] = job._replace(
                    winds=(*dict.fromkeys(job.winds + winds),)
                )
    names = _names(sources)
    return [
        job._replace(
            name=names[given], policy=policy, given=suite.given.get(policy), options=suite.options
        )
        for (given, _, _), job in layouts.items()
        for policy in suite.policies
    ]
