"""Files that the viewer writes, read back by other programs, and the commands that write them."""

import dataclasses
import subprocess
import sys
import tracemalloc

import imageio_ffmpeg
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from spp_env import InputError
from spp_env.render import palette, plots, video


def test_a_gif_holds_the_viewers_frames(calm, painter_of, tmp_path):
    calls = []
    video.write_video(calm, tmp_path / "a 100%.GIF", lambda *call: calls.append(call), speed=71)
    assert calls == [(done, 30) for done in range(1, 31)]  # half a second, and one held
    painter = painter_of(calm)
    with Image.open(tmp_path / "a 100%.GIF") as gif:
        assert (gif.n_frames, gif.info["duration"], gif.info["loop"]) == (30, 50, 0)
        for index in (0, 4, 29):
            gif.seek(index)
            drawn = painter.frame(painter.timeline.moment(index * 71 / 20), "71\u00d7")
            assert np.abs(np.array(gif.convert("RGB"), int) - drawn).max() < 48


def test_an_mp4_plays_and_shows_a_violation_that_falls_between_frames(crash, tmp_path):
    video.write_video(crash, tmp_path / "a.mp4", speed=900)
    reader = imageio_ffmpeg.read_frames(str(tmp_path / "a.mp4"))
    facts = next(reader)
    assert (facts["size"], facts["fps"], facts["codec"]) == ((1280, 720), 30, "h264")
    corners = [np.frombuffer(raw, np.uint8).reshape(720, 1280, 3)[16, 16] for raw in reader]
    assert len(corners) == 32
    np.testing.assert_allclose(corners[:2], [palette.OUTSIDE, palette.ALARM], atol=8)


def test_frames_are_not_kept(tmp_path):
    frames = (np.full((200, 200, 3), index, np.uint8) for index in range(200))  # 24 MB
    tracemalloc.start()
    video.encode(frames, tmp_path / "a.gif", (200, 200), 20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e6


def test_an_interrupted_video_leaves_the_old_file(calm, tmp_path):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    (tmp_path / "a.mp4").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        video.write_video(calm, tmp_path / "a.mp4", interrupt)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_encoder_that_fails_is_reported(tmp_path):
    frames = (np.zeros((201, 201, 3), np.uint8) for _ in range(100))  # H.264 needs even sides
    with pytest.raises(InputError, match="ffmpeg failed"):
        video.encode(frames, tmp_path / "a.mp4", (201, 201), 20)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("a.avi", {}, ".gif or .mp4"),
        ("missing/a.gif", {}, "does not exist"),
        ("a.gif", {"follow": -1}, "no drone -1"),
        ("a.gif", {"speed": 0}, "speed"),
    ],
)
def test_bad_videos_are_refused(calm, tmp_path, name, options, said):
    with pytest.raises(InputError, match=said):
        video.write_video(calm, tmp_path / name, **options)


def test_an_endless_video_is_refused(calm, tmp_path, monkeypatch):
    monkeypatch.setattr(video, "LONGEST", 30)
    with pytest.raises(InputError, match="past the limit"):
        video.write_video(calm, tmp_path / "a.gif", speed=1)


def test_the_plot_holds_the_closed_forms(calm):
    ground, separation, tracking = plots.recording_figure(calm).axes
    for drawn, flown in zip(ground.collections[-1].get_segments(), (0, 1), strict=True):
        assert len(drawn) == 306 and tuple(drawn[0]) == calm.scenario.flights[flown].start
    time, least = separation.lines[0].get_data()
    both = (time > 4.95) & (time < 30.55)
    np.testing.assert_allclose(least[both], np.hypot(370 - 20 * time[both], 70), atol=1e-6)
    assert np.isnan(least[~both]).all() and separation.lines[1].get_ydata()[0] == 10
    largest, mean, bound = (np.array(line.get_ydata()) for line in tracking.lines)
    np.testing.assert_allclose([largest, mean], 3, atol=1e-6)
    assert bound[0] == 12


def test_different_bounds_are_compared_drone_by_drone(calm):
    nominal = dataclasses.replace(calm.nominal, error_bound=np.array([2.0, 12.0]))
    tracking = plots.recording_figure(dataclasses.replace(calm, nominal=nominal)).axes[2]
    assert tracking.lines[0].get_ydata()[[100, -1]] == pytest.approx([150, 25])


def test_the_plot_marks_violations_and_says_when_there_is_no_plan(crash, at):
    ground, _, tracking = plots.recording_figure(crash).axes
    marks = ground.lines[-1].get_xydata()
    np.testing.assert_allclose(marks, [at(210, 215.5), at(195, 60), at(205, 60)], atol=1e-6, rtol=0)
    assert "no plan" in tracking.texts[0].get_text()


def test_a_map_at_one_time_leaves_holes_and_past_closures_empty(calm, at):
    def inked(time, place):
        figure = plots.Figure(dpi=100)
        axes = figure.subplots()
        plots.draw_map(axes, plots.Scene.of(calm), time, names=False)
        (canvas := FigureCanvasAgg(figure)).draw()
        x, y = axes.transData.transform(at(*place)).astype(int)
        return np.array(canvas.buffer_rgba())[::-1][y - 5 : y + 5, x - 5 : x + 5, :3].min() < 220

    assert inked(15, (70, 240)) and not inked(15, (100, 240))
    assert inked(15, (320, 240)) and not inked(25, (320, 240))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("suffix", "mark"), [("png", b"PNG"), ("PDF", b"%PDF"), ("svg", b"<svg")])
def test_plots_are_written_whatever_the_names_hold(calm, tmp_path, suffix, mark):
    plots.write_plot(calm, tmp_path / f"a.{suffix}")
    assert mark in (tmp_path / f"a.{suffix}").read_bytes()[:400]


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        ("replay run.npz --video a.gif --speed 999 --follow 1", 0, "a.gif"),
        ("plot run.npz -o a.png", 0, "a.png"),
        ("replay cut.npz --video a.gif", 2, "cut short"),
        ("plot run.npz -o a.doc", 2, ".png, .pdf or .svg"),
    ],
)
def test_commands(crash, tmp_path, words, status, said):
    crash.save(tmp_path / "run.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "run.npz").read_bytes()[:999])
    command = [sys.executable, "-m", "spp_env", *words.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == status and said in done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    assert len(list(tmp_path.glob("a.*"))) == (status == 0)
