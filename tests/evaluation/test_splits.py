import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.evaluation.splits import ByTime, KFold, Latest, LeaveOut, Masked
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


@pytest.mark.parametrize("split", [Masked(), KFold(), LeaveOut(2)])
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
