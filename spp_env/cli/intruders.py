"""The flags for intruders, which `spp run`, `stress` and `bench` share."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from spp_env.feedback.errors import InputError

INTRUDER_FLAGS = ("intruders", "intruder_speed", "intruder_model")  # named as the options are
CountOption = Annotated[
    int | None, typer.Option(help="How many aircraft that keep to no plan are in the air at once.")
]
SpeedOption = Annotated[
    float | None, typer.Option(help="Their speed in m/s: 0.4 of the drones' top unless given.")
]
ModelOption = Annotated[
    str | None, typer.Option(help="cross (the default) holds its course, and chase gives chase.")
]


def check_intruders(options: Mapping[str, Any]) -> None:
    """Refuse a flag about intruders if there are none."""
    for name in INTRUDER_FLAGS[1:]:
        if name in options and not options.get("intruders"):
            raise InputError(f"--{name.replace('_', '-')} goes with --intruders K.")
