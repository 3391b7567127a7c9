"""The window of `spp run --render`, in a process of its own, which a `Broadcast` feeds."""

import os
import pickle
import signal
import sys
import threading
import time
from typing import BinaryIO, NamedTuple

from spp_env.feedback.errors import InputError
from spp_env.recordings.logbook import Logbook, Opening, Stretch
from spp_env.recordings.recording import Recording
from spp_env.render.broadcast import Ending, Status
from spp_env.render.controls import ReplayControls
from spp_env.render.painter import Painter
from spp_env.render.pygames import pygame
from spp_env.render.reachable import Tables
from spp_env.render.scene import Scene
from spp_env.render.timeline import Timeline
from spp_env.render.window import FRAME_RATE, WINDOW_SIZE, Window
from spp_env.scenario.model import Scenario

_LOOKING = 0.1  # the most of the time for new timelines, whose cost grows with the episode


class Sight(NamedTuple):
    scene: Scene
    timeline: Timeline


def _expected_end(opening: Opening) -> float:
    """When the last drone should land: as planned, or else by its deadline."""
    if (plan := opening.nominal) is None:
        return max(flight.arrive_by for flight in opening.scenario.flights)
    return float((plan.departure_step + plan.samples - 1).max() * opening.scenario.world.dt)


class Feed:
    """What has been heard of the run. One thread lets it `hear`, and another looks."""

    def __init__(self) -> None:
        self.status = Status("Starting")
        self.sight: Sight | None = None
        self.tables: Tables | None = None
        self.cut_off = False  # the run's process has gone
        self._logbook: Logbook | None = None
        self._expected_end = 0.0
        self._refusal: Status | None = None

    def hear(self, message: object) -> None:
        """Take in a message. New steps come into sight at the next `look`."""
        if isinstance(message, Status):
            self.status = self._refusal or message
        elif callable(message):
            self.tables = message
        elif isinstance(message, Scenario):
            self.hear(Opening(message, None, message.clock.first_step, {}))
        elif isinstance(message, Opening):
            self._logbook, self._expected_end = Logbook(message), _expected_end(message)
            nothing = self._logbook.so_far()
            self.sight = Sight(Scene.of(nothing), Timeline(nothing, self._expected_end))
        elif isinstance(message, Recording):
            self._logbook, self.sight = None, Sight(Scene.of(message), Timeline(message))
        elif self._logbook and isinstance(message, Stretch):
            try:
                self._logbook.add(message)
            except InputError:
                self.hear(Ending())
                self.status = self._refusal = Status("The rest is too large to keep for watching")
        elif self._logbook and self.sight and isinstance(message, Ending):
            whole, self._logbook = self._logbook.so_far(), None
            scene = self.sight.scene if whole.nominal else Scene.of(whole)
            self.sight = Sight(scene, Timeline(whole))

    def look(self) -> None:
        if self._logbook and self.sight:
            timeline = Timeline(self._logbook.so_far(), self._expected_end)
            self.sight = Sight(self.sight.scene, timeline)

    def read(self, pipe: BinaryIO) -> None:
        due = 0.0
        try:
            while True:
                self.hear(message := pickle.load(pipe))
                if isinstance(message, Stretch) and (began := time.monotonic()) >= due:
                    self.look()
                    due = began + (time.monotonic() - began) / _LOOKING
        except (EOFError, pickle.UnpicklingError):
            pass
        except Exception:
            sys.excepthook(*sys.exc_info())
        finally:
            self.cut_off = True


def watch(window: Window, feed: Feed) -> None:
    """Play what the feed has, until the window is closed or the feed cut off."""
    clock = pygame.time.Clock()
    while (sight := feed.sight) is None:
        if feed.cut_off or not window.announce(feed.status):
            return
        clock.tick(FRAME_RATE)
    controls = ReplayControls(Painter(sight.scene, WINDOW_SIZE, sight.timeline, feed.tables))
    while window.plays(controls) and not feed.cut_off:
        controls.go_on(*(feed.sight or sight))
        controls.painter.status = feed.status
        window.play_frame(controls, clock)


def main(title: str) -> None:
    """Answers on standard output with why no window opened, or None. Exits 0 if it was closed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    feed = Feed()
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # a graphics driver may print
        try:
            window = Window(title)
        except InputError as error:
            pickle.dump(str(error), answer)
            return
        pickle.dump(None, answer)
    threading.Thread(target=feed.read, args=(os.fdopen(0, "rb"),), daemon=True).start()
    watch(window, feed)
    window.close()
    os._exit(feed.cut_off)  # without waiting for the reader
