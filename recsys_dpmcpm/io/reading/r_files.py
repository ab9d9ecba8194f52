"""Read R's .rds and .rda files as DataFrames."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import format_values
from recsys_dpmcpm.data.ids import ids_from_text
from recsys_dpmcpm.data.tables.frame import parse_column_labels
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.source import Source

_ADVICE = "In R, save one data frame or plain matrix by itself, as in save(x, file = 'x.rda')."
_SECONDS_PER_DAY = 86_400


def _to_floats(vector: Any) -> Any:
    return np.ma.filled(np.ma.asarray(vector).astype(float), np.nan)


def _from_seconds(seconds: Any, _: Mapping[str, Any]) -> Any:
    seconds = _to_floats(seconds)
    return pd.to_datetime(np.where(np.isfinite(seconds), seconds, np.nan), unit="s").array


def _from_days(days: Any, attributes: Mapping[str, Any]) -> Any:
    return _from_seconds(_to_floats(days) * _SECONDS_PER_DAY, attributes)


def _from_integer64(doubles: Any, _: Mapping[str, Any]) -> Any:
    """Convert a bit64 vector, which keeps integers in the bits of doubles. The lowest is NA."""
    numbers = np.ascontiguousarray(np.ma.getdata(doubles), np.float64).view(np.int64)
    return pd.arrays.IntegerArray(numbers, numbers == np.iinfo(np.int64).min)


def _mask_user_missing(vector: Any, attributes: Mapping[str, Any]) -> Any:
    """Mask SPSS's user-defined missing values, which the haven package keeps among the answers."""
    codes = np.asarray(attributes.get("na_values", ()))
    if np.asarray(vector).dtype.kind not in "iuf":
        texts = pd.Series(np.asarray(vector), dtype="string")
        return texts.mask(texts.isin(codes)).array
    numbers = _to_floats(vector)
    low, high = np.asarray(attributes.get("na_range", (np.inf, -np.inf)))
    return np.where(
        np.isin(numbers, codes) | ((low <= numbers) & (numbers <= high)), np.nan, numbers
    )


# The classes whose stored numbers are not their values. rdata would hand over the bare numbers.
_CONSTRUCTORS = {
    "Date": _from_days,
    "POSIXct": _from_seconds,
    "integer64": _from_integer64,
    "haven_labelled_spss": _mask_user_missing,
    "labelled_spss": _mask_user_missing,
}


def read_r_frame(source: Source) -> pd.DataFrame:
    """Read the one data frame or matrix in an R file."""
    import rdata

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            converted = rdata.conversion.convert(
                rdata.parser.parse_data(b"".join(source.iter_chunks())),
                {**rdata.conversion.DEFAULT_CLASS_MAP, **_CONSTRUCTORS},
            )
    except Exception as error:  # rdata has no error type of its own
        raise DataError(f"Cannot read {source} as an R file ({error}). {_ADVICE}") from error
    objects = converted if isinstance(converted, dict) else {"x": converted}
    if len(objects) != 1:
        raise DataError(
            f"{source} holds {len(objects)} objects: {format_values(map(str, objects))}. {_ADVICE}"
        )
    (table,) = objects.values()
    if getattr(table, "ndim", 0) != 2:
        raise DataError(
            f"{source} holds no table, but a list, a vector or an S4 object such as a sparse "
            f"matrix. {_ADVICE} For a sparse matrix, use Matrix::writeMM."
        )
    frame = pd.DataFrame(table.to_pandas() if hasattr(table, "to_pandas") else table)
    frame.index = ids_from_text([str(name) for name in frame.index])
    # R keeps whole numbers as floats.
    floats = frame.select_dtypes(float)
    is_integer = (floats.isna() | ((floats % 1 == 0) & (floats.abs() < 2**53))).all()
    return parse_column_labels(frame.astype(dict.fromkeys(floats.columns[is_integer], "Int64")))
