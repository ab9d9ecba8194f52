"""Infers the order of categories from their names: numbers, ranges of numbers and Likert scales."""

import re
from contextlib import suppress

# Patterns for the answers of common rating scales, from low to high.
_MIDDLE = "neutral|undecided|neither .*"
_TEXT_SCALES = (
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
_RANGE = rf"\d\D{{0,2}}([-\u2013,]| to )\D{{0,3}}\d|\+|\u2265|\bor (more|older)\b|{_BELOW}|{_ABOVE}"
_MULTIPLIERS = {"": 1, "k": 1e3, "m": 1e6}


def _rank_on_scale(scale: str, name: str) -> int | None:
    """Return the position of an answer on one of `_TEXT_SCALES`, or None if it is not on it."""
    normalised = re.sub(r"[^a-z]+", " ", name.casefold()).strip()
    for rank, pattern in enumerate(scale.split(", ")):
        if re.fullmatch(pattern, normalised):
            return rank
    return None


def _range_sort_key(name: str) -> tuple[float, int] | None:
    """Return a key that sorts 'under 18' before '18-24', and '$50k-$99k' before 'over $100k'."""
    numbers = re.findall(rf"(-(?=\d)(?<![\w ]-))?({_NUMBER})([km]\b)?", name)
    if not numbers:
        return None
    minus, digits, multiplier = numbers[0]
    value = float(digits.replace(",", ""))
    if not multiplier and value < 1000:  # as in '25-50k'
        multiplier = numbers[-1][2]
    start = (-value if minus else value) * _MULTIPLIERS[multiplier]
    return start, bool(re.search(_ABOVE, name)) - bool(re.search(_BELOW, name))


def infer_order(names: list[str]) -> list[str]:
    """Return the names from low to high, or an empty list if they imply no order."""
    with suppress(ValueError):
        return sorted(names, key=float)  # a file's numbers are text, which puts 10 before 2
    for scale in _TEXT_SCALES:
        ranks = {name: rank for name in names if (rank := _rank_on_scale(scale, name)) is not None}
        if len(ranks) == len(names):
            return sorted(names, key=ranks.__getitem__)
    keys = {name: key for name in names if (key := _range_sort_key(name.casefold()))}
    n_ranges = sum(bool(re.search(_RANGE, name.casefold())) for name in names)
    if len(set(keys.values())) == len(names) and n_ranges:
        return sorted(names, key=keys.__getitem__)
    return []
