"""Matching the text that a user typed to an item, by id or by title."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_values, warn
from recsys_dpmcpm.data.columns import infer_role
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.values import BadValueError

_ARTICLES = "The|An?|L[ae]s?|L'|Il|El|Los|Das|Der|Die"
_TITLE_HEADINGS = ("name", "title", "titles", "original title", "product name", "description")
_PHRASE = re.compile(r"[^\W\d]{3} [^\W\d]|\(\d{4}\)$")  # two words or a year, unlike an id
_MIN_PHRASE_FRACTION = 0.25  # text ids count as titles if this fraction are phrases


def split_title(title: str) -> tuple[str, str]:
    """Split a title into its name and its year.

    'Usual Suspects, The (a.k.a. X) (1995)' gives 'The Usual Suspects' and ' (1995)'.
    """
    title = " ".join(title.split())
    match = re.fullmatch(r"(.+?)(?: \([^()]*\))*( \(\d{4}\))", title)
    name, year = match.groups() if match else (title, "")
    return re.sub(r"^(.*), (The|A|An)$", r"\2 \1", name, flags=re.IGNORECASE), year


def _match_key(text: str) -> str:
    """Strip case, accents, punctuation and a leading article. Separate numbers stay separate."""
    folded = re.sub(r"^(the|an?) ", "", unicodedata.normalize("NFKD", text).casefold())
    folded = re.sub(r"(?<=\d),(?=\d{3})", "", folded)
    return re.sub(r"\W", "", re.sub(r"(?<=\d)\W+(?=\d)", "_", folded))


def _normalise(title: str) -> str:
    """Normalise a title's case, Unicode form and whitespace."""
    return " ".join(unicodedata.normalize("NFKC", title).casefold().split())


def is_title_heading(heading: object) -> bool:
    return re.search("title|name|description", str(heading).casefold()) is not None


def is_item_heading(heading: object) -> bool:
    return str(heading).casefold() in _TITLE_HEADINGS or infer_role(heading) == "item"


def append_years(titles: Sequence[str], years: Sequence[str]) -> list[str]:
    """Append each title's year in brackets. `years` is empty if there is no such column."""
    years = [year.removesuffix(".0") for year in years] or [""] * len(titles)
    return [
        f"{title} ({year})" if title and year and not title.endswith(f"({year})") else title
        for title, year in zip(titles, years, strict=True)
    ]


def _titles_by_code(ratings: Ratings) -> dict[int, str]:
    """Map item codes to titles. Without titles, ids serve as titles if enough are phrases."""
    if ratings.titles:
        return {
            code: str(ratings.titles[item])
            for code, item in enumerate(ratings.items)
            if item in ratings.titles
        }
    texts = {code: item for code, item in enumerate(ratings.items) if isinstance(item, str)}
    n_phrases = sum(bool(_PHRASE.search(text)) for text in texts.values())
    return texts if n_phrases >= _MIN_PHRASE_FRACTION * len(texts) else {}


def _title_keys(title: str) -> set[str]:
    """Return the match keys of a title's name, and of its alternative names in brackets."""
    aliases = re.findall(r"\((?:a\.k\.a\. )?([^()]*[^\d()][^()]*)\)", title)
    names = [split_title(title)[0], *aliases]
    return {
        _match_key(re.sub(rf"^(.*), ({_ARTICLES})$", r"\2 \1", name, flags=re.IGNORECASE))
        for name in names
    }


class UnknownItemError(BadValueError):
    """No item has that id or title."""


