"""A table of text and numbers as plain text, Markdown, LaTeX and CSV. Names stay text in each."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

ABSENT = "-"

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
}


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
    """A cell that is a figure, with its standard deviation or its interval if it has one."""

    value: float
    digits: int = 4
    spread: float = math.nan
    low: float = math.nan
    high: float = math.nan
    is_difference: bool = False
    is_best: bool = False
    is_starred: bool = False

    def parts(self) -> tuple[str, str]:
        """The figure, and what follows it. An asterisk marks an interval that excludes 0."""
        form = f"{'+' * self.is_difference}.{self.digits}f"
        rest = "" if math.isnan(self.spread) else f" ({self.spread:.{min(self.digits, 3)}f})"
        if not math.isnan(self.low):
            rest += f" [{self.low:{form}}, {self.high:{form}}]"
            rest += " *" * (self.is_difference and (self.low > 0 or self.high < 0))
        return f"{self.value:{form}}", rest + " *" * self.is_starred

    def __str__(self) -> str:
        return "".join(self.parts())


def readable(header: Any) -> str:
    """log_loss gives "Log loss", and ndcg@10 gives "NDCG@10"."""
    name = re.split("[@ ]", str(header))[0]
    rest = str(header).removeprefix(name)
    return _HEADERS.get(name, name[:1].upper() + name[1:].replace("_", " ")) + rest


class Table(NamedTuple):
    name: str  # of its files
    caption: str
    frame: pd.DataFrame
    marks: Mapping[str, Sequence[str]] = {}  # remarks, each with the first cells of its rows

    def marked(self, marks: Mapping[str, Sequence[str]]) -> "Table":
        """With remarks on some rows: in the caption, and in CSV as columns of 0 and 1."""
        shown = set(self.frame.iloc[:, 0])
        marks = {
            text: rows for text in marks if (rows := [row for row in marks[text] if row in shown])
        }
        remarks = [
            f"{text[0].upper()}{text[1:]}: {', '.join(rows)}" for text, rows in marks.items()
        ]
        return self._replace(caption=". ".join([self.caption, *remarks]), marks=marks)

    def rows(self) -> list[list[str]]:
        """The header, then the body, each cell on one line."""
        cells = [
            self.frame.columns,
            *self.frame.to_numpy(object, na_value=ABSENT),
        ]
        return [[" ".join(str(cell).split()) for cell in row] for row in cells]


def as_plain_text(table: Table) -> str:
    rows = [[printable(cell) for cell in row] for row in table.rows()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([printable(table.caption), *lines])


def printable(text: str) -> str:
    """Without the control characters that would steer a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*|<>$&~]|\](?=[(\[])|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def as_markdown(table: Table) -> str:
    header, *body = ([_markdown(cell) for cell in row] for row in table.rows())
    lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *body)]
    return "\n".join([_markdown(table.caption), "", *lines, ""])


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _latex_cell(cell: Any) -> str:
    if not isinstance(cell, Number):
        return "--" if pd.isna(cell) else _latex(" ".join(str(cell).split()))
    figure, rest = (_latex(part).replace("-", "$-$").replace("+", "$+$") for part in cell.parts())
    figure = rf"\textbf{{{figure}}}" if cell.is_best else figure
    # The asterisk takes no room, so that the figures above and below stay in line.
    rest = rest.replace(" *", r"\rlap{*}").removeprefix(" ")
    return figure + (r"\,{\scriptsize " + rest + "}" if rest else "")


def as_latex(table: Table) -> str:
    """A table environment that needs booktabs. With graphicx, a wide one shrinks to fit."""
    frame = table.frame
    sides = ["r" if _holds_numbers(frame.iloc[:, at]) else "l" for at in range(frame.shape[1])]
    header = " & ".join(_latex(readable(name)) for name in frame.columns) + r" \\"
    body = [" & ".join(map(_latex_cell, row)) + r" \\" for row in frame.itertuples(index=False)]
    lines = [
        r"\begin{table}\centering\small\providecommand{\resizebox}[3]{#3}",
        rf"\caption{{{_latex(table.caption)}}}\label{{tab:{table.name}}}\smallskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{''.join(sides)}}}",
        *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _holds_numbers(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" or any(isinstance(cell, Number) for cell in column)


def as_numbers(table: Table) -> pd.DataFrame:
    """For CSV: a figure's spread and the ends of its interval get columns of their own."""
    columns = {}
    for name, column in table.frame.items():
        if not any(isinstance(cell, Number) for cell in column):
            columns[name] = column
            continue
        for part, suffix in {"value": "", "spread": "_sd", "low": "_low", "high": "_high"}.items():
            values = pd.Series([getattr(cell, part, math.nan) for cell in column], column.index)
            if values.notna().any():
                columns[f"{name}{suffix}"] = values.round(6)
        if any(getattr(cell, "is_starred", False) for cell in column):
            columns[f"{name}_differs"] = column.map(
                lambda cell: int(getattr(cell, "is_starred", 0))
            )
    for text, rows in table.marks.items():
        columns[text] = table.frame.iloc[:, 0].isin(rows).astype(int)
    return pd.DataFrame(columns)


def mean_and_sd(values: pd.Series, digits: int = 4) -> Number | None:
    if not len(values):
        return None
    return Number(values.mean(), digits, values.std() if values.abs().max() < 1e300 else math.nan)


def difference(row: Any, digits: int = 4) -> Number:
    """A row of `compare`."""
    return Number(row.difference, digits, low=row.low, high=row.high, is_difference=True)
