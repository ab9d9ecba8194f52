from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest
import surprise
from surprise.model_selection import PredefinedKFold, cross_validate

import recsys_dpmcpm as rd
from recsys_dpmcpm.benchmarking import scoring
from recsys_dpmcpm.data.splits import KFold


def values(results, model, metric):
    return results[(results["model"] == model) & (results["metric"] == metric)]["value"].tolist()


@pytest.mark.parametrize("name", ["SVD", "SVDpp", "NMF", "KNNBaseline", "SlopeOne", "CoClustering"])
def test_agrees_with_surprises_cross_validate(planted, tmp_path, name):
    files = [(tmp_path / f"{fold}.base", tmp_path / f"{fold}.test") for fold in range(2)]
    for fold, paths in enumerate(files):
        for part, path in zip(KFold(2).apply(planted, fold, 0), paths, strict=True):
            part.to_frame().to_csv(path, sep=" ", header=False, index=False)
    params = {} if name in ("KNNBaseline", "SlopeOne") else {"random_state": 3}
    data = surprise.Dataset.load_from_folds(
        [tuple(map(str, paths)) for paths in files], surprise.Reader()
    )
    expected = cross_validate(getattr(surprise, name)(**params), data, cv=PredefinedKFold())
    results = rd.benchmark(planted, {"m": name}, params={"m": params}, folds=2, top_n=0, n_jobs=1)
    for metric in ("rmse", "mae"):
        np.testing.assert_allclose(
            values(results, "m", metric), expected[f"test_{metric}"], atol=1e-9
        )


def test_changing_held_out_ratings_changes_no_prediction(planted, monkeypatch):
    recorded, predict = [], scoring.predict_with_fallback
    monkeypatch.setattr(
        scoring,
        "predict_with_fallback",
        lambda *args: recorded.append(predict(*args)) or recorded[-1],
    )
    held_out = KFold(2)._test_mask(planted, 0, 0)
    changed = replace(
        planted, level_codes=np.where(held_out, 4 - planted.level_codes, planted.level_codes)
    )
    models, params = ["dpmcpm", "ordinal-mf", "svd"], {"ordinal-mf": {"burn_in": 10, "n_draws": 4}}
    for data in (planted, changed):
        rd.benchmark(data, models, params=params, folds=2, tune=3, top_n=0, refits=False, n_jobs=1)
    same = [
        np.array_equal(a.predictions.means, b.predictions.means)
        for a, b in zip(recorded[:6], recorded[6:], strict=True)
    ]
    assert same == [True, False] * 3  # the second fold trains on the changed ratings


def test_tuning_spends_the_budget_inside_the_training_part(planted):
    class Constant:
        fits: ClassVar[list] = []

        def __init__(self, value=0.0):
            self.value = value

        def fit(self, ratings):
            self.fits.append(len(ratings))

        def predict(self, users, items):
            return np.full(len(users), self.value)

    spaces = {"Constant": {"value": {"low": 2.0, "high": 4.0}}}
    results = rd.benchmark(
        planted, [Constant], split="holdout", repeats=1, tune=6, spaces=spaces, n_jobs=1
    )
    (n_train,) = values(results, "Constant", "n_train")
    assert Constant.fits == [round(0.85 * n_train)] * 6 + [n_train]
    assert values(results, "Constant", "rmse")[0] < 1.1 * planted.values.std()


def test_report_absent_metrics_and_single_split_intervals(planted, tmp_path):
    models = ["item-mode", "dpmcpm", "svd", "ease"]
    results = rd.benchmark(planted, models, split="holdout", repeats=1, out=tmp_path, n_jobs=1)
    assert not values(results, "svd", "log_loss") and not values(results, "ease", "rmse")
    assert "| ease | - | - |" in (tmp_path / "tables" / "leaderboard.md").read_text()
    assert sum(values(results, "svd", "n_test_by_activity")) == values(results, "svd", "n_test")[0]
    gain = rd.compare(results, "item-mode").set_index("model").loc["dpmcpm"]
    assert gain["low"] < gain["difference"] < gain["high"] < 0
    assert (tmp_path / "report.html").read_text().count("data:image/png") == 5


def test_given_files_count_unknown_ids_and_refuse_a_leak(tmp_path):
    (tmp_path / "a.csv").write_text("1,1,5\n1,2,1\n2,1,5\n")
    (tmp_path / "b.csv").write_text("2,2,1\n9,1,5\n1,8,5\n")
    results = rd.benchmark(tmp_path / "a.csv", "item-mode", test=tmp_path / "b.csv")
    counts = [values(results, "item-mode", m) for m in ("n_test", "unknown_users", "unknown_items")]
    assert counts == [[3], [1], [1]]
    with pytest.raises(rd.DataError, match=r"3 test rating.*also in the training"):
        rd.benchmark(tmp_path / "a.csv", "item-mode", test=tmp_path / "a.csv")


def test_coat_by_name(real_data):
    real_data("coat")
    assert values(rd.benchmark("coat", "item-mode", split="given"), "item-mode", "n_test") == [4274]


GOOD = 'data = "synthetic"\nmodels = ["svd"]\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GOOD + "fold = 3", "Did you mean 'folds'"),
        (GOOD + 'folds = "3"', "whole number"),
        (GOOD + "repeats = 3", "kfold takes no repeats"),
        (GOOD + "[params.svd]\nn_factor = 3", "Did you mean 'n_factors'"),
        (GOOD + "[params.sdv]\nn_factors = 3", "Did you mean 'svd'"),
        (GOOD + "tune = 2\n[spaces.svd]\nn_factors = {low = 3, hihg = 5}", "Did you mean 'high'"),
        (GOOD.replace("svd", "ordinalmg"), "Did you mean 'ordinal-mf'"),
        (GOOD + "seed = ", "not valid TOML.*line 3"),
        ('models = ["svd"]', "needs data"),
    ],
)
def test_mistakes_in_an_experiment_file(tmp_path, text, cause):
    (tmp_path / "run.toml").write_text(text + "\n")
    with pytest.raises(rd.InputError, match=cause):
        rd.benchmark(config=tmp_path / "run.toml")


def test_an_experiment_file_from_notepad_finds_its_data_beside_it(planted, tmp_path):
    rd.write_ratings(planted, tmp_path / "mine.csv")
    text = 'data = "mine.csv"\r\nfolds = 2\r\n[models]\r\nfloor = "item-mode"\r\n'
    (tmp_path / "run.toml").write_bytes(text.encode("utf-16"))
    assert len(values(rd.benchmark(config=tmp_path / "run.toml", n_jobs=1), "floor", "rmse")) == 2
