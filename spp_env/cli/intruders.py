"""The flags for intruders, which `spp run`, `stress` and `bench` share."""

from typing import Annotated, Any

import typer

from spp_env.feedback.errors import InputError

CountOption = Annotated[
    int, typer.Option(help="How many aircraft that keep to no plan are in the air at once.")
]
SpeedOption = Annotated[
    float | None, typer.Option(help="Their speed in m/s: 0.4 of the drones' top unless given.")
]
ModelOption = Annotated[
    str | None, typer.Option(help="cross (the default) holds its course, and chase gives chase.")
]


def intruder_options(count: int, speed: float | None, model: str | None) -> dict[str, Any]:
    """The environment's options for those of the flags that were given."""
    given = {"intruders": count or None, "intruder_speed": speed, "intruder_model": model}
    options = {name: value for name, value in given.items() if value is not None}
    if options and not count:
        raise InputError(f"--{next(iter(options)).replace('_', '-')} goes with --intruders K.")
    return options
