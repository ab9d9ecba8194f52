"""Clustering by answers: latent class analysis, validated on held-out users."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import logsumexp, softmax
from sklearn.metrics import adjusted_rand_score

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_values, warn
from recsys_dpmcpm.classes.clustering_result import (
    MAX_AUTO_CLASSES,
    N_FOLDS,
    WELL_SEPARATED_ENTROPY,
    ClusteringResult,
    Responses,
    evidence_table,
    is_significant,
    profile_table,
)
from recsys_dpmcpm.classes.fitting.latent_class import (
    LatentClassEstimator,
    LatentClassFit,
    fit_statistics,
    relative_entropy,
)
from recsys_dpmcpm.classes.fitting.sampler_starts import LatentClasses, SamplerStarts
from recsys_dpmcpm.classes.input_data import NO_ANSWER, Answers, allowed_levels
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.subset import select_users
from recsys_dpmcpm.errors import ConvergenceWarning
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM, DPMPM
from recsys_dpmcpm.models.dpmcpm.sampling import long_chain_params
from recsys_dpmcpm.partitions import max_jaccard
from recsys_dpmcpm.randomness import derive_seed, make_rng

# Heuristics for the effort. A search is one call of `LatentClassEstimator.fit`, with many starts.
_MIN_ANSWERS_FOR_ONE_FOLD = 200_000  # from here on, one fold of the users is enough
_MIN_CANDIDATES = 4  # numbers of classes in the fit table
_N_RANDOM_STARTS = 20  # for each search
_N_FOLD_STARTS = 4
_MAX_SEARCHES = 6  # for the selected number of classes, if only one start has reached the best
_ASSIGNMENT_PRIOR = 0.001  # a pseudo-count, so that no single answer rules a class out


class AnswerAssigner(NamedTuple):
    """Assigns new users by the posterior of the latent class model."""

    model: LatentClasses
    answers: Answers

    def predict_proba(self, responses: Responses, train: Ratings) -> Array:
        texts = [None if value is None else id_text(value) for value in responses.values]
        pairs = pd.Series(zip(responses.items, texts, strict=True), dtype=object)
        pair_codes, unique_pairs = pd.factorize(pairs)
        log_likelihoods = np.array([self._log_likelihoods(*pair) for pair in unique_pairs])
        log_joint = np.tile(np.log(self.model.weights), (responses.n_users, 1))
        np.add.at(log_joint, responses.users, log_likelihoods[pair_codes])
        return np.asarray(softmax(log_joint, axis=1))

    def _log_likelihoods(self, item: int, answer: str | None) -> Array:
        """Return each class's log probability of an answer, or zeros for an unseen answer."""
        choices = [id_text(choice) for choice in self.answers.choices[item]]
        if answer is not None and answer not in choices:
            name = format_values([self.answers.ratings.items[item]])
            warn(f"{answer!r} is left out: the answers to {name} are {format_values(choices)}.")
            return np.zeros(len(self.model.weights))
        proba = self.model.tables[:, item, 0 if answer is None else 1 + choices.index(answer)]
        return np.asarray(np.log(np.maximum(proba, 1e-300)))

    def to_arrays(self) -> dict[str, Array]:
        return self.model._asdict()


def _brier_scores(model: LatentClasses, test: Ratings, cells: sparse.csr_array) -> Array:
    """Compute each user's Brier score, with each answer predicted from their other answers."""
    log_joint = model.log_joint(cells)
    losses = np.zeros(test.n_users)
    proba = model.tables[:, :, 1:] + 1e-300
    proba /= proba.sum(axis=2, keepdims=True)
    by_item = np.argsort(test.item_codes, kind="stable")
    for rows in np.split(by_item, np.flatnonzero(np.diff(test.item_codes[by_item])) + 1):
        if len(rows):
            item = test.item_codes[rows[0]]
            users = test.user_codes[rows]
            observed = test.level_codes[rows]
            leave_one_out = log_joint[users] - np.log(proba[:, item, observed]).T
            errors = (
                softmax(leave_one_out, axis=1) @ proba[:, item] - np.eye(len(test.levels))[observed]
            )
            losses[users] += (errors**2).sum(axis=1)
    return losses


