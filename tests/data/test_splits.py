import pickle

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.data.splits import KFold, LeaveOut, Masked, PerUser
from recsys_dpmcpm.data.time_splits import ByTime, Given, Latest
from tests.planted import triples

MATRIX = np.random.default_rng(0).integers(1, 6, (4000, 10))
RATINGS = rd.Ratings.from_matrix(MATRIX)


@pytest.mark.parametrize("mechanism", ["mcar", "mar", "mnar"])
@pytest.mark.parametrize("fraction", [0.1, 0.4, 0.85])
def test_a_mask_hides_the_fraction_and_keeps_every_id(mechanism, fraction):
    train, test = rd.mask(RATINGS, fraction, mechanism, random_state=0)
    assert len(test) == round(fraction * len(RATINGS))
    assert sorted(triples(train) + triples(test)) == triples(RATINGS)
    assert test.users.equals(RATINGS.users) and len(test.levels) == 5


def test_rates_run_from_one_to_three():
    def hidden(mechanism):
        return rd.mask(RATINGS, 0.2, mechanism, 0)[1].to_matrix().notna().to_numpy()

    line, mcar, mar, mnar = np.linspace(0.1, 0.3, 5), *map(hidden, ("mcar", "mar", "mnar"))
    np.testing.assert_allclose(
        [mcar[level == MATRIX].mean() for level in range(1, 6)], 0.2, atol=0.015
    )
    np.testing.assert_allclose(
        [mnar[level == MATRIX].mean() for level in range(1, 6)], line, atol=0.015
    )
    by_first = [mar[MATRIX[:, 0] == level].mean() for level in range(1, 6)]
    np.testing.assert_allclose(by_first, line, atol=0.015)
    assert not mar[:, 0].any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((40,), "fraction"),
        ((0.4, "mnr"), "'mnar'"),
        ((0.95, "mar"), "at most 0.90"),
        ((1e-9,), "nothing"),
    ],
)
def test_bad_masks(arguments, cause):
    with pytest.raises(rd.InputError, match=cause):
        rd.mask(RATINGS, *arguments)


@pytest.mark.parametrize("split", [Masked(), KFold(), LeaveOut(2), PerUser()])
def test_splits_depend_on_the_seed_and_not_on_row_order(split):
    first, other = (triples(split.apply(RATINGS, 1, seed)[1]) for seed in (0, 1))
    assert first == triples(split.apply(RATINGS.take(np.arange(40_000)[::-1]), 1, 0)[1]) != other


def test_folds_cover_every_rating_once():
    tests = [KFold(3).apply(RATINGS, fold, 0)[1] for fold in range(3)]
    assert sorted(row for test in tests for row in triples(test)) == triples(RATINGS)
    assert set(KFold(5, shuffle=False).apply(RATINGS, 1, 0)[1].user_codes) == set(range(800, 1600))


def test_leave_out_spares_users_with_too_few():
    ratings = rd.Ratings.from_matrix([[1, 2, 3, 4], [1, 2, np.nan, np.nan]])
    assert LeaveOut(2).apply(ratings, 0, 0)[1].user_codes.tolist() == [0, 0]


def test_by_time():
    frame = pd.DataFrame({"user": 1, "item": range(5), "rating": 3, "time": [5, 1, 4, 2, 3]})
    assert ByTime(0.4).apply(rd.Ratings.from_frame(frame), 0, 0)[1].timestamps.tolist() == [5, 4]
    with pytest.raises(rd.InputError, match="timestamp"):
        ByTime().apply(RATINGS, 0, 0)


def test_each_users_latest():
    frame = pd.DataFrame(
        {"user": [1, 1, 1, 2, 2, 3], "item": range(6), "rating": 3, "time": [5, 9, 7, 1, 2, 8]}
    )
    assert Latest(1).apply(rd.Ratings.from_frame(frame), 0, 0)[1].timestamps.tolist() == [9, 2]
    with pytest.raises(rd.InputError, match="timestamp"):
        Latest(1).apply(RATINGS, 0, 0)


def test_ratings_of_one_moment_stay_on_one_side():
    frame = pd.DataFrame({"user": 1, "item": range(6), "rating": 3, "time": [1, 2, 3, 3, 3, 4]})
    assert ByTime(0.5).apply(rd.Ratings.from_frame(frame), 0, 0)[1].timestamps.tolist() == [4]


def test_per_user_keeps_the_share_rounded_down_and_at_least_one():
    counts = np.array([1, 2, 5, 14, 15, 16])
    ratings = rd.Ratings.from_matrix(np.where(np.arange(16) < counts[:, None], 3, np.nan))
    train, test = PerUser(0.2).apply(ratings, 0, 0)
    assert np.bincount(train.user_codes).tolist() == [1, 1, 4, 11, 12, 12]
    assert sorted(triples(train) + triples(test)) == triples(ratings)


@pytest.fixture
def log():
    events = [("a", 1, 1), ("b", 2, 2), ("a", 1, 3), ("a", 2, 4), ("b", 1, 5)]
    events += [("a", 1, 6), ("a", 1, 7), ("b", 3, 8), ("b", 3, 9), ("a", 2, 10)]
    with pytest.warns(rd.DataWarning, match="5 repeated"):
        return rd.Ratings.from_frame(pd.DataFrame(events, columns=["user", "item", "time"]))


def test_a_logs_future_events_stay_out_of_its_training_counts(log):
    train, test = ByTime(0.5).apply(log, 0, 0)
    assert triples(train) == [("a", 1, 2), ("a", 2, 1), ("b", 1, 1), ("b", 2, 1)]
    assert train.levels.tolist() == [1, 2] and triples(test) == [("b", 3, 2)]
    assert triples(ByTime(0.6).apply(train, 0, 0)[0]) == [("a", 1, 1), ("b", 2, 1)]

    train, test = Latest(2).apply(log, 0, 0)
    assert triples(train) == [("a", 1, 3), ("a", 2, 1), ("b", 1, 1), ("b", 2, 1)]
    assert triples(test) == [("b", 3, 2)]


@pytest.mark.filterwarnings("ignore:.*repeated event")
def test_a_logs_events_survive_subsets_pickles_and_files(log, tmp_path):
    rd.write_ratings(log, tmp_path / "log.csv")
    copies = [rd.read_ratings(tmp_path / "log.csv"), pickle.loads(pickle.dumps(log))]
    for copy in [*copies, log.take(np.arange(5)[::-1]), rd.k_core(log, 1)]:
        assert triples(copy) == triples(log)
        assert triples(ByTime(0.5).apply(copy, 0, 0)[0])[0] == ("a", 1, 2)
    assert triples(ByTime(0.5).apply(rd.k_core(log, 2), 0, 0)[0]) == [
        ("a", 1, 2),
        ("a", 2, 1),
        ("b", 2, 1),
    ]


@pytest.mark.parametrize("split", [ByTime(0.3), Latest(2), Masked("holdout", 0.15)])
def test_given_parts_are_validated_in_the_way_that_they_were_split(split):
    frame = RATINGS.to_frame().head(500)
    ratings = rd.Ratings.from_frame(frame.assign(time=np.random.default_rng(0).permutation(500)))
    assert Given().validation(*split.apply(ratings, 0, 0)).name == split.name
