"""Pictures of episodes: a window, frames and videos (pygame), and plots (matplotlib).

A `Scene` holds what never changes and a `Moment` what is true at one time. A `Painter` draws the
two, whether the moment comes from a recording (`timeline`) or a running environment (`running`).
`broadcast` and `spectator` show a recording while it is being made, and `replays` shows two.
`reachable`, `reasons` and `senses` say why the followed drone does what it does.
"""

import importlib.util
import os

from spp_env.feedback.errors import InputError

# pygame greets on standard output when imported, and SDL would turn SIGTERM into a window event.
os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
os.environ.setdefault("SDL_NO_SIGNAL_HANDLERS", "1")


def require_pygame() -> None:
    """Refuse if pygame's files are gone. This does not import it, which is slow."""
    spec = importlib.util.find_spec("pygame")
    if spec is None or spec.origin is None:  # a folder of leftovers has no origin
        raise InputError(
            "Drawing needs pygame, and its files are missing. pygame and pygame-ce share one "
            "folder, so uninstalling either breaks the other. Run "
            "`pip uninstall -y pygame pygame-ce`, then `pip install pygame-ce`."
        )
