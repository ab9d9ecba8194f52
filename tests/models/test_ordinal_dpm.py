"""OrdinalDPM as a sampler, and on planted classes."""

from collections import Counter
from math import lgamma

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import recsys_dpmcpm as rd
from recsys_dpmcpm.models.ordinal_dpm import classes
from recsys_dpmcpm.models.ordinal_dpm.chain import ClassSampler
from recsys_dpmcpm.models.ordinal_dpm.statistics import FACTOR_PRECISION
from recsys_dpmcpm.models.ordinal_mf import chain as chains
from recsys_dpmcpm.models.ordinal_mf.cut_points import marginal_cut_points
from recsys_dpmcpm.models.ordinal_mf.features import Design
from recsys_dpmcpm.models.ordinal_mf.hyperparameters import Hyperprior
from recsys_dpmcpm.models.ordinal_mf.metropolis import MAX_LOG_SCALE
from tests.models.test_ordinal_mf_sampler import assert_same_means, prior_draw
from tests.planted import planted_tastes


def canonical(labels):
    firsts = {}
    return tuple(firsts.setdefault(label, len(firsts)) for label in labels)


@pytest.mark.parametrize("step", ["labels", "labels, opening in turn", "split and merge"])
def test_the_class_steps_give_the_exact_posterior_of_four_users(step):
    """Each user has three normal observations of the factors, so every partition can be weighed."""
    rng, rank, alpha = np.random.default_rng(1), 2, 0.8
    designs, responses = rng.normal(0, 2, (4, 3, rank)), rng.normal(0, 1.5, (4, 3))
    exact = {}
    for partition in set(map(canonical, np.ndindex(4, 4, 4, 4))):
        log_weight = 0
        for label in set(partition):
            members = np.equal(partition, label)
            design = designs[members].reshape(-1, rank)
            covariance = design @ design.T / FACTOR_PRECISION + np.eye(len(design))
            log_weight += stats.multivariate_normal.logpdf(
                responses[members].ravel(), cov=covariance
            )
            log_weight += np.log(alpha) + lgamma(members.sum())
        exact[partition] = np.exp(log_weight)
    statistics = np.float32(
        [
            [*y @ x, *(x.T @ x)[np.tril_indices(rank)]]
            for x, y in zip(designs, responses, strict=True)
        ]
    )
    table, work = classes.allocate_classes(8, rank)
    labels, counts, n_sweeps = np.zeros(4, np.int64), Counter(), 30_000
    table.sizes[0] = 4
    for sweep in range(n_sweeps):
        totals = classes.sum_by_class(statistics, labels, 8)
        if step == "split and merge":
            classes.split_and_merge(statistics, labels, table.sizes, totals, alpha, 3, work)
        else:
            classes.draw_factors(totals, table, work)
            opens = step == "labels" or sweep % 2
            classes.draw_labels(statistics, labels, table, alpha * opens, work)
        counts[canonical(labels)] += 1
    expected = np.array(list(exact.values())) / sum(exact.values())
    assert (expected > 0.03).sum() > 5
    np.testing.assert_allclose([counts[each] / n_sweeps for each in exact], expected, atol=0.012)


