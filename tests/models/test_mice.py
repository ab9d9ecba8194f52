import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import recsys_dpmcpm as rd
from recsys_dpmcpm.arrays import aligned_zeros
from recsys_dpmcpm.kernels.lanes import padded_size
from recsys_dpmcpm.models.mice import logistic


@pytest.mark.parametrize("n_levels", [3, 18])
def test_the_regression_matches_scikit_learn(n_levels):
    rng = np.random.default_rng(0)
    codes = rng.integers(0, 4, (600, 5))
    outcomes = (codes[:, 0] + codes[:, 1] * rng.integers(0, 7, 600)) % n_levels
    rows, weights = (1 + codes + 4 * np.arange(5)).astype(np.uint32), rng.exponential(size=600)
    feature_means = logistic.one_hot_means(rows, weights.astype(np.float32), 21)
    prior_mean, coef = aligned_zeros((2, 21, padded_size(n_levels)))
    precisions = np.float32([1e-6] + [2] * 20)
    problem = logistic.LogisticProblem(
        rows, outcomes, np.float32(weights), feature_means, precisions, prior_mean, n_levels
    )
    logistic.fit_logistic(problem, coef, 1e-5)
    design = np.eye(4)[codes].reshape(600, -1)
    peer = LogisticRegression(C=0.5, tol=1e-8, max_iter=2000).fit(design, outcomes, weights)
    proba = logistic.predict_logistic(rows, feature_means, coef, n_levels)
    np.testing.assert_allclose(proba, peer.predict_proba(design), atol=0.003)


def test_constant_and_collinear_columns_and_unseen_levels():
    base = np.random.default_rng(0).integers(1, 3, 400)
    ratings = rd.Ratings.from_matrix(
        np.column_stack([base, base, base, base * 0 + 1]), levels=[1, 2, 3]
    )
    train, test = rd.mask(ratings, 0.15, random_state=0)
    model = rd.MICE(random_state=0).fit(train)
    assert rd.evaluate(model, test)["accuracy"] > 0.97
    assert 0 < model.predict_proba(0, 3)[0, 2] < 0.05
    kept = model.imputations_[:, train.user_codes, train.item_codes]
    assert (kept == train.values).all()


def test_imputations_carry_the_uncertainty_of_the_fit():
    """With 50 of 1,000 seen, the imputed share varies as its posterior does, not as 1/sqrt(950)."""
    column = np.append(np.arange(50) % 2, np.full(950, np.nan))[:, None]
    model = rd.MICE(n_imputations=200, n_rounds=1, random_state=0).fit(
        rd.Ratings.from_matrix(column)
    )
    assert model.imputations_[:, 50:].mean(axis=1).std() == pytest.approx(0.5 / 50**0.5, rel=0.2)


def test_a_wide_sparse_matrix_is_refused():
    with pytest.raises(rd.DataError, match="at most 500 items"):
        rd.MICE().fit(rd.Ratings.from_matrix(np.eye(2, 501)))
