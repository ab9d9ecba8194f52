"""The leaderboards, and one table for each metric that sets them side by side.

Name some boards, such as `coat`, to run only those. A stopped run goes on where it was.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

import recsys_dpmcpm as rd
from experiments.support import RESULTS, ml_1m_path, save_table
from recsys_dpmcpm.files import write_text
from recsys_dpmcpm.io.download import data_folder
from recsys_dpmcpm.running.cells import pick

N_TRIALS = 10
OURS = ["ordinal-mf", "ordinal-mf-full", "dpmcpm", "dpmcpm-centred"]
MYFM, SVD, SVDPP, KNN, BIASES = (
    f"{name}+would-rate" for name in ("myfm", "svd", "svdpp", "knn-baseline", "baseline-only")
)
RANKERS = ["blend", "ease", "rp3beta", "user-knn", "item-knn", "als", "bpr", "popular"]
MODELS = [*OURS, MYFM, "svd", SVD, SVDPP, KNN, BIASES, *RANKERS, "trending"]
UNTUNED = [*OURS, "blend", MYFM]  # a trial of myFM takes minutes, so it and our models get none


class Board(NamedTuple):
    data: str | Callable[[], rd.Ratings]
    models: list[str]
    settings: dict[str, Any]


def without(*left_out: str) -> list[str]:
    return [name for name in MODELS if name not in left_out]


def from_data_folder(name: str) -> rd.Ratings:
    return replace(rd.read_ratings(data_folder() / name), name=name)


def ml_1m() -> rd.Ratings:
    return replace(rd.read_ratings(ml_1m_path()), name="ml-1m")


ONCE = {"split": "holdout", "repeats": 1}
BOARDS = {
    "ml-100k-future": Board("ml-100k", without("dpmcpm-centred"), {"split": "time"}),
    "ml-latest-small-future": Board(
        "ml-latest-small", ["ordinal-mf", SVD, BIASES, *RANKERS, "trending"], {"split": "time"}
    ),
    "ml-100k-next": Board("ml-100k", ["ordinal-mf", *RANKERS, "trending"], {"split": "latest"}),
    "beauty-next": Board(
        partial(from_data_folder, "amazon-beauty"), [*RANKERS, "trending"], {"split": "latest"}
    ),
    "lastfm": Board(partial(from_data_folder, "lastfm-2k"), RANKERS, ONCE),
    "coat": Board("coat", without("trending", "svd"), {"split": "given"}),
    "ml-100k": Board("ml-100k", without("dpmcpm-centred", "trending"), {"split": "given"}),
    "movierate": Board(
        "movierate",
        without("ordinal-mf-full", "trending", "svd"),
        {"split": "mcar", "plan": "five-level", "repeats": 3},
    ),
    "ml-1m": Board(
        ml_1m,
        without("dpmcpm-centred", "ordinal-mf-full", "svd", SVDPP, KNN, "trending"),
        # One fit of myFM takes ten minutes here, so no model is refitted under other seeds.
        ONCE | {"fraction": 0.1, "params": {MYFM: {"rank": 32}}, "refits": False},
    ),
}
LATER = [name for name in BOARDS if name.endswith(("-future", "-next"))]
RANDOM = ["ml-100k", "ml-1m", "movierate", "coat", "lastfm"]
HEADLINES = [
    ("Predict ratings", "ml-100k", "rmse", "ordinal-mf"),
    ("Predict ratings", "ml-1m", "rmse", "ordinal-mf"),
    ("Predict future ratings", "ml-100k-future", "rmse", "ordinal-mf"),
    ("Recommend from a log", "lastfm", "ndcg@10", "blend"),
    ("Recommend the next item", "beauty-next", "ndcg@10", "blend"),
    ("Recommend for the future", "ml-100k-future", "ndcg@10", "blend"),
]


def run(name: str, n_jobs: int = -1) -> None:
    data, models, settings = BOARDS[name]
    rd.benchmark(
        data if isinstance(data, str) else data(),
        models,
        baseline=models[0] if name not in LATER else "blend",
        tune=N_TRIALS,
        spaces={model: {} for model in UNTUNED if model in models},
        out=RESULTS / name,
        n_jobs=n_jobs,
        progress=True,
        **settings,
    )
    tables = RESULTS / name / "tables"
    parts = [tables / f"{table}.md" for table in ("leaderboard", "differences", "tuned")]
    write_text(RESULTS / f"board-{name}.md", "\n".join(part.read_text("utf-8") for part in parts))


def column(results: pd.DataFrame, metric: str, baseline: str) -> pd.Series:
    """Each model's mean, starred if it differs clearly from the baseline's."""
    rows = pick(results, metric=metric, group="")
    if not len(rows):
        return pd.Series()
    gaps = rd.compare(results, baseline, metric)
    clear = set(gaps["model"][gaps["differs"]])
    means = rows.groupby("model")["value"].mean()
    return pd.Series({name: f"{mean:.3f}{' *' * (name in clear)}" for name, mean in means.items()})


def side_by_side(boards: list[str], metric: str, baseline: str) -> pd.DataFrame:
    finished = [board for board in boards if (RESULTS / board / "results.csv").exists()]
    columns = {name: column(rd.load_results(RESULTS / name), metric, baseline) for name in finished}
    table = pd.DataFrame(columns, list(dict.fromkeys([baseline, *MODELS])))
    table = table.dropna(how="all").dropna(axis="columns", how="all")
    if metric == "rmse":  # the would-rate step changes only the lists
        table = table.drop("svd", errors="ignore")
        table.index = table.index.str.removesuffix("+would-rate")
    return table.rename_axis("model").reset_index()


def headline(task: str, board: str, metric: str, ours: str) -> dict[str, str]:
    """Our model's score beside the best rival's."""
    scores = column(rd.load_results(RESULTS / board), metric, ours)
    rivals = scores.drop([*OURS, "blend"], errors="ignore")
    values = rivals.str.removesuffix(" *").astype(float)
    best = str(values.idxmin() if metric == "rmse" else values.idxmax())
    return {
        "task": task,
        "board": board,
        "metric": metric.upper(),
        "ours": f"{ours} {scores[ours]}",
        "the best rival": f"{best.removesuffix('+would-rate')} {rivals[best]}",
    }


def sum_up() -> None:
    errors = side_by_side(RANDOM + LATER[:2], "rmse", "ordinal-mf")
    save_table("leaderboard-rmse", "RMSE, where lower is better", errors)
    for name, boards in (("gaps", RANDOM), ("later", LATER)):
        lists = side_by_side(boards, "ndcg@10", "blend")
        save_table(f"leaderboard-{name}", "NDCG@10, where higher is better", lists)
    if all((RESULTS / board / "results.csv").exists() for _, board, _, _ in HEADLINES):
        caption = "Lower RMSE and higher NDCG are better, and a star marks a gap beyond chance"
        rows = [headline(*each) for each in HEADLINES]
        save_table("leaderboard-headlines", caption, pd.DataFrame(rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for board in sys.argv[1:] or BOARDS:
        run(board)
    sum_up()
