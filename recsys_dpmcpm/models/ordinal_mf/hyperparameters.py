"""Gibbs steps for the hyperparameters: a multivariate regression with a Normal-Wishart prior."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from recsys_dpmcpm.arrays import Array

SHRINKAGE_SHAPE = SHRINKAGE_RATE = 1.0  # the gamma prior of a learnt shrinkage


class Hyperprior(NamedTuple):
    """The prior of a regression's precision and coefficients.

    precision ~ Wishart(`dof` degrees of freedom, mean I / `variance`). Each feature's row of
    coefficients ~ N(0, inverse(shrinkage x precision)), where a group of features shares a
    shrinkage.
    """

    variance: float
    dof: float
    groups: Array  # (n_features,) int; group 0 is the intercept, whose shrinkage stays 1


class NormalWishartRegression:
    """The model values ~ N(features @ coefficients, inverse(precision)), and its current draw.

    Only the `active` entities, those with ratings, are conditioned on. Leaving the others out
    integrates them out, which mixes faster.
    """

    def __init__(self, features: Array, active: Array, size: int, hyperprior: Hyperprior) -> None:
        self._active = np.flatnonzero(active)
        self._hyperprior = hyperprior
        self._features = features[active].astype(float)
        self._gram = self._features.T @ self._features
        self.shrinkage = np.ones(hyperprior.groups.max() + 1)
        self.coefficients = np.zeros((features.shape[1], size))
        self.precision = np.eye(size) / hyperprior.variance
        self.covariance_cholesky = np.eye(size) * np.sqrt(hyperprior.variance)

    def update(self, values: Array, rng: np.random.Generator) -> None:
        """Draw the hyperparameters given the entities' `values`.

        The precision comes from its Wishart conditional, with the coefficients integrated out. Then
        the coefficients come from their matrix normal conditional, and each group's shrinkage from
        its gamma conditional.
        """
        variance, dof, groups = self._hyperprior
        size = len(self.precision)
        if not size:
            return
        values = values[self._active].astype(float)
        whitening = _inverse_cholesky(self._gram + np.diag(self.shrinkage[groups]))
        projected = whitening @ (self._features.T @ values)
        scatter = values.T @ values - projected.T @ projected + dof * variance * np.eye(size)
        # Bartlett's decomposition, upper triangular so that the covariance's factor is lower.
        bartlett = np.triu(rng.standard_normal((size, size)), 1)
        chi_square_dof = dof + len(values) - np.arange(size)[::-1]
        bartlett += np.diag(np.sqrt(rng.chisquare(chi_square_dof)))
        precision_root = _inverse_cholesky(scatter).T @ bartlett
        self.precision = precision_root @ precision_root.T
        self.covariance_cholesky = lapack.dtrtri(precision_root.T, lower=True)[0]
        noise = rng.standard_normal(projected.shape) @ self.covariance_cholesky.T
        self.coefficients = whitening.T @ (projected + noise)
        sum_squares = np.bincount(groups, ((self.coefficients @ precision_root) ** 2).sum(axis=1))
        shapes = SHRINKAGE_SHAPE + size * np.bincount(groups) / 2
        rates = SHRINKAGE_RATE + sum_squares / 2
        self.shrinkage[1:] = (rng.standard_gamma(shapes) / rates)[1:]


def _inverse_cholesky(matrix: Array) -> Array:
    """Return the inverse of the matrix's lower Cholesky factor."""
    return np.asarray(lapack.dtrtri(np.linalg.cholesky(matrix), lower=True)[0])
