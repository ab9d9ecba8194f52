"""Convert JSON records, Netflix Prize files and per-user item lists to CSV blocks."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from recsys_dpmcpm import limits
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.item_lists import item_lists_to_csv, looks_like_item_lists
from recsys_dpmcpm.io.reading.text import Block, count_lines

_NETFLIX_MOVIE_LINE = re.compile(rb"^(\d+):[ \r]*\n", re.MULTILINE)
_MAX_CELL_LENGTH = 10_000  # only a review's text is longer, and none is used


def convert_to_csv(
    first: Block, rest: Iterator[Block], name: str, options: ReadOptions
) -> tuple[str, Iterator[Block]] | None:
    """Convert a text file that is not delimited rows to CSV. Return None for any other file.

    The result is the format's name and the CSV blocks, of which the first starts with a header.
    """
    start, blocks = first.data[:200].lstrip(), chain([first], rest)
    if re.match(rb'\{\s*"', start):
        return "JSON Lines", _records_to_csv(
            (_parse_json_lines(block, name) for block in blocks), name
        )
    if re.match(rb"\[\s*\{", start):
        return "JSON", _records_to_csv(iter([_parse_json_array(blocks, name)]), name)
    if _NETFLIX_MOVIE_LINE.match(start):
        return "Netflix's blocks", _netflix_to_csv(blocks)
    if options.layout == "lists" or (
        options.layout is None and looks_like_item_lists(first, options)
    ):
        description = "items, with no ids" if options.row_ids is False else "a user and their items"
        return f"lists of {description}, in order", item_lists_to_csv(first, rest, options, name)
    return None


def _parse_json(text: bytes, line: int, name: str) -> Any:
    """Parse JSON text that starts on `line`, and name the line of any error."""
    try:  # numbers stay text, so that an id is kept as written
        return json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise DataError(
            f"{name}, line {line + error.lineno - 1}: not JSON ({error.msg})."
        ) from None
    except (RecursionError, ValueError):
        raise DataError(f"{name}, line {line}: the JSON is nested too deeply or damaged.") from None


def _parse_json_lines(block: Block, name: str) -> tuple[int, list[Any]]:
    """Return the block's first line number and its records, with {} for a blank line."""
    lines = enumerate(block.data.split(b"\n")[:-1], block.first_line)
    return block.first_line, [
        _parse_json(text, line, name) if text.strip() else {} for line, text in lines
    ]


def _parse_json_array(blocks: Iterator[Block], name: str) -> tuple[int, list[Any]]:
    """Parse the whole file as one JSON array. Its records are numbered like lines, from 1."""
    text = bytearray()
    for block in blocks:
        text += block.data
        if len(text) > limits.MAX_WORKBOOK_BYTES // 4:
            raise DataError(f"{name} is too large for one JSON array. Write it as JSON Lines.")
    return 1, _parse_json(bytes(text), 1, name)


def _format_cell(value: Any) -> str:
    """Format a JSON value as one CSV cell. A list of strings is joined with "|"."""
    if isinstance(value, list) and all(isinstance(element, str) for element in value):
        value = "|".join(value)
    if value is None:
        text = ""
    elif isinstance(value, dict | list):
        text = "(nested)"
    else:
        text = str(value)
    text = re.sub(r"[\r\n\0]", " ", text[:_MAX_CELL_LENGTH]).strip()
    return '"' + text.replace('"', '""') + '"' if re.search('[",]', text) else text


def _records_to_csv(batches: Iterator[tuple[int, list[Any]]], name: str) -> Iterator[Block]:
    """Convert batches of JSON records to CSV blocks. The first batch's keys are the columns."""
    keys: list[str] | None = None
    for line, records in batches:
        for index, record in enumerate(records):
            if not isinstance(record, dict):
                raise DataError(f"{name}, line {line + index}: a record must be a JSON object.")
        if keys is None:
            keys = list(dict.fromkeys(key for record in records for key in record))
            if len(keys) * len(records) > limits.MAX_DENSE_CELLS // 10:
                raise DataError(
                    f"{name}: its records have {len(keys):,} different keys, which is too many."
                )
            header = dict(zip(keys, keys, strict=True))
            records = [header, *records]
            line -= 1  # the added header must not shift the records' line numbers
        rows = (
            ",".join(_format_cell(record.get(key)) for key in keys) if record else ""
            for record in records
        )
        yield Block(line, "".join(f"{row}\n" for row in rows).encode(errors="replace"))


def _netflix_to_csv(blocks: Iterator[Block]) -> Iterator[Block]:
    """Convert the Netflix Prize format to CSV blocks.

    A line such as "17:" starts a movie, and lines of user, rating and date follow.
    """
    movie, is_first = b"", True
    for line, data in blocks:
        parts = _NETFLIX_MOVIE_LINE.split(data)
        for index, (movie_id, rows) in enumerate(
            zip([movie, *parts[1::2]], parts[::2], strict=True)
        ):
            movie = movie_id
            if index > 0:
                line += 1  # the movie's own line
            if rows.strip():
                n_cells = rows.lstrip().partition(b"\n")[0].count(b",") + 1
                header = b",".join([b"item", *[b"user", b"rating", b"date"][:n_cells]]) + b"\n"
                prefixed = re.sub(rb"(?m)^(?=[ \t]*\S)", movie + b",", rows)
                yield Block(line - 1, header + prefixed) if is_first else Block(line, prefixed)
                is_first = False
            line += count_lines(rows)
