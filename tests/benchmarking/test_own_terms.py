"""Repeats, rolling windows, several data sets, saved predictions, and the report's text."""

import html
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.benchmarking.joint_report import mean_ranks
from recsys_dpmcpm.benchmarking.summary import mean_scores, pooled_scores
from tests.benchmarking.test_protocols import score
from tests.planted import as_log, shop_events

EVENTS = shop_events()
LOG, DAY = as_log(EVENTS), 86_400
pytestmark = pytest.mark.filterwarnings("ignore:.*(repeated event|is too small)")


def page(folder):
    return html.unescape(Path(folder, "report.html").read_text("utf-8"))


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    models = ["popular", "personal-top", "blend"]
    settings = {"split": "rolling", "windows": 2, "period": "20d", "include_seen": True}
    rd.benchmark(LOG, models, top_n=3, export=True, refits=False, n_jobs=1, out=folder, **settings)
    return folder, settings


def test_repeats_are_scored_together_and_apart(shop):
    results = rd.load_results(shop[0]).query("model == 'personal-top' and repeat == 1")
    train, test, lists = (
        pd.read_csv(shop[0] / f"{name}-1.csv")
        for name in ("splits/train", "splits/test", "lists/personal-top")
    )
    had, listed = (pd.MultiIndex.from_frame(entry[["user", "item"]]) for entry in (train, lists))
    test = test.drop_duplicates(["user", "item"]).set_index(["user", "item"])
    test = test.assign(
        hit=test.index.isin(listed), kind=np.where(test.index.isin(had), "repeats", "new")
    )
    assert score(results, "recall@3") == pytest.approx(test.groupby("user")["hit"].mean().mean())
    for kind, pairs in test.groupby("kind"):
        recall = pairs.groupby("user")["hit"].mean().mean()
        assert score(results, "recall@3_by_repeat", group=kind) == pytest.approx(recall)
    assert score(results, "repeated_pairs") == (test["kind"] == "repeats").sum()
    means = mean_scores(rd.load_results(shop[0]), "ndcg@3")
    assert means["personal-top"] > 3 * means["popular"]


def test_the_report_opens_with_the_winner_and_states_its_protocol(shop):
    text, means = page(shop[0]), mean_scores(rd.load_results(shop[0]), "ndcg@3")
    expected = [
        f"{means.index[0]} is best at {means.iloc[0]:.4f}, which is "
        f"{means.iloc[0] - means.iloc[1]:.4f} ahead",
        "no filter: 1,440 events, 60 users",
        "last 2 periods of 20d",
        "Their times run from 2024-0",
        "mean of the windows' scores",
        "including the user's own",
        "and were kept",
        "same fallback",
        "We told blend to aim at the coming period",
        "ndcg@3 pooled",
    ]
    positions = [text.index(entry) for entry in expected]
    assert positions == sorted(positions)
    assert not any(word in text for word in ("Rolling(", "None", "plan raw", "test ratings"))


def test_exported_tables_mark_tuning_aim_and_exposure(planted, tmp_path):
    models = ["ease", "item-mode+would-rate", "blend"]
    with pytest.warns(UserWarning, match="Not tuned"):
        rd.benchmark(
            planted,
            models,
            split="holdout",
            repeats=1,
            tune=2,
            refits=False,
            n_jobs=1,
            out=tmp_path,
        )
    marks = dict(
        zip(["tuned for ndcg@10", "lists use would-rate", "told the aim gaps"], models, strict=True)
    )
    table = pd.read_csv(tmp_path / "tables" / "leaderboard.csv", index_col="model")
    for mark, model in marks.items():
        assert table.index[table[mark] == 1].tolist() == [model]
        for kind in ("md", "tex"):
            assert (
                f"{mark[1:]}: {model}" in (tmp_path / "tables" / f"leaderboard.{kind}").read_text()
            )
    assert "rating of 4 or more counted as a like" in page(tmp_path)


