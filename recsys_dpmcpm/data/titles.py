"""Finding an item by what someone typed for it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, warn
from recsys_dpmcpm.data.columns import role_of
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.values import BadValueError

_ARTICLES = "The|An?|L[ae]s?|L'|Il|El|Los|Das|Der|Die"
_TITLE_HEADINGS = ("name", "title", "titles", "original title", "product name", "description")
_PHRASE = re.compile(r"[^\W\d]{3} [^\W\d]|\(\d{4}\)$")  # two words or a year, as no code has
_SHARE_OF_PHRASES = 0.25  # of a catalogue's titles; the others are single words


def split_title(title: str) -> tuple[str, str]:
    """'Usual Suspects, The (a.k.a. X) (1995)' gives 'The Usual Suspects' and ' (1995)'."""
    title = " ".join(title.split())
    found = re.fullmatch(r"(.+?)(?: \([^()]*\))*( \(\d{4}\))", title)
    name, year = found.groups() if found else (title, "")
    return re.sub(r"^(.*), (The|A|An)$", r"\2 \1", name, flags=re.IGNORECASE), year


def _key(text: str) -> str:
    """Without case, accents, punctuation or a leading article. Numbers stay apart."""
    plain = re.sub(r"^(the|an?) ", "", unicodedata.normalize("NFKD", text).casefold())
    plain = re.sub(r"(?<=\d),(?=\d{3})", "", plain)
    return re.sub(r"\W", "", re.sub(r"(?<=\d)\W+(?=\d)", "_", plain))


def _tidy(title: str) -> str:
    """Without the differences that a reader does not count: case and the kind of space."""
    return " ".join(unicodedata.normalize("NFKC", title).casefold().split())


def heads_titles(heading: object) -> bool:
    return re.search("title|name|description", str(heading).casefold()) is not None


def heads_items(heading: object) -> bool:
    return str(heading).casefold() in _TITLE_HEADINGS or role_of(heading) == "item"


def with_years(titles: Sequence[str], years: Sequence[str]) -> list[str]:
    """Each title with its year in brackets, where there is a column of years."""
    years = [year.removesuffix(".0") for year in years] or [""] * len(titles)
    return [
        f"{title} ({year})" if title and year and not title.endswith(f"({year})") else title
        for title, year in zip(titles, years, strict=True)
    ]


def _titles_of(known: Ratings) -> dict[int, str]:
    """By item code. A catalogue without titles may have them for ids, which then hold phrases."""
    if known.titles:
        return {
            code: str(known.titles[item])
            for code, item in enumerate(known.items)
            if item in known.titles
        }
    texts = {code: item for code, item in enumerate(known.items) if isinstance(item, str)}
    n_phrases = sum(bool(_PHRASE.search(text)) for text in texts.values())
    return texts if n_phrases >= _SHARE_OF_PHRASES * len(texts) else {}


def _names(title: str) -> set[str]:
    """The keys of a title's name, and of the other names that it gives in brackets."""
    others = re.findall(r"\((?:a\.k\.a\. )?([^()]*[^\d()][^()]*)\)", title)
    names = [split_title(title)[0], *others]
    return {
        _key(re.sub(rf"^(.*), ({_ARTICLES})$", r"\2 \1", name, flags=re.IGNORECASE))
        for name in names
    }


class UnknownItemError(BadValueError):
    """No item has that id or title."""


