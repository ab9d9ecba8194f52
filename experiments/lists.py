"""The cost of Blend and of top-N lists, beside the ALS of the implicit library."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from implicit.als import AlternatingLeastSquares
from scipy import sparse
from threadpoolctl import threadpool_limits

import recsys_dpmcpm as rd
from experiments.support import best_seconds, in_new_process, ml_1m_path, save_table
from recsys_dpmcpm.plots.tables import Number

N_SINGLES = 200  # users who are served one by one
LARGE = """
import numpy as np, recsys_dpmcpm as rd
from experiments.large_log import large_log
rd.Blend().fit(rd.load_dataset("synthetic"))
log = rd.as_implicit(large_log({share}, n_items=100_000))
began = perf_counter()
rd.Blend(random_state=0).fit(log)
found["seconds"] = perf_counter() - began
"""


def beside_implicit() -> None:
    ratings = rd.read_ratings(ml_1m_path())
    # Only their order costs anything, so made-up times show the cost of real ones.
    dated = replace(ratings, timestamps=np.random.default_rng(0).permutation(len(ratings)))
    cells = (np.ones(len(ratings), np.float32), (ratings.user_codes, ratings.item_codes))
    matrix = sparse.csr_matrix(cells)
    als = AlternatingLeastSquares(random_state=0)
    models = {
        "Blend": (rd.Blend(random_state=0), ratings),
        "Blend, with made-up times": (rd.Blend(random_state=0), dated),
        "OrdinalMF": (rd.OrdinalMF(random_state=0), ratings),
        "EASE": (rd.EASE(), ratings),
    }
    users = ratings.users.tolist()

    def with_one_blas_thread(work, *arguments):  # as its manual asks; it has threads of its own
        with threadpool_limits(1, "blas"):
            work(*arguments)

    def one_by_one(model):
        return [model.recommend(user) for user in users[:N_SINGLES]]

    def als_one_by_one():
        return [als.recommend(user, matrix[user]) for user in range(N_SINGLES)]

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
    table = pd.DataFrame({"model": ["implicit's ALS", *models]})
    for task, works in tasks.items():
        found = best_seconds(works, 3)
        unit = 1000 / N_SINGLES if task.endswith("ms") else 1
        table[task] = [f"{unit * each:.2f} ({each / found['ALS']:.1f})" for each in found.values()]
    caption = "On ml-1m, the best of three runs, with its ratio to ALS's in brackets"
    save_table("lists-speed", caption, table, timed=True)


def large() -> None:
    found = {n: in_new_process(LARGE.format(share=n / 20)) for n in (1, 10)}
    rows = [
        [f"{n} million", Number(each["seconds"], 1), Number(each["peak_gb"], 1)]
        for n, each in found.items()
    ]
    table = pd.DataFrame(rows, columns=["events", "seconds", "peak memory, GB"])
    save_table("large-blend", "Blend's fit to a synthetic, dated log of 100,000 items", table, True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    beside_implicit()
    large()
