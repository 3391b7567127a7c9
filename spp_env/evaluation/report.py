"""A benchmark's results as text, JSON, CSV and Markdown."""

import csv
import json
from pathlib import Path
from typing import Any

from spp_env.core.options import SEARCHED
from spp_env.evaluation.bench import Results
from spp_env.evaluation.headline import by_tier, headline, worst
from spp_env.evaluation.rows import Row, rows
from spp_env.evaluation.tables import ResultTable, as_markdown, as_text, failures, report_tables
from spp_env.exchange.cells import protect
from spp_env.feedback.text import printable
from spp_env.loading.policies import takes_a_plan
from spp_env.storage.paths import atomic_path


def _heading(results: Results) -> str:
    about = results.about
    plans = "when each plan was first made" if about["plan_cache"] else "afresh"
    options = ", ".join(f"{name}={value}" for name, value in about["options"].items())
    others = ", ".join(f"{name} is {flown}" for name, flown in about["flown_as"].items())
    heading = (
        "Suite {suite}, {episodes:,} episodes, spp-env {version}{changed}.\n"
        "Timed on {processor}; workers: {workers}, threads in each: {threads_per_worker}; "
        "planning timed {plans}."
    ).format(**about, plans=plans, changed=options and f"; options: {printable(options)}")
    return f"{heading}\nHere {printable(others)}." if others else heading


def document(results: Results) -> dict[str, Any]:
    """What `spp bench --json` prints."""
    return {**results.about, "rows": rows(results.episodes)}


def _tables(results: Results, brief: bool) -> list[ResultTable]:
    episodes = results.episodes
    detail = [] if brief else report_tables(episodes)
    tables = headline(episodes), by_tier(episodes), *detail, failures(episodes), worst(episodes)
    return [table for table in tables if table.cells]


def text(results: Results) -> str:
    return "\n\n".join([_heading(results), *map(as_text, _tables(results, results.brief))])


def next_step(results: Results) -> str | None:
    """If no search was made, how to make one for a policy that has no guarantee."""
    open_to_doubt = (e for e in results.episodes if e["command"] and not takes_a_plan(e["policy"]))
    one = next(open_to_doubt, None)
    if one is None or any(e["wind"] == SEARCHED for e in results.episodes):
        return None
    command = one["command"].rpartition(" --wind ")[0].replace("spp run", "spp stress", 1)
    return f"These winds miss most failures. To search for one: {printable(command)}"


def markdown(results: Results, images: list[str], brief: bool = False) -> str:
    """The tables, and the plots at these addresses. The headline's plot follows its table."""
    parts = [_heading(results), *map(as_markdown, _tables(results, brief))]
    for image in images:
        stem = Path(image).stem
        parts.insert(2 if stem == "headline" else len(parts), f"![{stem}]({image})")
    return "\n\n".join(parts) + "\n"


def _flat(row: Row) -> Row:
    flat = {}
    for key, value in row.items():
        if key.endswith("_interval"):
            name = key.removesuffix("_interval")
            flat[f"{name}_low"], flat[f"{name}_high"] = value or (None, None)
        elif isinstance(value, dict | list):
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
