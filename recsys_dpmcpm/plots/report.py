"""A run's report of tables and figures: as text, as files, and as one self-contained page."""

import base64
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from recsys_dpmcpm.files import write_text
from recsys_dpmcpm.io.writing import write_table
from recsys_dpmcpm.plots.style import save_figure
from recsys_dpmcpm.plots.tables import Table, to_latex, to_markdown, to_numeric_frame, to_plain_text

_TEXT_WIDTH = 100
_NUMBER_AND_SPREAD = re.compile(r"([-+]?[\d.]+) ([(\[][-+\d].*)")
_SYNTHETIC = re.compile(r"^synthetic:|synthetic Case \d")  # and not a file with that in its name


class Picture(NamedTuple):
    """A figure of the report, with its caption and the formats that it is saved in."""

    name: str  # the stem of its file names
    caption: str
    figure: Figure
    formats: Sequence[str] = ("png", "pdf")
    users: pd.DataFrame | None = None  # each user's class, which is written beside the figure


class Outcome(StrEnum):
    """How one of our results compares with the paper's."""

    MATCHES = "matches"
    BETTER = "ours is better"
    WORSE = "ours is worse"
    DIFFERS = "differs"  # where neither side is known to be the better one
    UNCHECKED = "cannot be checked"


class Verdict(NamedTuple):
    """One of the paper's results, compared with ours by a stated rule."""

    subject: str
    outcome: Outcome
    detail: str


class Link(NamedTuple):
    text: str
    section: str  # the title of the section that it leads to


class Overview(NamedTuple):
    """The verdicts of a whole report, by their outcome."""

    headline: str
    groups: Mapping[Outcome, Sequence[Link]]

    def as_text(self) -> str:
        lines = [textwrap.fill(self.headline, _TEXT_WIDTH)]
        for outcome, links in self.groups.items():
            line = f"  {outcome}: {'; '.join(link.text for link in links)}"
            lines.append(textwrap.fill(line, _TEXT_WIDTH, subsequent_indent="    "))
        return "\n".join(lines)


@dataclass
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)  # for a summary at the report's top
    markup: str = ""  # our own HTML, which goes into the page as it is
    overview: Overview | None = None


@dataclass
class Report:
    title: str
    notices: list[str]
    sections: list[Section]
    settings: Mapping[str, Any]

    def as_text(self) -> str:
        parts = [self.title, *self.notices]
        for section in self.sections:
            if not section.paragraphs and not section.tables:
                continue
            parts.append(f"== {section.title} ==")
            parts += [section.overview.as_text()] if section.overview else []
            parts += [textwrap.fill(paragraph, _TEXT_WIDTH) for paragraph in section.paragraphs]
            parts += [to_plain_text(table) for table in section.tables]
            lines = [
                textwrap.fill(
                    f"{outcome}: {subject}. {detail}", _TEXT_WIDTH, subsequent_indent="  "
                )
                for subject, outcome, detail in section.verdicts
            ]
            parts += ["\n".join(lines)] if lines else []
        return "\n\n".join(parts)

    def anchor(self, title: str) -> str:
        """Return the HTML id of the section with this title."""
        return f"part-{[section.title for section in self.sections].index(title) + 1}"

    def file_names(self) -> list[str]:
        """Return the names of the files that `write` makes, besides report.html."""
        tables = [table.name for section in self.sections for table in section.tables]
        pictures = [picture for section in self.sections for picture in section.pictures]
        names = [f"tables/{name}.{suffix}" for name in tables for suffix in ("csv", "md", "tex")]
        names += [f"{picture.name}-users.csv" for picture in pictures if picture.users is not None]
        return names + [
            f"{picture.name}.{suffix}" for picture in pictures for suffix in picture.formats
        ]

    def write(self, folder: Path) -> None:
        """Write each table and figure in all its formats, and report.html."""
        images = {}
        for section in self.sections:
            for table in section.tables:
                # CSV has no caption to say that its data is made up.
                data_column = {"data": "synthetic"} if _SYNTHETIC.search(table.caption) else {}
                write_table(
                    to_numeric_frame(table).assign(**data_column),
                    folder / "tables" / f"{table.name}.csv",
                )
                write_text(folder / "tables" / f"{table.name}.md", to_markdown(table))
                write_text(folder / "tables" / f"{table.name}.tex", to_latex(table))
            for picture in section.pictures:
                for suffix in picture.formats:
                    save_figure(picture.figure, folder / f"{picture.name}.{suffix}")
                if picture.users is not None:
                    write_table(picture.users, folder / f"{picture.name}-users.csv")
                images[picture.name] = read_base64(folder / f"{picture.name}.png")
        self.write_page(folder, images)

    def write_page(self, folder: Path, images: Mapping[str, str]) -> None:
        """Write report.html. `images` maps each picture's name to its PNG in base64."""
        page = render(
            "plots", "report", report=self, images=images, with_spread=_NUMBER_AND_SPREAD.fullmatch
        )
        write_text(folder / "report.html", page)


def read_base64(path: Path) -> str:
    """Return a file's content in base64, for a data URL."""
    return base64.b64encode(path.read_bytes()).decode()


def render(package: str, name: str, **values: Any) -> str:
    """Render the template `name`.html.jinja of one of our subpackages."""
    loader = jinja2.PackageLoader(f"recsys_dpmcpm.{package}", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    return environment.get_template(f"{name}.html.jinja").render(**values)
