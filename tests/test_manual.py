"""The manual's examples run, its links lead somewhere, and its tables are the measured ones."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import recsys_dpmcpm as rd
from experiments.refresh_docs import PAGES, refreshed
from recsys_dpmcpm.cli import main

ROOT = Path(__file__).parents[1]


@pytest.mark.filterwarnings("ignore::recsys_dpmcpm.errors.ConvergenceWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    """Blocks marked `console` need real data or a network, and are not run."""
    text, names = page.read_text("utf-8"), {}
    assert text == refreshed(page)
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)
    for kind, code in re.findall(r"```(python|sh|toml)\n(.*?)```", text, re.S):
        if kind == "python":
            exec(code, names)
        elif kind == "toml":
            Path("experiment.toml").write_text(code)
        else:
            for line in code.splitlines():
                with pytest.raises(SystemExit, match=r"^0$"):
                    main(shlex.split(line)[1:])


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [
        name for name in rd.__all__ if f"`{name}`" not in reference or not getattr(rd, name)
    ] == []
