"""The three ways of grouping. Each owns its scale, its wording and its effects."""

from recsys_dpmcpm.classes.methods.answers import ByAnswers
from recsys_dpmcpm.classes.methods.base import Way
from recsys_dpmcpm.classes.methods.choices import ByChoices
from recsys_dpmcpm.classes.methods.taste import ByTaste

WAYS: dict[str, type[Way]] = {"taste": ByTaste, "answers": ByAnswers, "choices": ByChoices}
