"""The MICE estimator."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros, check_shape
from recsys_dpmcpm.checks import check_count, check_positive
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.shares import item_shares
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.kernels.lanes import padded_size
from recsys_dpmcpm.kernels.threads import map_chains
from recsys_dpmcpm.limits import MAX_MICE_CELLS, MAX_MICE_ITEMS
from recsys_dpmcpm.models.base import SearchSpace, log_range
from recsys_dpmcpm.models.mice.logistic import (
    INTERCEPT,
    LogisticProblem,
    fit_logistic,
    one_hot_means,
    predict_logistic,
)
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.rules import draw_codes
from recsys_dpmcpm.randomness import Seed

_INTERCEPT_SCALE = 2.5  # the intercept's prior standard deviation
_TOLERANCE = 0.01  # per coefficient; the bootstrap itself moves the log density by about 0.5


class MICE(Predictor):
    """Chained multinomial logistic regressions of each item on all the others.

    Each regression's coefficients are drawn by the weighted likelihood bootstrap, with a freshly
    drawn prior mean, so the imputations carry the uncertainty of the fit. Probabilities average
    over all chains' rounds after the first. The normal prior keeps constant and collinear items,
    and levels that an item never got, from breaking a fit.

    Parameters
    ----------
    n_imputations : int
        Independent chains.
    n_rounds : int
        Visits to every item in each chain.
    prior_scale : float
        The prior standard deviation of each coefficient.
    augment : bool
        The usual guard against perfect prediction (after White, Daniel and Royston, 2010): as
        many pseudo-observations of an average user as there are coefficients, spread evenly over
        the levels. The paper's figures reproduce with it; a small `prior_scale` without it predicts
        better.
    random_state : int, optional
    n_jobs : int
        Threads; -1 is all cores. It never changes the result.

    Attributes
    ----------
    imputations_ : ndarray of shape (n_imputations, n_users, n_items)
        Each chain's completed matrix.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
    >>> rd.MICE(random_state=0).fit(ratings).predict(0, [0, 2], rule="mode")
    array([5., 1.])
    """

    search_space: ClassVar[SearchSpace] = {
        "prior_scale": log_range(0.05, 1.0),
        "augment": [True, False],
    }

    def __init__(
        self,
        *,
        n_imputations: int = 5,
        n_rounds: int = 5,
        prior_scale: float = 1.0,
        augment: bool = True,
        random_state: Seed = None,
        n_jobs: int | None = -1,
    ) -> None:
        self.n_imputations = n_imputations
        self.n_rounds = n_rounds
        self.prior_scale = prior_scale
        self.augment = augment
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        check_count("n_rounds", self.n_rounds)
        check_positive("prior_scale", self.prior_scale)
        cells = ratings.n_users * ratings.n_items * len(ratings.levels)
        if ratings.n_items > MAX_MICE_ITEMS or cells > MAX_MICE_CELLS:
            raise DataError(
                f"MICE fills in the whole matrix, and takes at most {MAX_MICE_ITEMS} items and "
                f"{MAX_MICE_CELLS:,} users x items x levels; got {ratings.n_items:,} and "
                f"{cells:,}. Take a dense_subset, or use OrdinalMF."
            )
        n_chains = check_count("n_imputations", self.n_imputations)
        chains = map_chains(self._run_chain, rng.spawn(n_chains), self.n_jobs)
        codes, proba_sums = zip(*chains, strict=True)
        self._set_imputations(np.stack(codes), sum(proba_sums[1:], proba_sums[0]))

    def _set_imputations(self, codes: Array, proba_sums: Array) -> None:
        """Store the chains' completed level codes and their summed probabilities."""
        self._codes, self._proba_sums = codes, proba_sums
        self.imputations_ = self.levels_[codes]

    def _state(self) -> dict[str, Array]:
        return {"codes": self._codes, "chances": self._proba_sums}

    def _restore(self, state: dict[str, Array]) -> None:
        train = self.ratings_
        check_shape(state["chances"], (train.n_users, train.n_items, len(train.levels)))
        self._set_imputations(state["codes"], state["chances"])

    def _run_chain(
        self, rng: np.random.Generator, check_stop: Callable[[], None]
    ) -> tuple[Array, Array]:
        """Run one chain, and return its completed level codes and its summed probabilities."""
        train, n_levels = self.ratings_, len(self.levels_)
        shape = (train.n_users, train.n_items)
        marginals = item_shares(train)[:-1]
        observed = np.zeros(shape, bool)
        observed[train.user_codes, train.item_codes] = True
        codes = (
            draw_codes(np.tile(marginals, (train.n_users, 1)), rng).reshape(shape).astype(np.int8)
        )
        codes[train.user_codes, train.item_codes] = train.level_codes
        first_rows = (INTERCEPT + 1 + n_levels * np.arange(train.n_items - 1)).astype(np.uint32)
        proba_sums = np.zeros((*shape, n_levels), np.float32)
        for round_number in range(self.n_rounds):
            for item in range(train.n_items):
                check_stop()
                is_observed = observed[:, item]
                proba = np.tile(marginals[item], (train.n_users, 1))
                if is_observed.any():
                    rows = np.delete(codes, item, axis=1).astype(np.uint32, order="C") + first_rows
                    proba = self._draw_regression(rows, is_observed, codes[is_observed, item], rng)
                codes[~is_observed, item] = draw_codes(proba[~is_observed], rng)
                if round_number or self.n_rounds == 1:
                    proba_sums[:, item] += proba
        return codes, proba_sums

    def _draw_regression(
        self, rows: Array, is_observed: Array, outcomes: Array, rng: np.random.Generator
    ) -> Array:
        """Draw one item's regression coefficients, and return every user's probabilities."""
        n_levels = len(self.levels_)
        samples = rows[is_observed]
        n_rows = INTERCEPT + 1 + rows.shape[1] * n_levels
        weights = rng.standard_exponential(len(samples), np.float32)
        feature_means = one_hot_means(samples, weights, n_rows)
        scales = np.full(n_rows, self.prior_scale, np.float32)
        scales[INTERCEPT] = _INTERCEPT_SCALE
        prior_mean, coef = aligned_zeros((2, n_rows, padded_size(n_levels)))
        # Shifts of all levels, or of all an item's categories, change no probability.
        noise = rng.standard_normal((n_rows, n_levels))
        by_item = noise[INTERCEPT + 1 :].reshape(-1, n_levels, n_levels)
        by_item -= by_item.mean(axis=1, keepdims=True)
        prior_mean[:, :n_levels] = scales[:, None] * (noise - noise.mean(axis=1, keepdims=True))
        if self.augment:
            n_coefficients = rows.shape[1] * (n_levels - 1) + 1
            outcomes = np.append(outcomes, range(n_levels))
            weights = np.append(weights, np.full(n_levels, n_coefficients / n_levels, np.float32))
        problem = LogisticProblem(
            samples,
            outcomes.astype(np.int64),
            weights,
            feature_means,
            scales**-2,
            prior_mean,
            n_levels,
        )
        fit_logistic(problem, coef, _TOLERANCE * n_rows * (n_levels - 1))
        return predict_logistic(rows, feature_means, coef, n_levels)

    def _probabilities(self, users: Array, items: Array) -> Array:
        known = (users >= 0) & (items >= 0)
        proba = item_shares(self.ratings_)[items]
        proba[known] = self._proba_sums[users[known], items[known]]
        return np.asarray(proba / proba.sum(axis=1, keepdims=True))
