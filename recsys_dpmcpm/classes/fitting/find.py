"""`find_classes`, which validates its input and calls one of the clustering methods."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, check_count, warn
from recsys_dpmcpm.classes.assessment import disagreement_warning
from recsys_dpmcpm.classes.covariates import join_covariates
from recsys_dpmcpm.classes.fitting.answers import fit_by_answers
from recsys_dpmcpm.classes.fitting.choices import fit_by_choices
from recsys_dpmcpm.classes.fitting.from_labels import describe_labels
from recsys_dpmcpm.classes.fitting.from_model import as_class_model, describe_model
from recsys_dpmcpm.classes.fitting.taste import fit_by_taste
from recsys_dpmcpm.classes.input_data import Answers, as_answers, as_ratings, get_ratings
from recsys_dpmcpm.classes.labels import encode_labels, labels_to_series
from recsys_dpmcpm.classes.methods import METHODS
from recsys_dpmcpm.classes.result import Classes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.frame import as_pandas
from recsys_dpmcpm.errors import ConvergenceWarning, DataError, InputError
from recsys_dpmcpm.limits import MAX_CLASSES
from recsys_dpmcpm.models.class_models.base import ClassModel
from recsys_dpmcpm.randomness import Seed, make_rng

_MIN_USERS = 10


def find_classes(
    data: Ratings | pd.DataFrame,
    n_classes: int | None = None,
    by: str | None = None,
    random_state: Seed = 0,
    *,
    users: pd.DataFrame | None = None,
    labels: pd.Series | Mapping[Any, Any] | Sequence[Any] | Array | None = None,
    model: ClassModel | str | None = None,
    gaps: Literal["category", "ignore"] = "category",
    weights: Hashable | None = None,
    leave_out: Sequence[Hashable] = (),
    n_jobs: int | None = -1,
) -> Classes:
    """Cluster users into classes. docs/methods.md describes the methods.

    Parameters
    ----------
    data : Ratings or DataFrame
        A DataFrame has a rating in each row, or a user in each row. The users' ids are then its
        index or a column of ids, which is recognised.
    n_classes : int, optional
        By default the data chooses it, and gives 1 if it has no classes.
    by : "taste", "choices" or "answers", optional
        "taste" is for ordered ratings, and removes each user's bias. "choices" goes by who
        chose or rated what. "answers" is latent class analysis, for any categories.
        By default ratings are grouped by taste, and a log by choices.
    random_state : int, optional
    users : DataFrame, optional
        Covariates of the users, indexed by id. They describe the classes and do not shape them.
    labels : Series or mapping by user, array, or str, optional
        Classes of your own, which are then described and not searched for. An array follows
        `data.users`, or the rows of a DataFrame, and a str names a column of `users`. Nothing is
        held out, so the effects are overstated if the labels came from the same data.
    model : DPMCPM, DPMPM or OrdinalDPM, or its name, optional
        The classes are then the consensus of its `posterior()`, with the same numbers, and `by`
        only says how they are described. A fitted model must have the same users as `data`. Any
        other is fitted to `data`, and one that is named gets `burn_in="auto"`.
    gaps : "category" or "ignore"
        By answers, whether a skipped question is one more answer, or is left out of that person's
        likelihood.
    weights : str, optional
        By answers, the column of `data` that holds sampling weights. Strata and clusters are not
        modelled.
    leave_out : list
        Columns of a DataFrame that play no part.
    n_jobs : int
        Threads; -1 is all cores. It never changes the result.

    Returns
    -------
    Classes

    Examples
    --------
    >>> import pandas as pd, recsys_dpmcpm as rd
    >>> survey = pd.DataFrame([["yes", "yes", "no"]] * 30 + [["no", "no", "yes"]] * 10)
    >>> rd.find_classes(survey, by="answers").summary()["size"].tolist()
    [30, 10]
    """
    check_method(by, gaps, weights)
    leave_out = [leave_out] if isinstance(leave_out, str) else leave_out
    dataset: Ratings | Answers
    if by == "answers":
        dataset = as_answers(as_pandas(data), leave_out, weights=weights)
    else:
        dataset = as_ratings(as_pandas(data), leave_out)
    if labels is not None:
        labels = labels_to_series(labels, as_pandas(data), get_ratings(dataset).users)
    class_model = None if model is None else as_class_model(model)
    return fit_classes(
        dataset, by, n_classes, random_state, users, n_jobs, labels, gaps, class_model
    )


def check_method(by: str | None, gaps: str, weights: Any) -> None:
    """Check `by`, and that the options for a survey are given only with by="answers"."""
    if by is not None:
        check_choice("by", by, METHODS)
    ignores_missing = check_choice("gaps", gaps, ("category", "ignore")) == "ignore"
    if by != "answers" and (ignores_missing or weights is not None):
        name = "gaps" if ignores_missing else "weights"
        raise InputError(f"{name} is for a survey, so it needs by='answers' (--by answers).")
    if not isinstance(weights, str | int | None):
        raise InputError(
            f"weights must name a column of the table; got {type(weights).__name__}. Add the "
            "weights to the table, and give that column's name."
        )


def default_method(data: Ratings | Answers) -> str:
    if isinstance(data, Answers):
        return "answers"
    return "choices" if data.implicit else "taste"


def fit_classes(
    data: Ratings | Answers,
    by: str | None,
    n_classes: int | None,
    random_state: Seed,
    users: pd.DataFrame | None,
    n_jobs: int | None,
    labels: pd.Series | str | None = None,
    gaps: str = "category",
    model: ClassModel | None = None,
) -> Classes:
    """Fit or describe the classes of validated input, for `find_classes` and the command."""
    by = by or default_method(data)
    ratings = get_ratings(data)
    if isinstance(data, Answers):
        data = data._replace(ignores_missing=gaps == "ignore")
        n_weighted = ratings.n_users if data.weights is None else np.count_nonzero(data.weights)
        if data.weights is not None and n_weighted < _MIN_USERS:
            raise DataError(
                f"Classes need {_MIN_USERS} people whose weight is above 0; {n_weighted} have one."
            )
    _check_data(ratings, n_classes, by, gaps)
    covariates = (
        pd.DataFrame(index=ratings.users)
        if users is None
        else join_covariates(users, ratings.users)
    )
    seed = int(make_rng(random_state).integers(2**31))
    if model is not None:
        if labels is not None or n_classes is not None or isinstance(data, Answers):
            raise InputError(
                "A model finds its own classes in ratings, so it goes with none of n_classes "
                "(--classes), labels and by='answers'."
            )
        model_seed = random_state if isinstance(random_state, int) else seed
        return Classes(data, describe_model(data, by, model, model_seed, n_jobs), covariates, None)
    if labels is not None:
        codes, names = encode_labels(labels, covariates, n_classes)
        covariates = covariates.drop(columns=labels) if isinstance(labels, str) else covariates
        return Classes(data, describe_labels(data, by, codes, names), covariates, None)
    with threadpool_limits(1, "blas"):  # its sums depend on the number of threads
        if isinstance(data, Answers):
            result = fit_by_answers(data, n_classes, seed, n_jobs)
        elif by == "choices":
            result = fit_by_choices(data, n_classes, seed)
        else:
            result = fit_by_taste(data, n_classes, seed, n_jobs)
    n_found = len(np.unique(result.memberships.argmax(axis=1)))
    if n_classes and n_found < n_classes:
        raise DataError(
            f"{n_classes} classes were asked for, but the users can be told apart into only "
            f"{n_found}. Ask for fewer."
        )
    if warning := disagreement_warning(result):
        warn(warning, ConvergenceWarning)
    return Classes(
        data, result, covariates, random_state if isinstance(random_state, int) else None
    )


def _check_data(ratings: Ratings, n_classes: int | None, by: str, gaps: str) -> None:
    """Raise an error if the data is too small or too uniform to be clustered."""
    n_users = np.count_nonzero(np.bincount(ratings.user_codes))
    if ratings.implicit and by == "taste":
        raise DataError(
            f"{ratings.name} is a log without ratings, so it shows no dislikes. Group it by "
            "what people chose, with by='choices' (--by choices)."
        )
    if n_users < _MIN_USERS:
        raise DataError(
            f"Too few users: classes need at least {_MIN_USERS} who gave a rating or an answer, "
            f"and there are {n_users}."
        )
    if n_classes is not None and check_count("n_classes", n_classes) > n_users:
        raise InputError(f"{n_classes:,} classes are more than the {n_users:,} users.")
    if (n_classes or 1) > MAX_CLASSES:
        raise InputError(f"{n_classes:,} classes are more than the limit of {MAX_CLASSES}.")
    if len(np.unique(ratings.item_codes)) < 2:
        raise DataError("Classes need at least two items or questions, and there is one.")
    has_missing = len(ratings) < ratings.n_users * ratings.n_items
    if by == "choices" and not has_missing:
        raise DataError("Everyone chose every item, so there are no choices to group users by.")
    if by != "taste" and gaps == "category" and has_missing:
        return  # users can differ in what is missing, even if all values are the same
    if pd.Series(ratings.level_codes).groupby(ratings.item_codes).nunique().max() == 1:
        raise DataError(
            "The table is constant: everyone gave each item the same, so there is nothing to group "
            "users by."
        )
