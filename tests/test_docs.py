"""Runs the manual's Python, and holds its tables and links to the code."""

import re
import sys
from pathlib import Path

import pytest

import spp_env
from spp_env.core.options import WIND_MODES, Options, Rewards

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
NEEDS_EXTRA = re.compile(r"\s*# needs the \w+ extra")


def blocks(page):
    """Each block's code, padded so that a traceback gives the page's line numbers."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, found.start(2)) + re.sub(f"(?m)^{found[1]}", "", found[2])
        for found in BLOCK.finditer(text)
    ]


def runs():
    for page in PAGES:
        needs = [bool(NEEDS_EXTRA.match(code)) for code in blocks(page)]
        if not all(needs):
            yield pytest.param(page, False, id=page.name)
        if any(needs):
            yield pytest.param(page, True, id=f"{page.name}-extras", marks=pytest.mark.peers)


@pytest.mark.parametrize(("page", "extras"), list(runs()))
def test_the_python_blocks_run(page, extras, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setattr(sys, "path", sys.path[:])
    namespace = {"__name__": "__main__"}
    for code in blocks(page):
        if extras or not NEEDS_EXTRA.match(code):
            exec(compile(code, page, "exec"), namespace)


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor and target.suffix == ".md":
            headings = re.findall(r"(?m)^#+ (.*)", prose(target))
            anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in anchors, link


def table(heading):
    """The first two columns of the first table under a heading of the environment's page."""
    section = prose(ROOT / "docs/environment.md").split(f"\n## {heading}\n")[1]
    rows = re.search(r"(?m)(^\|.*\n)+", section)[0]
    return dict(re.findall(r"(?m)^\| `(\w+)` \|([^|]*)\|", rows))


def test_the_environments_tables_match_the_code():
    assert {term: float(weight) for term, weight in table("Rewards").items()} == dict(Rewards())
    slices = {name: slice(*map(int, at.split(":"))) for name, at in table("Observations").items()}
    assert slices == spp_env.OBSERVATION_SLICES
    assert tuple(table("Wind")) == WIND_MODES
    assert table("Options").keys() >= Options.model_fields.keys()
