"""The models. Each is a `Predictor` or a `Ranker`, and is named in `registry`."""

from pathlib import Path

# Released pickles name their classes by module, so the modules that moved are still found here.
__path__.append(str(Path(__file__).parent / "moved"))
