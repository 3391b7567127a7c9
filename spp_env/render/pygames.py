"""pygame-ce or plain pygame, whichever was installed last, and what differs between them.

Both install the package `pygame`. We ask for pygame-ce, but Colab and older Gymnasium extras bring
the other. So the rest of `render` takes `pygame` from here, and uses only what both have.
"""

import functools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from spp_env.render import require_pygame
from spp_env.render.palette import Colour

require_pygame()

import pygame  # noqa: E402

_COMMUNITY_EDITION = hasattr(pygame, "IS_CE")
if not _COMMUNITY_EDITION:
    from pygame._sdl2 import video


def blit_many(surface: pygame.Surface, sprites: Iterable[Any]) -> None:
    """Draw each (image, top left corner)."""
    if _COMMUNITY_EDITION:
        surface.fblits(sprites)
    else:
        surface.blits(sprites, False)


def smooth_line(surface: pygame.Surface, colour: Colour, corners: Sequence[Any]) -> None:
    """An antialiased line through two or more pixels."""
    if len(corners) > 2:
        pygame.draw.aalines(surface, colour, False, corners)
    else:  # pygame-ce's `aalines` would read a third from stray memory, and frames would vary
        pygame.draw.aaline(surface, colour, corners[0], corners[1])


@functools.cache
def _font(file: Path | None, size: int) -> pygame.font.Font:
    pygame.font.init()
    return pygame.font.Font(file, size)


def live_font(file: Path | None, size: int) -> pygame.font.Font:
    """A font to use at once. One that is kept dies if the host program calls `pygame.quit`."""
    if not _COMMUNITY_EDITION:  # where a dead font crashes the process, and cannot be told apart
        return _font.__wrapped__(file, size)
    try:
        _font(file, size).size("")
    except pygame.error:
        _font.cache_clear()
    return _font(file, size)


class Pane:
    """A resizable window of the system's: draw on `surface()`, then `flip()`."""

    def __init__(self, title: str, size: tuple[int, int], smallest: tuple[int, int]) -> None:
        self.window: Any = pygame.Window(title, size, resizable=True)  # as events name it
        self.window.minimum_size = smallest

    def surface(self) -> pygame.Surface:
        return self.window.get_surface()

    def flip(self) -> None:
        self.window.flip()

    def close(self) -> None:
        if pygame.display.get_init():  # or it is gone already
            self.window.destroy()
        self.window = None


class _PlainPane(Pane):
    """Plain pygame's windows have no surface and no least size. Frames go through a texture."""

    def __init__(self, title: str, size: tuple[int, int]) -> None:
        self.window = video.Window(title, size, resizable=True)
        self._renderer = video.Renderer(self.window, accelerated=0)
        self._fit()

    def _fit(self) -> None:
        self._surface = pygame.Surface(self.window.size, depth=32)
        self._texture = video.Texture(self._renderer, self.window.size, streaming=True)

    def surface(self) -> pygame.Surface:
        if self._surface.get_size() != self.window.size:
            self._fit()
        return self._surface

    def flip(self) -> None:
        self._texture.update(self._surface)
        self._texture.draw()
        self._renderer.present()

    def close(self) -> None:
        del self._texture, self._renderer  # SDL must free each before the thing it belongs to
        super().close()


def open_pane(title: str, size: tuple[int, int], smallest: tuple[int, int]) -> Pane:
    """Raises `RuntimeError`, the base of both libraries' errors, if the system refuses."""
    return Pane(title, size, smallest) if _COMMUNITY_EDITION else _PlainPane(title, size)
