"""The values and colours of the map's cells, for the static picture and the interactive page."""

from abc import ABC, abstractmethod
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize, to_rgba_array

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.cells import (
    Cells,
    Layout,
    band_means,
    band_shares,
    correlation_distances,
    dense_columns,
    level_grid,
)
from recsys_dpmcpm.classes.colours import (
    MISSING_COLOUR,
    AnswerColours,
    ColourScale,
    Distribution,
    Palette,
    answer_colours,
    blues_cmap,
    diverging_cmap,
    ordered_choices,
    sequential_cmap,
)
from recsys_dpmcpm.classes.methods.statistics import (
    AnswerStatistics,
    ClassStatistics,
    TasteStatistics,
)
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.data.shares import item_level_counts
from recsys_dpmcpm.errors import InputError

# A survey with more users than these limits is subsampled at even intervals.
_MAX_USERS_DRAWN = 600
_MAX_USERS_FOR_DISTANCES = 5000


class Heatmap(ABC):
    """The contents of a heatmap with a row for each item, and users in blocks by class."""

    def __init__(self, stats: ClassStatistics) -> None:
        self.stats = stats
        self.ratings = stats.ratings

    @abstractmethod
    def values(self, items: Array, raw: bool) -> Array:
        """Return each user's values, before any are averaged, as (n_users, len(items))."""

    @abstractmethod
    def cells(self, layout: Layout, palette: Palette) -> Cells:
        """Return each class's image, and the colour scale or legend."""

    @abstractmethod
    def row_distances(self, layout: Layout) -> Array:
        """Return the distances between the rows for a dendrogram, as (n_rows, n_rows)."""

    @abstractmethod
    def page_data(self, layout: Layout, raw: bool) -> dict[str, Any]:
        """Return what explorer.js needs for this method. Arrays are sent as float32."""


def _page_profiles(effects: pd.DataFrame) -> Array:
    """Return the four numbers that explorer.js reads for each class and item."""
    return np.asarray(effects[["n", "effect", "low", "high"]].to_numpy())


class TasteHeatmap(Heatmap):
    """A cell is the mean residual of a band of users, or their mean rating if `raw`."""

    stats: TasteStatistics

    def values(self, items: Array, raw: bool) -> Array:
        values = self.ratings.values if raw else self.stats.residuals
        return dense_columns(self.ratings, items, values, np.nan)

    def cells(self, layout: Layout, palette: Palette) -> Cells:
        values = self.ratings.values if palette.raw else self.stats.residuals
        images, band_size = band_means(self.ratings, layout, self.stats.sizes, values)
        if palette.raw:  # the effects are not on this scale, so they get no colour
            return Cells(images, self._rating_scale(palette), band_size, None)
        # In wide bands the noise averages out, and a scale fitted to what is left would magnify it.
        magnitudes = np.abs(np.hstack(images))
        vmax = max(values.std() / 2, 1e-9)
        if np.isfinite(magnitudes).any():
            vmax = max(vmax, np.nanquantile(magnitudes, 0.9))
        vmax = palette.vmax or float(f"{vmax:.2g}")
        scale = ColourScale(
            palette.cmap_or(diverging_cmap()),
            Normalize(-vmax, vmax),
            "rating minus expected",
            "the rating minus what the user's generosity and the item's quality predict",
            {-vmax: f"{-vmax:g}", 0: "0", vmax: f"+{vmax:g}"},
            "not rated",
        )
        return Cells(images, scale, band_size, self.stats.by_class("effect")[:, layout.items])

    def _rating_scale(self, palette: Palette) -> ColourScale:
        vmin, vmax = self.ratings.levels[0], palette.vmax or self.ratings.levels[-1]
        if vmax <= vmin:
            raise InputError(f"vmax must be above the lowest rating, {vmin:g}; got {vmax:g}.")
        ticks = {value: f"{value:.4g}" for value in (vmin, vmax)}
        cmap = palette.cmap_or(sequential_cmap())
        return ColourScale(cmap, Normalize(vmin, vmax), "rating", "the rating", ticks, "not rated")

    def row_distances(self, layout: Layout) -> Array:
        images, _ = band_means(self.ratings, layout, self.stats.sizes, self.stats.residuals)
        return correlation_distances(images)

    def page_data(self, layout: Layout, raw: bool) -> dict[str, Any]:
        return {
            "profiles": _page_profiles(self.stats.effects),
            "generosity": self.stats.biases.users[layout.users],
            "quality": self.stats.biases.items[layout.items],
            "digits": self.stats.n_decimals + 1,
            "raw": raw,
        }


