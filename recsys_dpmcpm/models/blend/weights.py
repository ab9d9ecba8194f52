"""Learning the signals' weights from held-out likes."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import log_softmax

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.models.blend.signals import Signals
from recsys_dpmcpm.recommending.histories import Histories

AIMS = ("gaps", "next", "future")

# Round figures near what validation splits gave. They are where learning starts, what it is drawn
# towards, and what is used without it. The columns are AIMS, and then the same for a stranger.
_USUAL = {
    "would-rate": (1.2, 0.6, 0.4, 0, 0, 0),
    "would-rate, of likes": (0.2, 0.0, 0.0, 0, 0, 0),
    "would-rate, recent": (0.0, 0.3, 0.15, 0, 0, 0),
    "item graph": (0.3, 0.1, 0.3, 0, 0, 0),
    "transitions, recent": (0.1, 0.5, 0.1, 0, 0, 0),
    "transitions, last": (0.0, 0.2, 0.0, 0, 0, 0),
    "popularity": (0.0, -0.4, -0.6, 1.0, 0.0, 0.0),
    "share of likes": (0.5, 0.0, 0.1, 1.0, 0.0, 0.0),
    "trending, short": (0.0, 0.1, 0.1, 0.0, 0.0, 0.0),
    "trending, medium": (0.0, 0.1, 0.5, 0.0, 0.4, 0.4),
    "trending, long": (0.0, 0.3, 0.9, 0.0, 0.6, 0.6),
}
_PULL = 5.0  # towards those, against a likelihood in which each user counts about once
_SHORTLIST = 100  # only the top of a list matters, and learning on all items gave worse tops
_ROUNDS = 2  # of choosing the shortlists by the weights so far
_CHUNK_CELLS = 2_000_000
_LIST_LENGTH = 10


class Lessons(NamedTuple):
    """Users' histories, and the items that they went on to like."""

    histories: Histories
    liked: sparse.csr_array


def usual_weights(signals: Signals, aim: str, for_strangers: bool) -> dict[str, float]:
    column = AIMS.index(aim) + len(AIMS) * for_strangers
    return {name: _USUAL[name][column] for name in (*signals.personal, *signals.of_items)}


def item_scores(signals: Signals, weights: Mapping[str, float]) -> Array:
    return np.asarray(
        sum(np.float32(weights[name]) * each for name, each in signals.of_items.items())
    )


def _shortlists(
    signals: Signals, lessons: Lessons, weights: Mapping[str, float], is_known: Array
) -> Iterator[tuple[Array, Array]]:
    """The signals of users' best items, (n_users, length, n_signals), and which were liked."""
    n_users, n_items = lessons.liked.shape
    step = max(_CHUNK_CELLS // n_items, 1)
    length = min(_SHORTLIST, n_items)
    for start in range(0, n_users, step):
        users = np.arange(start, min(start + step, n_users))
        histories = lessons.histories.of_users(users)
        personal = [values for values, _ in signals.of_users(histories)]
        scores = np.tile(
            np.where(is_known, item_scores(signals, weights), -np.inf), (len(users), 1)
        )
        for name, values in zip(signals.personal, personal, strict=True):
            scores += np.float32(weights[name]) * values
        scores[histories.owners, histories.items] = -np.inf
        cells = (np.arange(len(users))[:, None], np.argpartition(scores, -length)[:, -length:])
        columns = [values[cells] for values in personal]
        columns += [values[cells[1]] for values in signals.of_items.values()]
        liked = lessons.liked[users].toarray()[cells]
        yield np.stack(columns, axis=-1), np.where(scores[cells] > -np.inf, liked, np.nan)


def learn_weights(
    signals: Signals, lessons: Lessons, usual: Mapping[str, float], is_known: Array
) -> dict[str, float]:
    """Those of a softmax over each user's shortlist. A like counts as much as it does in NDCG."""
    ideal_gains = np.cumsum(1 / np.log2(np.arange(_LIST_LENGTH) + 2))
    worth = 1 / ideal_gains[np.minimum(np.diff(lessons.liked.indptr), _LIST_LENGTH) - 1]
    weights = dict(usual)
    for _ in range(_ROUNDS):
        values, liked = map(
            np.concatenate, zip(*_shortlists(signals, lessons, weights, is_known), strict=True)
        )
        has_hit = np.nansum(liked, axis=1) > 0
        if has_hit.any():
            gains = (liked * worth[:, None])[has_hit]
            found = _fit_softmax(
                values[has_hit].astype(float), gains, np.array(list(usual.values()))
            )
            weights = dict(zip(usual, found.tolist(), strict=True))
    return weights


def _fit_softmax(values: Array, gains: Array, usual: Array) -> Array:
    """A gain of NaN marks a place that holds no item."""
    barred = np.where(np.isnan(gains), -1e9, 0)
    gains = np.nan_to_num(gains)
    flat = values.reshape(-1, len(usual))

    def loss(weights: Array) -> tuple[float, Array]:
        logs = log_softmax((flat @ weights).reshape(gains.shape) + barred, axis=1)
        errors = np.exp(logs) * gains.sum(axis=1, keepdims=True) - gains
        moved = weights - usual
        return _PULL * moved @ moved / 2 - (
            gains * logs
        ).sum(), errors.ravel() @ flat + _PULL * moved

    return np.asarray(minimize(loss, usual, jac=True, method="L-BFGS-B", tol=1e-7).x)
