"""Copy pictures into figures/, and tables between `<!-- table: PATH -->` and `<!-- end -->`."""

import re
import shutil
from pathlib import Path

HERE = Path(__file__).parent
PAGES = [HERE.parent / "README.md", *sorted((HERE.parent / "docs").glob("*.md"))]


def refreshed(page: Path) -> str:
    def fill(found: re.Match[str]) -> str:
        return f"<!-- table: {found[1]} -->\n{(HERE / found[1]).read_text('utf-8')}<!-- end -->"

    return re.sub(
        r"<!-- table: (\S+) -->.*?<!-- end -->", fill, page.read_text("utf-8"), flags=re.S
    )


if __name__ == "__main__":
    figures = HERE.parent / "figures"
    for picture in (HERE / "results" / "paper").glob("*.png"):
        shutil.copy(picture, figures)
    for picture in (HERE / "results" / "ml-100k").glob("*.png"):
        shutil.copy(picture, figures / f"{picture.stem}-ml-100k.png")
    for page in PAGES:
        page.write_text(refreshed(page), "utf-8")
