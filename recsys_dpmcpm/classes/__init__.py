"""Classes of users: finding them by taste or by answers, their tables, and their map."""

from pathlib import Path

# Released pickles name their classes by module, so the modules that moved are still found here.
__path__.append(str(Path(__file__).parent / "moved"))
