"""The leaderboards, and one table for each metric that sets them side by side.

Name some boards, such as `coat`, to run only those. A stopped run goes on where it was.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

import recsys_dpmcpm as rd
from experiments.support import RESULTS, ml_1m_path, save_table
from recsys_dpmcpm.io.download import data_folder
from recsys_dpmcpm.running.cells import pick

OURS = ["ordinal-mf", "ordinal-mf-full", "dpmcpm", "dpmcpm-centred"]
MYFM, SVDPP, KNN, BIASES = (
    f"{name}+would-rate" for name in ("myfm", "svdpp", "knn-baseline", "baseline-only")
)
RANKERS = ["ease", "als", "bpr", "item-knn", "popular"]
MODELS = [*OURS, MYFM, "svd", "svd+would-rate", SVDPP, KNN, BIASES, "item-mode+would-rate"]
MODELS += RANKERS
UNTUNED = [*OURS, MYFM]  # a trial of myFM takes minutes, so it and our models get none


def without(*left_out: str) -> list[str]:
    return [name for name in MODELS if name not in left_out]


def lastfm() -> rd.Ratings:
    plays = rd.read_ratings(data_folder() / "lastfm-2k" / "user_artists.dat")
    return replace(plays, name="lastfm-2k")


def ml_1m() -> rd.Ratings:
    return replace(rd.read_ratings(ml_1m_path()), name="ml-1m")


SPARSE = without("dpmcpm-centred")
ONCE = {"split": "holdout", "repeats": 1, "tune": 10}
BOARDS: dict[str, tuple[str | Callable[[], rd.Ratings], list[str], dict[str, Any]]] = {
    "ml-100k": ("ml-100k", SPARSE, {"split": "given", "tune": 20}),
    "ml-100k-by-time": ("ml-100k", SPARSE, {"split": "time", "tune": 10}),
    "ml-latest-small": ("ml-latest-small", SPARSE, ONCE),
    "ml-1m": (
        ml_1m,
        without("dpmcpm-centred", "ordinal-mf-full", SVDPP, KNN),
        ONCE | {"fraction": 0.1, "params": {MYFM: {"rank": 32}}},
    ),
    "movierate": (
        "movierate",
        without("ordinal-mf-full"),
        {"split": "mcar", "plan": "five-level", "repeats": 3, "tune": 20},
    ),
    "coat": ("coat", MODELS, {"split": "given", "tune": 20}),
    "lastfm": (lastfm, RANKERS, ONCE),
}
CAPTIONS = {
    "rmse": "RMSE, where lower is better",
    "accuracy": "Accuracy, starred where it differs clearly from the first row's",
    "ndcg@10": "NDCG@10, where higher is better",
}


def run(board: str, n_jobs: int = -1) -> None:
    data, models, settings = BOARDS[board]
    rd.benchmark(
        data if isinstance(data, str) else data(),
        models,
        spaces={name: {} for name in UNTUNED if name in models},
        out=RESULTS / board,
        n_jobs=n_jobs,
        progress=True,
        **settings,
    )


def column(results: pd.DataFrame, metric: str) -> pd.Series:
    """Each model's mean, starred if it differs clearly from the first model's."""
    rows = pick(results, metric=metric, group="")
    if not len(rows):
        return pd.Series()
    gaps = rd.compare(results, rows["model"].iloc[0], metric)
    clear = set(gaps["model"][(gaps["low"] > 0) | (gaps["high"] < 0)])
    means = rows.groupby("model")["value"].mean()
    return pd.Series({name: f"{mean:.3f}{' *' * (name in clear)}" for name, mean in means.items()})


def sum_up() -> None:
    finished = [board for board in BOARDS if (RESULTS / board / "results.csv").exists()]
    results = {board: rd.load_results(RESULTS / board) for board in finished}
    for metric, caption in CAPTIONS.items():
        table = pd.DataFrame({board: column(results[board], metric) for board in finished}, MODELS)
        table = table.dropna(how="all").dropna(axis="columns", how="all")
        if metric != "ndcg@10":  # the step changes only the lists
            table = table.drop("svd+would-rate")
            table.index = table.index.str.removesuffix("+would-rate")
        name = f"leaderboard-{metric.partition('@')[0]}"
        save_table(name, caption, table.rename_axis("model").reset_index())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or BOARDS:
        run(name)
    sum_up()
