"""Run the standard suite, and rewrite its results in docs/benchmark.md and the README.

Use a quiet machine, since the page says how long it took. An interrupted run resumes.
"""

import argparse
import re
import shutil
import tempfile
import time
from pathlib import Path

from spp_env.cli.common import progress_bar
from spp_env.evaluation import report
from spp_env.evaluation.bench import run_bench
from spp_env.evaluation.charts import save_charts
from spp_env.evaluation.headline import by_tier, headline
from spp_env.evaluation.suites import SUITES
from spp_env.evaluation.tables import as_markdown
from spp_env.storage.paths import atomic_path

ROOT = Path(__file__).parents[1]
BEGIN, END = "<!-- results: begin -->", "<!-- results: end -->"
BETWEEN = re.compile(f"{BEGIN}.*{END}", re.DOTALL)
IMAGES = "figures/benchmark"


def rewrite(page: Path, *parts: str) -> None:
    section = "\n\n".join([BEGIN, *parts, END])
    text = BETWEEN.sub(lambda _: section, page.read_text(encoding="utf-8"))
    with atomic_path(page) as scratch:
        scratch.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="run the quick suite instead")
    parser.add_argument(
        "--page", type=Path, default=ROOT / "docs" / "benchmark.md", help="gets the table and plot"
    )
    parser.add_argument("--readme", type=Path, default=ROOT / "README.md", help="gets a summary")
    parser.add_argument("--output", type=Path, help="also keep the full report in this folder")
    arguments = parser.parse_args()
    for page in (arguments.page, arguments.readme):
        if not page.is_file() or not BETWEEN.search(page.read_text(encoding="utf-8")):
            parser.error(f"{page} must hold the lines {BEGIN} and {END}")

    suite, began = SUITES["quick" if arguments.quick else "standard"], time.monotonic()
    with progress_bar("Flying episodes") as progress:
        results = run_bench(suite, arguments.output, progress=progress)
    about = "Suite {suite} has {episodes:,} episodes.".format(**results.about)
    if not results.about["resumed"]:
        about += f" The run took {(time.monotonic() - began) / 60:.1f} minutes."
    if arguments.output:
        report.save_report(results, arguments.output)
    (images := arguments.page.parent / IMAGES).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        plot = save_charts(results.episodes, Path(folder))[0]
        shutil.copyfile(plot, images / plot.name)
    picture = f"![Each policy's flawless episodes and times]({IMAGES}/{plot.name})"
    table, tiers = headline(results.episodes), by_tier(results.episodes)
    rewrite(arguments.page, as_markdown(table), picture, as_markdown(tiers), about)
    brief = "These are the results of the suite {suite}."
    rewrite(arguments.readme, as_markdown(table._replace(note=brief.format(**results.about))))
    print(f"{report.text(results)}\n\n{about}")


if __name__ == "__main__":
    main()
