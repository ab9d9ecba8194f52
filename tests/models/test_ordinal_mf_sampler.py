"""The sampler as a sampler. `python -m experiments.broken_samplers` checks these tests."""

import numpy as np
import pytest
from scipy import special, stats

import recsys_dpmcpm as rd
from recsys_dpmcpm.models.ordinal_mf import chain as chains
from recsys_dpmcpm.models.ordinal_mf.cut_points import marginal_cut_points
from recsys_dpmcpm.models.ordinal_mf.features import Design
from recsys_dpmcpm.models.ordinal_mf.gibbs import new_scratch, update_side
from recsys_dpmcpm.models.ordinal_mf.hyperparameters import Hyperprior, NormalWishartRegression
from recsys_dpmcpm.models.ordinal_mf.metropolis import MAX_LOG_SCALE
from recsys_dpmcpm.models.ordinal_mf.normal import INFINITY
from recsys_dpmcpm.models.ordinal_mf.state import SparseRatings, new_prior


def cut_points(log_gaps, weights):
    """With the two infinite ends."""
    cuts = np.cumsum(np.column_stack([np.zeros(len(log_gaps)), np.exp(log_gaps)]), axis=1)
    return np.pad(
        cuts - (cuts @ weights)[:, None], ((0, 0), (1, 1)), constant_values=(-INFINITY, INFINITY)
    )


@pytest.mark.parametrize(
    ("rank", "n_levels", "relaxation"),
    [(2, 4, 0.0), (2, 4, chains.RELAXATION), (30, 21, chains.RELAXATION)],
)
@pytest.mark.parametrize("is_user", [True, False], ids=["a user", "an item"])
def test_one_entitys_posterior_is_that_of_importance_sampling(is_user, rank, n_levels, relaxation):
    """Thousands of copies of an entity are as many independent chains."""
    rng, n_copies, size = np.random.default_rng(0), 6000, rank + 1
    levels, n_link_params = (
        np.array([0, 1, 2, 3, 1]) * (n_levels - 1) // 3,
        n_levels - 2 if is_user else 1,
    )
    weights, mean_log_gap = rng.dirichlet(np.ones(n_levels - 1)), np.log(3 / n_levels)
    others = chains.new_side(np.ones(5), rank, np.zeros(1), 2 if is_user else n_levels + 2)
    others.design[:, 1:size] = factors = rng.normal(0, 1 / rank**0.5, (5, rank))
    others.lookup[:, 0] = biases = np.array([-0.6, 0.3, -0.2, 0.7, 0.4])
    noises, their_cuts = (
        np.array([0.5, 2, 0.7, 1.5, 1]),
        cut_points(rng.normal(mean_log_gap, 0.4, (5, n_levels - 2)), weights),
    )
    others.lookup[:, 1:] = 1 / noises[:, None] if is_user else their_cuts

    def covariance(n, scale):
        return scale * (
            0.5 * np.eye(n) + 0.5 * 0.8 ** np.abs(np.subtract.outer(range(n), range(n)))
        )

    mean, spread = rng.normal(0, 0.3, size), covariance(size, 0.5)
    link_mean = np.full(n_link_params, mean_log_gap if is_user else 0.2) + np.linspace(
        -0.2, 0.2, n_link_params
    )
    root = np.linalg.cholesky(covariance(n_link_params, 0.4))
    vectors = rng.multivariate_normal(mean, spread, 200_000)
    link_params = link_mean + rng.normal(size=(len(vectors), n_link_params)) @ root.T
    scores, scale = (
        vectors[:, :1] + vectors[:, 1:] @ factors.T + biases,
        noises if is_user else np.exp(link_params),
    )
    ends = [
        cut_points(link_params, weights)[:, index] if is_user else their_cuts[range(5), index]
        for index in (levels, levels + 1)
    ]
    likelihoods = (
        special.ndtr((ends[1] - scores) / scale) - special.ndtr((ends[0] - scores) / scale)
    ).prod(axis=1)

    indices = np.tile(np.arange(5, dtype=np.uint32), n_copies)
    rated = SparseRatings(5 * np.arange(n_copies + 1), indices, levels.astype(np.uint8)[indices])
    side = chains.new_side(np.full(n_copies, 40), rank, link_mean, n_levels + 2 if is_user else 2)
    precision_mean = np.tile(np.linalg.solve(spread, mean), (n_copies, 1)).astype(np.float32)
    prior = new_prior(
        np.linalg.inv(spread), precision_mean, link_mean, root, weights.astype(np.float32)
    )
    # So few rows make the five ratings span several blocks.
    scratch = new_scratch(rated, rank, n_levels)
    scratch = scratch._replace(block=scratch.block[:2])
    for sweep, seed in enumerate(rng.integers(2**62, size=60).tolist()):
        update_side(
            rated,
            side,
            others,
            prior,
            is_user,
            np.full(n_copies, 3 * (sweep % 2)),
            0.0,
            relaxation,
            seed,
            0,
            n_copies,
            scratch,
            np.zeros(n_copies),
        )

    def moments(vectors, link_params):
        terms = np.hstack(
            [
                vectors[:, :size] - mean,
                link_params - link_mean,
                vectors[:, :1] + vectors[:, 1:size] @ factors.T,
            ]
        )
        return np.hstack([terms, terms**2, terms[:, 1:] * terms[:, :-1]])

    exact, drawn = moments(vectors, link_params), moments(side.vectors, side.link_params)
    n_effective = likelihoods.sum() ** 2 / (likelihoods**2).sum()
    errors = drawn.std(axis=0) * np.sqrt(1 / n_copies + 1 / n_effective)
    np.testing.assert_array_less(
        np.abs(drawn.mean(axis=0) - np.average(exact, 0, likelihoods)) / errors, 4.5
    )


