"""The quick paths that large files take, on small files cut into small blocks."""

import gzip

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.io.reading import parsing, source


@pytest.fixture
def parsed_by_arrow(monkeypatch):
    """Whether Arrow, and not the slow parser, took each block."""
    monkeypatch.setattr(source, "_CHUNK_BYTES", 5003)
    used_arrow, parse = [], parsing.TextParser._parse_with_arrow

    def recording_parse(*arguments):
        batch = parse(*arguments)
        used_arrow.append(batch is not None)
        return batch

    monkeypatch.setattr(parsing.TextParser, "_parse_with_arrow", recording_parse)
    return used_arrow


def log(last_user=3000):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "user": [*rng.permutation(3000), last_user],
            "item": rng.integers(0, 40, 3001) * 7,
            "rating": rng.integers(1, 11, 3001) / 2,
            "timestamp": rng.integers(10**9, 10**13, 3001),
        }
    )


@pytest.mark.parametrize("last_user", [3000, 2**31, 10**17])
@pytest.mark.parametrize(
    "form",
    [
        lambda text: text,
        lambda text: text + b"\n\n",
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text.replace(b"\n", b"\r"),
        lambda text: text.replace(b"\n", b",\r\n"),
        lambda text: text.replace(b",", b"::"),
        lambda text: gzip.compress(text.replace(b"\n", b"\r\n")),
    ],
)
def test_a_log_of_many_blocks(tmp_path, parsed_by_arrow, form, last_user):
    frame = log(last_user)
    (tmp_path / "log").write_bytes(form(frame.to_csv(index=False, lineterminator="\n").encode()))
    ratings = rd.read_ratings(tmp_path / "log")
    pd.testing.assert_frame_equal(ratings.to_frame(), frame)
    assert ratings.digest() == rd.Ratings.from_frame(frame).digest()
    assert len(parsed_by_arrow) > 10 and all(parsed_by_arrow)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,1,x,5", "line 2001, column 'rating': 'x' is not a number"),
        ("1,1,inf,5", "line 2001, column 'rating': 'inf' is infinite"),
        ("1,1,3", "line 2001: 3 cells where 4"),
        ("1,1,3,5,6", "line 2001: 5 cells where 4"),
    ],
)
def test_a_fault_deep_in_a_log_is_placed(tmp_path, parsed_by_arrow, line, message):
    lines = log().to_csv(index=False).splitlines()
    (tmp_path / "log").write_text("\n".join([*lines[:2000], line, *lines[2000:]]))
    with pytest.raises(rd.DataError, match=message):
        rd.read_ratings(tmp_path / "log")


def test_an_id_seen_only_with_a_missing_rating_is_dropped(tmp_path, parsed_by_arrow):
    frame = log()
    frame.loc[5, "rating"] = np.nan
    frame.to_csv(tmp_path / "log", index=False)
    with pytest.warns(rd.DataWarning, match="skipped 1 row.* line 7"):
        ratings = rd.read_ratings(tmp_path / "log")
    assert ratings.users.tolist() == sorted(frame.dropna()["user"])


def test_a_repeat_at_the_seam_of_two_slices_is_found():
    users = np.arange(70_000)
    users[2**16] -= 1
    frame = pd.DataFrame({"user": users, "item": 1, "rating": np.arange(70_000) % 2})
    with pytest.raises(rd.DataError, match="user 65535 rated item 1 twice"):
        rd.Ratings.from_frame(frame)
