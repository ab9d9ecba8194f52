"""Describing classes that the caller brings. They cannot be refitted, so nothing is held out."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.clustering_result import Assigner, ClusteringResult, Given
from recsys_dpmcpm.classes.fitting.answers import AnswerAssigner, answer_profiles
from recsys_dpmcpm.classes.fitting.choices import choice_profiles
from recsys_dpmcpm.classes.fitting.latent import AnswerTable, wilson_interval
from recsys_dpmcpm.classes.fitting.taste import taste_profiles
from recsys_dpmcpm.classes.fitting.taste_assigner import checked_ratings
from recsys_dpmcpm.classes.fitting.taste_effects import Effects, shrunk_effects
from recsys_dpmcpm.classes.input_data import Answers, design_effect
from recsys_dpmcpm.classes.residuals import BIAS_SHRINKAGE, class_sums, fit_biases
from recsys_dpmcpm.data.ratings import Ratings


class EffectAssigner(NamedTuple):
    """Naive Bayes on what is left of new people's ratings after the biases."""

    means: Array  # (n_classes, n_items)
    variance: Array
    item_biases: Array
    sizes: Array

    def place(self, given: Given, train: Ratings) -> Array:
        n_people, people, items, _ = given
        left = checked_ratings(given, train) - self.item_biases[items]
        generosity = np.bincount(people, left) / (np.bincount(people) + BIAS_SHRINKAGE)
        effects = Effects(self.means, np.zeros_like(self.means), float(self.variance))
        return effects.memberships(people, items, left - generosity[people], self.sizes, n_people)

    def arrays(self) -> dict[str, Array]:
        return self._asdict()


class CountAssigner(NamedTuple):
    """Naive Bayes on new people's choices."""

    log_ratios: Array  # (n_items, n_classes): an item's part in a class's choices, over everyone's
    sizes: Array

    def place(self, given: Given, train: Ratings) -> Array:
        scores = np.tile(np.log(self.sizes), (given.n_people, 1))
        np.add.at(scores, given.people, self.log_ratios[given.items])
        return np.asarray(softmax(scores, axis=1))

    def arrays(self) -> dict[str, Array]:
        return self._asdict()


def _by_taste(ratings: Ratings, labels: Array) -> tuple[Assigner, pd.DataFrame]:
    biases = fit_biases(ratings)
    residuals = biases.residuals(ratings)
    sums = (class_sums(ratings, labels, values) for values in (None, residuals, residuals**2))
    means, errors, variance = shrunk_effects(*sums)
    placer = EffectAssigner(means, np.array(variance), biases.items, np.bincount(labels))
    return placer, taste_profiles(ratings, labels, means, errors)


def _by_choices(log: Ratings, labels: Array) -> tuple[Assigner, pd.DataFrame]:
    profiles = choice_profiles(log, labels, class_sums(log, labels))
    ratios = profiles["ratio"].to_numpy().reshape(-1, log.n_items)
    return CountAssigner(np.log(ratios.T), np.bincount(labels)), profiles


def _by_answers(answers: Answers, members: Array) -> tuple[Assigner, pd.DataFrame]:
    table = AnswerTable(answers)
    tables = table.classes(members, 0).tables
    ends = wilson_interval(tables, table.effective_counts(members))
    placer = AnswerAssigner(table.classes(members, prior=1), answers)
    return placer, answer_profiles(answers, table, tables, ends, members.argmax(axis=1))


def group_as_given(
    data: Ratings | Answers, by: str, labels: Array, names: tuple[str, ...]
) -> ClusteringResult:
    k = int(labels.max()) + 1
    members = np.eye(k)[labels]
    shares = np.empty((3, 0))
    if isinstance(data, Answers):
        placer, profiles = _by_answers(data, members)
        if data.weights is not None:
            own = np.bincount(labels, data.weights) / data.weights.sum()
            n = np.count_nonzero(data.weights) / design_effect(data.weights)
            shares = np.vstack([own, wilson_interval(own, np.array(n))])
    else:
        placer, profiles = (_by_choices if by == "choices" else _by_taste)(data, labels)
    untested = pd.DataFrame(
        np.nan, pd.RangeIndex(k, k + 1, name="classes"), ["explained", "low", "high"]
    )
    return ClusteringResult(
        members,
        untested,
        supported=k,
        stability=np.full(k, np.nan),
        agreement=np.nan,
        are_distinct=False,
        placer=placer,
        by=by,
        profiles=profiles,
        is_corrected=False,
        shares=shares,
        names=names,
        is_given=True,
    )
