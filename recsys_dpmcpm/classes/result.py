"""`Classes`: what `find_classes` returns."""

import html
from collections.abc import Hashable, Mapping
from typing import Any, overload

import pandas as pd

from recsys_dpmcpm.classes.findings import Findings
from recsys_dpmcpm.classes.grouping import Grouping
from recsys_dpmcpm.classes.layout import N_ITEMS, arrange
from recsys_dpmcpm.classes.newcomers import place_many, place_one
from recsys_dpmcpm.classes.storage import save_findings
from recsys_dpmcpm.classes.table import Answers
from recsys_dpmcpm.classes.telling import summary_table
from recsys_dpmcpm.classes.verdict import verdict
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.frame import as_pandas
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike


class Classes:
    """Classes of users, numbered from 1 in the order drawn, which is the largest first.

    `find_classes` and `load_classes` make these; the constructor is internal.

    Attributes
    ----------
    by : "taste", "choices" or "answers"
    n_classes : int
    labels : Series by user
        Each user's most probable class.
    memberships : DataFrame of shape (n_users, n_classes)
        Each user's probability of each class.
    profiles : DataFrame
        What each class makes of each item, with a 95% interval from `low` to `high`. `strength`
        ranks a class's rows. By taste: the members' `n` ratings and their `mean_rating`, and the
        `difference` from what generosity and quality predict, as new ratings would show it. By
        choices: the `n` members who chose the item and their `share` of the class, and the `ratio`
        of its part in the class's new choices to its part in everyone's. By answers, a row for
        each `answer`: the `n` members who gave it, the model's probability of it (`share`), and
        that `difference` from the share of all users.
    evidence : DataFrame by number of classes
        What is `explained` of held-out data, between `low` and `high`: a share, or by choices
        bits. By answers it is also the fit table, with `log_likelihood`, `n_parameters`, `aic`,
        `bic`, `adjusted_bic`, `entropy`, `smallest_class`, and how many of DPMCPM's `chains` found
        that number.
    explained : float
        That measure for `n_classes`.
    notes : list of str
        What the classes are worth, in plain sentences.
    facts : DataFrame by user
        The facts that were given as `users`, if any.

    Examples
    --------
    >>> import pandas as pd, recsys_dpmcpm as rd
    >>> survey = pd.DataFrame([["yes", "yes", "no"]] * 30 + [["no", "no", "yes"]] * 10)
    >>> rd.find_classes(survey, by="answers").labels.value_counts().to_dict()
    {1: 30, 2: 10}
    """

    def __init__(
        self,
        data: Ratings | Answers,
        grouping: Grouping,
        facts: pd.DataFrame,
        random_state: int | None,
    ) -> None:
        self._data = data
        self._grouping = grouping
        self.facts = facts
        self.random_state = random_state
        found = findings_of(self)
        self.by = found.by
        self.n_classes = found.n_classes
        self.labels = found.labels
        self.memberships = found.memberships
        self.profiles = found.profiles
        self.evidence = grouping.evidence
        self.explained = float(self.evidence.loc[self.n_classes, "explained"])
        self.notes = verdict(grouping).notes

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A released pickle's grouping lacks these two."""
        vars(self).update(state)
        self._grouping = self._grouping._replace(by=self.by, profiles=self.profiles)

    def __repr__(self) -> str:
        return f"<Classes by {self.by}: {len(self.labels):,} users in {self.n_classes}>"

    def _repr_html_(self) -> str:
        heading, notes = html.escape(repr(self)[1:-1]), html.escape(" ".join(self.notes))
        table = self.summary().to_html(float_format="{:.2f}".format)
        return f"<p><b>{heading}.</b> {notes}</p>{table}"

    def summary(self) -> pd.DataFrame:
        """Describe each class in a row.

        Returns
        -------
        DataFrame
            Each class's `size` and `share`, the items that set it apart, and its facts. `sure` is
            its members' mean probability of belonging to it. `stability` is its overlap (Jaccard)
            with the most similar class of refits that each lack a fifth of the data. By answers,
            `share` is the model's own, between `share_low` and `share_high`.

        Examples
        --------
        >>> import pandas as pd, recsys_dpmcpm as rd
        >>> survey = pd.DataFrame([["yes", "yes", "no"]] * 30 + [["no", "no", "yes"]] * 10)
        >>> rd.find_classes(survey, by="answers").summary()["share"].round(2).tolist()
        [0.75, 0.25]
        """
        return summary_table(findings_of(self))

    @overload
    def assign(self, ratings: Mapping[Hashable, object]) -> pd.Series: ...

    @overload
    def assign(self, ratings: Ratings | pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series: ...

    def assign(
        self, ratings: Mapping[Hashable, object] | pd.Series | Ratings | pd.DataFrame
    ) -> pd.Series | pd.DataFrame:
        """Place new people in the classes.

        Parameters
        ----------
        ratings : mapping or Series, or Ratings or DataFrame
            For one person, items' ids or titles with their ratings, counts or answers. For many,
            anything that `find_classes` takes. An item that is left out says nothing. By answers,
            None or a gap says that the question was skipped, which can be telling.

        Returns
        -------
        Series by class, or for many a DataFrame of shape (n_people, n_classes)
            The probability of each class. `idxmax` gives the likeliest.

        Examples
        --------
        >>> import pandas as pd, recsys_dpmcpm as rd
        >>> survey = pd.DataFrame([["yes", "yes", "no"]] * 30 + [["no", "no", "yes"]] * 10)
        >>> int(rd.find_classes(survey, by="answers").assign({0: "no"}).idxmax())
        2
        """
        given = as_pandas(ratings)
        if isinstance(given, Ratings | pd.DataFrame):
            return place_many(findings_of(self), given)
        if not isinstance(given, Mapping | pd.Series):
            raise InputError(
                f"Expected a mapping from item to rating, Ratings or a DataFrame; got {given!r}."
            )
        chances = place_one(findings_of(self), given)
        return pd.Series(chances, self.memberships.columns, name="probability")

    def drawn_order(self, n_items: int = N_ITEMS) -> tuple[pd.Index, pd.Index]:
        """The order in which the map draws users and items.

        Parameters
        ----------
        n_items : int
            As in `plot_classes`.

        Returns
        -------
        users, items : Index
            From left to right, and from top to bottom.

        Examples
        --------
        >>> import pandas as pd, recsys_dpmcpm as rd
        >>> survey = pd.DataFrame([["yes", "yes", "no"]] * 30 + [["no", "no", "yes"]] * 10)
        >>> users, items = rd.find_classes(survey, by="answers").drawn_order(2)
        >>> len(users), len(items)
        (40, 2)
        """
        found = findings_of(self)
        layout = arrange(found, n_items)
        return found.ratings.users[layout.users], found.ratings.items[layout.items]

    def save(self, path: PathLike) -> None:
        """Write one file for `load_classes`. It holds the data and the facts, and no code.

        Parameters
        ----------
        path : str or Path

        Examples
        --------
        >>> import pandas as pd, recsys_dpmcpm as rd
        >>> survey = pd.DataFrame([["yes", "yes", "no"]] * 30 + [["no", "no", "yes"]] * 10)
        >>> rd.find_classes(survey, by="answers").save("classes.npz")
        """
        save_findings(findings_of(self), path)


def findings_of(classes: Classes) -> Findings:
    if not isinstance(classes, Classes):
        raise InputError(f"Expected what find_classes returns, got {type(classes).__name__}.")
    return Findings(classes._data, classes._grouping, classes.facts, classes.random_state)