def test_rolling_windows_follow_one_another_and_fit_to_all_before(shop):
    end = EVENTS["timestamp"].max()
    for period in ("20d", pd.Timedelta(days=20), 20 * DAY, "480h"):
        splits = rd.split(LOG, **shop[1] | {"period": period})
        for number, (train, test) in enumerate(splits):
            start = end - (2 - number) * 20 * DAY
            expected = (
                EVENTS["timestamp"].le(start),
                EVENTS["timestamp"].between(start + 1, start + 20 * DAY),
            )
            for side, part, rows in zip(("train", "test"), (train, test), expected, strict=True):
                exported = pd.read_csv(shop[0] / "splits" / f"{side}-{number}.csv")
                assert (
                    part.to_frame(events=True).to_numpy().tolist()
                    == exported.to_numpy().tolist()
                    == EVENTS[rows].to_numpy().tolist()
                )
    in_milliseconds = as_log(EVENTS.assign(timestamp=1000 * EVENTS["timestamp"]))
    assert len(list(rd.split(in_milliseconds, **shop[1]))[1][1]) == len(test)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"period": "1m"}, "units s, min"),
        ({"period": "100d"}, "No data comes before the window of 100d from 2023"),
        ({"period": "1h"}, "Nothing happened in the window"),
        ({"fraction": 0.1}, "takes no fraction"),
        ({"tune": 2}, "A split's setting"),
    ],
)
def test_a_split_that_cannot_be_made_says_why(settings, cause):
    with pytest.raises(rd.InputError, match=cause):
        rd.split(LOG, "rolling", **settings)


def test_the_last_basket_is_held_out_whole():
    once = pd.DataFrame({"user": 99, "item": [100, 101], "count": 1, "timestamp": 1_700_000_000})
    ((train, test),) = rd.split(as_log(pd.concat([EVENTS, once])), "last-basket", include_seen=True)
    last = EVENTS[EVENTS["timestamp"] == EVENTS.groupby("user")["timestamp"].transform("max")]
    assert test.to_frame(events=True).to_numpy().tolist() == last.to_numpy().tolist()
    assert len(train.to_frame().query("user == 99")) == 2


def test_pooling_the_windows_can_change_the_winner():
    rows = [("a", 0, 1.0, 10), ("a", 1, 2.0, 90), ("b", 0, 1.5, 10), ("b", 1, 1.8, 90)]
    results = pd.DataFrame(rows, columns=["model", "repeat", "rmse", "n_test"])
    results = results.melt(["model", "repeat"], var_name="metric").assign(group="")
    assert mean_scores(results, "rmse").index[0] == "a"
    assert list(pooled_scores(results, "rmse").items()) == [
        ("b", pytest.approx(3.141**0.5)),
        ("a", pytest.approx(3.7**0.5)),
    ]


def test_several_data_sets_with_their_own_settings(planted, run):
    rd.write_ratings(planted, "stars.csv")
    rd.write_ratings(LOG, "shop.csv")
    Path("deep").mkdir()
    Path("deep/all.toml").write_text(
        'models = ["popular", "ease", "item-mode"]\nfolds = 2\nout = "all"\n'
        '[[data]]\ndata = "../stars.csv"\n'
        '[[data]]\ndata = "../shop.csv"\nname = "the shop"\nsplit = "time"\ninclude_seen = true\n'
    )
    shown = run("benchmark", "--config", "deep/all.toml", "--jobs", 1).out
    results = rd.load_results("deep/all")
    assert dict(results.groupby("dataset")["mechanism"].first()) == {
        "stars": "kfold",
        "the shop": "time",
    }
    alone = rd.benchmark(LOG, "ease", split="time", include_seen=True, n_jobs=1)
    table = pd.read_csv("deep/all/tables/leaderboard.csv", index_col="model")
    assert table.loc["ease", "ndcg@10 the shop"] == pytest.approx(score(alone, "ndcg@10"), abs=1e-6)
    ranks = table[["ndcg@10 stars", "ndcg@10 the shop"]].dropna().rank(ascending=False).mean(axis=1)
    assert table["ndcg mean rank"].dropna().to_dict() == ranks.to_dict() and len(ranks) == 2
    assert "mean rank" in Path("deep/all/tables/leaderboard.tex").read_text()
    assert "Protocol for the shop" in shown and Path("deep/all/the shop/report.html").exists()
    assert "Reusing 6 of 6" in run("benchmark", "--config", "deep/all.toml", "--jobs", 1).err


