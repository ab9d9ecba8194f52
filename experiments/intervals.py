"""How often the benchmark's intervals call a model different from itself, and from a worse one."""

import pandas as pd

import recsys_dpmcpm as rd
from experiments.support import save_table

N_SEEDS, N_WORSE = 24, 4
# Each model's metric, its parameters, and a change that makes it a little worse.
MODELS = {
    "bpr": ("ndcg@10", {"factors": 32, "iterations": 40}, {"iterations": 25}),
    "svd": ("rmse", {"n_factors": 20}, {"n_epochs": 16}),
}


def measure(name: str, n_splits: int) -> list[object]:
    metric, params, change = MODELS[name]
    same = {f"same-{seed}": params | {"random_state": seed} for seed in range(N_SEEDS)}
    worse = {
        f"worse-{seed}": params | change | {"random_state": N_SEEDS + seed}
        for seed in range(N_WORSE)
    }
    results = rd.benchmark(
        "ml-100k",
        dict.fromkeys(same | worse, name),
        params=same | worse,
        split="holdout",
        repeats=n_splits,
        top_n=10 if "@" in metric else 0,
    )
    pairs = pd.concat(rd.compare(results, label, metric) for label in same)
    is_same = pairs["model"].isin(same)
    return [
        f"{name}, {metric}",
        n_splits,
        f"{(pairs['high'] - pairs['difference'])[is_same].mean():.4f}",
        f"{pairs['differs'][is_same].mean():.0%}",
        f"{pairs['difference'][~is_same].mean():+.4f}",
        f"{pairs['differs'][~is_same].mean():.0%}",
    ]


if __name__ == "__main__":
    rows = [measure(name, n_splits) for name in MODELS for n_splits in (1, 2, 5)]
    columns = ["model", "splits", "half-width", "false alarms", "the worse one's gap", "power"]
    caption = (
        f"On ml-100k, the share of the {N_SEEDS * (N_SEEDS - 1) // 2} pairs among {N_SEEDS} seeds "
        "of one model that are called different (false alarms), and the share of "
        f"{N_SEEDS * N_WORSE} pairs with a model that trains for less long (power)"
    )
    save_table("intervals", caption, pd.DataFrame(rows, columns=columns))