class ChoiceHeatmap(Heatmap):
    """A cell is the share of a band of users who chose the item."""

    def values(self, items: Array, raw: bool) -> Array:
        return dense_columns(self.ratings, items, np.ones(len(self.ratings)), 0.0)

    def cells(self, layout: Layout, palette: Palette) -> Cells:
        if palette.vmax and palette.vmax > 1:
            raise InputError(
                f"This map colours shares of users, so vmax is at most 1; got {palette.vmax:g}."
            )
        images, band_size = band_shares(self.ratings, layout, self.stats.sizes)
        shares = np.hstack(images)
        default_vmax = np.quantile(shares[shares > 0], 0.95) if shares.any() else 1
        vmax = palette.vmax or float(f"{default_vmax:.1g}")
        scale = ColourScale(
            palette.cmap_or(blues_cmap()),
            Normalize(0, vmax),
            "users who chose the item",
            "the share of the users who chose the item",
            {0: "0%", vmax: f"{100 * vmax:.3g}%" + (" or more" if vmax < 1 else "")},
            None,
        )
        return Cells(images, scale, band_size, self.stats.by_class("share")[:, layout.items])

    def row_distances(self, layout: Layout) -> Array:
        images, _ = band_shares(self.ratings, layout, self.stats.sizes)
        return correlation_distances(images)

    def page_data(self, layout: Layout, raw: bool) -> dict[str, Any]:
        return {"profiles": _page_profiles(self.stats.effects)}


class AnswerHeatmap(Heatmap):
    """A cell is one user's answer. Answers cannot be averaged, so many users are subsampled."""

    stats: AnswerStatistics

    def values(self, items: Array, raw: bool) -> Array:
        codes = dense_columns(self.ratings, items, self.ratings.level_codes, -1)
        columns = []
        for item, item_codes in zip(items, codes.T, strict=True):
            choices = np.array([*self.stats.data.choices[item], None], object)  # -1 gives None
            columns.append(choices[item_codes])
        return np.column_stack(columns)

    def cells(self, layout: Layout, palette: Palette) -> Cells:
        if palette.vmax is not None:
            raise InputError("A map of answers has a colour for each answer, so it takes no vmax.")
        step = -(-self.ratings.n_users // _MAX_USERS_DRAWN)
        counts = item_level_counts(self.ratings)[layout.items]
        legend = answer_colours(self.stats.data, layout.items, counts, palette.cmap)
        rgba_by_item = [to_rgba_array([MISSING_COLOUR, *colours]) for colours in legend.by_item]
        grid = level_grid(self.ratings, layout)
        images = []
        for block in np.split(grid, np.cumsum(self.stats.sizes)[:-1], axis=1):
            rows = zip(rgba_by_item, block[:, ::step], strict=True)
            images.append(np.array([rgba[codes] for rgba, codes in rows]))
        return Cells(images, legend, step, None)

    def row_distances(self, layout: Layout) -> Array:
        """Return 1 minus Cramér's V for each pair of questions."""
        step = -(-self.ratings.n_users // _MAX_USERS_FOR_DISTANCES)
        grid = level_grid(self.ratings, layout)[:, ::step]
        codes = [np.unique(row, return_inverse=True)[1] for row in grid]
        distances = np.zeros((len(codes), len(codes)))
        for i, j in combinations(range(len(codes)), 2):
            counts = np.zeros((codes[i].max() + 1, codes[j].max() + 1))
            np.add.at(counts, (codes[i], codes[j]), 1)
            phi_squared = (counts**2 / np.outer(counts.sum(axis=1), counts.sum(axis=0))).sum() - 1
            cramers_v = np.sqrt(max(phi_squared, 0) / max(min(counts.shape) - 1, 1))
            distances[i, j] = distances[j, i] = 1 - cramers_v
        return distances

    def page_data(self, layout: Layout, raw: bool) -> dict[str, Any]:
        effects, choices = self.stats.effects, self.stats.data.choices
        modes = effects.loc[effects.groupby(["class", "item"], sort=False)["effect"].idxmax()]
        return {
            "profiles": _page_profiles(modes),
            "commonest": list(map(id_text, modes["answer"])),
            "choices": [list(map(id_text, choices[item])) for item in layout.items],
        }

    def distributions(self, items: Array, legend: AnswerColours) -> list[list[Distribution]]:
        """Return the bars of the profile plot, by item and then by class."""
        stats = self.stats
        shares, low, high = (stats.by_class(name) for name in ("effect", "low", "high"))
        row_items = stats.effects["item"][: shares.shape[1]]
        skipped = stats.ignored_missing_shares(items)
        scales = ordered_choices(stats.data, items)
        bars = []
        for index, item in enumerate(items):
            # A question's rows are its choices, and then "missing" if that counts as an answer.
            rows = np.flatnonzero(row_items == self.ratings.items[item])
            choices = list(map(id_text, stats.data.choices[item]))
            order = [*map(choices.index, scales[index] or choices), *range(len(choices), len(rows))]
            rows = rows[order]
            colours_by_code = [*legend.by_item[index], MISSING_COLOUR]
            colours = [colours_by_code[code] for code in order]
            item_bars = []
            for k in range(stats.n_classes):
                interval = (low[k, rows[0]], high[k, rows[0]])
                item_bars.append(
                    Distribution(
                        shares[k, rows].tolist(), colours, interval, float(skipped[index, k])
                    )
                )
            bars.append(item_bars)
        return bars