def test_the_joint_caption_says_what_holds_on_which_data_set(planted, tmp_path):
    data = {"stars": {"data": planted, "tune": 2}, "shop": LOG}
    models = ["ease", "baseline-only", "item-mode"]
    with warnings.catch_warnings(action="ignore"):  # of the models that a log leaves out
        rd.benchmark(data, models, folds=2, refits=False, n_jobs=1, out=tmp_path)
    caption, _, header, *_ = (tmp_path / "tables" / "leaderboard.md").read_text().splitlines()
    assert "difference from baseline-only in RMSE and from ease in NDCG." in caption
    assert "Tuned for ndcg@10 on stars: ease. Tuned for rmse: baseline-only" in caption
    assert "ndcg mean rank" in header and "rmse mean rank" not in header


@pytest.mark.parametrize("refits", [True, False])
def test_the_protocol_says_when_seed_variance_is_left_out(planted, tmp_path, refits):
    rd.benchmark(planted, ["popular", "ease"], folds=2, refits=refits, n_jobs=1, out=tmp_path)
    assert ("No model was refitted" in (tmp_path / "report.html").read_text()) != refits


def test_data_sets_of_one_name_stay_apart(planted):
    results = rd.benchmark(
        [planted, planted.take(planted.user_codes > 9)], "popular", folds=2, n_jobs=1
    )
    assert results.query("metric == 'n_test'").groupby("dataset")["value"].sum().nunique() == 2
    assert mean_ranks(pd.DataFrame({"a": [1, 1, 3], "b": [1, 2, 3]}), True).tolist() == [
        1.25,
        1.75,
        3,
    ]


@pytest.fixture(scope="module")
def exported(planted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    rd.benchmark(
        planted,
        "ease,item-mode,svd",
        folds=2,
        top_n=3,
        export=True,
        refits=False,
        n_jobs=1,
        out=folder,
    )
    return folder


def test_saved_predictions_get_the_same_scores_and_intervals(planted, exported, tmp_path):
    kinds = {"ease": "lists", "item-mode": "predictions", "svd": "predictions"}
    models = {
        f"saved {name}": f"saved:{exported}/{kinds[name]}/{name}-{{split}}.csv" for name in kinds
    }
    again = rd.benchmark(planted, models, folds=2, top_n=3, n_jobs=1, out=tmp_path)
    both = pd.concat([rd.load_results(exported), again])
    for name, metric in (("ease", "ndcg@3"), ("item-mode", "log_loss"), ("svd", "rmse")):
        gap = rd.compare(both, name, metric).set_index("model").loc[f"saved {name}"]
        np.testing.assert_allclose(gap[["low", "high"]].astype(float), 0, atol=1e-6)
    assert not again["metric"].str.endswith("seconds").any() and "made elsewhere" in page(tmp_path)


@pytest.mark.parametrize("file", ["lists/ease", "predictions/svd"])
def test_saved_predictions_for_another_split_are_refused(planted, exported, file):
    model = f"saved:{exported}/{file}-{{split}}.csv"
    with pytest.raises(rd.InputError, match="for another split"):
        rd.benchmark(planted, [model], folds=2, top_n=3, seed=1, n_jobs=1)
    with pytest.raises(rd.InputError, match=r"Write \{split\}"):
        rd.benchmark(planted, [model.format(split=0)], folds=2)


def test_users_that_saved_lists_lack_are_counted_and_a_new_file_is_scored_anew(
    planted, exported, tmp_path
):
    lists = pd.read_csv(exported / "lists" / "ease-0.csv")
    train, test = next(rd.split(planted, folds=2))
    settings = {"test": test, "top_n": 3, "n_jobs": 1, "out": tmp_path / "out"}

    def precision(rows):
        rows.assign(score=-rows["rank"])[["item", "user", "score"]][::-1].to_csv(
            tmp_path / "a.csv", index=False
        )
        return score(rd.benchmark(train, f"saved:{tmp_path}/a.csv", **settings), "precision@3")

    assert precision(lists) == pytest.approx(lists["relevant"].mean(), abs=0.01)
    is_kept = ~lists["user"].isin(lists["user"].unique()[:30])
    with pytest.warns(rd.DataWarning, match="lacks 30 of the"):
        assert precision(lists[is_kept]) == pytest.approx(
            (lists["relevant"] & is_kept).mean(), abs=0.01
        )
    with pytest.raises(rd.InputError, match="it lacks"):
        precision(lists[~is_kept])