class ItemFinder:
    """Gives the code of an id, which must match exactly, or of a title, which may match loosely.

    A year must match. Catalogues often differ by one, which is allowed where none matches exactly.
    With `as_title`, a text such as "300" is not taken for an id.
    """

    def __init__(self, known: Ratings) -> None:
        self._known, self._titles = known, _titles_of(known)
        self._ids = [id_text(item) for item in known.items]
        self._by_id = {text: code for code, text in enumerate(self._ids)}
        self._by_title: dict[str, list[int]] = defaultdict(list)
        for code, title in self._titles.items():
            self._by_title[_tidy(title)].append(code)

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        by_key = defaultdict(list)
        for code, title in self._titles.items():
            for key in _names(title) - {""}:
                by_key[key].append(code)
        return by_key

    def __call__(self, text: str, as_title: bool = False) -> int:
        found = self.all_of(text, as_title)
        if len(found) > 1:
            found = [code for code in found if self._titles[code] == text] or found
        if len(found) == 1:
            return found[0]
        if found:
            raise BadValueError(
                f"fits several items: {self._described(found)}. Add the year, or give the id"
            )
        raise UnknownItemError("is not an id or a title that the model knows")

    def knows_exactly(self, text: str) -> bool:
        return text in self._by_id or _tidy(text) in self._by_title

    def are_titles(self, texts: Iterable[str]) -> bool:
        """Whether a list without a heading is one of titles: some are, and none is only an id."""
        kinds = {(text in self._by_id, bool(self._with_title(text))) for text in set(texts)}
        return (False, True) in kinds and (True, False) not in kinds

    def all_of(self, text: str, as_title: bool = False) -> list[int]:
        """The codes of all the items that fit equally well."""
        code = self._code_of_id(text)
        if code is not None and not (as_title and self._is_only_an_id(code)):
            return [code]
        return self._with_title(text)

    def find_all(
        self, texts: Sequence[Any], what: str, as_titles: bool = False
    ) -> tuple[Array, Array]:
        """Pairs of a place in `texts` and an item's code, with a warning of what is unknown or
        unclear. `what` says in it where the texts come from."""
        found = {
            text: self.all_of(text, as_titles) if isinstance(text, str) else []
            for text in dict.fromkeys(texts)
        }
        if lost := [text for text, codes in found.items() if not codes]:
            hint = self.hint(lost[0]) if isinstance(lost[0], str) else ""
            warn(f"{len(lost):,} unknown item(s){what} left out: {listed(lost)}.{hint}")
        if shared := [text for text, codes in found.items() if self._differ(codes)]:
            warn(
                f"{len(shared):,} title(s){what} fit several items, and stand for them all, as "
                f"{shared[0]!r} does for {self._described(found[shared[0]])}."
            )
        pairs = [(place, code) for place, text in enumerate(texts) for code in found[text]]
        places, codes = np.array(pairs, np.int64).reshape(-1, 2).T
        return places, codes

    def _differ(self, codes: list[int]) -> bool:
        return len(codes) > 1 and len({_tidy(self._titles[code]) for code in codes}) > 1

    def _code_of_id(self, text: str) -> int | None:
        """A column that once held a gap is often written as 196.0."""
        is_numbered = self._known.items.dtype.kind in "iu"
        return self._by_id.get(text.removesuffix(".0") if is_numbered else text)

    def _is_only_an_id(self, code: int) -> bool:
        """Where there are no titles, an id that is text serves as one."""
        return bool(self._known.titles) or not isinstance(self._known.items[code], str)

    def _with_title(self, text: str) -> list[int]:
        if found := self._by_title.get(_tidy(text)):
            return found
        name, year = split_title(text)
        found = self._by_key.get(_key(name), [])
        if not found and (dated := re.fullmatch(r"(.+?),? (\d{4})", name)):
            found, year = self._by_key.get(_key(dated[1]), []), f" ({dated[2]})"
        if year:
            gaps = {
                code: abs(_year(self._titles[code], year) - _year(year, year)) for code in found
            }
            found = [code for code in found if gaps[code] == min(1, *gaps.values())]
        return [
            code for code in found if _key(split_title(self._titles[code])[0]) == _key(name)
        ] or found

    def _described(self, codes: list[int]) -> str:
        return "; ".join(f"{self._titles[code]} (id {self._ids[code]})" for code in codes)

    def hint(self, text: str) -> str:
        key = _key(split_title(text)[0])
        close = get_close_matches(key, self._by_key, 5, 0.7)
        close += [other for other in self._by_key if len(key) > 3 and key in other]
        titles = dict.fromkeys(self._titles[code] for near in close for code in self._by_key[near])
        return f" Close titles: {listed(titles, 5)}." if titles else ""


def _year(title: str, otherwise: str) -> int:
    """The year in brackets at the end of `title`, or else of `otherwise`."""
    return int(
        re.findall(r"\((\d{4})\)\s*$", title if re.search(r"\(\d{4}\)\s*$", title) else otherwise)[
            0
        ]
    )
