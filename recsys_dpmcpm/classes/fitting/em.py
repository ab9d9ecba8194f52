"""EM for a latent class model, run from many starts at once.

A set of parameters is an array of (n_classes, 1 + n_items * (1 + n_levels)): each class's share,
and then its table, in the form of `LatentClasses.tables`. A batch stacks these on a first axis.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array

_DENSE_FROM = 0.1  # of the cells filled, BLAS beats a sparse product
_MOST_FLOATS = 4_000_000  # in one array of a batch, or of the dense answers ten times as many
_QUIET_CYCLES = 3  # in a row without a gain, as one jump may fail by chance
_JUMP_GROWTH = 4  # Varadhan and Roland's factor for the longest jump allowed


class Climbed(NamedTuple):
    parameters: Array  # a batch
    scores: Array  # the log likelihoods, with the log prior if there is one
    converged: Array


class EM:
    def __init__(self, patterns: sparse.csr_array, categories: Array) -> None:
        """`patterns` are distinct rows of `answer_cells`, and `categories` says which answers
        exist, as (n_items, 1 + n_levels). A gap that is no category is left out of the model."""
        size = np.prod(patterns.shape)
        is_dense = patterns.nnz > _DENSE_FROM * size and size < 10 * _MOST_FLOATS
        self._patterns = patterns.toarray() if is_dense else patterns
        self._categories = categories
        self._widest = max(patterns.shape[0], categories.size)
        # Roughly the nanoseconds of one step for one class.
        self.cost = (size // 8 if is_dense else 2 * patterns.nnz) + 20 * self._widest

    def maximise(self, members: Array, prior: float) -> Array:
        """From the weight of each pattern in each class, (n_starts, n_classes, n_patterns).

        `prior` is a count that is added to every category.
        """
        sizes = members.sum(axis=2)
        given = members.reshape(sizes.size, -1) @ self._patterns
        given = given.reshape(*sizes.shape, len(self._categories), -1)
        gaps = np.maximum(sizes[..., None] - given.sum(axis=3), 0)
        counts = np.concatenate([gaps[..., None], given], axis=3) + prior
        return self._normalised(sizes, counts)

    def expect(self, batch: Array) -> tuple[Array, Array]:
        """The patterns' memberships (n_starts, n_classes, n_patterns), and log likelihoods."""
        logs = self._log_tables(batch)
        gains = (logs[..., 1:] - logs[..., :1]).reshape(batch.shape[0] * batch.shape[1], -1)
        joint = np.ascontiguousarray(gains @ self._patterns.T).reshape(*batch.shape[:2], -1)
        joint += (logs[..., 0].sum(axis=2) + np.log(batch[..., 0]))[..., None]
        top = joint.max(axis=1, keepdims=True)
        chances = np.exp(joint - top)
        totals = chances.sum(axis=1, keepdims=True)
        return chances / totals, (top + np.log(totals))[:, 0]

    def tables(self, batch: Array) -> Array:
        return batch[..., 1:].reshape(*batch.shape[:-1], *self._categories.shape)

    def _log_tables(self, batch: Array) -> Array:
        return np.asarray(np.log(np.where(self._categories, self.tables(batch), 1)))

    def _normalised(self, sizes: Array, counts: Array) -> Array:
        tables = (counts + 1e-12) * self._categories
        tables /= tables.sum(axis=3, keepdims=True)
        shares = (sizes + 1e-12) / (sizes + 1e-12).sum(axis=1, keepdims=True)
        return np.concatenate([shares[..., None], tables.reshape(*sizes.shape, -1)], axis=2)

    def _step(self, batch: Array, weights: Array, prior: float) -> tuple[Array, Array]:
        """The next parameters, and the scores of these."""
        chances, likelihoods = self.expect(batch)
        scores = (likelihoods * weights).sum(axis=1)
        if prior:
            scores += prior * self._log_tables(batch).sum(axis=(1, 2, 3))
        return self.maximise(chances * weights[:, None], prior), scores

    def climb(
        self, batch: Array, weights: Array, prior: float, tolerance: float, most_cycles: int
    ) -> Climbed:
        """Run each start until its score stops rising by `tolerance`.

        `weights` are the patterns', as (n_patterns,) or as (n_starts, n_patterns).
        """
        weights = np.broadcast_to(weights, (len(batch), weights.shape[-1]))
        n = max(_MOST_FLOATS // (batch.shape[1] * self._widest), 1)
        parts = [
            self._squarem(batch[at : at + n], weights[at : at + n], prior, tolerance, most_cycles)
            for at in range(0, len(batch), n)
        ]
        return Climbed(*map(np.concatenate, zip(*parts, strict=True)))

    def _squarem(
        self, batch: Array, weights: Array, prior: float, tolerance: float, most_cycles: int
    ) -> Climbed:
        """Plain EM crawls when classes overlap. So each cycle takes two steps and jumps along
        their path (Varadhan and Roland 2008), in square roots, which keeps probabilities positive.
        """
        batch, n = batch.copy(), len(batch)
        scores, longest, quiet = np.full(n, -np.inf), np.ones(n), np.zeros(n, int)
        for _ in range(most_cycles):
            if not len(own := np.flatnonzero(quiet < _QUIET_CYCLES)):
                break
            first = self._step(batch[own], weights[own], prior)[0]
            second, plain_scores = self._step(first, weights[own], prior)
            start = np.sqrt(batch[own])
            slope = np.sqrt(first) - start
            bend = np.sqrt(second) - start - 2 * slope
            ratios = (slope**2).sum(axis=(1, 2)) / np.maximum((bend**2).sum(axis=(1, 2)), 1e-300)
            lengths = np.clip(np.sqrt(ratios), 1, longest[own])
            jump = lengths[:, None, None]
            landed = (start + 2 * jump * slope + jump**2 * bend) ** 2
            landed = self._normalised(landed[..., 0], self.tables(landed))
            third, jump_scores = self._step(landed, weights[own], prior)

            is_better = jump_scores >= plain_scores
            batch[own] = np.where(is_better[:, None, None], third, second)
            grown = np.where(lengths == longest[own], _JUMP_GROWTH * lengths, longest[own])
            longest[own] = np.where(is_better, grown, np.maximum(lengths / _JUMP_GROWTH, 1))
            reached = np.maximum(jump_scores, plain_scores)
            quiet[own] = np.where(reached - scores[own] < tolerance, quiet[own] + 1, 0)
            scores[own] = reached
        return Climbed(batch, scores, quiet >= _QUIET_CYCLES)