def assert_same_means(forward, chained, n_batches=40):
    """Geweke's comparison, with the chain's standard error from batch means."""
    batches = np.reshape(chained, (n_batches, -1, np.shape(chained)[1])).mean(axis=1)
    error = np.sqrt(batches.var(axis=0) / n_batches + np.var(forward, axis=0) / len(forward))
    np.testing.assert_array_less(np.abs(batches.mean(axis=0) - np.mean(forward, axis=0)) / error, 4)


def prior_draw(features, size, hyperprior, rng):
    """Entities' values from a regression's prior, written without the sampler's code."""
    variance, dof, groups = hyperprior
    precision = stats.wishart.rvs(dof, np.eye(size) / (dof * variance), random_state=rng)
    root = np.linalg.cholesky(np.linalg.inv(np.atleast_2d(precision)))
    shrinkage = np.append(1, rng.exponential(size=groups.max()))[groups]
    coefficients = rng.normal(size=(len(groups), size)) / np.sqrt(shrinkage)[:, None]
    return (features @ coefficients + rng.normal(size=(len(features), size))) @ root.T


def test_geweke_of_the_learnt_prior():
    rng, features = np.random.default_rng(0), np.column_stack([np.ones(4), np.linspace(-1, 1, 4)])
    hyperprior = Hyperprior(0.3, 7, np.array([0, 1]))
    regression, chained = NormalWishartRegression(features, np.ones(4, bool), 2, hyperprior), []

    def summary(values):
        return np.tanh([*values[0] ** 2, values[0, 0] * values[3, 0], values[1].prod()])

    for _ in range(8000):
        noise = rng.normal(size=(4, 2)) @ regression.covariance_cholesky.T
        chained.append(summary(values := features @ regression.coefficients + noise))
        regression.update(values, rng)
    assert_same_means(
        [summary(prior_draw(features, 2, hyperprior, rng)) for _ in range(8000)], chained
    )
    np.testing.assert_allclose(
        regression.covariance_cholesky @ regression.covariance_cholesky.T,
        np.linalg.inv(regression.precision),
    )


