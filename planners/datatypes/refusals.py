"""Flights that could not be planned: the record of each, and the error that names them all."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spp_env.feedback.errors import PlanningError
from spp_env.scenario.model import Scenario
from spp_env.storage.archives import Archive, pack_text


class Refusal(NamedTuple):
    flight: int  # its number in the scenario that was given
    name: str | None
    reason: str
    earliest_arrival: float | None = None  # if the deadline is the cause: one that can be met


class Refused(Exception):
    """One flight cannot be flown. The message is the cause and the remedy, without its name."""

    def __init__(self, reason: object, earliest_arrival: float | None = None) -> None:
        super().__init__(str(reason))
        self.earliest_arrival = earliest_arrival

    def record(self, scenario: Scenario, index: int) -> Refusal:
        return Refusal(index, scenario.flights[index].name, f"{self}.", self.earliest_arrival)


def error_for(scenario: Scenario, refused: Sequence[Refusal]) -> PlanningError:
    lines = [f"{scenario.label(refusal.flight)}: {refusal.reason}" for refusal in refused]
    error = PlanningError(
        f"Cannot plan {lines[0]}"
        if len(lines) == 1
        else "\n  ".join([f"Cannot plan {len(lines):,} flights.", *lines])
    )
    error.refused, error.earliest_arrival = tuple(refused), refused[0].earliest_arrival
    return error


def pack_refusals(refused: Sequence[Refusal]) -> dict[str, np.ndarray]:
    return {"refused": pack_text(json.dumps([r._asdict() for r in refused]))} if refused else {}


def read_refusals(archive: Archive) -> tuple[Refusal, ...]:
    if "refused" not in archive:
        return ()
    try:
        refused = tuple(Refusal(**entry) for entry in json.loads(archive.text("refused")))
    except (ValueError, TypeError, RecursionError) as error:
        raise archive.damaged("its list of refused flights cannot be read") from error
    kinds = (int, str | None, str, float | None)
    if not all(all(map(isinstance, refusal, kinds)) for refusal in refused):
        raise archive.damaged("its list of refused flights holds a value of the wrong kind")
    return refused
