"""GIF and MP4 files. Frames go to the encoder one at a time, so memory does not grow."""

import errno
import math
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

import imageio_ffmpeg
import numpy as np

from spp_env.feedback.errors import InputError
from spp_env.recordings.recording import Recording
from spp_env.render import palette
from spp_env.render.controls import ALARM_SECONDS
from spp_env.render.painter import FRAME_SIZE, pace_text
from spp_env.render.reachable import Tables
from spp_env.render.replays import painters_of, whole_size
from spp_env.render.scene import one_or_two
from spp_env.render.window import check_speed
from spp_env.storage.paths import PathLike, atomic_path, check_writable

LONGEST = 3600  # seconds of video
_FORMATS = {".gif": (FRAME_SIZE, 20), ".mp4": ((1280, 720), 30)}  # size and frames a second


def _ffmpeg() -> str:
    try:
        return imageio_ffmpeg.get_ffmpeg_exe()
    except RuntimeError as error:
        raise InputError("Videos need ffmpeg, and none was found. Install ffmpeg.") from error


def check_video_path(path: PathLike) -> None:
    """Refuse now a path to which no video can be written."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot write {path}: a video's name must end in .gif or .mp4.")
    check_writable(path)
    _ffmpeg()


def _gif_colours() -> bytes:
    """256 colours that cover the viewer's. Choosing them from the frames would hold every frame."""
    colours = [value for name, value in vars(palette).items() if name.isupper()]
    table = [c for c in colours if isinstance(c[0], int)]
    for hue in palette.FLEET:
        table += [palette.mix(hue, share / 20) for share in range(1, 21)]
        table += [palette.mix(palette.TEXT, share, hue) for share in (0.2, 0.6)]
    for top, under, steps in (
        (palette.TEXT, palette.GROUND, 32),
        (palette.EDGE, palette.OUTSIDE, 20),
        (palette.ALARM, palette.GROUND, 15),
        (palette.TEXT, palette.ALARM, 10),
        (palette.NO_FLY_EDGE, palette.GROUND, 12),
        *(
            (hue, palette.GROUND, 6)
            for hue in (palette.INTRUDER, palette.REACHABLE, palette.SENSED, palette.ASKED)
        ),
    ):
        table += [palette.mix(top, step / steps, under) for step in range(1, steps)]
    opaque = [(*colour, 255) for colour in table]
    # The clear entries stand for "as in the last frame".
    return np.array(opaque + [(0, 255, 0, 0)] * (256 - len(opaque)), np.uint8).tobytes()


def _output_options(suffix: str, folder: Path) -> list[str]:
    if suffix == ".mp4":
        colour = "-vf scale=out_color_matrix=bt709 -colorspace bt709 -pix_fmt yuv420p"
        return f"-c:v libx264 -preset veryfast -crf 20 {colour} -movflags +faststart -f mp4".split()
    (folder / "colours").write_bytes(_gif_colours())
    source = ["-f", "rawvideo", "-pix_fmt", "rgba", "-s", "16x16", "-i", f"file:{folder}/colours"]
    return [*source, "-lavfi", "paletteuse=dither=none:diff_mode=rectangle", "-f", "gif"]


def _feed(pipe: IO[bytes], frames: Iterable[np.ndarray]) -> None:
    """Write the frames and close the pipe. If the encoder stops early, its status says why."""
    try:
        with pipe:
            for frame in frames:
                pipe.write(frame.data)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows's broken pipe
            raise


def encode(frames: Iterable[np.ndarray], path: PathLike, size: tuple[int, int], rate: int) -> None:
    """Write the viewer's (height, width, 3) frames. `path` is untouched until all are in."""
    check_video_path(path)
    with atomic_path(path) as scratch, tempfile.TemporaryDirectory() as folder:
        source = f"-f rawvideo -pix_fmt rgb24 -s {size[0]}x{size[1]} -r {rate} -i pipe:0"
        options = _output_options(Path(path).suffix.lower(), Path(folder))
        command = [_ffmpeg(), "-v", "error", *source.split(), *options, f"file:{scratch}"]
        log = Path(folder, "log")
        with log.open("wb") as errors:
            encoder = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=errors)
        assert encoder.stdin is not None
        try:
            _feed(encoder.stdin, frames)
            encoder.wait()
        finally:
            encoder.kill()
            encoder.wait()
        if encoder.returncode:
            said = log.read_text("utf-8", "replace").strip().splitlines() or ["no reason given"]
            raise InputError(f"Cannot write {path}: ffmpeg failed ({said[-1]}).")


def write_video(
    recording: Recording | Sequence[Recording],
    path: PathLike,
    progress: Callable[[int, int], None] | None = None,
    *,
    speed: float | None = None,
    follow: int | None = None,
    show: Sequence[str] = (),
    tables: Tables | None = None,
) -> None:
    """Film a recording from the first launch to a second after the end, for an hour at most.

    Frames are streamed to ffmpeg, so memory does not grow with the length. An interrupted video
    leaves any earlier file of that name as it was.

    Args:
        recording: The episode, or a list of two to film side by side on one clock, in a frame that
            is half as wide again.
        path: An .mp4 file (H.264, 1280 by 720 pixels, 30 frames a second) or a .gif file (960 by
            640, 20 a second).
        progress: Called with the frames done and their total.
        speed: A multiple of real time. By default the run takes about 30 s, or its real time if
            that is less.
        follow: The number of a drone to follow in close-up.
        show: What to show of that drone: "reachable" (its backward reachable set), "senses" (its
            rays and the neighbours that it observes) or both.
        tables: `planners.value_table`, which "reachable" needs.
    """
    check_video_path(path)
    check_speed(speed)
    size, rate = _FORMATS[Path(path).suffix.lower()]
    recordings = one_or_two(recording)
    size = whole_size(size, len(recordings))
    painters = painters_of(recordings, size, follow, show, tables)
    timelines = [painter.timeline for painter in painters if painter.timeline]
    timeline = timelines[0]
    pace = speed or timeline.default_speed
    seconds = (timeline.end - timeline.first_launch) / pace
    if seconds > LONGEST:
        raise InputError(
            f"At speed {pace:g} the video would last {seconds:,.0f} s, past the limit of "
            f"{LONGEST:,} s. Choose a higher speed."
        )
    total = math.ceil(seconds * rate) + rate

    def frames() -> Iterator[np.ndarray]:
        for index in range(total):
            time = timeline.first_launch + index * pace / rate
            moments = (own.moment(time, ALARM_SECONDS * pace) for own in timelines)
            sides = zip(painters, moments, strict=True)
            yield np.hstack([painter.frame(moment, pace_text(pace)) for painter, moment in sides])
            if progress:
                progress(index + 1, total)

    encode(frames(), path, size, rate)
