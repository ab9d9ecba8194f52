"""A log's kinds of event, titles and times."""

import warnings

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.data.values import as_times
from tests.io.test_cases import CASES
from tests.planted import triples

pytestmark = pytest.mark.filterwarnings("ignore:.*repeated event")

SHOP = pd.DataFrame(
    [
        (1, "a", "view", None, "Mug"),
        (1, "a", "buy", 2, "damaged"),
        (1, "b", "View", None, "Jug"),
        (2, "a", "buy", 3, "Mug"),
        (3, "c", "remove", 1, "Rug"),
    ],
    columns=["user", "item", "what", "quantity", "Description"],
)


@pytest.fixture(params=["frame", "csv"])
def read(request, tmp_path):
    def read(frame, **options):
        frame.to_csv(tmp_path / "log.csv", index=False)
        return rd.read_ratings(tmp_path / "log.csv" if request.param == "csv" else frame, **options)

    return read


@pytest.mark.parametrize("kind", ["what", 3, None])
@pytest.mark.parametrize("kinds", [{"buy": 5, "view": 1}, "buy=5, view", ["view", "buy=5"]])
def test_a_weight_is_the_count_times_that_of_the_kind(read, kind, kinds):
    with pytest.warns(rd.DataWarning, match=r"skipped 1 row\(s\) of other kinds: 'remove' \(1\)"):
        log = read(SHOP, kind=kind, kinds=kinds, title="Description")
    assert log.implicit and triples(log) == [(1, "a", 11), (1, "b", 1), (2, "a", 15)]
    assert log.users.tolist() == [1, 2] and log.titles == {"a": "Mug", "b": "Jug"}


def test_kinds_may_be_numbers(read):
    frame = pd.DataFrame({"user": [1, 1, 2], "item": [1, 2, 1], "behavior_type": [1, 4, 4]})
    assert read(frame, kinds={1: 0.5, 4: 3}).values.tolist() == [0.5, 3, 3]


def test_a_kind_that_is_absent_is_pointed_out(read):
    with pytest.warns(rd.DataWarning, match="no row is of the kind.* 'veiw'.*Did you mean 'view'"):
        read(SHOP, kinds=["buy", "view", "remove", "veiw"])
    with pytest.raises(rd.DataError, match=r"'purchase'.*'buy' \(2\)"):
        read(SHOP, kind="what", kinds="purchase")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kinds": {"buy": 5, "remove": -1}}, "none below 0"),
        ({"kinds": {}}, "a weight above 0"),
        ({"kinds": {"buy": "many"}}, "finite number"),
        ({"kinds": "buy=many"}, "KIND=WEIGHT"),
        ({"kinds": "buy=1,buy=2"}, "twice"),
        ({"kinds": "buy", "implicit": False}, "for a log"),
        ({"kinds": "buy", "layout": "wide"}, "matrix"),
        ({"title": "Description", "layout": "wide"}, "matrix"),
    ],
)
def test_mistakes(options, cause):
    with pytest.raises(rd.InputError, match=cause):
        rd.read_ratings(SHOP, **options)


@pytest.mark.filterwarnings("default::recsys_dpmcpm.errors.DataWarning")
def test_the_command_warns_of_kinds_and_takes_them(run):
    stderr = run("data", "info", CASES / "event-kinds.csv", "--implicit").err
    assert all(part in stderr for part in ("'event'", "'dislike' (25)", "'like' (12)", "--kinds"))
    shown = run("data", "info", CASES / "event-kinds.csv", "--kinds", "like=2")
    assert "pairs    12 " in shown.out and "mean     2.0" in shown.out
    assert "skipped 48 row(s)" in shown.err and "--kinds" not in shown.err


def test_a_kind_that_comes_late_is_warned_of_and_other_words_are_not(read):
    frame = pd.DataFrame({"user": range(400), "item": 1, "x": ["view"] * 399 + ["dislike"]})
    with pytest.warns(rd.DataWarning, match=r"'x' .*'dislike' \(1\)"):
        read(frame, implicit=True)
    with warnings.catch_warnings(action="error"):
        read(frame.assign(x=["France", "Spain"] * 200), implicit=True)
        read(frame.assign(x="view"), implicit=True)


def test_a_named_column_of_titles_is_kept_though_it_varies(read):
    frame = pd.DataFrame({"user": [1, 2, 3], "item": 7, "title": ["Good", "Heat", "Heat"]})
    assert not read(frame).titles
    assert read(frame, title="title").titles == {7: "Heat"}
    assert read(frame.assign(title=["Big Fish", "Big Fish", "Big\xa0Fish"])).titles == {
        7: "Big Fish"
    }


@pytest.mark.parametrize("form", ["%Y%m%d", "%Y%m%d%H%M", "%Y%m%d%H%M%S"])
@pytest.mark.parametrize("kind", [int, float, str])
def test_dates_without_hyphens(read, form, kind):
    dates = pd.date_range("2023-12-20", periods=30)
    written = [kind(text) for text in dates.strftime(form)]
    log = read(pd.DataFrame({"user": range(30), "item": 1, "date": written}))
    assert log.timestamps.tolist() == [date.timestamp() for date in dates]
    assert as_times(written[0]) == log.timestamps[0]


def test_other_numbers_of_eight_digits_stay(read):
    times = np.arange(20_231_201, 20_231_299)
    log = read(pd.DataFrame({"user": times, "item": 1, "time": times}))
    assert log.timestamps.tolist() == times.tolist()


def test_r_keeps_dates_in_days_and_long_integers_in_doubles():
    assert rd.read_ratings(CASES / "date-column.rds").timestamps.min() == 19675 * 86400
    items = rd.read_ratings(CASES / "integer64-items.rds").items
    assert len(items) == 50 and items[0] == 9780000000000


def test_codes_that_an_r_file_declares_missing_are_read_as_missing():
    ratings = rd.read_ratings(CASES / "declared-missing.rda", layout="wide")
    assert len(ratings) == 557 and ratings.levels.tolist() == [1, 2, 3, 4, 5]
