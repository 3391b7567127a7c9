"""A user's keyword options, checked, and with any wind that they name opened."""

import os
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from spp_env.core.options import REWARD_TERMS, SEARCHED, WIND_MODES, Options
from spp_env.core.winds.models import BatchedModel
from spp_env.core.winds.source import WindSource
from spp_env.feedback.checks import did_you_mean
from spp_env.feedback.errors import InputError
from spp_env.loading.wind_files import is_wind_file, open_wind
from spp_env.recordings.recording import Recording
from spp_env.recordings.wind import RecordedWind


def _wind(value: object) -> object:
    """A mode's name, a function, a `BatchedModel` or a `WindSource`."""
    if callable(value) or (isinstance(value, str) and value in (*WIND_MODES, SEARCHED)):
        return value
    if isinstance(value, WindSource | BatchedModel):
        return value
    if isinstance(value, Recording):
        return RecordedWind(value)
    if is_wind_file(value):
        return open_wind(value)
    shown = repr(value) if isinstance(value, str | os.PathLike | None) else type(value).__name__
    raise InputError(
        f"Option wind: {shown} is not one of {', '.join(WIND_MODES)}, {SEARCHED}, or a function, "
        "a WindField, a recording, or a .nc, .csv or .npz file. For a dataset, use load_wind."
    )


def parse_options(
    given: dict[str, Any], others: Sequence[str] = (), elsewhere: Sequence[str] = ()
) -> Options:
    """`others` are further keywords that the caller takes, and `elsewhere` those that it may.

    Both are suggested for a misspelling.
    """
    if "wind" in given:
        given = given | {"wind": _wind(given["wind"])}
    try:
        return Options(**given)
    except ValidationError as error:
        problem = error.errors()[0]
    path = [str(part) for part in problem["loc"]]
    if problem["type"] == "extra_forbidden":
        options = list(dict.fromkeys([*Options.model_fields, *others]))
        what, known = ("reward term", REWARD_TERMS) if path[1:] else ("option", options)
        hint = did_you_mean(path[-1], [*known, *elsewhere], f"There are: {', '.join(known)}.")
        raise InputError(f"Unknown {what} '{path[-1]}'. {hint}")
    raise InputError(f"Option {'.'.join(path)}: {problem['msg'].removeprefix('Value error, ')}.")
