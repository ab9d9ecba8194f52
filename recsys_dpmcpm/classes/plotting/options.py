"""What the caller asks of a picture of classes."""

from dataclasses import dataclass
from typing import Any

from recsys_dpmcpm.checks import check_count, check_positive
from recsys_dpmcpm.classes.colours import Palette
from recsys_dpmcpm.classes.layout import N_ITEMS
from recsys_dpmcpm.data.ids import as_index
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.limits import MAX_MAP_ITEMS
from recsys_dpmcpm.plots.style import check_parts, colour_map, room_for

PARTS = ("heading", "facts", "effects", "labels", "footnote")


@dataclass
class MapOptions:
    """The keywords of `plot_classes`, checked as far as they can be without the classes."""

    title: str | None = None
    size: Any = None
    n_items: int = N_ITEMS
    raw: bool = False
    cmap: Any = None
    vmax: float | None = None
    items: Any = None
    item_facts: Any = None
    dendrogram: bool = False
    parts: Any = None
    figure: Any = None

    def __post_init__(self) -> None:
        self.room = room_for(self.size, self.figure)
        vmax = None if self.vmax is None else check_positive("vmax", self.vmax)
        self.palette = Palette(colour_map(self.cmap), vmax, self.raw)
        check_count("n_items", self.n_items)
        if self.items is not None:
            self.items = as_index(self.items)
            if self.n_items != N_ITEMS:
                raise InputError("Give items or n_items, not both.")
        if self.parts is not None:
            self.parts = check_parts(self.parts, PARTS)

    @property
    def asked_parts(self) -> frozenset[str]:
        """Those that the caller named. They give way last, and never in silence."""
        asked = set(self.parts or ())
        asked |= {"heading"} if self.title else set()
        asked |= {"dendrogram"} if self.dendrogram else set()
        asked |= set() if self.item_facts is None else {"item_facts"}
        return frozenset(asked - ({"heading"} if self.title == "" else set()))

    @property
    def wanted_parts(self) -> frozenset[str]:
        usual = set(PARTS if self.parts is None else ()) - (
            {"heading"} if self.title == "" else set()
        )
        return self.asked_parts | usual

    @property
    def asks_for_rows(self) -> bool:
        return self.items is not None or self.n_items != N_ITEMS


def check_rows(n_rows: int) -> None:
    if n_rows > MAX_MAP_ITEMS:
        raise InputError(f"A map names at most {MAX_MAP_ITEMS} items; got {n_rows:,}.")
