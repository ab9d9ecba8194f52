"""A log stores its events, and its pairs are derived from them."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import recsys_dpmcpm as rd
from recsys_dpmcpm.data.time_splits import ByTime, Latest, Rolling
from recsys_dpmcpm.models.registry import make_model
from tests.planted import as_log, shop_events

EVENTS = shop_events()
LOG = as_log(EVENTS)
WRONG = [0, 4_070_908_800, 1_700_000_000_000, np.nan]

pytestmark = pytest.mark.filterwarnings("ignore:.* repeated event")


def rows(table):
    table = table.to_frame(events=True) if isinstance(table, rd.Ratings) else table
    return sorted(table.itertuples(index=False, name=None))


def test_the_pairs_are_sums_of_the_events():
    assert LOG.to_frame(events=True).to_numpy().tolist() == EVENTS.to_numpy().tolist()
    sums = EVENTS.groupby(["user", "item"], as_index=False).agg(
        {"count": "sum", "timestamp": "min"}
    )
    assert rows(LOG.to_frame()) == rows(sums)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("name", ["log.csv", "log.parquet"])
def test_events_survive_a_file_and_a_pickle(name, dated, tmp_path):
    log = LOG if dated else as_log(EVENTS.drop(columns="timestamp"))
    rd.write_ratings(log, tmp_path / name)
    for copy in (rd.read_ratings(tmp_path / name), pickle.loads(pickle.dumps(log))):
        assert copy.digest() == log.digest() and len(rows(copy)) == len(EVENTS)


def test_events_survive_a_subset_and_a_split():
    core = rd.k_core(LOG, 7)
    kept = EVENTS[EVENTS["user"].isin(core.users) & EVENTS["item"].isin(core.items)]
    assert rows(core) == rows(kept) != rows(EVENTS)
    train, test = rd.mask(LOG, 0.3, random_state=0)
    assert sorted(rows(train) + rows(test)) == rows(EVENTS)
    train = ByTime().apply(LOG, 0, 0)[0]
    assert rows(train) == rows(
        EVENTS[EVENTS["timestamp"] <= rows(train.to_frame(events=True)[["timestamp"]])[-1][0]]
    )


def test_the_digest_covers_a_repeats_time():
    moved = EVENTS.copy()
    moved.loc[moved.duplicated(["user", "item"]).to_numpy().nonzero()[0][-1], "timestamp"] += 1
    pd.testing.assert_frame_equal(as_log(moved).to_frame(), LOG.to_frame())
    assert as_log(moved).digest() != LOG.digest()


@pytest.mark.parametrize("as_text", [False, True])
def test_appending_gives_what_reading_both_would(as_text):
    events = EVENTS.sort_values("timestamp").astype({"item": str} if as_text else {})
    older, newer = events[:20], events[20:]
    for added in (newer, as_log(newer), newer.astype({"item": int})):
        assert as_log(older).append(added).digest() == as_log(events).digest()
    assert LOG.append(EVENTS[:0]) is LOG


def test_of_two_ratings_the_newer_counts():
    columns = ["user", "item", "rating", "timestamp"]
    older = rd.Ratings.from_frame(
        pd.DataFrame([[1, 7, 1, 10], [1, 8, 5, 30], [2, 7, 3, 10]], columns=columns),
        titles={7: "Heat"},
    )
    older = older.with_features(items=pd.DataFrame({"genre": ["a", "b"]}, [7, 8]))
    newer = pd.DataFrame([[1, 7, 4, 20], [1, 8, 2, 20], [0, 6, 5, 20]], columns=columns)
    both = older.append(newer)
    assert rows(both) == [(0, 6, 5, 20), (1, 7, 4, 20), (1, 8, 5, 30), (2, 7, 3, 10)]
    assert both.titles == {7: "Heat"}
    assert both.item_features["genre"].dropna().to_dict() == {7: "a", 8: "b"}
    with pytest.warns(rd.DataWarning, match="newer rows have no times"):
        assert older.append(newer[columns[:3]]).to_matrix().loc[1, 8] == 2
    with pytest.warns(rd.DataWarning, match="outside the scale"):
        older.append(newer.assign(rating=10))
    with pytest.raises(rd.DataError, match="holds a log"):
        older.append(LOG)


def test_weekly_milk_beats_one_gadget():
    milk = [(user, "milk", week) for user in range(20) for week in range(20)]
    events = pd.DataFrame([*milk, (99, "gadget", 19)], columns=["user", "item", "timestamp"])
    scores = make_model("trending").fit(as_log(events)).recommend({}).set_index("item")["score"]
    assert scores["milk"] == pytest.approx(20 * sum(0.5 ** (np.arange(20) / 19 / 0.05)))
    assert scores["gadget"] == 1


@pytest.mark.filterwarnings("ignore:.* the times run from")
@pytest.mark.parametrize("time", WRONG)
def test_one_wrong_date_changes_no_trend_and_no_split(time):
    spoilt = as_log(pd.concat([EVENTS, EVENTS[:1].assign(timestamp=time)]))
    lists = [make_model("trending").fit(log).recommend({}) for log in (spoilt, LOG)]
    pd.testing.assert_frame_equal(*lists, atol=1e-5)
    for split in (ByTime(), Latest()):
        assert list(map(rows, split.apply(spoilt, 0, 0))) == list(map(rows, split.apply(LOG, 0, 0)))


def test_the_order_of_a_file_changes_no_split():
    shuffled = as_log(EVENTS.assign(count=1).sample(frac=1, random_state=0))
    parts = [Latest(2).apply(log, 0, 0) for log in (shuffled, as_log(EVENTS.assign(count=1)))]
    assert list(map(rows, parts[0])) == list(map(rows, parts[1]))


def assert_pairs_are_sums(log):
    events = log.to_frame(events=True).groupby(["user", "item"], sort=False, as_index=False)
    sums = events.agg({"rating": "sum", "timestamp": "min"})
    pd.testing.assert_frame_equal(log.to_frame(), sums)


@given(st.lists(st.integers(-3, 12), min_size=1, max_size=8))
def test_any_positions_take_whole_pairs(positions):
    part = LOG.take(np.array(positions))
    assert_pairs_are_sums(part)
    pairs = LOG.to_frame().iloc[positions].groupby(["user", "item"], sort=False)["rating"].sum()
    assert part.to_frame().set_index(["user", "item"])["rating"].equals(pairs)
    assert set(LOG.levels) <= set(part.levels)


def test_a_bootstrap_sample_of_ratings_is_scored_but_not_saved(tmp_path):
    ratings = rd.Ratings.from_matrix([[5, 3], [4, 1]])
    sample = ratings.take(np.array([0, 0, 1]))
    assert rows(sample) == rows(sample.to_frame()) == [(0, 0, 5), (0, 0, 5), (0, 1, 3)]
    with pytest.raises(rd.InputError, match="rates some pairs twice"):
        rd.ItemMode().fit(sample).save(tmp_path / "model.npz")


def test_replace_keeps_the_events_unless_a_column_changes():
    assert rows(replace(LOG, name="shop", titles={100: "Milk"})) == rows(EVENTS)
    assert rows(replace(LOG, users=LOG.users + 5)) == rows(EVENTS.assign(user=EVENTS["user"] + 5))
    assert_pairs_are_sums(replace(LOG, timestamps=LOG.timestamps + 1))


def test_the_events_are_read_only_after_a_pickle():
    assert not pickle.loads(pickle.dumps(LOG)).events.level_codes.flags.writeable


@pytest.mark.parametrize("recode", [rd.as_implicit, rd.round_up, rd.bin_ratings])
def test_recoding_a_log_says_that_its_repeats_go(recode):
    with pytest.warns(rd.DataWarning, match=f"repeats are gone .{len(EVENTS) - len(LOG):,} event"):
        assert len(rows(recode(LOG))) == len(LOG)
    recode(as_log(EVENTS.drop_duplicates(["user", "item"])))  # a warning would be an error


def test_the_last_rolling_window_is_no_longer_than_its_period():
    end = EVENTS["timestamp"].max()
    late = as_log(pd.concat([EVENTS, EVENTS[:2].assign(timestamp=end + 30 * 86_400)]))
    with pytest.warns(rd.DataWarning, match="leaves out 2 row"):
        test = Rolling(2, "7d").apply(late, 1, 0, include_seen=True)[1]
    assert rows(test) == rows(EVENTS[EVENTS["timestamp"] > end - 7 * 86_400])


def test_appending_says_when_the_newer_times_count_as_outliers():
    with pytest.warns(rd.DataWarning, match="With the newer rows.*1 outlier"):
        LOG.append(EVENTS[:1].assign(timestamp=4_070_908_800))
