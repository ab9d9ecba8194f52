"""Learning the signals' weights from held-out likes."""

from collections.abc import Iterator

import numpy as np
from scipy.special import log_softmax

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.models.blend.scoring import SEEN_PREFIX, BatchScorer, SignalMatrices, Weights
from recsys_dpmcpm.models.blend.signals import Signals
from recsys_dpmcpm.models.blend.validation import AIMS, RankingExamples
from recsys_dpmcpm.recommending.lists import top_k_indices

# Round figures near what validation splits gave. They are the starting point of learning, the mean
# of its prior, and the weights if nothing can be learnt. The columns are AIMS, and then the same
# for a cold-start user. Any other signal has the default 0.
_DEFAULT_WEIGHTS = {
    "would-rate": (1.2, 0.6, 0.4),
    "would-rate, of likes": (0.2, 0.0, 0.0),
    "would-rate, recent": (0.0, 0.3, 0.15),
    "item graph": (0.3, 0.1, 0.3),
    "transitions, recent": (0.1, 0.5, 0.1),
    "transitions, last": (0.0, 0.2, 0.0),
    "item graph, by counts": (0.1, 0.1, 0.1),
    "content": (0.3, 0.3, 0.3),
    "popularity": (0.0, -0.4, -0.6, 1.0, 0.0, 0.0),
    "share of likes": (0.5, 0.0, 0.1, 1.0, 0.0, 0.0),
    "trending, short": (0.0, 0.1, 0.1, 0.0, 0.0, 0.0),
    "trending, medium": (0.0, 0.1, 0.5, 0.0, 0.4, 0.4),
    "trending, long": (0.0, 0.3, 0.9, 0.0, 0.6, 0.6),
}
_DEFAULT_SEEN_WEIGHTS = {
    "has it": 0.5,
    "own count": 0.5,
    "own visits": 0.5,
    "own visits, recent": 1.0,
}
_L2_PENALTY = 5.0  # towards the defaults; each user counts about once in the likelihood
_SHORTLIST_LENGTH = 100  # only the top matters, and learning on all items made it worse
_N_ROUNDS = 2  # each selects the shortlists by the current weights, and then refits those
_MAX_BATCH_CELLS = 2_000_000
_NDCG_CUTOFF = 10
_MAX_ITER = 20


def default_weights(signals: Signals, aim: str) -> dict[str, float]:
    """Return the default weights for lists of unseen items."""
    names = (*signals.personal_names, *signals.item_signals)
    return {name: _DEFAULT_WEIGHTS.get(name, (0.0,) * 3)[AIMS.index(aim)] for name in names}


def default_cold_weights(signals: Signals, aim: str) -> dict[str, float]:
    """Return the default weights for users without a history."""
    column = len(AIMS) + AIMS.index(aim)
    return {name: _DEFAULT_WEIGHTS.get(name, (0.0,) * 6)[column] for name in signals.item_signals}


def add_seen_weights(weights: Weights, seen_signal_names: list[str]) -> dict[str, float]:
    """Extend `weights` with defaults for seen items.

    A seen item starts with the score that it would have if unseen, plus the signals of repeats.
    """
    # Counts would lift the neighbours of a user's favourite above the favourite itself.
    seen = {name: 0.0 if name.endswith("by counts") else weights[name] for name in weights}
    seen |= {name: _DEFAULT_SEEN_WEIGHTS.get(name, 0.0) for name in seen_signal_names}
    return dict(weights) | {SEEN_PREFIX + name: weight for name, weight in seen.items()}


