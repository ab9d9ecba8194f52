"""A table of any categories, as text, with every row kept."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import listed, option
from recsys_dpmcpm.data.values import NumberParser, as_markers
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.reading.cells import Columns
from recsys_dpmcpm.io.reading.header import outline_table
from recsys_dpmcpm.io.reading.movielens import find_data_file
from recsys_dpmcpm.io.reading.options import ReadOptions
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.surveys import survey_columns
from recsys_dpmcpm.io.reading.table import Table

# "None" and "N/A" can be answers.
_USUAL_GAPS = {"", "NA", "?", "NaN", "nan", "#N/A", "#NULL!", ".", "NULL", "null", "<NA>", "\\N"}


class Categories(NamedTuple):
    frame: pd.DataFrame  # None marks a gap
    has_header: bool
    delimiter: str
    added: list[str]  # the columns that a survey tool put beside the answers
    written: pd.DataFrame  # the same cells with their markers, for columns that are only copied


def read_categories(path: PathLike, options: ReadOptions) -> Categories:
    table, number = Table(find_data_file(Source.at(path)), options), NumberParser()
    given = set(map(str, as_markers(options.missing)))
    markers = (_USUAL_GAPS - set(map(str, as_markers(options.not_missing)))) | given
    codes_of_gaps = {number(text) for text in given if number.accepts(text, strictly=True)}

    def is_gap(text: str) -> bool:
        return text in markers or (
            number.accepts(text, strictly=True) and number(text) in codes_of_gaps
        )

    def looks_like_header(first: list[str], below: list[list[str]]) -> bool:
        return stands_apart(first, below, markers, table.name)

    outline = outline_table(table, options.header, lambda _: False, looks_like_header)
    columns = Columns(table, outline, range(len(outline.names)), keep_blank=True)
    if not len(columns):
        raise DataError(f"{table.name} holds no rows.")
    cells, written, met = {}, {}, set[str]()
    for place in range(len(outline.names)):
        codes, texts = columns.text(place)
        met.update(gaps := set(filter(is_gap, texts)))
        written[place] = np.array(texts, object)[codes]
        cells[place] = np.array([None if text in gaps else text for text in texts], object)[codes]
    if guessed := sorted((met & _USUAL_GAPS) - given - {""}):
        table.record.decide(
            "missing", f"{listed(guessed)} (--not-missing keeps one)", is_plain=False
        )
    if added := [outline.names[place] for place in survey_columns(outline)]:
        table.record.decide("not answers", listed(added), is_plain=False)
    table.record.publish()
    frame, as_written = (
        pd.DataFrame(part, dtype=object).set_axis(outline.names, axis=1)
        for part in (cells, written)
    )
    return Categories(frame, outline.has_header, table.delimiter, added, as_written)


def stands_apart(
    first: Sequence[str], below: list[list[str]], markers: set[str], name: str
) -> bool:
    """A header's cells differ from each other, and do not come again in their columns."""
    shift = int(bool(below) and len(below[0]) == len(first) + 1)  # R leaves out the first name
    recurs = [
        cell in {cells[place] for cells in below if place < len(cells)}
        for place, cell in enumerate(first, shift)
        if cell not in markers
    ]
    if not any(recurs) and below:
        return True
    if 2 * sum(recurs) > len(recurs):
        return False
    raise DataError(
        f"{name}: cannot tell whether the first row is a header. Settle it with "
        f"{option('header', 'True or False')[:-1]} or --no-header)."
    )
