"""Locate the data folder, and download data sets into it with checksum verification."""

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
_RETRY_DELAYS = (0.5, 2)  # seconds before each retry


def data_folder() -> Path:
    """Return the folder named by RECSYS_DPMCPM_DATA, or else the user's cache folder."""
    if configured := os.environ.get("RECSYS_DPMCPM_DATA"):
        return Path(configured).expanduser()
    import platformdirs

    return platformdirs.user_cache_path("recsys-dpmcpm")


def is_offline() -> bool:
    return os.environ.get("RECSYS_DPMCPM_OFFLINE", "").lower() not in ("", "0", "false", "no")


def find_local_copy(dataset: Dataset) -> Path | None:
    """Return the data set's downloaded file, or a folder that it was unpacked into, or None."""
    root = data_folder()
    for file in (root / dataset.name / dataset.file_name, root / dataset.file_name):
        if file.is_file():
            return file
    for folder in (root / dataset.name, *sorted((root / dataset.name).glob("*/"))):
        if any((folder / name).is_file() for name in _UNPACKED_FILES):
            return folder
    return None


def _checksum_matches(file: Path, dataset: Dataset) -> bool:
    import pooch

    algorithm, _, expected = dataset.digest.partition(":")
    return bool(pooch.file_hash(str(file), algorithm) == expected)


def fetch(dataset: Dataset, progress: bool) -> Path:
    """Return the path of the data set's local copy, downloading it first if there is none."""
    path = find_local_copy(dataset)
    if path is None:
        return _download(dataset, progress)
    if path.is_file() and not _checksum_matches(path, dataset):
        raise DownloadError(
            f"{path} is not the published {dataset.name}: its digest is not {dataset.digest}. "
            f"Delete it to download it again from {dataset.url}, or give its path in place of "
            "the name to read it as it is."
        )
    return path


def _download_with_retries(dataset: Dataset, temp_path: Path, progress: bool) -> None:
    """Download the data set to `temp_path`, retrying after transient errors."""
    import pooch
    import requests

    has_bar = progress and sys.stderr.isatty()
    for delay in (*_RETRY_DELAYS, None):
        try:
            pooch.HTTPDownloader(has_bar, 2**16, timeout=30)(dataset.url, str(temp_path), None)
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
            is_permanent = status < 500 and status not in (408, 429)
            if delay is None or is_permanent:
                raise DownloadError(f"{error}.") from error
            time.sleep(delay)
    if progress and not has_bar:
        print(f"100% of {temp_path.stat().st_size / 1e6:.1f} MB", file=sys.stderr)


def _download(dataset: Dataset, progress: bool) -> Path:
    """Download and verify the data set, and return its path. On failure nothing is kept."""
    target = data_folder() / dataset.name / dataset.file_name
    advice = f"Fetch {dataset.url} by other means and put it at {target}."
    if is_offline():
        raise DownloadError(
            f"{dataset.name} is not in {data_folder()}, and RECSYS_DPMCPM_OFFLINE forbids "
            f"downloads. {advice}"
        )
    if progress:
        print(f"Downloading {dataset.name}. Terms: {dataset.terms}", file=sys.stderr)
    try:
        with atomic_path(target) as temp_path:
            _download_with_retries(dataset, temp_path, progress)
            if not _checksum_matches(temp_path, dataset):
                raise DownloadError(
                    f"the file's digest is not {dataset.digest}, so it was damaged on the way or "
                    "replaced by its publisher. A replaced file can be read by its path."
                )
    except InputError as error:
        raise DownloadError(
            f"Could not download {dataset.name}: {error} Nothing was kept. {advice} "
            "RECSYS_DPMCPM_DATA names another data folder."
        ) from error
    return target
