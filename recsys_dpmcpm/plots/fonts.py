"""Letters that the usual font lacks, such as Chinese ones, are taken from an installed font."""

from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure, SubFigure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from recsys_dpmcpm.checks import listed, warn


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):  # a damaged font, or one of bitmaps
        return frozenset()


@cache
def _families_for(lacking: frozenset[int]) -> tuple[list[str], frozenset[int]]:
    """The families that have those letters, and the letters that none has."""
    families = []
    # matplotlib's own list is a cache, which misses any font that was installed later.
    paths = sorted(font_manager.findSystemFonts(), key=lambda path: ("Bold" in path, path))
    while paths and lacking:
        best = max(paths, key=lambda path: len(lacking & _letters(path)))
        if not lacking & _letters(best):
            break
        paths.remove(best)
        try:
            font_manager.fontManager.addfont(best)
        except (NotImplementedError, RuntimeError):  # such as one of coloured emoji
            continue
        families.append(FT2Font(best).family_name)
        lacking -= _letters(best)
    return families, lacking


def letters_of(font: font_manager.FontProperties) -> frozenset[int]:
    return _letters(str(font_manager.findfont(font)))


def with_fonts(figure: Figure | SubFigure) -> None:
    usual = letters_of(font_manager.FontProperties())
    lacking = {
        text: {ord(letter) for letter in text.get_text() if not letter.isspace()} - usual
        for text in figure.findobj(Text)
    }
    if not any(lacking.values()):
        return
    families, boxes = _families_for(frozenset().union(*lacking.values()))
    for text in (text for text in lacking if lacking[text]):
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if boxes:
        warn(
            f"No installed font has the letters {listed(map(chr, sorted(boxes)), 5)}, so the "
            "picture shows boxes. Install a Noto font for that script. For Chinese, Japanese and "
            "Korean it is Noto Sans CJK, which Debian and Ubuntu call fonts-noto-cjk.",
            UserWarning,
        )
