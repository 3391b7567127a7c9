"""SPP's flights as a Minari dataset of the single-agent environment."""

import itertools
import json
import os
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium
import numpy as np

from spp_env.control.policy import Policy
from spp_env.core.records import AT_DONE, OBSERVATION_SIZE
from spp_env.evaluation.suites import MOST_EPISODES, scenario_source
from spp_env.faces.single import SingleDroneEnv
from spp_env.feedback.errors import InputError, PlanningError
from spp_env.loading.options import parse_options
from spp_env.loading.policies import make_policy
from spp_env.scenario.model import Scenario

_ENVIRONMENT = "spp_env/SingleDrone-v0"


def _whole_wait(scenario: Scenario) -> dict[str, Any]:
    """The environment would start at SPP's first launch, but a clone starts with the clock."""
    return {"start_time": scenario.clock.start}


def _fly(env: SingleDroneEnv, expert: Policy, seed: int) -> dict[str, Any]:
    """One episode in which the learner's actions are the expert's, from its observation alone."""
    observation, info = env.reset(seed=seed)
    expert.reset(seed)
    fleet = np.zeros((len(expert.scenario.flights), OBSERVATION_SIZE), np.float32)
    fleet[:, AT_DONE] = 1  # the others are done, as far as the expert knows
    observations, infos, steps, over = [observation], [info], [], False
    while not over:
        fleet[env.learner] = observation
        action = np.clip(expert.act(fleet)[env.learner], -1, 1).astype(np.float32)
        observation, reward, terminated, truncated, info = env.step(action)
        observations.append(observation)
        infos.append(info)
        steps.append((action, reward, terminated, truncated))
        over = terminated or truncated
    names = ("actions", "rewards", "terminations", "truncations")
    columns = dict(zip(names, map(np.array, zip(*steps, strict=True)), strict=True))
    details = {key: np.array([info[key] for info in infos]) for key in infos[0]}
    details["learner"] = np.full(len(infos), env.learner)
    return {"seed": seed, "observations": np.array(observations), "infos": details, **columns}


def _episodes(
    source: Any, count: int, first_seed: int, wind: str, refused: list[str]
) -> Iterator[tuple[Scenario, dict[str, Any]]]:
    """Each flight of a layout in turn is the learner; a generator then draws the next layout."""
    made, fixed = 0, make_policy("spp", source) if isinstance(source, Scenario) else None
    layouts = itertools.count(first_seed)
    while made < count:
        try:
            expert = fixed or make_policy("spp", source(layout := next(layouts)))
        except PlanningError as error:
            refused.append(f"layout {layout}: {error}")
            if len(refused) > 10 + made:
                raise
            continue
        for learner in range(min(len(expert.scenario.flights), count - made)):
            # With these and the seed, a reset of the dataset's environment begins this episode.
            options: dict[str, Any] = {"learner": learner, **_whole_wait(expert.scenario)}
            env = SingleDroneEnv(expert.scenario, expert, wind=wind, **options)
            if fixed is None:
                options["scenario"] = json.dumps(expert.scenario.to_dict())
            yield expert.scenario, _fly(env, expert, first_seed + made) | {"options": options}
            made += 1


def export_minari(
    scenario: str,
    dataset_id: str,
    episodes: int,
    *,
    wind: str = "uniform",
    seed: int = 0,
    drones: int = 8,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> dict[str, Any]:
    """Write SPP's flights to Minari's local store, and say what was written.

    `scenario` is a shipped name, a path, or a kind of generator, whose training split is used.
    """
    try:
        import minari
        from minari.data_collector import EpisodeBuffer
        from minari.storage import get_dataset_path
    except ImportError as error:
        raise InputError("Minari is not installed. Install spp-env's minari extra.") from error
    if not re.fullmatch(r"([-\w]{2,60}/){0,4}[-\w]{1,100}-v\d{1,9}", dataset_id, re.ASCII):
        raise InputError(f"{dataset_id!r} is not a Minari id. Write one like spp/swap-v0.")
    if not 1 <= episodes <= MOST_EPISODES:
        raise InputError(f"--episodes must be from 1 to {MOST_EPISODES:,}, not {episodes}.")
    parse_options({"wind": wind})
    source, refused = scenario_source(scenario, drones, "train"), list[str]()
    flown = _episodes(source, episodes, seed, wind, refused)
    try:
        final = get_dataset_path(dataset_id)
        if final.exists():
            raise InputError(f"The dataset {final} exists. Choose a new version, or delete it.")
        # It is built in a store of its own, so that an interruption leaves no half a dataset.
        with tempfile.TemporaryDirectory(prefix=".spp", dir=get_dataset_path()) as scratch:
            dataset, successes = None, 0
            for done, (layout, episode) in enumerate(flown, 1):
                if dataset is None:
                    dataset = _create(minari, dataset_id, scratch, layout, wind)
                dataset.update_dataset_from_buffer([EpisodeBuffer(**episode)])
                successes += bool(episode["infos"]["is_success"][-1])
                progress(done, episodes)
            assert dataset is not None
            steps, namespace = int(dataset.storage.total_steps), dataset_id.rpartition("/")[0]
            if namespace and namespace not in minari.namespace.list_local_namespaces():
                minari.namespace.create_namespace(namespace)
            os.rename(Path(scratch, dataset_id), final)
    except OSError as error:
        raise InputError(
            f"Cannot write the dataset: {error}. Set MINARI_DATASETS_PATH to another folder."
        ) from error
    counts = {"episodes": episodes, "steps": steps, "successes": successes}
    return {"dataset_id": dataset_id, "path": str(final), **counts, "refused": refused}


def _create(minari: Any, dataset_id: str, store: str, scenario: Scenario, wind: str) -> Any:
    """An empty dataset whose environment is the first layout's, with the scenario written in."""
    options = {"traffic": "spp", "wind": wind, **_whole_wait(scenario)}
    env = gymnasium.make(_ENVIRONMENT, scenario=scenario.to_dict(), **options)
    with mock.patch.dict(os.environ, MINARI_DATASETS_PATH=store), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"`(code_permalink|author|author_email|eval_env)` is set")
        return minari.create_dataset_from_buffers(
            dataset_id,
            [],
            env,
            algorithm_name="SPP with robust trajectory tracking",
            description=f"SPP's flights in {wind} wind. infos['learner'] is each one's number.",
            data_format="hdf5",
        )
