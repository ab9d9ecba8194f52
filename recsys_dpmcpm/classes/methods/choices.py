"""By choices: a class's effect is its lift, the share of it who chose an item over everyone's."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.cells import Cells, Layout, band_shares, dense_columns, uncorrelation
from recsys_dpmcpm.classes.colours import Palette, Scale, blues
from recsys_dpmcpm.classes.methods.base import Way, Wording, clear_signs
from recsys_dpmcpm.errors import InputError

_HEAVY = 1.25  # times the items of the mean user; a light class has under its inverse


class ByChoices(Way):
    wording = Wording(
        measure="bits gained on held-out choices",
        unit="bits",
        effect="times as likely to choose it",
        correction="The lift says how many times as likely a member is to choose the item as any "
        "user is. Each choice counts for the class that its user gets without it, and rare items "
        "are shrunk. So it is the lift that new choices would show, and is often a little nearer "
        "to 1 than the two shares suggest.",
        columns={"chooses": 1, "avoids": -1},
        leads={"chooses": 1},
    )
    weak_below = 0.25
    measure_is_share = False
    effects_are_ratios = True

    @cached_property
    def _activity(self) -> Array:
        """The items of each class's mean member, over those of the mean user."""
        counts = np.bincount(self.labels[self.ratings.user_codes], minlength=self.n_classes)
        return np.asarray(counts / self.sizes / (counts.sum() / self.sizes.sum()))

    @cached_property
    def profiles(self) -> pd.DataFrame:
        """`ratio` compares parts of all choices, so times the activity it compares people."""
        rows = self.grouping.profiles
        choosers = np.bincount(self.ratings.item_codes, minlength=self.ratings.n_items)
        overall = np.tile(choosers / self.ratings.n_users, self.n_classes)
        activity = np.repeat(self._activity, self.ratings.n_items)
        ceiling = 1 / np.maximum(overall, 1e-12)  # at which every member would choose the item
        lifts = {
            name: np.minimum(rows[column] * activity, ceiling)
            for name, column in (("lift", "ratio"), ("lift_low", "low"), ("lift_high", "high"))
        }
        return rows.assign(overall_share=overall, **lifts)

    def _effects(self) -> pd.DataFrame:
        rows = self.profiles
        by_counts = np.sign(rows["share"] - rows["overall_share"]).astype(int)
        signs = clear_signs(rows["lift_low"], rows["lift_high"], 1)
        signs = np.where(signs == by_counts, signs, 0)
        # A heavy class has a high lift on everything, so its items must also stand out within it.
        named = np.where(signs == clear_signs(rows["low"], rows["high"], 1), signs, 0)
        ends = {"low": rows["lift_low"], "high": rows["lift_high"]}
        return rows.assign(effect=rows["lift"], sign=signs, named=named, **ends)

    def item_keys(self) -> tuple[Array, Array]:
        """An item never marks a class whose members choose it less than everyone does."""
        strength, named = super().item_keys()
        is_below = self.by_class("share") < self.by_class("overall_share")
        return strength - (np.ptp(strength) + 1) * is_below, named

    def effect_text(self, effect: float) -> str:
        if effect >= 9.95:
            return f"{effect:.0f}"
        is_rounded_away = f"{effect:.1f}" in ("0.0", "1.0")
        return f"{max(effect, 0.01):.{1 + is_rounded_away}f}"

    def details(self, rows: pd.DataFrame) -> dict[str, Any]:
        return {
            "members who chose it": rows["share"].map("{:.1%}".format),
            "all users who chose it": rows["overall_share"].map("{:.1%}".format),
            "lift": self.with_intervals(rows),
        }

    def values(self, items: Array, raw: bool) -> Array:
        return dense_columns(self.ratings, items, np.ones(len(self.ratings)), 0.0)

    def cells(self, layout: Layout, palette: Palette) -> Cells:
        if palette.vmax and palette.vmax > 1:
            raise InputError(
                f"This map colours shares of users, so vmax is at most 1; got {palette.vmax:g}."
            )
        images, band = band_shares(self.ratings, layout, self.sizes)
        shares = np.hstack(images)
        usual = np.quantile(shares[shares > 0], 0.95) if shares.any() else 1
        top = palette.vmax or float(f"{usual:.1g}")
        scale = Scale(
            palette.colours(blues()),
            Normalize(0, top),
            "users who chose the item",
            "the share of the users who chose the item",
            {0: "0%", top: f"{100 * top:.3g}%" + " or more" * (top < 1)},
            None,
        )
        return Cells(images, scale, band, self.by_class("share")[:, layout.items])

    def row_distances(self, layout: Layout) -> Array:
        return uncorrelation(band_shares(self.ratings, layout, self.sizes)[0])

    def page_data(self, layout: Layout, raw: bool) -> dict[str, Any]:
        return {"profiles": self.effects[["n", "effect", "low", "high"]].to_numpy()}

    def measure_text(self, value: float) -> str:
        return f"{value:z.2f}"

    def worth(self, value: float, low: float, high: float) -> tuple[str, str]:
        gain, least, most = (f"{2**bits - 1:z.0%}" for bits in (value, low, high))
        return f"they make a guess at a user's held-out choice {gain} likelier to be right", (
            f"Knowing which of the {self.n_classes} classes a user is in makes a guess at what "
            f"else they chose typically {gain} likelier to be right than a guess from popularity "
            f"alone (95% interval {least} to {most}). That is measured on held-out choices, and is "
            f"a gain of {value:z.2f} bits."
        )

    def traits(self) -> list[str]:
        def trait(activity: float) -> str:
            kind = "heavy" if activity > _HEAVY else "light" if activity < 1 / _HEAVY else ""
            return kind and f"{kind} users, with {self.effect_text(activity)} times as many items"

        return list(map(trait, self._activity))

    def remarks(self) -> list[str]:
        return [
            f"{title} is made of {trait} as the mean user."
            for title, trait in zip(self.subjects, self.traits(), strict=True)
            if trait
        ]

    def summary_columns(self) -> dict[str, Array]:
        return {"activity": self._activity}

    def is_informative(self, values: Array) -> Array:
        is_given = super().is_informative(values)
        return np.asarray(is_given & (values != 0) if self.ratings.implicit else is_given)
