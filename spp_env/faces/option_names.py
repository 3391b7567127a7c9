"""The names of an environment's options, and which of them a running environment can change."""

import json
from collections.abc import Mapping
from typing import Any

from spp_env.core.options import Options
from spp_env.feedback.checks import did_you_mean
from spp_env.feedback.errors import InputError
from spp_env.loading.options import parse_options

# These decide what spaces, steps and agents are, which a learner takes for granted.
FIXED = (
    *("action_levels", "action_repeat", "actions", "autoreset_mode", "departures", "fixed_roster"),
    *("neighbours", "num_envs", "policy", "rays", "render_mode", "shield", "threads", "traffic"),
    *("commands", "estimator", "extra_infos"),
)
CHANGEABLE = (
    *("scenario", "learner", "reward_function"),
    *(name for name in Options.model_fields if name not in FIXED),
)
OPTIONS = (*CHANGEABLE, *FIXED)
_OF_SOME = ("autoreset_mode", "fixed_roster", "learner", "num_envs", "traffic")  # not of all
_OF_ALL = tuple(name for name in OPTIONS if name not in ("scenario", *_OF_SOME))


def parse_face_options(given: dict[str, Any]) -> Options:
    """The core's options, of those that are left when an environment has taken its own."""
    for name in given.keys() & _OF_SOME:
        raise InputError(f"The option '{name}' belongs to another kind of environment.")
    return parse_options(given, _OF_ALL, elsewhere=_OF_SOME)


def check_name(name: str) -> None:
    if name not in OPTIONS:
        hint = did_you_mean(name, OPTIONS, f"There are: {', '.join(CHANGEABLE)}.")
        raise InputError(f"'{name}' is not an option, so setting it would change nothing. {hint}")


def asked_at_reset(options: object) -> dict[str, Any]:
    """The options among a reset's. Other keys are tolerated, as the libraries require."""
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"A reset's options are a dictionary, not {type(options).__name__}.")
    asked = {name: value for name, value in (options or {}).items() if name in OPTIONS}
    if isinstance(text := asked.get("scenario"), str) and text.startswith("{"):
        try:  # a dataset can store text, but not a scenario's tables
            asked["scenario"] = json.loads(text)
        except ValueError as error:
            raise InputError(f"The scenario's JSON cannot be read: {error}.") from None
    return asked
