"""How DPMCPM's accuracy on MovieRate depends on the start and on the length of the burn-in."""

import numpy as np
import pandas as pd

import recsys_dpmcpm as rd
from experiments.support import save_table
from recsys_dpmcpm.data.discretize import apply_plan
from recsys_dpmcpm.data.splits import Masked

PLANS = ("cutoff-4.0", "five-level")
RUNS = [(start, burn_in) for burn_in in (200, 3000) for start in ("one", "singletons", "random")]


def summary(ratings: rd.Ratings, start: str, burn_in: int) -> str:
    found = []
    for repeat in range(10):
        train, test = Masked().apply(ratings, repeat, 0)
        model = rd.DPMCPM(start=start, burn_in=burn_in, random_state=repeat).fit(train)
        found.append((rd.evaluate(model, test)["accuracy"], model.k_trace_[:, burn_in:].mean()))
    return "{:.4f}, k {:.1f}".format(*np.mean(found, axis=0))


if __name__ == "__main__":
    movierate = rd.load_dataset("movierate")
    rows = [[*run, *(summary(apply_plan(movierate, plan), *run) for plan in PLANS)] for run in RUNS]
    table = pd.DataFrame(rows, columns=["start", "burn-in", *PLANS])
    save_table("starts", "Mean accuracy and number of classes over ten masks", table)
