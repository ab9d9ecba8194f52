"""The imputer on a table from a file, some of whose columns only pass through."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from recsys_dpmcpm.checks import check_choice
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.integrations.sklearn import DPMCPMImputer


def impute_table(
    frame: pd.DataFrame,
    leave_out: Sequence[str],
    categorical: Sequence[str],
    n_draws: int | None,
    params: Mapping[str, Any],
) -> tuple[pd.DataFrame, int]:
    """The filled table, or the draws stacked under a column "imputation"; and the gaps filled."""
    if frame.columns.has_duplicates:
        raise DataError(f"Two columns are called {frame.columns[frame.columns.duplicated()][0]!r}.")
    if n_draws and "imputation" in frame:
        raise DataError("The table has a column 'imputation', which the draws' numbers need.")
    for name in (*leave_out, *categorical):
        check_choice("The column", name, frame.columns)
    for name in params:
        check_choice("A parameter of the imputer", name, DPMCPMImputer().get_params())
    # pandas and R write their row names under an empty name.
    has_row_names = frame.columns[0] == "" and frame.iloc[:, 0].is_unique
    used = frame.drop(columns=[*leave_out, *([""] if has_row_names else [])])
    used = used.astype(dict.fromkeys(set(categorical) - set(leave_out), "category"))
    try:
        imputer = DPMCPMImputer(**params).fit(used)
    except DataError as error:
        raise DataError(f"{error} See --leave-out and --categorical.") from None
    tables = imputer.draw(used, n_draws) if n_draws else [imputer.transform(used)]
    whole = [
        pd.concat([frame.drop(columns=used.columns), t], axis=1)[frame.columns] for t in tables
    ]
    n_gaps = int(used.isna().sum().sum())
    if not n_draws:
        return whole[0], n_gaps
    stacked = pd.concat(whole, keys=range(1, n_draws + 1), names=["imputation", None])
    return stacked.reset_index(level=0), n_gaps
