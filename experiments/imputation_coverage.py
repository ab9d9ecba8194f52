"""Do pooled 95% intervals for a proportion cover the truth under MAR? The data is synthetic."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import recsys_dpmcpm as rd
from experiments.support import save_table

N_ROWS, N_DATA_SETS, N_IMPUTATIONS = 400, 600, 20
YES = np.array([[0.15, 0.2, 0.25, 0.3], [0.85, 0.75, 0.8, 0.7]])  # by class and question


def covers(seed: int) -> tuple[bool, bool]:
    """By pooling and by complete cases. The first answer sets how often the second is missing."""
    rng = np.random.default_rng(seed)
    table = (rng.random((N_ROWS, 4)) < YES[rng.integers(0, 2, N_ROWS)]).astype(float)
    table[rng.random(N_ROWS) < np.where(table[:, 0] == 1, 0.6, 0.1), 1] = np.nan
    imputer = rd.DPMCPMImputer(random_state=seed, n_jobs=1).fit(table)
    shares = np.array([drawn[:, 1].mean() for drawn in imputer.draw(table, N_IMPUTATIONS)])
    pooled, truth = rd.pool(shares, shares * (1 - shares) / N_ROWS), YES[:, 1].mean()
    seen = table[~np.isnan(table[:, 1]), 1]
    margin = 1.96 * seen.std() / np.sqrt(len(seen))
    return bool(pooled.low < truth < pooled.high), bool(abs(seen.mean() - truth) < margin)


if __name__ == "__main__":
    found = np.mean(Parallel(-1)(delayed(covers)(seed) for seed in range(N_DATA_SETS)), axis=0)
    table = {"method": ["DPMCPMImputer, pooled", "complete cases"], "coverage": found.round(3)}
    save_table(
        "imputation-coverage",
        f"Coverage over {N_DATA_SETS} synthetic data sets",
        pd.DataFrame(table),
    )
