"""Blend, on synthetic logs in which one known thing matters, and on real data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import recsys_dpmcpm as rd
from recsys_dpmcpm.data.splits import ByTime, Latest
from recsys_dpmcpm.models.blend.kernels import spread
from recsys_dpmcpm.models.blend.weights import _fit_softmax
from tests.planted import planted_choices

N_USERS, N_ITEMS, N_STEPS = 400, 120, 8


def log_of(items, times):
    users = np.repeat(np.arange(len(items)), items.shape[1])
    frame = pd.DataFrame({"user": users, "item": items.ravel(), "timestamp": times.ravel()})
    frame = frame.drop_duplicates(["user", "item"]).sample(frac=1, random_state=0)
    return rd.Ratings.from_frame(frame, implicit=True)


@pytest.fixture(scope="module")
def series():
    """Everyone takes items in a row, from a random start."""
    rng = np.random.default_rng(0)
    items = (rng.integers(N_ITEMS, size=(N_USERS, 1)) + np.arange(N_STEPS)) % N_ITEMS
    return log_of(items, np.sort(rng.integers(10**8, 10**9, items.shape)))


@pytest.fixture(scope="module")
def fashions():
    """Everyone takes what is in fashion, which moves along the items with time."""
    rng = np.random.default_rng(0)
    moments = rng.random((N_USERS, N_STEPS))
    items = (moments * 60 + rng.integers(25, size=moments.shape)).astype(int)
    return log_of(items, (1 + moments) * 10**9 // 1)


@pytest.fixture(scope="module")
def follower(series):
    return rd.Blend(aim="next", random_state=0).fit(series)


def ndcg(model, parts):
    return rd.evaluate_ranking(model.fit(parts[0]), parts[1], new_items=False)["ndcg@10"]


def test_it_learns_that_order_matters(series, follower):
    parts = Latest().apply(series, 0, 0)
    assert ndcg(rd.Blend(aim="next", random_state=0), parts) > 0.95 > ndcg(rd.EASE(), parts) + 0.1
    assert follower.weights_.filter(regex="transitions|recent").sum() > 2  # they start at 1


def test_it_learns_that_time_matters(fashions):
    parts, model = ByTime(0.1).apply(fashions, 0, 0), rd.Blend(random_state=0)
    assert ndcg(model, parts) > 2 * ndcg(rd.EASE(), parts)
    assert model.aim_ == "future" and model.weights_.idxmax().startswith("trending")


def test_without_times_it_fills_gaps():
    log = planted_choices()[0]
    parts, model = rd.mask(log, 0.2, random_state=0), rd.Blend(random_state=0)
    assert ndcg(model, parts) > 1.3 * ndcg(rd.Popular(), parts)
    assert model.aim_ == "gaps" and not model.weights_.index.str.contains("trend|trans").any()
    with pytest.raises(rd.DataError, match="needs a time"):
        rd.Blend(aim="next").fit(log)
    with pytest.raises(rd.InputError, match="Did you mean 'future'"):
        rd.Blend(aim="futur").fit(log)


def test_a_newcomer_is_served_from_their_history_in_order(follower):
    for history in ([10, 70], [70, 10]):
        first = follower.recommend(dict.fromkeys(history, 1)).iloc[0]
        assert (first["item"], first["because"]) == (history[-1] + 1, history[-1])


def test_a_newcomer_with_a_known_users_history_gets_their_list(series, follower):
    own = series.to_frame().query("user == 7").sort_values("timestamp")["item"]
    pd.testing.assert_frame_equal(follower.recommend(dict.fromkeys(own, 1)), follower.recommend(7))


def test_a_stranger_gets_what_is_popular_now(fashions):
    found = rd.Blend(random_state=0).fit(fashions).recommend({})
    assert (found["item"] > 52).all() and set(found["because"]) == {"trending"}


def test_a_dated_model_is_saved_and_threads_change_nothing(series, follower, tmp_path):
    follower.save(tmp_path / "a.npz")
    alone = rd.Blend(aim="next", random_state=0, n_jobs=1).fit(series)
    for other in (rd.load_model(tmp_path / "a.npz"), alone):
        pd.testing.assert_series_equal(other.weights_, follower.weights_)
        for who in ([1, 2, 3], {}):
            pd.testing.assert_frame_equal(other.recommend(who), follower.recommend(who))


@pytest.mark.parametrize("flaw", ["small", "one moment"])
def test_too_little_to_learn_from_is_said(series, flaw):
    log = series.take(series.user_codes < 8)
    if flaw == "one moment":
        log = replace(series, timestamps=np.zeros(len(series)), events=None)
    with pytest.warns(UserWarning, match="uses fixed ones"):
        model = rd.Blend(random_state=0).fit(log)
    assert model.recommend({5: 1}, n=1)["item"].isin(log.items).all()
    assert model.weights_["trending, long"] == 0.9


def test_a_benchmark_aims_it_at_the_split_and_says_so(series, tmp_path):
    rd.benchmark(series, ["blend"], split="latest", refits=False, n_jobs=1, out=tmp_path)
    assert "blend aimed at: next" in (tmp_path / "report.html").read_text("utf-8")


def test_the_softmax_recovers_planted_weights():
    rng = np.random.default_rng(0)
    values, truth = rng.normal(size=(4000, 20, 2)), np.array([1.5, -0.5])
    chosen = (values @ truth + rng.gumbel(size=(4000, 20))).argmax(axis=1)
    np.testing.assert_allclose(
        _fit_softmax(values, np.eye(20)[chosen], np.zeros(2)), truth, atol=0.07
    )


def test_spread_is_the_plain_product():
    left, right = (sparse.random_array(s, density=0.3, rng=0).tocsr() for s in ((5, 9), (9, 7)))
    np.testing.assert_allclose(spread(left, right), (left @ right).toarray(), rtol=1e-5)


def test_on_the_future_of_ml_100k_it_is_well_ahead_of_ease(real_data):
    real_data("ml-100k")
    parts = ByTime().apply(rd.load_dataset("ml-100k"), 0, 0)
    assert ndcg(rd.Blend(random_state=0), parts) > 1.1 * ndcg(rd.EASE(), parts)


def test_from_a_file_of_events_to_lists(series, run, tmp_path):
    rd.write_ratings(series, "events.csv")
    shown = run("fit", "events.csv", "--param", "aim=next", "--out", "m.npz").out
    assert "Fitted blend" in shown and "transitions, last" in shown
    (tmp_path / "stock.csv").write_text("price,item_id\n" + "".join(f"3,{j}\n" for j in range(60)))
    (tmp_path / "shown.txt").write_text("4\n5\nzz\n")
    filters = ["--among", "stock.csv", "--exclude", "shown.txt", "--exclude", "6,7"]
    assert (
        "1 unknown item(s) of exclude"
        in run("recommend", "m.npz", "--all", *filters, "--out", "a.parquet").err
    )
    lists = pd.read_parquet("a.parquet")
    assert len(lists) == 10 * N_USERS and set(lists["item"]) == set(range(60)) - {4, 5, 6, 7}
    assert "stok.csv" in run("recommend", "m.npz", "--user", 1, "--among", "stok.csv", code=1).err
    assert "needs --out" in run("recommend", "m.npz", "--all", code=1).err
    assert run("similar", "m.npz", 30, "-n", 1).out.splitlines()[1][:2] in ("29", "31")
    for text, following in (
        ("item\n70\n10\n", 11),
        ("item,date\n70,2024-02-01\n10,2024-01-01\n", 71),
    ):
        (tmp_path / "new.csv").write_text(text)
        shown = run("recommend", "m.npz", "--ratings", "new.csv").out
        assert shown.splitlines()[1].startswith(f"{following},")
