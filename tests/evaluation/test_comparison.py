from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import recsys_dpmcpm as rd
from recsys_dpmcpm.data.splits import KFold, Masked
from recsys_dpmcpm.evaluation.intervals import holm_adjust, standard_error_from_blocks, user_blocks

LABELS = {"study": "benchmark", "dataset": "d", "plan": "raw", "mechanism": "m", "rule": "mean"}


def table(values, fraction):
    rows = [(model, *pair) for model, sample in values.items() for pair in enumerate(sample)]
    frame = pd.DataFrame(rows, columns=["model", "repeat", "value"])
    return frame.assign(**LABELS, fraction=fraction, metric="rmse", group="")


def test_the_interval_is_nadeau_and_bengios():
    differences = np.array([0.10, 0.12, 0.08, 0.11, 0.09])
    comparison = rd.compare(
        table({"a": np.ones(5), "b": 1 + differences, "c": 0.9 + differences}, 0.2), "a"
    )
    margin = stats.t.ppf(0.975, 4) * np.sqrt(differences.var(ddof=1) * (1 / 5 + 1 / 4))
    np.testing.assert_allclose(
        comparison.loc[0, ["low", "high"]].astype(float), [0.1 - margin, 0.1 + margin]
    )
    assert comparison["differs"].tolist() == [True, False]
    assert comparison["p_adjusted"][0] == pytest.approx(2 * comparison["p_value"][0])


def test_holms_adjustment():
    adjusted = holm_adjust(np.array([0.04, np.nan, 0.01, 0.03, 0.9]))
    np.testing.assert_allclose(adjusted, [0.09, np.nan, 0.04, 0.09, 0.9])


@pytest.mark.parametrize("split", [KFold(5), Masked("holdout", 0.2, 15)])
def test_equally_good_models_are_seldom_called_different(split):
    """Each model is the user's training mean, shrunk to a constant as far above the truth as the
    other's is below. Taking the splits as independent calls them different far too often."""
    rng, called, naive = np.random.default_rng(0), 0, 0
    for seed in range(200):
        ratings = rd.Ratings.from_matrix(rng.binomial(4, 0.5, (30, 10)))
        errors = {"a": [], "b": []}
        for repeat in range(split.n_repeats):
            train, test = split.apply(ratings, repeat, seed)
            sums, counts = (np.bincount(train.user_codes, w, 30) for w in (train.values, None))
            for model, centre in (("a", 1.5), ("b", 2.5)):
                means = (sums + 20 * centre) / (counts + 20)
                errors[model].append(np.mean((means[test.user_codes] - test.values) ** 2) ** 0.5)
        called += rd.compare(table(errors, 0.2), "a")["differs"].item()
        naive += stats.ttest_rel(*errors.values()).pvalue < 0.05
    assert called <= 0.05 * 200
    assert naive > 0.2 * 200 or isinstance(split, KFold)


def by_block(test, y_pred, model, repeat):
    """The rows that a benchmark gives for these predictions."""
    errors, blocks = (y_pred - test.values) ** 2, user_blocks(test.n_users)[test.user_codes]
    rmse = np.sqrt(np.bincount(blocks, errors) / np.bincount(blocks))
    rows = [(model, repeat, "rmse_by_block", str(block), value) for block, value in enumerate(rmse)]
    return [*rows, (model, repeat, "rmse", "", errors.mean() ** 0.5)]


def simulate(split, seed, lead=0.0):
    """Two models that each see half of the items' training ratings, and err in opposite ways."""
    rng = np.random.default_rng(seed)
    quality = rng.normal(0, 0.5, 20)
    matrix = rng.normal(0, 0.5, (100, 1)) + quality + rng.normal(size=(100, 20))
    ratings, rows = rd.Ratings.from_matrix(matrix.round(1)), []
    for repeat in range(split.n_repeats):
        train, test = split.apply(ratings, repeat, seed)
        for model, shift in {"a": -0.2, "b": 0.2 + lead}.items():
            subsample = train.take(rng.random(len(train)) < 0.5)
            means = np.bincount(subsample.item_codes, subsample.values, 20) / np.bincount(
                subsample.item_codes, minlength=20
            )
            y_pred = means[test.item_codes] - means.mean() + quality.mean() + shift
            rows += by_block(test, y_pred, model, repeat)
    frame = pd.DataFrame(rows, columns=["model", "repeat", "metric", "group", "value"])
    return rd.compare(frame.assign(**LABELS, fraction=0.2), "a").iloc[0]


