"""OrdinalMF beside myFM, Surprise's SVD and EASE, all untuned, on the same splits."""

from typing import Any

import myfm
import numpy as np
import pandas as pd
from scipy import sparse

import recsys_dpmcpm as rd
from experiments.support import save_table, seconds
from recsys_dpmcpm.evaluation.splits import KFold, Masked
from recsys_dpmcpm.io.datasets import load_coat
from recsys_dpmcpm.models.predictor import Predictor


class MyFM(Predictor):
    """myFM's ordered probit: rank 10, 200 sweeps, users and items as groups."""

    def __init__(self, random_state: int = 0) -> None:
        self.random_state = random_state

    def _design(self, users: Any, items: Any) -> sparse.csr_matrix:
        train, count = self.ratings_, len(users)
        columns = np.column_stack([users, train.n_users + items]).ravel()
        cells = (np.ones(2 * count), columns, np.arange(0, 2 * count + 1, 2))
        return sparse.csr_matrix(cells, (count, train.n_users + train.n_items))

    def _fit(self, ratings: rd.Ratings, rng: np.random.Generator) -> None:
        self._model = myfm.MyFMOrderedProbit(rank=10, random_seed=self.random_state).fit(
            self._design(ratings.user_codes, ratings.item_codes),
            ratings.level_codes,
            n_iter=200,
            n_kept_samples=180,
            group_shapes=[ratings.n_users, ratings.n_items],
        )

    def _probabilities(self, users: Any, items: Any) -> Any:
        return self._model.predict_proba(self._design(users, items))


def measure(name: str, train: rd.Ratings, test: rd.Ratings, seed: int) -> list[dict[str, Any]]:
    models = {
        "OrdinalMF": rd.OrdinalMF(random_state=seed),
        "myFM": MyFM(seed),
        "SVD": rd.SurpriseModel("SVD", random_state=seed),
    }
    is_ranked = name.startswith("ml-100k")
    if is_ranked:
        models |= {
            "OrdinalMF, one core": rd.OrdinalMF(random_state=seed, n_jobs=1),
            "EASE": rd.EASE(),
        }
    rows = []
    for label, model in models.items():
        row = {"data": name, "model": label, "fit_seconds": seconds(lambda m=model: m.fit(train))}
        if model.predicts_ratings:
            row |= rd.evaluate(model, test)
            row["mse"] = row["rmse"] ** 2
        if is_ranked:
            row |= rd.evaluate_ranking(model, test)
        rows.append(row)
    return rows


def main() -> None:
    rd.OrdinalMF().fit(rd.Ratings.from_matrix(np.eye(3))).predict(0, 0)
    ml_100k, small = rd.load_dataset("ml-100k"), rd.load_dataset("ml-latest-small")
    stars = rd.round_up(rd.load_dataset("movierate"))
    splits = {
        "ml-100k, u1 to u5": [KFold(5, shuffle=False).apply(ml_100k, fold, 0) for fold in range(5)],
        "ml-latest-small, a fifth": [Masked("holdout", 0.2).apply(small, 0, 0)],
        "MovieRate, 2 masks": [Masked().apply(stars, repeat, 0) for repeat in range(2)],
        "Coat, 5 seeds": [load_coat()] * 5,
    }
    rows = pd.DataFrame(
        row
        for name, parts in splits.items()
        for seed, part in enumerate(parts)
        for row in measure(name, *part, seed)
    )
    columns = ["rmse", "mse", "accuracy", "log_loss", "calibration_error", "ndcg@10", "fit_seconds"]
    means = rows.groupby(["data", "model"], sort=False)[columns].mean()
    table = means.map("{:.4f}".format, na_action="ignore")
    table["fit_seconds"] = means["fit_seconds"].map("{:.2f}".format)
    save_table("ordinal-mf-peers", "Means, with default settings", table.reset_index())


if __name__ == "__main__":
    main()
