"""Grouping by answers: the consensus of DPMCPM's chains, checked on held-out users."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, warn
from recsys_dpmcpm.classes.grouping import N_FOLDS, Grouping, evidence_table, is_clear
from recsys_dpmcpm.classes.table import Answers, allowed_choices
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.inference.consensus import Consensus, LatentClasses, answer_cells, long_chains
from recsys_dpmcpm.inference.partitions import are_apart, best_overlap
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM
from recsys_dpmcpm.randomness import derive_seed, generator

_MANY_ANSWERS = 200_000  # from here on, one fold of the users is enough


class AnswerPlacer(NamedTuple):
    fitted: LatentClasses
    answers: Answers

    def place(self, given: Mapping[int, Any]) -> Array:
        scores = np.log(self.fitted.weights)
        for code, answer in given.items():
            known = [id_text(choice) for choice in self.answers.choices[code]]
            if answer is None or id_text(answer) in known:
                place = 0 if answer is None else 1 + known.index(id_text(answer))
                scores = scores + np.log(self.fitted.tables[:, code, place])
            else:
                item = listed([self.answers.ratings.items[code]])
                warn(f"{answer!r} is left out: the answers to {item} are {listed(known)}.")
        return np.asarray(softmax(scores))


def _users(ratings: Ratings, chosen: Array) -> Ratings:
    kept = ratings.take(chosen[ratings.user_codes])
    codes = (np.cumsum(chosen) - 1)[kept.user_codes]
    return replace(kept, users=ratings.users[chosen], user_codes=codes, user_features=None)


def _held_out_losses(fitted: LatentClasses, test: Ratings, cells: sparse.csr_array) -> Array:
    """Each user's Brier score, with each answer predicted from the rest of their row."""
    joint, losses = fitted.log_joint(cells), np.zeros(test.n_users)
    levels = fitted.tables[:, :, 1:] / fitted.tables[:, :, 1:].sum(axis=2, keepdims=True)
    by_item = np.argsort(test.item_codes, kind="stable")
    for rows in np.split(by_item, np.flatnonzero(np.diff(test.item_codes[by_item])) + 1):
        if len(rows):
            item, users, given = (
                test.item_codes[rows[0]],
                test.user_codes[rows],
                test.level_codes[rows],
            )
            others = joint[users] - np.log(levels[:, item, given]).T
            errors = softmax(others, axis=1) @ levels[:, item] - np.eye(len(test.levels))[given]
            losses[users] += (errors**2).sum(axis=1)
    return losses


def group_by_answers(
    answers: Answers, n_classes: int | None, seed: int, n_jobs: int | None
) -> Grouping:
    ratings = answers.ratings

    def run(train: Ratings, purpose: object, **changes: int) -> Consensus:
        params: dict[str, Any] = long_chains(ratings) | changes
        params |= {"item_levels": allowed_choices(answers), "n_jobs": n_jobs}
        return Consensus(DPMCPM(random_state=derive_seed(seed, purpose), **params).fit(train))

    whole = run(ratings, "whole")
    most = max(
        min(int(whole.counts.max()) + 1, ratings.n_users // 2), whole.n_classes, n_classes or 1
    )
    folds = generator(derive_seed(seed, "folds")).permutation(ratings.n_users) % N_FOLDS
    n_folds, everyone = N_FOLDS if len(ratings) < _MANY_ANSWERS else 1, answer_cells(ratings)
    losses, likelihoods = np.zeros((2, most, ratings.n_users))
    partitions: list[list[Array]] = []
    for fold in range(n_folds):
        is_test = folds == fold
        part, test = run(_users(ratings, ~is_test), fold, n_chains=4), _users(ratings, is_test)
        fits = [part.classes(min(k, int((~is_test).sum())))[0] for k in range(1, most + 1)]
        joints = [fitted.log_joint(everyone) for fitted in fits]
        losses[:, is_test] = [_held_out_losses(fit, test, everyone[is_test]) for fit in fits]
        likelihoods[:, is_test] = [logsumexp(joint[is_test], axis=1) for joint in joints]
        partitions.append([joint.argmax(axis=1) for joint in joints])
    losses, likelihoods = losses[:, folds < n_folds], likelihoods[:, folds < n_folds]
    # The likelihood also credits classes that differ only in what they leave unanswered.
    is_real = is_clear(likelihoods[whole.n_classes - 1] - likelihoods[0])
    supported = whole.n_classes if is_real else 1
    k = n_classes or supported
    fitted, memberships = whole.classes(k)
    labels, evidence = (
        memberships.argmax(axis=1),
        evidence_table(losses[0] - losses, losses[0].sum()),
    )
    evidence["chains"] = np.bincount(whole.counts, minlength=most + 1)[1 : most + 1]
    stability = np.mean([best_overlap(labels, fold[k - 1]) for fold in partitions], axis=0)
    scores = fitted.log_joint(everyone)
    is_distinct = labels.any() and are_apart(scores - scores.mean(axis=1, keepdims=True), labels)
    return Grouping(
        memberships,
        evidence,
        supported,
        stability,
        whole.agreement(k),
        bool(is_distinct),
        AnswerPlacer(fitted, answers),
    )
