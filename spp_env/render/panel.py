"""The side panel: the clock, counts, separation, violations, the legend and the keys."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from spp_env.recordings.tracks import HITTING, NEAR_INTRUDER, TOO_CLOSE
from spp_env.render import brushes, palette
from spp_env.render.brushes import write
from spp_env.render.moment import Moment, least_distance
from spp_env.render.pygames import pygame
from spp_env.render.scene import Scene, time_label

WIDTH = 250
_PAD = 18
_ROW = 20
_KEY_ROW = 16
_LEGEND_ROW = 17
_UNPROMISED = "avoiding one is measured, not promised"
_STATUS_COLOURS = {"waiting": palette.EDGE, "flying": palette.TEXT, "landed": palette.FLEET[0]}


def metres(distance: float) -> str:
    if not math.isfinite(distance):
        return "\N{EN DASH}"
    return f"{distance:.1f} m" if distance < 1000 else f"{distance / 1000:.3g} km"


def counts(moment: Moment) -> dict[str, int]:
    return {
        "waiting": int(moment.waiting.sum()),
        "flying": int(moment.flying.sum()),
        "landed": int(moment.landed.sum()),
    }


def readings(scene: Scene, moment: Moment) -> dict[str, list[tuple[str, str, bool]]]:
    """The panel's sections, as rows of (name, value, whether it is bad)."""
    now = float(least_distance(moment.state[None, moment.flying, :2])[0])
    faults = {
        "lost separation": np.count_nonzero(moment.record & TOO_CLOSE),
        "hit an obstacle": np.count_nonzero(moment.record & HITTING),
        "are late": np.count_nonzero(moment.late),
    }
    if len(moment.intruders):
        faults["met an intruder"] = np.count_nonzero(moment.record & NEAR_INTRUDER)
    return {
        "LEAST SEPARATION": [
            ("now", metres(now), now <= scene.separation),
            ("so far", metres(moment.least), moment.least <= scene.separation),
            ("required", metres(scene.separation), False),
        ],
        "DRONES THAT": [(name, str(count), bool(count)) for name, count in faults.items()],
    }


def _heading(surface: pygame.Surface, text: str, y: int) -> int:
    surface.fill(palette.RULE, (_PAD, y, WIDTH - 2 * _PAD, 1))
    write(surface, text, (_PAD, y + 9), 10, palette.EDGE, bold=True)
    return y + 27


def _counts(surface: pygame.Surface, moment: Moment, y: int) -> int:
    inner, left, fleet = WIDTH - 2 * _PAD, 0, len(moment.state)
    surface.fill(palette.ALARM, (_PAD, y, inner, 5))  # what stays uncovered has crashed
    for column, (name, count) in enumerate(counts(moment).items()):
        begin, end = inner * left // fleet, inner * (left + count) // fleet
        surface.fill(_STATUS_COLOURS[name], (_PAD + begin, y, end - begin, 5))
        left += count
        x = _PAD + column * 76
        write(surface, str(count), (x, y + 11), 19, bold=True)
        surface.fill(_STATUS_COLOURS[name], (x, y + 39, 6, 6))
        write(surface, name, (x + 10, y + 34), 12, palette.MUTED)
    return y + 60


def legend(scene: Scene, moment: Moment, layers: Mapping[str, bool]) -> list[str]:
    names = ["drone", "wind", "pad", "target", "separation", "violation"]
    if scene.nominal:
        names += ["plan", "tube"]
    elif moment.outlook:
        names += ["reservation", "tube"]
    elif scene.paths:
        names += ["path"]
    names += ["asked for", "flown", "overridden"] if moment.outlook else []
    names += ["intruder"] if len(moment.intruders) else []
    names += ["reachable set", "earlier flight"] if layers["reachable"] and scene.nominal else []
    return names + (["sensed"] if layers["senses"] else [])


