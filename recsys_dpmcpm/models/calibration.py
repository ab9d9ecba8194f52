"""Correcting a model by ratings of items that were shown at random. See docs/methods.md.

Each part of a correction may or may not be needed. Every combination is fitted under its normal
prior, and the results are averaged by their evidence, so a sample that shows no bias, or too
little to tell, changes almost nothing.
"""

from collections.abc import Callable, Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.data.rows import is_in
from recsys_dpmcpm.errors import DataError

# The priors' standard deviations. They are round figures for a strong effect, and were not tuned.
_SHIFT = 0.7  # of all ratings, in their standard deviations
_STRETCH = 0.3  # of the model's confidence, as a share of it
_OFFSETS = (0.3, 1.0)  # of a single level's log odds
_LEAST_POWER = 0.05  # at 0 the model would say the same of every pair

_LEANING = 2.0  # a sample leans towards a level if its other ratings double that level's share
_RATINGS_FOR_A_LEVEL = 10  # with this many on average, half of a scale is not missed by chance

Loss = Callable[[Array], tuple[float, Array, Array]]  # a value, its gradient and its Hessian


class Calibration(NamedTuple):
    """Probabilities become softmax(power x log p + offsets). Estimates that a model makes without
    probabilities become slope x estimate + intercept."""

    offsets: Array = np.array(0.0)  # (n_levels,)
    power: Array = np.array(1.0)
    slope: Array = np.array(1.0)
    intercept: Array = np.array(0.0)

    def probabilities(self, chances: Array) -> Array:
        return np.asarray(softmax(self.power * _logs(chances) + self.offsets, axis=1))

    def estimates(self, estimates: Array, levels: Array) -> Array:
        return np.asarray(np.clip(self.slope * estimates + self.intercept, levels[0], levels[-1]))


def _logs(chances: Array) -> Array:
    return np.asarray(np.log(np.maximum(chances, 1e-12)))


def _averaged(loss: Loss, priors: Iterable[Array]) -> Array:
    """The parameters' posterior modes, weighted by Laplace's approximation of the evidence.

    A prior is a matrix that turns standard normal draws into the parameters. The first is for no
    correction, and starts as likely as all the others together.
    """
    modes, log_evidence = [], []
    for root in priors:
        identity = np.eye(root.shape[1])

        def penalised(draws: Array, root: Array = root) -> tuple[float, Array]:
            value, gradient, _ = loss(root @ draws)
            return value + draws @ draws / 2, root.T @ gradient + draws

        def curvature(draws: Array, root: Array = root, identity: Array = identity) -> Array:
            return np.asarray(root.T @ loss(root @ draws)[2] @ root + identity)

        start = np.zeros(len(identity))
        best = minimize(penalised, start, jac=True, hess=curvature, method="trust-exact")
        modes.append(root @ best.x)
        log_evidence.append(-best.fun - np.linalg.slogdet(curvature(best.x))[1] / 2)
    log_evidence[0] += np.log(len(modes) - 1)
    return np.asarray(softmax(log_evidence) @ np.array(modes))


def fit_proba_calibration(chances: Array, truth: Array, train: Ratings) -> dict[str, Array]:
    """From the model's `chances` (n_ratings, n_levels) of the sample's ratings `truth`.

    That nobody gave a level at an end of the scale is evidence against it. But a level may also not
    have been offered, and then it only follows the shift. That is assumed of one between used
    levels, as of half stars, and of one that the sample's other ratings lean towards.
    """
    codes = np.searchsorted(train.levels, truth)
    is_offered = np.bincount(codes, minlength=len(train.levels)) > 0
    places = np.arange(len(train.levels))
    is_beyond = (places < codes.min()) | (places > codes.max())
    fitted = _fit_offered(chances, codes, is_offered, train)
    gain = Calibration(**fitted).probabilities(chances).sum(axis=0) / (chances.sum(axis=0) + 1e-12)
    is_shunned = is_beyond & (gain < _LEANING)
    if is_shunned.any():
        return _fit_offered(chances, codes, is_offered | is_shunned, train)
    return fitted


