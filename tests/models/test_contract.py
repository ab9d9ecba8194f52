"""What every model promises, whether ours, Surprise's or a user's."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import surprise
from hypothesis import given, strategies as st
from sklearn.base import clone

import recsys_dpmcpm as rd
from recsys_dpmcpm.models.registry import MODEL_NAMES, make_model, seeded_copy
from tests.planted import pairs, planted_classes

TRAIN, TEST = rd.mask(planted_classes(sizes=(25, 20))[0], 0.3, random_state=0)
pytestmark = pytest.mark.filterwarnings("ignore:.* (has no times|is too small)")
IMPERSONAL = {"popular", "trending", "item-mode"}
QUICK = {
    "ordinal-mf-full": {"burn_in": 20, "n_draws": 10},
    "ordinal-mf": {"burn_in": 20, "n_draws": 10, "thin": 1},
    "ordinal-dpm": {"burn_in": 20, "n_draws": 10, "thin": 1},
    "mice": {"n_rounds": 2},
    "myfm": {"n_iter": 20},
}


class UserMean:
    def fit(self, ratings):
        self.means = ratings.to_frame().groupby("user")["rating"].mean()

    def predict(self, users, items):
        return self.means.reindex(users).fillna(self.means.mean())


class GlobalMean(surprise.AlgoBase):
    def estimate(self, u, i):
        return self.trainset.global_mean


def fit(spec, ratings=TRAIN, n_jobs=1):
    return seeded_copy(make_model(spec, QUICK.get(spec)), 0, n_jobs).fit(ratings)


@pytest.fixture(scope="module", params=[*MODEL_NAMES, UserMean, GlobalMean])
def spec(request):
    return request.param


@pytest.fixture(scope="module")
def model(spec):
    return fit(spec)


def outputs(model):
    lists = model.recommend([100, 101])["score"], model.recommend({"m0": 5})["score"]
    return np.concatenate([*lists, model.predict(*pairs(TEST)) if model.predicts_ratings else []])


def test_predictions_follow_their_rule(model):
    if not model.predicts_ratings:
        with pytest.raises(rd.InputError, match="does not predict"):
            model.predict(100, "m0")
        assert not hasattr(model, "predict") and not hasattr(model, "predict_proba")
        return
    means = model.predict(*pairs(TEST))
    assert means.shape == (len(TEST),) and (means >= 1).all() and (means <= 5).all()
    assert model.predict([], []).shape == (0,)
    if not model.has_probabilities:
        assert np.abs(model.predict(*pairs(TEST), rule="mode") - means).max() <= 0.5
        assert "log_loss" not in rd.evaluate(model, TEST)
        with pytest.raises(rd.InputError, match="no probabilities"):
            model.predict_proba(100, "m0")
        return
    proba = model.predict_proba(*pairs(TEST))
    np.testing.assert_allclose(proba.sum(axis=1), 1)
    np.testing.assert_allclose(means, proba @ model.levels_)
    np.testing.assert_array_equal(model.predict(*pairs(TEST), rule="mode"), proba.argmax(1) + 1)
    medians = (proba.cumsum(axis=1) < 0.5).sum(axis=1) + 1
    np.testing.assert_array_equal(model.predict(*pairs(TEST), rule="median"), medians)
    draws = model.predict([100] * 4000, "m0", rule="draw").astype(int)
    shares = np.bincount(draws, minlength=6)[1:] / 4000
    np.testing.assert_allclose(shares, model.predict_proba(100, "m0")[0], atol=0.03)


def test_unknown_ids_are_reported_and_other_types_match(model):
    with pytest.warns(rd.DataWarning, match="unknown"):
        assert len(model.recommend("nobody", 3)) == 3
    pd.testing.assert_frame_equal(model.recommend("100"), model.recommend(100))
    if model.predicts_ratings:
        with pytest.warns(rd.DataWarning, match="2 of 3 pairs have an unknown (user|item)"):
            assert np.isfinite(model.predict([100, 7, 7], ["zz", "m0", "zz"])).all()
        with pytest.raises(rd.InputError, match="2 users but 3 items"):
            model.predict([100, 101], ["m0", "m1", "m2"])
        with pytest.raises(rd.InputError, match=r"not a mapping.*recommend"):
            model.predict({100: 5}, ["m0"])


def test_recommends_unrated_items_best_first(model):
    result, rated = model.recommend(TRAIN.users, n=100), TRAIN.to_frame()
    assert result.merge(rated).empty and len(result) + len(rated) == TRAIN.n_users * TRAIN.n_items
    assert (result.groupby("user")["score"].diff().dropna() <= 0).all()
    assert result["title"].iloc[0] == TRAIN.titles[result["item"].iloc[0]]
    assert "m0" not in set(model.recommend({"m0": 5}, n=100)["item"])
    assert model.recommend([]).empty


def test_among_and_exclude_filter_the_whole_list(spec, model):
    among, everything = [f"m{j}" for j in range(9)], model.recommend(TRAIN.users, n=100)
    with pytest.warns(rd.DataWarning, match=r"2 unknown item.s. of among"):
        result = model.recommend(
            TRAIN.users, 2, among=[*among, "a", "b"], exclude=["m1", "Movie 2"]
        )
    is_allowed = everything["item"].isin(set(among) - {"m1", "m2"})
    expected = everything[is_allowed].groupby("user").head(2)
    assert result["user"].tolist() == expected["user"].tolist()
    if spec != "normal-predictor":  # which predicts at random
        assert result["item"].tolist() == expected["item"].tolist()
    assert model.recommend(100, among=[]).empty


def test_the_seed_alone_decides(spec, model):
    np.testing.assert_array_equal(outputs(fit(spec, n_jobs=4)), outputs(model))


def test_is_unfitted_when_cloned(model):
    with pytest.raises(rd.NotFittedError):
        clone(model).recommend(100)
    with pytest.raises(rd.InputError, match="Expected Ratings"):
        clone(model).fit(TRAIN.to_frame())


def test_saving(spec, model, tmp_path):
    if not isinstance(spec, str):
        with pytest.raises(rd.InputError, match="holds no code"):
            model.save(tmp_path / "model")
        return
    model.save(tmp_path / "model")
    loaded = rd.load_model(tmp_path / "model")
    np.testing.assert_array_equal(outputs(loaded), outputs(model))
    assert loaded.get_params() == model.get_params()


EDGES = {
    "one rating": [[3]],
    "one user": [[1, 5, np.nan]],
    "one item": [[1], [5], [np.nan]],
    "one level": [[2, 2], [2, np.nan]],
    "an item that nobody rated": [[1, 2, np.nan], [2, 1, np.nan]],
}


@pytest.mark.parametrize("edge", EDGES)
@pytest.mark.parametrize(
    "name", ["dpmcpm", "dpmpm", "mice", "ordinal-mf", "ordinal-dpm", "item-mode", "svd"]
)
def test_degenerate_data(name, edge):
    ratings = rd.Ratings.from_matrix(EDGES[edge])
    model = fit(name, ratings)
    result = model.predict(ratings.n_users - 1, ratings.items)
    assert (result >= ratings.levels[0] - 1e-9).all() and (
        result <= ratings.levels[-1] + 1e-9
    ).all()
    assert np.isfinite(model.recommend({})["score"]).all()
    if hasattr(model, "posterior"):
        assert model.posterior().profiles["probability"].between(0, 1).all()


@pytest.mark.parametrize("name", ["dpmcpm", "ordinal-mf", "svd", "knn-basic"])
def test_a_scale_of_one_to_ten_is_not_clipped(name):
    ratings = rd.Ratings.from_matrix(np.tile([1, 10, 9, 10], (60, 1)), levels=[1, 9, 10])
    assert fit(name, ratings).predict(0, 1)[0] > 9


@given(
    st.integers(0, 999),
    st.integers(2, 20),
    st.sampled_from(["dpmcpm-pattern", "ordinal-mf", "ordinal-dpm", "mice"]),
)
def test_probabilities_are_positive_and_sum_to_one(seed, n_levels, name):
    rng = np.random.default_rng(seed)
    matrix = np.where(rng.random((9, 4)) < 0.7, rng.integers(0, n_levels, (9, 4)), np.nan)
    model = fit(name, rd.Ratings.from_matrix(matrix, levels=range(n_levels)))
    proba = model.predict_proba(*np.indices((9, 4)).reshape(2, -1))
    assert proba.shape == (36, n_levels) and (proba > 0).all()
    np.testing.assert_allclose(proba.sum(axis=1), 1)


@cache
def outliers_at(end):
    """TRAIN with one more user and item, who give and get only 5s, as the first or last codes."""
    matrix = TRAIN.to_matrix().assign(best=5.0)
    matrix.loc[999] = 5.0
    if end == "first":
        matrix = matrix.iloc[np.roll(range(len(matrix)), 1), np.roll(range(matrix.shape[1]), 1)]
    return rd.Ratings.from_matrix(matrix, levels=TRAIN.levels)


@pytest.mark.parametrize("end", ["first", "last"])
def test_an_unknown_id_is_not_taken_for_the_first_or_the_last(spec, end):
    """The code of an unknown id is -1, which NumPy takes for the last row."""
    if spec == "normal-predictor":  # which predicts at random
        return
    model, items = fit(spec, outliers_at(end)), TRAIN.items
    with warnings.catch_warnings(action="ignore", category=rd.DataWarning):
        lists = model.recommend(["nobody", 999], 100, include_seen=True).sort_values("item")
        scores = lists.groupby("user", sort=False)["score"].agg(list)
        assert spec in IMPERSONAL or not np.allclose(scores["nobody"], scores[999])
        if not model.predicts_ratings:
            return
        # A model may ignore the user or the item. If it does not, it must tell these apart.
        for ask, outlier, typical in (
            (lambda user: model.predict(user, items), 999, 100),
            (lambda item: model.predict(TRAIN.users, item), "best", "m0"),
        ):
            is_ignored = np.allclose(ask(outlier), ask(typical))
            assert is_ignored or not np.allclose(ask("unknown"), ask(outlier))