def _draw_legend(surface: pygame.Surface, names: Sequence[str], y: int) -> None:
    hue = palette.FLEET[0]
    sprites = {
        "drone": brushes.dart(hue, 6, 0),
        "intruder": brushes.intruder(5, 0),
        "pad": brushes.pad(),
        "violation": brushes.cross(),
        "overridden": brushes.shield(),
    }
    discs = {
        "target": (hue, 0.16, 1.0, 1.6),
        "separation": (palette.TEXT, 0.05, 0.7, 1.0),
        "tube": (hue, 0.2, 0.6, 1.0),
        "reachable set": (palette.REACHABLE, 0.2, 0.8, 1.0),
        "earlier flight": (palette.NO_FLY_EDGE, 0.14, 0.8, 1.0),
        "sensed": (palette.SENSED, 0.0, 1.0, 1.6),
    }
    actions = {"asked for": palette.ASKED, "flown": palette.TEXT}
    for index, name in enumerate(names):
        at = (x, middle) = (_PAD + 8 + index % 2 * 112, y + 6 + index // 2 * _LEGEND_ROW)
        write(surface, name, (x + 16, middle), 12, palette.MUTED, "midleft")
        if name in sprites:
            brushes.stamp(surface, sprites[name], at)
        elif name in discs:
            brushes.disc(surface, discs[name][0], at, 6.5, *discs[name][1:])
        elif name in actions:
            surface.fill(actions[name], (x - 8, middle - 1, 11, 2))
            brushes.disc(surface, actions[name], (x + 5, middle), 3.5, name == "flown", 1.0, 1.6)
        elif name == "wind":
            brushes.arrow(surface, palette.MUTED, (x - 8, middle), (x + 8, middle))
        elif name == "reservation":
            pygame.draw.rect(surface, palette.mix(hue, 0.65), (x - 9, middle - 4, 19, 9), 1, 4)
        else:
            surface.fill(palette.mix(hue, 0.5), (x - 8, middle, 17, 1))


def draw_panel(
    surface: pygame.Surface,
    scene: Scene,
    moment: Moment,
    pace: str,
    keys: Sequence[tuple[str, str]],
    layers: Mapping[str, bool],
) -> None:
    """`surface` is the panel's own. In a low one the keys take the legend's place."""
    right, inner = WIDTH - _PAD, WIDTH - 2 * _PAD
    surface.fill(palette.PANEL)
    surface.fill(palette.RULE, (0, 0, 1, surface.get_height()))
    write(surface, scene.scenario.name, (_PAD, 14), 17, bold=True, most=inner)
    caption = scene.caption or f"wind up to {scene.scenario.wind.max_speed:g} m/s"
    write(surface, caption, (_PAD, 37), 12, palette.MUTED, most=inner)
    digits = max(1, math.ceil(-math.log10(scene.scenario.world.dt) - 1e-9))
    clock = time_label(scene.scenario, moment.time, digits)
    write(surface, clock, (_PAD, 96), 26 if len(clock) <= 10 else 17, anchor="bottomleft")
    write(surface, pace, (right, 92), 13, palette.MUTED, "bottomright")
    y = _counts(surface, moment, 104)
    for title, rows in readings(scene, moment).items():
        y = _heading(surface, title, y)
        for name, value, bad in rows:
            if bad:
                row = (_PAD - 6, y - 2, inner + 12, _ROW - 1)
                pygame.draw.rect(surface, palette.mix(palette.ALARM, 0.8), row, border_radius=4)
            write(surface, name, (_PAD, y), 13, palette.TEXT if bad else palette.MUTED)
            write(surface, value, (right, y), 13, anchor="topright", bold=bad)
            y += _ROW
        y += 6
    if len(moment.intruders):
        write(surface, _UNPROMISED, (_PAD, y - 6), 10, palette.MUTED)
        y += 14
    names = legend(scene, moment, layers)
    keys_top = surface.get_height() - (len(keys) * _KEY_ROW + 37 if keys else 0)
    if y + 27 + math.ceil(len(names) / 2) * _LEGEND_ROW <= keys_top:
        _draw_legend(surface, names, _heading(surface, "LEGEND", y))
    if keys:
        y = _heading(surface, "KEYS", max(keys_top, y))
        for key, effect in keys:
            write(surface, key, (_PAD, y), 11)
            write(surface, effect, (_PAD + 78, y), 11, palette.MUTED)
            y += _KEY_ROW
