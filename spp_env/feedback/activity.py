"""Slow work that the caches will spare the next run says so here, to whoever listens."""

import contextlib
import enum
from collections.abc import Callable, Iterator


class Activity(enum.Enum):
    COMPILING = "compiling kernels, once for this install"
    SOLVING = "solving the tracking game, once for this drone and wind"
    PROVING = "proving the tube, once for this drone and wind"
    ROUTING = "finding each flight's route"
    PLANNING = "planning the flights among each other"


Listener = Callable[[Activity, bool], None]  # called with True as it begins and False as it ends

_listeners: list[Listener] = []


@contextlib.contextmanager
def doing(activity: Activity) -> Iterator[None]:
    """Activities nest, and several threads may each be doing one."""
    listeners = tuple(_listeners)
    for listener in listeners:
        listener(activity, True)
    try:
        yield
    finally:
        for listener in listeners:
            listener(activity, False)


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
