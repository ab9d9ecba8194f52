import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import recsys_dpmcpm as rd
from tests.planted import pairs, planted_classes


@pytest.mark.parametrize("start", ["random", "one", "singletons"])
def test_recovers_planted_classes(start):
    ratings, classes = planted_classes()
    model = rd.DPMCPM(start=start, burn_in=100, random_state=0).fit(ratings)
    assert model.n_classes_ == 3
    assert adjusted_rand_score(classes, model.labels_) > 0.97
    np.testing.assert_allclose(model.class_weights_, [70 / 150, 50 / 150, 30 / 150], atol=0.02)
    assert model.k_trace_.shape == (4, 180)


@pytest.mark.parametrize(("start", "n_classes"), [("one", 6), ("random", 20)])
def test_splits_find_classes_that_no_single_user_could_found(start, n_classes):
    ratings, classes = planted_classes(sizes=[60] * n_classes, n_items=300, missing=0.7)
    model = rd.DPMCPM(start=start, burn_in=1500, n_chains=1, random_state=0).fit(ratings)
    assert adjusted_rand_score(classes, model.labels_) > 0.9


def test_class_attributes_describe_the_members(planted):
    model = rd.DPMCPM(random_state=0).fit(planted)
    members = planted.to_matrix()[model.labels_ == 0]["m3"]
    counts = members.value_counts().reindex(model.levels_, fill_value=0) + 1
    np.testing.assert_allclose(model.class_profiles_.loc[0, "m3"], counts / counts.sum(), atol=0.02)
    assert model.missing_rates_.loc[0, "m3"] == pytest.approx(members.isna().mean(), abs=0.02)
    assert model.memberships_.index.equals(planted.users)
    np.testing.assert_allclose(model.memberships_.sum(axis=1), 1)


def test_a_million_by_fifty_thousand_matrix_costs_only_its_ratings():
    rng = np.random.default_rng(0)
    cells = (np.arange(0, 10**6, 50), rng.integers(0, 50_000, 20_000))
    matrix = sparse.coo_array((rng.integers(1, 3, 20_000), cells), (10**6, 50_000))
    model = rd.DPMCPM(n_chains=1, burn_in=1, n_draws=1, thin=1, random_state=0)
    assert model.fit(rd.Ratings.from_matrix(matrix)).predict_proba(7, 9).sum() == pytest.approx(1)


def test_named_item_levels(planted):
    binary = rd.Ratings.from_matrix(planted.to_matrix().clip(upper=[2] + [5] * 15, axis=1))
    model = rd.DPMCPM(item_levels={"m0": [1, 2, 3]}, random_state=0).fit(binary)
    assert (model.predict_proba(100, ["m0", "m1"]) > 0).sum(axis=1).tolist() == [3, 5]
    with pytest.raises(rd.DataError, match=r"'m0' was rated 2\.0"):
        rd.DPMCPM(item_levels={"m0": [1]}).fit(binary)


def test_row_order_does_not_matter(planted):
    shuffled = planted.take(np.random.default_rng(0).permutation(len(planted)))
    one, other = (rd.DPMCPM(random_state=0).fit(data) for data in (planted, shuffled))
    np.testing.assert_array_equal(*(m.predict_proba(*pairs(planted)) for m in (one, other)))


@pytest.mark.parametrize(
    "params",
    [
        {"alpha": 0},
        {"alpha": "auto"},
        {"prior": "centered"},
        {"prior_strength": -1},
        {"start": "two"},
        {"n_chains": 0},
        {"thin": 1.5},
        {"use_pattern": "no"},
        {"n_jobs": 0},
    ],
)
def test_bad_parameters_are_named(planted, params):
    model = rd.DPMCPM(**params)
    with pytest.raises(rd.InputError, match=next(iter(params))):
        model.fit(planted)
    with pytest.raises(rd.NotFittedError):
        model.predict(100, "m0")


def mean_accuracy(ratings, n_masks, **params):
    splits = (rd.mask(ratings, random_state=seed) for seed in range(n_masks))
    model = rd.DPMCPM(random_state=0, **params)
    return np.mean([rd.evaluate(model.fit(train), test)["accuracy"] for train, test in splits])


@pytest.mark.parametrize(
    ("cutoff", "paper"), [(4.0, 0.7598), (3.5, 0.8158), (3.0, 0.9075), (None, 0.5480)]
)
def test_matches_the_paper_on_movierate(movierate, cutoff, paper):
    ratings = rd.binarize(movierate, cutoff) if cutoff else rd.round_up(movierate)
    assert paper - 0.003 <= mean_accuracy(ratings, 5) <= paper + 0.015


def test_opposite_starts_agree_on_movierate(movierate):
    liked = rd.binarize(movierate)  # the plan on which the two differ most
    one, singletons = (mean_accuracy(liked, 10, start=start) for start in ("one", "singletons"))
    assert abs(one - singletons) < 0.003
