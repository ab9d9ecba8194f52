"""RecTools' SASRec (Kang and McAuley, 2018) with a full softmax, as a model for the benchmark.

experiments/README.md says how to install RecTools.
"""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pytorch_lightning import seed_everything
from rectools.dataset import Dataset
from rectools.models import SASRecModel

import recsys_dpmcpm as rd

LIKE_AT = 4  # as on the boards of five stars
BATCH_SIZE = 32  # ml-100k has only 943 sequences, so the usual 128 gives few steps an epoch


class SASRec:
    """Every rating is an event. Only likes are tested, so the others may weigh less in the loss."""

    search_space: ClassVar[dict[str, Any]] = {
        "n_factors": [32, 64, 128],
        "dropout_rate": {"low": 0.1, "high": 0.6},
        "lr": {"low": 0.001, "high": 0.005, "log": True},
        "session_max_len": [50, 100, 200],
        "epochs": {"low": 30, "high": 100},
        "unliked_weight": {"low": 0.1, "high": 1.0},
    }

    def __init__(
        self,
        n_factors: int = 64,
        dropout_rate: float = 0.3,
        lr: float = 0.002,
        session_max_len: int = 100,
        epochs: int = 60,
        unliked_weight: float = 0.5,
        random_state: int = 0,
    ) -> None:
        self.network = {"n_factors": n_factors, "dropout_rate": dropout_rate, "lr": lr}
        self.network |= {"session_max_len": session_max_len, "epochs": epochs}
        self.unliked_weight = unliked_weight
        self.seed = random_state % 2**32

    def fit(self, ratings: rd.Ratings) -> None:
        # Shuffled first, so that the order of a file's rows does not order tied times.
        events = ratings.to_frame().sample(frac=1, random_state=self.seed)
        events = events.sort_values("timestamp", kind="stable")
        interactions = {
            "user_id": events["user"],
            "item_id": events["item"],
            "weight": np.where(events["rating"] >= LIKE_AT, 1, self.unliked_weight),
            "datetime": pd.to_datetime(np.arange(len(events)), unit="s"),
        }
        self.items = ratings.items
        self.dataset = Dataset.construct(pd.DataFrame(interactions))
        seed_everything(self.seed, verbose=False)
        self.model = SASRecModel(n_heads=1, batch_size=BATCH_SIZE, loss="softmax", **self.network)
        self.model.fit(self.dataset)

    def item_scores(self, users: np.ndarray) -> pd.DataFrame:
        lists = self.model.recommend(users, self.dataset, len(self.items), filter_viewed=False)
        scores = lists.pivot(index="user_id", columns="item_id", values="score")
        return scores.reindex(index=users, columns=self.items).fillna(-np.inf)
