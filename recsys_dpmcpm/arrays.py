"""Array helpers that every layer uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def slices(length: int) -> list[slice]:
    """Spans short enough for NumPy's temporary arrays to stay in the cache."""
    return [slice(start, start + 2**16) for start in range(0, length, 2**16)]


def look_up(table: Array, codes: Array, out: Array | None = None) -> Array:
    """`table[codes]` for codes in range, without a 64-bit copy of them. `out` may be `codes`."""
    found = np.empty(len(codes), table.dtype) if out is None else out
    for span in slices(len(codes)):
        table.take(codes[span].astype(np.intp), out=found[span], mode="clip")
    return found


def count_codes(codes: Array, n_groups: int) -> Array:
    """`np.bincount` in slices, which spares it a 64-bit copy of all the codes."""
    parts = np.array_split(codes, len(codes) // max(2**16, 4 * n_groups) + 1)
    counts = np.zeros(n_groups, np.int64)
    for part in parts:
        counts += np.bincount(part, minlength=n_groups)
    return counts


def group_starts(codes: Array, n_groups: int) -> Array:
    """Where each group starts once `codes` is sorted, with the total appended. (n_groups + 1,)"""
    return np.concatenate([[0], np.cumsum(count_codes(codes, n_groups))])


def nearest_codes(values: Array, levels: Array) -> Array:
    """The place of each value's nearest among the ascending `levels`. A tie goes to the lower."""
    return np.searchsorted((levels[:-1] + levels[1:]) / 2, values)


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """float32 zeros that start on a cache line, so that no SIMD load straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 16, np.float32)
    skip = (-spare.ctypes.data % 64) // 4
    return spare[skip : skip + size].reshape(shape)


def expect_shape(array: Array, shape: tuple[int, ...]) -> None:
    """Kernels check no bounds, so arrays from a file are checked before one sees them."""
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
