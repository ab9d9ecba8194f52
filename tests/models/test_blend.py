"""Blend, on synthetic logs in which one known thing matters, and on real data."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.data.time_splits import ByTime, Latest
from recsys_dpmcpm.models.blend.graphs import _nth_largest, random_walk_graph
from recsys_dpmcpm.models.blend.scoring import BatchScorer, SignalMatrices
from recsys_dpmcpm.models.blend.validation import make_validation_split
from recsys_dpmcpm.models.blend.weights import _fit_softmax
from recsys_dpmcpm.recommending import exposure
from recsys_dpmcpm.recommending.histories import Histories, rating_matrix
from tests.planted import as_log, planted_choices, shop_events, shop_log

N_USERS, N_ITEMS, N_STEPS = 400, 120, 8


def log_of(items, times):
    users = np.repeat(np.arange(len(items)), items.shape[1])
    frame = pd.DataFrame({"user": users, "item": items.ravel(), "timestamp": times.ravel()})
    return as_log(frame.sample(frac=1, random_state=0))


@pytest.fixture(scope="module")
def sequential_log():
    """Everyone takes items in a row, from a random start."""
    rng = np.random.default_rng(0)
    items = (rng.integers(N_ITEMS, size=(N_USERS, 1)) + np.arange(N_STEPS)) % N_ITEMS
    return log_of(items, np.sort(rng.integers(10**8, 10**9, items.shape)))


@pytest.fixture(scope="module")
def trending_log():
    """Everyone takes what is in fashion, which moves along the items with time."""
    rng = np.random.default_rng(0)
    moments = rng.random((N_USERS, N_STEPS))
    items = (moments * 60 + rng.integers(25, size=moments.shape)).astype(int)
    return log_of(items, (1 + moments) * 10**9 // 1)


@pytest.fixture(scope="module")
def next_item_model(sequential_log):
    return rd.Blend(aim="next", random_state=0).fit(sequential_log)


def ndcg(model, parts):
    return rd.evaluate_ranking(model.fit(parts[0]), parts[1], new_items=False)["ndcg@10"]


def test_it_learns_that_order_matters(sequential_log, next_item_model):
    parts = Latest().apply(sequential_log, 0, 0)
    assert ndcg(rd.Blend(aim="next", random_state=0), parts) > 0.95 > ndcg(rd.EASE(), parts) + 0.1
    assert (
        next_item_model.weights_.filter(regex="transitions|recent|followers").sum() > 2
    )  # they start at 1


def test_it_learns_that_time_matters(trending_log):
    parts, model = ByTime(0.1).apply(trending_log, 0, 0), rd.Blend(random_state=0)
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


def test_a_new_user_is_served_from_their_history_in_order(next_item_model):
    for history in ([10, 70], [70, 10]):
        first = next_item_model.recommend(dict.fromkeys(history, 1)).iloc[0]
        assert (first["item"], first["because"]) == (history[-1] + 1, history[-1])


def test_a_new_user_with_a_known_users_history_gets_their_list(sequential_log, next_item_model):
    history = sequential_log.to_frame().query("user == 7").sort_values("timestamp")["item"]
    pd.testing.assert_frame_equal(
        next_item_model.recommend(dict.fromkeys(history, 1)), next_item_model.recommend(7)
    )


def test_a_cold_start_user_gets_what_is_popular_now(trending_log):
    result = rd.Blend(random_state=0).fit(trending_log).recommend({})
    assert (result["item"] > 52).all() and set(result["because"]) == {"trending"}


def test_a_dated_model_is_saved_and_threads_change_nothing(
    sequential_log, next_item_model, tmp_path
):
    next_item_model.save(tmp_path / "a.npz")
    alone = rd.Blend(aim="next", random_state=0, n_jobs=1).fit(sequential_log)
    for other in (rd.load_model(tmp_path / "a.npz"), alone):
        pd.testing.assert_series_equal(other.weights_, next_item_model.weights_)
        for who in ([1, 2, 3], {}):
            pd.testing.assert_frame_equal(other.recommend(who), next_item_model.recommend(who))


@pytest.mark.parametrize("flaw", ["small", "one moment"])
def test_too_little_to_learn_from_gives_a_warning(sequential_log, flaw):
    log = sequential_log.take(sequential_log.user_codes < 8)
    if flaw == "one moment":
        log = replace(sequential_log, timestamps=np.zeros(len(sequential_log)), events=None)
    with pytest.warns(UserWarning, match="uses fixed ones"):
        model = rd.Blend(random_state=0).fit(log)
    assert model.recommend({5: 1}, n=1)["item"].isin(log.items).all()
    assert model.weights_["trending, long"] == 0.9


def test_a_benchmark_aims_it_at_the_split_and_says_so(sequential_log, tmp_path):
    rd.benchmark(sequential_log, ["blend"], split="latest", refits=False, n_jobs=1, out=tmp_path)
    assert "told blend to aim at the next item" in (tmp_path / "report.html").read_text("utf-8")


def test_the_softmax_recovers_planted_weights():
    rng = np.random.default_rng(0)
    values, truth = rng.normal(size=(4000, 20, 2)), np.array([1.5, -0.5])
    choices = (values @ truth + rng.gumbel(size=(4000, 20))).argmax(axis=1)
    np.testing.assert_allclose(
        _fit_softmax(values, np.eye(20)[choices], np.zeros(2), np.zeros(2)), truth, atol=0.07
    )


def test_the_scores_are_the_weighted_logarithms_of_the_signals(shop_model):
    signals, weights, log = shop_model._signals, shop_model._weights["new"], shop_model.ratings_
    has = log.to_matrix().notna().to_numpy()
    matrices = {
        "would-rate": signals.exposure.encoder @ signals.exposure.decoder,
        "item graph": signals.graphs["graph"].toarray(),
    }
    naive = weights["popularity"] * signals.item_signals["popularity"]
    for name, table in matrices.items():
        raw = np.where(has, 0, (has @ table).clip(0))
        naive = naive + weights[name] * np.log1p(raw / (0.02 * raw.max(axis=1, keepdims=True)))
    events = Histories.from_ratings(log).select(np.arange(log.n_users))
    some = {name: weights[name] for name in (*matrices, "popularity")}
    np.testing.assert_allclose(
        BatchScorer(SignalMatrices(signals), events, some).scores[~has], naive[~has], atol=1e-4
    )

    scorer = BatchScorer(SignalMatrices(signals), events, shop_model._weights["seen"])
    values = scorer.features(np.indices(has.shape)[1])
    np.testing.assert_allclose(
        values @ list(shop_model._weights["seen"].values()), scorer.scores, atol=1e-3
    )


def test_the_item_graph_is_the_plain_walk():
    log = planted_choices()[0]
    has = rating_matrix(log)[:-1].sign().toarray()
    items, users = has.sum(axis=0).clip(1), has.sum(axis=1).clip(1)
    naive = items[:, None] ** -0.8 * ((has.T * users**-1.0) @ has) * items**-0.2
    np.fill_diagonal(naive, 0)
    np.testing.assert_allclose(
        random_walk_graph(Histories.from_ratings(log), np.ones(len(log.levels))).toarray(),
        naive,
        rtol=1e-4,
    )


def test_the_nth_largest_with_ties():
    values = np.random.default_rng(0).integers(30, size=100).astype(np.float32)
    assert [_nth_largest(values.copy(), n) for n in range(1, 101)] == sorted(values)[::-1]


def test_the_svd_of_many_users_finds_the_same_components(monkeypatch):
    rated = rating_matrix(planted_choices()[0])[:-1]
    randomized = exposure.fit_exposure(rated, np.ones(int(rated.max())))
    monkeypatch.setattr(exposure, "_MAX_USER_CELLS", 5000)
    blockwise = exposure.fit_exposure(rated, np.ones(int(rated.max())))
    assert (
        np.corrcoef(*(model.affinity(rated).ravel() for model in (randomized, blockwise)))[0, 1]
        > 0.97
    )


@pytest.fixture(scope="module")
def shop_model():
    return rd.Blend(random_state=0).fit(shop_log(n_users=200, n_items=90))


def test_one_fit_serves_lists_with_and_without_repeats(shop_model, tmp_path):
    train, test = next(rd.split(shop_model.ratings_, "time", include_seen=True))
    ours, baseline = (
        rd.evaluate_ranking(model.fit(train), test, include_seen=True)["ndcg@10"]
        for model in (rd.Blend(random_state=0), rd.make_model("personal-top"))
    )
    assert ours > baseline + 0.01
    assert set(shop_model.recommend(range(20), 2, include_seen=True)["because"]) == {"chosen often"}
    assert not shop_model.recommend(range(20))["because"].astype(str).str.startswith("chosen").any()
    shop_model.save(tmp_path / "m.npz")
    pd.testing.assert_series_equal(
        rd.load_model(tmp_path / "m.npz").seen_weights_, shop_model.seen_weights_
    )


def test_it_learns_that_what_was_just_bought_is_not_bought_again():
    """Everyone has two favourite items, and takes them in turn."""
    users, steps = np.indices((300, 7)).reshape(2, -1)
    favourites = np.random.default_rng(0).integers(25, size=(300, 2)) * 2 + [0, 1]
    items = favourites[users, (steps + users) % 2]
    log = as_log(pd.DataFrame({"user": users, "item": items, "timestamp": steps}))
    train, test = next(rd.split(log, "last-basket", include_seen=True))
    model = rd.Blend(random_state=0).fit(train)
    assert model.aim_ == "next"  # since the times only count the visits
    assert rd.evaluate_ranking(model, test, 1, include_seen=True)["hit_rate@1"] > 0.95


def test_the_order_of_the_rows_means_nothing(shop_model):
    shuffled = as_log(shop_events(n_users=200, n_items=90).sample(frac=1, random_state=0))
    other = rd.Blend(random_state=0).fit(shuffled)
    pd.testing.assert_frame_equal(
        *(m.recommend(range(50), include_seen=True) for m in (other, shop_model)), rtol=1e-3
    )


@pytest.mark.filterwarnings("ignore:.* the times run from")
@pytest.mark.parametrize("time", [0, 4_070_908_800, np.nan])
def test_one_wrong_date_does_no_harm(trending_log, time):
    train, test = ByTime(0.1).apply(trending_log, 0, 0)
    events = train.to_frame(events=True).rename(columns={"rating": "count"})
    corrupted = as_log(pd.concat([events, events[:1].assign(timestamp=time)]))
    clean, result = (ndcg(rd.Blend(random_state=0), (log, test)) for log in (train, corrupted))
    assert result == pytest.approx(clean, abs=0.01)


@pytest.mark.filterwarnings("error::UserWarning")
def test_sessions_are_held_out_whole_and_a_visitor_is_served():
    items = (np.random.default_rng(0).integers(N_ITEMS, size=(1500, 1)) + np.arange(4)) % N_ITEMS
    model = rd.Blend(random_state=0).fit(log_of(items, np.arange(items.size).reshape(items.shape)))
    visit = pd.DataFrame({"user": "guest", "item": [70, 10], "timestamp": [9001, 9002]})
    assert model.aim_ == "next" and model.recommend("guest", 1, history=visit)["item"].item() == 11


@pytest.mark.filterwarnings("error::UserWarning")
def test_baskets_as_users_give_what_is_bought_together():
    model = rd.Blend(random_state=0).fit(
        rd.read_ratings(Path(__file__).parent / "files" / "one-visit-each.csv")
    )
    assert model.aim_ == "next"
    kits = np.random.default_rng(0).integers(40, size=(600, 1)) * 3 + np.arange(3)
    model.fit(log_of(kits, 10**9 + 3600 * np.indices(kits.shape)[0]))
    assert set(model.recommend({30: 1}, 2)["item"]) == {31, 32}


def test_where_few_users_return_it_names_the_other_aim():
    rng = np.random.default_rng(0)
    times = 10**9 + 1000 * np.arange(400)[:, None] + 2000 * np.arange(N_STEPS)
    log = log_of(rng.integers(N_ITEMS, size=times.shape), times)
    with pytest.warns(UserWarning, match='aim="next"'):
        assert rd.Blend().fit(log).aim_ == "future"


@pytest.mark.parametrize("by", ["titles", "features"])
def test_a_new_item_is_placed_by_its_words_or_its_categories(by, tmp_path):
    items = np.arange(100, 133)  # nobody has the last three
    categories = np.array(["garden", "kitchen", "toy"])[(items - 100) % 3]
    column = {
        "title": [
            f"{category} thing {item}" for category, item in zip(categories, items, strict=True)
        ]
    }
    log = shop_log().with_features(
        items=pd.DataFrame(column if by == "titles" else {"kind": categories}, items)
    )
    rd.Blend(random_state=0).fit(log).save(tmp_path / "m.npz")
    model = rd.load_model(tmp_path / "m.npz")
    assert model.recommend(range(60), 1, among=items[-3:])["item"].tolist() == [130, 131, 132] * 20
    assert set(model.similar_items(131, 5)["item"] % 3) == {131 % 3}


def test_it_learns_from_likes_and_not_from_dislikes():
    """Half of the items are rated a lot and hated, and the rest are rated less and loved."""
    rng = np.random.default_rng(0)
    is_loved = np.arange(40) % 2 == 1
    is_rated = rng.random((400, 40)) < np.where(is_loved, 0.15, 0.4)
    model = rd.Blend(random_state=0).fit(
        rd.Ratings.from_matrix(is_rated * np.where(is_loved, 5, 1), missing=0)
    )
    assert is_loved[model.recommend(range(400), 3)["item"]].all()
    assert model.weights_["share of likes"] > 0.5  # where it starts


def test_counts_say_which_of_a_users_items_matter():
    log = planted_choices()[0]
    counts = np.random.default_rng(0).integers(1, 9, len(log))
    model = rd.Blend(random_state=0).fit(
        as_log(log.to_frame()[["user", "item"]].assign(count=counts))
    )
    one, other = log.items[[0, -1]]
    lists = [
        model.recommend(counts, 500, include_seen=True)
        for counts in ({one: 50, other: 1}, {one: 1, other: 50})
    ]
    first, second = (frame.set_index("item")["score"] for frame in lists)
    change = first - second
    assert change[one] > 1 > -1 > change[other] and change.drop([one, other]).std() > 0.01


def test_on_the_future_of_ml_100k_it_is_well_ahead_of_ease(real_data):
    real_data("ml-100k")
    parts = ByTime().apply(rd.load_dataset("ml-100k"), 0, 0)
    assert ndcg(rd.Blend(random_state=0), parts) > 1.1 * ndcg(rd.EASE(), parts)


def test_from_a_file_of_events_to_lists(sequential_log, run, tmp_path):
    rd.write_ratings(sequential_log, "events.csv")
    shown = run("fit", "events.csv", "--param", "aim=next", "--out", "m.npz").out
    assert "Fitted blend" in shown and "transitions, last" in shown
    (tmp_path / "stock.csv").write_text("price,item_id\n" + "".join(f"3,{j}\n" for j in range(60)))
    (tmp_path / "shown.txt").write_text("4\n5\nzz\n")
    filters = ["--among", "stock.csv", "--exclude", "shown.txt", "--exclude", "6,7"]
    assert (
        "1 unknown item(s) of shown.txt"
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


def test_held_out_sessions_are_not_trained_on():
    rng = np.random.default_rng(0)
    sessions = np.arange(300).repeat(4)
    clicks = {"user": sessions, "item": rng.integers(40, size=1200), "timestamp": np.arange(1200)}
    log = as_log(pd.DataFrame(clicks))
    is_like = np.ones(len(log.levels), bool)
    train, events, examples = make_validation_split(
        log, Histories.from_ratings(log), "next", is_like, rng
    )
    assert len(examples.histories.times) > 50
    assert train.events.timestamps.max() == events.times.max() < examples.histories.times.min()


def with_blank_dates(ratings, share):
    is_blank = np.random.default_rng(0).random(len(ratings)) < share
    return replace(ratings, timestamps=np.where(is_blank, np.nan, ratings.timestamps))


def test_a_few_blank_dates_cost_little_and_many_give_a_warning(real_data):
    real_data("ml-100k")
    train, test = next(iter(rd.split("ml-100k", split="time")))
    models = [rd.Blend(random_state=0).fit(with_blank_dates(train, share)) for share in (0, 0.03)]
    complete, blanked = (rd.evaluate_ranking(model, test)["ndcg@10"] for model in models)
    assert models[1].aim_ == "future" and blanked > complete - 0.015
    with pytest.warns(rd.DataWarning, match="Over half of the times .* are missing"):
        assert rd.Blend().fit(with_blank_dates(train, 0.6)).aim_ == "gaps"


def test_blank_dates_do_not_turn_sessions_into_returning_users():
    rng = np.random.default_rng(0)
    clicks = {"user": np.arange(300).repeat(4), "item": np.tile(range(40), 30)}
    log = as_log(pd.DataFrame(clicks | {"timestamp": 1000 + np.arange(1200)}))
    assert rd.Blend(random_state=rng).fit(with_blank_dates(log, 0.1)).aim_ == "next"
