"""A history is merged as `append` merges it, and no user's rows change another's answer."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import recsys_dpmcpm as rd
from recsys_dpmcpm.recommending.query import Query, Request
from recsys_dpmcpm.recommending.training_index import TrainingIndex
from recsys_dpmcpm.recommending.user_batch import make_batch
from tests.models.test_contract import fit
from tests.models.test_query import EVENTS, FOLD_IN, STARS
from tests.planted import as_log

DAY = 86_400
START, END = EVENTS["timestamp"].min(), EVENTS["timestamp"].max()
YEAR_2099 = 4_070_908_800
DATA = {
    "log": as_log(EVENTS),
    "undated log": as_log(EVENTS.drop(columns="timestamp")),
    "ratings": rd.Ratings.from_frame(STARS),
    "undated ratings": rd.Ratings.from_frame(STARS.drop(columns="timestamp")),
}
USERS = [0, 1, 2, 900, 901]  # three known and two new

pytestmark = pytest.mark.filterwarnings("ignore:.*(is too small|outlier time)")


def histories(times):
    """Tables of up to 60 rows, with re-ratings but no two ratings of a pair at one time."""
    row = st.tuples(st.sampled_from(USERS), st.integers(100, 129), times, st.sampled_from([1, 5]))
    rows = st.lists(row, min_size=1, max_size=60, unique_by=lambda row: row[:3])
    return rows.map(
        lambda rows: pd.DataFrame(rows, columns=["user", "item", "timestamp", "rating"])
    )


NEAR_TIMES = st.integers(150, 215).map(lambda day: START + day * DAY)
ANY_TIMES = NEAR_TIMES | st.sampled_from([END + 400 * DAY, START - 900 * DAY, YEAR_2099])


def query(train, users, history=None):
    index = TrainingIndex(train)
    batch = make_batch(pd.Index(users), train, index.read_history(history))
    return Query(index, batch, Request(1, "liking", 0))


def events_of(query):
    events = query.events
    return [
        array.tolist() for array in (events.indptr, events.items, events.counts, events.basket_ids)
    ]


@cache
def fitted(name):
    return fit(name, DATA["ratings" if rd.make_model(name).predicts_ratings else "log"])


@pytest.mark.parametrize("data", DATA)
@given(history=histories(NEAR_TIMES))
def test_a_history_is_merged_exactly_as_append_merges_it(data, history):
    train = DATA[data]
    history = history if train.timestamps is not None else history.drop(columns="timestamp")
    appended = train.append(history)
    merged, refitted = query(train, USERS, history), query(appended, USERS)
    assert events_of(merged) == events_of(refitted)
    values = [
        data.levels[batch.user_items.data.astype(int) - 1]
        for data, batch in ((train, merged), (appended, refitted))
    ]
    assert (merged.user_items.sign() != refitted.user_items.sign()).nnz == 0
    is_known_level = np.isin(values[1], train.levels)
    np.testing.assert_array_equal(values[0][is_known_level], values[1][is_known_level])


@pytest.mark.parametrize("name", sorted(FOLD_IN))
@settings(max_examples=8)
@given(history=histories(ANY_TIMES), blank_dates=st.booleans())
def test_a_users_answer_does_not_depend_on_who_else_is_in_the_request(name, history, blank_dates):
    model = fitted(name)
    if blank_dates:
        history = history.drop_duplicates(["user", "item"])
        history["timestamp"] = history["timestamp"].mask(history["user"] % 2 == 0)
    users = history["user"].unique()
    together = model.recommend(users, 30, history=history, include_seen=True)
    for user, rows in history.groupby("user"):
        alone = model.recommend(user, 30, history=rows, include_seen=True)
        expected = together.query("user == @user").sort_values("item")["score"]
        np.testing.assert_allclose(alone.sort_values("item")["score"], expected, 1e-4, 1e-6)
        if model.predicts_ratings:
            answers = [model.predict(user, [100, 101], history=table) for table in (history, rows)]
            np.testing.assert_allclose(*answers, rtol=1e-5)


def test_one_click_today_follows_many_yesterday():
    times = [*(END + DAY + 60 * np.arange(25)), END + 2 * DAY]
    history = pd.DataFrame({"user": 900, "item": range(104, 130), "timestamp": times})
    assert query(DATA["log"], [900], history).events.items.tolist() == list(range(4, 30))


def test_a_late_time_is_believed_unless_it_is_a_placeholder():
    times = [END + 9000 * DAY, END + DAY, YEAR_2099, np.nan]
    history = pd.DataFrame({"user": 900, "item": [100, 101, 102, 103], "timestamp": times})
    with pytest.warns(rd.DataWarning, match="history has 1 outlier time.*2099"):
        assert query(DATA["log"], [900], history).events.items.tolist() == [2, 1, 0, 3]


@pytest.mark.filterwarnings("ignore:.* the times run from")
def test_a_training_time_that_is_an_outlier_counts_as_the_oldest():
    wrong = pd.DataFrame({"user": [0], "item": 101, "count": 1, "timestamp": YEAR_2099})
    train = as_log(pd.concat([EVENTS, wrong]))
    for history in (None, wrong.assign(item=104, timestamp=END)):
        assert query(train, [0], history).events.items[0] == 1


def test_a_new_rating_replaces_the_old_event_and_an_older_one_does_not():
    first = STARS.query("user == 0")[:1]
    before = query(DATA["ratings"], [0])
    newer = query(DATA["ratings"], [0], first.assign(rating=2, timestamp=END + DAY)).events
    item = first["item"].item() - 100
    assert len(newer.items) == len(before.events.items)
    assert (newer.items[-1], newer.counts[-1]) == (item, 2)
    older = query(DATA["ratings"], [0], first.assign(rating=2, timestamp=START - DAY))
    assert (
        events_of(older) == events_of(before) and (older.user_items != before.user_items).nnz == 0
    )


def test_the_commands_take_a_dated_re_rating_as_python_does(run):
    model = fitted("ordinal-mf")
    model.save("model.npz")
    history = pd.DataFrame({"user": 0, "item": 101, "rating": [5, 1], "timestamp": [END + 9, END]})
    history.to_csv("since.csv", index=False)
    run("recommend", "model.npz", "--user", 0, "--history", "since.csv", "--out", "list.csv")
    expected = model.recommend(0, history=history[:1])
    np.testing.assert_allclose(pd.read_csv("list.csv")["score"], expected["score"], atol=1e-6)


def test_returning_users_get_the_same_list_alone_on_ml_100k(real_data):
    real_data("ml-100k")
    frame = rd.load_dataset("ml-100k").to_frame().sort_values("timestamp", kind="stable")
    train, late = frame[:80_000], frame[80_000:]
    late = late[late["item"].isin(train["item"]) & late["user"].isin(train["user"])]
    model = rd.Blend(aim="next", random_state=0).fit(rd.Ratings.from_frame(train))
    together = model.recommend(late["user"].unique(), history=late).groupby("user")["item"]
    for user, rows in late.groupby("user"):
        alone = model.recommend(user, history=rows)["item"]
        assert alone.tolist() == together.get_group(user).tolist()
