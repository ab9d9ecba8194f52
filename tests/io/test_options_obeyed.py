"""What the user names is final, and nothing that they did not name gets a role in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import recsys_dpmcpm as rd
from recsys_dpmcpm.errors import NoRatingsError
from tests.io.test_cases import CASES
from tests.planted import triples

pytestmark = pytest.mark.filterwarnings("ignore:.*repeated event")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table").write_text(text)
        return rd.read_ratings(tmp_path / "table", **options)

    return read


def size(ratings):
    return ratings.n_users, ratings.n_items, len(ratings)


@settings(max_examples=200)
@given(
    st.data(),
    st.sets(st.tuples(st.integers(1, 9), st.integers(1, 9)), min_size=4, max_size=12),
    st.sampled_from(["{}", "x{}", "31040001{}"]),
    st.sampled_from(["160000000{}", "2020-09-13T14:20:0{}Z"]),
    st.sets(st.sampled_from(["rating", "timestamp", "category", "page", "kind"])),
    st.booleans(),
)
def test_columns_by_number_in_any_order(
    tmp_path, data, pairs, ids, times, extra_columns, has_header
):
    users, items = np.array(sorted(pairs)).T
    columns = {
        "user": users,
        "item": [ids.format(item) for item in items],
        "rating": 1 + (users + items) % 3,
        "timestamp": [times.format(item) for item in items],
        "category": 50 + items,
        "page": "home page",
        "kind": "buy",
    }
    order = data.draw(st.permutations(["user", "item", *sorted(extra_columns)]))
    frame = pd.DataFrame(columns)[order]
    frame.to_csv(tmp_path / "t", index=False, header=has_header and list("ABCDEFG"[: len(order)]))
    roles = [role for role in order if role not in ("category", "page")]
    options = {"implicit": "rating" not in extra_columns or "kind" in extra_columns}
    if extra_columns == {"category"}:  # as the only other column, it could be counts
        options["leave_out"] = order.index("category") + 1
    result = rd.read_ratings(
        tmp_path / "t", **options, **{role: order.index(role) + 1 for role in roles}
    )
    values = columns["rating"] if "rating" in extra_columns else np.ones(len(users))
    assert [(user, str(item), value) for user, item, value in triples(result)] == list(
        zip(users, columns["item"], values, strict=True)
    )
    assert (result.timestamps is not None) == ("timestamp" in extra_columns)


@pytest.mark.parametrize("header", [None, False])
def test_a_column_that_was_not_named_is_no_count(header, caplog):
    caplog.set_level("INFO")
    options = {"implicit": True, "user": 1, "item": 2, "timestamp": 5, "header": header}
    with pytest.warns(rd.DataWarning, match="column 4 seems to hold kinds"):
        log = rd.read_ratings(CASES / "no-header-five-columns.csv", **options)
    assert log.values.tolist() == [1] * 60 and "counts: none; if column 3" in caplog.text


def test_a_guess_beside_named_columns_is_a_warning(read):
    with pytest.warns(rd.DataWarning, match="column 3 was taken for counts"):
        assert read("7,1,50\n8,1,51\n", implicit=True, user=2, item=1).values.tolist() == [50, 51]
    with pytest.warns(rd.DataWarning, match="column 3 was taken for the ratings"):
        assert read("7,1,5,2\n8,1,4,2\n", user=2, item=1).values.tolist() == [5, 4]
    with pytest.raises(rd.DataError, match="--no-header"):
        read("ann,tea,x\nbo,jam,y\ncy,figs,z\n", implicit=True, user=1, item=2)


def test_times_are_not_taken_for_items(read):
    path = CASES / "session-time-item.dat"
    with pytest.raises(rd.DataError, match=r"column 2.*--timestamp-column"):
        rd.read_ratings(path, implicit=True)
    assert size(rd.read_ratings(path, implicit=True, user=1, timestamp=2, item=3)) == (12, 15, 60)
    assert size(rd.read_ratings(path, implicit=True, timestamp=2)) == (12, 15, 60)
    with pytest.raises(rd.DataError, match="looks like times"):
        read("".join(f"{n % 5},{1600000000 + 99 * n},{n % 7}\n" for n in range(30)), implicit=True)


@pytest.mark.parametrize("delimiter", [",", None])
def test_listed_items_may_hold_spaces(delimiter):
    log = rd.read_ratings(CASES / "baskets-with-spaces.csv", layout="lists", delimiter=delimiter)
    assert (log.n_items, len(log)) == (8, 94) and "goat milk" in log.items


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('1;"a, b";c\n2;c\n', {}),
        ("who\tfirst\n1\ta, b\tc\n2\tc\n", {"header": True, "delimiter": "tab"}),
        ("1|a, b|c|0\n2|c|0|0\n", {"header": False, "missing": 0}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*skipped 3 row")
def test_lists_obey_the_options(read, text, options):
    result = read(text, layout="lists", **options)
    assert triples(result) == [(1, "a, b", 1), (1, "c", 1), (2, "c", 1)]


def test_a_space_may_follow_the_user_of_a_list(read):
    assert size(read("ann tea,jam,figs\nbo jam,tea\n", layout="lists")) == (2, 3, 5)


@pytest.mark.parametrize(
    ("text", "items"),
    [
        ("7 8\n\n7 9 8\n9\n", [7, 8, 9]),
        ("7,8,\n,,\n7,9,8\n,9,\n", [7, 8, 9]),
        ("items\ngoat milk;jam\ngoat milk;tea;jam\n;tea\n", ["goat milk", "jam", "tea"]),
        ('ale,jam\nale,x;y,jam\n"x;y"\n', ["ale", "jam", "x;y"]),
    ],
)
def test_lists_without_ids_are_numbered_and_keep_their_first_item(read, text, items):
    a, b, c = items
    events = read(text, layout="lists", row_ids=False).to_frame(events=True)
    expected = [[1, a, -1], [1, b, 0], [2, a, -2], [2, c, -1], [2, b, 0], [3, c, 0]]
    assert events[["user", "item", "timestamp"]].to_numpy().tolist() == expected


def test_baskets_may_mostly_hold_one_item(read):
    result = read("goat milk\ntea\ntea\ngoat milk,tea\n", layout="lists", row_ids=False)
    assert size(result) == (4, 2, 5)


def test_lists_whose_first_ids_repeat_are_pointed_out(read):
    with pytest.warns(rd.DataWarning, match="1 of the first 3 lines.*--no-row-ids"):
        assert read("7 8\n7 9 6\n9 8\n", layout="lists").n_users == 2
    assert read("7 8\n7 9 6\n9 8\n", layout="lists", row_ids=True).n_users == 2


def test_lists_in_one_cell_are_pointed_out():
    with pytest.warns(rd.DataWarning, match="look like lists.*--layout"):
        rd.read_ratings(CASES / "items-in-one-cell.tsv", implicit=True, item="history")
    assert size(rd.read_ratings(CASES / "items-in-one-cell.tsv", layout="lists"))[1:] == (15, 86)


@pytest.mark.parametrize("marker", ["NA", "(not set)", "#N/A", -1, 0])
def test_missing_reaches_the_ids(read, marker):
    text = (CASES / "na-users.csv").read_text().replace("NA", str(marker))
    with pytest.warns(rd.DataWarning, match=r"20 row\(s\) with no user"):
        log = read(text, missing=marker)
    assert (log.n_users, len(log), log.users.dtype.kind) == (11, 40, "i")


@pytest.mark.parametrize("is_file", [True, False])
def test_missing_reaches_the_ids_of_a_matrix(read, is_file):
    frame = pd.DataFrame({"user": ["guest", "ann", "guest"], "a": [9, 2, 3], "b": [1, 4, 5]})
    with pytest.warns(rd.DataWarning, match=r"2 row\(s\) with no id"):
        options = {"missing": "guest", "layout": "wide"}
        result = (
            read(frame.to_csv(index=False), **options)
            if is_file
            else rd.read_ratings(frame, **options)
        )
    assert triples(result) == [("ann", "a", 2), ("ann", "b", 4)] and result.levels.tolist() == [
        2,
        4,
    ]


def test_missing_reaches_times_and_titles_but_spares_user_zero(read):
    text = "user,item,rating,date,title\n0,1,5,never,never\n1,2,4,0,Up\n1,1,3,2020-01-01,never\n"
    with warnings.catch_warnings(action="ignore"):
        ratings = read(text, missing=["never", 0])
    assert ratings.users.tolist() == [0, 1] and ratings.titles == {2: "Up"}
    assert np.isnan(ratings.timestamps).tolist() == [True, True, False]


def test_named_columns_are_believed_though_most_rows_lack_a_user():
    with pytest.warns(rd.DataWarning, match="with no user"):
        log = rd.read_ratings(
            CASES / "mostly-guests.csv", implicit=True, user="Email", item="Lineitem name"
        )
    assert log.values.sum() == 24


def test_a_point_that_may_mark_thousands(read):
    with pytest.raises(rd.DataError, match=r"line 2.*'1.200'.*--decimal"):
        rd.read_ratings(CASES / "dotted-thousands.csv")
    for decimal, first in ((",", 1200), (".", 1.2)):
        assert rd.read_ratings(CASES / "dotted-thousands.csv", decimal=decimal).values[0] == first
    with pytest.raises(rd.DataError, match="--decimal"):
        read("user;a;b\nu;1.200;3\nv;7;\n", layout="wide", implicit=True)
    assert read("user,item,rating\n1,1,4.125\n1,2,4\n").values[0] == 4.125
    assert read("user,item,weight\n1,1,1.200\n1,2,0.250\n").values[0] == 1.2


def test_remarks_are_no_ratings_and_a_column_can_be_left_out(read):
    assert read("user,item,Remarks\n1,10,gift\n2,10,\n").implicit
    assert read("user,item,weight\n1,10,250\n", leave_out="weight").values.tolist() == [1]
    with pytest.raises(rd.DataError, match="--rating-column"):
        read("user,item,opinion\n1,10,good\n2,10,bad\n")


def test_an_option_that_cannot_apply_is_pointed_out(read):
    with pytest.warns(rd.DataWarning, match="'sheet' mean nothing"):
        read("user,item\n1,10\n", sheet="Sales")


@pytest.mark.parametrize("rows", ["", "1,10,0\n", "1,10,-2\n"])
def test_a_table_without_events_has_its_own_error(read, rows):
    with pytest.raises(NoRatingsError):
        read(f"user,item,count\n{rows}")


@pytest.mark.parametrize("odd", ["0", "4070908800", "1700000000000", ""])
@pytest.mark.filterwarnings("default::recsys_dpmcpm.errors.DataWarning")
def test_one_wrong_time_is_read_and_pointed_out(run, tmp_path, odd):
    rows = "".join(f"{n % 9},{n % 7},{1704067200 + 86400 * n}\n" for n in range(100))
    (tmp_path / "log.csv").write_text(f"user,item,timestamp\n{rows}1,1,{odd}\n")
    shown = run("data", "info", "log.csv")
    assert "events   101\ntimes    2024-01-01 to 2024-04-09, apart from 1 " in shown.out
    assert "the times run from 2024-01-01 to 2024-04-09, apart from 1 " in shown.err


@pytest.mark.parametrize("cell", ["1\xa0200,5", "1.200,5", "1,200.5"])
def test_thousands_that_cannot_be_mistaken(read, cell):
    assert read(f"user;item;plays\n1;1;{cell}\n").values.tolist() == [1200.5]


def test_ids_that_only_look_the_same_are_pointed_out(read):
    with pytest.warns(rd.DataWarning, match="two different ids"):
        assert read("user,item\n1,mint tea\n2,mint\xa0tea\n").n_items == 2
