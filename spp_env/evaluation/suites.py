"""What a benchmark flies: the named suites, and those that the command line spells out."""

import difflib
import itertools
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from spp_env.core.options import SEARCH_BUDGET, SEARCHED, check_budget
from spp_env.evaluation.user_code import UserGenerator, checked_wind_facts, is_reference, named_wind
from spp_env.feedback.errors import InputError
from spp_env.loading.options import parse_options
from spp_env.loading.wind_files import is_wind_file
from spp_env.scenario.files import load_scenario
from spp_env.scenario.generators import NAMES, Generator, generator
from spp_env.scenario.model import Scenario
from spp_env.scenario.tiers import TIERS

MOST_EPISODES = 1_000_000  # in one benchmark


Loaded = Scenario | Generator | UserGenerator
Source = str | Loaded  # a name is of a shipped scenario, a file, or a generator


class Winds(NamedTuple):
    """What the names of a benchmark's winds stand for."""

    given: Mapping[str, Any] = {}  # those that exist only in Python
    choices: Mapping[str, Any] = {}  # the arguments of `load_wind`, for every file

    def load(self, name: str) -> object:
        return self.given[name] if name in self.given else named_wind(name, self.choices)


class Block(NamedTuple):
    """Every combination of these, flown by every policy with the same seeds."""

    scenarios: tuple[Source, ...]
    winds: tuple[str, ...]
    episodes: int
    wind_scales: tuple[float | None, ...] = (None,)  # None for a tier's own, or else 1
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
    own_winds: Winds = Winds()


class Job(NamedTuple):
    """One policy, built once for one layout and seed, and the winds it flies in, in order."""

    name: str  # of the scenario, in reports
    source: Scenario | Generator
    policy: str
    seed: int
    winds: tuple[tuple[str, float], ...]  # name and scale
    first_on_layout: bool  # no job with an earlier seed has this layout
    search_budget: int = SEARCH_BUDGET
    argument: str | None = None  # how the command line names the scenario, if it can
    given: Any = None  # what the policy's name stands for, if not for itself
    options: Mapping[str, Any] = {}  # the environment's
    own_winds: Winds = Winds()
    # If a user's generator drew `source`: the largest fleet that it drew, which labels their row.
    largest_fleet: int | None = None

    @property
    def policy_name(self) -> str | None:
        """What `make_policy` and the command line call it, or None if it exists only in Python."""
        return (self.given or self.policy) if isinstance(self.given, str | None) else None

    def scenario(self) -> Scenario:
        return self.source if isinstance(self.source, Scenario) else self.source(self.seed)


_POLICIES = ("spp", "spp_basic", "straight", "potential_field", "orca", "cbf", "ppo", "shield:ppo")
_WINDS = ("uniform", "hazard", "worst_case")
_KINDS = ("swap", "crossing", "merge", "corridor", "city")
_CERTIFIED = ("spp", "spp_live", "live_shield:ppo")
_REACTIVE = ("potential_field", "orca", "cbf")
_LEARNED = tuple(name + seed for name in ("ppo", "robust_ppo") for seed in ("", "-1", "-2"))
_SAFE = ("hj_filter", "safe_ppo", "safe_ppo-1", "safe_ppo-2")
_WINDS_2 = ("turbulence", "hazard", SEARCHED)
_WINDS_3 = ("turbulence", SEARCHED)

# A published suite never changes: a change to one, or to a generator, gets a new version. So its
# own list of policies stands for those policies as they were when it was published.
_FIRST_BASELINES = {name: f"{name}-v1" for name in _REACTIVE}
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
        given=_FIRST_BASELINES,
    ),
    Suite(
        "quick-v1",
        _POLICIES,
        (
            Block(("swap", "city"), ("uniform", "worst_case"), 2),
            Block(("swap",), ("hazard",), 2, wind_scales=(0, 1, 2)),
            Block(("swap",), ("hazard",), 2, drones=(4, 8)),
        ),
        given=_FIRST_BASELINES,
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
        given=_FIRST_BASELINES,
    ),
    Suite(
        "quick-v2",
        (*_CERTIFIED, "cbf", "ppo"),
        (Block(("mixed", "rush"), _WINDS_2, 3, search_budget=200),),
        brief=True,
        given={"cbf": _FIRST_BASELINES["cbf"]},
    ),
    # Outside the assumptions there is no search: it needs a bound, and it does not steer intruders.
    Suite(
        "standard-v3",
        (*_CERTIFIED, "buffered", *_REACTIVE, *_LEARNED, *_SAFE),
        (
            Block(("mixed",), _WINDS_3, 20, search_budget=400),
            Block(("gale", "cruise", "rush"), _WINDS_3, 12, search_budget=400),
            Block(("streets",), _WINDS_3, 8, search_budget=80),
            Block(("dense",), _WINDS_3, 6, search_budget=50),
            Block(("dense",), _WINDS_3, 3, drones=(128,), search_budget=32),
            Block(("imperfect",), _WINDS_3, 10, search_budget=400),
            Block(("storm", "intruders"), ("turbulence",), 50),
        ),
        brief=True,
    ),
    Suite(
        "quick-v3",
        (*_CERTIFIED, "buffered", "cbf", "ppo", "hj_filter", "safe_ppo"),
        (
            Block(("mixed", "rush", "imperfect"), _WINDS_3, 2, search_budget=100),
            Block(("storm", "intruders"), ("turbulence",), 2),
        ),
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
    own_winds: Winds = Winds(),  # noqa: B008
) -> Suite:
    """The named suite with these parts replaced, or with `scenarios` one made of them alone."""
    if scenarios and name:
        raise InputError("Give either scenarios or --suite, not both.")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"A seed is a whole number from 0 up, not {seed!r}.")
    if scenarios:
        suite = Suite("custom", _POLICIES, (Block(tuple(scenarios), ("uniform",), 10),))
        if drones and not any(map(is_generated, scenarios)):
            raise InputError(
                f"--drones is for the generated scenarios that are named: {', '.join(NAMES)}."
            )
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
        raise InputError(
            f"A benchmark takes {key}s=[...] or --{key.replace('_', '-')}, not the option {key}."
        )
    if own_winds.choices and not any(map(is_wind_file, winds)):
        flag = next(iter(own_winds.choices))
        raise InputError(f"--wind-{flag} goes with --wind FILE, such as wind.nc.")
    parse_options(options)
    altered = (changes or seed or options) and not scenarios
    return Suite(
        f"custom, from {suite.name}" if altered else suite.name,
        tuple(dict.fromkeys(policies)) or suite.policies,
        blocks,
        int(seed),
        suite.brief and not (winds or wind_scales),
        given={} if policies or scenarios else suite.given,
        options=options,
        own_winds=own_winds,
    )


