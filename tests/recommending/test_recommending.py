import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.models import base
from recsys_dpmcpm.recommending import batching
from recsys_dpmcpm.recommending.exposure import fit_exposure, level_weights
from recsys_dpmcpm.recommending.histories import rating_matrix
from recsys_dpmcpm.recommending.lists import top_k_indices


@pytest.fixture(scope="module")
def model():
    return rd.DPMCPM(random_state=0).fit(rd.load_dataset("synthetic"))


def test_pruned_and_chunked_lists_equal_the_full_product(model, monkeypatch):
    monkeypatch.setattr(base, "_MAX_BATCH_CELLS", 400)
    result, items = model.recommend(range(1, 11), n=5), model.ratings_.items
    for user, rows in result.groupby("user"):
        rated = model._get_user_items(np.array([user - 1]))
        liking = model.predict_proba(user, items)[:, model.levels_ >= 4].sum(axis=1)
        scores = pd.Series(model._get_exposure().affinity(rated)[0] ** 1.8 * liking, items)
        scores = scores[rated.toarray()[0] == 0]
        assert rows["item"].tolist() == scores.nlargest(5).index.tolist()
        np.testing.assert_allclose(rows["p_like"], liking[rows["item"] - 1])


def exposure_scores(proba):
    rng = np.random.default_rng(0)
    is_rated = rng.random(proba.shape) < proba
    ratings = rd.Ratings.from_matrix(np.where(is_rated, rng.integers(1, 6, proba.shape), np.nan))
    rated = rating_matrix(ratings)
    fitted = fit_exposure(rated, level_weights(5))
    return np.ma.masked_array(fitted.affinity(rated[:-1]) ** fitted.power, is_rated)


def test_exposure_finds_no_favourites_where_all_items_are_rated_alike():
    scores = exposure_scores(np.full((1500, 40), 0.6))
    assert np.ma.median(scores.std(axis=1) / scores.mean(axis=1)) < 0.1


def test_exposure_finds_the_items_of_ones_own_group():
    in_group = (np.arange(1500) % 2)[:, None] == np.arange(40) % 2
    scores = exposure_scores(np.where(in_group, 0.6, 0.2))
    assert scores[in_group].mean() > 3 * scores[~in_group].mean()


def test_ranking_by_expected_rating(model):
    result = model.recommend(3, n=200, rank_by="rating")
    np.testing.assert_allclose(result["score"], model.predict(3, result["item"]))
    assert result["expected_rating"].is_monotonic_decreasing


def test_a_new_user_gets_their_own_taste_or_the_popular_items(model):
    profile = model.class_profiles_.loc[1] @ model.levels_
    ratings = (profile.iloc[:15] * 2).round().div(2).to_dict()
    result = model.recommend(ratings, n=200).set_index("item")["expected_rating"]
    assert result.corr(profile) > 0.95
    assert (model.recommend({})["item"] <= 30).all()  # the generator's popular items


def test_a_new_user_may_name_titles():
    matrix = np.random.default_rng(0).integers(1, 6, (20, 3))
    model = rd.ItemMode().fit(rd.Ratings.from_matrix(matrix, titles={1: "Heat (1995)"}))
    pd.testing.assert_frame_equal(model.recommend({"heat": 5, 2: 1}), model.recommend({1: 5, 2: 1}))
    with pytest.raises(rd.InputError, match=r"4\.5 of 'Heat \(1995\)'"):
        model.recommend({1: 4.5})


def test_a_series_of_ratings_is_not_taken_for_users(model):
    with pytest.raises(rd.InputError, match="to_dict"):
        model.recommend(pd.Series({1: 5, 26: 4}))
    for users in (pd.Series([5, 4]), pd.Series({1: 5, 26: 4}, name="user")):
        assert model.recommend(users, n=1)["user"].tolist() == [5, 4]


