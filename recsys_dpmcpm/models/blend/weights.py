"""Learning the signals' weights from held-out likes."""

from collections.abc import Iterator

import numpy as np
from scipy.special import log_softmax

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.models.blend.scoring import SEEN_PREFIX, BatchScorer, SignalMatrices, Weights
from recsys_dpmcpm.models.blend.signals import Signals
from recsys_dpmcpm.models.blend.validation import AIMS, RankingExamples
from recsys_dpmcpm.recommending.lists import top_k_indices

# Round figures near what validation splits gave. They are where learning starts, what it is drawn
# towards, and what is used without it. The columns are AIMS, and then the same for a cold user. A
# signal that is not here starts at 0.
_USUAL = {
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
_USUAL_OWN = {"has it": 0.5, "own count": 0.5, "own visits": 0.5, "own visits, recent": 1.0}
_PULL = 5.0  # towards those, against a likelihood in which each user counts about once
_SHORTLIST = 100  # only the top of a list matters, and learning on all items gave worse tops
_ROUNDS = 2  # of choosing the shortlists by the weights so far
_MAX_BATCH_CELLS = 2_000_000
_LIST_LENGTH = 10
_NEWTON_STEPS = 20


def default_weights(signals: Signals, aim: str) -> dict[str, float]:
    names = (*signals.personal_names, *signals.item_signals)
    return {name: _USUAL.get(name, (0.0,) * 3)[AIMS.index(aim)] for name in names}


def default_cold_weights(signals: Signals, aim: str) -> dict[str, float]:
    column = len(AIMS) + AIMS.index(aim)
    return {name: _USUAL.get(name, (0.0,) * 6)[column] for name in signals.item_signals}


def add_seen_weights(weights: Weights, seen_signals: list[str]) -> dict[str, float]:
    """To begin with, a user's own item scores as a new one would, plus what their past says."""
    # Counts would lift the neighbours of a user's favourite above the favourite itself.
    seen = {name: 0.0 if name.endswith("by counts") else weights[name] for name in weights}
    seen |= {name: _USUAL_OWN.get(name, 0.0) for name in seen_signals}
    return dict(weights) | {SEEN_PREFIX + name: weight for name, weight in seen.items()}


def _shortlists(
    tables: SignalMatrices, cases: RankingExamples, weights: Weights, is_known: Array
) -> Iterator[tuple[Array, Array]]:
    """For the cases with a target among their best items: those items' signals, (n_cases, length,
    n_weights), and their gains, (n_cases, length), with NaN where there is no item."""
    n_cases, n_items = cases.targets.shape
    ideal_gains = np.cumsum(1 / np.log2(np.arange(_LIST_LENGTH) + 2))
    length = _SHORTLIST * (1 + (SEEN_PREFIX + "has it" in weights))
    step = max(_MAX_BATCH_CELLS // max(n_items, length * len(weights)), 64)
    for start in range(0, n_cases, step):
        histories, targets = cases.take(np.arange(start, min(start + step, n_cases)))
        scored = BatchScorer(tables, histories, weights)
        scores = scored.scores
        scores[:, ~is_known] = -np.inf
        if SEEN_PREFIX + "has it" not in weights:
            scores[histories.user_rows, histories.items] = -np.inf
        listed = top_k_indices(scores, length, lambda _, items: items)
        rows = np.arange(len(listed))[:, None]
        # A like counts as much as it does in NDCG.
        worth = 1 / ideal_gains[np.minimum(np.diff(targets.indptr), _LIST_LENGTH) - 1]
        gains = targets[np.broadcast_to(rows, listed.shape), listed].toarray() * worth[:, None]
        gains[scores[rows, listed] == -np.inf] = np.nan
        has_hit = np.nansum(gains, axis=1) > 0
        yield scored.features(listed)[has_hit], gains[has_hit]


def learn_weights(
    tables: SignalMatrices, cases: RankingExamples, usual: Weights, is_known: Array
) -> dict[str, float]:
    """Those of a softmax over each case's shortlist."""
    weights = dict(usual)
    for _ in range(_ROUNDS):
        parts = zip(*_shortlists(tables, cases, weights, is_known), strict=True)
        values, gains = map(np.concatenate, parts)
        if len(gains):
            found = _fit_softmax(
                values, gains, np.array(list(usual.values())), np.array(list(weights.values()))
            )
            weights = dict(zip(usual, found.tolist(), strict=True))
    if "content" in weights:  # it is all that orders new items, and those are not in these cases
        weights["content"] = max(weights["content"], usual["content"])
    return weights


def _fit_softmax(values: Array, gains: Array, usual: Array, start: Array) -> Array:
    """By Newton's method, from what `_shortlists` gives."""
    mask = np.where(np.isnan(gains), -1e9, 0)
    gains = np.nan_to_num(gains)
    totals = gains.sum(axis=1, keepdims=True)
    values = values - values.mean(axis=1, keepdims=True)  # which spares float32's digits
    flat = values.reshape(-1, len(usual))

    def loss(weights: Array) -> tuple[float, Array]:
        logs = log_softmax((flat @ weights.astype(flat.dtype)).reshape(gains.shape) + mask, axis=1)
        return _PULL * np.sum((weights - usual) ** 2) / 2 - (gains * logs).sum(), np.exp(logs)

    weights = start
    least, shares = loss(weights)
    for _ in range(_NEWTON_STEPS):
        slope = (shares * totals - gains).astype(flat.dtype).ravel() @ flat + _PULL * (
            weights - usual
        )
        means = np.matmul(shares.astype(flat.dtype)[:, None], values)[:, 0]
        scaled = flat * np.sqrt(shares * totals).astype(flat.dtype).reshape(-1, 1)
        curvature = (
            scaled.T @ scaled - (means.T * totals[:, 0]) @ means + _PULL * np.eye(len(usual))
        )
        step = np.linalg.solve(curvature, slope)
        if step @ slope < 0.01:  # twice what the log likelihood could still gain
            break
        while (tried := loss(weights - step))[0] > least and np.abs(step).max() > 1e-6:
            step /= 2
        weights, (least, shares) = weights - step, tried
    return weights
