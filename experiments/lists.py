"""The cost of Blend and of top-N lists, beside the ALS of the implicit library."""

import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from implicit.als import AlternatingLeastSquares
from scipy import sparse
from threadpoolctl import threadpool_limits

import recsys_dpmcpm as rd
from experiments import logs
from experiments.support import best_seconds, in_new_process, ml_1m_path, save_table
from recsys_dpmcpm.models.blend.graphs import random_walk_graph
from recsys_dpmcpm.recommending.histories import Histories

N_SINGLES = 200  # users who are served one by one
FIT = """
import warnings, numpy as np, pandas as pd, recsys_dpmcpm as rd
from experiments.large_log import large_log
warnings.simplefilter("ignore")
rd.Blend().fit(rd.load_dataset("synthetic"))
log = {log}
began = perf_counter()
rd.Blend(random_state=0).fit(log)
found["seconds"] = perf_counter() - began
"""
LOGS = {
    "1 million dated events, 100,000 items": "rd.as_implicit(large_log(0.05, 100_000))",
    "10 million dated events, 100,000 items": "rd.as_implicit(large_log(0.5, 100_000))",
    "1 million users with one event each, 600 items": "rd.Ratings.from_frame(pd.DataFrame("
    "{'user': range(10**6), 'item': np.random.default_rng(0).integers(600, size=10**6)}))",
}


def beside_als(ratings: rd.Ratings, models: dict[str, tuple], rounds: int) -> pd.DataFrame:
    cells = (np.ones(len(ratings), np.float32), (ratings.user_codes, ratings.item_codes))
    matrix = sparse.csr_matrix(cells)
    als = AlternatingLeastSquares(random_state=0)
    users = ratings.users.tolist()
    singles = range(0, len(users), len(users) // N_SINGLES)[:N_SINGLES]

    def with_one_blas_thread(work, *arguments):  # as its manual asks; it has threads of its own
        with threadpool_limits(1, "blas"):
            work(*arguments)

    def one_by_one(model):
        return [model.recommend(users[user]) for user in singles]

    def als_one_by_one():
        return [als.recommend(user, matrix[user]) for user in singles]

    tasks = {
        "fit, s": {"ALS": partial(with_one_blas_thread, als.fit, matrix, False)}
        | {name: partial(model.fit, data) for name, (model, data) in models.items()},
        "all lists, s": {
            "ALS": partial(with_one_blas_thread, als.recommend, np.arange(len(users)), matrix)
        }
        | {name: partial(model.recommend, users) for name, (model, _) in models.items()},
        "one list, ms": {"ALS": partial(with_one_blas_thread, als_one_by_one)}
        | {name: partial(one_by_one, model) for name, (model, _) in models.items()},
    }
    table = pd.DataFrame({"data": ratings.name, "model": ["implicit's ALS", *models]})
    for task, works in tasks.items():
        found = best_seconds(works, rounds)
        unit = 1000 / N_SINGLES if task.endswith("ms") else 1
        table[task] = [f"{unit * each:.2f} ({each / found['ALS']:.1f})" for each in found.values()]
    return table


def speed() -> None:
    gowalla, ratings = logs.gowalla()[0], replace(rd.read_ratings(ml_1m_path()), name="ml-1m")
    # Only their order costs anything, so made-up times show the cost of real ones.
    dated = replace(ratings, timestamps=np.random.default_rng(0).permutation(len(ratings)))
    models = {
        "Blend": (rd.Blend(random_state=0), ratings),
        "Blend, with made-up times": (rd.Blend(random_state=0), dated),
        "OrdinalMF": (rd.OrdinalMF(random_state=0), ratings),
        "EASE": (rd.EASE(), ratings),
    }
    tables = [
        beside_als(gowalla, {"Blend": (rd.Blend(random_state=0), gowalla)}, 2),
        beside_als(ratings, models, 2),
    ]
    caption = "The better of two runs, with its ratio to ALS's in brackets"
    save_table("lists-speed", caption, pd.concat(tables), timed=True)


def large() -> None:
    found = {name: in_new_process(FIT.format(log=log)) for name, log in LOGS.items()}
    rows = [
        [f"A fit to {name}", f"{each['seconds']:.1f}", f"{each['peak_gb']:.1f}"]
        for name, each in found.items()
    ]
    for n_items in (10_000, 100_000):
        events = Histories.from_ratings(uniform_log(n_items))
        seconds = best_seconds({"graph": partial(random_walk_graph, events, np.ones(1))}, 3)[
            "graph"
        ]
        rows.append(
            [f"The item graph of {n_items:,} items, with 20 events each", f"{seconds:.2f}", None]
        )
    table = pd.DataFrame(rows, columns=["what", "seconds", "peak memory, GB"])
    save_table("large-blend", "Blend on synthetic logs", table, timed=True)


def uniform_log(n_items: int) -> rd.Ratings:
    """As many users as items, each with twenty of them."""
    items = np.random.default_rng(0).integers(n_items, size=20 * n_items)
    events = pd.DataFrame({"user": np.arange(n_items).repeat(20), "item": items})
    return rd.Ratings.from_frame(events.drop_duplicates(), implicit=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("speed", "large"):
        globals()[part]()
