"""Correcting selection bias with ratings of items that were shown at random. See docs/methods.md.

Each term of the correction may or may not be needed. Every combination of terms is fitted under its
normal prior, and the results are combined by Bayesian model averaging. So a sample that shows no
bias, or is too small to tell, changes almost nothing.
"""

from collections.abc import Callable, Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_values
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.interactions import isin_pairs
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.errors import DataError

# The priors' standard deviations. They are round figures for a strong effect, and were not tuned.
_SHIFT_SD = 0.7  # for a shift of all ratings, in their standard deviations
_SCALE_SD = 0.3  # for a relative change in the model's confidence
_OFFSET_SDS = (0.3, 1.0)  # for an offset to a single level's log odds
_MIN_POWER = 0.05  # at 0 every pair would get the same prediction

# An unused level counts as avoided unless the other ratings raise its share by this factor.
_MAX_AVOIDED_RATIO = 2.0
_MIN_RATINGS_PER_LEVEL = 10  # with this many on average, half of a scale is not missed by chance

Loss = Callable[[Array], tuple[float, Array, Array]]  # a value, its gradient and its Hessian


class Calibration(NamedTuple):
    """A fitted correction. Its field names are keys of model files.

    Probabilities become softmax(power x log p + offsets). Point estimates that a model makes
    without probabilities become slope x estimate + intercept.
    """

    offsets: Array = np.array(0.0)  # (n_levels,)
    power: Array = np.array(1.0)
    slope: Array = np.array(1.0)
    intercept: Array = np.array(0.0)

    def probabilities(self, proba: Array) -> Array:
        return np.asarray(softmax(self.power * _clipped_log(proba) + self.offsets, axis=1))

    def estimates(self, estimates: Array, levels: Array) -> Array:
        return np.asarray(np.clip(self.slope * estimates + self.intercept, levels[0], levels[-1]))


def _clipped_log(proba: Array) -> Array:
    return np.asarray(np.log(np.maximum(proba, 1e-12)))


def _average_models(loss: Loss, priors: Iterable[Array]) -> Array:
    """Average the posterior modes under the `priors`, by Laplace's approximation of the evidence.

    Each prior is a square root of its covariance: a matrix that maps standard normal `z` to the
    parameters. The first is for no correction, and has the prior probability of all the others
    together.
    """
    modes, log_evidence = [], []
    for prior_root in priors:
        identity = np.eye(prior_root.shape[1])

        def objective(z: Array, prior_root: Array = prior_root) -> tuple[float, Array]:
            value, gradient, _ = loss(prior_root @ z)
            return value + z @ z / 2, prior_root.T @ gradient + z

        def hessian(z: Array, prior_root: Array = prior_root, identity: Array = identity) -> Array:
            return np.asarray(prior_root.T @ loss(prior_root @ z)[2] @ prior_root + identity)

        start = np.zeros(len(identity))
        result = minimize(objective, start, jac=True, hess=hessian, method="trust-exact")
        modes.append(prior_root @ result.x)
        log_evidence.append(-result.fun - np.linalg.slogdet(hessian(result.x))[1] / 2)
    log_evidence[0] += np.log(len(modes) - 1)
    return np.asarray(softmax(log_evidence) @ np.array(modes))


def fit_proba_calibration(proba: Array, y_true: Array, train: Ratings) -> dict[str, Array]:
    """Fit `power` and `offsets` to the predictions `proba`, (n_ratings, n_levels), of `y_true`.

    That nobody gave a level at an end of the scale is evidence against it. But a level may also not
    have been offered, and then it only follows the shift. That is assumed of a level between used
    ones, such as half stars, and of one whose share the sample's other ratings strongly raise.
    """
    codes = np.searchsorted(train.levels, y_true)
    is_offered = np.bincount(codes, minlength=len(train.levels)) > 0
    level_indices = np.arange(len(train.levels))
    is_outside_range = (level_indices < codes.min()) | (level_indices > codes.max())
    params = _fit_on_offered_levels(proba, codes, is_offered, train)
    ratio = Calibration(**params).probabilities(proba).sum(axis=0) / (proba.sum(axis=0) + 1e-12)
    is_avoided = is_outside_range & (ratio < _MAX_AVOIDED_RATIO)
    if is_avoided.any():
        return _fit_on_offered_levels(proba, codes, is_offered | is_avoided, train)
    return params


