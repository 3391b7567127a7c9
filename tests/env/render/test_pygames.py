"""pygame-ce and plain pygame. CI runs this folder's tests with each installed over the other."""

import subprocess
import sys

import pygame
import pytest

from spp_env.render import palette, pygames, window


def test_sprites_are_drawn_at_their_corners():
    surface, dot = pygame.Surface((4, 4), depth=32), pygame.Surface((1, 1), depth=32)
    dot.fill(palette.ALARM)
    pygames.blit_many(surface, ((dot, at) for at in [(0, 1), (3, 2)]))
    lit = pygame.surfarray.array3d(surface).any(axis=2).nonzero()
    assert list(zip(*lit, strict=True)) == [(0, 1), (3, 2)]


def test_no_line_of_two_points_goes_to_aalines(calm, painter_of, monkeypatch):
    """pygame-ce reads past the end of one, so that its pixels differ from run to run."""
    counts, aalines = [], pygame.draw.aalines
    monkeypatch.setattr(pygame.draw, "aalines", lambda *a: (counts.append(len(a[3])), aalines(*a)))
    painter = painter_of(calm)
    painter.frame(painter.timeline.moment(1))  # straight paths, and a trail that has just begun
    assert min(counts) > 2


def test_a_pane_follows_its_window_s_size(unseen_display):
    window.require_display()
    pane = pygames.open_pane("one", (300, 200), (100, 100))
    assert pane.surface().get_size() == (300, 200)
    pane.window.size = (320, 240)
    pygame.event.pump()
    assert pane.surface().get_size() == (320, 240)
    pane.flip()
    pane.close()


def test_a_lost_window_stays_lost_when_another_starts_pygame_again(unseen_display):
    first = window.Window("first")
    pygame.quit()
    second = window.Window("second")
    assert first.lost and not second.lost
    first.close()
    assert second.announce(window.Status("Still here"))
    second.close()


@pytest.mark.parametrize("leftovers", [False, True])
@pytest.mark.parametrize("words", ["run demo --render", "replay run.npz --video run.gif"])
def test_an_uninstalled_twin_is_named_with_the_remedy(words, leftovers, tmp_path):
    """Uninstalling either takes the files that both have, and leaves those of the other alone."""
    if leftovers:
        (tmp_path / "pygame").mkdir()
    code = f"""
import sys
from importlib.machinery import PathFinder
find = PathFinder.find_spec
PathFinder.find_spec = lambda name, path=None, target=None: find(
    name, [{str(tmp_path)!r}] if name == "pygame" else path, target
)
from spp_env.cli import main
main()
"""
    command = [sys.executable, "-c", code, *words.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert "share one folder" in done.stderr and "pip install pygame-ce" in done.stderr
