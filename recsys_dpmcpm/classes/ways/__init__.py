"""The three ways of grouping. Each owns its scale, its wording and its effects."""

from recsys_dpmcpm.classes.ways.answers import ByAnswers
from recsys_dpmcpm.classes.ways.base import Way
from recsys_dpmcpm.classes.ways.choices import ByChoices
from recsys_dpmcpm.classes.ways.taste import ByTaste

WAYS: dict[str, type[Way]] = {"taste": ByTaste, "answers": ByAnswers, "choices": ByChoices}
