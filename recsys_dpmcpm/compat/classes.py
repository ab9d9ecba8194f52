"""Migrations of the `Classes` that earlier releases stored."""

from typing import Any

import numpy as np

from recsys_dpmcpm.classes.fitting import taste_assigner
from recsys_dpmcpm.classes.fitting.taste_space import Projection
from recsys_dpmcpm.models.ordinal_mf.model import fold_in_sampler_of


class TasteAssigner:
    """It held the whole model. Unpickling one gives today's placer."""

    def __new__(cls, model: Any, space: Any, centres: Any, ratings: Any) -> Any:
        projection = Projection(vars(space)["_loadings"], vars(space)["_origins"])
        edges = taste_assigner.bin_edges(ratings)
        return taste_assigner.TasteAssigner(
            fold_in_sampler_of(model), projection, centres, np.arange(ratings.n_items), edges
        )


class TasteSpace:
    """Only its attributes are read."""
