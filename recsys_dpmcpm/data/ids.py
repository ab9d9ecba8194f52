"""Conversions between the caller's ids and the internal codes 0, 1, 2, ..."""

import re
import weakref
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array, batch_slices, count_codes, look_up
from recsys_dpmcpm.data.values import decode_binary_id
from recsys_dpmcpm.errors import DataError

UNKNOWN = -1

Ids = Hashable | Iterable[Hashable]  # one, or many

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_INTEGER_AS_FLOAT = re.compile(r"[0-9]+\.0")


def ids_from_text(texts: Sequence[str]) -> pd.Index:
    """Parse ids as integers if every one would be written back the same, so `007` stays text."""
    if all(_PLAIN_INTEGER.fullmatch(text) and abs(int(text)) < 2**63 for text in texts):
        return pd.Index([int(text) for text in texts], dtype=np.int64)
    return pd.Index(list(texts), dtype=object)


def as_index(ids: Any) -> pd.Index:
    """Convert one id or many to a flat index, without coercing mixed types."""
    if isinstance(ids, str | bytes) or not np.iterable(ids):
        ids = [ids]
    if not hasattr(ids, "dtype"):
        ids = list(ids)
        if len(set(map(type, ids))) > 1:
            return pd.Index(ids, dtype=object, tupleize_cols=False)
    if getattr(ids, "ndim", 1) != 1:
        raise DataError(f"Ids must be a flat list; got an array of shape {ids.shape}.")
    index = pd.Index(ids, tupleize_cols=False)
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    return index.rename(None)


def sort_ids(codes: Array, ids: pd.Index) -> tuple[Array, pd.Index]:
    """Drop unused ids and sort the rest, so that codes do not depend on the order of rows."""
    kept = np.flatnonzero(count_codes(codes, len(ids)))
    try:
        order = kept[ids[kept].argsort()]
    except TypeError:  # numbers and text together
        order = kept[np.argsort([str(value) for value in ids[kept]], kind="stable")]
    new_codes = np.zeros(len(ids), np.int32)
    new_codes[order] = np.arange(len(order))
    return look_up(new_codes, codes), ids[order]


def code_integer_ids(numbers: Array) -> tuple[Array, pd.Index]:
    """Encode non-negative integer ids as `sort_ids` would. Overwrites `numbers` if it can."""
    largest = int(numbers.max(initial=0))
    if largest > 2 * len(numbers):
        codes, ids = pd.factorize(numbers, sort=True)
        return codes.astype(np.int32), pd.Index(ids, dtype=np.int64)
    is_used = np.zeros(largest + 1, bool)
    for batch in batch_slices(len(numbers)):
        is_used[numbers[batch].astype(np.intp)] = True
    codes = np.cumsum(is_used, dtype=numbers.dtype) - 1
    return look_up(codes, numbers, out=numbers), pd.Index(np.flatnonzero(is_used))


def id_text(value: Any) -> str:
    """Format an id as text: 196, 196.0 and "196" all give "196"."""
    if isinstance(value, bytes):
        return decode_binary_id(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(int(value) if isinstance(value, Decimal) and not value % 1 else value)


class _Lookup:
    """Hash tables from ids to their positions in an index, built once for each index."""

    def __init__(self, known: pd.Index) -> None:
        # As objects, so that a float never matches a large integer that rounds to it.
        self.objects = pd.Index(known.to_numpy(object), dtype=object, tupleize_cols=False)

    @cached_property
    def by_text(self) -> dict[str, int]:
        codes = {id_text(value): code for code, value in enumerate(self.objects)}
        if all(_INTEGER_AS_FLOAT.fullmatch(text) for text in codes):
            return {text.removesuffix(".0"): code for text, code in codes.items()} | codes
        return codes


_lookups: dict[int, _Lookup] = {}  # by the id() of a living index, which cannot be hashed


def _get_lookup(known: pd.Index) -> _Lookup:
    if id(known) not in _lookups:
        _lookups[id(known)] = _Lookup(known)
        weakref.finalize(known, _lookups.pop, id(known), None)
    return _lookups[id(known)]


def find_codes(ids: Any, known: pd.Index) -> Array:
    """Return each id's position in `known`, or `UNKNOWN`. An id of another type matches by text."""
    index = as_index(ids)
    if known.dtype.kind in "iu" and index.dtype.kind == known.dtype.kind:
        return np.asarray(known.get_indexer(index))
    inverse, unique_ids = pd.factorize(index)
    if (inverse < 0).any():
        raise DataError(f"The id at position {int(np.argmin(inverse))} is missing.")
    lookup = _get_lookup(known)
    codes = np.asarray(lookup.objects.get_indexer(unique_ids.astype(object)))
    unmatched = np.flatnonzero(codes < 0)
    if len(unmatched):
        for position, text in zip(unmatched, map(id_text, unique_ids[unmatched]), strict=True):
            # An integer column that once had a missing value is often written as 196.0.
            key = text.removesuffix(".0") if known.dtype.kind in "iu" else text
            codes[position] = lookup.by_text.get(key, UNKNOWN)
    return codes[inverse]
