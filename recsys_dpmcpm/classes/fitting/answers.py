"""Grouping by answers: latent class analysis, checked on held-out users."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import logsumexp, softmax
from sklearn.metrics import adjusted_rand_score

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, warn
from recsys_dpmcpm.classes.clustering_result import (
    MOST_CLASSES,
    N_FOLDS,
    WELL_SEPARATED,
    ClusteringResult,
    Given,
    evidence_table,
    is_clear,
    profile_table,
)
from recsys_dpmcpm.classes.fitting.latent import AnswerTable, Fit, fit_statistics, relative_entropy
from recsys_dpmcpm.classes.input_data import NO_ANSWER, Answers, allowed_choices
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.subset import of_users
from recsys_dpmcpm.errors import ConvergenceWarning
from recsys_dpmcpm.inference.consensus import Consensus, LatentClasses, long_chains
from recsys_dpmcpm.inference.partitions import best_overlap
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM, DPMPM
from recsys_dpmcpm.randomness import derive_seed, generator

_MANY_ANSWERS = 200_000  # from here on, one fold of the users is enough
_FEWEST_ROWS = 4  # of the fit table
_STARTS = 20  # random ones, for each search
_FOLD_STARTS = 4
_MOST_SEARCHES = 6  # for the classes that are drawn, if only one start has reached the best
_PLACING_PRIOR = 0.001  # so that no single answer rules a class out


class AnswerAssigner(NamedTuple):
    fitted: LatentClasses
    answers: Answers

    def place(self, given: Given, train: Ratings) -> Array:
        said = [None if value is None else id_text(value) for value in given.values]
        places, pairs = pd.factorize(pd.Series(zip(given.items, said, strict=True), dtype=object))
        logs = np.array([self._log_chances(*pair) for pair in pairs])
        scores = np.tile(np.log(self.fitted.weights), (given.n_people, 1))
        np.add.at(scores, given.people, logs[places])
        return np.asarray(softmax(scores, axis=1))

    def _log_chances(self, item: int, answer: str | None) -> Array:
        """An answer that nobody gave says nothing."""
        known = [id_text(choice) for choice in self.answers.choices[item]]
        if answer is not None and answer not in known:
            name = listed([self.answers.ratings.items[item]])
            warn(f"{answer!r} is left out: the answers to {name} are {listed(known)}.")
            return np.zeros(len(self.fitted.weights))
        chances = self.fitted.tables[:, item, 0 if answer is None else 1 + known.index(answer)]
        return np.asarray(np.log(np.maximum(chances, 1e-300)))

    def arrays(self) -> dict[str, Array]:
        return self.fitted._asdict()


def _held_out_losses(fitted: LatentClasses, test: Ratings, cells: sparse.csr_array) -> Array:
    """Each user's Brier score, with each answer predicted from the rest of their row."""
    joint = fitted.log_joint(cells)
    losses = np.zeros(test.n_users)
    levels = fitted.tables[:, :, 1:] + 1e-300
    levels /= levels.sum(axis=2, keepdims=True)
    by_item = np.argsort(test.item_codes, kind="stable")
    for rows in np.split(by_item, np.flatnonzero(np.diff(test.item_codes[by_item])) + 1):
        if len(rows):
            item = test.item_codes[rows[0]]
            users = test.user_codes[rows]
            given = test.level_codes[rows]
            others = joint[users] - np.log(levels[:, item, given]).T
            errors = softmax(others, axis=1) @ levels[:, item] - np.eye(len(test.levels))[given]
            losses[users] += (errors**2).sum(axis=1)
    return losses


def _searches(
    table: AnswerTable, consensus: Consensus, k: int, rng: np.random.Generator
) -> list[Fit]:
    """Two that share no start, the better first. Each has half of DPMCPM's chains."""
    fits = [
        table.fit(k, [consensus.classes(k, slice(first, None, 2))[1]], _STARTS, rng)
        for first in (0, 1)
    ]
    return _best_first(fits)


def _best_first(fits: list[Fit]) -> list[Fit]:
    return sorted(fits, key=lambda fit: -fit.log_likelihood)


def _fit_table(table: AnswerTable, searches: list[list[Fit]]) -> pd.DataFrame:
    rows = [fit_statistics(table, fits) for fits in searches]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="classes"))


def _number_by_bic(table: AnswerTable, searches: list[list[Fit]]) -> int:
    return int(_fit_table(table, searches)["design_bic" if table.is_weighted else "bic"].idxmin())


def _supported(table: AnswerTable, searches: list[list[Fit]]) -> int:
    """BIC's number, or fewer if one of its classes is nobody's likeliest."""
    k = _number_by_bic(table, searches)
    while len(np.unique(searches[k - 1][0].memberships.argmax(axis=1))) < k:
        k -= 1
    return k


