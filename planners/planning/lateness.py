"""A flight that cannot be on time: the deadline that it could meet, and the words for that."""

from collections.abc import Callable

from planners.datatypes.refusals import Refused
from planners.planning.preparation import time_window
from spp_env.scenario.model import Scenario

# The search tries this many deadlines, and fewer for a long flight: about so many of its steps in
# all, which is a few seconds' work.
_TRIALS, _TRIAL_STEPS = 14, 15_000
_FIRST_TRIAL = 8  # steps past the deadline, doubled at each trial: the answer is usually near


def earliest_arrival(
    can_meet: Callable[[int], bool], missed: int, met: int | None, steps: int
) -> int | None:
    """The earliest deadline found after `missed`, and up to `met`, for a flight of these steps."""
    for attempt in range(min(_TRIALS, _TRIAL_STEPS // steps)):
        if met is not None and met - missed <= 1:
            break
        trial = missed + (_FIRST_TRIAL << attempt)
        trial = trial if met is None else min(trial, (missed + met) // 2)
        if can_meet(trial):
            met = trial
        else:
            missed = trial
    return met


def too_late(
    scenario: Scenario, index: int, earliest: int | None, *, blocked: bool, alone: bool = False
) -> Refused:
    """`blocked`: traffic or zones are the cause. `alone`: the `earliest` step ignores traffic."""
    flight, dt = scenario.flights[index], scenario.world.dt

    def shown(time: float) -> str:
        number = f"{time:.14g}"
        on_clock = scenario.world.times == "clock"
        return f"{scenario.time_text(time)} ({number})" if on_clock else number

    ready = "the clock's start (world.start_time)" if flight.ready_at is None else "its ready_at"
    cause = (
        "earlier flights or no-fly zones are in the way" if blocked else "the deadline is too near"
    )
    why = (
        f"no safe flight was found between {ready}, {shown(time_window(scenario, index)[0] * dt)}, "
        f"and its arrive_by, {shown(flight.arrive_by)}: {cause}"
    )
    if earliest is None:
        return Refused(f"{why}. Let it leave earlier")
    time = float(f"{earliest * dt:.14g}")
    remark = ", even with no other traffic," if alone else ""
    return Refused(f"{why}. The earliest arrival found{remark} is {shown(time)}", time)
