import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import recsys_dpmcpm as rd
from tests.planted import triples

FRAME = pd.DataFrame({"Stars": [4, 2.5, 0], "movieId": [9, 3, 9], "User ID": ["b", "a", "a"]})


def test_named_columns_in_any_order_keep_their_rows_and_ids():
    ratings = rd.Ratings.from_frame(FRAME)
    assert ratings.to_frame().to_numpy().tolist() == [["b", 9, 4], ["a", 3, 2.5], ["a", 9, 0]]
    assert (ratings.n_users, ratings.n_items, ratings.levels.tolist()) == (2, 2, [0, 2.5, 4])
    np.testing.assert_array_equal(ratings.to_matrix(), [[2.5, 0], [np.nan, 4]])


def test_unusual_columns_are_named_or_refused():
    frame = FRAME.set_axis(["r", "i", "u"], axis=1)
    assert len(rd.Ratings.from_frame(frame, user="u", item="i", rating="r")) == 3
    with pytest.raises(rd.DataError, match="user="):
        rd.Ratings.from_frame(frame)


def test_is_immutable_and_apart_from_its_source():
    frame = FRAME.assign(timestamp=[1, 2, 3])
    ratings = pickle.loads(pickle.dumps(rd.Ratings.from_frame(frame)))
    with pytest.raises(ValueError, match="read-only"):
        ratings.level_codes[0] = 1
    with pytest.raises(AttributeError):
        ratings.levels = np.zeros(3)
    frame.loc[0, "timestamp"] = 9
    assert ratings.timestamps.tolist() == [1, 2, 3]


def test_a_missing_rating_is_counted_and_an_infinite_one_refused():
    with pytest.warns(rd.DataWarning, match="skipped 1 row"):
        assert len(rd.Ratings.from_frame(FRAME.assign(Stars=[4, np.nan, 1]))) == 2
    with pytest.raises(rd.DataError, match="row 1, column 'Stars': 'inf' is infinite"):
        rd.Ratings.from_frame(FRAME.assign(Stars=[4, np.inf, 1]))
    with pytest.warns(rd.DataWarning, match="no user or no item, the first at row 2"):
        rd.Ratings.from_frame(FRAME.assign(movieId=[1, 2, None]))


def test_long_ids_survive_mixed_types():
    ids = pd.Series([2**62 + 1, 2**62, "x"], dtype=object)
    assert set(rd.Ratings.from_frame(FRAME.assign(movieId=ids)).items) == set(ids)


def test_matrices_keep_empty_rows_and_stored_zeros():
    dense = rd.Ratings.from_matrix([[0, np.nan, np.nan], [-1, 5, np.nan]])
    with pytest.warns(rd.DataWarning, match="stores 1 zero.*missing=0"):
        stored = rd.Ratings.from_matrix(
            sparse.csr_array(([0, -1, 5], ([0, 1, 1], [0, 0, 1])), (2, 3))
        )
    assert triples(dense) == triples(stored) == [(0, 0, 0), (1, 0, -1), (1, 1, 5)]
    assert dense.n_items == stored.n_items == 3


def test_a_matrix_with_a_repeated_id_or_cell_is_refused():
    with pytest.raises(rd.DataError, match="user 'a' appears twice"):
        rd.Ratings.from_matrix(pd.DataFrame([[1], [2]], ["a", "a"]))
    with pytest.raises(rd.DataError, match="stores a cell twice"):
        rd.Ratings.from_matrix(sparse.coo_array(([1, 2], ([0, 0], [0, 0]))))


def test_a_huge_dense_matrix_is_refused():
    ratings = rd.Ratings.from_matrix(sparse.coo_array(([1], ([0], [0])), (10**6, 10**5)))
    with pytest.raises(rd.DataError, match="limit"):
        ratings.to_matrix()


def test_declared_levels():
    assert rd.Ratings.from_matrix([[2, 4]], levels=range(1, 6)).level_codes.tolist() == [1, 3]
    with pytest.raises(rd.DataError, match="rating 7"):
        rd.Ratings.from_matrix([[2, 7]], levels=range(1, 6))
