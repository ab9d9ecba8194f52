"""Describes classes from the caller's labels. They cannot be refitted, so nothing is held out."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.clustering_result import Assigner, ClusteringResult, Responses
from recsys_dpmcpm.classes.fitting.answers import AnswerAssigner, answer_profiles
from recsys_dpmcpm.classes.fitting.choices import choice_profiles
from recsys_dpmcpm.classes.fitting.latent_class import LatentClassEstimator, wilson_interval
from recsys_dpmcpm.classes.fitting.taste import taste_profiles
from recsys_dpmcpm.classes.fitting.taste_assigner import check_ratings
from recsys_dpmcpm.classes.fitting.taste_effects import Effects, shrink_effects
from recsys_dpmcpm.classes.input_data import Answers, design_effect
from recsys_dpmcpm.classes.residuals import BIAS_SHRINKAGE, class_sums, fit_biases
from recsys_dpmcpm.data.ratings import Ratings


class EffectAssigner(NamedTuple):
    """Assigns new users by naive Bayes on their ratings' residuals after the biases."""

    means: Array  # (n_classes, n_items)
    variance: Array
    item_biases: Array
    sizes: Array

    def predict_proba(self, responses: Responses, train: Ratings) -> Array:
        n_users, users, items, _ = responses
        residuals = check_ratings(responses, train) - self.item_biases[items]
        user_biases = np.bincount(users, residuals) / (np.bincount(users) + BIAS_SHRINKAGE)
        effects = Effects(self.means, np.zeros_like(self.means), float(self.variance))
        return effects.memberships(
            users, items, residuals - user_biases[users], self.sizes, n_users
        )

    def to_arrays(self) -> dict[str, Array]:
        return self._asdict()


class CountAssigner(NamedTuple):
    """Assigns new users by naive Bayes on their choices."""

    log_ratios: Array  # (n_items, n_classes): an item's share in the class over its overall share
    sizes: Array

    def predict_proba(self, responses: Responses, train: Ratings) -> Array:
        scores = np.tile(np.log(self.sizes), (responses.n_users, 1))
        np.add.at(scores, responses.users, self.log_ratios[responses.items])
        return np.asarray(softmax(scores, axis=1))

    def to_arrays(self) -> dict[str, Array]:
        return self._asdict()


def _describe_by_taste(ratings: Ratings, labels: Array) -> tuple[Assigner, pd.DataFrame]:
    biases = fit_biases(ratings)
    residuals = biases.residuals(ratings)
    sums = (class_sums(ratings, labels, values) for values in (None, residuals, residuals**2))
    means, errors, variance = shrink_effects(*sums)
    assigner = EffectAssigner(means, np.array(variance), biases.items, np.bincount(labels))
    return assigner, taste_profiles(ratings, labels, means, errors)


def _describe_by_choices(log: Ratings, labels: Array) -> tuple[Assigner, pd.DataFrame]:
    profiles = choice_profiles(log, labels, class_sums(log, labels))
    ratios = profiles["ratio"].to_numpy().reshape(-1, log.n_items)
    return CountAssigner(np.log(ratios.T), np.bincount(labels)), profiles


def _describe_by_answers(answers: Answers, memberships: Array) -> tuple[Assigner, pd.DataFrame]:
    estimator = LatentClassEstimator(answers)
    proba = estimator.m_step(memberships, 0).tables
    bounds = wilson_interval(proba, estimator.effective_counts(memberships))
    assigner = AnswerAssigner(estimator.m_step(memberships, prior=1), answers)
    return assigner, answer_profiles(answers, estimator, proba, bounds, memberships.argmax(axis=1))


def describe_labels(
    data: Ratings | Answers, by: str, labels: Array, names: tuple[str, ...]
) -> ClusteringResult:
    """Build a result from known labels, counted from 0. Its held-out scores are NaN."""
    k = int(labels.max()) + 1
    memberships = np.eye(k)[labels]
    shares = np.empty((3, 0))
    if isinstance(data, Answers):
        assigner, profiles = _describe_by_answers(data, memberships)
        if data.weights is not None:
            estimates = np.bincount(labels, data.weights) / data.weights.sum()
            n = np.count_nonzero(data.weights) / design_effect(data.weights)
            shares = np.vstack([estimates, wilson_interval(estimates, np.array(n))])
    else:
        assigner, profiles = (_describe_by_choices if by == "choices" else _describe_by_taste)(
            data, labels
        )
    untested = pd.DataFrame(
        np.nan, pd.RangeIndex(k, k + 1, name="classes"), ["explained", "low", "high"]
    )
    return ClusteringResult(
        memberships,
        untested,
        n_supported=k,
        stability=np.full(k, np.nan),
        agreement=np.nan,
        are_distinct=False,
        assigner=assigner,
        by=by,
        profiles=profiles,
        is_corrected=False,
        shares=shares,
        names=names,
        is_given=True,
    )
