"""`spp replay` and `spp plot`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spp_env.cli.common import progress_bar

if TYPE_CHECKING:
    from spp_env.recordings.recording import Recording
    from spp_env.render.reachable import Table

app = typer.Typer()

RecordingArgument = Annotated[
    Path, typer.Argument(metavar="RECORDING", help="A file from spp run --record.")
]
OtherArgument = Annotated[
    Path | None, typer.Argument(metavar="[OTHER]", help="A second one, to go beside it.")
]


def value_table(recording: "Recording", flight: int) -> "Table":
    """The planner's, which a window then imports only if it is asked for a reachable set."""
    import planners

    return planners.value_table(recording, flight)


def _load(*paths: Path | None) -> list["Recording"]:
    from spp_env.recordings.recording import load_recording

    return [load_recording(path) for path in paths if path]


@app.command()
def replay(
    recording: RecordingArgument,
    other: OtherArgument = None,
    video: Annotated[
        Path | None, typer.Option(help="Write FILE.gif or FILE.mp4 and open no window.")
    ] = None,
    speed: Annotated[
        float | None, typer.Option(help="Times real time. By default a run takes about 30 s.")
    ] = None,
    follow: Annotated[
        int | None, typer.Option(help="The number of a drone to follow in close-up.")
    ] = None,
    show: Annotated[
        list[str] | None,
        typer.Option(
            help="What to draw for the followed drone: reachable (its reachable set) or senses "
            "(what it observes). Repeat for both."
        ),
    ] = None,
) -> None:
    """Watch a recording in a window, or turn it into a video. Two play side by side."""
    from spp_env.render.video import check_video_path, write_video
    from spp_env.render.window import play

    view: dict[str, Any] = {"speed": speed, "follow": follow, "show": show or ()}
    if video is None:
        play(_load(recording, other), tables=value_table, **view)
        return
    check_video_path(video)
    with progress_bar("Filming") as progress:
        write_video(_load(recording, other), video, progress, tables=value_table, **view)
    print(f"Wrote {video}")


@app.command()
def plot(
    recording: RecordingArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="FILE.png, FILE.pdf or FILE.svg.")],
    other: OtherArgument = None,
) -> None:
    """Plot a recording, or two side by side: trajectories, least separation and tracking error."""
    from spp_env.render.plots import check_plot_path, write_plot

    check_plot_path(output)
    write_plot(_load(recording, other), output)
    print(f"Wrote {output}")
