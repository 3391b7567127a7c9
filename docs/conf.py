"""The manual as a site: sphinx-build -W docs build/site"""

import re
import subprocess
import sys
from importlib import metadata

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

project = html_title = "spp-env"
release = metadata.version("spp-env")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3  # so that links to headings are the same as in plain Markdown
myst_enable_extensions = ["dollarmath"]
smartquotes = False  # it would turn the two hyphens of a flag into a dash

default_role = "code"  # docstrings mark code with single backticks
# So that the build needs no other extra.
autodoc_mock_imports = ["benchmarl", "stable_baselines3", "tensordict", "torch", "torchrl"]
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = False
html_copy_source = False
html_math_renderer = "mathml"  # the default, MathJax, would need the network to show an equation
EQUATION = '<div style="overflow-x: auto; padding: 0.5em 0">{}</div>'


def add_commands(app, page, source):
    """End the command line's page with the reference that Typer writes from the program."""
    if page == "cli":
        command = [sys.executable, "-m", "typer", "spp_env.cli", "utils", "docs", "--name", "spp"]
        text = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
        source[0] += "\n" + re.sub(r"(?m)^## ", "### ", text[text.index("## `spp ") :])


def link_pages(app, what, name, thing, options, lines):
    """Docstrings cite pages by their paths, which the site makes links."""
    lines[:] = [re.sub(r"docs/([\w-]+)\.md", r":doc:`\1`", line) for line in lines]


def write_math(translator, node):
    """Browsers draw MathML by themselves."""
    block = isinstance(node, nodes.math_block)
    markup = tex2mathml(node.astext().strip(), as_block=block)
    translator.body.append(EQUATION.format(markup) if block else markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    app.connect("autodoc-process-docstring", link_pages)
    app.connect("source-read", add_commands)
