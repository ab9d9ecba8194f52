"""Latent class analysis: maximum likelihood from many starts, and bootstrap intervals."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.clustering_result import Z_95
from recsys_dpmcpm.classes.fitting.em import EM
from recsys_dpmcpm.classes.fitting.sampler_starts import LatentClasses, one_hot_ratings
from recsys_dpmcpm.classes.input_data import Answers, design_effect

_SAME_MAXIMUM_TOL = 0.01  # log likelihoods that are this near count as one maximum

# Heuristics for the effort. Every start gets a short run, and only the best are run to convergence.
_SHORT_RUN_ITER = 8
_MIN_FULL_RUNS = 3
_TOL, _MAX_ITER = 1e-6, 1500
_ROUGH_TOL, _ROUGH_MAX_ITER = 1e-3, 200  # for a fold or a bootstrap sample
_INIT_PRIOR = 0.1  # a pseudo-count that keeps a start from sticking at rare answers' zeros
_MIN_BOOTSTRAP_SAMPLES, _MAX_BOOTSTRAP_SAMPLES = 60, 200
_COST_BUDGET = 4 * 10**8  # in `EM.cost`: small tables get more starts and samples, up to this


class LatentClassFit(NamedTuple):
    """The best of several runs of EM."""

    classes: LatentClasses
    memberships: Array  # (n_users, n_classes)
    log_likelihood: float
    converged: bool
    run_log_likelihoods: Array  # of each start that was run to its end


class LatentClassEstimator:
    """Fits latent class models to a survey, whose sampling weights are scaled to a mean of 1.

    Unless missing answers are ignored, "missing" is a category of each question that has any.
    """

    def __init__(self, answers: Answers, categories: Array | None = None) -> None:
        """`categories` is the mask that `EM` takes. By default it has the answers seen."""
        ratings = answers.ratings
        self.cells: sparse.csr_array = one_hot_ratings(ratings)
        weights = np.ones(ratings.n_users) if answers.weights is None else answers.weights
        self.n_respondents = int(np.count_nonzero(weights))
        self.weights: Array = weights * self.n_respondents / max(weights.sum(), 1e-300)
        self.is_weighted = answers.weights is not None
        self._shape = (ratings.n_items, len(ratings.levels))
        if categories is None:
            categories = self.counts(np.ones((ratings.n_users, 1)))[0] > 0
            # A question that nobody answered keeps "missing", which is then certain.
            categories[:, 0] &= ~(answers.ignores_missing & categories[:, 1:].any(axis=1))
        self.categories: Array = categories

        # Users with the same response pattern are fitted as one. A random sum hashes the patterns.
        random_keys = np.random.default_rng(0).integers(2**63, size=self.cells.shape[1])
        hashes = self.cells.astype(np.int64) @ random_keys
        _, first_users, self._user_patterns = np.unique(
            hashes, return_index=True, return_inverse=True
        )
        self._em = EM(self.cells[first_users], categories)
        self._pattern_weights = np.bincount(self._user_patterns, self.weights)

    def n_parameters(self, k: int) -> int:
        return k - 1 + k * int(self.categories.sum() - len(self.categories))

    def counts(self, resp: Array) -> Array:
        """Sum `resp`, (n_users, n_classes), by answer, in the form of `LatentClasses.tables`."""
        answered = (self.cells.T @ resp).T.reshape(-1, *self._shape)
        missing = resp.sum(axis=0)[:, None] - answered.sum(axis=2)
        return np.dstack([np.maximum(missing, 0), answered])

    def effective_counts(self, memberships: Array) -> Array:
        """Return Kish's effective sample size of each class and item. (n_classes, n_items, 1)"""

        def sum_weights(power: int) -> Array:
            counts = self.counts(memberships * self.weights[:, None] ** power)
            return np.asarray((counts * self.categories).sum(axis=2))

        return np.asarray(sum_weights(1) ** 2 / np.maximum(sum_weights(2), 1e-12))[..., None]

    def m_step(self, memberships: Array, prior: float) -> LatentClasses:
        """Estimate the model from memberships. `prior` is a pseudo-count for every category."""
        return self._to_classes(self._estimate_params(memberships, prior))

    def _estimate_params(self, memberships: Array, prior: float) -> Array:
        weighted_resp = [
            np.bincount(self._user_patterns, resp * self.weights) for resp in memberships.T
        ]
        return np.asarray(self._em.m_step(np.array([weighted_resp]), prior)[0])

    def _to_classes(self, params: Array) -> LatentClasses:
        """Unpack EM's parameters. An ignored "missing" gets the probability 1, so it drops out."""
        tables = self._em.response_proba(params).copy()
        tables[:, ~self.categories[:, 0], 0] = 1
        return LatentClasses(params[:, 0].copy(), tables)

    def fit(
        self,
        k: int,
        init_memberships: list[Array],
        max_random_starts: int,
        rng: np.random.Generator,
        prior: float = 0.0,
    ) -> LatentClassFit:
        """Fit `k` classes from the given and from random starts, and return the best fit.

        Its largest class comes first. With a `prior` the fit is for prediction, and is only rough.
        """
        em, weights = self._em, self._pattern_weights
        n_steps = _COST_BUDGET // (em.cost * k)
        n_random = int(np.clip(n_steps // 100, _MIN_FULL_RUNS, max_random_starts)) if k > 1 else 1
        starts = [
            self._estimate_params(memberships, _INIT_PRIOR)
            for memberships in init_memberships
            if k > 1 and memberships.shape[1] == k
        ]
        for _ in range(n_random):
            weighted_resp = rng.dirichlet(np.ones(k), len(weights)).T * weights
            starts.append(em.m_step(weighted_resp[None], _INIT_PRIOR)[0])
        short_runs = em.fit(np.array(starts), weights, max(prior, _INIT_PRIOR), 0, _SHORT_RUN_ITER)

        n_full_runs = 1 if prior else max(n_steps // 600, _MIN_FULL_RUNS)
        best_starts = np.argsort(-short_runs.log_likelihoods, kind="stable")[:n_full_runs]
        tol, max_iter = (_ROUGH_TOL, _ROUGH_MAX_ITER) if prior else (_TOL, _MAX_ITER)
        full_runs = em.fit(short_runs.params[best_starts], weights, prior, tol, max_iter)

        best_run = int(full_runs.log_likelihoods.argmax())
        params = full_runs.params[best_run]
        params = params[np.argsort(-params[:, 0], kind="stable")]
        resp, log_prob_norm = em.e_step(params[None])
        return LatentClassFit(
            self._to_classes(params),
            resp[0].T[self._user_patterns],
            float(log_prob_norm[0] @ weights),
            bool(full_runs.converged[best_run]),
            full_runs.log_likelihoods,
        )

    def intervals(self, fit: LatentClassFit, rng: np.random.Generator) -> tuple[Array, Array]:
        """Bootstrap 95% intervals for the class shares and for the response probabilities.

        Users are resampled with their weights, and each sample is fitted starting from `fit`.
        The lower and upper bounds are stacked on a first axis.
        """
        em, k = self._em, fit.memberships.shape[1]
        users, n_patterns = np.flatnonzero(self.weights), len(self._pattern_weights)
        n_affordable = _COST_BUDGET // (em.cost * k * 10)
        n_samples = int(np.clip(n_affordable, _MIN_BOOTSTRAP_SAMPLES, _MAX_BOOTSTRAP_SAMPLES))
        weights = []
        for _ in range(n_samples):
            drawn = rng.choice(users, len(users))
            weights.append(np.bincount(self._user_patterns[drawn], self.weights[drawn], n_patterns))
        start = self._estimate_params(fit.memberships, _INIT_PRIOR)
        starts = np.tile(start, (n_samples, 1, 1))
        refits = em.fit(starts, np.array(weights), 0, _ROUGH_TOL, _ROUGH_MAX_ITER)
        samples = np.array([_align_classes(params, start) for params in refits.params])

        n_effective = self.n_respondents / design_effect(self.weights)
        share_bounds = _bootstrap_interval(fit.classes.weights, samples[..., 0], n_effective)
        proba_bounds = _bootstrap_interval(
            fit.classes.tables, em.response_proba(samples), self.effective_counts(fit.memberships)
        )
        return share_bounds, proba_bounds


def _align_classes(params: Array, reference: Array) -> Array:
    """Undo label switching, by putting a refit's classes in the order of the reference's."""
    order = linear_sum_assignment(cdist(reference, params, "sqeuclidean"))[1]
    return np.asarray(params[order])


def _bootstrap_interval(estimates: Array, samples: Array, max_n: Array | float) -> Array:
    """Return Wilson's interval for the sample size that would give the bootstrap samples' spread.

    `max_n` keeps it from being narrower than it would be if every user's class were known.
    """
    means = samples.mean(axis=0)
    squared_errors = ((samples - estimates) ** 2).mean(axis=0)
    n = (means * (1 - means) + 1e-9) / (squared_errors + 1e-18)
    return wilson_interval(estimates, np.minimum(n, max_n))


def wilson_interval(shares: Array, n: Array) -> Array:
    """Return the bounds of Wilson's (1927) 95% interval for shares of `n`. (2, *shares.shape)"""
    centre = (n * shares + Z_95**2 / 2) / (n + Z_95**2)
    half_width = (
        Z_95 * np.sqrt(n * np.maximum(shares * (1 - shares), 0) + Z_95**2 / 4) / (n + Z_95**2)
    )
    # The interval always holds the share. The clipping is only against rounding.
    return np.stack(
        [np.clip(centre - half_width, 0, shares), np.clip(centre + half_width, shares, 1)]
    )


def relative_entropy(memberships: Array, weights: Array) -> float:
    """Return 1 if every user's class is certain, down to 0 if all classes are equally probable."""
    k = memberships.shape[1]
    entropies = -(memberships * np.log(np.maximum(memberships, 1e-300))).sum(axis=1)
    return float(1 - np.average(entropies, weights=weights) / np.log(k)) if k > 1 else np.nan


def fit_statistics(table: LatentClassEstimator, fits: list[LatentClassFit]) -> dict[str, float]:
    """Compute a row of the fit table, from several searches with the best first."""
    fit, n = fits[0], table.n_respondents
    n_parameters = table.n_parameters(fit.memberships.shape[1])
    deviance = -2 * fit.log_likelihood
    run_log_likelihoods = np.concatenate([search.run_log_likelihoods for search in fits])
    row = {
        "log_likelihood": fit.log_likelihood,
        "n_parameters": n_parameters,
        "aic": deviance + 2 * n_parameters,
        "bic": deviance + n_parameters * np.log(n),
        "adjusted_bic": deviance + n_parameters * np.log((n + 2) / 24),  # Sclove (1987)
        "entropy": relative_entropy(fit.memberships, table.weights),
        "smallest_class": fit.classes.weights.min(),
        "starts": len(run_log_likelihoods),
        "starts_at_best": int(
            (run_log_likelihoods > run_log_likelihoods.max() - _SAME_MAXIMUM_TOL).sum()
        ),
        "converged": fit.converged,
    }
    if table.is_weighted:
        # Unequal weights inflate the gain from a spurious class by about their design effect.
        effect = design_effect(table.weights)
        row["design_bic"] = deviance / effect + n_parameters * np.log(n / effect)
    return row