def _run_two_searches(
    estimator: LatentClassEstimator, starts: SamplerStarts, k: int, rng: np.random.Generator
) -> list[LatentClassFit]:
    """Run two searches that share no start, each from half of DPMCPM's chains. Best first."""
    fits = [
        estimator.fit(k, [starts.classes(k, slice(first, None, 2))[1]], _N_RANDOM_STARTS, rng)
        for first in (0, 1)
    ]
    return _sort_best_first(fits)


def _sort_best_first(fits: list[LatentClassFit]) -> list[LatentClassFit]:
    return sorted(fits, key=lambda fit: -fit.log_likelihood)


def _fit_table(
    estimator: LatentClassEstimator, searches: list[list[LatentClassFit]]
) -> pd.DataFrame:
    rows = [fit_statistics(estimator, fits) for fits in searches]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="classes"))


def _select_by_bic(estimator: LatentClassEstimator, searches: list[list[LatentClassFit]]) -> int:
    return int(
        _fit_table(estimator, searches)["design_bic" if estimator.is_weighted else "bic"].idxmin()
    )


def _select_n_classes(estimator: LatentClassEstimator, searches: list[list[LatentClassFit]]) -> int:
    """Return BIC's number of classes, or fewer if one of them is no user's most probable class."""
    k = _select_by_bic(estimator, searches)
    while len(np.unique(searches[k - 1][0].memberships.argmax(axis=1))) < k:
        k -= 1
    return k


def _cross_validate(
    answers: Answers, full: LatentClassEstimator, max_k: int, rng: np.random.Generator
) -> tuple[Array, Array, list[list[Array]]]:
    """Cross-validate 1 to `max_k` classes over users, smoothed by the paper's flat prior.

    Returns the held-out users' weighted Brier scores and log likelihoods, each of shape
    (max_k, n_scored_users), and each fold's partitions of all users.
    """
    ratings = answers.ratings
    folds = rng.permutation(ratings.n_users) % N_FOLDS
    n_folds = N_FOLDS if len(ratings) < _MIN_ANSWERS_FOR_ONE_FOLD else 1
    losses, likelihoods = np.zeros((2, max_k, ratings.n_users))
    partitions = []
    for fold in range(n_folds):
        is_test = folds == fold
        train = answers._replace(
            ratings=select_users(ratings, ~is_test), weights=full.weights[~is_test]
        )
        estimator = LatentClassEstimator(train, full.categories)
        test = select_users(ratings, is_test)
        fits = [
            estimator.fit(k, [], _N_FOLD_STARTS, rng, prior=1).classes for k in range(1, max_k + 1)
        ]
        log_joints = [model.log_joint(full.cells) for model in fits]
        losses[:, is_test] = [_brier_scores(fit, test, full.cells[is_test]) for fit in fits]
        likelihoods[:, is_test] = [
            logsumexp(log_joint[is_test], axis=1) for log_joint in log_joints
        ]
        partitions.append([log_joint.argmax(axis=1) for log_joint in log_joints])
    is_scored = (folds < n_folds) & (full.weights > 0)
    losses, likelihoods = (
        (scores * full.weights)[:, is_scored] for scores in (losses, likelihoods)
    )
    return losses, likelihoods, partitions


def answer_profiles(
    answers: Answers, estimator: LatentClassEstimator, proba: Array, bounds: Array, labels: Array
) -> pd.DataFrame:
    """Build the profiles, with a row for each class, question and answer.

    `proba` has the form of `LatentClasses.tables`, and `bounds` stacks its intervals' bounds.
    """
    rows = [
        (item, category, choice)
        for item, choices in enumerate(answers.choices)
        for category, choice in (*enumerate(choices, 1), (0, NO_ANSWER))
        if category or estimator.categories[item, 0]
    ]
    items, categories, choices = (np.array(column, object) for column in zip(*rows, strict=True))
    cells = (..., items.astype(int), categories.astype(int))
    counts = estimator.counts(np.eye(len(proba))[labels])[cells]
    overall = estimator.m_step(np.ones((len(labels), 1)), 0).tables[0][cells]
    sizes = np.bincount(labels, estimator.weights, len(proba))[:, None]
    columns = {
        "answer": np.tile(choices, (len(proba), 1)),
        "n": counts.astype(int),
        "share": proba[cells],
        "low": bounds[0][cells],
        "high": bounds[1][cells],
        "difference": proba[cells] - overall,
        # A z-score. Adding 0.05 to the variance keeps rare answers from dominating.
        "strength": (proba[cells] - overall) * np.sqrt(sizes / (overall * (1 - overall) + 0.05)),
    }
    return profile_table(answers.ratings, items.astype(int), columns)


