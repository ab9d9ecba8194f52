"""A table of text cells as plain text, Markdown and LaTeX. Names stay text in each."""

import re
from typing import Any, NamedTuple

import pandas as pd

ABSENT = "-"

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
}


class Table(NamedTuple):
    name: str  # of its files
    caption: str
    frame: pd.DataFrame

    def rows(self) -> list[list[str]]:
        """The header, then the body, each cell on one line."""
        cells = [self.frame.columns, *self.frame.fillna(ABSENT).itertuples(index=False)]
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


def as_latex(table: Table) -> str:
    """A table environment that needs the booktabs package."""
    header, *body = (" & ".join(map(_latex, row)) + r" \\" for row in table.rows())
    lines = [
        r"\begin{table}\centering",
        rf"\caption{{{_latex(table.caption)}}}",
        rf"\begin{{tabular}}{{{'l' * table.frame.shape[1]}}}",
        *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def mean_and_sd(values: pd.Series, digits: int = 4) -> str:
    if not len(values):
        return ABSENT
    spread = f" ({values.std():.3f})" if len(values) > 1 and values.abs().max() < 1e300 else ""
    return f"{values.mean():.{digits}f}{spread}"


def interval_text(row: Any) -> str:
    """A row of `compare`. An asterisk marks an interval that excludes 0."""
    if pd.isna(row.low):
        return f"{row.difference:+.4f}"
    return f"{row.difference:+.4f} [{row.low:+.4f}, {row.high:+.4f}]{' *' if row.differs else ''}"