def _fit_offered(
    chances: Array, codes: Array, is_offered: Array, train: Ratings
) -> dict[str, Array]:
    """By the likelihood of the level `codes` (n_ratings,) among the offered levels (n_levels,)."""
    n_levels, barred = len(train.levels), np.where(is_offered, 0, -np.inf)
    logs, happened = _logs(chances), np.eye(n_levels)[codes]

    def loss(params: Array) -> tuple[float, Array, Array]:
        """The first parameter is the power minus 1, and the rest are the offsets."""
        said = log_softmax((1 + params[0]) * logs + params[1:] + barred, axis=1)
        shares = np.exp(said)
        centred = logs - (shares * logs).sum(axis=1, keepdims=True)
        gradient = np.append(-(centred * happened).sum(), (shares - happened).sum(axis=0))
        hessian = np.empty((1 + n_levels, 1 + n_levels))
        hessian[0, 0] = (shares * centred**2).sum()
        hessian[0, 1:] = hessian[1:, 0] = (shares * centred).sum(axis=0)
        hessian[1:, 1:] = np.diag(shares.sum(axis=0)) - shares.T @ shares
        return -said[np.arange(len(codes)), codes].sum(), gradient, hessian

    standard = (train.levels - train.values.mean()) / (train.values.std() or 1)
    priors = []
    for stretch, shift, offset in product((0, _STRETCH), (0, _SHIFT), (0, *_OFFSETS)):
        root = np.zeros((1 + n_levels, 2 + n_levels))
        root[0, 0] = stretch
        root[1:, 1] = shift * standard
        root[1:, 2:] = offset * np.eye(n_levels)
        priors.append(root)
    params = _averaged(loss, priors)
    return {"power": np.array(max(1 + params[0], _LEAST_POWER)), "offsets": params[1:]}


def fit_estimate_calibration(estimates: Array, truth: Array, train: Ratings) -> dict[str, Array]:
    spread, centre = train.values.std() or 1.0, estimates.mean()
    errors = (truth - estimates) / spread
    inputs = np.column_stack([np.ones(len(truth)), (estimates - centre) / spread])
    # A few errors cannot tell their own variance, so the ratings' counts as three more.
    noise = (len(errors) * errors.var() + 3) / (len(errors) + 2)

    def loss(params: Array) -> tuple[float, Array, Array]:
        left = errors - inputs @ params
        return left @ left / noise / 2, -inputs.T @ left / noise, inputs.T @ inputs / noise

    shift, stretch = _averaged(loss, map(np.diag, product((0, _SHIFT), (0, _STRETCH))))
    slope = max(1 + stretch, _LEAST_POWER)
    return {"slope": np.array(slope), "intercept": np.array(spread * shift + (1 - slope) * centre)}


def check_sample(sample: Ratings, train: Ratings, on_levels: bool) -> None:
    """With `on_levels` each rating must be one of the training levels, and not only within them."""
    if not len(check_ratings(sample)) or sample.implicit:
        raise DataError(f"The sample {sample.name} has no ratings to calibrate by.")
    _check_scale(sample, train, on_levels)
    if (shared := is_in(sample, train)).any():
        example = sample.take(shared).to_frame().astype(object).iloc[0]
        raise DataError(
            f"{int(shared.sum()):,} rating(s) of the sample repeat training ratings, such as user "
            f"{example['user']} and item {example['item']}. A model is too sure of what it was "
            "fitted to, so take them out of the sample."
        )
    for role, own, known in (
        ("user", sample.users, train.users),
        ("item", sample.items, train.items),
    ):
        if (find_codes(own, known) < 0).all():
            raise DataError(f"No {role} of the sample is known to the model: {listed(own, 3)}.")


def _check_scale(sample: Ratings, train: Ratings, on_levels: bool) -> None:
    used, levels = np.unique(sample.values), train.levels
    is_foreign = ~np.isin(used, levels) if on_levels else (used < levels[0]) | (used > levels[-1])
    # Stars out of five are all valid marks out of ten, and only the unused levels give them away.
    is_unused = ~np.isin(levels, used)
    is_narrower = (
        len(sample) >= _RATINGS_FOR_A_LEVEL * len(levels)
        and is_unused.sum() >= max(len(levels) / 2, 3)
        and is_unused[train.level_codes].mean() > 0.25
    )
    if is_foreign.any() or is_narrower:
        raise DataError(
            f"The sample is on another scale: it has the levels {listed(used, 12)}, and the model "
            f"has {listed(levels, 12)}. Convert it to the model's scale."
        )
