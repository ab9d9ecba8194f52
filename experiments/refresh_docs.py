"""Copy the result tables into the docs, between `<!-- table: PATH -->` and `<!-- end -->`."""

import re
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
    for page in PAGES:
        page.write_text(refreshed(page), "utf-8")