def is_generated(scenario: Source) -> bool:
    """Whether this is the name of a built-in generator."""
    return isinstance(scenario, str) and scenario in NAMES and not os.path.isfile(scenario)


def scenario_source(scenario: Source, drones: int | None, split: str) -> Loaded:
    """A generator if `scenario` names one, and otherwise the shipped scenario or file."""
    if not isinstance(scenario, str):
        return scenario
    if is_generated(scenario):
        usual = TIERS[scenario].drones if scenario in TIERS else 8
        return generator(scenario, usual if drones is None else drones, 0.5, split)
    if is_reference(scenario):
        return UserGenerator.named(scenario)
    close = difflib.get_close_matches(scenario, NAMES, 1, 0.8)
    try:
        return load_scenario(scenario)
    except InputError as error:
        if close and not os.path.exists(scenario):
            raise InputError(f"{error} For a fresh layout each episode, use {close[0]}.") from None
        raise


def tier_options(source: Loaded) -> dict[str, Any]:
    """The options of the environment that a tier is flown with, unless the user gives others."""
    return source.options if isinstance(source, Generator) else {}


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


def _names(sources: Mapping[Source, Loaded]) -> dict[Source, str]:
    """What reports call each scenario: its own name, unless that would not tell them apart."""
    own = {key: s.kind if isinstance(s, Generator) else s.name for key, s in sources.items()}
    names = dict(own)
    for number, (given, name) in enumerate(own.items(), 1):
        if [*own.values()].count(name) > 1:
            names[given] = given if isinstance(given, str) else f"{name} ({number})"
    return names


def list_jobs(suite: Suite) -> list[Job]:
    """The suite's jobs. An episode that two blocks share is flown once.

    A user's generator is called here, once for each seed. So every policy meets the same layouts
    whatever it draws on, and no worker needs its code.
    """
    _check_size(suite)
    sources: dict[Source, Loaded] = {}
    layouts: dict[tuple[Source, int, int], Job] = {}
    largest: dict[Source, int] = {}
    for block in suite.blocks:
        for given, drones in itertools.product(block.scenarios, block.drones):
            if is_generated(given) or given not in sources:
                sources[given] = scenario_source(given, drones, "eval")
            source, argument = sources[given], given if isinstance(given, str) else None
            options = tier_options(source) | dict(suite.options)
            usual = options.pop("wind_scale", 1.0)
            scales = [usual if scale is None else scale for scale in block.wind_scales]
            scales = [parse_options({"wind_scale": scale}).wind_scale for scale in scales]
            winds = tuple(itertools.product(block.winds, scales))
            size = source.drones if isinstance(source, Generator) else 0
            for seed in range(suite.first_seed, suite.first_seed + block.episodes):
                if (job := layouts.get((given, size, seed))) is None:
                    if isinstance(layout := source, UserGenerator):
                        layout = layout(seed)
                        largest[given] = max(largest.get(given, 0), len(layout.flights))
                    first = callable(source) or seed == suite.first_seed
                    job = Job("", layout, "", seed, (), first, block.search_budget, argument)
                layouts[given, size, seed] = job._replace(
                    winds=(*dict.fromkeys(job.winds + winds),), options=options
                )
    # Refuse a wind that cannot be loaded or misses a map, or every policy would be blamed.
    for job in (job for job in layouts.values() if job.seed == suite.first_seed):
        scenario = job.scenario()
        for name in dict(job.winds):
            checked_wind_facts(parse_options({"wind": suite.own_winds.load(name)}).wind, scenario)
    names = _names(sources)
    return [
        job._replace(
            name=names[given],
            policy=policy,
            given=suite.given.get(policy),
            own_winds=suite.own_winds,
            largest_fleet=largest.get(given),
        )
        for (given, _, _), job in layouts.items()
        for policy in suite.policies
    ]
