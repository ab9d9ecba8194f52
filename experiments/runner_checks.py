"""Our runner against Surprise's cross_validate on ml-100k's five folds, and on two workers."""

import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import surprise
from surprise.model_selection import PredefinedKFold, cross_validate

import recsys_dpmcpm as rd
from experiments.support import save_table, seconds
from recsys_dpmcpm.evaluation.splits import KFold

ALGORITHMS = {
    "SVD": {"random_state": 0},
    "NMF": {"random_state": 0},
    "CoClustering": {"random_state": 0},
    "BaselineOnly": {"verbose": False},
    "KNNBaseline": {"verbose": False},
}


def against_cross_validate(ratings: rd.Ratings, folder: Path) -> None:
    files = [(str(folder / f"u{fold}.base"), str(folder / f"u{fold}.test")) for fold in range(5)]
    for fold, paths in enumerate(files):
        for part, path in zip(KFold(5, shuffle=False).apply(ratings, fold, 0), paths, strict=True):
            part.to_frame().to_csv(path, sep="\t", header=False, index=False)
    rows = []
    for name, params in ALGORITHMS.items():
        began = perf_counter()
        data = surprise.Dataset.load_from_folds(files, surprise.Reader("ml-100k"))
        theirs = cross_validate(getattr(surprise, name)(**params), data, cv=PredefinedKFold())
        middle = perf_counter()
        ours = rd.benchmark(
            "ml-100k", {name: name}, params={name: params}, split="given", top_n=0, n_jobs=1
        )
        ratio = (perf_counter() - middle) / (middle - began)
        gaps = [ours[ours["metric"] == m]["value"] - theirs[f"test_{m}"] for m in ("rmse", "mae")]
        rows.append([name, f"{np.abs(gaps).max():.0e}", f"{middle - began:.1f}", f"{ratio:.2f}"])
    columns = [
        "algorithm",
        "largest gap in RMSE or MAE",
        "cross_validate, seconds",
        "ours / theirs",
    ]
    save_table(
        "runner-agreement",
        "One core, reading included, no top-N",
        pd.DataFrame(rows, columns=columns),
    )


def two_workers(ratings: rd.Ratings) -> None:
    def grid(n_jobs: int) -> float:
        return seconds(lambda: rd.benchmark(ratings, "svd,nmf", folds=24, top_n=0, n_jobs=n_jobs))

    one, two = grid(1), grid(2)
    table = pd.DataFrame({"workers": [1, 2], "seconds": [one, two], "speed-up": [1, one / two]})
    save_table("runner-workers", "SVD and NMF on 24 folds of ml-100k", table.round(2))


if __name__ == "__main__":
    ml_100k = rd.load_dataset("ml-100k")
    rd.benchmark("synthetic", "item-mode", folds=2, n_jobs=1)  # imports are not timed
    with tempfile.TemporaryDirectory() as scratch:
        against_cross_validate(ml_100k, Path(scratch))
    two_workers(ml_100k)
