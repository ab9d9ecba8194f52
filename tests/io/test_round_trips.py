"""A table written in any form that we read comes back the same."""

import csv
import io
import json

from hypothesis import given, settings, strategies as st

import recsys_dpmcpm as rd

NAMES = ["user", "item", "rating"]
words = st.text("abé東 ,;\"'\\|", max_size=5).map(lambda text: f"x{text}y")
numbers = st.integers(1, 30)


def delimited(delimiter, **style):
    def write(rows):
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter, **style).writerows([NAMES, *rows])
        return text.getvalue()

    return write


def records(rows):
    return [dict(zip(NAMES, row, strict=True)) for row in rows]


def netflix(rows):
    return "".join(f"{item}:\n{user},{rating},2005-01-10\n" for user, item, rating in rows)


def matrix_market(rows):
    head = f"%%MatrixMarket matrix coordinate integer general\n30 30 {len(rows)}\n"
    return head + "".join(f"{user} {item} {rating}\n" for user, item, rating in rows)


ANY_IDS = [
    delimited(","),
    delimited(";", quoting=csv.QUOTE_ALL),
    delimited("\t"),
    lambda rows: json.dumps(records(rows), indent=1),
    lambda rows: "\n".join(map(json.dumps, records(rows))),
    lambda rows: delimited("\t")(rows).replace(
        "user\titem\trating", "user_id:token\titem_id:token\trating:float"
    ),
]


def tables(ids):
    cells = st.dictionaries(st.tuples(ids, ids), st.integers(1, 5), min_size=1, max_size=12)
    return cells.map(lambda result: [(*pair, rating) for pair, rating in result.items()])


@settings(max_examples=150)
@given(
    st.tuples(tables(words), st.sampled_from(ANY_IDS))
    | st.tuples(tables(numbers), st.sampled_from([*ANY_IDS, netflix, matrix_market]))
)
def test_every_form(tmp_path, case):
    rows, write = case
    (tmp_path / "table").write_bytes(write(rows).encode())
    result = rd.read_ratings(tmp_path / "table").to_frame()[NAMES]
    assert sorted(result.itertuples(index=False, name=None)) == sorted(rows)