def fit_by_answers(
    answers: Answers, n_classes: int | None, seed: int, n_jobs: int | None
) -> ClusteringResult:
    """Fit latent classes by EM, and select their number by BIC unless `n_classes` is given."""
    ratings = answers.ratings
    rng = make_rng(derive_seed(seed, "starts"))
    estimator = LatentClassEstimator(answers)
    params: dict[str, Any] = long_chain_params(ratings) | {"item_levels": allowed_levels(answers)}
    sampler_type = DPMPM if answers.ignores_missing else DPMCPM
    sampler = sampler_type(random_state=derive_seed(seed, "whole"), n_jobs=n_jobs, **params)
    starts = SamplerStarts(sampler.fit(ratings))

    # Add classes until the lowest BIC has been passed.
    searches: list[list[LatentClassFit]] = []
    min_k = max(min(_MIN_CANDIDATES, ratings.n_users // 2), starts.n_classes, n_classes or 1)
    max_k = min(MAX_AUTO_CLASSES, ratings.n_users // 2)
    while len(searches) < min_k or (
        len(searches) < max_k and _select_by_bic(estimator, searches) == len(searches)
    ):
        searches.append(_run_two_searches(estimator, starts, len(searches) + 1, rng))
    # A maximum that only one start has reached may be a local one, so the search goes on.
    while True:
        k = n_classes or _select_n_classes(estimator, searches)
        fits = searches[k - 1]
        if fit_statistics(estimator, fits)["starts_at_best"] > 1 or len(fits) == _MAX_SEARCHES:
            break
        searches[k - 1] = _sort_best_first([*fits, estimator.fit(k, [], _N_RANDOM_STARTS, rng)])
    fit, runner_up, *_ = fits
    if not fit.converged:
        warn(
            f"EM did not converge for {k} classes, so their shares and probabilities may be off. "
            "The answers can hardly tell so many apart. Ask for fewer classes.",
            ConvergenceWarning,
        )

    losses, likelihoods, partitions = _cross_validate(answers, estimator, len(searches), rng)
    evidence = evidence_table(losses[0] - losses, losses[0].sum())
    evidence["chains"] = np.bincount(starts.counts, minlength=len(searches) + 1)[evidence.index]
    evidence = evidence.join(_fit_table(estimator, searches))
    n_supported = _select_n_classes(estimator, searches)
    # With many questions and few users, BIC misses classes that held-out users confirm.
    gains = likelihoods[starts.n_classes - 1] - likelihoods[n_supported - 1]
    are_chains_better = starts.n_classes > n_supported and is_significant(gains)

    model = estimator.m_step(fit.memberships, _ASSIGNMENT_PRIOR)
    memberships = softmax(model.log_joint(estimator.cells), axis=1)
    labels = memberships.argmax(axis=1)
    share_bounds, proba_bounds = estimator.intervals(fit, rng)
    return ClusteringResult(
        memberships=memberships,
        evidence=evidence,
        n_supported=n_supported,
        stability=np.mean([max_jaccard(labels, fold[k - 1]) for fold in partitions], axis=0),
        agreement=float(adjusted_rand_score(labels, runner_up.memberships.argmax(axis=1))),
        are_distinct=relative_entropy(memberships, estimator.weights) >= WELL_SEPARATED_ENTROPY,
        assigner=AnswerAssigner(model, answers),
        by="answers",
        profiles=answer_profiles(answers, estimator, fit.classes.tables, proba_bounds, labels),
        is_corrected=True,
        shares=np.vstack([fit.classes.weights, share_bounds]),
        n_by_chains=starts.n_classes if are_chains_better else 0,
    )