def _cross_validate(
    answers: Answers, whole: AnswerTable, most: int, rng: np.random.Generator
) -> tuple[Array, Array, list[list[Array]]]:
    """Each held-out user's weighted Brier score and log likelihood by number of classes, and
    each fold's partitions of everyone. The folds' classes are smoothed by the paper's flat prior.
    """
    ratings = answers.ratings
    folds = rng.permutation(ratings.n_users) % N_FOLDS
    n_folds = N_FOLDS if len(ratings) < _MANY_ANSWERS else 1
    losses, likelihoods = np.zeros((2, most, ratings.n_users))
    partitions = []
    for fold in range(n_folds):
        is_test = folds == fold
        train = answers._replace(
            ratings=of_users(ratings, ~is_test), weights=whole.weights[~is_test]
        )
        table = AnswerTable(train, whole.categories)
        test = of_users(ratings, is_test)
        fits = [table.fit(k, [], _FOLD_STARTS, rng, prior=1).classes for k in range(1, most + 1)]
        joints = [fitted.log_joint(whole.cells) for fitted in fits]
        losses[:, is_test] = [_held_out_losses(fit, test, whole.cells[is_test]) for fit in fits]
        likelihoods[:, is_test] = [logsumexp(joint[is_test], axis=1) for joint in joints]
        partitions.append([joint.argmax(axis=1) for joint in joints])
    is_scored = (folds < n_folds) & (whole.weights > 0)
    losses, likelihoods = ((each * whole.weights)[:, is_scored] for each in (losses, likelihoods))
    return losses, likelihoods, partitions


def answer_profiles(
    answers: Answers, table: AnswerTable, tables: Array, ends: Array, labels: Array
) -> pd.DataFrame:
    rows = [
        (item, place, choice)
        for item, choices in enumerate(answers.choices)
        for place, choice in (*enumerate(choices, 1), (0, NO_ANSWER))
        if place or table.categories[item, 0]
    ]
    items, places, choices = (np.array(part, object) for part in zip(*rows, strict=True))
    cells = (..., items.astype(int), places.astype(int))
    counts = table.counts(np.eye(len(tables))[labels])[cells]
    overall = table.classes(np.ones((len(labels), 1)), 0).tables[0][cells]
    sizes = np.bincount(labels, table.weights, len(tables))[:, None]
    columns = {
        "answer": np.tile(choices, (len(tables), 1)),
        "n": counts.astype(int),
        "share": tables[cells],
        "low": ends[0][cells],
        "high": ends[1][cells],
        "difference": tables[cells] - overall,
        # In standard errors, but a rare answer's is not let fall below that of one in twenty.
        "strength": (tables[cells] - overall) * np.sqrt(sizes / (overall * (1 - overall) + 0.05)),
    }
    return profile_table(answers.ratings, items.astype(int), columns)


def group_by_answers(
    answers: Answers, n_classes: int | None, seed: int, n_jobs: int | None
) -> ClusteringResult:
    ratings = answers.ratings
    rng = generator(derive_seed(seed, "starts"))
    table = AnswerTable(answers)
    params: dict[str, Any] = long_chains(ratings) | {"item_levels": allowed_choices(answers)}
    sampler = DPMPM if answers.ignores_gaps else DPMCPM
    model = sampler(random_state=derive_seed(seed, "whole"), n_jobs=n_jobs, **params)
    consensus = Consensus(model.fit(ratings))

    # The table goes on until it has passed the lowest BIC.
    searches: list[list[Fit]] = []
    fewest = max(min(_FEWEST_ROWS, ratings.n_users // 2), consensus.n_classes, n_classes or 1)
    most = min(MOST_CLASSES, ratings.n_users // 2)
    while len(searches) < fewest or _number_by_bic(table, searches) == len(searches) < most:
        searches.append(_searches(table, consensus, len(searches) + 1, rng))
    # A maximum that only one start has reached may be a local one, so the search goes on.
    while True:
        k = n_classes or _supported(table, searches)
        fits = searches[k - 1]
        if fit_statistics(table, fits)["starts_at_best"] > 1 or len(fits) == _MOST_SEARCHES:
            break
        searches[k - 1] = _best_first([*fits, table.fit(k, [], _STARTS, rng)])
    fit, other, *_ = fits
    if not fit.converged:
        warn(
            f"EM did not converge for {k} classes, so their shares and probabilities may be off. "
            "The answers can hardly tell so many apart. Ask for fewer classes.",
            ConvergenceWarning,
        )

    losses, likelihoods, partitions = _cross_validate(answers, table, len(searches), rng)
    evidence = evidence_table(losses[0] - losses, losses[0].sum())
    evidence["chains"] = np.bincount(consensus.counts, minlength=len(searches) + 1)[evidence.index]
    evidence = evidence.join(_fit_table(table, searches))
    supported = _supported(table, searches)
    # With many questions and few people, BIC misses classes that held-out people confirm.
    gains = likelihoods[consensus.n_classes - 1] - likelihoods[supported - 1]
    are_chains_better = consensus.n_classes > supported and is_clear(gains)

    fitted = table.classes(fit.memberships, _PLACING_PRIOR)
    memberships = softmax(fitted.log_joint(table.cells), axis=1)
    labels = memberships.argmax(axis=1)
    share_ends, table_ends = table.intervals(fit, rng)
    return ClusteringResult(
        memberships,
        evidence,
        supported,
        np.mean([best_overlap(labels, fold[k - 1]) for fold in partitions], axis=0),
        float(adjusted_rand_score(labels, other.memberships.argmax(axis=1))),
        relative_entropy(memberships, table.weights) >= WELL_SEPARATED,
        AnswerAssigner(fitted, answers),
        "answers",
        answer_profiles(answers, table, fit.classes.tables, table_ends, labels),
        is_corrected=True,
        shares=np.vstack([fit.classes.weights, share_ends]),
        n_by_chains=consensus.n_classes if are_chains_better else 0,
    )
