"""A user's own generators and winds, given in Python or named as `module:function`."""

import contextlib
import dataclasses
import os
import random
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spp_env.core.winds.field import WindField
from spp_env.core.winds.models import BatchedModel
from spp_env.core.winds.source import WindSource
from spp_env.exchange.winds.choices import parse_choices
from spp_env.feedback.errors import InputError, PlanningError
from spp_env.feedback.text import printable
from spp_env.loading import folders
from spp_env.loading.weather import meet
from spp_env.loading.wind_files import is_wind_file, open_wind
from spp_env.scenario.files import ScenarioLike, load_scenario
from spp_env.scenario.model import Scenario


def seed_shared_generators(seed: int) -> None:
    """Code that draws from these must not depend on what its process ran before."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed % 2**63)


def described(error: BaseException) -> str:
    """One printable line. For an error that is not ours, it also says where that was raised."""
    reason = str(error)[:400]
    if not isinstance(error, InputError | PlanningError):
        frame = traceback.extract_tb(error.__traceback__)[-1]
        reason = f"{type(error).__name__}: {reason} ({Path(frame.filename).name}:{frame.lineno})"
    return " ".join(printable(reason).split())


def name_of(thing: object) -> str:
    """What reports call something that was given in Python."""
    return str(getattr(thing, "__name__", None) or getattr(thing, "name", type(thing).__name__))


def is_reference(name: str) -> bool:
    """Whether this has the form "module:function" or "folder/file.py:function"."""
    module, _, function = name.rpartition(":")
    return bool(module) and function.isidentifier() and not os.path.exists(name)


def _imported(name: str, what: str) -> Any:
    with contextlib.redirect_stdout(sys.stderr):  # standard output may be a JSON document
        return folders.find(name, what)


@dataclasses.dataclass(frozen=True, eq=False)
class UserGenerator:
    """A user's function from a seed to a scenario, whose faults become errors that name it."""

    name: str
    function: Callable[[int], ScenarioLike] = dataclasses.field(repr=False)

    @classmethod
    def named(cls, name: str) -> "UserGenerator":
        if not callable(function := _imported(name, "generator")):
            raise InputError(
                f"Generator {name} is {type(function).__name__}, not a function from a seed to a "
                "scenario."
            )
        return cls(name, function)

    def __call__(self, seed: int) -> Scenario:
        seed_shared_generators(seed)
        try:
            with contextlib.redirect_stdout(sys.stderr):
                return load_scenario(self.function(seed))
        except (Exception, SystemExit) as error:
            raise InputError(
                f"Generator {self.name} gave no scenario for seed {seed}: {described(error)}"
            ) from error


def named_wind(name: str, choices: Mapping[str, Any]) -> object:
    """The value of the option `wind` for a name. A file is read with `load_wind`'s `choices`."""
    if is_wind_file(name):
        return open_wind(name, parse_choices(**choices))
    if not is_reference(name):
        return name
    wind = _imported(name, "wind")
    if not (callable(wind) or isinstance(wind, WindSource | BatchedModel)):
        raise InputError(f"Wind {name} is {type(wind).__name__}, not a wind model or a WindField.")
    return wind


def checked_wind_facts(wind: object, scenario: Scenario) -> dict[str, str]:
    """What was read of a wind, if it is a field. One that misses the scenario is refused."""
    if not isinstance(wind, WindField):
        return {}
    # An episode starts at its first launch, so a wind need not cover the whole clock.
    meet(wind, scenario, min(flight.arrive_by for flight in scenario.flights))
    return dict(wind.facts)
