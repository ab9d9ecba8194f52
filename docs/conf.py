"""The searchable manual: `sphinx-build -W -c docs . site`, from the repository's root."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

project = html_title = "recsys-dpmcpm"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*", "datasets/*.md", "experiments/**.md"]
exclude_patterns = [".*", "site", "results"]
suppress_warnings = ["toc.not_included"]  # the tables of results, which the pages link to
html_theme = "furo"
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"  # browsers typeset it themselves, with no script and no network

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_default_options = {
    "members": True,
    # scikit-learn adds these to every estimator, for pipelines that our models do not enter.
    "exclude-members": ",".join(
        f"set_{name}_request" for name in ("fit", "predict", "predict_proba")
    ),
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say the same in words
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """The sidebar is the README's table of pages, so that the README needs no Sphinx markup."""
    if page == root_doc:
        pages = re.findall(r"^\| \[.*?\]\((\S+)\.(?:md|rst)\)", source[0], re.M)
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```"])


def add_title(app: Sphinx, page: str, source: list[str]) -> None:
    """A table of results has no heading, since pages include it, so it is named after its file."""
    if page.startswith("experiments/results/") and not source[0].startswith("#"):
        name = page.removeprefix("experiments/results/").replace("/tables/", ", ")
        source[0] = f"# Results: {name.replace('-', ' ')}\n\n{source[0]}"


def write_math(writer: HTML5Translator, node: nodes.Element) -> None:
    if isinstance(node, nodes.math_block):
        equation = convert(node.astext(), display="block")
        writer.body.append(f'<div class="math">{equation}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("source-read", add_title)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    app.connect("build-finished", add_index)
