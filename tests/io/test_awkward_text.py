"""Ids and titles stay text through every writer."""

import csv
import io
import re

import pandas as pd
import pytest
from hypothesis import assume, example, given, settings, strategies as st

import recsys_dpmcpm as rd
from recsys_dpmcpm.files import unescape_formula
from recsys_dpmcpm.io.reading import source
from recsys_dpmcpm.io.writing import format_csv, write_batches, write_table

PIECES = ["\r", "\n", "\r\n", "\t", '"', "'", ",", ";", "|", " ", "\xa0", "\\", "\u2028", "#"]
PIECES += ["=2+2", "@A1", "-x", "+", "a", "é", "東", "007"]
TEXTS = st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map("".join)
CATALOGUES = st.dictionaries(TEXTS, TEXTS, min_size=1, max_size=4)
SUFFIXES = st.sampled_from(["csv", "tsv", "csv.gz", "parquet"])


def shop(titles):
    """Each item was rated by a user of the same name, and a plain user has none of them."""
    rows = [("plain", "plain", 5), *((name, name, 4) for name in titles)]
    frame = pd.DataFrame(rows, columns=["user", "item", "rating"])
    return rd.Ratings.from_frame(frame, titles=titles)


def written(path):
    """As another program reads it."""
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    mark = "\t" if path.suffix == ".tsv" else ","
    cells = pd.read_csv(path, sep=mark, dtype=str, keep_default_na=False)
    assert not any(
        re.match(r"[=@]|[\t\r\n]\s*=|[-+].*[a-z=]", cell) for cell in cells.to_numpy().flat
    )
    return cells.map(unescape_formula)


@settings(max_examples=150)
@given(CATALOGUES, SUFFIXES)
@example({"a\rb": "Film\r=2+2"}, "csv")
@example({"a": "+\r", "b": "-5 "}, "csv")
@example({"\r": '\r"'}, "tsv")
def test_ratings_read_back(tmp_path, titles, suffix):
    # Cells are trimmed, after which such an apostrophe cannot be told from our own.
    assume(not any(re.match(r"\s+'", title) for title in titles.values()))
    ratings, path = shop(titles), tmp_path / f"out.{suffix}"
    rd.write_ratings(ratings, path)
    assert len(written(path)) == len(ratings)
    result = rd.read_ratings(path)
    assert result.digest() == ratings.digest()
    assert {item: title.strip() for item, title in result.titles.items()} == {
        item: title.strip() for item, title in titles.items() if title.strip()
    }


@given(CATALOGUES, SUFFIXES)
def test_lists_from_a_saved_model_read_back(tmp_path, titles, suffix):
    rd.Popular().fit(shop(titles)).save(tmp_path / "model")
    rd.load_model(tmp_path / "model").write_lists(tmp_path / f"out.{suffix}", n=len(titles))
    listed = written(tmp_path / f"out.{suffix}").query("user == 'plain'")
    assert dict(zip(listed["item"], listed["title"], strict=True)) == titles


@given(st.lists(TEXTS, min_size=2, max_size=2, unique=True), st.sampled_from(",;\t"))
def test_any_table_keeps_its_rows_and_names(cells, mark):
    text = format_csv(pd.DataFrame([cells], columns=cells), mark)
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=mark)
    assert [list(map(unescape_formula, row)) for row in rows] == [cells, cells]


@pytest.mark.parametrize("size", range(20, 36))
def test_a_chunk_may_end_inside_a_quoted_cell(tmp_path, monkeypatch, size):
    monkeypatch.setattr(source, "_CHUNK_BYTES", size)
    ratings = shop({"a\rb\r\nc": "x\r\ry", "d\re": "z"})
    rd.write_ratings(ratings, tmp_path / "out.csv")
    assert rd.read_ratings(tmp_path / "out.csv").digest() == ratings.digest()


@pytest.mark.parametrize("items", [[], ["a"]])
def test_parquet_whose_first_part_is_empty(tmp_path, items):
    parts = [pd.DataFrame({"item": [], "rank": []}), pd.DataFrame({"item": items, "rank": 1})]
    assert write_batches(parts, tmp_path / "out.parquet") == len(items)
    assert pd.read_parquet(tmp_path / "out.parquet")["item"].tolist() == items


def test_parquet_takes_numbers_beside_text(tmp_path):
    write_table(pd.DataFrame({"item": [7, "a", None]}), tmp_path / "out.parquet")
    assert pd.read_parquet(tmp_path / "out.parquet")["item"].dropna().tolist() == ["7", "a"]


def test_a_bar_in_a_title_is_no_list():
    features = pd.DataFrame({"title": ["Face|Off", 300], "item": [0, 1]})
    ratings = rd.Ratings.from_matrix([[5, 3]]).with_features(items=features)
    assert ratings.titles == {0: "Face|Off", 1: "300"}
