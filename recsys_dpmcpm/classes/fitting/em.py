"""EM for a latent class model, run from many initialisations at once.

One set of parameters has the shape (n_classes, 1 + n_items * (1 + n_levels)): each class's mixing
weight, and then its response probabilities, in the form of `LatentClasses.tables`. Throughout,
`params` stacks `n_init` such sets on a first axis.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from recsys_dpmcpm.arrays import Array

_MIN_DENSITY_FOR_BLAS = 0.1  # from here on, a dense product beats a sparse one
_MAX_BATCH_FLOATS = 4_000_000  # in one array; the dense patterns may take ten times as many
_N_ITER_NO_CHANGE = 3  # convergence needs several, as one extrapolation may fail by chance
_STEP_GROWTH = 4  # Varadhan and Roland's factor for the maximum step length


class EMResult(NamedTuple):
    """The outcome of each initialisation."""

    params: Array
    log_likelihoods: Array  # plus the log prior, if there is one
    converged: Array


class EM:
    """Weighted maximum likelihood, or MAP, estimation of a mixture of categorical variables.

    Parameters
    ----------
    patterns : sparse array of shape (n_patterns, n_items * n_levels)
        The distinct response patterns, one-hot encoded by `one_hot_ratings`.
    categories : bool array of shape (n_items, 1 + n_levels)
        Which answers exist. Column 0 is "missing". Where that is False, a missing answer is left
        out of the likelihood.

    Attributes
    ----------
    cost : int
        Roughly the nanoseconds of one EM step for one class.
    """

    def __init__(self, patterns: sparse.csr_array, categories: Array) -> None:
        size = np.prod(patterns.shape)
        is_dense = patterns.nnz > _MIN_DENSITY_FOR_BLAS * size and size < 10 * _MAX_BATCH_FLOATS
        self._patterns = patterns.toarray() if is_dense else patterns
        self._categories = categories
        self._floats_per_class = max(patterns.shape[0], categories.size)
        product_cost = size // 8 if is_dense else 2 * patterns.nnz
        self.cost = product_cost + 20 * self._floats_per_class

    def fit(
        self, params: Array, sample_weight: Array, prior: float, tol: float, max_iter: int
    ) -> EMResult:
        """Run EM from each initialisation until its log likelihood stops rising.

        Parameters
        ----------
        params : array of shape (n_init, n_classes, n_params)
            The initial parameters.
        sample_weight : array of shape (n_patterns,) or (n_init, n_patterns)
        prior : float
            A pseudo-count that is added to every category.
        tol : float
            The gain in log likelihood below which an iteration counts as no change.
        max_iter : int
            The limit on SQUAREM iterations, each of which takes three EM steps.
        """
        n_init, n_classes, _ = params.shape
        sample_weight = np.broadcast_to(sample_weight, (n_init, sample_weight.shape[-1]))
        batch_size = max(_MAX_BATCH_FLOATS // (n_classes * self._floats_per_class), 1)
        results = [
            self._fit_squarem(params[batch], sample_weight[batch], prior, tol, max_iter)
            for batch in gen_batches(n_init, batch_size)
        ]
        return EMResult(*map(np.concatenate, zip(*results, strict=True)))

    def e_step(self, params: Array) -> tuple[Array, Array]:
        """Compute the responsibilities.

        Returns
        -------
        resp : array of shape (n_init, n_classes, n_patterns)
            The posterior probability of each class, given each pattern.
        log_prob_norm : array of shape (n_init, n_patterns)
            The log likelihood of each pattern.
        """
        weighted_log_prob = self._estimate_weighted_log_prob(params)
        max_log_prob = weighted_log_prob.max(axis=1, keepdims=True)
        prob = np.exp(weighted_log_prob - max_log_prob)
        prob_norm = prob.sum(axis=1, keepdims=True)
        return prob / prob_norm, (max_log_prob + np.log(prob_norm))[:, 0]

    def m_step(self, weighted_resp: Array, prior: float) -> Array:
        """Estimate the parameters from the responsibilities.

        Parameters
        ----------
        weighted_resp : array of shape (n_init, n_classes, n_patterns)
            The responsibilities times the patterns' sample weights.
        prior : float
            A pseudo-count that is added to every category.
        """
        class_sizes = weighted_resp.sum(axis=2)
        answered = weighted_resp.reshape(class_sizes.size, -1) @ self._patterns
        answered = answered.reshape(*class_sizes.shape, len(self._categories), -1)
        missing = np.maximum(class_sizes[..., None] - answered.sum(axis=3), 0)
        counts = np.concatenate([missing[..., None], answered], axis=3) + prior
        return self._normalise(class_sizes, counts)

    def response_proba(self, params: Array) -> Array:
        """Return the response probabilities, as (..., n_classes, n_items, 1 + n_levels)."""
        return params[..., 1:].reshape(*params.shape[:-1], *self._categories.shape)

    def _log_response_proba(self, params: Array) -> Array:
        """Return their logarithms, with 0 for a category that does not exist."""
        return np.asarray(np.log(np.where(self._categories, self.response_proba(params), 1)))

    def _estimate_weighted_log_prob(self, params: Array) -> Array:
        """Compute log P(pattern | class) + log P(class), as (n_init, n_classes, n_patterns)."""
        n_init, n_classes, _ = params.shape
        log_proba = self._log_response_proba(params)
        # Each pattern starts as all missing and its answers correct that, so it can stay sparse.
        log_odds = (log_proba[..., 1:] - log_proba[..., :1]).reshape(n_init * n_classes, -1)
        log_prob = np.ascontiguousarray(log_odds @ self._patterns.T).reshape(n_init, n_classes, -1)
        log_prob += (log_proba[..., 0].sum(axis=2) + np.log(params[..., 0]))[..., None]
        return log_prob

    def _normalise(self, class_sizes: Array, counts: Array) -> Array:
        """Turn expected counts into parameters."""
        proba = (counts + 1e-12) * self._categories
        proba /= proba.sum(axis=3, keepdims=True)
        weights = (class_sizes + 1e-12) / (class_sizes + 1e-12).sum(axis=1, keepdims=True)
        return np.concatenate([weights[..., None], proba.reshape(*class_sizes.shape, -1)], axis=2)

    def _em_step(self, params: Array, sample_weight: Array, prior: float) -> tuple[Array, Array]:
        """Return the updated parameters, and the log likelihoods from before the update."""
        resp, log_prob_norm = self.e_step(params)
        log_likelihoods = (log_prob_norm * sample_weight).sum(axis=1)
        if prior:
            log_likelihoods += prior * self._log_response_proba(params).sum(axis=(1, 2, 3))
        return self.m_step(resp * sample_weight[:, None], prior), log_likelihoods

    def _extrapolate(
        self, params_0: Array, params_1: Array, params_2: Array, max_step: Array
    ) -> tuple[Array, Array]:
        """Extrapolate along three successive estimates. Return the result and the step lengths.

        Working on square roots keeps the probabilities positive.
        """
        origin = np.sqrt(params_0)
        slope = np.sqrt(params_1) - origin
        curvature = np.sqrt(params_2) - origin - 2 * slope
        ratio = (slope**2).sum(axis=(1, 2)) / np.maximum((curvature**2).sum(axis=(1, 2)), 1e-300)
        step = np.clip(np.sqrt(ratio), 1, max_step)
        alpha = step[:, None, None]
        params = (origin + 2 * alpha * slope + alpha**2 * curvature) ** 2
        return self._normalise(params[..., 0], self.response_proba(params)), step

    def _fit_squarem(
        self, params: Array, sample_weight: Array, prior: float, tol: float, max_iter: int
    ) -> EMResult:
        """Fit one batch by SQUAREM (Varadhan and Roland 2008).

        Plain EM converges slowly when classes overlap. So each iteration takes two EM steps,
        extrapolates along their path, and keeps the extrapolation unless it fits worse.
        """
        params, n_init = params.copy(), len(params)
        log_likelihoods = np.full(n_init, -np.inf)
        max_step = np.ones(n_init)
        n_no_change = np.zeros(n_init, int)
        for _ in range(max_iter):
            active = np.flatnonzero(n_no_change < _N_ITER_NO_CHANGE)
            if not len(active):
                break
            weight, limit = sample_weight[active], max_step[active]
            params_1, _ = self._em_step(params[active], weight, prior)
            params_2, em_score = self._em_step(params_1, weight, prior)
            extrapolated, step = self._extrapolate(params[active], params_1, params_2, limit)
            params_3, extrapolated_score = self._em_step(extrapolated, weight, prior)

            accepted = extrapolated_score >= em_score
            params[active] = np.where(accepted[:, None, None], params_3, params_2)
            raised_limit = np.where(step == limit, _STEP_GROWTH * step, limit)
            max_step[active] = np.where(accepted, raised_limit, np.maximum(step / _STEP_GROWTH, 1))

            score = np.maximum(extrapolated_score, em_score)
            change = score - log_likelihoods[active]
            n_no_change[active] = np.where(change < tol, n_no_change[active] + 1, 0)
            log_likelihoods[active] = score
        return EMResult(params, log_likelihoods, n_no_change >= _N_ITER_NO_CHANGE)
