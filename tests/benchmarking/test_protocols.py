"""The field's protocols from settings alone, and tuning for the question asked."""

from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from experiments.support import ml_1m_path
from recsys_dpmcpm.cli import main

ONE_SPLIT = {"split": "holdout", "repeats": 1, "n_jobs": 1}


def score(results, metric, **labels):
    rows = results[results["metric"] == metric]
    for name, label in labels.items():
        rows = rows[rows[name] == label]
    return rows["value"].item()


@pytest.fixture(scope="module")
def fashions():
    """Each season has its own items, and the first season is the busiest. Some users are new."""
    rng = np.random.default_rng(0)
    times = rng.random(3000) ** 2
    columns = {
        "user": rng.integers(0, np.where(times < 0.7, 150, 200)),
        "item": (100 * times + rng.exponential(6, len(times))).astype(int),
        "rating": rng.integers(3, 6, len(times)),
        "time": (1e6 * times).round(),
    }
    return rd.Ratings.from_frame(pd.DataFrame(columns).drop_duplicates(["user", "item"]))


@pytest.mark.parametrize("split", ["time", "latest", "given"])
def test_tuning_validates_on_a_split_like_the_tests(fashions, split):
    class Spy:
        search_space: ClassVar[dict] = {"knob": [1]}
        seen: ClassVar[list] = []

        def __init__(self, knob=0):
            self.knob = knob

        def fit(self, ratings):
            self.seen.append(ratings.to_frame())

        def predict(self, users, items):
            return np.full(len(users), 4.0)

    is_late = fashions.timestamps > 8e5
    parts = {"data": fashions.take(~is_late), "test": fashions.take(is_late)}
    settings = parts if split == "given" else {"data": fashions}
    rd.benchmark(models=[Spy], split=split, tune=2, top_n=0, n_jobs=1, **settings)
    inner, _, train = Spy.seen
    held_out = pd.concat([train, inner]).drop_duplicates(keep=False)
    last_seen = inner.groupby("user")["timestamp"].max()
    since = last_seen[held_out["user"]].to_numpy() if split == "latest" else last_seen.max()
    assert len(held_out) > 100 and (held_out["timestamp"] >= since).all()


class RatingsOrLists:
    """It is good either at ratings or at lists."""

    search_space: ClassVar[dict] = {"aim": ["ratings", "lists"]}

    def __init__(self, aim="neither"):
        self.aim = aim

    def fit(self, ratings):
        self.counts = np.bincount(ratings.item_codes, minlength=ratings.n_items)

    def predict(self, users, items):
        return np.full(len(users), 4.0 if self.aim == "ratings" else 1.0)

    def item_scores(self, users):
        return np.tile(self.counts if self.aim == "lists" else -self.counts, (len(users), 1))


@pytest.mark.parametrize(("tune_for", "aim"), [(None, "ratings"), ("recall@5", "lists")])
def test_tune_for_names_the_metric(fashions, tune_for, aim):
    results = rd.benchmark(fashions, [RatingsOrLists], tune=8, tune_for=tune_for, **ONE_SPLIT)
    assert results.query("metric == 'tuned'")["group"].tolist() == [f"aim={aim}"]


def test_fit_tunes_and_saves_the_winner(fashions, tmp_path, capsys):
    rd.write_ratings(fashions, tmp_path / "in.csv")
    half_lives = {}
    for split in ("time", "holdout"):
        options = ["--model", "trending", "--tune", "12", "--split", split]
        with pytest.raises(SystemExit, match=r"^0$"):
            main(["fit", str(tmp_path / "in.csv"), *options, "--out", str(tmp_path / "model")])
        model = rd.load_model(tmp_path / "model")
        assert len(model.ratings_) == len(fashions)
        half_lives[split] = model.half_life
    assert f"half_life={half_lives['holdout']}" in capsys.readouterr().out
    assert half_lives["time"] < 0.1 < half_lives["holdout"]


def test_like_at_reaches_the_rankers(planted):
    models = {"inherited": "ease", "explicit": rd.EASE(like_at=5), "other": rd.EASE(like_at=3)}
    results = rd.benchmark(planted, models, like_at=5, **ONE_SPLIT)
    inherited, explicit, other = (score(results, "ndcg@10", model=label) for label in models)
    assert inherited == explicit != other


def test_a_cutoff_on_a_log_drops_the_rest(planted):
    cut = rd.benchmark(
        planted.to_frame(), "popular", read={"implicit": True}, plan="cutoff-4.0", **ONE_SPLIT
    )
    assert score(cut, "n_train") + score(cut, "n_test") == (planted.values >= 4).sum()


def test_several_lengths_score_as_each_alone(planted):
    both = rd.benchmark(planted, "ease", top_n=[5, 2], **ONE_SPLIT)
    for k in (2, 5):
        alone = rd.benchmark(planted, "ease", top_n=k, **ONE_SPLIT)
        for metric in (f"{name}@{k}" for name in ("ndcg", "map", "recall", "coverage")):
            assert score(both, metric) == score(alone, metric)


def test_warm_and_cold_users_apart_and_the_exported_splits(fashions, tmp_path):
    settings = {"split": "time", "export": True, "out": tmp_path, "n_jobs": 1}
    results = rd.benchmark(fashions, "trending,item-mode", like_at=4, **settings)
    train, test = (
        rd.read_ratings(tmp_path / "splits" / f"{side}-0.csv") for side in ("train", "test")
    )
    again = rd.benchmark(train, "item-mode", test=test, n_jobs=1)
    assert score(again, "rmse") == pytest.approx(score(results, "rmse"))

    lists = pd.read_csv(tmp_path / "lists" / "trending-0.csv")
    hits = lists.groupby("user")["relevant"].any()
    for group, members in hits.groupby(np.where(hits.index.isin(train.users), "warm", "cold")):
        labels = {"model": "trending", "group": group}
        assert score(results, "n_users_by_history", **labels) == len(members) > 10
        assert score(results, "hit_rate@10_by_history", **labels) == pytest.approx(members.mean())
    assert "ndcg@10 cold" in (tmp_path / "tables" / "warm-and-cold.md").read_text()


def test_a_test_file_without_ratings(planted):
    train, test = rd.mask(planted, 0.2, random_state=0)
    pairs = test.to_frame()[["user", "item"]]
    with pytest.raises(rd.DataError, match=r"has no ratings.*svd cannot be scored"):
        rd.benchmark(train, "svd,ease", test=pairs)
    assert score(rd.benchmark(train, "ease", test=pairs, n_jobs=1), "n_test") == len(test)


def test_a_logs_test_file_may_repeat_training_pairs():
    train = pd.DataFrame({"user": [1, 1, 2], "item": [1, 2, 1]})
    test = pd.DataFrame({"user": [1, 2], "item": [1, 2]})
    with pytest.warns(rd.DataWarning, match="1 test pair"):
        assert score(rd.benchmark(train, "popular", test=test, n_jobs=1), "n_test") == 1


def test_anelli_et_al(real_data):
    real_data("ml-1m-no-times")
    config = Path(__file__).parents[2] / "experiments" / "anelli.toml"
    results = rd.benchmark(ml_1m_path(), "ease,rp3beta", config=config, out=None, n_jobs=1)
    means = results.groupby(["model", "metric"])["value"].mean()
    assert means["ease"][["n_train", "n_test"]].tolist() == [571_531 - 116_671, 116_671]
    assert means["ease", "ndcg@10"] == pytest.approx(0.336, abs=0.005)
    assert means["rp3beta", "ndcg@10"] == pytest.approx(0.315, abs=0.005)
