"""`Broadcast`: the flying side of `spp run --render`. `spectator` is the window's side.

The window has a process of its own. So it stays smooth whatever the planner, the compiler or a
user's policy is doing, and all of those keep the main thread, where Ctrl-C reaches them.
"""

import _thread
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from types import TracebackType
from typing import TYPE_CHECKING, NamedTuple, Self

from spp_env.feedback.activity import Activity, listening
from spp_env.feedback.errors import InputError
from spp_env.render import require_pygame

if TYPE_CHECKING:
    from spp_env.recordings.logbook import Opening, Stretch
    from spp_env.recordings.recording import Recording
    from spp_env.render.reachable import Tables
    from spp_env.scenario.model import Scenario

# The child finds modules exactly where this process does, and not in the working folder.
_START = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "from spp_env.render.spectator import main; main(sys.argv[1])"
)
_PIPE_BYTES = 2**20  # the most that Linux gives any user; a stretch seldom has to wait for it
_POLL = 0.05  # seconds between looks at whether the window has closed: too short to notice


class Status(NamedTuple):
    """What the run is doing."""

    text: str
    share: float | None = None  # of it that is done


class Ending(NamedTuple):
    """The episode has had its last step."""


class Broadcast:
    """A `Listener` that shows the episode. Leaving its `with` block waits for the window to close.

    If `needed`, closing the window before `end` interrupts the block, and sets `stopped`.
    Otherwise the work goes on unseen.
    """

    def __init__(self, title: str, needed: bool) -> None:
        require_pygame()
        self.stopped, self._needed = False, needed
        self._status, self._compiling, self._shown = Status(""), 0, Status("")
        self._lock, self._pid = threading.RLock(), os.getpid()
        self._undo = contextlib.ExitStack()
        self._window = subprocess.Popen(
            [sys.executable, "-c", _START, title, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # The terminal's Ctrl-C is for this process to answer: on POSIX, and on Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            pipesize=_PIPE_BYTES,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> bool:
        try:
            self._unneeded()
            if kind is None:
                self.say("")
                sys.stdout.flush()
                while self._window.poll() is None:  # on Windows, `wait` is deaf to Ctrl-C
                    time.sleep(_POLL)
        finally:
            self._undo.close()
            self._window.kill()
            with contextlib.suppress(OSError), self._window:  # closes the pipes and waits
                pass
        return self.stopped

    def show(self, scenario: "Scenario", tables: "Tables | None" = None) -> None:
        """Put the map in the window. Raises `InputError` if none could be opened."""
        assert self._window.stdout is not None
        try:
            refusal = pickle.load(self._window.stdout)
        except (EOFError, pickle.UnpicklingError):
            refusal = "The window's process ended before it had opened. Write a video instead."
        if refusal:
            raise InputError(refusal)
        threading.Thread(target=self._await_closing, daemon=True).start()
        if tables:
            self._send(tables)
        self._send(scenario)
        self._undo.enter_context(listening(self._hear))

    def say(self, text: str, share: float | None = None) -> None:
        """Show what is being done, and how much of it is."""
        with self._lock:
            if self.stopped and self._needed:  # the signal is ignored, or a library swallowed it
                raise KeyboardInterrupt
        self._status = Status(text, share)
        self._update()

    def begin(self, opening: "Opening") -> None:
        self._send(opening)

    def add(self, stretch: "Stretch") -> None:
        self._send(stretch)

    def end(self, whole: "Recording | None" = None) -> None:
        """`whole` is the episode, if the window was not told of it as it flew."""
        self._unneeded()
        self._send(whole or Ending())

    def _unneeded(self) -> None:
        with self._lock:
            self._needed = False

    def _await_closing(self) -> None:
        if self._window.wait():  # it broke or was killed: nobody chose to stop
            return
        with self._lock:
            if self._needed:
                self.stopped = True
                if hasattr(signal, "pthread_kill"):  # which also ends a sleep or a wait
                    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
                else:
                    _thread.interrupt_main()

    def _hear(self, activity: Activity, begins: bool) -> None:
        if activity is Activity.COMPILING:
            self._compiling += 1 if begins else -1
            self._update()

    def _update(self) -> None:
        status = self._status
        if self._compiling:
            status = status._replace(text=f"{status.text} (compiling, this first time only)")
        if status != self._shown:
            self._shown = status
            self._send(status)

    def _send(self, message: object) -> None:
        pipe = self._window.stdin
        if os.getpid() != self._pid or pipe is None:  # a forked worker has nothing to say
            return
        with self._lock:
            if pipe.closed:
                return
            try:
                pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()
            except BaseException as error:  # nothing may follow half a message
                with contextlib.suppress(OSError):
                    pipe.close()
                if not isinstance(error, OSError):  # else the window has been closed
                    raise
