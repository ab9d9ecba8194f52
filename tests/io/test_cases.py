"""Made-up files in the forms that people bring."""

import bz2
import lzma
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.io.reading.metadata import read_features

CASES = Path(__file__).parent / "cases"
T = {(0, 0): 5, (0, 1): 3, (0, 2): 4, (1, 0): 2, (1, 3): 1, (2, 1): 5, (2, 2): 4, (2, 3): 3}
AGREEMENT = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]


def is_t(ratings):
    """Up to the names of the users and items, which differ from file to file."""

    def profile(cells):
        table = pd.Series(cells).unstack(fill_value=0)
        return sorted(map(sorted, table.to_numpy())), sorted(map(sorted, table.T.to_numpy()))

    result = ratings.to_frame().set_index(["user", "item"])["rating"].to_dict()
    return profile(result) == profile(T)


@pytest.mark.parametrize(
    ("name", "options", "has_times"),
    [
        ("review-title-as-item.csv", {}, True),
        ("tsv-open-quote.tsv", {}, False),
        ("savetxt.txt", {}, False),
        ("amazon2018.csv", {"user": 2, "item": 1}, True),
        ("amazon-reviews.json", {}, True),
        ("amazon2023.csv", {}, True),
        ("recbole.inter", {}, True),
        ("netflix.txt", {}, True),
        ("mm.mtx", {}, False),
        ("depaul.csv", {}, False),
        ("log-five-columns.txt", {"user": 1, "item": 2, "rating": 4}, False),
    ],
)
@pytest.mark.parametrize("pack", [bytes, bz2.compress, lzma.compress])
def test_one_table_in_many_forms(tmp_path, name, options, has_times, pack):
    (tmp_path / name).write_bytes(pack((CASES / name).read_bytes()))
    ratings = rd.read_ratings(tmp_path / name, **options)
    assert is_t(ratings)
    assert (ratings.timestamps is not None) == has_times
    assert not ratings.titles and not ratings.implicit


@pytest.mark.parametrize(
    ("name", "options", "size"),
    [
        ("jester100.csv", {"missing": 99, "leave_out": 1}, (25, 100, 1967)),
        ("wide-demog.csv", {"leave_out": ["age", "gender"]}, (40, 12, 446)),
        ("implicit-time.tsv", {}, (3, 4, 8)),
        ("implicit2.csv", {}, (3, 4, 8)),
        ("jester2-double-tab-small-ids.dat", {}, (3, 4, 8)),
        ("bx-backslash.csv", {"encoding": "cp1252"}, (4, 7, 11)),
        ("gforms.csv", {}, (40, 5, 171)),
        ("likert.csv", {"order": AGREEMENT}, (80, 5, 358)),
        ("qualtrics-q.csv", {}, (40, 4, 142)),
        ("monkey.csv", {"order": AGREEMENT}, (40, 4, 137)),
        ("spss-null.csv", {}, (40, 4, 139)),
    ],
)
def test_sizes(name, options, size):
    ratings = rd.read_ratings(CASES / name, **options)
    assert (ratings.n_users, ratings.n_items, len(ratings)) == size


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("jester2-double-tab-small-ids.dat", (1, 5, 7.095)),
        ("user_artists.dat", (2, 51, 6855)),
        ("savetxt.txt", (1, 1, 5)),
        ("netflix.txt", (1400000, 1, 5)),
        ("mm.mtx", (1, 1, 5)),
        ("implicit-time.tsv", (1, 10, 1)),
    ],
)
def test_first_rows(name, first):
    assert tuple(rd.read_ratings(CASES / name).to_frame().iloc[0, :3]) == first


@pytest.mark.parametrize(
    ("name", "options", "question"),
    [
        ("jester100.csv", {"missing": 99}, "--leave-out-column 1"),
        ("wide-demog.csv", {}, "'gender', 'age'"),
        ("log-five-columns.txt", {}, "--rating-column"),
        ("likert.csv", {}, "--order"),
    ],
)
def test_an_ambiguous_file_raises_and_names_the_option(name, options, question):
    with pytest.raises(rd.DataError, match=question):
        rd.read_ratings(CASES / name, **options)


def test_one_and_one_point_zero_are_not_two_users_in_silence(tmp_path):
    (tmp_path / "a.csv").write_text("user,item,rating\n1,5,3\n1.0,6,4\n2,5,1\n")
    with pytest.warns(rd.DataWarning, match="two different ids"):
        rd.read_ratings(tmp_path / "a.csv")


@pytest.mark.parametrize("container", [pl.DataFrame, pa.table])
def test_polars_and_arrow(container):
    users, items = zip(*T, strict=True)
    long = {"user": list(users), "item": list(items), "rating": list(T.values())}
    assert is_t(rd.Ratings.from_frame(container(long))) and is_t(rd.read_ratings(container(long)))
    pivot = pl.DataFrame(long).pivot("item", index="user", values="rating")
    assert is_t(rd.Ratings.from_matrix(container(pivot.to_dict(as_series=False))))


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 refuses dates before 1677")
def test_a_placeholder_date_of_the_year_one(tmp_path):
    (tmp_path / "a.csv").write_text("user,item,rating,date\n1,5,3,0001-01-01\n2,5,1,1970-01-02\n")
    assert rd.read_ratings(tmp_path / "a.csv").timestamps.tolist() == [-62135596800, 86400]


def test_totals_below_a_survey(tmp_path):
    (tmp_path / "a.csv").write_text((CASES / "gforms.csv").read_text() + "Total,85,90,91,80,70\n")
    with pytest.raises(rd.DataError, match="totals"):
        rd.read_ratings(tmp_path / "a.csv")


@pytest.mark.parametrize(("name", "end"), [("netflix.txt", "\n  \n"), ("monkey.csv", ",\n")])
def test_padding_changes_nothing(tmp_path, name, end):
    (tmp_path / name).write_text((CASES / name).read_text().replace("\n", end))
    options = {"order": AGREEMENT} if name == "monkey.csv" else {}
    padded, unpadded = (rd.read_ratings(folder / name, **options) for folder in (tmp_path, CASES))
    assert padded.to_frame().equals(unpadded.to_frame()) and padded.items.equals(unpadded.items)


def test_one_word_among_a_features_numbers_is_pointed_out(tmp_path):
    ages = "".join(f"{user},{20 + user}\n" for user in range(12))
    (tmp_path / "a.csv").write_text(f"user,age\n{ages}12,about 30\n")
    with pytest.warns(rd.DataWarning, match="about 30"):
        read_features(tmp_path / "a.csv", "user")
