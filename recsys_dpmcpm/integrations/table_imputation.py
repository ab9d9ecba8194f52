"""The imputer on a table from a file, some of whose columns only pass through."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from recsys_dpmcpm.checks import check_choice
from recsys_dpmcpm.data.category_codes import fill_column
from recsys_dpmcpm.data.columns import find_chosen
from recsys_dpmcpm.data.tables.questions import only_questions
from recsys_dpmcpm.data.tables.responses import Categories
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.integrations.sklearn import DPMCPMImputer


def impute_table(
    table: Categories, categorical: Sequence[str], n_draws: int | None, params: Mapping[str, Any]
) -> tuple[pd.DataFrame, int]:
    """The filled table, or the draws stacked under a column "imputation"; and the gaps filled."""
    written, names = table.written, list(table.written)
    if n_draws and "imputation" in written:
        raise DataError("The table has a column 'imputation', which the draws' numbers need.")
    for name in params:
        check_choice("A parameter of the imputer", name, DPMCPMImputer().get_params())
    declared = {find_chosen(names, "option categorical", name, "The table") for name in categorical}
    try:
        table = only_questions(table, declared)
        used = table.answers.set_axis(written.index).set_axis(written.columns[table.places], axis=1)
        used = used.astype({names[at]: "category" for at in declared & set(table.places)})
        imputer = DPMCPMImputer(**params).fit(used)
    except DataError as error:
        raise DataError(f"{error} See --leave-out and --categorical.") from None
    whole = []
    for filled in imputer.draw(used, n_draws) if n_draws else [imputer.transform(used)]:
        whole.append(written.copy())
        for place, name in zip(table.places, used, strict=True):
            gaps = used[name].isna().to_numpy()
            whole[-1].isetitem(
                place, fill_column(written.iloc[:, place], gaps, list(filled[name][gaps]))
            )
    n_gaps = int(used.isna().sum().sum())
    if not n_draws:
        return whole[0], n_gaps
    stacked = pd.concat(whole, keys=range(1, n_draws + 1), names=["imputation", None])
    return stacked.reset_index(level=0), n_gaps
