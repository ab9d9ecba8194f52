"""The data folder, and verified downloads into it."""

import os
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

from recsys_dpmcpm.errors import DownloadError, InputError
from recsys_dpmcpm.files import atomic_path
from recsys_dpmcpm.io.catalog import Dataset
from recsys_dpmcpm.io.reading.movielens import TITLE_FILES

_UNPACKED_FILES = (*TITLE_FILES, "train.ascii")
_PAUSES = (0.5, 2)  # seconds before each further try


def data_folder() -> Path:
    if chosen := os.environ.get("RECSYS_DPMCPM_DATA"):
        return Path(chosen).expanduser()
    import platformdirs

    return platformdirs.user_cache_path("recsys-dpmcpm")


def is_offline() -> bool:
    return os.environ.get("RECSYS_DPMCPM_OFFLINE", "").lower() not in ("", "0", "false", "no")


def local_copy(dataset: Dataset) -> Path | None:
    """The published file, or a folder that it was unpacked into."""
    root = data_folder()
    for file in (root / dataset.name / dataset.file_name, root / dataset.file_name):
        if file.is_file():
            return file
    for folder in (root / dataset.name, *sorted((root / dataset.name).glob("*/"))):
        if any((folder / name).is_file() for name in _UNPACKED_FILES):
            return folder
    return None


def _is_intact(file: Path, dataset: Dataset) -> bool:
    import pooch

    algorithm, _, expected = dataset.digest.partition(":")
    return bool(pooch.file_hash(str(file), algorithm) == expected)


def fetch(dataset: Dataset, progress: bool) -> Path:
    """The data set's local copy, downloaded first if need be."""
    found = local_copy(dataset)
    if found is None:
        return _download(dataset, progress)
    if found.is_file() and not _is_intact(found, dataset):
        raise DownloadError(
            f"{found} is not the published {dataset.name}: its digest is not {dataset.digest}. "
            f"Delete it to download it again from {dataset.url}, or give its path in place of "
            "the name to read it as it is."
        )
    return found


def _transfer(dataset: Dataset, scratch: Path, progress: bool) -> None:
    import pooch
    import requests

    has_bar = progress and sys.stderr.isatty()
    for pause in (*_PAUSES, None):
        try:
            pooch.HTTPDownloader(has_bar, 2**16, timeout=30)(dataset.url, str(scratch), None)
            break
        except requests.exceptions.SSLError as error:
            cause = "has expired" if "expired" in str(error) else "could not be verified"
            raise DownloadError(
                f"the security certificate of {urlsplit(str(dataset.url)).hostname} {cause}, so "
                "the connection cannot be trusted. Try again in a few days, or use ml-sample, "
                "which needs no download."
            ) from error
        except requests.RequestException as error:
            status = 500 if error.response is None else error.response.status_code
            is_lasting = status < 500 and status not in (408, 429)
            if pause is None or is_lasting:
                raise DownloadError(f"{error}.") from error
            time.sleep(pause)
    if progress and not has_bar:
        print(f"100% of {scratch.stat().st_size / 1e6:.1f} MB", file=sys.stderr)


def _download(dataset: Dataset, progress: bool) -> Path:
    target = data_folder() / dataset.name / dataset.file_name
    remedy = f"Fetch {dataset.url} by other means and put it at {target}."
    if is_offline():
        raise DownloadError(
            f"{dataset.name} is not in {data_folder()}, and RECSYS_DPMCPM_OFFLINE forbids "
            f"downloads. {remedy}"
        )
    if progress:
        print(f"Downloading {dataset.name}. Terms: {dataset.terms}", file=sys.stderr)
    try:
        with atomic_path(target) as scratch:
            _transfer(dataset, scratch, progress)
            if not _is_intact(scratch, dataset):
                raise DownloadError(
                    f"the file's digest is not {dataset.digest}, so it was damaged on the way or "
                    "replaced by its publisher. A replaced file can be read by its path."
                )
    except InputError as error:
        raise DownloadError(
            f"Could not download {dataset.name}: {error} Nothing was kept. {remedy} "
            "RECSYS_DPMCPM_DATA names another data folder."
        ) from error
    return target
