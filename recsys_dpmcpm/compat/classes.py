"""Migrations of the `Classes` that earlier releases stored."""

from typing import Any

import numpy as np

from recsys_dpmcpm.classes.finding import taste_placer
from recsys_dpmcpm.classes.finding.taste_space import Projection
from recsys_dpmcpm.models.ordinal_mf.model import newcomers_of


class TastePlacer:
    """It held the whole model. Unpickling one gives today's placer."""

    def __new__(cls, model: Any, space: Any, centres: Any, ratings: Any) -> Any:
        projection = Projection(vars(space)["_loadings"], vars(space)["_origins"])
        edges = taste_placer.bin_edges(ratings)
        return taste_placer.TastePlacer(
            newcomers_of(model), projection, centres, np.arange(ratings.n_items), edges
        )


class TasteSpace:
    """Only its attributes are read."""
