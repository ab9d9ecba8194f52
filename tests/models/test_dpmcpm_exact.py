"""The sampler against the posterior found by enumerating every partition of six users."""

from collections import Counter

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import gammaln

import recsys_dpmcpm as rd
from recsys_dpmcpm.kernels.variates import new_stream
from recsys_dpmcpm.models.dpmcpm import chain as chains, split_merge
from recsys_dpmcpm.models.dpmcpm.class_tables import MIN_LONG_TABLE_ROWS
from recsys_dpmcpm.models.dpmcpm.split_merge import split_or_merge

# 0 is missing. The items have 2, 3, 2 and 3 levels.
X = np.array([[1, 1, 0, 1], [1, 1, 1, 0], [2, 3, 2, 3], [2, 0, 2, 3], [0, 2, 1, 2], [0, 0, 0, 3]])
N_LEVELS = [2, 3, 2, 3]
RATINGS = rd.Ratings.from_matrix(X, missing=0)
FLAT = [np.ones(levels + 1) for levels in N_LEVELS]


def partitions(n):
    if n == 0:
        return [()]
    return [(*z, h) for z in partitions(n - 1) for h in range(max(z, default=-1) + 2)]


def posterior_mean(rows, item, prior, with_missing):
    weights = np.bincount(X[rows, item], minlength=len(prior[item])) + prior[item]
    weights[0] *= with_missing
    return weights / weights.sum()


def likelihood(user, rows, prior, with_missing):
    items = [item for item in range(4) if X[user, item] or with_missing]
    return np.prod([posterior_mean(rows, j, prior, with_missing)[X[user, j]] for j in items])


def exact_posterior(alpha_weight, prior=FLAT, with_missing=True):
    """By the chain rule over users, which shares no formula with the kernels."""
    weights = {}
    for z in partitions(len(X)):
        weight = alpha_weight(max(z) + 1)
        for user, label in enumerate(z):
            earlier = [other for other in range(user) if z[other] == label]
            weight *= max(len(earlier), 1) * likelihood(user, earlier, prior, with_missing)
        weights[z] = weight
    return {z: weight / sum(weights.values()) for z, weight in weights.items()}


def total_variation(labels, exact):
    def canonical(z):
        return tuple(list(dict.fromkeys(z)).index(label) for label in z)

    counts = Counter(map(canonical, labels.tolist()))
    return sum(abs(counts[z] / len(labels) - proba) for z, proba in exact.items()) / 2


def fit(cls=rd.DPMCPM, **params):
    settings = {"alpha": 0.8, "item_levels": "observed", "n_draws": 10_000, "thin": 3} | params
    return cls(random_state=1, n_jobs=1, **settings).fit(RATINGS)


def label_draws(model):
    return model._labels.reshape(-1, len(X))


@pytest.fixture(scope="module")
def model():
    return fit()


def test_partition_frequencies(model):
    assert total_variation(label_draws(model), exact_posterior(lambda k: 0.8**k)) < 0.03
    assert (
        total_variation(label_draws(model), exact_posterior(lambda k: 1.0**k)) > 0.06
    )  # the test has power


def test_gibbs_sweeps_alone(model):
    stream = new_stream(np.random.default_rng(0))
    chain, labels = chains.Chain(model._data, np.zeros(6), 0.8, False, stream), []
    for _ in range(40_000):
        chain.advance(np.zeros(2))
        labels.append(chain.labels)
    assert total_variation(np.array(labels), exact_posterior(lambda k: 0.8**k)) < 0.03


@pytest.mark.parametrize(
    "proposal_rows", [split_merge.MIN_PROPOSAL_ROWS, 4], ids=["all items", "one item"]
)
def test_split_merge_moves_alone(model, monkeypatch, proposal_rows):
    import numba

    monkeypatch.setattr(split_merge, "MIN_PROPOSAL_ROWS", proposal_rows)

    @numba.njit
    def run(data, state, work, stream, labels):
        for draw in range(len(labels)):
            for _ in range(8):
                split_or_merge(data, state, work, stream)
            for user in range(6):
                labels[draw, user] = state.labels[user]

    stream = new_stream(np.random.default_rng(0))
    chain, labels = (
        chains.Chain(model._data, np.zeros(6), 0.8, False, stream),
        np.empty((40_000, 6), int),
    )
    assert (len(chain._work.proposal_data.offsets) == 2) == (proposal_rows == 4)
    run(model._data, chain._state, chain._work, stream, labels)
    assert total_variation(labels, exact_posterior(lambda k: 0.8**k)) < 0.03


