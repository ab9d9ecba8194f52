"""One table, in every container and through every entry point, gives the same ratings."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import rdata
import typer
from hypothesis import given, settings, strategies as st

import recsys_dpmcpm as rd
from recsys_dpmcpm.cli import app
from tests.io.test_cases import CASES
from tests.planted import triples

pytestmark = pytest.mark.filterwarnings("ignore::recsys_dpmcpm.errors.DataWarning")

WORDS = ["bad", "fair", "good"]
# Each option, and how a table that needs it writes a rating of 1 to 3.
SPELLINGS = [
    ({}, lambda rating: rating),
    ({"order": WORDS}, lambda rating: WORDS[rating - 1]),
    ({"decimal": ","}, lambda rating: f"{rating},000"),
    ({"implicit": True}, lambda rating: rating),
]
TABLES = st.dictionaries(
    st.tuples(st.integers(1, 6), st.sampled_from("abcde")), st.integers(1, 3), min_size=3
)


def containers(frame, folder):
    words = frame.select_dtypes(exclude="number")
    writers = {
        "a.csv": lambda path: frame.to_csv(path, index=False),
        "a.tsv.gz": lambda path: frame.to_csv(path, index=False, sep="\t"),
        "a.jsonl": lambda path: frame.to_json(path, orient="records", lines=True),
        "a.xlsx": lambda path: frame.to_excel(path, index=False),
        "a.parquet": frame.to_parquet,
        "a.rda": lambda path: rdata.write_rda(
            path, {"a": frame.astype(dict.fromkeys(words, object))}
        ),
    }
    for name, write in writers.items():
        write(folder / name)
        yield folder / name
    yield from (frame, frame.convert_dtypes(), frame.astype("category"), pl.from_pandas(frame))


@settings(max_examples=25)
@given(TABLES, st.sampled_from(SPELLINGS), st.booleans())
def test_a_long_table(tmp_path, cells, spelling, has_repeat):
    options, spell = spelling
    rows = [(*pair, spell(rating), "02/01/2024") for pair, rating in cells.items()]
    marker = 99 if isinstance(spell(1), int) else "99"
    rows += [(7, "z", marker, "03/01/2024"), *[(*rows[0][:2], spell(1), "01/01/2024")] * has_repeat]
    frame = pd.DataFrame(rows, columns=["who", "what", "mark", "when"])
    options = options | {"user": "who", "item": 2, "rating": "mark", "timestamp": "when"}
    options |= {"missing": 99, "day_first": True, "duplicates": "latest"}
    result = [rd.read_ratings(source, **options) for source in containers(frame, tmp_path)]
    result.append(rd.Ratings.from_frame(frame, **options))
    assert len({ratings.digest() for ratings in result}) == 1
    assert triples(result[0]) == sorted((*pair, rating) for pair, rating in cells.items())
    assert set(result[0].timestamps) == {1704153600}


@settings(max_examples=25)
@given(TABLES, st.sampled_from(SPELLINGS))
def test_a_wide_table(tmp_path, cells, spelling):
    options, spell = spelling
    marker = 99 if isinstance(spell(1), int) else "99"
    frame = pd.DataFrame({"user": range(1, 7), "note": "x"})
    for item in "abcde":
        frame[item] = [
            spell(cells[user, item]) if (user, item) in cells else marker for user in frame["user"]
        ]
    options = options | {"missing": 99, "leave_out": ["note"]}
    result = [rd.read_ratings(source, **options) for source in containers(frame, tmp_path)]
    result += [
        rd.Ratings.from_matrix(source, **options) for source in (frame, frame.set_index("user"))
    ]
    assert len({ratings.digest() for ratings in result}) == 1
    assert triples(result[0]) == sorted((*pair, rating) for pair, rating in cells.items())


NAMES = st.sampled_from(
    [
        "Sum",
        "Total",
        "Average",
        "#N/A",
        "#REF!",
        " a",
        "a ",
        "a",
        "'a'",
        "' a'",
        "1.23457E+18",
        "#",
        "user",
        "1.000000e+00",
        "NA",
        "=x ",
    ]
)


@settings(max_examples=150)
@given(
    st.dictionaries(st.tuples(NAMES, NAMES), st.integers(1, 5), min_size=1, max_size=5),
    st.sampled_from(["csv", "tsv", "parquet"]),
)
def test_whatever_the_items_are_called(tmp_path, cells, suffix):
    rows = [("x", "x", 5), *((*pair, rating) for pair, rating in cells.items())]
    ratings = rd.Ratings.from_frame(pd.DataFrame(rows[::-1], columns=["user", "item", "rating"]))
    ratings = ratings.take(np.arange(len(rows))[::-1])
    rd.write_ratings(ratings, tmp_path / f"out.{suffix}")
    assert rd.read_ratings(tmp_path / f"out.{suffix}").digest() == ratings.digest()


LONG = "user,item,rating\n1,a,4\n1,b,2\n2,a,5\n"
SURVEY = "a,b\n" + "x,y\nz,w\n" * 9
# A command, a file that it refuses, and the advised option with the value that a user would give.
REFUSALS = [
    ("data info", "a,b,c\n1,10,4\n1,20,3\n", "--user-column 1 --item-column 2 --rating-column 3"),
    ("data info", "1,10\n2,10\n", "--implicit"),
    ("data info", "1 10 11\n2 10\n3 10 11 12\n", "--layout lists"),
    ("data info", LONG + "1,a,3\n", "--duplicates last"),
    ("data info", LONG + "2,b,none given\n", "--missing 'none given'"),
    ("data info", "user,item,rating\n1,a,good\n1,b,bad\n", "--order bad,good"),
    ("data info", "user;item;rating\n1;1;1,234\n", "--decimal ,"),
    ("data info", "user,item,rating,date\n1,1,5,01/02/2024\n", "--day-first"),
    ("data info", LONG + '2,"b,3\n3,b,3\n', "--quoting none"),
    ("data info", "user,item,rating\nЮлия,Щит,5\n".encode("cp1251"), "--encoding cp1251"),
    ("data info", "user,a,b,c,Total\nu,1,2,3,6\nv,1,1,1,3\n", "--leave-out-column Total"),
    ("data info", "q,r,s,t,u\n1,1,2,3,3\n2,3,2,1,1\n3,3,2,1,1\n", "--no-row-ids"),
    ("data info", (CASES / "text-dates.parquet").read_bytes(), "--month-first"),
    ("data info", (CASES / "clicks-clicked.csv").read_bytes(), "--implicit"),
    ("data info", (CASES / "wide-demog.csv").read_bytes(), "--layout wide"),
    ("predict model", "p,q,r\n1,a,x\n", "--user-column p --item-column q"),
    ("predict model", "user,item\nЮлия,Щит\n".encode("cp1251"), "--encoding cp1251"),
    ("recommend model --ratings", "item,rating\na,0\nb,4\n", "--missing 0"),
    ("recommend model --ratings", "item,rating\na,8\nb,10\n", "--scale 10"),
    ("recommend model --ratings", "item,rating\na,4\na,5\n", "--duplicates last"),
    (
        "recommend model --ratings",
        "item,rating,date\na,4,01/02/2024\na,5,02/01/2024\n",
        "--day-first",
    ),
    (
        "recommend model --duplicates latest --ratings",
        "item,rating,seen\na,4,1\na,5,2\n",
        "--timestamp-column seen",
    ),
    ("impute --out o.csv", "a,x\n" + SURVEY.replace("w", "x").partition("\n")[2], "--header"),
    ("impute --out o.csv", "a,b\n" + "".join(f"x,t{n}\n" for n in range(20)), "--leave-out b"),
    ("impute --out o.csv", "a,b\n" + "".join(f"x,t{n}\n" for n in range(20)), "--categorical b"),
    ("classes --classes 1", SURVEY, "--by answers"),
    (
        "classes --by answers",
        "a,b,c\n" + "".join(f"{n % 2},{n % 3},t{n}\n" for n in range(20)),
        "--leave-out c",
    ),
]


@pytest.mark.parametrize(
    ("command", "content", "advice"), REFUSALS, ids=[f"{c.split()[0]} {a}" for c, _, a in REFUSALS]
)
def test_a_refusal_names_options_that_exist_and_work(run, command, content, advice):
    Path("in").write_bytes(content if isinstance(content, bytes) else content.encode())
    Path("long.csv").write_text(LONG)
    rd.ItemMode().fit(rd.read_ratings("long.csv")).save("model")
    named = set(re.findall(r"--[a-z-]+", run(*command.split(), "in", code=1).err))
    parser = typer.main.get_command(app)
    for word in command.split():
        parser = getattr(parser, "commands", {}).get(word, parser)
    assert named <= {flag for part in parser.params for flag in (*part.opts, *part.secondary_opts)}
    assert advice.split()[0] in named
    run(*command.split(), "in", *shlex.split(advice))


def test_a_file_of_features_gets_no_advice_for_the_ratings_file(run):
    Path("long.csv").write_text(LONG)
    Path("people.csv").write_bytes("user,town\n1,Москва\n".encode("cp1251"))
    stderr = run("fit", "long.csv", "--user-features", "people.csv", "--out", "m", code=1).err
    assert "--" not in stderr and "CSV in UTF-8" in stderr
