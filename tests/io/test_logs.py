"""Logs without ratings: clicks, purchases and play counts."""

import warnings

import pandas as pd
import pytest

import recsys_dpmcpm as rd
from tests.planted import triples

CLICKS = [(1, 10, 1), (1, 11, 1), (2, 10, 1)]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "log").write_text(text)
        return rd.read_ratings(tmp_path / "log", **options)

    return read


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("user_id,item_id\n1,10\n1,11\n2,10\n", {}, CLICKS),
        ("1,10\n1,11\n2,10\n", {"implicit": True}, CLICKS),
        ("1\t10\t1500000000\n1\t11\t1500000001\n2\t10\t1500000002\n", {}, CLICKS),
        ("user,item,date\n1,10,2020-01-01\n1,11,2020-01-02\n2,10,2020-01-03\n", {}, CLICKS),
        ("user,item,page\n1,10,a\n1,11,b\n2,10,c\n", {"implicit": True}, CLICKS),
        ("userID\tartistID\tweight\n2\t51\t6855\n2\t52\t4\n", {}, [(2, 51, 6855), (2, 52, 4)]),
        ("2,51,6855\n2,52,4\n", {"implicit": True}, [(2, 51, 6855), (2, 52, 4)]),
    ],
)
def test_forms(read, text, options, expected, tmp_path):
    log = read(text, **options)
    assert log.implicit and triples(log) == expected
    assert (log.timestamps is not None) == ("1500" in text or "date" in text)
    rd.write_ratings(log, tmp_path / "copy.csv")
    assert rd.read_ratings(tmp_path / "copy.csv").digest() == log.digest()


def test_repeated_events_are_counted_and_an_unknown_column_is_asked_about(read):
    frame = pd.DataFrame({"user": [1, 1, 1], "item": [7, 8, 7], "time": [9, 5, 3]})
    with pytest.warns(rd.DataWarning, match="1 repeated event"):
        assert rd.Ratings.from_frame(frame).to_frame().to_numpy().tolist() == [
            [1, 7, 2, 3],
            [1, 8, 1, 5],
        ]
    with pytest.raises(rd.DataError, match=r"--rating-column.*--implicit"):
        read("user,item,grade\n1,10,4\n")
    with pytest.raises(rd.DataError, match="100% of the rows have a negative count"):
        read("user,item,plays\n1,10,-4\n")


def test_last_fm_is_benchmarked_by_its_lists_alone(real_data, tmp_path):
    log = rd.read_ratings(real_data("lastfm-2k"))
    assert (len(log), log.n_users, log.n_items) == (92_834, 1892, 17_632)
    with pytest.warns(RuntimeWarning, match="svd failed.*log without ratings"):
        results = rd.benchmark(
            log, "popular,item-knn,svd", split="leave-out", repeats=1, out=tmp_path, n_jobs=1
        )
    assert "rmse" not in set(results["metric"])
    assert rd.compare(results, "popular", "ndcg@10")["low"].item() > 0.02


def test_counts_that_were_read_as_ratings_get_a_warning(read):
    def text(values):
        return "user,item,rating\n" + "".join(f"1,{n},{value}\n" for n, value in enumerate(values))

    with pytest.warns(rd.DataWarning, match="up to 50,000 and look like counts.*--implicit"):
        read(text([*range(1, 200), 50_000]))
    with warnings.catch_warnings(action="error"):
        read(text(range(1000)))


def test_dates_under_an_unusual_name_are_pointed_out(read, caplog):
    text = "Member,Film,Stars,Watched on\na,x,4,2020-01-31\na,x,2,2021-01-31\n"
    with caplog.at_level("INFO"):
        assert read(text, duplicates="first").timestamps is None
    assert "if 'Watched on' holds them" in caplog.text
    with pytest.raises(rd.DataError, match="--timestamp-column"):
        read(text, duplicates="latest")
    assert read(text, duplicates="latest", timestamp="Watched on").values.tolist() == [2]
