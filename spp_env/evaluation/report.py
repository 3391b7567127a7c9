"""A benchmark's results as text, JSON, CSV and Markdown."""

import csv
import json
from pathlib import Path
from typing import Any

from spp_env.evaluation.bench import Results
from spp_env.evaluation.rows import Row, rows
from spp_env.evaluation.tables import as_markdown, as_text, report_tables
from spp_env.exchange.cells import protect
from spp_env.storage import atomic_path


def _heading(results: Results) -> str:
    about = results.about
    plans = "when each plan was first made" if about["plan_cache"] else "afresh"
    return (
        "Suite {suite}, {episodes:,} episodes, spp-env {version}.\n"
        "Timed on {processor}; workers: {workers}, threads in each: {threads_per_worker}; "
        "planning timed {plans}."
    ).format(**about, plans=plans)


def document(results: Results) -> dict[str, Any]:
    """What `spp bench --json` prints."""
    return {**results.about, "rows": rows(results.episodes)}


def text(results: Results) -> str:
    return "\n\n".join([_heading(results), *map(as_text, report_tables(results.episodes))])


def markdown(results: Results, images: list[str]) -> str:
    """The tables, and the plots at these addresses."""
    tables = map(as_markdown, report_tables(results.episodes))
    plots = (f"![{Path(image).stem}]({image})" for image in images)
    return "\n\n".join([_heading(results), *tables, *plots]) + "\n"


def _flat(row: Row) -> Row:
    flat = {}
    for key, value in row.items():
        if key.endswith("_interval"):
            name = key.removesuffix("_interval")
            flat[f"{name}_low"], flat[f"{name}_high"] = value or (None, None)
        elif isinstance(value, dict):
            flat[key] = json.dumps(value) if value else None
        else:
            flat[key] = protect(value) if isinstance(value, str) else value
    return flat


def _write_csv(table: list[Row], path: Path) -> None:
    with (
        atomic_path(path) as scratch,
        scratch.open("w", encoding="utf-8-sig", errors="replace", newline="") as out,
    ):
        writer = csv.DictWriter(out, list(_flat(table[0])))
        writer.writeheader()
        writer.writerows(map(_flat, table))


def save_report(results: Results, folder: Path) -> None:
    """Write results.json, results.csv, episodes.csv, results.md and the plots."""
    from spp_env.evaluation.charts import save_charts

    whole = document(results)
    with atomic_path(folder / "results.json") as scratch:
        scratch.write_text(json.dumps(whole, indent=1, allow_nan=False) + "\n")
    _write_csv(whole["rows"], folder / "results.csv")
    _write_csv(results.episodes, folder / "episodes.csv")
    images = [path.name for path in save_charts(results.episodes, folder)]
    with atomic_path(folder / "results.md") as scratch:
        scratch.write_text(markdown(results, images), encoding="utf-8")
