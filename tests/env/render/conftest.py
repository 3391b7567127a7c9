"""Small episodes whose geometry is known exactly, far from the origin."""

import os
import shutil
import subprocess
import time

import numpy as np
import pytest

import spp_env
from spp_env.recordings.nominal import Nominal
from spp_env.render.painter import Painter
from spp_env.render.scene import Scene
from spp_env.render.timeline import Timeline
from spp_env.scenario.model import parse_scenario

ORIGIN = np.array([550_000.0, 4_180_000.0])


def _at(x, y):
    return (ORIGIN + np.array([x, y])).tolist()


def _square(x, y, half):
    return [_at(x + i * half, y + j * half) for i, j in ((-1, -1), (1, -1), (1, 1), (-1, 1))]


def _scenario(routes):
    flights = [
        {"start": _at(*start), "target": _at(*end), "radius": 15.5, "arrive_by": 40, "ready_at": t}
        for start, end, t in routes
    ]
    tables = {
        "world": {"bounds": [*_at(0, 0), *_at(400, 300)], "separation": 10},
        "wind": {"max_speed": 4},
        "drone": {"speed": [0, 20], "turn_rate": 2},
        "obstacle": [
            {"polygon": _square(100, 240, 40), "holes": [_square(100, 240, 20)]},
            {"centre": _at(210, 240), "radius": 25, "name": "$mast_{ 塔$"},
            {"polygon": _square(320, 240, 30), "active": [10, 20]},
        ],
        "flight": flights,
    }
    return parse_scenario(tables, "yard $\\bad{$")


class Cruise(spp_env.Policy):
    """Straight ahead at 10 m/s from `ready_at`. Its plan runs `offset` metres to the north."""

    def __init__(self, scenario, offset=None):
        super().__init__(scenario)
        if offset is not None:
            paths = [
                np.array(flight.start_state)
                + np.outer(np.arange(330), (np.cos(h := flight.start_state[2]), np.sin(h), 0))
                + (0, offset, 0)
                for flight in scenario.flights
            ]
            steps = np.array([round(10 * flight.ready_at) for flight in scenario.flights])
            count = len(paths)
            self.nominal = Nominal(
                steps, np.full(count, 330), np.concatenate(paths), np.full(count, 12.0)
            )

    def act(self, observations):
        return np.broadcast_to(np.float32([0, 0, 1]), (*observations.shape[:-1], 3)).copy()


@pytest.fixture(scope="session")
def at():
    """From metres within the yard to map coordinates."""
    return _at


@pytest.fixture(scope="session")
def calm():
    """Drone 0 flies east along y = 60 from t = 0, and drone 1 west along y = 130 from t = 5."""
    scenario = _scenario([((40, 60), (360, 60), 0), ((360, 130), (40, 130), 5)])
    return spp_env.rollout(scenario, Cruise(scenario, 3.0), wind="none", record=True).recording


@pytest.fixture(scope="session")
def crash():
    """Drones 0 and 1 meet head on at t = 16; drone 2 reaches the mast at t = 5.55."""
    routes = [((40, 60), (360, 60), 0), ((360, 60), (40, 60), 0), ((210, 159.5), (210, 290), 0)]
    scenario = _scenario(routes)
    return spp_env.rollout(scenario, Cruise(scenario), wind="none", record=True).recording


@pytest.fixture(scope="session")
def painter_of():
    return lambda recording: Painter(Scene.of(recording), (960, 640), Timeline(recording))


@pytest.fixture
def unseen_display(monkeypatch):
    import pygame

    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    pygame.display.quit()
    yield
    pygame.display.quit()


@pytest.fixture
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("spp_env.render.window.sys", type("System", (), {"platform": "linux"}))


class Screen:
    """A virtual screen, and the environment variables of a program on it."""

    def __init__(self, display):
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("SDL_", "WAYLAND_"))}
        self.env = kept | {"DISPLAY": display}

    def xdotool(self, words):
        command = ["xdotool", *words.split()]
        return subprocess.check_output(command, env=self.env, text=True, timeout=60).strip()

    def until(self, wanted, test):
        """Wait for the share of the screen in this colour to pass the test."""
        from PIL import ImageGrab

        for _ in range(600):
            image = np.array(ImageGrab.grab(xdisplay=self.env["DISPLAY"]).convert("RGB"))
            if test((image == wanted).all(axis=2).mean()):
                return
            time.sleep(0.1)
        pytest.fail(f"the screen never showed the expected share of {wanted}")


@pytest.fixture
def screen():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-nolisten", "tcp"]
    with subprocess.Popen([*command, "-noreset"], stdout=subprocess.PIPE, text=True) as server:
        yield Screen(f":{server.stdout.readline().strip()}")
        server.terminate()
