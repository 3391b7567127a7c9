"""Regenerate docs/figures and the measured tables of docs/paper.md: python scripts/paper_figures.py

Plans come from the cache when it has them.
"""

import argparse
import shutil
from pathlib import Path

from figures import maps, method, reach, runs, tables, tracking, viewer

from spp_env.render.plots import recording_figure, style

DOCS = Path(__file__).resolve().parents[1] / "docs"
FIGURES = {
    "setups": maps.setups,
    "snapshots": maps.snapshots,
    "city": maps.city_trajectories,
    "bay": maps.bay_trajectories,
    "close-ups": maps.close_ups,
    "drone17-paths": tracking.paths_in_wind,
    "drone17-distances": tracking.distances_in_wind,
    "tracking-law": tracking.law_maps,
    "reach-avoid": reach.growing_set,
    "tracking-table": method.tracking_values,
    "certificate": method.certificate,
    "tracking-in-wind": method.tracking_in_wind,
    "side-by-side": method.alone_and_shielded,
    "plot": lambda: recording_figure(runs.flown(runs.CITY[0])),
}
FRAMES = {
    "viewer": viewer.screenshot,
    "reachable-set": method.reachable_set,
    "override": method.override,
}
PARTS = (*FIGURES, *FRAMES, "tables")


def make(part: str, docs: Path) -> None:
    folder = docs / "figures"
    folder.mkdir(parents=True, exist_ok=True)
    if part == "tables":
        if not (docs / "paper.md").exists():
            shutil.copy(DOCS / "paper.md", docs)
        tables.rewrite(docs / "paper.md")
    elif part in FRAMES:
        runs.save_image(FRAMES[part](), folder / f"{part}.png")
    else:
        with style():
            runs.save(FIGURES[part](), folder / f"{part}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="these parts alone")
    parser.add_argument("--docs", type=Path, default=DOCS, help="another folder to write to")
    arguments = parser.parse_args()
    for part in arguments.only:
        print(part, flush=True)
        make(part, arguments.docs)


if __name__ == "__main__":
    main()
