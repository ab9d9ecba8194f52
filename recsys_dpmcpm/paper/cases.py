"""Generating and scoring the synthetic data of the paper's two simulated cases."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.masks import masking_weights
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.inference.distribution import (
    JointDistribution,
    mixture_correlations,
    posterior_draws,
)
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM
from recsys_dpmcpm.models.mice.model import MICE
from recsys_dpmcpm.models.registry import seeded_copy
from recsys_dpmcpm.randomness import derive_seed
from recsys_dpmcpm.running.fit_and_score import evaluate_imputation
from recsys_dpmcpm.running.tasks import Score

MIXTURE, XOR = "synthetic-case-1", "synthetic-case-2"

_LEVELS = np.array([0.0, 1.0])
_XOR_ROWS = np.array(list(product((0, 1), repeat=3)))
_XOR_PROBABILITIES = np.array(
    [(0.3 if a else 0.7) * 0.5 * (0.975 if c == a ^ b else 0.025) for a, b, c in _XOR_ROWS]
)


def sample_mixture_case(rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw Case 1: 50 rows of 20 binary variables in three classes, and the true correlations."""
    weights, profiles = rng.dirichlet([10] * 3), rng.dirichlet([0.5, 0.5], (3, 20))
    rows = rng.random((50, 20)) < profiles[rng.choice(3, 50, p=weights), :, 1]
    return rows.astype(int), mixture_correlations(weights, profiles, _LEVELS)


def sample_xor_case(rng: np.random.Generator) -> Array:
    """Draw Case 2: 300 rows whose third variable is nearly the exclusive or of the first two."""
    return np.asarray(_XOR_ROWS[rng.choice(len(_XOR_ROWS), 300, p=_XOR_PROBABILITIES)])


def _masking_rates(complete: Ratings, mechanism: str) -> Array:
    """Return the paper's probability of hiding each value: 0.2 throughout, or 0.1 and 0.3."""
    return masking_weights(complete, mechanism) / 10


def best_xor_accuracy(mechanism: str) -> float:
    """Return the Bayes-optimal accuracy in Case 2, given the distribution and the mechanism."""
    rates = _masking_rates(Ratings.from_matrix(_XOR_ROWS), mechanism).reshape(_XOR_ROWS.shape)
    masses: dict[tuple[int, ...], Array] = defaultdict(lambda: np.zeros(2))
    for row, probability, rate in zip(_XOR_ROWS, _XOR_PROBABILITIES, rates, strict=True):
        for hidden in _XOR_ROWS.astype(bool):
            mass = probability * np.where(hidden, rate, 1 - rate).prod()
            for variable in np.flatnonzero(hidden):
                masses[(int(variable), *np.where(hidden, -1, row))][row[variable]] += mass
    return float(sum(map(max, masses.values())) / sum(map(sum, masses.values())))


def _sample_correlations(table: Array) -> Array:
    rows = np.eye(2)[table.astype(int)]
    return mixture_correlations(np.full(len(rows), 1 / len(rows)), rows, _LEVELS)


def _evaluate_structure(model: Model, truth: Array, seed: int) -> Iterator[Score]:
    """Yield the number of classes, and the correlations' squared error for one draw and for all."""
    if isinstance(model, DPMCPM):
        joint = JointDistribution(model)
        single_draw = mixture_correlations(
            *next(posterior_draws(joint, 1, np.random.default_rng(seed))), _LEVELS
        )
        averaged = joint.correlations().to_numpy()
        yield Score("classes", "n_classes", model.n_classes_)
    elif isinstance(model, MICE):
        correlations = [_sample_correlations(table) for table in model.imputations_]
        single_draw, averaged = correlations[0], np.mean(correlations, axis=0)
    else:
        return
    yield Score("draw", "correlation_gap", ((single_draw - truth) ** 2).sum())
    yield Score("mean", "correlation_gap", ((averaged - truth) ** 2).sum())


@dataclass(frozen=True)
class Simulation:
    """One repeat of one case. The data and the mask do not depend on the model."""

    case: str
    mechanism: str
    model: Model
    repeat: int
    seed: int

    def __call__(self, _: None) -> list[Score]:
        rng = np.random.default_rng(derive_seed(self.seed, self.case, self.mechanism, self.repeat))
        rows, correlations = (
            sample_mixture_case(rng) if self.case == MIXTURE else (sample_xor_case(rng), None)
        )
        complete = Ratings.from_matrix(rows, levels=(0, 1))
        hidden = rng.random(len(complete)) < _masking_rates(complete, self.mechanism)
        seed = derive_seed(self.seed, "model", self.repeat)
        model = seeded_copy(self.model, seed)
        scores = list(
            evaluate_imputation(
                model, complete.take(~hidden), complete.take(hidden), seed, by_block=False
            )
        )
        if correlations is not None:
            scores += _evaluate_structure(model, correlations, seed)
        return scores