def test_inferred_alpha():
    def weight(k):
        def density(alpha):
            prior = stats.gamma.pdf(alpha, 0.25, scale=4)
            return prior * alpha**k * np.exp(gammaln(alpha) - gammaln(alpha + len(X)))

        return integrate.quad(density, 0, 1)[0] + integrate.quad(density, 1, np.inf)[0]

    weights = {k: weight(k) for k in range(1, 7)}
    assert (
        total_variation(label_draws(fit(alpha="infer", thin=8)), exact_posterior(weights.get))
        < 0.03
    )


def test_centred_prior():
    model = fit(prior="centred", prior_strength=0.5)
    prior = np.split(model._data.prior, model._data.offsets[1:-1])
    assert prior[3][3] > prior[3][1] and prior[3][1:].sum() == pytest.approx(1.5)
    assert total_variation(label_draws(model), exact_posterior(lambda k: 0.8**k, prior)) < 0.03


def check_predictions(model, expected):
    users, items = np.nonzero(X == 0)
    for user, item, proba in zip(users, items, model.predict_proba(users, items), strict=True):
        np.testing.assert_allclose(proba[: N_LEVELS[item]], expected(user, item)[1:], atol=0.003)
        assert not proba[N_LEVELS[item] :].any()


@pytest.mark.parametrize("with_missing", [True, False])
def test_predictions_are_the_posterior_predictive(with_missing):
    exact = exact_posterior(lambda k: 0.8**k, with_missing=with_missing)

    def expected(user, item):
        return sum(
            proba * posterior_mean(np.equal(z, z[user]), item, FLAT, False)
            for z, proba in exact.items()
        )

    model = fit(use_pattern=True) if with_missing else fit(rd.DPMPM)
    assert total_variation(label_draws(model), exact) < 0.03
    check_predictions(model, expected)


def test_default_predictions_place_the_user_by_observed_values_alone(model):
    exact = exact_posterior(lambda k: 0.8**k)

    def conditional(z, user, item):
        members = [[o for o in range(6) if z[o] == h and o != user] for h in set(z)]
        classes = [*filter(None, members), []]
        weights = [(len(rows) or 0.8) * likelihood(user, rows, FLAT, False) for rows in classes]
        return np.average([posterior_mean(r, item, FLAT, False) for r in classes], 0, weights)

    check_predictions(model, lambda *pair: sum(p * conditional(z, *pair) for z, p in exact.items()))


def test_many_classes_follow_the_prior_when_the_data_says_nothing():
    """More classes than one block of lanes holds, so the slots grow and are compacted."""
    silent = rd.Ratings.from_matrix(np.ones((60, 1)))
    model = rd.DPMPM(alpha=15, start="one", n_draws=500, random_state=0).fit(silent)
    proba = 15 / (15 + np.arange(60))
    k = model.k_trace_[:, 3000:]
    assert k.mean() == pytest.approx(proba.sum(), abs=0.15)
    assert k.var() == pytest.approx((proba * (1 - proba)).sum(), rel=0.1)


@pytest.mark.parametrize("with_missing", [True, False])
def test_long_tables_are_drawn_from_the_posterior(with_missing):
    """Items with no level but the missing one lengthen the table and change no posterior."""
    short = fit(rd.DPMCPM if with_missing else rd.DPMPM, n_draws=1)._data
    extra = np.arange(1, MIN_LONG_TABLE_ROWS + 1)
    data = short._replace(
        offsets=np.append(short.offsets, short.offsets[-1] + extra),
        prior=np.append(short.prior, np.ones(MIN_LONG_TABLE_ROWS)),
    )
    stream = new_stream(np.random.default_rng(0))
    chain, labels = chains.Chain(data, np.zeros(6), 0.8, False, stream), []
    for _ in range(25_000):
        chain.advance(np.zeros(2))
        labels.append(chain.labels)
    exact = exact_posterior(lambda k: 0.8**k, with_missing=with_missing)
    assert total_variation(np.array(labels), exact) < 0.04
    assert chain._state.buffer.any()  # or else the long tables' code did not run


def test_the_trace_of_a_long_table_is_its_log_likelihood():
    matrix = np.random.default_rng(0).integers(0, 4, (40, 300))
    data = rd.DPMCPM(burn_in=0, n_draws=1).fit(rd.Ratings.from_matrix(matrix, missing=0))._data
    stream = new_stream(np.random.default_rng(0))
    chain = chains.Chain(data, np.zeros(40), 1e-9, False, stream)
    traced = chain.advance(np.zeros(1))[0, 1]
    odds = np.exp(chain._state.log_ratios[0, :, 1].astype(float)).reshape(300, 4)
    proba = odds / odds.sum(axis=1, keepdims=True)
    assert traced == pytest.approx(np.log(proba[np.arange(300), matrix]).sum(), rel=1e-5)
