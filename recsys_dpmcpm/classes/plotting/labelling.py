"""The words that say who each class is, in as many lines as there is room for."""

from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.plots.text_layout import Entry, Lettering, Line

_NAMED_ITEMS, _PHRASE_LETTERS = 4, 36
_MOST_LINES = 4  # for a class's items


class ClassWords:
    def __init__(self, method: Method) -> None:
        stats = method.stats
        self.tags, self.titles, self.traits = (
            method.effect_wording.tags,
            method.effect_wording.titles,
            method.effect_wording.traits(),
        )
        self.are_named = self.tags != stats.names
        self.shares = ["<1%" if share < 0.005 else f"{share:.0%}" for share in stats.shares]
        estimated = "estimated share " * bool(stats.result.shares.size)
        self.sizes = [
            f"{size:,} user{'s' * int(size > 1)} ({estimated}{share})"
            for size, share in zip(stats.sizes, self.shares, strict=True)
        ]
        self.items: list[dict[str, list[str]]] = [{} for _ in self.tags]  # by "likes" or the like
        for lead, sign in method.effect_wording.map_headings.items():
            rows = stats.top_effects(_NAMED_ITEMS, sign)
            phrases = method.effect_wording.item_phrases(rows, _PHRASE_LETTERS, year=False)
            for number, own in phrases.groupby(rows["class"]):
                self.items[number - 1][lead] = list(own)

    def _heading(self, at: int) -> str:
        return f"{self.titles[at]}{',' if self.are_named else ':'} {self.sizes[at]}"

    def label(self, at: int, lettering: Lettering, room: float, n_lines: int) -> list[Line]:
        """To stand beside the map."""
        headings = [self._heading(at)]
        if lettering.width(headings[0], bold=True) > room:
            headings = [self.titles[at], self.sizes[at]][:n_lines]
        lines = [[Entry(lettering.clip(text, room, bold=True), bold=True)] for text in headings]
        # The trait leaves a line for the items, which say more.
        texts = lettering.wrap(self.traits[at], room, 1) if n_lines > len(lines) + 1 else []
        spare = min(n_lines - len(lines) - len(texts), _MOST_LINES)
        for place, (lead, phrases) in enumerate(self.items[at].items()):
            share = -(-spare // (len(self.items[at]) - place))
            own = _filled(lead, phrases, lettering, room, share)
            texts, spare = texts + own, spare - len(own)
        return lines + [[Entry(text)] for text in texts]

    def line(self, at: int, lettering: Lettering, room: float) -> Line:
        """To stand under the map."""
        heading = f"{self.titles[at]} ({self.shares[at]})"
        line = [Entry(lettering.clip(heading, room, bold=True), bold=True)]
        for lead, phrases in self.items[at].items():
            for count in range(min(len(phrases), 2), 0, -1):
                entry = Entry(f"{lead} {'; '.join(phrases[:count])}")
                if lettering.line_width([*line, entry]) <= room:
                    line.append(entry)
                    break
        return line

    def on_strip(self, lettering: Lettering, widths: list[float], with_shares: bool) -> list[str]:
        """The fullest form that fits over every class."""
        forms = [self.titles, self.tags] if self.are_named else [self.tags]
        for form in forms:
            shared = [f"{text} ({share})" for text, share in zip(form, self.shares, strict=True)]
            for texts in [shared, form] if with_shares else [form]:
                if all(lettering.width(t, True) < w for t, w in zip(texts, widths, strict=True)):
                    return texts
        return self.tags


def _filled(
    lead: str, phrases: list[str], lettering: Lettering, room: float, most: int
) -> list[str]:
    """As many whole phrases as fit in that many lines."""
    for count in range(len(phrases), 1, -1):
        if len(lines := lettering.wrap(f"{lead} {'; '.join(phrases[:count])}", room)) <= most:
            return lines
    return lettering.wrap(f"{lead} {phrases[0]}", room, most) if most else []
