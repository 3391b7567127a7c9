"""Runs the manual's Python, and holds its tables, links and names to the code."""

import dataclasses
import inspect
import pkgutil
import re
import sys
from pathlib import Path

import pytest
import typer

import planners
import spp_env
from spp_env.cli import app
from spp_env.core.options import WIND_MODES, Options, Rewards
from spp_env.loading.policies import ENTRY_POINTS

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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_files_and_names_that_are_cited_exist(page):
    cited = set(re.findall(r"`([\w./]+)[`( ]", prose(page))) - {ENTRY_POINTS}
    for name in cited:
        if re.match(r"(spp_env|planners|scripts|examples|tests|\.ci)/", name):
            assert (ROOT / name).exists(), name
        elif re.fullmatch(r"(bench|train|score)_\w+\.py", name):
            assert any((ROOT / folder / name).exists() for folder in ("scripts", "examples")), name
        elif re.match(r"(spp_env|planners)\.", name) and not is_module(name):
            pkgutil.resolve_name(name)


def is_module(name):
    """Without importing it, since some need an extra."""
    return ROOT.joinpath(*name.split(".")).with_suffix(".py").exists()


def test_the_commands_and_flags_are_the_programs():
    rows = re.findall(r"(?m)^\| `spp (\w+).*?` \|(.*)", prose(ROOT / "docs/cli.md"))
    real = {
        name: {flag for part in command.params for flag in part.opts if flag.startswith("--")}
        for name, command in typer.main.get_command(app).commands.items()
    }
    assert {name: set(re.findall(r"--[\w-]+", flags)) for name, flags in rows} == real


def test_every_page_is_in_the_readme_and_in_the_sites_navigation():
    pages = {page.stem for page in PAGES} - {"README", "index"}
    assert set(re.findall(r"\(docs/([\w-]+)\.md", prose(ROOT / "README.md"))) == pages
    index = (ROOT / "docs/index.md").read_text(encoding="utf-8")
    assert set(re.findall(r"(?m)^[\w-]+$", index)) == pages


API = (ROOT / "docs/api.md").read_text(encoding="utf-8")
# Each entry of the reference, and the members that it lists: None if it shows none, "" if all.
ENTRIES = {
    found[1]: found[2]
    for found in re.finditer(r"(?m)^\.\. auto\w+:: ([\w.]+).*(?:\n +:members:(.*))?", API)
}


def test_the_reference_has_every_public_name():
    section = prose(ROOT / "docs/architecture.md").split("## The public surface")[1]
    rows = re.findall(r"(?m)^\| `([\w.]+)` \|(.*)", section)
    public = {f"{home}.{name}" for home, names in rows for name in re.findall(r"`(.+?)`", names)}
    for package in (spp_env, planners):
        listed = {name for name in public if name.rpartition(".")[0] == package.__name__}
        assert listed == {f"{package.__name__}.{name}" for name in package.__all__}
    assert public <= {*ENTRIES, *re.findall(r"py:data:: (\S+)", API)}


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.peers] if ".faces." in n else []) for n in ENTRIES],
)
def test_the_reference_describes_every_argument_and_field(name):
    thing = pkgutil.resolve_name(name)
    text = thing.__doc__
    assert text and not text.startswith(f"{thing.__name__}(")  # which dataclasses make up
    if dataclasses.is_dataclass(thing):
        parts = [field.name for field in dataclasses.fields(thing)]
    elif inspect.isclass(thing):
        parts = getattr(thing, "model_fields", [])
    else:
        parts = inspect.signature(thing).parameters
    described = re.findall(r"(?m)^ +\**(\w+): ", text)
    assert [part for part in parts if part not in described and part[0] != "_"] == []
    if (members := ENTRIES[name]) is not None:
        own = [key for key, value in vars(thing).items() if hasattr(value, "__get__")]
        for member in re.findall(r"\w+", members) or [key for key in own if key[0] != "_"]:
            assert getattr(thing, member).__doc__, member
