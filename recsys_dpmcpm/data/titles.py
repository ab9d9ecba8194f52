"""Finding an item by what someone typed for it."""

import re
import unicodedata
from collections import defaultdict
from difflib import get_close_matches

from recsys_dpmcpm.checks import listed
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.values import BadValueError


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


class ItemFinder:
    """Gives the code of an id or a title, with or without its year."""

    def __init__(self, known: Ratings, titles_first: bool) -> None:
        self._titles, self._titles_first = known.item_labels(), titles_first
        self._ids = {id_text(item): code for code, item in enumerate(known.items)}
        self._by_key: dict[str, list[int]] = defaultdict(list)
        for code, title in enumerate(self._titles):
            name, year = split_title(title)
            for key in {_key(name), _key(name + year)}:
                self._by_key[key].append(code)

    def __call__(self, text: str) -> int:
        key = _key("".join(split_title(text)))
        found = self._by_key.get(key, [])
        if text in self._ids and not (self._titles_first and found):
            return self._ids[text]
        found = [code for code in found if self._titles[code] == text] or found
        if len(found) == 1:
            return found[0]
        if found:
            ids = list(self._ids)
            choices = "; ".join(f"{self._titles[code]} (id {ids[code]})" for code in found)
            raise BadValueError(f"fits several items: {choices}. Add the year, or give the id")
        close = get_close_matches(key, self._by_key, 5, 0.7)
        close += [other for other in self._by_key if len(key) > 3 and key in other]
        titles = dict.fromkeys(self._titles[code] for near in close for code in self._by_key[near])
        hint = f". Close titles: {listed(titles, 5)}" if titles else ""
        raise BadValueError(f"is not an id or a title that the model knows{hint}")
