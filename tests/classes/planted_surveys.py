"""Made-up surveys for the tests and for experiments/class_claims.py."""

import numpy as np
import pandas as pd

from tests.planted import planted_latent_classes

SHARES = np.array([0.5, 0.3, 0.2])


def unequal_sample(seed, n_people=1000, shares=SHARES):
    """A sample whose inclusion probabilities depend on the class and on the first answer, with
    `weight` their inverse; each person's class; and each class's probabilities of a yes."""
    frame, truth, proba = planted_latent_classes(seed, 40 * n_people, shares=shares)
    rng = np.random.default_rng(seed + 1000)
    odds = 2.0**truth * np.where(frame["Q0"] == "yes", 3, 1) * rng.lognormal(0, 0.4, len(frame))
    is_drawn = rng.random(len(frame)) < odds * n_people / odds.sum()
    sample = frame.assign(weight=1 / odds)[is_drawn].reset_index(drop=True)
    return sample, truth[is_drawn], proba


def small_classes(seed, n_people=400, n_questions=12, n_answers=5):
    """Four classes down to a tenth of the people, with many rare answers; each person's class; and
    the probabilities as (class, question, answer)."""
    rng = np.random.default_rng(seed)
    truth = rng.choice(4, n_people, p=[0.4, 0.3, 0.2, 0.1])
    tables = rng.dirichlet(np.full(n_answers, 0.7), (4, n_questions))
    codes = (rng.random((n_people, n_questions, 1)) > tables[truth].cumsum(axis=2)).sum(axis=2)
    return pd.DataFrame(codes).add_prefix("Q"), truth, tables
