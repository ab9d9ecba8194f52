"""The predictions that any model gets for the cold users and items of which it says nothing.

The fallback is each item's own shares of the levels. A model gets it where it fails, or gives one
prediction at an end of the scale. If cold users are many, it also gets it for giving them any one
prediction whatever the item. So on a random split, Surprise's models score as they do in Surprise.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.shares import level_shares
from recsys_dpmcpm.evaluation.metrics import Forecast, forecast, training_counts
from recsys_dpmcpm.models.base import fitted_ratings
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.rules import decide, nearest_level

_PRIOR_RATINGS = 10  # spread like all ratings; Surprise shrinks its item biases by as many
_MANY_COLD = 0.01  # of the test ratings; fewer hardly move a score
_WARM, _COLD_USER, _COLD_ITEM, _BOTH_COLD = range(4)
_NAMES = {_COLD_USER: "users", _COLD_ITEM: "items", _BOTH_COLD: "users and items"}


class Helped(NamedTuple):
    said: Forecast
    fell_back: Array  # (n_pairs,)


def forecast_with_fallback(model: Predictor, test: Ratings) -> Helped:
    train = fitted_ratings(model)
    by_user, by_item = training_counts(train, test)
    groups = (by_user == 0) * _COLD_USER + (by_item == 0) * _COLD_ITEM
    fell_back = np.zeros(len(test), bool)
    if not groups.any():
        return Helped(forecast(model, test), fell_back)
    parts = []
    for group in np.unique(groups):
        pairs = test.take(groups == group)
        if group == _WARM:
            said = forecast(model, pairs)
        elif group == _BOTH_COLD and fell_back.any():
            said = None
        else:
            said = _own_forecast(model, pairs, group, len(pairs) > _MANY_COLD * len(test))
        fell_back[groups == group] = said is None
        parts.append(said or _fallback(train, pairs, model.has_probabilities))
    order = np.argsort(groups, kind="stable").argsort()
    means, modes = (np.concatenate([part[at] for part in parts])[order] for at in (1, 2))
    chances = [part.probabilities for part in parts if part.probabilities is not None]
    joined = Forecast(train.levels, means, modes, np.vstack(chances)[order] if chances else None)
    return Helped(joined, fell_back)


def _own_forecast(model: Predictor, pairs: Ratings, group: int, are_many: bool) -> Forecast | None:
    try:
        said = forecast(model, pairs)
    except Exception as error:  # anyone's model may raise anything
        warn(
            f"It gives no prediction for {_NAMES[group]} without training ratings, so they get the "
            f"fallback ({type(error).__name__}: {str(error)[:100]}).",
            UserWarning,
        )
        return None
    levels = said.levels
    is_constant = np.ptp(said.means) < 1e-6 * np.ptp(levels)
    ignores_items = group == _COLD_USER and are_many and np.ptp(pairs.item_codes) > 0
    is_at_an_end = not levels[0] < said.means[0] < levels[-1] and len(pairs) > 1
    return None if is_constant and (ignores_items or is_at_an_end) else said


def _fallback(train: Ratings, pairs: Ratings, has_probabilities: bool) -> Forecast:
    levels = train.levels
    asked = find_codes(pairs.items, train.items)[pairs.item_codes]
    cells = np.ones(len(train)), (train.item_codes, train.level_codes)
    counts = sparse.csr_array(cells, (train.n_items + 1, len(levels)))  # and an unknown item
    totals = counts.sum(axis=1)[asked] + _PRIOR_RATINGS
    prior = _PRIOR_RATINGS * level_shares(train)
    means = ((counts @ levels)[asked] + prior @ levels) / totals
    if not has_probabilities:  # the scale may be continuous, and too long for a table
        return Forecast(levels, means, nearest_level(means, levels), None)
    chances = (counts[asked].toarray() + prior) / totals[:, None]
    return Forecast(levels, means, decide(chances, levels, "mode"), chances)
