"""The 17th drone under four winds, and the tracking law."""

import warnings

import numpy as np
import shapely
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from figures.runs import CITY, flown, plan, policy
from spp_env import OBSERVATION_SLICES
from spp_env.core.observation import controls_of, limits_of
from spp_env.render.palette import LIMIT_COLOUR, PRINTED
from spp_env.render.plots import draw_map
from spp_env.render.scene import Scene, flown_paths

DRONE = 16  # the paper counts from 1
WINDS = {
    "none": ("no wind", "black", "-"),
    "constant": ("from the west", PRINTED[1], "--"),
    "uniform": ("uniform", PRINTED[0], "-"),
    "worst_case": ("worst case", PRINTED[3], "-"),
}
_BEGINNING = 3.0  # seconds in the close-ups


def nearest(wind: str) -> tuple[np.ndarray, np.ndarray]:
    """Times at which the 17th drone is in the air, and its distance to the nearest other."""
    recording = flown(CITY[0], wind)
    aloft = np.arange(recording.tracks.first[DRONE], recording.tracks.end[DRONE])
    positions = recording.tracks.at(aloft[:, None])[..., :2]
    distances = np.linalg.norm(np.delete(positions, DRONE, 1) - positions[:, [DRONE]], axis=2)
    return recording.time[aloft], np.fmin.reduce(distances, axis=1)


def error(wind: str) -> np.ndarray:
    """The 17th drone's tracking error at each of its samples."""
    errors = flown(CITY[0], wind).track_error(DRONE)
    return errors[np.isfinite(errors)]


def paths_in_wind() -> Figure:
    scenario, nominal = policy(CITY[0]).scenario, plan(CITY[0])
    figure = Figure(figsize=(10, 5))
    whole, close, errors = figure.subplot_mosaic("ab;ac").values()
    draw_map(whole, Scene(scenario), names=False)
    bound, planned = nominal.error_bound[DRONE], nominal.path(DRONE)[:, :2]
    samples = round(_BEGINNING / scenario.world.dt)
    tube = shapely.LineString(planned[:samples]).buffer(bound).exterior
    close.fill(*shapely.get_coordinates(tube).T, color="0.9", label="ground swept by the tube")
    for wind, (label, colour, dashes) in WINDS.items():
        path = flown_paths(flown(CITY[0], wind))[DRONE]
        whole.plot(*path.T, dashes, color=colour, lw=1.1)
        close.plot(*path[:samples].T, dashes, color=colour, lw=1.1, label=label)
        errors.plot(nearest(wind)[0][:samples], error(wind)[:samples], dashes, color=colour, lw=1.1)
    close.plot(*planned[0], "D", ms=5, mfc="white", mec="black")
    close.set_aspect("equal", "datalim")
    close.set(xlabel="east (m)", ylabel="north (m)", title=f"(b) Its first {_BEGINNING:g} s")
    whole.set_title("(a) The 17th drone's path")
    limit = errors.axhline(bound, color=LIMIT_COLOUR, ls=":", lw=1.3, label="bound")
    errors.set(xlabel="time (s)", ylabel="error (m)", ylim=(0, 1.1 * bound))
    errors.set_title("(c) Its tracking error then")
    handles = [*close.get_legend_handles_labels()[0], limit]
    figure.legend(handles=handles, loc="outside lower center", ncols=6)
    return figure


def distances_in_wind() -> Figure:
    figure = Figure(figsize=(10, 3.5))
    whole, close = figure.subplots(1, 2)
    required, highest = policy(CITY[0]).scenario.world.separation, 0.0
    for wind, (label, colour, dashes) in WINDS.items():
        time, distance = nearest(wind)
        early = time <= time[0] + 4 * _BEGINNING
        whole.plot(time, distance, dashes, color=colour, lw=0.7, label=label)
        close.plot(time[early], distance[early], dashes, color=colour, lw=1.1)
        highest = max(highest, np.nanmax(distance[early]))
    for axes, title in (
        (whole, "(a) From the 17th drone to the nearest"),
        (close, "(b) The beginning"),
    ):
        axes.axhline(required, color=LIMIT_COLOUR, ls=":", lw=1.3, label="required")
        axes.set(title=title, xlabel="time (s)", ylabel="distance (m)")
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    close.set_ylim(0, 1.1 * highest)
    figure.legend(*whole.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def law(ahead: np.ndarray, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The policy's speed and turn rate for a drone this far from its nominal position.

    The policy itself is asked, on the straightest step of the first flight, with the drone facing
    the same way as its nominal state, at the nominal speed in still air.
    """
    flyer, nominal = policy(CITY[0]), plan(CITY[0])
    clock, path = flyer.scenario.clock, nominal.path(0)
    low, high = np.reshape(flyer.scenario.world.bounds, (2, 2))
    sample = 1 + int(np.abs(np.diff(path[1:, 2])).argmin())
    x, y, heading = path[sample]
    at = x + 1j * y + (ahead + 1j * left) * np.exp(1j * heading)
    fields = OBSERVATION_SLICES
    observations = np.zeros((len(at), len(nominal.samples), fields["ranges"].stop), np.float32)
    pose = observations[:, 0, fields["pose"]]
    pose[:, :2] = 2 * (np.column_stack([at.real, at.imag]) - low) / (high - low) - 1
    pose[:, 2:] = np.cos(heading), np.sin(heading)
    step = nominal.departure_step[0] + sample - clock.first_step
    observations[..., fields["clock"]] = step / (clock.last_step - clock.first_step)
    observations[..., fields["status"]] = (0, 0, 1)
    observations[:, 0, fields["status"]] = (0, 1, 0)
    scenario = flyer.scenario
    pace = np.linalg.norm(path[sample + 1, :2] - (x, y)) / scenario.world.dt
    pace /= scenario.limits(0).max_speed + scenario.wind.max_speed
    observations[:, 0, fields["motion"]] = pace, 0, pace, 0
    with warnings.catch_warnings(action="ignore"):  # the picture reaches outside the tube
        speed, turn = controls_of(limits_of(scenario), flyer(observations))[:, 0].T
    return speed, turn


def law_maps() -> Figure:
    bound, limits = float(plan(CITY[0]).error_bound[0]), policy(CITY[0]).scenario.limits(0)
    offsets = np.linspace(-bound, bound, 241)
    speed, turn = np.array([law(offsets, left + 0 * offsets) for left in offsets]).swapaxes(0, 1)
    figure = Figure(figsize=(9.6, 4.1))
    panels = (
        (turn, "(a) Turn rate", "rad/s; positive is left", "PuOr_r", -limits.turn_rate),
        (speed, "(b) Speed", "m/s", "cividis", limits.min_speed),
    )
    tops = (limits.turn_rate, limits.max_speed)
    for axes, panel, top in zip(figure.subplots(1, 2), panels, tops, strict=True):
        values, title, unit, scale, bottom = panel
        extent = (-bound, bound, -bound, bound)
        image = axes.imshow(values, scale, origin="lower", extent=extent, vmin=bottom, vmax=top)
        edge = Circle((0, 0), bound, fill=False, lw=0.8)
        image.set_clip_path(axes.add_patch(edge))
        figure.colorbar(image, label=unit, shrink=0.9)
        axes.plot(0, 0, ">", ms=7, mfc="white", mec="black")
        axes.set(
            xlim=(-1.05 * bound, 1.05 * bound), ylim=(-1.05 * bound, 1.05 * bound), title=title
        )
        axes.set(xlabel="ahead of the nominal position (m)", ylabel="left of it (m)")
        axes.grid(False)
    return figure
