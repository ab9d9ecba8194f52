import io
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm import demo

EXAMPLES = Path(__file__).parents[2] / "datasets"
RATINGS = str(EXAMPLES / "example-ratings.csv")


@pytest.fixture
def model(run):
    run("fit", RATINGS, "--model", "dpmcpm", "--param", "alpha=0.5", "--out", "model.npz")
    return rd.load_model("model.npz")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "recsys_dpmcpm", "benchmark", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=EXAMPLES.parent)
    assert "--scheduler" in done.stdout
    assert not any(
        f" {name}\n" in done.stderr for name in ("numba", "matplotlib", "sklearn", "pandas")
    )


def test_demo_without_the_sample_says_synthetic_on_every_output(run, monkeypatch):
    monkeypatch.setattr(demo, "is_available", lambda name: False)
    shown = run("demo", "--out", "d")
    assert "This is synthetic data" in shown.out
    assert shown.err.startswith("Mapping who likes what") and "Warning" not in shown.err
    for path in [*Path("d").glob("*.svg"), *Path("d/tables").glob("*"), *Path("d").glob("r*")]:
        assert "synthetic" in path.read_text(), path
    assert "This is synthetic data" in Path("d/classes/report.html").read_text()
    lines = shown.out.splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    accuracy = pd.read_csv("d/tables/accuracy-like-for-like.csv")
    assert f"{accuracy['svd'][0]:.4f}" in next(line for line in lines if line.startswith("svd"))
    assert "log loss" in Path("d/report.html").read_text() and "log loss" not in shown.out


def test_data_commands(run):
    assert "ml-32m" in run("data", "list").out
    assert "900" in run("data", "info", "synthetic").out
    run("data", "subset", "synthetic", "--out", "dense.csv")
    assert (
        rd.read_ratings("dense.csv").digest()
        == rd.dense_subset(rd.load_dataset("synthetic")).digest()
    )


@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_heatmap(run, kind, start):
    run("heatmap", RATINGS, "--out", f"a.{kind}")
    assert Path(f"a.{kind}").read_bytes().startswith(start)


@pytest.mark.parametrize("text", ["Movie;User ID\r\n3;ann\r\n1;zed\r\n", "ann\t3.0\nzed\t1.0\n"])
def test_predict(run, model, text):
    Path("pairs").write_text(text)
    shown = run("predict", "model.npz", "pairs")
    predictions = pd.read_csv(io.StringIO(shown.out))
    assert model.alpha == 0.5 and predictions["user"].tolist() == ["ann", "zed"]
    assert predictions["prediction"][0] == pytest.approx(model.predict("ann", 3)[0], abs=1e-6)
    assert "Warning: 1 of 2 pairs have an unknown user ('zed')" in shown.err


def test_recommend_by_id_and_by_title(run, model):
    def items(*options):
        return pd.read_csv(io.StringIO(run("recommend", "model.npz", *options).out))[
            "item"
        ].tolist()

    assert items("--user", "ann") == model.recommend("ann")["item"].tolist()
    Path("me.csv").write_text("the quiet\xa0harbour,5\n3,2\nCAFE NOIR (2004),4\n")
    assert items("--ratings", "me.csv") == model.recommend({1: 5, 3: 2, 4: 4})["item"].tolist()
    Path("me.csv").write_text("title,rating\nQuiet Harbor,5\n")
    complaint = run("recommend", "model.npz", "--ratings", "me.csv", code=1).err
    assert "line 2" in complaint and "Close titles: 'Quiet Harbour, The (1998)'" in complaint


def test_impute(run):
    survey = pd.read_csv(EXAMPLES / "example-survey.csv")
    run("impute", EXAMPLES / "example-survey.csv", "--draws", 2, "--out", "o.csv")
    for _, drawn in pd.read_csv("o.csv").groupby("imputation"):
        drawn = drawn.drop(columns="imputation").reset_index(drop=True)
        assert drawn.notna().all().all()
        pd.testing.assert_frame_equal(drawn.mask(survey.isna()), survey)


def test_impute_house_votes_without_a_header(run, real_data):
    run("impute", real_data("house-votes-84") / "house-votes-84.data", "--out", "o.csv")
    filled = pd.read_csv("o.csv", header=None)
    assert filled.shape == (435, 17) and set(filled.iloc[:, 1:].to_numpy().ravel()) == {"y", "n"}


