"""Cornac's next-item and next-basket models, and its neural ones."""

import importlib.util
import os
import sys

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from tests.planted import as_log, planted_choices, shop_log


@pytest.fixture
def torch():
    if importlib.util.find_spec("torch") is None:
        stop = pytest.fail if os.environ.get("RECSYS_DPMCPM_REQUIRE_DATA") else pytest.skip
        stop("needs torch, which no extra installs")


@pytest.fixture(scope="module")
def sequential_log():
    """Everyone takes six items in a row, from a random start."""
    starts = np.random.default_rng(0).integers(40, size=(300, 1))
    users, steps = np.indices((300, 6)).reshape(2, -1)
    items = (starts + np.arange(6)).ravel() % 40
    return as_log(
        pd.DataFrame({"user": users, "item": items, "timestamp": steps}).sample(
            frac=1, random_state=0
        )
    )


def means(data, models, **settings):
    results = rd.benchmark(data, models, refits=False, n_jobs=1, **settings)
    assert not results.attrs["failures"]
    return results.query("group == ''").pivot_table("value", "model", "metric")


def test_sasrec_learns_what_comes_next_and_takes_a_history(torch, sequential_log):
    params = {"embedding_dim": 16, "max_len": 5, "num_blocks": 1, "n_epochs": 6, "n_sample": 32}
    params |= {"learning_rate": 0.02, "batch_size": 128}
    model = rd.make_model("cornac.models:SASRec", seed=0, **params)
    train, test = next(rd.split(sequential_log, "latest"))
    assert rd.evaluate_ranking(model.fit(train), test, k=1)["hit_rate@1"] > 0.9
    history = pd.DataFrame({"user": "new", "item": [21, 20, 22], "timestamp": [2, 1, 3]})
    assert model.recommend("new", 1, history=history)["item"].item() == 23


def test_vaecf_finds_planted_tastes(torch):
    params = {"VAECF": {"n_epochs": 20, "learning_rate": 0.01}}
    models = ["cornac.models:VAECF", "popular"]
    result = means(planted_choices()[0], models, params=params, split="holdout", repeats=1)
    assert result.loc["VAECF", "ndcg@10"] > 1.2 * result.loc["popular", "ndcg@10"]


def test_without_torch_there_is_one_clear_message(sequential_log, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(
        rd.InputError, match=r"^GRU4Rec failed .* needs torch, .*pip install torch$"
    ):
        rd.benchmark(sequential_log, ["cornac.models:GRU4Rec"], split="latest", n_jobs=1)


def test_next_basket_models_get_the_baskets(capfd):
    models = ["cornac.models:GPTop", "cornac.models:TIFUKNN", "personal-top", "popular"]
    params = {"TIFUKNN": {"n_neighbors": 10}}
    result = means(
        shop_log(), models, params=params, split="last-basket", include_seen=True, top_n=3
    )
    ndcg = result["ndcg@3"]
    assert (
        ndcg["GPTop"] == pytest.approx(ndcg["personal-top"])
        and ndcg["TIFUKNN"] > 3 * ndcg["popular"]
    )
    assert capfd.readouterr() == ("", "")


def test_a_model_of_sequences_needs_times():
    with pytest.raises(rd.DataError, match="has no times"):
        rd.make_model("cornac.models:SPop").fit(planted_choices()[0])
