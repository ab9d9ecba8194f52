"""Long titles, shortened so that they stay recognisable and distinct."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from recsys_dpmcpm.data.titles import split_title
from recsys_dpmcpm.plots.style import short_title

_SHORTEST_SERIES = 17  # letters of a series' name that stay before an episode's


def letter_width(text: str) -> int:
    """Chinese, Japanese and Korean letters count double."""
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def beginning(text: str, room: int) -> str:
    """As many whole words as fit, with an ellipsis for the rest."""
    if letter_width(text) <= room:
        return text
    kept = text[:room]
    while kept and letter_width(kept) >= room:
        kept = kept[:-1]
    words = text[: len(kept) + 1].rpartition(" ")[0]
    kept = words if 2 * len(words) > len(kept) else kept
    return re.sub(r"( (of|the|and|an?|in|to)|[ ,:])+$", "", kept) + "…"


def _shortened(name: str, room: int) -> str:
    if letter_width(name) <= room:
        return name
    series, *rest = re.split(": | - ", name)
    if not rest or rest[-1].startswith("Or"):  # a subtitle like Dr. Strangelove's names no episode
        return beginning(name, room)
    series, episode = (re.sub("^The ", "", part) for part in (series, rest[-1]))
    series = beginning(series, max(room - 2 - letter_width(episode), _SHORTEST_SERIES))
    return f"{series}: {beginning(episode, room - 2 - letter_width(series))}"


def distinct_titles(titles: Sequence[str], most: int, *, year: bool = True) -> list[str]:
    """Those that would come out alike keep their ends instead, then their years, or else all."""

    def by_start(title: str) -> str:
        name, dated = split_title(title)
        return _shortened(name, most - len(dated) * year) + dated * year

    def by_end(title: str) -> str:
        return short_title(title, most * len(title) // max(letter_width(title), 1))

    found = {title: by_start(title) for title in titles}
    for otherwise in (by_end, str):
        counts = Counter(found.values())
        found |= {title: otherwise(title) for title in found if counts[found[title]] > 1}
    return [found[title] for title in titles]
