import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.plots.curves import plot_against_time, plot_calibration

MODELS = {"_mine & 100%": "item-mode", "dpmcpm": "dpmcpm", "ease": "ease"}


@pytest.fixture(scope="module")
def folder(planted, tmp_path_factory):
    path = tmp_path_factory.mktemp("report")
    rd.benchmark(planted, MODELS, folds=2, out=path, n_jobs=1)
    rd.benchmark(planted, MODELS, folds=2, out=path, n_jobs=1, export=True)
    return path


def test_csv_tables_hold_numbers(folder):
    board, differences, wins = (
        pd.read_csv(folder / "tables" / f"{name}.csv", index_col="model")
        for name in ("leaderboard", "differences", "wins")
    )
    results = rd.load_results(folder)
    comparison = rd.compare(results, "_mine & 100%").iloc[0]
    assert all(kind.kind in "if" for table in (board, differences, wins) for kind in table.dtypes)
    np.testing.assert_allclose(
        differences.loc["dpmcpm", ["rmse", "rmse_low", "rmse_high"]].astype(float),
        comparison[["difference", "low", "high"]].astype(float),
        atol=1e-6,
    )
    assert board["rmse_sd"].count() == 2 and wins.loc["dpmcpm", ["rmse", "splits"]].tolist() == [
        2,
        2,
    ]


def test_latex_is_ready_for_a_paper(folder):
    text = (folder / "tables" / "leaderboard.tex").read_text()
    best = pd.read_csv(folder / "tables" / "leaderboard.csv")["rmse"].min()
    assert "Model & RMSE & MAE & Accuracy & Log loss & NDCG@10 & Fit (s)" in text
    assert rf"dpmcpm & \textbf{{{best:.4f}}}" in text and text.count(r"\textbf") == 5
    assert r"\label{tab:leaderboard}" in text and "{lrrrrrrr}" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("packages", ["booktabs", "booktabs,graphicx"])
def test_latex_compiles(folder, tmp_path, packages):
    body = "".join(path.read_text() for path in sorted(folder.glob("tables/*.tex")))
    start = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}"
    (tmp_path / "all.tex").write_text(start + body + r"\end{document}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout


def test_a_label_with_an_underscore_is_in_the_legends(folder):
    results = rd.load_results(folder)
    for figure in (plot_against_time(results, "rmse", ""), plot_calibration(results, "")):
        assert "_mine & 100%" in [text.get_text().strip() for text in figure.legends[0].texts]


def test_exports_give_the_scores(folder):
    results = rd.load_results(folder).query("model == 'dpmcpm' and repeat == 1").set_index("metric")
    predictions, lists = (
        pd.read_csv(folder / kind / "dpmcpm-1.csv") for kind in ("predictions", "lists")
    )
    rmse = ((predictions["prediction"] - predictions["rating"]) ** 2).mean() ** 0.5
    precision = lists.groupby("user")["relevant"].sum().mean() / 10
    np.testing.assert_allclose([rmse, precision], results["value"][["rmse", "precision@10"]])
    assert len(list(folder.glob("lists/*"))) == 6 and len(list(folder.glob("predictions/*"))) == 4
    with pytest.raises(rd.InputError, match="export needs out"):
        rd.benchmark("synthetic", "popular", export=True)
