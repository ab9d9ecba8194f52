"""The validated options of `plot_classes`, `write_classes` and the `classes` command."""

from dataclasses import dataclass
from typing import Any

from recsys_dpmcpm.checks import check_count, check_positive
from recsys_dpmcpm.classes.colours import Palette
from recsys_dpmcpm.classes.layout import DEFAULT_N_ITEMS
from recsys_dpmcpm.data.ids import as_index
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.limits import MAX_MAP_ITEMS
from recsys_dpmcpm.plots.style import check_cmap, check_parts, resolve_figure_size

PARTS = ("heading", "facts", "effects", "labels", "footnote")


@dataclass
class MapOptions:
    """The keywords of `plot_classes`, checked as far as they can be without the classes."""

    title: str | None = None
    size: Any = None
    n_items: int = DEFAULT_N_ITEMS
    raw: bool = False
    cmap: Any = None
    vmax: float | None = None
    items: Any = None
    item_facts: Any = None
    dendrogram: bool = False
    parts: Any = None
    figure: Any = None

    def __post_init__(self) -> None:
        self.figure_size = resolve_figure_size(self.size, self.figure)
        vmax = None if self.vmax is None else check_positive("vmax", self.vmax)
        self.palette = Palette(check_cmap(self.cmap), vmax, self.raw)
        check_count("n_items", self.n_items)
        if self.items is not None:
            self.items = as_index(self.items)
            if self.n_items != DEFAULT_N_ITEMS:
                raise InputError("Give items or n_items, not both.")
        if self.parts is not None:
            self.parts = check_parts(self.parts, PARTS)

    @property
    def requested_parts(self) -> frozenset[str]:
        """The parts that the caller named. They are dropped last, and only with a warning."""
        parts = set(self.parts or ())
        if self.title:
            parts.add("heading")
        elif self.title == "":
            parts.discard("heading")
        if self.dendrogram:
            parts.add("dendrogram")
        if self.item_facts is not None:
            parts.add("item_facts")
        return frozenset(parts)

    @property
    def enabled_parts(self) -> frozenset[str]:
        """The parts that are drawn if they fit."""
        default = set(PARTS) if self.parts is None else set()
        if self.title == "":
            default.discard("heading")
        return self.requested_parts | default

    @property
    def requests_rows(self) -> bool:
        """Whether the caller chose the rows or their number."""
        return self.items is not None or self.n_items != DEFAULT_N_ITEMS


def check_rows(n_rows: int) -> None:
    if n_rows > MAX_MAP_ITEMS:
        raise InputError(f"A map names at most {MAX_MAP_ITEMS} items; got {n_rows:,}.")
