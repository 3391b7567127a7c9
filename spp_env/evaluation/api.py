"""`spp_env.bench`: the benchmark from Python."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from spp_env.evaluation import report
from spp_env.evaluation.bench import Results, run_bench
from spp_env.evaluation.rows import Row, rows
from spp_env.evaluation.suites import SUITES, choose_suite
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
        return report.text(self._results)

    def _repr_markdown_(self) -> str:
        return report.markdown(self._results, [], self._results.brief)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | range) else [given]


def _named(policies: Any) -> dict[str, Any]:
    pairs: list[tuple[str | None, Any]]
    if isinstance(policies, Mapping):
        pairs = [(str(name), policy) for name, policy in policies.items()]
    else:
        pairs = [
            (os.fspath(p) if isinstance(p, str | os.PathLike) else getattr(p, "__name__", None), p)
            for p in _listed(policies)
        ]
    named: dict[str, Any] = {}
    for name, policy in pairs:
        policy = os.fspath(policy) if isinstance(policy, os.PathLike) else policy
        if not (isinstance(policy, str) or callable(policy)):
            raise InputError(f"A policy is a name or a function, not {type(policy).__name__}.")
        name = name or getattr(policy, "name", type(policy).__name__)
        if named.setdefault(name, policy) != policy:
            raise InputError(f"Two policies are called {name}. Pass a dictionary of names to them.")
    return named


def bench(
    scenarios: Any = "standard",
    policies: Any = (),
    winds: str | Sequence[str] = (),
    episodes: int | None = None,
    *,
    seed: int = 0,
    drones: int | Sequence[int] = (),
    wind_scales: float | Sequence[float] = (),
    search_budget: int | None = None,
    intruders: int = 0,
    options: Mapping[str, Any] | None = None,
    workers: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Report:
    """Fly policies on the same scenarios, winds and seeds, as `spp bench` does.

    Args:
        scenarios: A suite's name; or one or more of a scenario, its name or path, and a generator
            or its name.
        policies: A list, or a dictionary from the names to report. Each is a name as `make_policy`
            takes it, a function from observations to actions, or a factory or `Policy` subclass
            that makes one from a scenario. They replace a suite's.
        winds: Modes, "searched", or files. The default is the suite's, or else "uniform".
        episodes: How many seeds each row has. The default is the suite's, or else 10.
        seed: The first of them.
        drones: The fleet sizes of generated layouts.
        wind_scales: Multiples of the wind bound. Policies are not told.
        search_budget: The episodes that each search for the wind "searched" may fly.
        intruders: How many are in the air at once, in every episode.
        options: Any others of the environment's, such as `intruder_model` or `action_repeat`.
        workers: Processes to fly in; with 0, this one. A script that asks for more must guard its
            code with `if __name__ == "__main__"`.
        progress: Called with the episodes finished and their total.
    """
    is_suite = isinstance(scenarios, str) and scenarios in SUITES and not os.path.isfile(scenarios)
    sources = [
        given if isinstance(given, str | Generator) else load_scenario(given)
        for given in ([] if is_suite else _listed(scenarios))
    ]
    if not (is_suite or sources):
        raise InputError("Give at least one scenario, or a suite's name.")
    if not all(isinstance(wind, str | os.PathLike) for wind in _listed(winds)):
        raise InputError("A benchmark's winds are names or files. For a model, use rollout.")
    named = _named(policies)
    suite = choose_suite(
        scenarios if is_suite else None,
        scenarios=sources,
        policies=list(named),
        winds=[os.fspath(wind) for wind in _listed(winds)],
        wind_scales=_listed(wind_scales),
        drones=_listed(drones),
        episodes=episodes,
        seed=seed,
        search_budget=search_budget,
        options=({"intruders": intruders} if intruders else {}) | dict(options or {}),
    )
    suite = suite._replace(given={name: p for name, p in named.items() if p != name})
    return Report(run_bench(suite, workers=workers, progress=progress or (lambda *_: None)))
