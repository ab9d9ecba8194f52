"""Our runner against Surprise's cross_validate on ml-100k's five folds, and on two workers."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import surprise
from surprise.model_selection import PredefinedKFold, cross_validate

import recsys_dpmcpm as rd
from experiments.support import median_seconds, save_table
from recsys_dpmcpm.data.splits import KFold

ROUNDS = 5
ALGORITHMS = {
    "SVD": {"random_state": 0},
    "NMF": {"random_state": 0},
    "SlopeOne": {},
    "CoClustering": {"random_state": 0},
    "BaselineOnly": {"verbose": False},
    "KNNBaseline": {"verbose": False},
}


def fold_files(ratings: rd.Ratings, folder: Path) -> list[tuple[str, str]]:
    files = [(str(folder / f"u{fold}.base"), str(folder / f"u{fold}.test")) for fold in range(5)]
    for fold, paths in enumerate(files):
        for part, path in zip(KFold(5, shuffle=False).apply(ratings, fold, 0), paths, strict=True):
            part.to_frame().to_csv(path, sep="\t", header=False, index=False)
    return files


def against_cross_validate(name: str, files: list[tuple[str, str]]) -> dict[str, str]:
    params, scores = ALGORITHMS[name], {}

    def theirs() -> None:
        data = surprise.Dataset.load_from_folds(files, surprise.Reader("ml-100k"))
        found = cross_validate(getattr(surprise, name)(**params), data, cv=PredefinedKFold())
        scores["theirs"] = np.array([found["test_rmse"], found["test_mae"]])

    def ours() -> None:
        found = rd.benchmark(
            "ml-100k", {name: name}, params={name: params}, split="given", top_n=0, n_jobs=1
        )
        scores["ours"] = np.array([found["value"][found["metric"] == m] for m in ("rmse", "mae")])

    spent = median_seconds({"theirs": theirs, "ours": ours}, ROUNDS)
    return {
        "algorithm": name,
        "largest gap in RMSE or MAE": f"{np.abs(scores['ours'] - scores['theirs']).max():g}",
        "cross_validate, seconds": f"{spent['theirs']:.1f}",
        "ours / theirs": f"{spent['ours'] / spent['theirs']:.2f}",
    }


def two_workers(ratings: rd.Ratings) -> None:
    grid = partial(rd.benchmark, ratings, "svd,nmf", folds=24, top_n=0)
    spent = median_seconds({str(n): partial(grid, n_jobs=n) for n in (1, 2)}, ROUNDS)
    table = pd.DataFrame({"workers": list(spent), "seconds": list(spent.values())})
    table["speed-up"] = spent["1"] / table["seconds"]
    caption = f"SVD and NMF on 24 folds of ml-100k; medians of {ROUNDS} runs in turn"
    save_table("runner-workers", caption, table.round(2), timed=True)


if __name__ == "__main__":
    ml_100k = rd.load_dataset("ml-100k")
    rd.benchmark("synthetic", "item-mode", folds=2, n_jobs=1)  # imports are not timed
    with tempfile.TemporaryDirectory() as scratch:
        folds = fold_files(ml_100k, Path(scratch))
        save_table(
            "runner-agreement",
            f"One core, reading included, no top-N; medians of {ROUNDS} runs in turn",
            pd.DataFrame([against_cross_validate(name, folds) for name in ALGORITHMS]),
            timed=True,
        )
    two_workers(ml_100k)
