"""Setting up the replay of one recording, or of two side by side on one clock."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from spp_env.feedback import limits
from spp_env.feedback.errors import InputError
from spp_env.recordings.recording import Recording
from spp_env.render.controls import ReplayControls
from spp_env.render.moment import Moment
from spp_env.render.painter import INSIGHTS, Painter
from spp_env.render.pygames import pygame
from spp_env.render.reachable import Tables
from spp_env.render.scene import Scene
from spp_env.render.timeline import Timeline

_HALF = 0.75  # of the width for one recording, that each of two has


def _lengthened(recording: Recording, begin: float, end: float) -> Recording:
    """With samples in which nothing flies, so that it covers these times."""
    dt, (tracks, spells) = recording.scenario.world.dt, (recording.tracks, recording.spells)
    more = (round((recording.time[0] - begin) / dt), round((end - recording.time[-1]) / dt))
    if (samples := len(recording.time) + sum(more)) > 2 * limits.EPISODE_STEPS:
        raise InputError(
            "The recordings' times are too far apart for one clock. Replay each alone."
        )
    intruders = np.pad(recording.intruder_state, (more, (0, 0), (0, 0)), constant_values=np.nan)
    return dataclasses.replace(
        recording,
        time=(recording.first_step - more[0] + np.arange(samples)) * dt,
        tracks=dataclasses.replace(tracks, first=tracks.first + more[0]),
        spells=spells._replace(first=spells.first + more[0], end=spells.end + more[0]),
        min_separation=np.pad(recording.min_separation, more, "edge"),
        intruders=intruders,
    )


def _timelines(recordings: Sequence[Recording]) -> list[Timeline]:
    if len(recordings) == 1:
        return [Timeline(recordings[0])]
    span = min(r.time[0] for r in recordings), max(r.time[-1] for r in recordings)
    timelines = [Timeline(_lengthened(recording, *span)) for recording in recordings]
    first = min(timelines, key=lambda timeline: (not timeline.launched, timeline.first_launch))
    for timeline in timelines:
        timeline.first_launch, timeline.default_speed = first.first_launch, first.default_speed
    return timelines


def whole_size(size: tuple[int, int], count: int) -> tuple[int, int]:
    """The pixels for this many recordings, if one alone has `size`."""
    return size if count == 1 else (count * round(_HALF * size[0]), size[1])


def painters_of(
    recordings: Sequence[Recording],
    size: tuple[int, int],
    follow: int | None = None,
    show: Sequence[str] = (),
    tables: Tables | None = None,
) -> list[Painter]:
    """One for each recording. They share the width of `size`."""
    show = [show] if isinstance(show, str) else show
    for name in show:
        if name not in INSIGHTS:
            raise InputError(f"Cannot show {name!r}. Choose {' or '.join(INSIGHTS)}.")
        if follow is None:
            raise InputError(f"Showing {name} needs a drone to follow. Give its number.")
    if "reachable" in show and tables is None:
        raise InputError("Showing reachable needs tables=planners.value_table.")
    planned = any(r.nominal and r.nominal.authority is not None for r in recordings)
    if "reachable" in show and not planned:
        raise InputError("Showing reachable needs SPP's plan and its limits. Record a run of spp.")
    each, painters = (size[0] // len(recordings), size[1]), []
    for timeline in _timelines(recordings):
        painters.append(painter := Painter(Scene.of(timeline.recording), each, timeline, tables))
        painter.layers |= dict.fromkeys(show, True)
        if follow is not None:
            painter.follow(follow)
    return painters


class SideBySide(ReplayControls):
    """The side under the pointer is in control, and the other keeps to its view if it can."""

    def __init__(self, painters: Sequence[Painter], speed: float | None = None) -> None:
        self._painters = painters
        super().__init__(painters[0], speed)
        self._share()

    @property
    def outdated(self) -> bool:
        return any(painter.outdated for painter in self._painters)

    def _share(self) -> None:
        lead, scenario = self.painter, self.painter.scene.scenario
        for painter in self._painters:
            painter.layers, own = lead.layers, painter.scene.scenario
            if own.world.bounds == scenario.world.bounds:
                painter.camera = lead.camera
                if lead.followed is None or lead.followed < len(own.flights):
                    painter.followed = lead.followed

    def handle(self, event: pygame.event.Event, moment: Moment) -> None:
        if hasattr(event, "pos"):
            (x, y), width = event.pos, self.painter.size[0]
            if not (self._pressed or self._scrubbing):
                self.painter = self._painters[x >= width]
                assert self.painter.timeline is not None
                self.timeline = self.painter.timeline
            x -= width * self._painters.index(self.painter)
            event = pygame.event.Event(event.type, event.dict | {"pos": (x, y)})
        super().handle(event, self.moment() if event.type != pygame.MOUSEMOTION else moment)
        self._share()

    def advance(self, seconds: float, moment: Moment) -> None:
        super().advance(seconds, moment)
        self._share()  # a key that is held down may have zoomed

    def draw(self, surface: pygame.Surface, moment: Moment) -> None:
        width, height = surface.get_width() // 2, surface.get_height()
        for side, painter in enumerate(self._painters):
            assert painter.timeline is not None
            own = painter.timeline.moment(self.time, self.memory)
            half = surface.subsurface(side * width, 0, width, height)
            painter.draw(half, own, self.pace, self.keys if side else (), hurried=True)
