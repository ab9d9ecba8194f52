"""The leaderboards. Name some groups of them, such as `repeats`, to run only those.

Each group is one benchmark on several data sets. A stopped run goes on where it was. The group
`neural` has an environment of its own, and runs only if it is named.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import recsys_dpmcpm as rd
from experiments import logs
from experiments.support import RESULTS, ml_1m_path, table_cells
from recsys_dpmcpm.files import write_text

N_TRIALS = 10
OURS = ["ordinal-mf", "ordinal-mf-full", "dpmcpm", "dpmcpm-centred"]
MYFM, SVD, SVDPP, KNN, BIASES = (
    f"{name}+would-rate" for name in ("myfm", "svd", "svdpp", "knn-baseline", "baseline-only")
)
RANKERS = ["blend", "ease", "rp3beta", "user-knn", "item-knn", "als", "bpr", "popular"]
MODELS = [*OURS, MYFM, "svd", SVD, SVDPP, KNN, BIASES, *RANKERS[1:]]
UNTUNED = [*OURS, "blend", MYFM]  # a trial of myFM takes minutes, so it and our models get none
ONCE = {"split": "holdout", "repeats": 1}
MOVIERATE = {"data": "movierate", "split": "mcar", "plan": "five-level", "repeats": 3}

Boards = dict[str, dict[str, Any]]


def without(*left_out: str) -> list[str]:
    return [name for name in MODELS if name not in left_out]


def ratings() -> Boards:
    large = without("dpmcpm-centred", "ordinal-mf-full", "svd", SVDPP, KNN)
    return {
        "ml-100k": {"data": "ml-100k", "split": "given", "models": without("dpmcpm-centred")},
        # One fit of myFM takes ten minutes here, so no model is refitted under other seeds.
        "ml-1m": {"data": ml_1m_path(), **ONCE, "fraction": 0.1, "models": large}
        | {"params": {MYFM: {"rank": 32}}, "refits": False},
        "movierate": MOVIERATE | {"models": without("ordinal-mf-full", "svd")},
        "coat": {"data": "coat", "split": "given", "models": without("svd")},
    }


def gaps() -> Boards:
    """Blend on the splits of `ratings`, beside the best model of ratings and the best ranker."""
    models = ["blend", "ordinal-mf", "ease", "popular"]
    boards = {name: board | {"models": models, "params": {}} for name, board in ratings().items()}
    return boards | {"lastfm": {"data": logs.lastfm(), **ONCE, "models": RANKERS}}


def future() -> Boards:
    models = [*RANKERS, "trending", "ordinal-mf", SVD, BIASES]
    return {
        f"{name}-future": {"data": name, "split": "time", "models": models}
        for name in ("ml-100k", "ml-latest-small")
    }


def next_item() -> Boards:
    rankers = [*RANKERS, "trending"]
    return {
        "ml-100k-next": {"data": "ml-100k", "split": "latest", "models": [*rankers, "ordinal-mf"]},
        "beauty-next": {"data": logs.beauty(), "split": "latest", "models": rankers}
        | {"refits": False},
    }


def repeats() -> Boards:
    shared = {
        "models": ["blend", "personal-top", "rp3beta", "trending", "popular"],
        "include_seen": True,
    }
    shared |= {"refits": False}
    return {
        "online-retail": {"data": logs.online_retail(), "split": "rolling", "windows": 4, **shared},
        "tafeng": {"data": logs.tafeng(), "split": "last-basket", **shared},
    }


def sessions() -> Boards:
    """Diginetica is too wide for EASE's table."""
    models = ["blend", "experiments.stan:STAN", "item-knn", "user-knn", "rp3beta", "als"]
    models += ["personal-top", "popular"]
    board = {"data": logs.diginetica()[0], "split": "latest", "models": models, "top_n": 20}
    return {"diginetica": board | {"include_seen": True, "refits": False}}


def wide() -> Boards:
    """Gowalla is too wide for EASE's table."""
    train, test = logs.gowalla()
    models = [name for name in RANKERS if name != "ease"]
    return {
        "gowalla": {"data": train, "test": test, "models": models, "top_n": 20, "refits": False}
    }


def neural() -> Boards:
    """One fit of SASRec takes minutes here, so it is not refitted under other seeds."""
    models = ["blend", "experiments.sasrec:SASRec", "ease"]
    board = {"data": "ml-100k", "split": "latest", "models": models, "refits": False}
    return {"ml-100k-next": board}


GROUPS: dict[str, Callable[[], Boards]] = {
    each.__name__.replace("_", "-"): each
    for each in (ratings, gaps, future, next_item, repeats, sessions, wide, neural)
}


def without_lone_scores(markdown: str) -> str:
    """Drops a column that only one model has, which compares nothing."""
    caption = markdown.splitlines()[0]
    columns = zip(*table_cells(markdown), strict=True)
    kept = [column for column in columns if sum(cell != "-" for cell in column[2:]) > 1]
    rows = [f"| {' | '.join(row)} |" for row in zip(*kept, strict=True)]
    return "\n".join([caption, "", *rows, ""])


def run(group: str, n_jobs: int = -1) -> None:
    boards = GROUPS[group]()
    for board in boards.values():
        board["spaces"] = {model: {} for model in UNTUNED if model in board["models"]}
    folder = RESULTS / group
    rd.benchmark(boards, tune=N_TRIALS, out=folder, n_jobs=n_jobs, progress=True)
    joint = (folder / "tables/leaderboard.md").read_text("utf-8")
    write_text(RESULTS / f"leaderboard-{group}.md", without_lone_scores(joint))
    kept = ("leaderboard", "differences", "repeats-and-new", "tuned")
    parts = [folder / board / "tables" / f"{table}.md" for board in boards for table in kept]
    texts = [part.read_text("utf-8") for part in parts if part.exists()]
    write_text(RESULTS / f"boards-{group}.md", "\n".join(texts))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or [group for group in GROUPS if group != "neural"]:
        run(name)