def test_a_failing_model_gives_a_non_zero_exit_and_the_rest_finish(run):
    options = ["--models", "popular,dpmcpm", "--param", "dpmcpm.alpha=-1", "--jobs", 1]
    shown = run("benchmark", RATINGS, *options, "--out", "b", code=1)
    assert "dpmcpm failed in 5 fit(s): alpha must be above 0" in shown.err
    assert set(rd.load_results("b")["model"]) == {"popular"}


def test_a_custom_model_imports_from_its_folder_and_reuse_is_reported(run, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own").mkdir()
    Path("own/beside_mine.py").write_text("def guess(): return 3.0")
    Path("own/mine.py").write_text(
        "from beside_mine import guess\n"
        "class Mine:\n"
        "    def fit(self, ratings): pass\n"
        "    def predict(self, users, items): return [guess()] * len(users)\n"
    )
    command = ("benchmark", RATINGS, "--models", "own/mine.py:Mine", "--folds", 2, "--jobs", 2)
    assert "Reusing" not in run(*command).err
    assert "Reusing 2 of 2 fits" in run(*command).err


def test_outputs_never_replace_inputs(run):
    Path("ml").mkdir()
    Path("ml/ratings.csv").write_bytes(content := Path(RATINGS).read_bytes())
    for command in (
        ["data", "subset", "ml"],
        ["fit", "ml/ratings.csv"],
        ["impute", "ml/../ml/ratings.csv"],
    ):
        assert "is an input" in run(*command, "--out", "ml/ratings.csv", code=1).err
    assert Path("ml/ratings.csv").read_bytes() == content


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("data info nowhere.csv", "neither a file nor"),
        ("reproduce acuracy", "Did you mean 'accuracy'"),
        ("reproduce accuracy --data ml-sample", "--user-share"),
        ("heatmap synthetic --out a.gif", ".png, .svg or .pdf"),
        ("fit synthetic --model dpmcpm --param alpah=1 --out m", "Did you mean 'alpha'"),
        ("fit synthetic --model svd --param n_factors=many --out m", "Surprise cannot fit"),
        ("predict nothing.npz pairs", "Cannot read"),
        ("recommend m", "either --user"),
        ("benchmark synthetic --models svd --split time --folds 3", "takes no folds"),
    ],
)
def test_a_mistake_is_one_message(run, arguments, cause):
    shown = run(*arguments.split(), code=1)
    assert shown.out == "" and shown.err.count("\n") == 1 and cause in shown.err
    assert not list(Path().iterdir())


def test_a_log_without_ratings_is_fitted_and_recommended_from(run):
    Path("clicks.csv").write_text("user,item\n1,a\n1,b\n2,a\n2,b\n3,c\n4,a\n")
    assert "Fitted blend" in run("fit", "clicks.csv", "--out", "m").out
    Path("me.csv").write_text("a\n")
    for who in (["--user", 4], ["--ratings", "me.csv"]):
        assert run("recommend", "m", *who).out.splitlines()[1].startswith("b,")
    assert (
        "without ratings"
        in run("fit", "clicks.csv", "--model", "ordinal-mf", "--out", "m", code=1).err
    )


def test_feature_files_and_times(run):
    rd.write_ratings(ratings := rd.load_dataset("synthetic"), "all.csv")
    Path("films.csv").write_text("movieId;title;genres\n1;A;x|y\n2;B;x\n3;C;x\n999;New;x\n")
    options = [
        "--model",
        "ordinal-mf-full",
        "--param",
        "burn_in=9",
        "--param",
        "n_draws=4",
        "--out",
        "m",
    ]
    run("fit", "all.csv", "--item-features", "films.csv", *options)
    when = ratings.timestamps[0]
    Path("pairs.csv").write_text(f"user,item,timestamp\n1,999,{when}\n")
    shown = run("predict", "m", "pairs.csv")
    expected = rd.load_model("m").predict(1, 999, times=when)[0]
    assert not shown.err and float(shown.out.split("\n")[1].split(",")[2]) == pytest.approx(
        expected, abs=1e-6
    )
    assert "New" in run("recommend", "m", "--user", 1, "-n", 200).out
