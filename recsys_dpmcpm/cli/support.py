"""What the commands do alike."""

import logging
import signal
import sys
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import current_thread, main_thread
from typing import TYPE_CHECKING, Any

from recsys_dpmcpm.errors import InputError, NoRatingsError
from recsys_dpmcpm.files import refuse_overwriting

if TYPE_CHECKING:
    import pandas as pd

    from recsys_dpmcpm.data.ratings import Ratings


def note(text: str) -> None:
    print(text, file=sys.stderr)


def print_utf8(text: str) -> None:
    """Data is UTF-8 whatever the console's encoding, in which an id might have no letters."""
    if not hasattr(sys.stdout, "buffer"):
        print(text, end="")
        return
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())
    sys.stdout.buffer.flush()


def emit(frame: "pd.DataFrame", out: Path | None) -> None:
    from recsys_dpmcpm.io.writing import csv_text, write_table

    if out is None:
        print_utf8(csv_text(frame))
    else:
        write_table(frame, out)
        note(f"Wrote {len(frame):,} row(s) to {out}")


@contextmanager
def hearing_readers(hear: Callable[[logging.LogRecord], Any]) -> Iterator[None]:
    """Send what the readers decide to `hear`, in place of whoever heard it before."""
    log, handler = logging.getLogger("recsys_dpmcpm.reading"), logging.Handler()
    before, handler.emit = (log.handlers, log.level), hear  # type: ignore[assignment, method-assign]
    log.handlers = [handler]
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.handlers = before[0]
        log.setLevel(before[1])


@contextmanager
def quitting_at_once() -> Iterator[None]:
    """Python sees Ctrl-C only once compiled code returns, which for Surprise can take minutes. So
    while nothing is being written, it is left to the system."""
    is_ours = (
        current_thread() is main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if is_ours:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def read_history(path: Path | None, train: "Ratings", reading: dict[str, Any]) -> "Ratings | None":
    """A file of what users did since the fit, as the kind of data that the model has."""
    from recsys_dpmcpm.io.reading.ratings_file import read_update

    try:
        return None if path is None else read_update(path, train, reading)
    except NoRatingsError as error:
        note(f"Note: {error} The history is empty.")
        return None


def parse_params(texts: list[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs. A value is a TOML value, or else text; a dot in a name nests."""
    params: dict[str, Any] = {}
    for text in texts or []:
        name, equals, written = text.partition("=")
        if not equals:
            raise InputError(f"--param takes NAME=VALUE; got {text!r}.")
        try:
            spelt = written.lower() if written in ("True", "False") else written
            value = tomllib.loads(f"value = {spelt}")["value"]
        except tomllib.TOMLDecodeError:
            value = written
        *groups, key = name.strip().split(".")
        place = params
        for group in groups:
            place = place.setdefault(group, {})
        place[key] = value
    return params


def protect_inputs(out: Path | None, *inputs: str | Path) -> None:
    """Refuse to write over an input: a file, a file of a folder, or a data set's own file."""
    from recsys_dpmcpm.io.catalog import DATASETS
    from recsys_dpmcpm.io.download import local_copy
    from recsys_dpmcpm.io.reading.movielens import TITLE_FILES, find_data_file
    from recsys_dpmcpm.io.reading.source import Source

    if out is None or not out.expanduser().resolve().exists():
        return
    for given in inputs:
        path = local_copy(DATASETS[str(given)]) if given in DATASETS else Path(given).expanduser()
        if path is not None and path.exists():
            file = find_data_file(Source(path)).path if path.is_dir() else path
            titles = [file.with_name(TITLE_FILES[file.name])] if file.name in TITLE_FILES else []
            refuse_overwriting(
                out, [file, *titles, file.with_name("u.user"), file.with_name("users.dat")]
            )
