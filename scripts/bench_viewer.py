"""Start-up time, frames a second and memory of the viewer: python scripts/bench_viewer.py

By default SPP flies the 200 drones of bay_simultaneous. `--city` makes up an hour of a large city
instead: 1,667 flights along the streets of 4,624 blocks with 157,216 vertices.

Each frame is the replay's own work at its default size and speed with every layer on: reading the
recording, drawing, and showing the result. With a display (or under xvfb-run) that is a real
window; without one, SDL's unseen one. The limit of 60 frames a second is lifted.
"""

import argparse
import os
import resource
import sys
import time
from collections.abc import Callable

import numpy as np

import planners
import spp_env
from spp_env.recordings.nominal import Nominal
from spp_env.recordings.recording import Recording
from spp_env.recordings.tracks import Spells, Tracks
from spp_env.render.controls import ReplayControls
from spp_env.render.painter import Painter
from spp_env.render.scene import Scene
from spp_env.render.timeline import Timeline
from spp_env.render.window import FRAME_RATE, WINDOW_SIZE, Window, require_display
from spp_env.scenario.model import parse_scenario

_PITCH = 150.0  # metres between the made-up city's streets
_CORNERS = 34  # of each block
_HEADWAY = 2.16  # seconds between launches, on average
_DT = 0.1
_NINE_O_CLOCK = 9 * 3600

Move = Callable[[Painter, int], None]


def _street_path(rng: np.random.Generator, side: int) -> np.ndarray:
    """(samples, 3) the states of a flight between two crossings, which turns at random ones."""
    start, target = rng.choice(side, (2, 2), replace=False) @ (1, 1j)
    way = target - start
    legs = [np.sign(way.real)] * int(abs(way.real)) + [1j * np.sign(way.imag)] * int(abs(way.imag))
    corners = _PITCH * (start + np.cumsum([0, *rng.permutation(legs)]))
    along = np.arange(0, len(legs), rng.uniform(12, 22) * _DT / _PITCH)
    points = np.interp(along, np.arange(len(corners)), corners)
    return np.column_stack([points.real, points.imag, np.angle(np.gradient(points))])


def made_up_city(side: int, flights: int) -> Recording:
    """A recording the size of a real city's. Nothing was planned or flown, and nothing is safe."""
    rng = np.random.default_rng(0)
    ring = np.exp(2j * np.pi * np.arange(_CORNERS) / _CORNERS)
    square = ring / np.maximum(abs(ring.real), abs(ring.imag))
    centres = (np.indices((side, side)).reshape(2, -1).T + 0.5) @ (1, 1j)
    blocks = _PITCH * (centres[:, None] + square * rng.uniform(0.4, 0.45, (side**2, _CORNERS)))
    paths = [_street_path(rng, side) for _ in range(flights)]
    first = np.sort(rng.integers(round(_HEADWAY * flights / _DT), size=flights))
    ready, edge = _NINE_O_CLOCK + first * _DT, side * _PITCH + 99
    tables = {
        "name": "made-up city",
        "world": {"bounds": [-99, -99, edge, edge], "separation": 10, "times": "clock"},
        "wind": {"max_speed": 4},
        "drone": {"speed": [0, 25], "turn_rate": 2},
        "obstacle": [{"polygon": np.c_[block.real, block.imag].tolist()} for block in blocks],
        "flight": [
            {"start": path[0, :2].tolist(), "target": path[-1, :2].tolist(), "radius": 5}
            | {"ready_at": at, "arrive_by": at + 1800}
            for path, at in zip(paths, ready.tolist(), strict=True)
        ],
    }
    scenario = parse_scenario(tables, "made-up city")
    samples, origin = np.array([len(path) for path in paths]), round(_NINE_O_CLOCK / _DT)
    nominal = Nominal(origin + first, samples, np.concatenate(paths), np.full(flights, 2.0))
    rows, length = len(nominal.state), (first + samples).max()
    columns = {"state": nominal.state + rng.uniform(-0.2, 0.2, (rows, 3))}
    columns |= {name: rng.uniform(-2.8, 2.8, (rows, 2)) for name in ("control", "wind")}
    tracks, times = Tracks.end_to_end(first, samples, columns), (origin + np.arange(length)) * _DT
    least, landed = np.full(length, np.inf), np.ones(flights, bool)
    return Recording(scenario, times, tracks, Spells.none(), least, landed, nominal, {})


def _still(painter: Painter, frame: int) -> None:
    pass


def _following(painter: Painter, frame: int) -> None:
    if painter.followed is None:
        assert painter.timeline is not None
        tracks, busiest = painter.timeline.recording.tracks, painter.timeline.airborne.argmax()
        painter.follow(int(np.where(tracks.first <= busiest, tracks.end, 0).argmax()))