class ItemFinder:
    """Finds the code of an item by its id, which must match exactly, or loosely by its title.

    A year must match. Catalogues often differ by one, which is allowed where none matches exactly.
    With `as_title`, a text such as "300" is not treated as an id.
    """

    def __init__(self, ratings: Ratings) -> None:
        self._ratings, self._titles = ratings, _titles_by_code(ratings)
        self._ids = [id_text(item) for item in ratings.items]
        self._by_id = {text: code for code, text in enumerate(self._ids)}
        self._by_title: dict[str, list[int]] = defaultdict(list)
        for code, title in self._titles.items():
            self._by_title[_normalise(title)].append(code)

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        by_key = defaultdict(list)
        for code, title in self._titles.items():
            for key in _title_keys(title) - {""}:
                by_key[key].append(code)
        return by_key

    def __call__(self, text: str, as_title: bool = False) -> int:
        """Return the code of the one item that matches, or raise if there are none or several."""
        matches = self.find_matches(text, as_title)
        if len(matches) > 1:
            matches = [code for code in matches if self._titles[code] == text] or matches
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise BadValueError(
                f"fits several items: {self._describe_items(matches)}. Add the year, or give the id"
            )
        raise UnknownItemError("is not an id or a title that the model knows")

    def has_exact_match(self, text: str) -> bool:
        return text in self._by_id or _normalise(text) in self._by_title

    def are_titles(self, texts: Iterable[str]) -> bool:
        """Whether a list without a heading is one of titles: some are, and none is only an id."""
        outcomes = {(text in self._by_id, bool(self._match_title(text))) for text in set(texts)}
        return (False, True) in outcomes and (True, False) not in outcomes

    def find_matches(self, text: str, as_title: bool = False) -> list[int]:
        """Return the codes of all the items that match equally well."""
        code = self._match_id(text)
        if code is not None and not (as_title and self._id_is_not_title(code)):
            return [code]
        return self._match_title(text)

    def find_all(
        self, texts: Sequence[Any], origin: str, as_titles: bool = False
    ) -> tuple[Array, Array]:
        """Match many texts, and return the position in `texts` and the item code of each match.

        Unknown and ambiguous texts give a warning, in which `origin` says where they come from.
        """
        matches = {
            text: self.find_matches(text, as_titles) if isinstance(text, str) else []
            for text in dict.fromkeys(texts)
        }
        if unknown := [text for text, codes in matches.items() if not codes]:
            hint = self.hint(unknown[0]) if isinstance(unknown[0], str) else ""
            warn(
                f"{len(unknown):,} unknown item(s){origin} left out: "
                f"{format_values(unknown)}.{hint}"
            )
        if ambiguous := [
            text for text, codes in matches.items() if self._have_different_titles(codes)
        ]:
            warn(
                f"{len(ambiguous):,} title(s){origin} fit several items, and stand for them all, "
                f"as {ambiguous[0]!r} does for {self._describe_items(matches[ambiguous[0]])}."
            )
        pairs = [(position, code) for position, text in enumerate(texts) for code in matches[text]]
        positions, codes = np.array(pairs, np.int64).reshape(-1, 2).T
        return positions, codes

    def _have_different_titles(self, codes: list[int]) -> bool:
        return len(codes) > 1 and len({_normalise(self._titles[code]) for code in codes}) > 1

    def _match_id(self, text: str) -> int | None:
        """Match an id. An integer column that once had a missing value often holds 196.0."""
        is_numbered = self._ratings.items.dtype.kind in "iu"
        return self._by_id.get(text.removesuffix(".0") if is_numbered else text)

    def _id_is_not_title(self, code: int) -> bool:
        """Whether the id cannot serve as a title, as a text id does where there are no titles."""
        return bool(self._ratings.titles) or not isinstance(self._ratings.items[code], str)

    def _match_title(self, text: str) -> list[int]:
        """Return the codes of the exact matches of a title, or else of the loose ones."""
        if matches := self._by_title.get(_normalise(text)):
            return matches
        name, year = split_title(text)
        matches = self._by_key.get(_match_key(name), [])
        if not matches and (dated := re.fullmatch(r"(.+?),? (\d{4})", name)):
            matches, year = self._by_key.get(_match_key(dated[1]), []), f" ({dated[2]})"
        if year:
            target_year = _parse_year(year, year)
            distances = {
                code: abs(_parse_year(self._titles[code], year) - target_year) for code in matches
            }
            matches = [code for code in matches if distances[code] == min(1, *distances.values())]
        # A match of the main title wins over a match of an alternative one.
        main = [
            code
            for code in matches
            if _match_key(split_title(self._titles[code])[0]) == _match_key(name)
        ]
        return main or matches

    def _describe_items(self, codes: list[int]) -> str:
        return "; ".join(f"{self._titles[code]} (id {self._ids[code]})" for code in codes)

    def hint(self, text: str) -> str:
        """Return a sentence that suggests similar titles, or "" if there are none."""
        key = _match_key(split_title(text)[0])
        close = get_close_matches(key, self._by_key, 5, 0.7)
        close += [other for other in self._by_key if len(key) > 3 and key in other]
        titles = dict.fromkeys(self._titles[code] for near in close for code in self._by_key[near])
        return f" Close titles: {format_values(titles, 5)}." if titles else ""


def _parse_year(title: str, default: str) -> int:
    """Return the year in brackets at the end of `title`, or else at the end of `default`."""
    pattern = r"\((\d{4})\)\s*$"
    years = re.findall(pattern, title) or re.findall(pattern, default)
    return int(years[0])
