import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import recsys_dpmcpm as rd
from recsys_dpmcpm.cli import main
from recsys_dpmcpm.paper.published import is_movierate
from tests.planted import triples


def log_around(core):
    """A log of 8,000 users with `core` planted, and a movie and users that just miss."""
    rng, movies = np.random.default_rng(0), core.items.to_numpy()
    other_users = 10**6 + np.arange(8000 - core.n_users)
    rows = [(user, movie) for user in other_users[:300] for movie in rng.permutation(movies)[:36]]
    rows += [(user, 900_001) for user in other_users[:2000]]  # exactly 25% of the users
    rows += [(user, 900_002 + user % 50) for user in other_users]
    padding = pd.DataFrame(rows, columns=["user", "item"]).assign(rating=3.0)
    return pd.concat([core.to_frame(), padding]).sample(frac=1, random_state=0)


def test_movierate_is_rebuilt_from_a_log_with_it_planted(movierate, tmp_path, capsys):
    log = log_around(movierate).set_axis(["userId", "movieId", "rating"], axis=1)
    log.to_csv(tmp_path / "ratings.csv", index=False)
    built = rd.dense_subset(rd.read_ratings(tmp_path))
    assert triples(built) == triples(movierate) and is_movierate(built)
    options = ["--repeats", "1", "--models", "dpmcpm", "--jobs", "1", "--out", str(tmp_path / "o")]
    with pytest.raises(SystemExit, match="0"):
        main(["reproduce", "accuracy", "--data", str(tmp_path), *options])
    assert "0.7598" in capsys.readouterr().out


def test_both_thresholds_are_strict():
    matrix = np.full((200, 22), np.nan)
    matrix[:40, :20] = 4  # 40 users rate all of 20 movies
    matrix[40:60, :19] = 4  # 20 rate exactly 95% of them
    matrix[60:71, 19] = 4  # this lifts the twentieth to 51 raters, one past 25%
    matrix[:50, 20] = 4  # exactly 25%
    subset = rd.dense_subset(rd.Ratings.from_matrix(matrix))
    assert (subset.users.tolist(), subset.items.tolist()) == ([*range(40)], [*range(20)])


def test_a_share_that_floats_round_down_is_still_strict():
    matrix = np.ones((100, 6))
    matrix[29:, 0] = np.nan
    assert rd.dense_subset(rd.Ratings.from_matrix(matrix), 0.29, 0).n_items == 5


def test_tiny_and_empty_subsets_name_thresholds_that_work():
    sample = rd.load_dataset("ml-sample")
    with pytest.warns(rd.DataWarning, match="leave 10 users") as tiny:
        rd.dense_subset(sample)
    with pytest.raises(rd.DataError, match="leave 0 users") as empty:
        rd.dense_subset(sample, 0.9)
    for message in (str(tiny[0].message), str(empty.value)):
        shares = re.search(r"--item-share (\S+) --user-share ([\d.]+)", message).groups()
        assert rd.dense_subset(sample, *map(float, shares)).n_users >= 30
    assert rd.dense_subset(sample, 0.25, 0.5).to_matrix().shape == (152, 41)


def test_discretizations():
    ratings = rd.Ratings.from_matrix([[0.5, 3, 3.5, 4, 5]])
    assert rd.binarize(ratings, 3.5).values.tolist() == [0, 0, 1, 1, 1]
    assert rd.binarize(ratings, 0.5).levels.tolist() == [0, 1]
    assert rd.round_up(ratings).values.tolist() == [1, 3, 4, 4, 5]
    assert rd.bin_ratings(ratings, [0, 3, 5]).values.tolist() == [1.5, 4, 4, 4, 4]
    assert rd.bin_ratings(rd.Ratings.from_matrix([[0, 0.3, 1]]), 2).values.tolist() == [
        0.25,
        0.25,
        0.75,
    ]


@given(st.integers(0, 999), st.sampled_from([0, 0.25, 0.5]), st.sampled_from([0, 0.5]))
def test_row_order_and_id_names_change_nothing(seed, item_share, user_share):
    rng = np.random.default_rng(seed)
    matrix = np.where(rng.random((12, 6)) < 0.7, rng.integers(1, 11, (12, 6)) / 2, np.nan)
    frame = rd.Ratings.from_matrix(matrix).to_frame()
    renamed = frame.assign(user=frame["user"].map("u{}".format), item=50 - frame["item"])
    one, other = (
        rd.dense_subset(rd.Ratings.from_frame(rows), item_share, user_share)
        for rows in (frame, renamed.sample(frac=1, random_state=seed))
    )
    for step in (rd.round_up, rd.binarize):
        assert triples(step(one)) == sorted(
            (int(u[1:]), 50 - i, r) for u, i, r in triples(step(other))
        )


def test_the_k_core_is_what_repeated_filtering_leaves():
    rng = np.random.default_rng(0)
    ratings = rd.Ratings.from_matrix(np.where(rng.random((60, 50)) < 0.1, 3, np.nan))
    frame, rounds = ratings.to_frame(), 0
    while True:
        counts = [frame.groupby(side)["rating"].transform("size") for side in ("user", "item")]
        if (is_kept := np.minimum(*counts) >= 4).all():
            break
        frame, rounds = frame[is_kept], rounds + 1
    core = rd.k_core(ratings, 4)
    assert rounds > 2 and core.to_frame().to_numpy().tolist() == frame.to_numpy().tolist()
    assert (core.n_users, core.n_items) == (frame["user"].nunique(), frame["item"].nunique())
    with pytest.raises(rd.DataError, match="9-core of ratings is empty"):
        rd.k_core(ratings, 9)


def test_likes_as_a_log():
    ratings = rd.Ratings.from_matrix([[5, 2], [3.5, 4]])
    log = rd.as_implicit(ratings, at_least=4)
    assert log.implicit and log.to_frame().to_numpy().tolist() == [[0, 0, 1], [1, 1, 1]]
    assert len(rd.as_implicit(ratings)) == 4
    assert rd.binarize(rd.read_ratings(ratings.to_frame(), implicit=True)).digest() == log.digest()
    with pytest.raises(rd.DataError, match="No rating of ratings is 6 or more"):
        rd.as_implicit(ratings, 6)
