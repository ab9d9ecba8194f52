"""Shortening long titles so that they stay recognisable and distinct."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from recsys_dpmcpm.data.titles import split_title
from recsys_dpmcpm.plots.style import short_title

_MIN_SERIES_WIDTH = 17  # characters of a series' name that stay before an episode's


def display_width(text: str) -> int:
    """Return the width in characters. Chinese, Japanese and Korean ones count double."""
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in text)


def truncate_words(text: str, max_width: int) -> str:
    """Return as many whole words as fit, with an ellipsis for the rest."""
    if display_width(text) <= max_width:
        return text
    kept = text[:max_width]
    while kept and display_width(kept) >= max_width:
        kept = kept[:-1]
    words = text[: len(kept) + 1].rpartition(" ")[0]
    kept = words if 2 * len(words) > len(kept) else kept
    return re.sub(r"( (of|the|and|an?|in|to)|[ ,:])+$", "", kept) + "…"


def _shorten_name(name: str, max_width: int) -> str:
    """Shorten a title without its year, keeping some of both a series' and an episode's name."""
    if display_width(name) <= max_width:
        return name
    series, *rest = re.split(": | - ", name)
    if not rest or rest[-1].startswith("Or"):  # a subtitle like Dr. Strangelove's names no episode
        return truncate_words(name, max_width)
    series, episode = (re.sub("^The ", "", part) for part in (series, rest[-1]))
    series = truncate_words(series, max(max_width - 2 - display_width(episode), _MIN_SERIES_WIDTH))
    return f"{series}: {truncate_words(episode, max_width - 2 - display_width(series))}"


def shorten_titles(titles: Sequence[str], max_width: int, *, year: bool = True) -> list[str]:
    """Shorten titles to `max_width` characters, with their years if `year` is set.

    Titles that would come out alike keep their ends and years instead, or else stay whole.
    """

    def keep_start(title: str) -> str:
        name, year_suffix = split_title(title)
        suffix = year_suffix if year else ""
        return _shorten_name(name, max_width - len(suffix)) + suffix

    def keep_both_ends(title: str) -> str:
        return short_title(title, max_width * len(title) // max(display_width(title), 1))

    shortened = {title: keep_start(title) for title in titles}
    for fallback in (keep_both_ends, str):
        counts = Counter(shortened.values())
        shortened |= {title: fallback(title) for title in shortened if counts[shortened[title]] > 1}
    return [shortened[title] for title in titles]
