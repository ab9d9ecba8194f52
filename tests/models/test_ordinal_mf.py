import numba
import numpy as np
import pytest
from scipy import special, stats

import recsys_dpmcpm as rd
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.models.ordinal_mf import chain as chains, normal
from tests.planted import pairs


@numba.njit
def truncated_draws(low, high, stream, out):
    for offset in range(0, len(out), 16):
        drawn = normal.truncated_normal(
            lanes.fill(low), lanes.fill(high), variates.uniforms(stream)
        )
        lanes.store(out, offset, drawn)


@pytest.mark.parametrize(
    ("low", "high"),
    [(-1e4, 1e4), (-1, 0.5), (2, 1e4), (4.4, 5), (-1e4, -8), (12, 12.2), (40, 1e4), (-41, -40)],
)
def test_truncated_normal_into_the_far_tails(low, high):
    out = np.empty(32_000, np.float32)
    truncated_draws(float(low), float(high), variates.new_stream(np.random.default_rng(0)), out)
    assert np.float32(low) <= out.min() and out.max() <= np.float32(high)
    assert stats.kstest(out.astype(float), stats.truncnorm(low, high).cdf).pvalue > 0.001


def test_normal_cdf_is_right_in_relative_terms():
    @numba.njit
    def apply(values):
        for offset in range(0, len(values), 16):
            lanes.store(values, offset, normal.cdf(lanes.load(values, offset)))

    x = np.linspace(-12, 6, 1600).astype(np.float32)
    apply(actual := x.copy())
    np.testing.assert_allclose(actual, special.ndtr(x.astype(float)), rtol=2e-5)


def planted_factors(n_levels, density, rank=2, n_users=300, n_items=80):
    """Ratings, and every cell's true probabilities."""
    rng = np.random.default_rng(0)
    means = rng.normal(0, 0.6, (n_users, 1)) + rng.normal(0, 0.6, n_items)
    means += rng.normal(size=(n_users, rank)) @ rng.normal(0, 0.9 / rank**0.5, (rank, n_items))
    cuts = (
        (np.arange(1, n_levels) - n_levels / 2) * 5 / n_levels * rng.lognormal(0, 0.3, (n_users, 1))
    )
    scales = rng.lognormal(0, 0.2, (n_items, 1))
    below = special.ndtr((cuts[:, None] - means[..., None]) / scales)
    matrix = (rng.random((n_users, n_items, 1)) > below).sum(axis=2).astype(float)
    matrix[rng.random(matrix.shape) > density] = np.nan
    return rd.Ratings.from_matrix(matrix), np.diff(below, prepend=0, append=1)


@pytest.mark.parametrize(("n_levels", "rank"), [(2, 15), (5, 15), (11, 15), (5, 20)])
def test_recovers_planted_probabilities(n_levels, rank):
    ratings, truth = planted_factors(n_levels, 0.7)
    model = rd.OrdinalMF(rank=rank, burn_in=60, thin=1, random_state=0).fit(ratings)
    cells = np.indices(truth.shape[:2]).reshape(2, -1)
    actual, truth = model.predict_proba(*cells), truth.reshape(-1, n_levels)
    floor = special.rel_entr(truth, rd.ItemMode().fit(ratings).predict_proba(*cells)).sum(axis=1)
    assert special.rel_entr(truth, actual).sum(axis=1).mean() < 0.25 * floor.mean()


def test_learns_each_users_own_cut_points():
    matrix = planted_factors(5, 1.0)[0].to_matrix().to_numpy(copy=True)
    matrix[:30] = np.where(matrix[:30] >= 2, 4, 0)  # these give only the lowest or the highest
    train, test = rd.mask(rd.Ratings.from_matrix(matrix), 0.2, random_state=0)
    model = rd.OrdinalMF(random_state=0).fit(train)
    middle = model.predict_proba(*pairs(test))[:, 1:4].sum(axis=1)
    assert middle[test.user_codes < 30].mean() < 0.06 < 0.5 < middle[test.user_codes >= 30].mean()


def test_users_with_one_rating_and_levels_that_nobody_used():
    matrix = np.full((400, 4), np.nan)
    matrix[range(400), np.arange(400) % 4] = np.where(np.arange(400) % 4 == 0, 1, 7)
    model = rd.OrdinalMF(random_state=0).fit(rd.Ratings.from_matrix(matrix, levels=range(11)))
    proba = model.predict_proba([0, 1], [0, 1])
    assert proba.argmax(axis=1).tolist() == [1, 7] and (proba > 0).all()
    assert proba[:, [1, 7]].sum(axis=1).min() > 0.85


def test_a_folded_in_user_is_predicted_as_a_fitted_one_is():
    ratings, _ = planted_factors(5, 0.5)
    model, rows = rd.OrdinalMF(n_draws=96, random_state=0).fit(ratings), ratings.to_matrix()
    for user in range(3):
        fitted, folded = (
            model.recommend(who, 80).set_index("item")["expected_rating"]
            for who in (user, rows.loc[user].dropna().to_dict())
        )
        assert (fitted - folded).abs().mean() < 0.06 < fitted.std() / 3


def test_threads_within_a_chain_change_nothing(monkeypatch):
    monkeypatch.setattr(chains, "_RATINGS_PER_THREAD", 100)
    ratings, _ = planted_factors(5, 0.3)
    settings = {"n_chains": 1, "burn_in": 10, "n_draws": 3, "random_state": 0}
    one, three = (rd.OrdinalMF(n_jobs=n, **settings).fit(ratings) for n in (1, 3))
    np.testing.assert_array_equal(*(model.predict_proba(*pairs(ratings)) for model in (one, three)))


def test_continuous_ratings_get_a_remedy():
    ratings = rd.Ratings.from_matrix(np.random.default_rng(0).normal(size=(20, 10)))
    with pytest.raises(rd.DataError, match="bin_ratings"):
        rd.OrdinalMF().fit(ratings)
    assert len(rd.OrdinalMF(burn_in=5).fit(rd.bin_ratings(ratings, 7)).levels_) == 7


def test_beats_svd_on_the_first_fold_of_ml_100k(real_data):
    real_data("ml-100k")
    ratings, is_test = rd.load_dataset("ml-100k"), np.arange(100_000) < 20_000
    model = rd.OrdinalMF(random_state=0).fit(ratings.take(~is_test))
    svd = rd.SurpriseModel("SVD", random_state=0).fit(ratings.take(~is_test))
    ours, theirs = (rd.evaluate(fitted, ratings.take(is_test)) for fitted in (model, svd))
    assert ours["rmse"] < theirs["rmse"] - 0.06 and ours["calibration_error"] < 0.015