def test_a_new_users_mistakes(model):
    with pytest.raises(rd.InputError, match="7 of 'Synthetic movie 1' is not one of the model"):
        model.recommend({1: 7})
    with pytest.warns(rd.DataWarning, match="left out: 'zz'"):
        pd.testing.assert_frame_equal(model.recommend({1: 4, "zz": 4}), model.recommend({1: 4}))


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
def test_ease_is_stecks_closed_form(shape):
    matrix = np.random.default_rng(0).choice([1, 5, np.nan], shape)
    likes = (matrix == 5).astype(float)
    inverse = np.linalg.inv(likes.T @ likes + 3 * np.eye(shape[1]))
    weights = np.eye(shape[1]) - inverse / inverse.diagonal()
    model = rd.EASE(penalty=3).fit(rd.Ratings.from_matrix(matrix))
    result = model.recommend(np.flatnonzero(likes.any(axis=1)), include_seen=True)
    np.testing.assert_allclose(
        result["score"], (likes @ weights)[result["user"], result["item"]], atol=1e-6
    )


def test_a_higher_rating_raises_exposure_more():
    in_group = (np.arange(600) % 2)[:, None] == np.arange(40) % 2
    rng = np.random.default_rng(0)
    is_rated = rng.random(in_group.shape) < np.where(in_group, 0.6, 0.05)
    stars = np.where(is_rated, rng.integers(1, 6, in_group.shape), np.nan)
    model = rd.ItemMode().fit(rd.Ratings.from_matrix(stars))
    for side, (even, odd) in enumerate([(5, 1), (1, 5)]):
        ratings = {item: odd if item % 2 else even for item in range(8)}
        assert (model.recommend(ratings)["item"] % 2 == side).all()


def test_similar_items_are_liked_by_the_same_people():
    stars = [[5, 5, 1, 5], [5, 4, 1, 1], [4, 5, 5, np.nan], [1, 1, 5, 5]]
    model = rd.Popular().fit(rd.Ratings.from_matrix(stars, titles={0: "Heat (1995)"}))
    result = model.similar_items("heat")
    assert result.columns.tolist() == ["item", "score", "title"]
    assert result["item"].tolist() == [1, 2, 3]
    np.testing.assert_allclose(result["score"], [3 / (3 + 5), *[1 / (6**0.5 + 5)] * 2])
    with pytest.raises(rd.InputError, match="Haet"):
        model.similar_items("Haet")


def test_toy_story_is_like_its_sequel(real_data):
    real_data("ml-latest-small")
    model = rd.Popular().fit(rd.load_dataset("ml-latest-small"))
    assert "Toy Story 2 (1999)" in set(model.similar_items("Toy Story")["title"])


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.parquet"])
def test_everyones_lists_are_written_in_batches(model, monkeypatch, tmp_path, name):
    monkeypatch.setattr(batching, "_ROWS_PER_WRITE", 700)
    expected = model.recommend(model.ratings_.users, n=3, exclude=[1])
    assert model.write_lists(tmp_path / name, n=3, exclude=[1]) == len(expected)
    result = (pd.read_parquet if "parquet" in name else pd.read_csv)(tmp_path / name)
    pd.testing.assert_frame_equal(result, expected, check_dtype=False, rtol=1e-4)


@pytest.mark.parametrize("width", [30, 900, 9000])
@pytest.mark.parametrize("floor", [0.0, -np.inf])
def test_top_k_equals_a_full_sort_however_many_scores_are_tied(width, floor):
    rng = np.random.default_rng(0)
    is_scored = rng.random((12, width)) < np.geomspace(1 / width, 1, 12)[:, None]
    scores = np.where(is_scored, rng.integers(1, 40, is_scored.shape), floor)
    keys = rng.permutation(scores.size).reshape(scores.shape)
    result = top_k_indices(scores, 20, lambda rows, columns: keys[rows, columns])
    np.testing.assert_array_equal(result, np.lexsort((keys, -scores))[:, :20])
