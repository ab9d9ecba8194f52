"""The searchable manual: `sphinx-build -W -c docs . site`, from the repository's root."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

project = html_title = "recsys-dpmcpm"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*", "datasets/*.md", "experiments/**.md"]
exclude_patterns = [".*", "site", "results"]
suppress_warnings = ["toc.not_included"]  # the tables of results, which the pages link to
html_theme = "furo"
html_show_copyright = False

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


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
