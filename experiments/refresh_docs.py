"""Copy pictures into figures/, and tables between `<!-- table: PATH -->` and `<!-- end -->`."""

import re
import shutil
from pathlib import Path

HERE = Path(__file__).parent
PAGES = [HERE.parent / "README.md", *sorted((HERE.parent / "docs").glob("*.md"))]
PICTURES = {"classes-ml-100k": "classes/heatmap.png"} | {
    name: f"paper/{name}.png"
    for name in (
        "associations-cutoff-4.0",
        "class-profiles-cutoff-4.0",
        "figure-1",
        "heatmap-cutoff-4.0",
        "masking-cutoff-4.0",
        "traces-cutoff-4.0",
    )
}


def refreshed(page: Path) -> str:
    def fill(found: re.Match[str]) -> str:
        return f"<!-- table: {found[1]} -->\n{(HERE / found[1]).read_text('utf-8')}<!-- end -->"

    return re.sub(
        r"<!-- table: (\S+) -->.*?<!-- end -->", fill, page.read_text("utf-8"), flags=re.S
    )


if __name__ == "__main__":
    figures = HERE.parent / "figures"
    for name, source in PICTURES.items():
        if (HERE / "results" / source).exists():
            shutil.copy(HERE / "results" / source, figures / f"{name}.png")
    for page in PAGES:
        page.write_text(refreshed(page), "utf-8")
