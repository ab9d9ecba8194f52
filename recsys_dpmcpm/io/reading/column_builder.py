"""Build one column from parsed batches, in as little memory as its values allow."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recsys_dpmcpm.arrays import Array, look_up


class ColumnChunk(NamedTuple):
    """One batch of one column: codes into `dictionary`, or integer values if that is None."""

    codes: Array
    dictionary: pa.StringArray | None


def encode(column: pa.Array) -> ColumnChunk:
    """Dictionary-encode a string array. An integer array is kept as it is."""
    if pa.types.is_integer(column.type):
        return ColumnChunk(column.to_numpy(), None)
    encoded = column.dictionary_encode()
    code_dtype = np.min_scalar_type(len(encoded.dictionary))
    return ColumnChunk(encoded.indices.to_numpy().astype(code_dtype), encoded.dictionary)


class ColumnBuilder:
    """Accumulate the chunks of one column.

    Integers go straight into one array, since concatenating chunks would double their memory. That
    array starts with `expected_rows` of `dtype`, and grows longer or wider as needed.
    """

    def __init__(self, expected_rows: int, dtype: type[np.signedinteger]) -> None:
        self._expected_rows = expected_rows
        self._n_rows = 0
        self._numbers: Array = np.empty(0, dtype)
        self._batches: list[tuple[slice, ColumnChunk | None]] = []  # None stands for numbers

    def append(self, chunk: ColumnChunk) -> None:
        rows = slice(self._n_rows, self._n_rows + len(chunk.codes))
        if chunk.dictionary is None:
            self._reserve(rows.stop, chunk.codes)
            self._numbers[rows] = chunk.codes
        self._batches.append((rows, None if chunk.dictionary is None else chunk))
        self._n_rows = rows.stop

    def _reserve(self, n_rows: int, new_values: Array) -> None:
        """Grow the integer array to hold `n_rows`, and widen it if `new_values` need int64."""
        old = self._numbers
        is_too_narrow = old.itemsize < 8 and new_values.max(initial=0) > np.iinfo(old.dtype).max
        if n_rows > len(old) or is_too_narrow:
            length = self._expected_rows if n_rows <= self._expected_rows else 2 * n_rows
            self._numbers = np.empty(length, np.int64 if is_too_narrow else old.dtype)
            filled = old[: self._n_rows]
            self._numbers[: len(filled)] = filled

    def integers(self) -> Array | None:
        """Return the whole column if every chunk held integers, and otherwise None."""
        is_numeric = all(chunk is None for _, chunk in self._batches)
        return self._numbers[: self._n_rows] if is_numeric else None

    def dictionary_encode(self) -> tuple[Array, pa.StringArray]:
        """Return each row's code, and the distinct trimmed cells in order of first appearance."""
        chunks = [
            chunk or encode(pa.array(self._numbers[rows]).cast(pa.string()))
            for rows, chunk in self._batches
        ]
        concatenated = pa.concat_arrays(
            [pa.array([], pa.string()), *(chunk.dictionary for chunk in chunks)]
        )
        merged = pc.utf8_trim_whitespace(concatenated).dictionary_encode()
        lookup = merged.indices.to_numpy()
        if len(merged.dictionary) <= 256:
            lookup = lookup.astype(np.uint8)
        codes = np.empty(self._n_rows, lookup.dtype)
        offset = 0
        for (rows, _), (chunk_codes, dictionary) in zip(self._batches, chunks, strict=True):
            look_up(lookup[offset:], chunk_codes, out=codes[rows])
            offset += len(dictionary or ())
        return codes, merged.dictionary
