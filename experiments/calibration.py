"""What a sample of ratings of random items is worth, on Coat and under a planted bias."""

import warnings

import numpy as np
import pandas as pd

import recsys_dpmcpm as rd
from experiments.support import save_table
from recsys_dpmcpm.io.datasets import load_coat
from recsys_dpmcpm.models.registry import make_model, seeded_copy
from tests.planted import chosen_and_random

N_SAMPLES = 20
SIZES = (10, 200)  # the second is about a twentieth of Coat's random ratings


def measure(name: str, train: rd.Ratings, random: rd.Ratings) -> list[str]:
    model = seeded_copy(make_model(name), 0).fit(train)
    scores = []
    for seed in range(N_SAMPLES):
        order = np.random.default_rng(seed).permutation(len(random))
        test = random.take(order[max(SIZES) : 5000])
        models = [model, *(model.calibrate(random.take(order[:size])) for size in SIZES)]
        scores += [rd.evaluate(each, test) | {"size": at} for at, each in enumerate(models)]
    means = pd.DataFrame(scores).groupby("size").mean()
    return [
        f"{row['rmse']:.3f}" + (f" ({row['log_loss']:.3f})" if "log_loss" in row else "")
        for _, row in means.iterrows()
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data = {
        "Coat": load_coat(),
        "synthetic, strong bias": chosen_and_random(0.9),
        "synthetic, no bias": chosen_and_random(0),
    }
    rows = [
        [label, name, *measure(name, *parts)]
        for label, parts in data.items()
        for name in ("ordinal-mf", "dpmcpm", "svd")
    ]
    columns = ["data", "model", "uncalibrated", *(f"a sample of {size}" for size in SIZES)]
    caption = (
        f"RMSE (and log loss) on other ratings of random items, as means over {N_SAMPLES} samples; "
        "no model is tuned"
    )
    save_table("calibration", caption, pd.DataFrame(rows, columns=columns))
