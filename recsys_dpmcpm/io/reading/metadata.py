"""Read item titles and user or item features, such as those beside a MovieLens ratings file."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.columns import find_columns
from recsys_dpmcpm.data.features import align_features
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


def _read_movie_rows(source: Source) -> list[list[str]]:
    """Return each movie's id, title and genres, from movies.csv, movies.dat or u.item."""
    content = b"".join(source.iter_chunks())
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:  # ml-100k and ml-1m; ml-10m has the same layout in UTF-8
        text = content.decode("utf-16" if b"\0" in content else "iso-8859-1")
    if source.file_name == "movies.csv":
        delimiter = max(",;\t", key=text.partition("\n")[0].count)
        names, *rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        roles = find_columns(names, {"item": None, "title": None}, ("item", "title"), str(source))
        genre_columns = [
            index for index, name in enumerate(names) if name.strip().lower() == "genres"
        ]
        return [
            [
                row[roles["item"]],
                row[roles["title"]],
                "".join(row[index] for index in genre_columns),
            ]
            for row in rows
            if any(row)
        ]
    lines = [line.strip() for line in io.StringIO(text, newline=None) if line.strip()]
    if source.file_name == "movies.dat":
        return [[row[0], row[1], "".join(row[2:3])] for row in (line.split("::") for line in lines)]
    movies = []
    for row in (line.split("|") for line in lines):  # u.item has a 0/1 flag for each genre
        flags = zip(_GENRES, row[5:], strict=False)
        movies.append([row[0], row[1], "|".join(genre for genre, flag in flags if flag == "1")])
    return movies


def read_movies(source: Source) -> pd.DataFrame:
    """Read a MovieLens movie file as a frame of title, genres and year, indexed by item."""
    rows = {row[0].strip(): (row[1].strip(), row[2].strip()) for row in _read_movie_rows(source)}
    years = (re.search(r"\((\d{4})\)[^()]*$", title) for title, _ in rows.values())
    columns = {
        "title": [title for title, _ in rows.values()],
        "genres": [genres.split("|") if genres else None for _, genres in rows.values()],
        "year": [float(match[1]) if match else np.nan for match in years],
    }
    return pd.DataFrame(columns, ids_from_text(list(rows)).rename("item"))


def add_movielens_metadata(ratings: Ratings, source: Source) -> Ratings:
    """Add the titles and features from the MovieLens movie and user files beside `source`."""
    is_fold = source.file_name.startswith("u") and source.file_name.endswith((".base", ".test"))
    file_name = "u.item" if is_fold else TITLE_FILES.get(source.file_name, "")
    metadata_file = source.find_sibling(file_name) if file_name else None
    user_file = source.find_sibling(_USER_FILES[file_name]) if file_name in _USER_FILES else None
    try:
        if metadata_file is not None:
            movies = read_movies(metadata_file)
            item_features = align_features(
                movies.assign(title=range(len(movies))), ratings.items, "item", add_new=False
            )
            movie_rows = item_features.pop("title").dropna().astype(int)
            titles = dict(
                zip(movie_rows.index.tolist(), movies["title"].iloc[movie_rows], strict=True)
            )
            ratings = replace(ratings, titles=ratings.titles or titles, item_features=item_features)
        metadata_file = user_file  # the warning below names the file that is being read
        if metadata_file is not None:
            user_features = read_feature_table(metadata_file, "user").drop(
                columns="zip", errors="ignore"
            )
            ratings = replace(
                ratings,
                user_features=align_features(user_features, ratings.users, "user", add_new=False),
            )
    except (ValueError, IndexError, csv.Error) as error:
        warn(f"{metadata_file} was left out, as it is not such a list as MovieLens has: {error}")
    return ratings


def read_features(path: PathLike, role: str) -> pd.DataFrame:
    """Read any table of user or item features, or a MovieLens movie file."""
    source = Source.from_path(path)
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
    """Add user and item features to the ratings. Each may be a path, a DataFrame or None."""
    features_by_role = {"user": users, "item": items}
    return ratings.with_features(
        *(
            features
            if features is None or isinstance(features, pd.DataFrame)
            else read_features(features, role)
            for role, features in features_by_role.items()
        )
    )