def _with_the_set(painter: Painter, frame: int) -> None:
    _following(painter, frame)
    painter.layers["reachable"] = True


def _panning(painter: Painter, frame: int) -> None:
    painter.camera = painter.camera.panned(10 * np.cos(frame / 20), 10 * np.sin(frame / 20))


def _zooming(painter: Painter, frame: int) -> None:
    """A new scale in every frame, in and out, so that no drawn map can be kept."""
    painter.zoom_to(painter.overview.scale * 4 ** (1 - np.cos(frame / 20)))


MOVES: dict[str, Move] = {
    "whole map": _still,
    "following": _following,
    "following, with its set": _with_the_set,
    "panning": _panning,
    "zooming": _zooming,
}


def _open(recording: Recording) -> tuple[Window, ReplayControls]:
    painter = Painter(Scene.of(recording), WINDOW_SIZE, Timeline(recording), planners.value_table)
    return Window("benchmark"), ReplayControls(painter)


def _sharpen(window: Window, controls: ReplayControls) -> None:
    while not controls.painter.sharp:
        window.show(controls, controls.moment())


def start_up(recording: Recording) -> tuple[float, float]:
    """Seconds from a loaded recording to the first frame, and to the first with the whole map."""
    began = time.perf_counter()
    window, controls = _open(recording)
    window.show(controls, controls.moment())
    first = time.perf_counter() - began
    _sharpen(window, controls)
    window.close()
    return first, time.perf_counter() - began


def measure(
    recording: Recording, move: Move, frames: int, clock: Callable[[], float] = time.perf_counter
) -> tuple[np.ndarray, int, float]:
    """Seconds for each frame, the fewest drones aloft in any, and the share with a sharp map."""
    window, controls = _open(recording)
    timeline = controls.timeline
    busiest = recording.time[timeline.airborne == timeline.airborne.max()]
    seconds, sharp, fewest = [], 0, len(recording.landed)
    _sharpen(window, controls)
    if move is _with_the_set:  # frames go on while the table is solved, but have no set to draw
        move(controls.painter, 0)
        window.show(controls, controls.moment())
        _sharpen(window, controls)
    for frame in range(frames):
        # Play the busiest stretch over and over.
        played = frame * controls.speed / FRAME_RATE
        controls.time = busiest[0] + played % max(busiest[-1] - busiest[0], timeline.dt)
        began = clock()
        move(controls.painter, frame)
        moment = controls.moment()
        window.show(controls, moment)
        window.listen(controls, moment)
        seconds.append(clock() - began)
        fewest, sharp = min(fewest, int(moment.flying.sum())), sharp + controls.painter.sharp
    window.close()
    return np.array(seconds), fewest, sharp / frames


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recording", help="by default SPP flies bay_simultaneous")
    parser.add_argument("--scenario", default="bay_simultaneous", help="another for SPP to fly")
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is busy")
    parser.add_argument("--city", action="store_true", help="an hour of a made-up large city")
    parser.add_argument("--quick", action="store_true", help="a few frames of something small")
    arguments = parser.parse_args()
    if arguments.recording:
        recording = spp_env.load_recording(arguments.recording)
    elif arguments.city:
        recording = made_up_city(*((8, 10) if arguments.quick else (68, 1667)))
    else:
        scenario = "demo" if arguments.quick else arguments.scenario
        flown = spp_env.rollout(scenario, "spp", record=True).recording
        assert flown is not None
        recording = flown
    try:
        require_display()
    except spp_env.InputError:
        os.environ["SDL_VIDEODRIVER"] = "dummy"
    unseen = os.environ.get("SDL_VIDEODRIVER") in ("dummy", "offscreen")
    print(f"{recording.scenario.name} in {'an unseen' if unseen else 'a real'} window")
    print("first frame after {:.2f} s, whole map after {:.2f} s\n".format(*start_up(recording)))
    print("| view | drones in the air | frames a second | 99th percentile of frame time | sharp |")
    print("| --- | --- | --- | --- | --- |")
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    for name, move in MOVES.items():
        if move is _with_the_set and not (
            recording.nominal and recording.nominal.authority is not None
        ):
            continue
        seconds, aloft, sharp = measure(recording, move, 20 if arguments.quick else 600, clock)
        slow = 1000 * np.percentile(seconds, 99)
        print(f"| {name} | {aloft} | {1 / seconds.mean():.0f} | {slow:.1f} ms | {sharp:.0%} |")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"\n{recording.tracks.samples.sum():,} samples; peak memory {megabytes:,.0f} MB")


if __name__ == "__main__":
    main()
