"""Finding an item by what someone typed for it."""

import re
import unicodedata
from collections import defaultdict
from difflib import get_close_matches

from recsys_dpmcpm.checks import listed
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.values import BadValueError

_ARTICLES = "The|An?|L[ae]s?|L'|Il|El|Los|Das|Der|Die"


def split_title(title: str) -> tuple[str, str]:
    """'Usual Suspects, The (a.k.a. X) (1995)' gives 'The Usual Suspects' and ' (1995)'."""
    title = " ".join(title.split())
    found = re.fullmatch(r"(.+?)(?: \([^()]*\))*( \(\d{4}\))", title)
    name, year = found.groups() if found else (title, "")
    return re.sub(r"^(.*), (The|A|An)$", r"\2 \1", name, flags=re.IGNORECASE), year


def _key(text: str) -> str:
    """Without case, accents, punctuation or a leading article."""
    plain = re.sub(r"^(the|an?) ", "", unicodedata.normalize("NFKD", text).casefold())
    return re.sub(r"\W", "", plain)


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
    """Gives the code of an id, or of a title with or without its year.

    A year must match. Catalogues often differ by one, which is allowed where none matches exactly.
    """

    def __init__(self, known: Ratings, titles_only: bool = False) -> None:
        self._titles, self._ids = known.item_labels(), [id_text(item) for item in known.items]
        self._codes = {} if titles_only else {text: code for code, text in enumerate(self._ids)}
        self._by_key: dict[str, list[int]] = defaultdict(list)
        for code, (item, title) in enumerate(zip(known.items, self._titles, strict=True)):
            if item in known.titles or isinstance(item, str):  # a bare number is no title
                for key in _names(title) - {""}:
                    self._by_key[key].append(code)

    def __call__(self, text: str) -> int:
        if text in self._codes:
            return self._codes[text]
        name, year = split_title(text)
        found = self._by_key.get(_key(name), [])
        if not found and (dated := re.fullmatch(r"(.+?),? (\d{4})", name)):
            found, year = self._by_key.get(_key(dated[1]), []), f" ({dated[2]})"
        found = [code for code in found if self._titles[code] == text] or found
        if year:
            gaps = {
                code: abs(_year(self._titles[code], year) - _year(year, year)) for code in found
            }
            found = [code for code in found if gaps[code] == min(1, *gaps.values())]
        found = [
            code for code in found if _key(split_title(self._titles[code])[0]) == _key(name)
        ] or found
        if len(found) == 1:
            return found[0]
        if found:
            choices = "; ".join(f"{self._titles[code]} (id {self._ids[code]})" for code in found)
            raise BadValueError(f"fits several items: {choices}. Add the year, or give the id")
        raise UnknownItemError("is not an id or a title that the model knows")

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
