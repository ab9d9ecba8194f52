"""A quick parser for the blocks of a plain log: whole numbers and short cells, with no quotes."""

from collections.abc import Collection, Sequence
from functools import cache

import numpy as np
import pyarrow as pa

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.reading.row_scanner import ANY_TEXT, INTEGER, SHORT_TEXT, RowScanner
from recsys_dpmcpm.data.reading.text import count_lines

_MOST_COLUMNS = 50  # each one adds to the time of compiling

_scanner = cache(RowScanner)


def _unpacked(cells: Array) -> pa.DictionaryArray:
    coded = pa.array(cells.view(np.uint64)).dictionary_encode()
    texts = [cell.to_bytes(8).lstrip(b"\0").decode() for cell in coded.dictionary.to_pylist()]
    return pa.DictionaryArray.from_arrays(coded.indices, pa.array(texts, pa.string()), safe=False)


def parse_plain(
    data: bytes, delimiter: str, width: int, wanted: Sequence[int], integers: Collection[int]
) -> list[pa.Array] | None:
    """The `wanted` columns: numbers for those in `integers`, and coded text for the rest.

    None for a block that might not be read exactly as written.
    """
    if b'"' in data or not data.endswith(b"\n") or width > _MOST_COLUMNS:
        return None
    kinds = tuple(
        INTEGER if at in integers else SHORT_TEXT if at in wanted else ANY_TEXT
        for at in range(width)
    )
    # Arrow's pool hands the same memory out again, which spares a page fault every 4 KiB.
    room = pa.allocate_buffer(8 * width * count_lines(data))
    cells = np.frombuffer(room, np.int64).reshape(width, -1)
    if not _scanner(kinds, ord(delimiter))(data, cells):
        return None
    return [pa.array(cells[at]) if at in integers else _unpacked(cells[at]) for at in wanted]
