import numpy as np
import pytest
import surprise
from sklearn import calibration, metrics

import recsys_dpmcpm as rd
from recsys_dpmcpm.evaluation.metrics import Predictions, score_predictions
from tests.planted import pairs


@pytest.fixture(scope="module")
def parts():
    return rd.mask(rd.round_up(rd.load_dataset("synthetic")), 0.2, random_state=0)


@pytest.mark.parametrize("cls", [rd.DPMCPM, rd.ItemMode])
def test_against_scikit_learn_and_surprise(parts, cls):
    model, test = cls().fit(parts[0]), parts[1]
    users, items = pairs(test)
    proba, means = model.predict_proba(users, items), model.predict(users, items)
    listed = [
        surprise.Prediction(*row, {}) for row in zip(users, items, test.values, means, strict=True)
    ]
    one_hot = np.eye(5)[test.level_codes].ravel()
    level_errors = []
    for level in range(5):
        curve = calibration.calibration_curve(test.level_codes == level, proba[:, level], n_bins=10)
        counts = np.histogram(proba[:, level], np.linspace(0, 1, 11))[0]
        level_errors.append(np.average(np.abs(np.subtract(*curve)), weights=counts[counts > 0]))
    assert rd.evaluate(model, test) == pytest.approx(
        {
            "accuracy": metrics.accuracy_score(test.level_codes, proba.argmax(axis=1)),
            "rmse": surprise.accuracy.rmse(listed, verbose=False),
            "mae": surprise.accuracy.mae(listed, verbose=False),
            "fcp": surprise.accuracy.fcp(listed, verbose=False),
            "log_loss": metrics.log_loss(test.level_codes, proba),
            "brier": 5 * metrics.brier_score_loss(one_hot, proba.ravel()),
            "calibration_error": np.mean(level_errors),
            "unknown_users": 0,
            "unknown_items": 0,
        }
    )


def test_fcp_counts_tied_estimates_as_surprise_does():
    from recsys_dpmcpm.evaluation.metrics import fcp

    users, truth, estimates = np.random.default_rng(0).integers(0, 4, (3, 200))
    listed = [
        surprise.Prediction(u, 0, r, e, {}) for u, r, e in zip(users, truth, estimates, strict=True)
    ]
    assert fcp(users, truth, estimates) == pytest.approx(
        surprise.accuracy.fcp(listed, verbose=False)
    )


def test_top_n_against_scikit_learn(parts):
    train, test = parts
    model, liked = rd.EASE().fit(train), test.to_matrix() >= 4
    liked = liked[liked.any(axis=1)]
    scores = model.recommend(liked.index, 120).pivot(index="user", columns="item", values="score")
    scores = scores.reindex(columns=liked.columns).fillna(-9)
    ranks = scores.rank(axis=1, ascending=False, method="first")
    shown = ranks <= 10
    hit_ranks = ranks[liked & shown]
    precisions = (hit_ranks.rank(axis=1) / hit_ranks).sum(axis=1)
    assert rd.evaluate_ranking(model, test) == pytest.approx(
        {
            "precision@10": metrics.precision_score(liked, shown, average="samples"),
            "recall@10": metrics.recall_score(liked, shown, average="samples"),
            "ndcg@10": metrics.ndcg_score(liked, scores, k=10),
            "map@10": (precisions / liked.sum(axis=1).clip(upper=10)).mean(),
            "hit_rate@10": (liked & shown).any(axis=1).mean(),
            "mrr@10": (1 / ranks[liked & shown].min(axis=1)).fillna(0).mean(),
            "novelty@10": (shown * -np.log2((train.to_matrix().count() + 1) / 901)).sum().sum()
            / shown.sum().sum(),
            "coverage@10": shown.any().mean(),
        }
    )


def test_new_data_may_lack_a_level_or_bring_new_levels_and_ids():
    model = rd.ItemMode().fit(rd.Ratings.from_matrix([[1, 5], [3, 5]]))
    lacking = rd.evaluate(model, rd.Ratings.from_matrix([[np.nan, 5]]))
    assert lacking["log_loss"] == pytest.approx(-np.log(model.predict_proba(0, 1)[0, 2]))
    with pytest.warns(rd.DataWarning, match="scale lacks|unknown item"):
        scores = rd.evaluate(model, rd.Ratings.from_matrix([[np.nan, 4, 5]]))
    assert (scores["log_loss"], scores["accuracy"], scores["unknown_items"]) == (np.inf, 0.5, 1)


def test_a_uniform_guess_is_not_well_calibrated(parts):
    test = parts[1]
    predictions = Predictions(test.levels, test.values, test.values, np.full((len(test), 5), 0.2))
    shares = np.bincount(test.level_codes) / len(test)
    assert score_predictions(predictions, test)["calibration_error"] == pytest.approx(
        np.abs(shares - 0.2).mean()
    )
    assert np.abs(shares - 0.2).mean() > 0.1
