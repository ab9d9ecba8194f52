"""Impute a table that was read from a file, and copy its excluded columns unchanged."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from recsys_dpmcpm.checks import check_choice
from recsys_dpmcpm.data.category_codes import fill_column
from recsys_dpmcpm.data.columns import resolve_column
from recsys_dpmcpm.data.tables.questions import select_questions
from recsys_dpmcpm.data.tables.responses import Responses
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.integrations.sklearn import DPMCPMImputer


def impute_table(
    table: Responses, categorical: Sequence[str], n_draws: int | None, params: Mapping[str, Any]
) -> tuple[pd.DataFrame, int]:
    """Return the imputed table, and the number of missing values that were filled.

    With `n_draws`, that many imputations are stacked and numbered in a column "imputation".
    """
    original, names = table.raw, list(table.raw)
    if n_draws and "imputation" in original:
        raise DataError("The table has a column 'imputation', which the draws' numbers need.")
    for name in params:
        check_choice("A parameter of the imputer", name, DPMCPMImputer().get_params())
    declared = {
        resolve_column(names, "option categorical", name, "The table") for name in categorical
    }
    try:
        table = select_questions(table, declared)
        columns = original.columns[table.question_indices]
        data = table.answers.set_axis(original.index).set_axis(columns, axis=1)
        dtypes = {
            names[position]: "category" for position in declared & set(table.question_indices)
        }
        data = data.astype(dtypes)
        imputer = DPMCPMImputer(**params).fit(data)
    except DataError as error:
        raise DataError(f"{error} See --leave-out and --categorical.") from None
    imputations = imputer.draw(data, n_draws) if n_draws else [imputer.transform(data)]
    results = []
    for imputed in imputations:
        result = original.copy()
        for position, name in zip(table.question_indices, data, strict=True):
            is_missing = data[name].isna().to_numpy()
            values = list(imputed[name][is_missing])
            result.isetitem(position, fill_column(original.iloc[:, position], is_missing, values))
        results.append(result)
    n_missing = int(data.isna().sum().sum())
    if not n_draws:
        return results[0], n_missing
    stacked = pd.concat(results, keys=range(1, n_draws + 1), names=["imputation", None])
    return stacked.reset_index(level=0), n_missing