def _fit_on_offered_levels(
    proba: Array, codes: Array, is_offered: Array, train: Ratings
) -> dict[str, Array]:
    """Fit by the likelihood of the level `codes`, (n_ratings,), among the offered levels only."""
    n_levels, log_mask = len(train.levels), np.where(is_offered, 0, -np.inf)
    log_proba, one_hot = _clipped_log(proba), np.eye(n_levels)[codes]

    def loss(params: Array) -> tuple[float, Array, Array]:
        """The first parameter is the power minus 1, and the rest are the offsets."""
        log_calibrated = log_softmax((1 + params[0]) * log_proba + params[1:] + log_mask, axis=1)
        calibrated = np.exp(log_calibrated)
        centred = log_proba - (calibrated * log_proba).sum(axis=1, keepdims=True)
        gradient = np.append(-(centred * one_hot).sum(), (calibrated - one_hot).sum(axis=0))
        hessian = np.empty((1 + n_levels, 1 + n_levels))
        hessian[0, 0] = (calibrated * centred**2).sum()
        hessian[0, 1:] = hessian[1:, 0] = (calibrated * centred).sum(axis=0)
        hessian[1:, 1:] = np.diag(calibrated.sum(axis=0)) - calibrated.T @ calibrated
        return -log_calibrated[np.arange(len(codes)), codes].sum(), gradient, hessian

    standardised_levels = (train.levels - train.values.mean()) / (train.values.std() or 1)
    priors = []
    for scale, shift, offset in product((0, _SCALE_SD), (0, _SHIFT_SD), (0, *_OFFSET_SDS)):
        prior_root = np.zeros((1 + n_levels, 2 + n_levels))
        prior_root[0, 0] = scale
        prior_root[1:, 1] = shift * standardised_levels
        prior_root[1:, 2:] = offset * np.eye(n_levels)
        priors.append(prior_root)
    params = _average_models(loss, priors)
    return {"power": np.array(max(1 + params[0], _MIN_POWER)), "offsets": params[1:]}


def fit_estimate_calibration(estimates: Array, y_true: Array, train: Ratings) -> dict[str, Array]:
    """Fit `slope` and `intercept` by Bayesian linear regression of the errors on the estimates."""
    std, centre = train.values.std() or 1.0, estimates.mean()
    errors = (y_true - estimates) / std
    design = np.column_stack([np.ones(len(y_true)), (estimates - centre) / std])
    # A few errors give a poor variance, so the ratings' variance counts as three more errors.
    noise_variance = (len(errors) * errors.var() + 3) / (len(errors) + 2)

    def loss(params: Array) -> tuple[float, Array, Array]:
        residuals = errors - design @ params
        return (
            residuals @ residuals / noise_variance / 2,
            -design.T @ residuals / noise_variance,
            design.T @ design / noise_variance,
        )

    shift, scale = _average_models(loss, map(np.diag, product((0, _SHIFT_SD), (0, _SCALE_SD))))
    slope = max(1 + scale, _MIN_POWER)
    return {"slope": np.array(slope), "intercept": np.array(std * shift + (1 - slope) * centre)}


def check_sample(sample: Ratings, train: Ratings, on_levels: bool) -> None:
    """Raise a `DataError` unless `sample` can calibrate a model that was fitted to `train`.

    With `on_levels` each rating must be one of the training levels, and not only within their
    range.
    """
    if not len(check_ratings(sample)) or sample.implicit:
        raise DataError(f"The sample {sample.name} has no ratings to calibrate by.")
    _check_scale(sample, train, on_levels)
    in_train = isin_pairs(sample, train)
    if in_train.any():
        example = sample.take(in_train).to_frame().astype(object).iloc[0]
        raise DataError(
            f"{int(in_train.sum()):,} rating(s) of the sample repeat training ratings, such as "
            f"user {example['user']} and item {example['item']}. A model is too sure of what it "
            "was fitted to, so take them out of the sample."
        )
    for role, sample_ids, train_ids in (
        ("user", sample.users, train.users),
        ("item", sample.items, train.items),
    ):
        if (find_codes(sample_ids, train_ids) < 0).all():
            raise DataError(
                f"No {role} of the sample is known to the model: {format_values(sample_ids, 3)}."
            )


def _check_scale(sample: Ratings, train: Ratings, on_levels: bool) -> None:
    used, levels = np.unique(sample.values), train.levels
    is_off_scale = ~np.isin(used, levels) if on_levels else (used < levels[0]) | (used > levels[-1])
    # Ratings out of five are also valid out of ten, so only the unused levels reveal that scale.
    is_unused = ~np.isin(levels, used)
    is_narrower = (
        len(sample) >= _MIN_RATINGS_PER_LEVEL * len(levels)
        and is_unused.sum() >= max(len(levels) / 2, 3)
        and is_unused[train.level_codes].mean() > 0.25
    )
    if is_off_scale.any() or is_narrower:
        raise DataError(
            f"The sample is on another scale: it has the levels {format_values(used, 12)}, and "
            f"the model has {format_values(levels, 12)}. Convert it to the model's scale."
        )
