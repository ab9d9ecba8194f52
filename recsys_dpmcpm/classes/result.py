"""`Classes`, the public object that `find_classes` and `load_classes` return."""

import html
from collections.abc import Hashable, Mapping
from typing import Any, overload

import pandas as pd

from recsys_dpmcpm import compat
from recsys_dpmcpm.checks import format_values
from recsys_dpmcpm.classes.assessment import assess
from recsys_dpmcpm.classes.assignment import assign_user, assign_users
from recsys_dpmcpm.classes.clustering_result import ClusteringResult
from recsys_dpmcpm.classes.input_data import Answers
from recsys_dpmcpm.classes.layout import DEFAULT_N_ITEMS, make_layout
from recsys_dpmcpm.classes.methods import Method, make_method
from recsys_dpmcpm.classes.methods.fit_wording import FitWording
from recsys_dpmcpm.classes.storage import save_classes
from recsys_dpmcpm.classes.summary import add_class_names, summary_table
from recsys_dpmcpm.data.ids import Ids, id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.frame import as_pandas
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.plots.ordering import resolve_item_codes


class Classes:
    """Classes of users, numbered from 1 in the order drawn, which is the largest first.

    Given labels that are numbers or ordered categories keep their own order instead.
    `find_classes` and `load_classes` make these; the constructor is internal.

    Attributes
    ----------
    by : "taste", "choices" or "answers"
    n_classes : int
    labels : Series by user
        Each user's most probable class.
    names : Series by class
        Each class's name, from `rename` or from given labels, or else its number as text.
    memberships : DataFrame of shape (n_users, n_classes)
        Each user's probability of each class.
    profiles : DataFrame
        Each class's effect on each item, with a 95% interval from `low` to `high`. `strength`
        ranks a class's rows. By taste: the members' `n` ratings and their `mean_rating`, and the
        `difference` from what the user and item biases predict, as new ratings would show it. By
        choices: the `n` members who chose the item, their `share` of the class, everyone's
        `overall_share`, and the `lift` of the one over the other that new choices would show,
        between `lift_low` and `lift_high`. There, `low` and `high` belong to the `ratio` of the
        item's part in the class's choices to its part in everyone's. By answers, a row for
        each `answer`: the `n` members who gave it, the model's probability of it (`share`), and
        that `difference` from the share of all users.
    evidence : DataFrame by number of classes
        What is `explained` of held-out data, between `low` and `high`: a share, or by choices
        bits. By answers it is also the fit table, with `log_likelihood`, `n_parameters`, `aic`,
        `bic`, `adjusted_bic`, `entropy`, `smallest_class`, how many of EM's `starts` were run to
        their end and how many of those are `starts_at_best`, whether the best `converged`, and how
        many of the sampler's `chains` found that number. With weights it has `design_bic` too.
    explained : float
        That measure for `n_classes`. It is NaN for given labels, which are not tested.
    notes : list of str
        An assessment of the classes, in plain sentences.
    facts : DataFrame by user
        The covariates that were given as `users`, if any.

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
        grouping: ClusteringResult,
        facts: pd.DataFrame,
        random_state: int | None,
        fit_wording: type[FitWording] | None = None,
    ) -> None:
        self._data = data
        self._grouping = grouping
        self._fit_wording = fit_wording
        self.facts = facts
        self.random_state = random_state
        method = get_method(self)
        users = method.stats.ratings.users.rename("user")
        self.by = grouping.by
        self.n_classes = method.stats.n_classes
        self.labels = pd.Series(method.stats.labels + 1, users, name="class")
        self.memberships = pd.DataFrame(grouping.memberships, users, method.stats.class_index)
        self.evidence = grouping.evidence
        self.explained = float(self.evidence.loc[self.n_classes, "explained"])
        self.names = pd.Series(method.stats.names, method.stats.class_index, name="name")
        self.profiles = add_class_names(method.stats, method.stats.profiles)
        self.notes = assess(method).notes

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(compat.classes.upgrade_state(state))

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
            `share` is the model's own, between `share_low` and `share_high`. By choices, `activity`
            is the mean member's items over the mean user's. Named classes have a `name`.

        Examples
        --------
        >>> import pandas as pd, recsys_dpmcpm as rd
        >>> survey = pd.DataFrame([["yes", "yes", "no"]] * 30 + [["no", "no", "yes"]] * 10)
        >>> rd.find_classes(survey, by="answers").summary()["share"].round(2).tolist()
        [0.75, 0.25]
        """
        return summary_table(get_method(self), self.facts)

    def rename(self, names: Mapping[Any, str]) -> "Classes":
        """Name the classes, for every table, picture and file.

        Parameters
        ----------
        names : mapping
            From a class's number, or its present name, to its new name. Others keep theirs.

        Returns
        -------
        Classes
            A new object. Its `labels` keep their numbers.

        Examples
        --------
        >>> import pandas as pd, recsys_dpmcpm as rd
        >>> survey = pd.DataFrame([["yes", "yes", "no"]] * 30 + [["no", "no", "yes"]] * 10)
        >>> rd.find_classes(survey, by="answers").rename({1: "For", 2: "Against"}).names.tolist()
        ['For', 'Against']
        """
        result = self._grouping._replace(names=_apply_renames(self.names, names))
        return Classes(self._data, result, self.facts.copy(), self.random_state, self._fit_wording)

    def cells(self, items: Ids | None = None, *, raw: bool = False) -> pd.DataFrame:
        """The values that the map colours, before it averages adjacent users.

        Parameters
        ----------
        items : ids or titles, optional
            By default they are the map's rows.
        raw : bool
            As in `plot_classes`.

        Returns
        -------
        DataFrame of shape (n_users, n_items)
            By taste, each rating minus what was expected; by choices, 1 or 0; by answers, the
            answer. An unrated item is missing. The users are in the order of `labels`.

        Examples
        --------
        >>> import pandas as pd, recsys_dpmcpm as rd
        >>> survey = pd.DataFrame([["yes", "yes", "no"]] * 30 + [["no", "no", "yes"]] * 10)
        >>> rd.find_classes(survey, by="answers").cells([2, 0]).loc[0].tolist()
        ['no', 'yes']
        """
        method = get_method(self)
        codes = (
            make_layout(method, DEFAULT_N_ITEMS).items
            if items is None
            else resolve_item_codes(items, method.stats.ratings)
        )
        columns = method.stats.ratings.items[codes].rename("item")
        return pd.DataFrame(
            method.heatmap.values(codes, raw), self.labels.index, columns
        ).infer_objects()

    @overload
    def assign(self, ratings: Mapping[Hashable, object]) -> pd.Series: ...

    @overload
    def assign(self, ratings: Ratings | pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series: ...

    def assign(
        self, ratings: Mapping[Hashable, object] | pd.Series | Ratings | pd.DataFrame
    ) -> pd.Series | pd.DataFrame:
        """Compute new users' class probabilities.

        Parameters
        ----------
        ratings : mapping or Series, or Ratings or DataFrame
            For one user, items' ids or titles with their ratings, counts or answers. For many,
            anything that `find_classes` takes. An item that is left out says nothing. By answers,
            None or NaN says that the question was skipped, which can be informative.

        Returns
        -------
        Series by class, or for many a DataFrame of shape (n_users, n_classes)
            The probability of each class. `idxmax` gives the likeliest.

        Examples
        --------
        >>> import pandas as pd, recsys_dpmcpm as rd
        >>> survey = pd.DataFrame([["yes", "yes", "no"]] * 30 + [["no", "no", "yes"]] * 10)
        >>> int(rd.find_classes(survey, by="answers").assign({0: "no"}).idxmax())
        2
        """
        new_data = as_pandas(ratings)
        if isinstance(new_data, Ratings | pd.DataFrame):
            return assign_users(get_method(self).stats, new_data)
        if not isinstance(new_data, Mapping | pd.Series):
            raise InputError(
                f"Expected a mapping from item to rating, Ratings or a DataFrame; got {new_data!r}."
            )
        proba = assign_user(get_method(self).stats, new_data)
        return pd.Series(proba, self.memberships.columns, name="probability")

    def drawn_order(
        self, n_items: int = DEFAULT_N_ITEMS, *, items: Ids | None = None, dendrogram: bool = False
    ) -> tuple[pd.Index, pd.Index]:
        """The order in which the map draws users and items.

        Parameters
        ----------
        n_items, items, dendrogram
            As in `plot_classes`. A map that has room for only n rows draws those of `n_items=n`.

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
        method = get_method(self)
        layout = make_layout(method, n_items, items, dendrogram)
        return method.stats.ratings.users[layout.users], method.stats.ratings.items[layout.items]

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
        save_classes(self._data, self._grouping, self.facts, self.random_state, path)


def _apply_renames(current: pd.Series, names: Any) -> tuple[str, ...]:
    """Return all the classes' names after those in the mapping `names` are changed."""
    if not isinstance(names, Mapping | pd.Series):
        raise InputError(f"Expected a mapping such as {{1: 'Art house'}}; got {names!r}.")
    by_number = {str(number): number for number in current.index}
    by_name = {name: number for number, name in current.items()}
    renamed = current.copy()
    for key, name in names.items():
        known = by_number | by_name if isinstance(key, str) else by_number
        if id_text(key) not in known:
            has_names = any(name not in by_number for name in by_name)
            raise InputError(
                f"There is no class {key!r}. They are numbered from 1 to {len(current)}"
                + (f", and named {format_values(by_name)}." if has_names else ".")
            )
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"The name of class {key!r} must be some text; got {name!r}.")
        renamed[known[id_text(key)]] = " ".join(name.split())
    if renamed.duplicated().any():
        raise InputError(
            f"Two classes would be called {format_values(renamed[renamed.duplicated()], 1)}."
        )
    return tuple(renamed)


def get_method(classes: Classes) -> Method:
    """Return the statistics, heatmap and wording of `classes`."""
    if not isinstance(classes, Classes):
        raise InputError(f"Expected what find_classes returns, got {type(classes).__name__}.")
    return make_method(classes._data, classes._grouping, classes._fit_wording)
