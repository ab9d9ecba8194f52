"""By taste: a class's effect is its ratings' difference from what was expected."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.cells import Cells, Layout, band_means, dense_columns, uncorrelation
from recsys_dpmcpm.classes.colours import Palette, Scale, diverging, sequential
from recsys_dpmcpm.classes.input_data import Answers
from recsys_dpmcpm.classes.methods.base import Way, Wording, clear_signs
from recsys_dpmcpm.classes.residuals import Biases, fit_biases
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import DataError, InputError

_DIRECTIONS = {"likes": 1, "dislikes": -1}


class ByTaste(Way):
    wording = Wording(
        measure="held-out taste explained",
        unit="explained",
        effect="difference from expected",
        correction="Each rating counts for the class that its user gets without it, and the means "
        "are shrunk towards 0. So these differences are the ones that new ratings would show.",
        columns=_DIRECTIONS,
        leads=_DIRECTIONS,
    )
    weak_below = 0.1

    @cached_property
    def _biases(self) -> Biases:
        return fit_biases(self.ratings)

    @cached_property
    def _residuals(self) -> Array:
        return self._biases.residuals(self.ratings)

    def _effects(self) -> pd.DataFrame:
        rows = self.profiles
        signs = clear_signs(rows["low"], rows["high"], 0)
        return rows.assign(effect=rows["difference"], sign=signs, named=signs)

    @cached_property
    def _digits(self) -> int:
        """Enough that the smallest clear effect does not read as 0. Stars get one decimal."""
        clear = self.effects.loc[self.effects["sign"] != 0, "effect"].abs()
        smallest = clear.min() if len(clear) else self.ratings.values.std() / 5
        return int(np.clip(-np.floor(np.log10(max(1.5 * smallest, 1e-9))), 0, 9))

    def effect_text(self, effect: float) -> str:
        return f"{effect:+z.{self._digits}f}"

    def details(self, rows: pd.DataFrame) -> dict[str, Any]:
        form = f"{{:+z.{self._digits + 1}f}}"
        triples = rows[["effect", "low", "high"]].to_numpy()
        return {
            "ratings": rows["n"],
            "mean rating": rows["mean_rating"].map(f"{{:.{self._digits + 1}f}}".format),
            self.wording.effect: [f"{form} [{form}, {form}]".format(*each) for each in triples],
        }

    def values(self, items: Array, raw: bool) -> Array:
        values = self.ratings.values if raw else self._residuals
        return dense_columns(self.ratings, items, values, np.nan)

    def cells(self, layout: Layout, palette: Palette) -> Cells:
        values = self.ratings.values if palette.raw else self._residuals
        images, band = band_means(self.ratings, layout, self.sizes, values)
        if palette.raw:  # the effects are not on this scale, so they get no colour
            return Cells(images, self._scale_of_ratings(palette), band, None)
        # In wide bands the noise averages out, and a scale fitted to what is left would magnify it.
        sizes = np.abs(np.hstack(images))
        reach = max(values.std() / 2, 1e-9)
        if np.isfinite(sizes).any():
            reach = max(reach, np.nanquantile(sizes, 0.9))
        reach = palette.vmax or float(f"{reach:.2g}")
        scale = Scale(
            palette.colours(diverging()),
            Normalize(-reach, reach),
            "rating minus expected",
            "the rating minus what the user's generosity and the item's quality predict",
            {-reach: f"{-reach:g}", 0: "0", reach: f"+{reach:g}"},
            "not rated",
        )
        return Cells(images, scale, band, self.by_class("effect")[:, layout.items])

    def _scale_of_ratings(self, palette: Palette) -> Scale:
        low, high = self.ratings.levels[0], palette.vmax or self.ratings.levels[-1]
        if high <= low:
            raise InputError(f"vmax must be above the lowest rating, {low:g}; got {high:g}.")
        ticks = {end: f"{end:.4g}" for end in (low, high)}
        colours = palette.colours(sequential())
        return Scale(colours, Normalize(low, high), "rating", "the rating", ticks, "not rated")

    def row_distances(self, layout: Layout) -> Array:
        return uncorrelation(band_means(self.ratings, layout, self.sizes, self._residuals)[0])

    def page_data(self, layout: Layout, raw: bool) -> dict[str, Any]:
        return {
            "profiles": self.effects[["n", "effect", "low", "high"]].to_numpy(),
            "generosity": self._biases.users[layout.users],
            "quality": self._biases.items[layout.items],
            "digits": self._digits + 1,
            "raw": raw,
        }

    def worth(self, value: float, low: float, high: float) -> tuple[str, str]:
        return f"they explain {value:z.1%} of held-out taste", (
            f"The {self.n_classes} classes explain {value:z.1%} (95% interval {low:z.1%} to "
            f"{high:z.1%}) of held-out taste, which is the variance of ratings after generosity "
            "and item quality are taken out."
        )

    def remarks(self) -> list[str]:
        if self.grouping.n_by_choices == 1:
            return []
        return [
            "The users do differ in which items they rate: by='choices' (--by choices) finds "
            f"{self.grouping.n_by_choices} classes."
        ]

    def read_newcomers(self, table: Ratings | pd.DataFrame) -> Ratings | Answers:
        ratings = super().read_newcomers(table)
        if isinstance(ratings, Ratings) and ratings.implicit:
            raise DataError(
                f"These classes go by taste, and {ratings.name} is a log without ratings."
            )
        return ratings
