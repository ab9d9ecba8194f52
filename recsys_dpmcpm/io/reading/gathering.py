"""One column's cells, gathered batch by batch in as little memory as they allow."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recsys_dpmcpm.arrays import Array, look_up


class Piece(NamedTuple):
    """One batch of one column: codes into `distinct`, or plain numbers if that is None."""

    codes: Array
    distinct: pa.StringArray | None


def encode(column: pa.Array) -> Piece:
    if pa.types.is_integer(column.type):
        return Piece(column.to_numpy(), None)
    encoded = column.dictionary_encode()
    narrow = np.min_scalar_type(len(encoded.dictionary))
    return Piece(encoded.indices.to_numpy().astype(narrow), encoded.dictionary)


class Gathered:
    """Numbers go straight into one array, as joining pieces would take their memory twice.

    That array starts at `expected_rows` of `dtype`, and grows longer or wider as needed.
    """

    def __init__(self, expected_rows: int, dtype: type[np.signedinteger]) -> None:
        self._expected_rows, self._n_rows = expected_rows, 0
        self._numbers: Array = np.empty(0, dtype)
        self._batches: list[tuple[slice, Piece | None]] = []  # None stands for numbers

    def append(self, piece: Piece) -> None:
        rows = slice(self._n_rows, self._n_rows + len(piece.codes))
        if piece.distinct is None:
            self._make_room(rows.stop, piece.codes)
            self._numbers[rows] = piece.codes
        self._batches.append((rows, None if piece.distinct is None else piece))
        self._n_rows = rows.stop

    def _make_room(self, n_rows: int, coming: Array) -> None:
        old = self._numbers
        is_too_narrow = old.itemsize < 8 and coming.max(initial=0) > np.iinfo(old.dtype).max
        if n_rows > len(old) or is_too_narrow:
            length = self._expected_rows if n_rows <= self._expected_rows else 2 * n_rows
            self._numbers = np.empty(length, np.int64 if is_too_narrow else old.dtype)
            kept = old[: self._n_rows]
            self._numbers[: len(kept)] = kept

    def numbers(self) -> Array | None:
        """The whole column, if every batch came as numbers."""
        is_numeric = all(piece is None for _, piece in self._batches)
        return self._numbers[: self._n_rows] if is_numeric else None

    def coded(self) -> tuple[Array, pa.StringArray]:
        """Each row's code, and the distinct trimmed cells in order of first appearance."""
        pieces = [
            piece or encode(pa.array(self._numbers[rows]).cast(pa.string()))
            for rows, piece in self._batches
        ]
        together = pa.concat_arrays([pa.array([], pa.string()), *(p.distinct for p in pieces)])
        merged = pc.utf8_trim_whitespace(together).dictionary_encode()
        lookup = merged.indices.to_numpy()
        if len(merged.dictionary) <= 256:
            lookup = lookup.astype(np.uint8)
        codes, offset = np.empty(self._n_rows, lookup.dtype), 0
        for (rows, _), (local, cells) in zip(self._batches, pieces, strict=True):
            look_up(lookup[offset:], local, out=codes[rows])
            offset += len(cells or ())
        return codes, merged.dictionary