@pytest.mark.parametrize("scale_variance", [chains.SCALE_VARIANCE, 0.5])
def test_geweke_of_the_whole_sweep(monkeypatch, scale_variance):
    """Sweeps that alternate with fresh ratings must leave the prior as it is."""
    monkeypatch.setattr(chains, "SCALE_VARIANCE", scale_variance)
    rng, rank = np.random.default_rng(0), 1
    ratings = rd.Ratings.from_matrix([[0, 1, 2], [3, 1, 0], [2, np.nan, np.nan], [1, 3, np.nan]])
    rated, scale = chains.index_ratings(ratings), marginal_cut_points(ratings)
    features = tuple(np.float32([[1, x] for x in np.linspace(-1, 1, n)]) for n in (5, 4))
    chain = chains.Chain(rated, [Design(f, np.arange(2)) for f in features], scale, rank, 1, rng)
    users, items, by_item = (
        ratings.user_codes,
        ratings.item_codes,
        np.argsort(ratings.item_codes, kind="stable"),
    )

    def simulate(user_vectors, log_gaps, item_vectors, log_scales):
        cuts = np.cumsum(np.column_stack([np.zeros(5), np.exp(log_gaps.clip(max=4))]), axis=1)
        cuts -= (cuts @ scale.cut_weights)[:, None]
        u, v = user_vectors[users], item_vectors[items]
        means = u[:, 0] + v[:, 0] + u[:, 1] * v[:, 1]
        scores = means + np.exp(
            log_scales[items, 0].clip(-MAX_LOG_SCALE, MAX_LOG_SCALE)
        ) * rng.normal(size=len(users))
        levels = (scores[:, None] > cuts[users]).sum(axis=1)
        parts = [
            *u[0, :2],
            *v[0, :2],
            *(log_gaps[0] - scale.log_gaps),
            5 * log_scales[0, 0],
            means[0],
            user_vectors[-1, 0] * u[0, 0],  # the last user has no ratings
            user_vectors[-1, 1],
        ]
        return levels, np.tanh(
            [*parts, *np.square(parts), means[0] * (levels[0] - 1.5), levels[0] == 1]
        )

    def from_prior(sampler, side_features):
        vectors = prior_draw(side_features, rank + 1, sampler.vector_prior._hyperprior, rng)
        size, spread = len(sampler.link_centre), sampler.link_prior._hyperprior
        return vectors, sampler.link_centre + prior_draw(side_features[:, :1], size, spread, rng)

    forward = [
        simulate(*from_prior(chain.users, features[0]), *from_prior(chain.items, features[1]))[1]
        for _ in range(5000)
    ]
    chained = []
    for _ in range(12_000):
        chain.sweep()
        one, other = chain.users.side, chain.items.side
        levels, summary = simulate(one.vectors, one.link_params, other.vectors, other.link_params)
        rated[0].levels[:], rated[1].levels[:] = levels, levels[by_item]
        chained.append(summary)
    assert_same_means(forward, chained)


def test_the_learnt_priors_conditional_is_the_normal_wisharts():
    rng, features = np.random.default_rng(0), np.column_stack([np.ones(6), np.linspace(-1, 1, 6)])
    values, active = rng.normal(size=(6, 2)) + features @ [[1, 0], [2, -1]], np.arange(6) < 5
    regression, drawn = (
        NormalWishartRegression(features, active, 2, Hyperprior(0.3, 7, np.array([0, 1]))),
        [],
    )
    for _ in range(6000):
        regression.shrinkage[1] = 2.0
        regression.update(values, rng)
        row, precision = regression.coefficients[1], regression.precision
        rate = 1 + row @ precision @ row / 2  # of the shrinkage's gamma, whose shape is 1 + 2 / 2
        drawn.append(
            [
                *precision.ravel(),
                *regression.coefficients.ravel(),
                regression.shrinkage[1] * rate,
                row[0] ** 2,
            ]
        )
    gram = features[active].T @ features[active] + np.diag([1, 2])
    centre = np.linalg.solve(gram, features[active].T @ values[active])
    scatter = values[active].T @ values[active] - centre.T @ gram @ centre + 7 * 0.3 * np.eye(2)
    square = centre[1, 0] ** 2 + np.linalg.inv(gram)[1, 1] * scatter[0, 0] / (12 - 3)
    exact = [*(12 * np.linalg.inv(scatter)).ravel(), *centre.ravel(), 2, square]
    np.testing.assert_array_less(np.abs(np.mean(drawn, axis=0) - exact) / stats.sem(drawn), 4)
