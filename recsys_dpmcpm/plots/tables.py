"""Formatting tables as plain text, Markdown, LaTeX and CSV, with names escaped in each."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

MISSING_TEXT = "-"

_LATEX_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
}

_CSV_SUFFIXES = {"value": "", "spread": "_sd", "low": "_low", "high": "_high"}
_HEADERS = {
    **{
        name: name.upper()
        for name in ("rmse", "mae", "fcp", "ndcg", "map", "mrr", "mcar", "mar", "mnar")
    },
    **{
        f"{step}_seconds": f"{step.capitalize()} (s)" for step in ("fit", "predict", "rank", "tune")
    },
    "brier": "Brier score",
}


@dataclass(frozen=True)
class Number:
    """A numeric table cell, with its standard deviation or its interval if it has one."""

    value: float
    digits: int = 4
    spread: float = math.nan  # the standard deviation
    low: float = math.nan
    high: float = math.nan
    is_difference: bool = False  # if so, it is printed with its sign
    is_best: bool = False  # if so, it is bold in LaTeX
    is_starred: bool = False  # whether it differs significantly from the baseline

    def parts(self) -> tuple[str, str]:
        """Format the value and its suffix: the std, the interval, and "*" if it is significant."""
        sign = "+" if self.is_difference else ""
        spec = f"{sign}.{self.digits}f"
        suffix = "" if math.isnan(self.spread) else f" ({self.spread:.{min(self.digits, 3)}f})"
        if not math.isnan(self.low):
            suffix += f" [{self.low:{spec}}, {self.high:{spec}}]"
            if self.is_difference and (self.low > 0 or self.high < 0):
                suffix += " *"
        if self.is_starred:
            suffix += " *"
        return f"{self.value:{spec}}", suffix

    def __str__(self) -> str:
        return "".join(self.parts())


def format_header(header: Any) -> str:
    """Format a column name: log_loss gives "Log loss", and ndcg@10 gives "NDCG@10" as a header."""
    name = re.split("[@ ]", str(header))[0]
    suffix = str(header).removeprefix(name)
    return _HEADERS.get(name, name[:1].upper() + name[1:].replace("_", " ")) + suffix


class Table(NamedTuple):
    """A DataFrame with a caption, to be written in several formats."""

    name: str  # the stem of its file names
    caption: str
    frame: pd.DataFrame
    remarks: Mapping[str, Sequence[str]] = {}  # remark -> the first-column labels of its rows

    def with_remarks(self, remarks: Mapping[str, Sequence[str]]) -> "Table":
        """Add remarks on some rows, which go in the caption, and in CSV as columns of 0 and 1."""
        row_names = set(self.frame.iloc[:, 0])
        remarks = {
            text: [row for row in rows if row in row_names] for text, rows in remarks.items()
        }
        remarks = {text: rows for text, rows in remarks.items() if rows}
        sentences = [
            f"{text[0].upper()}{text[1:]}: {', '.join(rows)}" for text, rows in remarks.items()
        ]
        return self._replace(caption=". ".join([self.caption, *sentences]), remarks=remarks)

    def rows(self) -> list[list[str]]:
        """Return the header and then the body as text, with each cell on one line."""
        cells = [
            self.frame.columns,
            *self.frame.to_numpy(object, na_value=MISSING_TEXT),
        ]
        return [[" ".join(str(cell).split()) for cell in row] for row in cells]


def to_plain_text(table: Table) -> str:
    rows = [[replace_control_characters(cell) for cell in row] for row in table.rows()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([replace_control_characters(table.caption), *lines])


def replace_control_characters(text: str) -> str:
    """Replace the control characters, which a terminal would interpret, with question marks."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def _escape_markdown(text: str) -> str:
    """Escape markup. A "]" that cannot start a link and a "_" inside a word are left alone."""
    return re.sub(r"[\\`*|<>$&~]|\](?=[(\[])|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def to_markdown(table: Table) -> str:
    header, *body = ([_escape_markdown(cell) for cell in row] for row in table.rows())
    lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *body)]
    return "\n".join([_escape_markdown(table.caption), "", *lines, ""])


def _escape_latex(text: str) -> str:
    return "".join(_LATEX_ESCAPES.get(character, character) for character in text)


def _latex_cell(cell: Any) -> str:
    if not isinstance(cell, Number):
        return "--" if pd.isna(cell) else _escape_latex(" ".join(str(cell).split()))
    number, suffix = (
        _escape_latex(part).replace("-", "$-$").replace("+", "$+$") for part in cell.parts()
    )
    number = rf"\textbf{{{number}}}" if cell.is_best else number
    # The asterisk takes no space, so that the numbers above and below stay in line.
    suffix = suffix.replace(" *", r"\rlap{*}").removeprefix(" ")
    return number + (r"\,{\scriptsize " + suffix + "}" if suffix else "")


def to_latex(table: Table) -> str:
    """Return a table environment that needs booktabs. With graphicx, a wide one shrinks to fit."""
    frame = table.frame
    alignments = [
        "r" if _holds_numbers(frame.iloc[:, index]) else "l" for index in range(frame.shape[1])
    ]
    header = " & ".join(_escape_latex(format_header(name)) for name in frame.columns) + r" \\"
    body = [" & ".join(map(_latex_cell, row)) + r" \\" for row in frame.itertuples(index=False)]
    lines = [
        r"\begin{table}\centering\small\providecommand{\resizebox}[3]{#3}",
        rf"\caption{{{_escape_latex(table.caption)}}}\label{{tab:{table.name}}}\smallskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{''.join(alignments)}}}",
        *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _holds_numbers(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" or any(isinstance(cell, Number) for cell in column)


def to_numeric_frame(table: Table) -> pd.DataFrame:
    """Return the table for CSV, with columns for each number's std and interval bounds."""
    columns = {}
    for name, column in table.frame.items():
        if not any(isinstance(cell, Number) for cell in column):
            columns[name] = column
            continue
        for attribute, suffix in _CSV_SUFFIXES.items():
            values = pd.Series(
                [getattr(cell, attribute, math.nan) for cell in column], column.index
            )
            if values.notna().any():
                columns[f"{name}{suffix}"] = values.round(6)
        if any(getattr(cell, "is_starred", False) for cell in column):
            columns[f"{name}_differs"] = column.map(
                lambda cell: int(getattr(cell, "is_starred", 0))
            )
    for text, rows in table.remarks.items():
        columns[text] = table.frame.iloc[:, 0].isin(rows).astype(int)
    return pd.DataFrame(columns)


def mean_and_sd(values: pd.Series, digits: int = 4) -> Number | None:
    """Return the mean with its standard deviation, or None if there are no values."""
    if not len(values):
        return None
    return Number(values.mean(), digits, values.std() if values.abs().max() < 1e300 else math.nan)


def difference_with_interval(row: Any, digits: int = 4) -> Number:
    """Return the difference in a row of `compare`, with its interval."""
    return Number(row.difference, digits, low=row.low, high=row.high, is_difference=True)
