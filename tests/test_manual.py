"""The manual's examples run, its links lead somewhere, and its tables are the measured ones."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import recsys_dpmcpm as rd
from experiments.refresh_docs import PAGES, refreshed
from recsys_dpmcpm.cli import main

ROOT = Path(__file__).parents[1]


pytestmark = pytest.mark.filterwarnings("ignore::recsys_dpmcpm.errors.ConvergenceWarning")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page",
    [*PAGES, *ROOT.glob("[de]*s/README.md")],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_links_and_tables(page):
    text = page.read_text("utf-8")
    assert text == refreshed(page)
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / link if link else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (link, anchor)


def test_the_code_names_pages_that_exist():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "recsys_dpmcpm").rglob("*.py"))
    assert [
        name for name in re.findall(r"docs/\w+\.md", source) if not (ROOT / name).exists()
    ] == []


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```" in p.read_text("utf-8")], ids=lambda p: p.name
)
@pytest.mark.filterwarnings("ignore:.*(of other kinds|repeated event):recsys_dpmcpm.DataWarning")
def test_code(page, tmp_path, monkeypatch):
    """Blocks marked `console` need real data or a network, and are not run."""
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)
    names = {}
    for before, kind, code in re.findall(r"(.*?)```(\w+)\n(.*?)```", page.read_text("utf-8"), re.S):
        if file := re.search(r"Save this one as `(.*?)`", before):
            Path(file[1]).write_text(code)
        elif kind == "python":
            exec(code, names)
        elif kind == "sh":
            for line in code.splitlines():
                with pytest.raises(SystemExit, match=r"^0$"):
                    main(shlex.split(line)[1:])


@pytest.fixture
def example(tmp_path, monkeypatch):
    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, "mine.csv"])
        rd.write_ratings(rd.load_dataset("synthetic"), "mine.csv")
        return runpy.run_path(ROOT / "docs" / "examples" / name)

    return run


def test_the_example_of_classes_finds_the_four_planted(example):
    assert example("find_classes.py")["classes"].n_classes == 4
    assert Path("viewers.pdf").exists() and Path("viewers/report.html").exists()


def test_the_example_of_a_benchmark_tunes_the_users_model(example):
    found = example("benchmark_my_model.py")
    assert len(found["results"].query("model == 'mine' and metric == 'tune_seconds'")) == 3
    assert found["differences"].set_index("model").loc["svd", "high"] < 0


def test_the_example_of_the_paper_draws_its_pictures(example):
    pairs = example("paper_by_hand.py")["pairs"]
    assert pairs["observed"][0] == pytest.approx(pairs["correlation"][0], abs=0.05)
    assert len(list(Path().glob("*.png"))) == 4


def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "examples" / "tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path))
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    assert "Toy Story 2" in str(shown) and "image/png" in shown[-1]


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: (\w+)$", (ROOT / "docs" / "api.rst").read_text(), re.M)
    assert sorted(listed) == sorted(rd.__all__)
