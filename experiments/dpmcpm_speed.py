"""DPMCPM's speed on MovieRate (five levels, 40% hidden) against Surprise's SVD and StepMix."""

import warnings

import numpy as np
import pandas as pd
import surprise
from stepmix import StepMix

import recsys_dpmcpm as rd
from experiments.support import in_new_process, median_seconds, save_table
from recsys_dpmcpm.kernels.variates import new_stream
from recsys_dpmcpm.models.dpmcpm.chain import Chain
from recsys_dpmcpm.models.third_party.surprise import to_trainset

SWEEPS = 500
FIRST_CALL = """
import recsys_dpmcpm as rd
model, ratings = rd.DPMCPM(), rd.round_up(rd.load_dataset("movierate"))
began = perf_counter()
model.fit(ratings).predict(ratings.users[0], ratings.items[0])
found["seconds"] = perf_counter() - began
"""


def main() -> None:
    train, test = rd.mask(rd.round_up(rd.load_dataset("movierate")), 0.4, random_state=0)
    held_out = test.to_frame()
    trainset, testset = to_trainset(train), list(held_out.itertuples(False, None))
    matrix, svd = train.to_matrix().to_numpy() - 1, surprise.SVD(random_state=0)
    fitted = rd.DPMCPM(random_state=0).fit(train)
    chain = Chain(
        fitted._data, fitted._labels[0, -1], 0.25, False, new_stream(np.random.default_rng(0))
    )

    def fit_and_predict(n_jobs: int) -> None:
        rd.DPMCPM(random_state=0, n_jobs=n_jobs).fit(train).predict(
            held_out["user"], held_out["item"]
        )

    def stepmix() -> None:
        StepMix(8, measurement="categorical_nan", random_state=0, verbose=0, progress_bar=0).fit(
            matrix
        )

    fit_and_predict(1)
    tasks = {
        "svd fit": lambda: svd.fit(trainset),
        "svd test": lambda: svd.test(testset),
        "sweeps": lambda: chain.advance(np.zeros(SWEEPS)),
        "with moves": lambda: chain.advance(np.arange(SWEEPS) % 4 == 0),
        "all cores": lambda: fit_and_predict(-1),
        "one core": lambda: fit_and_predict(1),
    }
    seconds = median_seconds(tasks, 15) | median_seconds({"stepmix": stepmix}, 3)
    seconds["mice"] = median_seconds({"": lambda: rd.MICE(n_imputations=1).fit(train)}, 3)[""]
    cached = in_new_process(FIRST_CALL)["seconds"]
    fit, fit_and_test = seconds["svd fit"], seconds["svd fit"] + seconds["svd test"]
    rows = [
        ["Surprise SVD, fit", fit, ""],
        ["Surprise SVD, fit and test", fit_and_test, ""],
        ["StepMix, fit with 8 classes", seconds["stepmix"], ""],
        *(
            [name, seconds[key] / SWEEPS, f"1/{fit * SWEEPS / seconds[key]:.0f} of SVD's fit"]
            for name, key in (
                ("one sweep of one chain", "sweeps"),
                ("the same with a split or merge every fourth sweep", "with moves"),
            )
        ),
        *(
            [
                f"DPMCPM, default fit and predict, {cores}",
                seconds[cores],
                f"{seconds[cores] / fit_and_test:.2f} of SVD's fit and test; "
                f"1/{seconds['stepmix'] / seconds[cores]:.0f} of StepMix's fit",
            ]
            for cores in ("all cores", "one core")
        ),
        ["DPMCPM's first call in a new process, once compiled", cached, ""],
        ["MICE, one imputation", seconds["mice"], ""],
    ]
    table = pd.DataFrame(rows, columns=["work", "seconds", "ratio"])
    table["seconds"] = table["seconds"].map("{:.3g}".format)
    save_table(
        "dpmcpm-speed", "MovieRate, five levels, 40% hidden; medians, code warm", table, timed=True
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
