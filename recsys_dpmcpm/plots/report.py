"""A run's tables and figures: printed, as files, and as one self-contained page."""

import base64
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from recsys_dpmcpm.files import write_text
from recsys_dpmcpm.io.writing import write_table
from recsys_dpmcpm.plots.style import save_figure
from recsys_dpmcpm.plots.tables import Table, as_latex, as_markdown, as_numbers, as_plain_text

_WIDTH = 100
_FIGURE_AND_SPREAD = re.compile(r"([-+]?[\d.]+) ([(\[][-+\d].*)")
_SYNTHETIC = re.compile(r"^synthetic:|synthetic Case \d")  # and not a file with that in its name


class Picture(NamedTuple):
    name: str  # of its files
    caption: str
    figure: Figure
    formats: Sequence[str] = ("png", "pdf")


class Outcome(StrEnum):
    MATCHES = "matches"
    BETTER = "ours is better"
    WORSE = "ours is worse"
    DIFFERS = "differs"  # where neither side is known to be the better one
    UNCHECKED = "cannot be checked"


class Verdict(NamedTuple):
    """One of the paper's results, set against ours by a stated rule."""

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
        lines = [textwrap.fill(self.headline, _WIDTH)]
        for outcome, links in self.groups.items():
            line = f"  {outcome}: {'; '.join(link.text for link in links)}"
            lines.append(textwrap.fill(line, _WIDTH, subsequent_indent="    "))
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
        for section in (part for part in self.sections if part.paragraphs or part.tables):
            parts.append(f"== {section.title} ==")
            parts += [section.overview.as_text()] if section.overview else []
            parts += [textwrap.fill(paragraph, _WIDTH) for paragraph in section.paragraphs]
            parts += [as_plain_text(table) for table in section.tables]
            lines = [
                textwrap.fill(f"{outcome}: {subject}. {detail}", _WIDTH, subsequent_indent="  ")
                for subject, outcome, detail in section.verdicts
            ]
            parts += ["\n".join(lines)] if lines else []
        return "\n\n".join(parts)

    def anchor(self, title: str) -> str:
        """The page's id for the section with this title."""
        return f"part-{[section.title for section in self.sections].index(title) + 1}"

    def file_names(self) -> list[str]:
        """What `write` makes, besides the page."""
        tables = [table.name for section in self.sections for table in section.tables]
        pictures = [picture for section in self.sections for picture in section.pictures]
        names = [f"tables/{name}.{kind}" for name in tables for kind in ("csv", "md", "tex")]
        return names + [
            f"{picture.name}.{kind}" for picture in pictures for kind in picture.formats
        ]

    def write(self, folder: Path) -> None:
        images = {}
        for section in self.sections:
            for table in section.tables:
                # CSV has no caption to say that its data is made up.
                stamp = {"data": "synthetic"} if _SYNTHETIC.search(table.caption) else {}
                write_table(
                    as_numbers(table).assign(**stamp), folder / "tables" / f"{table.name}.csv"
                )
                write_text(folder / "tables" / f"{table.name}.md", as_markdown(table))
                write_text(folder / "tables" / f"{table.name}.tex", as_latex(table))
            for picture in section.pictures:
                for kind in picture.formats:
                    save_figure(picture.figure, folder / f"{picture.name}.{kind}")
                images[picture.name] = embedded(folder / f"{picture.name}.png")
        self.write_page(folder, images)

    def write_page(self, folder: Path, images: Mapping[str, str]) -> None:
        """`images` gives each picture's PNG, as `embedded` does."""
        page = render(
            "plots", "report", report=self, images=images, with_spread=_FIGURE_AND_SPREAD.fullmatch
        )
        write_text(folder / "report.html", page)


def embedded(path: Path) -> str:
    return base64.b64encode(path.read_bytes()).decode()


def render(package: str, name: str, **values: Any) -> str:
    loader = jinja2.PackageLoader(f"recsys_dpmcpm.{package}", ".")
    pages = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    return pages.get_template(f"{name}.html.jinja").render(**values)
