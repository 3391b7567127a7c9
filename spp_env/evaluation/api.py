"""`spp_env.bench`: the benchmark from Python."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from spp_env.core.options import SEARCHED, WIND_MODES
from spp_env.evaluation import report
from spp_env.evaluation.bench import Results, run_bench
from spp_env.evaluation.rows import Row, rows
from spp_env.evaluation.suites import SUITES, Source, Winds, choose_suite
from spp_env.evaluation.user_code import UserGenerator, name_of
from spp_env.feedback.errors import InputError
from spp_env.scenario.files import load_scenario
from spp_env.scenario.generators import Generator
from spp_env.storage.paths import PathLike


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `bench` returns. Print it for the tables."""

    _results: Results

    @functools.cached_property
    def rows(self) -> list[Row]:
        """A dictionary for each scenario, fleet size, policy, wind and wind scale.

        They are the `rows` of `spp bench --json`, whose keys docs/cli.md lists.
        """
        return rows(self._results.episodes)

    @property
    def episodes(self) -> list[dict[str, Any]]:
        """A dictionary for each episode, with the `command` that flies it again."""
        return self._results.episodes

    def save(self, folder: PathLike) -> None:
        """Write results.json, results.csv, episodes.csv, results.md and the plots.

        Args:
            folder: Where to write them. It is made if need be.
        """
        Path(folder).mkdir(parents=True, exist_ok=True)
        report.save_report(self._results, Path(folder))

    def __repr__(self) -> str:
        suite, count = self._results.about["suite"], len(self.episodes)
        return f"<Report of suite {suite!r}: {count:,} episode{'s' * (count != 1)}>"

    def __str__(self) -> str:
        return report.text(self._results)

    def _repr_markdown_(self) -> str:
        return report.markdown(self._results, [], self._results.brief)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | range) else [given]


def _named(given: Any, what: str) -> dict[str, Any]:
    """Policies or winds, by the names that reports give them."""
    pairs = given.items() if isinstance(given, Mapping) else [(None, x) for x in _listed(given)]
    named: dict[str, Any] = {}
    for name, thing in pairs:
        thing = os.fspath(thing) if isinstance(thing, os.PathLike) else thing
        name = str(name or (thing if isinstance(thing, str) else name_of(thing)))
        if name in named and named[name] != thing:
            raise InputError(f"Two {what} are called {name}. Pass a dictionary of names to them.")
        named[name] = thing
    return named


def _source(given: Any) -> Source:
    if isinstance(given, str | Generator):
        return given
    return UserGenerator(name_of(given), given) if callable(given) else load_scenario(given)


def _in_memory(winds: Mapping[str, Any]) -> dict[str, Any]:
    """The winds that are not names. Reports treat some names specially, so none may mislead."""
    for name, wind in winds.items():
        if isinstance(wind, str) and wind != name:
            raise InputError(f"The wind {wind} has a name already, so it cannot be called {name}.")
        if not isinstance(wind, str) and name in (*WIND_MODES, SEARCHED):
            raise InputError(f"A built-in wind is called {name}. Give yours another name.")
    return {name: wind for name, wind in winds.items() if not isinstance(wind, str)}


def bench(
    scenarios: Any = "standard",
    policies: Any = (),
    winds: Any = (),
    episodes: int | None = None,
    *,
    seed: int = 0,
    drones: int | Sequence[int] = (),
    wind_scales: float | Sequence[float] = (),
    search_budget: int | None = None,
    intruders: int = 0,
    options: Mapping[str, Any] | None = None,
    workers: int = 0,
    ray_address: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Report:
    """Fly policies on the same scenarios, winds and seeds, as `spp bench` does.

    Args:
        scenarios: The name of a suite, which is a predefined benchmark such as "standard"; or one
            or more of a scenario, its name or path, and a generator or its name. Any function from
            a seed to a scenario is a generator, and "module:function" names one. All the layouts of
            a generator share a row.
        policies: A list, or a dictionary from the names to report. Each is a name as `make_policy`
            takes it, a function from observations to actions, or a factory or `Policy` subclass
            that makes one from a scenario. They replace a suite's.
        winds: A list, or a dictionary from the names to report. Each is a built-in wind such as
            "gust", "searched", a file, or any wind model or field that `rollout` takes, which
            "module:function" may name. The default is the suite's, or else "uniform".
        episodes: How many seeds each row has. The default is the suite's, or else 10.
        seed: The first of them.
        drones: The fleet sizes of the built-in generators that are given by name.
        wind_scales: Multiples of the wind bound. Policies are not told.
        search_budget: The episodes that each search for the wind "searched" may fly.
        intruders: How many are in the air at once, in every episode.
        options: Any others of the environment's, such as `intruder_model` or `action_repeat`.
        workers: Processes to fly in; with 0, this one. A script that asks for more must guard its
            code with `if __name__ == "__main__"`.
        ray_address: Fly on the Ray cluster at this HOST:PORT, in at most `workers` processes if
            that is not 0.
        progress: Called with the episodes finished and their total.
    """
    is_suite = isinstance(scenarios, str) and scenarios in SUITES and not os.path.isfile(scenarios)
    sources = [] if is_suite else [*map(_source, _listed(scenarios))]
    if not (is_suite or sources):
        raise InputError("Give at least one scenario, or a suite's name.")
    named, blown = _named(policies, "policies"), _named(winds, "winds")
    for policy in named.values():
        if not (isinstance(policy, str) or callable(policy)):
            raise InputError(f"A policy is a name or a function, not {type(policy).__name__}.")
    suite = choose_suite(
        scenarios if is_suite else None,
        scenarios=sources,
        policies=list(named),
        winds=list(blown),
        wind_scales=_listed(wind_scales),
        drones=_listed(drones),
        episodes=episodes,
        seed=seed,
        search_budget=search_budget,
        options=({"intruders": intruders} if intruders else {}) | dict(options or {}),
        own_winds=Winds(_in_memory(blown)),
    )
    if named:
        suite = suite._replace(given={name: p for name, p in named.items() if p != name})
    most, told = workers or (None if ray_address else 0), progress or (lambda *_: None)
    return Report(run_bench(suite, workers=most, ray_address=ray_address, progress=told))
