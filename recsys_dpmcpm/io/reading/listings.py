"""The titles and features that a MovieLens release lists beside its ratings."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.columns import find_columns
from recsys_dpmcpm.data.features import aligned
from recsys_dpmcpm.data.ids import ids_from_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.reading.features import read_feature_table
from recsys_dpmcpm.io.reading.movielens import TITLE_FILES
from recsys_dpmcpm.io.reading.source import Source

_USER_FILES = {"u.item": "u.user", "movies.dat": "users.dat"}
_GENRES = (
    *(
        "unknown",
        "Action",
        "Adventure",
        "Animation",
        "Children's",
        "Comedy",
        "Crime",
        "Documentary",
    ),
    *("Drama", "Fantasy", "Film-Noir", "Horror", "Musical", "Mystery", "Romance", "Sci-Fi"),
    *("Thriller", "War", "Western"),
)


def _movie_rows(source: Source) -> list[list[str]]:
    """Each movie's id, title and genres."""
    content = b"".join(source.chunks())
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:  # ml-100k and ml-1m; ml-10m has the same layout in UTF-8
        text = content.decode("utf-16" if b"\0" in content else "iso-8859-1")
    if source.file_name == "movies.csv":
        delimiter = max(",;\t", key=text.partition("\n")[0].count)
        names, *rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        at = find_columns(names, {"item": None, "title": None}, ("item", "title"), str(source))
        genres = [place for place, name in enumerate(names) if name.strip().lower() == "genres"]
        return [
            [r[at["item"]], r[at["title"]], "".join(r[g] for g in genres)] for r in rows if any(r)
        ]
    lines = [line.strip() for line in io.StringIO(text, newline=None) if line.strip()]
    if source.file_name == "movies.dat":
        return [[row[0], row[1], "".join(row[2:3])] for row in (line.split("::") for line in lines)]
    return [
        [
            row[0],
            row[1],
            "|".join(g for g, flag in zip(_GENRES, row[5:], strict=False) if flag == "1"),
        ]
        for row in (line.split("|") for line in lines)
    ]


def read_movies(source: Source) -> pd.DataFrame:
    rows = {row[0].strip(): (row[1].strip(), row[2].strip()) for row in _movie_rows(source)}
    years = (re.search(r"\((\d{4})\)[^()]*$", title) for title, _ in rows.values())
    columns = {
        "title": [title for title, _ in rows.values()],
        "genres": [genres.split("|") if genres else None for _, genres in rows.values()],
        "year": [float(found[1]) if found else np.nan for found in years],
    }
    return pd.DataFrame(columns, ids_from_text(list(rows)).rename("item"))


def with_listings(ratings: Ratings, source: Source) -> Ratings:
    """With what the release's lists, if they stand by `source`, say of its movies and users."""
    is_fold = source.file_name.startswith("u") and source.file_name.endswith((".base", ".test"))
    file_name = "u.item" if is_fold else TITLE_FILES.get(source.file_name, "")
    listing = source.beside(file_name) if file_name else None
    people = source.beside(_USER_FILES[file_name]) if file_name in _USER_FILES else None
    try:
        if listing is not None:
            movies = read_movies(listing)
            found = aligned(
                movies.assign(title=range(len(movies))), ratings.items, "item", add_new=False
            )
            places = found.pop("title").dropna().astype(int)
            titles = dict(zip(places.index.tolist(), movies["title"].iloc[places], strict=True))
            ratings = replace(ratings, titles=ratings.titles or titles, item_features=found)
        if (listing := people) is not None:
            facts = read_feature_table(listing, "user").drop(columns="zip", errors="ignore")
            ratings = replace(
                ratings, user_features=aligned(facts, ratings.users, "user", add_new=False)
            )
    except (ValueError, IndexError, csv.Error) as error:
        warn(f"{listing} was left out, as it is not such a list as MovieLens has: {error}")
    return ratings


def read_features(path: PathLike, role: str) -> pd.DataFrame:
    """Any table of facts about users or items, or one of MovieLens's lists of movies."""
    source = Source.at(path)
    if role == "item" and source.file_name in _USER_FILES:
        try:
            return read_movies(source)
        except IndexError:
            raise DataError(f"{source} is not a list of movies as MovieLens has them.") from None
    try:
        return read_feature_table(source, role)
    except DataError as error:
        if "(--" not in str(error):
            raise
        # The reading options are for the ratings, so their advice would not help here.
        cause = re.sub(r"(?<=\.) [A-Z].*\(--.*", "", str(error))
        raise DataError(f"{cause} Save it as plain CSV in UTF-8, with a header row.") from None


def with_feature_files(ratings: Ratings, users: PathLike | None, items: PathLike | None) -> Ratings:
    given = {"user": users, "item": items}
    return ratings.with_features(
        *(
            part if part is None or isinstance(part, pd.DataFrame) else read_features(part, role)
            for role, part in given.items()
        )
    )
