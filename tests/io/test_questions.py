"""A survey's columns that are not questions."""

import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.data.tables.frame import FrameTable
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.questions import select_questions
from recsys_dpmcpm.data.tables.responses import read_responses
from recsys_dpmcpm.io.reading.dispatch import open_table
from tests.io.test_cases import CASES

N = 120
RNG = np.random.default_rng(0)
QUESTIONS = pd.DataFrame({f"q{n}": RNG.choice(["yes", "no", "maybe"], N) for n in range(4)})
QUESTIONS["nps"] = RNG.integers(0, 11, N)
STARTS = pd.date_range("2024-03-01", periods=N, freq="37min")
NON_QUESTIONS = {
    "Network, hashed": ([f"{n * 7919:x}f1" for n in range(N)], "an id"),
    "Email": ("anonymous", "bookkeeping"),
    "Name": (None, "an empty column"),
    "Day": (STARTS.strftime("%d/%m/%Y"), "a time"),
    "Why?": ([f"For reason number {n}" if n < 8 else None for n in range(N)], "free text"),
    "Seconds": (RNG.integers(60, 900, N), "an amount"),
}
SURVEY = QUESTIONS.assign(**{name: cells for name, (cells, _) in NON_QUESTIONS.items()})


def questions(source, **options):
    options = ReadOptions.from_dict(options)
    table = FrameTable(source) if isinstance(source, pd.DataFrame) else open_table(source, options)
    return list(select_questions(read_responses(table, options)).answers)


def advised(message):
    return shlex.split(re.search(r"\(--leave-out (.*)\)\.", str(message))[1])


def test_one_refusal_names_them_all_and_the_option_works():
    with pytest.raises(rd.DataError) as refusal:
        questions(SURVEY)
    for name, (_, description) in NON_QUESTIONS.items():
        assert f"{name!r} looks like {description}" in str(refusal.value)
    assert questions(SURVEY, leave_out=advised(refusal.value)) == list(QUESTIONS)


@pytest.mark.parametrize("starts", [STARTS, STARTS.strftime("%m/%d/%y %H:%M:%S")])
def test_a_forms_export_loses_them_with_one_warning(starts):
    with pytest.warns(rd.DataWarning, match="were left out") as caught:
        assert questions(SURVEY.assign(Began=starts)) == list(QUESTIONS)
    assert len(caught) == 1 and all(repr(name) in str(caught[0].message) for name in NON_QUESTIONS)


def test_kobo():
    with pytest.warns(rd.DataWarning, match="_submitted_by") as caught:
        result = questions(CASES / "kobo-export.csv")
    assert result == [f"Question {n}" for n in range(1, 6)]
    assert questions(CASES / "kobo-export.csv", leave_out=advised(caught[0].message)) == result


def test_amounts_with_few_values_are_kept_with_a_warning():
    with pytest.warns(rd.DataWarning, match="were kept.*--leave-out age,height,weight"):
        assert len(questions(CASES / "survey-with-measures.csv")) == 9


def test_row_numbers_yield_to_a_column_of_ids():
    assert questions(CASES / "frame-with-id.rda") == ["q1", "q2", "q3", "q4", "q5"]
    filtered = QUESTIONS.assign(id=range(500, 500 + N)).iloc[::2]
    assert read_responses(FrameTable(filtered), ReadOptions()).answers.index[1] == 502


def test_real_questions_draw_no_complaint():
    scales = pd.DataFrame(RNG.integers(-10, 11, (N, 4)), columns=list("abcd"))
    countries = QUESTIONS.assign(land=RNG.choice([f"Land {c}" for c in "ABCDEFGHIJKLMNOPQR"], N))
    with warnings.catch_warnings(action="error"):
        assert [len(questions(table)) for table in (scales, countries)] == [4, 6]


def test_a_column_that_is_set_aside_is_untouched():
    table = QUESTIONS.assign(w=np.append(RNG.random(N - 1), 99.0))
    result = read_responses(FrameTable(table), ReadOptions(missing=99), auxiliary=["w"])
    assert list(select_questions(result).answers) == list(QUESTIONS)
    assert result.auxiliary["w"].equals(table["w"])


def test_impute_copies_what_is_no_question_and_fills_declared_missing_values(run):
    assert "'_uuid'" in run("impute", CASES / "kobo-export.csv", "--out", "out.csv").err
    assert pd.read_csv("out.csv", sep=";").shape[1] == 18
    assert "Filled 43 " in run("impute", CASES / "declared-missing.rda", "--out", "out.csv").out


@pytest.mark.parametrize(
    ("name", "flags", "n_questions"),
    [
        ("kobo-export.csv", [], 5),
        ("survey-with-measures.csv", ["--leave-out", "age,height,weight"], 6),
    ],
)
def test_the_questions_alone_give_two_classes(run, name, flags, n_questions):
    run("classes", CASES / name, "--by", "answers", "--out", "found", *flags)
    result = rd.load_classes("found/classes.npz")
    assert result.labels.nunique() == 2 and result.profiles["item"].nunique() == n_questions