@pytest.mark.parametrize(
    ("n_splits", "split_sd", "max_rate"),
    [
        *((n, 0, 0.06) for n in (1, 2, 5, 20)),
        (2, 0.1, 0.06),
        (5, 0.1, 0.06),
        (20, 1, 0.06),
        (5, 1, 0.085),
        (2, 1, 0.25),
    ],
)
def test_false_positive_rate(n_splits, split_sd, max_rate):
    """Users differ, each cell has noise, and whole splits may differ too. Where that last part is
    the largest by far, few splits cannot hold 5%; the manual gives these rates."""
    rng = np.random.default_rng(0)
    shape = (1000, n_splits, 20)
    differences = rng.normal(0, 0.6, (1000, 1, 20)) + rng.normal(size=shape)
    differences += rng.normal(0, split_sd, (1000, n_splits, 1))
    false_positives = np.mean(
        [
            abs(sample.mean()) > standard_error_from_blocks(sample).margin(0.95)
            for sample in differences
        ]
    )
    assert 0.015 < false_positives < max_rate + 0.015  # two standard errors of this simulation


@pytest.mark.parametrize("split", [KFold(5), Masked("holdout", 0.2, 2)])
def test_with_blocks_equally_good_models_are_seldom_called_different(split):
    rate = np.mean([simulate(split, seed)["differs"] for seed in range(150)])
    assert rate <= 0.06
    worse = simulate(split, 0, lead=0.8)
    assert worse["differs"] and (worse["wins"], worse["splits"]) == (0, split.n_repeats)


def test_two_masks_of_movierate_settle_ordinal_mf_against_svd(movierate):
    def half_width(repeats):
        settings = {"plan": "five-level", "split": "mcar", "top_n": 0, "n_jobs": 1}
        comparison = rd.compare(
            rd.benchmark(movierate, "svd,ordinal-mf", repeats=repeats, **settings), "svd"
        )
        return (comparison["high"] - comparison["low"]).item() / 2

    one, two = half_width(1), half_width(2)
    assert two <= min(one, 0.015)


ONCE = {"split": "holdout", "repeats": 1, "n_jobs": 1}


class Moody:
    """Its seed shifts all its predictions alike, which no block of users can show."""

    def __init__(self, random_state=None):
        self.random_state = random_state

    def fit(self, ratings):
        self.guess = (
            ratings.values.mean() + 1 + np.random.default_rng(self.random_state).normal() / 4
        )

    def predict(self, users, items):
        return np.full(len(users), self.guess)


@pytest.mark.parametrize(("refits", "min_rate", "max_rate"), [(True, 0, 0.15), (False, 0.6, 1)])
def test_with_one_split_refits_measure_the_seed_variance(planted, refits, min_rate, max_rate):
    models = {str(seed): Moody(seed) for seed in range(8)}
    results = rd.benchmark(planted, models, top_n=0, refits=refits, **ONCE)
    called = pd.concat(rd.compare(results, label) for label in "0123")["differs"].mean()
    assert min_rate <= called <= max_rate


def test_a_pairs_interval_does_not_depend_on_the_other_models(planted):
    few, many = (
        rd.compare(rd.benchmark(planted, models, **ONCE), "popular", "ndcg@10").set_index("model")
        for models in ("popular,ease", "rp3beta,ease,user-knn,popular")
    )
    columns = ["difference", "low", "high", "p_value"]
    assert few.loc["ease", columns].tolist() == many.loc["ease", columns].tolist()
    assert few.loc["ease", "p_adjusted"] < many.loc["ease", "p_adjusted"]


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"fraction": 0.3}, {"split": "per-user"}, {"like_at": 5}, {"data": 1}]
)
def test_results_of_other_splits_or_data_are_not_paired(planted, change):
    first = rd.benchmark(planted, "popular", **ONCE)
    same = rd.benchmark(planted.take(np.arange(len(planted))[::-1]), "ease", **ONCE)
    assert len(rd.compare(pd.concat([first, same]), "popular", "ndcg@10")) == 1
    flipped = replace(planted, level_codes=4 - planted.level_codes)
    settings = ONCE | change | {"data": flipped if "data" in change else planted}
    other = rd.benchmark(models="ease", **settings)
    with pytest.raises(rd.InputError, match="scored on different"):
        rd.compare(pd.concat([first, other]), "popular", "ndcg@10")
