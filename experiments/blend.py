"""One untuned Blend on real logs, each under the protocol of the figures published for it."""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import recsys_dpmcpm as rd
from experiments import logs
from experiments.support import save_table
from recsys_dpmcpm.data.interactions import isin_pairs

NEW_PRODUCTS_FROM = pd.Timestamp("2011-10-03").timestamp()
DAY = 86_400
N_TAFENG_SPLITS = 5

Row = tuple[str, str, str, str]


def blend() -> rd.Blend:
    return rd.Blend(random_state=0)


def compared(
    case: str, metrics: str, rival: str, train: rd.Ratings, test: rd.Ratings, **asked
) -> Row:
    k = int(metrics.rpartition("@")[2])
    found = [
        rd.evaluate_ranking(model.fit(train), test, k, **asked)
        for model in (blend(), rd.make_model(rival))
    ]
    ours, theirs = (
        ", ".join(f"{each[name]:.3f}" for name in metrics.split(", ")) for each in found
    )
    return case, metrics, ours, f"{rival} {theirs}"


def of_returning(test: rd.Ratings, train: rd.Ratings) -> rd.Ratings:
    return test.take(np.isin(test.user_codes, train.user_codes))


def retail() -> Iterator[Row]:
    log = logs.online_retail()
    train, test = next(rd.split(log, "rolling", windows=1, period="28d", include_seen=True))
    case = "Online Retail, returning customers' last 28 days, with seen items"
    yield compared(
        case, "ndcg@10", "personal-top", train, of_returning(test, train), include_seen=True
    )

    events = log.to_frame(events=True)
    early = events[events["timestamp"] < NEW_PRODUCTS_FROM + 28 * DAY]
    early = replace(rd.Ratings.from_frame(early, implicit=True), titles=log.titles)
    period = early.to_frame(events=True)["timestamp"].max() - NEW_PRODUCTS_FROM
    train, test = next(rd.split(early, "rolling", windows=1, period=period))
    is_new = np.bincount(train.item_codes, minlength=train.n_items) == 0
    wanted = of_returning(test, train).take(is_new[of_returning(test, train).item_codes]).to_frame()
    lists = blend().fit(train).recommend(wanted["user"].unique(), among=train.items[is_new])
    by_chance = [
        np.random.default_rng(seed).permutation(train.items[is_new])[:10] for seed in range(20)
    ]
    chance = np.mean(
        [
            ndcg(
                pd.DataFrame(
                    {"user": lists["user"], "item": np.tile(each, lists["user"].nunique())}
                ),
                wanted,
            )
            for each in by_chance
        ]
    )
    case = f"Online Retail, {is_new.sum()} new products among themselves"
    yield case, "ndcg@10", f"{ndcg(lists, wanted):.3f}", f"chance {chance:.3f}"


def ndcg(lists: pd.DataFrame, wanted: pd.DataFrame) -> float:
    gains = 1 / np.log2(np.arange(10) + 2)
    hits = lists.assign(gain=gains[lists.groupby("user").cumcount()]).merge(
        wanted, on=["user", "item"]
    )
    ideal = wanted.groupby("user").size().clip(upper=10).map(lambda n: gains[:n].sum())
    return float((hits.groupby("user")["gain"].sum() / ideal).fillna(0).mean())


def tafeng() -> Iterator[Row]:
    """As in Li et al. (2023): 72% of the users train, 8% are for validation, and 20% are tested.

    Blend takes its validation set from the first part, so the second is unused.
    """
    log = logs.tafeng()
    earlier, last = next(rd.split(log, "last-basket", include_seen=True))
    found = []
    for seed in range(N_TAFENG_SPLITS):
        places = np.random.default_rng(seed).permutation(log.n_users) / log.n_users
        train = log.take(places[log.user_codes] < 0.72)
        history, test = (part.take(places[part.user_codes] >= 0.8) for part in (earlier, last))
        asked = {"include_seen": True, "history": history}
        models = (blend(), rd.make_model("personal-top"))
        found.append(
            [rd.evaluate_ranking(each.fit(train), test, **asked)["recall@10"] for each in models]
        )
    ours, theirs = np.mean(found, axis=0)
    case = f"TaFeng, unseen users' last baskets, over {N_TAFENG_SPLITS} splits"
    yield case, "recall@10", f"{ours:.3f}", f"personal-top {theirs:.3f}"


def diginetica() -> Iterator[Row]:
    train, history, test = logs.diginetica()
    case, metrics = "Diginetica, a session's next click", "hit_rate@20, mrr@20"
    yield compared(case, metrics, "personal-top", train, test, include_seen=True, history=history)


def gowalla() -> Iterator[Row]:
    yield compared("Gowalla, LightGCN's split", "recall@20, ndcg@20", "rp3beta", *logs.gowalla())


def next_item() -> Iterator[Row]:
    """As in the papers, no fit sees a user's last two items, and the last but one is history."""
    films = rd.k_core(logs.ml_1m_ordered(), 5)  # the papers' 3,416 films
    for name, log in (("Beauty", logs.beauty()), ("ml-1m's 5-core", films)):
        training, test = next(rd.split(log, "latest"))
        train, history = next(rd.split(training, "latest"))
        assert not isin_pairs(test, training).any()
        yield compared(f"{name}, the next item", "ndcg@10", "rp3beta", train, test, history=history)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = [globals()[name] for name in sys.argv[1:]]
    rows = [
        row for case in cases or (retail, tafeng, diginetica, gowalla, next_item) for row in case()
    ]
    table = pd.DataFrame(rows, columns=["data", "metric", "Blend", "an untuned rival"])
    if cases:
        print(table.to_string())
    else:
        save_table("blend-logs", "Blend with its defaults, and all items ranked", table)
