"""Folders of Parquet parts, zips and workbooks."""

import sys
import uuid
import warnings
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import recsys_dpmcpm as rd
from tests.io.test_cases import CASES
from tests.planted import triples

FIRST = {"user": [1, 2], "item": ["a", "b"], "rating": [5, 3]}
SECOND = {"user": [3], "item": ["a"], "rating": [4]}
ALL = [(1, "a", 5), (2, "b", 3), (3, "a", 4)]


def folder(path, parts):
    for name, columns in parts.items():
        (path / name).parent.mkdir(exist_ok=True)
        pq.write_table(pa.table(columns), path / name)
    return path


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"note": ["x", "y"]}, {"note": [None]}),
        ({"note": ["x", "y"]}, {"note": pa.array([None], pa.float64())}),
        ({"user": pa.array([1, 2], pa.int32())}, {"rating": [4.0]}),
        ({"item": pa.array(["a", "b"]).dictionary_encode()}, {}),
    ],
)
def test_parts_whose_types_differ(tmp_path, first, second):
    parts = {"part-0.parquet": FIRST | first, "part-1.parquet": SECOND | second}
    assert triples(rd.read_ratings(folder(tmp_path, parts))) == ALL


def test_a_partition_key_that_is_also_in_the_files(tmp_path):
    parts = {"user=1/a.parquet": pa.table(FIRST)[:1], "user=3/a.parquet": SECOND}
    assert triples(rd.read_ratings(folder(tmp_path, parts))) == [ALL[0], ALL[2]]


def test_the_partition_of_rows_without_a_key(tmp_path):
    table = pa.table({"user": [1, 2, 3], "item": list("aba"), "time": [7, None, 9]})
    pq.write_to_dataset(table, tmp_path / "by time", partition_cols=["time"])
    with pytest.warns(rd.DataWarning, match="1 row.* no user or no item"):
        assert rd.read_ratings(tmp_path / "by time", item="time", implicit=True).n_items == 2
    with warnings.catch_warnings(action="ignore"):
        assert np.nansum(rd.read_ratings(tmp_path / "by time").timestamps) == 16


def test_arrows_own_names_for_parts(tmp_path):
    for columns in (FIRST, SECOND):
        pq.write_to_dataset(pa.table(columns), tmp_path)
    assert triples(rd.read_ratings(tmp_path)) == ALL


def test_binary_ids_become_text_that_a_model_file_holds(tmp_path):
    users = [uuid.UUID(int=2**127 + 1).bytes, b"ann", b"\xff\x00"]
    pq.write_table(pa.table({"user": users, "item": [1, 2, 1]}), tmp_path / "log")
    rd.Popular().fit(rd.read_ratings(tmp_path / "log")).save(tmp_path / "model")
    saved = rd.load_model(tmp_path / "model").ratings_.users
    assert set(saved) == {str(uuid.UUID(bytes=users[0])), "ann", "0xff00"}


def test_the_advice_for_a_zip_of_two_tables_works(tmp_path):
    with pytest.raises(rd.DataError, match=r"'shop/buys.csv'.*Unpack it"):
        rd.read_ratings(CASES / "two-tables.zip")
    zipfile.ZipFile(CASES / "two-tables.zip").extractall(tmp_path)
    assert len(rd.read_ratings(tmp_path / "shop/buys.csv"))


def test_an_old_workbook_needs_no_library_to_be_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(rd.DataError, match="Save it as xlsx or CSV"):
        rd.read_ratings(CASES / "old-workbook.xls")


def test_a_tables_binary_ids_are_found_after_saving(tmp_path):
    log = rd.read_ratings(pa.table({"user": [b"\xff\x00", b"ann"], "item": [1, 2]}))
    rd.Popular().fit(log).save(tmp_path / "model")
    assert rd.load_model(tmp_path / "model").recommend(b"\xff\x00", 1)["item"].tolist() == [2]
