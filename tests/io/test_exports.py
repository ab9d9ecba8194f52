"""Made-up files in the forms of real exports, each with its right reading."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from scipy import sparse

import recsys_dpmcpm as rd
from recsys_dpmcpm.classes.input_data import as_answers
from recsys_dpmcpm.classes.input_files import load_for_classes
from tests.io.test_cases import CASES, T, is_t
from tests.planted import triples

LONG = pd.DataFrame(
    [(*pair, value) for pair, value in T.items()], columns=["user", "item", "rating"]
)
WIDE = LONG.pivot(index="user", columns="item", values="rating")


@pytest.mark.parametrize(
    "name",
    [
        "long-frame.rda",
        "spark-ratings.parquet",
        "album-total-wide.csv",
        "dense-nan.mtx",
        "films.inter",
    ],
)
def test_the_standard_table(name):
    assert is_t(rd.read_ratings(CASES / name))


def test_an_album_called_sum():
    ratings = rd.read_ratings(CASES / "album-sum-long.csv")
    assert (ratings.n_items, len(ratings), ratings.values.sum()) == (5, 8, 27)


def test_a_folder_of_csv_parts_and_one_of_partitions(tmp_path):
    (tmp_path / "csv").mkdir()
    for number, part in enumerate((LONG[:5], LONG[5:])):
        part.to_csv(tmp_path / "csv" / f"part-0000{number}.csv", index=False)
    LONG.to_parquet(tmp_path / "hive", partition_cols=["user"])
    assert is_t(rd.read_ratings(tmp_path / "csv")) and is_t(rd.read_ratings(tmp_path / "hive"))


def test_a_zero_is_no_event():
    with pytest.warns(rd.DataWarning, match="skipped 5 row"):
        log = rd.read_ratings(CASES / "clicks-clicked.csv", implicit=True)
    assert [u + i for u, i, _ in triples(log)] == ["u1i1", "u1i3", "u2i2", "u3i2", "u3i3"]
    wide = pd.read_csv(CASES / "clicks-wide-01.csv")
    for source in (CASES / "clicks-wide-01.csv", wide, wide.set_index("user").astype(bool)):
        log = rd.read_ratings(source, implicit=True)
        assert len(log) == 8 and log.levels.tolist() == [1]
    assert set(rd.Popular().fit(log).recommend("u2")["item"]) == {"i2", "i3"}
    assert len(rd.read_ratings(wide.iloc[:, :3], implicit=True)) == 4
    with pytest.warns(rd.DataWarning, match="If 'mobile' says which rows are"):
        assert len(rd.read_ratings(LONG.iloc[:, :2].assign(mobile=[0, 1] * 4), implicit=True)) == 8


def test_rows_without_an_id_and_returns_are_counted():
    with pytest.warns(rd.DataWarning, match="skipped 1 row.* no user or no item.* line 6"):
        assert is_t(rd.read_ratings(CASES / "empty-user-id.csv"))
    with pytest.warns(rd.DataWarning, match="2 row.* no user.*; 2 row.* negative count"):
        assert is_t(rd.read_ratings(CASES / "retail-returns.csv", item="StockCode", implicit=True))


def test_lists_of_a_user_and_their_items(tmp_path):
    log = rd.read_ratings(CASES / "adjacency-train.txt", implicit=True)
    assert (log.n_users, log.n_items, len(log)) == (5, 6, 15)
    assert log.to_frame().query("user == 4").sort_values("timestamp")["item"].tolist() == [
        2,
        4,
        0,
        1,
    ]
    (tmp_path / "even").write_text("1 7 8\n2 8 9\n")
    assert len(rd.read_ratings(tmp_path / "even", layout="lists")) == 4
    with pytest.raises(rd.DataError, match="layout=lists"):
        rd.read_ratings(CASES / "adjacency-train.txt")


def test_amazon_beauty(real_data):
    log = rd.read_ratings(real_data("amazon-beauty"))
    assert (log.n_users, log.n_items, len(log), log.implicit) == (22_363, 12_101, 198_502, True)


def test_ids_that_a_frame_has_spoilt():
    with pytest.warns(rd.DataWarning, match="'2' and 2 were read as two"):
        rd.Ratings.from_frame(LONG[:3].assign(user=[1, 2, "2"]))
    for first, kind in ((2**53, float), (2**24, "float32")):
        with pytest.raises(rd.DataError, match=r"column 'user'.*integers or text"):
            rd.Ratings.from_frame(LONG[:3].assign(user=(first + np.arange(3)).astype(kind)))


def test_zeros_that_fill_a_matrix():
    with pytest.warns(rd.DataWarning, match="missing=0"):
        rd.Ratings.from_matrix(WIDE.fillna(0))
    assert is_t(rd.Ratings.from_matrix(WIDE.fillna(0), missing=0))
    assert is_t(rd.Ratings.from_matrix(WIDE.fillna(0).astype(pd.SparseDtype(float, 0))))
    stored = sparse.csr_matrix(WIDE.fillna(0).to_numpy())
    stored[0, 0] = 0
    assert len(rd.Ratings.from_matrix(stored, missing=0)) == 7
    assert len(rd.Ratings.from_matrix(stored, levels=range(6))) == 8


def test_formulas_without_a_saved_value(tmp_path):
    with pytest.warns(rd.DataWarning, match="'C2', 'D4' have no saved value.*save it"):
        rd.read_ratings(CASES / "formulas-uncached.xlsx")
    book = openpyxl.load_workbook(CASES / "formulas-uncached.xlsx")
    book.active["C2"], book.active["D4"] = 3, 4
    book.save(tmp_path / "saved.xlsx")
    assert is_t(rd.read_ratings(tmp_path / "saved.xlsx"))


def test_dates_as_text_in_typed_tables():
    path = CASES / "text-dates.parquet"
    assert rd.read_ratings(path, day_first=True).timestamps[0] == 1706745600
    assert rd.Ratings.from_frame(pd.read_parquet(path), day_first=False).timestamps[0] == 1704153600


@pytest.mark.parametrize(
    ("content", "cause"),
    [({"a": LONG, "b": LONG}, "holds 2 objects: 'a', 'b'"), ({"a": {"x": 1}}, "holds no table")],
)
def test_r_files_of_other_things(tmp_path, content, cause):
    rdata.write_rda(tmp_path / "x.rda", content)
    with pytest.raises(rd.DataError, match=f"{cause}.*In R, save one"):
        rd.read_ratings(tmp_path / "x.rda")


@pytest.mark.parametrize(
    ("name", "user", "offered"),
    [
        ("decimal-ids.parquet", 1, 104),
        ("uuid-ids.parquet", "aaaaaaaa-0000-4000-8000-000000000001", 4),
    ],
)
def test_ids_of_parquets_own_types(run, name, user, offered):
    run("fit", CASES / name, "--model", "item-mode", "--out", "m.npz")
    assert run("recommend", "m.npz", "--user", user).out.split()[1].startswith(f"{offered},")


def test_recboles_genres(run):
    options = ["--item-features", CASES / "films.item", "--model", "item-mode", "--out", "m.npz"]
    run("fit", CASES / "films.inter", *options)
    genres = rd.load_model("m.npz").ratings_.item_features["class:token_seq"]
    assert genres[1] == ("Comedy", "Drama") and genres.explode().value_counts().tolist() == [2] * 3


def test_a_goodreads_library(run):
    run("fit", CASES / "books-ratings.csv", "--model", "item-mode", "--out", "m.npz")
    run("recommend", "m.npz", "--ratings", CASES / "goodreads-export.csv", "--out", "o.csv")
    assert set(pd.read_csv("o.csv")["item"]) == {71244, 70970, 71107, 70559, 70833, 70148}


SURVEYS = {  # questions, missing values, and the first id
    "surveymonkey-response-row.csv": (5, 12, 4100000900),
    "surveymonkey-tick-boxes.csv": (6, 3, 4200000900),
    "limesurvey-codes.csv": (4, 8, 1),
    "qualtrics-trimmed.csv": (4, 3, "R_x0000"),
}


@pytest.mark.filterwarnings("ignore::recsys_dpmcpm.errors.ConvergenceWarning")
@pytest.mark.parametrize("name", SURVEYS)
def test_a_surveys_export_in_every_command(run, name):
    n_questions, n_missing, first = SURVEYS[name]
    assert (
        f"Filled {n_missing} cell(s) in 40 rows"
        in run("impute", CASES / name, "--out", "o.csv").out
    )
    for source in (CASES / name, "o.csv", pd.read_csv(CASES / name, dtype=str)):
        if isinstance(source, pd.DataFrame):
            answers = as_answers(source, ())
        else:
            answers = load_for_classes(str(source), "answers", None, {})
        table = answers.ratings
        assert (table.n_users, table.n_items, table.users[0]) == (40, n_questions, first)
        assert len(table) == 40 * n_questions - n_missing * (str(source) != "o.csv")


def test_what_impute_only_copies(run):
    run("impute", CASES / "limesurvey-codes.csv", "--out", "lime.csv")
    before, after = (
        pd.read_csv(path).iloc[:, :5] for path in (CASES / "limesurvey-codes.csv", "lime.csv")
    )
    assert before.equals(after) and after["submitdate"].isna().sum() == 4
    run("impute", CASES / "surveymonkey-tick-boxes.csv", "--out", "boxes.csv")
    assert pd.read_csv("boxes.csv").count().iloc[2:6].tolist() == [17, 21, 18, 23]
    run("impute", CASES / "album-total-wide.csv", "--leave-out", "user", "--out", "albums.csv")
    assert len(rd.read_ratings("albums.csv")) == 12


def test_qualtrics_as_ratings():
    ratings = rd.read_ratings(CASES / "qualtrics-trimmed.csv")
    assert (ratings.users[0], ratings.n_items, len(ratings), ratings.values.sum()) == (
        "R_x0000",
        4,
        157,
        485,
    )


def test_an_r_data_frame_goes_straight_into_classes(run, real_data):
    path = real_data("lca") / "cheating.rda"
    assert "-440.03" in run("classes", path, "--by", "answers", "--leave-out", "GPA").out


def test_only_our_own_data_is_called_synthetic(run):
    for name in ("non-synthetic", "synthetic-fibres"):
        shutil.copy(CASES / "books-ratings.csv", f"{name}.csv")
        with warnings.catch_warnings(action="ignore"):
            rd.benchmark(f"{name}.csv", "item-mode", folds=2, top_n=0, out=name, n_jobs=1)
        assert "This is synthetic" not in Path(name, "report.html").read_text()
        assert "synthetic" not in Path(name, "tables/leaderboard.csv").read_text()
