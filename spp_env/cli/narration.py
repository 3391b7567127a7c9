"""Lines on standard error that say why a first run is slow. A run that is quick has none."""

import contextlib
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator

from spp_env.feedback.activity import Activity, doing, listening

_TICK = 0.25  # seconds between looks at what is going on
_TICKS_UNSAID = 2  # an activity is named when it has been seen more often than this


@contextlib.contextmanager
def _in_background(watch: Callable[[threading.Event], None]) -> Iterator[Callable[[], None]]:
    """Yields a function that starts `watch` once. Its event is set when the block ends."""
    over, once = threading.Event(), threading.Lock()
    thread = threading.Thread(target=watch, args=(over,), daemon=True)
    try:
        yield lambda: thread.start() if once.acquire(blocking=False) else None
    finally:
        over.set()
        if thread.is_alive():
            thread.join()


@contextlib.contextmanager
def narrating() -> Iterator[None]:
    """Name each activity once. The lines are plain, for logs, and stand above a progress bar."""
    current: list[Activity] = []

    def watch(over: threading.Event) -> None:
        ticks = Counter[Activity]()
        while not over.wait(_TICK):
            now = [activity for activity in Activity if activity in current]
            # Finding a path begins with the tube, so that is what the time is then spent on.
            if {Activity.SOLVING, Activity.PROVING} & {*now}:
                now = [a for a in now if a not in (Activity.ROUTING, Activity.PLANNING)]
            for activity in now:
                ticks[activity] += 1
                if ticks[activity] == _TICKS_UNSAID + 1:
                    with contextlib.suppress(OSError):
                        print(f"spp: {activity.value}", file=sys.stderr, flush=True)

    def hear(activity: Activity, begins: bool) -> None:
        (current.append if begins else current.remove)(activity)
        start()

    with _in_background(watch) as start, listening(hear):
        yield


@contextlib.contextmanager
def hearing_workers() -> Iterator[None]:
    """Count it as this process's compiling when its workers compile, which the cache shows."""
    from spp_env.compiled.store import is_compiling

    began = time.time()

    def watch(over: threading.Event) -> None:
        while not over.wait(4 * _TICK):
            while not over.is_set() and is_compiling(began):
                with doing(Activity.COMPILING):
                    over.wait(_TICK)

    with _in_background(watch) as start:
        start()
        yield
