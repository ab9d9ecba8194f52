"""The order that categories have of themselves: numbers, bands of numbers, and worded scales."""

import re
from contextlib import suppress

# Patterns for the answers of the usual rating scales, from low to high.
_MIDDLE = "neutral|undecided|neither .*"
_WORDED_SCALES = (
    *(
        f"(strongly|very|completely) {no}, {no}, (somewhat|slightly) {no}, {_MIDDLE}, "
        f"(somewhat|slightly) {yes}, {yes}, (strongly|very|completely) {yes}"
        for no, yes in (
            ("disagree", "agree"),
            ("(dis|un)satisfied", "satisfied"),
            ("unlikely", "likely"),
        )
    ),
    "never, rarely|seldom, sometimes|occasionally, often|frequently|usually, very often, always",
    "never, yearly, monthly, weekly, daily",
    "very (poor|bad), poor|bad, fair|average|ok, good, very good, excellent",
    "none, very low, low, medium|moderate, high, very high",
)
_NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"
_BELOW = r"<|\u2264|\b(under|below|less|fewer|younger|up to)\b"
_ABOVE = r">|\b(over|above|more than|older than)\b"
_IN_A_BAND = (
    rf"\d\D{{0,2}}([-\u2013,]| to )\D{{0,3}}\d|\+|\u2265|\bor (more|older)\b|{_BELOW}|{_ABOVE}"
)
_MULTIPLES = {"": 1, "k": 1e3, "m": 1e6}


def _rank_on(scale: str, name: str) -> int | None:
    plain = re.sub(r"[^a-z]+", " ", name.casefold()).strip()
    return next(
        (at for at, words in enumerate(scale.split(", ")) if re.fullmatch(words, plain)), None
    )


def _band_start(name: str) -> tuple[float, int] | None:
    """A key by which 'under 18' comes before '18-24', and '$50k-$99k' before 'over $100k'."""
    numbers = re.findall(rf"(-(?=\d)(?<![\w ]-))?({_NUMBER})([km]\b)?", name)
    if not numbers:
        return None
    minus, digits, multiple = numbers[0]
    multiple = multiple or numbers[-1][2] * (float(digits.replace(",", "")) < 1000)  # '25-50k'
    start = float(minus + digits.replace(",", "")) * _MULTIPLES[multiple]
    return start, bool(re.search(_ABOVE, name)) - bool(re.search(_BELOW, name))


def in_order(names: list[str]) -> list[str]:
    """From low to high, or nothing if they have no order that can be told from them."""
    with suppress(ValueError):
        return sorted(names, key=float)  # a file's numbers are text, which puts 10 before 2
    for scale in _WORDED_SCALES:
        ranks = {name: rank for name in names if (rank := _rank_on(scale, name)) is not None}
        if len(ranks) == len(names):
            return sorted(names, key=ranks.__getitem__)
    starts = {name: start for name in names if (start := _band_start(name.casefold()))}
    n_bands = sum(bool(re.search(_IN_A_BAND, name.casefold())) for name in names)
    if len(set(starts.values())) == len(names) and n_bands:
        return sorted(names, key=starts.__getitem__)
    return []
