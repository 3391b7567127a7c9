"""Two recordings on one clock, plots in a user's axes, and what a notebook shows."""

import base64
import dataclasses
import io

import numpy as np
import pygame
import pytest
from matplotlib.figure import Figure
from PIL import Image
from typer.testing import CliRunner

import planners
import spp_env
from spp_env.cli import app
from spp_env.render.plots import write_plot
from spp_env.render.replays import SideBySide, painters_of
from spp_env.render.window import play


@pytest.fixture(scope="module")
def later(crash):
    """The same, ten seconds later."""
    return dataclasses.replace(crash, time=crash.time + 10)


def test_two_recordings_keep_one_clock_and_one_view(calm, later, at):
    left, right = painters = painters_of([calm, later], (1600, 640))
    controls, surface = SideBySide(painters), pygame.Surface((1600, 640), depth=32)
    controls.advance(15, controls.moment())
    time, (one, other) = controls.time, (p.timeline.moment(controls.time) for p in painters)
    assert one.time == pytest.approx(other.time) and time > 10
    np.testing.assert_allclose(one.state[0, :2], at(40 + 10 * time, 60))
    np.testing.assert_allclose(other.state[0, :2], at(40 + 10 * (time - 10), 60))
    assert right.timeline.moment(5).waiting.all() and left.timeline.moment(45).landed.all()
    assert right.timeline.incident_time.min() == pytest.approx(15.6)

    x, y = right.camera.to_pixels(other.state[1, :2]).round().astype(int).tolist()
    for kind in (pygame.MOUSEBUTTONDOWN, pygame.MOUSEBUTTONUP):
        controls.handle(pygame.event.Event(kind, pos=(800 + x, y), button=1), controls.moment())
    controls.draw(surface, controls.moment())
    assert left.followed == right.followed == 1 and left.camera.scale == right.camera.scale
    np.testing.assert_allclose((left.camera.x, left.camera.y), one.state[1, :2])
    np.testing.assert_allclose((right.camera.x, right.camera.y), other.state[1, :2])


def test_the_commands_play_film_and_plot_two(calm, later, tmp_path, monkeypatch, unseen_display):
    monkeypatch.chdir(tmp_path)
    calm.save("a.npz")
    later.save("b.npz")
    for words in (
        "replay a.npz b.npz --speed 1000 --follow 0 --show senses",
        "replay a.npz b.npz --speed 1000 --video both.gif",
        "plot a.npz b.npz -o both.svg",
    ):
        assert CliRunner().invoke(app, words.split(), catch_exceptions=False).exit_code == 0
    with Image.open("both.gif") as film:
        assert film.size == (1440, 640)
    assert (tmp_path / "both.svg").read_text("utf-8").count("Least separation") == 2


def test_a_plot_goes_into_a_users_axes(calm, later):
    figure = Figure()
    axes = figure.subplots(2, 2)
    assert write_plot([calm, later], axes=axes) is figure and len(figure.axes) == 4
    assert axes[1, 0].get_xlim() == axes[1, 1].get_xlim()
    assert [len(one.collections[-1].get_segments()) for one in axes[0]] == [2, 3]
    figure = Figure()
    assert write_plot(calm, axes=figure.subfigures(1, 2)[0].subplots()) is figure


def test_what_cannot_be_shown_is_refused(calm):
    distant = dataclasses.replace(calm, time=calm.time + 1e7)
    for call, words in (
        (lambda: write_plot([calm] * 3), "not 3"),
        (lambda: write_plot("run.npz"), "load_recording"),
        (lambda: write_plot([calm, calm], axes=Figure().subplots()), "a column for each"),
        (lambda: write_plot(calm, axes="map"), "Axes"),
        (lambda: play([calm, distant]), "too far apart"),
        (lambda: play(calm, show=["senses"]), "follow"),
        (lambda: play(calm, follow=0, show=["sets"]), "Choose"),
    ):
        with pytest.raises(spp_env.InputError, match=words):
            call()


def test_every_repr_is_a_line_or_two():
    plan, result = planners.plan("demo"), spp_env.rollout("demo", record=True)
    tables = planners.value_table(plan, 0), planners.tracking_table(plan, 0)
    for thing in (plan.scenario, plan, plan.nominal, result, result.recording, *tables):
        assert len(repr(thing)) < 160 and " at 0x" not in repr(thing)


@pytest.mark.slow
def test_a_real_kernel_shows_pictures():
    manager = pytest.importorskip("jupyter_client.manager")
    kernel, client = manager.start_new_kernel()
    shown = []
    code = """
import planners, spp_env
from spp_env.render.plots import write_plot
scenario = spp_env.load_scenario("demo").replace(name="<b>$_{$</b>")
recording = spp_env.rollout(scenario, record=True).recording
display(scenario, planners.plan(scenario), recording, write_plot(recording))
"""
    try:
        reply = client.execute_interactive(code, output_hook=shown.append, timeout=600)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]
    shown = [message["content"]["data"] for message in shown if "data" in message["content"]]
    assert [sorted(data) for data in shown] == [["image/png", "text/plain"]] * 4
    for data in shown:
        with Image.open(io.BytesIO(base64.b64decode(data["image/png"]))) as image:
            assert np.asarray(image).std() > 10 and len(data["text/plain"]) < 160
