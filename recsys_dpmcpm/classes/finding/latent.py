"""Latent class analysis: maximum likelihood by EM, and intervals by Gibbs sampling."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.grouping import Z
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.inference.consensus import LatentClasses, answer_cells
from recsys_dpmcpm.models.rules import draw_codes

_TRIAL_STEPS = 25  # of EM for every start; only the best few then run until they settle
_FINALISTS = 3
_TOLERANCE = 1e-8  # of the log likelihood, for each person
_WORK = 4 * 10**8  # what one search or one sampler may cost, in answers x classes x steps


class Fit(NamedTuple):
    classes: LatentClasses
    memberships: Array  # (n_people, n_classes)
    log_likelihood: float


class AnswerTable:
    """People's answers. "Missing" is one more category of each question that anyone skipped."""

    def __init__(self, ratings: Ratings, categories: Array | None = None) -> None:
        """`categories` says which exist, as (n_items, 1 + n_levels); by default, those given."""
        self.cells: sparse.csr_array = answer_cells(ratings)
        self.n_people = ratings.n_users
        self._shape = (ratings.n_items, len(ratings.levels))
        self._by_answer = self.cells.T.tocsr()
        totals = self.counts(np.ones((self.n_people, 1)))[0]
        self.categories: Array = totals > 0 if categories is None else categories
        self._size = self.cells.nnz + 5 * (self.n_people + totals.size)

    def n_parameters(self, k: int) -> int:
        return k - 1 + k * int(self.categories.sum() - len(self.categories))

    def counts(self, memberships: Array) -> Array:
        """In the form of `LatentClasses.tables`."""
        given = (self._by_answer @ memberships).T.reshape(-1, *self._shape)
        missing = memberships.sum(axis=0)[:, None] - given.sum(axis=2)
        return np.dstack([np.maximum(missing, 0), given])

    def classes(self, memberships: Array, prior: float) -> LatentClasses:
        """EM's maximisation step. `prior` is a count that is added to every category."""
        tables = (self.counts(memberships) + prior + 1e-12) * self.categories
        weights = (memberships.sum(axis=0) + 1e-12) / self.n_people
        return LatentClasses(weights, tables / tables.sum(axis=2, keepdims=True))

    def _step(self, memberships: Array, prior: float) -> tuple[Array, Array]:
        """One step of EM for several starts, (n_people, n_starts, k), and their log likelihoods."""
        classes = self.classes(memberships.reshape(self.n_people, -1), prior)
        joint = classes.log_joint(self.cells).reshape(memberships.shape)
        top = joint.max(axis=2, keepdims=True)
        chances = np.exp(joint - top)
        totals = chances.sum(axis=2, keepdims=True)
        return chances / totals, (top + np.log(totals)).sum(axis=(0, 2))

    def fit(
        self,
        k: int,
        starts: list[Array],
        most_random: int,
        rng: np.random.Generator,
        prior: float = 0.0,
    ) -> Fit:
        """The best from the given memberships and from random ones, largest class first."""
        n_steps = _WORK // (self._size * k)
        n_random = int(np.clip(n_steps // (8 * _TRIAL_STEPS), 1, most_random)) if k > 1 else 1
        random = rng.dirichlet(np.ones(k), (n_random, self.n_people))
        memberships = np.stack([*(each for each in starts if each.shape[1] == k), *random], axis=1)
        # A smoothed start does not freeze at once on the zeros of rare answers.
        for _ in range(_TRIAL_STEPS if k > 1 else 1):
            memberships, scores = self._step(memberships, max(prior, 0.1))
        memberships = memberships[:, np.argsort(-scores, kind="stable")[:_FINALISTS]]
        scores = np.array(-np.inf)
        for _ in range(int(np.clip(n_steps // _FINALISTS, 100, 5000))):
            before = scores
            memberships, scores = self._step(memberships, prior)
            if (np.abs(scores - before) < _TOLERANCE * self.n_people * (1 + 1000 * prior)).all():
                break
        best = memberships[:, scores.argmax()]
        best = best[:, np.argsort(-best.sum(axis=0), kind="stable")]
        return Fit(self.classes(best, prior), best, float(scores.max()))

    def intervals(self, fit: Fit, rng: np.random.Generator) -> tuple[Array, Array]:
        """The ends of 95% credible intervals for the classes' shares, and for their tables.

        The priors are flat. Each sweep draws who is in which class, and its classes are then
        matched to those of `fit`.
        """
        k = fit.memberships.shape[1]
        chances = fit.memberships
        n_sweeps = int(np.clip(_WORK // (self._size * k), 400, 4000))
        thin = n_sweeps // 1000 + 1
        shares = []
        tables = []
        for sweep in range(n_sweeps):
            members = np.eye(k)[draw_codes(chances, rng)]
            drawn = rng.standard_gamma(self.counts(members) + 1) * self.categories
            classes = LatentClasses(
                rng.dirichlet(members.sum(axis=0) + 1), drawn / drawn.sum(axis=2, keepdims=True)
            )
            joint = classes.log_joint(self.cells)
            chances = np.exp(joint - joint.max(axis=1, keepdims=True))
            chances /= chances.sum(axis=1, keepdims=True)
            if sweep % thin == 0:
                order = linear_sum_assignment(fit.memberships.T @ chances, maximize=True)[1]
                shares.append(classes.weights[order])
                tables.append(classes.tables[order].astype(np.float32))
        return _ends(shares, fit.classes.weights), _ends(tables, fit.classes.tables)


def _ends(draws: list[Array], estimate: Array) -> Array:
    """They reach to an estimate at 0 or 1, which no draw does."""
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    return np.stack([np.minimum(low, estimate), np.maximum(high, estimate)])


def wilson_interval(shares: Array, n: Array) -> Array:
    """The ends of Wilson's (1927) 95% interval for shares of `n` people. (2, *shares.shape)"""
    middle = (n * shares + Z**2 / 2) / (n + Z**2)
    half = Z * np.sqrt(n * np.maximum(shares * (1 - shares), 0) + Z**2 / 4) / (n + Z**2)
    # The interval always holds the share. The clipping is only against rounding.
    return np.stack([np.clip(middle - half, 0, shares), np.clip(middle + half, shares, 1)])


def relative_entropy(memberships: Array) -> float:
    """1 if everyone's class is certain, and 0 if all classes are equally likely for everyone."""
    n, k = memberships.shape
    entropy = -(memberships * np.log(np.maximum(memberships, 1e-300))).sum()
    return float(1 - entropy / (n * np.log(k))) if k > 1 else np.nan


def fit_statistics(table: AnswerTable, fit: Fit) -> dict[str, float]:
    n, k = fit.memberships.shape
    size = table.n_parameters(k)
    deviance = -2 * fit.log_likelihood
    return {
        "log_likelihood": fit.log_likelihood,
        "n_parameters": size,
        "aic": deviance + 2 * size,
        "bic": deviance + size * np.log(n),
        "adjusted_bic": deviance + size * np.log((n + 2) / 24),  # Sclove (1987)
        "entropy": relative_entropy(fit.memberships),
        "smallest_class": fit.classes.weights.min(),
    }