def _iter_shortlists(
    matrices: SignalMatrices, examples: RankingExamples, weights: Weights, is_known: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield, in batches, the shortlists of the examples that have a target in theirs.

    Each batch is the features, (n_examples, length, n_weights), and the gains, (n_examples,
    length). A gain is NaN where there is no item.
    """
    n_examples, n_items = examples.targets.shape
    ideal_gains = np.cumsum(1 / np.log2(np.arange(_NDCG_CUTOFF) + 2))
    include_seen = SEEN_PREFIX + "has it" in weights
    length = 2 * _SHORTLIST_LENGTH if include_seen else _SHORTLIST_LENGTH
    batch_size = max(_MAX_BATCH_CELLS // max(n_items, length * len(weights)), 64)
    for start in range(0, n_examples, batch_size):
        histories, targets = examples.take(np.arange(start, min(start + batch_size, n_examples)))
        scorer = BatchScorer(matrices, histories, weights)
        scores = scorer.scores
        scores[:, ~is_known] = -np.inf
        if not include_seen:
            scores[histories.user_rows, histories.items] = -np.inf
        shortlists = top_k_indices(scores, length, lambda _, items: items)
        rows = np.arange(len(shortlists))[:, None]
        # A like counts as much as it does in NDCG.
        hit_gains = 1 / ideal_gains[np.minimum(np.diff(targets.indptr), _NDCG_CUTOFF) - 1]
        gains = (
            targets[np.broadcast_to(rows, shortlists.shape), shortlists].toarray()
            * hit_gains[:, None]
        )
        gains[scores[rows, shortlists] == -np.inf] = np.nan
        has_hit = np.nansum(gains, axis=1) > 0
        yield scorer.features(shortlists)[has_hit], gains[has_hit]


def learn_weights(
    matrices: SignalMatrices, examples: RankingExamples, defaults: Weights, is_known: Array
) -> dict[str, float]:
    """Learn the weights under which a softmax over each shortlist best predicts the targets.

    `is_known` marks the items that have training interactions. Only those are candidates.
    """
    weights = dict(defaults)
    prior_mean = np.array(list(defaults.values()))
    for _ in range(_N_ROUNDS):
        batches = zip(*_iter_shortlists(matrices, examples, weights, is_known), strict=True)
        features, gains = map(np.concatenate, batches)
        if len(gains):
            fitted = _fit_softmax(features, gains, prior_mean, np.array(list(weights.values())))
            weights = dict(zip(defaults, fitted.tolist(), strict=True))
    # Content alone ranks the cold-start items, and the examples have none of those.
    if "content" in weights:
        weights["content"] = max(weights["content"], defaults["content"])
    return weights


def _fit_softmax(features: Array, gains: Array, prior_mean: Array, initial: Array) -> Array:
    """Minimise the penalised softmax cross-entropy by Newton's method, with step halving.

    `features` and `gains` are as `_iter_shortlists` yields them.
    """
    log_mask = np.where(np.isnan(gains), -1e9, 0)
    gains = np.nan_to_num(gains)
    total_gains = gains.sum(axis=1, keepdims=True)
    features = features - features.mean(axis=1, keepdims=True)  # for precision in float32
    design = features.reshape(-1, len(prior_mean))
    dtype = design.dtype

    def loss_and_proba(weights: Array) -> tuple[float, Array]:
        logits = (design @ weights.astype(dtype)).reshape(gains.shape)
        log_proba = log_softmax(logits + log_mask, axis=1)
        penalty = _L2_PENALTY * np.sum((weights - prior_mean) ** 2) / 2
        return penalty - (gains * log_proba).sum(), np.exp(log_proba)

    weights = initial
    loss, proba = loss_and_proba(weights)
    for _ in range(_MAX_ITER):
        residuals = (proba * total_gains - gains).astype(dtype).ravel()
        gradient = residuals @ design + _L2_PENALTY * (weights - prior_mean)
        means = np.matmul(proba.astype(dtype)[:, None], features)[:, 0]
        scaled = design * np.sqrt(proba * total_gains).astype(dtype).reshape(-1, 1)
        covariance = scaled.T @ scaled - (means.T * total_gains[:, 0]) @ means
        hessian = covariance + _L2_PENALTY * np.eye(len(prior_mean))
        step = np.linalg.solve(hessian, gradient)
        if step @ gradient < 0.01:  # twice what the log likelihood could still gain
            break
        new_loss, new_proba = loss_and_proba(weights - step)
        while new_loss > loss and np.abs(step).max() > 1e-6:
            step /= 2
            new_loss, new_proba = loss_and_proba(weights - step)
        weights, loss, proba = weights - step, new_loss, new_proba
    return weights
