"""JSON records, Netflix's blocks and users' lists of items, as comma-separated text."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from recsys_dpmcpm import limits
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.text import Block, count_lines
from recsys_dpmcpm.io.reading.user_lines import are_lists, listed_events

_MOVIE = re.compile(rb"^(\d+):[ \r]*\n", re.MULTILINE)
_LONGEST_CELL = 10_000  # only a review's text is longer, and none is used


def as_csv(
    first: Block, rest: Iterator[Block], name: str, options: ReadOptions
) -> tuple[str, Iterator[Block]] | None:
    """The form's name and its blocks, of which the first starts with a header; or None."""
    start, blocks = first.data[:200].lstrip(), chain([first], rest)
    if re.match(rb'\{\s*"', start):
        return "JSON Lines", _json_blocks((_json_lines(block, name) for block in blocks), name)
    if re.match(rb"\[\s*\{", start):
        return "JSON", _json_blocks(iter([_json_array(blocks, name)]), name)
    if _MOVIE.match(start):
        return "Netflix's blocks", _netflix_blocks(blocks)
    if options.layout == "lists" or (options.layout is None and are_lists(first, options)):
        whose = "items, with no ids" if options.row_ids is False else "a user and their items"
        return f"lists of {whose}, in order", listed_events(first, rest, options, name)
    return None


def _parsed(text: bytes, line: int, name: str) -> Any:
    try:  # numbers stay text, so that an id is kept as written
        return json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise DataError(
            f"{name}, line {line + error.lineno - 1}: not JSON ({error.msg})."
        ) from None
    except (RecursionError, ValueError):
        raise DataError(f"{name}, line {line}: the JSON is nested too deeply or damaged.") from None


def _json_lines(block: Block, name: str) -> tuple[int, list[Any]]:
    lines = enumerate(block.data.split(b"\n")[:-1], block.first_line)
    return block.first_line, [
        _parsed(text, line, name) if text.strip() else {} for line, text in lines
    ]


def _json_array(blocks: Iterator[Block], name: str) -> tuple[int, list[Any]]:
    """Its records are numbered as lines."""
    text = bytearray()
    for block in blocks:
        text += block.data
        if len(text) > limits.MAX_WORKBOOK_BYTES // 4:
            raise DataError(f"{name} is too large for one JSON array. Write it as JSON Lines.")
    return 1, _parsed(bytes(text), 1, name)


def _cell(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(part, str) for part in value):
        value = "|".join(value)
    text = "" if value is None else "(nested)" if isinstance(value, dict | list) else str(value)
    text = re.sub(r"[\r\n\0]", " ", text[:_LONGEST_CELL]).strip()
    return '"' + text.replace('"', '""') + '"' if re.search('[",]', text) else text


def _json_blocks(batches: Iterator[tuple[int, list[Any]]], name: str) -> Iterator[Block]:
    keys: list[str] | None = None
    for line, records in batches:
        for place, record in enumerate(records):
            if not isinstance(record, dict):
                raise DataError(f"{name}, line {line + place}: a record must be a JSON object.")
        if keys is None:
            keys = list(dict.fromkeys(key for record in records for key in record))
            if len(keys) * len(records) > limits.MAX_DENSE_CELLS // 10:
                raise DataError(
                    f"{name}: its records have {len(keys):,} different keys, which is too many."
                )
            line, records = line - 1, [dict(zip(keys, keys, strict=True)), *records]
        rows = (
            ",".join(_cell(record.get(key)) for key in keys) if record else "" for record in records
        )
        yield Block(line, "".join(f"{row}\n" for row in rows).encode(errors="replace"))


def _netflix_blocks(blocks: Iterator[Block]) -> Iterator[Block]:
    """A line "17:" starts a movie, and lines of user, rating and date follow."""
    movie, is_first = b"", True
    for line, data in blocks:
        parts = _MOVIE.split(data)
        for place, (number, rows) in enumerate(zip([movie, *parts[1::2]], parts[::2], strict=True)):
            movie, line = number, line + (place > 0)
            if rows.strip():
                n_cells = rows.lstrip().partition(b"\n")[0].count(b",") + 1
                header = b",".join([b"item", *[b"user", b"rating", b"date"][:n_cells]]) + b"\n"
                marked = re.sub(rb"(?m)^(?=[ \t]*\S)", movie + b",", rows)
                yield Block(line - is_first, header * is_first + marked)
                is_first = False
            line += count_lines(rows)
