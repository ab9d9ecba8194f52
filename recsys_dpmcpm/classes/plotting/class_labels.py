"""The map's label for each class, shortened to the space that it has."""

from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.plots.text_layout import FontMetrics, Line, TextSpan

_N_LISTED_ITEMS, _MAX_PHRASE_LENGTH = 4, 36
_MAX_ITEM_LINES = 4  # for a class's items


class ClassLabels:
    """Each class's title, size and most distinctive items, as text for the map."""

    def __init__(self, method: Method) -> None:
        stats = method.stats
        wording = method.effect_wording
        self.tags, self.titles, self.traits = wording.tags, wording.titles, wording.traits()
        self.are_named = self.tags != stats.names
        self.shares = ["<1%" if share < 0.005 else f"{share:.0%}" for share in stats.shares]
        estimated = "estimated share " if stats.result.shares.size else ""
        self.sizes = [
            f"{size:,} user{'s' if size > 1 else ''} ({estimated}{share})"
            for size, share in zip(stats.sizes, self.shares, strict=True)
        ]
        self.items: list[dict[str, list[str]]] = [{} for _ in self.tags]  # by "likes" or the like
        for prefix, sign in wording.map_headings.items():
            rows = stats.top_effects(_N_LISTED_ITEMS, sign)
            phrases = wording.item_phrases(rows, _MAX_PHRASE_LENGTH, year=False)
            for number, class_phrases in phrases.groupby(rows["class"]):
                self.items[number - 1][prefix] = list(class_phrases)

    def _heading(self, index: int) -> str:
        return f"{self.titles[index]}{',' if self.are_named else ':'} {self.sizes[index]}"

    def side_label(
        self, index: int, lettering: FontMetrics, width: float, n_lines: int
    ) -> list[Line]:
        """Return a class's label of at most `n_lines` lines, to stand beside the map."""
        headings = [self._heading(index)]
        if lettering.width(headings[0], bold=True) > width:
            headings = [self.titles[index], self.sizes[index]][:n_lines]
        lines = [[TextSpan(lettering.clip(text, width, bold=True), bold=True)] for text in headings]
        # The trait leaves a line for the items, which say more.
        texts = lettering.wrap(self.traits[index], width, 1) if n_lines > len(lines) + 1 else []
        n_spare_lines = min(n_lines - len(lines) - len(texts), _MAX_ITEM_LINES)
        for position, (prefix, phrases) in enumerate(self.items[index].items()):
            max_lines = -(-n_spare_lines // (len(self.items[index]) - position))
            wrapped = _wrap_phrases(prefix, phrases, lettering, width, max_lines)
            texts, n_spare_lines = texts + wrapped, n_spare_lines - len(wrapped)
        return lines + [[TextSpan(text)] for text in texts]

    def footer_label(self, index: int, lettering: FontMetrics, width: float) -> Line:
        """Return a class's label in one line, to stand under the map."""
        heading = f"{self.titles[index]} ({self.shares[index]})"
        line = [TextSpan(lettering.clip(heading, width, bold=True), bold=True)]
        for prefix, phrases in self.items[index].items():
            for count in range(min(len(phrases), 2), 0, -1):
                entry = TextSpan(f"{prefix} {'; '.join(phrases[:count])}")
                if lettering.line_width([*line, entry]) <= width:
                    line.append(entry)
                    break
        return line

    def strip_texts(
        self, lettering: FontMetrics, widths: list[float], with_shares: bool
    ) -> list[str]:
        """Return the longest form of the classes' names that fits their boxes above the map."""
        forms = [self.titles, self.tags] if self.are_named else [self.tags]
        for form in forms:
            with_share = [
                f"{text} ({share})" for text, share in zip(form, self.shares, strict=True)
            ]
            for texts in [with_share, form] if with_shares else [form]:
                if all(
                    lettering.width(text, True) < width
                    for text, width in zip(texts, widths, strict=True)
                ):
                    return texts
        return self.tags


def _wrap_phrases(
    prefix: str, phrases: list[str], lettering: FontMetrics, width: float, max_lines: int
) -> list[str]:
    """Wrap as many whole phrases as fit in `max_lines` lines."""
    for count in range(len(phrases), 1, -1):
        if (
            len(lines := lettering.wrap(f"{prefix} {'; '.join(phrases[:count])}", width))
            <= max_lines
        ):
            return lines
    return lettering.wrap(f"{prefix} {phrases[0]}", width, max_lines) if max_lines else []
