"""The class models: their accuracy and speed, and the classes of their posteriors.

Name a part, such as `speed`, to run only that.
"""

import sys
import warnings
from functools import partial
from itertools import combinations
from time import perf_counter

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import recsys_dpmcpm as rd
from experiments.records import Parts, folds, ml_1m, monti
from experiments.support import best_seconds, save_table
from recsys_dpmcpm.classes.residuals import taste_explained
from tests.planted import planted_tastes

SEEDS = 3


def movierate() -> Parts:
    return rd.mask(rd.round_up(rd.load_dataset("movierate")), 0.4, random_state=0)


def planted(seed: int = 0) -> tuple[rd.Ratings, np.ndarray]:
    return planted_tastes([5, 4, 3, 2, 2], 1000, 200, density=0.15, seed=seed, effect=0.6)[:2]


SPLITS = {
    "MovieRate, five levels, 40% hidden": movierate,
    "ml-100k, u1": lambda: folds()[0],
    "ml-1m, a tenth": ml_1m,
    "Douban": partial(monti, "douban"),
    "Flixster": partial(monti, "flixster"),
    "Five planted classes (synthetic)": lambda: rd.mask(planted()[0], 0.2, random_state=0),
}


def accuracy() -> None:
    rows = []
    for name, split in SPLITS.items():
        train, test = split()
        is_large = len(train) > 500_000
        svd = {"n_epochs": 40, "lr_all": 0.01, "reg_all": 0.05 if is_large else 0.1}
        models = {
            "DPMCPM": rd.DPMCPM,
            "SVD, regularised": partial(rd.make_model, "svd", svd),
            "OrdinalDPM": rd.OrdinalDPM,
            "OrdinalMF": rd.OrdinalMF,
        }
        row = {"data": name}
        for label, make in models.items():
            fits = (make(random_state=seed).fit(train) for seed in range(1 if is_large else SEEDS))
            row[label] = f"{np.mean([rd.evaluate(model, test)['rmse'] for model in fits]):.4f}"
        rows.append(row)
    caption = f"Test RMSE, as the mean of {SEEDS} seeds, or of one on ml-1m. No model is tuned"
    save_table("class-models-rmse", caption, pd.DataFrame(rows))


def speed() -> None:
    rows = []
    for name in list(SPLITS)[:3]:
        train = SPLITS[name]()[0]
        models = {"SVD": rd.make_model("svd"), "OrdinalDPM": rd.OrdinalDPM(random_state=0)}
        fits = {label: partial(model.fit, train) for label, model in models.items()}
        times = best_seconds(fits, 2 if len(train) > 500_000 else 7)
        ratio = f"{times['OrdinalDPM'] / times['SVD']:.1f}"
        rows.append({"data": name} | {k: f"{t:.2f}" for k, t in times.items()} | {"ratio": ratio})
    caption = "Seconds to fit. OrdinalDPM uses two cores, and Surprise's default SVD one"
    save_table("class-models-speed", caption, pd.DataFrame(rows), timed=True)


def mean_agreement(partitions: list[np.ndarray]) -> str:
    return f"{np.mean([adjusted_rand_score(*pair) for pair in combinations(partitions, 2)]):.2f}"


def convergence() -> None:
    train = rd.mask(rd.binarize(rd.load_dataset("movierate")), 0.4, random_state=0)[0]
    rows = []
    for burn_in in (None, "auto"):
        began = perf_counter()
        models = [rd.DPMCPM(burn_in=burn_in, random_state=seed).fit(train) for seed in range(SEEDS)]
        seconds = (perf_counter() - began) / SEEDS
        posteriors = [model.posterior() for model in models]
        row = {
            "burn_in": burn_in or "default",
            "sweeps": ", ".join(f"{model.k_trace_.shape[1]}" for model in models),
            "mean seconds": f"{seconds:.1f}",
            "worst R-hat": f"{max(rd.diagnose(model)['r_hat'].max() for model in models):.2f}",
            "consensus classes": ", ".join(str(post.labels.max()) for post in posteriors),
            "agreement": mean_agreement([post.labels.to_numpy() for post in posteriors]),
        }
        rows.append(row)
    caption = f"DPMCPM on MovieRate at the cutoff 4.0 with 40% hidden, for {SEEDS} seeds"
    save_table("class-models-convergence", caption, pd.DataFrame(rows), timed=True)


def classes() -> None:
    methods = {
        "find_classes": lambda train, seed: rd.find_classes(train, random_state=seed),
        "DPMCPM": lambda train, seed: rd.DPMCPM(random_state=seed).fit(train).posterior(),
        "OrdinalDPM": lambda train, seed: rd.OrdinalDPM(random_state=seed).fit(train).posterior(),
    }
    planted_ratings, truth = planted()
    data = {
        "MovieRate": rd.round_up(rd.load_dataset("movierate")),
        "ml-100k": rd.load_dataset("ml-100k"),
        "planted (synthetic)": planted_ratings,
    }
    rows = []
    for name, ratings in data.items():
        train, test = rd.mask(ratings, 0.2, random_state=0)
        for label, method in methods.items():
            runs = [method(train, seed).labels.to_numpy() - 1 for seed in range(SEEDS)]
            row = {
                "data": name,
                "method": label,
                "classes": ", ".join(str(labels.max() + 1) for labels in runs),
                "explained": f"{np.mean([taste_explained(train, test, run) for run in runs]):z.1%}",
                "agreement": mean_agreement(runs),
                "recovery": "-",
            }
            if ratings is planted_ratings:
                row["recovery"] = (
                    f"{np.mean([adjusted_rand_score(truth, run) for run in runs]):.2f}"
                )
            rows.append(row)
    caption = f"Each method's defaults, for {SEEDS} seeds, with a fifth of the ratings held out"
    save_table("class-models-classes", caption, pd.DataFrame(rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (accuracy, speed, convergence, classes)}
    for part in sys.argv[1:] or parts:
        parts[part]()
