"""Times planning without the time numba spends compiling or loading kernels."""

import contextlib
import time
from collections.abc import Iterator

from numba.core import event


class Stopwatch:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._compiling = event.TimingListener()

    def _now(self) -> float:
        return time.perf_counter() - (self._compiling.duration if self._compiling.done else 0.0)

    @contextlib.contextmanager
    def _counted(self, sign: int) -> Iterator[None]:
        began = self._now()
        try:
            yield
        finally:
            self.seconds += sign * (self._now() - began)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        with event.install_listener("numba:compiler_lock", self._compiling), self._counted(1):
            yield

    def paused(self) -> contextlib.AbstractContextManager[None]:
        """Within `running`: leave this block out."""
        return self._counted(-1)
