"""Array helpers that every layer uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_BATCH_SIZE = 2**16  # small enough for NumPy's temporary arrays to stay in the CPU cache


def batch_slices(length: int) -> list[slice]:
    """Return slices that cover `range(length)` in cache-sized batches."""
    return [slice(start, start + _BATCH_SIZE) for start in range(0, length, _BATCH_SIZE)]


def look_up(table: Array, codes: Array, out: Array | None = None) -> Array:
    """Return `table[codes]` without a 64-bit copy of the codes, which must be in range.

    `out` may be `codes` itself.
    """
    result = np.empty(len(codes), table.dtype) if out is None else out
    for batch in batch_slices(len(codes)):
        table.take(codes[batch].astype(np.intp), out=result[batch], mode="clip")
    return result


def count_codes(codes: Array, n_groups: int) -> Array:
    """Compute `np.bincount` in batches, which avoids a 64-bit copy of all the codes."""
    batches = np.array_split(codes, len(codes) // max(_BATCH_SIZE, 4 * n_groups) + 1)
    counts = np.zeros(n_groups, np.int64)
    for batch in batches:
        counts += np.bincount(batch, minlength=n_groups)
    return counts


def group_starts(codes: Array, n_groups: int) -> Array:
    """Return each group's offset in the sorted `codes`, then the total. (n_groups + 1,)"""
    return np.concatenate([[0], np.cumsum(count_codes(codes, n_groups))])


def nearest_codes(values: Array, levels: Array) -> Array:
    """Return the index of each value's nearest level. `levels` ascend, and ties go to the lower."""
    return np.searchsorted((levels[:-1] + levels[1:]) / 2, values)


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Allocate float32 zeros that start on a cache line, so that no SIMD load straddles two."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + 16, np.float32)
    offset = (-buffer.ctypes.data % 64) // 4
    return buffer[offset : offset + size].reshape(shape)


def check_shape(array: Array, shape: tuple[int, ...]) -> None:
    """Raise unless an array from a file has this shape, since the kernels check no bounds."""
    if array.shape != shape:
        raise ValueError(f"an array has shape {array.shape}, not {shape}")


def gather_groups(starts: Array, groups: Array) -> tuple[Array, Array]:
    """Select rows of a ragged table, as indexing a CSR matrix does.

    Returns the starts of the selected `groups`, and the positions of their entries.
    """
    firsts = starts[groups]
    lengths = starts[groups + 1] - firsts
    new_starts = np.append(0, lengths.cumsum())
    return new_starts, np.repeat(firsts - new_starts[:-1], lengths) + np.arange(new_starts[-1])
