"""The learnt priors: a multivariate regression with a Normal-Wishart prior."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from recsys_dpmcpm.arrays import Array

SHRINKAGE_SHAPE = SHRINKAGE_RATE = 1.0  # the gamma prior of a learnt shrinkage


class Hyperprior(NamedTuple):
    """precision ~ Wishart(`freedom`, mean 1 / `variance`), and each feature's row of coefficients
    ~ N(0, inverse(shrinkage x precision)), where a group of features shares a shrinkage."""

    variance: float
    freedom: float
    groups: Array  # (n_features,) int; group 0 is the intercept, whose shrinkage stays 1


class Regression:
    """values ~ N(features @ coefficients, inverse(precision)), over the members who have ratings.

    Leaving the others out integrates them out, which mixes faster.
    """

    def __init__(self, features: Array, active: Array, size: int, hyperprior: Hyperprior) -> None:
        self._active = np.flatnonzero(active)
        self._hyperprior = hyperprior
        self._features = features[active].astype(float)
        self._gram = self._features.T @ self._features
        self.shrinkage = np.ones(hyperprior.groups.max() + 1)
        self.coefficients = np.zeros((features.shape[1], size))
        self.precision = np.eye(size) / hyperprior.variance
        self.covariance_root = np.eye(size) * np.sqrt(hyperprior.variance)

    def update(self, values: Array, rng: np.random.Generator) -> None:
        """Draw the precision with the coefficients integrated out, then those, then shrinkages."""
        variance, freedom, groups = self._hyperprior
        size = len(self.precision)
        if not size:
            return
        values = values[self._active].astype(float)
        whiten = _inverse_root(self._gram + np.diag(self.shrinkage[groups]))
        projected = whiten @ (self._features.T @ values)
        scatter = values.T @ values - projected.T @ projected + freedom * variance * np.eye(size)
        # Bartlett's decomposition, upper triangular so that the covariance's root comes out lower.
        bartlett = np.triu(rng.standard_normal((size, size)), 1)
        bartlett += np.diag(np.sqrt(rng.chisquare(freedom + len(values) - np.arange(size)[::-1])))
        precision_root = _inverse_root(scatter).T @ bartlett
        self.precision = precision_root @ precision_root.T
        self.covariance_root = lapack.dtrtri(precision_root.T, lower=True)[0]
        noise = rng.standard_normal(projected.shape) @ self.covariance_root.T
        self.coefficients = whiten.T @ (projected + noise)
        spread = np.bincount(groups, ((self.coefficients @ precision_root) ** 2).sum(axis=1))
        shapes = SHRINKAGE_SHAPE + size * np.bincount(groups) / 2
        self.shrinkage[1:] = (rng.standard_gamma(shapes) / (SHRINKAGE_RATE + spread / 2))[1:]


def _inverse_root(matrix: Array) -> Array:
    """The inverse of the lower Cholesky factor."""
    return np.asarray(lapack.dtrtri(np.linalg.cholesky(matrix), lower=True)[0])
