"""DPMCPM as a scikit-learn imputer of categorical tables."""

from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, validate_data

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_count
from recsys_dpmcpm.data.category_codes import MISSING, encode, fill_column, infer_categories
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.options import Markers
from recsys_dpmcpm.data.values import as_list
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.models.base import fitted_seed
from recsys_dpmcpm.models.dpmcpm.imputation import draw_imputations, impute_mode
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM, posterior_predictive
from recsys_dpmcpm.not_fitted import NotFittedError
from recsys_dpmcpm.randomness import Seed, make_rng

Table: TypeAlias = pd.DataFrame | ArrayLike


class DPMCPMImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Imputes the missing values of a categorical table: strings, categoricals, numbers, or a mix.

    Observed cells, the index, the columns and their dtypes are kept. A DataFrame gives a DataFrame.
    `transform` imputes the most probable category; `draw` is for multiple imputation.

    Parameters
    ----------
    missing_values : a value or a list of them
        Markers of a missing value besides NaN and None, such as "?".
    alpha, prior, prior_strength, use_pattern, n_chains, burn_in, n_draws, thin, n_jobs
        As in `DPMCPM`. The default thinning is wider, so that imputations are nearly independent.
    random_state : int, optional

    Attributes
    ----------
    categories_ : list
        Each column's categories.
    model_ : DPMCPM
        Fitted with rows as users, column positions as items, and category positions as levels.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> table = [["yes", "car"]] * 9 + [["no", "bike"]] * 9 + [["no", None]]
    >>> rd.DPMCPMImputer(random_state=0).fit_transform(table)[-1].tolist()
    ['no', 'bike']
    """

    def __init__(
        self,
        *,
        missing_values: Markers | None = None,
        alpha: float | str = 0.25,
        prior: str = "flat",
        prior_strength: float = 1.0,
        use_pattern: bool = False,
        n_chains: int = 4,
        burn_in: int = 500,
        n_draws: int = 25,
        thin: int = 20,
        random_state: Seed = None,
        n_jobs: int | None = -1,
    ) -> None:
        self.missing_values = missing_values
        self.alpha = alpha
        self.prior = prior
        self.prior_strength = prior_strength
        self.use_pattern = use_pattern
        self.n_chains = n_chains
        self.burn_in = burn_in
        self.n_draws = n_draws
        self.thin = thin
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Table, y: object = None) -> Self:
        """Learn the table's categories and their joint distribution.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            A column that is empty, continuous or an id is an error, unless it is a categorical.
        y : None
            It is ignored.

        Returns
        -------
        DPMCPMImputer
            The imputer itself.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> table = [["yes", "car"]] * 9 + [["no", "bike"]] * 9 + [["no", None]]
        >>> len(rd.DPMCPMImputer().fit(table).categories_)
        2
        """
        frame = self._as_frame(X, reset=True)
        markers = as_list(self.missing_values)
        self.categories_ = [infer_categories(column, markers) for _, column in frame.items()]
        params = self.get_params()
        del params["missing_values"]
        sizes = [len(categories) for categories in self.categories_]
        ratings = Ratings.from_matrix(
            self._encode(frame), missing=MISSING, levels=range(max(sizes))
        )
        item_levels = {position: list(range(size)) for position, size in enumerate(sizes)}
        self.model_ = DPMCPM(item_levels=item_levels, **params).fit(ratings)
        return self

    def _check_fitted(self) -> None:
        if not hasattr(self, "model_"):
            raise NotFittedError("This DPMCPMImputer is not fitted yet. Call fit first.")

    def transform(self, X: Table) -> pd.DataFrame | Array:
        """Replace each missing value with its most probable category.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)

        Returns
        -------
        DataFrame or ndarray
            It understates the variance, so for estimates with intervals use `draw`.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> table = [["yes", "car"]] * 9 + [["no", "bike"]] * 9 + [["no", None]]
        >>> rd.DPMCPMImputer(random_state=0).fit(table).transform([["yes", None]]).tolist()
        [['yes', 'car']]
        """
        self._check_fitted()
        frame = self._as_frame(X, reset=False)
        codes = self._encode(frame)
        completed = impute_mode(posterior_predictive(self.model_), codes)
        return self._decode(X, frame, codes, completed)

    def draw(self, X: Table, n: int = 5, random_state: Seed = None) -> list[pd.DataFrame | Array]:
        """Make multiple imputations, each from its own posterior draw.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
        n : int
        random_state : int, optional

        Returns
        -------
        list of DataFrame or ndarray
            Analyse each of these completed tables, and combine the results with `pool`.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> table = [["yes", "car"]] * 9 + [["no", "bike"]] * 9 + [["no", None]]
        >>> len(rd.DPMCPMImputer().fit(table).draw(table, n=20))
        20
        """
        self._check_fitted()
        frame = self._as_frame(X, reset=False)
        codes = self._encode(frame)
        rng = make_rng(fitted_seed(self.model_) if random_state is None else random_state)
        imputations = draw_imputations(
            posterior_predictive(self.model_), codes, check_count("n", n), rng
        )
        return [self._decode(X, frame, codes, completed) for completed in imputations]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _as_frame(self, X: Any, *, reset: bool) -> pd.DataFrame:
        """Validate `X` as scikit-learn does, and return it as a DataFrame."""
        if isinstance(X, pd.DataFrame):
            if 0 in X.shape:
                raise DataError(f"The table is empty: it has shape {X.shape}.")
            frame = X
        else:
            # In an array of text, NaN would become the category "nan".
            is_text = isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U"
            cells = check_array(
                np.asarray(X, object) if is_text else X,
                dtype=None,
                ensure_all_finite=False,
                estimator=self,
            )
            frame = pd.DataFrame(cells, dtype=object if cells.dtype.kind in "OU" else None)
        validate_data(self, X, reset=reset, skip_check_array=True)
        return frame

    def _encode(self, frame: pd.DataFrame) -> Array:
        return encode(frame, self.categories_, as_list(self.missing_values))

    def _decode(self, X: Any, frame: pd.DataFrame, codes: Array, completed: Array) -> Any:
        """Fill the missing values from the `completed` codes, and return a table of `X`'s type."""
        result = frame.copy()
        for position, categories in enumerate(self.categories_):
            is_missing = codes[:, position] == MISSING
            if is_missing.any():
                values = [categories[code] for code in completed[is_missing, position]]
                result.isetitem(position, fill_column(frame.iloc[:, position], is_missing, values))
        # scikit-learn calls the columns of an array x0, x1, ..., whatever names they come with now.
        is_renamed = not hasattr(self, "feature_names_in_") and isinstance(frame.columns[0], str)
        return result if isinstance(X, pd.DataFrame) and not is_renamed else result.to_numpy()
