"""Running a suite: each job is saved as it finishes, and not flown again while nothing changes."""

import contextlib
import hashlib
import importlib.metadata
import json
import math
import os
import platform
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from spp_env.cache import place
from spp_env.cache.limit import make_room_for, most_bytes
from spp_env.cache.locks import only_process
from spp_env.compiled.threads import available, cores
from spp_env.core.options import SEARCHED
from spp_env.evaluation import cluster
from spp_env.evaluation import workers as runners
from spp_env.evaluation.jobs import Episode
from spp_env.evaluation.provenance import environment_digest, policy_digest
from spp_env.evaluation.suites import Job, Suite, list_jobs
from spp_env.evaluation.user_code import is_reference, name_of
from spp_env.feedback.errors import InputError
from spp_env.loading.wind_files import is_wind_file
from spp_env.scenario.model import Scenario

JOURNAL = "journal.jsonl"
MOST_WORKERS = 256


class Results(NamedTuple):
    episodes: list[Episode]  # in the suite's order, however they were run
    about: dict[str, Any]  # the suite, the machine, and how many episodes were resumed
    brief: bool = False  # whether the headline alone is to be shown


def _hash(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()[:32]


def _file_digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _wind_digest(name: str, suite: Suite) -> object:
    if name in suite.own_winds.given:
        return secrets.token_hex()
    if is_wind_file(name):
        return _file_digest(name), sorted(suite.own_winds.choices.items())
    return policy_digest(name) if is_reference(name) else None


def _keys(suite: Suite, jobs: list[Job], cache: bool) -> list[str]:
    """For each job, a digest of everything that its episodes depend on."""
    # Nothing shows when a function in memory has changed, so its episodes are never resumed.
    policies = {
        policy: secrets.token_hex() if name is None else policy_digest(name)
        for policy, name in {job.policy: job.policy_name for job in jobs}.items()
    }
    names = {wind for job in jobs for wind, _ in job.winds}
    winds = {name: _wind_digest(name, suite) for name in names}
    environment, layouts, keys = environment_digest(), {}, []
    for job in jobs:
        layout = id(job.source), None if isinstance(job.source, Scenario) else job.seed
        if layout not in layouts:
            scenario = job.scenario()
            layouts[layout] = scenario.fingerprint(), scenario.sensor_range, scenario.world.crs
        flown = job._asdict() | {"source": layouts[layout]}
        del flown["given"], flown["own_winds"], flown["largest_fleet"]
        blown = [winds[wind] for wind, _ in job.winds]
        blown += [secrets.token_hex() for value in job.options.values() if callable(value)]
        keys.append(_hash([flown, blown, policies[job.policy], environment, cache]))
    return keys


def _read_journal(path: Path) -> dict[str, list[Episode]]:
    """The saved jobs by key. A line that is cut short or damaged is as if it were not there."""
    saved = {}
    with contextlib.suppress(FileNotFoundError), path.open("rb") as lines:
        for line in lines:
            with contextlib.suppress(ValueError, TypeError, KeyError, RecursionError):
                entry = json.loads(line)
                if entry["check"] == _hash([entry["key"], entry["episodes"]]):
                    saved[entry["key"]] = entry["episodes"]
    return saved


def _append(path: Path, key: str, episodes: list[Episode]) -> None:
    entry = {"key": key, "check": _hash([key, episodes]), "episodes": episodes}
    with path.open("ab", buffering=0) as out:
        out.write(f"\n{json.dumps(entry)}".encode())  # never on the end of a line cut short


def _shown(option: Any) -> object:
    """For JSON: an array as a list, and a function by its name."""
    if callable(option):
        return name_of(option)
    return option.tolist() if hasattr(option, "tolist") else repr(option)


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


@contextlib.contextmanager
def _saving(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot keep results in {path.parent}: {error.strerror}. Name a folder with --output."
        ) from error


def default_folder(suite: Suite) -> Path:
    """Where a benchmark keeps what the user named no folder for."""
    return place("bench", _hash([suite, os.getcwd()]))


def run_bench(
    suite: Suite,
    folder: Path | None = None,
    *,
    workers: int | None = None,
    ray: bool = False,
    ray_address: str | None = None,
    cache: bool = True,
    restart: bool = False,
    timeout: float | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Results:
    """Fly the suite. `progress` gets the episodes finished and their total.

    The journal of finished jobs is in `folder`; with none it is in `default_folder` until the suite
    is complete. With `workers=0` jobs run in this process.
    """
    if ray and ray_address:
        raise InputError("--ray starts a Ray of its own, and --ray-address joins one. Give one.")
    if workers is None:  # a cluster's size may change, so there it is only a limit
        workers = MOST_WORKERS if ray_address else min(available(), cores(), MOST_WORKERS)
    if not 0 <= workers <= MOST_WORKERS:
        raise InputError(f"--workers must be from 0 to {MOST_WORKERS}, not {workers}.")
    if workers == 0 and (ray or ray_address or timeout):
        raise InputError("--ray and --timeout need at least one worker.")
    if timeout is not None and not timeout > 0:
        raise InputError(f"--timeout must be a positive number of seconds, not {timeout}.")
    most_bytes()  # or else every job that plans would fail on a bad limit
    jobs = list_jobs(suite)
    keys = _keys(suite, jobs, cache)
    journal = folder / JOURNAL if folder else default_folder(suite).with_suffix(".jsonl")
    with _saving(journal):
        journal.parent.mkdir(parents=True, exist_ok=True)
        saved = {} if restart else _read_journal(journal)
        journal.touch()
    # What failed may have been mended in some way that no digest shows, so it is tried again.
    done = {
        key: saved[key]
        for key in keys
        if key in saved and all(episode["outcome"] != "error" for episode in saved[key])
    }
    todo = [(key, job) for key, job in zip(keys, jobs, strict=True) if key not in done]
    count = resumed = sum(map(len, done.values()))
    total, remaining = sum(len(job.winds) for job in jobs), [job for _, job in todo]
    if ray_address and remaining:
        finished = cluster.on_cluster(remaining, cache, workers, timeout or math.inf, ray_address)
    elif workers and remaining:
        runner = runners.on_ray if ray else runners.in_processes
        finished = runner(remaining, cache, workers, timeout or math.inf)
    else:
        finished = runners.in_this_process(remaining, cache)
    with contextlib.closing(finished), contextlib.ExitStack() as stack:
        if folder is None:  # the journal is in the cache: in use now, and counted when it is left
            stack.enter_context(only_process(journal, 0))
            stack.callback(make_room_for, journal)
        progress(count, total)
        for number, episodes in finished:
            done[todo[number][0]] = episodes
            with _saving(journal):
                _append(journal, todo[number][0], episodes)
            count += len(episodes)
            progress(count, total)
    if folder is None:
        journal.unlink(missing_ok=True)
    searched = [block for block in suite.blocks if SEARCHED in block.winds]
    about = {
        "suite": suite.name,
        "version": importlib.metadata.version("spp-env"),
        "first_seed": suite.first_seed,
        "search_budget": max(block.search_budget for block in searched or suite.blocks),
        "options": json.loads(json.dumps(dict(suite.options), default=_shown)),
        "flown_as": {name: p for name, p in suite.given.items() if isinstance(p, str)},
        "episodes": total,
        "resumed": resumed,
        "plan_cache": cache,
        "processor": "a Ray cluster" if ray_address else _processor(),
        "workers": workers if not ray_address or workers < MOST_WORKERS else "one for each CPU",
        "threads_per_worker": 1 if ray_address else runners.threads_each(workers),
    }
    episodes = [
        # A run with other seeds, which saved this episode, may have had another largest fleet.
        episode | {"drones": job.largest_fleet or episode["flights"]}
        for key, job in zip(keys, jobs, strict=True)
        for episode in done[key]
    ]
    return Results(episodes, about, suite.brief)
