"""Describes the consensus classes of a class model's posterior."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax
from sklearn.base import clone

from recsys_dpmcpm.arrays import Array, check_shape, nearest_codes
from recsys_dpmcpm.checks import format_values
from recsys_dpmcpm.classes.clustering_result import ClusteringResult, Responses
from recsys_dpmcpm.classes.fitting.from_labels import describe_labels
from recsys_dpmcpm.classes.fitting.taste_assigner import check_ratings
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.class_models.base import ClassModel
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM
from recsys_dpmcpm.models.registry import make_model, seeded_copy


class LevelAssigner(NamedTuple):
    """Assigns new users by a latent class model of the levels of the items that they rated."""

    log_proba: Array  # (n_items, n_levels, n_classes)
    levels: Array
    sizes: Array

    def predict_proba(self, responses: Responses, train: Ratings) -> Array:
        check_shape(self.log_proba, (train.n_items, len(self.levels), len(self.sizes)))
        levels = nearest_codes(check_ratings(responses, train), self.levels)
        scores = np.tile(np.log(self.sizes), (responses.n_users, 1))
        np.add.at(scores, responses.users, self.log_proba[responses.items, levels])
        return np.asarray(softmax(scores, axis=1))

    def to_arrays(self) -> dict[str, Array]:
        return self._asdict()


def as_class_model(model: Any) -> ClassModel:
    """Return a class model as it is, or make the one that is named, to run until it converges."""
    estimator = make_model(model) if isinstance(model, str) else model
    if not isinstance(estimator, ClassModel):
        raise InputError(f"model must be a DPMCPM, a DPMPM or an OrdinalDPM; got {model!r}.")
    return estimator.set_params(burn_in="auto") if isinstance(model, str) else estimator


def describe_model(
    ratings: Ratings, by: str, model: ClassModel, seed: int, n_jobs: int | None
) -> ClusteringResult:
    """Build a result from the model's posterior. An unfitted model is copied and fitted first."""
    if not hasattr(model, "ratings_"):
        model = seeded_copy(clone(model), seed, n_jobs or 1).fit(ratings)
    rows = _match_users(ratings.users, model.ratings_.users)
    memberships = model.posterior().memberships.to_numpy()[rows]
    labels = memberships.argmax(axis=1)
    result = describe_labels(ratings, by, labels, ())
    result = result._replace(memberships=memberships, model=type(model).__name__)
    if not isinstance(model, DPMCPM) or by != "taste":
        return result
    # Its classes differ in generosity too, which an assigner by taste would remove.
    return result._replace(assigner=_fit_level_assigner(ratings, labels))


def _fit_level_assigner(ratings: Ratings, labels: Array) -> LevelAssigner:
    """Count the data's own levels, since the model may have seen them recoded, say as 0 and 1."""
    sizes = np.bincount(labels)
    levels = nearest_codes(ratings.values, ratings.levels)
    counts = np.ones((ratings.n_items, len(ratings.levels), len(sizes)))  # Laplace smoothing
    np.add.at(counts, (ratings.item_codes, levels, labels[ratings.user_codes]), 1)
    log_proba = np.log(counts / counts.sum(axis=1, keepdims=True))
    return LevelAssigner(log_proba, ratings.levels, sizes)


def _match_users(users: Any, fitted_users: Any) -> Array:
    """Return the model's code of each of the data's users, who must be the same set."""
    codes = find_codes(users, fitted_users)
    unmatched = [*users[codes < 0], *fitted_users[find_codes(fitted_users, users) < 0]]
    if unmatched:
        raise InputError(
            "The model was fitted to other users than the data has, such as "
            f"{format_values(unmatched, 3)}. Give the model's own ratings_, or an unfitted model."
        )
    return codes
