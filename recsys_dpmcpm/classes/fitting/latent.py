"""Latent class analysis: maximum likelihood from many starts, and intervals by the bootstrap."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.clustering_result import Z
from recsys_dpmcpm.classes.fitting.em import EM
from recsys_dpmcpm.classes.input_data import Answers, design_effect
from recsys_dpmcpm.inference.consensus import LatentClasses, answer_cells

SAME_MAXIMUM = 0.01  # log likelihoods that are this near count as one

_TRIAL_CYCLES = 8  # for every start; only the best then run until they converge
_FEWEST_FINALISTS = 3
_MOST_CYCLES = 1500
_TOLERANCE = 1e-6  # a cycle's gain in log likelihood
_ROUGH_TOLERANCE, _ROUGH_CYCLES = 1e-3, 200  # for a fold or a bootstrap sample
_SMOOTHING = 0.1  # a count that keeps a start from freezing on the zeros of rare answers
_BOOTSTRAP_SAMPLES = (60, 200)  # the fewest and the most
_WORK = 4 * 10**8  # in `EM.cost`: small tables get more starts and samples, up to this


class Fit(NamedTuple):
    classes: LatentClasses
    memberships: Array  # (n_people, n_classes)
    log_likelihood: float
    converged: bool
    finalists: Array  # the log likelihood of each start that was run to its end


class AnswerTable:
    """People's answers, with their weights scaled to a mean of 1.

    Unless gaps are ignored, "missing" is one more category of each question that anyone skipped.
    """

    def __init__(self, answers: Answers, categories: Array | None = None) -> None:
        """`categories` says which exist, as (n_items, 1 + n_levels); by default, those given."""
        ratings = answers.ratings
        self.cells: sparse.csr_array = answer_cells(ratings)
        weights = np.ones(ratings.n_users) if answers.weights is None else answers.weights
        self.n_people = int(np.count_nonzero(weights))
        self.weights: Array = weights * self.n_people / max(weights.sum(), 1e-300)
        self.is_weighted = answers.weights is not None
        self._shape = (ratings.n_items, len(ratings.levels))
        if categories is None:
            categories = self.counts(np.ones((ratings.n_users, 1)))[0] > 0
            # A question that nobody answered keeps its gap, which is then certain.
            categories[:, 0] &= ~(answers.ignores_gaps & categories[:, 1:].any(axis=1))
        self.categories: Array = categories

        # People who answered alike are fitted as one. A random sum tells the patterns apart.
        keys = np.random.default_rng(0).integers(2**63, size=self.cells.shape[1])
        sums = self.cells.astype(np.int64) @ keys
        _, firsts, self._pattern_of = np.unique(sums, return_index=True, return_inverse=True)
        self._em = EM(self.cells[firsts], categories)
        self._pattern_weights = np.bincount(self._pattern_of, self.weights)

    def n_parameters(self, k: int) -> int:
        return k - 1 + k * int(self.categories.sum() - len(self.categories))

    def counts(self, members: Array) -> Array:
        """From each person's part in each class, in the form of `LatentClasses.tables`."""
        given = (self.cells.T @ members).T.reshape(-1, *self._shape)
        missing = members.sum(axis=0)[:, None] - given.sum(axis=2)
        return np.dstack([np.maximum(missing, 0), given])

    def effective_counts(self, memberships: Array) -> Array:
        """How many equally weighted people each class's table rests on. (n_classes, n_items, 1)"""
        sums, squares = (
            (self.counts(memberships * self.weights[:, None] ** power) * self.categories).sum(
                axis=2
            )
            for power in (1, 2)
        )
        return np.asarray(sums**2 / np.maximum(squares, 1e-12))[..., None]

    def classes(self, memberships: Array, prior: float) -> LatentClasses:
        """EM's maximisation step. `prior` is a count that is added to every category."""
        return self._as_classes(self._parameters(memberships, prior))

    def _parameters(self, memberships: Array, prior: float) -> Array:
        members = [np.bincount(self._pattern_of, own * self.weights) for own in memberships.T]
        return np.asarray(self._em.maximise(np.array([members]), prior)[0])

    def _as_classes(self, parameters: Array) -> LatentClasses:
        """A gap that is no category gets the chance 1, which leaves it out of the likelihood."""
        tables = self._em.tables(parameters).copy()
        tables[:, ~self.categories[:, 0], 0] = 1
        return LatentClasses(parameters[:, 0].copy(), tables)

    def fit(
        self,
        k: int,
        starts: list[Array],
        most_random: int,
        rng: np.random.Generator,
        prior: float = 0.0,
    ) -> Fit:
        """The best from the given memberships and from random ones, largest class first.

        With a `prior` the fit is for prediction, and is only rough.
        """
        em, weights = self._em, self._pattern_weights
        n_steps = _WORK // (em.cost * k)
        n_random = int(np.clip(n_steps // 100, _FEWEST_FINALISTS, most_random)) if k > 1 else 1
        batch = [self._parameters(each, _SMOOTHING) for each in starts if each.shape[1] == k > 1]
        for _ in range(n_random):
            members = rng.dirichlet(np.ones(k), len(weights)).T * weights
            batch.append(em.maximise(members[None], _SMOOTHING)[0])
        tried = em.climb(np.array(batch), weights, max(prior, _SMOOTHING), 0, _TRIAL_CYCLES)
        n_finalists = 1 if prior else max(n_steps // 600, _FEWEST_FINALISTS)
        finalists = tried.parameters[np.argsort(-tried.scores, kind="stable")[:n_finalists]]
        effort = (_ROUGH_TOLERANCE, _ROUGH_CYCLES) if prior else (_TOLERANCE, _MOST_CYCLES)
        ended = em.climb(finalists, weights, prior, *effort)
        winner = int(ended.scores.argmax())
        best = ended.parameters[winner]
        best = best[np.argsort(-best[:, 0], kind="stable")]
        chances, likelihoods = em.expect(best[None])
        return Fit(
            self._as_classes(best),
            chances[0].T[self._pattern_of],
            float(likelihoods[0] @ weights),
            bool(ended.converged[winner]),
            ended.scores,
        )

    def intervals(self, fit: Fit, rng: np.random.Generator) -> tuple[Array, Array]:
        """The ends of 95% intervals for the classes' shares, and for their tables.

        People are resampled with their weights, and each sample is fitted from `fit`.
        """
        em, k = self._em, fit.memberships.shape[1]
        people = np.flatnonzero(self.weights)
        weights = []
        for _ in range(int(np.clip(_WORK // (em.cost * k * 10), *_BOOTSTRAP_SAMPLES))):
            drawn = rng.choice(people, len(people))
            n_patterns = len(self._pattern_weights)
            weights.append(np.bincount(self._pattern_of[drawn], self.weights[drawn], n_patterns))
        start = self._parameters(fit.memberships, _SMOOTHING)
        batch = np.tile(start, (len(weights), 1, 1))
        samples = em.climb(batch, np.array(weights), 0, _ROUGH_TOLERANCE, _ROUGH_CYCLES).parameters
        samples = np.array([_matched(sample, start) for sample in samples])
        n_people = self.n_people / design_effect(self.weights)
        return (
            _interval(fit.classes.weights, samples[..., 0], n_people),
            _interval(
                fit.classes.tables, em.tables(samples), self.effective_counts(fit.memberships)
            ),
        )


def _matched(parameters: Array, reference: Array) -> Array:
    """A refit's classes may have changed places, so they are put in the reference's order."""
    order = linear_sum_assignment(cdist(reference, parameters, "sqeuclidean"))[1]
    return np.asarray(parameters[order])


def _interval(estimates: Array, samples: Array, n_if_known: Array | float) -> Array:
    """Wilson's interval with an effective sample size: that which would give the samples' spread.

    It is never narrower than it would be if everyone's class were known.
    """
    means = samples.mean(axis=0)
    errors = ((samples - estimates) ** 2).mean(axis=0)
    n = (means * (1 - means) + 1e-9) / (errors + 1e-18)
    return wilson_interval(estimates, np.minimum(n, n_if_known))


def wilson_interval(shares: Array, n: Array) -> Array:
    """The ends of Wilson's (1927) 95% interval for shares of `n` people. (2, *shares.shape)"""
    middle = (n * shares + Z**2 / 2) / (n + Z**2)
    half = Z * np.sqrt(n * np.maximum(shares * (1 - shares), 0) + Z**2 / 4) / (n + Z**2)
    # The interval always holds the share. The clipping is only against rounding.
    return np.stack([np.clip(middle - half, 0, shares), np.clip(middle + half, shares, 1)])


def relative_entropy(memberships: Array, weights: Array) -> float:
    """1 if everyone's class is certain, and 0 if all classes are equally likely for everyone."""
    k = memberships.shape[1]
    entropies = -(memberships * np.log(np.maximum(memberships, 1e-300))).sum(axis=1)
    return float(1 - np.average(entropies, weights=weights) / np.log(k)) if k > 1 else np.nan


def fit_statistics(table: AnswerTable, fits: list[Fit]) -> dict[str, float]:
    """A row of the fit table, from several searches with the best first."""
    fit, n = fits[0], table.n_people
    size = table.n_parameters(fit.memberships.shape[1])
    deviance = -2 * fit.log_likelihood
    finalists = np.concatenate([each.finalists for each in fits])
    row = {
        "log_likelihood": fit.log_likelihood,
        "n_parameters": size,
        "aic": deviance + 2 * size,
        "bic": deviance + size * np.log(n),
        "adjusted_bic": deviance + size * np.log((n + 2) / 24),  # Sclove (1987)
        "entropy": relative_entropy(fit.memberships, table.weights),
        "smallest_class": fit.classes.weights.min(),
        "starts": len(finalists),
        "starts_at_best": int((finalists > finalists.max() - SAME_MAXIMUM).sum()),
        "converged": fit.converged,
    }
    if table.is_weighted:
        # Unequal weights inflate the gain from a spurious class by about their design effect.
        effect = design_effect(table.weights)
        row["design_bic"] = deviance / effect + size * np.log(n / effect)
    return row
