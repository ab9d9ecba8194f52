"""Fallback fonts for characters that the default font lacks, such as Chinese ones."""

from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure, SubFigure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from recsys_dpmcpm.checks import format_values, warn


@cache
def _read_codepoints(path: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):  # a damaged font, or one of bitmaps
        return frozenset()


@cache
def _find_fallback_families(missing: frozenset[int]) -> tuple[list[str], frozenset[int]]:
    """Return installed font families that cover these code points, and those that none has."""
    families = []
    # matplotlib's own list is a cache, which misses any font that was installed later.
    paths = sorted(font_manager.findSystemFonts(), key=lambda path: ("Bold" in path, path))
    while paths and missing:
        best = max(paths, key=lambda path: len(missing & _read_codepoints(path)))
        if not missing & _read_codepoints(best):
            break
        paths.remove(best)
        try:
            font_manager.fontManager.addfont(best)
        except (NotImplementedError, RuntimeError):  # such as one of coloured emoji
            continue
        families.append(FT2Font(best).family_name)
        missing -= _read_codepoints(best)
    return families, missing


def font_codepoints(font: font_manager.FontProperties) -> frozenset[int]:
    """Return the code points that a font has glyphs for."""
    return _read_codepoints(str(font_manager.findfont(font)))


def add_fallback_fonts(figure: Figure | SubFigure) -> None:
    """Add fallback fonts to each text that needs them, and warn of characters in no font."""
    default_codepoints = font_codepoints(font_manager.FontProperties())
    missing = {
        text: {ord(character) for character in text.get_text() if not character.isspace()}
        - default_codepoints
        for text in figure.findobj(Text)
    }
    if not any(missing.values()):
        return
    families, unsupported = _find_fallback_families(frozenset().union(*missing.values()))
    for text, codepoints in missing.items():
        if codepoints:
            text.set_fontfamily([*text.get_fontfamily(), *families])
    if unsupported:
        warn(
            "No installed font has the letters "
            f"{format_values(map(chr, sorted(unsupported)), 5)}, so the picture shows boxes. "
            "Install a Noto font for that script. For Chinese, Japanese and Korean it is Noto "
            "Sans CJK, which Debian and Ubuntu call fonts-noto-cjk.",
            UserWarning,
        )
