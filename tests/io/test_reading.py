import gzip
import io
import zipfile

import pandas as pd
import pytest
from hypothesis import given, strategies as st

import recsys_dpmcpm as rd
from recsys_dpmcpm import limits
from recsys_dpmcpm.io.reading import source
from tests.planted import triples

CLEAN = "userId,movieId,rating\n1,10,4.5\n1,20,3\n2,10,0\n3,30,-1\n"
BODY = CLEAN.partition("\n")[2]
RIGHT = [(1, 10, 4.5), (1, 20, 3), (2, 10, 0), (3, 30, -1)]
NAMES = "user,item,rating\nZoë,Amélie,5\nJosé,Léon,3\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return rd.read_ratings(tmp_path / name, **options)

    return read


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def written_by(method, **options):
    buffer = io.BytesIO()
    getattr(pd.read_csv(io.StringIO(CLEAN)), method)(buffer, **options)
    return buffer.getvalue()


FORMS = {
    "no header": BODY,
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "colons": BODY.replace(",", "::"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": BODY.replace(",", " "),
    "aligned": "  " + CLEAN.replace(",", " \t  ").replace("\n", " \n  "),
    "spaces and decimal commas": "1 10 4,5\n1 20 3,0\n2 10 0,0\n3 30 -1,0\n",
    "comments": "# one\n# two, three\n" + BODY.replace(",", " "),
    "names with spaces": "User ID  Movie ID  Rating\n" + BODY.replace(",", "  "),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.split()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "usual names": "User ID,MOVIE,Stars\n" + BODY,
    "title": "Ratings, March 2024\n\n" + CLEAN,
    "padded title": "Our ratings,,\n,,\n" + CLEAN,
    "title and no header": "Our ratings\n" + BODY,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters in the data only": CLEAN[:22] + BODY.replace("\n", ",\n"),
    "reordered, extras": 'note,score,movie,user\n"a,\nb",4.5,10,1\n,3,20,1\n,0,10,2\n,-1,30,3\n',
    "pandas index": written_by("to_csv"),
    "R row names": '"user" "item" "rating"\n"a" 1 10 4.5\n"b" 1 20 3\n"c" 2 10 0\n"d" 3 30 -1\n',
    "identical repeat": CLEAN + "1,10,4.50\n",
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "zip": zipped({"../../odd/x.csv": CLEAN, "README.txt": "Read me"}),
    "xlsx": written_by("to_excel", startrow=2),
    "parquet": written_by("to_parquet"),
    "wide": ",10,20,30\n1,4.5,3,\n2,0,NA,?\n3,,,-1\n",
    "wide with a named id column": "user,10,20,30\n1,4.5,3,\n2,0,,\n3,,,-1\n",
    "wide with the ids last": "10,20,30,user\n4.5,3,,1\n0,,,2\n,,-1,3\n",
    "wide with row numbers": ",user,10,20,30\n0,1,4.5,3,\n1,2,0,,\n2,3,,,-1\n",
    "wide by movie": "movie,1,2,3\n10,4.5,0,\n20,3,,\n30,,,-1\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, form, tmp_path):
    assert triples(read(FORMS[form])) == RIGHT
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]


def test_blocks_may_end_anywhere(read, monkeypatch):
    rows = [f'{user},"a\r\n{user % 7}",{user % 5}\r\n' for user in range(300)]
    expected = read("user,item,rating\r\n" + "".join(rows))
    monkeypatch.setattr(source, "_CHUNK_BYTES", 301)
    assert triples(read("user,item,rating\r\n" + "".join(rows))) == triples(expected)
    with pytest.raises(rd.DataError, match="line 602, column 'rating': 'x'"):
        read("user,item,rating\r\n" + "".join(rows) + "1,b,x\r\n")


@pytest.mark.parametrize(
    "odd", ["007", "00", "+7", "-0", "7.5", "0x7", "4294967303", "9" * 19, "7e0"]
)
@pytest.mark.parametrize("position", [0, 250, 400])
def test_one_odd_id_among_plain_numbers_stays_as_written(read, monkeypatch, odd, position):
    monkeypatch.setattr(source, "_CHUNK_BYTES", 2001)
    users = [str(user) for user in range(400)]
    users.insert(position, odd)
    result = read("".join(f"{user},{user},3\n" for user in users)).to_frame()
    assert result["user"].map(str).tolist() == result["item"].map(str).tolist() == users


def test_a_missing_marker_among_numbered_users_is_kept_and_pointed_out(read):
    lines = [f"{user},1,3\n" for user in [*range(20), "NaN"]]
    with pytest.warns(rd.DataWarning, match="line 21, column 1: 'NaN' was read as an id"):
        assert "NaN" in read("".join(lines)).users


def test_ids_saved_as_floats_are_found_by_their_numbers(read):
    ratings = read("user,item,rating\n1.0,10.0,1\n2.0,20.0,5\n")
    assert ratings.items.tolist() == ["10.0", "20.0"]
    result = rd.ItemMode().fit(ratings).predict(1, [20, "10", "20.0"], rule="mode")
    assert result.tolist() == [5, 1, 5]


@pytest.mark.parametrize("outlier", [55, -99])
def test_an_outlier_rating_is_kept_and_pointed_out(read, outlier):
    values = [*[1, 2, 3, 4, 5] * 4, outlier]
    message = f"1 rating.* such as {outlier}, .* from 1 to 5"
    with pytest.warns(rd.DataWarning, match=message):
        ratings = read("".join(f"{user},1,{value}\n" for user, value in enumerate(values)))
    assert ratings.values.tolist() == values
    with pytest.warns(rd.DataWarning, match=message):
        rd.Ratings.from_matrix([values])


def test_a_matrix_from_a_web_form(read):
    text = "Timestamp,Name,Heat,Time\n2024-01-13 10:00,ann,5,\n2024-01-14 11:00,bob,2,3\n"
    options = {"layout": "wide", "user": "Name", "timestamp": "Timestamp"}
    right = [("ann", "Heat", 5), ("bob", "Heat", 2), ("bob", "Time", 3)]
    assert triples(read(text, **options)) == right
    assert triples(rd.read_ratings(pd.read_csv(io.StringIO(text)), **options)) == right
    with pytest.raises(rd.DataError, match="no column 'Nope' for the user"):
        read(text, layout="wide", user="Nope")
    with pytest.raises(rd.InputError, match="no item or rating column"):
        read(text, layout="wide", item="Heat")


def test_many_conflicts_point_to_the_order_of_the_columns(read):
    with pytest.raises(rd.DataError, match="columns are in another order"):
        read("".join(f"{row % 3},{row % 5},{100 + row}\n" for row in range(60)))


def test_code_pages(read):
    with pytest.warns(rd.DataWarning, match="Windows-1252"):
        assert triples(read(NAMES.encode("cp1252"))) == triples(read(NAMES))
    russian = b"user,item,rating\n" + "Иван,Брат,5".encode("cp1251")
    with pytest.raises(rd.DataError, match=r"line 2.*encoding="):
        read(russian)
    assert triples(read(russian, encoding="cp1251")) == [("Иван", "Брат", 5)]


def test_ids_stay_as_written(read):
    ratings = read("user,isbn,rating\n007,034545104X,1\n7,0155061224,2\nNA,0155061224,10\n")
    assert triples(ratings) == [
        ("007", "034545104X", 1),
        ("7", "0155061224", 2),
        ("NA", "0155061224", 10),
    ]
    assert read("1234567890123456789,1,5\n1234567890123456788,1,4\n").users.tolist() == [
        1234567890123456788,
        1234567890123456789,
    ]
    assert read("9999999999999999999,1,5\n").users.tolist() == ["9999999999999999999"]


def test_missing_markers(read):
    with pytest.warns(rd.DataWarning, match="skipped 4 row.*line 6"):
        assert triples(read(CLEAN + "4,10,\n4,20,NA\n4,30,?\n4,40,99.0\n", missing=99)) == RIGHT
    coat = read("0 3 0 1 0\n5 0 0 0 0\n0 0 0 0 0\n", missing=0)
    assert (triples(coat), coat.n_items) == ([(0, 1, 3), (0, 3, 1), (1, 0, 5)], 5)


@pytest.mark.parametrize(("rule", "kept"), [("first", 2), ("last", 4), ("latest", 3)])
def test_conflicting_repeats(read, rule, kept):
    text = "user,item,rating,time\n1,7,2,20\n1,7,3,30\n1,7,4,10\n"
    with pytest.raises(rd.DataError, match=r"item 7 twice: 2 at line 2 and 3 at line 3.*latest"):
        read(text)
    assert triples(read(text, duplicates=rule)) == [(1, 7, kept)]


@pytest.mark.parametrize(
    "written", ["1706832000", "2024-02-02", "2024-02-02T01:00:00+01:00", "2 Feb 2024", "02.02.2024"]
)
def test_times(read, written):
    assert read(f"user,item,rating,date\n1,1,5,{written}\n").timestamps.tolist() == [1706832000]


def test_day_and_month(read):
    text = "user,item,rating,date\n1,1,5,01/02/1970\n"
    assert read(text, day_first=False).timestamps[0] == 86400
    assert read(text + "1,2,5,13/02/1970\n").timestamps[0] == 31 * 86400


BAD = {
    "": "is empty",
    "user,item,rating\n": "no ratings",
    CLEAN + "\n4,10,good\n": "data.csv, line 7, column 'rating': 'good' is not a number",
    "1,10,good\n" + BODY: "line 1, column 3: 'good'",
    CLEAN + "4,10,inf\n": "line 6.*infinite",
    CLEAN + "4,10,1_0\n": "not a number",
    CLEAN + ",10,3\n" * 5: "56% of the rows have no user or no item, the first at line 6",
    CLEAN + "4,10\n": "line 6: 2 cells where 3",
    CLEAN + "4,10,3,5\n": "line 6: 4 cells where 3",
    CLEAN + '4,"10,3\n5,10,3\n': "line 6: a quoted cell",
    CLEAN + "1.23457E+18,10,3\n": "spreadsheet has rounded",
    CLEAN + "Total,70,6.5\n": "line 6.*row of totals",
    "user,a,b,c,Average\nann,1,2,3,2\nbob,1,,2,1.5\n": "'Average' is no item",
    CLEAN + "#REF!,10,3\n": "line 6.*spreadsheet's error",
    BODY + CLEAN: "data stands above the header",
    "user;item;rating\n1;1;1,234\n": "decimal=",
    "user,item,rating,date\n1,1,5,01/02/2024\n": "day_first=",
    "user,item,rating,date\n1,1,5,soon\n": "line 2, column 'date'",
    "user,item,stars,score\n1,1,5,4\n": "rating=",
    "a,b,c\n1,10,4\n1,20,3\n2,10,5\n": "user=",
    "1,10,4,5\n1,20,3,5\n": "cannot tell",
    "1,10\n2,10\n": "need three",
    "\x00\x00\x01\x02 binary \x00\x00 data that is no text at all": "not a text file",
}


@pytest.mark.parametrize("text", BAD)
def test_bad_files_name_their_cause(read, text):
    with pytest.raises(rd.DataError, match=BAD[text]):
        read(text)


@pytest.mark.parametrize("form", ["gzip", "zip", "xlsx", "parquet"])
def test_files_cut_short(read, form):
    with pytest.raises(rd.DataError, match="Cannot read"):
        read(FORMS[form][:-12])


def test_limits(read, monkeypatch):
    with pytest.raises(rd.DataError, match="line 2: longer than the limit"):
        read(gzip.compress(b"user,item,rating\n" + b"1" * 2**24))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    for packed in (gzip.compress(BODY.encode() * 999), zipped({"a.csv": BODY * 999})):
        with pytest.raises(rd.DataError, match="unpacks to more"):
            read(packed)


RELEASES = {
    "ml-100k": {
        "u.data": "1\t7\t4\t881250949\n",
        "u.item": "7|Léon: X (1994)|\n".encode("latin-1"),
    },
    "ml-1m": {
        "ratings.dat": "1::7::4::881250949\n",
        "movies.dat": "7::Léon: X (1994)::A\n".encode("latin-1"),
    },
    "ml-10M100K": {"ratings.dat": "1::7::4::881250949\n", "movies.dat": "7::Léon: X (1994)::A\n"},
    "ml-20m": {
        "ratings.csv": "userId,movieId,rating,timestamp\r\n1,7,4.0,881250949\r\n",
        "movies.csv": 'movieId,title,genres\r\n7,"Léon: X (1994)",A|B\r\n',
        "tags.csv": "userId,movieId,tag\r\n",
    },
}


@pytest.mark.parametrize("release", RELEASES)
def test_movielens_layouts_as_zip_folder_and_file(tmp_path, release):
    files = {f"{release}/{name}": content for name, content in RELEASES[release].items()}
    (tmp_path / "a.zip").write_bytes(zipped(files))
    zipfile.ZipFile(tmp_path / "a.zip").extractall(tmp_path)
    for path in ("a.zip", release, next(iter(files))):
        ratings = rd.read_ratings(tmp_path / path)
        assert ratings.to_frame().to_numpy().tolist() == [[1, 7, 4, 881250949]]
        assert (ratings.name, ratings.titles) == (release, {7: "Léon: X (1994)"})


NASTY = st.sampled_from(
    ["007", "7", "NA", "=1+1", "'=x", "-5", "+a", "a,b", 'q"q', "é\nß", "1.0", "@"]
)


@given(
    st.dictionaries(st.tuples(NASTY, NASTY), st.floats(-1e3, 1e3, width=32), min_size=1),
    st.sampled_from(["csv", "tsv", "csv.gz", "parquet"]),
)
def test_what_is_written_reads_back_the_same(tmp_path, cells, suffix):
    rows = [("x", "x", 1.0), *((*pair, value) for pair, value in cells.items())]
    frame = pd.DataFrame(rows, columns=["user", "item", "rating"])
    ratings = rd.Ratings.from_frame(frame, titles={"x": "=SUM(A1), The"})
    rd.write_ratings(ratings, tmp_path / f"out.{suffix}")
    back = rd.read_ratings(tmp_path / f"out.{suffix}")
    assert (triples(back), back.titles) == (triples(ratings), ratings.titles)
    if suffix == "csv":
        cells = pd.read_csv(tmp_path / "out.csv", dtype=str, keep_default_na=False).to_numpy()
        assert not any(cell.startswith(("=", "@", "+")) for cell in cells.ravel())
