"""Run the code of docs/gallery.md on the real data, and put its pictures in figures/."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from recsys_dpmcpm.io.download import data_folder
from recsys_dpmcpm.plots.style import save_figure

ROOT = Path(__file__).parents[1]


def pictures() -> Iterator[tuple[str, Figure]]:
    """Each picture's file name, and the figure that the code before it draws."""
    page = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    sales = data_folder().resolve() / "online-retail" / "online-retail.csv.gz"
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, sales.name).symlink_to(sales)
        for code, name in re.findall(r"```py\n(.*?)```.*?figures/(.*?)\)", page, re.S):
            with chdir(scratch), warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*online-retail")  # its returns and guests
                exec(code, names)
            yield name, names["figure"]


if __name__ == "__main__":
    for name, figure in pictures():
        save_figure(figure, ROOT / "figures" / name, dpi=200 if figure.get_figwidth() < 5 else 130)
