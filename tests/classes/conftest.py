from dataclasses import replace

import pandas as pd
import pytest

import recsys_dpmcpm as rd
from tests.planted import planted_answers, planted_choices, planted_tastes

HOSTILE = "</script><img src=x onerror=alert(1)> $\\oops{ =1+1 \x1b"


@pytest.fixture(scope="session")
def tastes():
    """The classes found, the ratings, each user's planted class, and the classes' tastes."""
    ratings, truth, effects = planted_tastes([5, 3, 2])
    titles = {
        item: f"{title} {HOSTILE}" if item < "m2" else title
        for item, title in ratings.titles.items()
    }
    ratings = replace(ratings, titles=titles)
    facts = pd.DataFrame({"age": 20 + 10 * truth, "class": [HOSTILE, "b"] * 150}, ratings.users)
    return rd.find_classes(ratings, users=facts), ratings, truth, effects


@pytest.fixture(scope="session")
def answers():
    frame, truth = planted_answers()
    return rd.find_classes(frame, by="answers"), frame, truth


@pytest.fixture(scope="session")
def choices():
    """The classes, the log, each user's planted class, and their probabilities of each item."""
    log, truth, proba = planted_choices()
    return rd.find_classes(log), log, truth, proba
