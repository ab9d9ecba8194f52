"""Items that are named, to allow them or to bar them."""

import io
import uuid
from pathlib import Path

import pandas as pd
import pytest

import recsys_dpmcpm as rd
from tests.io.test_cases import CASES

TITLES = {
    1: "Star Wars (1977)",
    2: "Usual Suspects, The (1995)",
    3: "300",
    4: "Chasing Amy (1997)",
    5: "Chasing Amy (1997)",
    6: '"Great Performances" Cats; Live (1998)',
    7: "Game, The (1997)",
    8: "Hamlet (1948)",
    9: "Hamlet (1996)",
    300: "Air Force One (1997)",
}


def model_of(items, titles=None):
    """Users 1 and 2 have none of the items."""
    other = type(items[0])(-1)
    rows = [(0, item) for item in items] + [
        (1, other),
        (2, other),
    ]
    frame = pd.DataFrame(rows, columns=["user", "item"])
    return rd.Popular().fit(rd.Ratings.from_frame(frame, titles=titles))


MODEL = model_of(list(TITLES), TITLES)


@pytest.fixture
def excluded_by(run):
    def excluded_by(*flags, text=None, model=MODEL, user=1, warned=None):
        model.save("model")
        if text is not None:
            Path("list.csv").write_text(text, "utf-8")
            flags = ("--exclude", "list.csv", *flags)
        out, err = run("recommend", "model", "--user", user, "-n", 99, *flags)
        assert warned in err if warned else "unknown" not in err and "several" not in err
        return set(model.ratings_.items) - set(pd.read_csv(io.StringIO(out))["item"]) - {-1, "-1"}

    return excluded_by


pytestmark = pytest.mark.filterwarnings("ignore:.*list.*(short|fewer)")


@pytest.mark.parametrize(
    ("text", "flags", "items"),
    [
        ("title\nStar Wars (1977)\nAir Force One (1997)\n", [], {1, 300}),
        ("Game, The (1997)\nUsual Suspects, The (1995)\n", [], {2, 7}),
        ('Movie Title\r\n"Usual Suspects, The (1995)"\r\nstar wars\r\n', [], {1, 2}),
        (f"{TITLES[6]}\nThe Game\n", ["--delimiter", ";"], {6, 7}),
        ("title\nChasing Amy (1997)\n", [], {4, 5}),
        ("title\n300\n", [], {3}),
        ("300\nStar Wars\n", [], {1, 3}),
        ("item\n300\n", [], {300}),
        ("300\n1.0\n", [], {1, 300}),
        ("title;why\nUsual Suspects, The (1995);no rights, for now\n", [], {2}),
        ("Name,Year\nHamlet,1996\n", [], {9}),
        ("title,movieId\nChasing Amy (1997),5\n", [], {5}),
        ("a|Star Wars\nb|The Game\n", ["--delimiter", "|", "--item-column", 2], {1, 7}),
        ("sku,why\n2,gone\n", ["--item-column", "sku"], {2}),
        ("title\n", [], set()),
    ],
)
def test_a_file_of_items(excluded_by, text, flags, items):
    assert excluded_by(*flags, text=text) == items


def test_the_films_of_ml_100k(real_data):
    real_data("ml-100k")
    model = rd.Popular().fit(rd.load_dataset("ml-100k"))
    result = model.recommend({2: 5}, 3, among=CASES / "titles-to-exclude.csv")
    assert set(result["item"]) == {1, 50, 100}


def test_rows_without_a_header_are_asked_about(run):
    MODEL.save("model")
    Path("list.csv").write_text("1,gone\n2,gone\n")
    assert (
        "--item-column"
        in run("recommend", "model", "--user", 1, "--exclude", "list.csv", code=1).err
    )


def test_what_is_unclear_or_unknown_is_pointed_out(excluded_by):
    assert excluded_by("--exclude", "Hamlet", warned="'Hamlet' does for Hamlet (1948)") == {8, 9}
    assert excluded_by(text="title\n7\nStar Wars\n", warned="of list.csv left out: '7'") == {1}
    assert excluded_by("--exclude", "300,Star Wars", warned="was taken for an id") == {1, 300}
    with pytest.warns(rd.DataWarning, match="'Hamlet' was left out, as it fits several"):
        MODEL.recommend({"Hamlet": 1, 1: 1}, 1)


def test_a_typed_title_may_hold_a_comma(excluded_by):
    assert excluded_by("--exclude", "Usual Suspects, The", "--exclude", "1,4") == {1, 2, 4}


@pytest.mark.parametrize("titles", [None, {"CD-1": "Blue Mug"}])
@pytest.mark.parametrize("code", ["AB-1-24", "ab-12-4", "AB124"])
def test_a_code_matches_only_itself(excluded_by, titles, code):
    model = model_of(["AB-12-4", "CD-1"], titles)
    assert not excluded_by(text=code, model=model, warned="1 unknown item")
    with pytest.raises(rd.InputError, match="is not an id"):
        model.similar_items(code)


def test_titles_that_serve_as_ids_match_loosely(excluded_by):
    model = model_of(["Star Wars (1977)", "Heat (1995)", "300"])
    assert excluded_by(text="title\nheat\n300\n", model=model) == {"Heat (1995)", "300"}


def test_many_long_ids_are_no_files_name(excluded_by):
    ids = [str(uuid.UUID(int=n)) for n in range(9)]
    assert excluded_by("--exclude", ",".join(ids[:7]), model=model_of(ids)) == set(ids[:7])


def test_a_file_of_each_users_own_items(excluded_by):
    text = "user,rank,item,title\n1,1,300,300\n2,1,2,x\n"
    assert excluded_by("--exclude", 7, text=text) == {7, 300}
    assert excluded_by(text="user,title\n1,300\n2,Chasing Amy\n", user=2) == {4, 5}
    for path in ("list.csv", Path("list.csv")):
        result = MODEL.recommend([1, 2], 99, exclude=path).groupby("user")["item"].agg(set)
        assert [set(TITLES) - items for items in result] == [{3}, {4, 5}]


def test_a_column_of_titles_in_python():
    titles = pd.DataFrame({"title": [300, "Chasing Amy (1997)"]})
    for source in (titles, titles["title"]):
        assert set(MODEL.recommend(1, 3, among=source)["item"]) == {3, 4, 5}
    with pytest.raises(rd.DataError, match="does not exist"):
        MODEL.recommend(1, exclude="stok.csv")
