"""The paper's scenarios and places, and the episodes that the figures share."""

import functools
import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import spp_env
from spp_env.evaluation.lanes import Route, routes
from spp_env.recordings.nominal import Nominal
from spp_env.recordings.recording import Recording
from spp_env.storage.paths import atomic_path

CITY = tuple(f"sf_case{case}" for case in range(5))
BAY = ("bay_staggered", "bay_simultaneous")
PLACES = {
    (4750, 2000): "origin",
    (3000, 4000): "A",
    (500, 1750): "B",
    (750, 250): "C",
    (4500, 250): "D",
    (3500, 1800): "San Francisco",
    (11900, 3800): "Oakland",
    (11500, 10700): "Berkeley",
    (6500, 16200): "Richmond",
}


def place(point: tuple[float, float]) -> str:
    return PLACES[round(point[0]), round(point[1])]


@functools.cache
def policy(name: str) -> spp_env.Policy:
    return spp_env.make_policy("spp", name)


def plan(name: str) -> Nominal:
    nominal = policy(name).nominal
    assert nominal is not None
    return nominal


@functools.cache
def flown(name: str, wind: str = "uniform") -> Recording:
    recording = spp_env.rollout(name, policy(name), wind=wind, seed=0, record=True).recording
    assert recording is not None
    return recording


@functools.cache
def lanes(name: str) -> list[Route]:
    return sorted(routes(policy(name).scenario, plan(name)), key=lambda route: place(route.target))


def conditions(name: str) -> str:
    """The wind and the deadlines, read from the scenario."""
    scenario = policy(name).scenario
    gap = scenario.flights[1].arrive_by - scenario.flights[0].arrive_by
    return f"{scenario.wind.max_speed:g} m/s, " + (f"due {gap:g} s apart" if gap else "due at once")


def save_image(image: Image.Image, path: Path) -> None:
    """A PNG with a palette, which is about a third of the size."""
    with atomic_path(path) as scratch:
        reduced = image.convert("RGB").quantize(256, Image.Quantize.MEDIANCUT)
        reduced.save(scratch, optimize=True)


def save(figure: Figure, path: Path) -> None:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=150)
    if any(axes.images for axes in figure.axes):  # a palette would band its colour scale
        with atomic_path(path) as scratch:
            scratch.write_bytes(buffer.getvalue())
    else:
        save_image(Image.open(buffer), path)
