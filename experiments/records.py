"""OrdinalMF's defaults on the usual splits, beside the best published RMSE that we know of.

Name a part, such as `speed`, to run only that.
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import recsys_dpmcpm as rd
from experiments.support import best_seconds, in_new_process, ml_1m_path, save_table
from recsys_dpmcpm.data.splits import KFold
from recsys_dpmcpm.data.time_splits import ByTime
from recsys_dpmcpm.io.download import data_folder
from recsys_dpmcpm.plots.tables import Number, mean_and_sd

SEEDS = 3
PUBLISHED = {
    "ml-100k, u1": (0.8808, "myFM's examples/ml-100k-extended.ipynb, with dates and features"),
    "ml-1m, a tenth": (0.8140, "myFM's examples/ml-1m-extended.ipynb, with dates"),
    "Douban": (0.7208, "GLocal-K (Han and others, 2021), second-hand"),
    "Flixster": (0.872, "IGMC (Zhang and Chen, 2020), second-hand"),
    "YahooMusic": (18.70, "The README of swtheing/IMC-GAE; only 533 test ratings"),
}
FIRST_CALL = """
import numpy as np, recsys_dpmcpm as rd
model, ratings = rd.{}(), rd.Ratings.from_matrix(np.eye(3))
began = perf_counter()
model.fit(ratings).predict(0, 0)
found["seconds"] = perf_counter() - began
"""

Parts = tuple[rd.Ratings, rd.Ratings]


def divided(ratings: rd.Ratings, is_test: np.ndarray) -> Parts:
    return ratings.take(~is_test), ratings.take(is_test)


def monti(name: str) -> Parts:
    folder = data_folder() / "monti" / name
    return rd.read_ratings(folder / "train.tsv"), rd.read_ratings(folder / "test.tsv")


def ml_1m() -> Parts:
    """The first of myFM's ten folds, which shuffles the file's rows in this same way."""
    ratings = rd.read_ratings(ml_1m_path())
    places = np.argsort(np.random.RandomState(0).permutation(len(ratings)))
    return divided(ratings, places < len(ratings) / 10)


def folds() -> list[Parts]:
    return [KFold(5, shuffle=False).apply(rd.load_dataset("ml-100k"), fold, 0) for fold in range(5)]


def rmse(kind: type, parts: list[Parts], **params: object) -> pd.Series:
    fits = (kind(random_state=seed, **params).fit(train) for seed, (train, _) in enumerate(parts))
    found = [rd.evaluate(fit, test)["rmse"] for fit, (_, test) in zip(fits, parts, strict=True)]
    return pd.Series(found)


def records() -> None:
    splits = [folds()[0], ml_1m(), *map(monti, ("douban", "flixster", "yahoo_music"))]
    rows = [
        [name, mean_and_sd(rmse(rd.OrdinalMF, [parts] * SEEDS)), *PUBLISHED[name]]
        for name, parts in zip(PUBLISHED, splits, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["data", "OrdinalMF", "published", "its source"])
    save_table(
        "records", f"RMSE, as a mean (sd) over {SEEDS} seeds, with no features or times", table
    )


def newcomers() -> None:
    whole = rd.load_dataset("ml-100k")
    is_held_out = np.random.default_rng(0).random((2, whole.n_items)) < 0.2
    splits = {
        "the five folds": folds(),
        "the latest fifth": [ByTime().apply(whole, 0, 0)],
        "a fifth of the films": [divided(whole, is_held_out[0, whole.item_codes])],
        "a fifth of the users": [divided(whole, is_held_out[1, whole.user_codes])],
    }
    models = {
        'OrdinalMF with newcomers="rare"': partial(rmse, rd.OrdinalMF, newcomers="rare"),
        "OrdinalMF with features": partial(rmse, rd.OrdinalMF, use_features=True),
        "OrdinalMF with time": partial(rmse, rd.OrdinalMF, use_time=True),
        "OrdinalMF with both": partial(rmse, rd.OrdinalMF, use_features=True, use_time=True),
        "SVD, untuned": partial(rmse, rd.SurpriseModel),
        "plain biases": partial(rmse, rd.SurpriseModel, algorithm="BaselineOnly"),
    }
    table = pd.DataFrame({"model": list(models)})
    for name, parts in splits.items():
        default = rmse(rd.OrdinalMF, parts)
        gaps = [(score(parts) - default).mean() for score in models.values()]
        table[name] = [Number(gap, 3, is_difference=True) for gap in gaps]
    caption = "RMSE on ml-100k minus the default OrdinalMF's, by what is held out; lower is better"
    save_table("newcomers", caption, table)


def folding_in() -> None:
    whole = rd.load_dataset("ml-100k")
    train, test = divided(
        whole, (np.random.default_rng(0).random(whole.n_users) < 0.2)[whole.user_codes]
    )
    people = [own for _, own in test.to_frame().sample(frac=1, random_state=0).groupby("user")]

    def score(model: rd.OrdinalMF, n_shown: int) -> Number:
        errors = []
        for own in people:
            ratings = own.set_index("item")["rating"]
            listed = model.recommend(dict(ratings.iloc[:n_shown]), whole.n_items, rank_by="rating")
            errors.append((listed.set_index("item")["score"] - ratings.iloc[10:]).dropna())
        return Number(np.sqrt(np.mean(pd.concat(errors) ** 2)), 4)

    rows = []
    for kind in ("typical", "rare"):
        model = rd.OrdinalMF(newcomers=kind, random_state=0).fit(train)
        rows.append([kind, *(score(model, n_shown) for n_shown in (0, 1, 3, 10))])
    table = pd.DataFrame(rows, columns=["newcomers", "no rating", "one", "three", "ten"])
    save_table("folding-in", "RMSE for a fifth of ml-100k's users, by the ratings shown", table)


def history() -> None:
    """The latest tenth comes in steps, and each is predicted knowing the earlier ones."""
    ratings = rd.load_dataset("ml-100k").to_frame().sort_values("timestamp", kind="stable")
    n_fitted, step = 90_000, 200

    def fit(n_rows: int) -> rd.OrdinalMF:
        return rd.OrdinalMF(random_state=0).fit(rd.Ratings.from_frame(ratings[:n_rows]))

    model, errors = fit(n_fitted), []
    for start in range(n_fitted, len(ratings), step):
        test = ratings[start : start + step]
        pairs = test["user"], test["item"]
        said = {
            "the fit alone": model.predict(*pairs),
            "with the history": model.predict(*pairs, history=ratings[n_fitted:start]),
            "refitted at each step": fit(start).predict(*pairs),
        }
        errors.append(pd.DataFrame(said).sub(test["rating"].to_numpy(), axis="index"))
    table = pd.concat(errors).pow(2).mean().pow(0.5).map(lambda each: Number(each, 3)).to_frame().T
    save_table(
        "history", f"OrdinalMF's RMSE on ml-100k's latest tenth, in steps of {step} ratings", table
    )


def speed() -> None:
    u1, small = folds()[0][0], rd.mask(rd.load_dataset("ml-latest-small"), 0.2, random_state=0)[0]
    rows = []
    for name, model, train, rounds in (
        ("OrdinalMF, ml-100k's u1", rd.OrdinalMF(), u1, 9),
        ("the same on one core", rd.OrdinalMF(n_jobs=1), u1, 5),
        ("OrdinalMF, ml-1m", rd.OrdinalMF(), ml_1m()[0], 3),
        ("OrdinalMF, Flixster", rd.OrdinalMF(), monti("flixster")[0], 9),
        ("DPMCPM, ml-latest-small", rd.DPMCPM(), small, 3),
    ):
        works = {"ours": partial(model.fit, train), "svd": partial(rd.SurpriseModel().fit, train)}
        ours, theirs = best_seconds(works, rounds).values()
        with tempfile.TemporaryDirectory() as folder:
            model.save(file := Path(folder, "model"))
            size = Number(file.stat().st_size / 1e6, 0)
        rows.append([name, Number(ours, 2), Number(theirs, 2), Number(ours / theirs, 1), size])
    for name in ("OrdinalMF", "DPMCPM"):
        with tempfile.TemporaryDirectory() as cache:
            cold = in_new_process(FIRST_CALL.format(name), NUMBA_CACHE_DIR=cache)["seconds"]
        rows.append([f"{name}'s first call ever, which compiles", Number(cold, 2), *[None] * 3])
    table = pd.DataFrame(rows, columns=["fit", "seconds", "SVD's seconds", "ratio", "file, MB"])
    save_table(
        "fit-speed",
        "Default fits on two cores, against Surprise's SVD on one; the best of several runs",
        table,
        timed=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("speed", "records", "newcomers", "folding_in", "history"):
        globals()[part]()