def test_geweke_of_the_whole_sweep():
    """Sweeps that alternate with fresh ratings must leave the prior as it is."""
    rng, rank, alpha = np.random.default_rng(0), 2, 1.5
    ratings = rd.Ratings.from_matrix([[0, 1, 2], [3, 1, 0], [2, np.nan, np.nan], [1, 3, np.nan]])
    rated, marginal = chains.index_ratings(ratings), marginal_cut_points(ratings)
    features = [np.float32([[1, x] for x in np.linspace(-1, 1, n)]) for n in (5, 4)]
    designs, groups = [Design(values, np.arange(2)) for values in features], np.arange(2)
    sampler = ClassSampler(rated[0], designs[0], marginal, rank, alpha, rng)
    chain = chains.Chain(rated, designs, marginal, rank, 1, rng, sampler)
    users, items = ratings.user_codes, ratings.item_codes
    by_item = np.argsort(items, kind="stable")

    def simulate(labels, user_vectors, log_gaps, item_vectors, log_scales):
        cuts = np.cumsum(np.column_stack([np.zeros(5), np.exp(log_gaps.clip(max=4))]), axis=1)
        cuts -= (cuts @ marginal.cut_weights)[:, None]
        u, v = user_vectors[users, : rank + 1], item_vectors[items, : rank + 1]
        means = u[:, 0] + v[:, 0] + (u[:, 1:] * v[:, 1:]).sum(axis=1)
        scales = np.exp(log_scales[items, 0].clip(-MAX_LOG_SCALE, MAX_LOG_SCALE))
        levels = (rng.normal(means, scales)[:, None] > cuts[users]).sum(axis=1)
        parts = [*u[0], *v[0], means[0], u[0, 1] * u[3, 1], u[0, 0] * u[0, 1]]
        parts += [u[0, 1] * v[0, 1] * (levels[0] - 1.5), u[0, 0] * (levels[0] - 1.5)]
        partition = [len(set(labels)) / 5, labels[0] == labels[1], labels[0] == labels[4]]
        return levels, np.tanh([*parts, *np.square(parts), *partition])

    def from_prior():
        labels = []
        for n in range(5):
            labels.append(n if rng.random() < alpha / (alpha + n) else labels[rng.integers(n)])
        factors = rng.normal(0, FACTOR_PRECISION**-0.5, (5, rank))[labels]
        biases = prior_draw(features[0], 1, Hyperprior(chains.VECTOR_VARIANCE, 3, groups), rng)
        gap_prior = Hyperprior(chains.GAP_VARIANCE, 6, groups[:1])
        item_prior = Hyperprior(chains.VECTOR_VARIANCE, rank + 3, groups)
        scale_prior = Hyperprior(chains.SCALE_VARIANCE, 5, groups[:1])
        return (
            labels,
            np.hstack([biases, factors]),
            marginal.log_gaps + prior_draw(features[0][:, :1], 2, gap_prior, rng),
            prior_draw(features[1], rank + 1, item_prior, rng),
            prior_draw(features[1][:, :1], 1, scale_prior, rng),
        )

    chained = []
    for _ in range(12_200):
        chain.sweep()
        sides = (sampler.side, chain.items.side)
        arrays = [array for side in sides for array in (side.vectors, side.link_params)]
        levels, summary = simulate(sampler.labels, *arrays)
        rated[0].levels[:], rated[1].levels[:] = levels, levels[by_item]
        chained.append(summary)
    assert_same_means([simulate(*from_prior())[1] for _ in range(6000)], chained[200:])


@pytest.mark.parametrize("seed", range(2))
def test_planted_classes_among_users_of_unlike_generosity(seed):
    ratings, truth, _ = planted_tastes([5, 4, 3, 2, 2], 1000, 200, 0.15, seed, effect=0.6)
    train, test = rd.mask(ratings, 0.2, random_state=0)
    model = rd.OrdinalDPM(random_state=seed).fit(train)
    labels = model.posterior().labels
    assert labels.max() == 5 and adjusted_rand_score(truth, labels) > 0.88
    baseline = rd.OrdinalMF(random_state=seed).fit(train)
    assert rd.evaluate(model, test)["rmse"] < rd.evaluate(baseline, test)["rmse"] - 0.02


def test_the_number_of_classes_has_no_cap():
    ratings = planted_tastes([1], 400, 10, 0.5)[0]
    model = rd.OrdinalDPM(alpha=1e4, burn_in=4, n_draws=2, random_state=0).fit(ratings)
    assert model.trace_["k"][:, -1].min() > 350


def test_it_beats_a_regularised_svd_on_ml_100k(real_data):
    real_data("ml-100k")
    train, test = next(iter(rd.split("ml-100k", split="given")))
    assert rd.evaluate(rd.OrdinalDPM(random_state=0).fit(train), test)["rmse"] < 0.905
