"""The file names of MovieLens releases, and the search for the data file in a folder or zip."""

from pathlib import PurePath

from recsys_dpmcpm.checks import format_values
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.source import Source, strip_compression_suffix

TITLE_FILES = {"u.data": "u.item", "ratings.dat": "movies.dat", "ratings.csv": "movies.csv"}

_TABLE_SUFFIXES: tuple[str, ...] = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".data",
    ".parquet",
    ".xlsx",
    ".rda",
    ".ascii",
)
_TABLE_SUFFIXES += (".inter", ".jsonl", ".mtx")


def find_data_file(source: Source) -> Source:
    """Return the source itself, or the ratings file (or else the only table) of a folder or zip."""
    if source.detect_format() not in ("folder", "zip") or source.list_parts():
        return source
    files = source.list_files()
    tables = [
        file
        for file in files
        if file.file_name.endswith(_TABLE_SUFFIXES)
        and not file.file_name.startswith(("readme", "license", "licence", "movies."))
    ]
    movielens_files = [file for file in files if file.file_name in TITLE_FILES]
    archives = [file for file in files if file.file_name.endswith(".zip") and not file.member]
    top_level = [file for file in movielens_files if file.path.parent == source.path]
    only_member = files if len(files) == 1 and files[0].member else []
    candidates = top_level or movielens_files or tables or archives or only_member
    if len(candidates) == 1:
        return find_data_file(candidates[0])
    if not candidates:
        raise DataError(f"{source} holds no ratings file, such as {', '.join(TITLE_FILES)}.")
    names = format_values(
        file.member or str(file.path.relative_to(source.path)) for file in candidates
    )
    advice = "Unpack it, and give" if candidates[0].member else "Give"
    raise DataError(f"{source} holds several tables: {names}. {advice} the path of one.")


def dataset_name(source: Source) -> str:
    """Return a short name for the data: the file's stem, or its folder's for ratings.csv etc."""
    path = PurePath(source.member) if source.member else source.path.resolve()
    if source.file_name in TITLE_FILES:
        return path.parent.name or source.path.stem
    return PurePath(strip_compression_suffix(path.name)).stem
