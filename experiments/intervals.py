"""How often the benchmark's intervals call a model different from itself, and from a worse one."""

from typing import Any

import pandas as pd
import surprise

import recsys_dpmcpm as rd
from experiments.support import save_table
from recsys_dpmcpm.models.bpr import BPR
from recsys_dpmcpm.randomness import derive_seed, make_rng

N_COPIES, N_WORSE = 24, 4


# A benchmark deals each split one seed, the same for all its models. So that two copies of a model
# differ as two models would, each copy turns the seed that it is dealt into one of its own.
class CopyOfBPR(BPR):
    def __init__(self, *, copy=0, iterations=40, random_state=None):
        super().__init__(factors=32, iterations=iterations, random_state=random_state)
        self.copy = copy

    def _fit(self, ratings, rng):
        super()._fit(ratings, make_rng(derive_seed(self.random_state, self.copy)))


class CopyOfSVD(surprise.SVD):
    def __init__(self, copy=0, n_epochs=20, random_state=None):
        seed = derive_seed(random_state, copy)
        super().__init__(n_factors=20, n_epochs=n_epochs, random_state=seed)


# Each model's class and metric, and a change that makes it a little worse.
MODELS = {
    "bpr": (CopyOfBPR, "ndcg@10", {"iterations": 25}),
    "svd": (CopyOfSVD, "rmse", {"n_epochs": 16}),
}


def measure(name: str, n_splits: int, seeds: str) -> list[object]:
    kind, metric, change = MODELS[name]

    def params(number: int) -> dict[str, Any]:
        return {"copy": number} | ({"random_state": number} if seeds == "fixed" else {})

    same = {f"same-{number}": params(number) for number in range(N_COPIES)}
    worse = {f"worse-{number}": params(N_COPIES + number) | change for number in range(N_WORSE)}
    results = rd.benchmark(
        "ml-100k",
        dict.fromkeys(same | worse, kind),
        params=same | worse,
        split="holdout",
        repeats=n_splits,
        top_n=10 if "@" in metric else 0,
    )
    results = results[results["metric"].str.startswith((metric, "n_", "split_id", "targets_id"))]
    pairs = pd.concat(rd.compare(results, label, metric) for label in same)
    is_same = pairs["model"].isin(same)
    return [
        f"{name}, {metric}",
        n_splits,
        seeds,
        f"{(pairs['high'] - pairs['difference'])[is_same].mean():.4f}",
        f"{pairs['differs'][is_same].mean():.1%}",
        f"{pairs['difference'][~is_same].mean():+.4f}",
        f"{pairs['differs'][~is_same].mean():.0%}",
    ]


if __name__ == "__main__":
    cases = [(5, "dealt"), (5, "fixed"), (2, "dealt"), (1, "dealt")]
    rows = []
    for name in MODELS:
        rows += [measure(name, *case) for case in cases]
    columns = [
        "model",
        "splits",
        "seeds",
        "half-width",
        "false alarms",
        "the worse one's gap",
        "power",
    ]
    caption = (
        f"On ml-100k, the share of the {N_COPIES * (N_COPIES - 1) // 2} pairs among {N_COPIES} "
        "copies of one model that are called different (false alarms), and the share of "
        f"{N_COPIES * N_WORSE} pairs with a model that trains for less long (power)"
    )
    save_table("intervals", caption, pd.DataFrame(rows, columns=columns))
