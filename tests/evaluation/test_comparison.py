import numpy as np
import pandas as pd
import pytest
from scipy import stats

import recsys_dpmcpm as rd
from recsys_dpmcpm.evaluation.splits import KFold, Masked

LABELS = {"study": "benchmark", "dataset": "d", "plan": "raw", "mechanism": "m", "rule": "mean"}


def table(values, fraction):
    rows = [(model, *pair) for model, each in values.items() for pair in enumerate(each)]
    frame = pd.DataFrame(rows, columns=["model", "repeat", "value"])
    return frame.assign(**LABELS, fraction=fraction, metric="rmse", group="")


def test_the_interval_is_nadeau_and_bengios_with_bonferronis_level():
    gaps = np.array([0.10, 0.12, 0.08, 0.11, 0.09])
    found = rd.compare(table({"a": np.ones(5), "b": 1 + gaps, "c": 0.9 + gaps}, 0.2), "a")
    margin = stats.t.ppf(1 - 0.05 / 4, 4) * np.sqrt(gaps.var(ddof=1) * (1 / 5 + 1 / 4))
    np.testing.assert_allclose(
        found.loc[0, ["low", "high"]].astype(float), [0.1 - margin, 0.1 + margin]
    )
    assert found["differs"].tolist() == [True, False]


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
